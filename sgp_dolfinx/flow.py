"""Flow laws: the effective stress Σ over the flow stress σ_f, for a step's effective plastic strain."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated

from pydantic import Field
from ufl import conditional, exp, ln, max_value, min_value, sqrt

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import Positive
from sgp_dolfinx.theory import State
from sgp_dolfinx.varying import MayVary

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic


class Flow(MayVary):
    """Σ/σ_f as a function of ΔE^p. It must rise from zero with a finite slope."""

    @abstractmethod
    def stress_ratio(self, material: "Plastic", state: State, increment: Expr) -> Expr: ...


def _rounded(material: "Plastic", state: State, increment: Expr) -> Expr:
    """√(ΔE² + δ²). δ shrinks with the step, so the creep that it allows stays near 1e-5 ε0 in all."""
    return sqrt(increment**2 + (1e-5 * material.yield_strain * state.step_fraction) ** 2)


class RateIndependent(Flow):
    """Σ = σ_f while the material flows, with the corner at ΔE^p = 0 rounded."""

    def stress_ratio(self, material: "Plastic", state: State, increment: Expr) -> Expr:
        return increment / _rounded(material, state, increment)


class PowerLaw(Flow):
    """Σ = σ_f (Ė^p/ε̇0)^m, with m the `rate_sensitivity` and ε̇0 the `reference_rate`."""

    rate_sensitivity: Annotated[float, Field(gt=0, le=1)]
    reference_rate: Positive

    def stress_ratio(self, material: "Plastic", state: State, increment: Expr) -> Expr:
        rounded = _rounded(material, state, increment)
        return increment / rounded * (rounded / (self.reference_rate * state.time_step)) ** self.rate_sensitivity


class PanteghiniBardella(Flow):
    """With x = Ė^p/ε̇0: Σ/σ_f = x/2 up to x = 1, and then 1 − 1/(2x). It is rate independent as ε̇0 → 0."""

    reference_rate: Positive

    def stress_ratio(self, material: "Plastic", state: State, increment: Expr) -> Expr:
        x = increment / (self.reference_rate * state.time_step)
        return conditional(x < 1, x / 2, 1 - 1 / (2 * x))


class RambergOsgood(Flow):
    """The paper's law: Ė^p/ε̇0 = κ s + sⁿ with s = Σ/σ_f and κ = `kappa` × ε0.

    In a unit cell, the `reference_rate` ε̇0 defaults to ten times the driven strain rate.
    """

    exponent: Annotated[float, Field(ge=2, le=1e7)] = 2000.0
    kappa: Positive = 0.005
    reference_rate: Positive | None = None

    def stress_ratio(self, material: "Plastic", state: State, increment: Expr) -> Expr:
        if self.reference_rate is None:
            raise InputError("the Ramberg–Osgood flow law needs a `reference_rate` outside a unit cell")
        n, kappa = self.exponent, self.kappa * material.yield_strain
        x = increment / (self.reference_rate * state.time_step)
        # sⁿ would overflow. With eᵗ = sⁿ/(κ s), the law reads (n − 1) ln(1 + eᵗ) + t = c.
        # Below the clamp, sⁿ is lost in round-off beside κ s.
        c = max_value((n - 1) * ln(x) - n * ln(kappa), -30 - ln(n))
        # Lambert's W solves this for small eᵗ; from an estimate of it, three Newton steps reach 1e-9.
        a = c + ln(n - 1)
        w = conditional(a > 30, a, ln(1 + exp(min_value(a, 30))))
        q = w * (1 - ln(1 + w) / (2 + w)) / (n - 1)
        t = q + ln(q / (1 + q))
        for _ in range(3):
            e = exp(t)
            t -= ((n - 1) * ln(1 + e) + t - c) / (n - (n - 1) / (1 + e))
        return x / (kappa * (1 + exp(t)))
