"""A mesh's groups, size and quality, in numbers and in a picture. All of it on rank 0."""

from typing import Any

import basix
import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.mesh.checks import outer_sides
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.topology import going_round, lagrange

MOST_IN_LEGEND = 12  # of regions, and of boundaries
MOST_OUTLINED = 20_000  # with more polygons, their edges would hide them


def _nodes(mesh: Mesh) -> Array:
    arrays = mesh.whole()
    return arrays.points[arrays.cells[:, mesh.reference_cell.from_gmsh]]


def _box(points: Array) -> dict[str, list[float]]:
    points = points.reshape(-1, points.shape[-1])
    return {"from": points.min(axis=0).tolist(), "to": points.max(axis=0).tolist()}


def summary(mesh: Mesh) -> dict[str, Any]:
    """Plain data. A cell's `jacobian_ratio` is its least Jacobian over its greatest: 1 if undistorted."""
    arrays, cell, nodes, stored = mesh.whole(), mesh.reference_cell, _nodes(mesh), mesh.orientations
    points, weights = basix.make_quadrature(cell.shape, 4)
    slopes = lagrange(cell.shape, cell.degree).tabulate(1, np.vstack([points, cell.sites]))[1:, :, :, 0]
    parts = np.array_split(nodes, 1 + len(nodes) // 20_000)
    jacobians = np.abs(np.vstack([np.linalg.det(np.einsum("kpn,cni->cpik", slopes, part)) for part in parts]))
    volumes = jacobians[:, : len(weights)] @ weights
    edges = np.linalg.norm(nodes[:, cell.edges[:, 0]] - nodes[:, cell.edges[:, 1]], axis=2)

    def cells(rows: Index) -> dict[str, Any]:
        return {"cells": len(rows), "size": float(volumes[rows].sum())} | _box(nodes[rows])

    def boundary(name: str) -> dict[str, Any]:
        parts = [groups[name] for groups in (arrays.boundaries, arrays.pins) if name in groups]
        found = mesh.boundary(name)
        counts = {"facets": len(np.unique(np.sort(parts[0]), axis=0)) if len(found.sides) else 0}
        counts["pinned_nodes"] = len(np.unique(arrays.pins.get(name, [])))
        corners = np.concatenate([part.ravel() for part in parts])
        return counts | {"outer": found.is_outer} | _box(arrays.points[corners])

    return {
        "shape": cell.shape.name,
        "order": cell.degree,
        **cells(np.arange(len(nodes))),
        "nodes": len(np.unique(arrays.cells)),
        "unknowns": mesh.unknowns(),
        "edge_lengths": [float(edges.min()), float(np.median(edges)), float(edges.max())],
        "aspect_ratio": float(np.max(edges.max(axis=1) / edges.min(axis=1))),
        "jacobian_ratio": float(np.min(jacobians.min(axis=1) / jacobians.max(axis=1))),
        "regions": {name: cells(rows) for name, rows in arrays.regions.items()},
        "other_cell_sets": {name: cells(rows) for name, rows in arrays.cell_sets.items() if name not in arrays.regions},
        "boundaries": {name: boundary(name) for name in arrays.boundaries | arrays.pins},
        "left_out": arrays.left_out,
        "orientations": stored and {"regions": list(stored.by_region), "fault": stored.fault},
    }


def _outlines(mesh: Mesh, nodes: Array, rings: Index) -> Array:
    """Each ring of corners, by (cell, corner), with the middles of its edges between them."""
    cell = mesh.reference_cell
    outlines = np.empty((len(rings), 2 * rings.shape[1], mesh.dim))
    for ring in np.unique(rings, axis=0):
        corners, alike = cell.sites[ring], np.all(rings == ring, axis=1)
        places = np.stack([corners, (corners + np.roll(corners, -1, axis=0)) / 2], axis=1).reshape(-1, mesh.dim)
        outlines[alike] = cell.shape_functions(cell.degree, places) @ nodes[alike]
    return outlines


def _facets(mesh: Mesh, nodes: Array, sides: Index) -> Array:
    return _outlines(mesh, nodes[sides[:, 0]], going_round(mesh.reference_cell.facets)[sides[:, 1]])


def _region_colours(mesh: Mesh) -> Array:
    return colormaps["Pastel1"](np.arange(len(mesh.region_names)) % 9)


def _edge_style(count: int) -> dict[str, Any]:
    return {"edgecolors": "0.35", "linewidths": 0.3 if count < MOST_OUTLINED else 0}


def _draw_plane(figure: Figure, mesh: Mesh, colours: dict[str, Any]) -> Any:
    axes, nodes = figure.subplots(), _nodes(mesh)
    rings = np.tile(going_round(np.arange(mesh.reference_cell.corner_count)), (len(nodes), 1))
    faces = _region_colours(mesh)[mesh.region_of]
    axes.add_collection(
        PolyCollection(list(_outlines(mesh, nodes, rings)), facecolors=faces, **_edge_style(len(nodes)))
    )
    for name, colour in colours.items():
        lines = _facets(mesh, nodes, mesh.boundary(name).sides)[:, :3]
        axes.add_collection(LineCollection(list(lines), colors=colour, linewidths=2.5))
    axes.autoscale()
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    return [axes]


def _draw_solid(figure: Figure, mesh: Mesh, colours: dict[str, Any]) -> Any:
    """The outer surface, from two opposite corners."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    sides = outer_sides(mesh.whole(), mesh.inner_facets)
    faces = _region_colours(mesh)[mesh.region_of[sides[:, 0]]]
    for name, colour in colours.items():
        faces[np.isin(sides @ (8, 1), mesh.boundary(name).sides @ (8, 1))] = colour
    outlines, views = _facets(mesh, _nodes(mesh), sides), figure.subplots(1, 2, subplot_kw={"projection": "3d"})
    for axes, angles in zip(views, ((25, 35), (-25, 215)), strict=True):
        axes.add_collection3d(Poly3DCollection(outlines, facecolors=faces, **_edge_style(len(sides))))
        axes.set(xlabel="x", ylabel="y", zlabel="z", **{f"{a}lim": mesh.bounds[:, k] for k, a in enumerate("xyz")})
        axes.set_box_aspect(np.ptp(mesh.bounds, axis=0), zoom=0.85)
        axes.locator_params(nbins=3)
        axes.view_init(*angles)
    return views


def drawing(mesh: Mesh) -> Figure:
    """Regions are pale, and boundaries bright; the smaller of two boundaries lies on top."""
    arrays, figure = mesh.whole(), Figure(figsize=(8 if mesh.dim == 2 else 11, 5.5), layout="constrained")
    names = sorted(arrays.boundaries | arrays.pins, key=lambda name: -len(arrays.boundaries.get(name, ())))
    colours = {name: colormaps["tab10"](k % 10) for k, name in enumerate(names)}
    for axes in (_draw_plane if mesh.dim == 2 else _draw_solid)(figure, mesh, colours):
        for name, ends in arrays.pins.items():
            axes.plot(*arrays.points[np.unique(ends)].T, "o", color=colours[name], markeredgecolor="k", zorder=10)
    regions = [Patch(color=c, label=n) for n, c in zip(mesh.region_names, _region_colours(mesh), strict=True)]
    boundaries = [Line2D([], [], color=colour, lw=3, label=name) for name, colour in colours.items()]
    handles = [*regions[:MOST_IN_LEGEND], *boundaries[:MOST_IN_LEGEND]]
    labels = [f" {handle.get_label()}".replace("$", r"\$") for handle in handles]
    figure.legend(handles, labels, loc="outside right upper")
    return figure
