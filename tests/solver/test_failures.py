"""Loads that must solve, loads that must not, and the cause that a failure names."""

import re

import numpy as np
import pytest
import ufl
from problems import metal, polygon
from pytest import approx
from support import MESHES, ROOT, command, python

import sgp_dolfinx as sgp

SIDES = {"bottom": "1", "right": "2", "top": "3", "left": "4"}
PULL = [sgp.Symmetry(boundary="left"), sgp.Symmetry(boundary="bottom"), sgp.Displacement(boundary="top", y=0.01)]


def square(material, conditions, kinematics="plane_strain", h=0.6):
    mesh = polygon([(0, 0, h), (1, 0, h), (1, 1, h), (0, 1, h)], SIDES, False)
    return sgp.Problem(mesh, kinematics=kinematics, regions={"body": material}, conditions=conditions)


@pytest.mark.parametrize("length", [0, 0.1])
def test_a_first_leg_of_equal_pressures(length):
    pressures = [
        sgp.Pressure(boundary="right", pressure=0.5, path=(1, 1)),
        sgp.Pressure(boundary="top", pressure=0.5, path=(1, 1.6)),
    ]
    result = square(metal(length), [sgp.Symmetry(boundary="bottom"), *pressures], "axisymmetric").solve([1, 2])
    ends = np.interp([1, 2], result.curve["time"], result.curve["top_displacement_z"])
    assert ends == approx([-0.5 * 0.4e-3, -0.5 * 0.4e-3 - 0.3e-3], rel=1e-4)
    assert result.summary["warnings"] == [] and result.summary["steps"] == 10


@pytest.mark.parametrize("length", [0, 0.1])
def test_a_first_leg_of_pure_dilatation(length):
    swell = [sgp.Displacement(boundary=name, r=(0, 0.01, 0), z=(0, 0, 0.01)) for name in SIDES]
    fields = square(metal(length), swell, "axisymmetric").solve().fields
    assert fields["stress"] == approx(np.broadcast_to(25 * np.eye(3), fields["stress"].shape), abs=1e-5)


@pytest.mark.parametrize("length", [0, 0.1])
@pytest.mark.parametrize(
    "motion", [{"x": 0.1, "y": -0.3}, {"x": (0, 0, -0.01), "y": (0, 0.01, 0)}], ids=["shift", "turn"]
)
def test_a_first_leg_of_rigid_motion(length, motion):
    conditions = [sgp.Displacement(boundary="bottom", path=(1, 1), **motion)]
    conditions.append(sgp.Traction(boundary="top", y=0.1, path=(0, 1)))
    result = square(metal(length), conditions, h=0.2).solve([1, 2])
    ends = np.interp([1, 2], result.curve["time"], result.curve["bottom_force_y"])
    assert ends == approx([0, -0.1], abs=1e-7)
    assert result.summary["warnings"] == [] and result.summary["steps"] == 10


@pytest.mark.long
@pytest.mark.parametrize("first", range(0, 200, 20))
def test_none_of_two_hundred_random_problems_fails(first):
    out, _ = python(ROOT / "benchmarks/random_problems.py", "--first", first, "--count", 20, ranks=2)
    assert "0 of 20 failed" in out.splitlines()


def test_a_cylinder_collapses_at_its_limit_pressure(tmp_path):
    (tmp_path / "case.toml").write_text(f"""
        mesh = {{ file = "{MESHES / "shell.geo"}", kinematics = "plane_strain" }}
        regions.shell = {{ youngs_modulus = 1000, poisson_ratio = 0.3, yield_stress = 1, length_scale = 0 }}
        conditions = [
            {{ kind = "symmetry", boundary = "left" }},
            {{ kind = "symmetry", boundary = "bottom" }},
            {{ kind = "pressure", boundary = "inner", pressure = 0.88 }},
        ]""")
    _, err = command("run", tmp_path / "case.toml", "--out", tmp_path / "out", status=1, ranks=2)
    reached = float(re.search(r"collapse at a load factor of ([\d.]+)", err)[1])
    assert 0.88 * reached == approx(2 / np.sqrt(3) * np.log(2), rel=5e-4)
    kept = sgp.load_result(tmp_path / "out")
    assert kept.summary["status"] == "failed" and kept.curve["load_factor"][-1] == approx(reached, rel=1e-4)
    assert kept.summary["newton_iterations"] < 300


@pytest.mark.parametrize("length", [0, 0.1])
def test_a_collapse_on_a_later_leg_gives_the_forces_own_factor(length):
    load = sgp.Traction(boundary="top", z=0.5, path=(1, -3))
    with pytest.raises(sgp.ConvergenceError, match="collapse") as error:
        square(metal(length), [PULL[1], load], "axisymmetric").solve([1, 2])
    assert float(re.search(r"factor of (\S+)", str(error.value))[1]) == approx(-2, rel=1e-3)


def failure(material, **options):
    with pytest.raises(sgp.ConvergenceError) as error:
        square(material, PULL, h=options.pop("h", 0.6)).solve(numerics=sgp.Numerics(petsc_options=options))
    assert "can carry" not in str(error.value) and error.value.result.summary["status"] == "failed"
    return str(error.value)


@pytest.mark.parametrize("length", [0, 0.1])
def test_a_law_that_is_not_finite_is_named(length):
    assert "not finite" in failure(metal(length, hardening=lambda strain: 1.5 - 0.5 * ufl.sqrt(1 - strain / 0.002)))


def test_a_field_with_no_stiffness_is_named():
    class Pushed(sgp.Gudmundson):
        fields = ("loose",)

        def potential(self, material, state):
            return state.new.fields["loose"]

    assert "singular" in failure(metal(0.1, theory=Pushed()))


def test_mumps_out_of_memory_is_named_at_once():
    message = failure(metal(0.1), h=0.02, mat_mumps_icntl_23=1)
    assert "MUMPS ran out of memory" in message and "even with a step" not in message


def test_too_few_iterations_are_not_blamed_on_the_load():
    assert "Newton's method did not converge (DIVERGED_MAX_IT)" in failure(metal(0.1), snes_max_it=1)
