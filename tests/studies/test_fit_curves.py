"""The measurements here are synthetic: the cell's own curve, plus seeded noise."""

import numpy as np
from pytest import approx
from support import case

import sgp_dolfinx as sgp


def specimen(**changes):
    return case("hardening", cell__spacing_ratio=None, cell__particle_radius=0.03, mesh__refinement=0.5, **changes)


def measured():
    curve, strain = sgp.run(specimen(numerics__step_tolerance=1e-3)).curve, np.linspace(0.001, 0.03, 60)
    return {
        "strain": strain,
        "stress": np.interp(strain, curve["E_zz"], curve["Sigma_zz"]) + np.random.default_rng(1).normal(0, 0.01, 60),
    }


def test_recovers_interface_strength_and_hardening():
    truth = {"interface.alpha0": 0.49, "matrix.hardening_exponent": 0.2}
    fit = sgp.fit_curves([(specimen(interface__alpha0=0.35, matrix__hardening_exponent=0.15), measured())], list(truth))
    for key, value in truth.items():
        low, high = fit.confidence_intervals[key]
        assert 0.95 * value < low < value < high < 1.05 * value
    assert fit.rms_residual == approx(0.01, rel=0.25) and not fit.warnings


def test_says_when_only_the_product_is_fixed():
    fit = sgp.fit_curves(
        [(specimen(interface__alpha0=0.2, matrix__length_scale=2), measured())],
        ["interface.alpha0", "matrix.length_scale"],
    )
    assert fit.values["alpha0_length"] == approx(0.49, rel=0.01)
    assert fit.confidence_intervals["interface.alpha0"] is None and "only the product" in fit.warnings[0]
