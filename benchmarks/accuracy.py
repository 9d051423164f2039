"""Does a run warn when its load is off, and only then? Each body is solved on coarse and fine meshes.

python benchmarks/accuracy.py                    # against the stored converged loads
python benchmarks/accuracy.py --3d               # bodies of the same answers, in tetrahedra and hexahedra
python benchmarks/accuracy.py --converge NAME…   # compute those again; minutes for each
"""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from problems import (
    Body,
    cantilever,
    cell,
    cracked_plate,
    final_load,
    hard_on_soft,
    holed_bar,
    notch,
    pore_in_3d,
    punch,
    sheared_block,
    slab,
    solved,
)

import sgp_dolfinx as sgp

CONVERGED = Path(__file__).parents[1] / "tests/data/converged.csv"
MAX_UNKNOWNS = 40_000
HARD = {"kind": "micro_hard"}
# Each body, and its cell sizes. The meshes are triangles and quadrilaterals in turn.
FITTED: dict[str, tuple[Body, tuple[float, ...]]] = {
    "sheared slab, ℓ = 0.5": (slab(0.5), (0.25, 0.1, 0.02)),
    "sheared slab, ℓ = 2": (slab(2), (0.5, 0.1, 0.01)),
    "sheared slab, ℓ = 0.05": (slab(0.05), (0.25, 0.05)),
    "sheared slab, ℓ = 0.5, N = 0.2": (slab(0.5, 0.2), (0.5, 0.125, 0.05)),
    "sheared slab, ℓ = 1, N = 0.05": (slab(1, 0.05), (0.25, 0.1, 0.025)),
    "sheared slab, L = 0.3": (slab(0.1, theory=sgp.Gudmundson(energetic_length=0.3)), (0.25, 0.1, 0.05)),
    "stretched slab, ℓ = 0.2": (slab(0.2, stretched=True), (0.1, 0.01, 0.001)),
    "stretched slab, ℓ = 1": (slab(1, stretched=True), (0.1, 0.025, 0.004)),
    "stretched slab, ℓ = 0.3, N = 0.1": (slab(0.3, 0.1, stretched=True), (0.1, 0.02, 0.005)),
    "notch, J2": (notch(0), (0.4, 0.2, 0.1, 0.04)),
    "notch, J2, N = 0.1": (notch(0, 0.1, pull=0.1), (0.4, 0.2, 0.05)),
    "punch, J2": (punch(0), (0.8, 0.5, 0.2)),
    "punch, J2, ungraded": (punch(0, grading=1), (0.4, 0.2)),
    "crack, J2": (cracked_plate(0), (0.5, 0.2, 0.1)),
    "cantilever, J2": (cantilever(0), (0.5, 0.25, 0.1)),
    "cell, micro-hard, N = 0.2": (cell(0.4, exponent=0.2, interface=HARD), (3, 1, 0.5)),
    "cell, micro-hard, L_p/ℓ = 10": (cell(10, 0.1, interface=HARD), (3, 1)),
    "cell, f = 0.1, H/R = 4": (cell(1, 0.1, aspect=4), (2, 1)),
    "cell, void": (cell(30, 0.1, particle={"kind": "void"}, interface={"kind": "micro_free"}), (4, 1)),
    "punch, ℓ = 1": (punch(1), (0.8, 0.4, 0.15)),
    "punch, ℓ = 0.1, N = 0.1": (punch(0.1, 0.1), (0.8, 0.4, 0.15)),
    "crack, ℓ = 1": (cracked_plate(1), (0.5, 0.2, 0.05)),
    "crack, ℓ = 0.1, N = 0.2": (cracked_plate(0.1, 0.2), (0.5, 0.2, 0.05)),
    "crack, ℓ = 0.01": (cracked_plate(0.01), (0.3, 0.1)),
    "cantilever, ℓ = 0.1": (cantilever(0.1), (0.5, 0.25, 0.06)),
    "cantilever, ℓ = 1, N = 0.1": (cantilever(1, 0.1), (0.5, 0.25, 0.06)),
    "notch, ℓ = 5": (notch(5, pull=0.1), (0.2, 0.05)),
    "notch, ℓ = 0.5": (notch(0.5), (0.2, 0.05)),
    "notch, ℓ = 0.02": (notch(0.02), (0.2, 0.1)),
}
# These had no part in fitting the values of the indicator's weights.
VISCOUS = sgp.PowerLaw(rate_sensitivity=0.1, reference_rate=0.01)
STRETCH = sgp.FleckWillis(length_1=0.1, length_2=0, length_3=0.05)
UNSEEN: dict[str, tuple[Body, tuple[float, ...]]] = {
    "soft layer under a hard one": (hard_on_soft(0.7), (0.25, 0.1, 0.01)),
    "sheared slab, Aifantis": (slab(0.3, theory=sgp.Aifantis()), (0.34, 0.125, 0.03)),
    "sheared slab, viscous": (slab(0.7, flow=VISCOUS), (0.34, 0.1, 0.03)),
    "cantilever, elastic": (cantilever(0, deflection=0.001), (0.5, 0.25, 0.06)),
    "hole, J2": (holed_bar(0, "plane_strain"), (0.8, 0.3, 0.08)),
    "hole, Fleck–Willis": (holed_bar(0.1, "plane_strain", theory=STRETCH), (0.6, 0.25, 0.07)),
    "pore, J2": (holed_bar(0, "axisymmetric"), (0.8, 0.3, 0.1)),
    "pore, ℓ = 0.05": (holed_bar(0.05, "axisymmetric"), (0.8, 0.3, 0.1)),
}
BODIES = FITTED | UNSEEN
# Each is a share of the body of that name, so it has that share of its converged load.
IN_3D: dict[str, tuple[Body, tuple[float, ...], float]] = {
    "pore, J2": (pore_in_3d(0), (0.6, 0.35), 0.25),
    "pore, ℓ = 0.05": (pore_in_3d(0.05), (0.6, 0.35), 0.25),
    "notch, J2, N = 0.1": (notch(0, 0.1, pull=0.1, thickness=0.5), (0.4, 0.3, 0.15), 0.5),
    "notch, ℓ = 0.5": (notch(0.5, thickness=0.5), (0.4, 0.3), 0.5),
    "punch, J2": (punch(0, thickness=0.4), (1.2, 0.8), 0.4),
    "punch, ℓ = 1": (punch(1, thickness=0.4), (1.2, 0.8), 0.4),
    "crack, J2": (cracked_plate(0, thickness=0.2), (0.8, 0.5, 0.3), 0.2),
    "crack, ℓ = 0.1, N = 0.2": (cracked_plate(0.1, 0.2, thickness=0.2), (0.8, 0.5, 0.3), 0.2),
    "cantilever, J2": (cantilever(0, thickness=0.4), (0.5, 0.25, 0.15), 0.4),
    "cantilever, ℓ = 0.1": (cantilever(0.1, thickness=0.4), (0.5, 0.25, 0.15), 0.4),
    "cantilever, elastic": (cantilever(0, deflection=0.001, thickness=0.4), (0.5, 0.12, 0.12), 0.4),
    "sheared slab, ℓ = 0.5": (sheared_block(0.5), (0.5, 0.2, 0.1), 2.5),
    "sheared slab, ℓ = 0.05": (sheared_block(0.05), (0.5, 0.2, 0.15), 2.5),
    "sheared slab, ℓ = 0.5, N = 0.2": (sheared_block(0.5, 0.2), (0.5, 0.2, 0.1), 2.5),
}


class Trial(NamedTuple):
    name: str
    h: float
    error: float
    indicator: float
    warned: bool


def trials(names: list[str], in_3d: bool = False) -> Iterator[Trial]:
    converged = {row["body"]: float(row["load"]) for row in csv.DictReader(CONVERGED.read_text().splitlines())}
    for name in names:
        body, sizes, share = IN_3D[name] if in_3d else (*BODIES[name], 1.0)
        for number, h in enumerate(sizes):
            result = solved(body(h, number % 2 == 1))
            warned = "coarse_mesh" in result.summary["warning_codes"]
            error = final_load(result) / (share * converged[name]) - 1
            yield Trial(name, h, error, result.summary["mesh_error"], warned)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(BODIES), metavar="NAME")
    parser.add_argument("--3d", dest="in_3d", action="store_true")
    parser.add_argument("--converge", action="store_true", help="print rows for tests/data/converged.csv")
    args = parser.parse_args()
    if args.converge:
        for name in args.names:
            body, sizes = BODIES[name]
            result = solved(body(sizes[1], "slab" in name), tolerance=0.002, max_unknowns=MAX_UNKNOWNS)
            estimate, unknowns = result.summary["error_estimate"]["relative"], result.summary["unknowns"]
            print(f'"{name}",{final_load(result):.6g},{estimate:.2g},{unknowns}', flush=True)
        return
    done = []
    for trial in trials([name for name in args.names if name in IN_3D or not args.in_3d], args.in_3d):
        done.append(trial)
        note = "warns" if trial.warned else ""
        print(
            f"{trial.name:34} h = {trial.h:<6} error {trial.error:7.2%} indicator {trial.indicator:7.2%} {note}",
            flush=True,
        )
    off, close = [t for t in done if abs(t.error) > 0.02], [t for t in done if abs(t.error) < 0.005]
    print(f"{len(done)} runs: {sum(t.warned for t in off)} of the {len(off)} that are over 2 % off warn,", end=" ")
    print(f"and {sum(t.warned for t in close)} of the {len(close)} within 0.5 %")


if __name__ == "__main__":
    main()
