"""Measured curves, from the files and flags of a command."""

from argparse import Namespace
from pathlib import Path

import sgp_dolfinx as sgp
from sgp_dolfinx.parameters import KeyedError, validated


def measurements(args: Namespace, files: list[Path]) -> list[sgp.Measurement]:
    """An option given once holds for every specimen. Otherwise there is one for each."""
    keys: list[dict[str, object]] = [{"data": file} for file in files]
    for name in [name for name in sgp.Measurement.model_fields if name != "data"]:
        given = getattr(args, name) or []
        if given and not files:
            raise sgp.InputError(f"--{name.replace('_', '-')} describes measured data; name their file with --data")
        if len(given) not in (0, 1, len(files)):
            raise sgp.InputError(f"give --{name.replace('_', '-')} once, or once for each of the {len(files)} curves")
        for own, value in zip(keys, given * len(files), strict=False):
            own[name] = value
    try:
        return [validated(sgp.Measurement, own) for own in keys]
    except KeyedError as error:
        raise sgp.InputError(f"--{error.key.replace('_', '-')}: {error.problem}") from None
