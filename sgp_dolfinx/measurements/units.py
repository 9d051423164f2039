"""The units that test machines write."""

import re
import unicodedata
from typing import NamedTuple

_PSI = 0.00689475729317  # in MPa


class Unit(NamedTuple):
    """`size` is a plain ratio for a strain, in mm for an extension, in MPa for a stress, and in N for a force."""

    quantity: str
    size: float


STRESSES = {"MPa": 1.0, "GPa": 1e3, "Pa": 1e-6, "kPa": 1e-3, "ksi": 1e3 * _PSI, "psi": _PSI}
POUNDS = {"lbf": 1.0, "lb": 1.0, "lbs": 1.0, "kip": 1e3, "kips": 1e3, "klbf": 1e3}
_NEWTONS = {"n": 1.0, "dan": 10.0, "kn": 1e3, "kgf": 9.80665, "kg": 9.80665}
_FORCES = _NEWTONS | {name: 4.4482216152605 * size for name, size in POUNDS.items()}
_LENGTHS = {"mm": 1.0, "m": 1e3, "cm": 10.0, "um": 1e-3, "nm": 1e-6, "in": 25.4, "inch": 25.4}
_RATIOS = {
    1.0: ("1", "-", "–", "strain", "ratio", "unitless", "dimensionless"),
    1e-2: ("%", "percent", "pct", "prozent", "%strain"),
    1e-3: ("‰", "millistrain", "mε"),
    1e-6: ("microstrain", "ustrain", "uε", "ue", "ppm"),
}
_UNITS = (
    {name: Unit("strain", size) for size, names in _RATIOS.items() for name in names}
    | {f"{a}/{b}": Unit("strain", _LENGTHS[a] / _LENGTHS[b]) for a in _LENGTHS for b in _LENGTHS}
    | {name: Unit("extension", size) for name, size in _LENGTHS.items()}
    | {name.casefold(): Unit("stress", size) for name, size in STRESSES.items()}
    | {f"{a}/{b}2": Unit("stress", _FORCES[a] / _LENGTHS[b] ** 2) for a in _FORCES for b in _LENGTHS}
    | {name: Unit("force", size) for name, size in _FORCES.items()}
    | {name: Unit("time", 1.0) for name in ("s", "sec")}
)


def spelling(text: str) -> str:
    """One form for the ways to write a unit: "N_per_mm^2" and "[N/mm²]" both give "n/mm2"."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u")
    return re.sub(r"[\s^*()\[\].]", "", re.sub(r"[\s_]per[\s_]|_", "/", text))


def unit_of(text: str) -> Unit | None:
    return _UNITS.get(spelling(text))
