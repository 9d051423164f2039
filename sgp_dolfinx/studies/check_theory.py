"""Quick tests that any sound theory or interface law passes, on small patches in plane strain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sgp_dolfinx import anisotropy
from sgp_dolfinx.conditions import Condition, Displacement, Passivation
from sgp_dolfinx.errors import ConvergenceError, InputError
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.files.run_warnings import warnings_of
from sgp_dolfinx.hardening import LinearHardening
from sgp_dolfinx.inspection.calling import where
from sgp_dolfinx.inspection.mistakes import check_declarations, check_equations, line_of
from sgp_dolfinx.inspection.probe import Probe
from sgp_dolfinx.inspection.symmetry import is_invariant
from sgp_dolfinx.inspection.units import Units, in_words
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.parameters import KeyedError
from sgp_dolfinx.problem import Problem
from sgp_dolfinx.runs.options import Step
from sgp_dolfinx.solver.settings import Numerics
from sgp_dolfinx.theory import Interface, Theory

CELLS = 4  # each way
MOST_STEPS = 60  # a sound theory takes a third of these
YIELD_STRAINS = 12  # the shear strain at a load factor of one

METAL = {"youngs_modulus": 70000.0, "poisson_ratio": 0.3, "yield_stress": 140.0, "length_scale": 1.0}
NEGATIVE = -1e-6  # an eigenvalue of a tangent that is scaled to a diagonal of ones
AGREEMENT = 2e-3  # of two stresses that should be equal; a flow law's rounding and the steps allow this much


def _square(size: float) -> Mesh:
    node = np.arange((CELLS + 1) ** 2).reshape(CELLS + 1, -1)  # by (row, column)
    points = size / CELLS * np.column_stack(np.divmod(node.ravel(), CELLS + 1)[::-1]).astype(float)
    cells = np.stack([node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]], axis=2).reshape(-1, 4)
    lines = {"bottom": node[0], "top": node[-1], "left": node[:, 0], "right": node[:, -1], "middle": node[CELLS // 2]}
    boundaries = {name: np.column_stack([line[:-1], line[1:]]) for name, line in lines.items()}
    return Mesh(lambda: MeshArrays(points, cells, 3, {"patch": np.arange(len(cells))}, boundaries), MPI.COMM_SELF)


def _least_stiffness(step: Step) -> float:
    """The least real part of an eigenvalue of the last tangent, scaled to a diagonal of ones."""
    starts, columns, values = step.snes.getJacobian()[0].getValuesCSR()
    matrix = sparse.csr_array((values, columns, starts)).toarray()
    scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-150
    return float(np.linalg.eigvals(matrix / scale / scale[:, None]).real.min())


@dataclass(frozen=True)
class Trial:
    """`failure` says why the run did not end, if it did not; `result` then holds the steps before that."""

    result: Result | None
    failure: str | None
    shear: Any  # at each step, and `stress`, the mean shear stress on the top
    stress: Any
    least_stiffness: float


def sheared(
    material: Plastic, interface: Interface | None, size: float, path: list[float], *, is_uniform: bool
) -> Trial:
    """A square in simple shear, whose middle line may be an interface. If not uniform, its sides are free and its
    bottom is a wall.
    """
    shear = YIELD_STRAINS * material.yield_strain
    conditions: list[Condition] = [
        Displacement(boundary=name, x=(0, 0, shear), y=0)
        for name in ("top", "bottom", "left", "right")[: 4 if is_uniform else 2]
    ]
    if not (is_uniform or material.theory.is_local(material)):
        conditions.append(Passivation(boundary="bottom"))
    interfaces = {"middle": interface} if interface else {}
    problem = Problem(
        _square(size),
        kinematics="plane_strain",
        regions={"patch": material},
        interfaces=interfaces,
        conditions=conditions,
    )
    stiffnesses = []

    def watch(step: Step) -> None:
        stiffnesses.append(_least_stiffness(step))
        if len(stiffnesses) > MOST_STEPS:
            raise ConvergenceError("its steps have become very short")

    try:
        numerics = Numerics(steps=3, adaptive=False, petsc_options={"snes_max_it": 60})
        result, failure = problem.solve([0.01, *path], numerics=numerics, on_step=watch), None
    except ConvergenceError as error:
        result, failure = error.result, str(error)
    curve = result.curve if result else {"load_factor": np.zeros(1), "top_force_x": np.zeros(1)}
    return Trial(
        result, failure, shear * curve["load_factor"], curve["top_force_x"] / size, min(stiffnesses, default=0.0)
    )


@dataclass(frozen=True)
class Finding:
    test: str
    passed: bool
    detail: str


def _material(law: Theory | Interface, keys: Mapping[str, Any]) -> Plastic:
    """It hardens a little, so that a sound theory has one solution."""
    values: dict[str, Any] = METAL | dict(keys)
    if isinstance(law, Theory):
        if "theory" in values:
            raise InputError("material.theory is for the check of an interface; here, the theory is what is checked")
        values["theory"] = law
    hardening = LinearHardening(modulus=Plastic(**values).youngs_modulus / 100)
    return Plastic(**{"hardening": hardening} | values)


def _probe(law: Theory | Interface, material: Plastic) -> Probe:
    """Of two crystals, so that the orientation is a symbol."""
    crystals = [
        material.model_copy(update={"orientation": anisotropy.as_numbers(a, anisotropy.rotations)})
        for a in ((10, 20, 30), 0)
    ]
    check_declarations(law)
    probe = Probe.of(crystals, None if isinstance(law, Theory) else law)
    check_equations(probe)
    return probe


def _role(law: Any, name: str) -> str:
    return f"material.theory.{name}" if isinstance(law, Theory) else f"law.{name}"


def with_trial_values(cls: Any, given: Mapping[str, Any], material: Mapping[str, Any]) -> Any:
    """An instance. A float that has no default and is not given gets a moderate value in the unit that it must have."""
    missing = [
        name
        for name, field in cls.model_fields.items()
        if field.is_required() and field.annotation is float and name not in given
    ]
    law = cls(**dict.fromkeys(missing, 0.5), **given)
    metal = _material(law, material)
    units, scales = Units(_probe(law, metal)), (metal.shear_modulus / 10, metal.length_scale or 1.0, 1.0)
    values = {name: 0.5 * float(np.prod(np.power(scales, units.powers(_role(law, name))))) for name in missing}
    try:
        return cls(**values, **given)
    except KeyedError as error:
        raise InputError(f"{error}; give it a value") from None


def _units(law: Theory | Interface, probe: Probe) -> Finding:
    line = line_of(probe, lambda each: Units(each).clash)
    if line is not None:
        detail = "terms of different units meet here, so results depend on the units. Is a modulus or a length missing?"
        return Finding("units", False, f"{line or where(type(law).virtual_work)}: {detail}")
    units = Units(probe)
    found = [
        f"{name}: {in_words(units.powers(_role(law, name)))}" for name, _ in law if _role(law, name) in probe.roles
    ]
    return Finding("units", True, "; ".join(["every term has one unit", *found]))


def _rotation(probe: Probe, material: Plastic) -> Finding:
    turns = anisotropy.rotations(np.array([(25.0, 50, 70), (100, 40, 5)])).reshape(-1, 3, 3)
    members, points = np.zeros(2, dtype=int), np.ones((2, 3))
    if is_invariant(probe, turns, members, points, material.length_scale or 1.0, turn_material=True).all():
        return Finding("rotation", True, "the work is the same in turned axes")
    remedy = "Look for a single component or a fixed direction; give a direction as material.rotated(vector)"
    return Finding("rotation", False, f"the work changes when the axes are turned. {remedy}")


def _stiffness(uniform: Trial, material: Plastic) -> Finding:
    if len(uniform.stress) < 2:
        return Finding("stiffness", False, f"the first small step failed: {uniform.failure}")
    ratio = uniform.stress[1] / uniform.shear[1] / material.shear_modulus
    return Finding("stiffness", abs(ratio - 1) < 0.01, f"the first slope in shear is {ratio:.4g} of the shear modulus")


def _stability(test: str, trials: Mapping[str, Trial], remedy: str) -> Finding:
    for name, trial in trials.items():
        if trial.least_stiffness < NEGATIVE:
            return Finding(test, False, f"{name}, the tangent has a negative stiffness. {remedy}")
        if trial.failure:
            return Finding(test, False, f"{name}: {trial.failure}")
    return Finding(test, True, f"no negative stiffness {', or '.join(trials)}")


def _dissipation(trials: Mapping[str, Trial]) -> Finding:
    for name, trial in trials.items():
        warnings = [
            w.text for w in (warnings_of(trial.result.summary) if trial.result else []) if w.code == "second_law"
        ]
        work = np.trapezoid(trial.stress, trial.shear)
        if warnings or work < 0 or trial.failure:
            cause = warnings[0].partition(";")[0] if warnings else trial.failure or "the body gives out work"
            return Finding("dissipation", False, f"{name}, {cause}")
    return Finding("dissipation", True, "it is nowhere negative in the bulk during a cycle, and the cycle takes work")


def _limit(uniform: Trial, small: Trial, large: list[Trial], material: Plastic, has_interface: bool) -> Finding:
    test = "limit without gradients"
    if failure := next(filter(None, (trial.failure for trial in (uniform, small, *large))), None):
        return Finding(test, False, failure)
    stress, of_small = (trial.stress[trial.shear.argmax()] for trial in (uniform, small))
    if not has_interface and abs(of_small / stress - 1) > AGREEMENT:
        return Finding(test, False, f"a uniform state depends on the body's size: {stress:.5g} and {of_small:.5g}")
    if abs(large[0].stress[-1] / large[1].stress[-1] - 1) > AGREEMENT:
        return Finding(test, False, "a body far larger than ℓ still feels its size")
    plastic_strain = (uniform.shear.max() - stress / material.shear_modulus) / np.sqrt(3)
    of_j2 = float(material.flow_stress(max(plastic_strain, 0.0))) / np.sqrt(3)
    return Finding(
        test, True, f"a large body has no size effect; in uniform shear the stress is {stress / of_j2:.4g} of J2's"
    )


def check_theory(law: Theory | Interface, **material: Any) -> Iterator[Finding]:
    """Each finding as it comes. `material` changes the keys of the `Plastic` that the law is tried in."""
    metal, interface = _material(law, material), law if isinstance(law, Interface) else None
    probe, length = _probe(law, metal), metal.length_scale or 1.0
    yield _units(law, probe)
    yield _rotation(probe, metal)
    cycle = [1.0, -1.0, 0.0]
    uniform = sheared(metal, interface, 1000 * length, cycle, is_uniform=True)
    yield _stiffness(uniform, metal)
    yield _stability(
        "stability", {"in uniform shear": uniform}, "Look for softening, or a wrong sign of q or of the stress"
    )
    sizes = (1, 0.01) if probe.is_interface or probe.varied("gradient") else (1,)  # is there a moment stress?
    patches = {
        f"on a patch of {size:g} ℓ": sheared(metal, interface, size * length, [1.0], is_uniform=True) for size in sizes
    }
    yield _stability("stability against gradients", patches, "Check the signs of m and of any defect energy")
    beside_wall = sheared(metal, interface, 4 * length, cycle, is_uniform=False)
    yield _dissipation({"in uniform shear": uniform, "beside a wall": beside_wall})
    large = [sheared(metal, interface, size * length, [1.0], is_uniform=False) for size in (1e5, 1e6)]
    yield _limit(uniform, next(iter(patches.values())), large, metal, bool(interface))
