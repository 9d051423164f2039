"""The box and its spheres as gmsh solids, and their first mesh. This runs isolated, without MPI or DOLFINx."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.case.spheres import Array
from sgp_dolfinx.mesh.formats.contents import Contents
from sgp_dolfinx.mesh.formats.gmsh_model import contents_of, session

_SURFACE_SIZE, _GROWTH = 0.42, 0.55  # cell size on a sphere, over its radius; and its rise with distance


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


def mesh_in_gmsh(
    size: Array, centers: Array, radii: Array, periodic: bool, voids: NDArray[np.bool_], refinement: float
) -> Contents:
    """With regions, but no boundaries. Some curved cells may be distorted."""
    with session() as gmsh:
        balls = _build(gmsh, size, centers, radii, periodic, voids)
        if periodic:
            _match_faces(gmsh, size)
        _generate(gmsh, balls, size, refinement)
        return contents_of(gmsh.model)
