"""Any run warns of a theory that breaks the second law, or that has lost its stability."""

import pytest
from grids import ticks
from layers import HARDENING, layer
from own_laws import Kinematic
from support import metal
from ufl import inner

import sgp_dolfinx as sgp

SIGNS = ("dissipation is negative", "flows against the stress", "lost stability")


class Viscous(Kinematic):
    """Its back stress follows the rate, so a negative modulus gives out energy."""

    def back_work(self, material, state, virtual):
        return inner(self.modulus * state.increment.plastic_strain / state.time_step, virtual.plastic_strain)


class Defects(sgp.J2):
    factor: float

    def potential(self, material, state):
        gradient = state.new.plastic_strain_gradient
        return super().potential(material, state) + self.factor * inner(gradient, gradient)


def signs(result):
    return [sign for sign in SIGNS if any(sign in warning for warning in result.summary["warnings"])]


def sheared(theory, path=(1.0,), wall=True, numerics=None, **keys):
    interfaces = {"y1": sgp.MicroHard()} if wall else {}
    material = metal(theory=theory, **{"hardening": HARDENING} | keys)
    return layer(ticks(8), material, shift=0.02, interfaces=interfaces).solve(path, numerics=numerics)


@pytest.mark.parametrize("theory", [Kinematic(modulus=300), Defects(factor=1)], ids=["back stress", "defect energy"])
def test_stored_energy_that_comes_back_in_a_cycle_is_sound(theory):
    assert signs(sheared(theory, [1, -1, 0])) == []


def test_a_wrong_sign_of_the_driving_stress():
    assert "flows against the stress" in signs(sheared(Kinematic(sign_of_s=-1)))


def test_negative_dissipation():
    steps = sgp.Numerics(steps=1, adaptive=False)
    assert "dissipation is negative" in signs(
        sheared(Viscous(modulus=-200), wall=False, numerics=steps, length_scale=5)
    )


def test_softening_loses_stability():
    softening = sgp.VoceHardening(saturation_stress=0.8, saturation_strain=0.02)
    assert signs(sheared(Defects(factor=1e-3), wall=False, hardening=softening)) == ["lost stability"]
    assert signs(sheared(Defects(factor=10), wall=False, hardening=softening)) == []  # too short a layer for a band


@pytest.mark.parametrize(("factor", "wall"), [(-0.1, False), (-1, True)])
def test_a_negative_defect_energy_gives_no_plausible_number(factor, wall):
    """The problem is ill-posed, so round-off decides whether the run gets to its end, and what stops it."""
    try:
        result = sheared(Defects(factor=factor), wall=wall)
    except sgp.ConvergenceError as refusal:
        assert refusal.result.summary["status"] == "failed" and "can carry" not in str(refusal)
    else:
        assert "lost stability" in signs(result)


class Pushing(sgp.Interface):
    """A viscous interface with the wrong sign."""

    def virtual_work(self, material, state, virtual):
        return -5 * inner(state.increment.plastic_strain, virtual.plastic_strain) / state.time_step


def test_negative_dissipation_on_an_interface_is_named_and_ends_the_run():
    """The shorter a step, the less stable it is. So only long, fixed ones get through."""
    material = metal(hardening=sgp.LinearHardening(modulus=200))
    problem = layer(ticks(8), material, shift=0.02, interfaces={"y1": Pushing()})
    assert "dissipation is negative" in signs(problem.solve(numerics=sgp.Numerics(adaptive=False)))
    with pytest.raises(sgp.ConvergenceError, match=r"steps have become very short|lost its stability") as caught:
        problem.solve()
    assert signs(caught.value.result)
