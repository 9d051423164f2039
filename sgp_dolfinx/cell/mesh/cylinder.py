"""The paper's axisymmetric cell: a quarter section of a cylinder around one spheroid.

gmsh meshes a straight-sided model of the cell, in which each layer of cells is a square shell of unit
thickness. Every node, mid-side ones too, then moves to its place on curves that blend the particle's
outline into the cell's. So even the thinnest layers follow the interface and none is inverted.
"""

from dataclasses import replace
from itertools import pairwise
from math import atan2, ceil, hypot, pi
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.mesh.arrays import MeshArrays, from_gmsh, gmsh_model

Array = NDArray[np.float64]
Point = tuple[int, int]


def _graded(length: float, first: float, growth: float, largest: float, widening: float) -> Array:
    """Layer positions from 0 to 1, for sizes min(first + growth·d, largest + widening·d) at distance d."""
    distance = np.r_[0, np.geomspace(min(first, length) / 20, length, 400)]
    density = 1 / np.minimum(first + growth * distance, largest + widening * distance)
    count = np.r_[0, np.cumsum(np.diff(distance) * (density[1:] + density[:-1]) / 2)]
    return np.interp(np.linspace(0, count[-1], max(2, ceil(count[-1])) + 1), count, distance) / length


def cylinder_mesh(
    radius: float,
    height: float,
    semi_axes: tuple[float, float],
    *,
    first_layer: float,
    divisions: float,
    growth: float,
    void: bool = False,
) -> MeshArrays:
    """Curved 9-node quadrilaterals on 0 ≤ r ≤ radius, 0 ≤ z ≤ height.

    The particle has `semi_axes` along r and z and about `divisions` cells along its outline. The first
    layer of the matrix is about `first_layer` × its radius thick; thickness grows by `growth` × distance.
    Regions: matrix, particle. Boundaries: interface, axis, bottom, side, top.
    """
    axes, cell = np.array(semi_axes) / radius, np.array([1.0, height / radius])
    # The layers fill a box around the particle; a plain block fills the rest of a long or flat cell.
    box = axes + 1.2 * max((cell - axes).min(), 0.5 * cell.min())
    whole = box > 0.75 * cell
    whole[(cell - axes).argmin()] = True
    box = np.where(whole, cell, box)
    corner = atan2(*(box / axes)[::-1])  # the particle's parametric angle that faces the box's corner
    corner = float(np.clip(corner, pi / 8, 3 * pi / 8))
    slenderness = (axes.max() / axes.min()) ** 0.5
    along = [max(2, round(divisions * slenderness * angle / (pi / 2))) for angle in (pi / 2 - corner, corner)]
    size = float(np.cbrt(axes[0] ** 2 * axes[1]))
    step = pi / 2 / divisions
    layers = _graded(0.85 * (hypot(*box) - axes.mean()), first_layer * size, growth, step * size, step)
    n_layers, n_ring = len(layers) - 1, max(1, round(divisions / 5))
    rest = [
        _graded(length, step * box.min(), 2 * step, np.inf, 0) if length > 0 else np.zeros(1) for length in cell - box
    ]

    with gmsh_model() as gmsh:
        _mesh_squares(gmsh, along, n_ring, n_layers, [len(r) - 1 for r in rest], void)
        model = from_gmsh(gmsh.model)

    # gmsh places nodes to about 1e-9; on the block's own lattice they are exact.
    xy = model.points
    level = np.round(2 * xy.max(axis=1)) / 2
    inside = level <= 1 + n_ring + n_layers
    square = np.where(inside, np.maximum(level, 1), 1 + n_ring + n_layers)
    lattice = 2 * np.array(along)
    unit = np.round(np.minimum(xy / square[:, None], 1) * lattice) / lattice

    def outline(s: Array) -> Array:
        angle = np.where(s[:, 0] == 1, s[:, 1] * corner, pi / 2 - s[:, 0] * (pi / 2 - corner))
        return axes * np.column_stack([np.sin(pi / 2 - angle), np.sin(angle)])

    # The core is a quadrilateral whose outer corner is blunt, to give the ring around it sound cells.
    tip = 0.6 * outline(np.ones((1, 2)))
    core = unit * axes / 2 + unit.prod(axis=1)[:, None] * (tip - axes / 2)
    in_ring = np.clip((level - 1) / n_ring, 0, 1)[:, None]
    in_matrix = np.interp(level - 1 - n_ring, np.arange(n_layers + 1), layers)[:, None]
    points = core + in_ring * (outline(unit) - core)
    points += in_matrix * (unit * box - points)
    for k, positions in enumerate(rest):
        beyond = np.round(2 * (xy[:, k] - square)) / 2
        points[:, k] += np.interp(beyond, np.arange(len(positions)), positions) * (cell - box)[k] * ~inside
    return replace(model, points=points * radius)


def _mesh_squares(gmsh: Any, along: list[int], n_ring: int, n_layers: int, rest: list[int], void: bool) -> None:
    """The straight-sided model: a unit core, two square shells, and blocks beyond them in r and z."""
    geo = gmsh.model.geo
    points: dict[Point, int] = {}
    lines: dict[tuple[Point, Point], int] = {}
    regions: dict[str, list[int]] = {}

    def line(a: Point, b: Point, cells: int) -> int:
        if (b, a) in lines:
            return -lines[b, a]
        for p in (a, b):
            if p not in points:
                points[p] = geo.addPoint(*p, 0)
        lines[a, b] = geo.addLine(points[a], points[b])
        geo.mesh.setTransfiniteCurve(lines[a, b], cells + 1)
        return lines[a, b]

    def block(region: str, corners: list[Point], cells: tuple[int, int]) -> None:
        if all(cells) and not (void and region == "particle"):
            loop = [line(a, b, cells[k % 2]) for k, (a, b) in enumerate(pairwise([*corners, corners[0]]))]
            surface = geo.addPlaneSurface([geo.addCurveLoop(loop)])
            geo.mesh.setTransfiniteSurface(surface)
            geo.mesh.setRecombine(2, surface)
            regions.setdefault(region, []).append(surface)

    wall, box = 1 + n_ring, 1 + n_ring + n_layers
    side, top = box + rest[0], box + rest[1]
    block("particle", [(0, 0), (1, 0), (1, 1), (0, 1)], (along[0], along[1]))
    for region, a, b in (("particle", 1, wall), ("matrix", wall, box)):
        block(region, [(a, 0), (b, 0), (b, b), (a, a)], (b - a, along[1]))
        block(region, [(0, a), (a, a), (b, b), (0, b)], (along[0], b - a))
    block("matrix", [(box, 0), (side, 0), (side, box), (box, box)], (rest[0], along[1]))
    block("matrix", [(0, box), (box, box), (box, top), (0, top)], (along[0], rest[1]))
    geo.synchronize()

    for name, surfaces in regions.items():
        gmsh.model.addPhysicalGroup(2, surfaces, name=name)
    boundaries = {
        "interface": lambda p: max(p) == wall,
        "axis": lambda p: p[0] == 0,
        "bottom": lambda p: p[1] == 0,
        "side": lambda p: p[0] == side,
        "top": lambda p: p[1] == top,
    }
    for name, holds in boundaries.items():
        gmsh.model.addPhysicalGroup(1, [t for ends, t in lines.items() if all(map(holds, ends))], name=name)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
