"""Parameters as a few lines for a person to read: what was given, with long lists cut short."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from pydantic import BaseModel

_LONGEST_LIST, _MOST_TABLES, _WIDTH = 6, 12, 100


def _given(model: BaseModel) -> dict[str, Any]:
    return {name: value for name, value in model if name in model.model_fields_set and value is not None}


def _keys(values: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name}={abridged(value)}" for name, value in values.items())


def abridged(value: Any) -> str:
    """Like `repr`, without the defaults and without the middle of a long list."""
    match value:
        case BaseModel():
            return f"{type(value).__name__}({_keys(_given(value))})"
        case Mapping():
            return f"{{{_keys(value)}}}"
        case np.ndarray() | np.generic():
            return abridged(value.tolist())
        case list() | tuple() if len(value) > _LONGEST_LIST:
            return f"[{abridged(value[0])}, …, {abridged(value[-1])}; {len(value)} in all]"
        case list() | tuple():
            return f"[{', '.join(map(abridged, value))}]"
        case float():
            return f"{value:.12g}"
        case Path():
            return repr(value.name)
    return f"function {value.__name__}" if callable(value) and hasattr(value, "__name__") else repr(value)


def is_a_case(model: BaseModel) -> bool:
    """Of a cell or of a mesh. Their classes are built on this module, so it knows them by a table that both have."""
    return isinstance(getattr(model, "numerics", None), BaseModel)


def _table(value: Any, is_law: bool) -> str:
    """A law is known by its class, and any other table by its place in the case."""
    return _keys(_given(value)) if isinstance(value, BaseModel) and not is_law else abridged(value)


def _tables(model: BaseModel) -> Iterator[tuple[str, str]]:
    for name, value in model:
        declared = str(type(model).model_fields[name].annotation)
        if isinstance(value, Mapping):
            parts = [(f"{name}.{key}", item) for key, item in value.items()]
        elif isinstance(value, tuple):
            parts = [(f"{name}[{number}]", item) for number, item in enumerate(value, 1)]
        else:
            parts = [] if value is None else [(name, value)]
        for key, item in parts[:_MOST_TABLES]:
            yield key, _table(item, is_law=f".{type(item).__name__}" not in declared)
        if len(parts) > _MOST_TABLES:
            yield name, f"and {len(parts) - _MOST_TABLES} more"


def outline(model: BaseModel) -> str:
    """A line for each table that holds a law, or a key that was given."""
    tables = [(key, text) for key, text in _tables(model) if text]
    width = max(len(key) for key, _ in tables) + 4
    lines = [
        fill(
            text, _WIDTH, initial_indent=f"  {key}".ljust(width), subsequent_indent=" " * width, break_long_words=False
        )
        for key, text in tables
    ]
    return "\n".join([type(model).__name__, *lines])
