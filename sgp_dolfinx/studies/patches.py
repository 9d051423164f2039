"""Small bodies in plane strain on which a theory is tried."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sgp_dolfinx.conditions import Condition, Displacement, Passivation
from sgp_dolfinx.errors import ConvergenceError
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.mesh.arrays import MeshArrays
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.problem import Problem
from sgp_dolfinx.runs.options import Step
from sgp_dolfinx.solver.settings import Numerics
from sgp_dolfinx.theory import Interface

CELLS = 4  # each way
MOST_STEPS = 60  # a sound theory takes a third of these
YIELD_STRAINS = 12  # the shear strain at a load factor of one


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
