"""Closed forms for particle strengthening. They take numbers or arrays, and need no DOLFINx.

f is the volume fraction, r the particle radius, ξ = H/R the cell's aspect ratio, and ℓ the length scale.
The strengthening formulas hold for f < 0.1 and L_p/ℓ < 1 (arXiv:2106.08432, Section 3.6).
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgp_dolfinx.errors import InputError

__all__ = [
    "alpha0_length_from_orowan",
    "chi",
    "hardening_slope",
    "local_strengthening",
    "mismatch_yield_stress",
    "nonlocal_strengthening",
    "orowan_ashby",
    "paper_hardening_slope",
    "representative_radius",
    "shearable_strengthening",
    "spacing",
    "spacing_deviation",
    "spacing_variation",
    "summed_strengthening",
]

_Value = Any  # a float, or an array of the arguments' common shape
_RANGES = {"volume_fraction": (0, 1), "poisson_ratio": (-1, 0.5), "local coefficient": (-np.inf, np.inf)}
_MAY_BE_ZERO = ("alpha0", "length_scale", "shear_modulus_ratio")


def _checked(**values: ArrayLike) -> list[_Value]:
    arrays = []
    for name, value in values.items():
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number or an array of numbers, not {value!r:.40}") from None
        low, high = _RANGES.get(name, (0, np.inf))
        valid = (array < high) & ((array >= low) if name in _MAY_BE_ZERO else (array > low))
        if not valid.all():
            interval = f"{'[' if name in _MAY_BE_ZERO else '('}{low}, {high})"
            raise InputError(f"{name} must be finite and lie in {interval}, not {array[~valid].flat[0]}")
        arrays.append(array)
    return arrays


def spacing(
    *,
    particle_radius: ArrayLike,
    volume_fraction: ArrayLike,
    aspect_ratio: ArrayLike = 1.0,
    measure: str = "center",
) -> _Value:
    """L_p = R (3 + ξ)/2 between centres, with R = r (2/(3ξf))^(1/3); 2r less between surfaces."""
    r, f, xi = _checked(particle_radius=particle_radius, volume_fraction=volume_fraction, aspect_ratio=aspect_ratio)
    if measure not in ("center", "surface"):
        raise InputError(f"measure must be 'center' or 'surface', not {measure!r}")
    per_radius = np.cbrt(2 / (3 * xi * f)) * (3 + xi) / 2 - (2 if measure == "surface" else 0)
    if np.any(per_radius <= 0):
        raise InputError("volume_fraction is too large: it leaves no spacing between the particles' surfaces")
    return r * per_radius


def spacing_deviation(
    *, particle_radius: ArrayLike, volume_fraction: ArrayLike, aspect_ratio: ArrayLike = 1.0
) -> _Value:
    """S_D = R (√3/2) |1 − ξ|, for either measure."""
    between_centers = spacing(
        particle_radius=particle_radius, volume_fraction=volume_fraction, aspect_ratio=aspect_ratio
    )
    xi = np.asarray(aspect_ratio)
    return between_centers * np.sqrt(3) * np.abs(1 - xi) / (3 + xi)


def spacing_variation(*, volume_fraction: ArrayLike, aspect_ratio: ArrayLike = 1.0, measure: str = "center") -> _Value:
    """The coefficient of variance C_V = S_D/L_p."""
    cell = {"particle_radius": 1.0, "volume_fraction": volume_fraction, "aspect_ratio": aspect_ratio}
    return spacing_deviation(**cell) / spacing(**cell, measure=measure)


def chi(aspect_ratio: ArrayLike) -> _Value:
    """χ(ξ) = (3 + ξ)/ξ · (3ξ/2)^(2/3), so that the particles' area per volume is χ f^(2/3)/L_p."""
    (xi,) = _checked(aspect_ratio=aspect_ratio)
    return (3 + xi) / xi * (1.5 * xi) ** (2 / 3)


def local_strengthening(
    *, yield_stress: ArrayLike, volume_fraction: ArrayLike, coefficient: ArrayLike = 0.375
) -> _Value:
    """σ_pl = g_l σ0 f. The default g_l is for rigid spheres; for matched moduli it is zero."""
    sigma0, f = _checked(yield_stress=yield_stress, volume_fraction=volume_fraction)
    (g,) = _checked(**{"local coefficient": coefficient})  # negative for soft particles, unlike Orowan's
    return g * sigma0 * f


def nonlocal_strengthening(
    *,
    yield_stress: ArrayLike,
    alpha0: ArrayLike,
    length_scale: ArrayLike,
    volume_fraction: ArrayLike,
    particle_radius: ArrayLike,
) -> _Value:
    """σ_pnl = σ0 α0 ℓ · 3f/((1 − f) r), with α0 capped at the micro-hard limit of one."""
    sigma0, alpha, ell = _checked(yield_stress=yield_stress, alpha0=alpha0, length_scale=length_scale)
    f, r = _checked(volume_fraction=volume_fraction, particle_radius=particle_radius)
    return sigma0 * np.minimum(alpha, 1) * ell * 3 * f / ((1 - f) * r)


def shearable_strengthening(
    *,
    yield_stress: ArrayLike,
    particle_yield_stress: ArrayLike,
    alpha0: ArrayLike,
    length_scale: ArrayLike,
    volume_fraction: ArrayLike,
    particle_radius: ArrayLike,
) -> _Value:
    """The lesser of the non-local term, where flow bypasses the particles, and f (σ0p − σ0), where it shears them."""
    bypass = nonlocal_strengthening(
        yield_stress=yield_stress,
        alpha0=alpha0,
        length_scale=length_scale,
        volume_fraction=volume_fraction,
        particle_radius=particle_radius,
    )
    (strength,) = _checked(particle_yield_stress=particle_yield_stress)
    return np.minimum(bypass, np.asarray(volume_fraction) * (strength - np.asarray(yield_stress)))


def representative_radius(radii: ArrayLike) -> _Value:
    """Σr³/Σr² over the last axis: the one radius that gives a distribution's area per volume."""
    (r,) = _checked(radii=np.atleast_1d(radii))
    if not r.shape[-1]:
        raise InputError("radii must hold at least one radius")
    return np.sum(r**3, axis=-1) / np.sum(r**2, axis=-1)


def summed_strengthening(
    *,
    yield_stress: ArrayLike,
    alpha0: ArrayLike,
    length_scale: ArrayLike,
    volume_fraction: ArrayLike,
    radii: ArrayLike,
) -> _Value:
    """σ_pnl = Σ ψ_k S_k/((1 − f) V), over the last axis of `radii` and `alpha0`."""
    r, alpha = _checked(radii=np.atleast_1d(radii), alpha0=alpha0)
    try:
        r, alpha = np.broadcast_arrays(r, alpha)
    except ValueError:
        raise InputError("alpha0 must be one value, or one for each of the radii") from None
    radius = representative_radius(r)
    return nonlocal_strengthening(
        yield_stress=yield_stress,
        alpha0=np.average(np.minimum(alpha, 1), weights=r**2, axis=-1),
        length_scale=length_scale,
        volume_fraction=volume_fraction,
        particle_radius=radius,
    )


def orowan_ashby(
    *,
    shear_modulus: ArrayLike,
    burgers_vector: ArrayLike,
    particle_radius: ArrayLike,
    volume_fraction: ArrayLike,
    coefficient: ArrayLike = 0.4,
) -> _Value:
    """σ_p = A (G b/L_p) ln(2r/b), with L_p between centres at ξ = 1."""
    G, b, r, A = _checked(
        shear_modulus=shear_modulus,
        burgers_vector=burgers_vector,
        particle_radius=particle_radius,
        coefficient=coefficient,
    )
    if np.any(2 * r <= b):
        raise InputError("the particle's diameter must exceed burgers_vector; give both in one unit")
    return A * G * b / spacing(particle_radius=r, volume_fraction=volume_fraction) * np.log(2 * r / b)


def alpha0_length_from_orowan(
    *,
    yield_stress: ArrayLike,
    shear_modulus: ArrayLike,
    burgers_vector: ArrayLike,
    particle_radius: ArrayLike,
    volume_fraction: ArrayLike,
    coefficient: ArrayLike = 0.4,
) -> _Value:
    """The α0ℓ at which the non-local term equals Orowan–Ashby's."""
    cell = {"particle_radius": particle_radius, "volume_fraction": volume_fraction}
    target = orowan_ashby(shear_modulus=shear_modulus, burgers_vector=burgers_vector, coefficient=coefficient, **cell)
    return target / nonlocal_strengthening(yield_stress=yield_stress, alpha0=1, length_scale=1, **cell)


def _eshelby(shear_modulus_ratio: ArrayLike, poisson_ratio: ArrayLike) -> tuple[_Value, _Value]:
    g, nu = _checked(shear_modulus_ratio=shear_modulus_ratio, poisson_ratio=poisson_ratio)
    beta = 2 * (4 - 5 * nu) / (15 * (1 - nu))
    return beta, g / (1 + beta * (g - 1))


def mismatch_yield_stress(
    *,
    yield_stress: ArrayLike,
    alpha0: ArrayLike,
    length_scale: ArrayLike,
    volume_fraction: ArrayLike,
    particle_radius: ArrayLike,
    shear_modulus_ratio: ArrayLike,
    poisson_ratio: ArrayLike,
) -> _Value:
    """σ_y = σ0 (1 − f + 3 α0 f ℓ/r)/(1 − Γ f), for uniform plastic strain in the matrix.

    Γ = g/(1 + β (g − 1)), with g = Gp/Gm and Eshelby's β = 2 (4 − 5ν)/(15 (1 − ν)).
    """
    matched = nonlocal_strengthening(
        yield_stress=yield_stress,
        alpha0=alpha0,
        length_scale=length_scale,
        volume_fraction=volume_fraction,
        particle_radius=particle_radius,
    )
    f, gamma = np.asarray(volume_fraction), _eshelby(shear_modulus_ratio, poisson_ratio)[1]
    if np.any(gamma * f >= 1):
        raise InputError("volume_fraction is too large for the mismatch formula, which needs Γ f < 1")
    return (np.asarray(yield_stress) + matched) * (1 - f) / (1 - gamma * f)


def hardening_slope(
    *,
    shear_modulus: ArrayLike,
    volume_fraction: ArrayLike,
    poisson_ratio: ArrayLike,
    shear_modulus_ratio: ArrayLike = 1.0,
) -> _Value:
    """dΣe/dEp_e = 3 Gm (1 − β) Γ f, to first order in f, for a perfectly plastic matrix."""
    G, f = _checked(shear_modulus=shear_modulus, volume_fraction=volume_fraction)
    beta, gamma = _eshelby(shear_modulus_ratio, poisson_ratio)
    return 3 * G * (1 - beta) * gamma * f


def paper_hardening_slope(*, shear_modulus: ArrayLike, volume_fraction: ArrayLike) -> _Value:
    """The paper's fit Gm (1.3 f + 3.2 f²), which lies a sixth below the cell's slope."""
    G, f = _checked(shear_modulus=shear_modulus, volume_fraction=volume_fraction)
    return G * (1.3 * f + 3.2 * f**2)
