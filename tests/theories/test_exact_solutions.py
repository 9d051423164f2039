"""The shipped theories and flow laws, against exact solutions and another code's values."""

import numpy as np
import pytest
from grids import grid, ticks
from layers import HARDENING, ONE_STEP, TAU0, G, H, at_corners, layer, plastic_shift, towards_one
from pytest import approx
from support import case, metal

import sgp_dolfinx as sgp

WALL = {"y1": sgp.MicroHard()}


@pytest.mark.parametrize(
    ("force", "plastic_strain", "lateral_stress"),
    [
        (104.811963, 1.165976e-4, 98.16722),
        (146.159408, 6.125415e-4, 169.03246),
        (250.078993, 1.905213e-3, 350.44009),
        (875.079453, 9.693408e-3, 1442.4544),
    ],
)
def test_aifantis_meets_code_asters_column(force, plastic_strain, lateral_stress):
    # The values of Code_Aster's test SSNV156, in N and mm, at the held end. ℓ was fitted to one of them by the closed
    # form, which then meets all eight.
    steel = sgp.Plastic(
        youngs_modulus=1e5,
        poisson_ratio=0.3,
        yield_stress=100,
        length_scale=0.292987,
        hardening=sgp.LinearHardening(modulus=1e5 / 9),
        theory=sgp.Aifantis(),
    )
    conditions = [
        sgp.Displacement(boundary=["x0", "x1"], x=0),
        sgp.Displacement(boundary="y0", y=0),
        sgp.BodyForce(y=force),
    ]
    column = grid([0, 0.1], 2 * ticks(100) ** 2)
    fields = (
        sgp.Problem(column, kinematics="plane_strain", regions={"body": steel}, conditions=conditions).solve().fields
    )
    end = fields["points"][:, 1] == 0
    assert fields["accumulated_plastic_strain"][end] == approx(plastic_strain, rel=0.002)
    assert fields["stress"][end, 0, 0] == approx(lateral_stress, rel=2e-4)


@pytest.mark.parametrize("unloaded", [0.5, 2])
def test_aifantis_where_p_spreads_into_unloaded_material(unloaded):
    # There σ_e = 0, so G ℓ² p″ = σ0. Both ends are free, so p″ has no mean, and the sheared part carries all: a rise of
    # its yield stress by the factor 1 + `unloaded`.
    mesh = grid([0, 1], np.r_[ticks(20, -1, 0)[:-1], ticks(10, 0, unloaded)], lines={"middle": (1, 20)})
    conditions = [
        sgp.Periodic(boundary="x0", opposite="x1"),
        sgp.Displacement(boundary="y0", x=0, y=0),
        sgp.Displacement(boundary="middle", x=0.1),
    ]
    regions = {"body": metal(length_scale=1, theory=sgp.Aifantis())}
    result = sgp.Problem(mesh, kinematics="plane_strain", regions=regions, conditions=conditions).solve()
    assert result.curve["middle_force_x"][-1] == approx((1 + unloaded) * TAU0, rel=0.002)
    assert result.summary["newton_iterations"] < 200


class WallOnPlasticStrain(sgp.EnergeticInterface):
    def acts_on(self, material, state, variables):
        return variables.plastic_strain


@pytest.mark.parametrize(
    ("theory", "warns"), [(sgp.Micromorphic(coupling_modulus=40), True), (sgp.Gudmundson(), False)]
)
def test_an_interface_law_on_a_field_without_a_gradient_warns(theory, warns):
    material, wall = metal(theory=theory, hardening=HARDENING), {"y1": WallOnPlasticStrain(alpha0=0.5)}
    warnings = layer(ticks(5), material, shift=0.03, interfaces=wall).solve().summary["warnings"]
    assert any("on 'y1' acts on plastic_strain" in each and "micro_strain" in each for each in warnings) == warns


@pytest.mark.parametrize(
    ("theory", "law", "heights"),
    [
        (sgp.Aifantis(), sgp.DissipativeInterface, towards_one(8, 1e-3)),
        (sgp.Aifantis(), sgp.EnergeticInterface, towards_one(8, 1e-3)),
        (sgp.Aifantis(), WallOnPlasticStrain, ticks(2)),  # only cells above ℓ/√coupling tie εp to χ
        (sgp.Micromorphic(coupling_modulus=40), sgp.DissipativeInterface, ticks(2)),
        (sgp.Micromorphic(coupling_modulus=40), sgp.EnergeticInterface, towards_one(8, 1e-3)),
    ],
)
def test_a_wall_resists_the_field_that_has_the_gradient(theory, law, heights):
    # Once the wall gives way, the layer flows evenly. So its yield stress rises by ψ = α0 σ0 ℓ over its height.
    material = metal(theory=theory, length_scale=0.5)
    result = layer(heights, material, shift=0.1, interfaces={"y1": law(alpha0=0.4)}).solve()
    assert result.curve["y1_force_x"][-1] == approx((1 + 0.4 * 0.5) * TAU0, rel=0.002)
    assert any("acts on" in each for each in result.summary["warnings"]) == (law is WallOnPlasticStrain)


def test_aifantis_in_the_papers_cell_meets_its_formula():
    # The cell is far below ℓ, so the matrix flows evenly under any theory, and the interface alone sets σp.
    cell = case(interface__alpha0=0.4)
    formula = sgp.predict(cell)["sigma_p"]
    assert sgp.run(cell.changed({"theory.kind": "aifantis"})).sigma_p == approx(formula, rel=0.01)


def test_the_rank_one_layer_over_a_cycle():
    # The energy A |γp′|, with A = σ0 ℓ/2, gives the back stress (A/h) sign γp. So the layer flows at ±τ0 ± A/h.
    path, back = [1, 0.4, -1, -0.4, 1], 0.5 / 2
    material = metal(theory=sgp.RankOneEnergy(), length_scale=0.5)
    result = layer(towards_one(12, 1e-3), material, shift=0.05, interfaces=WALL).solve(path)
    exact = [TAU0 + back, -TAU0 + back, -TAU0 - back, TAU0 - back, TAU0 + back]
    assert at_corners(result, result.curve["y1_force_x"], path) == approx(exact, rel=0.001)


@pytest.mark.parametrize(
    "theory", [sgp.NyeEnergy(), pytest.param(sgp.GurtinDistortion(spin_weight=1e6), marks=pytest.mark.long)], ids=repr
)
def test_the_layer_with_an_energy_in_nyes_tensor(theory):
    # With no plastic spin, α:α = γp′²/4. So τ = τ0 + H γp − (G ℓ²/4) γp″, and γp is zero on the wall.
    material = metal(theory=theory, length_scale=0.4, hardening=HARDENING)
    result = layer(ticks(40), material, stress=1, interfaces=WALL).solve()
    k = np.sqrt(4 * H / G) / 0.4
    assert plastic_shift(result)[-1] == approx((1 - TAU0) / H * (1 - np.tanh(k) / k), rel=0.001)


@pytest.mark.parametrize("length_times_curvature", [0, 0.5, 3])
def test_cmsg_in_bending(length_times_curvature):
    # In a rigid–plastic foil, η is the curvature κ at every point. So M/M0 = √(1 + ℓ κ), with M0 = (2/√3) σ0 h².
    curvature, width = 0.2, 0.1
    material = metal(youngs_modulus=1e4, theory=sgp.CMSG(), length_scale=length_times_curvature / curvature)
    conditions = [
        sgp.Symmetry(boundary="x0"),
        sgp.Displacement(boundary="x1", x=lambda x: curvature * x[0] * x[1]),
        sgp.Displacement(boundary="middle", y=lambda x: -curvature * x[0] ** 2 / 2),
    ]
    foil = grid([0, width], ticks(40, -1), lines={"middle": (1, 20)})
    result = sgp.Problem(foil, kinematics="plane_strain", regions={"body": material}, conditions=conditions).solve()
    moment = result.curve["x1_conjugate_force"][-1] / (curvature * width)
    assert moment * np.sqrt(3) / 2 == approx(np.sqrt(1 + length_times_curvature), rel=1e-4)


@pytest.mark.parametrize(("rate", "stress_ratio"), [(0.5, 0.25), (1, 0.5), (4, 0.875), (1e4, 0.99995)])
def test_panteghini_and_bardellas_law_in_steady_flow(rate, stress_ratio):
    # A shear of √3 in unit time is an effective strain rate of one.
    material = metal(theory=sgp.J2(), flow=sgp.PanteghiniBardella(reference_rate=1 / rate))
    result = layer([0, 1], material, shift=np.sqrt(3)).solve(numerics=sgp.Numerics(steps=5, adaptive=False))
    assert result.curve["y1_force_x"][-1] == approx(stress_ratio * TAU0, rel=1e-5)


@pytest.mark.parametrize(("lattice", "direction", "normal"), [("fcc", 2, 3), ("BCC", 3, 2)])
def test_the_named_lattices_have_their_twelve_systems(lattice, direction, normal):
    # ⟨110⟩ has two components that are not zero, and ⟨111⟩ three. Along [001], eight systems have the factor 1/√6.
    s, m = np.array(sgp.GurtinCrystal(systems=lattice).slips.systems).transpose(1, 0, 2)
    assert set(np.count_nonzero(s, axis=1)) == {direction} and set(np.count_nonzero(m, axis=1)) == {normal}
    assert np.sum(np.abs((s @ s.T) * (m @ m.T)) > 0.999) == 12  # none is there twice
    assert np.sort(np.abs(s[:, 2] * m[:, 2])) == approx([0] * 4 + [6**-0.5] * 8)


class Driven(sgp.J2):
    """The shear stress that drives flow is τ + 0.3 y + 0.02 t + 0.05 λ."""

    def virtual_work(self, material, state, virtual):
        extra = 0.3 * state.position[1] + 0.02 * state.time + 0.05 * state.load_factor
        return -2 * extra * virtual.plastic_strain[0, 1]


def test_a_law_sees_position_time_and_load_factor():
    problem = layer(ticks(2), metal(theory=Driven(), hardening=HARDENING), stress=1)
    result = problem.solve([1, 3], durations=[2, 5], numerics=ONE_STEP)
    exact = [(factor - TAU0 + 0.3 / 2 + 0.02 * time + 0.05 * factor) / H for time, factor in ((2, 1), (7, 3))]
    assert plastic_shift(result)[1:] == approx(exact, rel=1e-5)
