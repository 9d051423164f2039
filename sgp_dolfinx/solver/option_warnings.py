"""The user's PETSc options that do harm or have had no effect. PETSc counts as used all that it has read."""

from sgp_dolfinx.solver.options import Options, without_prefix

_WITHOUT_A_TEST = (("snes_type", "ksponly"), ("snes_type", "ksptransposeonly"), ("snes_convergence_test", "skip"))
# By the start of their names.
_OF_PETSCS_TEST = ("snes_atol", "snes_stol", "snes_divergence_tolerance")
_OF_PETSCS_LINEAR_SOLVER = ("snes_ksp_ew", "snes_lag_preconditioner", "snes_mf")
_OF_ITERATIONS = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it", "ksp_min_it")


def option_warnings(options: Options, direct: bool) -> list[str]:
    """`direct` says whether the run began with the direct solver."""
    chosen, unused = options.chosen, options.unused()

    def read(starts: tuple[str, ...], applies: bool = True) -> list[str]:
        return [key for key in chosen if applies and key.startswith(starts) and key not in unused]

    findings = {
        "these PETSc options accept steps that are out of balance, so the results may be far off": [
            key for key, value in chosen.items() if (key, str(value).lower()) in _WITHOUT_A_TEST
        ],
        "PETSc did not use these options": unused,
        "these PETSc options have no effect, since Newton's method stops by its own test, which snes_rtol sets": read(
            _OF_PETSCS_TEST, chosen.get("snes_convergence_test") != "default"
        ),
        "these PETSc options have no effect, since the solver chooses its own matrices and linear tolerances": read(
            _OF_PETSCS_LINEAR_SOLVER
        ),
        "these PETSc options have no effect on the direct solver": read(
            _OF_ITERATIONS, direct and chosen.get("ksp_type", "preonly") == "preonly"
        ),
        "these options in PETSC_OPTIONS do not reach the solver, since they lack the prefix -sgp_": without_prefix(),
    }
    return [f"{finding}: {', '.join(keys)}" for finding, keys in findings.items() if keys]
