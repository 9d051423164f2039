"""Nested refinement keeps a body's shape and groups; splits of a .geo script approach its geometry."""

from dataclasses import replace
from itertools import combinations

from mpi4py import MPI

import basix
import numpy as np
import pytest
from pytest import approx
from support import MESHES, finish, gmsh_model, start

import sgp_dolfinx as sgp
from sgp_dolfinx.mesh.arrays import CELL_TYPES
from sgp_dolfinx.mesh.reader import from_gmsh
from sgp_dolfinx.mesh.refinement import refined, split, true_to_geometry

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]

# Two quarter rings, of radii 1 to 2 and 2 to 3, which run in opposite senses.
RINGS = """
Point(1) = {0, 0, 0};
For r In {1:3}
  Point(10 + r) = {r, 0, 0}; Point(20 + r) = {0, r, 0}; Circle(r) = {10 + r, 1, 20 + r};
EndFor
Line(4) = {11, 12}; Line(5) = {12, 13}; Line(6) = {21, 22}; Line(7) = {22, 23};
Curve Loop(1) = {4, 2, -6, -1}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -3, -5}; Plane Surface(2) = {2};
Transfinite Curve{1:3} = 4; Transfinite Curve{4:7} = 3;
"""
PLANE_GROUPS = """
Physical Surface("core") = {1}; Physical Surface("coat") = {2};
Physical Curve("bore") = {1}; Physical Curve("joint") = {2}; Physical Curve("arcs") = {1:3};
Physical Curve("bottom") = {4, 5};
"""
SOLID_GROUPS = """
Physical Volume("core") = {core[1]}; Physical Volume("coat") = {coat[1]};
Physical Surface("bore") = {core[5]}; Physical Surface("joint") = {core[3]};
Physical Surface("arcs") = {core[5], core[3], coat[4]}; Physical Surface("bottom") = {1, 2};
"""
CORE_AREA = 3 * np.pi / 4


def write(path, text):
    path.write_text(text + "\n")
    return path


def rings(folder, shape, ending=""):
    """A script for the rings; in 3D, they are 1 thick."""
    is_tensor = shape in ("quadrilateral", "hexahedron")
    text = RINGS + "Transfinite Surface{1, 2}; Recombine Surface{1, 2};" * is_tensor
    if shape.endswith("hedron"):
        layers = "Layers{2}; Recombine;" * is_tensor
        text += f"core[] = Extrude{{0, 0, 1}}{{Surface{{1}}; {layers}}};"
        text += f"coat[] = Extrude{{0, 0, 1}}{{Surface{{2}}; {layers}}};"
        text += "MeshSize{:} = 1;" + SOLID_GROUPS
    else:
        text += PLANE_GROUPS
    return write(folder / "rings.geo", text + ending)


def saved(script, degree=2, incomplete=False):
    with gmsh_model() as gmsh:
        gmsh.merge(str(script))
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(degree)
        gmsh.write(str(script.with_suffix(".msh")))
    return script.with_suffix(".msh")


def block(folder, shape):
    """A unit square or cube of 4 first-order cells (or boxes of simplices) along each side."""
    is_solid = shape.endswith("hedron")
    text = 'SetFactory("OpenCASCADE");'
    text += "Box(1) = {0, 0, 0, 1, 1, 1};" if is_solid else "Rectangle(1) = {0, 0, 0, 1, 1};"
    text += "Transfinite Curve{:} = 5; Transfinite Surface{:};"
    text += "Recombine Surface{:};" * (shape in ("quadrilateral", "hexahedron"))
    text += 'Transfinite Volume{1}; Physical Volume("body") = {1};' if is_solid else 'Physical Surface("body") = {1};'
    return sgp.Mesh.read(saved(write(folder / "block.geo", text), degree=1))


def changed(mesh, **changes):
    return sgp.Mesh(lambda: replace(mesh.arrays, **changes), MPI.COMM_SELF)


def cell_type(mesh):
    return basix.CellType[CELL_TYPES[mesh.arrays.cell_type][0]]


def cell_nodes(mesh):
    """(cells, nodes, dim): coordinates as DOLFINx holds them, with rows in the order of `mesh.arrays.cells`."""
    geometry = mesh.dolfinx_mesh.geometry
    return geometry.x[geometry.dofmaps[0], : mesh.dim][np.argsort(mesh.cell_numbers)]


def jacobians(mesh, nodes, points):
    """(cells, points, dim, reference direction)"""
    degree = CELL_TYPES[mesh.arrays.cell_type][1]
    element = basix.create_element(basix.ElementFamily.P, cell_type(mesh), degree, basix.LagrangeVariant.equispaced)
    return np.einsum("kpn,cni->cpik", element.tabulate(1, points)[1:, :, :, 0], nodes - nodes[:, :1], optimize=True)


def signed_volumes(mesh):
    points, weights = basix.make_quadrature(cell_type(mesh), 5)
    return np.linalg.det(jacobians(mesh, cell_nodes(mesh), points)) @ weights


def area(mesh, sides):
    """The area of some rows (cell, local facet)."""
    shape, nodes, total = cell_type(mesh), cell_nodes(mesh), 0
    points, weights = basix.make_quadrature(basix.cell.subentity_types(shape)[-2][0], 12)
    for number, facet in enumerate(basix.topology(shape)[-2]):
        corners = basix.geometry(shape)[facet]
        spans = corners[1 : mesh.dim] - corners[0]
        tangents = jacobians(mesh, nodes[sides[sides[:, 1] == number, 0]], corners[0] + points @ spans) @ spans.T
        total += np.sum(np.sqrt(np.linalg.det(tangents.mT @ tangents)) @ weights)
    return total


def unshared_sides(mesh):
    """The rows (cell, local facet) that have no neighbour. A hanging node would add to them."""
    geometry = mesh.dolfinx_mesh.geometry
    facets = np.array(basix.topology(cell_type(mesh))[-2])
    corners = np.sort(geometry.dofmaps[0][np.argsort(mesh.cell_numbers)][:, facets], axis=2)
    _, first, count = np.unique(corners.reshape(-1, facets.shape[1]), axis=0, return_index=True, return_counts=True)
    return np.column_stack(np.divmod(first[count == 1], len(facets)))


def measures(mesh):
    """Signed, so that a child that is turned against its parent shows."""
    volumes = signed_volumes(mesh)
    found = {name: volumes[rows].sum() for name, rows in mesh.arrays.regions.items()}
    found |= {name: area(mesh, mesh.sides(name)) for name in mesh.arrays.boundaries}
    return found | {"whole surface": area(mesh, unshared_sides(mesh))}


def no_levels(mesh):
    return np.zeros((len(mesh.arrays.cells), mesh.dim), dtype=int)


def core_error(mesh):
    return abs(np.abs(signed_volumes(mesh)[mesh.arrays.regions["core"]]).sum() - CORE_AREA)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_refinement_conforms_and_keeps_volumes_and_areas(shape, degree, tmp_path):
    mesh = sgp.Mesh.read(saved(rings(tmp_path, shape), degree))
    levels = no_levels(mesh)
    levels[0, 0], levels[-1, -1], levels[len(levels) // 2] = 2, 1, 1
    finer = refined(mesh, levels)
    assert finer.arrays.cell_type == mesh.arrays.cell_type
    assert len(finer.arrays.cells) > len(mesh.arrays.cells)
    assert measures(finer) == approx(measures(mesh), rel=1e-9)
    assert finer.is_outer("bore") and not finer.is_outer("joint")
    assert len(np.unique(finer.arrays.points.round(9), axis=0)) == len(finer.arrays.points)


@pytest.mark.parametrize("shape", SHAPES)
def test_tiny_and_thin_cells_keep_their_nodes_apart(shape, tmp_path):
    mesh = block(tmp_path, shape)
    planes = np.rint(4 * mesh.arrays.points).astype(int)
    graded = changed(mesh, points=1 + np.array([0, 1e-8, 1e-6, 1e-4, 1e-3])[planes])
    finer = split(graded)
    volumes = np.abs(signed_volumes(finer)).reshape(-1, 2**mesh.dim)
    assert volumes / np.abs(signed_volumes(graded))[:, None] == approx(2.0**-mesh.dim, rel=1e-6)
    assert len(finer.arrays.points) == 9**mesh.dim


@pytest.mark.parametrize("shape", ["quadrilateral", "hexahedron"])
def test_levels_follow_the_reference_directions_of_dolfinx(shape, tmp_path):
    mesh = block(tmp_path, shape)
    nodes = cell_nodes(mesh)
    for direction in range(mesh.dim):
        axis = np.abs(nodes[0, 2**direction] - nodes[0, 0]).argmax()  # Basix's corner 2^k lies along direction k
        levels = no_levels(mesh)
        levels[0, direction] = 2
        finer = refined(mesh, levels)
        planes = [len(np.unique(x.round(9))) for x in finer.arrays.points.T]
        assert planes == [8 if k == axis else 5 for k in range(mesh.dim)]
        assert len(finer.arrays.cells) == 7 * 4 ** (mesh.dim - 1)


def test_a_strip_turns_with_unstructured_quadrilaterals(tmp_path):
    text = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; MeshSize{:} = 0.2; Recombine Surface{1};'
    mesh = sgp.Mesh.read(write(tmp_path / "disk.geo", text + 'Physical Surface("disk") = {1};'))
    levels = no_levels(mesh)
    levels[0, 1] = 1
    finer = refined(mesh, levels)
    assert 1 < len(finer.arrays.cells) / len(mesh.arrays.cells) < 1.5
    assert measures(finer) == approx(measures(mesh), rel=1e-9)


def smallest_angle(mesh):
    """In degrees, between two facets of a straight simplex."""
    nodes = cell_nodes(mesh)
    slopes = np.linalg.inv(nodes[:, 1:] - nodes[:, :1]).mT  # of the barycentric coordinates, so normal to the facets
    normals = np.concatenate([slopes, -slopes.sum(axis=1, keepdims=True)], axis=1)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    cosines = [-np.sum(normals[:, a] * normals[:, b], axis=1) for a, b in combinations(range(mesh.dim + 1), 2)]
    return np.degrees(np.arccos(np.max(cosines)))


@pytest.mark.parametrize("shape", ["triangle", "tetrahedron"])
def test_fifteen_passes_at_a_point_stay_local_and_keep_angles(shape, tmp_path):
    mesh = finer = sgp.Mesh.read(saved(rings(tmp_path, shape), degree=1))

    def touches_point(mesh):
        return np.all(cell_nodes(mesh) == [2, 0, 0][: mesh.dim], axis=2).any(axis=1)

    counts = []
    for _ in range(15):
        levels = no_levels(finer)
        levels[touches_point(finer), -1] = 1
        finer = refined(finer, levels)
        counts.append(len(finer.arrays.cells))
    before, after = (np.abs(signed_volumes(m))[touches_point(m)].max() for m in (mesh, finer))
    assert after / before < 1.001 * 2.0 ** (-15 * mesh.dim)
    assert counts[14] - counts[9] < 1.5 * (counts[9] - counts[4])  # each pass adds about as many cells
    # Longest-edge bisection at worst halves a triangle's smallest angle. The factor for tetrahedra is empirical.
    assert smallest_angle(finer) > smallest_angle(mesh) / (2 if shape == "triangle" else 3)


@pytest.mark.parametrize("shape", ["triangle", "tetrahedron"])
def test_a_simplex_takes_its_largest_level_and_far_cells_stay(shape, tmp_path):
    mesh = block(tmp_path, shape)
    corner_cell = cell_nodes(mesh).mean(axis=1).sum(axis=1).argmin()
    others = np.delete(np.arange(len(mesh.arrays.cells)), corner_cell)
    mesh = changed(mesh, regions={"marked": np.array([corner_cell]), "others": others})
    levels = no_levels(mesh)
    levels[corner_cell, :2] = 1, 2
    finer = refined(mesh, levels)
    assert len(finer.arrays.regions["marked"]) == 4**mesh.dim
    far_before, far_after = (np.sum(m.arrays.points.max(axis=1) > 0.76) for m in (mesh, finer))
    assert far_after == far_before


def test_wrong_levels_are_refused(tmp_path):
    mesh = block(tmp_path, "triangle")
    for levels in (None, no_levels(mesh)[1:], no_levels(mesh) - 1, no_levels(mesh) + 0.5):
        with pytest.raises(ValueError, match="levels must be"):
            refined(mesh, levels)


@pytest.mark.parametrize(("shape", "incomplete"), [*((shape, False) for shape in SHAPES), ("quadrilateral", True)])
def test_splits_keep_a_curved_msh_curved(shape, incomplete, tmp_path):
    path = saved(rings(tmp_path, shape), incomplete=incomplete)
    mesh, finer = sgp.Mesh.read(path, scale=2), sgp.Mesh.read(path, scale=2, splits=1)
    assert len(finer.arrays.cells) == 2**mesh.dim * len(mesh.arrays.cells)
    assert measures(finer) == approx(measures(mesh), rel=1e-9)
    assert split(mesh).digest() == finer.digest()
    merging = write(tmp_path / "merging.geo", f'Merge "{path.name}";')
    assert sgp.Mesh.read(merging, scale=2, splits=1).digest() == finer.digest()


def test_splits_refuse_curved_cells_that_they_would_flatten(tmp_path):
    with pytest.raises(sgp.InputError, match="not supported"):
        sgp.Mesh.read(saved(rings(tmp_path, "triangle"), degree=3), splits=1)


@pytest.mark.parametrize(("source", "degree"), [("layer", 1), ("layer", 2), ("bicrystal", 2), ("shell", None)])
def test_straight_meshes_and_scripts_are_split_by_gmsh_as_checkpoints_expect(source, degree, tmp_path):
    script = write(tmp_path / "body.geo", (MESHES / f"{source}.geo").read_text())
    path = saved(script, degree) if degree else script
    with gmsh_model() as gmsh:
        gmsh.merge(str(path))
        if path == script:
            gmsh.model.mesh.generate(2)
            gmsh.model.mesh.setOrder(2)
        gmsh.model.mesh.refine()
        gmsh.model.mesh.setOrder(2)
        expected = from_gmsh(gmsh.model)
    arrays = sgp.Mesh.read(path, splits=1).arrays
    assert np.array_equal(arrays.points, expected.points) and np.array_equal(arrays.cells, expected.cells)


@pytest.mark.parametrize("splits", [-1, 1.5, "1", True, None])
def test_wrong_splits_are_named(splits):
    with pytest.raises(sgp.InputError, match="splits must be an integer, 0 or more"):
        sgp.Mesh.read(MESHES / "layer.geo", splits=splits)


def test_split_reads_a_script_again_even_if_it_has_a_macro(tmp_path):
    script = rings(tmp_path, "triangle", "Macro Nothing\n  a = 1;\nReturn\nCall Nothing;")
    mesh = sgp.Mesh.read(script)
    assert core_error(split(mesh)) < core_error(mesh) / 15  # the error of a parabola falls as h⁴
    assert split(split(sgp.Mesh.read(script, scale=3))).digest() == sgp.Mesh.read(script, scale=3, splits=2).digest()


@pytest.mark.parametrize("change", ["edited", "deleted", "included file edited", "refined"])
def test_a_script_that_no_longer_gives_the_mesh_is_not_used(change, tmp_path):
    included = rings(tmp_path, "triangle")
    script = write(tmp_path / "main.geo", 'Include "rings.geo";')
    mesh = sgp.Mesh.read(script)
    if change == "deleted":
        script.unlink()
    elif change == "refined":
        mesh = refined(mesh, no_levels(mesh) + 1)
    else:
        path = script if change == "edited" else included
        write(path, path.read_text() + "Transfinite Curve{1} = 9;")
    finer = split(mesh)
    assert len(finer.arrays.cells) == 4 * len(mesh.arrays.cells)
    assert measures(finer) == approx(measures(mesh), rel=1e-9)
    assert true_to_geometry(mesh, 1e-9)[0] is mesh


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "hexahedron"])
def test_true_to_geometry_takes_the_fewest_splits(shape, tmp_path):
    mesh = sgp.Mesh.read(rings(tmp_path, shape), scale=1e-6)
    gap = (np.pi / 6) ** 4 / 512  # between a unit circle and the parabola through three points of a 30° arc
    assert true_to_geometry(mesh, 3 * gap)[0] is mesh
    assert len(true_to_geometry(mesh, gap / 3)[0].arrays.cells) == 2**mesh.dim * len(mesh.arrays.cells)


def test_true_to_geometry_rounds_a_sphere_and_gives_up_on_an_apex(tmp_path):
    def solid(text):
        text = f'SetFactory("OpenCASCADE"); {text} MeshSize{{:}} = 0.8; Physical Volume("body") = {{1}};'
        return sgp.Mesh.read(write(tmp_path / "solid.geo", text))

    def mean_gap(mesh):
        return 1 - np.abs(signed_volumes(mesh)).sum() ** (1 / 3) / (4 * np.pi / 3) ** (1 / 3)

    sphere = solid("Sphere(1) = {0, 0, 0, 1};")
    assert mean_gap(true_to_geometry(sphere, 3e-4)[0]) < 3e-4 < mean_gap(sphere)
    cone = solid("Cone(1) = {0, 0, 0, 0, 0, 0.3, 1, 0};")
    assert true_to_geometry(cone, 1e-3)[0] is cone


def test_true_to_geometry_sees_an_unnamed_interface_and_stops_at_three_splits(tmp_path):
    text = """SetFactory("OpenCASCADE"); Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1};
    BooleanFragments{Surface{1, 2}; Delete;}{} MeshSize{:} = 1;"""
    two = sgp.Mesh.read(write(tmp_path / "two.geo", text + 'Physical Surface("a") = {2}; Physical Surface("b") = {3};'))
    assert len(true_to_geometry(two, 1e-12)[0].arrays.cells) == 4**3 * len(two.arrays.cells)
    one = sgp.Mesh.read(write(tmp_path / "one.geo", text + 'Physical Surface("a") = {2, 3};'))
    assert true_to_geometry(one, 1e-12)[0] is one


def test_thin_cells_that_gmsh_would_invert_are_split_by_their_own_maps(tmp_path):
    mesh = sgp.Mesh.read(rings(tmp_path, "quadrilateral", "Transfinite Curve{4, 6} = 3 Using Progression 300; Mesh 2;"))
    with pytest.raises(sgp.InputError, match="inverted"):
        sgp.Mesh.read(tmp_path / "rings.geo", splits=1)
    assert measures(split(mesh)) == approx(measures(mesh), rel=1e-9)
    assert true_to_geometry(mesh, 1e-3)[0] is mesh


def test_true_to_geometry_mends_a_first_order_script_but_no_msh(tmp_path):
    script = rings(tmp_path, "triangle", "Mesh 2;")
    polygon, stored = sgp.Mesh.read(script), sgp.Mesh.read(saved(script))
    assert core_error(true_to_geometry(polygon, 1e-3)[0]) < 1e-4 < 0.1 < core_error(polygon)
    assert true_to_geometry(stored, 1e-9)[0] is stored


ON_ANY_RANKS = """
import sys
import sgp_dolfinx as sgp
import numpy as np
from sgp_dolfinx.mesh.refinement import refined, split, true_to_geometry

for script in sys.argv[1:]:
    mesh = true_to_geometry(sgp.Mesh.read(script), 5e-5)[0]
    levels = None
    if mesh.comm.rank == 0:
        levels = np.zeros((len(mesh.arrays.cells), mesh.dim), dtype=int)
        levels[3, 0] = 2
    finer = refined(mesh, levels)
    digests = [m.digest() for m in (mesh, finer, split(finer))]
    if mesh.comm.rank == 0:
        print(*digests)
"""


def test_two_ranks_give_the_same_arrays(tmp_path):
    scripts = [rings(tmp_path, shape).rename(tmp_path / f"{shape}.geo") for shape in ("quadrilateral", "triangle")]
    serial, parallel = (finish(start("-c", ON_ANY_RANKS, *scripts, ranks=n), timeout=60)[0] for n in (1, 2))
    assert len(set(serial.split())) == 6
    assert parallel == serial
