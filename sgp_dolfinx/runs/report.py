"""What a run records at each step, and says at its end."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.body import Body
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files import results
from sgp_dolfinx.files.results import Columns, Result
from sgp_dolfinx.files.run_warnings import RunWarning, in_summary
from sgp_dolfinx.monitors import MONITORS
from sgp_dolfinx.monitors.mesh_error import MeshError
from sgp_dolfinx.monitors.monitor import Monitor, Watched
from sgp_dolfinx.monitors.recorder import Recorder
from sgp_dolfinx.postprocessing.recovery import Recovery
from sgp_dolfinx.postprocessing.solution import PointValues, Solution
from sgp_dolfinx.runs.until import Until
from sgp_dolfinx.solver.settings import LoadPath, Numerics
from sgp_dolfinx.stepping.step_size import Guide
from sgp_dolfinx.stepping.stepper import Stepper

Row = dict[str, Any]
MOST_TRIES = 8  # to end a step on a value of `until`; a column may jump past it


@dataclass(frozen=True)
class MainResult:
    """What a tolerance applies to: some `values`, and the `curves` in `time`. Errors are relative to the scales."""

    name: str
    values: Array
    scales: Array
    time: Array
    curves: Array  # by (column, row)
    curve_scales: Array


class Report(ABC):
    """A body, its load path, and the `rows` recorded so far."""

    derived_columns: tuple[str, ...] = ()  # that the curve has beside those of the rows
    monitor_types = MONITORS
    case: Any = None  # if the body is a unit cell

    def __init__(
        self, body: Body, path: LoadPath, numerics: Numerics, outputs: Mapping[str, Any], unit_time: float = 1.0
    ) -> None:
        self.body, self.path, self.numerics, self._outputs = body, path, numerics, outputs
        self.planned_corners = path.corner_times(unit_time)
        self.guide, self._until = Guide(), Until(path.until)
        self.rows: list[Row] = []

    def set_up(self, stepper: Stepper, calls_user: bool) -> None:
        """Build the forms that measure the body."""
        self.stepper, self.system = stepper, stepper.system
        run = Watched(self.body, self.system, stepper, self._outputs, self.case, calls_user)
        self.monitors = [kind(run) for kind in self.monitor_types if kind.applies_to(run)]
        self.mesh_error, self.recorder = self._monitor(MeshError), self._monitor(Recorder)
        self._point_values = PointValues(self.system, self.recorder.fields)

    @property
    def corners(self) -> Array:
        """The times between the legs. Control by arc length postpones them."""
        return self.stepper.schedule.corners

    def _monitor[T: Monitor](self, kind: type[T]) -> T:
        return next(monitor for monitor in self.monitors if isinstance(monitor, kind))

    def doubts_of_format_1(self) -> list[str]:
        """What was wrong with the steps in a checkpoint of that format."""
        return ["whose elements lock in local plasticity"] if self.system.fields.has_point_unknowns else []

    def start(self) -> None:
        """Called once, on the virgin body."""
        if self.system.constraints.has_initial_values:
            self.stepper.settle()

    def resume(self, rows: list[Row]) -> None:
        self.rows = rows

    def _observe(self, step: LoadStep) -> None:
        for monitor in self.monitors:
            monitor.observe(step)

    def finish(self) -> None:
        for monitor in self.monitors:
            monitor.finish()

    @abstractmethod
    def main_result(self) -> MainResult:
        """Of the finished run."""

    def _judged(self, name: str, loads: Array, scales: Array) -> MainResult:
        """Some columns of `loads`, and the user's outputs: at the ends of legs, at their extremes, and throughout."""
        curve, columns, sizes = self.curve(), list(loads), list(scales)
        free_factor = [["load_factor"]] if self.path.arc_length or self._until else []  # it is then a result too
        for names in (*free_factor, *self.recorder.columns):
            values = np.nan_to_num([curve[each] for each in names])
            columns += list(values)
            sizes += [np.abs(values).max(initial=0) + 1e-300] * len(names)
        marks = np.array(
            [[*np.interp(self.corners[1:], curve["time"], each), each.min(), each.max()] for each in columns]
        )
        if self.path.arc_length:  # its time depends on the steps, so only the marks can be compared
            columns = [0 * each for each in columns]
        name += " and the outputs" if self.recorder.columns else ""
        return MainResult(
            name, marks.ravel(), np.repeat(sizes, marks.shape[1]), curve["time"], np.array(columns), np.array(sizes)
        )

    @abstractmethod
    def measure(self) -> Row:
        """The row of the system's state."""

    def _own_row(self) -> Row:
        return self.measure() | {"time": self.system.state.time, "load_factor": float(self.system.state.factors[0])}

    def record(self) -> None:
        self.rows.append(self._own_row() | self.recorder.row)

    def _way_back(self) -> Callable[[], None]:
        """What undoes the steps from here on."""
        state, memory, slope, count = self.system.state, self.stepper.memory(), self.stepper.slope, len(self.rows)
        memories = [deepcopy((monitor.memory(), monitor.memory_by_cell())) for monitor in self.monitors]

        def go_back() -> None:
            self.system.restore(state)
            self.stepper.restore(memory | {"newton_iterations": self.stepper.iterations}, slope)
            for monitor, its_own in zip(self.monitors, memories, strict=True):
                monitor.restore(*its_own)
            del self.rows[count:]

        return go_back

    def advance(self) -> None:
        """Make a step, and record it. One that passes a value of `until` is made again, shorter."""
        longest = np.inf
        for tries_left in reversed(range(MOST_TRIES)):
            go_back = self._way_back() if self._until else None
            step = self.stepper.advance(self.guide, self._observe, longest)
            self.record()
            share = self._until.share_of_last_step(self.rows)
            if not (go_back and tries_left) or share in (None, 1):
                return
            go_back()
            longest = step * (share or 1)

    def record_start(self) -> None:
        for monitor in self.monitors:
            monitor.start()
        own = self._own_row()
        if taken := [name for name in self.recorder.row if name in (*own, *self.derived_columns)]:
            raise InputError(f"the curve has a column '{taken[0]}' already; rename that output")
        self.rows.append(own | self.recorder.row)
        self._until.check_columns(self.rows[0])

    def progress(self) -> float:
        """From 0 to 1. The run ends where this reaches 1."""
        return self.stepper.time / self.stepper.schedule.end

    @property
    def is_finished(self) -> bool:
        has_arrived = self._until.share_of_last_step(self.rows) is not None
        return has_arrived or self.stepper.is_finished or self.progress() >= 1

    def curve(self) -> Columns:
        return {name: np.array([row[name] for row in self.rows], dtype=float) for name in self.rows[0]}

    def _recovery(self, values: dict[str, Array]) -> Recovery:
        return Recovery(self.system.fields, values, self.mesh_error.by_cell[:, 0])

    def fields(self) -> Columns | None:
        """The committed state, on rank 0. All ranks must call this, and the next three, together."""
        return self._recovery(self._point_values()).whole()

    def solution(self) -> Solution:
        return Solution(self.system.fields, self._point_values())

    def fields_and_solution(self) -> tuple[Columns | None, Solution]:
        """A large body's fields are not gathered, but stay in the solution, in pieces."""
        fields, values = self.system.fields, self._point_values()
        if self.is_large:
            return None, Solution(fields, values, list(self._recovery(values).pieces()))
        return self._recovery(values).whole(), Solution(fields, values)

    def pieces(self) -> Iterable[Columns]:
        """What this rank adds to a file of the fields."""
        recovery = self._recovery(self._point_values())
        return recovery.pieces() if self.is_large else filter(None, [recovery.whole()])

    @property
    def is_large(self) -> bool:
        return self.system.numbering.count > results.MOST_GATHERED

    def result(self) -> Result:
        """The curve so far, and this report's part of the summary."""
        return Result(self.curve(), self.trust([]))

    def trust(self, own: list[RunWarning]) -> dict[str, Any]:
        """What any run's summary has: above all, how far to trust it, after a report's `own` warnings."""
        warnings = in_summary([*own, *(warning for monitor in self.monitors for warning in monitor.warnings())])
        return {
            "mesh_error": self.mesh_error.total,
            "step_error": self.stepper.past.step_error,
            **warnings,
            "regions": list(self.body.mesh.region_names),
        }
