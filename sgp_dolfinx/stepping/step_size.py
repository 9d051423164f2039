"""How long a step may be, and whether it needs two stages."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.state import BodyState
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.solver.settings import STEP_TOLERANCE, Numerics
from sgp_dolfinx.stepping.control import NUDGE, Move, TimeControl
from sgp_dolfinx.stepping.gauge import NOISE
from sgp_dolfinx.stepping.step_error import Errors, Past

SMALLEST_STEP = 1e-6  # of the largest step
MAX_CUTS = 8  # each to a quarter
RUNG = 1.02
LEAST_GROWTH, MOST_GROWTH = 0.7, 3.0  # from one step to the next
CRAWL, CRAWLING_STEPS = 1e-3, 200  # so many steps in a row, below this share of the allowed one, end the run
SOONEST_YIELD = 0.02  # of a leg's first step; a body that yields sooner has no knee to speak of
PAST_YIELD = 0.1  # the step after one that ends at the knee, over the time that it took to get there
SHORT_OF_KNEE = 0.97  # of the time to a strengthened body's knee, which is only an estimate
STRONG = 1.3  # a body that is strengthened less bends at its material's yield stress too
# At finite strain, a guess along the tangent errs by the square of a step's strain, and long steps hasten a neck.
FIRST_STRAINING = 3.0  # yield strains, in the step after a corner of the path
MOST_STRAINING = 0.02  # in any step, at the default `step_tolerance`; it goes as the root of that

# These hold at the default `step_tolerance`, and go in proportion to that.
MISSED_PEAK = 0.002
ERROR_PER_CHANGE = 0.003  # a step may err by this share of its change,
BUDGET = 0.003  # or by a share of what the errors so far have left of this

SHARE_OF_BUDGET = 0.4  # that a step aims at; it is rejected at twice that
STRETCH = 1.3  # one stage is cheaper than two, so it serves until its error is this far beyond its aim
LEAST_CHANGE = 0.02  # of a quantity's size; a step that changes it less is judged as if by this much


class Guide:
    """A caller's wishes for the steps. This one has none."""

    strengthening = 1.0  # the stress at which the body is expected to yield, over the yield stress of its material

    def largest_step(self, time: float, default: float) -> float:
        return default

    def strictness(self) -> float:
        """What the tolerance of the next step's chord of the loads is divided by; that of integration falls less."""
        return 1.0

    def fraction_to_keep(self, trial: BodyState, bend: float) -> float:
        """Given the end of a converged step, and where it bends; below one, the step is redone that much shorter."""
        return 1.0


@dataclass(frozen=True)
class Plan:
    """What one step tells the next."""

    next_step: float = np.inf
    for_the_loads: float = np.inf  # the step that their curve allows, where it bends evenly
    two_stages: bool = False
    crawled: int = 0  # steps in a row
    is_hopeless: bool = False  # whether short steps have failed to mend the error of integration, on this leg
    to_knee: float = np.inf  # the time until the curve is expected to bend
    past_knee: float = np.inf  # the length of the step after that
    follows_knee: bool = False


def _rounded(share: float) -> float:
    """To a ladder of close values. Errors have a little noise, which should not make steps differ between machines."""
    return float(RUNG ** np.round(np.log(share + 1e-300) / np.log(RUNG)))


def within_straining(system: System, control: TimeControl, numerics: Numerics, step: float, slope: Move) -> float:
    """The step, or a shorter one. Its strain is a mean over where the body deforms."""
    if system.strain.is_linear:
        return step
    time = system.state.time
    control.begin(time + step, step, step * slope.advance)
    increments = system.increments_at(NUDGE * step * slope.unknowns, NUDGE) / NUDGE
    strains = np.linalg.norm(system.strain.field.by_cell(increments, system.fields.every_cell), axis=2)
    first, second = parallel.total(system.comm, [np.sum(system.fields.point_volumes * strains**k) for k in (1, 2)])
    limit = MOST_STRAINING * np.sqrt(numerics.step_tolerance / STEP_TOLERANCE)
    if time in control.schedule.stops:
        limit = min(limit, FIRST_STRAINING * system.fields.least_yield_strain)
    return float(step * min(1, limit * first / second)) if second else step


class Search:
    """For one step's length and method. The leg allows the `largest` step, and the guide and the strain `allowed`."""

    def __init__(self, plan: Plan, numerics: Numerics, guide: Guide, largest: float, allowed: float) -> None:
        self._numerics, self._guide, self.largest, self._least = numerics, guide, largest, min(largest, allowed)
        self._allowed = allowed
        self._looseness = numerics.step_tolerance / STEP_TOLERANCE
        for_the_loads = plan.for_the_loads / guide.strictness() ** 0.5
        self.step = self._wanted = min(plan.next_step, allowed, for_the_loads)  # the second outlasts a knee
        self.two_stages, self._follows_knee = plan.two_stages, plan.follows_knee
        self._crawled = plan.crawled + 1 if self.step < CRAWL * np.sqrt(self._looseness) * self._least else 0
        self._is_hopeless = plan.is_hopeless or self._crawled > CRAWLING_STEPS / 2
        self.cuts = self._rejections = 0
        self._error = 0.0  # of the last attempt, over what is allowed
        self._to_knee, self._past_knee = plan.to_knee, plan.past_knee
        self.step = min(self.step, self._to_knee)

    @property
    def is_crawling(self) -> bool:
        return self._crawled > CRAWLING_STEPS

    def limit(self, longest: float) -> None:
        self.step, self._wanted = min(self.step, longest), min(self._wanted, longest)

    def expect_knee(self, time_to_yield: float) -> None:
        """It lies no earlier in most bodies, and a step across it would be rejected."""
        if self._guide.strengthening > STRONG:
            time_to_yield *= SHORT_OF_KNEE * self._guide.strengthening
        time_to_yield *= 0.999  # right at a sharp knee, round-off would choose the tangent
        if time_to_yield > SOONEST_YIELD * self.step:
            self._to_knee, self._past_knee = time_to_yield, PAST_YIELD * time_to_yield
            self.step = min(self.step, time_to_yield)

    def shorten(self, share: float) -> None:
        self.step *= share

    def cut(self) -> bool:
        """After Newton's method has failed. False if no shorter step is worth a try."""
        if self.cuts == MAX_CUTS or self.step / 4 < SMALLEST_STEP * self.largest:
            return False
        self.cuts += 1
        self.limit(self.step / 4)
        return True

    def leap(self, step: float) -> None:
        """Over a stretch where short steps fail."""
        self.step = self._wanted = step
        self.two_stages, self._is_hopeless, self.cuts = False, True, 0

    def in_time(self, advance: float, left: float) -> float:
        """The step, where the loads `advance` so far in a unit of it. It leaves no sliver of the time `left`."""
        step = self.step * advance
        step = left / ceil(left / step - 1e-6) if left < 2 * step else step
        self.step = step / advance
        return step

    def _over_allowed(self, errors: Array, changes: Array, past: Past, share: float = SHARE_OF_BUDGET) -> float:
        """The worst of some errors of integration, over what the tolerance allows."""
        if self._is_hopeless:
            return 0.0
        share_of_leg = min(self.step / self.largest, 1) / self._numerics.steps
        by_change = self._looseness * ERROR_PER_CHANGE * np.maximum(changes, max(LEAST_CHANGE, share_of_leg))
        by_budget = share * (self._looseness * BUDGET - np.abs(past.errors))
        allowed = np.maximum(by_change, by_budget) / self._guide.strictness() ** 0.25
        return float((errors / np.maximum(allowed, NOISE)).max())

    def accepts(self, end: BodyState, errors: Errors, past: Past) -> bool:
        """Whether an attempt is accurate. If not, the search has the next thing to try."""
        if not self._numerics.adaptive:
            return True
        chord = errors.chord
        of_gap = max(chord.gap, chord.gap_of_loads * self._guide.strictness()) / self._numerics.step_tolerance
        of_chord = max(of_gap, chord.missed_peak / (self._looseness * MISSED_PEAK))
        of_integration = self._over_allowed(errors.own, errors.change, past, 2 * SHARE_OF_BUDGET)
        keep = self._guide.fraction_to_keep(end, chord.bend)
        self._error = max(of_chord, of_integration if self.two_stages else 0)
        is_wrong = chord.missed_peak > MISSED_PEAK or of_integration > 1  # and not just coarse between its ends
        if self.step < (1 if is_wrong else 100) * SMALLEST_STEP * self._least:
            return True  # the curve has a jump
        if of_chord > 1:
            # Aim for the knee. If that has been tried, the curve is smooth, and the gap goes as the step squared.
            aim = min(chord.bend, 0.9 / np.sqrt(of_chord)) if self._rejections else chord.bend
            keep = min(keep, float(np.clip(_rounded(aim), 0.1, 0.9)))
            self._rejections += 1
        elif self._error > 1:
            keep = min(keep, float(np.clip(_rounded(0.8 / np.sqrt(self._error)), 0.3, 0.9)))
            self._wanted = keep * self.step
        elif keep >= 1 and of_integration > 1:
            self.two_stages = True
            return False
        if of_chord < 4 and keep**2 * of_integration > 1:  # the curve is smooth, so the shorter step will err too
            self.two_stages = True
        self.shorten(min(keep, 1))
        return keep >= 1

    def next_plan(self, errors: Errors, past: Past) -> Plan:
        """Once the step is made, and is part of the `past`."""
        growth = float(np.clip(_rounded(0.8 / np.sqrt(self._error + 1e-12)), LEAST_GROWTH, MOST_GROWTH))
        step = max(self.step * growth, self._wanted if growth == MOST_GROWTH else 0)
        if not self._numerics.adaptive:
            return Plan(next_step=step, crawled=self._crawled)
        if self.cuts:  # stay short of where the failed step would end
            step = min(step, 2 * self.step)
        if self._rejections > 1:  # no knee has been passed, so the bend that made longer steps fail lies just ahead
            step = 0.7 * self.step
        to_knee = self._to_knee - self.step
        if is_at_knee := to_knee < SOONEST_YIELD * self.step:
            step, to_knee = min(step, self._past_knee), np.inf
        if self._follows_knee and growth == MOST_GROWTH:  # the true one lies far beyond
            step = self._allowed
        of_one_stage = self._over_allowed(errors.of_one_stage, errors.change, past)
        two_stages = of_one_stage > (0.5 if self.two_stages else STRETCH / LEAST_GROWTH)
        if not two_stages and of_one_stage:
            step = min(step, self.step * _rounded(STRETCH / of_one_stage))
        step = max(step, SMALLEST_STEP * self._least)
        bends_evenly, of_loads = abs(errors.chord.bend - 0.5) < 0.15, errors.chord.gap_of_loads
        growth_for_loads = _rounded(0.8 * np.sqrt(self._numerics.step_tolerance / of_loads)) if bends_evenly else np.inf
        return Plan(
            next_step=step,
            for_the_loads=self.step * growth_for_loads,
            two_stages=two_stages,
            crawled=self._crawled,
            is_hopeless=self._is_hopeless,
            to_knee=to_knee,
            past_knee=self._past_knee,
            follows_knee=is_at_knee,
        )
