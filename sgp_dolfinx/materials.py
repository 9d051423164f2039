"""Elastic and elastic–plastic materials."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import ufl
from pydantic import Field, InstanceOf, model_validator

from sgp_dolfinx import anisotropy
from sgp_dolfinx.anisotropy import VOIGT, tensor_of
from sgp_dolfinx.flow import Flow, RateIndependent
from sgp_dolfinx.hardening import Hardening, PowerHardening
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import KeyedError, NonNegative, PoissonRatio, Positive
from sgp_dolfinx.theories.gudmundson import Gudmundson
from sgp_dolfinx.theory import State, Theory
from sgp_dolfinx.varying import MayVary, varies


def with_isotropic_moduli(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A material's keys, with any `stiffness` as its 36 numbers, and its averages as the moduli."""
    if keys.get("stiffness") is None:
        return dict(keys)
    try:
        stiffness = anisotropy.as_numbers(keys["stiffness"], anisotropy.stiffnesses)
    except ValueError as error:
        raise KeyedError("stiffness", str(error)) from None
    moduli = anisotropy.isotropic_moduli(stiffness)
    for name, average in moduli.items():
        if keys.get(name, average) != average:
            raise KeyedError(name, "conflicts with stiffness; give one of them")
    return {**keys, **moduli, "stiffness": stiffness}


class Elastic(MayVary):
    """Hooke's law: isotropic, or with a `stiffness` in the axes of a crystal that has an `orientation`.

    A `stiffness` replaces `youngs_modulus` and `poisson_ratio`, which then hold its isotropic averages.
    The `eigenstrain` is multiplied by the load factor, or follows an `eigenstrain_path` of its own.
    """

    youngs_modulus: Positive
    poisson_ratio: PoissonRatio
    stiffness: Any = None
    orientation: Annotated[Any, tensor_of("orientation", anisotropy.rotations)] = None
    eigenstrain: Annotated[Any, tensor_of("eigenstrain", anisotropy.strains)] = None
    eigenstrain_path: tuple[float, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _moduli(cls, values: Any) -> Any:
        return with_isotropic_moduli(values) if isinstance(values, Mapping) else values

    @model_validator(mode="after")
    def _path_has_a_strain(self) -> Self:
        if self.eigenstrain is None:
            self._left_out("needs an eigenstrain", "eigenstrain_path")
        return self

    @property
    def shear_modulus(self) -> Expr:
        return self.youngs_modulus / (2 * (1 + self.poisson_ratio))

    def rotated(self, vector: Any) -> Expr:
        """A vector of the crystal's own axes, in the body's."""
        if self.orientation is None:
            return ufl.as_vector(list(vector))
        return ufl.as_vector([sum(self.orientation[3 * i + j] * vector[j] for j in range(3)) for i in range(3)])

    def stress(self, elastic_strain: Expr) -> Expr:
        """σ = 2G (εe + ν/(1 − 2ν) tr εe I), or C:εe. A law gets the material with C turned into the body's axes."""
        if self.stiffness is None:
            dilatation = self.poisson_ratio / (1 - 2 * self.poisson_ratio) * ufl.tr(elastic_strain)
            return 2 * self.shear_modulus * (elastic_strain + dilatation * ufl.Identity(3))
        strains = [elastic_strain[i, j] + elastic_strain[j, i] if i != j else elastic_strain[i, i] for i, j in VOIGT]
        s = [sum(self.stiffness[6 * row + k] * strain for k, strain in enumerate(strains)) for row in range(6)]
        return ufl.as_matrix([[s[0], s[5], s[4]], [s[5], s[1], s[3]], [s[4], s[3], s[2]]])

    def elastic_energy(self, elastic_strain: Expr) -> Expr:
        """½ σ:εe."""
        return ufl.inner(self.stress(elastic_strain), elastic_strain) / 2


class Plastic(Elastic):
    """An elastic–plastic material. `hardening` is a law, or a function that gives σ_f(E^p) in UFL.

    `initial` gives the starting value of "plastic_strain", or of any of the theory's fields and history variables.
    """

    yield_stress: Positive
    length_scale: NonNegative
    theory: InstanceOf[Theory] = Field(default_factory=Gudmundson)
    flow: InstanceOf[Flow] = Field(default_factory=RateIndependent)
    hardening: InstanceOf[Hardening] | Callable[[Expr], Expr] = Field(default_factory=PowerHardening)
    initial: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self if varies(self) else self.checked()

    def checked(self) -> Self:
        """With numbers for all its parameters."""
        if self.yield_strain >= 0.2:
            raise KeyedError("yield_stress", "is 0.2 × youngs_modulus or more; give both in one unit")
        initial = float(self.flow_stress(0.0))
        if not abs(initial / self.yield_stress - 1) < 1e-6:
            raise KeyedError("hardening", f"starts at {initial:g}, but yield_stress is {self.yield_stress:g}")
        return self

    @property
    def yield_strain(self) -> Expr:
        """ε0 = σ0/E."""
        return self.yield_stress / self.youngs_modulus

    def flow_stress(self, accumulated: Expr) -> Expr:
        """σ_f(E^p)."""
        if isinstance(self.hardening, Hardening):
            return self.hardening.flow_stress(self, accumulated)
        return self.hardening(accumulated)

    def effective_stress(self, state: State, accumulated: Expr, increment: Expr) -> Expr:
        """Σ = σ_f(E^p + ΔE^p) Φ⁻¹(ΔE^p/Δt), by the material's hardening and flow laws."""
        ratio = self.flow.stress_ratio(self, state, increment)
        return self.flow_stress(accumulated + increment) * state.lagged(ratio, increment)

    def dissipation(self, state: State, accumulated: Expr, increment: Expr) -> Expr:
        """The term of a potential whose variation is Σ δ(ΔE^p)."""
        return state.held(self.effective_stress(state, accumulated, increment)) * increment
