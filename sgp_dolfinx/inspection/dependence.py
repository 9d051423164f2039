"""What an expression depends on, at the present values of its parameters: a term with a zero factor does not count."""

from collections.abc import Callable, Collection, Iterator

from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from sgp_dolfinx.inspection.symbols import Parameter
from sgp_dolfinx.kinematics import Expr

PRODUCTS = (classes.Product, classes.Inner, classes.Dot, classes.Outer, classes.Cross)
SUMS = (classes.Sum, classes.ListTensor)
# Linear in their first operand.
LINEAR = (
    classes.Division,
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.Transposed,
    classes.Trace,
    classes.Deviatoric,
    classes.Sym,
    classes.Skew,
    classes.Conj,
    classes.Real,
)
Roles = frozenset[str]


def _vanishes(node: Expr, operand_vanishes: list[bool]) -> bool:
    """Whether a node is sure to be zero. In doubt it is not, which leaves a field continuous."""
    if isinstance(node, Parameter):
        return not node
    if isinstance(node, PRODUCTS):
        return any(operand_vanishes)
    if isinstance(node, SUMS):
        return all(operand_vanishes)
    if isinstance(node, classes.Power):
        exponent = node.ufl_operands[1]
        return operand_vanishes[0] and isinstance(exponent, classes.RealValue | Parameter) and float(exponent) > 0
    if isinstance(node, (*LINEAR, classes.Sqrt, classes.Abs)):
        return operand_vanishes[0]
    return isinstance(node, classes.Zero)


def dependence(
    expression: Expr, role_of: Callable[[Expr], str | None], zero: Collection[str] = ()
) -> Iterator[tuple[Expr, Roles | None]]:
    """Each node, operands first, with the roles that it depends on; None if it vanishes with the `zero` roles."""
    found: dict[Expr, Roles | None] = {}
    for node in unique_post_traversal(expression):
        operands = [found[operand] for operand in node.ufl_operands]
        role = role_of(node) if node._ufl_is_terminal_ else None
        if role in zero or _vanishes(node, [roles is None for roles in operands]):
            found[node] = None
        else:
            found[node] = frozenset([role] if role else []).union(*filter(None, operands))
        yield node, found[node]


def roles_in(expression: Expr, role_of: Callable[[Expr], str | None]) -> tuple[Roles, Roles]:
    """All that an expression depends on; and those of which the law takes a gradient, curl or divergence itself."""
    differentiated: set[str] = set()
    roles = None
    for node, roles in dependence(expression, role_of):
        if isinstance(node, classes.CompoundDerivative):  # it must exist, even if a zero multiplies it
            differentiated |= roles or set()
    return roles or frozenset(), frozenset(differentiated)
