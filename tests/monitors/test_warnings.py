"""A run says how far to trust it."""

import accuracy
import load_paths
import numpy as np
import pytest
from problems import cantilever, metal, notch, polygon, slab
from pytest import approx
from support import CASES, ROOT, case, command, python

import sgp_dolfinx as sgp

QUICK = [name for name in accuracy.BODIES if name.startswith(("sheared", "stretched", "soft", "cantilever, e"))]


@pytest.mark.parametrize(
    ("names", "runs"),
    [pytest.param(QUICK, 30, id="layers"), pytest.param(list(accuracy.BODIES), 103, id="all", marks=pytest.mark.long)],
)
def test_loads_that_are_off_warn_and_few_others_do(names, runs):
    trials = list(accuracy.trials(names))
    off, close = [t for t in trials if abs(t.error) > 0.02], [t for t in trials if abs(t.error) < 0.005]
    assert len(trials) >= runs and len(off) >= 10 and len(close) >= 10
    assert [t for t in off if not t.warned] == []
    assert sum(t.warned for t in close) <= len(close) / 10


@pytest.mark.parametrize(
    "names",
    [["crack, J2", "sheared slab, ℓ = 0.5, N = 0.2"], pytest.param(list(accuracy.IN_3D), marks=pytest.mark.long)],
)
def test_in_3d_the_indicator_is_within_a_factor_of_three(names):
    trials = list(accuracy.trials(names, in_3d=True))
    assert [t for t in trials if t.error > 0.003 and not t.error / 3 < t.indicator < 3 * t.error] == []
    assert [t for t in trials if (t.error > 0.02 and not t.warned) or (t.error < 0.005 and t.warned)] == []
    assert any(t.warned for t in trials) and not all(t.warned for t in trials)


@pytest.mark.parametrize(
    ("name", "fixed"), [("cell_relaxation", 8), ("cell_cycle", 8), ("hole_square", 8), ("voided_cylinder", 32)]
)
def test_the_indicator_hardly_depends_on_the_steps(name, fixed):
    """The cylinder needs more `fixed` steps, or it takes another shape."""
    steps = sgp.Numerics(steps=fixed, adaptive=False), sgp.Numerics(), sgp.Numerics(steps=30, step_tolerance=0.005)
    errors = [load_paths.PATHS[name].solve(numerics).summary["mesh_error"] for numerics in steps]
    assert max(errors) < 1.25 * min(errors)


def test_flow_in_cells_larger_than_the_length_is_placed():
    result = notch(0.02, pull=0.1)(0.2, False).solve()
    (warning,) = [warning for warning in result.summary["warnings"] if "too coarse" in warning]
    assert "above ℓ = 0.02" in warning and "--tolerance" in warning and "'body'" in warning
    place = np.array(warning.partition("at (")[2].partition(")")[0].split(","), dtype=float)
    worst = result.fields["points"][result.fields["mesh_error"].argmax(), :2]
    assert place == approx([0.5, 0], abs=0.15) and worst == approx([0.5, 0], abs=0.15)


def test_a_thick_layer_at_a_wall_is_placed_alike_on_two_ranks():
    script = """
from mpi4py import MPI
import problems
problems.scripted.__defaults__ = (MPI.COMM_WORLD,)
summary = problems.slab(2)(0.1, False).solve().summary
MPI.COMM_WORLD.rank or print(summary["ranks"], summary["warnings"])
"""
    (warning,) = slab(2)(0.1, False).solve().summary["warnings"]
    assert "beside 'face'" in warning and "layers thinner" in warning
    assert python("-c", script, ranks=2, cwd=ROOT / "benchmarks")[0] == f"2 {[warning]}\n"


def test_the_indicator_does_not_depend_on_units():
    si = case(matrix__youngs_modulus=2e11, matrix__yield_stress=4e8, matrix__length_scale=3e-7)
    assert sgp.run(si).summary["mesh_error"] == approx(sgp.run(case()).summary["mesh_error"], rel=1e-3)


def test_unloading_to_zero_raises_no_alarm():
    mesh = polygon([(0, 0, 0.06), (4, 0, 0.2), (4, 1, 0.2), (0, 1, 0.06)], {"root": "4", "tip": "2"}, True)
    conditions = [sgp.Displacement(boundary="root", x=0, y=0), sgp.Traction(boundary="tip", y=0.075)]
    problem = sgp.Problem(mesh, kinematics="plane_strain", regions={"body": metal(0)}, conditions=conditions)
    result = problem.solve([1, 0])
    assert result.curve["tip_displacement_y"][-1] > 1e-3 and result.summary["warnings"] == []


@pytest.mark.parametrize(("strain", "warns"), [(0.1, False), (0.4, True)])
def test_large_strains_warn_on_any_mesh(strain, warns):
    mesh = polygon([(0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)], {"bottom": "1", "top": "3"}, False)
    conditions = [sgp.Symmetry(boundary="bottom"), sgp.Displacement(boundary="top", z=strain)]
    problem = sgp.Problem(mesh, kinematics="axisymmetric", regions={"body": metal(0.1)}, conditions=conditions)
    warnings = problem.solve([1, 0.01]).summary["warnings"]  # the strain has gone again at the end
    assert ["about 0.4 " in warning and "small strains" in warning for warning in warnings] == [True] * warns


def test_large_rotations_and_large_strains_in_a_cell_warn():
    assert "small strains" in cantilever(0, deflection=1.5)(0.25, True).solve().summary["warnings"][-1]
    assert "small strains" in sgp.run(case(loading__strain=0.3)).summary["warnings"][-1]


def test_the_closed_form_is_printed_with_its_range(tmp_path):
    out, err = command("run", CASES / "wide.toml", "--out", tmp_path, "--quiet")
    (warning,) = sgp.predict(case("wide"))["warnings"]
    assert "closed_form_sigma_p" in out and err == f"warning: closed_form_sigma_p: {warning}\n"
    assert sgp.load_result(tmp_path).summary["warnings"] == []
