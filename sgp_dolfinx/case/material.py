"""The keys of a material in a case file."""

from typing import Annotated, Any

from pydantic import Field

from sgp_dolfinx.hardening import PowerHardening
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.parameters import NonNegative, Parameters, PoissonRatio, Positive, validated


class MaterialKeys(Parameters):
    youngs_modulus: Positive
    poisson_ratio: PoissonRatio
    yield_stress: Positive | None = None
    length_scale: NonNegative | None = None
    hardening_exponent: Annotated[float, Field(ge=0, le=1)] = 0.0
    orientation: Any = None

    def built[T: Elastic](self, cls: type[T], **laws: Any) -> T:
        """From those keys that the class has."""
        keys = {name: value for name, value in self if name in cls.model_fields} | laws
        return validated(cls, {name: value for name, value in keys.items() if value is not None})

    def plastic(self, theory: Any, flow: Any, hardening: Any) -> Plastic:
        if hardening is not None:
            self._left_out("conflicts with a hardening table; give one of them", "hardening_exponent")
        return self.built(
            Plastic, theory=theory, flow=flow, hardening=hardening or PowerHardening(exponent=self.hardening_exponent)
        )
