"""A unit-cell case: every table of its case file."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sgp_dolfinx.case.changes import changed
from sgp_dolfinx.case.geometry import Cell, Layout, ListedParticle, Moduli
from sgp_dolfinx.case.laws import of_kind
from sgp_dolfinx.case.loading import Loading
from sgp_dolfinx.case.material import MaterialKeys
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.flow import Flow, RambergOsgood
from sgp_dolfinx.hardening import Hardening
from sgp_dolfinx.interfaces import FiniteStrength, MicroFree
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.outputs import Output
from sgp_dolfinx.parameters import KeyedError, NonNegative, Parameters, Positive
from sgp_dolfinx.solver.settings import Numerics
from sgp_dolfinx.theories.gudmundson import Gudmundson
from sgp_dolfinx.theory import LOCAL_THEORY, Interface, Theory

Table = Mapping[str, Any]


class Matrix(MaterialKeys):
    yield_stress: Positive
    length_scale: NonNegative


class Particle(Moduli):
    """Plastic if it has a yield stress. Its length scale, theory and flow law are the matrix's unless given."""

    kind: Literal["elastic", "void"] = "elastic"
    yield_stress: Positive | None = None
    length_scale: NonNegative | None = None
    hardening_exponent: Annotated[float, Field(ge=0, le=1)] = 0.0
    orientation: Any = None
    theory: Annotated[Any, of_kind(Theory)] = None
    flow: Annotated[Any, of_kind(Flow)] = None
    hardening: Annotated[Any, of_kind(Hardening)] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "void":
            self._left_out("conflicts with kind = 'void'", *Moduli.model_fields, "yield_stress")
        if self.yield_stress is None:
            plastic_keys = "length_scale", "hardening_exponent", "orientation", "theory", "flow", "hardening"
            self._left_out("needs a yield_stress", *plastic_keys)
        return self


class CellMesh(Parameters):
    refinement: Annotated[float, Field(ge=0.25, le=1000)] = 1.0
    first_layer: Annotated[float, Field(ge=1e-6, le=0.5)] | None = None


class YieldFit(Parameters):
    window: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=2)] = (1.0, 4.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.window[1] < 1.05 * self.window[0]:
            raise KeyedError("window", "must end at least 5 % above its start")
        return self


class Case(Parameters):
    """Give each table as a dict with the keys of docs/case-file.md; a law may also be an instance."""

    cell: Cell
    matrix: Matrix
    particle: Particle = Field(default_factory=Particle)
    interface: Annotated[Any, of_kind(Interface)] = None
    theory: Annotated[Any, of_kind(Theory)] = Field(default_factory=Gudmundson)
    flow: Annotated[Any, of_kind(Flow)] = Field(default_factory=RambergOsgood)
    hardening: Annotated[Any, of_kind(Hardening)] = None
    loading: Loading = Field(default_factory=Loading)
    mesh: CellMesh = Field(default_factory=CellMesh)
    numerics: Numerics = Field(default_factory=Numerics)
    yield_fit: YieldFit = Field(default_factory=YieldFit)
    outputs: dict[str, Annotated[Any, of_kind(Output)]] = Field(default_factory=dict)

    if TYPE_CHECKING:  # the fields' own types would not admit dicts

        def __init__(
            self,
            *,
            cell: Cell | Table,
            matrix: Matrix | Table,
            particle: Particle | Table = ...,
            interface: Interface | Table = ...,
            theory: Theory | Table = ...,
            flow: Flow | Table = ...,
            hardening: Hardening | Callable[[Any], Any] | Table = ...,
            loading: Loading | Table = ...,
            mesh: CellMesh | Table = ...,
            numerics: Numerics | Table = ...,
            yield_fit: YieldFit | Table = ...,
            outputs: Mapping[str, Output | Table] = ...,
        ) -> None: ...

    @model_validator(mode="after")
    def _check(self) -> Self:
        material, cell, loading = self.material(), self.cell, self.loading
        if cell.spacing_ratio and not material.length_scale:
            raise KeyedError("cell.spacing_ratio", "needs a length_scale above zero; give particle_radius instead")
        if not cell.particles and cell.spacing_ratio and cell.radius(material.length_scale) <= 0:
            raise KeyedError("cell.volume_fraction", "is too large for a spacing between surfaces")
        if material.length_scale > 1e6 * cell.radius(material.length_scale):
            raise KeyedError("matrix.length_scale", "is over a million particle radii; give both in one unit")
        if self.interface is None and self.particle.kind != "void" and not material.theory.is_local(material):
            raise KeyedError("interface", "is missing")
        if material.theory.is_local(material) and not isinstance(self.interface, MicroFree | None):
            raise KeyedError("interface.kind", f"must be 'micro_free': {LOCAL_THEORY}")
        if loading.kind == "mixed" and cell.shape != "box":
            raise KeyedError("loading.kind", "'mixed' needs cell.shape = 'box'")
        if cell.faces == "flat" and any(
            name[0] != name[1] for name in (*loading.strains.given(), *loading.stresses.given())
        ):
            raise KeyedError("cell.faces", "must be 'periodic' for a macroscopic shear")
        self.particle_material()
        if cell.shape == "box":
            self._check_particles()
        return self

    def _particles_key(self) -> str:
        return "cell.random" if self.cell.random else "cell.particles"

    def _check_particles(self) -> None:
        # Random particles are placed only when they are needed, after a run has made sure that it fits in memory.
        layout = self.cell.layout(self.matrix.length_scale, placed=False) if self.cell.random else self.layout
        key, particles = self._particles_key(), layout.particles
        if any(p.alpha0 is not None for p in particles) and not isinstance(self.interface, FiniteStrength):
            raise KeyedError(key, "alpha0 needs an energetic or a dissipative interface")
        if self.particle.kind == "void" and any(
            getattr(p, k) is not None for p in particles for k in Moduli.model_fields
        ):
            raise KeyedError(key, "moduli conflict with particle.kind = 'void'")

    @property
    def layout(self) -> Layout:
        """A box's `size` and `particles`, random ones included."""
        return self._layout

    @cached_property
    def _layout(self) -> Layout:  # under a public name, pydantic would list it among the keys
        try:
            return self.cell.layout(self.matrix.length_scale)
        except InputError as error:
            raise KeyedError(self._particles_key(), str(error)) from None

    def material(self) -> Plastic:
        """The matrix."""
        try:
            return self.matrix.plastic(self.theory, self.flow, self.hardening)
        except KeyedError as error:
            raise KeyedError(error.key if error.key == "hardening" else f"matrix.{error.key}", error.problem) from None

    def particle_material(self, own: Moduli | None = None) -> Elastic:
        """Each modulus comes from the particle itself, else from [particle], else from the matrix."""
        matrix, tables = self.matrix, [own or self.particle, self.particle]
        nu = next((t.poisson_ratio for t in tables if t.poisson_ratio is not None), matrix.poisson_ratio)
        source = next((t for t in tables if t.youngs_modulus or t.shear_modulus_ratio), self.particle)
        by_ratio = (source.shear_modulus_ratio or 1) * matrix.youngs_modulus * (1 + nu) / (1 + matrix.poisson_ratio)
        moduli = {"youngs_modulus": source.youngs_modulus or by_ratio, "poisson_ratio": nu}
        return Elastic.model_validate(moduli) if self.particle.yield_stress is None else self._plastic_particle(moduli)

    def _plastic_particle(self, moduli: dict[str, Any]) -> Plastic:
        particle = self.particle
        own = {name: value for name, value in particle if name in MaterialKeys.model_fields and value is not None}
        keys = MaterialKeys(**{"length_scale": self.matrix.length_scale} | own | moduli)
        try:
            return keys.plastic(particle.theory or self.theory, particle.flow or self.flow, particle.hardening)
        except KeyedError as error:
            raise KeyedError(f"particle.{error.key}", error.problem) from None

    def particle_interface(self, own: ListedParticle | None = None) -> Interface:
        law = self.interface or MicroFree()
        return law if own is None or own.alpha0 is None else law.model_copy(update={"alpha0": own.alpha0})

    def changed(self, changes: dict[str, Any]) -> Self:
        """A checked copy with other values under dotted keys, such as {"interface.alpha0": 0.49}."""
        return changed(self, changes)
