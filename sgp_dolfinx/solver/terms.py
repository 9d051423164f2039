"""From laws to compiled forms: one term for each region and each interface."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.solver.compilation import Parameter, compile_expression, compile_form, with_constants
from sgp_dolfinx.solver.fields import Array, Field, Fields, evaluate, set_cell_values
from sgp_dolfinx.solver.lagging import LaggedFlow
from sgp_dolfinx.solver.points import PointEquations
from sgp_dolfinx.solver.symbols import changes, derivative
from sgp_dolfinx.theory import Declared, Interface, Law, State, Variables


@dataclass(frozen=True)
class BlockForm:
    """A block of the Jacobian. A constant one is assembled once."""

    test: Field
    trial: Field
    form: fem.Form
    constant: bool


class _Hooke(Law):
    def virtual_work(self, material: Elastic, state: State, virtual: Variables) -> Expr:
        return ufl.inner(material.stress(state.new.strain), virtual.strain)


class Term:
    """The virtual work of one law over some cells, or over some (cell, local facet) of a plastic region.

    `name` is that of the region, or for an interface "region/boundary". `plastic` are the region's plastic fields.
    """

    def __init__(
        self,
        name: str,
        fields: Fields,
        plastic: list[Field],
        material: Elastic,
        entities: NDArray[np.int32],
        interface: Interface | None = None,
    ) -> None:
        self._fields, self.plastic, domain = fields, plastic, fields.mesh.dolfinx_mesh
        self.name = name
        self.material: Any = with_constants(material, domain)
        if interface is None:
            self._law: Law = with_constants(material.theory, domain) if isinstance(material, Plastic) else _Hooke()
            self.cells, self.measure = entities, fields.dx(entities)
            dilatation = [fields.dilatation] if name in fields.elements.projected else []
            self._varied = [fields.displacement, *dilatation, *plastic]
            element = fields.point_element(())
            self._points = fields.quadrature_points
        else:
            self._law = with_constants(interface, domain)
            self.cells, self.measure = np.unique(entities[:, 0]), fields.ds(entities)
            self._varied = [fields.displacement, *(f for f in plastic if not f.pointwise)]
            # An interface keeps its history at the corners of the cells beside it.
            element = basix.ufl.element("P", domain.basix_cell(), 1, discontinuous=True)
            self._points = element.basix_element.points
        self.history = {
            name: fem.Function(
                fem.functionspace(domain, basix.ufl.blocked_element(element, shape) if shape else element)
            )
            for name, shape in self._law.history.items()
        }
        self._clock = Parameter(domain, 1.0), Parameter(domain, 1.0)
        self._held: dict[Expr, Expr] = {}
        self.flows: dict[Expr, LaggedFlow] = {}
        self.state = self._state(self._variables({f: f.increment for f in self._varied}))
        self._compile(self.state if interface else replace(self.state, lagged=self._lag))

    def _variables(self, functions: Mapping[Field, Expr]) -> Variables:
        """Zero stands for what the law does not use: the gradient of a pointwise field, and its value on a surface."""
        fields = self._fields
        kinematics, x = fields.kinematics, fields.x
        strain = kinematics.strain(functions[fields.displacement], x)
        if fields.dilatation in functions:
            strain += functions[fields.dilatation] / 3 * ufl.Identity(3)
        plastic_strain, plastic_strain_gradient = ufl.zero(3, 3), ufl.zero(3, 3, 3)
        if self.plastic and self.plastic[0] in functions:
            components = functions[self.plastic[0]]
            plastic_strain = kinematics.plastic_strain(components)
            if not self.plastic[0].pointwise:
                plastic_strain_gradient = kinematics.plastic_strain_gradient(components, x)
        values, gradients = Declared(), Declared()
        for field in self.plastic[1:]:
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
        return State(old, increment, new, Declared(self.history), *self._clock, self._hold)

    def _hold(self, scalar: Expr) -> Expr:
        domain = self._fields.mesh.dolfinx_mesh
        element = basix.ufl.element("DG", domain.basix_cell(), 0)
        placeholder = ufl.Coefficient(ufl.FunctionSpace(domain.ufl_domain(), element))
        self._held[placeholder] = apply_algebra_lowering(ufl.as_ufl(scalar))
        return placeholder

    def _lag(self, ratio: Expr, increment: Expr) -> Expr:
        if not {f.increment for f in self.plastic} & set(extract_coefficients(ufl.as_ufl(increment))):
            return ratio
        if ratio not in self.flows:
            self.flows[ratio] = LaggedFlow(self._fields, self.plastic, ratio, increment, self._released)
        return self.flows[ratio].blend

    def _released(self, expression: Expr) -> Expr:
        """Put back what was held while a potential was differentiated."""
        return ufl.replace(expression, self._held) if self._held else expression

    def _scalar(self, name: str, *arguments: Any) -> Expr:
        value = getattr(self._law, name)(self.material, *arguments)
        if value is None or ufl.as_ufl(value).ufl_shape:
            raise InputError(f"{type(self._law).__name__}.{name} must return a scalar UFL expression")
        return ufl.as_ufl(value)

    def _densities(self, state: State) -> dict[Field, Expr]:
        """The virtual work at a point, for the test function of each field. All derivatives are expanded."""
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
        return densities

    def _blocks(self, field: Field, weighted: Expr) -> Iterator[BlockForm]:
        """The derivatives of a nodal field's residual by the nodal fields."""
        present = extract_coefficients(weighted)
        for other in self._varied:
            if other.pointwise or other.increment not in present:
                continue
            trial = ufl.TrialFunction(other.space)
            # Expanding is slow, and the plastic blocks are where the nonlinearity is.
            if self._fields.displacement in (field, other):
                density = derivative(weighted, other.increment, trial)
                constant = not changes(density, self._clock)
            else:
                density, constant = ufl.derivative(weighted, other.increment, trial), False
            if not isinstance(density, ufl.classes.Zero):
                yield BlockForm(field, other, compile_form(self._fields.comm, density * self.measure), constant)

    def _compile(self, state: State) -> None:
        comm, weight = self._fields.comm, self._fields.kinematics.weight(self._fields.x)
        self.densities = densities = self._densities(state)
        self.residuals: list[tuple[Field, fem.Form]] = []
        self.blocks: list[BlockForm] = []
        for field, density in densities.items():
            if isinstance(density, ufl.classes.Zero):
                continue
            self.residuals.append((field, compile_form(comm, density * weight * self.measure)))
            if not field.pointwise:
                self.blocks += self._blocks(field, density * weight)
        if not self.residuals:
            raise InputError(f"{type(self._law).__name__} defines neither `virtual_work` nor `potential`")
        self.points = None
        if any(field.pointwise for field in densities):
            self.points = PointEquations(self._fields, self.cells, densities, self._clock)

        updates = self._law.update(self.material, self.state)
        if {k: ufl.as_ufl(v).ufl_shape for k, v in updates.items()} != dict(self._law.history):
            raise InputError(
                f"{type(self._law).__name__}.update must return just the names and shapes of its `history`"
            )
        self._updates = {k: compile_expression(comm, ufl.as_ufl(v), self._points) for k, v in updates.items()}

    @cached_property
    def stress(self) -> Expr:
        """The stress, as whatever does work on the virtual strain."""
        strain = ufl.variable(self.state.increment.strain)
        state = self._state(replace(self.state.increment, strain=strain))
        placeholders = {f: ufl.Coefficient(f.space) for f in self._varied}
        virtual = self._variables(placeholders)
        virtual = replace(virtual, strain=ufl.variable(virtual.strain))
        # Without the terms of the plastic fields, there is far less to differentiate.
        zeros = {p: ufl.zero(*p.ufl_shape) for f, p in placeholders.items() if f in self.plastic}
        work = ufl.replace(self._scalar("virtual_work", self.state, virtual), zeros)
        stress = ufl.diff(self._scalar("potential", state), strain) + ufl.diff(work, virtual.strain)
        return ufl.sym(self._released(expand_derivatives(stress)))

    @cached_property
    def _compiled_stress(self) -> fem.Expression:
        return compile_expression(self._fields.comm, self.stress, self._points)

    def stress_values(self) -> Array:
        """By (cell, point, i, j)."""
        return self.evaluate(self._compiled_stress)

    def set_clock(self, time_step: float, step_fraction: float) -> None:
        self._clock[0].value, self._clock[1].value = time_step, step_fraction

    def evaluate(self, expression: fem.Expression) -> Array:
        """Values by (cell, point, ...)."""
        return evaluate(expression, self._fields.mesh, self.cells)

    def commit(self) -> None:
        values = {name: self.evaluate(expression) for name, expression in self._updates.items()}
        for name, function in self.history.items():
            set_cell_values(function, self.cells, values[name])


def region_terms(fields: Fields) -> dict[str, Term]:
    """The term of each region. Elastic regions of one material share a term."""
    terms = {}
    elastic: dict[Elastic, list[str]] = {}
    for name, material in fields.regions.items():
        if name in fields.plastic:
            terms[name] = Term(name, fields, fields.plastic[name], material, fields.mesh.cells(name))
        else:
            elastic.setdefault(material, []).append(name)
    for material, names in elastic.items():
        cells = np.concatenate([fields.mesh.cells(name) for name in names])
        terms |= dict.fromkeys(names, Term(names[0], fields, [], material, cells))
    return terms


def interface_terms(fields: Fields, interfaces: Mapping[str, Interface]) -> list[Term]:
    """A term for each plastic region and each law that does work on its surface."""
    terms = []
    for region, plastic in fields.plastic.items():
        by_law: dict[str, list[NDArray[np.int64]]] = {}  # under the first boundary that has the law
        for boundary, law in interfaces.items():
            works = type(law).virtual_work is not Law.virtual_work or type(law).potential is not Law.potential
            works &= (region, boundary) not in fields.elements.idle
            if works and len(sides := fields.mesh.sides(boundary, region)):
                by_law.setdefault(next((b for b in by_law if interfaces[b] == law), boundary), []).append(sides)
        for boundary, group in by_law.items():
            local, material = (
                fields.mesh.local(np.unique(np.concatenate(group), axis=0)),
                fields.regions[region],
            )
            terms.append(Term(f"{region}/{boundary}", fields, plastic, material, local, interfaces[boundary]))
    return terms
