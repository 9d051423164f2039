"""Hardening laws: the flow stress σ_f at an accumulated effective plastic strain E^p."""

from abc import abstractmethod
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator
from ufl import conditional, exp, ge

from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.parameters import KeyedError, NonNegative, Positive
from sgp_dolfinx.varying import MayVary

if TYPE_CHECKING:
    from sgp_dolfinx.materials import Plastic

MAX_TABLE_ROWS = 200  # each row is a term of the compiled form


class Hardening(MayVary):
    """σ_f(E^p), which starts at the material's yield stress σ0."""

    @abstractmethod
    def flow_stress(self, material: "Plastic", strain: Expr) -> Expr: ...


class PowerHardening(Hardening):
    """The paper's law: σ_f = σ0 (1 + E^p/ε0)^N."""

    exponent: Annotated[float, Field(ge=0, le=1)] = 0.0

    def flow_stress(self, material: "Plastic", strain: Expr) -> Expr:
        return material.yield_stress * (1 + strain / material.yield_strain) ** self.exponent


class LinearHardening(Hardening):
    """σ_f = σ0 + H E^p."""

    modulus: NonNegative

    def flow_stress(self, material: "Plastic", strain: Expr) -> Expr:
        return material.yield_stress + self.modulus * strain


class VoceHardening(Hardening):
    """σ_f = σ_s − (σ_s − σ0) exp(−E^p/ε_s)."""

    saturation_stress: Positive
    saturation_strain: Positive

    def flow_stress(self, material: "Plastic", strain: Expr) -> Expr:
        gain = self.saturation_stress - material.yield_stress
        return self.saturation_stress - gain * exp(-strain / self.saturation_strain)


class TableHardening(Hardening):
    """Straight lines between measured points, the first at zero plastic strain; flat after the last.

    A table of more than 200 points is replaced by a shorter one that follows it closely.
    """

    plastic_strains: tuple[NonNegative, ...]
    flow_stresses: tuple[Positive, ...]
    _remarks: list[str] = PrivateAttr(default_factory=list)

    @property
    def remarks(self) -> list[str]:
        """What was assumed and left out when the table was read from a file. Every run repeats them."""
        return self._remarks

    @model_validator(mode="after")
    def _check(self) -> Self:
        strains = self.plastic_strains
        if len(strains) != len(self.flow_stresses):
            raise KeyedError("flow_stresses", "needs one value for each of plastic_strains")
        if len(strains) < 2:
            raise KeyedError("plastic_strains", f"needs 2 values or more, not {len(strains)}")
        if strains[0] != 0 or any(a >= b for a, b in pairwise(strains)):
            raise KeyedError("plastic_strains", "must start at 0 and increase")
        if len(strains) > MAX_TABLE_ROWS:
            self._shorten()
        return self

    def _shorten(self) -> None:
        from sgp_dolfinx.measurements.thinning import shorter_table  # SciPy is slow to load

        table = shorter_table(np.array(self.plastic_strains), np.array(self.flow_stresses), MAX_TABLE_ROWS)
        for name, values in zip(("plastic_strains", "flow_stresses"), table, strict=True):
            object.__setattr__(self, name, values)  # the law is frozen only once it is built

    def flow_stress(self, material: "Plastic", strain: Expr) -> Expr:
        e, s, last = self.plastic_strains, self.flow_stresses, len(self.plastic_strains) - 1

        def between(low: int, high: int) -> Expr:
            if high - low > 1:
                middle = (low + high) // 2
                return conditional(ge(strain, e[middle]), between(middle, high), between(low, middle))
            return s[low] + (s[high] - s[low]) / (e[high] - e[low]) * (strain - e[low])

        return conditional(ge(strain, e[last]), s[last], between(0, last))
