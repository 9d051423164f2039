"""A run's error from its mesh, by the indicator of each step; and the warning if that is large.

Stresses, strains and gradients jump between cells, and the exact ones do not. So average each at the corners, and
write δ for its departure from that smooth field. A cell's error in the work of the present stresses is then about

    η = |∫ δσ : δΔε dV| + |∫ δm ⋮ δ∇Δεp dV|

where the last term stands for every field with a gradient, and m for what works on that gradient. Over the whole work,
the sum of η is a relative error of the loads. The first term sees locking, and the second thin layers.

Δ is the recent change: the integral of (t'/t)^k over the increments, with times counted from the start of the leg.
A single step's change would do too, but the indicator would then depend on the steps.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from math import log10
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse

from sgp_dolfinx import parallel
from sgp_dolfinx.array_types import Array, Cells
from sgp_dolfinx.discretisation.spaces.corner_nodes import summed_over_ranks
from sgp_dolfinx.discretisation.spaces.fields import Field, Fields
from sgp_dolfinx.discretisation.spaces.parts import Part
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.discretisation.terms.bulk_term import BulkTerm
from sgp_dolfinx.discretisation.terms.weak_form import WeakForm
from sgp_dolfinx.files.run_warnings import RunWarning
from sgp_dolfinx.kinematics import Expr
from sgp_dolfinx.materials import Plastic
from sgp_dolfinx.mesh.checks import position
from sgp_dolfinx.mesh.names import label
from sgp_dolfinx.monitors.monitor import Monitor, Watched

_STRAIN = slice(9)  # the entries of σ and Δε among a point's values; those of m and ∇Δεp follow

_FINE_DEGREE = {2: 19, 3: 9}  # by dimension: about a hundred points in a cell
_CELLS_AT_ONCE = 1000
_VOIGT_COUNTS = np.array([1, 1, 1, 2, 2, 2])  # how many entries of a tensor each of Voigt's stands for

WARN_ABOVE = 0.011
# The true error over each term of η, fitted to the problems of benchmarks/accuracy.py.
ELASTIC_WEIGHT = 2.4  # of the stresses' term. It covers locking, whose false strain is elastic too
FLOWING_WEIGHT = 1.2  # the same, where a pointwise εp takes up the strain
GRADIENT_WEIGHT = 0.5
JUMP_WEIGHT = 10.0  # of the gradients' term, at full roughness in the two layers beside a wall: εp jumps there
SMOOTHING_EXPONENT = 0.1  # hardening or viscosity turn that jump into a steep layer; this halves the weight
FADING = 3  # the exponent k
UNLOADED = 0.5  # a state at less than this share of the run's highest stress is judged as if at that share
RESTING = 0.3  # likewise for its recent straining, which all but vanishes at a leg's start and while a load is held
NO_STRESS = 1e-7  # of the yield stress; below it, as in a rigid motion, there is only round-off


@dataclass(frozen=True)
class StepErrors:
    """Arrays go by cell; numbers are sums over all ranks."""

    of_stress: Array  # the first term of η
    of_gradients: Array  # the second
    roughness: Array  # |δ∇Δεp|/|∇Δεp|, up to one: near that, the cell hides a jump
    local_flow: Array  # the share of Δε that a pointwise εp takes up
    by_direction: Array  # by (cell, reference direction): where the departures vary; all alike in a simplex
    work: float  # ∫ σ:Δε dV
    straining: float  # ∫ |Δε| dV


def _moment_stress(field: Field, constant: fem.FunctionSpace, form: WeakForm) -> Expr:
    """What works on a field's gradient, as the factors of a test function that is constant in each cell."""
    test = ufl.TestFunction(field.space)
    return ufl.replace(form.densities[field], {ufl.grad(test): ufl.TestFunction(constant), test: 0 * test})


def _increments(with_moments: list[Field], form: WeakForm) -> Expr:
    tensors = [form.state.increment.strain, *(ufl.grad(field.increment) for field in with_moments)]
    return ufl.as_vector([tensor[index] for tensor in tensors for index in np.ndindex(tensor.ufl_shape)])


class _Sampler:
    """The conjugate pairs of one part, at its quadrature points."""

    def __init__(self, term: BulkTerm) -> None:
        self.term, self._moments, with_moments, domain = term, [], [], term.fields.mesh.dolfinx_mesh
        for field in (field for field in term.plastic if not field.pointwise):
            constant = fem.functionspace(domain, ("DG", 0, ufl.grad(field.increment).ufl_shape))
            if moment := term.expression(f"moment {field.role}", partial(_moment_stress, field, constant), constant):
                self._moments.append(moment)
                with_moments.append(field)
        self.width = 9 + sum(int(np.prod(ufl.grad(field.increment).ufl_shape)) for field in with_moments)
        self._increments = term.expression("increments", partial(_increments, with_moments))

    def pairs(self) -> tuple[Array, Array]:
        """Stresses and increments, by (cell, point, entry)."""
        assert self._increments
        increments = self._increments(self.term.cells)
        stress = self.term.stress_values().reshape(*increments.shape[:2], 9)
        return np.concatenate([stress, *(moment(self.term.cells) for moment in self._moments)], axis=2), increments


class Indicator:
    def __init__(self, system: System) -> None:
        self._fields = system.fields
        self._samplers = [_Sampler(term) for term in system.bulk]
        self._zones = system.fields.zones
        self._means = {term: self._averaging(term.cells) for term in system.bulk}
        self._variations = self._variation_operators()
        # By (cell, point, entry): the samplers' increments, and last the size of a pointwise Δεp.
        self.recent = np.zeros((*system.fields.point_volumes.shape, 1 + max(each.width for each in self._samplers)))

    def _variation_operators(self) -> list[Array]:
        """For each direction of a quadrilateral or hexahedron, a matrix that takes out the mean along it."""
        if self._fields.mesh.dolfinx_mesh.basix_cell() in (basix.CellType.triangle, basix.CellType.tetrahedron):
            return []
        points, operators = self._fields.quadrature_points, []
        for direction in range(points.shape[1]):
            across = np.delete(points, direction, axis=1)
            in_line = np.isclose(across[:, None], across).all(axis=2)
            operators.append(np.eye(len(points)) - in_line / in_line.sum(axis=1))
        return operators

    def _summing(self, cells: Cells) -> sparse.csr_array:
        """What adds up values by (cell and corner) at the corners of a zone."""
        nodes = self._zones.cell_nodes[cells].ravel()
        shape = len(self._zones.points), len(nodes)
        return sparse.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))), shape=shape)

    def _counts(self, cells: Cells) -> Array:
        """Of the cells around each corner, on all ranks."""
        counts = np.bincount(self._zones.cell_nodes[cells].ravel(), minlength=len(self._zones.points))
        return summed_over_ranks(self._zones.index_map, counts.astype(float))

    def around(self, cells: Cells) -> NDArray[np.bool_]:
        """A mask of the cells that share a corner with the given ones, on any rank."""
        return self._counts(cells)[self._zones.cell_nodes].any(axis=1)

    def _averaging(self, cells: Cells) -> sparse.csr_array:
        """This rank's share of the mean at each corner, of values by (cell and point) that are fitted linearly."""
        fitting = sparse.kron(sparse.eye_array(len(cells)), self._fields.to_corners, format="csr")
        shares = sparse.diags_array(1 / np.maximum(self._counts(cells), 1))
        return sparse.csr_array(shares @ self._summing(cells) @ fitting)

    def _take_out_smooth_part(self, term: BulkTerm, values: Array) -> None:
        """That is the linear field whose value at a corner is the mean of the cells around it."""
        means = summed_over_ranks(self._zones.index_map, self._means[term] @ values.reshape(-1, values.shape[2]))
        for first in range(0, len(values), _CELLS_AT_ONCE):
            own = slice(first, first + _CELLS_AT_ONCE)
            values[own] -= self._fields.from_corners @ means[self._zones.cell_nodes[term.cells[own]]]

    def restore(self, recent: Array) -> None:
        self.recent = recent

    def step_errors(self, step: LoadStep) -> StepErrors:
        """At the end of the system's step, which joins the recent change."""
        fields, whole = self._fields, step.whole()
        earlier = max(0.0, 1 - whole.fraction)
        weight = (1 - earlier ** (FADING + 1)) / (FADING + 1) / step.fraction
        self.recent *= earlier**FADING
        of_stress, of_gradients, roughness, local_flow = np.zeros((4, len(fields.volumes)))
        by_direction, sums = np.ones((len(fields.volumes), fields.mesh.dim)), np.zeros(2)
        for sampler in self._samplers:
            term, (stresses, increments) = sampler.term, sampler.pairs()
            cells, volumes = term.cells, fields.point_volumes[term.cells]
            self.recent[cells, :, : sampler.width] += weight * increments
            increments = self.recent[cells, :, : sampler.width]
            of_strain = stresses[..., _STRAIN], increments[..., _STRAIN]
            straining = np.sum(volumes * np.sqrt(np.einsum("cpi,cpi->cp", of_strain[1], of_strain[1])), axis=1)
            sums += np.einsum("cp,cpi,cpi->", volumes, *of_strain), straining.sum()
            if fields.elements.flows_locally(term.part):
                flow = np.linalg.norm(term.plastic_strain_values(of_step=True), axis=(2, 3))
                self.recent[cells, :, -1] += weight * flow
                local_flow[cells] = _share(np.sum(volumes * self.recent[cells, :, -1], axis=1), straining)
            of_whole = _products(volumes, increments, increments)[1]

            for values in (stresses, increments):  # from here on, these are the departures
                self._take_out_smooth_part(term, values)
            of_stress[cells], of_gradients[cells] = _products(volumes, stresses, increments)
            roughness[cells] = np.sqrt(_share(_products(volumes, increments, increments)[1], of_whole))
            for direction, variation in enumerate(self._variations):
                by_direction[cells, direction] = sum(_products(volumes, variation @ stresses, variation @ increments))
        return StepErrors(
            of_stress, of_gradients, roughness, local_flow, by_direction, *parallel.total(fields.comm, sums)
        )


def _share(part: Array, whole: Array) -> Array:
    return np.divide(np.minimum(part, whole), whole, out=np.zeros(len(whole)), where=whole > 0)


def _products(volumes: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The size of each cell's integral of a product: over the entries of the strain, and over those of gradients."""
    by_entry = (volumes[:, None] @ (first * second))[:, 0]
    return np.abs(by_entry[:, _STRAIN].sum(axis=1)), np.abs(by_entry[:, _STRAIN.stop :].sum(axis=1))


def _means(fields: Fields, part: Part, role: str, cells: Cells, degree: int) -> Array:
    """Of a parameter, by (cell, entry), with the quadrature rule of that degree."""
    points, weights = basix.make_quadrature(fields.mesh.dolfinx_mesh.basix_cell(), degree)
    means = np.empty((len(cells), int(np.prod(part.materials.shape(role)))))
    for first in range(0, len(cells), _CELLS_AT_ONCE):
        own = cells[first : first + _CELLS_AT_ONCE]
        values = part.materials.at(role, part.member_of[fields.region_of[own]], fields.mesh.places(own, points))
        means[first : first + len(own)] = np.average(values.reshape(len(own), len(points), -1), 1, weights)
    if role.endswith("material.stiffness"):
        means *= np.sqrt(np.outer(_VOIGT_COUNTS, _VOIGT_COUNTS)).ravel()  # so that a rotation keeps their norm
    return means


def sampling_errors(fields: Fields) -> Array:
    """What the quadrature points miss of parameters that vary within a cell. No jump of the stresses need show it.

    By cell: its share in the relative error of a parameter's mean over a part, for the worst parameter.
    """
    errors = np.zeros(len(fields.volumes))
    for part in fields.parts:
        cells = fields.cells_of(part)
        for role in sorted(part.materials.of_position):
            seen, true = (
                parallel.on_all(fields.comm, partial(_means, fields, part, role, cells, degree))
                for degree in (fields.elements.quadrature_degree, _FINE_DEGREE[fields.mesh.dim])
            )
            missed, sizes = (fields.volumes[cells] * np.linalg.norm(each, axis=1) for each in (seen - true, true))
            if whole := parallel.total(fields.comm, sizes.sum()):
                errors[cells] = np.maximum(errors[cells], missed / whole)
    return errors


def _wall_cells(system: System) -> NDArray[np.int32]:
    """This rank's cells on a wall, or where plastic regions of different strength meet."""
    fields, mesh = system.fields, system.fields.mesh
    materials = [fields.regions[name] for name in mesh.region_names]
    kinds: dict[str, int] = {}
    labels = np.array([kinds.setdefault(repr(m), len(kinds)) if isinstance(m, Plastic) else -1 for m in materials])
    meeting = labels[mesh.region_of[mesh.contacts[:, [0, 2]]]]
    borders = mesh.contacts[(meeting.min(axis=1) >= 0) & (meeting[:, 0] != meeting[:, 1])].reshape(-1, 2)
    return mesh.local(np.concatenate([borders, *map(mesh.sides, system.constraints.walls)]))[:, 0]


def _smoothing_exponent(material: Plastic) -> float:
    """That of a viscous law, plus that of hardening at the large E^p of a thin layer."""
    try:
        low, high = (float(material.flow_stress(strain * material.yield_strain)) for strain in (100, 1000))
        hardening = max(0.0, log10(high / low))
    except (ArithmeticError, TypeError, ValueError):  # the user's law does not reach so far
        hardening = 0.0
    return hardening + getattr(material.flow, "rate_sensitivity", 0.0)


class MeshError(Monitor):
    """It keeps a record of each step for the whole body, and one of its worst step for each cell.

    A record starts with the straining and the stress. The body's then has η; a cell's also has the part of η that comes
    from gradients, and its parts by direction. How much a record counts is known only once the run's peaks are.
    """

    name, remembered = "mesh_error", ("records", "highest_stress", "most_straining")

    def __init__(self, run: Watched) -> None:
        super().__init__(run)
        system, fields = run.system, run.system.fields
        self._indicator = Indicator(system)
        self._jump_weights = JUMP_WEIGHT * self._indicator.around(_wall_cells(system))
        self._jump_weights /= 1 + fields.by_cell(_smoothing_exponent, 0.0) / SMOOTHING_EXPONENT
        self._least_stress = NO_STRESS * min(m.yield_stress for m in fields.regions.values() if isinstance(m, Plastic))
        self._of_parameters = sampling_errors(fields)
        self._worst = np.zeros((len(fields.volumes), 4 + fields.mesh.dim))
        self._of_all_parameters = float(parallel.total(system.comm, self._of_parameters.sum()))
        self.records: list[list[float]] = []
        self.highest_stress = self.most_straining = 0.0

    def _work(self, straining: Any, stress: Any) -> Any:
        least_stress = max(UNLOADED * self.highest_stress, self._least_stress)
        return np.maximum(straining, RESTING * self.most_straining + 1e-300) * np.maximum(stress, least_stress)

    def _relative(self, records: Array) -> Array:
        return records[:, 2:] / self._work(records[:, :1], records[:, 1:2])

    @property
    def total(self) -> float:
        """The largest relative error at any step."""
        return float(self._relative(np.array(self.records)).max()) + self._of_all_parameters if self.records else 0.0

    @property
    def by_cell(self) -> Array:
        """Each cell's largest share, the part of it that comes from gradients, and its parts by direction."""
        dim = self.system.fields.mesh.dim
        return self._relative(self._worst) + np.outer(self._of_parameters, [1, 0, *[1 / dim] * dim])

    def observe(self, step: LoadStep) -> None:
        errors = self._indicator.step_errors(step)
        if not errors.straining:
            return
        straining, stress = float(errors.straining), float(abs(errors.work) / errors.straining)
        self.highest_stress, self.most_straining = max(self.highest_stress, stress), max(self.most_straining, straining)
        of_stress = (ELASTIC_WEIGHT + (FLOWING_WEIGHT - ELASTIC_WEIGHT) * errors.local_flow) * errors.of_stress
        of_gradients = (GRADIENT_WEIGHT + self._jump_weights * errors.roughness) * errors.of_gradients
        eta = of_stress + of_gradients
        directions = (errors.by_direction + 1e-300) / (errors.by_direction + 1e-300).sum(axis=1, keepdims=True)
        now = np.column_stack(
            [np.tile([straining, stress], (len(eta), 1)), eta, of_gradients, eta[:, None] * directions]
        )
        is_worse = self._relative(now)[:, 0] > self._relative(self._worst)[:, 0]
        self._worst[is_worse] = now[is_worse]
        self.records.append([straining, stress, float(parallel.total(self.system.comm, eta.sum()))])

    def memory_by_cell(self) -> dict[str, Array]:
        return {self.name: self.by_cell, "worst_errors": self._worst, "recent_change": self._indicator.recent}

    def restore(self, memory: Any, by_cell: Mapping[str, Array]) -> None:
        super().restore(memory, by_cell)
        self._worst = by_cell["worst_errors"]
        self._indicator.restore(by_cell["recent_change"])
        if "total" in memory:  # earlier versions kept just the shares, which no later peak is to shrink
            peaks = [1e100, 1e100]
            self.records = [[*peaks, memory["total"] * 1e200]]
            self._worst[:, :2], self._worst[:, 2:] = peaks, by_cell[self.name] * 1e200

    def by_direction(self) -> Array | None:
        """The shares by (cell, reference direction), in the order of the mesh's arrays; on rank 0 only."""
        parts = self.system.comm.gather((self.system.fields.mesh.cell_numbers, self.by_cell[:, 2:]))
        if parts is None:
            return None
        numbers, shares = (np.concatenate(column) for column in zip(*parts, strict=True))
        return shares[np.argsort(numbers)]

    def warnings(self) -> Iterator[RunWarning]:
        if self.total > WARN_ABOVE:
            yield RunWarning(
                "coarse_mesh",
                f"the mesh is too coarse: the loads may be off by about {100 * self.total:.2g} %. The error is largest "
                f"{self._place_and_remedy()}; or let --tolerance (tolerance= in Python) refine the mesh",
            )

    def _place_and_remedy(self) -> str:
        comm, mesh, shares = self.system.comm, self.system.fields.mesh, self.by_cell[:, 0]
        # Of cells that are equally bad but for round-off, take the same one on any number of ranks.
        worst = shares >= 0.999 * max(comm.allgather(shares.max(initial=0)))
        number = parallel.joined(comm, mesh.cell_numbers[worst]).min()
        cell = int(mesh.local_cells(number))
        near = {
            label(wall): self._indicator.around(mesh.local(mesh.sides(wall))[:, 0])
            for wall in self.system.constraints.walls
        }
        words = self._describe(cell, [wall for wall in near if near[wall][cell]]) if cell >= 0 else ""
        return next(filter(None, comm.allgather(words)))

    def _describe(self, cell: int, walls: list[str]) -> str:
        fields, mesh, u = self.system.fields, self.system.fields.mesh, self.system.fields.displacement
        nodes = u.points[u.space.dofmap.list[cell]]
        region = mesh.region_names[fields.region_of[cell]]
        place, size = f"at {position(nodes)} in '{region}'", np.ptp(nodes, axis=0).max()
        has_gradient = any(part.probe.names("gradient") for part in fields.parts if region in part.regions)
        if has_gradient and self._jump_weights[cell] and self.by_cell[cell, 1] > self.by_cell[cell, 0] / 2:
            wall = f"'{walls[0]}'" if walls else "another region"
            return f"{place}, where plastic strain changes sharply beside {wall}. Make the first layers thinner"
        if has_gradient and 0 < (length := getattr(fields.regions[region], "length_scale", 0.0)) < size:
            return f"{place}, in cells of size {size:.2g}, above ℓ = {length:.2g}. Refine there"
        return f"{place}, in cells of size {size:.2g}. Refine there"
