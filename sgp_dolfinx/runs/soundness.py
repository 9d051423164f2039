"""Warnings that a theory breaks the second law, or that the solution has lost its stability."""

from typing import Any

import numpy as np
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.weak_form import WeakForm
from sgp_dolfinx.solver.stability import is_unstable
from sgp_dolfinx.solver.stepping import Stepper

NEGATIVE_SHARE = 0.01  # of all dissipation; less than this may be the error of a step
NOISE = 1e-4  # of the elastic energy at yield
_STORED = ("dissipated", "negative", "plastic_work", "least_plastic_work", "unstable_at")


class Soundness:
    """A step's dissipation is the work of the stresses that vanish when the same state stands still.

    So the step's work is found twice: before it is committed, and afterwards, when all increments are zero.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._system = stepper, stepper.system
        powers = [(term, term.expression("power", WeakForm.power)) for term in stepper.system.bulk if term.plastic]
        self._powers = [(term, kernel) for term, kernel in powers if kernel]
        on_surfaces = (term.integral("whole power", WeakForm.power) for term in stepper.system.surfaces)
        self._on_surfaces = [kernel.form for kernel in on_surfaces if kernel]
        self._in_motion: list[Array] = []
        self.dissipated = self.negative = 0.0  # the sums of the positive and of the negative dissipation
        self.plastic_work = self.least_plastic_work = 0.0  # ∫ σ:dεp dV, now and at its lowest
        self.unstable_at: float | None = None  # the load factor

    def _works(self) -> list[Array]:
        """At each point of the bulk; and, on rank 0, on each whole surface."""
        comm = self._system.comm
        in_bulk = [kernel(term.cells) * term.fields.point_volumes[term.cells] for term, kernel in self._powers]
        return [*in_bulk, parallel.total(comm, list(map(fem.assemble_scalar, self._on_surfaces))) * (comm.rank == 0)]

    def before_commit(self) -> None:
        if self.unstable_at is None and is_unstable(self._system, self._stepper.newton.linear):
            self.unstable_at = float(self._system.new_factors[0])
        for field in self._system.fields.all:
            field.scratch.x.array[:] = field.increment.x.array
        self._in_motion = self._works()
        works = [
            np.einsum(
                "cp,cpij,cpij->",
                term.fields.point_volumes[term.cells],
                term.stress_values(),
                term.plastic_strain_values(of_step=True),
            )
            for term, _ in self._powers
        ]
        self.plastic_work += float(parallel.total(self._system.comm, sum(works)))
        self.least_plastic_work = min(self.least_plastic_work, self.plastic_work)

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
        return {name: getattr(self, name) for name in _STORED}

    def restore(self, state: dict[str, Any]) -> None:
        for name in _STORED:
            setattr(self, name, state[name])

    @property
    def flows_against_the_stress(self) -> bool:
        """Plastic work is dissipated or stored, so its sum is never negative, unless something else drives the flow."""
        constraints, plastic = self._system.constraints, self._system.fields.plastic
        is_driven = any(r.field in plastic and r.values.any() for r in constraints.restraints)
        is_driven |= any(load.field in plastic for load in constraints.loads)
        return not (is_driven or constraints.has_inner_loads) and self.least_plastic_work < -self._noise

    @property
    def _noise(self) -> float:
        return NEGATIVE_SHARE * self.dissipated + NOISE * self._system.norms.at_yield**2

    @property
    def is_dissipation_negative(self) -> bool:
        return self.negative > self._noise

    def warnings(self) -> list[str]:
        warnings = []
        if self.is_dissipation_negative:
            warnings.append(
                f"the dissipation is negative in places ({-self.negative:.3g} in all, beside {self.dissipated:.3g} "
                "that is positive), which breaks the second law; check the theory's signs with `sgp check`"
            )
        if self.flows_against_the_stress:
            warnings.append(
                "the material flows against the stress, so its plastic work is negative, which breaks the second law; "
                "check the sign of the stress that drives εp, and the rest with `sgp check`"
            )
        if self.unstable_at is not None:
            warnings.append(
                f"the tangent has lost stability at a load factor of {self.unstable_at:.4g}: from there on the "
                "solution need not be the one that a real body takes, and may depend on the mesh. The cause is "
                f"{'necking, buckling, ' * bool(self._system.finite_strain)}softening, or a wrong sign in the theory, "
                "which `sgp check` finds"
            )
        return warnings
