"""An endless layer in simple shear, on which most theories have an exact solution."""

import numpy as np
from grids import grid

import sgp_dolfinx as sgp

G, TAU0 = 500 / 2.6, 1 / np.sqrt(3)  # of `support.metal`
H = 20.0  # the hardening modulus in shear
HARDENING = sgp.LinearHardening(modulus=3 * H)
ONE_STEP = sgp.Numerics(steps=1, adaptive=False)


def towards_one(cells, thinnest):
    """Ticks from 0 to 1, whose cells get thinner towards 1."""
    return np.append(1 - np.geomspace(1, thinnest, cells), 1)


def layer(heights, materials, *, stress=None, shift=None, interfaces=None):
    """The bottom is held, and the top has the shear `stress` or moves by `shift`. It is one unit wide.

    `materials` is one, or a dict of those "below" and "above" the line y = 0, which is then the boundary "middle".
    """
    if isinstance(materials, dict):
        middle = {"middle": (1, int(np.abs(heights).argmin()))}
        mesh = grid([0, 1], heights, region=lambda centre: "above" if centre[1] > 0 else "below", lines=middle)
    else:
        mesh, materials = grid([0, 1], heights), {"body": materials}
    load = sgp.Traction(boundary="y1", x=stress) if shift is None else sgp.Displacement(boundary="y1", x=shift)
    conditions = [sgp.Periodic(boundary="x0", opposite="x1"), sgp.Displacement(boundary="y0", x=0, y=0), load]
    return sgp.Problem(mesh, kinematics="plane_strain", regions=materials, interfaces=interfaces, conditions=conditions)


def plastic_shift(result, thickness=1.0):
    """∫ γp dy, at each step."""
    return result.curve["y1_displacement_x"] - thickness * result.curve["y1_force_x"] / G


def at_corners(result, values, path):
    """The values at the end of each leg of a load path that has the default durations."""
    return np.interp(np.cumsum(np.abs(np.diff([0, *path]))), result.curve["time"], values)
