"""What each level means: from a choice and a statement to a problem, through the public API alone."""

import signal
import zlib
from tempfile import TemporaryDirectory

from mpi4py import MPI

import numpy as np
import ufl
from combinations.block import SIZE, block
from combinations.changes import Frame
from combinations.factors import NO_SIDES, name_of
from scipy.spatial.transform import Rotation

import sgp_dolfinx as sgp

MODULUS, STRAIN = 200.0, 0.025  # five times the yield strain
LENGTH, RANK_ONE_LENGTH = 0.2, 0.02  # longer ones would keep the flow of a periodic body all but uniform
STRENGTH_GAIN = 0.4  # of the inclusion over the matrix
PATH, STEPS = (1.0, 0.3), 2  # the second leg yields in reverse
NUMERICS = sgp.Numerics(steps=STEPS, adaptive=False, petsc_options={"snes_rtol": 1e-10})
TOLERANCE, MAX_UNKNOWNS = 0.05, 5000  # a run that reaches this limit states the error that is left
BORE = 0.6  # the inner radius of an axisymmetric body that has a condition on its left side
# A swap of the first axis and the third swaps the two, so an axisymmetric body of this crystal can be uniform.
SLIP_SYSTEMS = [((1, 1, 0), (-1, 1, 0)), ((0, 1, 1), (0, 1, -1))]
# In a uniform body, regions still differ by this share of their usual contrast. So its forms are the problem's own.
NO_CONTRAST = 1e-12


class BackStress(sgp.J2):
    """A user's theory. Only the private attribute carries `slope`, the tangent modulus over the elastic one."""

    slope: float
    _hardening: float = 0.0

    def model_post_init(self, _):
        self._hardening = self.slope / (1 - self.slope)

    def potential(self, material, state):
        strain, gradient = state.new.plastic_strain, state.new.plastic_strain_gradient
        squares = self._hardening * ufl.inner(strain, strain) + material.length_scale**2 * ufl.inner(gradient, gradient)
        return super().potential(material, state) + material.shear_modulus * squares / 2


# From the units of a statement, and a region's `contrast`: zero in the matrix, and one in the inclusion.
THEORIES = {
    "gudmundson": lambda units, contrast: sgp.Gudmundson(energetic_length=0.05 * units.length),
    "fleck_willis": lambda units, contrast: sgp.FleckWillis(
        length_1=0.3 * units.length, length_2=0.1 * units.length, length_3=(0.2 + 0.1 * contrast) * units.length
    ),
    "cmsg": lambda units, contrast: sgp.CMSG(),
    "j2": lambda units, contrast: sgp.J2(),
    "aifantis": lambda units, contrast: sgp.Aifantis(),
    "nye_energy": lambda units, contrast: sgp.NyeEnergy(),
    "rank_one_energy": lambda units, contrast: sgp.RankOneEnergy(),
    "gurtin_distortion": lambda units, contrast: sgp.GurtinDistortion(dissipative_length=0.1 * units.length),
    "micromorphic": lambda units, contrast: sgp.Micromorphic(coupling_modulus=(40 + 20 * contrast) * units.stress),
    "gurtin_crystal": lambda units, contrast: sgp.GurtinCrystal(systems=SLIP_SYSTEMS),
    "own": lambda units, contrast: BackStress(slope=0.05 + 0.2 * contrast),
}
INTERFACES = {
    "none": None,
    "micro_free": sgp.MicroFree(),
    "micro_hard": sgp.MicroHard(),
    "energetic": sgp.EnergeticInterface(alpha0=0.3, alpha1=0.05),
    "dissipative": sgp.DissipativeInterface(alpha0=0.3, alpha1=0.05),
    "jump": sgp.JumpInterface(alpha0=0.05),
}
UNIFORM_INTERFACES = ("micro_free", "jump")  # they do not resist a uniform flow
REGIONS = {
    "one": ["matrix"],
    "two": ["matrix", "inclusion"],
    "elastic_inclusion": ["matrix", "inclusion"],
    "two_theories": ["matrix", "inclusion", "corner"],
}
CONTRASTS = {"matrix": 0.0, "offcut": 0.0, "inclusion": 1.0, "corner": 0.5}
BOTTOM, TOP = ["bottom_left", "bottom_right"], ["top_left", "top_right"]
# Each pair's boundary, its opposite, and the shift between them in units of the block's size.
_ALONG_X, _ALONG_Y, _ALONG_Z = ("left", "right", (1, 0, 0)), (BOTTOM, TOP, (0, 1, 0)), ("back", "front", (0, 0, 1))
PAIRS = {
    "none": [],
    "one_pair": [_ALONG_Y],
    "halves": [("bottom_left", "top_left", (0, 1, 0)), ("bottom_right", "top_right", (0, 1, 0))],
    "every_axis": [_ALONG_X, _ALONG_Y, _ALONG_Z],  # and the jump along x is free
    # A brick in a wall has six neighbours, as a hexagon has. Any two of its jumps give the third.
    "staggered": [
        _ALONG_X,
        ("bottom_left", "top_right", (0.5, 1, 0)),
        ("bottom_right", "top_left", (-0.5, 1, 0)),
        _ALONG_Z,
    ],
}


def _work_of_stress(point):
    return ufl.inner(point.stress, point.strain)


class Setup:
    """One problem, in one statement. Its random numbers depend on the choice alone.

    With a `tolerance` it has the first leg only, since a reversal would need a hundred steps.
    """

    def __init__(self, choice, statement, tolerance=None):
        self._tolerance, self._legs = tolerance, 1 if tolerance else len(PATH)
        self.choice, self.statement, self.frame = choice, statement, Frame(choice, statement)
        self.dim, self.is_axisymmetric = self.frame.dim, choice["kinematics"] == "axisymmetric"
        self.start = np.zeros(self.dim)  # the block's first corner
        if self.is_axisymmetric and choice["side"] != "free":
            self.start[0] = BORE
        self.regions = REGIONS[choice["regions"]] + (["offcut"] if statement.cut else [])
        self._is_oriented = choice["elasticity"] == "cubic" or choice["theory"] == "gurtin_crystal"
        self._contrast = NO_CONTRAST if statement.uniform else 1.0
        # Under axial symmetry, a uniform stress has no shear, and is the same along r as around the axis.
        self._is_aligned = statement.uniform and self.is_axisymmetric

        rng = np.random.default_rng(zlib.crc32(name_of(choice).encode()))
        self._stop_after = min(rng.integers(1, len(PATH) * STEPS), self._legs * STEPS - 1)
        self._angles = rng.uniform(5, 20, 3) if self.dim == 3 else np.array([rng.uniform(5, 20), 0, 0])
        # The displacement along x depends on x alone, as a mirror plane on the left needs.
        gradient = np.array([[-0.5, 0, 0], [0.4, 1, 0.2], [0.2, 0.1, -0.3]]) * rng.uniform(0.9, 1.1, (3, 3))
        if self._is_aligned:
            gradient = np.diag(np.diag(gradient))
        elif self.dim == 2 and not self.is_axisymmetric:
            gradient[0, 0] *= 1.8  # or the pressure would dwarf the other stresses
        self.gradient = STRAIN * gradient[: self.dim, : self.dim]

    def _in_order(self, items):
        return list(items)[:: -1 if self.statement.renumbered else 1]

    def _parameter(self, value):
        """A number or a tensor; or a function of position that varies about it."""
        if self.choice["parameters"] == "constant":
            return value
        frame, amplitude = self.frame, 0.2 * self._contrast
        waves = np.array([2.0, 3.0, 1.5])[: self.dim]
        return lambda x: np.multiply.outer(value, 1 + amplitude * np.sin(frame.base_points(x.T) @ waves))

    def _eigenstrain(self, contrast):
        if self.choice["eigenstrain"] == "none":
            return {}
        strain = np.diag([0.2, -0.1, 0.2])
        if not self._is_aligned:
            strain[0, 1] = strain[1, 0] = 0.15
        keys = {"eigenstrain": self._parameter(self.frame.tensors(STRAIN * (1 - 0.7 * contrast) * strain))}
        if self.choice["eigenstrain"] == "own_path":
            keys["eigenstrain_path"] = (0.5, 1.0)[: self._legs]
        return keys

    def _elasticity(self, contrast):
        # A jump law rounds its corner by the yield strain of the region that is listed first, so all have the same.
        gain = STRENGTH_GAIN if self.choice["interface"] == "jump" else 0.5
        modulus = MODULUS * (1 + gain * contrast) * self.statement.stress
        if self.choice["elasticity"] == "cubic":
            return {"stiffness": (1.4 * modulus, 0.8 * modulus, 0.6 * modulus)}
        return {"youngs_modulus": self._parameter(modulus), "poisson_ratio": 0.3}

    def material(self, region):
        choice, units, contrast = self.choice, self.statement, CONTRASTS[region] * self._contrast
        keys = self._elasticity(contrast) | self._eigenstrain(contrast)
        if self._is_oriented and choice["parameters"] == "varying":
            keys["orientation"] = self._orientation(region)
        theory = choice["theory"]
        if not units.uniform:
            if region == "inclusion" and choice["regions"] == "elastic_inclusion":
                return sgp.Elastic(**keys)
            if region == "corner":
                theory = "gudmundson" if theory == "j2" else "j2"
        if choice["flow"] == "viscous":
            keys["flow"] = sgp.PowerLaw(rate_sensitivity=0.2, reference_rate=STRAIN / units.time)
        # A jump law takes ℓ σ0 from the region that is listed first, so all regions have the same product.
        strength = 1 + STRENGTH_GAIN * contrast
        schmid_factor = 0.5 if theory == "gurtin_crystal" else 1.0
        length = RANK_ONE_LENGTH if theory == "rank_one_energy" else LENGTH
        return sgp.Plastic(
            **keys,
            yield_stress=self._parameter(schmid_factor * strength * units.stress),
            length_scale=length / strength * units.length,
            theory=THEORIES[theory](units, contrast),
            hardening=sgp.LinearHardening(modulus=0.05 * MODULUS * units.stress),
        )

    def _orientation(self, region):
        angles = self._angles * (1 - 2 * CONTRASTS[region] * self._contrast)
        angles = self._parameter(angles - self._angles if self._is_aligned else angles)

        def matrices(angles):
            return self.frame.orientation(Rotation.from_euler("ZXZ", angles, degrees=True).as_matrix())

        if callable(angles):
            return lambda x: np.moveaxis(matrices(angles(x).T), 0, -1)
        # The offcut has the matrix's rotation in other words.
        return tuple(angles + np.array([360, 0, 0])) if region == "offcut" else matrices(angles)

    def _orientations(self):
        """Those that vary belong to the materials."""
        if self._is_oriented and self.choice["parameters"] == "constant":
            return {region: self._orientation(region) for region in self._in_order(self.regions)}
        return None

    def interfaces(self):
        level = self.choice["interface"]
        if level == "none" or (self.statement.uniform and level not in UNIFORM_INTERFACES):
            return {}
        return {"wall": INTERFACES[level]}

    def _components(self, base_vector, unit):
        return dict(zip(self.frame.axes, (unit * self.frame.vectors(base_vector)).tolist(), strict=True))

    def _support(self, boundary):
        """It follows the mean strain, with a ripple that has the period of the block's height."""
        frame, gradient, length = self.frame, self.gradient, self.statement.length
        ripple = 0.03 * STRAIN * self._contrast if boundary == "right" else 0.0

        def along(axis):
            def displacement(x):
                points = frame.base_points(x.T)
                base = points @ gradient.T + ripple * np.sin(2 * np.pi * points[:, 1:2] / SIZE[1])
                return length * frame.vectors(base)[:, axis]

            return displacement

        return sgp.Displacement(boundary=boundary, **{name: along(axis) for axis, name in enumerate(frame.axes)})

    def pairs(self):
        return [pair for pair in PAIRS[self.choice["periodicity"]] if self.dim == 3 or pair is not _ALONG_Z]

    def _periodic(self, boundary, opposite, shift):
        jump = self._components(self.gradient @ (SIZE * shift)[: self.dim], self.statement.length)
        if self.choice["periodicity"] == "every_axis" and boundary == "left":
            jump = dict.fromkeys(jump, "free")
        return sgp.Periodic(boundary=boundary, opposite=opposite, **jump)

    def _side(self):
        units, traction = self.statement, np.array([0.3, -0.15, 0.1])[: self.dim]
        return {
            "free": [],
            "forces": [
                sgp.Pressure(boundary="left", pressure=0.4 * units.stress, path=[1.0] * self._legs),
                sgp.Traction(boundary="left", **self._components(traction, units.stress)),
            ],
            "symmetry": [sgp.Symmetry(boundary="left")],
            "passivation": [sgp.Passivation(boundary="left", start=self._legs / 2 * units.time)],
        }[self.choice["side"]]

    def supported(self):
        """The boundaries whose displacement is prescribed. In a uniform body, those are all that are not periodic."""
        periodicity = self.choice["periodicity"]
        if periodicity in NO_SIDES:
            return []
        ends = [BOTTOM, TOP] if periodicity == "none" else []
        if not self.statement.uniform:
            return ends or ["right"]
        has_left = not self.is_axisymmetric or self.start[0] > 0
        return [*ends, "right", *(["left"] if has_left else []), *(["back", "front"] if self.dim == 3 else [])]

    def _conditions(self):
        conditions = [self._support(boundary) for boundary in self.supported()]
        conditions += [self._periodic(*pair) for pair in self.pairs()]
        return conditions + ([] if self.statement.uniform else self._side())

    def _outputs(self):
        if self.statement.uniform:
            return {}
        matrix = ["matrix", "offcut"] if self.statement.cut else "matrix"
        return {
            "none": {},
            "energies": {"energy": sgp.EnergyBalance()},
            "own": {
                "matrix_stress": sgp.Average(of="stress", region=matrix),
                "wall_flow": sgp.Average(of="effective_plastic_strain", boundary="wall", region=matrix),
                "total_work": sgp.Integral(of=_work_of_stress),
                "work_density": sgp.FieldOutput(of=_work_of_stress),
            },
        }[self.choice["outputs"]]

    def problem(self):
        regions = self._in_order(self.regions)
        mesh = block(
            self.choice["shape"],
            regions,
            lambda points: self.frame.points(points + self.start),
            self.statement.renumbered,
        )
        materials = {region: self.material(region) for region in REGIONS[self.choice["regions"]]}
        materials["offcut"] = materials["matrix"]
        return sgp.Problem(
            mesh,
            kinematics=self.choice["kinematics"],
            regions={region: materials[region] for region in regions},
            conditions=self._in_order(self._conditions()),
            interfaces=self.interfaces(),
            orientations=self._orientations(),
            finite_strain=self.choice["strain"] == "finite",
        )

    def solve(self, **changes):
        options = {"path": PATH[: self._legs], "durations": [self.statement.time] * self._legs}
        options |= {"numerics": NUMERICS, "outputs": self._outputs()} | changes
        if self._tolerance:
            options |= {"tolerance": self._tolerance, "max_unknowns": MAX_UNKNOWNS}
        if (self.choice["run"] == "resumed") == self.statement.other_run:
            return self.problem().solve(**options)
        with TemporaryDirectory() as scratch:
            return self._stopped_and_resumed(options | {"out": MPI.COMM_WORLD.bcast(scratch)})

    def _stopped_and_resumed(self, options):
        times = []

        def on_step(step):
            times.append(step.row["time"])
            if len(times) == self._stop_after:
                signal.raise_signal(signal.SIGTERM)

        try:
            self.problem().solve(on_step=on_step, **options)
        except KeyboardInterrupt:
            if len(times) != self._stop_after:
                raise  # someone has pressed Ctrl-C
        assert len(times) == self._stop_after, "the run did not stop"
        result = self.problem().solve(on_step=on_step, resume=True, **options)
        assert times[self._stop_after] > times[self._stop_after - 1], "the run started afresh"
        MPI.COMM_WORLD.barrier()  # before the folder goes
        return result
