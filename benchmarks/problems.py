"""Problems away from the paper's cell, on meshes of any fineness. Stresses are in units of σ0.

A `Body` is a function of the cell size `h` and of whether to use quadrilaterals. One that is given a `thickness` is
solved in 3D, with tetrahedra or hexahedra, between two mirror planes.
"""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

import sgp_dolfinx as sgp

QUADRILATERALS = "Mesh.RecombineAll = 1; Mesh.RecombinationAlgorithm = 3;"
Body = Callable[[float, bool], sgp.Problem | sgp.Case]


def scripted(script: str, comm: MPI.Intracomm = MPI.COMM_SELF) -> sgp.Mesh:
    with TemporaryDirectory() as folder:
        Path(folder, "mesh.geo").write_text(script + "\n")
        return sgp.Mesh.read(Path(folder, "mesh.geo"), comm=comm)


def polygon(
    corners: list[tuple[float, float, float]], sides: dict[str, str], quadrilaterals: bool, thickness: float = 0
) -> sgp.Mesh:
    """Corners are (x, y, cell size), and side k runs from corner k to the next. The region is "body"."""
    count = len(corners)
    script = "".join(f"Point({k}) = {{{x}, {y}, 0, {h}}};" for k, (x, y, h) in enumerate(corners, 1))
    script += "".join(f"Line({k}) = {{{k}, {k % count + 1}}};" for k in range(1, count + 1))
    script += f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};" + QUADRILATERALS * quadrilaterals
    if not thickness:
        script += "".join(f'Physical Curve("{name}") = {{{numbers}}};' for name, numbers in sides.items())
        return scripted(script + 'Physical Surface("body") = {1};')
    script += f"e[] = Extrude {{0, 0, {thickness}}} {{Surface{{1}}; {'Layers{2}; Recombine;' * quadrilaterals}}};"
    for name, numbers in sides.items():
        faces = ", ".join(f"e[{int(k) + 1}]" for k in numbers.split(","))
        script += f'Physical Surface("{name}") = {{{faces}}};'
    return scripted(script + 'Physical Surface("faces") = {1, e[0]}; Physical Volume("body") = {e[1]};')


def metal(length: float, exponent: float = 0, **changes: Any) -> sgp.Plastic:
    """Gudmundson's theory, or J2 if there is no length."""
    values = {"youngs_modulus": 1000, "poisson_ratio": 0.3, "yield_stress": 1, "length_scale": length}
    laws = {"hardening": sgp.PowerHardening(exponent=exponent), "theory": sgp.Gudmundson() if length else sgp.J2()}
    return sgp.Plastic(**values | laws | changes)


def _plane(mesh: sgp.Mesh, material: sgp.Plastic, *conditions: Any, **more: Any) -> sgp.Problem:
    if mesh.dim == 3:
        conditions += (sgp.Symmetry(boundary="faces"),)
    kinematics = "3d" if mesh.dim == 3 else "plane_strain"
    return sgp.Problem(mesh, kinematics=kinematics, regions={"body": material}, conditions=conditions, **more)


def notch(length: float, exponent: float = 0, pull: float = 0.3, thickness: float = 0) -> Body:
    """A quarter of a bar with two deep, sharp notches. The half ligament is 0.5."""

    def body(h: float, quadrilaterals: bool) -> sgp.Problem:
        corners = [(0, 0, h), (0.5, 0, h / 3), (5, 0, 10 * h), (5, 15, 20 * h), (0, 15, 20 * h)]
        return _plane(
            polygon(corners, {"ligament": "1", "top": "4", "left": "5"}, quadrilaterals, thickness),
            metal(length, exponent, youngs_modulus=200e3 / 450),
            sgp.Displacement(boundary="left", x=0),
            sgp.Displacement(boundary="ligament", y=0),
            sgp.Displacement(boundary="top", y=pull),
        )

    return body


def punch_outline(h: float, grading: float) -> tuple[list[tuple[float, float, float]], dict[str, str]]:
    """Half of a block under a punch of half-width 1. Cells at its edge are `grading` times smaller."""
    corners = [(0, 0, h), (0, -6, 4 * h), (6, -6, 6 * h), (6, 0, 4 * h), (3, 0, h), (1, 0, h / grading)]
    return corners, {"axis": "1", "far": "2, 3", "punch": "6"}


def punch_conditions(depth: float, axes: str = "xy") -> list[Any]:
    """The punch is flat and smooth."""
    return [
        sgp.Symmetry(boundary="axis"),
        sgp.Displacement(boundary="far", **dict.fromkeys(axes, 0)),
        sgp.Displacement(boundary="punch", **{axes[1]: -depth}),
    ]


def punch(length: float, exponent: float = 0, depth: float = 0.03, grading: float = 10, thickness: float = 0) -> Body:
    def body(h: float, quadrilaterals: bool) -> sgp.Problem:
        mesh = polygon(*punch_outline(h, grading), quadrilaterals, thickness)
        return _plane(mesh, metal(length, exponent), *punch_conditions(depth))

    return body


def cracked_plate(length: float, exponent: float = 0, thickness: float = 0) -> Body:
    """A quarter of a plate in tension, with a central crack over 40 % of its width."""

    def body(h: float, quadrilaterals: bool) -> sgp.Problem:
        corners = [(0, 0, h), (0.4, 0, h / 8), (1, 0, h), (1, 2, 2 * h), (0, 2, 2 * h)]
        return _plane(
            polygon(corners, {"ligament": "2", "top": "4", "left": "5"}, quadrilaterals, thickness),
            metal(length, exponent),
            sgp.Symmetry(boundary="left"),
            sgp.Symmetry(boundary="ligament"),
            sgp.Displacement(boundary="top", y=0.006),
        )

    return body


def cantilever(length: float, exponent: float = 0, deflection: float = 0.08, thickness: float = 0) -> Body:
    """Four times as long as it is thick."""

    def body(h: float, quadrilaterals: bool) -> sgp.Problem:
        return _plane(
            polygon(
                [(0, 0, h), (4, 0, 2 * h), (4, 1, 2 * h), (0, 1, h)],
                {"root": "4", "tip": "2"},
                quadrilaterals,
                thickness,
            ),
            metal(length, exponent),
            sgp.Displacement(boundary="root", x=0, y=0),
            sgp.Displacement(boundary="tip", y=deflection),
        )

    return body


def slab(length: float, exponent: float = 0, stretched: bool = False, **changes: Any) -> Body:
    """Half of a slab with passivated faces, in shear or in tension, in layers of equal thickness. Its half is 1."""

    def body(h: float, quadrilaterals: bool) -> sgp.Problem:
        script = f"""Point(1) = {{0, 0, 0}}; Point(2) = {{0.1, 0, 0}}; Point(3) = {{0.1, 1, 0}}; Point(4) = {{0, 1, 0}};
            Line(1) = {{1, 2}}; Line(2) = {{2, 3}}; Line(3) = {{3, 4}}; Line(4) = {{4, 1}};
            Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}}; Physical Surface("body") = {{1}};
            Transfinite Curve{{1, 3}} = 2; Transfinite Curve{{2, 4}} = {round(1 / h) + 1}; Transfinite Surface{{1}};
            Physical Curve("middle") = {{1}}; Physical Curve("right") = {{2}};
            Physical Curve("face") = {{3}}; Physical Curve("left") = {{4}};"""
        if stretched:
            loads = [sgp.Symmetry(boundary="left"), sgp.Symmetry(boundary="middle")]
            loads += [sgp.Displacement(boundary="right", x=0.001)]
        else:
            loads = [sgp.Displacement(boundary="middle", x=0, y=0), sgp.Displacement(boundary="face", x=0.03, y=0)]
            loads += [sgp.Displacement(boundary=name, y=0) for name in ("left", "right")]
        mesh = scripted(script + "Recombine Surface{1};" * quadrilaterals)
        return _plane(mesh, metal(length, exponent, **changes), sgp.Passivation(boundary="face"), *loads)

    return body


def hard_on_soft(length: float) -> Body:
    """A sheared layer under one that is five times as strong, with no interface between them."""

    def body(h: float, quadrilaterals: bool) -> sgp.Problem:
        script = f"""Point(1) = {{0, 0, 0}}; Point(2) = {{0.1, 0, 0}}; Line(1) = {{1, 2}}; Transfinite Curve{{1}} = 2;
            a[] = Extrude {{0, 1, 0}} {{Curve{{1}}; Layers{{{round(1 / h)}}}; {"Recombine;" * quadrilaterals}}};
            b[] = Extrude {{0, 1, 0}} {{Curve{{a[0]}}; Layers{{{round(1 / h)}}}; {"Recombine;" * quadrilaterals}}};
            Physical Surface("soft") = a[1]; Physical Surface("hard") = b[1];
            Physical Curve("middle") = 1; Physical Curve("face") = b[0];
            Physical Curve("sides") = Abs(a[2]); Physical Curve("sides") += {{Abs(a[3]), Abs(b[2]), Abs(b[3])}};"""
        conditions = [
            sgp.Displacement(boundary="middle", x=0, y=0),
            sgp.Displacement(boundary="face", x=0.03, y=0),
            sgp.Displacement(boundary="sides", y=0),
        ]
        regions = {"soft": metal(length), "hard": metal(length, yield_stress=5)}
        return sgp.Problem(scripted(script), kinematics="plane_strain", regions=regions, conditions=conditions)

    return body


def holed_bar(length: float, kinematics: str, **changes: Any) -> Body:
    """A quarter of a plate with a round hole over 40 % of its width; or, if axisymmetric, a bar with a pore."""

    def body(h: float, quadrilaterals: bool) -> sgp.Problem:
        script = f"""Point(1) = {{0, 0.4, 0, {h / 2}}}; Point(2) = {{0.4, 0, 0, {h / 2}}}; Point(3) = {{1, 0, 0, {h}}};
            Point(4) = {{1, 2, 0, {2 * h}}}; Point(5) = {{0, 2, 0, {2 * h}}}; Point(6) = {{0, 0, 0}};
            Circle(1) = {{1, 6, 2}}; Line(2) = {{2, 3}}; Line(3) = {{3, 4}}; Line(4) = {{4, 5}}; Line(5) = {{5, 1}};
            Curve Loop(1) = {{1:5}}; Plane Surface(1) = {{1}}; Physical Surface("body") = {{1}};
            Physical Curve("cuts") = {{2, 5}}; Physical Curve("top") = {{4}};"""
        pull = sgp.Displacement(boundary="top", **{"z" if kinematics == "axisymmetric" else "y": 0.01})
        return sgp.Problem(
            scripted(script + QUADRILATERALS * quadrilaterals),
            kinematics=kinematics,
            regions={"body": metal(length, **changes)},
            conditions=[sgp.Symmetry(boundary="cuts"), pull],
        )

    return body


def pore_in_3d(length: float) -> Body:
    """A quarter of the axisymmetric `holed_bar`, always in tetrahedra."""

    def body(h: float, _: bool) -> sgp.Problem:
        script = f"""SetFactory("OpenCASCADE"); Cylinder(1) = {{0, 0, 0, 0, 0, 2, 1, Pi/2}};
            Sphere(2) = {{0, 0, 0, 0.4}}; BooleanDifference(3) = {{Volume{{1}}; Delete;}}{{Volume{{2}}; Delete;}};
            Physical Volume("body") = {{3}};
            Field[1] = MathEval; Field[1].F = "{h} * Sqrt(x^2 + y^2 + z^2)"; Background Field = 1;"""
        conditions = [sgp.Symmetry(boundary=face) for face in ("x_min", "y_min", "z_min")]
        conditions += [sgp.Displacement(boundary="z_max", z=0.01)]
        return sgp.Problem(scripted(script), kinematics="3d", regions={"body": metal(length)}, conditions=conditions)

    return body


def sheared_block(length: float, exponent: float = 0) -> Body:
    """The sheared `slab` in 3D, as a piece of 0.5 by 0.5."""

    def body(h: float, quadrilaterals: bool) -> sgp.Problem:
        corners = [(0, 0, 0.4), (0.5, 0, 0.4), (0.5, 1, h), (0, 1, h)]
        return _plane(
            polygon(corners, {"middle": "1", "face": "3", "ends": "2, 4"}, quadrilaterals, 0.5),
            metal(length, exponent),
            sgp.Passivation(boundary="face"),
            sgp.Displacement(boundary="middle", x=0, y=0),
            sgp.Displacement(boundary="face", x=0.03, y=0),
            sgp.Displacement(boundary="ends", y=0),
        )

    return body


def cell(spacing: float, fraction: float = 0.02, exponent: float = 0, aspect: float = 1, **tables: Any) -> Body:
    """The paper's cell at 2 % strain; h = 1 is the default mesh."""

    def body(h: float, _: bool) -> sgp.Case:
        matrix = {"youngs_modulus": 500, "poisson_ratio": 0.3, "yield_stress": 1, "length_scale": 1}
        defaults = {
            "cell": {"volume_fraction": fraction, "spacing_ratio": spacing, "aspect_ratio": aspect},
            "matrix": matrix | {"hardening_exponent": exponent},
            "interface": {"alpha0": 0.98},
            "loading": {"strain": 0.02},
            "mesh": {"refinement": 1 / h},
        }
        return sgp.Case(**defaults | tables)

    return body


def solved(problem: sgp.Problem | sgp.Case, **options: Any) -> sgp.Result:
    if isinstance(problem, sgp.Case):
        return sgp.run(problem, comm=MPI.COMM_SELF, **options)
    return problem.solve(**options)


def final_load(result: sgp.Result) -> float:
    """Σe of a cell; otherwise the work of the reactions on the imposed displacement."""
    names = [name for name in result.curve if name == "Sigma_e" or name.endswith("_conjugate_force")]
    return max(float(result.curve[name][-1]) for name in names)
