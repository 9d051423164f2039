"""Whether the launcher and our MPI library agree on the number of ranks."""

import os

# The first that is set counts: a launcher's own word comes before the size of the allocation around it.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")


def lone_rank_warning(world_size: int) -> str | None:
    """A launcher that cannot talk to the MPI library starts copies which each take themselves for the only rank."""
    name = next((name for name in _TASK_COUNTS if name in os.environ), None)
    if world_size > 1 or name is None or not os.environ[name].isdecimal() or int(os.environ[name]) <= 1:
        return None
    return (
        f"{name} is {os.environ[name]}, but MPI sees one rank, so any other tasks are separate copies that share no "
        "work with this one. To run in parallel, start it with this environment's mpirun, or with srun --mpi=pmi2 "
        "(MPICH) or srun --mpi=pmix (Open MPI)"
    )


def is_first_task() -> bool:
    """By what launchers tell their tasks, before MPI has been loaded."""
    names = "PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID"
    return next((os.environ[name] for name in names if name in os.environ), "0") == "0"
