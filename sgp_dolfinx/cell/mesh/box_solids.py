"""The box and its spheres as gmsh solids, and their first mesh. This runs isolated, without MPI or DOLFINx."""

from itertools import product
from math import dist, inf, sqrt
from typing import Any

import numpy as np

from sgp_dolfinx.array_types import Array, Mask
from sgp_dolfinx.mesh.formats.contents import Contents
from sgp_dolfinx.mesh.formats.gmsh_model import contents_of, session

_SURFACE_SIZE, _GROWTH = 0.42, 0.55  # cell size on a sphere, over its radius; and its rise with distance


def _build(
    gmsh: Any, size: Array, centers: Array, radii: Array, periodic: bool, voids: Mask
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


class _CellSizes:
    """Cells grow with distance from the spheres, and shrink in the gaps between them.

    gmsh asks for very many points. So each voxel of the box keeps a list of the few spheres that can matter in it.
    """

    def __init__(self, balls: list[tuple[Array, float]], size: Array, refinement: float) -> None:
        self._centers, self._radii = np.array([c for c, _ in balls]), np.array([r for _, r in balls])
        self._size, self._refinement = size.tolist(), refinement
        self._voxel = float(np.cbrt(size.prod() / len(balls)) / 6)
        self._near: dict[tuple[float, ...], list[list[float]]] = {}

    def _spheres_near(self, voxel: tuple[float, ...]) -> list[list[float]]:
        """Those that may be the nearest, the second nearest, or the one that asks for the smallest cells."""
        middle, diagonal = self._voxel * (np.array(voxel) + 0.5), np.sqrt(3) * self._voxel
        distances = np.abs(np.linalg.norm(self._centers - middle, axis=1) - self._radii)
        wanted = _SURFACE_SIZE * self._radii + _GROWTH * distances
        is_near = (distances <= np.sort(distances)[:2][-1] + diagonal) | (wanted <= wanted.min() + _GROWTH * diagonal)
        return list(np.column_stack([self._centers, self._radii])[is_near].tolist())

    def __call__(self, dim: int, tag: int, x: float, y: float, z: float, _: float) -> float:
        point, voxel = (x, y, z), (x // self._voxel, y // self._voxel, z // self._voxel)
        if voxel not in self._near:
            self._near[voxel] = self._spheres_near(voxel)
        by_distance = sorted([(abs(dist(point, center) - r), r, center) for *center, r in self._near[voxel]])
        wanted = min([_SURFACE_SIZE * r + _GROWTH * distance for distance, r, _ in by_distance])
        # A curved cell bulges by h²/(8r), which must stay well below the gap to the next sphere or face.
        nearest, radius, center = by_distance[0]
        beyond = by_distance[1][0] if len(by_distance) > 1 else inf
        for own, of_center, length in zip(point, center, self._size, strict=True):
            beyond = min(
                beyond, own if of_center > radius else inf, length - own if length - of_center > radius else inf
            )
        gap = max(nearest + beyond, 0.0)
        return min(wanted, 1.2 * sqrt(max(radius, gap) * gap), min(self._size) / 2.5) / self._refinement


def _generate(gmsh: Any, balls: list[tuple[Array, float]], size: Array, refinement: float) -> None:
    for option in ("MeshSizeExtendFromBoundary", "MeshSizeFromPoints", "MeshSizeFromCurvature"):
        gmsh.option.setNumber(f"Mesh.{option}", 0)
    gmsh.option.setNumber("Mesh.MinimumCirclePoints", 9)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)  # the default asks for thousands of sizes on a curve
    gmsh.option.setNumber("Mesh.Algorithm", 1)  # the default leaves dents in a sphere, which invert curved cells
    gmsh.model.mesh.setSizeCallback(_CellSizes(balls, size, refinement))
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.removeSizeCallback()
    gmsh.model.mesh.setOrder(2)


def mesh_in_gmsh(size: Array, centers: Array, radii: Array, periodic: bool, voids: Mask, refinement: float) -> Contents:
    """With regions, but no boundaries. Some curved cells may be distorted."""
    with session() as gmsh:
        balls = _build(gmsh, size, centers, radii, periodic, voids)
        if periodic:
            _match_faces(gmsh, size)
        _generate(gmsh, balls, size, refinement)
        return contents_of(gmsh.model)
