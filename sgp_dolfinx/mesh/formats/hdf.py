"""HDF5 files, within the size limit."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from sgp_dolfinx.errors import InputError
from sgp_dolfinx.mesh.formats.contents import check_size


@contextmanager
def hdf_file(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"its data file {path} is missing")
    if not h5py.is_hdf5(path):
        raise InputError(f"{path.name} is not an HDF5 file")
    with h5py.File(path, "r", locking=False) as file:  # some cluster file systems have no locks
        yield file


def values_of(dataset: h5py.Dataset) -> NDArray[Any]:
    """A small file can declare a huge array, or hold a compressed one."""
    check_size(prod(dataset.shape) * max(8, dataset.dtype.itemsize), f"the array {dataset.name}")
    return dataset[()]
