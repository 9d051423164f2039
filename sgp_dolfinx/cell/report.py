"""What a unit cell's run records at each step, and its yield stress and summary at the end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.case.cell_case import Case
from sgp_dolfinx.cell import prediction
from sgp_dolfinx.cell.dislocation_measure import InterfaceGradient, RadialGradient, matrix_term
from sgp_dolfinx.cell.homogenisation import Homogenisation
from sgp_dolfinx.cell.model import cell_body
from sgp_dolfinx.cell.yield_fit import WindowGuide, fit_yield, proof_stress
from sgp_dolfinx.files.results import Columns, Result
from sgp_dolfinx.files.run_warnings import RunWarning
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.monitors import MONITORS
from sgp_dolfinx.monitors.monitor import ModelCheck
from sgp_dolfinx.runs.report import MainResult, Report, Row
from sgp_dolfinx.solver.settings import Numerics
from sgp_dolfinx.stepping.stepper import Stepper

NO_STRENGTHENING = 1e-3  # of σ0; the error of a smaller σp is taken relative to this
OPEN_ENDED_STRAIN = 10.0  # a run with no final strain stops at the window's end, or else here


def _driven_strain(case: Case) -> float:
    """At a load factor of one. Under mixed control, the largest imposed strain, or else the largest elastic one."""
    loading = case.loading
    if loading.kind != "mixed":
        return loading.strain or OPEN_ENDED_STRAIN
    elastic = [stress / case.matrix.youngs_modulus for stress in loading.stresses.given().values()]
    return max(map(abs, loading.strains.given().values()), default=0) or max(map(abs, elastic))


class CellDoubts(ModelCheck):
    """The cells whose default mesh is known to be weak, which a tolerance settles; and those whose σp may mislead."""

    def check(self) -> Iterator[RunWarning]:
        case, remedy = self.run.case, "; check with --verify, or use --tolerance"
        if case.cell.shape == "box" and prediction.geometry(case)[1] > case.material().length_scale:
            yield RunWarning(
                "mesh_in_doubt", "the particles are larger than ℓ, where the 3D mesh may be too coarse" + remedy
            )
        if prediction.outweighs_cross_section(case):
            yield RunWarning(
                "mesh_in_doubt",
                "the particle's area times its strength nears the cell's cross-section, so εp may jump inside "
                "the matrix, and σp converges slowly with the mesh" + remedy,
            )
        if any(field.kind.slips for field in matrix_term(self.system).plastic):
            yield RunWarning(
                "crystal_matrix",
                "σp, Sigma_matrix and h_p take the matrix's yield_stress for its strength in tension, but a crystal's "
                "is a resolved shear stress. For what the particles add, compare with a micro-free cell",
            )


class CellReport(Report):
    derived_columns = ("Sigma_matrix", "h_p")
    monitor_types = (CellDoubts, *MONITORS)
    case: Case

    def __init__(self, case: Case, mesh: Mesh, numerics: Numerics) -> None:
        self.case, self._matrix, loading = case, case.material(), case.loading
        low, high = (end * self._matrix.yield_strain for end in case.yield_fit.window)
        self._window, self._closed_form = (low, high), prediction.sigma_p(case)
        # Where the window should end: at its plastic strain, plus the elastic strain of the predicted yield stress.
        self._expected_strain = (
            high + (self._matrix.yield_stress + (self._closed_form or 0)) / case.matrix.youngs_modulus
        )
        strain = _driven_strain(case)
        unit_time = abs(strain) / loading.strain_rate
        self._rate = abs(strain * loading.path[0]) / loading.corner_times(unit_time)[1]
        body, self._control = cell_body(case, mesh, strain, self._rate)
        super().__init__(body, loading, numerics, case.outputs, unit_time)

    def set_up(self, stepper: Stepper, calls_user: bool) -> None:
        super().set_up(stepper, calls_user)
        self._homogenisation = Homogenisation(self.case, self.system, self._control)
        self._interface_gradient = InterfaceGradient(self.system, list(self.body.interfaces))
        self._radial_gradient = None if self.case.cell.shape == "box" else RadialGradient(self.system)
        expected_time = self._expected_strain / self._rate if self.case.loading.open_ended else None
        strengthening = 1 + max(self._closed_form or 0, 0) / self._matrix.yield_stress
        self.guide = WindowGuide(self, self._window, self._homogenisation.row, expected_time, strengthening)

    def start(self) -> None:
        """Ḡ comes from an elastic solve: with a strong interface, a little plastic flow starts at once."""
        step = self.guide.largest_step(0.0, self.corners[1] / self.numerics.steps)
        self._homogenisation.measure_shear_modulus(self.stepper.elastic_trial(step))

    def measure(self) -> Row:
        length = self._matrix.length_scale
        row = self._homogenisation.row(self.system.state) | {"interface_gradient": length * self._interface_gradient()}
        if self.body.finite_strain:
            row["volume_fraction"] = self._homogenisation.volume_fraction(self.system.state)
        if self._radial_gradient:
            row["profile"] = (length * self._radial_gradient()).tolist()
        return row

    def progress(self) -> float:
        if not self.case.loading.open_ended:
            return super().progress()
        strain, plastic_strain = self.rows[-1]["E_e"], self.rows[-1]["Ep_e"]
        if plastic_strain >= self._window[1]:
            return 1.0
        return float(min(0.999, strain / max(self._expected_strain, strain + self._window[1] - plastic_strain)))

    def _yield(self, curve: Columns) -> tuple[float, float] | str:
        """The yield stress and the hardening slope, or the reason that there are none."""
        if self._homogenisation.shear_modulus is None:
            return "the load is hydrostatic"
        first_leg = curve["time"] <= self.corners[1]
        return fit_yield(curve["Ep_e"][first_leg], curve["Sigma_e"][first_leg], self._window)

    def _proof_stress(self, curve: Columns) -> float | None:
        first_leg = curve["time"] <= self.corners[1]
        if self._homogenisation.shear_modulus is None:
            return None
        return proof_stress(curve["Ep_e"][first_leg], curve["Sigma_e"][first_leg])

    def main_result(self) -> MainResult:
        """The stresses, and σp if there is one. That comes first."""
        curve, yield_stress = self.curve(), self._matrix.yield_stress
        stresses = np.array([curve[f"Sigma_{name}"] for name in self._homogenisation.components])
        main = self._judged("the stresses", stresses, np.full(len(stresses), np.abs(stresses).max()))
        if isinstance(fit := self._yield(curve), str):
            return main
        sigma_p = fit[0] - yield_stress
        # An open-ended run stops wherever a step has passed the window, so its last values are not comparable.
        others = slice(0 if self.case.loading.open_ended else None)
        scale = max(abs(sigma_p), NO_STRENGTHENING * yield_stress)
        return replace(
            main,
            name=main.name.replace("the stresses", "σp"),
            values=np.r_[sigma_p, main.values[others]],
            scales=np.r_[scale, main.scales[others]],
        )

    def _beside_the_matrix(self, curve: Columns, sigma_p: float | None) -> Columns:
        """The bare matrix's stress, and h_p. Both are defined on first loading only, and h_p only after yield."""
        bare = np.array([float(self._matrix.flow_stress(strain)) for strain in curve["Ep_e"].tolist()])
        bare[curve["time"] > self.corners[1]] = np.nan
        h_p = curve["Sigma_e"] - bare - (np.nan if sigma_p is None else sigma_p)
        h_p[(h_p < 0) & (curve["Ep_e"] < self._window[0])] = 0.0
        return {"Sigma_matrix": bare, "h_p": h_p}

    @staticmethod
    def _profile(gradients: Array, along: RadialGradient, strains: Array) -> Columns:
        """A row for each step and radius, from the `gradients` by (step, radius)."""
        step, radius = np.meshgrid(np.arange(len(gradients)), along.radii, indexing="ij")
        columns = {"step": step, "E_e": strains[step], "r": radius, "gradient": gradients}
        return {name: values.ravel() for name, values in columns.items()}

    def result(self) -> Result:
        curve = self.curve()
        profile = (
            self._profile(curve.pop("profile"), self._radial_gradient, curve["E_e"]) if self._radial_gradient else None
        )
        fit = self._yield(curve)
        yield_stress, slope = (None, None) if isinstance(fit, str) else fit
        sigma_p = None if yield_stress is None else yield_stress - self._matrix.yield_stress
        volume_fraction, particle_radius, _ = prediction.geometry(self.case)
        summary = {
            "sigma_p": sigma_p,
            "yield_stress": yield_stress,
            "hardening_slope": slope,
            "proof_stress": self._proof_stress(curve),
            "effective_shear_modulus": self._homogenisation.shear_modulus,
            "closed_form_sigma_p": self._closed_form,
            "final_E_e": float(curve["E_e"][-1]),
            "final_Sigma_e": float(curve["Sigma_e"][-1]),
            "volume_fraction": volume_fraction,
            "particle_radius": particle_radius,
            "closed_form_warnings": [] if self._closed_form is None else prediction.range_warnings(self.case),
        }
        warnings = [RunWarning("no_yield_stress", f"no yield stress: {fit}")] if isinstance(fit, str) else []
        return Result(curve | self._beside_the_matrix(curve, sigma_p), summary | self.trust(warnings), profile)
