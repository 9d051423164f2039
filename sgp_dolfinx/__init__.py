"""Strain gradient plasticity on FEniCSx. The names here, and `closed_form`, are the public API.

Each loads on first use, so closed forms, fits of the strengthening law and stored results need no DOLFINx.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "cases": ["run"],
    "case.cell_case": ["Case"],
    "case.reader": ["read_case"],
    "cell.prediction": ["predict"],
    "conditions": ["Displacement", "Passivation", "Pressure", "Symmetry", "Traction"],
    "errors": ["ConvergenceError", "InputError", "SGPError"],
    "files.results": ["Result", "load_result"],
    "fitting.curves": ["fit_curves"],
    "fitting.strengthening": ["fit_strengthening"],
    "flow": ["Flow", "PowerLaw", "RambergOsgood", "RateIndependent"],
    "hardening": ["Hardening", "LinearHardening", "PowerHardening", "TableHardening", "VoceHardening"],
    "interfaces": ["DissipativeInterface", "EnergeticInterface", "MicroFree", "MicroHard"],
    "materials": ["Elastic", "Plastic"],
    "mesh.distributed": ["Mesh"],
    "numerics": ["Numerics"],
    "plotting": ["plot_curves", "plot_field"],
    "problem": ["Problem"],
    "sweeping.runner": ["sweep"],
    "theories.aifantis": ["Aifantis"],
    "theories.fleck_willis": ["FleckWillis"],
    "theories.gudmundson": ["Gudmundson"],
    "theories.j2": ["J2"],
    "theory": ["Interface", "State", "Theory", "Variables", "root"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = ["closed_form", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "closed_form":
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
