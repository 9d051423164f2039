"""Test a theory or an interface law on small patches."""

import tomllib
from argparse import Namespace
from typing import Annotated, Any

from mpi4py import MPI

from sgp_dolfinx.case.laws import law_class, of_kind
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.flow import Flow
from sgp_dolfinx.hardening import Hardening
from sgp_dolfinx.parameters import Parameters
from sgp_dolfinx.studies.check_theory import check_theory, with_trial_values
from sgp_dolfinx.theory import Interface, Theory


class MaterialLaws(Parameters):
    theory: Annotated[Any, of_kind(Theory)] = None
    flow: Annotated[Any, of_kind(Flow)] = None
    hardening: Annotated[Any, of_kind(Hardening)] = None


def _with_laws(material: dict[str, Any]) -> dict[str, Any]:
    """Each of the material's laws is given by its kind alone, or by a table as in a case file."""
    given = {name: material[name] for name in MaterialLaws.model_fields if name in material}
    laws = MaterialLaws(**{name: {"kind": law} if isinstance(law, str) else law for name, law in given.items()})
    return material | {name: getattr(laws, name) for name in given}


def _value(text: str) -> Any:
    """As in a case file; but a word needs no quotation marks."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def main(args: Namespace) -> int:
    if MPI.COMM_WORLD.rank:
        return 0
    if odd := [setting for setting in args.settings if "=" not in setting]:
        raise InputError(f"'{odd[0]}' should be NAME=VALUE, as in modulus=1000 or material.length_scale=5")
    values = {name.strip(): _value(text) for name, _, text in (setting.partition("=") for setting in args.settings)}
    material = {
        name.removeprefix("material."): values.pop(name) for name in list(values) if name.startswith("material.")
    }
    material = _with_laws(material)
    law = with_trial_values(law_class(args.law, Theory, Interface), values, material)
    print(f"{law!r:.300}")
    failed = False
    for finding in check_theory(law, **material):
        print(f"{'ok' if finding.passed else 'FAILED':8}{finding.test}: {finding.detail}", flush=True)
        failed |= not finding.passed
    return int(failed)
