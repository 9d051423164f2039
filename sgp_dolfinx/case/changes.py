"""Copies of a case with other values under dotted keys."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from sgp_dolfinx.case.laws import KINDS, kind_of
from sgp_dolfinx.files.text import normal_name
from sgp_dolfinx.parameters import KeyedError, validated

MAX_DEPTH = 32  # of tables, arrays and dotted keys within each other; a real case needs five


def _head_and_rest(dotted: str, keys: Collection[Any]) -> tuple[Any, str]:
    """The key that a dotted one starts with. One that is written just so wins, and may itself have dots."""
    if exact := [key for key in keys if f"{dotted}.".startswith(f"{key}.")]:
        head = max(exact, key=lambda key: len(str(key)))
        return head, dotted[len(str(head)) + 1 :]
    head, _, rest = dotted.partition(".")
    if item := re.fullmatch(r"(.+)(\[\d+\])", head):
        head, rest = item[1], f"{item[2]}.{rest}".rstrip(".")
    return next((key for key in keys if normal_name(key) == normal_name(head)), head), rest


def _with_changed_items(items: Sequence[Any], changes: Mapping[str, Any]) -> list[Any]:
    """The items of a list go by their numbers, from [1]."""
    numbered = {f"[{number}]": item for number, item in enumerate(items, 1)}
    for number in (dotted.partition(".")[0] for dotted in changes):
        if number not in numbered:
            raise KeyedError(number, f"is not among the list's items, which go from [1] to [{len(items)}]")
    return list(with_changes(numbered, changes).values())


def with_changes(table: Any, changes: Mapping[str, Any]) -> Any:
    """A table, as a dict, with the changes made. A law stays an instance unless its kind changes."""
    if isinstance(table, list | tuple) and all(dotted.startswith("[") for dotted in changes):
        return _with_changed_items(table, changes)
    if isinstance(table, BaseModel):
        keys = {name: value for name, value in table if name in table.model_fields_set}
    else:
        keys = dict(table) if isinstance(table, Mapping) else {}
    nested: dict[str, dict[str, Any]] = {}
    for dotted, value in changes.items():
        if dotted.count(".") >= MAX_DEPTH:
            raise KeyedError(f"{dotted:.40}…", f"is nested more than {MAX_DEPTH} deep")
        head, rest = _head_and_rest(dotted, keys)
        if rest:
            nested.setdefault(head, {})[rest] = value
        elif value is None:
            keys.pop(head, None)
        else:
            keys[head] = value
    for head, inner in nested.items():
        try:
            keys[head] = with_changes(keys.get(head, getattr(table, head, None)), inner)
        except KeyedError as error:
            raise KeyedError(f"{head}.{error.key}".strip(".").replace(".[", "["), error.problem) from None
    if "kind" in changes:
        return _for_kind(keys)
    return validated(type(table), keys) if isinstance(table, BaseModel) and kind_of(type(table)) else keys


def _for_kind(keys: dict[str, Any]) -> dict[str, Any]:
    """Drop the parameters that belong only to other shipped kinds of the same law."""
    kind = normal_name(str(keys.get("kind")))
    for kinds in KINDS.values():
        if kind in kinds:
            others = {name for law in kinds.values() for name in law.model_fields} - set(kinds[kind].model_fields)
            return {name: value for name, value in keys.items() if normal_name(name) not in others}
    return keys


def changed[T: BaseModel](case: T, changes: Mapping[str, Any]) -> T:
    """A value of None restores a key's default."""
    return validated(type(case), with_changes(case, changes))
