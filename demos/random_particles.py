"""Eight particles of different sizes and strengths, against the paper's sum of area times strength.

Three random arrangements and a clustered one; --seeds 1 runs one of each. Each takes half a minute on two ranks.
"""

from common import finish, options
from matplotlib.figure import Figure

import sgp_dolfinx as sgp

args = options(__doc__, seeds=3)
arrangements = {f"seed {seed}": {"seed": seed} for seed in range(1, 1 + int(args.seeds))}
arrangements["clustered"] = {"seed": 1, "cluster_radius": 0.24}

figure = Figure(figsize=(11, 8.5), layout="constrained")
for k, (name, placing) in enumerate(arrangements.items(), 1):
    case = sgp.Case(
        cell={
            "shape": "box",
            "volume_fraction": 0.02,
            "spacing_ratio": 0.15,
            "random": {"count": 8, "spread": 0.25, "alpha0": [0.3, 0.9]} | placing,
        },
        matrix={"youngs_modulus": 500, "poisson_ratio": 0.3, "yield_stress": 1, "length_scale": 1},
        interface={"kind": "energetic", "alpha0": 0.6},
    )
    result = sgp.run(case, progress=True)
    axes = figure.add_subplot((len(arrangements) + 1) // 2, 2, k, title=name)
    if result.fields is not None:  # on rank 0
        sgp.plot_field(result, z=case.layout.particles[0].center[2], axes=axes)  # through the largest particle
        summary = result.summary
        print(f"{name}: computed {result.sigma_p:.5f} formula {summary['closed_form_sigma_p']:.5f}", end=" ")
        print(f"({summary['unknowns']} unknowns in {summary['solve_seconds']:.0f} s)", flush=True)
finish(axes, args.out / "random_particles.png")
