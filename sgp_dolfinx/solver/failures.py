"""Why a step can fail, in the words that the user gets."""

from enum import Enum


class Failure(Enum):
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
    RETURN_MAPPING = "the plastic strain did not converge at some quadrature points; the material may be unstable"
    RUNAWAY = "the plastic strain grows without bound; the material may be unstable"
    NEWTON = "Newton's method did not converge"


# MUMPS's INFOG(1)
MUMPS_WORKSPACE_TOO_SMALL = (-8, -9, -11, -12, -14, -15, -17, -20)
MUMPS_OUT_OF_MEMORY = (-5, -7, -13, -19, *MUMPS_WORKSPACE_TOO_SMALL)
