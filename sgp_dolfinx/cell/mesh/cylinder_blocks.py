"""The straight-sided model of the paper's cell, in gmsh. This runs isolated, without MPI or DOLFINx."""

from itertools import pairwise
from typing import Any

from sgp_dolfinx.mesh.formats.contents import Contents
from sgp_dolfinx.mesh.formats.gmsh_model import contents_of, session

Point = tuple[int, int]


def mesh_in_gmsh(along: list[int], n_ring: int, n_layers: int, rest: list[int], void: bool) -> Contents:
    with session() as gmsh:
        _mesh_squares(gmsh, along, n_ring, n_layers, rest, void)
        return contents_of(gmsh.model)


def _mesh_squares(gmsh: Any, along: list[int], n_ring: int, n_layers: int, rest: list[int], void: bool) -> None:
    """A unit core, two square shells, and blocks beyond them in r and z."""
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
