"""Macroscopic control of a cell: u = E·x + ũ, where ũ is periodic, or has no normal part on flat faces."""

from typing import Any

import numpy as np

from sgp_dolfinx.conditions import Condition
from sgp_dolfinx.discretisation.constraints import Constraints, Jump, Load
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.discretisation.periodicity import tie_opposite


def _axes(fields: Fields) -> list[int]:
    """An axisymmetric mesh spans x and z."""
    return [0, 1, 2] if fields.mesh.dim == 3 else [0, 2]


def affine(fields: Fields, gradient: Array) -> Array:
    """The nodal vector of u = H·x, with H in (x, y, z)."""
    u, vector = fields.displacement, np.zeros(fields.size)
    u.part(vector)[:] = u.points @ gradient[np.ix_(_axes(fields), _axes(fields))].T
    return vector


def moments(fields: Fields, forces: Array) -> Array:
    """This rank's share of the tensor M for which some nodal forces do the work M:H on `affine(fields, H)`."""
    u, tensor = fields.displacement, np.zeros((3, 3))
    tensor[np.ix_(_axes(fields), _axes(fields))] = u.part(forces).T @ u.points
    return tensor


def exponential(matrix: Array) -> Array:
    from scipy.linalg import expm  # slow to load, and only finite strain needs it

    return np.asarray(expm(matrix))


def _derivative_of_exponential(tensor: Array, *directions: Array) -> Array:
    """The part of a mixed derivative with the directions in this order: a corner of a block matrix's exponential."""
    count = len(directions) + 1
    blocks, diagonal = np.zeros((count, 3, count, 3)), np.arange(count)
    blocks[diagonal, :, diagonal], blocks[diagonal[:-1], :, diagonal[1:]] = tensor, directions
    return exponential(blocks.reshape(3 * count, -1))[:3, -3:]


class _Stretch:
    """u = (exp E − I)·x, where E is a combination of some tensors. This is a `CurvedModes`."""

    def __init__(self, fields: Fields, tensors: list[Array]) -> None:
        self._fields, self._tensors = fields, np.array(tensors)

    def _strain(self, values: Array) -> Array:
        return np.tensordot(values, self._tensors, 1)

    def displacement(self, values: Array) -> Array:
        return affine(self._fields, exponential(self._strain(values)) - np.eye(3))

    def shapes(self, values: Array) -> Array:
        strain = self._strain(values)
        return np.array([affine(self._fields, _derivative_of_exponential(strain, each)) for each in self._tensors])

    def stiffness(self, values: Array, forces: Array) -> Array:
        strain, on_stretch, free = self._strain(values), moments(self._fields, forces), self._tensors[:-1]
        half = np.array([[np.sum(on_stretch * _derivative_of_exponential(strain, a, b)) for a in free] for b in free])
        return (half + half.T).reshape(len(free), len(free))


class MacroscopicStrain(Condition):
    """E = load factor × `driven` + any combination of the `free` tensors, on which `stress` does the work.

    At finite strain E is logarithmic. Kirchhoff's stress works on that, and has the direction of the true stress.
    """

    driven: Any
    free: Any
    stress: Any
    volume: float

    def apply(self, constraints: Constraints) -> None:
        fields = constraints.fields
        constraints.modes += [affine(fields, tensor) for tensor in self.free]
        if fields.log_strain:
            constraints.curved_modes = _Stretch(fields, [*self.free, self.driven])
            return
        forces = [self.volume * np.sum(self.stress * tensor) for tensor in self.free]
        constraints.loads.append(Load(None, displacement=affine(fields, self.driven), mode_forces=forces))


class PeriodicBox(Condition):
    """Every field repeats across the box."""

    def apply(self, constraints: Constraints) -> None:
        for axis in "xyz":
            ends = f"{axis}_min", f"{axis}_max"
            constraints.jumps.append(Jump(*ends, *tie_opposite(constraints, *ends), np.zeros(3), [], None))
