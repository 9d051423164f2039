"""Warnings that a theory breaks the second law, or that the solution has lost its stability."""

from typing import Any

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.weak_form import WeakForm
from sgp_dolfinx.solver.stability import is_unstable
from sgp_dolfinx.solver.stepping import Stepper

NEGATIVE_SHARE = 0.01  # of all dissipation; less than this may be the error of a step
NOISE = 1e-4  # of the elastic energy at yield


class Soundness:
    """A step's dissipation is the work of the stresses that vanish when the same state stands still.

    So the step's work is found twice: before it is committed, and afterwards, when all increments are zero.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._system = stepper, stepper.system
        powers = [(term, term.expression("power", WeakForm.power)) for term in stepper.system.bulk if term.plastic]
        self._powers = [(term, kernel) for term, kernel in powers if kernel]
        self._in_motion: list[Array] = []
        self.dissipated = self.negative = 0.0  # the sums of the positive and of the negative dissipation
        self.unstable_at: float | None = None  # the load factor

    def _works(self) -> list[Array]:
        return [kernel(term.cells) * term.fields.point_volumes[term.cells] for term, kernel in self._powers]

    def before_commit(self) -> None:
        if self.unstable_at is None and is_unstable(self._system, self._stepper.newton.linear):
            self.unstable_at = float(self._system.new_factors[0])
        for field in self._system.fields.all:
            field.scratch.x.array[:] = field.increment.x.array
        self._in_motion = self._works()

    def after_commit(self) -> None:
        if not self._in_motion:
            return
        by_point = np.concatenate(
            [(moving - still).ravel() for moving, still in zip(self._in_motion, self._works(), strict=True)]
        )
        positive, negative = parallel.total(
            self._system.comm, [by_point[by_point > 0].sum(), by_point[by_point < 0].sum()]
        )
        self.dissipated, self.negative, self._in_motion = self.dissipated + positive, self.negative - negative, []

    def state(self) -> dict[str, Any]:
        return {"dissipated": self.dissipated, "negative": self.negative, "unstable_at": self.unstable_at}

    def restore(self, state: dict[str, Any]) -> None:
        self.dissipated, self.negative, self.unstable_at = state["dissipated"], state["negative"], state["unstable_at"]

    @property
    def is_dissipation_negative(self) -> bool:
        return self.negative > NEGATIVE_SHARE * self.dissipated + NOISE * self._system.norms.at_yield**2

    def warnings(self) -> list[str]:
        warnings = []
        if self.is_dissipation_negative:
            warnings.append(
                f"the dissipation is negative in places ({-self.negative:.3g} in all, beside {self.dissipated:.3g} "
                "that is positive), which breaks the second law; check the theory's signs with `sgp check`"
            )
        if self.unstable_at is not None:
            warnings.append(
                f"the tangent has lost stability at a load factor of {self.unstable_at:.4g}: from there on the "
                "solution need not be the one that a real body takes, and may depend on the mesh. The cause is "
                "softening, or a wrong sign in the theory, which `sgp check` finds"
            )
        return warnings
