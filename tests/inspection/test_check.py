"""`sgp check` passes sound laws, and names what is wrong with others."""

import inspect

import pytest
from own_laws import Kinematic
from support import ROOT, command
from ufl import inner

import sgp_dolfinx as sgp
from sgp_dolfinx.case.laws import KINDS
from sgp_dolfinx.cli import main
from sgp_dolfinx.studies.check_theory import check_theory

OWN = f"{ROOT}/tests/own_laws.py:Kinematic"
TESTS = ["units", "rotation", "stiffness", "stability", "stability against gradients", "dissipation"]
TESTS += ["limit without gradients"]
QUICK = ("j2", "jump")


def verdicts(out):
    """By test, whether it has passed."""
    return {line[8:].partition(":")[0]: line.startswith("ok") for line in out.splitlines()[1:]}


def first_failure(law):
    return next(finding for finding in check_theory(law) if not finding.passed)


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=() if kind in QUICK else pytest.mark.long)
        for kind in (*KINDS[sgp.Theory], *KINDS[sgp.Interface])
    ],
)
def test_every_shipped_law_passes(kind, capsys):
    status = main(["check", kind, *(["systems=fcc"] if kind == "gurtin_crystal" else [])])
    out = capsys.readouterr().out
    assert (status, verdicts(out)) == (0, dict.fromkeys(TESTS, True)), out


def test_a_users_sound_theory_passes():
    out, _ = command("check", OWN, "modulus=0", "material.length_scale=5")
    assert verdicts(out) == dict.fromkeys(TESTS, True)
    assert "the stress is 1 of J2's" in out


def test_the_material_takes_laws_as_a_case_file_does(capsys):
    assert main(["check", "jump", f"material.theory={OWN}", 'material.hardening={kind = "linear", modulus = 9}']) == 0
    assert verdicts(capsys.readouterr().out) == dict.fromkeys(TESTS, True)


class SlipTransfer(sgp.Interface):
    """It resists the jump of the first system's slip, as a vector."""

    two_sided = True

    def potential(self, material, state):
        own = state.new.fields["slip"][0] * material.rotated((1, 0, 0))
        jump = own - state.new.other.fields["slip"][0] * state.other_material.rotated((1, 0, 0))
        return material.shear_modulus * material.length_scale * inner(jump, jump)


@pytest.mark.long
def test_an_interface_on_a_theorys_own_fields():
    crystal = sgp.GurtinCrystal(systems=[((1, 0), (0, 1))])
    assert [finding for finding in check_theory(SlipTransfer(), theory=crystal) if not finding.passed] == []


def test_a_flipped_sign_of_m(capsys):
    assert main(["check", OWN, "sign_of_m=-1"]) == 1
    out = capsys.readouterr().out
    assert not verdicts(out)["stability against gradients"] and "Check the signs of m" in out
    assert verdicts(out)["stability"]  # a uniform state cannot show it


def test_a_wrong_sign_of_s():
    finding = first_failure(Kinematic(sign_of_s=-1))
    assert finding.test == "stability" and "a wrong sign of q or of the stress" in finding.detail


def test_a_missing_length():
    class Law(Kinematic):
        def increment(self, material, state):
            e, g = state.increment.plastic_strain, state.increment.plastic_strain_gradient
            return sgp.root(2 / 3 * (inner(e, e) + inner(g, g)))

    finding, line = first_failure(Law()), inspect.getsourcelines(Law.increment)[1] + 2
    assert finding.test == "units" and f"{__file__}, line {line}" in finding.detail
    assert "a length missing" in finding.detail


def test_a_fixed_component():
    class Law(Kinematic):
        def back_work(self, material, state, virtual):
            return self.modulus * state.new.plastic_strain[0, 1] * virtual.plastic_strain[0, 1]

    finding = first_failure(Law())
    assert finding.test == "rotation" and "material.rotated" in finding.detail


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gudmundsen"], "did you mean 'gudmundson'"),
        (["gurtin_crystal"], "systems: is missing"),
        ([OWN, "modulus"], "should be NAME=VALUE"),
        ([OWN, "modulos=1"], "did you mean 'modulus'"),
        ([OWN, "material.yield_stress=-1"], "yield_stress: should be greater than 0"),
        ([OWN, "material.youngs_modulus=much"], "youngs_modulus: should be a valid number"),
        (["jump", "material.theory=j2"], "must be micro-free"),
        (["j2", "material.theory=j2"], "is for the check of an interface"),
        (["j2", "material.flow=power_law"], "flow.rate_sensitivity: is missing"),
    ],
)
def test_faulty_arguments_are_named(arguments, message, capsys):
    assert main(["check", *arguments]) == 2
    assert message in capsys.readouterr().err
