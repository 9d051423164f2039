"""What a theory is, and what it is given. No PETSc, MPI, files or dimension appear here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import ufl

from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import Parameters

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic

LOCAL_THEORY = "with no length in the theory, its effect would depend on the mesh alone"


class Declared(dict[str, Expr]):
    """History variables or nodal fields by name."""

    def __missing__(self, name: str) -> Expr:
        raise InputError(f"'{name}' is not declared in `history` or `fields`; {suggestion(name, self)}")


@dataclass(frozen=True)
class Variables:
    """The kinematic variables at a point, as three-dimensional tensors."""

    strain: Expr  # ε_ij
    plastic_strain: Expr  # εp_ij
    plastic_strain_gradient: Expr  # εp_ij,k
    fields: Mapping[str, Expr]  # the theory's own nodal fields
    field_gradients: Mapping[str, Expr]


@dataclass(frozen=True)
class State:
    """One backward-Euler step at a point."""

    old: Variables  # at the start of the step
    increment: Variables
    new: Variables  # old + increment
    history: Mapping[str, Expr]  # at the start of the step
    time_step: Expr
    step_fraction: Expr  # the time step over the time since the load path's last corner
    held: Callable[[Expr], Expr]  # held(scalar): not varied when a potential is differentiated
    lagged: Callable[[Expr, Expr], Expr] = lambda ratio, _: ratio  # lagged(Σ/σ_f, ΔE^p): the solver may lag its slope


class Law(Parameters):
    """A contribution to the internal virtual work, per unit volume or area.

    Define `virtual_work`, `potential` or both: they add up, and the tangent is derived from the sum.
    Inside these methods, every float parameter is a UFL constant, so a new value compiles nothing.
    """

    history: ClassVar[Mapping[str, tuple[int, ...]]] = {}
    """The name and shape of each history variable. All start at zero."""

    def virtual_work(self, material: "Plastic", state: State, virtual: Variables) -> Expr:
        """Stresses times virtual strains: any expression that is linear in `virtual`."""
        return 0

    def potential(self, material: "Plastic", state: State) -> Expr:
        """Free energy plus the step's dissipation; the solution makes it stationary."""
        return 0

    def update(self, material: "Plastic", state: State) -> Mapping[str, Expr]:
        """Each history variable at the end of a converged step."""
        return {}


class Theory(Law):
    """A bulk theory."""

    fields: ClassVar[tuple[str, ...]] = ()
    """Extra scalar nodal fields: linear, strain-like, and held wherever all of εp is held."""

    def is_local(self, material: "Plastic") -> bool:
        """Whether no gradient enters, so that conditions on plastic strain would only measure the mesh."""
        return False


class Interface(Law):
    """A law for a surface of a plastic region. Where two plastic regions meet, it acts on each side."""

    blocks_plastic_strain: ClassVar[bool] = False


def root(square: Expr) -> Expr:
    """The square root of a squared strain, with a floor of 1e-15 that keeps its derivative finite."""
    return ufl.sqrt(square + 1e-30)
