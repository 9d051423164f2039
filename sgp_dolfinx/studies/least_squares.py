"""Least squares over positive values, for residuals that each cost a finite-element solve.

SciPy's optimisers measure the Jacobian again at every step. Here Broyden's update carries it along, and it is measured
only at the start, after a step that fails, and at the end.

The last residuals say how well the values are known, and whether the model describes the data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft
from scipy.optimize import lsq_linear
from scipy.special import stdtrit

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.measurements.first_loading import noise

Residuals = Callable[[Array], Array | None]  # None where the values are not valid, or the solve fails

# Steps and distances are relative changes of the values.
_DIFFERENCE = 0.02  # well above the noise of adaptive steps and meshes
_LAST_STEP = 0.005  # the error that such a step leaves is of second order
_NEARBY = 0.05  # a Jacobian measured within this distance still holds
_LARGEST_FALL, _LARGEST_RISE = 0.7, 2.0
_RESOLUTION = 1e-3  # of the residuals' scale, for each e-fold: a smaller effect is lost in discretisation error
_MAX_STEPS = 40
_MISFIT = 0.01  # of the peak stress


@dataclass(frozen=True)
class Optimum:
    """The `jacobian` is by the values' logarithms. `failure` says why the search stopped short, if it did."""

    values: Array
    residuals: Array
    jacobian: Array
    failure: str


def _resolved(jacobian: Array) -> Array:
    """Without the combinations that change nothing, or the fit would follow noise along them."""
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    return left * np.where(sizes > _RESOLUTION * np.sqrt(len(jacobian)), sizes, 0) @ right


class _Search:
    def __init__(self, function: Residuals, values: Array, residuals: Array) -> None:
        self._function, self.values, self.residuals = function, values, residuals
        self._reach = np.inf  # shrinks when steps fail
        self._is_at_an_edge = False
        self._measure_jacobian()

    def _derivative(self, direction: Array) -> Array:
        for change in (_DIFFERENCE, -_DIFFERENCE):
            if (moved := self._function(self.values * (1 + change * direction))) is not None:
                return (moved - self.residuals) / change
        return np.zeros(len(self.residuals))

    def _measure_jacobian(self) -> None:
        self.jacobian = np.transpose([self._derivative(direction) for direction in np.eye(len(self.values))])
        self._measured_at = self.values

    def _has_fresh_jacobian(self) -> bool:
        return bool(np.abs(self.values / self._measured_at - 1).max() <= _NEARBY)

    def _step(self) -> Array:
        """Gauss–Newton's, within the reach. Slight damping makes it the shortest of equally good ones."""
        count = len(self.values)
        matrix = np.vstack([_resolved(self.jacobian), 1e-6 * np.eye(count)])
        bounds = -min(self._reach, _LARGEST_FALL), min(self._reach, _LARGEST_RISE)
        return lsq_linear(matrix, np.r_[-self.residuals, np.zeros(count)], bounds, method="bvls", tol=1e-14).x

    def _take(self, step: Array) -> bool:
        """Whether the step lowered the residuals; if not, nothing changes."""
        trial = self._function(self.values * (1 + step))
        self._is_at_an_edge = trial is None
        if trial is None or trial @ trial >= self.residuals @ self.residuals:
            return False
        # Strengths and moduli act almost linearly, so the update is made in the values, not in their logarithms.
        if np.abs(step).max() >= _DIFFERENCE:  # a shorter step would teach only noise
            surprise = trial - self.residuals - self.jacobian @ step
            self.jacobian = self.jacobian + np.outer(surprise, step) / (step @ step)
        self.jacobian = self.jacobian * (1 + step)
        self.values, self.residuals = self.values * (1 + step), trial
        return True

    def run(self) -> str:
        """The reason for stopping short, or nothing."""
        for _ in range(_MAX_STEPS):
            step = self._step()
            size = np.abs(step).max()
            if size <= _LAST_STEP and self._has_fresh_jacobian():
                was_at_an_edge = self._is_at_an_edge
                if size > 1e-6:
                    self._take(step)
                return "it reached the edge of the valid range" if was_at_an_edge or self._is_at_an_edge else ""
            if size > _LAST_STEP and self._take(step):
                self._reach *= 1.5
            elif self._has_fresh_jacobian() or (self._is_at_an_edge and size > _LAST_STEP):
                self._reach = size / 4
            else:
                self._measure_jacobian()
        return f"it still moved after {_MAX_STEPS} steps"


def least_squares(function: Residuals, start: Array, residuals: Array) -> Optimum:
    """From the values at the `start` and their `residuals`, whose scale must be about one."""
    search = _Search(function, start, residuals)
    failure = search.run()
    return Optimum(search.values, search.residuals, _resolved(search.jacobian), failure)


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
