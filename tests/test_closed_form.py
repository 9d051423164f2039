"""The closed forms against the paper (arXiv:2106.08432), geometry and an independent finite-element solver."""

import csv
import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from sgp_dolfinx import closed_form as cf
from sgp_dolfinx.errors import InputError

CASES = Path(__file__).parent / "data" / "cases"
VALID = {
    "yield_stress": 200.0,
    "particle_yield_stress": 3000.0,
    "alpha0": 0.5,
    "length_scale": 900.0,
    "volume_fraction": 0.02,
    "particle_radius": 20.0,
    "radii": [10.0, 30.0],
    "aspect_ratio": 2.0,
    "shear_modulus": 8e4,
    "shear_modulus_ratio": 3.0,
    "poisson_ratio": 0.3,
    "burgers_vector": 0.25,
    "coefficient": 0.4,
}


def arguments(function):
    return {name: VALID[name] for name in inspect.signature(function).parameters if name in VALID}


def call(function, **changes):
    return function(**arguments(function) | changes)


def reference(name):
    """A case's arguments, and its row of expected.csv, which an independent NumPy solver computed."""
    case = tomllib.loads((CASES / f"{name}.toml").read_text())
    cell, matrix = case["cell"], case["matrix"]
    f = cell["volume_fraction"]
    per_radius = cf.spacing(particle_radius=1, volume_fraction=f, aspect_ratio=cell["aspect_ratio"])
    rows = {row.pop("case"): row for row in csv.DictReader((CASES / "expected.csv").read_text().splitlines())}
    return {
        "yield_stress": matrix["yield_stress"],
        "length_scale": matrix["length_scale"],
        "alpha0": case["interface"]["alpha0"],
        "volume_fraction": f,
        "particle_radius": cell["spacing_ratio"] * matrix["length_scale"] / per_radius,
    }, {key: float(value) for key, value in rows[name].items()}


def test_imports_load_no_solver_and_nothing_slow():
    code = (
        "import sys, sgp_dolfinx.closed_form, sgp_dolfinx.studies.fit_strengthening, sgp_dolfinx.cli.fit\n"
        "print(*{'dolfinx', 'mpi4py', 'petsc4py', 'gmsh', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


@pytest.mark.parametrize("xi", [0.3, 1, 4])
@pytest.mark.parametrize(("measure", "gap"), [("center", 0), ("surface", 2)])
def test_spacing_is_the_statistics_of_eight_neighbours(xi, measure, gap):
    # Section 2.1: six neighbours at 2R and two at 2H; here R = 1.
    r, distances = 0.2, np.array([2] * 6 + [2 * xi] * 2)
    cell = {"volume_fraction": (4 / 3 * np.pi * r**3) / (2 * np.pi * xi), "aspect_ratio": xi}
    distances = distances - gap * r
    assert cf.spacing(particle_radius=r, measure=measure, **cell) == approx(distances.mean())
    assert cf.spacing_deviation(particle_radius=r, **cell) == approx(distances.std())
    assert cf.spacing_variation(measure=measure, **cell) == approx(distances.std() / distances.mean())


def test_chi_is_the_area_per_volume():
    # Section 3.6: χ(1) = 5.24 and χ f^(2/3)/L_p = 3f/r. Section 3.4: the least strengthening is at ξ = 1.5.
    xi = np.linspace(0.5, 4, 36)
    assert cf.chi(1) == approx(5.24, abs=0.005)
    assert xi[cf.chi(xi).argmin()] == approx(1.5)
    assert cf.chi(xi) * 0.02 ** (2 / 3) / call(cf.spacing, aspect_ratio=xi) == approx(3 * 0.02 / 20)


@pytest.mark.parametrize("name", ["strong", "weak", "dense", "dilute", "tall"])
def test_nonlocal_term_of_the_reference_cases(name):
    cell, expected = reference(name)
    assert cf.nonlocal_strengthening(**cell) == approx(expected["paper_closed_form"], abs=1e-5)
    assert 1 + cf.nonlocal_strengthening(**cell) == approx(1 + expected["sigma_p"], rel=0.01)


def test_alpha0_saturates_at_the_micro_hard_limit():
    values = call(cf.nonlocal_strengthening, alpha0=[0, 0.5, 1, 7])
    assert values / values[2] == approx([0, 0.5, 1, 1])


def test_small_particles_are_sheared_and_large_ones_bypassed():
    # Shearing costs f (σ0p − σ0) = 56. Bypass costs the same at r = 3 f α0 ℓ σ0/((1 − f) 56) = 98.397.
    radii = 98.397 * np.array([0.1, 1, 2, 4])
    assert call(cf.shearable_strengthening, particle_radius=radii) == approx([56, 56, 28, 14], rel=1e-4)
    assert call(cf.shearable_strengthening, particle_yield_stress=[200, 100]) == approx([0, -2])  # the rule of mixtures


def test_local_term():
    assert cf.local_strengthening(yield_stress=200, volume_fraction=0.02) == approx(1.5)  # Section 3.6: g_l = 0.375


def test_sum_over_particles_is_interface_strength_times_area():
    r, alpha0, volume = np.array([10, 20, 35]), np.array([0.2, 3, 0.6]), 1e7
    f = np.sum(4 / 3 * np.pi * r**3) / volume
    expected = np.sum(200 * np.minimum(alpha0, 1) * 900 * 4 * np.pi * r**2) / ((1 - f) * volume)
    assert call(cf.summed_strengthening, radii=r, alpha0=alpha0, volume_fraction=f) == approx(expected)
    assert cf.representative_radius([[1, 2], [3, 3]]) == approx([9 / 5, 3])


def test_length_scale_from_orowan_ashby():
    # Section 3.6: ν = 0.3, f = 0.04, 2r/b = 63.4 and ε0 = 0.002 give α0ℓ = 500 b.
    cell = {"shear_modulus": 500 / 2.6, "burgers_vector": 1, "particle_radius": 31.7, "volume_fraction": 0.04}
    length = cf.alpha0_length_from_orowan(yield_stress=1, **cell)
    assert length == approx(500, rel=1e-3)
    assert cf.orowan_ashby(**cell) == approx(length * 3 * 0.04 / (0.96 * 31.7))


@pytest.mark.parametrize(("name", "ratio"), [("stiff", 10), ("soft", 0.1)])
def test_mismatch_meets_the_independent_solver(name, ratio):
    cell, expected = reference(name)
    predicted = cf.mismatch_yield_stress(**cell, shear_modulus_ratio=ratio, poisson_ratio=0.3)
    assert predicted == approx(1 + expected["sigma_p"], rel=0.003)


def test_matched_moduli_leave_the_nonlocal_term():
    assert call(cf.mismatch_yield_stress, shear_modulus_ratio=1) == approx(200 + call(cf.nonlocal_strengthening))


def test_hardening_slopes_against_the_independent_solver():
    slope = reference("dilute")[1]["hardening_slope_over_Gm"]
    cell = {"shear_modulus": 1, "volume_fraction": 0.001}
    assert cf.hardening_slope(**cell, poisson_ratio=0.3) == approx(slope, rel=0.01)
    assert slope / cf.paper_hardening_slope(**cell) == approx(1.2, abs=0.02)  # the paper's fit is low


@pytest.mark.parametrize("name", cf.__all__)
def test_every_argument_is_vectorised_and_checked(name):
    function = getattr(cf, name)
    for key, value in arguments(function).items():
        if name != "summed_strengthening" or key != "alpha0":
            assert call(function, **{key: [value, value]}) == approx([call(function)] * 2)
        signed = (name, key) == ("local_strengthening", "coefficient")
        for bad in (np.nan, np.inf, "much", *([] if signed else [-2])):
            with pytest.raises(InputError, match=key):
                call(function, **{key: bad})


@pytest.mark.parametrize(
    ("function", "changes", "cause"),
    [
        (cf.spacing, {"volume_fraction": 1}, "volume_fraction"),
        (cf.spacing, {"measure": "edge"}, "measure"),
        (cf.spacing, {"measure": "surface", "volume_fraction": 0.8}, "no spacing"),
        (cf.orowan_ashby, {"burgers_vector": 50}, "one unit"),
        (cf.mismatch_yield_stress, {"volume_fraction": 0.7}, "too large"),
        (cf.summed_strengthening, {"radii": []}, "at least one"),
        (cf.summed_strengthening, {"alpha0": [0.1, 0.2, 0.3]}, "one for each"),
    ],
)
def test_refusals_name_the_cause(function, changes, cause):
    with pytest.raises(InputError, match=cause):
        call(function, **changes)
