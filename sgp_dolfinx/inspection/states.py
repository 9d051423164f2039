"""The `State` and `Variables` that a law is given, from plain tensors. Symbols or a body's fields may supply those."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import ufl

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.field_kinds import FieldKind, declared_kinds, field_kind
from sgp_dolfinx.inspection.calling import called, where
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.theory import Declared, State, Theory, Variables

PLASTIC_STRAIN = "plastic_strain"
# The scalars that change from step to step. The last two multiply an eigenstrain.
CLOCK = ("time_step", "step_fraction", "time", "load_factor", "old_eigenstrain", "eigenstrain_increment")


def composes(theory: Theory) -> bool:
    return type(theory).compose_plastic_strain is not Theory.compose_plastic_strain


def unknown_fields(material: Any) -> dict[str, FieldKind]:
    """The kind of each, with εp first if it is one of them."""
    if not isinstance(material, Plastic):
        return {}
    own = declared_kinds(material.theory.fields)
    return own if composes(material.theory) else {PLASTIC_STRAIN: field_kind("deviatoric")} | own


@dataclass(frozen=True)
class Tensors:
    """The strain, and each unknown field and its gradient. Beyond an interface there are only the `values`."""

    strain: Expr
    values: Mapping[str, Expr]
    gradients: Mapping[str, Expr] | None


class _Unavailable:
    """The strain and the gradients beyond an interface."""

    def __getattr__(self, _: str) -> Any:
        raise InputError("beyond an interface, only `plastic_strain` and `fields` are known")

    __getitem__ = __getattr__


def _composed(material: Plastic, values: Mapping[str, Expr]) -> Expr:
    hook = material.theory.compose_plastic_strain
    strain = called(hook, material, Declared(values))
    if getattr(strain, "ufl_shape", None) != (3, 3):
        raise InputError(f"{where(hook)}: `compose_plastic_strain` must return a 3 × 3 tensor")
    return strain


def _composed_gradient(
    material: Plastic, gradients: Mapping[str, Expr], hoop: Expr | None, part: Callable[[Expr], Expr] = ufl.sym
) -> Expr:
    """εp is linear in the fields, so each of its derivatives is composed of theirs."""
    if all(isinstance(gradient, ufl.classes.Zero) for gradient in gradients.values()):
        return ufl.zero(3, 3, 3)
    slices = [part(_composed(material, {name: g[..., k] for name, g in gradients.items()})) for k in range(3)]
    if hoop is not None:
        slices[2] = hoop
    return ufl.as_tensor([[[slices[k][i, j] for k in range(3)] for j in range(3)] for i in range(3)])


def distortion_gradient(
    material: Any,
    values: Mapping[str, Expr],
    gradients: Mapping[str, Expr],
    hoop_derivative: Callable[[Expr], Expr | None],
) -> Expr:
    """Of all that the theory composes, with any plastic spin; or else of εp."""
    if isinstance(material, Plastic) and composes(material.theory):
        return _composed_gradient(
            material, gradients, hoop_derivative(_composed(material, values)), lambda whole: whole
        )
    return gradients.get(PLASTIC_STRAIN, ufl.zero(3, 3, 3))


def variables(material: Any, tensors: Tensors, hoop_derivative: Callable[[Expr], Expr | None]) -> Variables:
    values = Declared({name: value for name, value in tensors.values.items() if name != PLASTIC_STRAIN})
    is_composed = isinstance(material, Plastic) and composes(material.theory)
    own_plastic_strain = tensors.values.get(PLASTIC_STRAIN, ufl.zero(3, 3))
    plastic_strain = ufl.sym(_composed(material, values)) if is_composed else own_plastic_strain
    if tensors.gradients is None:
        unavailable: Any = _Unavailable()
        return Variables(unavailable, plastic_strain, unavailable, values, unavailable)
    gradients = Declared({name: value for name, value in tensors.gradients.items() if name != PLASTIC_STRAIN})
    if is_composed:
        gradient = _composed_gradient(material, gradients, hoop_derivative(plastic_strain))
    else:
        gradient = tensors.gradients.get(PLASTIC_STRAIN, ufl.zero(3, 3, 3))
    return Variables(tensors.strain, plastic_strain, gradient, values, gradients)


def with_other_side(own: Variables, material: Any, values: Mapping[str, Expr]) -> Variables:
    """A field that only this side has is zero beyond it."""
    other = variables(material, Tensors(None, values, None), lambda _: None)
    zeros = {name: ufl.zero(*value.ufl_shape) for name, value in own.fields.items()}
    return replace(own, other=replace(other, fields=Declared(zeros | dict(other.fields))))


def added(old: Any, increment: Any) -> Any:
    if isinstance(old, Variables):
        return Variables(*(added(value, vars(increment)[name]) for name, value in vars(old).items()))
    if isinstance(old, Declared):
        return Declared({name: value + increment[name] for name, value in old.items()})
    return old if old is None or isinstance(old, _Unavailable) else old + increment


def eigenstrain_of(material: Any) -> Expr:
    """At a factor of one."""
    if material.eigenstrain is None:
        return ufl.zero(3, 3)
    return ufl.as_matrix([[material.eigenstrain[3 * i + j] for j in range(3)] for i in range(3)])


def state_of(material: Any, old: Variables, increment: Variables, clock: Mapping[str, Expr], **rest: Any) -> State:
    """`clock` has the scalars that CLOCK names, and `rest` the other attributes of the state."""
    if material.eigenstrain is not None:
        eigenstrain = eigenstrain_of(material)
        old = replace(old, strain=old.strain - clock["old_eigenstrain"] * eigenstrain)
        increment = replace(increment, strain=increment.strain - clock["eigenstrain_increment"] * eigenstrain)
    return State(old, increment, added(old, increment), **{name: clock[name] for name in CLOCK[:4]}, **rest)
