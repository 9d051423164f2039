"""The nodal forces of distributed loads. Each function gives this rank's share, as a nodal vector."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.corners import Cells
from sgp_dolfinx.discretisation.field import Array, Field
from sgp_dolfinx.discretisation.fields import Fields

AtPoints = Callable[[Array], Array]  # from points to values by (point, component)


def nodal_forces(fields: Fields, target: Field, entities: Cells, load: AtPoints, is_pressure: bool = False) -> Array:
    """Of a load on the components of a field, per volume of some cells or per area of (cell, local facet) rows.

    A pressure has one component, and acts against the normal.
    """
    nodes = np.unique(target.space.dofmap.list[entities] if entities.ndim == 1 else target.facet_nodes(entities))
    intensity = target.scratch.x.array.reshape(-1, target.width)
    intensity[:] = 0
    intensity[nodes] = parallel.on_all(fields.comm, lambda: load(target.points[nodes]))

    def work() -> ufl.Form | None:
        normal, test = ufl.FacetNormal(fields.mesh.dolfinx_mesh), ufl.TestFunction(target.space)
        return fields.integral(
            ufl.inner(-target.scratch[0] * normal if is_pressure else target.scratch, test), entities
        )

    kernels = fields.kernels_of("load", {"intensity": target.scratch})
    kernel = kernels.form(f"{entities.ndim} {is_pressure}", work, [target.space], entities)
    assert kernel
    forces = np.zeros(fields.size)
    fem.assemble_vector(forces[target.rows], kernel.form)
    return forces
