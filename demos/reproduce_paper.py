"""Figures 6 to 18 of Asgharzadeh and Faleskog (arXiv:2106.08432), and a table of its claims, from real solves.

    mpirun -n 2 python demos/reproduce_paper.py [--figure 7 ...]

Each figure is written as PNG and PDF. Solved cases are kept in the output folder, so a second run only draws.
"""

import argparse
from pathlib import Path

from paper import closed_form, fraction, hardening, mismatch, numerics, spacing
from paper.study import Study

FIGURES = {
    "6": spacing.curves,
    "7": spacing.strengthening,
    "8": spacing.gradients,
    "9": lambda study: fraction.strengthening(study, "center"),
    "10": lambda study: fraction.strengthening(study, "surface"),
    "11": fraction.slopes,
    "12": mismatch.moduli,
    "13": spacing.aspect_ratio,
    "14": hardening.curves,
    "15": closed_form.coefficient,
    "16": closed_form.error,
    "17": closed_form.experiments,
    "18": numerics.convergence,
    "mismatch": mismatch.formula,
}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--figure", nargs="+", choices=FIGURES, default=list(FIGURES))
parser.add_argument("--out", type=Path, default=Path("results/paper"))
args = parser.parse_args()

study = Study(args.out)
for name in args.figure:
    study.start(name)
    FIGURES[name](study)
    study.save()
study.write_claims()
