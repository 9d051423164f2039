"""From laws to compiled forms: one term for each region and each interface."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients

from sgp_dolfinx.discretisation.compilation import Parameter, compile_expression, compile_form, with_constants
from sgp_dolfinx.discretisation.fields import Array, Field, Fields, evaluate, set_cell_values
from sgp_dolfinx.discretisation.points import PointEquations
from sgp_dolfinx.discretisation.symbols import changes, derivative
from sgp_dolfinx.discretisation.weak_form import WeakForm
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.theory import Interface, Law, State, Variables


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


def _function(domain: Any, element: Any, shape: tuple[int, ...]) -> fem.Function:
    return fem.Function(fem.functionspace(domain, basix.ufl.blocked_element(element, shape) if shape else element))


class Term:
    """The compiled virtual work and the history of one law, over some cells or (cell, local facet).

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
        self.name, self._fields, self.plastic, domain = name, fields, plastic, fields.mesh.dolfinx_mesh
        constants = with_constants(material, domain)
        if interface is None:
            law: Law = with_constants(material.theory, domain) if isinstance(material, Plastic) else _Hooke()
            self.cells, self.measure = entities, fields.dx(entities)
            dilatation = [fields.dilatation] if name in fields.elements.projected else []
            varied = [fields.displacement, *dilatation, *plastic]
            element, self._points = fields.point_element(()), fields.quadrature_points
        else:
            law = with_constants(interface, domain)
            self.cells, self.measure = np.unique(entities[:, 0]), fields.ds(entities)
            varied = [fields.displacement, *(f for f in plastic if not f.pointwise)]
            # An interface keeps its history at the corners of the cells beside it.
            element = basix.ufl.element("P", domain.basix_cell(), 1, discontinuous=True)
            self._points = element.basix_element.points
        self.history = {name: _function(domain, element, shape) for name, shape in law.history.items()}
        self._clock = Parameter(domain, 1.0), Parameter(domain, 1.0)
        self.form = WeakForm(law, constants, fields, plastic, varied, self.history, self._clock)
        self.densities = self.form.densities(lagged=interface is None)
        self._compile()
        if interface is None:
            self._compiled_stress = compile_expression(fields.comm, self.form.stress(), self._points)

    def _compile(self) -> None:
        comm, weight = self._fields.comm, self._fields.kinematics.weight(self._fields.x)
        self.residuals: list[tuple[Field, fem.Form]] = []
        self.blocks: list[BlockForm] = []
        for field, density in self.densities.items():
            if isinstance(density, ufl.classes.Zero):
                continue
            self.residuals.append((field, compile_form(comm, density * weight * self.measure)))
            if not field.pointwise:
                self.blocks += self._blocks(field, density * weight)
        self.points = None
        if any(field.pointwise for field in self.densities):
            self.points = PointEquations(self._fields, self.cells, self.densities, self._clock)
        self._updates = {name: compile_expression(comm, e, self._points) for name, e in self.form.updates().items()}

    def _blocks(self, field: Field, weighted: Expr) -> Iterator[BlockForm]:
        """The derivatives of a nodal field's residual by the nodal fields."""
        present = extract_coefficients(weighted)
        for other in self.densities:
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

    def stress_values(self) -> Array:
        """Of a region, by (cell, point, i, j)."""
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
