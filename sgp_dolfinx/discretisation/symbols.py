"""Work on UFL expressions alone: their derivatives, and what they depend on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms import extract_coefficients, extract_type
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_post_traversal

from sgp_dolfinx.discretisation.compilation import Parameter, with_constants
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.theory import Declared, Law, State, Variables

_PRODUCTS = (classes.Product, classes.Inner, classes.Dot, classes.Outer)
_SUMS = (classes.Sum, classes.ListTensor)
_ZERO_AT_ZERO = (
    classes.Division,
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.Sqrt,
    classes.Abs,
)


def derivative(expression: Expr, coefficient: Expr, direction: Expr) -> Expr:
    """Expanded. The expression must be in index notation, as `apply_algebra_lowering` leaves it."""
    if coefficient not in extract_coefficients(expression):
        return ufl.zero()
    return apply_derivatives(ufl.derivative(expression, coefficient, direction))


def changes(expression: Expr, clock: Iterable[Expr]) -> bool:
    """Whether an expression depends on the state, or on the constants that tell the time."""
    return bool(extract_coefficients(expression) or set(clock) & extract_type(expression, ufl.Constant))


def symbolic_law(law: Law, material: Plastic, symbol: Callable[..., Expr]) -> tuple[list[Any], list[Variables]]:
    """A law's virtual work, potential and updates; and the variables in them, which are each a `symbol(*shape)`."""

    def variables() -> Variables:
        extra = [Declared({name: symbol(*shape) for name in material.theory.fields}) for shape in ((), (3,))]
        return Variables(symbol(3, 3), symbol(3, 3), symbol(3, 3, 3), *extra)

    history = Declared({name: symbol(*shape) for name, shape in law.history.items()})
    state = State(variables(), variables(), variables(), history, symbol(), symbol(), ufl.sin)
    virtual = variables()
    expressions = [
        law.virtual_work(material, state, virtual),
        law.potential(material, state),
        *law.update(material, state).values(),
    ]
    return expressions, [state.old, state.increment, state.new, virtual]


@dataclass(frozen=True)
class Uses:
    """The names of the variables whose value enters an expression, and of those whose gradient does."""

    values: frozenset[str] = frozenset()
    gradients: frozenset[str] = frozenset()
    length: bool = False  # whether the material's `length_scale` does

    def __or__(self, other: "Uses") -> "Uses":
        return Uses(self.values | other.values, self.gradients | other.gradients, self.length or other.length)


def uses(law: Law, material: Plastic, domain: Any) -> Uses:
    """What a law depends on, at the present values of its parameters: a term with a zero factor does not count."""

    def symbol(*shape: int) -> Expr:
        element = basix.ufl.element("P", domain.basix_cell(), 1, shape=shape or None)
        return ufl.Coefficient(ufl.FunctionSpace(domain.ufl_domain(), element))

    material = with_constants(material, domain)
    expressions, all_variables = symbolic_law(with_constants(law, domain), material, symbol)
    meanings: dict[Expr, Uses] = {material.length_scale: Uses(length=True)}
    for variables in all_variables:
        values = {"strain": variables.strain, "plastic_strain": variables.plastic_strain, **variables.fields}
        gradients = {"plastic_strain": variables.plastic_strain_gradient, **variables.field_gradients}
        meanings |= {value: Uses(values=frozenset([name])) for name, value in values.items()}
        meanings |= {gradient: Uses(gradients=frozenset([name])) for name, gradient in gradients.items()}
    found = Uses()
    for expression in expressions:
        if isinstance(expression, classes.Expr):
            found |= _uses(expression, meanings)
    return found


def _uses(expression: Expr, meanings: dict[Expr, Uses]) -> Uses:
    of_node: dict[Expr, Uses] = {}
    zeros: set[Expr] = set()
    differentiated: set[str] = set()
    for node in unique_post_traversal(expression):
        found = meanings.get(node, Uses())
        if _vanishes(node, [operand in zeros for operand in node.ufl_operands]):
            zeros.add(node)
            found = Uses()
        else:
            for operand in node.ufl_operands:
                found |= of_node[operand]
        of_node[node] = found
        if isinstance(node, classes.CompoundDerivative):
            # The law takes a gradient, curl or divergence itself. That must exist, even if a zero multiplies it.
            differentiated |= found.values | found.gradients
    return of_node[expression] | Uses(gradients=frozenset(differentiated))


def _vanishes(node: Expr, operand_vanishes: list[bool]) -> bool:
    """Whether a node is sure to be zero. In doubt it is not, which leaves a field continuous."""
    if isinstance(node, Parameter):
        return not node
    if isinstance(node, _PRODUCTS):
        return any(operand_vanishes)
    if isinstance(node, _SUMS):
        return all(operand_vanishes)
    if isinstance(node, classes.Power):
        exponent = node.ufl_operands[1]
        return operand_vanishes[0] and isinstance(exponent, classes.RealValue | Parameter) and float(exponent) > 0
    if isinstance(node, _ZERO_AT_ZERO):
        return operand_vanishes[0]
    return isinstance(node, classes.Zero)
