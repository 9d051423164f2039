"""Curved tetrahedra in a box with spheres."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgp_dolfinx.array_types import Array, Mask
from sgp_dolfinx.case import spheres
from sgp_dolfinx.cell.mesh.box_repair import periodic_twins, quality, untangled
from sgp_dolfinx.cell.mesh.box_solids import mesh_in_gmsh
from sgp_dolfinx.cell.mesh.layers import FACES, add_layers, layer_depths
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.formats.gmsh_process import isolated
from sgp_dolfinx.mesh.from_contents import arrays_of

_LEAST_QUALITY = 0.02  # a cell's least Jacobian over its greatest; below this, another mesh is tried
_SHELL = 0.12  # the most that thin layers fill, over the radius


def _shells(size: Array, centers: Array, radii: Array, periodic: bool) -> Array:
    """The room for thin layers. A sphere with its shell must cut the same faces and edges as without."""
    shells = np.minimum(_SHELL * radii, 0.25 * spheres.gaps(size, centers, radii, periodic)[0])
    return np.minimum(shells, spheres.grazing(size, centers, radii) / 2) if periodic else shells


def estimate_unknowns(shares: Array, volume_fraction: float, refinement: float, first_layer: float | None) -> float:
    """Before meshing; `shares` says how much of each sphere is in the box."""
    # Fitted to meshes. The constant is the box's own share, which counts where particles are few.
    bulk = (4700 * np.sum(shares ** (5 / 6)) + 1000) * (1 + 0.15 * np.log10(1 / volume_fraction))
    layers = len(layer_depths(first_layer, _SHELL, refinement)) - 1 if first_layer else 0
    return float(refinement**2 * (bulk * (0.7 + 0.3 * refinement) + 3400 * layers * np.sum(shares ** (5 / 6))))


def _boundaries(mesh: MeshArrays, size: Array, centers: Array, radii: Array, periodic: bool) -> dict[str, Any]:
    """The six faces, and each sphere's surface, as facets' corner nodes."""
    facets = mesh.cells[:, FACES[:, :3]]
    corners = mesh.points[facets]
    groups, on_box = {}, np.zeros(facets.shape[:2], dtype=bool)
    for k, (end, place) in product(range(3), enumerate(("min", "max"))):
        on_face = np.all(np.abs(corners[..., k] - end * size[k]) < 1e-7, axis=2)
        groups[f"{'xyz'[k]}_{place}"] = facets[on_face]
        on_box |= on_face
    inner = facets[mesh.regions["matrix"]][~on_box[mesh.regions["matrix"]]]
    _, first, count = np.unique(np.sort(inner, axis=1), axis=0, return_index=True, return_counts=True)
    surface = inner[first[count == 1]]
    parts = np.array_split(mesh.points[surface[:, 0]], 1 + len(surface) // 1000)
    owner = np.concatenate(
        [np.abs(spheres.distances(size, part, centers, periodic) - radii).argmin(axis=1) for part in parts]
    )
    return groups | {f"interface_{k + 1}": surface[owner == k] for k in range(len(radii))}


def _plain_mesh(
    size: Array, centers: Array, radii: Array, periodic: bool, voids: Mask, refinement: float
) -> MeshArrays:
    """One attempt, without thin layers or boundaries."""
    mesh = arrays_of(isolated(mesh_in_gmsh, size, centers, radii, periodic, voids, refinement))
    if periodic:  # gmsh matches nodes only to its geometric tolerance
        points = np.where(mesh.points < 1e-7, 0, mesh.points)
        mesh = replace(mesh, points=np.where(points > size - 1e-7, size, points[periodic_twins(points, size)]))
    return untangled(mesh, size, centers, radii, periodic)


def box_mesh(
    size: Array,
    centers: Array,
    radii: Array,
    *,
    periodic: bool = False,
    refinement: float = 1.0,
    first_layer: float | None = None,
    voids: ArrayLike | None = None,
) -> MeshArrays:
    """Regions: matrix, particle_1, …. Boundaries: interface_1, …, x_min, x_max, ….

    With `first_layer`, thin graded layers line each sphere, the first that many radii thick.
    `voids` says for each particle whether to leave it unmeshed.
    """
    size, centers, radii = (np.asarray(values, dtype=float) for values in (size, centers, radii))
    spheres.check_spheres(size, centers, radii, periodic=periodic)
    empty = np.zeros(len(radii), dtype=bool) if voids is None else np.asarray(voids, dtype=bool)
    if empty.shape != radii.shape:
        raise InputError(f"voids needs one value for each of the {len(radii)} particles")
    if not (refinement > 0 and (first_layer is None or first_layer > 0)):
        raise InputError("refinement and first_layer must be positive")
    unit = size.max()
    # Rounding gives gmsh the same numbers, and so the same mesh, in any unit.
    box, centers, radii = np.round(size / unit, 12), np.round(centers / unit, 12), np.round(radii / unit, 12)
    if not periodic:
        centers = np.where(spheres.on_faces(box, centers), box * np.round(centers / box), centers)
    shells = _shells(box, centers, radii, periodic) if first_layer else np.zeros(len(radii))
    for attempt in range(4):  # a slightly different size gives a different mesh
        try:
            mesh = _plain_mesh(box, centers, radii + shells, periodic, empty, refinement * 1.08**attempt)
            if first_layer:
                surfaces = _boundaries(mesh, box, centers, radii + shells, periodic)
                ranks = periodic_twins(mesh.points, box) if periodic else np.arange(len(mesh.points))
                period = box if periodic else None
                for k, (center, radius, shell) in enumerate(zip(centers, radii, shells, strict=True), 1):
                    levels = radius * (1 + layer_depths(first_layer, shell / radius, refinement))
                    mesh = add_layers(mesh, surfaces[f"interface_{k}"], f"particle_{k}", center, levels, period, ranks)
                mesh = untangled(mesh, box, centers, radii, periodic)  # shrinking distorts a particle's cut pieces
            if not quality(mesh).min() > _LEAST_QUALITY:
                raise InputError("curved cells stay inverted")
        except InputError as error:
            fault = error
        else:
            boundaries = _boundaries(mesh, box, centers, radii, periodic)
            return replace(mesh, points=mesh.points / box * size, boundaries=boundaries)
    if periodic and (clearance := spheres.grazing(box, centers, radii) / radii).min() < 0.05:
        raise InputError(
            f"particle {clearance.argmin() + 1} grazes a periodic face, edge or corner, which leaves a sliver that "
            "cannot be meshed; shift all the particles a little, which gives the same material"
        )
    raise InputError(f"gmsh could not mesh the particles ({fault}); widen the gaps, or raise mesh.refinement")
