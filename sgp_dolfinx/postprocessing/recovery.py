"""Nodal fields for output: continuous, but free to jump between regions and across interfaces."""

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.field import Array, cell_values
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.files.vtu import VTK_CELLS, usual_shape
from sgp_dolfinx.postprocessing.smoothing import bounded, deviator, effective, patch_fit, with_effective_values

YIELDED = 1e-3  # plastic strain over the yield strain; the flow laws allow less than this below yield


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


def _at_nodes_of_cells(fields: Fields, values: dict[str, Array], cell_errors: Array) -> dict[str, Array]:
    """By (cell, node in VTK's order, index, ...). The `values` at quadrature points are fitted linearly."""
    u, pad = fields.displacement, [(0, 0), (0, 0), (0, 3 - fields.mesh.dim)]
    order = np.linalg.norm(_vtk_places(fields)[:, None] - u.space.element.basix_element.points, axis=2).argmin(axis=1)
    nodes, from_quadrature = u.space.dofmap.list[:, order], _from_corners(fields) @ fields.to_corners
    found = {
        "points": np.pad(u.points[nodes], pad),
        "displacement": np.pad(cell_values(u.old, fields.every_cell)[:, order], pad),
        "mesh_error": np.broadcast_to(cell_errors[:, None], nodes.shape),
    }
    histories = {name for part in fields.parts for name in part.probe.history}
    for name, at_points in values.items():
        width = int(np.prod(at_points.shape[2:]))
        fitted = from_quadrature @ at_points.reshape(*at_points.shape[:2], width)
        found[name] = fitted.reshape(*nodes.shape, *(usual_shape(width) if name in histories else at_points.shape[2:]))
        if at_points.ndim == 2 and not parallel.anywhere(fields.comm, np.any(at_points < 0)):
            found[name] = np.maximum(found[name], 0)  # such as accumulated plastic strain
    return found


def _from_corners(fields: Fields) -> Array:
    """A linear function's values at a cell's nodes, in VTK's order, from those at its corners."""
    return fields.linear_element.tabulate(0, _vtk_places(fields))[0, :, :, 0]


def _vtk_places(fields: Fields) -> Array:
    return np.array(VTK_CELLS[fields.mesh.dolfinx_mesh.basix_cell().name][1]) / 2


def _with_smooth_mean_stress(fields: Fields, result: Columns, cell_stresses: Array) -> Array:
    """A simplex has its corners first among its nodes."""
    corners, cells = slice(fields.mesh.dim + 1), result["cells"]
    own = np.trace(cell_stresses[:, corners], axis1=2, axis2=3) / 3
    mean = np.empty(len(result["stress"]))
    mean[cells] = patch_fit(result["points"][:, : fields.mesh.dim], cells[:, corners], own) @ _from_corners(fields).T
    return deviator(result["stress"]) + mean[:, None, None] * np.eye(3)


def _mean_at_nodes(cells: NDArray[np.int64], by_cell: Array) -> Array:
    nodes, columns = cells.ravel(), by_cell.reshape(cells.size, -1).T
    sums = np.column_stack([np.bincount(nodes, column) for column in columns])
    return (sums / np.bincount(nodes)[:, None]).reshape(-1, *by_cell.shape[2:])


def nodal_fields(fields: Fields, values: dict[str, Array], cell_errors: Array) -> Columns | None:
    """From `values` at the quadrature points: on rank 0, in an order that is the same on any number of ranks."""
    of_cells = {
        "region": fields.region_of,
        "keys": _node_keys(fields),
        "bounds": _stress_bounds(fields, values["stress"], values["plastic_strain"]),
    }
    cells, by_cell = (
        parallel.in_order_on_root(fields.comm, fields.mesh.cell_numbers, arrays)
        for arrays in (of_cells, _at_nodes_of_cells(fields, values, cell_errors))
    )
    if cells is None or by_cell is None:
        return None
    _, first, nodes = np.unique(cells["keys"], return_index=True, return_inverse=True)
    nodes = np.argsort(np.argsort(first))[nodes].reshape(cells["keys"].shape)  # numbered as they first appear
    result: Columns = {"cells": nodes, "region": cells["region"]}
    result |= {name: _mean_at_nodes(nodes, each) for name, each in by_cell.items()}
    if fields.elements.noisy_pressure:
        result["stress"] = _with_smooth_mean_stress(fields, result, by_cell["stress"])
    result["stress"] = bounded(result["stress"], nodes, *cells["bounds"].T)
    return with_effective_values(result)
