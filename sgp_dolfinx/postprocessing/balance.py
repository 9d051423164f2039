"""The balance of energies, as columns of the curve."""

from sgp_dolfinx.postprocessing.observer import Observer
from sgp_dolfinx.postprocessing.work import Energies


class BalanceObserver(Observer):
    def __init__(self, energies: Energies) -> None:
        self._energies = energies

    def observe(self) -> dict[str, float]:
        (stored, dissipated), work = self._energies.totals(), self._energies.external_work
        return {
            "_stored": stored,
            "_dissipated": dissipated,
            "_external_work": work,
            "_imbalance": work - stored - dissipated,
        }
