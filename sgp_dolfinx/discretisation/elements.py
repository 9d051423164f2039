"""Which finite elements a body gets, so that it does not lock. The choice rests on its laws' forms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl

from sgp_dolfinx.discretisation.symbols import uses
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.theory import Interface

NEARLY_INCOMPRESSIBLE = 0.45  # Poisson's ratio; the bulk modulus is then ten times the shear modulus


@dataclass(frozen=True)
class Elements:
    """The displacement's element, the quadrature rule, and which fields are not continuous."""

    displacement: Any
    noisy_pressure: bool  # whether the mean stress needs a fit over several cells
    heavy: bool  # whether there are inner nodes or pointwise fields, which take more memory
    quadrature_degree: int
    pointwise: dict[str, set[str]]  # by plastic region, the fields that live at quadrature points
    projected: set[str]  # the regions whose dilatation is projected on linear functions
    with_gradient: dict[str, set[str]]  # by plastic region, the fields whose gradient enters its theory
    idle: set[tuple[str, str]]  # the (region, boundary) beside pointwise fields whose law has no strength


def choose_elements(mesh: Mesh, regions: Mapping[str, Elastic], interfaces: Mapping[str, Interface]) -> Elements:
    domain = mesh.dolfinx_mesh
    pointwise, with_gradient, projected, idle = {}, {}, set(regions), set()
    for region, material in regions.items():
        if not isinstance(material, Plastic):
            continue
        names = {"plastic_strain", *material.theory.fields}
        gradients = uses(material.theory, material, domain).gradients
        with_gradient[region] = names & gradients
        pointwise[region] = names - gradients
        if "strain" in gradients:  # values at quadrature points have no gradient
            projected.remove(region)
        for boundary, law in interfaces.items():
            if pointwise[region] and len(mesh.sides(boundary, region)):
                on_surface = uses(law, material, domain)  # and they have no value on a surface
                pointwise[region] -= on_surface.values | on_surface.gradients
                if not on_surface.values | on_surface.gradients:
                    idle.add((region, boundary))

    cell = domain.basix_cell()
    scalar = basix.ufl.element("P", cell, 2)
    flows_freely = any("plastic_strain" in names for names in pointwise.values())
    incompressible = any(material.poisson_ratio > NEARLY_INCOMPRESSIBLE for material in regions.values())
    degree = 4  # 6 points in a triangle, 14 in a tetrahedron, and three each way in the others
    noisy_pressure, heavy = False, any(pointwise.values())
    if (flows_freely or incompressible) and cell in (basix.CellType.triangle, basix.CellType.tetrahedron):
        # Crouzeix and Raviart's element: without an inner node, a simplex cannot carry a linear pressure.
        scalar = basix.ufl.enriched_element([scalar, basix.ufl.element("Bubble", cell, mesh.dim + 1)])
        noisy_pressure, heavy = incompressible or mesh.dim == 3, True
    elif cell == basix.CellType.tetrahedron:
        degree, projected = 2, set()  # any values at its four points are already linear
    displacement = basix.ufl.blocked_element(scalar, (mesh.dim,))
    return Elements(displacement, noisy_pressure, heavy, degree, pointwise, projected, with_gradient, idle)
