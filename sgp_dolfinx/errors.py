"""The errors that the command line reports as one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from enum import Enum
from typing import Any


class SGPError(Exception):
    """A fault whose message names its cause."""


class InputError(SGPError, ValueError):
    """A file, key or value cannot be used as given."""


class ConvergenceError(SGPError, RuntimeError):
    """A load step failed at every step size tried. `result` holds the steps before it."""

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work, on all ranks together, and what had been computed is saved."""


_UNSTABLE = "the material may be unstable, and `sgp check` tests a theory for that"


class Failure(Enum):
    """Why a step can fail, in the words that the user gets."""

    NOT_FINITE = (
        "the forces or their derivatives are not finite. Look in the laws for a division by zero, or for a root, "
        "logarithm or power of a value that is not positive; `sgp.root` is safe at zero"
    )
    OUT_OF_MEMORY = (
        'MUMPS ran out of memory. Use more nodes, a coarser mesh, or linear_solver = "iterative"; '
        "or raise mat_mumps_icntl_23, if you have set that limit"
    )
    SINGULAR = (
        "the tangent is singular, so some unknown meets no resistance. "
        "Look for a field that the theory leaves out, or a part of the body that is free to move"
    )
    ITERATIVE_SOLVER = 'the iterative solver failed; try linear_solver = "direct"'
    INVERTED = "a cell turns inside out. Refine or grade the mesh where it is most distorted, or end the load sooner"
    RETURN_MAPPING = "the plastic strain did not converge at some quadrature points; " + _UNSTABLE
    RUNAWAY = "the plastic strain grows without bound; " + _UNSTABLE
    UNSTABLE = (
        "the body has lost its stability. If it snaps back, arc_length = true follows that; otherwise " + _UNSTABLE
    )
    CRAWLING = "the steps have become very short, and stay so; " + _UNSTABLE
    NEWTON = "Newton's method did not converge"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    nearest = get_close_matches(name, names, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return "known names: " + (", ".join(f"'{n}'" for n in names) or "none")
