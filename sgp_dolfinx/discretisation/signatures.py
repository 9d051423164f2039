"""Tell laws apart by their UFL, not by their classes. This sees through copies, helpers, globals and imports."""

from functools import cache
from typing import Any

from mpi4py import MPI

import dolfinx
import ufl

from sgp_dolfinx.discretisation.compilation import with_constants
from sgp_dolfinx.discretisation.symbols import symbolic_law, uses
from sgp_dolfinx.flow import RambergOsgood
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.theory import Theory


@cache
def _any_mesh() -> Any:
    """UFL's symbols need one, but nothing is integrated."""
    return dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)


def _with_any_rate(material: Plastic) -> Plastic:
    """A cell sets the rate of its flow law only when it is loaded."""
    if not isinstance(material.flow, RambergOsgood):
        return material
    return material.model_copy(update={"flow": material.flow.model_copy(update={"reference_rate": 1.0})})


def apart_from_numbers(law: Any) -> Any:
    """A key that two laws share if they differ only in numbers, and so have the same signature."""
    return law if callable(law) else (type(law), repr([value for _, value in law if not isinstance(value, float)]))


def signature(material: Plastic, interfaces: list[Any]) -> str:
    """A checksum of the forms of a material and some interface laws. The values of parameters are no part of it."""
    mesh = _any_mesh()
    material = with_constants(_with_any_rate(material), mesh)

    def symbol(*shape: int) -> Any:
        return ufl.Coefficient(dolfinx.fem.functionspace(mesh, ("DG", 0, shape)))

    signatures = []
    for law in [material.theory, *(with_constants(law, mesh) for law in interfaces)]:
        for part in map(ufl.as_ufl, symbolic_law(law, material, symbol)[0]):
            signatures.append(((1 + ufl.inner(part, part)) * ufl.dx(domain=mesh)).signature())
    return "".join(signatures)


def has_equations_of(material: Plastic, theory: Theory) -> bool:
    """Whether a material's theory is `theory`, up to the values of their parameters."""
    if apart_from_numbers(material.theory) == apart_from_numbers(theory):
        return True
    return signature(material, []) == signature(material.model_copy(update={"theory": theory}), [])


def plastic_strain_length(material: Plastic) -> float:
    """The material's length, if its theory has the gradient of εp and uses that length; otherwise zero."""
    found = uses(material.theory, _with_any_rate(material), _any_mesh())
    return material.length_scale if found.length and "plastic_strain" in found.gradients else 0.0
