"""Accuracy on request, and what happens when a finer run cannot be had."""

import json
import signal
from functools import partial

import numpy as np
import pytest
from grids import grid, ticks
from problems import final_load, metal, notch, polygon, slab
from pytest import approx
from support import MESHES, case, command

import sgp_dolfinx as sgp
from sgp_dolfinx.mesh.refinement import split
from sgp_dolfinx.solver import capacity

LAYER = 1.352069 / np.sqrt(3) * 0.1  # the force on the slab's face, by the formula of demos/shear_layer.py
BEAM = """
Point(1) = {0, 0, 0, 2}; Point(2) = {4, 0, 0, 2}; Point(3) = {4, 1, 0, 2}; Point(4) = {0, 1, 0, 2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Surface("beam") = {1}; Physical Curve("root") = {4}; Physical Curve("tip") = {2};
"""


def beam_case(folder, traction):
    """Four triangles, which carry far more than the beam's collapse load of about 7.8."""
    (folder / "beam.geo").write_text(BEAM)
    (folder / "case.toml").write_text(f"""
        mesh = {{ file = "beam.geo", kinematics = "plane_strain" }}
        regions.beam = {{ youngs_modulus = 70000, poisson_ratio = 0.3, yield_stress = 100, length_scale = 0.01 }}
        conditions = [
            {{ kind = "displacement", boundary = "root", x = 0, y = 0 }},
            {{ kind = "traction", boundary = "tip", y = {traction} }},
        ]""")
    return folder / "case.toml"


def met(result, tolerance):
    summary = result.summary
    assert summary["tolerance_met"] and summary["error_estimate"]["relative"] <= summary["tolerance"] == tolerance
    assert not [warning for warning in summary["warnings"] if "small strains" not in warning]
    return summary["error_estimate"]["relative"]


@pytest.mark.parametrize("quadrilaterals", [False, True])
def test_a_passivated_slab_from_a_uniform_mesh(quadrilaterals):
    result = slab(0.5)(0.1, quadrilaterals).solve(tolerance=0.002)
    assert abs(result.curve["face_force_x"][-1] / LAYER - 1) < met(result, 0.002)
    assert result.summary["unknowns"] < 1000 or not quadrilaterals  # they are only cut into thinner layers


def coarse_sphere(folder, layers):
    """With one cell along a quarter circle. Returns the problem, and Lamé's mean of u_z on its bore."""
    script = (MESHES / "shell.geo").read_text().replace("17 Using Progression 1.05", f"{layers + 1}")
    (folder / "shell.geo").write_text(script.replace("= 25", "= 2"))
    conditions = [sgp.Symmetry(boundary="bottom"), sgp.Pressure(boundary="inner", pressure=0.1)]
    mesh = sgp.Mesh.read(folder / "shell.geo")
    problem = sgp.Problem(mesh, kinematics="axisymmetric", regions={"shell": metal(0)}, conditions=conditions)
    return problem, 0.1 / 7000 * (0.4 + 1.3 * 4) / 2


def test_the_shape_of_a_scripts_curved_boundary_is_refined_too(tmp_path):
    problem, lame = coarse_sphere(tmp_path, layers=1)
    result = problem.solve(tolerance=0.001)
    assert result.curve["inner_displacement_z"][-1] == approx(lame, rel=0.001) and met(result, 0.001)


def test_a_shape_that_cannot_be_refined_counts_as_error(tmp_path):
    problem, lame = coarse_sphere(tmp_path, layers=2)
    result = problem.solve(tolerance=0.005)
    error = abs(result.curve["inner_displacement_z"][-1] / lame - 1)
    assert error == approx(result.summary["error_estimate"]["relative"], rel=0.3) and error > 0.005
    assert "curved boundaries" in result.summary["warnings"][-1] and not result.summary["tolerance_met"]


def test_steps_are_refined_where_they_hold_the_error():
    viscous = metal(0, flow=sgp.PowerLaw(rate_sensitivity=1, reference_rate=0.001))
    conditions = [sgp.Symmetry(boundary="bottom"), sgp.Displacement(boundary="top", z=0.001)]
    mesh = polygon([(0, 0, 1), (0.1, 0, 1), (0.1, 1, 1), (0, 1, 1)], {"bottom": "1", "top": "3"}, False)
    problem = sgp.Problem(mesh, kinematics="axisymmetric", regions={"body": viscous}, conditions=conditions)
    maxwell = np.pi * 0.01 * (1 - np.exp(-1))
    assert problem.solve().curve["top_force_z"][-1] != approx(maxwell, rel=2e-4)
    result = problem.solve(tolerance=2e-4)
    assert abs(result.curve["top_force_z"][-1] / maxwell - 1) < met(result, 2e-4)


def test_the_command_refines_alike_on_two_ranks_and_resumes_for_nothing(tmp_path):
    path = beam_case(tmp_path, 2)
    arguments = "run", path, "--out", tmp_path / "out", "--tolerance", 0.005
    out, _ = command(*arguments, ranks=2)
    stored, serial = sgp.load_result(tmp_path / "out"), sgp.run(path, tolerance=0.005)
    assert "relative error" in out and met(stored, 0.005) == approx(met(serial, 0.005), rel=1e-3)
    assert stored.summary["unknowns"] == serial.summary["unknowns"] > 70
    assert stored.curve["tip_displacement_y"] == approx(serial.curve["tip_displacement_y"], rel=1e-6)
    steps = []
    again = sgp.run(path, tmp_path / "out", resume=True, tolerance=0.005, on_step=steps.append)
    assert again.summary == stored.summary and not steps
    tighter = sgp.run(path, tmp_path / "out", resume=True, tolerance=0.001, verify=True)
    assert met(tighter, 0.001) and "curve" in sgp.load_result(tmp_path / "out").summary["error_estimate"]


def test_a_limit_on_size_says_what_was_reached(monkeypatch):
    result = slab(0.5)(0.1, True).solve(tolerance=1e-4, max_unknowns=300)
    reached = result.summary["error_estimate"]["relative"]
    assert not result.summary["tolerance_met"] and abs(result.curve["face_force_x"][-1] / LAYER - 1) < reached
    assert "the limit is 300" in result.summary["warnings"][-1] and f"{reached:.2g}" in result.summary["warnings"][-1]
    monkeypatch.setattr(capacity, "_node_bytes", lambda: 2e6)
    assert "memory" in slab(0.5)(0.1, True).solve(tolerance=1e-4).summary["warnings"][-1]


@pytest.mark.parametrize("option", [["--verify"], ["--tolerance", 0.01]], ids=["verify", "tolerance"])
def test_a_finer_run_that_fails_is_named_and_the_result_kept(option, tmp_path):
    _, err = command("run", beam_case(tmp_path, 14.8), "--out", tmp_path / "out", "--quiet", *option, status=1)
    kept = sgp.load_result(tmp_path / "out")
    assert kept.summary["status"] == "complete" and kept.curve["load_factor"][-1] == 1 and kept.fields is not None
    assert "the run on a finer mesh" in err and "failed: collapse at a load factor of 0." in err
    assert "collapse" in kept.summary["error_estimate"]["failure"] and json.dumps(kept.summary, allow_nan=False)


def test_a_problem_can_be_verified():
    result = slab(0.5)(0.1, True).solve(verify=True)
    error = result.curve["face_force_x"][-1] - LAYER
    assert error < result.summary["error_estimate"]["curve"]["face_force_x"] < 10 * error


@pytest.mark.parametrize(
    "options", [{"tolerance": 0}, {"tolerance": 2}, {"tolerance": np.nan}, {"tolerance": "fine"}, {"max_unknowns": 9}]
)
def test_a_senseless_tolerance_is_refused(options):
    with pytest.raises(sgp.InputError, match="tolerance"):
        sgp.run(case(), **options)


def test_a_box_is_refined_throughout():
    box = case("biaxial", cell__shape="box", loading__strain=None, mesh__refinement=0.6)
    result = sgp.run(box, tolerance=0.02)
    assert result.summary["error_estimate"]["sigma_p"] == approx(met(result, 0.02) * result.sigma_p)
    assert result.sigma_p == approx(1.92599, rel=0.005)  # the independent solver's, for the cylinder


# The limits below are extrapolated in the indicator, from the finest meshes of refinements like these.
@pytest.mark.long
def test_a_micro_hard_cell_with_hardening():
    changes = {"matrix__hardening_exponent": 0.2, "cell__spacing_ratio": 0.4, "loading__strain": None}
    result = sgp.run(case(interface={"kind": "micro_hard"}, **changes), tolerance=0.002)
    print(result.sigma_p, result.summary["error_estimate"], result.summary["unknowns"])
    assert abs(result.sigma_p / 2.5411 - 1) < met(result, 0.002)


@pytest.mark.long
def test_a_crowded_plane_of_particles():
    crowded = case(cell__spacing_ratio=1, cell__aspect_ratio=4, cell__volume_fraction=0.1, loading__strain=None)
    result = sgp.run(crowded, tolerance=0.002)
    print(result.sigma_p, result.summary["error_estimate"], result.summary["unknowns"])
    assert abs(result.sigma_p / 0.9098 - 1) < met(result, 0.002)


@pytest.mark.long
def test_the_notch_needs_far_fewer_unknowns_than_uniform_splitting():
    limit, problem = 0.4703, notch(0.02)(0.1, False)
    result = problem.solve(tolerance=0.002)
    assert abs(final_load(result) / limit - 1) < met(result, 0.002)
    # Three splits are not enough, and a fourth has four times their unknowns.
    mesh = split(split(split(problem._body.mesh)))
    body = {name: getattr(problem._body, name) for name in ("kinematics", "regions", "conditions")}
    uniform = sgp.Problem(mesh, **body).solve(numerics=sgp.Numerics(adaptive=False))
    print([(r.summary["unknowns"], final_load(r)) for r in (result, uniform)])
    assert final_load(uniform) / limit - 1 > 0.002 and result.summary["unknowns"] <= uniform.summary["unknowns"]


def test_periodic_boundaries_of_triangles_stay_periodic():
    # Local bisection beside the wall would cut one of the two boundaries alone.
    mesh = grid([0, 0.3, 1], ticks(3), triangles=True)
    conditions = [
        sgp.Periodic(boundary="x0", opposite="x1"),
        sgp.Displacement(boundary="y0", x=0, y=0),
        sgp.Displacement(boundary="y1", x=0.05, y=0),
        sgp.Passivation(boundary="y1"),
    ]
    keys = {"youngs_modulus": 500, "poisson_ratio": 0.3, "yield_stress": 1, "length_scale": 0}
    regions = {"body": sgp.Plastic(**keys, theory=sgp.Gudmundson(energetic_length=0.2))}
    result = sgp.Problem(mesh, kinematics="plane_strain", regions=regions, conditions=conditions).solve(tolerance=0.002)
    # With B = G L²/2, the shift is τ/G + (τ − τ0)/(3B).
    G, tau_0 = 500 / 2.6, 1 / np.sqrt(3)
    compliance = 2 / (3 * G * 0.2**2)
    assert result.summary["tolerance_met"]
    assert result.curve["y1_force_x"][-1] == approx((0.05 + tau_0 * compliance) / (1 / G + compliance), rel=0.002)


RING = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {3, 0, 0}; Point(4) = {0, 3, 0}; Point(5) = {0, 1, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {5, 4}; Circle(4) = {2, 1, 5};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1}; Transfinite Curve{1, 3, 4} = 2; Transfinite Curve{2} = 3;
Physical Surface("ring") = {1};
Physical Curve("bottom") = {1}; Physical Curve("left") = {3}; Physical Curve("inner") = {4};
"""


@pytest.mark.parametrize("is_case_file", [False, True])
def test_a_resumed_run_is_refined_on_the_true_geometry(tmp_path, is_case_file):
    """The hole's arc is one quadratic edge. Lamé gives the work on its expansion."""
    (tmp_path / "ring.geo").write_text(RING)
    (tmp_path / "case.toml").write_text("""
        mesh = { file = "ring.geo", kinematics = "plane_strain" }
        regions.ring = { youngs_modulus = 70000, poisson_ratio = 0.3, yield_stress = 100, length_scale = 0.5 }
        conditions = [
            { kind = "symmetry", boundary = ["left", "bottom"] },
            { kind = "displacement", boundary = "inner", normal = -1e-4 },
        ]""")
    given, options = sgp.read_case(tmp_path / "case.toml"), {"out": tmp_path / "out", "tolerance": 3e-4}
    mesh, regions = sgp.Mesh.read(tmp_path / "ring.geo"), {"ring": given.regions["ring"].material()}
    problem = sgp.Problem(mesh, kinematics="plane_strain", regions=regions, conditions=given.conditions)
    solve = partial(sgp.run, given) if is_case_file else problem.solve
    with pytest.raises(KeyboardInterrupt):
        solve(**options, on_step=lambda _: signal.raise_signal(signal.SIGTERM))
    result = solve(**options, resume=True)
    pressure = 1e-4 * 70000 / 1.3 * 8 / (0.4 + 9)
    assert abs(result.curve["inner_conjugate_force"][-1] / (np.pi / 2 * 1e-4 * pressure) - 1) < met(result, 3e-4)
