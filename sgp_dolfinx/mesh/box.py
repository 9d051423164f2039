"""Curved tetrahedra in a box with spheres."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh import spheres
from sgp_dolfinx.mesh.arrays import MeshArrays, from_gmsh, gmsh_model
from sgp_dolfinx.mesh.layers import EDGES, FACES, add_layers, layer_depths
from sgp_dolfinx.mesh.spheres import Array

_SURFACE_SIZE, _GROWTH = 0.42, 0.55  # cell size on a sphere, over its radius; and its rise with distance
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


def _build(
    gmsh: Any, size: Array, centers: Array, radii: Array, periodic: bool, voids: NDArray[np.bool_]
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
                    if periodic:
                        turn = _askew((size * np.round(center / size) - center) / radius)
                        occ.rotate(ball, *image, *turn, np.linalg.norm(turn))
                    ball = occ.intersect(ball, [(3, occ.addBox(0, 0, 0, *size))])[0]
                balls.append((image, radius))
                tools += ball
                owners += [k] * len(ball)
    pieces = occ.fragment([(3, box)], tools)[1]
    particles: dict[int, list[int]] = {}
    for k, piece in zip(owners, pieces[1:], strict=True):
        particles.setdefault(k, []).extend(tag for _, tag in piece)
    taken = {tag for tags in particles.values() for tag in tags}
    occ.remove([(3, tag) for k in np.flatnonzero(voids) for tag in particles.pop(int(k))], recursive=True)
    occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in pieces[0] if tag not in taken], name="matrix")
    for k, tags in particles.items():
        gmsh.model.addPhysicalGroup(3, tags, name=f"particle_{k + 1}")
    return balls


def _askew(faces: Array) -> Array:
    """A rotation vector that keeps a unit sphere's poles and seam from grazing the planes at `faces`."""
    from scipy.spatial.transform import Rotation

    turns = np.random.default_rng(0).normal(size=(200, 3))
    seam, _, pole = Rotation.from_rotvec(turns).as_matrix().transpose(2, 0, 1)
    clearance = np.abs(np.array([np.abs(pole), np.hypot(seam, pole)]) - np.abs(faces))
    return turns[clearance.min(axis=(0, 2)).argmax()]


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
        return float(min(wanted.min(), 1.2 * np.sqrt(max(radii[k], gap) * gap), size.min() / 2.5) / refinement)

    for option in ("MeshSizeExtendFromBoundary", "MeshSizeFromPoints", "MeshSizeFromCurvature"):
        gmsh.option.setNumber(f"Mesh.{option}", 0)
    gmsh.option.setNumber("Mesh.MinimumCirclePoints", 9)
    gmsh.option.setNumber("Mesh.Algorithm", 1)  # the default leaves dents in a sphere, which invert curved cells
    gmsh.model.mesh.setSizeCallback(cell_size)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.removeSizeCallback()
    gmsh.model.mesh.setOrder(2)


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


def _twins(points: Array, size: Array) -> NDArray[np.int64]:
    """For each node, its periodic image on the lower faces: itself, unless it lies on an upper one."""
    from scipy.spatial import KDTree

    miss, twins = KDTree(points).query(np.where(points > size - 1e-7, 0, points))
    if miss.max() > 1e-6:
        raise InputError("nodes on opposite faces do not match")
    return twins


def _slopes() -> Array:
    """Gradients of the ten shape functions, by (point, node, direction), on a lattice that holds the nodes."""
    at = np.array([p for p in product(range(7), repeat=4) if sum(p) == 6])[..., None] / 6
    linear, (a, b) = np.vstack([-np.ones(3), np.eye(3)]), EDGES.T
    return np.hstack([(4 * at - 1) * linear, 4 * (at[:, a] * linear[b] + at[:, b] * linear[a])])


def _tangents(nodes: Array, slopes: Array) -> Array:
    return np.einsum("pnk,cni->kcpi", slopes, nodes - nodes[:, :1], optimize=True)


def _quality(mesh: MeshArrays) -> Array:
    """Each cell's least Jacobian over its greatest: 1 if straight, negative if inverted."""
    parts, slopes = [], _slopes()
    for cells in np.array_split(mesh.cells, 1 + len(mesh.cells) // 2000):
        u, v, w = _tangents(mesh.points[cells], slopes)
        jacobian = np.sum(np.cross(u, v) * w, axis=2)
        parts.append(jacobian.min(axis=1) / np.abs(jacobian).max(axis=1))
    return np.concatenate(parts)


def _untangled(mesh: MeshArrays, size: Array, centers: Array, radii: Array, periodic: bool) -> MeshArrays:
    """Move the nodes of distorted cells, but not those on a sphere, nor off a face, nor away from their twins.

    gmsh's own high-order optimiser parts the twins, and aborts the process where it fails.
    """
    from scipy.optimize import minimize

    twins = _twins(mesh.points, size) if periodic else np.arange(len(mesh.points))
    moved = np.unique(twins[mesh.cells[_quality(mesh) < 0.1]])
    moved = moved[np.all(np.abs(spheres.distances(size, mesh.points[moved], centers, periodic) - radii) > 1e-7, axis=1)]
    if not len(moved):
        return mesh
    slot = np.where(np.isin(twins, moved), np.searchsorted(moved, twins), len(moved))  # the last slot stays still
    cells = mesh.cells[np.any(slot[mesh.cells] < len(moved), axis=1)]
    nodes, slots, slopes = mesh.points[cells], slot[cells], _slopes()
    straight = np.abs(np.linalg.det(nodes[:, 1:4] - nodes[:, :1]))[:, None]
    reach = np.full(len(moved) + 1, np.inf)
    np.minimum.at(reach, slots, np.cbrt(straight))
    free = np.vstack([np.minimum(mesh.points[moved], size - mesh.points[moved]) > 1e-7, np.zeros(3)])
    scale = 0.1 * reach[:, None] * free

    def shortfall(steps: Array) -> tuple[float, Array]:
        u, v, w = _tangents(nodes + (scale * steps.reshape(-1, 3))[slots], slopes)
        cofactors = np.array([np.cross(v, w), np.cross(w, u), np.cross(u, v)]) / straight[..., None]
        lack = np.minimum(np.sum(cofactors[0] * u, axis=2) - 0.4, 0)
        gradient = np.zeros_like(scale)
        np.add.at(gradient, slots, np.einsum("kcpi,pnk->cni", 2 * lack[..., None] * cofactors, slopes, optimize=True))
        return np.sum(lack**2) + 1e-4 * steps @ steps, (scale * gradient).ravel() + 2e-4 * steps

    best = minimize(shortfall, np.zeros(scale.size), jac=True, method="L-BFGS-B", options={"maxiter": 60})
    return replace(mesh, points=mesh.points + (scale * best.x.reshape(-1, 3))[slot])


def _plain_mesh(
    size: Array, centers: Array, radii: Array, periodic: bool, voids: NDArray[np.bool_], refinement: float
) -> MeshArrays:
    """One attempt, without thin layers or boundaries."""
    with gmsh_model() as gmsh:
        try:
            balls = _build(gmsh, size, centers, radii, periodic, voids)
            if periodic:
                _match_faces(gmsh, size)
            _generate(gmsh, balls, size, refinement)
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(str(error)) from error
        mesh = from_gmsh(gmsh.model)
    if periodic:  # gmsh matches nodes only to its geometric tolerance
        points = np.where(mesh.points < 1e-7, 0, mesh.points)
        mesh = replace(mesh, points=np.where(points > size - 1e-7, size, points[_twins(points, size)]))
    return _untangled(mesh, size, centers, radii, periodic)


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
                ranks = _twins(mesh.points, box) if periodic else np.arange(len(mesh.points))
                period = box if periodic else None
                for k, (center, radius, shell) in enumerate(zip(centers, radii, shells, strict=True), 1):
                    levels = radius * (1 + layer_depths(first_layer, shell / radius, refinement))
                    mesh = add_layers(mesh, surfaces[f"interface_{k}"], f"particle_{k}", center, levels, period, ranks)
                mesh = _untangled(mesh, box, centers, radii, periodic)  # shrinking distorts a particle's cut pieces
            if not _quality(mesh).min() > 0.02:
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
