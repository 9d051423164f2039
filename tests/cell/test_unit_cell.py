import csv

import numpy as np
import pytest
from pytest import approx
from robustness import random_case
from support import CASES, ROOT, case, command, python

import sgp_dolfinx as sgp

EXPECTED = {
    row.pop("case"): {k: float(v) for k, v in row.items()}
    for row in csv.DictReader((CASES / "expected.csv").read_text().splitlines())
}
ROUNDING = 5e-6  # the table's stresses have five decimals
G = 500 / 2.6


@pytest.mark.parametrize("name", EXPECTED)
def test_agrees_with_the_independent_solver(name):
    """The first two bounds are the README's."""
    summary, expected = sgp.run(CASES / f"{name}.toml").summary, EXPECTED[name]
    final = summary["final_Sigma_e"]
    if name == "wide":  # its tabulated value is one that backward Euler's steps give; finer ones lead away from it
        by_steps = [
            sgp.run(case(name, numerics={"adaptive": False, "steps": steps})).summary["final_Sigma_e"]
            for steps in (20, 80, 160)
        ]
        assert final == approx(2 * by_steps[2] - by_steps[1], rel=5e-5)
        assert final == approx(expected["final_Sigma_e"], rel=2.5e-4)
        final = by_steps[0]
    assert final == approx(expected["final_Sigma_e"], abs=2e-4 * expected["final_Sigma_e"] + ROUNDING)
    assert summary["sigma_p"] == approx(expected["sigma_p"], abs=5e-4)
    assert summary["final_E_e"] == approx(expected["final_E_e"], rel=2e-4)
    assert summary["effective_shear_modulus"] / G == approx(expected["effective_shear_modulus_over_Gm"], abs=1e-4)
    assert summary["hardening_slope"] / G == approx(expected["hardening_slope_over_Gm"], rel=0.01, abs=1e-4)
    assert summary["closed_form_sigma_p"] == approx(expected["paper_closed_form"], abs=1e-5)
    assert summary["warnings"] == []


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_the_same_result(ranks, tmp_path):
    command("run", CASES / "strong.toml", "--out", tmp_path, ranks=ranks)
    serial, parallel = sgp.run(case()), sgp.load_result(tmp_path)
    assert parallel.summary["ranks"] == ranks
    assert parallel.sigma_p == approx(serial.sigma_p, rel=1e-6)
    for table in ("curve", "fields", "gradient_profile"):
        for name, values in getattr(serial, table).items():
            assert getattr(parallel, table)[name] == approx(values, abs=1e-6 * np.abs(values).max() + 1e-6), name


def test_ranks_take_the_same_steps_where_a_front_of_plasticity_moves():
    script = "from robustness import *; r = sgp.run(random_case(9)); MPI.COMM_WORLD.rank or print(r.sigma_p)"
    serial, parallel = (float(python("-c", script, ranks=n, cwd=ROOT / "benchmarks")[0]) for n in (1, 2))
    assert parallel == approx(serial, rel=1e-6)


@pytest.mark.parametrize("name", ["strong", "micro_hard"])
def test_pascals_and_metres_give_the_same_result(name):
    reduced = sgp.run(case(name))
    si = sgp.run(case(name, matrix__youngs_modulus=2e11, matrix__yield_stress=4e8, matrix__length_scale=3e-7))
    assert si.sigma_p / 4e8 == approx(reduced.sigma_p, rel=1e-6)
    assert si.curve["interface_gradient"][-1] == approx(reduced.curve["interface_gradient"][-1], rel=1e-5)


@pytest.mark.parametrize("seed", range(1, 9))
def test_random_cases_converge(seed):
    assert sgp.run(random_case(seed)).sigma_p > -1


@pytest.mark.long
@pytest.mark.parametrize("first", range(0, 2000, 100))
def test_none_of_two_thousand_random_cells_fails(first):
    out, _ = python(ROOT / "benchmarks/robustness.py", "--first", first, "--count", 100, ranks=2)
    assert "0 of 100 failed" in out.splitlines()


def test_the_papers_cell_takes_no_more_work_than_its_stated_speed_allows():
    """Time is the machine's, but work is ours. docs/performance.md has 1,181 unknowns and 36 iterations."""
    summary = sgp.run(case()).summary
    assert summary["unknowns"] < 1.1 * 1181 and summary["newton_iterations"] < 1.2 * 36


def test_rate_independent_flow_has_no_viscous_bias():
    free = case(interface__kind="micro_free", flow__kind="rate_independent", cell__volume_fraction=1e-6)
    assert abs(sgp.run(free).sigma_p) < 1e-4
    assert sgp.run(free.changed({"flow.kind": "ramberg_osgood"})).sigma_p == approx(0.1 ** (1 / 2000) - 1, abs=1e-5)
    assert sgp.run(case(flow__kind="rate_independent")).sigma_p == approx(3.8436, rel=2e-4)  # independent solver


def test_no_final_strain_runs_to_the_end_of_the_window():
    result = sgp.run(case(loading__strain=None))
    assert 4 <= result.curve["Ep_e"][-1] / 0.002 < 4.7
    assert result.sigma_p == approx(3.84243, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"loading__strain": 0.012}, "short of"), ({"numerics__steps": 3, "numerics__adaptive": False}, "too large")],
)
def test_a_curve_without_a_yield_stress_says_so(changes, reason):
    result = sgp.run(case(**changes))
    assert result.summary["sigma_p"] is None
    with pytest.raises(sgp.SGPError, match=reason):
        result.sigma_p  # noqa: B018


def test_a_curved_window_gets_fine_enough_steps():
    curved = case(cell__spacing_ratio=0.39, matrix__hardening_exponent=0.1, interface__alpha1=2, loading__strain=None)
    fine = curved.changed({"numerics.steps": 30})
    assert sgp.run(curved).sigma_p == approx(sgp.run(fine).sigma_p, rel=0.002)


def test_a_crowded_plane_of_particles_gets_a_warning():
    crowded = case(cell__spacing_ratio=1, cell__aspect_ratio=4, cell__volume_fraction=0.1, loading__strain=None)
    assert "converges slowly" in sgp.run(crowded).summary["warnings"][0]
    assert sgp.run(crowded, tolerance=0.05).summary["warnings"] == []


def test_surface_spacing_is_centre_spacing_less_a_diameter():
    radius = case().cell.radius(1.0)
    assert case(cell__spacing_ratio=0.1 - 2 * radius, cell__spacing_measure="surface").cell.radius(1.0) == approx(
        radius
    )


def test_triaxiality_is_held_around_a_void():
    void = {"particle__kind": "void", "particle__shear_modulus_ratio": None, "interface__kind": "micro_free"}
    curves = [sgp.run(case("weak", loading__kind="triaxial", loading__triaxiality=t, **void)).curve for t in (1 / 3, 2)]
    for curve, t in zip(curves, (1 / 3, 2), strict=True):
        assert (2 * curve["Sigma_rr"] + curve["Sigma_zz"])[1:] / 3 == approx(t * curve["Sigma_e"][1:], rel=1e-5)
    assert curves[0]["E_zz"][-1] == approx(0.016)
    assert curves[0]["Sigma_e"][-1] == approx(0.98 * 0.99885, rel=2e-3)  # uniform flow in 98 % of the volume


@pytest.mark.parametrize("aspect", [0.5, 3])
def test_a_spheroid_strengthens_by_its_area(aspect):
    e = np.sqrt(complex(1 - aspect**-2))
    area = ((1 + aspect * np.arcsin(e) / e) / 2 / aspect ** (2 / 3)).real  # over that of a sphere of its volume
    summary = sgp.run(case(interface__alpha0=0.3, cell__particle_aspect_ratio=aspect)).summary
    eshelby_free = 1 + area * 3.86196 * 0.3 / 0.98
    assert summary["yield_stress"] == approx(eshelby_free, rel=0.005)


def test_interface_gradient_follows_from_the_moment_traction():
    # |M| = α0 ℓ σ0 on the interface gives ℓ ∂εp/∂n = εp α0/√(1 − α0²).
    result = sgp.run(case(interface__alpha0=0.49, mesh__first_layer=0.002))
    expected = result.fields["effective_plastic_strain"].max() * 0.49 / np.sqrt(1 - 0.49**2)
    assert result.curve["interface_gradient"][-1] == approx(expected, rel=0.02)
    profile = result.gradient_profile
    assert profile["gradient"][profile["step"] == profile["step"].max()][0] == approx(expected, rel=0.03)
    assert sgp.run(case("micro_hard")).curve["interface_gradient"][-1] > 100 * expected


def test_the_papers_claims():
    def sigma_p(**changes):
        return sgp.run(case(**{"interface__alpha0": 0.49, "loading__strain": None} | changes)).sigma_p

    base = sigma_p()
    assert np.log10(sigma_p(cell__spacing_ratio=0.01) / base) == approx(1, abs=0.005)
    assert sigma_p(interface__alpha0=0.245) / base == approx(0.5, rel=0.005)
    assert sigma_p(interface__alpha0=1.225) == approx(sigma_p(interface__kind="micro_hard"), rel=0.002)
    assert sigma_p(cell__volume_fraction=0.0025) / base == approx(0.25 * 0.98 / 0.9975, rel=0.005)
    assert sigma_p(cell__aspect_ratio=1.5) / base == approx(
        sgp.closed_form.chi(1.5) / sgp.closed_form.chi(1), rel=0.002
    )
    assert sigma_p(loading__kind="biaxial") == approx(base, rel=0.002)


@pytest.mark.parametrize("name", [n if n == "tight" else pytest.param(n, marks=pytest.mark.long) for n in EXPECTED])
def test_the_error_estimate_bounds_the_error_closely(name):
    result = sgp.run(case(name), verify=True)
    fine = sgp.run(case(name, mesh__refinement=3, numerics__steps=40, numerics__step_tolerance=5e-4))
    estimate = result.summary["error_estimate"]
    between = np.interp(fine.curve["time"], result.curve["time"], result.curve["Sigma_e"])
    ratios = (
        estimate["sigma_p"] / abs(result.sigma_p - fine.sigma_p),
        estimate["curve"]["Sigma_e"] / np.abs(between - fine.curve["Sigma_e"]).max(),
    )
    print(f"{name}: estimate over error, of σp {ratios[0]:.2f} and of the curve {ratios[1]:.2f}")
    assert 1 <= min(ratios) <= max(ratios) <= 10


@pytest.mark.parametrize("modulus", [2000, 500, 100])
def test_the_proof_stress_of_a_cell_that_is_all_matrix(modulus):
    """The particle has the matrix's laws, so Σe = σ0 (1 + 0.002/ε0)^N; wherever the fit window puts the steps."""
    particle = {"yield_stress": 1, "hardening_exponent": 0.2}
    uniform = case(particle=particle, interface={"kind": "micro_free"}, flow={"kind": "rate_independent"})
    keys = {"matrix.youngs_modulus": modulus, "matrix.hardening_exponent": 0.2, "loading.strain": None}
    summary = sgp.run(uniform.changed(keys | {"mesh.refinement": 0.5})).summary
    assert summary["proof_stress"] == approx((1 + 0.002 * modulus) ** 0.2, rel=0.005)


def test_an_open_ended_run_with_a_tiny_yield_strain_has_a_yield_stress_but_no_proof_stress():
    result = sgp.run(case(loading__strain=None, matrix__youngs_modulus=25000))
    assert result.sigma_p == approx(3.84243, rel=1e-3) and result.summary["proof_stress"] is None


def test_no_plastic_strain_while_a_mean_stress_shears_the_cell_against_its_load():
    void = {"particle": {"kind": "void"}, "interface": None, "cell__particle_aspect_ratio": 0.3}
    loading = {"kind": "triaxial", "triaxiality": -20}
    result = sgp.run(case(**void, cell__volume_fraction=0.05, loading=loading, mesh__refinement=0.5))
    strain, stress = 2 / 3 * (result.curve["E_zz"] - result.curve["E_rr"]), result.curve["Sigma_e"]
    assert strain[1] < 0 < strain[-1]
    assert result.curve["Ep_e"] == approx(strain - stress * strain[1] / stress[1], abs=2e-5)


def test_a_hold_adds_nothing_to_the_mesh_error():
    loading = {"kind": "triaxial", "triaxiality": 0, "strain": 0.03}
    loaded, held = (
        sgp.run(case("weak", loading=loading | more, mesh__refinement=0.5)).summary["mesh_error"]
        for more in ({"durations": [1]}, {"path": [1, 1], "durations": [1, 1]})
    )
    assert held == approx(loaded, rel=0.01)


def test_a_viscous_or_crystalline_matrix_says_what_sigma_p_includes():
    viscous = case(flow={"kind": "power_law", "rate_sensitivity": 0.2, "reference_rate": 1})
    assert any("viscous" in each for each in sgp.predict(viscous)["warnings"])
    slip = sgp.GurtinCrystal(systems=[((1, 1), (-1, 1)), ((1, -1), (1, 1))])
    summary = sgp.run(case(theory=slip, mesh__refinement=0.3, loading__strain=0.001)).summary
    assert any("resolved shear stress" in each for each in summary["warnings"])
