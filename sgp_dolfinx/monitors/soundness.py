"""Warnings that a theory breaks the second law, or that the solution has lost its stability."""

from collections.abc import Iterator

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.files.run_warnings import RunWarning
from sgp_dolfinx.monitors.monitor import Monitor, Watched
from sgp_dolfinx.postprocessing.energies import InternalWork

NEGATIVE_SHARE = 0.01  # of all dissipation; less than this may be the error of a step
NOISE = 1e-4  # of the elastic energy at yield


class Soundness(Monitor):
    """A step's dissipation is the work of the stresses that vanish when the body rests at the step's end."""

    name = "soundness"
    remembered = ("dissipated", "negative", "plastic_work", "least_plastic_work", "unstable_at")

    def __init__(self, run: Watched) -> None:
        super().__init__(run)
        self._plastic = [term for term in run.system.bulk if term.plastic]
        self._work = InternalWork(run.system, self._plastic)
        self.dissipated = self.negative = 0.0  # the sums of the positive and of the negative dissipation
        self.plastic_work = self.least_plastic_work = 0.0  # ∫ σ:dεp dV, now and at its lowest
        self.unstable_at: float | None = None  # the load factor

    def _works(self, step: LoadStep) -> Array:
        """At each point of the bulk; and, on rank 0, on each whole surface."""
        (in_bulk, on_surfaces), comm = self._work.on(step.increments), self.system.comm
        return np.append(
            in_bulk * self.system.fields.point_volumes, parallel.total(comm, on_surfaces) * (comm.rank == 0)
        )

    def observe(self, step: LoadStep) -> None:
        system, volumes = self.system, self.system.fields.point_volumes
        if self.unstable_at is None and self.run.stepper.stability.branch.is_unstable:
            self.unstable_at = float(step.new.factors[0])
        plastic_work = sum(
            np.einsum(
                "cp,cpij,cpij->", volumes[term.cells], term.stress_values(), term.plastic_strain_values(of_step=True)
            )
            for term in self._plastic
        )
        dissipation = self._works(step)
        with system.showing(step.at_rest(step.new)):
            dissipation -= self._works(step)
        stages = step.whole().duration / step.duration  # the last stage stands for the whole step
        sums = [plastic_work, dissipation[dissipation > 0].sum(), dissipation[dissipation < 0].sum()]
        plastic_work, positive, negative = (stages * parallel.total(system.comm, sums)).tolist()
        self.plastic_work += plastic_work
        self.least_plastic_work = min(self.least_plastic_work, self.plastic_work)
        self.dissipated, self.negative = self.dissipated + positive, self.negative - negative

    @property
    def flows_against_the_stress(self) -> bool:
        """Plastic work is dissipated or stored, so its sum is never negative, unless something else drives the flow."""
        constraints, plastic = self.system.constraints, self.system.fields.plastic
        is_driven = any(r.field in plastic and r.values.any() for r in constraints.restraints)
        is_driven |= any(load.field in plastic for load in constraints.loads)
        return not (is_driven or constraints.has_inner_loads) and self.least_plastic_work < -self._noise

    @property
    def _noise(self) -> float:
        return NEGATIVE_SHARE * self.dissipated + NOISE * self.run.stepper.newton.norms.at_yield**2

    def warnings(self) -> Iterator[RunWarning]:
        if self.negative > self._noise:
            yield RunWarning(
                "second_law",
                f"the dissipation is negative in places ({-self.negative:.3g} in all, beside {self.dissipated:.3g} "
                "that is positive), which breaks the second law; check the theory's signs with `sgp check`",
            )
        if self.flows_against_the_stress:
            yield RunWarning(
                "second_law",
                "the material flows against the stress, so its plastic work is negative, which breaks the second law; "
                "check the sign of the stress that drives εp, and the rest with `sgp check`",
            )
        if self.unstable_at is not None:
            yield RunWarning(
                "unstable",
                f"the tangent has lost stability at a load factor of {self.unstable_at:.4g}: from there on the "
                "solution need not be the one that a real body takes, and may depend on the mesh. The cause is "
                f"{'necking, buckling, ' * self.run.body.finite_strain}softening, or a wrong sign in the theory, "
                "which `sgp check` finds",
            )
