"""A body on any mesh: its materials, interfaces and conditions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sgp_dolfinx.conditions import Condition
from sgp_dolfinx.discretisation.body import Body
from sgp_dolfinx.discretisation.regions import by_region
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.results import Result
from sgp_dolfinx.files.text import normal_name
from sgp_dolfinx.materials import Elastic
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.mesh.refinement import split
from sgp_dolfinx.orientations import Orientations
from sgp_dolfinx.outputs import Output, checked_outputs
from sgp_dolfinx.runs import accuracy
from sgp_dolfinx.runs.boundary_report import BoundaryReport
from sgp_dolfinx.runs.checksums import identify
from sgp_dolfinx.runs.family import Family
from sgp_dolfinx.runs.identity import describe
from sgp_dolfinx.runs.options import RunOptions, Step
from sgp_dolfinx.solver.load_path import LoadPath
from sgp_dolfinx.solver.settings import Numerics
from sgp_dolfinx.theory import Interface


class Problem:
    """`regions` gives each of the mesh's regions a material; `interfaces` gives named boundaries a law.

    Their keys are names, numbers or patterns such as "grain*". Plastic strain is continuous between plastic regions,
    except across an interface. `kinematics` is "axisymmetric", "plane_strain" or "3d". `orientations` gives each region
    its own: a seed for random ones, the file of a table of Euler angles, or a dict by region. With `finite_strain`,
    the laws get the logarithmic strain.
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
        mesh, materials = by_region(mesh, regions, orientations)
        self._body = Body(
            mesh, normal_name(kinematics), materials, dict(interfaces or {}), list(conditions), finite_strain
        )

    def solve(
        self,
        path: Sequence[float] = (1.0,),
        *,
        durations: Sequence[float] | None = None,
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

        The other arguments are those of `run`.
        """
        load_path = LoadPath(path=tuple(path), durations=None if durations is None else tuple(durations))
        body, numerics = self._body, numerics or Numerics()
        wanted = checked_outputs({} if outputs is None else outputs)
        inputs: dict[str, Any] = {
            "mesh": body.mesh.digest(),
            "kinematics": body.kinematics,
            "regions": body.regions,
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
            return BoundaryReport(replace(body, mesh=mesh), load_path, numerics, wanted)

        laws = body.regions.values(), body.interfaces.values()
        identity = describe(inputs) if out is None else identify(inputs, laws, body.mesh, body.mesh.comm)
        family = Family(identity, numerics, mesh, report)
        options = RunOptions(body.mesh.comm, out, overwrite, resume, progress, on_step, save_every=save_every)
        return accuracy.solve(family, options, accuracy.Accuracy(verify, tolerance, max_unknowns))
