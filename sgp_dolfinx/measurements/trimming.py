"""The rows of a test that are not first loading in uniform tension. Each function marks one kind of them."""

import numpy as np
from numpy.typing import NDArray

from sgp_dolfinx.measurements.noise import DENSE, noise, smoothed
from sgp_dolfinx.measurements.values import Array, Mask


def order_of_test(strain: Array, stress: Array) -> NDArray[np.intp]:
    """The rows as they stand; or by strain, if they are points of one curve in no order or in reverse."""
    as_given, by_strain = np.arange(len(strain)), np.argsort(strain, kind="stable")

    def travel(order: NDArray[np.intp]) -> float:
        return float(np.abs(np.diff(stress[order], prepend=0)).sum())

    middle = (strain.min() + strain.max()) / 2
    is_reversed = strain[0] > middle > strain[-1] and stress[0] > stress[-1] and np.median(np.diff(strain)) < 0
    if is_reversed:
        return as_given[::-1]
    deepest_dip = np.max(np.maximum.accumulate(stress[by_strain]) - stress[by_strain])
    is_shuffled = travel(by_strain) < 0.75 * travel(as_given) and deepest_dip < stress.max() / 4
    return by_strain if is_shuffled else as_given


def later_tests(strain: Array, stress: Array) -> Mask:
    """From a row where the strain jumps back to its start, and a new rise of the stress from near zero begins."""
    strain, stress = smoothed(strain) - strain[0], smoothed(stress)
    furthest, peak = np.maximum.accumulate(strain), stress.max()
    has_peaked = np.maximum.accumulate(stress) > peak / 2
    will_peak = np.maximum.accumulate(stress[::-1])[::-1] > peak / 2
    jumps_back = -np.diff(strain, prepend=0) > 0.75 * furthest
    return np.logical_or.accumulate(jumps_back & (stress < peak / 3) & has_peaked & will_peak)


def spikes(strain: Array, stress: Array) -> Mask:
    """Single readings far from their neighbours."""
    is_spike = np.zeros(len(strain), dtype=bool)
    for values in (strain, stress):
        level = smoothed(values)
        is_spike |= np.abs(values - level) > 0.1 * np.ptp(level) + 8 * noise(values)
    return is_spike


def unloading(strain: Array, stress: Array) -> Mask:
    """Where the strain has turned back, or the stress has fallen while the strain got no further."""
    furthest, level, jitter = np.maximum.accumulate(smoothed(strain)), smoothed(stress), 4 * noise(strain)
    arrival = np.searchsorted(furthest, furthest - jitter)  # the first row that came this far
    has_fallen = stress < level[arrival] - 0.005 * level.max() - 5 * noise(stress)
    has_turned = strain < furthest - 0.02 * (furthest - furthest[0]) - 2 * jitter
    # Near zero load, a strain that wanders is only slack.
    return (has_fallen | has_turned) & (np.maximum.accumulate(level) > 0.05 * level.max())


def after_the_peak(stress: Array) -> Mask:
    """Necking and fracture, if the stress ends clearly below its peak."""
    level, peak = smoothed(stress), smoothed(stress, max(2, len(stress) // 80)).max()
    if min(stress[-1], level[-1]) > 0.99 * peak - 4 * noise(stress):
        return np.zeros(len(stress), dtype=bool)
    return np.arange(len(stress)) > np.flatnonzero(level >= peak)[-1]


def stalled(strain: Array) -> Mask:
    """The last rows, if the strain stands still in them, as it does once an extensometer is taken off."""
    furthest = np.maximum.accumulate(smoothed(strain))
    at_the_end = np.arange(len(strain)) > np.searchsorted(furthest, furthest[-1] - 6 * noise(strain))
    rows_to_cross_the_noise = 6 * noise(strain) * len(strain) / max(np.ptp(furthest), 1e-300)
    return at_the_end & (at_the_end.sum() > 3 + len(strain) / DENSE + 3 * rows_to_cross_the_noise)


def before_loading(stress: Array) -> Mask:
    """The rows before the stress leaves the noise around zero for good."""
    rising = int(np.argmax(smoothed(stress) > 0.2 * stress.max()))
    idle = np.flatnonzero(stress[:rising] <= 4 * noise(stress))
    return np.arange(len(stress)) < (idle[-1] if len(idle) else 0)
