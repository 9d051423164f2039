"""Nodal fields for output: continuous inside each region, and free to jump between regions."""

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.fields import Array, Fields, cell_values
from sgp_dolfinx.discretisation.smoothing import bounded, deviator, effective, patch_fit
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.discretisation.terms import Term
from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.files.vtu import VTK_CELLS

YIELDED = 1e-3  # plastic strain over the yield strain; the flow laws allow less than this below yield
_BOOKKEEPING = ("cell", "region", "node", "least_stress", "most_stress")


def _stress_bounds(term: Term, fields: Fields, stress: Array) -> Array:
    """The least and the most von Mises stress that each cell's nodes may show, by (bound, cell).

    In local plasticity the stress sits on the yield surface, and a linear fit would leave it: outwards at the
    plastic zone's edge, and inwards where the stress turns within a cell.
    """
    bounds = np.array([np.zeros(len(term.cells)), np.full(len(term.cells), np.inf)])
    if term.plastic and term.plastic[0].pointwise:
        von_mises = effective(stress, 3 / 2)
        plastic_strain = np.linalg.norm(cell_values(term.plastic[0].old, term.cells), axis=2)
        yielded = plastic_strain > YIELDED * fields.plastic_material(term.name).yield_strain
        if parallel.anywhere(fields.comm, yielded.any()):
            bounds[0] = np.where(yielded.all(axis=1), von_mises.min(axis=1), 0)
            bounds[1] = max(fields.comm.allgather(von_mises.max(initial=0)))
    return bounds


def _by_cell(system: System, cell_errors: Array) -> list[Columns]:
    """For each term, values by (cell, node in VTK's order, ...). Quadrature values are fitted linearly."""
    fields, mesh, u = system.fields, system.fields.mesh, system.fields.displacement
    places = _vtk_places(fields)
    order = np.linalg.norm(places[:, None] - u.space.element.basix_element.points, axis=2).argmin(axis=1)
    from_corners = _from_corners(fields)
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
    if system.fields.elements.noisy_pressure:
        result["stress"] = _with_smooth_mean_stress(system.fields, result, whole("stress"))
    result["stress"] = bounded(result["stress"], result["cells"], whole("least_stress"), whole("most_stress"))
    result["effective_plastic_strain"] = effective(result["plastic_strain"], 2 / 3)
    result["von_mises_stress"] = effective(result["stress"], 3 / 2)
    return result
