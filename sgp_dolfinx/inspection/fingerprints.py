"""Tell laws apart by their UFL, not by their classes. This sees through copies, helpers, globals and imports."""

from typing import Any

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.flow import RambergOsgood
from sgp_dolfinx.inspection.law_parameters import structure
from sgp_dolfinx.inspection.mistakes import check_declarations
from sgp_dolfinx.inspection.probe import Probe
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.theory import Theory


def _probe(material: Plastic, interface: Any = None) -> Probe:
    """A cell sets the rate of its flow law only when it is loaded."""
    if isinstance(material.flow, RambergOsgood):
        material = material.model_copy(update={"flow": material.flow.model_copy(update={"reference_rate": 1.0})})
    check_declarations(interface or material.theory)
    return Probe.of([material], interface)


def apart_from_numbers(law: Any) -> Any:
    """A key that two laws share if they differ only in numbers, and so have the same signature."""
    return structure(law, "law")


def signature(material: Plastic, interfaces: list[Any]) -> str:
    """A checksum of the forms of a material and some interface laws. The values of parameters are no part of it."""
    return "".join(_probe(material, law).signature for law in [None, *interfaces])


def has_equations_of(material: Plastic, theory: Theory) -> bool:
    """Whether a material's theory is `theory`, up to the values of their parameters."""
    if type(material.theory) is type(theory):
        return True
    return signature(material, []) == signature(material.model_copy(update={"theory": theory}), [])


def uses_orientation(material: Elastic, interfaces: list[Any]) -> bool:
    """Whether turning the material changes its equations, or those of an interface beside it."""
    if material.stiffness is not None or not isinstance(material, Plastic):
        return material.stiffness is not None
    turned = material.model_copy(update={"orientation": (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)})
    try:
        roles = [role for law in [None, *interfaces] for role in _probe(turned, law).roles]
    except InputError:  # the law branches on a number, or is at fault
        return True
    return any(role.endswith("material.orientation") for role in roles)


def plastic_strain_length(material: Plastic) -> float:
    """The material's length, if its theory has the gradient of εp and uses that length; otherwise zero."""
    probe = _probe(material)
    has_gradient = probe.plastic_strain_fields & probe.names("gradient")
    return material.length_scale if has_gradient and "material.length_scale" in probe.roles else 0.0
