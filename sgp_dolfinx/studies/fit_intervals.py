"""What a fit's residuals say: how well the values are known, and whether the model describes the data."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import stdtrit

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.measurements.first_loading import noise

_MISFIT = 0.01  # of the peak stress


def independent_rows(residuals: Array) -> float:
    """How many independent readings the residuals are worth: their number over their correlation time.

    The autocorrelation is summed until it first turns negative (Geyer's initial positive sequence).
    """
    count = len(residuals)
    covariances = irfft(np.abs(rfft(residuals, 2 * count)) ** 2)[: count - count % 2]
    if not covariances[0] > 0:
        return count
    pairs = covariances.reshape(-1, 2).sum(axis=1) / covariances[0]
    time = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
    return count / max(1.0, float(time))


def half_widths(jacobian: Array, residuals: Array, combinations: Array) -> list[float | None]:
    """Of the linearised 95 % interval of each row's combination of the logarithms; None if the data do not fix it."""
    freedom = max(independent_rows(residuals) - jacobian.shape[1], 1)
    scatter = np.sqrt(residuals @ residuals / freedom)
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    spreads = stdtrit(freedom, 0.975) * scatter / np.maximum(strengths, 1e-12)
    loose = (spreads > np.log(2)) | (strengths < 1e-9)  # directions that are not known to a factor of two
    return [
        None if np.any(np.abs(shares[loose]) > 0.1) else float(np.linalg.norm((shares * spreads)[~loose]))
        for shares in combinations @ directions.T
    ]


def misfit_warnings(strain: Array, stress: Array, residuals: Array) -> list[str]:
    """If the residuals hold a trend, beyond their scatter from row to row, that is large beside the stress."""
    order = np.argsort(strain, kind="stable")
    runs = np.array_split(order, min(len(order), 30))
    trend = np.array([residuals[run].mean() for run in runs])
    size, by_chance = np.sqrt(np.mean(trend**2)), noise(residuals[order]) / np.sqrt(len(runs[-1]))
    if size < max(_MISFIT * stress.max(), 2 * by_chance):
        return []
    worst = strain[runs[np.abs(trend).argmax()]].mean()
    return [
        f"the model does not fit the data, so the intervals mean nothing: it misses by {size / stress.max():.1%} "
        f"of the peak stress on average, and by most near a strain of {worst:.2g}. Look at the plot; vary other keys, "
        "or narrow the strain window"
    ]
