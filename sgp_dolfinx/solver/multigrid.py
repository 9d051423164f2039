"""The iterative solver's preconditioner: a multigrid cycle for each field, and Jacobi's method for the modes.

Algebraic multigrid makes dense coarse levels of a quadratic field. So the displacement's first coarse level is the
linear displacement on the same mesh, and algebraic multigrid starts from there.
"""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Index
from sgp_dolfinx.discretisation.spaces.fields import Field
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.machine.memory import return_freed_memory
from sgp_dolfinx.mesh.topology import shape_values
from sgp_dolfinx.solver.petsc_options import Options

# Chebyshev smoothing rests on eigenvalue estimates, which thin layers and rigid zones defeat.
_SMOOTHING = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
_ALGEBRAIC = _SMOOTHING | {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 600,
    "pc_gamg_reuse_interpolation": True,
    "mg_coarse_pc_type": "redundant",
    "mg_coarse_redundant_pc_type": "lu",
}
_TWO_LEVELS = _SMOOTHING | {"ksp_type": "preonly"}
_DIAGONAL = {"ksp_type": "preonly", "pc_type": "jacobi"}


def _prefixed(prefix: str, options: Mapping[str, object]) -> dict[str, object]:
    return {f"{prefix}_{key}": value for key, value in options.items()}


def _soft_modes(system: System, field: Field) -> Array:
    """By (mode, coupled unknown of the fields): the displacement's rigid motions, or another field's uniform values."""
    fields, found = system.fields, []
    is_displacement = field is fields.displacement
    for values in (
        fields.kinematics.rigid_motions(field.points / fields.mesh.size) if is_displacement else np.eye(field.width)
    ):
        nodal = np.zeros(fields.size)
        field.part(nodal)[:] = values
        found.append(nodal)
    return np.asarray(system.numbering.to_own_nodes() @ np.array(found).T).T


def _set_near_null_space(matrix: PETSc.Mat, modes: Array, width: int) -> None:
    comm = matrix.comm.tompi4py()
    orthonormal = np.linalg.solve(np.linalg.cholesky(parallel.total(comm, modes @ modes.T)), modes)
    vectors = [PETSc.Vec().createWithArray(mode.copy(), bsize=width, comm=comm) for mode in orthonormal]
    space = PETSc.NullSpace().create(vectors=vectors, comm=comm)
    matrix.setNearNullSpace(space)
    for item in (space, *vectors):
        item.destroy()


def _from_corners(system: System) -> sparse.csr_array:
    """A nodal vector's displacements, from those at the corners."""
    fields, u = system.fields, system.fields.displacement
    cell_nodes = u.space.dofmap.list
    weights = np.round(shape_values(fields.linear_element, u.space.element.basix_element.points), 12)
    nodes, first = np.unique(cell_nodes, return_index=True)
    cell, place = np.divmod(first, cell_nodes.shape[1])
    rows, corners = np.repeat(nodes, weights.shape[1]), cell_nodes[cell, : weights.shape[1]].ravel()
    by_node = sparse.csr_array((weights[place].ravel(), (rows, corners)), shape=(len(u.points),) * 2)
    matrix = sparse.csr_array(sparse.kron(by_node, np.eye(u.width)))
    matrix.eliminate_zeros()
    matrix.resize(fields.size, fields.size)
    return matrix


def _interpolation(system: System) -> tuple[PETSc.Mat, Index]:
    """From the displacement's unknowns at the corners to all of them; and which of this rank's those are."""
    numbering, u, count = system.numbering, system.fields.displacement, system.numbering.field_sizes[0]
    at_corners = np.zeros(system.fields.size, dtype=bool)
    u.part(at_corners)[u.space.dofmap.list[:, : system.fields.from_corners.shape[1]]] = True
    coarse = np.flatnonzero(numbering.unknowns_of(at_corners))
    numbers = np.zeros(numbering.owned)
    numbers[coarse] = (system.comm.exscan(len(coarse)) or 0) + np.arange(len(coarse))

    entries = (numbering.to_own_nodes()[:count] @ _from_corners(system) @ numbering.expansion).tocoo()
    is_held = numbering.with_ghosts(system.held.astype(float)) > 0
    keep = (entries.row == entries.col) | ~(is_held[entries.row] | is_held[entries.col])
    columns = numbering.with_ghosts(numbers)[entries.col[keep]].astype(PETSc.IntType)
    shape = count, int(system.comm.allreduce(len(coarse)))
    rows = sparse.csr_array((entries.data[keep], (entries.row[keep], columns)), shape=shape)
    structure = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().createAIJ([(count, None), (len(coarse), None)], u.width, csr=structure, comm=system.comm)
    return matrix, coarse


def _set_linear_level(system: System, pc: PETSc.PC, is_constant: bool) -> None:
    interpolation, coarse = _interpolation(system)
    product = system.jacobian.diagonal_piece(0).ptap(interpolation)
    matrix = product
    if is_constant:  # a product keeps what it needs to be made again, which is several times its own size
        matrix = product.duplicate(copy=True)
    u = system.fields.displacement
    _set_near_null_space(matrix, _soft_modes(system, u)[:, coarse], u.width)
    pc.setType(PETSc.PC.Type.MG)
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, interpolation)
    coarse_solver = pc.getMGCoarseSolve()
    coarse_solver.setOperators(matrix)
    for item in (interpolation, product, matrix, coarse_solver):
        item.destroy()


def _names(system: System) -> list[str]:
    """Of the splits, as PETSc's options know them."""
    names: list[str] = []
    for field in system.fields.nodal:
        names.append(f"{field.name}_{len(names)}" if field.name in names else field.name)
    return names + ["macroscopic"] * bool(len(system.numbering.modes))


def split_by_fields(system: System, ksp: PETSc.KSP, options: Options) -> None:
    """Complete a preconditioner of the type fieldsplit, for the Jacobian's nest."""
    jacobian, u, names = system.jacobian, system.fields.displacement, _names(system)
    for name, group in zip(names, jacobian.groups, strict=True):
        index = PETSc.IS().createStride(group.sizes[0], system.numbering.start + group.own.start, 1, system.comm)
        index.setBlockSize(group.width)
        ksp.pc.setFieldSplitIS((name, index))
        index.destroy()
    for number, field in enumerate(system.fields.nodal):
        modes = _soft_modes(system, field)[:, jacobian.groups[number].own]
        _set_near_null_space(jacobian.diagonal_piece(number), modes, field.width)
        options.default(_prefixed(f"fieldsplit_{names[number]}", _ALGEBRAIC) if field is not u else {})
    options.default(_prefixed("fieldsplit_macroscopic", _DIAGONAL) if len(system.numbering.modes) else {})

    prefix = f"fieldsplit_{u.name}"
    varies = any(b.test is u and b.trial is u and not b.constant for term in system.terms for b in term.blocks)
    is_constant = not (varies or system.fields.has_point_unknowns)
    options.default({f"{prefix}_ksp_reuse_preconditioner": is_constant})
    if any(key.startswith(f"{prefix}_pc_") for key in options.chosen):  # those are meant for algebraic multigrid alone
        options.default(_prefixed(prefix, _ALGEBRAIC))
        return
    options.default(_prefixed(prefix, _TWO_LEVELS) | _prefixed(f"{prefix}_mg_coarse", _ALGEBRAIC))
    options.default({f"{prefix}_pc_mg_galerkin": "none" if is_constant else "both"})
    solvers = ksp.pc.getFieldSplitSubKSP()
    _set_linear_level(system, solvers[0].pc, is_constant)
    for solver in solvers:
        solver.destroy()
    return_freed_memory()
