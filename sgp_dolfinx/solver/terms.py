"""From laws to compiled forms: one term for each region and each interface."""

from collections.abc import Mapping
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

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.solver.compilation import Parameter, compile_expression, compile_form, with_constants
from sgp_dolfinx.solver.fields import Array, Field, Fields, set_cell_values
from sgp_dolfinx.solver.lagging import LaggedFlow
from sgp_dolfinx.theory import Declared, Interface, Law, State, Variables


@dataclass(frozen=True)
class Block:
    """A block of the Jacobian. A constant one is assembled once."""

    test: Field
    trial: Field
    form: fem.Form
    constant: bool


class _Hooke(Law):
    def virtual_work(self, material: Elastic, state: State, virtual: Variables) -> Expr:
        return ufl.inner(material.stress(state.new.strain), virtual.strain)


class Term:
    """The virtual work of one law over some cells, or over some (cell, local facet) of a plastic region."""

    def __init__(
        self,
        name: str,
        fields: Fields,
        unknowns: list[Field],
        material: Elastic,
        entities: NDArray[np.int32],
        interface: Interface | None = None,
    ) -> None:
        self._fields, self.unknowns, domain = fields, unknowns, fields.mesh.dolfinx_mesh
        self.name = name
        self.material: Any = with_constants(material, domain)
        if interface is None:
            self._law: Law = with_constants(material.theory, domain) if isinstance(material, Plastic) else _Hooke()
            self.cells, self.measure = entities, fields.dx(entities)
            element = basix.ufl.quadrature_element(domain.basix_cell(), degree=fields.degree)
            self._points = fields.quadrature_points
        else:
            self._law = with_constants(interface, domain)
            self.cells, self.measure = np.unique(entities[:, 0]), fields.ds(entities)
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
        self.state = self._state(self._variables([f.increment for f in unknowns]))
        self._compile(self.state if interface else replace(self.state, lagged=self._lag))

    def _variables(self, functions: list[Expr]) -> Variables:
        kinematics, x = self._fields.kinematics, self._fields.x
        u, *rest = functions
        extra = {field.name: f for field, f in zip(self.unknowns[2:], rest[1:], strict=True)}
        return Variables(
            kinematics.strain(u, x),
            kinematics.plastic_strain(rest[0]) if rest else ufl.zero(3, 3),
            kinematics.plastic_strain_gradient(rest[0], x) if rest else ufl.zero(3, 3, 3),
            Declared(extra),
            Declared({name: kinematics.scalar_gradient(f) for name, f in extra.items()}),
        )

    def _state(self, increment: Variables) -> State:
        old = self._variables([f.old for f in self.unknowns])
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
        self._held[placeholder] = scalar
        return placeholder

    def _lag(self, ratio: Expr, increment: Expr) -> Expr:
        plastic = self.unknowns[1:]
        if not {f.increment for f in plastic} & set(extract_coefficients(ufl.as_ufl(increment))):
            return ratio
        if ratio not in self.flows:
            self.flows[ratio] = LaggedFlow(self._fields, plastic, ratio, increment, self._released)
        return self.flows[ratio].blend

    def _released(self, expression: Expr) -> Expr:
        """Put back what was held while a potential was differentiated."""
        return ufl.replace(expand_derivatives(expression), self._held) if self._held else expression

    def _scalar(self, name: str, *arguments: Any) -> Expr:
        value = getattr(self._law, name)(self.material, *arguments)
        if value is None or ufl.as_ufl(value).ufl_shape:
            raise InputError(f"{type(self._law).__name__}.{name} must return a scalar UFL expression")
        return ufl.as_ufl(value)

    def _compile(self, state: State) -> None:
        comm, weight = self._fields.comm, self._fields.kinematics.weight(self._fields.x)
        potential = self._scalar("potential", state) * weight * self.measure
        tests = [ufl.TestFunction(f.space) for f in self.unknowns]
        placeholders = [ufl.Coefficient(f.space) for f in self.unknowns]
        work = self._scalar("virtual_work", state, self._variables(placeholders)) * weight * self.measure
        self.residuals: list[tuple[Field, fem.Form]] = []
        self.blocks: list[Block] = []
        for field, test, placeholder in zip(self.unknowns, tests, placeholders, strict=True):
            varied = [(work, placeholder), (potential, field.increment)]
            parts = [ufl.derivative(form, f, test) for form, f in varied if f in form.coefficients()]
            residual = self._released(expand_derivatives(sum(parts))) if parts else ufl.Form([])
            if residual.empty():
                continue
            if set(placeholders) & set(residual.coefficients()):
                raise InputError(f"{type(self._law).__name__}.virtual_work must be linear in `virtual`")
            self.residuals.append((field, compile_form(comm, residual)))
            for other in self.unknowns:
                if other.increment not in residual.coefficients():
                    continue
                form, constant = ufl.derivative(residual, other.increment), False
                # Expanding is slow, and the plastic blocks are where the nonlinearity is.
                if self.unknowns[0] in (field, other):
                    form = expand_derivatives(form)
                    constant = not form.coefficients() and not set(self._clock) & set(form.constants())
                if not form.empty():
                    self.blocks.append(Block(field, other, compile_form(comm, form), constant))
        if not self.residuals:
            raise InputError(f"{type(self._law).__name__} defines neither `virtual_work` nor `potential`")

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
        virtual = self._variables([ufl.Coefficient(f.space) for f in self.unknowns])
        virtual = replace(virtual, strain=ufl.variable(virtual.strain))
        parts = [
            (self._scalar("potential", state), strain),
            (self._scalar("virtual_work", self.state, virtual), virtual.strain),
        ]
        return ufl.sym(self._released(expand_derivatives(sum(ufl.diff(*part) for part in parts))))

    def set_clock(self, time_step: float, step_fraction: float) -> None:
        self._clock[0].value, self._clock[1].value = time_step, step_fraction

    def evaluate(self, expression: fem.Expression) -> Array:
        """Values by (cell, point, ...)."""
        if not len(self.cells):
            return np.empty((0, len(self._points), *expression.value_shape))
        return expression.eval(self._fields.mesh.dolfinx_mesh, self.cells)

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
            unknowns = [fields.displacement, *fields.plastic[name]]
            terms[name] = Term(name, fields, unknowns, material, fields.mesh.cells(name))
        else:
            elastic.setdefault(material, []).append(name)
    for material, names in elastic.items():
        cells = np.concatenate([fields.mesh.cells(name) for name in names])
        terms |= dict.fromkeys(names, Term(names[0], fields, [fields.displacement], material, cells))
    return terms


def interface_terms(fields: Fields, interfaces: Mapping[str, Interface]) -> list[Term]:
    """A term for each plastic region and each law that does work on its surface."""
    terms = []
    for region, unknowns in fields.plastic.items():
        by_law: dict[str, list[NDArray[np.int64]]] = {}  # under the first boundary that has the law
        for boundary, law in interfaces.items():
            works = type(law).virtual_work is not Law.virtual_work or type(law).potential is not Law.potential
            if works and len(sides := fields.mesh.sides(boundary, region)):
                by_law.setdefault(next((b for b in by_law if interfaces[b] == law), boundary), []).append(sides)
        for boundary, group in by_law.items():
            local, material = (
                fields.mesh.local(np.unique(np.concatenate(group), axis=0)),
                fields.regions[region],
            )
            own = [fields.displacement, *unknowns]
            terms.append(Term(f"{region}/{boundary}", fields, own, material, local, interfaces[boundary]))
    return terms
