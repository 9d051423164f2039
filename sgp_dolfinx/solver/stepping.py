"""Backward-Euler steps along a load path, sized by an error estimate. Nothing here knows a theory or a cell."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from sgp_dolfinx.errors import ConvergenceError
from sgp_dolfinx.numerics import Numerics
from sgp_dolfinx.solver.fields import Array
from sgp_dolfinx.solver.newton import Newton
from sgp_dolfinx.solver.system import System

MAX_CUTS = 8  # each to a quarter
SMALLEST_STEP = 1e-6  # of the largest step


class Guide:
    """A caller's wishes for the steps. This one has none."""

    def largest_step(self, time: float, default: float) -> float:
        return default

    def strictness(self) -> float:
        """What the next step's tolerance is divided by."""
        return 1.0

    def fraction_to_keep(self) -> float:
        """Called with the system at a converged trial step; below one, the step is redone that much shorter."""
        return 1.0


class Stepper:
    """`factors[k]` holds the factor of load k at each of `corners`, the times between the path's legs."""

    def __init__(
        self, system: System, newton: Newton, corners: Sequence[float], factors: Array, numerics: Numerics
    ) -> None:
        self.system, self.newton, self._numerics = system, newton, numerics
        self.corners, self._factors = np.array(corners), factors
        starts = [t for t in system.constraints.holds if t < corners[-1]]
        self._stops = np.union1d(corners, [t for t in starts if not np.isclose(t, corners, 1e-9, 0).any()])
        self.time = 0.0
        self.step = np.inf  # the next one to try
        self.slope: Array | None = None  # of the unknowns in time; None at a corner

    def factors_at(self, time: float) -> Array:
        return np.array([np.interp(time, self.corners, load) for load in self._factors])

    def _begin(self, step: float, elastic: bool = False) -> None:
        end, start = self.time + step, self._stops[self._stops <= self.time][-1]
        self.system.begin(self.time, self.factors_at(end), step, step / (end - start), elastic)

    def elastic_trial(self, step: float) -> Array:
        """Solve the next `step` with all plastic fields held, and commit nothing. Returns the slope."""
        self._begin(step, elastic=True)
        unknowns = self.newton.solve(np.zeros(self.system.numbering.owned))
        if unknowns is None:
            raise ConvergenceError(f"the elastic problem at time {self.time:g} has no solution ({self.newton.failure})")
        return unknowns / step

    def _end_slope(self, unknowns: Array, step: float) -> Array:
        """How the converged step's unknowns would change with its length."""
        system, nudge = self.system, 1e-6 * step
        residual, forces = system.residual(unknowns), system.forces
        self._begin(step - nudge)
        rate = (residual - system.residual(unknowns)) / nudge
        self._begin(step)
        system.place(unknowns, forces)
        return self.newton.response(rate, unknowns / step)

    def _chord_error(self, unknowns: Array, step: float, slopes: tuple[Array, Array]) -> tuple[float, float]:
        """The gap between the step's chord and the tangents at its ends, over the tolerance; and where they meet."""
        numbering = self.system.numbering
        start, end = (numbering.norm((unknowns - step * slope)[numbering.plastic]) + 1e-300 for slope in slopes)
        scale = max(self.system.yield_norm, self.system.stress_norm()) + 0.1 * numbering.norm(
            unknowns[numbering.plastic]
        )
        bend = end / (start + end)
        return start * bend / (scale * self._numerics.step_tolerance), bend

    def _advance(self, stop: float, largest: float, guide: Guide) -> None:
        if self.slope is None:
            self.slope, self.step = self.elastic_trial(min(largest, stop - self.time)), np.inf
        wanted = min(self.step, guide.largest_step(self.time, largest))
        step, cuts, adaptive = wanted, 0, self._numerics.adaptive
        while True:
            # Share what is left of the leg, rather than end it on a sliver.
            left = stop - self.time
            step = left / ceil(left / step - 1e-6) if left < 2 * step else step
            self._begin(step)
            unknowns = self.newton.solve(self.slope * step)
            if unknowns is None or self.system.strain_norm(unknowns) > 1:
                self.system.discard()
                cause = self.newton.failure if unknowns is None else "the plastic strain ran away"
                wanted = step = step / 4
                cuts += 1
                if cuts > MAX_CUTS or step < SMALLEST_STEP * largest:
                    raise ConvergenceError(
                        f"no convergence after time {self.time:.6g} of {self.corners[-1]:.6g}, even with a step of "
                        f"{4 * step:.3g} ({cause}); the load may be more than the body can carry"
                    )
                continue
            slope = self._end_slope(unknowns, step)
            error, bend = self._chord_error(unknowns, step, (self.slope, slope)) if adaptive else (0.0, 1.0)
            error *= guide.strictness()
            keep = guide.fraction_to_keep() if adaptive else 1.0
            if error > 1:
                keep = min(keep, float(np.clip(bend, 0.1, 0.9)))
            if keep >= 1 or step < 100 * SMALLEST_STEP * largest:
                break
            self.system.discard()
            step *= keep

        self.system.commit()
        self.time = stop if step > (1 - 1e-6) * (stop - self.time) else self.time + step
        self.slope = None if self.time == stop else slope
        growth = float(np.clip(0.8 / np.sqrt(error + 1e-12), 0.7, 3))
        self.step = max(step * growth, wanted if growth == 3 else 0)

    def steps(self, guide: Guide) -> Iterator[None]:
        """Yield after each committed step."""
        while self.time < self.corners[-1]:
            leg = np.searchsorted(self.corners, self.time, side="right")
            largest = (self.corners[leg] - self.corners[leg - 1]) / self._numerics.steps
            self._advance(float(self._stops[self._stops > self.time][0]), largest, guide)
            yield
