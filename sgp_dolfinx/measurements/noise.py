"""Telling a channel's noise from its signal."""

import numpy as np
from scipy.ndimage import median_filter

from sgp_dolfinx.measurements.values import Array

DENSE = 50  # rows; in a shorter curve, a single row may be all that there is of a feature
_ENOUGH_FOR_NOISE = 12  # rows


def noise(values: Array) -> float:
    """The standard deviation from row to row. The median of the second differences ignores knees and jumps."""
    if len(values) < _ENOUGH_FOR_NOISE:
        return 0.0
    return float(1.4826 * np.median(np.abs(np.diff(values, 2))) / np.sqrt(6))


def smoothed(values: Array, reach: int = 2) -> Array:
    """The median over `reach` rows on either side, which leaves a rising curve as it is."""
    return values if len(values) < DENSE else median_filter(values, 2 * reach + 1, mode="nearest")
