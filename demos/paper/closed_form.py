"""Figures 15 to 17: the closed form against the cell, and its predictions for the paper's alloys."""

from typing import Any

import numpy as np

import sgp_dolfinx as sgp
from paper.fraction import ALPHAS, FRACTIONS, SPACINGS, grid
from paper.study import Study
from paper.style import ALPHA0, FRACTION, SIGMA_P, SPACING, mark_values

_PER_COEFFICIENT = (
    np.array(ALPHAS)[:, None, None] / np.array(SPACINGS)[:, None] * FRACTIONS ** (2 / 3) / (1 - FRACTIONS)
)


def _draw(study: Study, values: np.ndarray, label: str) -> list[Any]:
    a, b = panels = study.panels("(a) colours and markers as in (b)", f"(b) {FRACTION} = 0.02")
    for k, rows in enumerate(values):
        b.semilogx(SPACINGS, rows[:, 4], f"C{k}-", label=f"{ALPHA0} = {ALPHAS[k]}")
        for ratio, row, marker in zip(SPACINGS, rows, "os^D", strict=True):
            a.semilogx(FRACTIONS, row, f"C{k}{marker}-", lw=0.8, ms=4, mfc="white")
            b.plot(ratio, row[4], f"C{k}{marker}", ms=5, mfc="white")
    a.set(xlabel=FRACTION, ylabel=label)
    b.set(xlabel=SPACING, ylabel=label)
    mark_values(b, SPACINGS)
    return panels


def coefficient(study: Study) -> None:
    sigma = grid(study, "center")
    values = np.where(sigma >= 0.05, sigma / _PER_COEFFICIENT, np.nan)
    a, b = _draw(study, values, r"$C_\mathrm{nl}$")
    a.axhline(5.24, color="r", ls="-.")
    b.axhline(5.24, color="r", ls="-.", label="5.24")
    a.set_ylim(b.set_ylim(4.97, 5.26))
    limit = study.values(spacing=0.01) / (_PER_COEFFICIENT[1, 0, 4] * 10)
    study.claim("C_nl at Lp/ℓ = 0.1 and 0.01 (α0 = 0.49, f = 0.02)", "→ 5.24", f"{values[1, 0, 4]:.3f} and {limit:.3f}")


def error(study: Study) -> None:
    sigma = grid(study, "center")
    values = np.where(sigma >= 0.05, 100 * (1 - (1 + 5.24 * _PER_COEFFICIENT) / (1 + sigma)), np.nan)
    _draw(study, values, r"$R_\mathrm{error}$ (%)")
    study.claim("largest R_error in size, α0 ≤ 0.49", "below 0.5 %", f"{np.nanmax(np.abs(values[:2])):.2f} %")
    study.claim("the same for α0 = 0.98", "not stated", f"{np.nanmax(np.abs(values[2])):.2f} %")


def experiments(study: Study) -> None:
    """The paper does not tabulate the measurements, so this shows the predictions alone."""
    a, b = study.panels("(a) Mg/Al$_2$O$_3$, $d$ = 50 nm: predictions only", "(b) Al 7000: predictions only")

    def rise(yield_stress: float, length: float, f: Any, diameter: Any) -> np.ndarray:
        return sgp.closed_form.nonlocal_strengthening(
            yield_stress=yield_stress, alpha0=1, length_scale=length, volume_fraction=f, particle_radius=diameter / 2
        )

    f = np.linspace(0.0022, 0.015, 20)
    for name, length in (("E1", 730), ("E2", 300)):
        a.plot(100 * f, rise(116, length, f, 50), label=rf"{name}: $\alpha_0\ell$ = {length} nm")
    # Only the ends of the ranges are stated; between them, f is taken as linear in the diameter.
    diameter, f = np.linspace(7.9, 27.3, 20), np.linspace(0.0016, 0.0042, 20)
    for name, yield_stress, length in (("W24", 187, 440), ("T6", 417, 220)):
        b.plot(
            diameter,
            rise(yield_stress, length, f, diameter),
            "o--",
            markevery=[0, -1],
            label=rf"{name}: $\alpha_0\ell$ = {length} nm",
        )
    a.set(xlabel="$f$ (%)", ylabel=f"predicted {SIGMA_P} (MPa)")
    b.set(xlabel="diameter (nm), with $f$ from 0.16 % to 0.42 %", ylabel=f"predicted {SIGMA_P} (MPa)")
