"""What a theory is, and what it is given. No PETSc, MPI, files or dimension appear here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import ufl

from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.varying import MayVary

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

    strain: Expr  # ε_ij, less any eigenstrain
    plastic_strain: Expr  # εp_ij
    plastic_strain_gradient: Expr  # εp_ij,k
    fields: Mapping[str, Expr]  # the theory's own fields
    field_gradients: Mapping[str, Expr]
    other: Any = None  # for a two-sided interface: the plastic strain and the fields beyond it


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
    position: Expr = None
    time: Expr = None  # at the end of the step
    load_factor: Expr = None  # likewise
    normal: Expr = None  # on an interface: the unit normal, out of this side
    other_material: Any = None  # for a two-sided interface; None on an outer boundary
    is_nodal: Expr = 0  # 1 if εp has nodal values, as a law on its gradient or on an interface needs; otherwise 0


class Law(MayVary):
    """A contribution to the internal virtual work, per unit volume or area.

    Define `virtual_work`, `potential` or both: they add up, and the tangent is derived from the sum.
    Inside these methods, every float parameter is a UFL constant, so a new value compiles nothing.
    """

    history: ClassVar[Any] = {}
    """The name and shape of each history variable. They start at zero, or at the material's `initial` values."""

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
    """A bulk theory. Where `fields` or `history` depend on its parameters, they may be properties."""

    fields: ClassVar[Any] = ()
    """The name and kind of each of its own unknown fields, which should be strain-like.

    A kind is "scalar", "vector", "symmetric", "deviatoric", "skew", "traceless", "tensor", a number of scalars, or
    `Slips`. A plain tuple of names declares scalars.
    """

    held_at_walls: ClassVar[Mapping[str, Any]] = {}
    """The `components` of a field, as for `Hold`, that a micro-hard or passivated wall holds. By default, all."""

    follows: ClassVar[Mapping[str, str]] = {}
    """For a field that is a smoothed copy, the field or history variable that it is tied to.

    It starts from that one's initial value. Work on the copy of a history variable counts as dissipated.
    """

    def compose_plastic_strain(self, material: "Plastic", fields: Mapping[str, Expr]) -> Expr | None:
        """εp as a linear function of the theory's own fields. By default it is one more unknown, deviatoric field.

        It may be the whole plastic distortion. Then εp is its symmetric part, and Nye's tensor is its curl.
        """
        return None

    def resisted_at_walls(self, material: "Plastic", variables: Variables) -> Expr:
        """What stands for εp in the shipped interface laws. Its gradient should enter the theory."""
        return variables.plastic_strain

    def is_local(self, material: "Plastic") -> bool:
        """Whether no gradient enters, so that conditions on plastic strain would only measure the mesh."""
        return False


class Interface(Law):
    """A law for a surface of a plastic region. Where two plastic regions meet, it acts on each side."""

    blocks_plastic_strain: ClassVar[bool] = False

    two_sided: ClassVar[bool] = False
    """If true, it acts once, from the side of the region that is listed first, and its variables have an `other`."""


def root(square: Expr) -> Expr:
    """The square root of a squared strain, with a floor of 1e-15 that keeps its derivative finite."""
    return ufl.sqrt(square + 1e-30)
