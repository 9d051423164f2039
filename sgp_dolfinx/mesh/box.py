"""Curved tetrahedra in a box with spheres."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh import spheres
from sgp_dolfinx.mesh.arrays import MeshArrays, from_gmsh, gmsh_model
from sgp_dolfinx.mesh.layers import FACES, add_layers, layer_depths
from sgp_dolfinx.mesh.spheres import Array

_SURFACE_SIZE, _GROWTH = 0.42, 0.55  # cell size on a sphere, over its radius; and its rise with distance
_SHELL = 0.12  # the most that thin layers fill, over the radius


def _shells(size: Array, centers: Array, radii: Array, periodic: bool) -> Array:
    return np.minimum(_SHELL * radii, 0.25 * spheres.gaps(size, centers, radii, periodic)[0])


def estimate_unknowns(shares: Array, volume_fraction: float, refinement: float, first_layer: float | None) -> float:
    """Before meshing; `shares` says how much of each sphere is in the box."""
    whole = np.sum(shares ** (5 / 6))
    bulk = whole * (1.5 + 0.5 * np.log10(1 / volume_fraction)) * 6500 * (0.45 * refinement**3 + 0.55 * refinement**2)
    layers = len(layer_depths(first_layer, _SHELL, refinement)) - 1 if first_layer else 0
    return float(bulk + whole * layers * 2600 * refinement**2)


def _build(
    gmsh: Any, size: Array, centers: Array, radii: Array, periodic: bool, void: bool
) -> list[tuple[Array, float]]:
    """The volumes and their groups. Returns each sphere, and each periodic image, that reaches into the box."""
    occ = gmsh.model.occ
    box, balls, owners, tools = occ.addBox(0, 0, 0, *size), [], [], []
    for k, (center, radius) in enumerate(zip(centers, radii, strict=True)):
        for shift in product((-1, 0, 1) if periodic else (0,), repeat=3):
            image = center + size * shift
            if np.linalg.norm(image - np.clip(image, 0, size)) < radius:
                ball = [(3, occ.addSphere(*image, radius))]
                if np.any(image < radius) or np.any(image > size - radius):
                    ball = _clipped(occ, ball, image, size, periodic)
                balls.append((image, radius))
                tools += ball
                owners += [k] * len(ball)
    pieces = occ.fragment([(3, box)], tools)[1]
    particles: dict[int, list[int]] = {}
    for k, piece in zip(owners, pieces[1:], strict=True):
        particles.setdefault(k, []).extend(tag for _, tag in piece)
    taken = {tag for tags in particles.values() for tag in tags}
    if void:
        occ.remove([(3, tag) for tag in taken], recursive=True)
    occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in pieces[0] if tag not in taken], name="matrix")
    for k, tags in () if void else particles.items():
        gmsh.model.addPhysicalGroup(3, tags, name=f"particle_{k + 1}")
    return balls


def _clipped(occ: Any, ball: list[tuple[int, int]], center: Array, size: Array, periodic: bool) -> Any:
    if periodic:
        # A sphere's seam and poles add points where they meet a face. Turned askew, they never lie in one.
        occ.rotate(ball, *center, 1, 0.6, 0.2, 0.7)
    return occ.intersect(ball, [(3, occ.addBox(0, 0, 0, *size))])[0]


def _match_faces(gmsh: Any, size: Array) -> None:
    occ = gmsh.model.occ
    middles = {tag: np.array(occ.getCenterOfMass(2, tag)) for _, tag in gmsh.model.getEntities(2)}
    for k in range(3):
        move = np.eye(4)
        move[k, 3] = size[k]
        low = [tag for tag, middle in middles.items() if abs(middle[k]) < 1e-7]
        for tag in (tag for tag, middle in middles.items() if abs(middle[k] - size[k]) < 1e-7):
            unlike = [
                np.linalg.norm(middles[t] + move[:3, 3] - middles[tag]) + abs(occ.getMass(2, t) - occ.getMass(2, tag))
                for t in low
            ]
            gmsh.model.mesh.setPeriodic(2, [tag], [low[np.argmin(unlike)]], move.ravel().tolist())


def _generate(gmsh: Any, balls: list[tuple[Array, float]], size: Array, refinement: float) -> None:
    """Cells grow with distance from the spheres, and shrink in the gaps between them."""
    centers, radii = np.array([c for c, _ in balls]), np.array([r for _, r in balls])

    def cell_size(dim: int, tag: int, x: float, y: float, z: float, _: float) -> float:
        distance = np.abs(np.linalg.norm(centers - (x, y, z), axis=1) - radii)
        wanted = _SURFACE_SIZE * radii + _GROWTH * distance
        # A curved cell bulges by h²/(8r), which must stay well below the gap to the next sphere or face.
        k = distance.argmin()
        to_faces = [
            d
            for d, c in zip((x, y, z, *(size - (x, y, z))), (*centers[k], *(size - centers[k])), strict=True)
            if c > radii[k]
        ]
        gap = distance[k] + min([*np.delete(distance, k), *to_faces, np.inf])
        return float(min(wanted.min(), 1.2 * np.sqrt(radii[k] * gap), size.min() / 2.5) / refinement)

    for option in ("MeshSizeExtendFromBoundary", "MeshSizeFromPoints", "MeshSizeFromCurvature"):
        gmsh.option.setNumber(f"Mesh.{option}", 0)
    gmsh.option.setNumber("Mesh.MinimumCirclePoints", 9)
    gmsh.model.mesh.setSizeCallback(cell_size)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.removeSizeCallback()
    gmsh.model.mesh.setOrder(2)
    if _worst_cell(gmsh) < 0.05:
        gmsh.model.mesh.optimize("HighOrder")


def _worst_cell(gmsh: Any) -> float:
    return float(gmsh.model.mesh.getElementQualities(gmsh.model.mesh.getElementsByType(11)[0], "minSJ").min())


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
    miss = [
        np.abs(spheres.distances(size, mesh.points[surface[:, 0]], c[None], periodic)[:, 0] - r)
        for c, r in zip(centers, radii, strict=True)
    ]
    owner = np.argmin(miss, axis=0)
    return groups | {f"interface_{k + 1}": surface[owner == k] for k in range(len(radii))}


def box_mesh(
    size: Array,
    centers: Array,
    radii: Array,
    *,
    periodic: bool,
    refinement: float,
    first_layer: float | None,
    void: bool,
) -> MeshArrays:
    """Regions: matrix, particle_1, …. Boundaries: interface_1, …, x_min, x_max, ….

    With `first_layer`, thin graded layers line each sphere, the first that many radii thick.
    """
    unit = size.max()
    size, centers, radii = np.round(size / unit, 12), np.round(centers / unit, 12), np.round(radii / unit, 12)
    shells = _shells(size, centers, radii, periodic) if first_layer else np.zeros(len(radii))
    if first_layer and periodic:
        clearance = np.minimum(centers, size - centers).min(axis=1) - radii
        if clearance.min() <= 0:
            raise InputError(
                f"particle {clearance.argmin() + 1} crosses a periodic face, where the thin layers that this "
                "interface needs cannot be meshed; use flat faces, or alpha0 ≤ 1 with alpha1 = 0"
            )
        shells = np.minimum(shells, clearance / 2)
    fault = ""
    for attempt in range(4):  # a slightly different size gives a different mesh
        with gmsh_model() as gmsh:
            try:
                balls = _build(gmsh, size, centers, radii + shells, periodic, void)
                if periodic:
                    _match_faces(gmsh, size)
                _generate(gmsh, balls, size, refinement * 1.08**attempt)
                if _worst_cell(gmsh) > 0.01:
                    mesh = from_gmsh(gmsh.model)
                    break
                fault = "curved cells stay inverted"
            except Exception as error:  # gmsh raises nothing more specific
                fault = str(error)
    else:
        raise InputError(f"gmsh could not mesh the particles ({fault}); widen the gaps, or raise mesh.refinement")
    if first_layer:
        surfaces = _boundaries(mesh, size, centers, radii + shells, periodic)
        for k, (center, radius, shell) in enumerate(zip(centers, radii, shells, strict=True), 1):
            depths = radius * layer_depths(first_layer, shell / radius, refinement)
            mesh = add_layers(mesh, surfaces[f"interface_{k}"], f"particle_{k}", center, radius + depths)
    return replace(mesh, points=mesh.points * unit, boundaries=_boundaries(mesh, size, centers, radii, periodic))
