"""A checksum of the UFL that a case's laws give."""

from typing import Any

from sgp_dolfinx.case.mesh_case import MeshCase
from sgp_dolfinx.case.reader import AnyCase
from sgp_dolfinx.discretisation.signatures import apart_from_numbers, signature
from sgp_dolfinx.materials import Plastic


def physics_signature(case: AnyCase, known: dict[Any, str]) -> str:
    """`known` keeps the work from being repeated for cases that differ only in numbers."""
    if isinstance(case, MeshCase):
        materials, laws = (
            [region.material() for region in case.regions.values()],
            list(case.interfaces.values()),
        )
    else:
        materials, laws = [case.material()], [case.particle_interface()]
    checksum = ""
    for material in materials:
        if isinstance(material, Plastic):
            parts = (material.theory, material.flow, material.hardening, *laws)
            key = tuple(map(apart_from_numbers, parts))
            if key not in known:
                known[key] = signature(material, laws)
            checksum += known[key]
    return checksum
