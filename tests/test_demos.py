"""The demos, under mpirun. Exact values are those of the formulas in each demo's docstring."""

import re
from math import pi

import pytest
from pytest import approx
from support import ROOT, python

LIMIT_LOADS = ["shear_layer", "foil_bending", "wire_torsion", "hollow_sphere"]
LIMIT_LOAD_ERROR, PUNCH_ERROR = 0.002, 0.004  # as the README states them


def demo(name, folder, *arguments, ranks=2):
    out, _ = python(ROOT / f"demos/{name}.py", *arguments, ranks=ranks, cwd=folder)
    assert list(folder.glob("results/**/*.png"))
    return [[float(n) for n in re.findall(r"(?<= )-?\d+\.?\d*(?:e-?\d+)?", line)] for line in out.splitlines()]


@pytest.mark.parametrize(
    ("name", "arguments", "exact"),
    [
        ("shear_layer", [], 1.352069),
        ("shear_layer", ["--alpha", 0.5], 1.212218),
        ("wire_torsion", [], 1.483564),
        ("hollow_sphere", [], 2.392105),
        ("thick_sphere_j2", [], 0.00118125),
        ("energetic_layer", [], 2),
        ("custom_theory", [], 1.554646),
        ("double_slip_layer", ["--length-ratio", 0.2], 0.479988),
        ("micromorphic_layer", ["--length-ratio", 0.2], 0.556215),
        ("plastic_spin_layer", ["--chi", 2], 2),
    ],
)
def test_exact_solutions(name, arguments, exact, tmp_path):
    computed, stated = demo(name, tmp_path, *arguments)[-1]
    assert stated == approx(exact, rel=1e-5)
    assert computed == approx(exact, rel=LIMIT_LOAD_ERROR if name in LIMIT_LOADS else 0.005)


@pytest.mark.long
@pytest.mark.parametrize("name", LIMIT_LOADS)
@pytest.mark.parametrize("ratio", [0.05, 0.25, 1, 2])
def test_exact_solutions_at_other_lengths(name, ratio, tmp_path):
    computed, exact = demo(name, tmp_path, "--length-ratio", ratio, ranks=1)[-1]
    assert computed == approx(exact, rel=0.005)


@pytest.mark.long
@pytest.mark.parametrize("name", ["double_slip_layer", "micromorphic_layer"])
@pytest.mark.parametrize("ratio", [0.02, 0.1, 1, 5])
def test_layers_at_other_lengths(name, ratio, tmp_path):
    computed, exact = demo(name, tmp_path, "--length-ratio", ratio, ranks=1)[-1]
    assert computed == approx(exact, rel=0.005)


@pytest.mark.long
@pytest.mark.parametrize("chi", [0, 0.1, 100])
def test_other_weights_of_the_plastic_spin(chi, tmp_path):
    last = demo("plastic_spin_layer", tmp_path, "--chi", chi, ranks=1)[-1]
    assert last == approx([(1 + 1.5 * chi) ** 0.5] * 2, rel=0.005)


@pytest.mark.parametrize(
    ("ratio", "exact"),
    [
        (20, 0.38),
        *(pytest.param(*row, marks=pytest.mark.long) for row in [(2, 0.02), (33, 0.64), (60, 0.644), (200, 0.644)]),
    ],
)
def test_shearable_particle(ratio, exact, tmp_path):
    computed, stated = demo("shearable_particle", tmp_path, "--strength-ratio", ratio)[-1]
    assert stated == approx(exact, rel=1e-3)
    assert computed == approx(stated, rel=0.03)


@pytest.mark.long
def test_polycrystal(tmp_path):
    (fcc,), (computed, exact) = demo("polycrystal", tmp_path)
    assert exact == approx(2.7238, rel=1e-4) and computed == approx(exact, rel=0.03)
    assert 2.24 < fcc < 3.06  # between Sachs's and Taylor's factors for a random FCC aggregate


def test_foil_bending(tmp_path):
    (density, stated_density), (moment, stated_moment) = demo("foil_bending", tmp_path)
    assert stated_moment == approx(1.478943, rel=1e-5) and moment == approx(1.478943, rel=LIMIT_LOAD_ERROR)
    exact = 0.002 * 1.478943 / 2.5e-4  # the curvature over the Burgers vector
    assert stated_density == approx(exact, rel=1e-5) and density == approx(exact, rel=0.002)


def test_softening_layer(tmp_path):
    lines = demo("softening_layer", tmp_path)
    for (width, exact_width), (stress, exact_stress) in (lines[:2], lines[2:]):
        assert exact_width == approx(pi * 0.08 * (500 / 2.6 / 400) ** 0.5, rel=1e-3)
        assert width == approx(exact_width, rel=0.02)
        assert [stress, exact_stress] == approx([0.6 / 3**0.5] * 2, rel=0.002)


def test_flat_punch(tmp_path):
    assert demo("flat_punch", tmp_path)[-1] == approx([2.9685] * 2, rel=PUNCH_ERROR)


@pytest.mark.long
def test_crack_tip(tmp_path):
    gradient, slopes, (integral, release_rate), prandtl = demo("crack_tip", tmp_path)
    assert gradient == approx([125.9, 35.01, 8.020, 2.661, 1.346], rel=0.02)  # see test_crack_tip.py
    assert slopes == approx([-0.1 / 1.1] * 2, rel=0.04)
    assert release_rate == approx(3 * pi * 0.91 * 0.003, rel=1e-4) and integral == approx(release_rate, rel=0.01)
    assert prandtl == approx([2.9685] * 2, rel=0.04)


@pytest.mark.long
def test_necking_bar(tmp_path):
    (longer, longer_finer), (long, long_finer), (local, _), _, *radii = demo("necking_bar", tmp_path)
    assert [computed for computed, _ in radii[:5]] == approx([6.3, 6.1, 5.9, 5.3, 4.6], rel=0.02)
    assert [longer, long] == approx([longer_finer, long_finer], rel=0.002) and longer > long + 0.5 > local + 1


@pytest.mark.long
def test_void_growth(tmp_path):
    *growths, (computed, exact) = demo("void_growth", tmp_path)
    assert all(local > large > small > 1 for local, large, small in growths) and len(growths) == 3
    assert computed == approx(exact, rel=0.01) and exact == approx(4.1, abs=0.05)


def test_elastic_gap(tmp_path):
    (energetic,), (dissipative,), (resumed, exact) = demo("elastic_gap", tmp_path)
    assert dissipative < 1e-3 and energetic > 0.5
    assert resumed == approx(exact, rel=0.005)


def test_interfaces_agree_on_loading_and_differ_on_reversal(tmp_path):
    energetic, dissipative = demo("cyclic_cell", tmp_path)
    assert energetic[:2] == approx(dissipative[:2], rel=1e-3)
    assert energetic[2] - dissipative[2] == approx(2 * energetic[0], rel=0.01)


def test_unit_cell(tmp_path):
    assert demo("unit_cell", tmp_path)[-1] == approx([3.84243, 3.86196], rel=1e-3)


def test_one_figure_of_the_paper(tmp_path):
    demo("reproduce_paper", tmp_path, "--figure", 6)
    assert "| 3.86 | 3.84" in (tmp_path / "results/paper/claims.md").read_text()


@pytest.mark.long
def test_random_particles(tmp_path):
    rows = [row[-3:-1] for row in demo("random_particles", tmp_path) if row]
    assert len(rows) == 4
    for computed, formula in rows:
        assert computed == approx(formula, rel=0.02)
