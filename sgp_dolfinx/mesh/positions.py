"""The facets, pins and cells that a position stands for: a text such as "y_max & x<0.5", or a function of x."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import numpy as np

from sgp_dolfinx.array_types import Array, Index, Mask
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.checks import outer_sides
from sgp_dolfinx.mesh.checks import position as place
from sgp_dolfinx.mesh.topology import going_round, lagrange, reference_cell, shape_values
from sgp_dolfinx.varying import sampled

Function = Callable[[Array], Any]  # of the coordinates x[0], x[1], …; it gives True or False for each point
Position = str | Function

# A node is on a plane if it is within both of these. Files hold as few as seven digits, and layers may be thinner.
OF_SIZE, OF_EDGE = 1e-6, 0.01  # of the mesh's size; and of the shortest edge of the node's cells
NEARLY = 1e-3  # of the mesh's size: a facet that misses a plane by less may have been meant
NEAR_CORNER = 0.98  # of the way from the centre: where a cell or a facet is last sampled
_BATCH = 20_000  # of cells or facets

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_FACE = re.compile(r"([xyzr])_(min|max)")
_COMPARISON = re.compile(rf"([xyzr])(==?|[<>]=?)({_NUMBER})")
_RANGE = re.compile(rf"({_NUMBER})<=?([xyzr])<=?({_NUMBER})")


@dataclass(frozen=True)
class _Term:
    axis: str
    relation: str  # "=", "<" or ">"
    value: float | str  # or "min" or "max"


def _terms(text: str) -> list[_Term] | None:
    terms = []
    for part in "".join(text.lower().split()).split("&"):
        if found := _FACE.fullmatch(part):
            terms.append(_Term(found[1], "=", found[2]))
        elif found := _COMPARISON.fullmatch(part):
            terms.append(_Term(found[1], found[2][0], float(found[3])))
        elif found := _RANGE.fullmatch(part):
            terms += [_Term(found[2], ">", float(found[1])), _Term(found[2], "<", float(found[3]))]
        else:
            return None
    return terms


def is_position(text: str) -> bool:
    return _terms(text) is not None


@dataclass(frozen=True)
class _Box:
    """What a text asks for: points that are on all the `planes`, and between `low` and `high`."""

    planes: dict[int, float]  # by axis
    low: Array
    high: Array

    def depth(self, points: Array) -> Array:
        """How far within the bounds each point is."""
        return np.minimum(points - self.low, self.high - points).min(axis=-1)


@dataclass(frozen=True)
class _Entities:
    """Some cells, facets or edges. Each is the one with a `local` number in one of the `cells`."""

    dim: int
    cells: Index
    local: Index
    nodes: Index  # by (entity, node), the corners first

    def __getitem__(self, rows: Mask) -> "_Entities":
        return _Entities(self.dim, self.cells[rows], self.local[rows], self.nodes[rows])


class Locator:
    """Finds positions in a checked mesh. `axes` are the kinematics' names for x, y and z.

    `warnings` tells of each choice that the mesh follows only roughly.
    """

    def __init__(self, arrays: MeshArrays, inner_facets: Index, axes: tuple[str, ...]) -> None:
        self._arrays, self._inner_facets, self._axes = arrays, inner_facets, axes
        self._cell, self._points = reference_cell(arrays.cell_type), arrays.points
        self._element = lagrange(self._cell.shape, self._cell.degree)
        self._nodes = arrays.cells[:, self._cell.from_gmsh]
        used = self._points[np.unique(self._nodes)]
        self._bounds = {"min": used.min(axis=0), "max": used.max(axis=0)}
        self._size = float(np.ptp(used, axis=0).max())
        self.warnings: list[str] = []

    def cells(self, name: str, position: Position) -> Index:
        """Their rows."""
        if callable(position):
            return self._cells_of_function(name, position)
        box = self._box(name, position)
        if box.planes:
            raise InputError(f"'{name}' has no volume, so it holds no cells; write a half-space, such as 'x<0.5'")
        return self._not_empty(name, self._within(name, box, self._cells, "cell").cells, "cell")

    def boundary(self, name: str, position: Position, is_interface: bool) -> tuple[Index, Index]:
        """The corners of its facets, and the ends of its pins."""
        if callable(position):
            return self._boundary_of_function(name, position, is_interface)
        box = self._box(name, position)
        if not box.planes:
            raise InputError(f"'{name}' is a part of the body; a boundary needs a plane, as in 'y_max & x<0.5'")
        if len(box.planes) == 1:
            return self._corners(self._facets_on_plane(name, box)), np.empty((0, 2), dtype=np.int64)
        return np.empty((0, self._cell.facets.shape[1]), dtype=np.int64), self._pins(name, box)

    # The mesh's cells, facets and edges

    def _entities(self, dim: int, cells: Index, local: Index) -> _Entities:
        columns = np.array(self._element.entity_closure_dofs[dim])
        return _Entities(dim, cells, local, self._nodes[cells[:, None], columns[local]])

    @cached_property
    def _cells(self) -> _Entities:
        rows = np.arange(len(self._nodes))
        return _Entities(self._cell.dim, rows, np.zeros_like(rows), self._nodes)

    @cached_property
    def _facets(self) -> _Entities:
        """Each once, the outer ones first. The collapsed sides at a crack tip are left out, so that it may open."""
        outer = outer_sides(self._arrays, self._inner_facets)
        is_collapsed = self._cell.is_collapsed(self._points[self._nodes[outer[:, :1], self._cell.facets[outer[:, 1]]]])
        sides = np.vstack([outer[~is_collapsed], self._inner_facets[:, :2]])
        return self._entities(self._cell.dim - 1, sides[:, 0], sides[:, 1])

    @cached_property
    def _is_outer(self) -> Mask:
        count = len(self._facets.cells)
        return np.arange(count) < count - len(self._inner_facets)

    def _corners(self, facets: _Entities) -> Index:
        return going_round(facets.nodes[:, : self._cell.facets.shape[1]])

    def _is_among(self, nodes: Index) -> Mask:
        """By the mesh's node."""
        return np.bincount(nodes.ravel(), minlength=len(self._points)) > 0

    def _sampled(self, entities: _Entities, holds: Callable[[Array], Mask]) -> tuple[Mask, Mask]:
        """For each, whether something holds on most of it; and whether it holds on a part alone."""
        shape = basix.cell.subentity_types(self._cell.shape)[entities.dim][0]
        corners = basix.geometry(shape)
        inside, weights = basix.make_quadrature(shape, 4, basix.QuadratureType.gauss_jacobi)
        samples = np.vstack([inside, corners.mean(axis=0) + NEAR_CORNER * (corners - corners.mean(axis=0))])
        from_corners = shape_values(lagrange(shape, 1), samples)
        values = np.empty((len(entities.cells), len(samples)), dtype=bool)
        for local, its_corners in enumerate(basix.topology(self._cell.shape)[entities.dim]):
            from_nodes = shape_values(self._element, from_corners @ self._cell.sites[its_corners])
            alike = np.flatnonzero(entities.local == local)
            for start in range(0, len(alike), _BATCH):
                rows = alike[start : start + _BATCH]
                nodes = self._points[self._nodes[entities.cells[rows]]]
                values[rows] = holds(self._interpolated(from_nodes, nodes, its_corners[0]))
        is_mostly = values[:, : len(weights)] @ weights > weights.sum() / 2
        return is_mostly, values.any(axis=1) & ~values.all(axis=1)

    @staticmethod
    def _interpolated(weights: Array, nodes: Array, corner: int) -> Array:
        """From a corner, and without round-off in the weights: so the samples of a facet on x = 1 have just that x."""
        origins = nodes[:, corner, None]
        return origins + np.where(np.abs(weights) < 1e-12, 0, weights) @ (nodes - origins)

    def _first(self, entities: _Entities) -> str:
        return place(self._points[entities.nodes[0]])

    def _not_empty(self, name: str, rows: Index, kind: str) -> Index:
        if not len(rows):
            spans = zip(self._axes, self._bounds["min"], self._bounds["max"], strict=True)
            extent = ", ".join(f"{axis} = {low:.7g} to {high:.7g}" for axis, low, high in spans)
            raise InputError(f"the mesh has no {kind} at '{name}'; it spans {extent}")
        return rows

    # Texts

    @cached_property
    def _tolerance(self) -> Array:
        """By node. Nodes of no cell get none, and so are on no plane."""
        shortest = np.full(len(self._nodes), np.inf)
        for first, second in self._cell.edges:
            lengths = np.linalg.norm(self._points[self._nodes[:, first]] - self._points[self._nodes[:, second]], axis=1)
            shortest = np.minimum(shortest, np.where(lengths > 0, lengths, np.inf))
        farthest = max(self._size, *np.abs(self._bounds["min"]), *np.abs(self._bounds["max"]))
        tolerance = np.where(self._is_among(self._nodes), OF_SIZE * farthest, -1.0)
        np.minimum.at(tolerance, self._nodes, OF_EDGE * shortest[:, None])
        return tolerance

    def _box(self, name: str, text: str) -> _Box:
        dim = self._cell.dim
        number_of = {axis: k for names in ("xyz"[:dim], self._axes) for k, axis in enumerate(names)}
        box = _Box({}, np.full(dim, -np.inf), np.full(dim, np.inf))
        for term in _terms(text) or []:
            if term.axis not in number_of:
                raise InputError(f"'{name}' names the axis {term.axis}, but the axes are {', '.join(self._axes)}")
            axis = number_of[term.axis]
            value = float(self._bounds[term.value][axis]) if isinstance(term.value, str) else term.value
            if term.relation == "<":
                box.high[axis] = min(box.high[axis], value)
            elif term.relation == ">":
                box.low[axis] = max(box.low[axis], value)
            elif box.planes.setdefault(axis, value) != value:
                raise InputError(f"'{name}' asks for two values of {term.axis} at once; for both, give a list")
        return box

    def _is_on_planes(self, box: _Box) -> Mask:
        offsets = self._points[:, list(box.planes)] - list(box.planes.values())
        return np.abs(offsets).max(axis=1) <= self._tolerance

    def _within(self, name: str, box: _Box, entities: _Entities, kind: str) -> _Entities:
        """Those between the box's bounds, which must cut through none."""
        slack = self._tolerance[:, None]
        is_inside = (box.depth(self._points) >= -self._tolerance)[entities.nodes].all(axis=1)
        is_beyond = np.hstack([self._points <= box.low + slack, self._points >= box.high - slack])
        doubtful = entities[~is_inside & ~is_beyond[entities.nodes].all(axis=1).any(axis=1)]
        # Beside a corner of the box, one may be outside it without being beyond any one bound.
        has_node_inside = (box.depth(self._points) > self._tolerance)[doubtful.nodes].any(axis=1)
        is_mostly, is_partly = self._sampled(doubtful, lambda points: box.depth(points) > 0)
        if (is_cut := has_node_inside | is_mostly | is_partly).any():
            raise InputError(
                f"'{name}' cuts through the {kind} at {self._first(doubtful[is_cut])}; "
                "choose bounds that the mesh's nodes follow, or mesh the body with a border there"
            )
        return entities[is_inside]

    def _check_cuts_no_cell(self, name: str, box: _Box) -> None:
        ((axis, value),) = box.planes.items()
        heights = np.where(self._is_on_planes(box), 0, self._points[:, axis] - value)
        is_across = (heights > 0)[self._nodes].any(axis=1) & (heights < 0)[self._nodes].any(axis=1)
        nodes = self._nodes[is_across]
        cells, first, second = np.nonzero((heights[nodes] > 0)[:, :, None] & (heights[nodes] < 0)[:, None, :])
        above, below = nodes[cells, first], nodes[cells, second]
        share = heights[above] / (heights[above] - heights[below])
        crossings = self._points[above] + share[:, None] * (self._points[below] - self._points[above])
        if (cut := cells[box.depth(crossings) > self._tolerance[above]]).size:
            points = self._points[nodes[cut[0]]]
            raise InputError(
                f"the plane '{name}' cuts through the cell at {place(points)}, which spans {self._axes[axis]} = "
                f"{points[:, axis].min():.9g} to {points[:, axis].max():.9g}; choose a plane that the mesh's "
                "facets follow, or bound it, as in 'y=1 & x>2'"
            )

    def _facets_on_plane(self, name: str, box: _Box) -> _Entities:
        self._check_cuts_no_cell(name, box)
        is_on_plane = self._is_on_planes(box)[self._facets.nodes].all(axis=1)
        chosen = self._within(name, box, self._facets[is_on_plane], "facet")
        self._not_empty(name, chosen.cells, "facet")

        ((axis, value),) = box.planes.items()
        others = self._facets[self._is_outer & ~is_on_plane]
        points = self._points[others.nodes]
        gaps = np.abs(points[..., axis] - value).max(axis=1)
        is_near = gaps < np.minimum(NEARLY * self._size, OF_EDGE * np.ptp(points, axis=1).max(axis=1))
        if (is_missed := is_near & (box.depth(points.mean(axis=1)) > 0)).any():
            self.warnings.append(
                f"'{name}' leaves out {is_missed.sum()} outer facets that miss its plane by at most "
                f"{gaps[is_missed].max():.2g}, the first at {self._first(others[is_missed])}. If they are meant, "
                "give them a group in the mesh, or choose them by a function"
            )
        return chosen

    def _pins(self, name: str, box: _Box) -> Index:
        is_on = self._is_on_planes(box)
        is_corner = self._is_among(self._nodes[:, : self._cell.corner_count])
        corners = np.flatnonzero(is_on & is_corner & (box.depth(self._points) >= -self._tolerance))
        if len(box.planes) == self._cell.dim:
            return self._not_empty(name, np.column_stack([corners, corners]), "corner of a cell")
        edges = self._entities(1, *np.nonzero(is_on[self._nodes[:, self._cell.edges]].all(axis=2)))
        edges = self._within(name, box, edges[is_on[edges.nodes].all(axis=1)], "edge")
        ends = self._not_empty(name, np.unique(np.sort(edges.nodes[:, :2], axis=1), axis=0), "edge of a cell")
        if (alone := np.setdiff1d(corners, ends)).size:
            raise InputError(f"the line '{name}' leaves the cells' edges at {place(self._points[alone[:1]])}")
        return ends

    # Functions

    def _test(self, name: str, function: Function) -> Callable[[Array], Mask]:
        def holds(points: Array) -> Mask:
            values = sampled(function, points.reshape(-1, self._cell.dim).copy(), f"'{name}'")
            if values.ndim != 1 or not np.all((values == 0) | (values == 1)):
                raise InputError(f"the function for '{name}' must give True or False for each point, as x[0] < 1 does")
            return values.reshape(points.shape[:-1]) == 1

        return holds

    def _warn_of_cut(self, name: str, cut: _Entities, kind: str) -> None:
        if len(cut.cells):
            self.warnings.append(
                f"the function for '{name}' holds on only a part of {len(cut.cells)} {kind}s, the first at "
                f"{self._first(cut)}. Each is taken if it holds on most of it, so the border follows the mesh"
            )

    def _cells_of_function(self, name: str, function: Function) -> Index:
        is_mostly, is_partly = self._sampled(self._cells, self._test(name, function))
        self._warn_of_cut(name, self._cells[is_partly], "cell")
        return self._not_empty(name, np.flatnonzero(is_mostly), "cell")

    def _boundary_of_function(self, name: str, function: Function, is_interface: bool) -> tuple[Index, Index]:
        holds, facets = self._test(name, function), self._facets
        at_node = self._is_among(self._nodes)
        at_node[at_node] = holds(self._points[at_node])
        has_volume = self._sampled(self._cells[at_node[self._nodes].any(axis=1)], holds)[0].any()
        if has_volume and is_interface:
            raise InputError(f"the function for the interface '{name}' holds within cells, not on facets alone")
        is_candidate = self._is_outer if has_volume else np.ones_like(self._is_outer)
        is_chosen, is_partly = np.zeros((2, len(is_candidate)), dtype=bool)
        is_chosen[is_candidate], is_partly[is_candidate] = self._sampled(facets[is_candidate], holds)

        # A curved surface passes through a facet's nodes alone. But so do two planes, past a facet in their corner.
        is_by_nodes = is_candidate & at_node[facets.nodes].all(axis=1)
        for is_of_kind in (self._is_outer, ~self._is_outer):
            is_left = at_node & ~self._is_among(facets.nodes[is_chosen])
            is_chosen |= is_of_kind & is_by_nodes & is_left[facets.nodes].any(axis=1)
        if (is_passed := self._is_outer & is_by_nodes & ~is_chosen).any():
            self.warnings.append(
                f"'{name}' leaves out {is_passed.sum()} outer facets, the first at {self._first(facets[is_passed])}: "
                "its function holds at their nodes, but not between them"
            )
        no_pins = np.empty((0, 2), dtype=np.int64)
        if not is_chosen.any():
            corners = np.flatnonzero(at_node & self._is_among(self._nodes[:, : self._cell.corner_count]))
            if len(corners) == at_node.sum() == 1:
                return self._corners(facets[is_chosen]), np.column_stack([corners, corners])
        if not has_volume:
            self._check_follows_facets(name, at_node, is_chosen, is_partly)
        self._not_empty(name, facets.cells[is_chosen], "outer facet" if has_volume else "facet")
        self._warn_of_cut(name, facets[is_partly & ~(is_chosen & is_by_nodes)], "facet")
        return self._corners(facets[is_chosen]), no_pins

    def _check_follows_facets(self, name: str, at_node: Mask, is_chosen: Mask, is_partly: Mask) -> None:
        """For a function that holds on a surface."""
        facets = self._facets
        is_reached = self._is_among(facets.nodes[is_chosen | (is_partly & is_chosen.any())])
        if (stray := np.flatnonzero(at_node & ~is_reached)).size:
            raise InputError(
                f"the function for '{name}' holds at the node {place(self._points[stray[:1]])}, but on no facet "
                "there, so it cuts through cells. A function gives facets or one point; for a line, write 'x=0 & y=0'"
            )
        # Where all of a cell's corners are on an inner surface, that may pass on either side of the cell.
        inner = self._inner_facets[is_chosen[~self._is_outer]][:, [0, 2]]
        counts = np.bincount(inner.ravel(), minlength=len(self._nodes))
        if (enclosed := np.flatnonzero(counts == len(self._cell.facets))).size:
            raise InputError(
                f"the function for '{name}' holds all round the cell at {place(self._points[self._nodes[enclosed[0]]])}"
                ", so it does not say which facets are meant; give them a group in the mesh"
            )
