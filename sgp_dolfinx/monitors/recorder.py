"""Records the outputs that a user has asked for. It is a monitor so that it sees each step, and is resumed."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.run_warnings import RunWarning
from sgp_dolfinx.monitors.monitor import Monitor, Watched
from sgp_dolfinx.postprocessing.observer import Observer, Sources


class Recorder(Monitor):
    """`row` holds the columns' values at the last state that was observed; None where one is not finite."""

    name = "outputs"

    def __init__(self, run: Watched) -> None:
        super().__init__(run)
        self._sources = Sources(run.system)
        self._observers: dict[str, Observer] = {}
        self._doubts = []
        for name, output in run.outputs.items():
            try:
                self._observers[name] = output.observer(self._sources)
            except InputError as error:
                raise InputError(f"the output '{name}': {error}") from None
            self._doubts += [f"the output '{name}': {words}" for words in self._observers[name].warnings()]
        self._energies = self._sources.energies_in_use
        self.row: dict[str, float | None] = {}
        self.columns: list[list[str]] = []  # their names, by output

    def start(self) -> None:
        if self._energies:
            self._energies.start()
        self._measure()

    def observe(self, step: LoadStep) -> None:
        """Dissipative stresses are known only within a step, and not at rest after it."""
        if self._energies:
            self._energies.add(step.whole())
        self._measure()

    def _measure(self) -> None:
        self._sources.refresh()
        self.row, self.columns = {}, []
        for name, observer in self._observers.items():
            values = observer.observe()
            self.columns.append([name + suffix for suffix in values])
            for suffix, value in values.items():
                if name + suffix in self.row:
                    raise InputError(f"two outputs give the column '{name}{suffix}'; rename one")
                self.row[name + suffix] = float(value) if isfinite(value) else None

    @property
    def fields(self) -> dict[str, Array]:
        """By (cell, quadrature point, index, ...)."""
        return {name: each.values for name, each in self._observers.items() if each.values is not None}

    def warnings(self) -> Iterator[RunWarning]:
        yield from (RunWarning("output_in_doubt", text) for text in self._doubts)
        undefined = [name for name, value in self.row.items() if value is None]
        undefined += [
            n for n, values in self.fields.items() if parallel.anywhere(self.system.comm, not isfinite(values.sum()))
        ]
        for name in undefined:
            yield RunWarning(
                "output_undefined", f"the output '{name}' is not finite at the last step; look for a division by zero"
            )

    def memory(self) -> Any:
        return {"row": self.row, "energies": self._energies and self._energies.memory()}

    def memory_by_cell(self) -> dict[str, Array]:
        arrays = {f"field {name}": values for name, values in self.fields.items()}
        arrays |= self._energies.densities() if self._energies else {}
        return {f"output:{name}": values for name, values in arrays.items()}

    def restore(self, memory: Any, by_cell: Mapping[str, Array]) -> None:
        self.row, own = memory["row"], {key.removeprefix("output:"): values for key, values in by_cell.items()}
        for name, values in self.fields.items():
            values[:] = own[f"field {name}"]
        if self._energies:
            self._energies.restore(memory["energies"], own)
