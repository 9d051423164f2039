"""The measurements here are synthetic: the cell's own curve, plus seeded noise and the faults of a real test."""

import json
from functools import cache

import numpy as np
import pytest
from pytest import approx
from support import case
from synthetic_curves import engineering, noisy

import sgp_dolfinx as sgp
from sgp_dolfinx.cli import main
from sgp_dolfinx.cli.arguments import parser
from sgp_dolfinx.cli.fit_curves import main as fit_command
from sgp_dolfinx.files.tables import write_table
from sgp_dolfinx.studies import fit_curves as fitting

ALUMINIUM = """
cell = { volume_fraction = 0.02, spacing_ratio = 0.1 }
matrix = { youngs_modulus = 70000, poisson_ratio = 0.3, yield_stress = 140, length_scale = 1 }
interface = { alpha0 = 0.4 }
mesh = { refinement = 0.5 }
"""


def specimen(**changes):
    return case("hardening", cell__spacing_ratio=None, cell__particle_radius=0.03, mesh__refinement=0.5, **changes)


@cache
def measured(rows):
    curve, strain = sgp.run(specimen(numerics__step_tolerance=1e-3)).curve, np.linspace(0.001, 0.03, rows)
    stress = np.interp(strain, curve["E_zz"], curve["Sigma_zz"])
    return {"strain": strain, "stress": stress + np.random.default_rng(1).normal(0, 0.01, rows)}


@pytest.fixture(scope="module")
def aluminium(tmp_path_factory):
    """A case file that starts from α0 = 0.4, and the function that gives its stress at α0 = 0.5."""
    path = tmp_path_factory.mktemp("fit") / "cell.toml"
    path.write_text(ALUMINIUM)
    changes = {"interface.alpha0": 0.5, "loading.strain": 0.09, "numerics.step_tolerance": 0.002}
    curve = sgp.run(sgp.read_case(path).changed(changes)).curve
    return path, lambda strain: np.interp(strain, curve["E_zz"], curve["Sigma_zz"])


def test_two_keys_from_5000_rows_in_few_solves(monkeypatch):
    truth, solves = {"interface.alpha0": 0.49, "matrix.hardening_exponent": 0.2}, []
    monkeypatch.setattr(fitting, "run", lambda case, comm: solves.append(case) or sgp.run(case, comm=comm))
    guess = specimen(interface__alpha0=0.35, matrix__hardening_exponent=0.15)
    fit = sgp.fit_curves([(guess, measured(5000))], list(truth))
    for key, value in truth.items():
        low, high = fit.confidence_intervals[key]
        assert 0.95 * value < low < value < high < 1.05 * value
    assert fit.rms_residual == approx(0.01, rel=0.25) and not fit.warnings
    assert len(solves) <= 12


@pytest.mark.parametrize(("key", "guess", "truth"), [("volume_fraction", 0.015, 0.02), ("spacing_ratio", 0.13, 0.1)])
def test_a_key_of_the_cell_is_fitted_as_the_case_gives_it(aluminium, key, guess, truth):
    path, stress_at = aluminium
    start, strain = (
        sgp.read_case(path).changed({"interface.alpha0": 0.5, f"cell.{key}": guess}),
        np.linspace(0.01, 0.03, 9),
    )
    fit = sgp.fit_curves([(start, {"strain": strain, "stress": stress_at(strain)})], [f"cell.{key}"])
    assert fit.values[f"cell.{key}"] == approx(truth, rel=0.002)


def test_says_when_only_the_product_is_fixed():
    fit = sgp.fit_curves(
        [(specimen(interface__alpha0=0.2, matrix__length_scale=2), measured(60))],
        ["interface.alpha0", "matrix.length_scale"],
    )
    assert fit.values["alpha0_length"] == approx(0.49, rel=0.01)
    assert fit.confidence_intervals["interface.alpha0"] is None and "only the product" in fit.warnings[0]


@pytest.mark.parametrize(
    ("more_strain", "more_stress", "note"),
    [
        (np.linspace(0.0296, 0.0238, 15), np.linspace(407, 0, 15), "unloading or reloading: 15 rows (lines 32–46)"),
        ([0.0301, 0.0302, 0.0303], [300, 120, 3], "necking or fracture: 3 rows (lines 32–34)"),
    ],
    ids=["unloading", "fracture"],
)
def test_what_follows_the_loading_is_left_out(aluminium, more_strain, more_stress, note):
    (path, stress_at), strain = aluminium, np.linspace(0.001, 0.03, 30)
    data = {"strain": np.r_[strain, more_strain], "stress": np.r_[stress_at(strain), more_stress]}
    fit = sgp.fit_curves([(path, data)], ["interface.alpha0"])
    assert fit.values["interface.alpha0"] == approx(0.5, rel=0.002)
    assert f"data: left out as {note}" in fit.notes and not fit.warnings and len(fit.residuals[0]) == 30


def test_the_command_fits_engineering_force_and_extension_with_a_toe(aluminium, tmp_path, monkeypatch, capsys):
    (path, stress_at), strain = aluminium, np.linspace(0, 0.09, 2000)
    strain, stress = noisy(*engineering(strain, stress_at(strain)))
    toe = 0.002 * (1 - np.exp(-stress / 12))
    write_table(tmp_path / "test.csv", {"Extension (mm)": 50 * (strain + toe), "Load (kN)": stress / 50})
    monkeypatch.chdir(tmp_path)
    options = ["--area", "20", "--gauge-length", "50", "--strain-window", "0", "0.08", "--json"]
    assert main(["fit-curves", str(path), "test.csv", "--vary", "interface.alpha0", *options]) == 0
    out, err = capsys.readouterr()
    fit = json.loads(out)
    assert fit["values"]["interface.alpha0"] == approx(0.5, rel=0.002) and not fit["warnings"]
    assert "outside the strain window" in " ".join(fit["notes"]) and "fitting: " in err
    assert (tmp_path / "test_fit.png").read_bytes()[1:4] == b"PNG"


def test_compliance_gets_two_warnings(aluminium):
    (path, stress_at), strain = aluminium, np.linspace(0, 0.02, 100)
    data = {"strain": strain + stress_at(strain) / 70000, "stress": stress_at(strain)}
    slope, misfit = sgp.fit_curves([(path, data)], ["interface.alpha0"]).warnings
    assert "is 1/2 of" in slope and "the model does not fit" in misfit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "1/1,000 of the case's Young's modulus.*--case-unit"),
        (["--area", "1", "--area", "2"], "give --area once, or once for each"),
        (["--case-unit", "mm"], "--case-unit: should be a unit such as MPa"),
    ],
)
def test_refusals_come_before_any_solve(tmp_path, monkeypatch, options, message):
    monkeypatch.delattr(fitting, "run")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cell.toml").write_text(ALUMINIUM)
    strain = np.linspace(0, 0.02, 100)
    write_table(tmp_path / "a.csv", {"strain": strain, "stress (GPa)": np.minimum(70 * strain, 0.4)})
    with pytest.raises(sgp.InputError, match=message):
        fit_command(parser().parse_args(["fit-curves", "cell.toml", "a.csv", "--vary", "interface.alpha0", *options]))
