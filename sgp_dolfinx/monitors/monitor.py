"""What every check of a run is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.body import Body
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.files.run_warnings import RunWarning
from sgp_dolfinx.stepping.stepper import Stepper


@dataclass(frozen=True)
class Watched:
    """The run that a monitor watches."""

    body: Body
    system: System
    stepper: Stepper
    outputs: Mapping[str, Any]  # that the user has asked for, by name
    case: Any = None  # if the body is a unit cell
    calls_user: bool = False  # whether the user's own code runs between steps


class Monitor:
    """It reads each accepted step, and gives warnings. It changes nothing but itself, so their order does not matter.

    Make kernels in `__init__`, each with a `WorkVector` of the monitor's own if it needs one. All ranks call each
    method together. A checkpoint keeps the `remembered` attributes, which must be plain JSON, under the `name`.
    """

    name: ClassVar[str] = ""
    remembered: ClassVar[tuple[str, ...]] = ()

    def __init__(self, run: Watched) -> None:
        self.run, self.system = run, run.system

    @staticmethod
    def applies_to(run: Watched) -> bool:
        return True

    def start(self) -> None:
        """Take in the body before any load. A resumed run calls `restore` instead."""

    def observe(self, step: LoadStep) -> None:
        """Take in an accepted step. The system is at it, so every term's kernels give its values."""

    def finish(self) -> None:
        """The run is complete."""

    def warnings(self) -> Iterable[RunWarning]:
        """Of the run so far."""
        return ()

    def memory(self) -> Any:
        return {attribute: getattr(self, attribute) for attribute in self.remembered}

    def memory_by_cell(self) -> dict[str, Array]:
        """Arrays by this rank's cell that a checkpoint keeps too, under keys that no other monitor has."""
        return {}

    def restore(self, memory: Any, by_cell: Mapping[str, Array]) -> None:
        for attribute in self.remembered:
            setattr(self, attribute, memory.get(attribute, getattr(self, attribute)))


class ModelCheck(Monitor):
    """One whose warnings are known before the first step."""

    def __init__(self, run: Watched) -> None:
        super().__init__(run)
        self._found = list(self.check())

    def check(self) -> Iterable[RunWarning]:
        return ()

    def warnings(self) -> Iterable[RunWarning]:
        return self._found
