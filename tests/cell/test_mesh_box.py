"""Meshes of spheres in a box, measured with Basix's shape functions against the exact geometry."""

import basix
import numpy as np
import pytest
from pytest import approx
from scipy.spatial import KDTree

from sgp_dolfinx.case.geometry import Cell
from sgp_dolfinx.case.spheres import check_spheres, gaps, inside_fractions, volume_fraction
from sgp_dolfinx.cell.mesh.box import box_mesh, estimate_unknowns
from sgp_dolfinx.errors import InputError

TETRAHEDRON, TRIANGLE = basix.CellType.tetrahedron, basix.CellType.triangle
TO_BASIX = [0, 1, 2, 3, 8, 9, 5, 7, 6, 4]
# Each face of gmsh's tetrahedron, as a 6-node triangle in Basix's order.
FACETS = [[0, 1, 2, 5, 6, 4], [0, 1, 3, 9, 7, 4], [0, 2, 3, 8, 7, 6], [1, 2, 3, 8, 9, 5]]
OCTANT = ([2.97] * 3, [[0, 0, 0]], [1])
MIRRORED = ([5, 4, 6], [[0, 2, 2], [5, 4, 3], [3, 1.5, 4.5]], [1, 1.2, 0.7])
# One sphere holds a corner; the other cuts two faces and misses their edge.
CROSSING = ([4, 4, 5], [[0.3, 3.8, 0.4], [0.85, 0.8, 2.7]], [1, 1])
WISH = {"count": 8, "volume_fraction": 0.1, "mean_radius": 2e-8, "distribution": "lognormal", "spread": 0.2}
WISH |= {"min_gap": 6e-9, "seed": 1, "periodic": False}


def random_spheres(*, volume_fraction, mean_radius, min_gap, periodic, distribution, aspect_ratio=1, **random):
    """The arrangement that a case with these wishes gets."""
    random |= {"spread": 0} if distribution == "equal" else {"distribution": distribution}
    layout = Cell(
        shape="box",
        faces="periodic" if periodic else "flat",
        volume_fraction=volume_fraction,
        particle_radius=mean_radius,
        aspect_ratio=aspect_ratio,
        random=random | {"min_gap": min_gap / mean_radius},
    ).layout(1.0)
    return layout.size, layout.centers, layout.radii


def arrays(layout):
    return tuple(np.array(values, dtype=float) for values in layout)


def tangents(nodes, shape, points):
    element = basix.create_element(basix.ElementFamily.P, shape, 2, basix.LagrangeVariant.equispaced)
    return np.einsum("kpn,cni->cpki", element.tabulate(1, points)[1:, :, :, 0], nodes - nodes[:, :1], optimize=True)


def keys(facets):
    return np.sort(facets[:, :3], axis=1) @ [2**40, 2**20, 1]


def assert_sound(mesh, size, centers, radii, periodic, voids):
    points, weights = basix.make_quadrature(TETRAHEDRON, 3)
    lattice = basix.create_lattice(TETRAHEDRON, 4, basix.LatticeType.equispaced, True)
    jacobians = np.linalg.det(tangents(mesh.points[mesh.cells[:, TO_BASIX]], TETRAHEDRON, np.vstack([points, lattice])))
    assert jacobians.min() > 0
    volumes = jacobians[:, : len(weights)] @ weights
    assert np.array_equal(np.sort(np.concatenate(list(mesh.regions.values()))), np.arange(len(mesh.cells)))

    facets = mesh.cells[:, FACETS].reshape(-1, 6)
    known, first, which, uses = np.unique(keys(facets), return_index=True, return_inverse=True, return_counts=True)
    assert uses.max() == 2
    assert np.array_equal(np.sort(facets), np.sort(facets[first[which]]))
    outer = [f"{axis}_{end}" for axis in "xyz" for end in ("min", "max")]
    outer += [f"interface_{k + 1}" for k in np.flatnonzero(voids)]
    assert np.array_equal(known[uses == 1], np.sort(np.concatenate([keys(mesh.boundaries[name]) for name in outer])))

    points, weights = basix.make_quadrature(TRIANGLE, 4)
    shares = inside_fractions(size, centers, periodic=periodic)
    exact = 4 / 3 * np.pi * shares * radii**3
    for k, radius in enumerate(radii):
        surface = facets[first[np.searchsorted(known, keys(mesh.boundaries[f"interface_{k + 1}"]))]]
        along = tangents(mesh.points[surface], TRIANGLE, points)
        area = np.sum(np.linalg.norm(np.cross(along[:, :, 0], along[:, :, 1]), axis=2) @ weights)
        assert area * radius / 3 / exact[k] == approx(1, rel=1e-3)
        if voids[k]:
            assert f"particle_{k + 1}" not in mesh.regions
        else:
            assert volumes[mesh.regions[f"particle_{k + 1}"]].sum() / exact[k] == approx(1, rel=1e-3)
    assert abs(volumes[mesh.regions["matrix"]].sum() + exact.sum() - size.prod()) < 1e-3 * exact.sum()

    for k, axis in enumerate("xyz" if periodic else ""):
        low, high = (np.flatnonzero(np.abs(mesh.points[:, k] / size[k] - end) < 1e-9) for end in (0, 1))
        miss, twin = KDTree(mesh.points[low]).query(mesh.points[high] - size * np.eye(3)[k])
        assert len(low) == len(high)
        assert miss.max() < 1e-14 * size.max()
        moved = low[twin][np.searchsorted(high, mesh.boundaries[f"{axis}_max"])]
        assert set(keys(moved)) == set(keys(mesh.boundaries[f"{axis}_min"]))


def unknowns(mesh):
    return 3 * len(mesh.points) + 5 * len(np.unique(mesh.cells[mesh.regions["matrix"], :4]))


@pytest.mark.parametrize(
    ("layout", "periodic", "first_layer", "voids"),
    [
        (OCTANT, False, None, [False]),
        (OCTANT, False, 1e-6, [False]),
        (MIRRORED, False, 1e-3, [False, True, False]),
        (CROSSING, True, None, [True, False]),
        (CROSSING, True, 1e-3, [False, False]),
    ],
)
def test_a_mesh_is_valid_conforming_and_true_to_the_spheres(layout, periodic, first_layer, voids):
    mesh = box_mesh(*layout, periodic=periodic, first_layer=first_layer, voids=voids)
    assert_sound(mesh, *arrays(layout), periodic, voids)


def test_a_random_arrangement_meshes_at_the_estimated_size():
    size, centers, radii = random_spheres(**WISH)
    mesh = box_mesh(size, centers, radii)
    assert_sound(mesh, size, centers, radii, False, [False] * 8)
    assert 1 / 1.5 < estimate_unknowns(np.ones(8), 0.1, 1, None) / unknowns(mesh) < 1.5


def test_a_sphere_that_grazes_a_periodic_face_is_named():
    with pytest.raises(InputError, match="particle 1 grazes"):
        box_mesh([6, 6, 6], [[1, 3, 3]], [1], periodic=True)


def test_the_first_layer_is_as_thin_as_asked():
    mesh = box_mesh(*OCTANT, first_layer=1e-3)
    heights = np.linalg.norm(mesh.points[mesh.cells[mesh.regions["matrix"], :4]], axis=2) - 1
    assert heights[heights > 1e-9].min() == approx(1e-3)


@pytest.mark.parametrize("unit", [1e-8, 1e3])
def test_the_mesh_does_not_depend_on_the_unit(unit):
    one, other = (box_mesh(*(scale * values for values in arrays(OCTANT)), first_layer=0.01) for scale in (1, unit))
    assert np.array_equal(one.cells, other.cells)
    assert other.points / unit == approx(one.points, abs=1e-12)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("distribution", ["equal", "uniform", "lognormal"])
def test_random_spheres_keep_their_promises(periodic, distribution):
    wish = WISH | {"periodic": periodic, "distribution": distribution, "aspect_ratio": 2}
    size, centers, radii = random_spheres(**wish)
    assert volume_fraction(size, centers, radii, periodic=periodic) == approx(0.1, rel=1e-12)
    assert [radii.mean() / 2e-8, size[2] / size[0]] == approx([1, 2])
    assert (np.ptp(radii) == 0) == (distribution == "equal")
    assert gaps(size, centers, radii, periodic)[0].min() >= 6e-9
    assert np.array_equal(centers, random_spheres(**wish)[1])
    assert not np.array_equal(centers, random_spheres(**wish | {"seed": 2})[1])


def test_a_cluster_holds_the_centres():
    size, centers, _ = random_spheres(**WISH | {"volume_fraction": 0.02, "cluster_radius": 0.25})
    assert np.linalg.norm(centers - size / 2, axis=1).max() <= 0.25 * size[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"volume_fraction": 0.5}, "cannot be reached"),
        ({"distribution": "uniform", "spread": 0.6}, "spread"),
        ({"distribution": "lognorml"}, "should be 'lognormal' or 'uniform', not 'lognorml'"),
    ],
)
def test_an_impossible_wish_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        random_spheres(**WISH | changes)


@pytest.mark.parametrize(
    ("centers", "radii", "periodic", "message"),
    [
        ([[2, 2, 2], [5, 5, 5], [7, 5, 5]], [1, 1, 1], False, "2 and 3 overlap"),
        ([[0.5, 5, 5], [9, 5, 5]], [1, 1], True, "1 and 2 overlap"),
        ([[5, 5, 5]], [5], True, "own periodic image"),
        ([[0.5, 5, 5]], [1], False, "particle 1 does not fit"),
        ([[11, 5, 5]], [1], False, "outside the box"),
        ([[2, 2, 2], [5, 5, 5]], [1, np.nan], False, "particle 2 needs"),
    ],
)
def test_faulty_particles_are_named(centers, radii, periodic, message):
    with pytest.raises(InputError, match=message):
        check_spheres(*arrays(([10] * 3, centers, radii)), periodic=periodic)
