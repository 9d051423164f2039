"""The range of values that a field's colours stand for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from sgp_dolfinx.errors import InputError

Limits = tuple[float | None, float | None]

_LOG_RANGE = 1e-4  # of the peak; below it lies the creep that flow laws allow before yield
_SIGNED = 0.05  # of the peak; less than this of the other sign may be the overshoot of a fit
_UNIFORM = 1e-6  # of the value; a smaller range would colour the solver's error


@dataclass(frozen=True)
class ColourScale:
    """`extend` names the ends of the colour bar that values lie beyond."""

    norm: Normalize
    colours: str
    extend: Any


def checked_limits(limits: Any, log: bool) -> Limits:
    try:
        low, high = (None if end is None else float(end) for end in ((None, None) if limits is None else limits))
    except (TypeError, ValueError):
        raise InputError(f"limits should be (low, high), each a number or None, not {limits!r:.60}") from None
    given = [end for end in (low, high) if end is not None]
    if not np.isfinite(given).all() or np.any(np.diff(given) <= 0):
        raise InputError(f"limits must be finite, with the lower one first, not {limits!r}")
    if log and min(given, default=1) <= 0:
        raise InputError(f"limits must be above zero on a log scale, not {limits!r}")
    return low, high


def _log_range(least: float, most: float, limits: Limits, label: str) -> tuple[float, float]:
    if most <= 0 or (limits[0] is None and least < -_SIGNED * most):
        advice = "" if most <= 0 else "; give limits to show its positive part"
        raise InputError(f"a log scale needs positive values, but {label} runs from {least:.3g} to {most:.3g}{advice}")
    return max(least, _LOG_RANGE * min(most, limits[1] or most)), most


def _linear_range(least: float, most: float, limits: Limits) -> tuple[float, float]:
    peak = max(-least, most)
    return (-peak, peak) if limits == (None, None) and min(-least, most) > _SIGNED * peak else (least, most)


def colour_scale(values: np.ndarray, limits: Limits, log: bool, label: str) -> ColourScale:
    """A range that is symmetric about zero gets colours that show the sign."""
    least, most = float(values.min()), float(values.max())
    low, high = _log_range(least, most, limits, label) if log else _linear_range(least, most, limits)
    if high - low <= _UNIFORM * abs(high):
        low, high = low - (abs(low) / 100 or 1), high + (abs(high) / 100 or 1)
    low, high = (own if given is None else given for own, given in zip((low, high), limits, strict=True))
    if low >= high:
        raise InputError(f"limits {limits} leave no range, since {label} runs from {least:.3g} to {most:.3g}")
    extend = [["neither", "max"], ["min", "both"]][least < low][most > high]
    return ColourScale((LogNorm if log else Normalize)(low, high), "RdBu_r" if low == -high else "viridis", extend)
