"""Which regions are one crystal, so that slip is continuous between them."""

from collections.abc import Iterator

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.discretisation.spaces.parts import Part, orientations_at
from sgp_dolfinx.field_kinds import SAME_LATTICE, Slips
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.topology import number_connected
from sgp_dolfinx.varying import OfPosition


def schmid_tensors(parts: list[Part], slips: Slips, regions: Index, points: Array) -> Array:
    """s ⊗ m in the body's axes, for each region at its point: by (row, system, entry)."""
    orientations = orientations_at(parts, regions, points)
    directions, normals = np.einsum("oij,avj->voai", orientations, np.array(slips.systems))
    return (directions[..., None] * normals[..., None, :]).reshape(*directions.shape[:2], 9)


def borders(mesh: Mesh, parts: list[Part]) -> tuple[Index, Array]:
    """On rank 0: the two regions at each facet between the regions of some parts, and the facet's centre."""
    is_among = np.any([part.member_of >= 0 for part in parts], axis=0)
    regions = mesh.region_of[mesh.contacts[:, [0, 2]]]
    is_wanted, cell = is_among[regions].all(axis=1), mesh.reference_cell
    cells, facets = mesh.contacts[is_wanted, :2].T
    corners = mesh.whole().cells[cells[:, None], cell.from_gmsh[cell.facets[facets]]]
    return np.sort(regions[is_wanted], axis=1), mesh.whole().points[corners].mean(axis=1)


def _alike_pairs(mesh: Mesh, parts: list[Part], slips: Slips) -> Iterator[Index]:
    """Of regions. Functions of position are alike if they are one function, or agree all along the border."""
    from scipy.spatial import KDTree  # slow to load

    given = {
        region: material.orientation
        for part in parts
        for region, material in zip(map(mesh.region_names.index, part.regions), part.materials.members, strict=True)
    }
    first_with = {orientation: region for region, orientation in reversed(given.items())}
    yield np.array([(region, first_with[orientation]) for region, orientation in given.items()])

    constant = np.array([r for orientation, r in first_with.items() if not isinstance(orientation, OfPosition)])
    if len(constant):
        tensors = schmid_tensors(parts, slips, constant, np.zeros((len(constant), mesh.dim)))
        yield constant[KDTree(tensors.reshape(len(constant), -1)).query_pairs(SAME_LATTICE, np.inf, 0, "ndarray")]

    if len(constant) < len(first_with):
        regions, centres = borders(mesh, parts)
        first, second = (schmid_tensors(parts, slips, side, centres) for side in regions.T)
        differs = np.abs(first - second).max(axis=(1, 2), initial=0) > SAME_LATTICE
        pairs, pair_of = np.unique(regions, axis=0, return_inverse=True)
        yield pairs[np.bincount(pair_of, differs, len(pairs)) == 0]


def lattice_labels(mesh: Mesh, parts: list[Part], slips: Slips) -> Index:
    """By region: a number that those share whose slip systems lie alike in the body."""

    def find() -> Index:
        pairs = np.vstack(list(_alike_pairs(mesh, parts, slips)))
        return number_connected(len(mesh.region_names), *pairs.T)

    return parallel.on_root(mesh.comm, find)


def renumbered_twins(mesh: Mesh, parts: list[Part], slips: Slips, labels: Index) -> Iterator[tuple[str, str]]:
    """On rank 0: neighbours whose systems lie alike, but in another order or sense, so that slip is cut there."""
    regions, centres = borders(mesh, parts)
    pairs, rows = np.unique(regions, axis=0, return_index=True)
    first, second = (schmid_tensors(parts, slips, side, centres[rows]) for side in pairs.T)
    misfits = 1 - np.abs(first @ second.mT).max(axis=2)  # of each system from its nearest: half the angle squared
    for pair in pairs[(misfits.max(axis=1) < SAME_LATTICE**2) & (labels[pairs[:, 0]] != labels[pairs[:, 1]])]:
        yield mesh.region_names[pair[0]], mesh.region_names[pair[1]]
