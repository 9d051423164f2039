"""The fit of the strengthening law, on synthetic data with known parameters."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from sgp_dolfinx import InputError, fit_strengthening
from sgp_dolfinx.cli.entry import main

EXAMPLE = Path(__file__).parents[2] / "demos" / "data" / "synthetic_strengthening.csv"
F, R = np.array([0.002, 0.005, 0.01, 0.02]), np.array([10.0, 15, 20, 25])


def synthetic(length=600, sigma0=120, noise=0):
    stress = sigma0 * (1 + length * 3 * F / ((1 - F) * R)) + noise
    return {"volume_fraction": F, "particle_radius": R, "yield_stress": stress}


def test_exact_data_by_radius_or_diameter():
    by_diameter = synthetic()
    by_diameter["particle_diameter"] = 2 * by_diameter.pop("particle_radius")
    for data in (synthetic(), by_diameter):
        fit = fit_strengthening(data, matrix_yield_stress=120)
        assert fit.alpha0_length == approx(600)
        assert fit.residuals == approx([0] * 4, abs=1e-9)
        assert fit.warnings == []


def test_interval_covers_the_truth_95_times_in_100():
    noises = np.random.default_rng(0).normal(0, 5, (1000, 4))
    fits = [fit_strengthening(synthetic(noise=noise), matrix_yield_stress=120) for noise in noises]
    low, high = np.transpose([fit.confidence_interval for fit in fits])
    # Three binomial standard deviations. A normal quantile in place of Student's would cover 86 %.
    assert np.mean((low < 600) & (high > 600)) == approx(0.95, abs=0.021)
    assert np.mean([fit.alpha0_length for fit in fits]) == approx(600, rel=0.003)


def test_series_with_their_own_matrix():
    # The α0ℓ and σ0 of the two tempers in Section 4 of the paper; the rows are synthetic.
    first, second = synthetic(440, 187), synthetic(220, 417)
    data = {name: np.r_[first[name], second[name]] for name in first}
    data |= {"series": ["W24"] * 4 + ["T6"] * 4, "matrix_yield_stress": [187] * 4 + [None] * 4}
    fit = fit_strengthening(data, matrix_yield_stress=417)
    assert {name: part.alpha0_length for name, part in fit.series.items()} == approx({"W24": 440, "T6": 220})
    for points, part in zip(fit.plot().axes[0].lines, fit.series.values(), strict=False):
        assert points.get_xydata() == approx(np.transpose([part.predicted, part.measured]))


def test_a_row_without_particles_leaves_the_fit_alone():
    data = synthetic(noise=np.array([1, -2, 3, 0]))
    longer = {name: [first, *data[name]] for name, first in zip(data, (0, None, 125), strict=True)}
    fit, other = (fit_strengthening(table, matrix_yield_stress=120) for table in (data, longer))
    assert other.confidence_interval == approx(fit.confidence_interval)
    assert other.residuals[0] == approx(5)


def test_one_point_gives_no_interval_and_says_so():
    fit = fit_strengthening({name: values[0] for name, values in synthetic().items()}, matrix_yield_stress=120)
    assert fit.alpha0_length == approx(600)
    assert fit.confidence_interval is None
    assert "no confidence interval" in fit.warnings[0]


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (synthetic() | {"volume_fraction": 10 * F}, "f < 0.1"),
        (synthetic(sigma0=0.12), "no strengthening"),
        (synthetic(sigma0=120e3), "times the matrix yield stress; are both in one unit"),
        (synthetic(length=50), "L_p < ℓ"),
    ],
)
def test_warnings(data, warning):
    assert warning in " ".join(fit_strengthening(data, matrix_yield_stress=120).warnings)


@pytest.mark.parametrize(
    ("changes", "sigma0", "cause"),
    [
        ({}, None, "--matrix-yield-stress"),
        ({}, np.nan, "must be positive"),
        ({"volume_fraction": 100 * F}, 120, "line 4: volume_fraction.*per cent"),
        ({"volume_fraction": 0 * F}, 120, "above zero"),
        ({"volume_fraction": [0, *F[1:]], "series": list("abbb")}, 120, "series 'a'"),
        ({"particle_radius": -R}, 120, "particle_radius must be positive"),
        ({"particle_diameter": 2 * R}, 120, "one of the columns"),
        ({"particle_radius": R[:2]}, 120, "differ in length"),
    ],
)
def test_refusals(changes, sigma0, cause):
    with pytest.raises(InputError, match=cause):
        fit_strengthening(synthetic() | changes, matrix_yield_stress=sigma0)


def test_command_recovers_the_example_and_plots(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["fit", str(EXAMPLE), "--matrix-yield-stress", "120", "--json"]) == 0
    output = json.loads(capsys.readouterr().out)
    assert output["confidence_interval"][0] < output["alpha0_length"] < output["confidence_interval"][1]
    assert (len(output["residuals"]), output["unit"]) == (12, "nm")
    for name, truth in {"A": 600, "B": 300}.items():  # stated at the top of the file
        low, high = output["series"][name]["confidence_interval"]
        assert low < truth < high
    assert (tmp_path / "synthetic_strengthening_fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("options", "files"), [(["--no-plot"], []), (["--plot", "a.svg"], ["a.svg"])])
def test_plot_options(tmp_path, monkeypatch, capsys, options, files):
    monkeypatch.chdir(tmp_path)
    assert main(["fit", str(EXAMPLE), "--matrix-yield-stress", "120", *options]) == 0
    assert "95 % interval" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == files
