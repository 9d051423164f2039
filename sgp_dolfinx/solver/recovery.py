"""Nodal fields for output: continuous inside each region, and free to jump between regions."""

import basix
import numpy as np

from sgp_dolfinx.files.results import Columns
from sgp_dolfinx.files.vtu import VTK_CELLS
from sgp_dolfinx.solver.compilation import compile_expression
from sgp_dolfinx.solver.fields import Array, cell_values
from sgp_dolfinx.solver.system import System


def _effective(tensors: Array, factor: float) -> Array:
    deviator = tensors - np.trace(tensors, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    return np.sqrt(factor * np.sum(deviator**2, axis=(1, 2)))


def _by_cell(system: System) -> list[Columns]:
    """For each term, values by (cell, node in VTK's order, ...). Quadrature values are fitted linearly."""
    fields, mesh, u = system.fields, system.fields.mesh, system.fields.displacement
    cell_type = mesh.dolfinx_mesh.basix_cell()
    places = np.array(VTK_CELLS[cell_type.name][1]) / 2
    order = np.linalg.norm(places[:, None] - u.space.element.basix_element.points, axis=2).argmin(axis=1)
    linear = basix.create_element(basix.ElementFamily.P, cell_type, 1)
    from_corners, at_quadrature = (linear.tabulate(0, x)[0, :, :, 0] for x in (places, fields.quadrature_points))
    from_quadrature = from_corners @ np.linalg.pinv(at_quadrature)
    region = np.empty(len(mesh.cell_numbers), dtype=np.int64)
    for number, name in enumerate(mesh.region_names):
        region[mesh.cells(name)] = number

    parts = []
    for term in dict.fromkeys(system.regions.values()):
        cells, pad = term.cells, [(0, 0), (0, 0), (0, 3 - mesh.dim)]
        nodes = u.space.dofmap.list[cells][:, order]
        stress = term.evaluate(compile_expression(fields.comm, term.stress, fields.quadrature_points))
        part = {
            "cell": mesh.cell_numbers[cells],
            "region": region[cells],
            "node": u.numbers[nodes] * len(mesh.region_names) + region[cells, None],
            "points": np.pad(u.points[nodes], pad),
            "displacement": np.pad(cell_values(u.old, cells)[:, order], pad),
            "stress": from_quadrature @ stress.reshape(len(cells), len(at_quadrature), 9),
        }
        for field in term.unknowns[1:]:
            part[field.name] = from_corners @ cell_values(field.old, cells)
        if "plastic_strain" in part:
            part["plastic_strain"] = part["plastic_strain"] @ fields.kinematics.basis.reshape(-1, 9)
        for name, function in term.history.items():
            part[name] = from_quadrature @ cell_values(function, cells)
        parts.append(part)
    return parts


def nodal_fields(system: System) -> Columns | None:
    """The committed state on rank 0, in an order that is the same on any number of ranks; None on the others."""
    gathered = system.comm.gather(_by_cell(system))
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
    for name in [name for name in shapes if name not in ("cell", "region", "node")]:
        mean = np.column_stack([np.bincount(cells, c) / shares for c in whole(name).reshape(len(cells), -1).T])
        result[name] = mean.reshape(len(mean), *{1: (), 9: (3, 3)}.get(mean.shape[1], (-1,)))
    result["effective_plastic_strain"] = _effective(result["plastic_strain"], 2 / 3)
    result["von_mises_stress"] = _effective(result["stress"], 3 / 2)
    return result
