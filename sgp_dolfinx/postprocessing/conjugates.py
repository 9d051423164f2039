"""The micro-stress and the moment stress of a theory's field: whatever works on it, and on its gradient."""

from dataclasses import replace

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from sgp_dolfinx.discretisation.weak_form import WeakForm
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.field_kinds import FieldKind
from sgp_dolfinx.inspection.calling import honest_python
from sgp_dolfinx.inspection.states import Tensors, added, variables
from sgp_dolfinx.kinematics import Expr, as_tensor, combination


def _tensor(kind: FieldKind, components: Expr) -> Expr:
    """The components may have one more index, which the tensor then has last."""
    if len(components.ufl_shape) == 1:
        return as_tensor(combination(kind.basis, list(components)))
    slices = [combination(kind.basis, [components[n, k] for n in range(kind.width)]) for k in range(3)]
    return as_tensor(np.stack(slices, axis=-1))


def conjugate(form: WeakForm, name: str, of_gradient: bool) -> Expr:
    """The elastic strain is held as the field changes. So for εp this is q, and not q − s."""
    if form.probe.differentiated:
        raise InputError("a theory that takes gradients itself has no micro-stress or moment stress to report")
    kinds, kind = form.probe.kinds, form.probe.kinds[name]
    change = ufl.variable(ufl.zero(kind.width, *[3] * of_gradient))
    values = {key: ufl.zero(*each.shape) for key, each in kinds.items()}
    gradients = {key: ufl.zero(*each.shape, 3) for key, each in kinds.items()}
    (gradients if of_gradient else values)[name] = _tensor(kind, change)
    with honest_python():
        virtual = variables(form.material, Tensors(ufl.zero(3, 3), values, gradients), lambda _: None)
    virtual = replace(virtual, strain=virtual.plastic_strain)
    state = form.state
    varied = replace(state, increment=added(state.increment, virtual), new=added(state.new, virtual))
    work = ufl.as_ufl(form.call(form.law.virtual_work, state, virtual)) + form.call(form.law.potential, varied)
    on_components = form.released(expand_derivatives(ufl.diff(work, change)))
    return _tensor(kind, on_components) / float(np.sum(kind.basis[0] ** 2))
