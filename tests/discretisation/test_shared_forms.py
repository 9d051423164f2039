"""Regions, runs and processes share forms only where their laws give the same ones."""

from functools import cached_property

import numpy as np
import pytest
from grids import grid, ticks
from support import metal, on_ranks
from ufl import inner

import sgp_dolfinx as sgp

STEPS = sgp.Numerics(steps=3, adaptive=False)
PULL = [sgp.Symmetry(boundary="x0"), sgp.Symmetry(boundary="y0"), sgp.Displacement(boundary="y1", y=0.02)]
SHEAR = [sgp.Displacement(boundary="y0", x=0, y=0), sgp.Displacement(boundary="y1", x=0.02, y=0)]


def solve(left, right, conditions=PULL, *, on_step=None, **options):
    mesh = grid(ticks(2), ticks(2), region=lambda centre: "left" if centre[0] < 0.5 else "right")
    regions = {"left": left, "right": right}
    problem = sgp.Problem(mesh, kinematics="plane_strain", regions=regions, conditions=conditions, **options)
    return problem.solve(numerics=STEPS, on_step=on_step)


def force(*arguments, **options):
    return solve(*arguments, **options).curve["y1_conjugate_force"][-1]


class Private(sgp.Hardening):
    half: float
    _modulus: float = 0.0

    def model_post_init(self, _):
        self._modulus = 2 * self.half

    def flow_stress(self, material, strain):
        return material.yield_stress + self._modulus * strain


class Cached(sgp.Hardening):
    half: float

    @cached_property
    def _moduli(self):
        return np.array([2 * self.half])

    def flow_stress(self, material, strain):
        return material.yield_stress + float(self._moduli[0]) * strain


@pytest.mark.parametrize("law", [Private, Cached])
def test_each_region_has_the_values_that_its_own_law_has_derived(law):
    own = force(*(metal(hardening=law(half=half)) for half in (1, 50)))
    assert own == pytest.approx(force(*(metal(hardening=sgp.LinearHardening(modulus=h)) for h in (2, 100))), rel=1e-6)


class Tilted(sgp.GurtinCrystal):
    systems: str = "fcc"
    angle: float

    @property
    def slips(self):
        cosine, sine = np.cos(float(self.angle)), np.sin(float(self.angle))
        return sgp.Slips([((cosine, sine), (-sine, cosine))])


def test_each_region_has_the_fields_that_its_own_law_declares():
    laws = [Tilted(angle=angle) for angle in (0.3, 0.9)]
    shipped = [sgp.GurtinCrystal(systems=law.slips.systems) for law in laws]
    own, expected = (force(*(metal(theory=law) for law in each)) for each in (laws, shipped))
    assert own == pytest.approx(expected, rel=1e-6)


def with_two_energies(self, material, state):
    strain, gradient = state.new.plastic_strain, state.new.plastic_strain_gradient
    energies = self.modulus * inner(strain, strain) + 100 * self.length**2 * inner(gradient, gradient)
    return sgp.J2.potential(self, material, state) + energies


def test_a_theory_that_is_defined_again_with_its_parameters_in_another_order_keeps_its_gradient():
    class Before(sgp.J2):
        length: float
        modulus: float
        potential = with_two_energies

    class After(sgp.J2):
        modulus: float
        length: float
        potential = with_two_energies

    def of(theory):
        return force(metal(theory=theory), metal(theory=theory, yield_stress=2), SHEAR)

    of(Before(length=0, modulus=10))
    assert of(After(length=1, modulus=0)) == pytest.approx(of(After(length=1, modulus=1e-9)), rel=1e-6)


def test_a_law_that_changes_during_a_run_is_reported_and_leaves_later_runs_alone():
    factor = [1.0]

    class Soft(sgp.Theory):
        def potential(self, material, state):
            strain = state.new.plastic_strain
            return factor[0] * material.elastic_energy(state.new.strain - strain) + 100 * inner(strain, strain)

    material = metal(theory=Soft())
    changed = solve(material, material, finite_strain=True, on_step=lambda _: factor.insert(0, 0.5))
    factor.insert(0, 1.0)
    later = solve(material, material, finite_strain=True)
    for result, warns in ((changed, True), (later, False)):
        assert any("state.time" in warning for warning in result.summary["warnings"]) == warns
        stress = result.functions()["stress"].x.array.reshape(-1, 9)[:, 4]
        width = 1 + result.curve["y1_displacement_x"][-1] * 2
        assert stress == pytest.approx(result.curve["y1_force_y"][-1] / width, rel=1e-4)


def test_a_law_that_gives_other_expressions_at_each_call_is_refused():
    factors = iter(np.linspace(1.1, 2, 1000).tolist())  # not one, which would be J2, whose forms may be cached

    class Restless(sgp.J2):
        def potential(self, material, state):
            return next(factors) * super().potential(material, state)

    with pytest.raises(sgp.InputError, match="Restless gives other expressions"):
        solve(*[metal(theory=Restless())] * 2)


SYSTEMS = [((1, 3**0.5), (-(3**0.5), 1)), ((-1, 3**0.5), (3**0.5, 1))]


def bicrystal(left, right, systems=SYSTEMS):
    materials = [
        metal(theory=sgp.GurtinCrystal(systems=own), orientation=orientation, yield_stress=stress)
        for own, orientation, stress in ((SYSTEMS, left, 0.5), (systems, right, 1))
    ]
    return solve(*materials)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (10, 370),
        (10, (4, 0, 6)),
        (10, 190),
        (10, [[0.9848, -0.1736, 0], [0.1736, 0.9848, 0], [0, 0, 1]]),
        (10, lambda x: 10 + 0 * x[0]),
        (0, None),
    ],
)
def test_slip_is_continuous_between_equal_orientations_however_they_are_written(left, right):
    found, alike = bicrystal(left, right), bicrystal(left, left)
    assert found.summary["unknowns"] == alike.summary["unknowns"] < bicrystal(left, left + 1).summary["unknowns"]
    assert found.curve["y1_force_y"] == pytest.approx(alike.curve["y1_force_y"], rel=1e-4)


def test_slip_is_continuous_between_equal_systems_however_they_are_written():
    typed = [((0.5, 0.86603), (-0.86603, 0.5)), ((-0.5, 0.86603), (0.86603, 0.5))]
    assert bicrystal(10, 10, typed).summary["unknowns"] == bicrystal(10, 10).summary["unknowns"]


def test_orientations_that_differ_by_a_symmetry_of_the_crystal_are_reported():
    def warnings(right):
        return [each for each in bicrystal(0, right).summary["warnings"] if "symmetry of the crystal" in each]

    assert len(warnings((0, 180, 0))) == 1 and not warnings(20)


def test_on_two_ranks():
    on_ranks(__file__)
