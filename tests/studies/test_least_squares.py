"""The search and the intervals, on formulas that stand in for the cell."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from sgp_dolfinx.studies.least_squares import half_widths, least_squares, misfit_warnings

STRAIN = np.linspace(0, 0.03, 1000)


def model(strength, exponent):
    return np.minimum(150 * STRAIN, strength + 0.3 * (1 + 500 * STRAIN) ** exponent)


def search(start, truth, is_valid=lambda values: True):
    trials = []

    def residuals(values):
        trials.append(values)
        return model(*truth) - model(*values) if is_valid(values) else None

    return least_squares(residuals, np.array(start), residuals(start)), len(trials)


@pytest.mark.parametrize("start", [(0.4, 0.15), (0.05, 0.02), (2.0, 0.6), (0.9, 0.01), (0.5, 0.2)])
def test_far_and_near_starts(start):
    found, trials = search(start, (0.5, 0.2))
    assert found.values == approx([0.5, 0.2], rel=1e-3) and not found.failure and trials < 20


def test_a_value_that_runs_to_zero_is_not_fixed():
    found, _ = search((0.4, 0.15), (-0.02, 0.3))
    strength, exponent = half_widths(found.jacobian, found.residuals, np.eye(2))
    assert found.values[0] < 0.002 and strength is None and exponent is not None


def test_the_edge_of_the_valid_range_is_reported():
    found, _ = search((0.4, 0.15), (0.5, 0.4), lambda values: values[1] <= 0.3)
    assert "edge of the valid range" in found.failure and found.values[1] == approx(0.3, rel=0.03)


@pytest.mark.parametrize(("memory", "white"), [(0, 0), (0.9, 0), (0.99, 0), (0.99, 10)])
def test_intervals_hold_for_correlated_errors(memory, white):
    """Of 95 % intervals for a line, over 88 % hold the truth; with a memory of 0.99, textbook ones would in 11 %."""
    random, hits = np.random.default_rng(0), []
    jacobian = np.column_stack([np.ones(5000), np.linspace(0, 1, 5000)])
    for _ in range(200):
        errors = 1e-4 * (lfilter([1], [1, -memory], random.normal(size=6000))[1000:] + random.normal(0, white, 5000))
        miss = np.linalg.lstsq(jacobian, errors)[0]
        hits.append(np.abs(miss) < half_widths(jacobian, errors - jacobian @ miss, np.eye(2)))
    assert 0.88 < np.mean(hits) < 0.99


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 30)])
def test_a_trend_is_a_misfit_and_scatter_is_not(rows):
    strain, stress = STRAIN[rows], model(0.5, 0.2)[rows]
    assert not misfit_warnings(strain, stress, np.random.default_rng(0).normal(0, 0.03, len(strain)))
    assert "does not fit" in misfit_warnings(strain, stress, 2 * (strain - 0.015))[0]
