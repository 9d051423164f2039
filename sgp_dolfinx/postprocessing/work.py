"""Stored energy, dissipation and external work, for any theory.

The stresses that remain when a state stands still are the energetic ones, and their work is stored. The rest of the
work is dissipated. Both are integrated along each step by Gauss's rule, so they are all but exact for the computed
states. The external work follows the chords of the load curve.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.field import Array, Field, cell_values, set_cell_values
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.discretisation.weak_form import WeakForm
from sgp_dolfinx.inspection.states import CLOCK, eigenstrain_of
from sgp_dolfinx.kinematics import Expr

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
GAUSS = list(zip((1 + _NODES) / 2, _WEIGHTS / 2, strict=True))  # shares of a step, and their weights
_TOTALS = ("external_work", "on_interfaces", "reactions")


def _on_eigenstrain(form: WeakForm) -> Expr:
    return ufl.inner(form.stress(), eigenstrain_of(form.material))


def _copies_of_history(system: System) -> list[Field]:
    """History cannot be undone, so the work on such a field is never stored."""
    copies = []
    for term in system.bulk:
        for field in term.plastic:
            if term.part.materials.members[0].theory.follows.get(field.name) in term.history:
                copies.append(field)
    return copies


class _StepInParts:
    """Lets the laws see a part of the converged step as if it were the whole."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._fields = [(f, f.old.x.array.copy(), f.increment.x.array.copy()) for f in system.fields.all]
        self._clocks = [(term, {name: float(term.inputs[name].value) for name in CLOCK}) for term in system.terms]
        self._copies_of_history, self._histories = _copies_of_history(system), []
        for term in system.terms:
            for name, values in term.new_history().items():
                old = cell_values(term.history[name], term.cells)
                self._histories.append((term.history[name], term.cells, old, values.reshape(old.shape) - old))

    def take(self, start: float, end: float) -> None:
        """From and to these shares of the step. If they are equal, the state stands still."""
        for field, old, increment in self._fields:
            field.old.x.array[:], field.increment.x.array[:] = old + start * increment, (end - start) * increment
            field.scratch.x.array[:] = 0 if start == end and field in self._copies_of_history else increment
        for function, cells, old, increment in self._histories:
            set_cell_values(function, cells, old + start * increment)
        factor_change = self._system.new_factors[0] - self._system.factors[0]
        for term, clock in self._clocks:
            changes = {
                "time_step": (end - start or 1) * clock["time_step"],
                "time": clock["time"] - (1 - end) * clock["time_step"],
                "load_factor": clock["load_factor"] - (1 - end) * factor_change,
                "old_eigenstrain": clock["old_eigenstrain"] + start * clock["eigenstrain_increment"],
                "eigenstrain_increment": (end - start) * clock["eigenstrain_increment"],
            }
            term.set_clock(changes)


@contextmanager
def _in_parts(system: System) -> Iterator[_StepInParts]:
    parts = _StepInParts(system)
    yield parts
    parts.take(0, 1)


class Energies:
    """Counted from the start. `stored` and `dissipated` are per volume, and `on_interfaces` holds those two in all."""

    def __init__(self, system: System) -> None:
        self._system, fields = system, system.fields
        self.stored, self.dissipated = (fem.Function(fields.dilatation.space) for _ in range(2))
        self.external_work, self.on_interfaces = 0.0, np.zeros(2)
        self.reactions = np.zeros(len(system.constraints.loads))  # that work on each load's prescribed displacements
        self._in_bulk = [(term, term.expression("power", WeakForm.power)) for term in system.bulk]
        self._on_surfaces = [term.integral("whole power", WeakForm.power) for term in system.surfaces]
        self._on_eigenstrains = [
            (term, term.expression("on eigenstrain", _on_eigenstrain), system.constraints.eigenstrain_loads[term.part])
            for term in system.bulk
            if term.part in system.constraints.eigenstrain_loads
        ]

    def _works(self) -> tuple[Array, Array, float]:
        """Of the present stresses on the whole step: per volume, on the strains and on the eigenstrains; and this
        rank's on the interfaces.
        """
        system = self._system
        in_bulk, on_eigenstrains = np.zeros((2, *system.fields.point_volumes.shape))
        for term, kernel in self._in_bulk:
            if kernel:
                in_bulk[term.cells] = kernel(term.cells)
        for term, kernel, load in self._on_eigenstrains:
            if kernel:
                on_eigenstrains[term.cells] = (system.new_factors - system.factors)[load] * kernel(term.cells)
        on_surfaces = sum(fem.assemble_scalar(kernel.form) for kernel in self._on_surfaces if kernel)
        return in_bulk - on_eigenstrains, on_eigenstrains, on_surfaces

    def _add(self, density: fem.Function, values: Array) -> None:
        cells = self._system.fields.every_cell
        set_cell_values(density, cells, cell_values(density, cells)[..., 0] + values)

    def _add_internal_work(self) -> None:
        system = self._system
        with _in_parts(system) as step:
            for share, weight in GAUSS:
                step.take(share, share)
                stored, _, stored_on_surfaces = self._works()
                step.take(0, share)
                whole, on_eigenstrains, on_surfaces = self._works()
                self._add(self.stored, weight * stored)
                self._add(self.dissipated, weight * (whole - stored))
                sums = stored_on_surfaces, on_surfaces, np.sum(system.fields.point_volumes * on_eigenstrains)
                stored_on_surfaces, on_surfaces, on_eigenstrains = weight * parallel.total(system.comm, sums)
                self.on_interfaces += stored_on_surfaces, on_surfaces - stored_on_surfaces
                self.external_work -= float(on_eigenstrains)

    def start(self) -> None:
        """A body with initial values bears on its supports before any load."""
        self.reactions = self._system.reactions_to_loads()

    def add_step(self) -> None:
        """A converged one, before it is committed."""
        system = self._system
        reactions = system.reactions_to_loads()
        self.external_work += float((self.reactions + reactions) / 2 @ (system.new_factors - system.factors))
        self.external_work += system.work_of_forces()
        self.reactions = reactions
        self._add_internal_work()

    def totals(self) -> Array:
        """The stored and the dissipated energy."""
        fields = self._system.fields
        densities = (cell_values(density, fields.every_cell)[..., 0] for density in (self.stored, self.dissipated))
        return self.on_interfaces + parallel.total(fields.comm, [np.sum(fields.point_volumes * d) for d in densities])

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps beside the densities."""
        return {name: np.asarray(getattr(self, name)).tolist() for name in _TOTALS}

    def restore(self, state: dict[str, Any]) -> None:
        self.external_work = state["external_work"]
        self.on_interfaces, self.reactions = np.array(state["on_interfaces"]), np.array(state["reactions"])
