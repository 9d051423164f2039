"""Macroscopic control of a cell: u = E·x + ũ, where ũ is periodic, or has no normal part on flat faces."""

from typing import Any

import numpy as np

from sgp_dolfinx.conditions import Condition
from sgp_dolfinx.discretisation.constraints import Constraints, Jump, Load
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.discretisation.periodicity import tie_opposite


def affine(fields: Fields, strain: Array) -> Array:
    """The nodal vector of u = E·x. E is in (x, y, z); an axisymmetric mesh spans its x and z."""
    u, vector = fields.displacement, np.zeros(fields.size)
    axes = [0, 1, 2] if fields.mesh.dim == 3 else [0, 2]
    u.part(vector)[:] = u.points @ strain[np.ix_(axes, axes)]
    return vector


class MacroscopicStrain(Condition):
    """E = load factor × `driven` + any combination of the `free` tensors, on which `stress` does the work."""

    driven: Any
    free: Any
    stress: Any
    volume: float

    def apply(self, constraints: Constraints) -> None:
        constraints.modes += [affine(constraints.fields, tensor) for tensor in self.free]
        forces = [self.volume * np.sum(self.stress * tensor) for tensor in self.free]
        constraints.loads.append(Load(None, displacement=affine(constraints.fields, self.driven), mode_forces=forces))


class PeriodicBox(Condition):
    """Every field repeats across the box."""

    def apply(self, constraints: Constraints) -> None:
        for axis in "xyz":
            ends = f"{axis}_min", f"{axis}_max"
            constraints.jumps.append(Jump(*ends, *tie_opposite(constraints, *ends), np.zeros(3), [], None))
