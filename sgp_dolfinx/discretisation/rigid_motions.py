"""Whether the supports keep the body from moving as a rigid one."""

import numpy as np

from sgp_dolfinx.discretisation.constraints import Constraints
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.errors import InputError


def _resistance(constraints: Constraints) -> Array:
    """By (motion, motion); the translations come first."""
    fields, mesh = constraints.fields, constraints.fields.mesh

    def motions(points: Array) -> Array:
        return fields.kinematics.rigid_motions((points - mesh.bounds.mean(axis=0)) / mesh.size)

    total = np.zeros((len(motions(mesh.bounds)),) * 2)
    for restraint in constraints.restraints:
        if restraint.field is fields.displacement:
            at_nodes = motions(restraint.points)
            total += np.einsum("ani,nij,bnj->ab", at_nodes, restraint.projectors, at_nodes, optimize=True)
    for jump in constraints.jumps:
        change = np.delete(np.diff(motions(np.outer([0, 1], jump.shift)), axis=1)[:, 0], jump.free, axis=1)
        total += change @ change.T
    return total


def _free(resistance: Array) -> Array:
    """The motions that meet no resistance, as columns."""
    sizes, motions = np.linalg.eigh(resistance)
    return motions[:, sizes <= 1e-13 * max(sizes[-1], 1)]


def _pin_translations(constraints: Constraints) -> None:
    fields, u = constraints.fields, constraints.fields.displacement
    translations = fields.kinematics.rigid_motions(np.zeros((1, fields.mesh.dim)))[:, 0]
    translations = translations[translations.any(axis=1)]
    free = _free(_resistance(constraints)[: len(translations), : len(translations)]).T @ translations
    first_node = u.space.dofmap.list[fields.mesh.cell_numbers == 0, 0]
    constraints.restrain(u, first_node, np.round(free.T @ free, 14), None, "the pin against translation")


def check_support(constraints: Constraints) -> None:
    """A periodic body on which no force acts needs no support against translation: one node is held for that."""
    if constraints.jumps and all(load.force is None for load in constraints.loads):
        _pin_translations(constraints)
    if _free(_resistance(constraints)).size:
        raise InputError("the body is free to move as a rigid body; add a support or a symmetry plane")
