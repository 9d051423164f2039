"""Nodal fields for output: continuous, but free to jump between regions and across interfaces."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.discretisation.spaces.corner_nodes import summed_over_ranks
from sgp_dolfinx.discretisation.spaces.fields import Fields
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.files.vtu import VTK_CELLS, usual_shape
from sgp_dolfinx.mesh.topology import shape_values

YIELDED = 1e-3  # plastic strain over the yield strain; the flow laws allow less than this below yield
PIECE_CELLS = 20_000


def deviator(tensors: Array) -> Array:
    return tensors - np.trace(tensors, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) / 3


def effective(tensors: Array, factor: float) -> Array:
    return np.sqrt(factor * np.sum(deviator(tensors) ** 2, axis=(-2, -1)))


def with_effective_values(values: dict[str, Array]) -> dict[str, Array]:
    return values | {
        "effective_plastic_strain": effective(values["plastic_strain"], 2 / 3),
        "von_mises_stress": effective(values["stress"], 3 / 2),
    }


def bounded(stress: Array, cells: Index, least: Array, most: Array) -> Array:
    """The nodes' stresses, with each von Mises stress scaled into the widest bounds of the cells around it."""
    lower, upper = np.full(len(stress), np.inf), np.zeros(len(stress))
    np.minimum.at(lower, cells, least[:, None])
    np.maximum.at(upper, cells, most[:, None])
    von_mises = effective(stress, 3 / 2)
    factor = np.divide(np.clip(von_mises, lower, upper), von_mises, out=np.ones(len(stress)), where=von_mises > 0)
    return stress + (factor - 1)[:, None, None] * deviator(stress)


def patch_fit(points: Array, corners: Index, values: Array) -> Array:
    """At each corner, the value of the linear function that best fits all simplices around it.

    `corners` and `values` are by (cell, corner), and so is the result. The slope of the mean stress within one
    simplex with an inner node is noisy, and a mean of its corner values would be too.
    """
    places, count = points[corners], corners.shape[1]
    volumes = np.abs(np.linalg.det(places[:, 1:] - places[:, :1]))
    mass = volumes[:, None, None] * (1 + np.eye(count))  # of linear functions, up to a factor
    nodes, patch = np.unique(corners, return_inverse=True)
    normal_matrices, right_sides = np.zeros((len(nodes), count, count)), np.zeros((len(nodes), count, 1))
    for corner in range(count):
        basis = np.concatenate([np.ones((*corners.shape, 1)), places - places[:, corner, None]], axis=2)
        np.add.at(normal_matrices, patch[:, corner], basis.mT @ mass @ basis)
        np.add.at(right_sides, patch[:, corner], basis.mT @ mass @ values[..., None])
    return np.linalg.solve(normal_matrices, right_sides)[patch, 0, 0]


def _stress_bounds(fields: Fields, stress: Array, plastic_strain: Array) -> Array:
    """The least and the most von Mises stress that each cell's nodes may show, by (cell, bound).

    In local plasticity the stress sits on the yield surface, and a linear fit would leave it: outwards at the
    plastic zone's edge, and inwards where the stress turns within a cell.
    """
    bounds = np.tile([0, np.inf], (len(stress), 1))
    if local_parts := [part for part in fields.parts if fields.elements.flows_locally(part)]:
        cells = np.concatenate([fields.cells_of(part) for part in local_parts])
        von_mises, regions = effective(stress[cells], 3 / 2), fields.region_of[cells]
        yield_strains = fields.by_cell(lambda material: material.yield_strain, 0.0)[cells]
        yielded = effective(plastic_strain[cells], 2 / 3) > YIELDED * yield_strains[:, None]
        by_region = np.zeros((len(fields.mesh.region_names), 2))  # whether it has yielded, and its highest stress
        np.maximum.at(by_region, regions, np.column_stack([yielded.any(axis=1), von_mises.max(axis=1)]))
        has_yielded, highest = np.max(fields.comm.allgather(by_region), axis=0)[regions].T
        bounds[cells, 0] = np.where(yielded.all(axis=1), von_mises.min(axis=1), 0)
        bounds[cells, 1] = np.where(has_yielded, highest, np.inf)
    return bounds


def _node_keys(fields: Fields) -> NDArray[np.uint64]:
    """By (cell, node in VTK's order): equal where cells of one zone share a node.

    A node is known by the corners around it, so its key is the sum of a well-mixed 64-bit hash of their numbers.
    """
    nodes = fields.zones.index_map
    mixed = np.r_[np.arange(*nodes.local_range), nodes.ghosts].astype(np.uint64) + np.uint64(1)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(30)
    return mixed[fields.zones.cell_nodes] @ (_from_corners(fields).T > 1e-9).astype(np.uint64)


def _from_corners(fields: Fields) -> Array:
    """A linear function's values at a cell's nodes, in VTK's order, from those at its corners."""
    return shape_values(fields.linear_element, _vtk_places(fields))


def _vtk_places(fields: Fields) -> Array:
    return np.array(VTK_CELLS[fields.mesh.dolfinx_mesh.basix_cell().name][1]) / 2


def _flat(values: Array) -> Array:
    return values.reshape(*values.shape[:2], int(np.prod(values.shape[2:])))


def _numbered(keys: NDArray[np.uint64]) -> Index:
    """The nodes, in the order in which they first appear."""
    _, first, nodes = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[nodes].reshape(keys.shape)


class Recovery:
    """From the committed displacement and the `values` at quadrature points. Each method is for all ranks together."""

    def __init__(self, fields: Fields, values: dict[str, Array], cell_errors: Array) -> None:
        self._fields, self._values, self._cell_errors = fields, values, cell_errors
        self._from_corners, self._keys = _from_corners(fields), _node_keys(fields)
        self._bounds = _stress_bounds(fields, values["stress"], values["plastic_strain"])
        histories = {name for part in fields.parts for name in part.probe.history}
        self._shapes = {
            name: usual_shape(_flat(each).shape[2]) if name in histories else each.shape[2:]
            for name, each in values.items()
        }
        # Such as accumulated plastic strain, whose fit may dip below zero.
        self._never_negative = [
            name
            for name, each in values.items()
            if each.ndim == 2 and not parallel.anywhere(fields.comm, np.any(each < 0))
        ]

    def _of_cells(self, cells: slice) -> dict[str, Any]:
        """What is not fitted. Points and displacements go by (cell, node in VTK's order, coordinate)."""
        u, places = self._fields.displacement, _vtk_places(self._fields)
        order = np.linalg.norm(places[:, None] - u.space.element.basix_element.points, axis=2).argmin(axis=1)
        nodes = u.space.dofmap.list[cells][:, order]
        return {
            "region": self._fields.region_of[cells],
            "keys": self._keys[cells],
            "bounds": self._bounds[cells],
            "mesh_error": self._cell_errors[cells],
            "points": u.points[nodes],
            "displacement": u.old.x.array.reshape(-1, u.width)[nodes],
        }

    def _with_smooth_mean_stress(self, result: Columns, at_corners: Array) -> Array:
        """A simplex has its corners first among its nodes. The diagonal is every fourth of the nine entries."""
        dim, cells = self._fields.mesh.dim, result["cells"]
        mean = np.empty(len(result["stress"]))
        own = at_corners[..., ::4].mean(axis=2)
        mean[cells] = patch_fit(result["points"][:, :dim], cells[:, : dim + 1], own) @ self._from_corners.T
        return deviator(result["stress"]) + mean[:, None, None] * np.eye(3)

    def _averaged(self, of_cells: dict[str, Any], at_corners: dict[str, Array], fits_pressure: bool) -> Columns:
        """From linear fits by (cell, corner, entry). One entry is spread to the nodes at a time, to save memory."""
        nodes = _numbered(of_cells["keys"])
        shares = np.bincount(nodes.ravel())

        def means(columns: Iterable[Array]) -> Array:
            return np.column_stack([np.bincount(nodes.ravel(), column.ravel()) / shares for column in columns])

        result: Columns = {"cells": nodes, "region": of_cells["region"]}
        for name in ("points", "displacement"):
            result[name] = np.pad(means(np.moveaxis(of_cells[name], 2, 0)), [(0, 0), (0, 3 - self._fields.mesh.dim)])
        result["mesh_error"] = means([np.broadcast_to(of_cells["mesh_error"][:, None], nodes.shape)])[:, 0]
        for name, fits in at_corners.items():
            least = 0 if name in self._never_negative else -np.inf
            columns = (np.maximum(fit @ self._from_corners.T, least) for fit in np.moveaxis(fits, 2, 0))
            result[name] = means(columns).reshape(-1, *self._shapes[name])
        if fits_pressure:
            result["stress"] = self._with_smooth_mean_stress(result, at_corners["stress"])
        result["stress"] = bounded(result["stress"], nodes, *of_cells["bounds"].T)
        return with_effective_values(result)

    def whole(self) -> Columns | None:
        """On rank 0, in an order that is the same on any number of ranks."""
        fields = self._fields
        fits = {name: fields.to_corners @ _flat(each) for name, each in self._values.items()}
        of_cells, at_corners = (
            parallel.in_order_on_root(fields.comm, fields.mesh.cell_numbers, arrays)
            for arrays in (self._of_cells(slice(None)), fits)
        )
        if of_cells is None or at_corners is None:
            return None
        return self._averaged(of_cells, at_corners, fields.elements.noisy_pressure)

    def pieces(self) -> Iterator[Columns]:
        """This rank's cells, a few at a time. The fits are averaged at the corners alone, over all ranks."""
        fields, zones = self._fields, self._fields.zones

        def mean_at_corners(values: Array) -> Array:
            sums = np.zeros((len(zones.points), values.shape[2] + 1))
            np.add.at(sums, zones.cell_nodes, np.concatenate([values, np.ones((*values.shape[:2], 1))], axis=2))
            sums = summed_over_ranks(zones.index_map, sums)
            return sums[:, :-1] / np.maximum(sums[:, -1:], 1)

        means = {name: mean_at_corners(fields.to_corners @ _flat(each)) for name, each in self._values.items()}

        def piece(cells: slice) -> Columns:
            at_corners = {name: each[zones.cell_nodes[cells]] for name, each in means.items()}
            return self._averaged(self._of_cells(cells), at_corners, fits_pressure=False)

        return (piece(slice(first, first + PIECE_CELLS)) for first in range(0, len(fields.every_cell), PIECE_CELLS))
