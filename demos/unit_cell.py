"""The paper's unit cell with a strong interface: python demos/unit_cell.py, or the same under mpirun."""

import sgp_dolfinx as sgp

case = sgp.Case(
    cell={"volume_fraction": 0.02, "spacing_ratio": 0.1},
    matrix={"youngs_modulus": 500, "poisson_ratio": 0.3, "yield_stress": 1, "length_scale": 1},
    interface={"kind": "energetic", "alpha0": 0.98},
    loading={"kind": "uniaxial", "strain": 0.024},
)
result = sgp.run(case, "results/unit_cell", overwrite=True, progress=True)
if result.fields is not None:  # on rank 0
    sgp.plot_field(result).savefig("results/unit_cell/plastic_strain.png")
    print(f"sigma_p {result.sigma_p:.6f} closed form {result.summary['closed_form_sigma_p']:.6f}")
