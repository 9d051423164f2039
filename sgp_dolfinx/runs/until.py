"""The end of a run at a value of one of its columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sgp_dolfinx.errors import InputError, suggestion

CLOSENESS = 1e-4  # of the column's largest distance from the value


class Until:
    def __init__(self, values: Mapping[str, float] | None) -> None:
        self._values = dict(values or {})

    def __bool__(self) -> bool:
        return bool(self._values)

    def check_columns(self, row: Mapping[str, Any]) -> None:
        known = [name for name, value in row.items() if not isinstance(value, list)]
        for name in self._values.keys() - known:
            raise InputError(
                f"`until` names '{name}', which is no column that a step records; {suggestion(name, known)}"
            )

    def share_of_last_step(self, rows: Sequence[Mapping[str, Any]]) -> float | None:
        """At which a value is reached: one at its end, and None if none is."""
        shares = []
        for name, value in self._values.items() if len(rows) > 1 else ():
            gaps = np.array([row[name] for row in rows], dtype=float) - value
            before, now, close = *gaps[-2:], CLOSENESS * np.nanmax(np.abs(gaps), initial=0)
            was_away = abs(before) > CLOSENESS * np.nanmax(np.abs(gaps[:-1]), initial=0)
            if was_away and (abs(now) <= close or before * now < 0):
                shares.append(1.0 if abs(now) <= close else float(before / (before - now)))
        return min(shares, default=None)
