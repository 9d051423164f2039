"""A checksum of the UFL that a case's laws give. It sees through helper functions, globals and imports."""

from typing import Any

from mpi4py import MPI

import dolfinx
import ufl

from sgp_dolfinx.case.mesh_case import MeshCase
from sgp_dolfinx.case.reader import AnyCase
from sgp_dolfinx.flow import RambergOsgood
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.solver.compilation import with_constants
from sgp_dolfinx.solver.symbols import symbolic_law


def _signature(material: Plastic, laws: list[Any]) -> str:
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
    if isinstance(material.flow, RambergOsgood):
        material = material.model_copy(update={"flow": material.flow.model_copy(update={"reference_rate": 1.0})})
    material = with_constants(material, mesh)

    def symbol(*shape: int) -> Any:
        return ufl.Coefficient(dolfinx.fem.functionspace(mesh, ("DG", 0, shape)))

    signatures = []
    for law in [material.theory, *(with_constants(law, mesh) for law in laws)]:
        for part in map(ufl.as_ufl, symbolic_law(law, material, symbol)[0]):
            signatures.append(((1 + ufl.inner(part, part)) * ufl.dx(domain=mesh)).signature())
    return "".join(signatures)


def physics_signature(case: AnyCase, known: dict[Any, str]) -> str:
    """`known` keeps the work from being repeated for cases that differ only in numbers."""
    if isinstance(case, MeshCase):
        materials, laws = (
            [region.material() for region in case.regions.values()],
            list(case.interfaces.values()),
        )
    else:
        materials, laws = [case.material()], [case.particle_interface()]
    signature = ""
    for material in materials:
        if isinstance(material, Plastic):
            parts = (material.theory, material.flow, material.hardening, *laws)
            key = tuple(
                p if callable(p) else (type(p), repr([v for _, v in p if not isinstance(v, float)])) for p in parts
            )
            if key not in known:
                known[key] = _signature(material, laws)
            signature += known[key]
    return signature
