"""Copies of a case with other values under dotted keys."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from sgp_dolfinx.case.laws import KINDS, kind_of
from sgp_dolfinx.files.text import normal_name
from sgp_dolfinx.parameters import KeyedError, first_fault


def _with(table: Any, changes: Mapping[str, Any]) -> Any:
    """A table, as a dict, with the changes made. A law stays an instance unless its kind changes."""
    if isinstance(table, BaseModel):
        keys = {name: value for name, value in table if name in table.model_fields_set}
    else:
        keys = dict(table) if isinstance(table, Mapping) else {}
    nested: dict[str, dict[str, Any]] = {}
    for dotted, value in changes.items():
        head, _, rest = dotted.partition(".")
        head = head if head in keys or isinstance(table, Mapping) else normal_name(head)
        if rest:
            nested.setdefault(head, {})[rest] = value
        elif value is None:
            keys.pop(head, None)
        else:
            keys[head] = value
    for head, inner in nested.items():
        try:
            keys[head] = _with(keys.get(head, getattr(table, head, None)), inner)
        except KeyedError as error:
            raise KeyedError(f"{head}.{error.key}".strip("."), error.problem) from None
    if not (isinstance(table, BaseModel) and kind_of(type(table))):
        return keys
    if "kind" in keys:
        # Of the old law's parameters, keep those that the new one has too.
        new = next((k.get(normal_name(str(keys["kind"]))) for family, k in KINDS.items() if isinstance(table, family)), None)
        dropped = set(type(table).model_fields) - set(new.model_fields) if new else set()
        return {name: value for name, value in keys.items() if name not in dropped}
    return validated(type(table), keys)


def validated[T: BaseModel](cls: type[T], keys: Any) -> T:
    try:
        return cls.model_validate(keys)
    except ValidationError as error:
        raise first_fault(error) from None


def changed[T: BaseModel](case: T, changes: Mapping[str, Any]) -> T:
    """A value of None restores a key's default."""
    return validated(type(case), _with(case, changes))
