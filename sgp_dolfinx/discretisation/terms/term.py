"""What the system asks of each term of the virtual work."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dolfinx import fem

from sgp_dolfinx.array_types import Array
from sgp_dolfinx.discretisation.spaces.fields import Field
from sgp_dolfinx.discretisation.state import LoadStep
from sgp_dolfinx.errors import Failure

if TYPE_CHECKING:
    from sgp_dolfinx.discretisation.terms.condensation import Condensation


@dataclass(frozen=True)
class BlockForm:
    """The derivative of one nodal field's forces by another's values. A constant one is assembled once."""

    test: Field
    trial: Field
    form: fem.Form
    constant: bool


class Term(ABC):
    """It adds forces to the residual. Their derivatives are its `blocks`, and what its `condensation` leaves of those
    at quadrature points. Each method works on this rank alone, at the step that the fields hold.
    """

    blocks: Sequence[BlockForm] = ()
    condensation: "Condensation | None" = None

    @abstractmethod
    def set_step(self, step: LoadStep) -> None:
        """Take from it whatever the forms need beside the fields, which hold it already."""

    @abstractmethod
    def add_forces(self, forces: Array, on: Collection[Field]) -> None:
        """To a nodal vector. Only those `on` some fields are wanted."""

    def balance_points(self) -> Failure | None:
        """Solve for the increments of the unknowns at quadrature points. Returns what went wrong, if anything."""
        return None

    def lag_tangent(self, step_length: float | None) -> None:
        """Give the primal–dual tangent from here on. `step_length` is as for `PrimalDualTangent.engage`."""
        return None

    def release_tangent(self) -> None:
        """Give the exact tangent again."""
        return None

    def history_at_start(self) -> dict[tuple[Any, str], Array]:
        """Its entries of a virgin `BodyState.history`."""
        return {}

    def history_at_end(self) -> dict[tuple[Any, str], Array]:
        """The same entries, at the end of the step."""
        return {}
