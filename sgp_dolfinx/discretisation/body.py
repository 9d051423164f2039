"""From a body's definition to the equations of its steps."""

from dataclasses import dataclass
from functools import cached_property

from sgp_dolfinx.discretisation.constraints import Condition, Constraints
from sgp_dolfinx.discretisation.elements import Elements, choose_elements
from sgp_dolfinx.discretisation.fields import Fields
from sgp_dolfinx.discretisation.system import System
from sgp_dolfinx.discretisation.terms import interface_terms, region_terms
from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.interfaces import MicroFree
from sgp_dolfinx.kinematics import KINEMATICS
from sgp_dolfinx.materials import Elastic, Plastic
from sgp_dolfinx.mesh.distributed import Mesh
from sgp_dolfinx.theory import LOCAL_THEORY, Interface


@dataclass(frozen=True)
class Body:
    mesh: Mesh
    kinematics: str
    regions: dict[str, Elastic]
    interfaces: dict[str, Interface]
    conditions: list[Condition]

    def __post_init__(self) -> None:
        mesh, kinematics, regions = self.mesh, self.kinematics, self.regions
        if kinematics not in KINEMATICS:
            raise InputError(f"unknown kinematics '{kinematics}'; {suggestion(kinematics, KINEMATICS)}")
        if KINEMATICS[kinematics].dim != mesh.dim:
            raise InputError(f"'{kinematics}' kinematics cannot use a mesh of dimension {mesh.dim}")
        for items, kind in (
            (regions.values(), Elastic),
            (self.interfaces.values(), Interface),
            (self.conditions, Condition),
        ):
            for item in items:
                if not isinstance(item, kind):
                    raise InputError(f"{item!r} is not an instance of {kind.__name__}")
        for name in regions:
            mesh.cells(name)
        if missing := [name for name in mesh.region_names if name not in regions]:
            raise InputError(f"the mesh's region '{missing[0]}' has no material")
        plastic = {name: material for name, material in regions.items() if isinstance(material, Plastic)}
        if not plastic:
            raise InputError("no region is plastic")
        for boundary, law in self.interfaces.items():
            beside = [material for name, material in plastic.items() if len(mesh.sides(boundary, name))]
            if not beside:
                raise InputError(f"the interface '{boundary}' touches no plastic region")
            if not isinstance(law, MicroFree) and any(m.theory.is_local(m) for m in beside):
                raise InputError(f"the interface '{boundary}' must be micro-free: {LOCAL_THEORY}")

    @cached_property
    def elements(self) -> Elements:
        return choose_elements(self.mesh, self.regions, self.interfaces)

    def discretise(self) -> System:
        fields = Fields(self.mesh, KINEMATICS[self.kinematics], self.regions, self.elements)
        constraints = Constraints(fields)
        for condition in self.conditions:
            condition.apply(constraints)
        if self.kinematics == "axisymmetric":
            constraints.hold_axis()
        for boundary, law in self.interfaces.items():
            if law.blocks_plastic_strain:
                constraints.hold_plastic_strain(boundary)
            elif not isinstance(law, MicroFree):
                constraints.walls.append(boundary)
        constraints.join_regions(list(self.interfaces))
        constraints.check_support()
        return System(constraints, region_terms(fields), interface_terms(fields, self.interfaces))
