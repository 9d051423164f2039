"""Plots of made-up curves."""

from itertools import pairwise

import numpy as np

import sgp_dolfinx as sgp


def result(factors):
    factors = np.array(factors, dtype=float)
    strain, stress = 0.01 * factors, 400 * factors
    curve = {"load_factor": factors, "E_zz": strain, "Sigma_zz": stress, "E_e": abs(strain), "Sigma_e": abs(stress)}
    return sgp.Result(curve, {"status": "complete"})


def test_a_cycle_keeps_its_signs_beside_a_monotonic_run_and_its_labels_apart():
    figure = sgp.plot_curves({"once": result([0, 1]), "cycle": result([0, 1, -1, 1])})
    (axes,) = figure.axes
    assert axes.lines[1].get_xydata().min(axis=0).tolist() == [-0.01, -400]
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert all(left.x1 + 10 < right.x0 for left, right in pairwise(boxes))
