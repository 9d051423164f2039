"""Backward-Euler steps along a load path, sized by an error estimate. Nothing here knows a theory or a cell."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.field import Array
from sgp_dolfinx.discretisation.system import NUDGE, System
from sgp_dolfinx.errors import ConvergenceError, Failure, InputError
from sgp_dolfinx.inspection.mistakes import cause_of_nan
from sgp_dolfinx.solver.newton import Newton
from sgp_dolfinx.solver.settings import STEP_TOLERANCE, Numerics

MAX_CUTS = 8  # each to a quarter
SMALLEST_STEP = 1e-6  # of the largest step
COLLAPSE_RESOLUTION = 5e-4  # of the largest step: how closely a collapse load is bracketed
COLLAPSE_SOFTENING = 100  # a body this much softer against its forces than at first is taken to collapse
CRAWL, CRAWLING_STEPS = 1e-3, 200  # so many steps in a row, below this share of the allowed one, end the run
NOISE = 1e-6  # of the unknowns: a smaller stress is the round-off of a rigid motion
# At finite strain, a guess along the tangent errs by the square of a step's strain, and long steps hasten a neck.
ELASTIC_TRIAL = 1e-3  # of a step
FIRST_STRAINING = 3.0  # yield strains, in the step after a corner of the path
MOST_STRAINING = 0.02  # in any step, at the default `step_tolerance`; it goes as the root of that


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
        starts = [t for t in system.constraints.starts if t < corners[-1]]
        self._stops = np.union1d(corners, [t for t in starts if not np.isclose(t, corners, 1e-9, 0).any()])
        self.time = 0.0
        self.step = np.inf  # the next one to try
        self.slope: Array | None = None  # of the unknowns in time; None at a corner
        self.loads_ahead = 0.0  # the largest `work_norm` of any step, rejected ones included
        self._inverted_at = 0.0  # the end of the last step that turned a cell inside out
        self._crawled = 0  # steps in a row

    def factors_at(self, time: float) -> Array:
        return np.array([np.interp(time, self.corners, load) for load in self._factors])

    def _step_fraction(self, step: float) -> float:
        """The next step over the time from the last stop to its end."""
        return float(step / (self.time + step - self._stops[self._stops <= self.time][-1]))

    def _begin(self, step: float, elastic: bool = False) -> None:
        self.system.begin(self.time, self.factors_at(self.time + step), step, self._step_fraction(step), elastic)

    def elastic_trial(self, step: float) -> Array:
        """Solve the next `step` with all plastic fields held, and commit nothing. Returns the slope."""
        step *= ELASTIC_TRIAL if self.system.finite_strain else 1
        self._begin(step, elastic=True)
        unknowns = self.newton.solve(np.zeros(self.system.numbering.owned))
        if unknowns is None:
            raise ConvergenceError(f"no convergence of the elastic problem at {self._whereabouts()}: {self._cause()}")
        return unknowns / step

    def settle(self) -> None:
        """Bring a body with initial values into balance before any load, in no time to speak of."""
        self.system.begin(0.0, self.factors_at(0.0), SMALLEST_STEP**2 * self.corners[-1], 1.0)
        if self.newton.solve(np.zeros(self.system.numbering.owned)) is None:
            raise InputError(f"the initial values cannot be brought into balance: {self._cause()}")
        self.system.commit()

    def _whereabouts(self) -> str:
        return f"time {self.time:.6g} of {self.corners[-1]:.6g}"

    def _cause(self) -> str:
        failure = self.newton.failure
        if failure is Failure.NEWTON and self.time < self._inverted_at:  # shorter steps only crush that cell
            failure = Failure.INVERTED
        if failure is Failure.NOT_FINITE and (
            cause := next(filter(None, (cause_of_nan(t.probe) for t in self.system.terms)), None)
        ):
            return f"the forces or their derivatives are not finite. {cause}"
        return f"{failure.value} ({self.newton.reason})" if failure is Failure.NEWTON else str(failure.value)

    def _force_work(self, unknowns: Array) -> float:
        """The work that the applied forces would do on some unknowns, each at its largest load factor."""
        works = parallel.total(self.system.comm, self.system.load_forces @ unknowns)
        return float(np.abs(self._factors).max(axis=1) @ np.abs(works))

    def _is_collapse(self, step: float) -> bool:
        """Whether the step that has just failed did so because the body cannot carry its forces."""
        if self.newton.failure not in (Failure.RUNAWAY, Failure.SINGULAR, Failure.NEWTON, Failure.ITERATIVE_SOLVER):
            return False
        if self.slope is None or not self._force_work(self.slope):
            return False
        if self.newton.failure is Failure.RUNAWAY:
            return True
        rate, elastic_rate = self._force_work(self.slope), self._force_work(self.elastic_trial(step))
        self.system.discard()
        return rate > COLLAPSE_SOFTENING * elastic_rate > 0

    def _give_up_if_hopeless(self, step: float, largest: float, cuts: int) -> None:
        """After a failed `step`, which has been cut `cuts` times."""
        if self.newton.failure is Failure.OUT_OF_MEMORY:
            raise ConvergenceError(f"stopped at {self._whereabouts()}: {self._cause()}")
        if self.newton.failure is Failure.INVERTED:
            self._inverted_at = self.time + step
        cause = self._cause()  # before the test for collapse solves again
        if step < COLLAPSE_RESOLUTION * largest and self._is_collapse(step):
            is_force = parallel.total(self.system.comm, np.abs(self.system.load_forces).sum(axis=1)) > 0
            factors = ", ".join(dict.fromkeys(f"{factor:.5g}" for factor in self.system.factors[is_force]))
            raise ConvergenceError(
                f"collapse at a load factor of {factors} ({self._whereabouts()}): "
                "the load is more than the body can carry"
            )
        if cuts == MAX_CUTS or step / 4 < SMALLEST_STEP * largest:
            raise ConvergenceError(
                f"no convergence after {self._whereabouts()}, even with a step of {step:.3g}: {cause}"
            )

    def _end_slope(self, unknowns: Array, step: float) -> Array:
        """How the converged step's unknowns would change with its length."""
        system, nudge = self.system, NUDGE * step
        forces = system.internal_forces(on_points=True) if system.fields.has_point_unknowns else system.forces
        residual = system.imbalance(forces)
        self._begin(step - nudge)
        system.place(unknowns)
        rate = (residual - system.imbalance(system.internal_forces(on_points=True))) / nudge
        self._begin(step)
        system.place(unknowns)
        return self.newton.response(rate, unknowns / step)

    def _chord_error(self, unknowns: Array, step: float, slopes: tuple[Array, Array]) -> tuple[float, float]:
        """The gap between the step's chord and the tangents at its ends, over the tolerance; and where they meet.

        The gap is that of the stress field, and that of the displacements on which forces work. Plastic strain is
        no guide: near a limit load it moves from one mechanism to another at no cost.
        """
        system, norms = self.system, self.system.norms
        loads = max(system.load_norm, system.work_norm())
        self.loads_ahead = max(self.loads_ahead, loads)
        stress = max(
            min(norms.at_yield, self.loads_ahead),
            norms.of_stress(system.old_values() + system.increments()),
            NOISE * system.numbering.norm(unknowns),
        )
        if not stress:
            return 0.0, 1.0
        # Where displacements soar, what counts is the distance from the curve in time, which is small.
        work = max(loads**2, (NOISE * stress) ** 2, self._force_work(unknowns) / self._step_fraction(step))

        def gap(slope: Array, at_end: bool) -> float:
            of_stress = norms.of_stress(system.departure(unknowns, step * slope, at_end))
            return max(of_stress / stress, self._force_work(unknowns - step * slope) / work) + 1e-300

        start, end = gap(slopes[0], at_end=False), gap(slopes[1], at_end=True)
        bend = end / (start + end)
        return start * bend / self._numerics.step_tolerance, bend

    @property
    def _fineness(self) -> float:
        """The length of steps on a smooth curve, over that at the default tolerance."""
        return float(np.sqrt(self._numerics.step_tolerance / STEP_TOLERANCE))

    def _give_up_if_crawling(self, step: float, allowed: float) -> None:
        self._crawled = self._crawled + 1 if step < CRAWL * self._fineness * allowed else 0
        if self._crawled > CRAWLING_STEPS:
            raise ConvergenceError(f"stopped at {self._whereabouts()}: {Failure.CRAWLING.value}")

    def _within_straining(self, step: float, slope: Array, is_first: bool) -> float:
        """The step, or a shorter one. Its strain is a mean over where the body deforms."""
        system = self.system
        if not (system.finite_strain and self._numerics.adaptive):
            return step
        self._begin(step)
        strains = system.finite_strain.sizes(system.linear_increments(step * slope))
        first, second = parallel.total(system.comm, [np.sum(system.fields.point_volumes * strains**k) for k in (1, 2)])
        limit = MOST_STRAINING * self._fineness
        if is_first:
            limit = min(limit, FIRST_STRAINING * system.fields.least_yield_strain)
        return float(step * min(1, limit * first / second)) if second else step

    def _advance(self, stop: float, largest: float, guide: Guide, before_commit: Callable[[], None]) -> None:
        if self.slope is None:
            self.slope, self.step = self.elastic_trial(min(largest, stop - self.time)), np.inf
        allowed = self._within_straining(guide.largest_step(self.time, largest), self.slope, self.time in self._stops)
        wanted = min(self.step, allowed)
        self._give_up_if_crawling(wanted, allowed)
        step, cuts, rejections, adaptive = wanted, 0, 0, self._numerics.adaptive
        while True:
            # Share what is left of the leg, rather than end it on a sliver.
            left = stop - self.time
            step = left / ceil(left / step - 1e-6) if left < 2 * step else step
            self._begin(step)
            unknowns = self.newton.solve(self.slope * step)
            if unknowns is None:
                self.system.discard()
                self._give_up_if_hopeless(step, largest, cuts)
                wanted = step = step / 4
                cuts += 1
                continue
            slope = self._end_slope(unknowns, step)
            error, bend = self._chord_error(unknowns, step, (self.slope, slope)) if adaptive else (0.0, 1.0)
            error *= guide.strictness()
            keep = guide.fraction_to_keep() if adaptive else 1.0
            if error > 1:
                # Aim for the knee. If that has been tried, the curve is smooth, and the gap goes as the step squared.
                aim = min(bend, 0.9 / np.sqrt(error)) if rejections else bend
                keep = min(keep, float(np.clip(aim, 0.1, 0.9)))
                rejections += 1
            if keep >= 1 or step < 100 * SMALLEST_STEP * min(largest, allowed):
                break
            self.system.discard()
            step *= keep

        before_commit()
        self.system.commit()
        self.time = stop if step > (1 - 1e-6) * (stop - self.time) else self.time + step
        self.slope = None if self.time == stop else slope
        growth = float(np.clip(0.8 / np.sqrt(error + 1e-12), 0.7, 3))
        self.step = max(step * growth, wanted if growth == 3 else 0)
        if rejections > 1:  # no knee has been passed, so the bend that made longer steps fail lies just ahead
            self.step = 0.7 * step

    def steps(self, guide: Guide, before_commit: Callable[[], None]) -> Iterator[None]:
        """Yield after each committed step."""
        while self.time < self.corners[-1]:
            leg = np.searchsorted(self.corners, self.time, side="right")
            largest = (self.corners[leg] - self.corners[leg - 1]) / self._numerics.steps
            self._advance(float(self._stops[self._stops > self.time][0]), largest, guide, before_commit)
            yield
