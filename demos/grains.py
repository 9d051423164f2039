"""A unit square or cube of Voronoi grains, meshed by gmsh."""

import gmsh
import numpy as np
from scipy.spatial import ConvexHull, Voronoi

import sgp_dolfinx as sgp

ROUNDS = 30  # of moving each seed to the middle of its grain, which makes the grains even


def _clipped(seeds: np.ndarray) -> Voronoi:
    """With mirror images beyond each face, the seeds' own cells end at the faces."""
    images = [np.where(axis, 2 * face - seeds, seeds) for axis in np.eye(seeds.shape[1]) for face in (0, 1)]
    return Voronoi(np.vstack([seeds, *images]))


def _ring(points: np.ndarray) -> np.ndarray:
    """The order of a flat polygon's corners."""
    centred = points - points.mean(axis=0)
    return ConvexHull(centred @ np.linalg.svd(centred)[2][:2].T).vertices


def voronoi_mesh(count: int, dim: int, cell_size: float) -> tuple[sgp.Mesh, float]:
    """Regions: grain1, grain2, …. Boundaries: x0, x1, y0, …. Also returns the area of all grain boundaries."""
    seeds = np.random.default_rng(0).uniform(size=(count, dim))
    for _ in range(ROUNDS):
        cells = _clipped(seeds)
        seeds = np.array([cells.vertices[cells.regions[k]].mean(axis=0) for k in cells.point_region[:count]])
    cells = _clipped(seeds)
    corners, number = np.unique(np.round(cells.vertices, 9) + 0.0, axis=0, return_inverse=True)

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", cell_size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    geo, points, lines = gmsh.model.geo, {}, {}

    def line(start: int, end: int) -> int:
        for corner in {start, end} - points.keys():
            points[corner] = geo.addPoint(*np.pad(corners[corner], (0, 3 - dim)), cell_size)
        if (end, start) not in lines and (start, end) not in lines:
            lines[start, end] = geo.addLine(points[start], points[end])
        return lines.get((start, end)) or -lines[end, start]

    def polygon(rows: np.ndarray) -> int:
        ring = rows[_ring(corners[rows])]
        return geo.addPlaneSurface(
            [geo.addCurveLoop([line(a, b) for a, b in zip(ring, np.roll(ring, -1), strict=True)])]
        )

    walls, faces, area = [[] for _ in range(count)], {}, 0.0
    for (first, second), vertices in zip(np.sort(cells.ridge_points), cells.ridge_vertices, strict=True):
        if first < count and len(rows := np.unique(number[vertices])) >= dim:
            wall = abs(line(*rows)) if dim == 2 else polygon(rows)
            walls[first].append(wall)
            if second < count:
                walls[second].append(wall)
                centred = corners[rows] - corners[rows].mean(axis=0)
                flat = centred @ np.linalg.svd(centred)[2][: dim - 1].T
                area += np.ptp(flat) if dim == 2 else ConvexHull(flat).volume
            else:
                axis, face = divmod(second // count - 1, 2)
                faces.setdefault(f"{'xyz'[axis]}{face}", []).append(wall)
    if dim == 2:
        grains = [polygon(np.unique(number[cells.regions[k]])) for k in cells.point_region[:count]]
    else:
        grains = [geo.addVolume([geo.addSurfaceLoop(own)]) for own in walls]
    geo.synchronize()
    for k, grain in enumerate(grains, 1):
        gmsh.model.addPhysicalGroup(dim, [grain], name=f"grain{k}")
    for name, own in faces.items():
        gmsh.model.addPhysicalGroup(dim - 1, own, name=name)
    gmsh.model.mesh.generate(dim)
    mesh = sgp.Mesh.from_gmsh(gmsh.model)
    gmsh.finalize()
    return mesh, area
