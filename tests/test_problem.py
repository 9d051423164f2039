from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from pytest import approx
from support import MESHES, command, gmsh_model, metal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import sgp_dolfinx as sgp

PULL = [sgp.Symmetry(boundary="left"), sgp.Symmetry(boundary="bottom"), sgp.Displacement(boundary="top", y=0.01)]
ELASTIC = sgp.Elastic(youngs_modulus=500, poisson_ratio=0.3)


def save(path, source, **options):
    with gmsh_model() as gmsh:
        gmsh.merge(str(MESHES / source))
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    return path


def grains(mesh=None, **changes):
    arguments = {
        "kinematics": "plane_strain",
        "regions": {"soft": metal(), "hard": metal(yield_stress=2)},
        "conditions": PULL,
    }
    return sgp.Problem(mesh or sgp.Mesh.read(MESHES / "bicrystal.geo"), **arguments | changes)


@pytest.mark.parametrize(("version", "binary", "incomplete"), [(2.2, 0, 1), (2.2, 1, 0), (4.1, 0, 0), (4.1, 1, 1)])
def test_msh_files_and_8_node_cells(version, binary, incomplete, tmp_path):
    options = {"MshFileVersion": version, "Binary": binary, "ElementOrder": 2, "SecondOrderIncomplete": incomplete}
    mesh = sgp.Mesh.read(save(tmp_path / "shell.msh", "shell.geo", **options))
    conditions = [*PULL[:2], sgp.Pressure(boundary="inner", pressure=0.1)]
    fields = (
        sgp.Problem(mesh, kinematics="plane_strain", regions={"shell": metal()}, conditions=conditions).solve().fields
    )
    lame = 1.3 * 0.1 / (500 * 3) * (0.4 + 4)  # u at r = 1
    assert np.linalg.norm(fields["displacement"], axis=1).max() == approx(lame, rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_script_with_no_last_line_end_keeps_its_groups(encoding, tmp_path):
    (tmp_path / "layer.geo").write_text((MESHES / "layer.geo").read_text().rstrip(), encoding=encoding)
    assert set(sgp.Mesh.read(tmp_path / "layer.geo").arrays.boundaries) == {"bottom", "top", "left", "right"}


def test_a_surface_left_out_of_a_saved_mesh_is_no_hole(tmp_path):
    lines = (MESHES / "bicrystal.geo").read_text().partition("Physical")[0]
    (tmp_path / "half.geo").write_text(lines + 'Physical Surface("soft") = {1};\n')
    for path in (tmp_path / "half.geo", save(tmp_path / "half.msh", tmp_path / "half.geo")):
        with pytest.raises(sgp.InputError, match="untagged"):
            sgp.Mesh.read(path)


def test_plastic_strain_jumps_only_at_an_interface():
    def jump(**changes):
        fields = grains(**changes).solve().fields
        on = np.flatnonzero(np.isclose(fields["points"][:, 0], 1))
        pairs = fields["effective_plastic_strain"][on[np.argsort(fields["points"][on, 1])]].reshape(-1, 2)
        return np.abs(np.diff(pairs)).min(), np.abs(np.diff(pairs)).max()

    assert jump()[1] < 1e-12
    assert jump(interfaces={"grain_boundary": sgp.MicroFree()})[0] > 1e-3


@pytest.mark.parametrize("interface", [True, False])
def test_a_case_on_a_mesh_is_the_same_on_two_ranks(interface, tmp_path):
    text = (MESHES / "bicrystal.toml").read_text().replace("bicrystal.geo", str(MESHES / "bicrystal.geo"))
    (tmp_path / "case.toml").write_text(
        text if interface else text[: text.index("[interfaces")] + text[text.index("[[cond") :]
    )
    command("run", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2)
    serial = sgp.run(tmp_path / "case.toml").curve["top_force_y"]
    assert sgp.load_result(tmp_path / "out").curve["top_force_y"] == approx(serial, rel=1e-6)


def test_a_rank_with_no_plastic_cell_or_interface_facet(tmp_path):
    (tmp_path / "long.geo").write_text(
        (MESHES / "bicrystal.geo")
        .read_text()
        .replace("{2, 0, 0, h}", "{9, 0, 0, h}")
        .replace("{2, 1, 0, h}", "{9, 1, 0, h}")
    )
    text = (MESHES / "bicrystal.toml").read_text().replace("bicrystal.geo", "long.geo")
    (tmp_path / "case.toml").write_text(
        text[: text.index("yield_stress = 200")] + text[text.index("[interfaces") :].replace("[1, 0.7]", "[1]")
    )
    command("run", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2)
    assert sgp.load_result(tmp_path / "out").curve["top_force_y"] == approx(
        sgp.run(tmp_path / "case.toml").curve["top_force_y"], rel=1e-6
    )


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_each_cell_shape_and_vtks_own_reader(shape, tmp_path):
    solid, recombine = shape.endswith("hedron"), shape in ("quadrilateral", "hexahedron")
    script = 'SetFactory("OpenCASCADE");\n' + (
        "Box(1) = {0, 0, 0, 1, 1, 1};" if solid else "Rectangle(1) = {0, 0, 0, 1, 1};"
    )
    script += (
        "Transfinite Curve{:} = 3; Transfinite Surface{:};"
        + "Recombine Surface{:};" * recombine
        + "Transfinite Volume{1};" * solid
    )
    body, side, numbers = ("Volume", "Surface", ("1, 5", 3, 4)) if solid else ("Surface", "Curve", (4, 1, 3))
    script += f'Physical {body}("body") = {{1}};' + "".join(
        f'Physical {side}("{c.boundary}") = {{{n}}};' for c, n in zip(PULL, numbers, strict=True)
    )
    (tmp_path / "cube.geo").write_text(script + "\n")
    problem = sgp.Problem(
        sgp.Mesh.read(tmp_path / "cube.geo"),
        kinematics="3d" if solid else "plane_strain",
        regions={"body": metal()},
        conditions=PULL,
    )
    stress = problem.solve(out=tmp_path / "out").curve["top_force_y"][-1]
    assert stress == approx(1 if solid else 2 / np.sqrt(3), rel=1e-3)

    reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName(str(tmp_path / "out/fields.vtu"))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    points, data = vtk_to_numpy(grid.GetPoints().GetData()), grid.GetPointData()
    assert np.abs(vtk_to_numpy(grid.GetCellData().GetArray("Volume" if solid else "Area"))).sum() == approx(1)
    for cell in map(grid.GetCell, range(grid.GetNumberOfCells())):
        places = np.reshape(cell.GetParametricCoords(), (-1, 3))
        nodes = vtk_to_numpy(cell.GetPoints().GetData())
        assert np.linalg.matrix_rank(np.column_stack([np.ones(len(nodes)), places, nodes]), tol=1e-8) == 3 + solid
    assert vtk_to_numpy(data.GetArray("displacement"))[:, 1] == approx(0.01 * points[:, 1], abs=1e-8)
    assert vtk_to_numpy(data.GetArray("stress"))[:, 4] == approx(stress, rel=1e-5)
    assert vtk_to_numpy(data.GetArray("von_mises_stress")) == approx(1, rel=1e-5)


def folded_corner(arrays):
    corners = np.unique(arrays.cells[:, :3])
    points = arrays.points.copy()
    points[corners[np.linalg.norm(points[corners] - (0.5, 0.5), axis=1).argmin()]] += 0.3
    return replace(arrays, points=points)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: replace(a, regions={"soft": a.regions["soft"]}), "untagged"),
        (lambda a: replace(a, regions=a.regions | {"again": a.regions["soft"]}), "'soft' and 'again'"),
        (folded_corner, "inverted"),
        (lambda a: replace(folded_corner(a), cells=a.cells[:, :3], cell_type=2), "inverted"),
        (lambda a: replace(a, points=a.points - (0.5, 0)), "r < 0"),
    ],
)
def test_a_faulty_mesh_is_named(spoil, message):
    arrays = sgp.Mesh.read(MESHES / "bicrystal.geo").arrays
    with pytest.raises(sgp.InputError, match=message):
        grains(sgp.Mesh(lambda: spoil(arrays), MPI.COMM_SELF), kinematics="axisymmetric").solve()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"conditions": [*PULL, sgp.Symmetry(boundary="rihgt")]}, "'rihgt'; did you mean 'right'"),
        ({"regions": {"soft": metal()}}, "'hard' has no material"),
        ({"regions": {"soft": ELASTIC, "hard": ELASTIC}}, "no region is plastic"),
        ({"conditions": PULL[1:]}, "rigid body"),
        ({"conditions": [*PULL, sgp.Displacement(boundary="right", y=0)]}, "different displacements"),
        ({"conditions": [*PULL, sgp.Pressure(boundary="grain_boundary", pressure=1)]}, "outer boundary"),
        ({"conditions": [*PULL, sgp.Traction(boundary="right", z=1)]}, "among x, y"),
        ({"kinematics": "3d"}, "dimension 2"),
    ],
)
def test_a_faulty_problem_is_named(changes, message):
    with pytest.raises(sgp.InputError, match=message):
        grains(**changes).solve()


def test_a_load_above_the_limit_stops_the_run():
    conditions = [*PULL[:2], sgp.Traction(boundary="top", y=2)]
    problem = sgp.Problem(
        sgp.Mesh.read(MESHES / "layer.geo"),
        kinematics="plane_strain",
        regions={"layer": metal()},
        conditions=conditions,
    )
    with pytest.raises(sgp.ConvergenceError, match="more than the body can carry") as error:
        problem.solve()
    assert error.value.result.curve["load_factor"][-1] == approx(1 / np.sqrt(3), rel=1e-3)
