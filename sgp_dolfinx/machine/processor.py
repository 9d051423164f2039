"""Which vector instructions compiled forms may use here. Nodes that differ in that keep their forms apart."""

from functools import cache
from pathlib import Path

_WANTED = ("avx2", "fma")


@cache
def vector_flags(description: Path = Path("/proc/cpuinfo")) -> tuple[str, ...]:
    """For the C compiler; none if the system does not describe its processor."""
    try:
        with description.open() as lines:
            features = next((line.split() for line in lines if line.startswith("flags")), [])
    except OSError:
        return ()
    return tuple(f"-m{feature}" for feature in _WANTED if feature in features)
