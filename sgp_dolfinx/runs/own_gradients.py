"""Warnings about gradients that a law takes itself, with `ufl.grad` and the like."""

from sgp_dolfinx.discretisation.elements import has_strain
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.inspection.probe import WHEN
from sgp_dolfinx.kinematics import Axisymmetric


def own_gradient_warnings(fields: Fields) -> list[str]:
    warnings = []
    for probe in (part.probe for part in fields.parts):
        law, of_state = type(probe.law).__name__, [role for role in probe.differentiated if role.startswith(WHEN)]
        if has_strain(of_state):
            warnings.append(
                f"{law} takes a gradient of the strain, but the strain may jump between cells at no cost, so that "
                "term fades as the mesh is refined. Tie a field of your own to the strain, and use its gradient"
            )
        elif isinstance(fields.kinematics, Axisymmetric) and any(probe.symbols[role].ufl_shape for role in of_state):
            warnings.append(
                f"{law} differentiates a vector or a tensor itself, which leaves out the hoop terms of axial symmetry. "
                "Use `plastic_strain_gradient` or `field_gradients`, and `sgp.curl` on those"
            )
    return list(dict.fromkeys(warnings))
