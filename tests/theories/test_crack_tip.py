"""A mode I crack in small-scale yielding, in units of σ0 and of Rp. demos/crack_tip.py is tested with the demos."""

import numpy as np
import pytest
from problems import metal, scripted
from pytest import approx
from support import MESHES

import sgp_dolfinx as sgp


def opening_stress(radii, material, *replacements, steps=5):
    script = (MESHES / "crack.geo").read_text()
    for old, new in replacements:
        assert old in script
        script = script.replace(old, new)

    def displacement(x, shape):
        r, angle = np.hypot(*x), np.arctan2(np.abs(x[1]), x[0])
        return 1.3 * 0.003 * np.sqrt(1.5 * r) * (1.8 - np.cos(angle)) * shape(angle / 2)

    rim = sgp.Displacement(boundary="rim", x=lambda x: displacement(x, np.cos), y=lambda x: displacement(x, np.sin))
    conditions = [sgp.Symmetry(boundary="ligament"), rim]
    problem = sgp.Problem(
        scripted(script), kinematics="plane_strain", regions={"body": material}, conditions=conditions
    )
    fields = problem.solve(numerics=sgp.Numerics(steps=steps)).fields
    x, y = fields["points"][:, :2].T
    ahead = np.flatnonzero(np.abs(y) < 1e-6 * x)
    ahead = ahead[np.argsort(x[ahead])]
    return np.interp(np.log(radii), np.log(x[ahead]), fields["stress"][ahead, 1, 1])


def steel(length, exponent, **changes):
    return metal(length, exponent, youngs_modulus=1 / 0.003, **changes)


def test_prandtls_field_on_triangles():
    stress = opening_stress([1e-4, 1e-3, 1e-2], steel(0, 0), ("Recombine Surface{1, 2};", ""))
    assert stress == approx((2 + np.pi) / np.sqrt(3), rel=0.04)


def test_the_hrr_slope_ahead_of_a_sharp_crack():
    near, far = opening_stress(
        [1e-5, 1e-4], steel(0, 0.1), ("hole = 1e-5", "hole = 1e-7"), ("rings = 56", "rings = 72")
    )
    assert np.log10(far / near) == approx(-0.1 / 1.1, rel=0.04)


@pytest.mark.parametrize(
    ("energetic_length", "expected"),
    [(0, [125.9, 35.01, 8.020, 2.661, 1.346]), (0.05, [127.3, 37.36, 10.46, 2.656, 1.320])],
)
def test_gudmundsons_theory_agrees_with_another_code(energetic_length, expected):
    """The values are those of Martínez-Pañeda's Abaqus element UELSGP on this mesh, with five equal steps."""
    material = steel(0.05, 0.1, theory=sgp.Gudmundson(energetic_length=energetic_length))
    assert opening_stress(10.0 ** np.arange(-4, 1), material) == approx(expected, rel=0.02)


@pytest.mark.long
def test_the_stress_at_a_small_length_converges():
    """At r = ℓ = 0.001 Rp. docs/verification.md has the study."""
    finer = ("rings = 56", "rings = 112"), ("Curve{4:7} = 7", "Curve{4:7} = 13")
    finest = ("rings = 56", "rings = 224"), ("Curve{4:7} = 7", "Curve{4:7} = 25")
    stresses = [opening_stress(1e-3, steel(0.001, 0.1), *mesh) for mesh in ((), finer, finest)]
    with_more_steps = opening_stress(1e-3, steel(0.001, 0.1), *finer, steps=30)
    print(stresses, with_more_steps)
    assert abs(stresses[2] - stresses[1]) < abs(stresses[1] - stresses[0]) / 3
    assert [stresses[1], with_more_steps] == approx([stresses[2]] * 2, rel=0.005)
