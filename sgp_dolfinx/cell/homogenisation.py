"""The macroscopic response of a unit cell: Σ and E at each step, and the yield stress at the end."""

from typing import Any

import numpy as np

from sgp_dolfinx import parallel
from sgp_dolfinx.case.cell_case import Case
from sgp_dolfinx.case.loading import COMPONENTS, unit_tensor
from sgp_dolfinx.cell import prediction
from sgp_dolfinx.cell.control import affine
from sgp_dolfinx.cell.gradients import InterfaceGradient, RadialGradient
from sgp_dolfinx.cell.model import cell_body
from sgp_dolfinx.cell.yield_fit import fit_yield
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.numerics import Numerics
from sgp_dolfinx.reports import MainResult, Report, Row
from sgp_dolfinx.runs.mesh_error import UNCHECKED
from sgp_dolfinx.solver.fields import Array
from sgp_dolfinx.solver.stepping import Stepper

WINDOW_STEPS = 1.2  # across the fit window, for each of `numerics.steps`
NO_STRENGTHENING = 1e-3  # of σ0; the error of a smaller σp is taken relative to this
OPEN_ENDED_STRAIN = 10.0  # a run with no final strain stops at the window's end, or else here


def _deviator(tensor: Array) -> Array:
    return tensor - np.trace(tensor) / 3 * np.eye(3)


class Homogenisation(Report):
    """Σ is the volume average of stress: the work of the internal forces on a uniform strain, over the volume."""

    def __init__(self, case: Case, mesh: Mesh, numerics: Numerics) -> None:
        self._case, self._matrix, loading = case, case.material(), case.loading
        self._window = tuple(w * self._matrix.yield_strain for w in case.yield_fit.window)
        self._closed_form = prediction.sigma_p(case)
        strain = loading.strain or OPEN_ENDED_STRAIN
        if loading.kind == "mixed":
            elastic = [s / self._matrix.youngs_modulus for s in loading.stresses.given().values()]
            strain = max(map(abs, loading.strains.given().values()), default=0) or max(map(abs, elastic))
        self._unit_time = abs(strain) / loading.strain_rate
        first_leg = loading.corner_times(self._unit_time)[1]
        self._rate = abs(strain * loading.path[0]) / first_leg
        body, self._control = cell_body(case, mesh, strain, self._rate)
        super().__init__(body, loading, numerics, self._unit_time)

    def start(self, stepper: Stepper) -> None:
        super().start(stepper)
        fields, box = self.system.fields, self._case.cell.shape == "box"
        if box:
            names = list(COMPONENTS)[: 6 if self._case.cell.faces == "periodic" else 3]
            self._directions = [unit_tensor(name) for name in names]
        else:
            self._directions = [unit_tensor("xx") + unit_tensor("yy"), unit_tensor("zz")]
        self._uniform = np.array([affine(fields, d) for d in self._directions])
        self._columns = COMPONENTS if box else {"rr": (0, 0), "zz": (2, 2)}
        self._interface_gradient = InterfaceGradient(self.system, list(self.body.interfaces))
        self._radial_gradient = None if box else RadialGradient(self.system)

        # Ḡ comes from an elastic solve: with a strong interface, a little plastic flow starts at once.
        step = self.largest_step(0.0, self.corners[1] / self.numerics.steps)
        stepper.slope = stepper.elastic_trial(step)
        strain, stress = self._tensors()
        strain_e, stress_e = self._effective(strain, stress)
        hydrostatic = stress_e < 1e-3 * np.abs(stress).max()
        self._shear_modulus = None if hydrostatic else stress_e / (3 * strain_e)
        self.system.discard()
        self.system.forces = np.zeros(fields.size)

    def _tensors(self) -> tuple[Array, Array]:
        """E and Σ, of the trial step if there is one."""
        system, control = self.system, self._control
        strain = system.new_factors[-1] * control.driven + sum(
            a * d for a, d in zip(system.new_amplitudes, control.free, strict=True)
        )
        works = parallel.total(system.comm, self._uniform @ system.forces) / control.volume
        return strain, np.sum([w * d / np.sum(d * d) for w, d in zip(works, self._directions, strict=True)], axis=0)

    @staticmethod
    def _effective(strain: Array, stress: Array) -> tuple[float, float]:
        return float(np.sqrt(2 / 3) * np.linalg.norm(_deviator(strain))), float(
            np.sqrt(1.5) * np.linalg.norm(_deviator(stress))
        )

    def _state(self) -> Row:
        strain, stress = self._tensors()
        strain_e, stress_e = self._effective(strain, stress)
        # Ep_e = E_e − Σe/(3Ḡ); once the stress has reversed, the two add.
        sign = -1 if np.sum(_deviator(strain) * stress) < 0 else 1
        plastic = abs(strain_e - sign * stress_e / (3 * (self._shear_modulus or self._matrix.shear_modulus)))
        row = {"E_e": strain_e, "Sigma_e": stress_e, "Ep_e": plastic}
        for symbol, tensor in (("E", strain), ("Sigma", stress)):
            row |= {f"{symbol}_{name}": float(tensor[place]) for name, place in self._columns.items()}
        return row

    def measure(self) -> Row:
        length = self._matrix.length_scale
        row = self._state() | {"interface_gradient": length * self._interface_gradient()}
        if self._radial_gradient:
            row["profile"] = (length * self._radial_gradient()).tolist()
        return row

    def progress(self) -> float:
        if not self._case.loading.open_ended:
            return super().progress()
        last = self.rows[-1]
        if last["Ep_e"] >= self._window[1]:
            return 1.0
        return float(
            min(
                0.999,
                last["E_e"] / max(self._expected_strain(), last["E_e"] + self._window[1] - last["Ep_e"]),
            )
        )

    def _expected_strain(self) -> float:
        return float(
            self._window[1] + (self._matrix.yield_stress + (self._closed_form or 0)) / self._matrix.youngs_modulus
        )

    def _window_step(self) -> float:
        return (self._window[1] - self._window[0]) / max(5, WINDOW_STEPS * self.numerics.steps)

    def _fitting(self) -> bool:
        """Whether the window still lies ahead, on the first leg."""
        return self.stepper.time < self.corners[1] and self.rows[-1]["Ep_e"] < self._window[1] if self.rows else False

    def largest_step(self, time: float, default: float) -> float:
        if self._case.loading.open_ended:
            default = max(self._expected_strain() / self._rate, time) / self.numerics.steps
        if not (self.numerics.adaptive and self._fitting() and len(self.rows) > 1):
            return default
        before, last = self.rows[-2:]
        # Go to the window's start, or one window step on, at the present rate of plastic strain.
        distance = max(self._window[0] - last["Ep_e"], self._window_step())
        rate = (last["Ep_e"] - before["Ep_e"]) / (last["time"] - before["time"])
        return min(default, distance / rate) if rate > 0 else default

    def strictness(self) -> float:
        # Extrapolation to Ep_e = 0 magnifies errors in and near the window; a sharp knee before it does no harm.
        return 20.0 if self._fitting() and self.rows[-1]["Ep_e"] > self._window[0] / 4 else 1.0

    def fraction_to_keep(self) -> float:
        if not self._fitting():
            return 1.0
        last, trial, low = self.rows[-1], self._state(), self._window[0]
        # From before the knee, a step must end where the window starts; later ones may reach into it.
        if last["Ep_e"] < low / 2:
            target, limit = 0.85 * low, low
        else:
            target, limit = (max(low, last["Ep_e"]) + share * self._window_step() for share in (0.8, 1.2))
        if trial["Ep_e"] <= limit:
            return 1.0
        gained = max(trial["E_e"] - last["E_e"], trial["Ep_e"] - last["Ep_e"])
        return float(max(0.01, 1 - (trial["Ep_e"] - target) / gained))

    def _yield(self, curve: dict[str, Any]) -> tuple[float, float] | str:
        if self._shear_modulus is None:
            return "the load is hydrostatic"
        first_leg = curve["time"] <= self.corners[1]
        return fit_yield(curve["Ep_e"][first_leg], curve["Sigma_e"][first_leg], (self._window[0], self._window[1]))

    def main_result(self) -> MainResult:
        """σp; or without it, the stresses at the end of each leg."""
        curve, yield_stress = self.curve(), self._matrix.yield_stress
        if isinstance(fit := self._yield(curve), str):
            stresses = np.array([curve[f"Sigma_{name}"] for name in self._columns])
            ends = np.concatenate([self.at_corners(stress) for stress in stresses])
            return MainResult("the stresses", ends, np.full(len(ends), np.abs(stresses).max()))
        sigma_p = fit[0] - yield_stress
        return MainResult("σp", np.array([sigma_p]), np.array([max(abs(sigma_p), NO_STRENGTHENING * yield_stress)]))

    def result(self) -> Result:
        curve, matrix, warnings = self.curve(), self._matrix, []
        gradients, fit = curve.pop("profile", None), self._yield(curve)
        if isinstance(fit, str):
            warnings.append(f"no yield stress: {fit}")
        if self._case.cell.shape == "box" and prediction.geometry(self._case)[1] > matrix.length_scale:
            warnings.append("the particles are larger than ℓ, where the 3D mesh may be too coarse" + UNCHECKED)
        if prediction.outweighs_cross_section(self._case):
            warnings.append(
                "the particle's area times its strength nears the cell's cross-section, so εp may jump inside "
                "the matrix, and σp converges slowly with the mesh" + UNCHECKED
            )
        yield_stress, slope = (None, None) if isinstance(fit, str) else fit
        sigma_p = None if yield_stress is None else yield_stress - matrix.yield_stress
        bare = np.array([float(matrix.flow_stress(e)) for e in curve["Ep_e"].tolist()])
        # The two are defined on first loading only, and h_p only once the cell has yielded.
        curve["Sigma_matrix"] = np.where(curve["time"] <= self.corners[1], bare, np.nan)
        curve["h_p"] = curve["Sigma_e"] - curve["Sigma_matrix"] - (np.nan if sigma_p is None else sigma_p)
        curve["h_p"][(curve["h_p"] < 0) & (curve["Ep_e"] < self._window[0]) & (sigma_p is not None)] = 0.0
        profile = None
        if self._radial_gradient and gradients is not None:
            step, radius = np.meshgrid(np.arange(len(gradients)), self._radial_gradient.radii, indexing="ij")
            columns = {"step": step, "E_e": curve["E_e"][step], "r": radius, "gradient": gradients}
            profile = {name: values.ravel() for name, values in columns.items()}
        f, particle_radius, _ = prediction.geometry(self._case)
        summary = {
            "sigma_p": sigma_p,
            "yield_stress": yield_stress,
            "hardening_slope": slope,
            "effective_shear_modulus": self._shear_modulus,
            "closed_form_sigma_p": self._closed_form,
            "final_E_e": float(curve["E_e"][-1]),
            "final_Sigma_e": float(curve["Sigma_e"][-1]),
            "volume_fraction": f,
            "particle_radius": particle_radius,
            "closed_form_warnings": [] if self._closed_form is None else prediction.range_warnings(self._case),
        }
        return Result(curve, summary | self.trust(warnings), profile)
