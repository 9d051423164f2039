"""A body on any mesh: its materials, interfaces and conditions."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from sgp_dolfinx.accuracy import checked_run
from sgp_dolfinx.accuracy.family import Family
from sgp_dolfinx.conditions import Condition
from sgp_dolfinx.discretisation.body import Body
from sgp_dolfinx.discretisation.spaces.regions import by_region, with_stored_orientations
from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.files.text import normal_name
from sgp_dolfinx.kinematics import KINEMATICS
from sgp_dolfinx.materials import Elastic
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.groups_by_position import Choices
from sgp_dolfinx.mesh.refinement import split
from sgp_dolfinx.orientations import Orientations
from sgp_dolfinx.outputs import Output, checked_outputs
from sgp_dolfinx.parameters import Parameters
from sgp_dolfinx.runs.boundary_report import BoundaryReport
from sgp_dolfinx.runs.options import RunOptions, Step
from sgp_dolfinx.solver.settings import LoadPath, Numerics
from sgp_dolfinx.storage.identity import describe, identify
from sgp_dolfinx.theory import Interface


def _with_names[T](item: T, choices: Choices) -> T:
    """A condition or an output, with its positions noted among the `choices` and names in the place of functions."""
    if not isinstance(item, Parameters):
        return item
    ways = {"boundary": choices.boundary, "opposite": choices.boundary, "region": choices.cells}
    names = {key: ways[key](chosen) for key, chosen in item if key in ways and chosen is not None}
    changes = {key: name for key, name in names.items() if name != getattr(item, key)}
    return item.model_copy(update=changes) if changes else item


class Definition:
    """What a script or a case file says of a body, with every choice turned into the name of a group of its mesh."""

    def __init__(
        self,
        mesh: Mesh,
        kinematics: str,
        regions: Mapping[Any, Elastic],
        interfaces: Mapping[Any, Interface],
        conditions: Sequence[Condition],
        orientations: Orientations | None,
        finite_strain: bool,
    ) -> None:
        if kinematics not in KINEMATICS:
            raise InputError(f"unknown kinematics '{kinematics}'; {suggestion(kinematics, KINEMATICS)}")
        if KINEMATICS[kinematics].dim != mesh.dim:
            raise InputError(f"'{kinematics}' kinematics cannot use a mesh of dimension {mesh.dim}")
        self._choices = choices = Choices(mesh, KINEMATICS[kinematics].axes)
        self._materials = {choices.region(key): material for key, material in regions.items()}
        self._orientations = orientations
        conditions = [_with_names(condition, choices) for condition in conditions]
        interfaces = {choices.boundary(key, is_interface=True): law for key, law in interfaces.items()}
        mesh, given = by_region(mesh, self._materials, orientations, choices)
        materials, turned = with_stored_orientations(mesh, given, interfaces.values())
        if turned and mesh.orientations:
            mesh = mesh.with_warnings(mesh.orientations.doubts)
        # Only those of the file's orientations that matter tell one run from another.
        self.from_file = {name: materials[name] for name in turned}
        self.essential_regions = given | self.from_file
        self.body = Body(choices.with_groups(mesh), kinematics, materials, interfaces, conditions, finite_strain)
        self.outputs: dict[str, Output] = {}

    def with_outputs(self, outputs: Mapping[str, Output]) -> Self:
        extended = copy(self)
        extended._choices = choices = self._choices.copy()
        extended.outputs = {name: _with_names(output, choices) for name, output in outputs.items()}
        if (mesh := choices.with_groups(self.body.mesh)) is not self.body.mesh:
            extended.body = replace(self.body, mesh=mesh)
        return extended

    def body_on(self, mesh: Mesh) -> Body:
        """On the mesh as it was given, or on one that was refined or read anew."""
        own, materials = self.body.mesh, self.body.regions
        if mesh is self._choices.mesh or mesh is own:
            mesh = own
        elif set(mesh.region_names) != set(own.region_names):
            mesh, materials = by_region(mesh, self._materials, self._orientations, self._choices)
            materials = with_stored_orientations(mesh, materials, self.body.interfaces.values())[0]
        return replace(self.body, mesh=self._choices.with_groups(mesh), regions=materials)


class Problem:
    """`regions` gives each of the mesh's regions a material; `interfaces` gives named boundaries a law.

    Their keys are names, numbers, patterns such as "grain*", positions such as "x<0.5" and "x=0.5", or functions of
    the coordinates that are true there. Plastic strain is continuous between plastic regions, except across an
    interface. `kinematics` is "axisymmetric", "plane_strain" or "3d". `orientations` gives each region its own: a seed
    for random ones, the file of a table of Euler angles, or a dict by region; these replace any in a Neper file. With
    `finite_strain`, the laws get the logarithmic strain.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        kinematics: str,
        regions: Mapping[Any, Elastic],
        conditions: Sequence[Condition],
        interfaces: Mapping[Any, Interface] | None = None,
        orientations: Orientations | None = None,
        finite_strain: bool = False,
    ) -> None:
        if not isinstance(finite_strain, bool):
            raise InputError(f"finite_strain must be True or False, not {finite_strain!r}")
        self._definition = Definition(
            mesh, normal_name(kinematics), regions, interfaces or {}, conditions, orientations, finite_strain
        )

    @property
    def _body(self) -> Body:
        return self._definition.body

    def solve(
        self,
        path: Sequence[float] = (1.0,),
        *,
        durations: Sequence[float] | None = None,
        arc_length: bool = False,
        until: Mapping[str, float] | None = None,
        numerics: Numerics | None = None,
        out: str | Path | None = None,
        verify: bool = False,
        tolerance: float | None = None,
        max_unknowns: int | None = None,
        overwrite: bool = False,
        resume: bool = False,
        progress: bool = False,
        on_step: Callable[[Step], Any] | None = None,
        outputs: Mapping[str, Output] | None = None,
        save_every: int | None = None,
    ) -> Result:
        """Load the virgin body. The load factor runs from zero straight to each value of `path` in turn.

        With `arc_length` it is an unknown, which may fall back on the way, past a peak or in a snap-back. `until` ends
        the run where one of these columns of the curve first reaches its value. The other arguments are those of `run`.
        """
        # Only the keys that are given, so that runs which were stored without the others still match.
        given: dict[str, Any] = {key: value for key, value in (("arc_length", arc_length), ("until", until)) if value}
        load_path = LoadPath(path=tuple(path), durations=None if durations is None else tuple(durations), **given)
        definition = self._definition.with_outputs(checked_outputs({} if outputs is None else outputs))
        body, wanted, numerics = definition.body, definition.outputs, numerics or Numerics()
        inputs: dict[str, Any] = {
            "mesh": body.mesh.digest(),
            "kinematics": body.kinematics,
            "regions": definition.essential_regions,
            "interfaces": body.interfaces,
            "conditions": body.conditions,
            "loading": load_path,
            "numerics": numerics,
        }
        # Runs that were stored without these keys must still match.
        inputs |= {key: value for key, value in (("outputs", wanted), ("finite_strain", body.finite_strain)) if value}

        def mesh(level: int) -> Mesh:
            return split(mesh(level - 1)) if level else body.mesh

        def report(mesh: Mesh, numerics: Numerics) -> BoundaryReport:
            return BoundaryReport(definition.body_on(mesh), load_path, numerics, wanted)

        laws = definition.essential_regions.values(), body.interfaces.values()
        identity = describe(inputs) if out is None else identify(inputs, laws, body.mesh, body.mesh.comm)
        family = Family(identity, numerics, mesh, report)
        options = RunOptions(
            body.mesh.comm, out, overwrite, resume, save_every=save_every, progress=progress, on_step=on_step
        )
        return checked_run.solve(family, options, checked_run.Accuracy(verify, tolerance, max_unknowns))
