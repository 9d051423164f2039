import numpy as np
import pytest
import ufl
from pytest import approx
from scipy.optimize import brentq
from support import CASES, MESHES, case, metal

import sgp_dolfinx as sgp
from sgp_dolfinx.field_kinds import DEVIATORIC


def bar(material, path=(1.0,), **options):
    """Stress in uniform tension to a strain of 0.02."""
    conditions = [sgp.Symmetry(boundary="bottom"), sgp.Displacement(boundary="top", z=0.02)]
    problem = sgp.Problem(
        sgp.Mesh.read(MESHES / "layer.geo"),
        kinematics="axisymmetric",
        regions={"layer": material},
        conditions=conditions,
    )
    return problem.solve(path, **options).curve["top_force_z"] / (np.pi * 0.01)


def shear(material, wall, strain=0.05):
    """τ/τ0 of a layer between walls."""
    conditions = [sgp.Displacement(boundary=name, y=0) for name in ("left", "right", "top", "bottom")]
    conditions += [sgp.Displacement(boundary="bottom", x=0), sgp.Displacement(boundary="top", x=strain)]
    problem = sgp.Problem(
        sgp.Mesh.read(MESHES / "layer.geo"),
        kinematics="plane_strain",
        regions={"layer": material},
        interfaces={"top": wall},
        conditions=conditions,
    )
    return problem.solve().curve["top_force_x"][-1] * 10 * np.sqrt(3)


@pytest.mark.parametrize(
    ("law", "flow_stress"),
    [
        (sgp.PowerHardening(exponent=0.2), lambda e: (1 + 500 * e) ** 0.2),
        (sgp.LinearHardening(modulus=20), lambda e: 1 + 20 * e),
        (sgp.VoceHardening(saturation_stress=2, saturation_strain=0.01), lambda e: 2 - np.exp(-100 * e)),
        (
            sgp.TableHardening(plastic_strains=(0, 0.004, 0.01, 0.03), flow_stresses=(1, 1.3, 1.4, 1.6)),
            lambda e: 1.3 + 10 * e,
        ),
        (lambda e: 1 + ufl.tanh(50 * e), lambda e: 1 + np.tanh(50 * e)),
    ],
)
def test_hardening_laws_in_uniform_tension(law, flow_stress):
    assert bar(metal(hardening=law))[-1] == approx(brentq(lambda s: flow_stress(0.02 - s / 500) - s, 1, 3), rel=1e-5)


def test_a_power_law_depends_on_rate_and_relaxes_in_a_hold():
    viscous = metal(flow=sgp.PowerLaw(rate_sensitivity=0.2, reference_rate=0.02))
    assert bar(viscous, durations=[1 / 32])[-1] == approx(2, rel=1e-3)
    relaxed = bar(viscous, [1, 1], durations=[1, 1], numerics=sgp.Numerics(step_tolerance=1e-5))[-1]
    assert relaxed == approx((1 + 4 * 500 * 0.02) ** -0.25, rel=0.01)  # dσ/dt = −E ε̇0 σ⁵


def test_a_rate_independent_solid_holds_unloads_and_reverses():
    assert bar(metal(), [1, 1], durations=[1, 1e6])[-1] == approx(1, abs=1e-3)
    assert bar(metal(), [1, 0.95])[-1] == approx(0.5, abs=1e-4)
    assert bar(metal(), [1, -1])[-1] == approx(-1, abs=1e-6)
    assert bar(metal(), [1e-9])[-1] == approx(1e-8, rel=1e-4)


@pytest.mark.parametrize(
    ("wall", "exact"),
    [(sgp.DissipativeInterface(alpha0=0.5), 1.212218), (sgp.MicroHard(), 1.352069), (sgp.MicroFree(), 1)],
)
def test_walls_of_a_shear_layer(wall, exact):
    assert shear(metal(), wall) == approx(exact, rel=0.002)  # the limit loads of demos/shear_layer.py


def test_three_lengths_reduce_to_gudmundsons_one():
    one = np.sqrt(2 / 3)
    three = case(theory=sgp.FleckWillis(length_1=one, length_2=one / 2, length_3=np.sqrt(3 / 8) * one))
    assert sgp.run(three).sigma_p == approx(3.84243, rel=2e-4)


def test_the_stretch_invariant_has_its_explicit_form():
    # I1 is the square of the fully symmetric, traceless part of ρ; the theory gets it as ρ⋮ρ − I2 − I3.
    rho = np.einsum("nk,nij->ijk", np.random.default_rng(0).normal(size=(5, 3)), DEVIATORIC)
    symmetric = (rho + rho.transpose(1, 2, 0) + rho.transpose(2, 0, 1)) / 3
    trace = np.einsum("ij,kpp->ijk", np.eye(3), symmetric)
    stretch = symmetric - (trace + trace.transpose(1, 2, 0) + trace.transpose(2, 0, 1)) / 5
    increment = sgp.Variables(None, ufl.zero(3, 3), ufl.as_tensor(rho.tolist()), {}, {})
    state = sgp.State(None, increment, None, {}, 1, 1, None)
    ours = sgp.FleckWillis(length_1=1, length_2=0, length_3=0).effective_increment(metal(), state)
    assert ours(()) == approx(np.linalg.norm(stretch))


def test_aifantis_layer_is_parabolic():
    # σ_e = σ0 − G ℓ² p″ with p = 0 on the wall, so the mean of p is (σ_e − σ0) h²/(3 G ℓ²).
    G, theta = 500 / 2.6, shear(metal(length_scale=0.2, theory=sgp.Aifantis()), sgp.MicroHard())
    assert theta / np.sqrt(3) / G + np.sqrt(3) * (theta - 1) / (3 * G * 0.04) == approx(0.05, rel=0.002)


def test_j2_is_gudmundsons_theory_without_a_length():
    local = {
        "cell__spacing_ratio": None,
        "cell__particle_radius": 1,
        "interface__kind": "micro_free",
        "mesh__refinement": 0.4,
    }
    ends = [
        sgp.run(case("dense", **local, **c)).summary["final_Sigma_e"]
        for c in ({"theory__kind": "j2"}, {"matrix__length_scale": 0})
    ]
    assert ends[0] == approx(ends[1], rel=1e-6)
    with pytest.raises(sgp.InputError, match="micro_free"):
        case(theory__kind="j2")


def test_a_case_file_names_the_users_classes(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sgp_dolfinx as sgp, ufl\n"
        "class Wall(sgp.Interface):\n"
        "    strength: float\n"
        "    def potential(self, material, state):\n"
        "        e = state.new.plastic_strain\n"
        "        return self.strength * ufl.sqrt(2 / 3 * ufl.inner(e, e) + 1e-10)\n"
    )
    text = (
        (CASES / "strong.toml")
        .read_text()
        .replace('"energetic"\nalpha0 = 0.98\nalpha1 = 0.0', '"mine.py:Wall"\nstrength = 0.98')
    )
    (tmp_path / "case.toml").write_text(text)
    assert sgp.run(tmp_path / "case.toml").sigma_p == approx(3.84243, rel=1e-3)


def test_a_parameter_answers_if_by_its_value():
    class Switched(sgp.Gudmundson):
        extra: float = 0.0

        def effective_increment(self, material, state):
            assert not self.extra and self.extra == 0
            return super().effective_increment(material, state)

    assert bar(metal(theory=Switched()))[-1] == approx(1)


def test_faulty_theories_are_named():
    class Nothing(sgp.Theory):
        pass

    class Quadratic(sgp.Theory):
        def virtual_work(self, material, state, virtual):
            return ufl.inner(virtual.strain, virtual.strain)

    class Undeclared(sgp.Theory):
        def potential(self, material, state):
            return state.history["damage"]

    for theory, message in ((Nothing, "neither"), (Quadratic, "linear in"), (Undeclared, "'damage' is not declared")):
        with pytest.raises(sgp.InputError, match=message):
            bar(metal(theory=theory()))
