"""Interfaces that see their normal and both of their sides, and the plastic particles that need them."""

import numpy as np
import pytest
import ufl
from grids import ticks
from layers import HARDENING, ONE_STEP, TAU0, G, H, layer, plastic_shift, towards_one
from pytest import approx
from support import case, metal

import sgp_dolfinx as sgp


def shear_across(plastic_strain, normal):
    """2 e_x·εp·n, which is γp if the normal points up."""
    return 2 * ufl.dot(plastic_strain, normal)[0]


class Spring(sgp.Interface):
    """½ K ⟦γp⟧² − c γp n_y, with γp of this side alone in the second term, and K from the material beyond."""

    pull: float
    two_sided = True

    def potential(self, material, state):
        own, other = (shear_across(side.plastic_strain, state.normal) for side in (state.new, state.new.other))
        return 10 * state.other_material.yield_stress * (own - other) ** 2 / 2 - self.pull * own


@pytest.mark.parametrize("order", [("below", "above"), ("above", "below")], ids="-".join)
def test_an_interface_sees_its_normal_and_both_sides(order):
    # On each side τ = τ0 + H γp − B γp″ with B = G L²/2, so γp = (τ − τ0)/H + a cosh k(1 − |y|), with k² = H/B.
    # At the interface, the moment a B k sinh k of each side balances the law's force on it.
    length, stress, pull, yield_stresses = 0.3, 2.0, 0.2, {"below": 1.0, "above": 1.5}
    keys = {"theory": sgp.Gudmundson(energetic_length=length), "length_scale": 0, "hardening": HARDENING}
    materials = {name: metal(yield_stress=yield_stresses[name], **keys) for name in order}
    problem = layer(ticks(80, -1), materials, stress=stress, interfaces={"middle": Spring(pull=pull)})
    result = problem.solve(numerics=ONE_STEP)

    B, spring, normal = G * length**2 / 2, 10 * yield_stresses[order[1]], 1 if order[0] == "below" else -1
    k, far = np.sqrt(H / B), np.array([stress - TAU0 * yield_stresses[name] for name in order]) / H
    on_jump = spring * np.array([[1, -1], [-1, 1]])
    matrix = B * k * np.sinh(k) * np.eye(2) + np.cosh(k) * on_jump
    amplitudes = np.linalg.solve(matrix, [pull * normal, 0] - on_jump @ far)
    on_interface = 2 * result.fields["plastic_strain"][result.fields["points"][:, 1] == 0, 0, 1]
    exact = far + amplitudes * np.cosh(k)
    assert [on_interface.min(), on_interface.max()] == approx(sorted(exact), rel=2e-4)
    assert plastic_shift(result, 2)[-1] == approx(np.sum(far + amplitudes * np.sinh(k) / k), rel=1e-4)


@pytest.mark.parametrize(
    ("yield_stresses", "law", "exact"),
    [
        ({"below": 1, "above": 10}, sgp.JumpInterface(alpha0=0.5), 1.212218),
        ({"above": 10, "below": 1}, sgp.JumpInterface(alpha0=0.05), 1.212218),  # σ0 is that of the first region
        ({"below": 1, "above": 1}, sgp.JumpInterface(alpha0=0.5), 1),
    ],
    ids=["beside a strong layer", "from the strong side", "between equals"],
)
def test_a_law_on_the_jump_resists_only_slip_that_stops(yield_stresses, law, exact):
    # Beside a layer that stays elastic it is a wall, with the limit load of demos/shear_layer.py at α = 0.5.
    materials = {name: metal(yield_stress=value) for name, value in yield_stresses.items()}
    heights = np.append(towards_one(30, 0.01) - 1, [0.5, 1])
    result = layer(heights, materials, shift=0.2, interfaces={"middle": law}).solve()
    assert result.curve["y1_force_x"][-1] / TAU0 == approx(exact, rel=0.002)


@pytest.mark.parametrize(("above", "exact"), [(10, 1 + 0.4 * 0.5), (1, 1)])
def test_the_jump_is_that_of_the_field_with_the_gradient(above, exact):
    # Beside a layer that stays elastic, the flow is even once the wall gives way: τ/τ0 = 1 + α0 ℓ/h.
    materials = {name: metal(yield_stress=s, theory=sgp.Aifantis()) for name, s in (("below", 1), ("above", above))}
    result = layer(ticks(8, -1), materials, shift=0.2, interfaces={"middle": sgp.JumpInterface(alpha0=0.4)}).solve()
    assert result.curve["y1_force_x"][-1] / TAU0 == approx(exact, rel=0.002)


def test_a_jump_to_a_material_without_a_length_warns():
    materials = {name: metal(theory=sgp.Aifantis(), length_scale=size) for name, size in (("below", 1), ("above", 0))}
    problem = layer(ticks(4, -1), materials, shift=0.02, interfaces={"middle": sgp.JumpInterface(alpha0=0.4)})
    warnings = problem.solve(numerics=ONE_STEP).summary["warnings"]
    assert any("in 'above', where no gradient enters" in each for each in warnings)


def test_a_jump_between_unlike_fields_is_refused():
    materials = {"below": metal(theory=sgp.Aifantis()), "above": metal()}
    with pytest.raises(sgp.InputError, match="no jump to resist"):
        layer(ticks(2, -1), materials, shift=0.2, interfaces={"middle": sgp.JumpInterface(alpha0=0.4)}).solve()


def cell(**changes):
    keys = {"cell__spacing_ratio": 0.3, "flow": sgp.RateIndependent(), "interface": sgp.JumpInterface(alpha0=0.49)}
    return case(**keys | changes)


@pytest.mark.parametrize(("strength", "exact"), [(1, 0), (10, 0.18), (25, 0.48), (60, 0.644)])
def test_a_plastic_particle_is_sheared_or_bypassed(strength, exact):
    # f (σ0p − σ0) with f = 0.02, up to 3 f α0 ℓ σ0/((1 − f) r) = 0.644.
    summary = sgp.run(cell(particle__yield_stress=strength)).summary
    assert summary["closed_form_sigma_p"] == approx(exact, abs=5e-4)
    assert summary["sigma_p"] == approx(exact, rel=0.03, abs=1e-4)


def test_a_particle_that_never_yields_is_an_elastic_one():
    assert sgp.run(cell(particle__yield_stress=99)).sigma_p == approx(sgp.run(cell()).sigma_p, rel=1e-3)


def test_a_particles_flow_curve_needs_no_modulus(tmp_path):
    (tmp_path / "flow.csv").write_text("plastic_strain,flow_stress\n0,10\n0.1,30\n")
    table = {"kind": "table", "file": str(tmp_path / "flow.csv")}
    particle = cell(particle={"yield_stress": 10, "hardening": table}).particle_material()
    assert float(particle.flow_stress(0.05)) == approx(20)


def test_a_particle_has_its_own_laws():
    theory, hardening = sgp.Micromorphic(coupling_modulus=100), {"kind": "linear", "modulus": 7}
    inherited = cell(particle__yield_stress=3).particle_material()
    own = cell(particle={"yield_stress": 3, "length_scale": 2, "theory": theory, "hardening": hardening})
    assert (inherited.length_scale, inherited.theory, inherited.flow) == (1, sgp.Gudmundson(), sgp.RateIndependent())
    assert (own.particle_material().length_scale, own.particle_material().theory) == (2, theory)
    assert own.particle_material().flow_stress(1.0) == 10 and own.material().theory == sgp.Gudmundson()
    with pytest.raises(sgp.InputError, match=r"particle\.length_scale: needs a yield_stress"):
        cell(particle__length_scale=2)
