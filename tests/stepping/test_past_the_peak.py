"""Bifurcations, arc length and `until`, on a layer that softens. demos/softening_layer.py derives its exact answer."""

import re
import signal

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from grids import grid, ticks
from pytest import approx
from support import MESHES, case, command, metal, on_ranks

import sgp_dolfinx as sgp
from sgp_dolfinx.runs.boundary_report import BoundaryReport

G, TAU0, CELLS = metal().shear_modulus, 3**-0.5, 40
WIDTH = 0.4  # of the half band, in a layer of thickness one
GENTLE, STEEP = 10.0, 600.0  # moduli of softening; with the second, the layer snaps back


class Softening(sgp.Hardening):
    modulus: float

    def flow_stress(self, material, strain):
        return material.yield_stress - self.modulus * strain


def layer(modulus, load, weak_wall=0.0, imperfection=0.005, **changes):
    material = metal(
        yield_stress=lambda x: 1 - imperfection * (abs(x[1] - weak_wall) < 1 / CELLS),
        length_scale=WIDTH / np.pi * np.sqrt(modulus / G),
        theory=sgp.Aifantis(),
        hardening=Softening(modulus=modulus),
        **changes,
    )
    ties = sgp.Periodic(boundary="x0", opposite="x1"), sgp.Displacement(boundary="y0", x=0, y=0)
    body = grid(ticks(1), ticks(CELLS))
    return sgp.Problem(body, kinematics="plane_strain", regions={"*": material}, conditions=[*ties, load])


def exact_shear(stress, modulus):
    return stress / G + 3 * (TAU0 - stress) * WIDTH / modulus


def down_to(share, modulus):
    """Where the stress has fallen to this share of the yield stress."""
    return {"mean_plastic_strain": (1 - share) * WIDTH / modulus}


def strain_at_walls(result):
    return result.probe("effective_plastic_strain", [(0.5, 0), (0.5, 1)])


SHEAR = sgp.Displacement(boundary="y1", x=exact_shear(0.8 * TAU0, GENTLE))
FORCE = sgp.Traction(boundary="y1", x=1.25 * TAU0)


@pytest.mark.parametrize("steps", [5, 30])
@pytest.mark.parametrize("weak_wall", [0, 1])
def test_the_band_forms_at_the_weaker_wall(weak_wall, steps):
    result = layer(GENTLE, SHEAR, weak_wall).solve(numerics=sgp.Numerics(steps=steps))
    assert result.curve["y1_force_x"][-1] == approx(0.8 * TAU0, rel=0.003)
    assert "unstable" not in result.summary["warning_codes"]
    if MPI.COMM_WORLD.rank == 0:
        assert strain_at_walls(result)[weak_wall] > 100 * strain_at_walls(result)[1 - weak_wall]


def test_a_perfect_layer_follows_the_critical_mode_and_says_so():
    result = layer(GENTLE, SHEAR, imperfection=0).solve()
    assert result.curve["y1_force_x"][-1] == approx(0.8 * TAU0, rel=0.003)
    assert result.summary["warning_codes"] == ["bifurcation"] and "critical mode" in result.summary["warnings"][0]


@pytest.mark.parametrize("steps", [4, 8, 19])
@pytest.mark.parametrize("load", [FORCE, SHEAR])
def test_a_perfect_layer_leaves_its_uniform_flow_in_a_snap_back_too(load, steps):
    """Half a band at a wall and a whole one inside are both stable. Uniform flow would end at 0.88 of the peak."""
    options = {"arc_length": True, "until": down_to(0.7, STEEP), "numerics": sgp.Numerics(steps=steps)}
    result = layer(STEEP, load, imperfection=0).solve(**options)
    last, codes = result.curve["y1_force_x"][-1] / TAU0, result.summary["warning_codes"]
    assert last in (approx(0.7, rel=0.005), approx(0.85, rel=0.005)) or "unstable" in codes
    assert "bifurcation" in codes


def test_fixed_steps_warn_of_an_unstable_branch():
    result = layer(GENTLE, SHEAR, imperfection=0).solve(numerics=sgp.Numerics(adaptive=False))
    assert "unstable" in result.summary["warning_codes"]


def test_a_force_above_the_peak_is_a_collapse():
    with pytest.raises(sgp.ConvergenceError, match=r"collapse.*arc_length") as error:
        layer(GENTLE, FORCE).solve()
    assert float(re.search(r"factor of (\S+)", str(error.value))[1]) == approx(0.8, rel=0.003)
    assert error.value.result.summary["newton_iterations"] < 400


@pytest.mark.parametrize(("modulus", "load"), [(GENTLE, FORCE), (STEEP, FORCE), (STEEP, SHEAR)])
def test_the_arc_length_passes_a_peak_and_a_snap_back(modulus, load):
    curve = layer(modulus, load).solve(arc_length=True, until=down_to(0.7, modulus)).curve
    stress, shear = curve["y1_force_x"], curve["y1_displacement_x"]
    assert stress.max() == approx(TAU0, rel=0.003) and stress[-1] == approx(0.7 * TAU0, rel=0.005)
    assert shear[-1] == approx(exact_shear(stress[-1], modulus), rel=0.005)
    assert curve["load_factor"][-1] < 0.95 * curve["load_factor"].max() and np.all(np.diff(curve["time"]) > 0)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(40))
def test_the_band_does_not_depend_on_where_the_steps_fall(seed):
    rng = np.random.default_rng(seed)
    modulus, imperfection, wall = rng.choice([30.0, 150, 400, 800]), rng.choice([0.002, 0.005]), rng.integers(2)
    beyond = rng.uniform(1.1, 3)
    load = sgp.Displacement(boundary="y1", x=beyond * max(TAU0 / G, exact_shear(0.7 * TAU0, modulus)))
    if rng.random() < 0.4:
        load = sgp.Traction(boundary="y1", x=beyond * TAU0)
    numerics = sgp.Numerics(steps=int(rng.integers(3, 30)))
    result = layer(modulus, load, wall, imperfection).solve(
        arc_length=True, until=down_to(0.7, modulus), numerics=numerics
    )
    assert result.curve["y1_force_x"][-1] == approx(0.7 * TAU0, rel=0.005)
    if MPI.COMM_WORLD.rank == 0:
        assert strain_at_walls(result)[wall] > 100 * strain_at_walls(result)[1 - wall]


def test_with_no_peak_the_arc_length_reaches_each_corner_of_the_path():
    material = metal(theory=sgp.J2(), hardening=sgp.LinearHardening(modulus=50))
    conditions = [sgp.Symmetry(boundary="?0"), sgp.Traction(boundary="y1", z=1.5)]
    bar = sgp.Problem(
        grid(ticks(1), ticks(2)), kinematics="axisymmetric", regions={"*": material}, conditions=conditions
    )
    result = bar.solve([1, -1.2], arc_length=True)
    factors = result.curve["load_factor"]
    assert (factors.max(), factors[-1]) == approx((1, -1.2)) and result.summary["warnings"] == []
    assert result.curve["y1_displacement_z"][-1] == approx(-1.8 / 500 + (0.5 - 0.3) / 50, rel=0.005)


def test_the_load_may_fall_below_the_start_of_its_leg():
    result = layer(GENTLE, FORCE).solve([0.78, 1], arc_length=True, until=down_to(0.7, GENTLE))
    assert result.curve["y1_force_x"][-1] == approx(0.7 * TAU0, rel=0.005)
    assert "load_not_reached" not in result.summary["warning_codes"]


def test_a_tolerance_judges_the_peak_of_a_force(monkeypatch):
    judged, main_result = [], BoundaryReport.main_result
    monkeypatch.setattr(BoundaryReport, "main_result", lambda self: judged.append(main_result(self)) or judged[-1])
    curve = layer(GENTLE, FORCE).solve(arc_length=True, until={"y1_displacement_x": 0.01}).curve
    assert curve["load_factor"].max() in judged[0].values


def test_until_sees_a_value_that_a_step_passes_by_far():
    curve = layer(GENTLE, SHEAR).solve(until={"y1_displacement_x": 1e-8}, numerics=sgp.Numerics(adaptive=False)).curve
    assert curve["y1_displacement_x"][-1] == approx(1e-8, rel=1e-3)


def test_a_run_by_arc_length_resumes(tmp_path):
    options = {"arc_length": True, "until": down_to(0.7, STEEP)}
    whole, folder, seen = layer(STEEP, SHEAR).solve(**options), MPI.COMM_WORLD.bcast(tmp_path), []

    def stop_past_the_peak(step):
        seen.append(step.row["y1_force_x"])
        if seen[-1] < 0.9999 * max(seen):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt):
        layer(STEEP, SHEAR).solve(out=folder, on_step=stop_past_the_peak, **options)
    resumed = layer(STEEP, SHEAR).solve(out=folder, resume=True, **options)
    assert len(seen) < resumed.summary["steps"]
    for column in ("load_factor", "y1_force_x"):
        assert resumed.curve[column][-1] == approx(whole.curve[column][-1], rel=1e-3)
    MPI.COMM_WORLD.barrier()


def test_a_viscous_law_under_arc_length_warns_of_its_rates():
    viscous = layer(GENTLE, FORCE, flow=sgp.PowerLaw(rate_sensitivity=0.01, reference_rate=0.01))
    result = viscous.solve(arc_length=True, until=down_to(0.95, GENTLE))
    assert "arc_length_time" in result.summary["warning_codes"]


@pytest.mark.long
def test_a_shear_band_in_compression_has_a_width_of_its_own():
    material = metal(
        yield_stress=lambda x: 1 - 0.05 * np.exp(-(x[0] ** 2 + x[1] ** 2) / 0.04),
        length_scale=0.02,
        theory=sgp.Aifantis(),
        hardening=Softening(modulus=GENTLE),
    )
    conditions, widths, loads = [sgp.Symmetry(boundary="?0"), sgp.Displacement(boundary="y1", y=-0.02)], [], []
    for cells in (6, 12, 18):
        block = grid(ticks(cells), ticks(2 * cells, 0, 2))
        result = sgp.Problem(block, kinematics="plane_strain", regions={"*": material}, conditions=conditions).solve()
        _, strain = result.probe_line("smoothed_plastic_strain", (0.5, 0), (0.5, 2), count=801)
        widths.append(2 * np.mean(strain > strain.max() / 2))
        loads.append(result.curve["y1_force_y"][-1])
    assert widths[2] == approx(widths[1], rel=0.03) and widths[2] == approx(widths[0], rel=0.1) and widths[2] < 0.5
    assert loads[2] == approx(loads[1], rel=0.01)


@pytest.mark.long
def test_simos_bar_passes_its_peak_under_a_force():
    steel = sgp.Plastic(
        youngs_modulus=206900,
        poisson_ratio=0.29,
        yield_stress=450,
        length_scale=0,
        hardening=lambda p: 450 + 129.24 * p + 265 * (1 - ufl.exp(-16.93 * p)),
    )

    def pulled(load, **options):
        keys = {"regions": {"bar": steel}, "conditions": [sgp.Symmetry(boundary="middle"), load], "finite_strain": True}
        result = sgp.Problem(sgp.Mesh.read(MESHES / "bar.geo"), kinematics="axisymmetric", **keys).solve(**options)
        forces = result.curve["end_force_z"]
        return forces.max(), forces[-1], 6.413 + result.probe("displacement", (0.982 * 6.413, 0))[0]

    by_force = pulled(sgp.Traction(boundary="end", z=700), arc_length=True, until={"end_displacement_z": 5})
    assert by_force == approx(pulled(sgp.Displacement(boundary="end", z=5)), rel=0.005)
    assert by_force[1] < 0.8 * by_force[0] and by_force[2] == approx(4.6, abs=0.05)  # the tabulated radius


def test_a_unit_cell_has_the_same_curve_by_arc_length():
    coarse = case("hardening", mesh__refinement=0.5, loading__strain=0.02)
    by_time, by_arc = (sgp.run(coarse.changed({"loading.arc_length": arc})).curve for arc in (False, True))
    assert by_arc["E_e"][-1] == approx(by_time["E_e"][-1], rel=1e-3) and by_arc["time"][-1] > by_time["time"][-1]
    assert by_arc["Sigma_e"][-1] == approx(by_time["Sigma_e"][-1], rel=0.002)


@pytest.mark.parametrize("adaptive", [True, False])
def test_until_ends_a_run_on_a_value_and_leaves_no_trace_of_longer_steps(adaptive):
    options = {"outputs": {"energy": sgp.EnergyBalance()}, "numerics": sgp.Numerics(adaptive=adaptive)}
    result = layer(GENTLE, SHEAR).solve(until={"y1_force_x": 0.3}, **options)
    assert result.summary["status"] == "complete" and result.curve["y1_force_x"][-1] == approx(0.3, rel=2e-4)
    assert result.curve["energy_external_work"][-1] == approx(0.3**2 / (2 * G), rel=1e-3)


def test_until_in_a_case_file_on_two_ranks(tmp_path):
    text = "[cell]\nvolume_fraction = 0.02\nspacing_ratio = 0.1\n[interface]\nalpha0 = 0.5\n"
    text += "[matrix]\nyoungs_modulus = 500\npoisson_ratio = 0.3\nyield_stress = 1\nlength_scale = 1\n"
    (tmp_path / "case.toml").write_text(text + "[loading]\nstrain = 0.1\nuntil = { Sigma_e = 1.5 }\n")
    command("run", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2)
    assert sgp.load_result(tmp_path / "out").curve["Sigma_e"][-1] == approx(1.5, rel=2e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"until": {"y1_forse_x": 1}}, "y1_force_x"),
        ({"arc_length": True, "numerics": sgp.Numerics(adaptive=False)}, "fixed steps"),
    ],
)
def test_a_mistake_is_named(options, words):
    with pytest.raises(sgp.InputError, match=words):
        layer(GENTLE, SHEAR).solve(**options)


def test_all_this_on_two_ranks():
    on_ranks(__file__)
