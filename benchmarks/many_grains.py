"""The cost of 200 grains against one region, on one mesh of 3,200 triangles. Each ratio should be at most 1.5.

python benchmarks/many_grains.py

Each figure is the least of three runs, each in a process of its own; the first also fills the form cache. The CPU time
of set-up runs from `Problem(...)` to the end of a first, elastic step, and the wall time is the summary's
`setup_seconds`. Memory is the rise of the process's peak after the imports, meshing included.
"""

import json
import resource
import subprocess
import sys
from time import process_time

import gmsh
import numpy as np

import sgp_dolfinx as sgp

CELLS = 40  # each way
REPEATS = 3
# Grains along x and along y, and whether each has a yield stress of its own.
MODELS = {"one region": (1, 1, False), "200 grains": (20, 10, False), "200 unlike grains": (20, 10, True)}


def square(across: int, up: int) -> sgp.Mesh:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    model = gmsh.model
    tiles = [(2, model.occ.addRectangle(i / across, j / up, 0, 1 / across, 1 / up)) for i, j in np.ndindex(across, up)]
    if len(tiles) > 1:
        model.occ.fragment(tiles, [])
    model.occ.synchronize()
    lines = [line for _, line in model.getEntities(1)]
    for line in lines:
        model.mesh.setTransfiniteCurve(line, round(CELLS * model.occ.getMass(1, line)) + 1)
    for name, axis, place in (("left", 0, 0), ("bottom", 1, 0), ("top", 1, 1)):
        own = [line for line in lines if abs(model.occ.getCenterOfMass(1, line)[axis] - place) < 1e-6]
        model.addPhysicalGroup(1, own, name=name)
    for _, tile in model.getEntities(2):
        model.mesh.setTransfiniteSurface(tile)
        model.addPhysicalGroup(2, [tile], name=f"grain{tile}")
    model.mesh.generate(2)
    mesh = sgp.Mesh.from_gmsh(model)
    gmsh.finalize()
    return mesh


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(across: int, up: int, unlike: bool) -> dict[str, float]:
    conditions = [sgp.Symmetry(boundary=["left", "bottom"]), sgp.Displacement(boundary="top", y=0.003)]
    build, numerics, imported = sgp.Problem, sgp.Numerics(steps=1, adaptive=False), peak_megabytes()
    mesh, metal = square(across, up), {"youngs_modulus": 7e4, "poisson_ratio": 0.3, "length_scale": 0.05}
    regions = {
        name: sgp.Plastic(yield_stress=100 + unlike * number / 100, **metal)
        for number, name in enumerate(mesh.region_names)
    }
    began = process_time()
    problem = build(mesh, kinematics="plane_strain", regions=regions, conditions=conditions)
    first_step: list[float] = []
    result = problem.solve([0.01, 1], numerics=numerics, on_step=lambda _: first_step.append(process_time()))
    return {
        "unknowns": result.summary["unknowns"],
        "set-up, CPU s": first_step[0] - began,
        "set-up, wall s": result.summary["setup_seconds"],
        "whole run, CPU s": process_time() - began,
        "memory, MB": peak_megabytes() - imported,
    }


def in_own_process(model: str) -> dict[str, float]:
    return json.loads(subprocess.check_output([sys.executable, __file__, model], timeout=600))


def main() -> None:
    least = {}
    for model in MODELS:
        runs = [in_own_process(model) for _ in range(REPEATS)]
        least[model] = {name: min(run[name] for run in runs) for name in runs[0]}
    print(" " * 18, *(f"{model:>20}" for model in MODELS))
    for name, base in least["one region"].items():
        print(f"{name:18}", *(f"{row[name]:12.5g} ({row[name] / base:.2f}×)" for row in least.values()))


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(*MODELS[sys.argv[1]])))
    else:
        main()
