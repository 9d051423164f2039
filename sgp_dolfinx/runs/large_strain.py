"""The warning that a run has left the range of small-strain theory."""

from typing import Any

import numpy as np
import ufl

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.kinematics import Expr

LARGE = 0.2  # an effective strain, or a rotation in radians
# Strain is unbounded at a crack tip or a punch's edge, so the large values must fill this much of the volume,
# or hold this much of a step's straining.
WIDESPREAD = 0.25


class LargeStrain:
    """`largest` is the highest mean of the large values in any step where they were widespread, or zero."""

    def __init__(self, system: System) -> None:
        self._fields = fields = system.fields
        self._squares = fields.kernels.expression("strains and rotation", self._in_ufl, fields.quadrature_points)
        self.largest = 0.0

    def _in_ufl(self) -> Expr:
        fields, u = self._fields, self._fields.displacement
        old, increment = (fields.kinematics.strain(f, fields.x) for f in (u.old, u.increment))
        rotation = ufl.skew(ufl.grad(u.old) + ufl.grad(u.increment))
        squares = [2 / 3 * ufl.inner(e, e) for e in (old + increment, increment)]
        return ufl.as_vector([*squares, ufl.inner(rotation, rotation) / 2])

    def observe(self) -> None:
        """Take in a converged step, before it is committed."""
        fields, volumes = self._fields, self._fields.point_volumes
        assert self._squares
        strain, straining, rotation = np.sqrt(self._squares(fields.every_cell)).transpose(2, 0, 1)
        size = np.maximum(strain, rotation)
        is_large = size > LARGE
        sums = [(w.sum(), w[is_large].sum(), (w * size)[is_large].sum()) for w in (volumes, volumes * straining)]
        for whole, large, weighted_size in parallel.total(fields.comm, sums).tolist():
            if large > WIDESPREAD * whole:
                self.largest = max(self.largest, weighted_size / large)

    def state(self) -> dict[str, Any]:
        return {"largest": self.largest}

    def restore(self, state: dict[str, Any]) -> None:
        self.largest = state["largest"]

    def warnings(self) -> list[str]:
        if not self.largest:
            return []
        return [
            f"strains or rotations reach about {self.largest:.2g} where the body deforms, but the theory is for "
            "small strains and ignores the change of shape; see finite_strain"
        ]
