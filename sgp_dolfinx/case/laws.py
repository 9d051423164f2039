"""Tables with a `kind`: the shipped laws and conditions by name, and users' own classes by path."""

import importlib
import sys
from collections.abc import Mapping
from contextvars import ContextVar
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import PlainValidator, ValidationError, ValidationInfo

from sgp_dolfinx import conditions, flow, hardening, interfaces, outputs
from sgp_dolfinx.conditions import Condition
from sgp_dolfinx.errors import suggestion
from sgp_dolfinx.files.text import normal_name, read_text
from sgp_dolfinx.measurements.options import Measurement
from sgp_dolfinx.parameters import KeyedError, first_fault
from sgp_dolfinx.theories.aifantis import Aifantis
from sgp_dolfinx.theories.cmsg import CMSG
from sgp_dolfinx.theories.crystal import GurtinCrystal
from sgp_dolfinx.theories.distortion import GurtinDistortion
from sgp_dolfinx.theories.fleck_willis import FleckWillis
from sgp_dolfinx.theories.gudmundson import Gudmundson
from sgp_dolfinx.theories.j2 import J2
from sgp_dolfinx.theories.micromorphic import Micromorphic
from sgp_dolfinx.theories.nye_energy import NyeEnergy
from sgp_dolfinx.theories.rank_one_energy import RankOneEnergy
from sgp_dolfinx.theory import Interface, Theory

# The first of each family is its default, where it has one.
KINDS: dict[type, dict[str, Any]] = {
    Theory: {
        "gudmundson": Gudmundson,
        "fleck_willis": FleckWillis,
        "aifantis": Aifantis,
        "j2": J2,
        "gurtin_distortion": GurtinDistortion,
        "gurtin_crystal": GurtinCrystal,
        "micromorphic": Micromorphic,
        "cmsg": CMSG,
        "nye_energy": NyeEnergy,
        "rank_one_energy": RankOneEnergy,
    },
    Interface: {
        "energetic": interfaces.EnergeticInterface,
        "dissipative": interfaces.DissipativeInterface,
        "jump": interfaces.JumpInterface,
        "micro_hard": interfaces.MicroHard,
        "micro_free": interfaces.MicroFree,
    },
    flow.Flow: {
        "ramberg_osgood": flow.RambergOsgood,
        "rate_independent": flow.RateIndependent,
        "power_law": flow.PowerLaw,
        "panteghini_bardella": flow.PanteghiniBardella,
    },
    hardening.Hardening: {
        "power": hardening.PowerHardening,
        "linear": hardening.LinearHardening,
        "voce": hardening.VoceHardening,
        "table": hardening.TableHardening,
    },
    Condition: {
        "displacement": conditions.Displacement,
        "traction": conditions.Traction,
        "pressure": conditions.Pressure,
        "symmetry": conditions.Symmetry,
        "passivation": conditions.Passivation,
        "body_force": conditions.BodyForce,
        "periodic": conditions.Periodic,
        "hold": conditions.Hold,
        "moment_traction": conditions.MomentTraction,
    },
    outputs.Output: {
        "field": outputs.FieldOutput,
        "integral": outputs.Integral,
        "average": outputs.Average,
        "energy_balance": outputs.EnergyBalance,
        "j_integral": outputs.JIntegral,
    },
}
case_folder: ContextVar[Path] = ContextVar("case_folder", default=Path())


def kind_of(cls: type) -> str | None:
    """The name of a shipped law's class, the class name of a user's, and None for anything else."""
    for family, kinds in KINDS.items():
        if issubclass(cls, family):
            return next((name for name, known in kinds.items() if known is cls), cls.__name__)
    return None


def existing_file(name: Any) -> Path:
    """A path in a case, which is relative to the case file."""
    if not isinstance(name, str | Path):
        raise ValueError(f"should be the name of a file, not {name!r}")
    path = case_folder.get() / Path(str(name).replace("\\", "/")).expanduser()
    if not path.is_file():
        raise ValueError(f"no such file: {path}")
    return path.resolve()


def _module(name: str) -> ModuleType:
    if not name.endswith(".py"):
        return importlib.import_module(name)
    path = existing_file(name)
    source = read_text(path)
    # Named by its text, so that an edited file is run again, and an unchanged one is not.
    key = "sgp_user_" + sha256(f"{path}{source}".encode()).hexdigest()[:16]
    if key not in sys.modules:
        module = sys.modules[key] = ModuleType(key)
        module.__file__ = str(path)
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[key]
            raise
        finally:
            sys.path.remove(str(path.parent))
    return sys.modules[key]


def _users(reference: str, key: str = "kind") -> Any:
    module_name, _, name = reference.strip().rpartition(":")
    try:
        module = _module(module_name)
    except Exception as error:
        raise KeyedError(key, f"could not load {module_name}: {type(error).__name__}: {error}") from None
    if not hasattr(module, name):
        raise KeyedError(
            key,
            f"{module_name} has no '{name}'; {suggestion(name, [n for n in vars(module) if n[0] != '_'])}",
        )
    return getattr(module, name)


def law_class(kind: str, *families: type) -> Any:
    """The class that a `kind` names, which must be of one of the families."""
    kinds = {name: cls for family in families for name, cls in KINDS[family].items()}
    cls = _users(kind) if ":" in kind else kinds.get(normal_name(kind))
    if cls is None:
        raise KeyedError("kind", f"unknown kind '{kind}'; {suggestion(normal_name(kind), kinds)}")
    is_hardening_function = hardening.Hardening in families and callable(cls) and not isinstance(cls, type)
    if not (is_hardening_function or (isinstance(cls, type) and issubclass(cls, families))):
        raise KeyedError("kind", f"'{kind}' is not a subclass of {' or '.join(f.__name__ for f in families)}")
    return cls


def _hardening_table(keys: dict[str, Any], earlier: dict[str, Any]) -> hardening.TableHardening:
    """`earlier` holds the keys beside `hardening` that have been checked: a region's own, or a cell's `matrix`."""
    files = [keys.pop(key) for key in list(keys) if normal_name(key) == "file"]
    if not files:
        return hardening.TableHardening.model_validate(keys)
    if len(files) > 1 or {*map(normal_name, keys)} & {"data", *hardening.TableHardening.model_fields}:
        raise KeyedError("file", "cannot be given with another source of the table's values")
    from sgp_dolfinx.case.hardening_file import read_hardening  # SciPy is slow to load

    material = dict(earlier.get("matrix", earlier))
    wanted = Measurement.model_validate(keys | {"data": existing_file(files[0])})
    return read_hardening(wanted, material.get("youngs_modulus"), material.get("yield_stress"))


def _build(family: type, value: Any, info: ValidationInfo) -> Any:
    def is_function(item: Any) -> bool:
        return family is hardening.Hardening and callable(item) and not isinstance(item, type)

    if isinstance(value, family) or is_function(value):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(f"should be a table with a `kind`, or an instance of {family.__name__}, not {value!r:.60}")
    keys, kinds = dict(value), KINDS[family]
    named = [keys.pop(key) for key in list(keys) if normal_name(key) == "kind"]
    if len(named) > 1 or (not named and family in (Condition, outputs.Output)):
        raise KeyedError("kind", f"must be given once; {suggestion('', kinds)}")
    kind = str(named[0]) if named else next(iter(kinds))
    cls = law_class(kind, family)
    for key, item in keys.items():
        if family is outputs.Output and normal_name(key) == "of" and isinstance(item, str) and ":" in item:
            keys[key] = _users(item, "of")
    if is_function(cls):
        if keys:
            raise KeyedError(next(iter(keys)), f"'{kind}' is a function, which takes no parameters")
        return cls
    try:
        return _hardening_table(keys, info.data or {}) if cls is hardening.TableHardening else cls.model_validate(keys)
    except ValidationError as error:
        fault = first_fault(error)
        raise KeyedError(fault.key, f"{fault.problem} (with kind = '{kind}')") from None


def of_kind(family: type) -> PlainValidator:
    """Lets a field take an instance of `family`, or a table that names one by its `kind`."""
    return PlainValidator(lambda value, info: _build(family, value, info))
