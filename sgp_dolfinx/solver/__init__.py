"""Discretisation, Newton iteration and load stepping. Nothing here knows a particular theory."""

import mpi4py.MPI  # noqa: F401  (the wheels need it loaded before PETSc and DOLFINx)
