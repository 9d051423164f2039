"""A primal–dual tangent for the flow law. It changes Newton's path and never its solution.

Where material flows, the exact tangent has next to no stiffness along the flow. At a point that should stop
flowing, Newton then overshoots through zero, and the line search cuts the whole body's correction short.
So compare, at each point, the stress that the last linear solve predicted with the one that the flow law
gives now, and blend in the secant stiffness by the share that is missing: the lag. It vanishes on convergence.
This adapts the primal–dual Newton method of total-variation denoising, with one dual number a point.
"""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem

from sgp_dolfinx.discretisation.compilation import compile_expression
from sgp_dolfinx.discretisation.fields import Array, Field, Fields, evaluate, set_cell_values
from sgp_dolfinx.kinematics import Expr


class LaggedFlow:
    """One use of a flow law in a region: the stress `ratio` Σ/σ_f at the effective `increment` ΔE^p.

    `blend` stands for the ratio in the forms. It has the ratio's value always, and its derivative unless engaged.
    """

    def __init__(
        self, fields: Fields, plastic: list[Field], ratio: Expr, increment: Expr, released: Callable[[Expr], Expr]
    ) -> None:
        self._fields, self._plastic = fields, plastic
        self._weights = fem.Function(fem.functionspace(fields.mesh.dolfinx_mesh, fields.point_element((2,))))
        lag, lagged_secant = self._weights
        self.blend = (1 - lag) * ratio + lagged_secant * increment
        self._before = [fem.Function(f.space) for f in plastic]
        self._last: tuple[Array, ...] = ()
        now = [f.increment for f in plastic]

        def change(scalar: Expr, direction: list[fem.Function]) -> Expr:
            return sum(ufl.derivative(scalar, f, d) for f, d in zip(now, direction, strict=True))

        ratio, increment = released(ratio), released(increment)
        values = ufl.as_vector([increment, ratio, change(ratio, now), change(increment, self._before)])
        self._values = compile_expression(fields.comm, values, fields.quadrature_points)

    def engage(self, step_length: float | None) -> None:
        """At a new iterate, `step_length` of the way along the last Newton direction; None at the first."""
        cells = self._plastic[0].cells
        size, ratio, radial, projected = np.moveaxis(evaluate(self._values, self._fields.mesh, cells), -1, 0)
        lag = np.zeros_like(size)
        with np.errstate(all="ignore"):
            secant = np.nan_to_num(ratio / size, posinf=0, neginf=0)
            if step_length:
                old_size, old_secant, old_softening = self._last
                cosine = np.clip(projected / old_size, -1, 1)  # between the last and the present flow direction
                # The ratio that the whole correction predicted, along the present direction.
                predicted = old_secant * (projected + (size - projected) / step_length)
                predicted -= old_softening * cosine * (size * cosine - old_size) / step_length
                lag = np.clip(np.nan_to_num(1 - predicted / ratio, posinf=0, neginf=0), 0, 1)
            # By how much the tangent is softer along the flow than across it.
            self._last = size, secant, (1 - lag) * (secant - radial / size)
        set_cell_values(self._weights, cells, np.stack([lag, lag * secant], axis=-1))
        for field, before in zip(self._plastic, self._before, strict=True):
            before.x.array[:] = field.increment.x.array

    def release(self) -> None:
        self._weights.x.array[:] = 0
