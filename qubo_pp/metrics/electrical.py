"""Metrics that are read off the power flow. Over a period, each but the loss is its extreme."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qubo_pp.errors import MissingDataError
from qubo_pp.losses import ConstantCurrent
from qubo_pp.problem.loss import LossTerms

if TYPE_CHECKING:
    from qubo_pp.grid.model.state import State

# A link at 90% of the highest loading weighs a tenth as much, and none weighs nothing.
_SHARPNESS, _LEAST_EMPHASIS = 20, 0.01


class Loss:
    """The AC loss of all branches."""

    unit, takes_profiles = "kW", True

    def value(self, state: State) -> float:
        return state.loss_kw

    def terms(self, state: State) -> LossTerms:
        return ConstantCurrent().terms(state.network)


class Loading:
    """The highest loading of a line or transformer."""

    unit, takes_profiles, is_always_reported = "%", True, True

    def prepare(self, today: State) -> None:
        if not np.isfinite(today.grid.circuit.branches.rating_pu).any():
            raise MissingDataError("no line or transformer has a rating")

    def value(self, state: State) -> float:
        return _highest(state.readings.loading_percent)

    def electrical_limits(self, value: float) -> dict[str, float]:
        """Return the limits, by their kind, that a state of at most this value keeps."""
        return {"max_loading_percent": value}

    def terms(self, state: State) -> LossTerms:
        """Weigh each squared loading by how near it is to the highest, as in Lawson's algorithm."""
        circuit, currents = state.grid.circuit, ConstantCurrent().terms(state.network).currents_pu
        rating_pu = np.fmin.reduce(circuit.branches.rating_pu[circuit.link_branches], axis=1)
        per_pu = np.nan_to_num(100 / np.where(rating_pu > 0, rating_pu, np.nan))
        carried = np.abs(
            state.tree.link_flows(np.ascontiguousarray(currents).view(float)).view(complex)
        )
        percent = per_pu * carried.max(axis=1)
        blocks = state.tree.blocks(state.open_links)
        highest = percent[np.isin(blocks, blocks[list(state.open_links)])].max(initial=0) or 1.0
        emphasis = _LEAST_EMPHASIS + (percent / highest).clip(0, 1) ** _SHARPNESS
        return LossTerms(emphasis * per_pu**2 / (2 * highest), currents)


class VoltageDeviation:
    """The furthest that the voltage of a bus is from its nominal one."""

    unit, takes_profiles, is_always_reported = "pu", True, True

    def value(self, state: State) -> float:
        readings = state.readings
        return max(_highest(1 - readings.bus_vm_pu), _highest(readings["highest_vm_pu"] - 1))

    def electrical_limits(self, value: float) -> dict[str, float]:
        return {"min_vm_pu": 1 - value, "max_vm_pu": 1 + value}


class Unbalance:
    """The highest negative-sequence voltage of a bus, over its positive-sequence one."""

    unit, takes_profiles, is_always_reported = "%", True, True

    def prepare(self, today: State) -> None:
        if not today.grid.solves_phases:
            raise MissingDataError("the power flow is balanced. Use the `power_flow` three-phase")

    def value(self, state: State) -> float:
        return _highest(state.readings.further.get("unbalance_percent", np.zeros(0)))


def _highest(cells: np.ndarray) -> float:
    return float(np.fmax.reduce(cells, None, initial=np.nan))
