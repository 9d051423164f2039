"""Outputs in UFL, energies and J, against exact values. All of it also runs on two ranks."""

import signal
from math import pi, sqrt

import numpy as np
import pytest
import ufl
from grids import grid, ticks
from pytest import approx
from support import MESHES, case, metal, on_ranks

import sgp_dolfinx as sgp

G = 500 / 2.6
HARDENING = sgp.LinearHardening(modulus=20)
BALANCE = {"energy": sgp.EnergyBalance()}


def test_all_this_on_two_ranks():
    on_ranks(__file__)


def last(result):
    return {name: values[-1] for name, values in result.curve.items()}


def pulled(material, load=None, **keys):
    """A block of 2 × 1 in plane strain, whose two regions meet along `middle`."""
    body = grid(ticks(4, 0, 2), ticks(2), region=lambda x: "near" if x[0] < 0.5 else "far", lines={"middle": (0, 1)})
    conditions = [sgp.Symmetry(boundary=["x0", "y0"]), load or sgp.Displacement(boundary="y1", y=0.02)]
    regions = material if isinstance(material, dict) else {"*": material}
    return sgp.Problem(body, kinematics="plane_strain", regions=regions, conditions=conditions).solve(**keys)


def test_integrals_and_averages_over_regions_and_boundaries():
    def x_stress(point):
        return point.position[0] * point.stress[1, 1]

    outputs = {
        "stress": sgp.Average(of="stress"),
        "area": sgp.Integral(of=lambda point: 1, region="far"),
        "moment": sgp.Integral(of=x_stress, region="n*"),
        "traction": sgp.Integral(of=lambda point: point.stress * point.normal, boundary="y1"),
        "p": sgp.Average(of="accumulated_plastic_strain", boundary="middle"),
        "length": sgp.Integral(of=lambda point: 1, boundary="middle"),
        "side": sgp.Integral(of=lambda point: point.normal[0], boundary="middle", region="far"),
        "top": sgp.Average(of=lambda point: point.displacement[1], boundary="y1"),
    }
    result = pulled(metal(hardening=HARDENING), outputs=outputs)
    row = last(result)
    assert result.curve["stress_yy"] == approx(result.curve["y1_force_y"] / 2, abs=1e-6)
    assert result.curve["traction_y"] == approx(result.curve["y1_force_y"], abs=1e-6)
    assert [row["area"], row["length"], row["side"], row["top"]] == approx([1.5, 1, -1, 0.02])
    assert row["moment"] == approx(row["stress_yy"] / 8) and row["stress_xy"] == approx(0, abs=1e-7)
    assert row["p"] == approx(row["mean_plastic_strain"], rel=1e-3)  # at the end of the step; the flow turns a little


def layer(material, load, interface=None, cells=24):
    """Half of an endless layer, with a wall at y = 1."""
    conditions = [sgp.Periodic(boundary="x0", opposite="x1"), sgp.Displacement(boundary="y0", x=0, y=0), load]
    return sgp.Problem(
        grid(ticks(1, 0, 0.1), ticks(cells)),
        kinematics="plane_strain",
        regions={"body": material},
        interfaces={"y1": interface or sgp.MicroHard()},
        conditions=conditions,
    )


def test_micro_stress_and_moment_stress_of_the_energetic_layer():
    """γp = (τ − τ0)/H (1 − cosh ky/cosh k), so m_xyy = ½ G L² γp′; and q_xy is the flow stress τ0 + H γp."""
    length, tau, tau_0, H = 0.3, 0.8, 1 / sqrt(3), 20 / 3
    material = metal(length_scale=0, theory=sgp.Gudmundson(energetic_length=length), hardening=HARDENING)
    outputs = {"q": sgp.FieldOutput(of="micro_stress"), "m": sgp.FieldOutput(of="moment_stress")}
    result = layer(material, sgp.Traction(boundary="y1", x=tau)).solve(outputs=outputs)
    if values := result.quadrature_values():
        k, y = sqrt(2 * H / G) / length, values["points"][:, 1]
        gamma, slope = (tau - tau_0) / H * np.array([np.cosh(k) - np.cosh(k * y), -k * np.sinh(k * y)]) / np.cosh(k)
        assert values["q"][:, 0, 1] == approx(tau_0 + H * gamma, rel=1e-3)
        assert values["m"][:, 0, 1, 1] == approx(G * length**2 * slope / 2, abs=0.02 * G * length**2 * -slope.min() / 2)
        assert np.abs(np.trace(values["q"], axis1=1, axis2=2)).max() < 1e-9
        assert result.probe("m", (0.05, 0.5)).shape == (3, 3, 3)


def test_q_and_m_of_a_potential_lie_on_the_yield_surface():
    """Σ² = (3/2)(q:q + m⋮m/ℓ²), for Fleck and Willis's lengths that equal Gudmundson's ℓ = 0.5."""

    def effective(point):
        q, m = point.micro_stress, point.moment_stress
        return ufl.sqrt(3 / 2 * (ufl.inner(q, q) + ufl.inner(m, m) / 0.5**2))

    one = sqrt(2 / 3) * 0.5
    material = metal(theory=sgp.FleckWillis(length_1=one, length_2=one / 2, length_3=sqrt(3 / 8) * one))
    load = sgp.Displacement(boundary="y1", x=0.05, y=0)
    assert last(layer(material, load).solve(outputs={"S": sgp.Average(of=effective)}))["S"] == approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("theory", "interface"),
    [
        (sgp.Gudmundson(energetic_length=0.1), sgp.EnergeticInterface(alpha0=0.3)),
        (sgp.Gudmundson(), sgp.DissipativeInterface(alpha0=0.3)),
        (sgp.Aifantis(), None),
    ],
    ids=["energetic", "dissipative", "aifantis"],
)
def test_energy_balances_external_work_over_a_cycle(theory, interface):
    problem = layer(metal(theory=theory, hardening=HARDENING), sgp.Displacement(boundary="y1", x=0.03, y=0), interface)
    curve = problem.solve([1, -1, 1], outputs=BALANCE).curve
    work = np.trapezoid(curve["y1_force_x"], curve["y1_displacement_x"])
    assert curve["energy_external_work"][-1] == approx(work, rel=1e-6)
    assert curve["energy_stored"][-1] + curve["energy_dissipated"][-1] == approx(work, rel=0.005)
    assert np.abs(curve["energy_imbalance"]).max() < 0.005 * work
    assert np.diff(curve["energy_dissipated"]).min() > -1e-5 * work


@pytest.mark.parametrize("wall", [sgp.MicroHard(), sgp.DissipativeInterface(alpha0=0.3)], ids=["hard", "dissipative"])
def test_aifantiss_theory_stores_only_elastic_energy_at_every_point(wall):
    material = metal(theory=sgp.Aifantis(), hardening=HARDENING, length_scale=0.3)
    problem = layer(material, sgp.Displacement(boundary="y1", x=0.03, y=0), wall)
    result = problem.solve(outputs=BALANCE | {"stored": sgp.FieldOutput(of="stored_energy")})
    exact = (result.curve["y1_force_x"][-1] / 0.1) ** 2 / (2 * G)
    assert result.curve["energy_stored"][-1] == approx(0.1 * exact, rel=0.002)
    if values := result.quadrature_values():
        assert values["stored"] == approx(exact, rel=0.01)


def test_energies_of_uniform_shear_under_a_force():
    """τ²/(2G) is stored, and σ0 p + ½ H p² is dissipated, with √3 τ = σ0 + H p."""
    outputs = BALANCE | {"stored": sgp.Average(of="stored_energy"), "heat": sgp.Average(of="dissipated_energy")}
    problem = layer(metal(hardening=HARDENING), sgp.Traction(boundary="y1", x=0.8), sgp.MicroFree(), cells=2)
    row, p = last(problem.solve(outputs=outputs)), (0.8 * sqrt(3) - 1) / 20
    assert [row["stored"], row["heat"]] == approx([0.8**2 / (2 * G), p + 10 * p**2], rel=1e-3)
    assert row["energy_external_work"] == approx(0.1 * (row["stored"] + row["heat"]), rel=0.005)


def test_an_eigenstrain_does_work():
    """Held between walls in plane strain, with a free top: σxx = −E ε*/(1 − ν²)."""
    material = metal(eigenstrain=[[1e-3, 0, 0], [0, 0, 0], [0, 0, 0]])
    outputs = BALANCE | {"strain": sgp.Average(of="strain"), "elastic": sgp.Average(of="elastic_strain")}
    row = last(pulled(material, sgp.Displacement(boundary="x1", x=0), outputs=outputs))
    assert [row["energy_stored"], row["energy_external_work"]] == approx([500 * 1e-6 / 0.91] * 2, rel=1e-4)
    assert [row["strain_xx"], row["elastic_xx"]] == approx([0, -1e-3], abs=1e-7)


def test_a_cells_energy_balances_over_a_cycle():
    """The external work follows the curve's chords, which cut its three knees: by 0.56 % at the default tolerance."""
    cycle = case(loading__strain=0.02, loading__path=[1, -1, 1], mesh__refinement=0.5, numerics__step_tolerance=0.005)
    curve = sgp.run(cycle, outputs=BALANCE | {"volume": sgp.Integral(of=lambda point: 1)}).curve
    work = curve["volume"][0] * np.trapezoid(curve["Sigma_zz"], curve["E_zz"])
    assert curve["energy_external_work"][-1] == approx(work, rel=1e-4)
    assert curve["energy_stored"][-1] + curve["energy_dissipated"][-1] == approx(work, rel=0.005)


def cracked(material, ligament):
    """Mode I, with K² = 3π, so that Rp = 1."""

    def field(x):
        r, angle = np.hypot(x[0], x[1]), np.arctan2(np.abs(x[1]), x[0])
        size = sqrt(3 * pi) * 1.3 / 500 * np.sqrt(r / (2 * pi)) * (1.8 - np.cos(angle))
        return size * np.array([np.cos(angle / 2), np.sin(angle / 2)])

    conditions = [ligament, sgp.Displacement(boundary="rim", x=lambda x: field(x)[0], y=lambda x: field(x)[1])]
    mesh = sgp.Mesh.read(MESHES / "crack.geo")
    return sgp.Problem(mesh, kinematics="plane_strain", regions={"body": material}, conditions=conditions)


def test_j_equals_the_energy_release_rate_of_k():
    """On far rings; and within ℓ of the tip, where the moment stresses carry part of it and loading is proportional."""
    material = metal(length_scale=0.5, hardening=sgp.PowerHardening(exponent=0.2))
    rings = {"far": (5, 20), "farther": (20, 90), "near": (0.02, 0.2)}
    outputs = {name: sgp.JIntegral(tip=(0, 0), radii=radii) for name, radii in rings.items()}
    result = cracked(material, sgp.Symmetry(boundary="ligament")).solve(outputs=outputs)
    row, exact = last(result), 3 * pi * 0.91 / 500
    assert [row["far"], row["farther"]] == approx([exact] * 2, rel=0.01)
    assert row["near"] == approx(exact, rel=0.02)
    assert not [words for words in result.summary["warnings"] if "output" in words]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radii": (5, 20)}, "say whether it is a `half_model`"),
        ({"radii": (5, 200), "half_model": True}, "a boundary that is not along the crack"),
        ({"radii": (5, 20), "direction": (0, 1)}, "a boundary that is not along the crack"),
        ({"radii": (1e-7, 1)}, "within the inner radius"),
    ],
)
def test_a_ring_that_gives_no_j_is_refused(keys, message):
    with pytest.raises(sgp.InputError, match=f"the output 'J': .*{message}"):
        cracked(metal(), sgp.Displacement(boundary="ligament", y=0)).solve(
            outputs={"J": sgp.JIntegral(tip=(0, 0), **keys)}
        )


@pytest.mark.parametrize("length", [0.5, 0], ids=["gradient", "local"])
def test_gnd_density_of_a_bent_foil_is_its_plastic_curvature_over_b(length):
    curvature, b = 0.1, 2.5e-4
    conditions = [
        sgp.Symmetry(boundary="x0"),
        sgp.Displacement(boundary="x1", x=lambda x: curvature * x[0] * x[1]),
        sgp.Displacement(boundary="y0", x=0, y=lambda x: -curvature * x[0] ** 2 / 2),
        *([sgp.Passivation(boundary="y0")] if length else []),
    ]
    outputs = {
        "rho": sgp.Average(of="gnd_density", burgers_vector=b),
        "alpha": sgp.Average(of="nye_tensor"),
        "field": sgp.FieldOutput(of="gnd_density", burgers_vector=b),
    }
    regions = {"body": metal(youngs_modulus=1e6, length_scale=length)}  # so that all the curvature is plastic
    problem = sgp.Problem(
        grid(ticks(1, 0, 0.1), ticks(8)), kinematics="plane_strain", regions=regions, conditions=conditions
    )
    result = problem.solve(outputs=outputs)
    assert [last(result)["rho"], last(result)["alpha_zx"]] == approx([curvature / b, -curvature], rel=0.002)
    if result.fields:
        assert result.fields["field"] == approx(curvature / b, rel=0.005)


def test_nyes_tensor_of_a_crystal_has_its_plastic_spin():
    """Slip along y that varies with y piles up edge dislocations: |α| = |∂γ/∂y|. εp alone would give half of it."""
    material = metal(theory=sgp.GurtinCrystal(systems=[((0, 1), (1, 0))]), hardening=HARDENING, length_scale=0.1)
    outputs = {
        "alpha": sgp.Average(of="nye_tensor"),
        "of_strain": sgp.Average(of=lambda point: sgp.curl(point.plastic_strain_gradient)),
        "middle": sgp.Average(of="slip", boundary="y0"),
        "pi": sgp.Average(of="micro_stress"),
        "slip": sgp.Average(of="slip"),
    }
    row = last(layer(material, sgp.Traction(boundary="y1", x=1.5)).solve(outputs=outputs))
    assert row["middle_1"] > 0.01 and [row["alpha_zy"], 2 * row["of_strain_zy"]] == approx([row["middle_1"]] * 2)
    assert row["pi_1"] == approx(1 + 20 * row["slip_1"], rel=1e-3)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (sgp.Average(of="von_mises"), "did you mean 'von_mises_stress'"),
        (sgp.Average(of="gnd_density"), "needs the output's `burgers_vector`"),
        (sgp.Average(of="stress", region="fra"), "did you mean 'far'"),
        (sgp.Average(of="stress", region="far", boundary="x0"), "does not touch the region"),
        (sgp.Average(of=lambda point: point.normal[0]), "only an output with a `boundary`"),
        (
            sgp.Average(of=lambda point: point.material.yield_stress),
            r"test_outputs.py, line \d+.* elastic region 'far'",
        ),
        (sgp.Average(of=lambda point: max(point.strain[0, 0], 0)), "ufl.max_value"),
        (sgp.Average(of=lambda point: "stress"), "must return a UFL scalar or tensor"),
        (lambda point: 1, "should be an output such as"),
    ],
    ids=range(9),
)
def test_mistakes_in_outputs_are_named(output, message):
    regions = {"near": metal(), "far": sgp.Elastic(youngs_modulus=500, poisson_ratio=0.3)}
    with pytest.raises(sgp.InputError, match=message):
        pulled(regions, outputs={"mine": output})


@pytest.mark.parametrize("outputs", [{"time": sgp.Average(of="time")}, {"stress": sgp.FieldOutput(of="strain")}])
def test_an_output_cannot_hide_what_a_result_has(outputs):
    with pytest.raises(sgp.InputError, match="already; rename"):
        pulled(metal(), outputs=outputs)


def test_outputs_of_a_case_file_survive_a_stop(shared_path):
    """The triaxiality is undefined in the unloaded body."""
    (shared_path / "mine.py").write_text("def triaxiality(p):\n    return p.stress[0, 0] / p.von_mises_stress\n")
    tables = {
        "energy": {"kind": "energy_balance"},
        "T": {"kind": "average", "of": f"{shared_path}/mine.py:triaxiality", "region": "matrix"},
        "heat": {"kind": "field", "of": "dissipated_energy"},
    }
    cell = case(outputs=tables, mesh__refinement=0.5)
    whole = sgp.run(cell)

    def stop(step):
        if step.row["Ep_e"] > 0.003:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt):
        sgp.run(cell, shared_path / "out", on_step=stop)
    sgp.run(cell, shared_path / "out", resume=True)
    resumed = sgp.load_result(shared_path / "out")
    assert np.isnan(resumed.curve["T"][0])
    for name in ("T", "energy_stored", "energy_dissipated", "energy_external_work"):
        assert resumed.curve[name][-1] == approx(whole.curve[name][-1], rel=1e-4)
    if whole.fields:
        assert resumed.fields["heat"] == approx(whole.fields["heat"], rel=1e-3, abs=1e-9)
