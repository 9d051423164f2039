"""Anisotropy, eigenstrain, initial values, and parameters that vary in space."""

import numpy as np
import pytest
from grids import grid, ticks
from layers import HARDENING, ONE_STEP, TAU0, G, H, layer, plastic_shift
from pytest import approx
from support import metal

import sgp_dolfinx as sgp

COPPER = (168.0, 121.0, 75.0)
SHEAR = np.array([[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]])  # the strain of a unit shear


def local(**keys):
    return metal(**{"theory": sgp.J2(), "hardening": HARDENING} | keys)


def held(material, strain=((0, 0), (0, 0)), path=(1.0,)):
    """A square whose whole boundary follows a uniform strain."""
    edges = sgp.Displacement(boundary=["x0", "x1", "y0", "y1"], x=(0, *strain[0]), y=(0, *strain[1]))
    problem = sgp.Problem(
        grid(ticks(2), ticks(2)), kinematics="plane_strain", regions={"body": material}, conditions=[edges]
    )
    return problem.solve(path, numerics=ONE_STEP)


def everywhere(result, name, value, tolerance):
    return result.fields[name] == approx(np.broadcast_to(value, result.fields[name].shape), abs=tolerance)


def bunge_matrix(*degrees):
    """It takes a vector's components from the body's axes to the crystal's: about z, the new x, and the new z."""
    (c1, c, c2), (s1, s, s2) = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array(
        [
            [c1 * c2 - s1 * s2 * c, s1 * c2 + c1 * s2 * c, s2 * s],
            [-c1 * s2 - s1 * c2 * c, -s1 * s2 + c1 * c2 * c, c2 * s],
            [s1 * s, -c1 * s, c],
        ]
    )


@pytest.mark.parametrize(
    ("orientation", "angles"),
    [(30, (30, 0, 0)), ((20, 50, 70), (20, 50, 70)), (bunge_matrix(20, 50, 70).T, (20, 50, 70))],
    ids=["about z", "Euler angles", "matrix"],
)
def test_a_cubic_crystal_is_stiff_along_its_own_axes(orientation, angles):
    (c11, c12, c44), g, strain = (
        COPPER,
        bunge_matrix(*angles),
        1e-3 * np.array([[1, 0.4, 0], [0.4, -0.3, 0], [0, 0, 0]]),
    )
    own = g @ strain @ g.T
    exact = g.T @ (c12 * np.trace(own) * np.eye(3) + np.where(np.eye(3), c11 - c12, 2 * c44) * own) @ g
    crystal = sgp.Plastic(
        stiffness=COPPER, orientation=orientation, yield_stress=10, length_scale=0, theory=sgp.J2(), hardening=HARDENING
    )
    result = held(crystal, strain[:2, :2].tolist())
    assert everywhere(result, "stress", exact, 1e-5)
    assert any("would warp" in warning for warning in result.summary["warnings"]) == bool(angles[1])


def test_the_moduli_of_an_isotropic_stiffness_are_its_own():
    lame = 2 * G * 0.3 / 0.4
    material = sgp.Elastic(stiffness=(lame + 2 * G, lame, G))
    assert (material.youngs_modulus, material.poisson_ratio) == approx((500, 0.3))


def test_a_held_body_resists_a_thermal_strain():
    assert everywhere(held(local(eigenstrain=1e-3), path=[2]), "stress", -500 / 0.4 * 2e-3 * np.eye(3), 1e-8)


@pytest.mark.parametrize(("keys", "path"), [({}, [0.5, 1]), ({"eigenstrain_path": (0.3, 1)}, [2, 5])], ids=range(2))
def test_an_eigenstrain_in_shear_makes_a_held_body_flow(keys, path):
    # −τ = G (γ* + γp) = τ0 − H γp
    result, plastic_shear = held(local(eigenstrain=0.02 * SHEAR, **keys), path=path), -(0.02 * G - TAU0) / (G + H)
    assert everywhere(result, "plastic_strain", plastic_shear * SHEAR, 1e-7)
    assert everywhere(result, "stress", -2 * (TAU0 - H * plastic_shear) * SHEAR, 1e-5)


@pytest.mark.parametrize(("initial", "mean"), [(0.004, 0.004), (lambda x: 0.012 * x[1] ** 2, 0.004)], ids=range(2))
def test_an_initial_history_is_earlier_hardening(initial, mean):
    result = layer(ticks(2), local(initial={"accumulated_plastic_strain": initial}), stress=2).solve(numerics=ONE_STEP)
    assert plastic_shift(result)[-1] == approx((2 - TAU0) / H - np.sqrt(3) * mean, rel=1e-5)


@pytest.mark.parametrize("theory", [sgp.J2(), sgp.Gudmundson()], ids=["at points", "at nodes"])
def test_an_initial_plastic_strain_is_a_residual_stress(theory):
    material = local(theory=theory, initial={"plastic_strain": 0.002 * SHEAR})
    assert layer(ticks(2), material, shift=0.001).solve(numerics=ONE_STEP).curve["y1_force_x"] == approx(
        [-0.002 * G, -0.001 * G], rel=1e-4
    )


@pytest.mark.parametrize(
    ("keys", "shift"),
    [
        ({"yield_stress": lambda x: 1 + x[1] ** 2}, 2 / G + (2 - TAU0 * 4 / 3) / H),
        ({"youngs_modulus": lambda x: 500 * (1 + x[1])}, 2 / G * np.log(2) + (2 - TAU0) / H),
        ({"hardening": sgp.LinearHardening(modulus=lambda x: 3 * H * (1 + x[1]))}, 2 / G + (2 - TAU0) / H * np.log(2)),
    ],
    ids=["yield stress", "modulus", "hardening"],
)
def test_a_parameter_varies_through_a_layer(keys, shift):
    # The stress is uniform, so the shift is the integral of τ/G + (τ − τ0)/H.
    result = layer(ticks(8), local(**keys), stress=2).solve(numerics=ONE_STEP)
    assert result.curve["y1_displacement_x"][-1] == approx(shift, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"orientation": (1, 2)}, "orientation: must be three Euler angles"),
        ({"orientation": 2 * np.eye(3)}, "orientation: is no rotation"),
        ({"stiffness": (100, 121, 75)}, "stiffness: must be symmetric and positive definite"),
        ({"stiffness": COPPER}, "youngs_modulus: conflicts with stiffness"),
        ({"eigenstrain": np.triu(SHEAR)}, "eigenstrain: must be one number, or a symmetric"),
        ({"yield_stress": lambda x: 1 - 2 * x[1]}, "the function for yield_stress should be greater than 0"),
        ({"yield_stress": lambda x: 1 if x[1] > 0.5 else 2}, "use np.where"),
        ({"initial": {"plastic_stain": SHEAR}}, "did you mean 'plastic_strain'"),
        ({"initial": {"plastic_strain": np.eye(3)}}, "must be deviatoric"),
        ({"initial": {"plastic_strain": 0.1}}, r"must have the shape \(3, 3\)"),
    ],
)
def test_a_faulty_material_is_named(keys, message):
    with pytest.raises(sgp.InputError, match=message):
        held(local(**keys))


def test_a_path_with_no_eigenstrain_is_refused():
    with pytest.raises(sgp.InputError, match="eigenstrain_path: needs an eigenstrain"):
        metal(eigenstrain_path=[1, 0])


def test_a_smoothed_copy_starts_from_the_initial_value_of_what_it_follows():
    # Earlier cold work is a higher yield stress. A wall holds the copy, so it could not catch up.
    def force(**keys):
        material = metal(theory=sgp.Aifantis(), hardening=HARDENING, **keys)
        problem = layer(ticks(12), material, shift=0.03, interfaces={"y0": sgp.MicroHard()})
        return problem.solve(numerics=ONE_STEP).curve["y1_force_x"][-1]

    worked = force(initial={"accumulated_plastic_strain": 0.03})
    assert worked == approx(force(yield_stress=1 + 0.03 * HARDENING.modulus), rel=2e-4)


def test_a_copy_of_nothing_is_refused():
    class Misspelt(sgp.Aifantis):
        follows = {"smoothed_plastic_strain": "accumulated"}

    with pytest.raises(sgp.InputError, match="`follows` must tie a field"):
        layer(ticks(2), metal(theory=Misspelt()), shift=0.01).solve()


def pulled_strips(material, widths=(0, 0.5, 1), kinematics="plane_strain", more=()):
    pull = sgp.Displacement(boundary="y1", **{"z" if kinematics == "axisymmetric" else "y": 0.05})
    conditions = [sgp.Symmetry(boundary=["x0", "y0"]), pull, *more]
    return sgp.Problem(grid(widths, ticks(4)), kinematics=kinematics, regions={"body": material}, conditions=conditions)


def test_a_hard_skin_between_the_quadrature_points_is_found():
    skinned = pulled_strips(metal(theory=sgp.J2(), yield_stress=lambda x: np.where(x[0] < 0.98, 1.0, 3.0)))
    coarse = skinned.solve().summary
    assert coarse["mesh_error"] == approx(0.04 / 1.04, rel=0.5) and "too coarse" in coarse["warnings"][0]
    exact = 1.04 * 2 / np.sqrt(3)
    assert skinned.solve(tolerance=0.01).curve["y1_force_y"][-1] == approx(exact, rel=0.01)


def test_a_smooth_parameter_adds_no_error():
    summary = pulled_strips(metal(theory=sgp.J2(), yield_stress=lambda x: 1 + np.sin(x[0]))).solve().summary
    assert summary["mesh_error"] < 1e-3


@pytest.mark.parametrize(
    ("tilt", "warns"), [(lambda x: 30.0 * (x[1] > 0.75), True), (lambda x: 30 * x[0] * x[1], False)]
)
def test_an_orientation_that_varies_is_checked_all_along_a_mirror_plane(tilt, warns):
    crystal = sgp.Plastic(stiffness=COPPER, orientation=tilt, yield_stress=1, length_scale=0.5)
    warnings = pulled_strips(crystal).solve(numerics=ONE_STEP).summary["warnings"]
    assert any("mirror image" in each for each in warnings) == warns


@pytest.mark.parametrize(("wall", "warns"), [(["x0", "x1"], True), ("y1", False)])
def test_a_wall_along_the_axis_warns(wall, warns):
    bar = pulled_strips(metal(), kinematics="axisymmetric", more=[sgp.Passivation(boundary=wall)])
    assert any("along the axis" in each for each in bar.solve(numerics=ONE_STEP).summary["warnings"]) == warns


def test_an_initial_tensor_history_must_lie_in_the_plane():
    class Remembering(sgp.J2):
        history = {**sgp.J2.history, "back_stress": (3, 3)}

        def update(self, material, state):
            return super().update(material, state) | {"back_stress": state.history["back_stress"]}

    tilted = metal(theory=Remembering(), initial={"back_stress": [[0, 0, 1], [0, 0, 0], [1, 0, 0]]})
    with pytest.raises(sgp.InputError, match="no shear out of the plane"):
        pulled_strips(tilted).solve()
