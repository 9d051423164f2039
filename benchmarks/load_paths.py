"""How far do a run's steps put its loads off, and does it warn? Each path has an exact or a converged answer.

python benchmarks/load_paths.py                            # all paths, at default settings
python benchmarks/load_paths.py --half held_out --steps 20 # one set, with 20 fixed steps on each leg
python benchmarks/load_paths.py --converge --only NAME…    # compute stored curves again; up to minutes for each

No reference differs from a run by an error of the mesh: either the state is uniform, or both have the same mesh.
"""

import argparse
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import NDArray
from path_laws import (
    AT1,
    AT2,
    RESIDUAL_STIFFNESS,
    ArmstrongFrederick,
    Conduction,
    KocksMecking,
    Softening,
    StandardSolid,
    Weakened,
)
from scipy.integrate import solve_ivp
from scipy.linalg import eigh
from scipy.optimize import brentq, minimize_scalar

import sgp_dolfinx as sgp

STORED = Path(__file__).parents[1] / "tests/data/load_paths.json"
E, NU, SIGMA0 = 70000.0, 0.3, 140.0
G, EPS0 = E / (2 * (1 + NU)), SIGMA0 / E
SUDDEN = 1e-6  # the duration of a load that comes too fast for any flow
BAR_AREA = np.pi
BAR_FORCE, BAR_STRAIN = "y_max_force_z", "y_max_displacement_z"
BLOCK_FORCES = ("x_max_force_x", "y_max_force_y")
SHEAR_FORCE, NORMAL_FORCE = "y_max_force_x", "y_max_force_y"
ODE_OPTIONS = {"rtol": 1e-10, "atol": 1e-14, "dense_output": True}

Array = NDArray[np.float64]
History = Callable[[float], float]


class Loading(NamedTuple):
    """The load factor at each corner of a path, from time zero on; and that of a second load, if the path turns."""

    times: Array
    first: Array
    second: Array

    def factor(self, time: float) -> float:
        return float(np.interp(time, self.times, self.first))

    def leg_of(self, time: float) -> int:
        """Counted from zero. A corner belongs to the leg that it ends."""
        return int(np.searchsorted(self.times[1:-1], time))

    def with_corners(self, times: Array) -> "Loading":
        """The same loading, cut into more legs."""
        return Loading(times, np.interp(times, self.times, self.first), np.interp(times, self.times, self.second))


def legs(first: Sequence[float], second: Sequence[float] = (), durations: Sequence[float] = ()) -> Loading:
    """The factors at the end of each leg. A leg takes unit time, unless `durations` are given."""
    times = np.cumsum([0.0, *(durations or [1.0] * len(first))])
    return Loading(times, np.array([0.0, *first]), np.array([0.0, *(second or first)]))


@dataclass(frozen=True)
class LoadPath:
    """`exact` gives the values of the `columns` at a time. A path without it has a stored curve."""

    loading: Loading
    body: Callable[[Loading], sgp.Problem | sgp.Case]
    columns: tuple[str, ...]
    exact: Callable[[float], Sequence[float]] | None = None
    outputs: dict[str, Any] = field(default_factory=dict)

    def solve(self, numerics: sgp.Numerics | None = None, corners: Array | None = None, **options: Any) -> sgp.Result:
        loading = self.loading if corners is None else self.loading.with_corners(corners)
        body, numerics = self.body(loading), numerics or sgp.Numerics()
        factors, durations = loading.first[1:].tolist(), np.diff(loading.times).tolist()
        if isinstance(body, sgp.Problem):
            return body.solve(factors, durations=durations, numerics=numerics, outputs=self.outputs, **options)
        case = body.changed({"loading.path": factors, "loading.durations": durations, "numerics": numerics})
        return sgp.run(case, comm=MPI.COMM_SELF, **options)


# Meshes and bodies


def quadrilaterals(
    across: int, up: int, place: Callable[[Array, Array], tuple[Array, Array]] | None = None
) -> sgp.Mesh:
    """The unit square, or its image under `place`."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, across, up, dolfinx.mesh.CellType.quadrilateral)
    if place:
        points = mesh.geometry.x
        points[:, :2] = np.column_stack(place(points[:, 0], points[:, 1]))
    return sgp.Mesh.from_dolfinx(mesh)


def holed_square(radius: float, rings: int) -> sgp.Mesh:
    """The unit square less a quarter of a disc at the origin. Its cells are smallest at the hole."""

    def place(outward: Array, around: Array) -> tuple[Array, Array]:
        direction = np.array([np.cos(np.pi / 2 * around), np.sin(np.pi / 2 * around)])
        on_hole, on_square = radius * direction, direction / direction.max(axis=0)
        share = (4**outward - 1) / 3
        x, y = np.round(on_hole + share * (on_square - on_hole), 12)
        return x, y

    return quadrilaterals(rings, 2 * rings, place)


def metal(theory: sgp.Theory | None = None, **changes: Any) -> sgp.Plastic:
    values = {"youngs_modulus": E, "poisson_ratio": NU, "yield_stress": SIGMA0, "length_scale": 0}
    laws = {"theory": theory or sgp.J2(), "hardening": sgp.LinearHardening(modulus=0)}
    return sgp.Plastic(**values | laws | changes)


def plane(mesh: sgp.Mesh, material: sgp.Plastic, *conditions: Any) -> sgp.Problem:
    return sgp.Problem(mesh, kinematics="plane_strain", regions={"*": material}, conditions=conditions)


def round_body(mesh: sgp.Mesh, material: sgp.Plastic, *loads: Any, finite_strain: bool = False) -> sgp.Problem:
    conditions = [sgp.Symmetry(boundary="y_min"), *loads]
    regions = {"*": material}
    return sgp.Problem(
        mesh, kinematics="axisymmetric", regions=regions, conditions=conditions, finite_strain=finite_strain
    )


def strained_bar(material: sgp.Plastic, loading: Loading, stress: History, finite_strain: bool = False) -> LoadPath:
    """One cell of unit radius and height. The load factor is its nominal strain, and `stress` the exact answer."""

    def body(_: Loading) -> sgp.Problem:
        pull = sgp.Displacement(boundary="y_max", z=1)
        return round_body(quadrilaterals(1, 1), material, pull, finite_strain=finite_strain)

    return LoadPath(loading, body, (BAR_FORCE,), lambda time: [BAR_AREA * stress(time)])


def stressed_bar(material: sgp.Plastic, loading: Loading, strain: History, finite_strain: bool = False) -> LoadPath:
    """The same bar. The load factor is its nominal stress, and `strain` the exact answer."""

    def body(_: Loading) -> sgp.Problem:
        pull = sgp.Traction(boundary="y_max", z=1)
        return round_body(quadrilaterals(1, 1), material, pull, finite_strain=finite_strain)

    return LoadPath(loading, body, (BAR_STRAIN,), lambda time: [strain(time)])


def stretched_both_ways(mesh: sgp.Mesh, material: sgp.Plastic, loading: Loading, unit: float) -> sgp.Problem:
    """The first load moves the right side by `unit`, and the second the top."""
    right = sgp.Displacement(boundary="x_max", x=unit)
    top = sgp.Displacement(boundary="y_max", y=unit, path=loading.second[1:].tolist())
    return plane(mesh, material, sgp.Symmetry(boundary=["x_min", "y_min"]), right, top)


def layer(cells: int, material: sgp.Plastic, *loads: Any) -> sgp.Problem:
    """An endless layer of unit thickness on a rigid base. Its forces are stresses."""
    base = sgp.Displacement(boundary="y_min", x=0, y=0)
    return plane(quadrilaterals(1, cells), material, sgp.Periodic(boundary="x_min", opposite="x_max"), base, *loads)


# Paths with exact answers. Those with no closed form are differential equations, which SciPy solves to 1e-10.


def biaxial_stresses(
    material: sgp.Plastic, strains: Array, loading: Loading, back_modulus: float, recovery: float
) -> Callable[[float], Array]:
    """The principal stresses of J2 flow with linear and Armstrong–Frederick hardening, for each corner's `strains`.

    On a straight leg the point is elastic until it meets the yield surface, and then flows to the leg's end.
    A state holds the stress deviator, the back stress and the flow stress.
    """
    shear, modulus = float(material.shear_modulus), material.hardening.modulus
    bulk = material.youngs_modulus / (3 * (1 - 2 * material.poisson_ratio))

    def rate_in_flow(_: float, state: Array, elastic_rate: Array) -> Array:
        back_stress = state[3:6]
        relative = state[:3] - back_stress
        normal = 1.5 * relative / np.sqrt(1.5 * relative @ relative)
        p_rate = normal @ elastic_rate / (3 * shear + modulus + back_modulus - recovery * normal @ back_stress)
        back_rate = (2 / 3 * back_modulus * normal - recovery * back_stress) * p_rate
        return np.concatenate([elastic_rate - 2 * shear * p_rate * normal, back_rate, [modulus * p_rate]])

    def along_leg(leg: int, start: Array) -> Callable[[float], Array]:
        begin, end = loading.times[leg : leg + 2]
        strain_rate = (strains[leg + 1] - strains[leg]) / (end - begin)
        elastic_rate = 2 * shear * (strain_rate - strain_rate.mean())
        relative = start[:3] - start[3:6]
        a, b, c = elastic_rate @ elastic_rate, relative @ elastic_rate, relative @ relative - start[6] ** 2 / 1.5
        yield_time = begin + max(np.sqrt(max(b**2 - a * c, 0)) - b, 0) / a

        def elastic(time: float) -> Array:
            return start + (time - begin) * np.pad(elastic_rate, (0, 4))

        if yield_time >= end:
            return elastic
        flow = solve_ivp(rate_in_flow, (yield_time, end), elastic(yield_time), args=(elastic_rate,), **ODE_OPTIONS)
        return lambda time: elastic(time) if time <= yield_time else flow.sol(time)

    @cache
    def states_on(leg: int) -> Callable[[float], Array]:
        virgin = np.append(np.zeros(6), material.yield_stress)
        return along_leg(leg, states_on(leg - 1)(loading.times[leg]) if leg else virgin)

    def stresses(time: float) -> Array:
        dilatation = np.interp(time, loading.times, strains.sum(axis=1))
        return states_on(loading.leg_of(time))(time)[:3] + bulk * dilatation

    return stresses


def biaxial_block(material: sgp.Plastic, loading: Loading, unit: float) -> LoadPath:
    """One cell in plane strain. The von Mises stress counts too, since the pressure hides it in the forces."""
    theory = material.theory
    kinematic = (theory.modulus, theory.recovery) if isinstance(theory, ArmstrongFrederick) else (0, 0)
    strains = unit * np.column_stack([loading.first, loading.second, np.zeros_like(loading.times)])
    stresses = biaxial_stresses(material, strains, loading, *kinematic)

    def exact(time: float) -> list[float]:
        stress = stresses(time)
        deviator = stress - stress.mean()
        return [stress[0], stress[1], np.sqrt(1.5 * deviator @ deviator)]

    def body(loading: Loading) -> sgp.Problem:
        return stretched_both_ways(quadrilaterals(1, 1), material, loading, unit)

    outputs = {"von_mises": sgp.Average(of="von_mises_stress")}
    return LoadPath(loading, body, (*BLOCK_FORCES, "von_mises"), exact, outputs)


def nafems_nl1(modulus: float) -> LoadPath:
    hardening = sgp.LinearHardening(modulus=modulus)
    material = metal(youngs_modulus=250e3, poisson_ratio=0.25, yield_stress=5, hardening=hardening)
    return biaxial_block(material, legs([1, 2, 2, 2, 1, 0, 0, 0], [0, 0, 1, 2, 2, 2, 1, 0]), 2.5e-5)


def uniaxial_stress(flow_stress: History, strain: History, loading: Loading, modulus: float = E) -> History:
    """Isotropic hardening in one dimension. The strain is monotonic on each leg, so one return to yield is exact."""

    def returned(plastic: float, accumulated: float, time: float) -> tuple[float, float]:
        trial = modulus * (strain(time) - plastic)
        if abs(trial) <= flow_stress(accumulated):
            return plastic, accumulated
        flow = brentq(lambda dp: abs(trial) - modulus * dp - flow_stress(accumulated + dp), 0, abs(trial) / modulus)
        return plastic + np.sign(trial) * flow, accumulated + flow

    @cache
    def at_corner(corner: int) -> tuple[float, float]:
        return returned(*at_corner(corner - 1), loading.times[corner]) if corner else (0.0, 0.0)

    def stress(time: float) -> float:
        plastic, _ = returned(*at_corner(loading.leg_of(time)), time)
        return modulus * (strain(time) - plastic)

    return stress


def ratchet(modulus: float, recovery: float, highest: float, lowest: float, cycles: int) -> LoadPath:
    """While the bar flows in the direction s = ±1, dα = (C − s γ α) dεp with α = σ − s σ0."""
    loading = legs([highest, *[lowest, highest] * cycles])

    def strain(time: float) -> float:
        plastic, back_stress = 0.0, 0.0
        for stress in [*loading.first[: loading.leg_of(time) + 1], loading.factor(time)]:
            if abs(stress - back_stress) > SIGMA0:
                sign = np.sign(stress - back_stress)
                old_slope = modulus - sign * recovery * back_stress
                back_stress = stress - sign * SIGMA0
                plastic += sign / recovery * np.log(old_slope / (modulus - sign * recovery * back_stress))
        return loading.factor(time) / E + plastic

    return stressed_bar(metal(ArmstrongFrederick(modulus=modulus, recovery=recovery)), loading, strain)


def kocks_mecking(storage: float, recovery: float, loading: Loading) -> LoadPath:
    """Its exact integral is Voce's law."""

    def flow_stress(p: float) -> float:
        saturation = storage / recovery
        return SIGMA0 * (saturation - (saturation - 1) * np.exp(-recovery * p / 2))

    material = metal(KocksMecking(storage=storage, recovery=recovery))
    return strained_bar(material, loading, uniaxial_stress(flow_stress, loading.factor, loading))


CREEP_RATE = 1e-3  # at the flow stress


def creeping(exponent: float, modulus: float = 0, **changes: Any) -> sgp.Plastic:
    flow = sgp.PowerLaw(rate_sensitivity=1 / exponent, reference_rate=CREEP_RATE)
    return metal(flow=flow, hardening=sgp.LinearHardening(modulus=modulus), **changes)


def relaxation(exponent: float, strain: float, duration: float) -> LoadPath:
    """dσ/dt = −E ε̇0 (σ/σ0)ⁿ."""
    loading = legs([strain, strain], durations=[SUDDEN, duration])

    def stress(time: float) -> float:
        if time <= SUDDEN:
            return E * loading.factor(time)
        growth = (exponent - 1) * CREEP_RATE * (time - SUDDEN) / EPS0
        return SIGMA0 * ((strain / EPS0) ** (1 - exponent) + growth) ** (1 / (1 - exponent))

    return strained_bar(creeping(exponent), loading, stress)


def primary_creep(exponent: float, modulus: float, stress: float, duration: float) -> LoadPath:
    """dp/dt = ε̇0 (σ/(σ0 + H p))ⁿ."""
    loading = legs([stress, stress], durations=[SUDDEN, duration])

    def strain(time: float) -> float:
        unhardened = CREEP_RATE * (stress / SIGMA0) ** exponent * max(time - SUDDEN, 0)
        flow_ratio = (1 + (exponent + 1) * modulus / SIGMA0 * unhardened) ** (1 / (exponent + 1))
        return loading.factor(time) / E + SIGMA0 / modulus * (flow_ratio - 1)

    return stressed_bar(creeping(exponent, modulus), loading, strain)


def viscoplastic_bar(exponent: float, loading: Loading) -> LoadPath:
    """dεp/dt = ±ε̇0 |σ/σ0|ⁿ, under any history of strain."""

    def plastic_rate(time: float, plastic: Array) -> Array:
        ratio = (loading.factor(time) - plastic) / EPS0
        return CREEP_RATE * np.sign(ratio) * np.abs(ratio) ** exponent

    @cache
    def plastic_on(leg: int) -> Callable[[float], Array]:
        start = plastic_on(leg - 1)(loading.times[leg]) if leg else [0.0]
        return solve_ivp(plastic_rate, loading.times[leg : leg + 2], start, method="LSODA", **ODE_OPTIONS).sol

    def stress(time: float) -> float:
        return E * (loading.factor(time) - plastic_on(loading.leg_of(time))(time)[0])

    return strained_bar(creeping(exponent), loading, stress)


def lag(loading: Loading, delay: float, time: float) -> float:
    """f − y, where f is the load factor and `delay` × dy/dt = f − y. It is a sum over the ramps that make up f."""
    slopes = np.diff(loading.first) / np.diff(loading.times)
    ages = np.maximum(time - loading.times[:-1], 0)
    return float(np.diff(slopes, prepend=0) @ (-delay * np.expm1(-ages / delay)))


def viscoelastic(ratio: float, delay: float) -> sgp.Plastic:
    """It is too strong to yield on these paths."""
    return metal(StandardSolid(stiffness_ratio=ratio, relaxation_time=delay), yield_stress=5 * SIGMA0)


def viscoelastic_strained(ratio: float, delay: float, loading: Loading) -> LoadPath:
    def stress(time: float) -> float:
        return E * (loading.factor(time) + ratio * lag(loading, delay, time))

    return strained_bar(viscoelastic(ratio, delay), loading, stress)


def viscoelastic_stressed(ratio: float, delay: float, loading: Loading) -> LoadPath:
    def strain(time: float) -> float:
        return (loading.factor(time) - ratio / (1 + ratio) * lag(loading, (1 + ratio) * delay, time)) / E

    return stressed_bar(viscoelastic(ratio, delay), loading, strain)


def conduction(loading: Loading, cells: int = 16) -> LoadPath:
    """A layer with an insulated base, whose top has the load factor as its temperature.

    The answer is exact in time for these linear elements: a sum over the modes of their matrices.
    """
    mass, stiffness = np.zeros((2, cells + 1, cells + 1))
    for cell in range(cells):
        nodes = slice(cell, cell + 2)
        mass[nodes, nodes] += np.array([[2, 1], [1, 2]]) / (6 * cells)
        stiffness[nodes, nodes] += np.array([[1, -1], [-1, 1]]) * cells
    rates, modes = eigh(stiffness[:-1, :-1], mass[:-1, :-1])
    shares = (mass.sum(axis=0)[:-1] @ modes) ** 2

    def exact(time: float) -> list[float]:
        return [loading.factor(time) - shares @ [lag(loading, 1 / rate, time) for rate in rates]]

    def body(_: Loading) -> sgp.Problem:
        material = metal(Conduction(diffusivity=1, expansion=1e-4))
        return layer(cells, material, sgp.Hold(boundary="y_max", field="temperature", value=1))

    return LoadPath(loading, body, ("mean_temperature",), exact, {"mean_temperature": sgp.Average(of="temperature")})


def weakened_bar(law: Weakened, loading: Loading) -> LoadPath:
    """The strain never falls, so εp is the largest value so far of ε − σ_f/E. That has straight pieces."""
    kinks = [*loading.times, law.time - law.half_width, law.time, law.time + law.half_width]

    def excess(time: float) -> float:
        in_pulse = max(1 - abs(time - law.time) / law.half_width, 0)
        return loading.factor(time) - EPS0 * (1 - law.pulse * in_pulse - law.jump * (time > law.time))

    def stress(time: float) -> float:
        plastic = max(0, excess(time), *(excess(kink) for kink in kinks if 0 <= kink < time))
        return E * (loading.factor(time) - plastic)

    return strained_bar(metal(law), loading, stress)


CRITICAL_ENERGY = 2.0  # Gc/w


def brittle(law: type[AT2], width: float) -> sgp.Plastic:
    """It is too strong to yield."""
    return metal(law(toughness=CRITICAL_ENERGY * width, width=width), poisson_ratio=0, yield_stress=10 * SIGMA0)


def peak_strain(law: type[AT2]) -> float:
    return np.sqrt((3 / 8 if law is AT1 else 1 / 3) * CRITICAL_ENERGY / E)


def damaged_bar(law: type[AT2], *multiples: float) -> LoadPath:
    """Pulled to `multiples` of the peak's strain. A crack would be 50 times as wide as the bar, so none forms."""
    loading = legs([multiple * peak_strain(law) for multiple in multiples])

    def stress(time: float) -> float:
        strain = loading.factor(time)
        largest = max(strain, *loading.first[: loading.leg_of(time) + 1]) / peak_strain(law)
        intact = 1 / max(largest, 1) ** 2 if law is AT1 else 1 / (1 + largest**2 / 3)
        return (intact**2 + RESIDUAL_STIFFNESS) * E * strain

    return strained_bar(brittle(law, width=50), loading, stress)


def softening_layer(law: Softening, loading: Loading) -> LoadPath:
    """Aifantis's theory in shear. The length is too long for a band, so the flow stays uniform."""

    def flow_stress(p: float) -> float:
        return SIGMA0 * (1 - law.loss * (1 - np.exp(-p / law.decay_strain)))

    def body(_: Loading) -> sgp.Problem:
        material = metal(sgp.Aifantis(), length_scale=2, hardening=law)
        return layer(1, material, sgp.Displacement(boundary="y_max", x=1))

    effective = uniaxial_stress(flow_stress, lambda time: loading.factor(time) / np.sqrt(3), loading, 3 * G)
    return LoadPath(loading, body, (SHEAR_FORCE,), lambda time: [effective(time) / np.sqrt(3)])


def nominal_stress(exponent: float, loading: Loading) -> History:
    """At finite strain: Kirchhoff's stress follows the logarithmic strain, and is divided by the stretch."""

    def flow_stress(p: float) -> float:
        return SIGMA0 * (1 + p / EPS0) ** exponent

    kirchhoff = uniaxial_stress(flow_stress, lambda time: np.log1p(loading.factor(time)), loading)
    return lambda time: kirchhoff(time) / (1 + loading.factor(time))


def finite_bar(exponent: float, loading: Loading) -> LoadPath:
    """It is too stubby to neck or to buckle at these strains."""
    material = metal(hardening=sgp.PowerHardening(exponent=exponent))
    return strained_bar(material, loading, nominal_stress(exponent, loading), finite_strain=True)


def finite_bar_under_force(exponent: float, last_strain: float) -> LoadPath:
    """The force rises to that at `last_strain`, which must come before the peak."""
    stress_at = nominal_stress(exponent, legs([1]))
    loading = legs([stress_at(last_strain)])

    def strain(time: float) -> float:
        return brentq(lambda trial: stress_at(trial) - loading.factor(time), 0, 1.01 * last_strain)

    material = metal(hardening=sgp.PowerHardening(exponent=exponent))
    return stressed_bar(material, loading, strain, finite_strain=True)


# Paths with stored curves


def holed_plate(material: sgp.Plastic, loading: Loading) -> LoadPath:
    """The load factors are its two mean strains, in yield strains."""
    return LoadPath(loading, lambda cut: stretched_both_ways(holed_square(0.4, 2), material, cut, EPS0), BLOCK_FORCES)


def holed_plate_under_force(material: sgp.Plastic, loading: Loading) -> LoadPath:
    def body(_: Loading) -> sgp.Problem:
        pull = sgp.Traction(boundary="y_max", y=SIGMA0)
        return plane(holed_square(0.4, 2), material, sgp.Symmetry(boundary=["x_min", "y_min"]), pull)

    return LoadPath(loading, body, ("y_max_displacement_y",))


def passivated_layer(material: sgp.Plastic, loading: Loading) -> LoadPath:
    """The load factor is its mean shear, in yield strains."""

    def body(_: Loading) -> sgp.Problem:
        return layer(6, material, sgp.Displacement(boundary="y_max", x=EPS0, y=0), sgp.Passivation(boundary="y_max"))

    return LoadPath(loading, body, (SHEAR_FORCE,))


def turned_layer(material: sgp.Plastic, loading: Loading) -> LoadPath:
    """The same layer, which the second load stretches across its thickness."""

    def body(loading: Loading) -> sgp.Problem:
        shear = sgp.Displacement(boundary="y_max", x=EPS0)
        stretch = sgp.Displacement(boundary="y_max", y=EPS0, path=loading.second[1:].tolist())
        return layer(6, material, shear, stretch, sgp.Passivation(boundary="y_max"))

    return LoadPath(loading, body, (SHEAR_FORCE, NORMAL_FORCE))


def creeping_pore(exponent: float, loading: Loading) -> LoadPath:
    def body(_: Loading) -> sgp.Problem:
        return round_body(holed_square(0.6, 2), creeping(exponent, 3000), sgp.Traction(boundary="y_max", z=SIGMA0))

    return LoadPath(loading, body, (BAR_STRAIN,))


def softening_band(shear: float) -> LoadPath:
    """The yield stress rises by a tenth from the base to the top, so the band lies at the base."""

    def body(_: Loading) -> sgp.Problem:
        material = metal(
            sgp.Aifantis(),
            yield_stress=lambda x: SIGMA0 * (1 + 0.1 * x[1]),
            length_scale=0.06,
            hardening=Softening(loss=0.5, decay_strain=0.03),
        )
        return layer(10, material, sgp.Displacement(boundary="y_max", x=shear))

    return LoadPath(legs([1]), body, (SHEAR_FORCE,))


def damaged_taper(multiple: float) -> LoadPath:
    """Damage gathers at the narrow base. The crack is as wide as the bar is long, so there is no snap-back."""

    def body(_: Loading) -> sgp.Problem:
        mesh = quadrilaterals(1, 8, lambda x, y: (x * (0.2 + 0.05 * y), y))
        pull = sgp.Displacement(boundary="y_max", z=multiple * peak_strain(AT2))
        return round_body(mesh, brittle(AT2, width=1), pull)

    return LoadPath(legs([1]), body, (BAR_FORCE,))


def voided_cylinder(radius: float, top: float, side: float, loading: Loading) -> LoadPath:
    """At finite strain. The first load moves its top, and the second its side."""

    def body(loading: Loading) -> sgp.Problem:
        hardening = sgp.PowerHardening(exponent=0.1)
        material = metal(youngs_modulus=50000, poisson_ratio=1 / 3, yield_stress=100, hardening=hardening)
        pull = sgp.Displacement(boundary="y_max", z=top)
        squeeze = sgp.Displacement(boundary="x_max", r=side, path=loading.second[1:].tolist())
        return round_body(holed_square(radius, 3), material, pull, squeeze, finite_strain=True)

    return LoadPath(loading, body, (BAR_FORCE, "x_max_force_r"))


def unit_cell(loading: Loading, exponent: float) -> LoadPath:
    """The paper's, on a coarse mesh. The load factor is E_zz in yield strains; `exponent` is that of its flow law."""

    def body(_: Loading) -> sgp.Case:
        matrix = {"youngs_modulus": E, "poisson_ratio": NU, "yield_stress": SIGMA0, "length_scale": 1}
        return sgp.Case(
            cell={"volume_fraction": 0.05, "spacing_ratio": 1},
            matrix=matrix | {"hardening_exponent": 0.1},
            interface={"alpha0": 0.5},
            flow={"kind": "ramberg_osgood", "exponent": exponent, "reference_rate": 0.1},
            loading={"strain": EPS0},
            mesh={"refinement": 0.3},
        )

    return LoadPath(loading, body, ("Sigma_zz",))


def gradient_metal(theory: sgp.Theory, length: float) -> sgp.Plastic:
    return metal(theory, length_scale=length, hardening=sgp.LinearHardening(modulus=1000))


KINEMATIC = metal(ArmstrongFrederick(modulus=20000, recovery=150))
HARDENING = metal(hardening=sgp.LinearHardening(modulus=3000))
DOUBLE_SLIP = sgp.GurtinCrystal(systems=[((0.75**0.5, 0.5, 0), (-0.5, 0.75**0.5, 0)), ((1, 0, 0), (0, 1, 0))])
CRYSTAL = gradient_metal(DOUBLE_SLIP, 0.3)

# By half, then by kind. "viscous" has all that depends on time. Fit a method of steps on the first half alone.
HALVES: dict[str, dict[str, dict[str, LoadPath]]] = {
    "fitting": {
        "turning": {
            "nl1": nafems_nl1(0),
            "block_kinematic_square": biaxial_block(KINEMATIC, legs([3, 3, -3, -3], [0, -4, -4, 2]), EPS0),
            "hole_square": holed_plate(HARDENING, legs([2, 2, 0], [0, -2, -2])),
            "layer_gudmundson_turn": turned_layer(gradient_metal(sgp.Gudmundson(), 0.3), legs([6, 6], [0, 3])),
        },
        "cyclic": {
            "ratchet": ratchet(20000, 100, highest=260, lowest=-180, cycles=5),
            "kocks_mecking_cycles": kocks_mecking(80, 20, legs([0.03, -0.03, 0.03, -0.03])),
            "layer_nye_cycle": passivated_layer(gradient_metal(sgp.NyeEnergy(), 0.5), legs([6, -6, 6])),
            "crystal_cycle": passivated_layer(CRYSTAL, legs([8, -8])),
            "cell_cycle": unit_cell(legs([4, -4]), exponent=2000),
        },
        "viscous": {
            "relaxation": relaxation(5, strain=EPS0, duration=100),
            "primary_creep_steep": primary_creep(8, modulus=20000, stress=150, duration=300),
            "viscoelastic_cycles": viscoelastic_strained(3, 0.3, legs([1e-3, -1e-3, 1e-3, 0])),
            "conduction": conduction(legs([1, 1], durations=[SUDDEN, 0.5])),
            "yield_pulse": weakened_bar(Weakened(time=1.47, half_width=0.02, pulse=0.4), legs([0.004, 0.005])),
            "pore_creep": creeping_pore(5, legs([0.6, 0.6], durations=[0.1, 50])),
        },
        "softening": {
            "at1_3": damaged_bar(AT1, 3),
            "at2_30": damaged_bar(AT2, 30),
            "at1_3000": damaged_bar(AT1, 3000),
            "at2_reloaded": damaged_bar(AT2, 0.7, 0.1, 4),
            "softening_shear": softening_layer(Softening(loss=0.5, decay_strain=0.01), legs([0.1])),
            "softening_band": softening_band(0.03),
        },
        "finite strain": {
            "finite_tension": finite_bar(0.1, legs([0.2])),
            "finite_force": finite_bar_under_force(0.2, last_strain=0.15),
            "voided_cylinder": voided_cylinder(0.25, top=0.3, side=-0.11, loading=legs([1])),
        },
    },
    "held_out": {
        "turning": {
            "nl1_hardening": nafems_nl1(62500),
            "block_zigzag": biaxial_block(HARDENING, legs([4, 1, 5, -2, 0], [-1, -5, -2, 1, -3]), EPS0),
            "hole_kinematic_turn": holed_plate(KINEMATIC, legs([3, 1], [-1, -4])),
            "layer_fleck_willis_turn": turned_layer(
                gradient_metal(sgp.FleckWillis(length_1=0.2, length_2=0.1, length_3=0.3), 0.2), legs([5, 2], [1, 4])
            ),
            "crystal_turn": turned_layer(CRYSTAL, legs([8, 6], [0, 8])),
        },
        "cyclic": {
            "ratchet_slow": ratchet(50000, 400, highest=220, lowest=-190, cycles=5),
            "block_kinematic_cycles": biaxial_block(KINEMATIC, legs([5, -5, 5, -5], [-5, 5, -5, 5]), EPS0),
            "hole_ratchet": holed_plate_under_force(KINEMATIC, legs([0.9, -0.6, 0.9])),
            "layer_gudmundson_cycle": passivated_layer(
                gradient_metal(sgp.Gudmundson(energetic_length=0.2), 0.2), legs([8, -8, 8])
            ),
        },
        "viscous": {
            "relaxation_steep": relaxation(10, strain=1.3 * EPS0, duration=1000),
            "primary_creep": primary_creep(5, modulus=7000, stress=100, duration=1000),
            "viscoplastic_dwell": viscoplastic_bar(6, legs([0.006, 0.006, -0.004], durations=[2, 30, 20])),
            "viscoelastic_recovery": viscoelastic_stressed(4, 1, legs([80, 80, 0, 0], durations=[0.01, 15, 0.01, 30])),
            "conduction_cycle": conduction(legs([1, -1, 0, 0], durations=[0.1, 0.4, 0.05, 1])),
            "yield_jump": weakened_bar(Weakened(time=0.618, jump=0.35), legs([0.003])),
            "layer_relaxation": passivated_layer(
                creeping(5, theory=sgp.Gudmundson(), length_scale=0.3), legs([4, 4], durations=[1, 50])
            ),
            "cell_relaxation": unit_cell(legs([3, 3], durations=[0.1, 2]), exponent=10),
        },
        "softening": {
            "at2_3": damaged_bar(AT2, 3),
            "at1_30": damaged_bar(AT1, 30),
            "at2_3000": damaged_bar(AT2, 3000),
            "softening_reversed": softening_layer(Softening(loss=0.3, decay_strain=0.02), legs([0.02, -0.04])),
            "at2_taper": damaged_taper(2.5),
        },
        "finite strain": {
            "finite_cycle": finite_bar(0.2, legs([0.15, -0.1])),
            "finite_compression": finite_bar(0.15, legs([-0.2])),
            "voided_cylinder_turn": voided_cylinder(0.4, top=0.1, side=-0.04, loading=legs([1, 1.5], [1, 0.8])),
        },
    },
    "unseen": {  # other parameters of the families with exact answers, which had no part in making the method
        "turning": {
            "nl1_soft": nafems_nl1(8000),
            "block_spiral": biaxial_block(KINEMATIC, legs([2, 0, -4, 0, 6], [0, 3, 0, -5, 0]), EPS0),
            "block_corner": biaxial_block(HARDENING, legs([12, 12.5], [-6, 3]), EPS0),
        },
        "cyclic": {
            "ratchet_fast": ratchet(30000, 200, highest=270, lowest=-120, cycles=4),
            "kocks_mecking_growing": kocks_mecking(150, 8, legs([0.01, -0.02, 0.05, -0.08])),
            "block_cycles": biaxial_block(HARDENING, legs([3, -2, 4, -4, 1], [1, 2, -3, 2, 2]), EPS0),
        },
        "viscous": {
            "relaxation_mild": relaxation(3, strain=0.8 * EPS0, duration=400),
            "relaxation_high": relaxation(7, strain=2 * EPS0, duration=30),
            "primary_creep_mild": primary_creep(3, modulus=12000, stress=120, duration=500),
            "viscoplastic_steps": viscoplastic_bar(9, legs([0.003, 0.003, 0.008, -0.002], durations=[0.5, 9, 1, 40])),
            "viscoplastic_slow": viscoplastic_bar(4, legs([-0.005, 0.007], durations=[60, 3])),
            "viscoelastic_ramp": viscoelastic_strained(1.5, 2, legs([2e-3, 2e-3, -1e-3])),
            "viscoelastic_swing": viscoelastic_stressed(2, 0.5, legs([50, -70, -70], durations=[1, 4, 8])),
            "conduction_ramp": conduction(legs([0.3, 1, 1], durations=[0.5, 0.02, 0.3])),
            "yield_dip": weakened_bar(Weakened(time=0.83, half_width=0.05, pulse=0.25), legs([0.005])),
        },
        "softening": {
            "at1_300": damaged_bar(AT1, 300),
            "at2_11": damaged_bar(AT2, 11),
            "softening_quick": softening_layer(Softening(loss=0.4, decay_strain=0.006), legs([0.05])),
        },
        "finite strain": {
            "finite_far": finite_bar(0.25, legs([0.22, 0.1])),
            "finite_force_steep": finite_bar_under_force(0.3, last_strain=0.22),
        },
    },
}
PATHS = {name: path for kinds in HALVES.values() for paths in kinds.values() for name, path in paths.items()}


def names_in(half: str) -> list[str]:
    return [name for paths in HALVES[half].values() for name in paths]


# Converged curves. Errors are shares of a column's largest value.

MOST_EXTRAPOLATION_ERROR, MOST_GAP, THINNING = 5e-4, 2.5e-4, 5e-5
FEWEST_STEPS = 4  # on each piece of a leg


def even_times(corners: Array, steps: int) -> Array:
    """The ends of equal steps between the corners, from time zero on."""
    return np.interp(np.arange(steps * (len(corners) - 1) + 1) / steps, np.arange(len(corners)), corners)


def with_fixed_steps(path: LoadPath, corners: Array, steps: int) -> Array:
    """The columns at `even_times`. A run has more rows than those if Newton's method had to cut a step."""
    curve = path.solve(sgp.Numerics(steps=steps, adaptive=False), corners).curve
    return np.array([np.interp(even_times(corners, steps), curve["time"], curve[name]) for name in path.columns])


def relative(differences: Array, values: Array) -> Array:
    """At each time, the largest over the columns."""
    return (np.abs(differences) / np.abs(values).max(axis=1, keepdims=True)).max(axis=0)


def gaps(values: Array, steps: int) -> Array:
    """On each piece, how far every second point is from the chord of its neighbours.

    At a knee that is about the error of linear interpolation among all points; elsewhere it is four times that error.
    """
    chords = (values[:, :-2:2] + values[:, 2::2]) / 2
    return relative(values[:, 1::2] - chords, values).reshape(-1, steps // 2).max(axis=1)


def cut(corners: Array, counts: Sequence[int]) -> Array:
    """Each piece is cut into its count of equal ones."""
    pieces = [np.linspace(*ends, count + 1)[1:] for ends, count in zip(pairwise(corners), counts, strict=True)]
    return np.concatenate([corners[:1], *pieces])


def extrapolated(coarse: Array, fine: Array) -> Array:
    """Richardson's extrapolation of a first-order method, at the finer run's points."""
    corrections = fine[:, ::2] - coarse
    points = np.arange(fine.shape[1])
    return fine + np.array([np.interp(points, points[::2], correction) for correction in corrections])


def thinned(times: Array, values: Array) -> list[int]:
    """The points from which linear interpolation gives all others to within `THINNING`."""
    kept = [0, len(times) - 1]
    while True:
        chords = np.array([np.interp(times, times[kept], column[kept]) for column in values])
        misses = relative(chords - values, values)
        if misses.max() <= THINNING:
            return kept
        kept = sorted([*kept, int(misses.argmax())])


def converged(path: LoadPath) -> dict[str, Any]:
    """Cut the legs into pieces that are short where the curve bends, and take 4, 8 and 16 fixed steps on each.

    The last two runs give the curve. Its `error` is its distance from what the first two give. That leaves out
    one bias: the rounded corner of rate-independent flow creeps anew on each piece, by up to 0.03 % just before yield.
    """
    corners = even_times(path.loading.times, 6)
    while True:
        coarse = with_fixed_steps(path, corners, FEWEST_STEPS)
        excess = gaps(coarse, FEWEST_STEPS) / (6 * MOST_GAP)  # the finest run's gaps are 4 to 16 times smaller
        if excess.max() > 1:
            corners = cut(corners, np.maximum(np.ceil(excess**0.6), 1).astype(int))
            continue
        middle = with_fixed_steps(path, corners, 2 * FEWEST_STEPS)
        fine = with_fixed_steps(path, corners, 4 * FEWEST_STEPS)
        values = extrapolated(middle, fine)
        errors = relative(values[:, ::4] - extrapolated(coarse, middle)[:, ::2], values)
        fine_gaps = gaps(values, 4 * FEWEST_STEPS)
        if errors.max() > MOST_EXTRAPOLATION_ERROR:
            corners = even_times(corners, 2)
        elif fine_gaps.max() > MOST_GAP:
            corners = cut(corners, np.where(fine_gaps > 0.7 * MOST_GAP, 2, 1))
        else:
            break
    times = even_times(corners, 4 * FEWEST_STEPS)
    kept = thinned(times, values)
    curve = {name: rounded(column[kept], 6) for name, column in zip(path.columns, values, strict=True)}
    error, interpolation_error = rounded([errors.max(), fine_gaps.max() + THINNING], 2)
    about = {"error": error, "interpolation_error": interpolation_error, "steps": len(times) - 1}
    return about | {"curve": {"time": rounded(times[kept], 9)} | curve}


def rounded(values: Sequence[float], digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


def stored_curves() -> dict[str, Any]:
    return json.loads(STORED.read_text()) if STORED.exists() else {}


def store(name: str, entry: dict[str, Any]) -> None:
    """One path on each line."""
    entries = stored_curves() | {name: entry}
    lines = [f'"{each}":{json.dumps(entries[each], separators=(",", ":"))}' for each in PATHS if each in entries]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


# Measuring a run


def reference(name: str, times: Sequence[float]) -> Array:
    """The right values at some times, with a row for each of the path's columns."""
    path = PATHS[name]
    if path.exact:
        return np.array([path.exact(time) for time in times]).T
    curve = stored_curves()[name]["curve"]
    return np.array([np.interp(times, curve["time"], curve[column]) for column in path.columns])


@cache
def largest_values(name: str) -> Array:
    """The largest size that each column of the reference has at any time."""
    path = PATHS[name]
    if not path.exact:
        return np.abs(reference(name, stored_curves()[name]["curve"]["time"])).max(axis=1)
    shares = np.union1d(np.linspace(0, 1, 101), np.geomspace(1e-6, 0.01, 41))  # a peak may come very early
    times = np.unique([(1 - shares) * begin + shares * end for begin, end in pairwise(path.loading.times)])

    def largest(column: int, sizes: Array) -> float:
        best = sizes.argmax()
        bounds = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
        found = minimize_scalar(lambda time: -abs(path.exact(time)[column]), bounds=bounds, options={"xatol": 1e-12})
        return max(sizes[best], -found.fun)

    return np.array([largest(column, sizes) for column, sizes in enumerate(np.abs(reference(name, times)))])


class Trial(NamedTuple):
    """Errors are shares of a column's largest reference value, and the worst over the columns."""

    name: str
    steps: int
    iterations: int
    curve_error: float  # at the run's own points
    peak_error: float | None  # of the columns whose largest value lies inside a leg, if there are any
    step_error: float | None  # the run's own estimate
    warned: bool

    @property
    def error(self) -> float:
        return max(self.curve_error, self.peak_error or 0)


def judge(name: str, result: sgp.Result) -> Trial:
    """Compare a finished run of the named path with its reference."""
    path, largest, summary = PATHS[name], largest_values(name), result.summary
    values = np.array([result.curve[column] for column in path.columns])
    curve_errors = np.abs(values - reference(name, result.curve["time"])).max(axis=1) / largest
    if not np.isfinite(curve_errors).all():
        raise ValueError(f"the curve of {name} is not finite")
    has_inner_peak = largest > 1.001 * np.abs(reference(name, path.loading.times)).max(axis=1)
    peak_errors = np.abs(np.abs(values).max(axis=1) / largest - 1)[has_inner_peak]
    return Trial(
        name,
        summary["steps"],
        summary["newton_iterations"],
        curve_error=float(curve_errors.max()),
        peak_error=float(peak_errors.max()) if has_inner_peak.any() else None,
        step_error=summary.get("step_error"),
        warned="long_steps" in summary.get("warning_codes", []),
    )


def measure(name: str, steps: int | None = None) -> Trial:
    """Run the named path at default settings, or with so many fixed `steps` on each leg."""
    numerics = None if steps is None else sgp.Numerics(steps=steps, adaptive=False)
    return judge(name, PATHS[name].solve(numerics))


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.3%}"


def report(names: list[str], steps: int | None) -> None:
    print(f"{'path':26}{'steps':>6}{'iterations':>11}{'error':>10}{'of peak':>10}{'step_error':>11}")
    done, failed = [], []
    for name in names:
        try:
            trial = measure(name, steps)
        except sgp.ConvergenceError as error:
            failed.append(name)
            print(f"{name:26}fails: {error}", flush=True)
            continue
        done.append(trial)
        errors = f"{percent(trial.curve_error):>10}{percent(trial.peak_error):>10}{percent(trial.step_error):>11}"
        print(f"{name:26}{trial.steps:6}{trial.iterations:11}{errors}{'  warns' if trial.warned else ''}", flush=True)
    off, close = [t for t in done if t.error > 0.01], [t for t in done if t.error <= 0.003]
    print(f"{len(names)} paths: {len(failed)} fail, {sum(t.error > 0.005 for t in done)} are over 0.5 % off,", end=" ")
    print(f"and {len(off)} over 1 %, of which {sum(not t.warned for t in off)} do not warn.")
    print(f"Of the {len(close)} within 0.3 %, {sum(t.warned for t in close)} warn.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--half", choices=HALVES)
    parser.add_argument("--only", nargs="+", choices=PATHS, default=list(PATHS), metavar="NAME")
    parser.add_argument("--steps", type=int, metavar="N", help="take so many fixed steps on each leg")
    parser.add_argument("--converge", action="store_true", help=f"write the curves of tests/data/{STORED.name} again")
    args = parser.parse_args()
    names = [name for name in args.only if args.half is None or name in names_in(args.half)]
    if not args.converge:
        report(names, args.steps)
        return
    for name in names:
        if not PATHS[name].exact:
            entry = converged(PATHS[name])
            store(name, entry)
            errors = f"error {percent(entry['error'])}, of interpolation {percent(entry['interpolation_error'])}"
            print(f"{name:26}{entry['steps']:6} steps, {errors}", flush=True)


if __name__ == "__main__":
    main()
