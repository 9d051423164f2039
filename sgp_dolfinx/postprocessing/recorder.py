"""A run's outputs together."""

from collections.abc import Mapping
from math import isfinite
from typing import Any, Protocol

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.field import Array, cell_values, set_cell_values
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.postprocessing.observer import Observer, Sources

_DENSITIES = ("stored", "dissipated")


class Wish(Protocol):
    def observer(self, sources: Sources) -> Observer: ...


class Recorder:
    """`row` holds the columns' values at the last state that was observed; None where one is not finite."""

    def __init__(self, system: System, outputs: Mapping[str, Wish]) -> None:
        self._system, self._sources = system, Sources(system)
        self._observers: dict[str, Observer] = {}
        self._warnings = []
        for name, output in outputs.items():
            try:
                self._observers[name] = output.observer(self._sources)
            except InputError as error:
                raise InputError(f"the output '{name}': {error}") from None
            self._warnings += [f"the output '{name}': {words}" for words in self._observers[name].warnings()]
        self._energies = self._sources.energies_in_use
        self.row: dict[str, float | None] = {}

    def observe_start(self) -> None:
        if self._energies:
            self._energies.start()
        self._observe()

    def observe_step(self) -> None:
        """A converged one, before it is committed, since dissipative stresses are known only then."""
        if self._energies:
            self._energies.add_step()
        self._observe()

    def _observe(self) -> None:
        self._sources.refresh()
        self.row = {}
        for name, observer in self._observers.items():
            for suffix, value in observer.observe().items():
                if name + suffix in self.row:
                    raise InputError(f"two outputs give the column '{name}{suffix}'; rename one")
                self.row[name + suffix] = float(value) if isfinite(value) else None

    @property
    def fields(self) -> dict[str, Array]:
        """By (cell, quadrature point, index, ...)."""
        return {name: each.values for name, each in self._observers.items() if each.values is not None}

    def warnings(self) -> list[str]:
        undefined = [name for name, value in self.row.items() if value is None]
        for name, values in self.fields.items():
            if parallel.anywhere(self._system.comm, not isfinite(values.sum())):
                undefined.append(name)
        return self._warnings + [
            f"the output '{name}' is not finite at the last step; look for a division by zero" for name in undefined
        ]

    def by_cell(self) -> dict[str, Array]:
        """What a checkpoint keeps of each cell."""
        arrays, cells = (
            {f"field {name}": values for name, values in self.fields.items()},
            self._system.fields.every_cell,
        )
        if self._energies:
            arrays |= {name: cell_values(getattr(self._energies, name), cells) for name in _DENSITIES}
        return arrays

    def state(self) -> dict[str, Any]:
        """And what it keeps beside that."""
        return {"row": self.row, "energies": self._energies and self._energies.state()}

    def restore(self, state: dict[str, Any], by_cell: Mapping[str, Array]) -> None:
        self.row = state["row"]
        for name, values in self.fields.items():
            values[:] = by_cell[f"field {name}"]
        if self._energies:
            self._energies.restore(state["energies"])
            for name in _DENSITIES:
                set_cell_values(getattr(self._energies, name), self._system.fields.every_cell, by_cell[name])
