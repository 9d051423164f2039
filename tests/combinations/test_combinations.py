"""Every two features together. There are no reference values: an answer must not depend on how it is asked for."""

import json
from functools import cache
from itertools import batched
from pathlib import Path

import numpy as np
import pytest
from combinations import factors
from combinations.answers import CLOSE, answer, differences, gap
from combinations.block import SIZE
from combinations.changes import BASE, CHANGES, MAY_DIFFER, UNIFORM
from combinations.factors import QUICK, cover, name_of, pairs_in, refusals
from combinations.problems import MODULUS, PATH, STEPS, Setup
from support import python

import sgp_dolfinx as sgp

RECORD = Path(__file__).with_name("record.py")
BATCH = 8  # problems for one process


def marks(numbers):
    return [pytest.mark.long] if max(numbers) >= len(QUICK) else []


def batch(numbers):
    return pytest.param(numbers, id=f"{numbers[0]}-{numbers[-1]}", marks=marks(numbers))


PROBLEMS = [pytest.param(k, id=f"{k}-{name_of(choice)}", marks=marks([k])) for k, choice in enumerate(cover())]
QUICK_BATCH, *LONG_BATCHES = map(batch, [range(len(QUICK)), *batched(range(len(QUICK), len(cover())), BATCH)])


@cache
def base(number):
    return answer(cover()[number], BASE)


def recorded(numbers, folder, **options):
    """The answers of a process of their own."""
    python(RECORD, "--out", folder / "answers.json", "--part", ",".join(map(str, numbers)), **options)
    return json.loads((folder / "answers.json").read_text())


def differences_from_base(numbers, answers):
    lines = []
    for number in numbers:
        found = answers[name_of(cover()[number])]
        faults = [found["error"]] if "error" in found else differences(base(number), found)
        lines += [f"problem {number}: {line}" for line in faults]
    return "\n".join(lines)


def test_every_pair_is_solved_or_refused_or_has_no_meaning():
    solved = set().union(*map(pairs_in, cover()))
    left = [dict(pair) for pair in factors.all_pairs() if pair not in solved]
    refused = [pair for pair in left if any(pair.items() <= choice.items() for choice, _ in refusals())]
    assert all(factors.matches(pair, factors.REFUSED.values()) for pair in refused)
    assert [pair for pair in left if pair not in refused and not factors.matches(pair, factors.MEANINGLESS)] == []
    for choice in cover():
        assert choice.keys() == factors.FACTORS.keys()
        assert not factors.matches(choice, [*factors.MEANINGLESS, *factors.AVOIDED, *factors.REFUSED.values()])


def test_every_shipped_theory_and_interface_is_a_level():
    used = set()
    for choice in cover():
        setup = Setup(choice, BASE)
        used |= {type(setup.material("matrix").theory), *map(type, setup.interfaces().values())}
    classes = [getattr(sgp, name) for name in sgp.__all__ if isinstance(getattr(sgp, name), type)]
    shipped = {each for each in classes if issubclass(each, sgp.Theory | sgp.Interface)} - {sgp.Theory, sgp.Interface}
    assert len(shipped) >= 15 and shipped <= used


@pytest.mark.parametrize(("choice", "words"), refusals(), ids=[name_of(choice) for choice, _ in refusals()])
def test_a_refusal_names_the_feature(choice, words):
    with pytest.raises(sgp.InputError, match=words):
        Setup(choice, BASE).solve()


@pytest.mark.parametrize("number", PROBLEMS)
def test_the_body_yields_unevenly(number):
    found = base(number)
    assert found["steps"] == len(PATH) * STEPS, "a step was cut, and where that happens may rest on round-off"
    assert max(found["numbers"]["curve/mean_plastic_strain"]) > 1 / MODULUS
    assert np.ptp(found["numbers"]["points/stress"], axis=0).max() > 0.05
    assert np.ptp(found["numbers"]["points/plastic_strain"], axis=0).max() > 0.02 / MODULUS
    if refined := found["refined"]:
        assert refined["unknowns"] > found["unknowns"] and refined["stated_error"] is not None


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("number", PROBLEMS)
def test_the_answer_does_not_change_with(number, change):
    lines = differences(base(number), answer(cover()[number], CHANGES[change]), MAY_DIFFER.get(change, ()))
    assert not lines, "\n".join(lines)


@pytest.mark.parametrize("number", PROBLEMS)
def test_adaptive_steps_come_to_the_same_end_by_time_and_by_arc_length(number):
    """Each may be half a per cent off. A viscous law would see other rates, and a late passivation is refused."""
    choice = cover()[number] | {"flow": "rate_independent", "run": "straight"}
    setup = Setup(choice | ({"side": "free"} if choice["side"] == "passivation" else {}), BASE)
    by_time, by_arc = (setup.solve(numerics=sgp.Numerics(), arc_length=arc) for arc in (False, True))
    assert by_arc.curve["load_factor"][-1] == pytest.approx(PATH[-1]) and by_arc.curve["time"][-1] > len(PATH)
    forces = [name for name in by_time.curve if "_force_" in name]
    largest = max(np.abs(by_time.curve[name]).max() for name in forces)
    assert [by_arc.curve[name][-1] for name in forces] == pytest.approx(
        [by_time.curve[name][-1] for name in forces], abs=0.01 * largest
    )


def face_force(setup, boundary, nominal_stress):
    """Of a uniform stress, on a face of the block or on half of one."""
    names = [boundary] if isinstance(boundary, str) else boundary
    force = np.zeros(setup.dim)
    for name in names:
        face, _, half = name.partition("_")
        axis, end = divmod(["left", "right", "bottom", "top", "back", "front"].index(face), 2)
        low, high = setup.start.copy(), setup.start + SIZE[: setup.dim]
        (low if end else high)[axis] = (high if end else low)[axis]
        if half:
            (high if half == "left" else low)[0] = setup.start[0] + SIZE[0] / 2
        area = np.delete(high - low, axis).prod() * (np.pi * (low[0] + high[0]) if setup.is_axisymmetric else 1)
        force += (1 if end else -1) * area * nominal_stress[: setup.dim, axis]
    return force


@pytest.mark.parametrize("number", PROBLEMS)
def test_a_uniform_body_stays_uniform(number):
    """And it has the strain that is imposed, and on each face the force of its stress."""
    choice = cover()[number] | {"accuracy": "plain"}
    setup, numbers = Setup(choice, UNIFORM), answer(choice, UNIFORM)["numbers"]
    assert max(numbers["curve/mean_plastic_strain"]) > 1 / MODULUS
    for name in ("points/stress", "points/plastic_strain", "probes/stress", "probes/plastic_strain"):
        values = np.array(numbers[name])
        assert gap(values, np.broadcast_to(values[0], values.shape)) < CLOSE, name

    points, gradient = np.array(numbers["points/points"]), np.zeros((3, 3))
    slopes = np.linalg.lstsq(points - points.mean(axis=0), numbers["points/displacement"])[0]
    gradient[: setup.dim, : setup.dim] = slopes.T
    imposed = slice(1 if choice["periodicity"] == "every_axis" else 0, None)
    assert gap(PATH[-1] * setup.gradient[:, imposed], slopes.T[:, imposed]) < CLOSE

    stress = np.array(numbers["points/stress"][0])
    if choice["strain"] == "finite":
        gradient[2, 2] += gradient[0, 0] if setup.is_axisymmetric else 0
        stress = np.linalg.det(np.eye(3) + gradient) * stress @ np.linalg.inv(np.eye(3) + gradient).T
    faces = [(face, "force") for face in setup.supported()] + [(pair[1], "periodic_force") for pair in setup.pairs()]
    for face, column in faces:
        name = f"curve/{face if isinstance(face, str) else '+'.join(face)}_{column}"
        assert gap(face_force(setup, face, stress), numbers[name][-1], small=1) < CLOSE, name


@pytest.mark.parametrize("numbers", [QUICK_BATCH, *LONG_BATCHES])
def test_two_ranks_give_the_same_answers(numbers, tmp_path):
    lines = differences_from_base(numbers, recorded(numbers, tmp_path, ranks=2))
    assert not lines, lines


@pytest.mark.parametrize("numbers", [batch([0]), pytest.param([1, 2], id="1-2", marks=pytest.mark.long), *LONG_BATCHES])
def test_a_cold_and_a_warm_cache_give_the_same_answers(numbers, tmp_path):
    """The empty cache is filled in reverse order, so whichever problem would spoil another's entry comes first once."""
    environment = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    cold = recorded(numbers[::-1], tmp_path, environment=environment)
    assert any((tmp_path / "cache/sgp-dolfinx").iterdir())
    warm = recorded(numbers, tmp_path, environment=environment)
    for state, answers in (("cold", cold), ("warm", warm)):
        lines = differences_from_base(numbers, answers)
        assert not lines, f"{state}:\n{lines}"


def test_the_command_finds_a_changed_number(tmp_path):
    first, second = tmp_path / "first.json", tmp_path / "second.json"
    first.write_text(json.dumps({"problem": base(0)}))
    assert python(RECORD, "--compare", first, first)[0] == "0 of 1 problems differ\n"
    changed = json.loads(first.read_text())
    changed["problem"]["numbers"]["curve/mean_plastic_strain"][-1] += 1e-7
    changed["problem"]["newton_iterations"] += 1
    second.write_text(json.dumps(changed))
    out, _ = python(RECORD, "--compare", first, second, status=1)
    assert "curve/mean_plastic_strain: differs" in out and "newton_iterations" in out and "1 of 1" in out
