"""Figure 18 and Appendix C: convergence in the viscoplastic parameters and in the first layer of cells."""

import numpy as np

from paper.study import HARD, Study, log_slope
from paper.style import ALPHA0, SIGMA_P, mark_values, shades

RATE = r"$\dot\varepsilon_0/\dot\varepsilon_\mathrm{app}$"


def convergence(study: Study) -> None:
    titles = f"(a) {ALPHA0} = 0.8", f"(b) {ALPHA0} = 1", "(c) micro-hard", "(d) micro-hard: the first layer of cells"
    *panels, d = study.panels(*titles, columns=2)
    exponents, rates, alphas = [100, 316, 1000, 2000, 6310], [0.1, 1, 10, 100, 1000], [0.8, 1, HARD]
    sigma = study.values(alpha0=alphas, rate=rates, n=exponents)
    errors = 100 * (sigma / sigma[:, 2:3, -1:] - 1)
    for axes, rows in zip(panels, errors, strict=True):
        for rate, row, colour in zip(rates, rows, shades(5), strict=True):
            axes.semilogx(exponents, row, ".-", color=colour, label=f"{RATE} = {rate}")
        axes.plot(2000, rows[2, 3], "ro", label="the paper's choice")
        axes.set(xlabel="$n$", ylabel=f"relative error of {SIGMA_P} (%)")
        mark_values(axes, exponents)
    study.claim(
        "error at n = 2000, rate ratio 10: α0 = 0.8, 1, micro-hard",
        "small",
        ", ".join(f"{e:.3f} %" for e in errors[:, 2, 3]),
    )
    study.claim(
        "largest error for n ≥ 100 at rate ratio 1: the same three",
        "small for α0 = 0.8 only",
        ", ".join(f"{e:.2f} %" for e in np.abs(errors[:, 1]).max(axis=1)),
    )

    layers = np.array([0.05, 0.02, 0.01, 0.005, 0.002])
    *coarse, fine = study.values(alpha0=HARD, first_layer=[*layers, 1e-5])
    error = np.array(coarse) / fine - 1
    d.loglog(layers, error, "o-", label="here")
    d.loglog(layers, 2.4 * layers**1.3, "k--", label=r"the paper's $2.4\,(\Delta r/r_\mathrm{p})^{1.3}$")
    mark_values(d, layers)
    d.set(xlabel=r"$\Delta r/r_\mathrm{p}$", ylabel=f"relative error of {SIGMA_P}")
    study.claim("order of the error in Δr/r, micro-hard", "1.3", f"{log_slope(layers, error):.2f}")
    study.claim("that error at Δr/r = 0.002", "below 0.1 %", f"{100 * error[-1]:.2f} %")
