"""Nodal fields for output: continuous, but free to jump between regions and across interfaces."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.bulk_term import BulkTerm
from sgp_dolfinx.discretisation.field import Array, cell_values
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.discretisation.smoothing import bounded, deviator, effective, patch_fit
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.files.vtu import VTK_CELLS

YIELDED = 1e-3  # plastic strain over the yield strain; the flow laws allow less than this below yield
_BOOKKEEPING = ("the cell", "region", "the node", "least stress", "most stress")


def _stress_bounds(term: BulkTerm, stress: Array, plastic_strain: Array) -> Array:
    """The least and the most von Mises stress that each cell's nodes may show, by (bound, cell).

    In local plasticity the stress sits on the yield surface, and a linear fit would leave it: outwards at the
    plastic zone's edge, and inwards where the stress turns within a cell.
    """
    fields, bounds = term.fields, np.array([np.zeros(len(term.cells)), np.full(len(term.cells), np.inf)])
    if fields.elements.flows_locally(term.part):
        von_mises, regions = effective(stress, 3 / 2), fields.region_of[term.cells]
        yield_strains = fields.by_cell(lambda material: material.yield_strain, 0.0)[term.cells]
        yielded = effective(plastic_strain, 2 / 3) > YIELDED * yield_strains[:, None]
        by_region = np.zeros((len(fields.mesh.region_names), 2))  # whether it has yielded, and its highest stress
        np.maximum.at(by_region, regions, np.column_stack([yielded.any(axis=1), von_mises.max(axis=1)]))
        has_yielded, highest = np.max(fields.comm.allgather(by_region), axis=0)[regions].T
        bounds[0] = np.where(yielded.all(axis=1), von_mises.min(axis=1), 0)
        bounds[1] = np.where(has_yielded, highest, np.inf)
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


def _by_cell(system: System, cell_errors: Array) -> list[Columns]:
    """For each term, values by (cell, node in VTK's order, entry). Quadrature values are fitted linearly."""
    fields, mesh, u = system.fields, system.fields.mesh, system.fields.displacement
    places = _vtk_places(fields)
    order = np.linalg.norm(places[:, None] - u.space.element.basix_element.points, axis=2).argmin(axis=1)
    from_corners, keys = _from_corners(fields), _node_keys(fields)
    from_quadrature = from_corners @ fields.to_corners

    parts = []
    for term in system.bulk:
        cells, pad = term.cells, [(0, 0), (0, 0), (0, 3 - mesh.dim)]
        nodes, stress, plastic_strain = (
            u.space.dofmap.list[cells][:, order],
            term.stress_values(),
            term.plastic_strain_values(),
        )
        part: Columns = {
            "the cell": mesh.cell_numbers[cells],
            "region": fields.region_of[cells],
            "the node": keys[cells],
            "points": np.pad(u.points[nodes], pad),
            "displacement": np.pad(cell_values(u.old, cells)[:, order], pad),
            "stress": from_quadrature @ stress.reshape(*stress.shape[:2], 9),
            "mesh_error": np.broadcast_to(cell_errors[cells, None], nodes.shape),
            "plastic_strain": from_quadrature @ plastic_strain.reshape(*stress.shape[:2], 9),
        }
        part["least stress"], part["most stress"] = _stress_bounds(term, stress, plastic_strain)
        for field in term.plastic:
            basis = field.kind.basis.reshape(field.width, -1)
            part[field.name] = from_corners @ fields.corner_values(field, cells) @ basis
        for name, function in term.history.items():
            values = cell_values(function, cells)
            part[name] = from_quadrature @ values
            if not function.ufl_shape and not parallel.anywhere(fields.comm, np.any(values < 0)):
                part[name] = np.maximum(part[name], 0)  # such as accumulated plastic strain
        parts.append(part)
    return parts


def _from_corners(fields: Fields) -> Array:
    """A linear function's values at a cell's nodes, in VTK's order, from those at its corners."""
    return fields.linear_element.tabulate(0, _vtk_places(fields))[0, :, :, 0]


def _vtk_places(fields: Fields) -> Array:
    return np.array(VTK_CELLS[fields.mesh.dolfinx_mesh.basix_cell().name][1]) / 2


def _with_smooth_mean_stress(fields: Fields, result: Columns, cell_stresses: Array) -> Array:
    """A simplex has its corners first among its nodes."""
    corners, cells = slice(fields.mesh.dim + 1), result["cells"]
    own = cell_stresses[:, corners, ::4].mean(axis=2)  # the diagonal is every fourth of the nine entries
    mean = np.empty(len(result["stress"]))
    mean[cells] = patch_fit(result["points"][:, : fields.mesh.dim], cells[:, corners], own) @ _from_corners(fields).T
    return deviator(result["stress"]) + mean[:, None, None] * np.eye(3)


def nodal_fields(system: System, cell_errors: Array) -> Columns | None:
    """The committed state on rank 0, in an order that is the same on any number of ranks; None on the others."""
    gathered = system.comm.gather(_by_cell(system, cell_errors))
    if gathered is None:
        return None
    parts = [part for of_rank in gathered for part in of_rank]
    names = dict.fromkeys(name for part in parts for name in part)
    order = np.argsort(np.concatenate([part["the cell"] for part in parts]))

    def whole(name: str) -> NDArray[Any]:
        """Zero where a part lacks it, or has fewer entries, as when crystals differ in their number of slip systems."""
        widest = max((part[name] for part in parts if name in part), key=lambda values: values.shape[1:])
        values, start = np.zeros((len(order), *widest.shape[1:]), dtype=widest.dtype), 0
        for part in parts:
            if name in part:
                values[start:][tuple(map(slice, part[name].shape))] = part[name]
            start += len(part["the cell"])
        return values[order]

    _, first, cells = np.unique(whole("the node").ravel(), return_index=True, return_inverse=True)
    cells = np.argsort(np.argsort(first))[cells]
    shares = np.bincount(cells)
    result: Columns = {"cells": cells.reshape(len(order), -1), "region": whole("region")}
    for name in [name for name in names if name not in _BOOKKEEPING]:
        mean = np.column_stack([np.bincount(cells, c) / shares for c in whole(name).reshape(len(cells), -1).T])
        result[name] = mean.reshape(len(mean), *{1: (), 9: (3, 3)}.get(mean.shape[1], (-1,)))
    if system.fields.elements.noisy_pressure:
        result["stress"] = _with_smooth_mean_stress(system.fields, result, whole("stress"))
    result["stress"] = bounded(result["stress"], result["cells"], whole("least stress"), whole("most stress"))
    result["effective_plastic_strain"] = effective(result["plastic_strain"], 2 / 3)
    result["von_mises_stress"] = effective(result["stress"], 3 / 2)
    return result
