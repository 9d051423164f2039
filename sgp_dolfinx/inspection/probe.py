"""A law's expressions on plain symbols, which show what it uses and tell it apart from other laws."""

from collections.abc import Callable
from functools import cache, cached_property
from hashlib import sha256
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms.signature import compute_expression_signature
from ufl.corealg.traversal import traverse_unique_terminals

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.inspection.calling import called, honest_python, scalar_from, where
from sgp_dolfinx.inspection.law_parameters import Numbers
from sgp_dolfinx.inspection.states import CLOCK, Tensors, state_of, unknown_fields, variables, with_other_side
from sgp_dolfinx.inspection.symbols import Parameter, Symbol, roles_in
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.theory import Declared, Law, State, Variables

WHEN = ("old", "increment", "virtual")
CHANGING_LAW = (
    "gives other expressions than it did when the run began. A run solves those of its start, so let a law change "
    "through `state.time` or `state.load_factor`, and not through a Python variable"
)
_facts: dict[tuple[Any, ...], Any] = {}


class Hooke(Law):
    """The law of an elastic region."""

    def virtual_work(self, material: Elastic, state: State, virtual: Variables) -> Expr:
        return ufl.inner(material.stress(state.new.strain), virtual.strain)


def bulk_law(material: Elastic) -> Law:
    return material.theory if isinstance(material, Plastic) else Hooke()


@cache
def any_domain() -> Any:
    """UFL's symbols need a mesh, though nothing is integrated."""
    return dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)


@cache
def _any_element(cell: basix.CellType, shape: tuple[int, ...]) -> Any:
    return basix.ufl.element("P", cell, 1, shape=shape or None)


def _marked_as_held(scalar: Expr) -> Expr:
    if ufl.as_ufl(scalar).ufl_shape:
        raise InputError("`held` takes a scalar; for a tensor's term, write it in `virtual_work`")
    return ufl.classes.Real(ufl.as_ufl(scalar))


class Probe:
    """The law of a `material`, or an `interface` law on it, beyond which lies the `other` material.

    A field's symbols have roles such as "old value slip", "virtual gradient plastic_strain" and "increment other slip".
    The others are "old strain", "history NAME", "material.yield_stress", those of CLOCK, and more of `State`.
    """

    def __init__(
        self, material: Numbers, interface: Numbers | None = None, other: Numbers | None = None, domain: Any = None
    ) -> None:
        self.numbers = [numbers for numbers in (material, interface, other) if numbers]
        self._arguments, self.domain = (material, interface, other), domain or any_domain()
        self.symbols: dict[str, Expr] = {}
        self._spaces: dict[tuple[int, ...], ufl.FunctionSpace] = {}
        self.material, self._other = (self._symbolic(numbers) for numbers in (material, other))
        self.law: Any = self._symbolic(interface) if interface else bulk_law(self.material)
        self.is_interface, self.is_two_sided = bool(interface), bool(interface and interface.members[0].two_sided)
        self.kinds, self.other_kinds = (unknown_fields(numbers and numbers.members[0]) for numbers in (material, other))
        self.history = dict((interface.members[0] if interface else bulk_law(material.members[0])).history)
        self._lagged: list[tuple[Expr, Expr]] = []
        with honest_python():
            self._call()
        self._roles = {id(symbol): role for role, symbol in self.symbols.items()}

    @classmethod
    def of(cls, materials: list[Plastic], interface: Any = None) -> "Probe":
        """Of materials that differ only in numbers; or of an interface law that has them on both sides."""
        law = Numbers([interface], "law") if interface else None
        other = Numbers(materials, "other_material") if interface and interface.two_sided else None
        return cls(Numbers(materials, "material"), law, other)

    def again(self) -> "Probe":
        return Probe(*self._arguments, self.domain)

    def symbol(self, role: str, shape: tuple[int, ...] = ()) -> Expr:
        if shape not in self._spaces:
            element = _any_element(self.domain.basix_cell(), shape)
            self._spaces[shape] = ufl.FunctionSpace(self.domain.ufl_domain(), element)
        return self.symbols.setdefault(role, Symbol(self._spaces[shape], role))

    def _symbolic(self, numbers: Numbers | None) -> Any:
        if numbers is None:
            return None
        return numbers.replaced(
            lambda role, value: self.symbols.setdefault(role, Parameter(self.domain, value)),
            lambda role: self.symbol(role, numbers.shape(role)),
        )

    def _variables(self, when: str) -> Variables:
        values = {name: self.symbol(f"{when} value {name}", kind.shape) for name, kind in self.kinds.items()}
        gradients = {
            name: self.symbol(f"{when} gradient {name}", (*kind.shape, 3)) for name, kind in self.kinds.items()
        }
        own = variables(
            self.material, Tensors(self.symbol(f"{when} strain", (3, 3)), values, gradients), lambda _: None
        )
        if not self.is_two_sided:
            return own
        beyond = {name: self.symbol(f"{when} other {name}", kind.shape) for name, kind in self.other_kinds.items()}
        return with_other_side(own, self._other, beyond)

    def _count_flow_use(self, ratio: Expr, increment: Expr) -> Expr:
        self._lagged.append((ufl.as_ufl(ratio), ufl.as_ufl(increment)))
        return ratio

    def _call(self) -> None:
        old, increment, self.virtual = map(self._variables, WHEN)
        self.state = state_of(
            self.material,
            old,
            increment,
            {name: self.symbol(name) for name in CLOCK},
            history=Declared({name: self.symbol(f"history {name}", shape) for name, shape in self.history.items()}),
            held=_marked_as_held,
            lagged=self._count_flow_use,
            position=self.symbol("position", (3,)),
            normal=self.symbol("normal", (3,)) if self.is_interface else None,
            other_material=self._other,
            is_nodal=self.symbol("is_nodal"),
        )
        self.work = scalar_from(self.law.virtual_work, self.material, self.state, self.virtual)
        self.potential = scalar_from(self.law.potential, self.material, self.state)
        self.flow_uses = len(self._lagged)
        updates = called(self.law.update, self.material, self.state)
        try:
            self.updates = {name: ufl.as_ufl(value) for name, value in updates.items()}
        except (AttributeError, ValueError):
            raise InputError(f"{where(self.law.update)}: `update` must return a dict of UFL expressions") from None

    def role_of(self, terminal: Expr) -> str | None:
        return self._roles.get(id(terminal))

    @property
    def expressions(self) -> list[Expr]:
        return [self.work, self.potential, *self.updates.values()]

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The values of those that are constant, in the order of their roles."""
        return {role: symbol.value for role, symbol in sorted(self.symbols.items()) if isinstance(symbol, Parameter)}

    @cached_property
    def key(self) -> tuple[Any, ...]:
        """All that decides the forms that are derived from the law."""
        zeros = [role for role, value in self.parameters.items() if not value.any()]
        return self.signature, self.is_interface, self.is_two_sided, *zeros

    def has_changed(self) -> bool:
        """Whether the law now gives other expressions, as it does if it reads a global variable that has changed."""
        return self.again().signature != self.signature

    def fact[T](self, name: str, find: Callable[[], T]) -> T:
        """Of the law's expressions and the signs of its parameters. It is found once for all laws that share those."""
        key = name, self.signature, *((role, np.sign(value).tobytes()) for role, value in self.parameters.items())
        if key not in _facts:
            _facts[key] = find()
        found: T = _facts[key]
        return found

    @cached_property
    def _dependence(self) -> list[tuple[frozenset[str], frozenset[str]]]:
        return self.fact("dependence", lambda: [roles_in(expression, self.role_of) for expression in self.expressions])

    @cached_property
    def roles(self) -> frozenset[str]:
        """All that the law uses."""
        return frozenset().union(*(roles for roles, _ in self._dependence))

    @property
    def does_work(self) -> bool:
        return any(roles for roles, _ in self._dependence[:2])

    def names(self, what: str) -> set[str]:
        """The fields whose "value", "gradient" or "other" side the law uses."""
        roles = self.roles
        if what == "gradient":
            roles |= {role.replace(" value ", " gradient ") for role in self.differentiated}
        return {role.split(" ", 2)[2] for role in roles if role.startswith(tuple(f"{when} {what} " for when in WHEN))}

    def varied(self, what: str) -> set[str]:
        """The fields on whose "value" or "gradient" something works."""
        (in_work, _), (in_potential, _) = self._dependence[:2]
        roles = {role for role in in_work if role.startswith("virtual ")}
        roles |= {role for role in in_potential if role.startswith("increment ")}
        if what == "gradient":
            roles |= {role.replace(" value ", " gradient ") for role in roles & self.differentiated}
        return {role.split(" ", 2)[2] for role in roles if role.split(" ")[1] == what}

    @property
    def updates_use_normal(self) -> bool:
        return any("normal" in roles for roles, _ in self._dependence[2:])

    @property
    def differentiated(self) -> frozenset[str]:
        """The roles of which the law takes a gradient itself."""
        return frozenset().union(*(roles for _, roles in self._dependence))

    @cached_property
    def plastic_strain_fields(self) -> set[str]:
        """The fields that εp is made of."""
        return {role.split(" ", 2)[2] for role in roles_in(self.virtual.plastic_strain, self.role_of)[0] if " " in role}

    @cached_property
    def signature(self) -> str:
        """A checksum of the law's expressions. The values of its parameters are no part of it."""
        parts = [self.virtual.plastic_strain, *self.expressions, *(increment for _, increment in self._lagged)]
        labels: dict[Any, Any] = {self.domain.ufl_domain(): 0}
        for terminal in (terminal for part in parts for terminal in traverse_unique_terminals(part)):
            labels.setdefault(terminal, self.role_of(terminal) or len(labels))
            for domain in terminal.ufl_domains():
                labels.setdefault(domain, len(labels))
        digests = [compute_expression_signature(part, labels) for part in parts]
        return sha256(
            repr([digests, self.kinds, self.other_kinds, self.history, list(self.updates)]).encode()
        ).hexdigest()
