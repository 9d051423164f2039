"""The [cell] table: the shape of a unit cell and the particles in it."""

from dataclasses import dataclass
from math import isnan, pi
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sgp_dolfinx import closed_form
from sgp_dolfinx.case import spheres
from sgp_dolfinx.case.laws import existing_file
from sgp_dolfinx.files.tables import Column, read_table
from sgp_dolfinx.parameters import KeyedError, NonNegative, Parameters, PoissonRatio, Positive

MAX_PARTICLES = 10_000
Triple = Field(min_length=3, max_length=3)


class Moduli(Parameters):
    shear_modulus_ratio: Annotated[float, Field(ge=1e-9, le=1e9)] | None = None
    youngs_modulus: Positive | None = None
    poisson_ratio: PoissonRatio | None = None

    @model_validator(mode="after")
    def _one_modulus(self) -> Self:
        self._at_most_one("shear_modulus_ratio", "youngs_modulus")
        return self


class ListedParticle(Moduli):
    center: Annotated[tuple[float, ...], Triple]
    radius: Positive
    alpha0: NonNegative | None = None


class RandomParticles(Parameters):
    count: Annotated[int, Field(ge=1, le=MAX_PARTICLES)]
    seed: Annotated[int, Field(ge=0)] = 0
    distribution: Literal["lognormal", "uniform"] = "lognormal"
    spread: Annotated[float, Field(ge=0, le=0.55)] = 0.0
    min_gap: Annotated[float, Field(ge=0.02)] = 0.3
    cluster_radius: Positive | None = None
    alpha0: Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=2)] | None = None


@dataclass(frozen=True)
class Layout:
    """A box and its particles."""

    size: np.ndarray
    particles: tuple[ListedParticle, ...]
    periodic: bool

    @property
    def centers(self) -> np.ndarray:
        return np.array([p.center for p in self.particles])

    @property
    def radii(self) -> np.ndarray:
        return np.array([p.radius for p in self.particles])

    @property
    def shares(self) -> np.ndarray:
        """How much of each particle lies in the box."""
        return spheres.inside_fractions(self.size, self.centers, periodic=self.periodic)

    @property
    def volume_fraction(self) -> float:
        return spheres.volume_fraction(self.size, self.centers, self.radii, periodic=self.periodic)


def _read_particles(path: Path) -> list[dict[str, Any]]:
    optional = [Column(name, required=False) for name in ("radius", "diameter", "youngs_modulus")]
    optional += [
        Column(name, required=False, kind="ratio") for name in ("alpha0", "shear_modulus_ratio", "poisson_ratio")
    ]
    table = read_table(path, [*(Column(axis, (f"center_{axis}",)) for axis in "xyz"), *optional])
    table.common_unit("x", "y", "z", "radius", "diameter")
    own = {name: values for name, values in table.columns.items() if name not in ("x", "y", "z", "radius", "diameter")}
    return [
        {"center": [float(table.columns[axis][row]) for axis in "xyz"], "radius": float(radius)}
        | {name: float(values[row]) for name, values in own.items() if not isnan(values[row])}
        for row, radius in enumerate(table.radii("radius", "diameter"))
    ]


class Cell(Parameters):
    shape: Literal["cylinder", "box"] = "cylinder"
    volume_fraction: Annotated[float, Field(ge=1e-9, lt=1)] | None = None
    spacing_ratio: Annotated[float, Field(ge=1e-4, le=1e9)] | None = None
    particle_radius: Positive | None = None
    spacing_measure: Literal["center", "surface"] = "center"
    aspect_ratio: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    particle_aspect_ratio: Annotated[float, Field(ge=0.05, le=20)] = 1.0
    faces: Literal["flat", "periodic"] = "flat"
    size: Annotated[tuple[Positive, ...], Triple] | None = None
    particles: Annotated[tuple[ListedParticle, ...], Field(min_length=1, max_length=MAX_PARTICLES)] | None = None
    random: RandomParticles | None = None

    @field_validator("particles", mode="before")
    @classmethod
    def _from_file(cls, value: Any) -> Any:
        return _read_particles(existing_file(value)) if isinstance(value, str | Path) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shape == "cylinder":
            self._left_out("needs shape = 'box'", "faces", "size", "particles", "random")
        else:
            self._left_out("needs shape = 'cylinder'", "particle_aspect_ratio")
        if self.particles:
            keys = (
                "volume_fraction",
                "spacing_ratio",
                "particle_radius",
                "aspect_ratio",
                "spacing_measure",
                "random",
            )
            self._left_out("conflicts with a list of particles", *keys)
            if self.size is None:
                raise KeyedError("size", "is missing; a list of particles needs the box's size")
            return self
        self._left_out("needs a list of particles; otherwise volume_fraction sets it", "size")
        self._at_most_one("spacing_ratio", "particle_radius")
        if self.volume_fraction is None:
            raise KeyedError("volume_fraction", "is missing")
        if self.spacing_ratio is None and self.particle_radius is None:
            raise KeyedError("spacing_ratio", "is missing; give it or particle_radius")
        if not self.random:
            size = self.single_size(1.0)
            reach = (np.array(self.semi_axes(1.0)) / size).max()
            if reach > 0.999:
                raise KeyedError(
                    "volume_fraction",
                    f"the particle does not fit in the cell; at aspect_ratio {self.aspect_ratio:g} it must be "
                    f"below {self.volume_fraction * (0.999 / reach) ** 3:.4g}",
                )
        return self

    def radius(self, length_scale: float) -> float:
        """The particles' mean radius; for a spheroid, that of a sphere of its volume."""
        if self.particles:
            return float(np.mean([p.radius for p in self.particles]))
        if self.particle_radius:
            return self.particle_radius
        spacing_per_radius = closed_form.spacing(
            particle_radius=1.0,
            volume_fraction=self.volume_fraction or 0,
            aspect_ratio=self.aspect_ratio,
            measure=self.spacing_measure,
        )
        return float((self.spacing_ratio or 0) * length_scale / spacing_per_radius)

    def semi_axes(self, radius: float) -> tuple[float, float]:
        across = radius / self.particle_aspect_ratio ** (1 / 3)
        return across, across * self.particle_aspect_ratio

    def single_size(self, radius: float) -> tuple[float, float]:
        """Half the width and half the height of the cell of one particle."""
        fill = 2 / 3 if self.shape == "cylinder" else pi / 6
        width = radius * (fill / (self.aspect_ratio * (self.volume_fraction or 0))) ** (1 / 3)
        return width, width * self.aspect_ratio

    def layout(self, length_scale: float, *, placed: bool = True) -> Layout:
        """The box. One particle between flat faces needs only an octant.

        Finding room for many random particles is slow. Unless `placed`, they are all left in the middle.
        """
        periodic, radius = self.faces == "periodic", self.radius(length_scale)
        if self.particles:
            layout = Layout(np.array(self.size), self.particles, periodic)
            if placed:
                spheres.check_spheres(layout.size, layout.centers, layout.radii, periodic=periodic)
            return layout
        if not self.random:
            width, height = self.single_size(radius)
            half = np.array([width, width, height])
            return Layout(
                half * (1 + periodic),
                (ListedParticle(center=tuple(half * periodic), radius=radius),),
                periodic,
            )
        wish, rng = self.random, np.random.default_rng(self.random.seed)
        radii = spheres.random_radii(rng, wish.count, wish.distribution, wish.spread)
        width = (4 / 3 * pi * np.sum(radii**3) / (self.aspect_ratio * (self.volume_fraction or 0))) ** (1 / 3)
        size = width * np.array([1, 1, self.aspect_ratio])
        strengths = (
            rng.uniform(min(wish.alpha0), max(wish.alpha0), wish.count).tolist() if wish.alpha0 else [None] * wish.count
        )
        if placed:
            centers = spheres.place(rng, size, radii, wish.min_gap, periodic, wish.cluster_radius)
        else:
            centers = np.tile(size / 2, (wish.count, 1))
        particles = [
            ListedParticle(center=tuple(radius * c), radius=radius * r, alpha0=a)
            for c, r, a in zip(centers, radii, strengths, strict=True)
        ]
        return Layout(radius * size, tuple(particles), periodic)
