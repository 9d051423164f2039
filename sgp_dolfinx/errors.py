"""The errors that the command line reports as one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class SGPError(Exception):
    """A fault whose message names its cause."""


class InputError(SGPError, ValueError):
    """A file, key or value cannot be used as given."""


class ConvergenceError(SGPError, RuntimeError):
    """A load step failed at every step size tried. `result` holds the steps before it."""

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run, after a checkpoint was written."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    nearest = get_close_matches(name, names, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return "known names: " + (", ".join(f"'{n}'" for n in names) or "none")
