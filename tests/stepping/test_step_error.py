"""The error of the steps, against the exact and converged answers of benchmarks/load_paths.py."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from load_paths import PATHS, judge, measure, names_in
from path_laws import Weakened
from pytest import approx
from support import case, metal

import sgp_dolfinx as sgp
from sgp_dolfinx.stepping import stepper
from sgp_dolfinx.stepping.step_size import Search
from sgp_dolfinx.stepping.time_integration import in_two_stages

QUICK = ["nl1", "ratchet", "relaxation", "primary_creep", "conduction", "yield_pulse", "at1_3000", "at2_30"]
QUICK += ["viscoplastic_steps"]  # its flow goes on for a moment after the load has turned
MARKED = [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.long]) for name in PATHS]


@pytest.mark.parametrize("name", MARKED)
def test_default_steps_are_within_half_a_per_cent(name):
    assert measure(name).error < 0.005


@pytest.mark.long
@pytest.mark.parametrize("half", ["fitting", "held_out", "unseen"])
def test_few_good_runs_warn(half):
    close = [trial for trial in map(measure, names_in(half)) if trial.error < 0.003]
    assert len(close) > 15 and sum(trial.warned for trial in close) <= len(close) / 10


@pytest.mark.parametrize("name", QUICK)
def test_fixed_steps_that_are_too_long_warn(name):
    trial = measure(name, steps=5)
    assert trial.error > 0.01 and trial.warned


def test_fixed_steps_are_backward_eulers_and_know_their_error():
    coarse, fine = measure("ratchet", steps=40), measure("ratchet", steps=80)
    assert coarse.error / fine.error == approx(2, rel=0.1)
    assert fine.step_error == approx(fine.error, rel=0.3)


def test_two_stages_are_of_second_order_in_a_gradient_theory(monkeypatch):
    """A viscous layer between walls is sheared, and then relaxes."""
    monkeypatch.setattr(stepper, "in_one_stage", in_two_stages)
    path = PATHS["layer_relaxation"]
    runs = [path.solve(sgp.Numerics(steps=steps, adaptive=False), np.array([0.0, 1.0])) for steps in (32, 64, 128)]
    changes = np.diff([run.curve["y_max_force_x"][-1] for run in runs])
    assert np.log2(changes[0] / changes[1]) == approx(2, abs=0.2)


def test_a_smaller_step_tolerance_gives_a_smaller_error():
    usual, tight = measure("ratchet"), judge("ratchet", PATHS["ratchet"].solve(sgp.Numerics(step_tolerance=0.002)))
    assert tight.error < usual.error / 3 and tight.step_error < usual.step_error / 3


@pytest.mark.parametrize("name", ["at1_30", "at2_30"])
def test_a_tolerance_holds_for_the_peak_and_the_whole_curve(name):
    result = PATHS[name].solve(tolerance=0.002)
    assert result.summary["tolerance_met"] and judge(name, result).error < 0.002


def two_bars(left, right):
    """Side by side, and pulled to twice the yield strain."""
    cells = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 1, dolfinx.mesh.CellType.quadrilateral)
    regions = {(lambda x: x[0] < 0.5): metal(theory=left), (lambda x: x[0] > 0.5): metal(theory=right)}
    conditions = [sgp.Symmetry(boundary=["x_min", "y_min"]), sgp.Displacement(boundary="y_max", y=0.004)]
    return sgp.Problem(sgp.Mesh.from_dolfinx(cells), kinematics="plane_strain", regions=regions, conditions=conditions)


def test_no_step_passes_over_pulses_that_differ_by_region():
    times = two_bars(*(Weakened(time=time, half_width=0.005, pulse=0.4) for time in (0.73, 0.91))).solve().curve["time"]
    assert np.abs(times - 0.73).min() < 0.001 and np.abs(times - 0.91).min() < 0.001


def test_a_tolerance_keeps_the_warning_of_a_pulse_that_all_fixed_steps_miss():
    law = Weakened(time=0.7123, half_width=0.0005, pulse=0.4)
    result = two_bars(law, law).solve(numerics=sgp.Numerics(adaptive=False), tolerance=0.02)
    assert "long_steps" in result.summary["warning_codes"]


def test_a_cell_with_outputs_still_gets_the_error_of_its_strengthening():
    with_output = case("weak", outputs={"energy": {"kind": "energy_balance"}})
    assert sgp.run(with_output, tolerance=0.1).summary["error_estimate"]["sigma_p"] >= 0


def test_a_run_whose_steps_stay_very_short_is_stopped(monkeypatch):
    next_plan = Search.next_plan
    monkeypatch.setattr(Search, "next_plan", lambda *arguments: replace(next_plan(*arguments), next_step=1e-5))
    with pytest.raises(sgp.ConvergenceError, match="steps have become very short") as caught:
        two_bars(sgp.J2(), sgp.J2()).solve()
    assert caught.value.result.summary["steps"] == 201
