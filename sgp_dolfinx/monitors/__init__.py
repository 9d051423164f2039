"""The checks of a run. `MONITORS` lists them, in the order in which their warnings are given."""

from sgp_dolfinx.monitors.assumed_symmetry import AssumedSymmetry
from sgp_dolfinx.monitors.large_strain import FiniteRange, LargeStrain
from sgp_dolfinx.monitors.mesh_error import MeshError
from sgp_dolfinx.monitors.monitor import Monitor
from sgp_dolfinx.monitors.own_laws import ChangingLaws, OwnGradients
from sgp_dolfinx.monitors.plausibility import Plausibility
from sgp_dolfinx.monitors.recorder import Recorder
from sgp_dolfinx.monitors.relayed_warnings import EarlierVersion, MeshFaults, SolverOptions
from sgp_dolfinx.monitors.soundness import Soundness
from sgp_dolfinx.monitors.steps import StepFindings
from sgp_dolfinx.monitors.walls import Walls

MONITORS: tuple[type[Monitor], ...] = (
    EarlierVersion,
    ChangingLaws,
    Plausibility,
    Walls,
    OwnGradients,
    AssumedSymmetry,
    MeshFaults,
    Soundness,
    Recorder,
    MeshError,
    StepFindings,
    LargeStrain,
    FiniteRange,
    SolverOptions,
)
