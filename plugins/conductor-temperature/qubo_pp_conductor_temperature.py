"""A loss model in which a line's resistance rises with its loading."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import qubo_pp

STORED_AT_C = 20.0


@dataclass(frozen=True)
class ConductorTemperature:
    """Lines warm from the ambient to their rated temperature with the square of their loading."""

    ambient_c: float = 20.0
    rated_c: float = 90.0
    alpha_per_k: float = 0.00403

    def terms(self, network: qubo_pp.Network) -> qubo_pp.LossTerms:
        cold = self._weights_kw(network, np.zeros(network.link_count))
        return qubo_pp.LossTerms(cold, network.power_mva.conj())

    def revise(self, network: qubo_pp.Network, flow: qubo_pp.AcFlow) -> qubo_pp.LossTerms:
        # A line without a rating, or a step without a solution, adds no heat.
        squared_loading = np.nan_to_num(flow.link_loading_percent / 100) ** 2
        heating = np.average(squared_loading, axis=1, weights=network.step_hours)
        currents_pu = np.nan_to_num(flow.node_currents_pu)
        return qubo_pp.LossTerms(self._weights_kw(network, heating), currents_pu)

    def _weights_kw(self, network: qubo_pp.Network, heating: np.ndarray) -> np.ndarray:
        temperature_c = self.ambient_c + (self.rated_c - self.ambient_c) * heating
        factor = 1 + self.alpha_per_k * (temperature_c - STORED_AT_C)
        return 1000 * network.resistance_pu * np.where(network.link_tables == "line", factor, 1)


@qubo_pp.hookimpl
def qubo_pp_loss_models() -> dict[str, Callable[..., ConductorTemperature]]:
    return {"conductor-temperature": ConductorTemperature}
