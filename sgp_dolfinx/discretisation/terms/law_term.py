"""From a law to its compiled forms: what the terms in the bulk and on surfaces have in common."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Cells, Index
from sgp_dolfinx.discretisation.kernels import FormKernel, Kernels
from sgp_dolfinx.discretisation.spaces.fields import Field, Fields, WorkVector, set_cell_values
from sgp_dolfinx.discretisation.spaces.parts import Part
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.discretisation.terms.primal_dual_tangent import PrimalDualTangent, lagging_inputs
from sgp_dolfinx.discretisation.terms.strain_measures import SmallStrain
from sgp_dolfinx.discretisation.terms.term import BlockForm, Term
from sgp_dolfinx.discretisation.terms.weak_form import WeakForm
from sgp_dolfinx.dolfinx_internals import PointKernel
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.inspection.probe import CHANGING_LAW, Probe
from sgp_dolfinx.inspection.states import CLOCK
from sgp_dolfinx.inspection.symbols import Parameter
from sgp_dolfinx.kinematics import Expr


class LawTerm(Term):
    """The compiled virtual work and the history of one law, over some cells or (cell, local facet) rows.

    History lives at the `points` of a scalar `element`. `members[role]` says which of the probe's laws or materials of
    that role each of the term's `cells` has. `more_inputs` are for the weak form, beside those that every term has.
    `varied` are the fields that the law sees, with the displacement first.
    """

    def __init__(
        self,
        fields: Fields,
        strain: SmallStrain,
        part: Part,
        probe: Probe,
        entities: Cells,
        varied: list[Field],
        element: Any,
        members: Mapping[str, Index],
        more_inputs: Mapping[str, Any],
        eigenstrain_load: int,
    ) -> None:
        self.fields, self.part, self.probe, self.entities, self.varied = fields, part, probe, entities, varied
        self.cells = entities if entities.ndim == 1 else np.unique(entities[:, 0])
        self.points = fields.quadrature_points if element.is_quadrature else element.basix_element.points
        self._element, domain = element, fields.mesh.dolfinx_mesh
        self.strain, self.eigenstrain_load = strain, eigenstrain_load
        self._loaded_history: Any = None
        self.history = {name: self._function(element, shape) for name, shape in probe.history.items()}
        self._clock = {name: Parameter(domain, float(name in CLOCK[:2])) for name in CLOCK}
        self._clock_values = {name: constant.value for name, constant in self._clock.items()}  # views
        self._parameters = dict(self._parameter_inputs(members))
        self.inputs = {**self._parameters, **self._clock, **strain.inputs_of(part), **more_inputs}
        self.inputs |= {f"history {name}": function for name, function in self.history.items()}
        self._seen = [*varied, strain.field]
        self.inputs |= {f"{when} {f.role}": getattr(f, when) for f in self._seen for when in ("old", "increment")}
        lags = self._may_lag and probe.flow_uses
        self.inputs |= lagging_inputs(probe.flow_uses, self.plastic, element) if lags else {}
        self.kernels = fields.kernels_of(probe.key, self.inputs)
        self._residuals = list(self._residual_kernels())
        self.blocks = [block for field, _ in self._residuals if not field.pointwise for block in self._blocks(field)]
        self._updates = {
            name: self.expression(f"update {name}", partial(WeakForm.update, name=name)) for name in self.history
        }

        self._primal_dual = PrimalDualTangent(self) if lags else None

    @property
    def plastic(self) -> list[Field]:
        return [field for field in self.varied[1:] if field is not self.fields.dilatation]

    @property
    def _may_lag(self) -> bool:
        """The lag is found at the term's points, where there is no normal."""
        return "normal" not in self.probe.roles

    @cached_property
    def form(self) -> WeakForm:
        """Built only if some kernel is not known yet."""
        return WeakForm(self.probe, self.fields, self.strain, self.varied, self.inputs)

    def _function(self, element: Any, shape: tuple[int, ...]) -> fem.Function:
        blocked = basix.ufl.blocked_element(element, shape) if shape else element
        return fem.Function(fem.functionspace(self.fields.mesh.dolfinx_mesh, blocked))

    def _parameter_inputs(self, members: Mapping[str, Index]) -> Iterator[tuple[str, Any]]:
        """A constant; or a function, with a value in each cell or at each point."""
        mesh = self.fields.mesh
        for numbers in self.probe.numbers:
            for role, values in numbers.values.items():
                if role not in numbers.varying:
                    yield role, Parameter(mesh.dolfinx_mesh, values[0])
                    continue
                element, places = self._element, self._sampling_places()
                if role not in numbers.of_position:
                    element, places = basix.ufl.element("DG", mesh.dolfinx_mesh.basix_cell(), 0), places[:, :1]
                function = self._function(element, numbers.shape(role))
                find = partial(numbers.at, role, members[numbers.role], places)
                set_cell_values(function, self.cells, parallel.on_all(mesh.comm, find))
                yield role, function

    def _sampling_places(self) -> Array:
        """Just inside each cell, in case a function jumps at its border."""
        return self.fields.mesh.places(self.cells, self.points + 1e-9 * (self.points.mean(axis=0) - self.points))

    def _role_of(self, item: Any) -> str:
        """Of an input that is given as its role or as a terminal. Empty for one that the law has brought itself."""
        return item if isinstance(item, str) else next((role for role, own in self.inputs.items() if own is item), "")

    def changes(self, inputs: Iterable[Any]) -> bool:
        """Whether any of some inputs, given as roles or as terminals, changes from step to step."""
        return any(self._role_of(item) not in {*self._parameters, "normal"} for item in inputs)

    @property
    def stress_has_memory(self) -> bool:
        """Whether the forces on the displacement depend on history or time, and not just on the fields."""
        inputs = [item for field, kernel in self._residuals if field is self.varied[0] for item in kernel.inputs]
        return any(role in CLOCK or role.startswith("history ") for role in map(self._role_of, inputs))

    def _derived(self, build: Callable[[WeakForm], Expr]) -> Expr:
        """It is kept under the probe's key, for later runs too. So the law must still be the one that was probed."""
        expression = build(self.form)
        if self.probe.has_changed():
            raise InputError(f"{type(self.probe.law).__name__} {CHANGING_LAW}")
        return expression

    def _kernels_with(self, vector: WorkVector | None) -> Kernels:
        return self.kernels.with_inputs({f"work {f.role}": vector[f] for f in self._seen}) if vector else self.kernels

    def integral(
        self,
        name: str,
        density: Callable[[WeakForm], Expr],
        *spaces: fem.FunctionSpace,
        reads: WorkVector | None = None,
    ) -> FormKernel | None:
        """Over the term's entities. None if it is zero. The `name` must always stand for the same density."""
        return self._kernels_with(reads).form(
            name, lambda: self.fields.integral(self._derived(density), self.entities), spaces, self.entities
        )

    def expression(
        self,
        name: str,
        build: Callable[[WeakForm], Expr],
        space: fem.FunctionSpace | None = None,
        reads: WorkVector | None = None,
    ) -> PointKernel | None:
        """The same, at the term's points."""
        return self._kernels_with(reads).expression(name, lambda: self._derived(build), self.points, space)

    def _residual_kernels(self) -> Iterator[tuple[Field, FormKernel]]:
        for field in self.varied:
            if kernel := self.integral(f"residual {field.role}", partial(WeakForm.density, field=field), field.space):
                yield field, kernel

    def _blocks(self, field: Field) -> Iterator[BlockForm]:
        """The derivatives of a nodal field's residual by the nodal fields."""
        for other in self.varied:
            if not other.pointwise:
                density = partial(WeakForm.stiffness, test=field, trial=other)
                if kernel := self.integral(f"block {field.role}, {other.role}", density, field.space, other.space):
                    yield BlockForm(field, other, kernel.form, not self.changes(kernel.inputs))

    def set_step(self, step: LoadStep) -> None:
        old, new = step.old.factors[self.eigenstrain_load], step.new.factors[self.eigenstrain_load]
        clock = step.duration, step.fraction, step.new.time, step.new.factors[0], old, new - old
        for name, value in zip(CLOCK, clock, strict=True):
            self._clock_values[name][...] = value
        if step.old.history is not self._loaded_history:
            self._loaded_history = step.old.history
            for name, function in self.history.items():
                set_cell_values(function, self.cells, step.old.history[self, name])

    def add_forces(self, forces: Array, on: Collection[Field]) -> None:
        for field, kernel in self._residuals:
            if (field.origin or field) in on:
                fem.assemble_vector(forces[field.rows], kernel.form)

    def lag_tangent(self, step_length: float | None) -> None:
        if self._primal_dual:
            self._primal_dual.engage(step_length)

    def release_tangent(self) -> None:
        if self._primal_dual:
            self._primal_dual.release()

    def _history_shape(self, name: str) -> tuple[int, ...]:
        return len(self.cells), len(self.points), self.history[name].function_space.dofmap.index_map_bs

    def history_at_start(self) -> dict[tuple[Any, str], Array]:
        return {(self, name): np.zeros(self._history_shape(name)) for name in self.history}

    def history_at_end(self) -> dict[tuple[Any, str], Array]:
        updated = {name: kernel(self.cells) for name, kernel in self._updates.items() if kernel}
        return self.history_at_start() | {(self, n): v.reshape(self._history_shape(n)) for n, v in updated.items()}
