"""The built-in loss models."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qubo_pp.grid.circuit.readings import AcFlow
from qubo_pp.hookspecs import hookimpl
from qubo_pp.losses.three_phase import ThreePhase
from qubo_pp.problem.loss import LossModel, LossTerms
from qubo_pp.topology.network import KW_PER_PU, Network

__all__ = ["ConstantCurrent", "VoltageCorrected"]


class ConstantCurrent:
    """The paper's model: every load draws the current it would at nominal voltage."""

    approximates_ac_loss = True

    def terms(self, network: Network) -> LossTerms:
        return LossTerms(KW_PER_PU * network.resistance_pu, network.power_mva.conj())


class VoltageCorrected(ConstantCurrent):
    """Takes the currents from the AC solution of the best configuration, and repeats."""

    approximates_ac_loss = True

    def revise(self, network: Network, flow: AcFlow) -> LossTerms:
        nominal = self.terms(network)
        currents_pu = np.where(flow.converged, flow.node_currents_pu, nominal.currents_pu)
        return LossTerms(nominal.weights_kw, currents_pu)


@hookimpl
def qubo_pp_loss_models() -> dict[str, Callable[..., LossModel]]:
    return {
        "constant-current": ConstantCurrent,
        "voltage-corrected": VoltageCorrected,
        "three-phase": ThreePhase,
    }
