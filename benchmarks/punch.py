"""The J2 punch beside textbook radial return, on the same quadrilaterals and with the same steps. Use an idle machine.

python benchmarks/punch.py
"""

from time import perf_counter

import numpy as np
from problems import metal, polygon, punch_conditions, punch_outline
from radial_return import RadialReturn
from threadpoolctl import threadpool_limits

import sgp_dolfinx as sgp

DEPTH, PRANDTL = 0.2, (2 + np.pi) / np.sqrt(3)
mesh = polygon(*punch_outline(0.2, grading=10), quadrilaterals=True)
problem = sgp.Problem(mesh, kinematics="plane_strain", regions={"body": metal(0)}, conditions=punch_conditions(DEPTH))


def textbook(factors: np.ndarray) -> tuple[float, int, float]:
    points, cells = mesh.arrays.points, mesh.arrays.cells[:, :8]
    x, y = points.T
    held = np.ones(points.shape, dtype=bool)
    held[cells] = False
    held[(x > 6 - 1e-9) | (y < -6 + 1e-9)] = True
    held[x < 1e-9, 0] = held[(x < 1 + 1e-9) & (y > -1e-9), 1] = True
    imposed = np.outer((x < 1 + 1e-9) & (y > -1e-9), (0, -DEPTH))
    began, solver = perf_counter(), RadialReturn(points, cells, 1000, 0.3)
    work = solver.reactions(imposed.ravel(), ~held.ravel(), factors)[-1]
    return perf_counter() - began, solver.iterations, work


with threadpool_limits(1):
    for name, numerics in (("default steps", sgp.Numerics()), ("ten steps", sgp.Numerics(steps=10, adaptive=False))):
        ours = min((problem.solve(numerics=numerics) for _ in range(3)), key=lambda r: r.summary["solve_seconds"])
        seconds, iterations, work = min(textbook(ours.curve["load_factor"][1:]) for _ in range(3))
        summary, pressure = ours.summary, -ours.curve["punch_force_y"][-1]
        print(
            f"{name}: {summary['solve_seconds']:.2f} s and {summary['setup_seconds']:.2f} s of set-up, "
            f"{summary['newton_iterations']} iterations, {pressure / PRANDTL:.4f} of Prandtl's; "
            f"radial return {seconds:.2f} s, {iterations} iterations, {work / DEPTH / PRANDTL:.4f}; "
            f"ratio of solve times {summary['solve_seconds'] / seconds:.2f}"
        )
