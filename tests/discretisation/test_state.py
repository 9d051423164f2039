"""A body's state is a value: it can be put aside, combined and restored."""

from contextlib import closing

import numpy as np
import pytest
from grids import grid, ticks
from support import metal, on_ranks

import sgp_dolfinx as sgp
from sgp_dolfinx.solver.newton import Newton


@pytest.fixture(params=[False, True], ids=["small strain", "finite strain"])
def step_to(request):
    """Solves a step from a given state. The body has history in its bulk and on a surface, a mode and a pressure."""
    conditions = [
        sgp.Periodic(boundary="x0", opposite="x1", x="free"),
        sgp.Symmetry(boundary=["x0", "y0"]),
        sgp.Pressure(boundary="y1", pressure=2),
    ]
    problem = sgp.Problem(
        grid(ticks(2), ticks(2), lines={"middle": (1, 1)}),
        kinematics="plane_strain",
        regions={"*": metal(length_scale=0.2, hardening=sgp.PowerHardening(exponent=0.2))},
        interfaces={"middle": sgp.DissipativeInterface(alpha0=0.3, alpha1=0.1)},
        conditions=conditions,
        finite_strain=request.param,
    )
    with (
        closing(problem._body.discretise()) as system,
        closing(Newton(system, {"snes_rtol": 1e-10}, False, False, True)) as newton,
    ):

        def solved(state, factor):
            system.restore(state or virgin)
            system.begin(system.state.time + 1, np.full(len(virgin.factors), factor), 1.0, 1.0)
            assert newton.solve(np.zeros(system.numbering.owned), 0.0) is not None
            return system.accept().new

        virgin = system.state
        yield solved


def entries(state):
    history = [values.ravel() for values in state.history.values()]
    return np.concatenate([[state.time], state.factors, state.amplitudes, state.values, *history])


def test_a_restored_state_has_no_trace_of_later_steps(step_to):
    first = step_to(None, 0.8)
    kept, second = entries(first), step_to(first, 1.0)
    step_to(second, -0.5)
    assert np.array_equal(entries(first), kept)
    assert entries(step_to(first, 1.0)) == pytest.approx(entries(second), abs=1e-8)


def test_states_combine_in_all_their_entries(step_to):
    first = step_to(None, 0.8)
    second = step_to(first, 1.0)
    beyond = first + np.float64(1.5) * (second - first)
    assert entries(beyond) == pytest.approx(1.5 * entries(second) - 0.5 * entries(first), abs=1e-14)
    unloaded = step_to(beyond, 0.9)  # elastically, so it keeps the history that it was given
    for key, values in beyond.history.items():
        assert unloaded.history[key] == pytest.approx(values, abs=1e-5)


def test_on_two_ranks():
    on_ranks(__file__)
