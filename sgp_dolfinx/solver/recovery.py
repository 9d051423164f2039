"""Nodal fields for output: continuous inside each region, and free to jump between regions."""

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx import parallel
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.files.vtu import VTK_CELLS
from sgp_dolfinx.solver.fields import Array, Fields, cell_values
from sgp_dolfinx.solver.system import System
from sgp_dolfinx.solver.terms import Term

YIELDED = 1e-3  # plastic strain over the yield strain; the flow laws allow less than this below yield
_BOOKKEEPING = ("cell", "region", "node", "least_stress", "most_stress")


def _deviator(tensors: Array) -> Array:
    return tensors - np.trace(tensors, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) / 3


def _effective(tensors: Array, factor: float) -> Array:
    return np.sqrt(factor * np.sum(_deviator(tensors) ** 2, axis=(-2, -1)))


def _stress_bounds(term: Term, fields: Fields, stress: Array) -> Array:
    """The least and the most von Mises stress that each cell's nodes may show, by (bound, cell).

    In local plasticity the stress sits on the yield surface, and a linear fit would leave it: outwards at the
    plastic zone's edge, and inwards where the stress turns within a cell.
    """
    bounds = np.array([np.zeros(len(term.cells)), np.full(len(term.cells), np.inf)])
    if term.plastic and term.plastic[0].pointwise:
        von_mises = _effective(stress, 3 / 2)
        plastic_strain = np.linalg.norm(cell_values(term.plastic[0].old, term.cells), axis=2)
        yielded = plastic_strain > YIELDED * fields.plastic_material(term.name).yield_strain
        if parallel.anywhere(fields.comm, yielded.any()):
            bounds[0] = np.where(yielded.all(axis=1), von_mises.min(axis=1), 0)
            bounds[1] = max(fields.comm.allgather(von_mises.max(initial=0)))
    return bounds


def _by_cell(system: System, cell_errors: Array) -> list[Columns]:
    """For each term, values by (cell, node in VTK's order, ...). Quadrature values are fitted linearly."""
    fields, mesh, u = system.fields, system.fields.mesh, system.fields.displacement
    places = np.array(VTK_CELLS[mesh.dolfinx_mesh.basix_cell().name][1]) / 2
    order = np.linalg.norm(places[:, None] - u.space.element.basix_element.points, axis=2).argmin(axis=1)
    from_corners = fields.linear_element.tabulate(0, places)[0, :, :, 0]
    from_quadrature = from_corners @ fields.to_corners
    region = np.empty(len(mesh.cell_numbers), dtype=np.int64)
    for number, name in enumerate(mesh.region_names):
        region[mesh.cells(name)] = number

    parts = []
    for term in dict.fromkeys(system.regions.values()):
        cells, pad = term.cells, [(0, 0), (0, 0), (0, 3 - mesh.dim)]
        nodes, stress = u.space.dofmap.list[cells][:, order], term.stress_values()
        part = {
            "cell": mesh.cell_numbers[cells],
            "region": region[cells],
            "node": u.numbers[nodes] * len(mesh.region_names) + region[cells, None],
            "points": np.pad(u.points[nodes], pad),
            "displacement": np.pad(cell_values(u.old, cells)[:, order], pad),
            "stress": from_quadrature @ stress.reshape(*stress.shape[:2], 9),
            "mesh_error": np.broadcast_to(cell_errors[cells, None], nodes.shape),
        }
        part["least_stress"], part["most_stress"] = _stress_bounds(term, fields, stress)
        for field in term.plastic:
            part[field.name] = from_corners @ fields.corner_values(field, cells)
        if "plastic_strain" in part:
            part["plastic_strain"] = part["plastic_strain"] @ fields.kinematics.basis.reshape(-1, 9)
        for name, function in term.history.items():
            values = cell_values(function, cells)
            part[name] = from_quadrature @ values
            if not function.ufl_shape and not parallel.anywhere(fields.comm, np.any(values < 0)):
                part[name] = np.maximum(part[name], 0)  # such as accumulated plastic strain
        parts.append(part)
    return parts


def _bounded(stress: Array, nodes: NDArray[np.int64], least: Array, most: Array) -> Array:
    """The nodes' stresses, with each deviator scaled into the widest bounds of the cells around it."""
    lower, upper = np.full(len(stress), np.inf), np.zeros(len(stress))
    np.minimum.at(lower, nodes, least[:, None])
    np.maximum.at(upper, nodes, most[:, None])
    von_mises = _effective(stress, 3 / 2)
    factor = np.divide(np.clip(von_mises, lower, upper), von_mises, out=np.ones(len(stress)), where=von_mises > 0)
    return stress + (factor - 1)[:, None, None] * _deviator(stress)


def nodal_fields(system: System, cell_errors: Array) -> Columns | None:
    """The committed state on rank 0, in an order that is the same on any number of ranks; None on the others."""
    gathered = system.comm.gather(_by_cell(system, cell_errors))
    if gathered is None:
        return None
    parts = [part for of_rank in gathered for part in of_rank]
    shapes = {name: values.shape[1:] for part in parts for name, values in part.items()}
    order = np.argsort(np.concatenate([part["cell"] for part in parts]))

    def whole(name: str) -> Array:
        return np.concatenate([p.get(name, np.zeros((len(p["cell"]), *shapes[name]))) for p in parts])[order]

    _, first, cells = np.unique(whole("node").ravel(), return_index=True, return_inverse=True)
    cells = np.argsort(np.argsort(first))[cells]
    shares = np.bincount(cells)
    result: Columns = {"cells": cells.reshape(len(order), -1), "region": whole("region")}
    for name in [name for name in shapes if name not in _BOOKKEEPING]:
        mean = np.column_stack([np.bincount(cells, c) / shares for c in whole(name).reshape(len(cells), -1).T])
        result[name] = mean.reshape(len(mean), *{1: (), 9: (3, 3)}.get(mean.shape[1], (-1,)))
    result["stress"] = _bounded(result["stress"], result["cells"], whole("least_stress"), whole("most_stress"))
    result["effective_plastic_strain"] = _effective(result["plastic_strain"], 2 / 3)
    result["von_mises_stress"] = _effective(result["stress"], 3 / 2)
    return result
