"""Boundaries, pins, interfaces and regions that are chosen by position give what named groups give."""

import os
import signal
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from grids import grid, ticks
from mesh_writers import ring
from pytest import approx
from support import command, metal, on_ranks

import sgp_dolfinx as sgp
from sgp_dolfinx.errors import Interrupted
from sgp_dolfinx.mesh.groups_by_position import Choices

ONE_STEP = sgp.Numerics(steps=1, adaptive=False)
SOLID = metal(poisson_ratio=0.0, yield_stress=50)
WALLS = [sgp.Displacement(boundary="x_min", x=0), sgp.Displacement(boundary="y_min", y=0)]


def bare(mesh):
    """Without its boundaries."""
    return sgp.Mesh(lambda: replace(mesh.arrays, boundaries={}, pins={}), mesh.comm)


def problem(mesh, *conditions, regions=None, kinematics="plane_strain", **options):
    return sgp.Problem(mesh, kinematics=kinematics, regions=regions or {"*": SOLID}, conditions=conditions, **options)


def last_row(result):
    return {name: values[-1] for name, values in result.curve.items()}


def located(mesh, position, is_interface=False):
    """The boundary, and the mesh's warnings."""
    choices = Choices(mesh, tuple("xyz"[: mesh.dim]))
    name = choices.boundary(position, is_interface)
    mesh = choices.with_groups(mesh)
    return mesh.boundary(name), mesh.warnings()


def written(path, text):
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(text)
    MPI.COMM_WORLD.Barrier()
    return path


def test_positions_give_the_answer_of_names():
    mesh = grid(ticks(4), ticks(2), region=lambda c: "ab"[int(c[0] > 0.5)], lines={"mid": (0, 2)}, triangles=True)
    plain = bare(grid(ticks(4), ticks(2), triangles=True))

    def solve(mesh, left, right, border, x0, x1, y0, y1):
        conditions = [
            sgp.Periodic(boundary=x0, opposite=x1),
            sgp.Displacement(boundary=y0, x=0, y=0),
            sgp.Displacement(boundary=y1, x=0.03, y=0),
            sgp.Passivation(boundary=[y0, y1]),
            sgp.BodyForce(region=right, y=0.3),
        ]
        regions, interfaces = {left: metal(), right: metal(yield_stress=2)}, {border: sgp.MicroHard()}
        outputs = {
            "s": sgp.Average(of="stress", region=left),
            "t": sgp.Integral(of="stress", boundary=y1, region=right),
        }
        body = problem(mesh, *conditions, regions=regions, interfaces=interfaces)
        return body.solve(numerics=sgp.Numerics(steps=2, adaptive=False), outputs=outputs)

    def plane(axis, value):
        return lambda x: np.isclose(x[axis], value)

    def top(x):
        return x[1] == 1

    named = last_row(solve(mesh, "a", "b", "mid", "x0", "x1", "y0", "y1"))
    by_text = last_row(solve(plain, "x<0.5", "x>0.5", "x=0.5", "x_min", "x_max", "y=0", "y_max"))
    halves = (lambda x: x[0] < 0.5), (lambda x: x[0] > 0.5)
    by_function = solve(plain, *halves, plane(0, 0.5), plane(0, 0), plane(0, 1), plane(1, 0), top)
    assert named["mean_plastic_strain"] > 1e-4
    for row in (by_text, last_row(by_function)):
        assert list(row.values()) == approx(list(named.values()), rel=1e-5, abs=1e-7)
    assert {"y=0_force_x", "y_max_force_x", "x_max_periodic_force_x"} <= set(by_text)
    assert {"boundary_3_force_x", "top_force_x", "boundary_2_periodic_force_x"} <= set(by_function.curve)
    assert by_function.summary["regions"] == ["region_1", "region_2"]
    assert not any("function" in warning for warning in by_function.summary["warnings"])


def test_loads_and_outputs_on_parts_of_a_region():
    loads = [
        sgp.Pressure(boundary="y_max & 0.25 < x <= 0.75", pressure=2),
        sgp.BodyForce(region=["x<0.5", "x>0.25 & y>0.5"], y=-8),
    ]
    outputs = {
        "area": sgp.Integral(of=lambda point: 1.0, region="x>0.25 & y<0.5"),
        "length": sgp.Integral(of=lambda point: 1.0, boundary="y=0.5", region=lambda x: x[0] < 0.75),
    }
    body = problem(bare(grid(ticks(4), ticks(2))), *WALLS, *loads)
    row = last_row(body.solve(numerics=ONE_STEP, outputs=outputs))
    assert [row["y_min_force_y"], row["area"], row["length"]] == approx([2 * 0.5 + 8 * 0.75, 0.375, 0.75], rel=1e-5)


def test_a_group_stays_whole_where_a_position_takes_its_cells():
    regions = {"*": SOLID, "x>0.5": metal(poisson_ratio=0.0, yield_stress=40)}
    body = problem(bare(grid(ticks(2), ticks(1))), *WALLS, sgp.BodyForce(region="body", y=-1), regions=regions)
    assert body.solve(numerics=ONE_STEP).curve["y_min_force_y"][-1] == approx(1, rel=1e-5)


def test_pins_and_the_axes_of_a_ring():
    held = [sgp.Displacement(boundary="x_min", x=0), sgp.Displacement(boundary="x_min & y_min", y=0)]
    held.append(sgp.Displacement(boundary=lambda x: np.all(x == 0, axis=0), z=0))
    held.append(sgp.Displacement(boundary="x=0 & z=0", z=0))
    box = bare(grid(ticks(1, 0, 2), ticks(2), ticks(1, 0, 3)))
    result = problem(box, *held, sgp.Displacement(boundary="x_max", x=0.002), kinematics="3d").solve(numerics=ONE_STEP)
    assert result.curve["x_max_force_x"][-1] == approx(500 * 0.001 * 3, rel=1e-4)

    pulled = [sgp.Symmetry(boundary="z_min"), sgp.Displacement(boundary="z_max & r>1", z=0.001)]
    result = problem(bare(grid(ticks(1, 1, 2), ticks(1))), *pulled, kinematics="axisymmetric").solve(numerics=ONE_STEP)
    assert result.curve["z_min_force_z"][-1] == approx(-500 * 0.001 * 3 * np.pi, rel=1e-4)


def test_a_group_wins_and_patterns_find_no_position():
    mesh = grid(ticks(4), ticks(1), lines={"x_max": (0, 1)})
    choices = Choices(mesh, ("x", "y"))

    def x0(x):
        return x[0] == 1

    assert [choices.boundary(each) for each in ("x_max", "x=0.5", x0)] == ["x_max", "x=0.5", "x0_1"]
    mesh = choices.with_groups(mesh)
    assert mesh.sides("x_max").tolist() == [[0, 2], [1, 1]] and len(mesh.sides("x*")) == 4
    assert np.array_equal(mesh.sides("x0_1"), mesh.sides("x1"))


@pytest.mark.parametrize("size", [1e-9, 1, 1e6])
def test_the_tolerance_follows_the_mesh(size):
    """Seven digits are enough, and yet a layer that is far thinner than that is told from its wall."""
    mesh = grid(size * np.array([0, 1e-8, 1 / 3, 1]), size * ticks(2), warp=lambda x: x.astype(np.float32) + 0.0)
    for position, name in {"x_min": "x0", f"x={size:g}": "x1", "Y_MAX": "y1"}.items():
        assert np.array_equal(located(mesh, position)[0].sides, mesh.sides(name))
    assert len(located(mesh, f"x={size / 3:.7g}")[0].sides) == 4


def test_a_rough_face_is_reported():
    mesh = grid(ticks(1), ticks(3), warp=lambda x: x - [1e-5, 0] * (x[:, 1:] == 1))
    boundary, (warning,) = located(mesh, "x_max")
    assert len(boundary.sides) == 2 and "leaves out 1 outer facets that miss its plane by at most 1e-05" in warning


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("order", [1, 2])
def test_functions_find_curved_boundaries(shape, order, tmp_path):
    mesh = sgp.Mesh.read(ring(tmp_path, shape, order))
    positions = {
        "13": lambda x: np.isclose(np.hypot(x[0], x[1]), 1),
        "14": lambda x: np.isclose(np.hypot(x[0], x[1]), 1.5),
        ("11", "12"): lambda x: np.isclose(x[0] * x[1], 0),
        "11": "y_min",
    }
    for name, position in positions.items():
        boundary, warnings = located(mesh, position)
        assert np.array_equal(boundary.sides, mesh.sides(name)) and not len(boundary.pins) and not warnings


def test_two_planes_in_one_function_take_no_facet_across_their_corner():
    mesh = grid(ticks(2), ticks(2), triangles=True)
    boundary, warnings = located(mesh, lambda x: (x[0] == 1) | (x[1] == 0))
    assert np.array_equal(boundary.sides, mesh.sides(("x1", "y0"))) and not warnings
    thin = grid(ticks(1), ticks(2))
    boundary, (warning,) = located(thin, lambda x: (x[0] == 0) | (x[0] == 1))
    assert np.array_equal(boundary.sides, thin.sides("x?")) and "leaves out 2 outer facets" in warning


def test_a_function_that_cuts_through_the_mesh_is_reported():
    mesh = bare(grid(ticks(4), ticks(1)))
    for bound, force, is_cut in ((0.5, 0.5, False), (0.3, 0.25, True), (0.45, 0.5, True)):
        for load in (
            sgp.Pressure(boundary=lambda x, bound=bound: (x[1] == 1) & (x[0] < bound), pressure=1),
            sgp.BodyForce(region=lambda x, bound=bound: x[0] < bound, y=-1),
        ):
            result = problem(mesh, *WALLS, load).solve(numerics=ONE_STEP)
            assert result.curve["y_min_force_y"][-1] == approx(force, rel=1e-5)
            assert any("holds on only a part of 1" in warning for warning in result.summary["warnings"]) == is_cut


@pytest.mark.parametrize(
    ("position", "cause"),
    [
        ("x=0.3", r"cuts through the cell at \(0.375, 0.25\), which spans x = 0.25 to 0.5"),
        ("x=2", "no facet at 'x=2'; it spans x = 0 to 1, y = 0 to 1"),
        ("y_max & x<0.3", r"cuts through the facet at \(0.375, 1\)"),
        ("y_max & 0.3<x<0.4", "cuts through the facet"),
        ("x=0.3 & y=0", "no corner of a cell"),
        ("x<0.5", "a boundary needs a plane"),
        ("z_min", "the axes are x, y"),
        ("x_min & x_max", "give a list"),
        ("x=0, y=0", "no boundary group.*'y_max & x<0.5'"),
        (lambda x: x[0] - 1, "must give True or False"),
        (lambda x: x[2] > 0, "failed .IndexError"),
        (lambda x: x[0] > 2, "no facet at 'boundary_1'"),
        (lambda x: np.isclose(x[0], 0.375), "no facet at"),
        (lambda x: np.isclose(x[0], x[1]), "cuts through cells"),
        (1.5, "should be a name, a position"),
    ],
    ids=range(15),
)
def test_a_bad_boundary_is_refused_for_its_cause(position, cause):
    with pytest.raises(sgp.InputError, match=cause):
        body = problem(bare(grid(ticks(4), ticks(2))), *WALLS, sgp.Displacement(boundary=position, y=0))
        body.solve()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (["*", "x<0.3"], "cuts through the cell"),
        (["*", "x>1"], "no cell at 'x>1'"),
        (["*", "x=0.5"], "has no volume"),
        (["x<0.5"], "'body' has no material"),
        (["x<0.75", "x>0.5"], "two materials, by 'x<0.75' and by 'x>0.5'"),
        (["body", "x>0.5"], "two materials, by 'x>0.5' and by 'body'"),
    ],
    ids=range(6),
)
def test_bad_regions_are_refused_for_their_cause(keys, cause):
    with pytest.raises(sgp.InputError, match=cause):
        problem(grid(ticks(4), ticks(2)), regions=dict.fromkeys(keys, SOLID))


def test_an_interface_needs_a_surface():
    with pytest.raises(sgp.InputError, match="holds within cells"):
        problem(grid(ticks(4), ticks(2)), interfaces={lambda x: abs(x[0] - 0.5) < 0.3: sgp.MicroHard()})


# A quarter of a tube of radii 1 and 3, with no boundary group. Its second surface is the sector beyond x = 2.
TUBE = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {3, 0, 0}; Point(4) = {0, 3, 0}; Point(5) = {0, 1, 0};
Point(6) = {2, 0, 0}; Point(7) = {2, Sqrt(5), 0};
Line(1) = {2, 6}; Line(2) = {6, 7}; Circle(3) = {7, 1, 4}; Line(4) = {4, 5}; Circle(5) = {5, 1, 2};
Line(6) = {6, 3}; Circle(7) = {3, 1, 7};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Curve Loop(2) = {6, 7, -2}; Plane Surface(2) = {2};
Transfinite Curve{1:7} = 3; Physical Surface("tube") = {1, 2};
"""
CASE = """
[mesh]
file = "tube.geo"
kinematics = "plane_strain"
[regions."x<2"]
youngs_modulus = 500
poisson_ratio = 0
yield_stress = 50
length_scale = 0.5
[regions."x>2"]
youngs_modulus = 500
poisson_ratio = 0
[interfaces."x=2"]
kind = "micro_hard"
[[conditions]]
kind = "symmetry"
boundary = ["x_min", "y_min"]
[[conditions]]
kind = "body_force"
region = "x>2"
y = -1
[outputs.left]
kind = "integral"
of = "stress"
region = "x<2"
[numerics]
steps = 2
"""


def stop(step):
    os.kill(os.getpid(), signal.SIGTERM)


def test_positions_hold_on_the_finer_meshes_of_a_tolerance(shared_path):
    """Lamé: the bore of a free tube, opened by u, needs the pressure E u (b² − a²)/(a (b² + a²)) if ν = 0."""

    def bore(x):
        return np.hypot(x[0], x[1]) < 1.002

    body = problem(
        sgp.Mesh.read(written(shared_path / "tube.geo", TUBE)),
        sgp.Symmetry(boundary=["x_min", "y_min"]),
        sgp.Displacement(boundary=bore, normal=-0.001),
        regions={"*": SOLID, "x>2": sgp.Elastic(youngs_modulus=500, poisson_ratio=0)},
    )
    options = {"tolerance": 5e-4, "verify": True, "out": shared_path / "run", "numerics": sgp.Numerics(steps=2)}
    options["outputs"] = {"area": sgp.Integral(of=lambda point: 1.0, region=lambda x: x[0] < 2)}
    with pytest.raises(Interrupted):
        body.solve(on_step=stop, **options)
    result = body.solve(resume=True, **options)
    assert result.summary["tolerance_met"] and "failure" not in result.summary["error_estimate"]
    assert result.curve["bore_conjugate_force"][-1] == approx(500 * 0.001**2 * 0.8 * np.pi / 2, rel=5e-4)
    assert result.curve["area"][-1] == approx(2 * np.pi - (9 * np.arccos(2 / 3) - 2 * np.sqrt(5)) / 2, rel=5e-4)


def test_a_case_file_is_split_verified_and_resumed(shared_path):
    written(shared_path / "tube.geo", TUBE)
    case = sgp.read_case(written(shared_path / "case.toml", CASE)).changed({"mesh.splits": 1})
    with pytest.raises(Interrupted):
        sgp.run(case, shared_path / "run", on_step=stop)
    result = sgp.run(case, shared_path / "run", resume=True, verify=True)
    weight = (9 * np.arccos(2 / 3) - 2 * np.sqrt(5)) / 2
    assert result.curve["x_min+y_min_force_y"][-1] == approx(weight, rel=1e-4)
    assert "failure" not in result.summary["error_estimate"] and result.summary["regions"] == ["x<2", "x>2"]
    assert list(sgp.load_result(shared_path / "run").curve) == list(result.curve)


def test_a_changed_function_is_another_run(shared_path):
    mesh = bare(grid(ticks(2), ticks(1)))

    def solve(bound):
        load = sgp.BodyForce(region=lambda x: x[0] < bound, y=-1)
        return problem(mesh, *WALLS, load).solve(numerics=ONE_STEP, out=shared_path, resume=True)

    assert [solve(0.5).curve["y_min_force_y"][-1] for _ in range(2)] == approx([0.5, 0.5], rel=1e-5)
    with pytest.raises(sgp.InputError, match="the mesh has changed"):
        solve(1.0)


def test_the_mesh_command_shows_the_way_apart_from_ranks(tmp_path):
    (tmp_path / "tube.geo").write_text(TUBE)
    out, _ = command("mesh", tmp_path / "tube.geo", "--no-plot")
    assert "choose them by position: 'x_min', 'x_max', 'y_min', 'y_max', or a plane" in out


def test_on_two_ranks():
    on_ranks(__file__)
