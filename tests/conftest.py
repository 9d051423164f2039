from mpi4py import MPI

import pytest


@pytest.fixture
def shared_path(tmp_path):
    """A scratch folder that is the same on all ranks."""
    return MPI.COMM_WORLD.bcast(tmp_path)
