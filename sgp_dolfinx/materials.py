"""Isotropic materials."""

from collections.abc import Callable
from typing import Self

import ufl
from pydantic import Field, InstanceOf, model_validator

from sgp_dolfinx.flow import Flow, RateIndependent
from sgp_dolfinx.hardening import Hardening, PowerHardening
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import KeyedError, NonNegative, Parameters, PoissonRatio, Positive
from sgp_dolfinx.theories.gudmundson import Gudmundson
from sgp_dolfinx.theory import State, Theory


class Elastic(Parameters):
    """Hooke's law."""

    youngs_modulus: Positive
    poisson_ratio: PoissonRatio

    @property
    def shear_modulus(self) -> Expr:
        return self.youngs_modulus / (2 * (1 + self.poisson_ratio))

    def stress(self, elastic_strain: Expr) -> Expr:
        """σ = 2G (εe + ν/(1 − 2ν) tr εe I)."""
        dilatation = self.poisson_ratio / (1 - 2 * self.poisson_ratio) * ufl.tr(elastic_strain)
        return 2 * self.shear_modulus * (elastic_strain + dilatation * ufl.Identity(3))

    def elastic_energy(self, elastic_strain: Expr) -> Expr:
        """½ σ:εe."""
        return ufl.inner(self.stress(elastic_strain), elastic_strain) / 2


class Plastic(Elastic):
    """An elastic–plastic material. `hardening` is a law, or a function that gives σ_f(E^p) in UFL."""

    yield_stress: Positive
    length_scale: NonNegative
    theory: InstanceOf[Theory] = Field(default_factory=Gudmundson)
    flow: InstanceOf[Flow] = Field(default_factory=RateIndependent)
    hardening: InstanceOf[Hardening] | Callable[[Expr], Expr] = Field(default_factory=PowerHardening)

    @model_validator(mode="after")
    def _check(self) -> Self:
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
