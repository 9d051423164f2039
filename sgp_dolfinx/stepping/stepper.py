"""The next step of a run: tried until it converges, is accurate, and is stable."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.state import BodyState, LoadStep
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.errors import ConvergenceError, Failure, InputError
from sgp_dolfinx.inspection.mistakes import cause_of_nan
from sgp_dolfinx.solver.newton import Newton
from sgp_dolfinx.solver.settings import Numerics
from sgp_dolfinx.stepping.arc_length import Arc, ArcLengthControl, delayed
from sgp_dolfinx.stepping.bifurcation import RESOLUTION, Branch, Stability
from sgp_dolfinx.stepping.control import Move, TimeControl
from sgp_dolfinx.stepping.gauge import Gauge, Tangent
from sgp_dolfinx.stepping.quick_changes import QuickChanges
from sgp_dolfinx.stepping.schedule import Schedule
from sgp_dolfinx.stepping.step_error import Errors, Past, errors_of
from sgp_dolfinx.stepping.step_size import SMALLEST_STEP, Guide, Plan, Search, within_straining
from sgp_dolfinx.stepping.time_integration import Attempt, in_one_stage, in_two_stages

COLLAPSE_RESOLUTION = 5e-4  # of the largest step: how closely a collapse load is bracketed
COLLAPSE_SOFTENING = 100  # a body this much softer against its forces than at first is taken to collapse
GLIMPSE = 0.005  # of the stress: a trial that changes it so much shows whether a viscous flow outlasts a corner
ELASTIC_TRIAL = 1e-3  # of a step: at finite strain, so short a one gives the tangent


def _plain(instance: Any) -> dict[str, Any]:
    """A dataclass, for JSON. That has no infinity, so such a value must be the default."""
    return {name: np.asarray(value).item() for name, value in asdict(instance).items() if value != np.inf}


def _recalled[T](kind: type[T], memory: Mapping[str, Any]) -> T:
    """A dataclass, with its defaults for what earlier versions did not keep."""
    return kind(**{each.name: memory[each.name] for each in fields(kind) if each.name in memory})  # type: ignore[arg-type]


class Stepper:
    def __init__(self, system: System, newton: Newton, schedule: Schedule, numerics: Numerics, by_arc: bool) -> None:
        self.system, self.newton, self.schedule = system, newton, schedule
        self._numerics, self._by_arc = numerics, by_arc
        self._gauge, self._quick_changes = Gauge(system, newton.norms, schedule.peak_factors), QuickChanges(system)
        self.stability = Stability(system, newton.linear, numerics.adaptive, Branch())
        # The size of the forces does not see the loads that act within the material.
        loads = newton.norms.at_yield if system.constraints.has_inner_loads else 0.0
        self.past = Past(loads, 0.0, sizes=0 * self._gauge.weights, errors=0 * self._gauge.weights)
        self._plan, self.arc = Plan(), Arc()
        self.slope: Array | None = None  # of the unknowns in time; None at a corner
        self._advance_rate = 1.0  # that goes with it
        self._start: Tangent | None = None  # of the next step, where that is known to be the end of the last
        self._starts_as_it_ended = not (by_arc or any(law.stress_has_memory for law in system.laws))
        self._inverted_at = 0.0  # the end of the last step that turned a cell inside out
        self._earlier_iterations = 0  # of the run that this one resumes
        self.rejected_iterations = 0

    @property
    def time(self) -> float:
        return self.system.state.time

    @property
    def is_finished(self) -> bool:
        return self.time >= self.schedule.end or self.arc.is_spent

    @property
    def iterations(self) -> int:
        return self._earlier_iterations + self.newton.iterations

    def memory(self) -> dict[str, Any]:
        """What a checkpoint keeps beside the `slope`."""
        return {
            **_plain(self._plan),
            **_plain(self.arc),
            **_plain(self.stability.branch),
            "corners": self.schedule.corners.tolist() if self._by_arc else None,
            "advance_rate": float(self._advance_rate),
            "inverted_at": self._inverted_at,
            "load_norm": self.past.loads,
            "loads_ahead": self.past.loads_ahead,
            "sizes_and_errors": [self.past.sizes.tolist(), self.past.errors.tolist()],
            "step_error": self.past.step_error,
            "newton_iterations": self.iterations,
            "rejected_iterations": self.rejected_iterations,
        }

    def restore(self, memory: Mapping[str, Any], slope: Array | None) -> None:
        """Once the body has been restored. Earlier versions kept less."""
        self._plan, self.arc = _recalled(Plan, memory), _recalled(Arc, memory)
        self.stability = Stability(self.system, self.newton.linear, self._numerics.adaptive, _recalled(Branch, memory))
        sizes, errors = np.array(memory.get("sizes_and_errors", [0 * self.past.sizes] * 2))
        self.past = Past(memory["load_norm"], memory["loads_ahead"], sizes, errors, memory.get("step_error", 0.0))
        self.slope, self._advance_rate, self._start = slope, memory.get("advance_rate", 1.0), None
        self._inverted_at = memory.get("inverted_at", 0.0)
        self._earlier_iterations = memory["newton_iterations"] - self.newton.iterations
        self.rejected_iterations = memory.get("rejected_iterations", 0)
        if memory.get("corners"):
            self.schedule = self.schedule.postponed(memory["corners"], self.time, self.system.state.factors)

    def _by_time(self) -> TimeControl:
        return TimeControl(self.system, self.newton, self.schedule, self.past.loads)

    def _elastic_slope(self, step: float) -> tuple[Array, BodyState]:
        """Solve the next `step` with all plastic fields held. Also returns where it would end."""
        system, control = self.system, self._by_time()
        step *= 1 if system.strain.is_linear else ELASTIC_TRIAL
        move = control.solve(control.end_of(step), step, Move(np.zeros(system.numbering.owned), step), elastic=True)
        trial = system.step.new
        system.restore(system.state)
        if move is None:
            raise ConvergenceError(f"no convergence of the elastic problem at {self._whereabouts()}: {self._cause()}")
        return move.unknowns / step, trial

    def elastic_trial(self, step: float) -> BodyState:
        """At a corner: where the next `step` would end, if it were elastic. Its slope predicts the true step."""
        (self.slope, trial), self._start = self._elastic_slope(step), None
        self._plan, self._advance_rate = Plan(two_stages=self._plan.two_stages, crawled=self._plan.crawled), 1.0
        if self._by_arc:
            self.arc = Arc(
                self._gauge.at_start(self._by_time(), Move(self.slope, 1.0), step).rate.size(self.system.comm)
            )
        return trial

    def _viscous_rate(self, slope: Move, step: float) -> Array:
        """Of the plastic unknowns, now. At a corner the `slope` is elastic, but a viscous flow may go on."""
        system, control = self.system, self._by_time()
        if not any("time_step" in law.probe.roles for law in system.laws):
            return 0 * slope.unknowns[system.numbering.plastic]
        if self.time > 0 and self.time in self.schedule.stops:
            start = self._gauge.at_start(control, slope, step)
            stress, rate = (each.size(system.comm) for each in (start.reading, start.rate))
            glimpse = np.clip(GLIMPSE * stress / (rate + 1e-300), SMALLEST_STEP * step, step / 100)
            move = control.solve(self.time + glimpse, glimpse, glimpse * slope)
            system.restore(system.state)
            slope = 1 / glimpse * move if move else slope
        return slope.unknowns[system.numbering.plastic]

    def settle(self) -> None:
        """Bring a body with initial values into balance before any load, in no time to speak of."""
        self.system.begin(0.0, self.schedule.factors_at(0.0), SMALLEST_STEP**2 * self.schedule.end, 1.0)
        if self.newton.solve(np.zeros(self.system.numbering.owned), self.past.loads) is None:
            raise InputError(f"the initial values cannot be brought into balance: {self._cause()}")
        self.past = replace(self.past, loads=max(self.past.loads, self.newton.norms.of_loads()))
        self.system.restore(self.system.accept().new)

    # Why steps fail.

    def _whereabouts(self) -> str:
        return f"time {self.time:.6g} of {self.schedule.end:.6g}"

    def _cause(self) -> str:
        failure = self.newton.failure
        if failure in (Failure.NEWTON, Failure.UNSTABLE) and self.time < self._inverted_at:
            failure = Failure.INVERTED  # shorter steps only crush that cell
        causes = (cause_of_nan(term.probe) for term in self.system.laws)
        if failure is Failure.NOT_FINITE and (cause := next(filter(None, causes), None)):
            return f"the forces or their derivatives are not finite. {cause}"
        return f"{failure.value} ({self.newton.reason})" if failure is Failure.NEWTON else str(failure.value)

    def _is_collapse(self, step: float) -> bool:
        """Whether the step that has just failed did so because the body cannot carry its forces."""
        if self._by_arc or self.slope is None or not (rate := self._gauge.force_work(self.slope)):
            return False
        if self.newton.failure in (Failure.SINGULAR, Failure.NEWTON, Failure.ITERATIVE_SOLVER):
            return rate > COLLAPSE_SOFTENING * self._gauge.force_work(self._elastic_slope(step)[0]) > 0
        return self.newton.failure in (Failure.RUNAWAY, Failure.UNSTABLE)

    def _cut(self, search: Search) -> None:
        """After a step has failed: make it shorter, or give up."""
        step, where = search.step, self._whereabouts()
        if self.newton.failure is Failure.OUT_OF_MEMORY:
            raise ConvergenceError(f"stopped at {where}: {self._cause()}")
        if self.newton.failure is Failure.INVERTED:
            self._inverted_at = self.time + step
        cause = self._cause()  # before the test for collapse solves again
        if step < COLLAPSE_RESOLUTION * search.largest and self._is_collapse(step):
            factors = dict.fromkeys(f"{each:.5g}" for each in self.system.state.factors[self.system.is_force])
            raise ConvergenceError(
                f"collapse at a load factor of {', '.join(factors)} ({where}): the load is more than the body can "
                "carry. To go on beyond the peak, use arc_length = true"
            )
        if not search.cut():
            raise ConvergenceError(f"no convergence after {where}, even with a step of {step:.3g}: {cause}")

    # One step.

    def _control(self, slope: Move, step: float, is_stuck: bool) -> tuple[TimeControl, Move]:
        """With its guess for the rate. The time serves until the body flows, and to end a leg."""
        ends_leg = step * slope.advance >= (1 - 1e-9) * (self.schedule.next_stop(self.time) - self.time)
        if self.arc.leads(self.system, slope, is_stuck) and self.schedule.rates(self.time).any() and not ends_leg:
            return ArcLengthControl(self.system, self.newton, self.schedule, self.past.loads, slope), slope
        return self._by_time(), 1 / slope.advance * slope

    def _new_search(self, guide: Guide, slope: Move) -> Search:
        numerics, time = self._numerics, self.time
        largest = self.schedule.leg_duration(time) / numerics.steps
        allowed = guide.largest_step(time, largest / max(abs(slope.advance), 1e-3))
        if numerics.adaptive:
            allowed = within_straining(self.system, self._control(slope, 0.0, False)[0], numerics, allowed, slope)
        search = Search(self._plan, numerics, guide, largest, allowed)
        if search.is_crawling:
            raise ConvergenceError(f"stopped at {self._whereabouts()}: {Failure.CRAWLING.value}")
        if numerics.adaptive:
            search.limit(self._quick_changes.longest_step(self.schedule, time, search.step, numerics.step_tolerance))
            search.limit(self.stability.longest_step(largest))
        if numerics.adaptive and time in self.schedule.stops:
            start = self._gauge.at_start(self._by_time(), slope, search.step)
            search.expect_knee(self._gauge.time_to_yield(start))
            self._start = None if self._by_arc else start
        return search

    def _attempt(self, slope: Move, viscous_rate: Array, search: Search) -> tuple[Attempt, Errors] | None:
        """None if the search must go on."""
        origin, left = self.system.state, self.schedule.next_stop(self.time) - self.time
        control, guess = self._control(slope, search.step, is_stuck=search.step < RESOLUTION * search.largest)
        step = search.step if isinstance(control, ArcLengthControl) else search.in_time(slope.advance, left)
        start = self._start or self._gauge.at_start(control, guess, step)
        attempt = (in_two_stages if search.two_stages else in_one_stage)(self.system, control, step, guess)
        if attempt is None:
            self.system.restore(origin)
            if not self.stability.gives_up(search):
                self._cut(search)
            return None
        if isinstance(control, ArcLengthControl) and attempt.move.advance >= left:
            search.shorten(1 / 2)
            return None
        errors = errors_of(self._gauge, attempt, start, viscous_rate, self.past)
        self.past = self.past.after_trying(errors)
        if not search.accepts(attempt.last.new, errors, self.past):
            return None
        softens = attempt.slope.advance < 0 or errors.end.rate.reactions @ self.schedule.rates(origin.time) < 0
        stable = self.stability.steered(attempt, bool(softens), origin, slope, search)
        if stable is not None and stable is not attempt:
            errors = errors_of(self._gauge, stable, start, viscous_rate, self.past)
        return None if stable is None else (stable, errors)

    def _follow_the_arc(self, attempt: Attempt) -> Move:
        """Returns the slope, for a speed of one."""
        step, slope = attempt.last.whole(), attempt.slope
        self.arc = self.arc.after(step, self.newton.norms.of_plastic_strain(attempt.move.unknowns), self.schedule)
        self.schedule = delayed(self.schedule, step)
        return 1 / np.hypot(slope.advance, self.arc.flow_speed(self.system, slope)) * slope

    def advance(self, guide: Guide, observe: Callable[[LoadStep], None], longest: float) -> float:
        """Make one step, and return its length. `observe` gets it while the system is at it."""
        system, origin, schedule = self.system, self.system.state, self.schedule
        if self.slope is None:
            usual = schedule.leg_duration(origin.time) / self._numerics.steps
            self.elastic_trial(min(usual, schedule.next_stop(origin.time) - origin.time))
        assert self.slope is not None
        slope = Move(self.slope, self._advance_rate)
        search = self._new_search(guide, slope)
        search.limit(longest)
        viscous_rate, iterations = self._viscous_rate(slope, search.step), self.newton.iterations
        while not (found := self._attempt(slope, viscous_rate, search)):
            system.restore(origin)
            self.rejected_iterations += self.newton.iterations - iterations
            iterations = self.newton.iterations

        attempt, errors = found
        if not self._numerics.adaptive:
            missed = self._quick_changes.missed_peak(schedule, origin.time, search.step)
            errors = replace(errors, chord=replace(errors.chord, missed_peak=max(errors.chord.missed_peak, missed)))
        self.past = self.past.after(errors)
        observe(attempt.last)
        system.restore(attempt.last.new)
        slope = self._follow_the_arc(attempt) if isinstance(attempt.control, ArcLengthControl) else attempt.slope
        self.slope, self._advance_rate = None if self.time in self.schedule.stops else slope.unknowns, slope.advance
        self._start = errors.end if self._starts_as_it_ended else None
        self._plan = search.next_plan(errors, self.past)
        if self.stability.branch.is_unstable:  # errors grow there, however short the steps are
            self._plan = replace(self._plan, two_stages=False, is_hopeless=True)
        return search.step
