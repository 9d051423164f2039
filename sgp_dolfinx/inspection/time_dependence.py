"""How a law changes with the time and the load factor alone. A step that does not end within a pulse cannot see it."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import product

import numpy as np

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.inspection.evaluation import evaluate
from sgp_dolfinx.inspection.probe import Probe
from sgp_dolfinx.inspection.symbols import dependence
from sgp_dolfinx.kinematics import Expr

_DRIVERS = frozenset({"time", "load_factor"})


def changes_with_time(probe: Probe) -> bool:
    return bool(probe.roles & _DRIVERS)


def _regional_values(probe: Probe) -> list[dict[str, Array]]:
    """For each region or boundary that shares the law: the parameters in which they differ, by (one sample, ...)."""
    values = {
        role: numbers.values[role]
        for numbers in probe.numbers
        for role in (numbers.varying - numbers.of_position) & probe.symbols.keys()
    }
    count = max(map(len, values.values()), default=1)
    return [{role: np.array([each[k % len(each)]]) for role, each in values.items()} for k in range(count)]


def _driven_parts(probe: Probe, regional: Iterable[str]) -> list[Expr]:
    """The largest parts of the law that depend on those, on constant or `regional` parameters, and on nothing else."""
    allowed, found = _DRIVERS | {*probe.parameters, *regional}, []
    for expression in probe.expressions:
        roles = dict(dependence(expression, probe.role_of))
        is_driven = {node: bool(own and own & _DRIVERS and own <= allowed) for node, own in roles.items()}
        found += [
            operand for node in roles if not is_driven[node] for operand in node.ufl_operands if is_driven[operand]
        ]
        found += [expression] if is_driven[expression] else []
    return list(dict.fromkeys(found))


def time_profiles(probe: Probe, times: Array, load_factors: Array) -> list[Array]:
    """The values of each such part at the `times`, by (time, entry). A condition is one where it holds."""
    if not changes_with_time(probe):
        return []
    regions, profiles = _regional_values(probe), []
    for part, own in product(_driven_parts(probe, regions[0]), regions):
        given = {probe.symbols[role]: v for role, v in (own | {"time": times, "load_factor": load_factors}).items()}
        with suppress(NotImplementedError):  # it has no value at a point
            values = np.nan_to_num(evaluate(part, given).astype(float), posinf=0, neginf=0)
            profiles.append(values.reshape(len(times), -1))
    return profiles
