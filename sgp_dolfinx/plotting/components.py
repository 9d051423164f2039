"""One number at each node, from a scalar, vector or tensor field."""

from itertools import product
from numbers import Integral

import numpy as np

from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.results import Columns, Result

_NO_FIELDS = ("points", "cells", "region")


def _holds_slips(name: str) -> bool:
    """Only the name tells: three slips are stored like a vector, and nine like a tensor."""
    return name.removesuffix("s").endswith("slip")


def axis_names(result: Result) -> tuple[str, str, str]:
    """In the order of a tensor's indices."""
    case = result.summary.get("case", {})
    mesh = case["mesh"] if isinstance(case.get("mesh"), dict) else {}
    is_cylinder = "cell" in case and case["cell"].get("shape") != "box"
    is_axisymmetric = is_cylinder or "axisymmetric" in (case.get("kinematics"), mesh.get("kinematics"))
    return ("r", "z", "phi") if is_axisymmetric else ("x", "y", "z")


def _by_axes(name: str, values: np.ndarray, axes: tuple[str, ...]) -> dict[str, int]:
    """The place of each named component among a node's entries."""
    if _holds_slips(name) or values.shape[1:] not in ((2,), (3,), (3, 3), (3, 3, 3)):
        return {}
    indices = product(axes[: values.shape[1]], repeat=values.ndim - 1)
    return {"".join(index): place for place, index in enumerate(indices)}


def _count_of_numbered(name: str, values: np.ndarray) -> int:
    """A symmetric tensor has none: its component 1 could be taken for a principal value."""
    is_symmetric = values.ndim == 3 and np.allclose(values, values.mT, rtol=0, atol=1e-9 * np.abs(values).max())
    return 0 if is_symmetric and not _holds_slips(name) else values[0].size


def _place(name: str, values: np.ndarray, component: str | int | None, axes: tuple[str, ...]) -> int:
    named, count = _by_axes(name, values, axes), _count_of_numbered(name, values)
    if isinstance(component, str) and (spelt := component.lower().replace("φ", "phi")) in named:
        return named[spelt]
    if isinstance(component, Integral) and not isinstance(component, bool) and 1 <= int(component) <= count:
        return int(component) - 1
    choices = ", ".join(f"'{key}'" for key in named) or f"a number from 1 to {count}"
    fault = "is a tensor, and needs a component" if component is None else f"has no component {component!r}"
    raise InputError(f"the field '{name}' {fault}; give {choices}")


def scalar_values(
    fields: Columns, name: str, component: str | int | None, axes: tuple[str, ...]
) -> tuple[np.ndarray, str]:
    """The values by node, and what to call them."""
    known = [key for key in fields if key not in _NO_FIELDS]
    if name not in known:
        raise InputError(f"no field '{name}'; {suggestion(str(name), known)}")
    values, label = fields[name], name.replace("_", " ").replace("von mises", "von Mises")
    if values.ndim == 1:
        if component is not None and not (_holds_slips(name) and component == 1):
            raise InputError(f"the field '{name}' is a scalar, and has no component {component!r}")
        return values, label
    entries = values.reshape(len(values), -1)
    if component is None and (values.ndim == 2 or _holds_slips(name)):
        return np.linalg.norm(entries, axis=1), f"magnitude of {label}"
    return entries[:, _place(name, values, component, axes)], f"{label} {component}".replace("phi", "φ")
