"""A law's expressions in UFL, in terms of a body's fields."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import basix
import basix.ufl
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering

from sgp_dolfinx.discretisation.fields import Field, Fields
from sgp_dolfinx.discretisation.lagging import LaggedFlow
from sgp_dolfinx.discretisation.symbols import derivative
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.theory import Declared, Law, State, Variables


class WeakForm:
    """`law` and `material` have UFL constants for their numbers. `plastic` are the region's plastic fields.

    `varied` are all fields that the law can see. `history` and `clock` are what `State` hands on to it.
    """

    def __init__(
        self,
        law: Law,
        material: Any,
        fields: Fields,
        plastic: list[Field],
        varied: list[Field],
        history: Mapping[str, Expr],
        clock: tuple[Expr, Expr],
    ) -> None:
        self._law, self._material, self._fields, self._plastic, self._varied = law, material, fields, plastic, varied
        self._history, self._clock = history, clock
        self._held: dict[Expr, Expr] = {}
        self.flows: dict[Expr, LaggedFlow] = {}
        self.state = self._state(self._variables({f: f.increment for f in varied}))

    def _variables(self, functions: Mapping[Field, Expr]) -> Variables:
        """Zero stands for what the law does not use: the gradient of a pointwise field, and its value on a surface."""
        fields = self._fields
        kinematics, x = fields.kinematics, fields.x
        strain = kinematics.strain(functions[fields.displacement], x)
        if fields.dilatation in functions:
            strain += functions[fields.dilatation] / 3 * ufl.Identity(3)
        plastic_strain, plastic_strain_gradient = ufl.zero(3, 3), ufl.zero(3, 3, 3)
        if self._plastic and self._plastic[0] in functions:
            components = functions[self._plastic[0]]
            plastic_strain = kinematics.plastic_strain(components)
            if not self._plastic[0].pointwise:
                plastic_strain_gradient = kinematics.plastic_strain_gradient(components, x)
        values, gradients = Declared(), Declared()
        for field in self._plastic[1:]:
            values[field.name] = functions.get(field, ufl.zero())
            gradients[field.name] = ufl.zero(3) if field.pointwise else kinematics.scalar_gradient(functions[field])
        return Variables(strain, plastic_strain, plastic_strain_gradient, values, gradients)

    def _state(self, increment: Variables) -> State:
        old = self._variables({f: f.old for f in self._varied})
        new = Variables(
            old.strain + increment.strain,
            old.plastic_strain + increment.plastic_strain,
            old.plastic_strain_gradient + increment.plastic_strain_gradient,
            Declared({k: v + increment.fields[k] for k, v in old.fields.items()}),
            Declared({k: v + increment.field_gradients[k] for k, v in old.field_gradients.items()}),
        )
        return State(old, increment, new, Declared(self._history), *self._clock, self._hold)

    def _hold(self, scalar: Expr) -> Expr:
        domain = self._fields.mesh.dolfinx_mesh
        element = basix.ufl.element("DG", domain.basix_cell(), 0)
        placeholder = ufl.Coefficient(ufl.FunctionSpace(domain.ufl_domain(), element))
        self._held[placeholder] = apply_algebra_lowering(ufl.as_ufl(scalar))
        return placeholder

    def _lag(self, ratio: Expr, increment: Expr) -> Expr:
        if not {f.increment for f in self._plastic} & set(extract_coefficients(ufl.as_ufl(increment))):
            return ratio
        if ratio not in self.flows:
            self.flows[ratio] = LaggedFlow(self._fields, self._plastic, ratio, increment, self._released)
        return self.flows[ratio].blend

    def _released(self, expression: Expr) -> Expr:
        """Put back what was held while a potential was differentiated."""
        return ufl.replace(expression, self._held) if self._held else expression

    def _scalar(self, name: str, *arguments: Any) -> Expr:
        value = getattr(self._law, name)(self._material, *arguments)
        if value is None or ufl.as_ufl(value).ufl_shape:
            raise InputError(f"{type(self._law).__name__}.{name} must return a scalar UFL expression")
        return ufl.as_ufl(value)

    def densities(self, lagged: bool) -> dict[Field, Expr]:
        """The virtual work at a point, for the test function of each field. All derivatives are expanded.

        If `lagged`, each use of the flow law is added to `flows`.
        """
        state = replace(self.state, lagged=self._lag) if lagged else self.state
        placeholders = {f: ufl.Coefficient(f.space) for f in self._varied}
        work = apply_algebra_lowering(self._scalar("virtual_work", state, self._variables(placeholders)))
        potential = apply_algebra_lowering(self._scalar("potential", state))
        densities = {}
        for field, placeholder in placeholders.items():
            test = ufl.TestFunction(field.space)
            density = derivative(work, placeholder, test) + derivative(potential, field.increment, test)
            densities[field] = self._released(density)
            if set(placeholders.values()) & set(extract_coefficients(densities[field])):
                raise InputError(f"{type(self._law).__name__}.virtual_work must be linear in `virtual`")
        if all(isinstance(density, ufl.classes.Zero) for density in densities.values()):
            raise InputError(f"{type(self._law).__name__} defines neither `virtual_work` nor `potential`")
        return densities

    def stress(self) -> Expr:
        """The stress, as whatever does work on the virtual strain."""
        strain = ufl.variable(self.state.increment.strain)
        state = self._state(replace(self.state.increment, strain=strain))
        placeholders = {f: ufl.Coefficient(f.space) for f in self._varied}
        virtual = self._variables(placeholders)
        virtual = replace(virtual, strain=ufl.variable(virtual.strain))
        # Without the terms of the plastic fields, there is far less to differentiate.
        zeros = {p: ufl.zero(*p.ufl_shape) for f, p in placeholders.items() if f in self._plastic}
        work = ufl.replace(self._scalar("virtual_work", self.state, virtual), zeros)
        stress = ufl.diff(self._scalar("potential", state), strain) + ufl.diff(work, virtual.strain)
        return ufl.sym(self._released(expand_derivatives(stress)))

    def updates(self) -> dict[str, Expr]:
        """Each history variable at the end of a step."""
        updates = self._law.update(self._material, self.state)
        if {k: ufl.as_ufl(v).ufl_shape for k, v in updates.items()} != dict(self._law.history):
            raise InputError(
                f"{type(self._law).__name__}.update must return just the names and shapes of its `history`"
            )
        return {name: ufl.as_ufl(value) for name, value in updates.items()}
