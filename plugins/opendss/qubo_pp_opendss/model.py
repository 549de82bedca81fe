"""What ties a map to its OpenDSS model: how to read a state off the map, and a solution onto it."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from qubo_pp import PowerFlowResult
from qubo_pp_opendss.commands import Commands
from qubo_pp_opendss.conductors import Supply
from qubo_pp_opendss.records import Carrier, Element, Probes, Script, Solution, Transformer
from qubo_pp_opendss.voltages import BusVoltages

POWER_TABLES = ("asymmetric_load", "asymmetric_sgen")
ACTIVE_COLUMNS = [f"p_{phase}_mw" for phase in "abc"]
REACTIVE_COLUMNS = [f"q_{phase}_mvar" for phase in "abc"]
# What a user might edit in the map, to no effect on OpenDSS.
_WATCHED = {
    "line": ["from_bus", "to_bus", "length_km", "r_ohm_per_km", "max_i_ka", "parallel"],
    "trafo": ["sn_mva", "tap_pos"],
    "ext_grid": ["vm_pu"],
    "shunt": ["q_mvar"],
    **{table: [*ACTIVE_COLUMNS, *REACTIVE_COLUMNS, "scaling"] for table in POWER_TABLES},
    **{table: ["bus"] for table in ("load", "sgen", "gen", "storage", "motor", "controller")},
}
_SWITCH_KINDS = {"line": "l", "trafo": "t"}


@dataclass(eq=False)
class Model:
    """Kept in the map, and shared by all its copies.

    Attributes:
        elements: By table of the map, the OpenDSS elements of each row.
        stored: By table, the columns of the map that OpenDSS holds, as they were read.
        today: The solution of the master's own state.
        phase_shares: For each customer, the share of its power on the phases a, b and c.
        key: Tells a worker whether it already holds this model.
    """

    script: Script
    elements: dict[str, list[list[Element]]]
    probes: Probes
    commands: Commands
    supply: Supply
    voltages: BusVoltages
    today: Solution
    phase_shares: dict[str, list[float]]
    stored: dict[str, pd.DataFrame] = field(default_factory=dict)
    key: uuid.UUID = field(default_factory=uuid.uuid4)

    def __deepcopy__(self, memo: dict[int, Any]) -> Model:
        return self

    def remember(self, net: Any) -> None:
        """Take `net` as the map of the master's own state."""
        self.stored = {table: _watched(net, table) for table in _WATCHED}
        self._was_on = {table: _is_on(net, table) for table in self.elements}
        generators = [own[0] for own in self.elements["asymmetric_sgen"]]
        nodes = [each.terminals[0].nodes for each in generators]
        self._generator_nodes = [
            [self.supply.position_of[node] for node in own if node in self.supply.position_of]
            for own in nodes
        ]
        self._was_fed = self.supply.is_fed({})
        position_of = {name: row for row, name in enumerate(self.probes.carriers)}
        self._rated = {table: _rated(self.elements[table], position_of) for table in _SWITCH_KINDS}
        self._regulators = {
            row: [self.probes.regulators.index(name) for name in names]
            for row, own in enumerate(self.elements["trafo"])
            if (
                names := [
                    n for each in own if isinstance(each, Transformer) for n in each.regulators
                ]
            )
        }

    def edits_beyond_switching(self, net: Any) -> list[str]:
        return [
            f"a change to net.{table}, which belongs in the .dss files"
            for table, stored in self.stored.items()
            if not np.array_equal(stored, _watched(net, table), equal_nan=True)
        ]

    def switched(self, net: Any) -> dict[str, bool]:
        """Return each element that `net` has switched, and whether it is on."""
        switched: dict[str, bool] = {}
        for table, was_on in self._was_on.items():
            is_on = _is_on(net, table)
            for row in np.flatnonzero(is_on != was_on).tolist():
                switched |= {each.name: bool(is_on[row]) for each in self.elements[table][row]}
        # Generation that loses its supply trips, and OpenDSS would diverge on it.
        if switched and self._generator_nodes:
            is_lost = self._was_fed & ~self.supply.is_fed(switched)
            for (each,), nodes in zip(
                self.elements["asymmetric_sgen"], self._generator_nodes, strict=True
            ):
                if each.is_on and any(is_lost[node] for node in nodes):
                    switched[each.name] = False
        return switched

    def result(self, solution: Solution, is_fed: np.ndarray) -> PowerFlowResult:
        vm_pu, va_degree, unbalance_percent = self.voltages.read(solution.volts, is_fed)
        loading_percent = {}
        for table, (rows, positions, rating_a) in self._rated.items():
            loading_percent[table] = percent = np.full(len(self.elements[table]), np.nan)
            np.fmax.at(percent, rows, 100 * solution.amperes[positions] / rating_a)
        taps = np.full(len(self.elements["trafo"]), np.nan)
        for row, own in self._regulators.items():  # a bank shows the tap furthest from neutral
            taps[row] = max(solution.taps[own].tolist(), key=abs)
        return PowerFlowResult(
            *(solution.loss_kw, solution.line_loss_kw, vm_pu, va_degree, loading_percent),
            tap_pos={"trafo": taps},
            unbalance_percent=unbalance_percent,
        )


def rating_a(element: Element) -> float:
    """Return the stated normal rating. Where only the emergency rating is stated, that holds."""
    assert isinstance(element, Carrier)
    return element.normal_a if element.normal_a > 0 else element.emergency_a


def _rated(rows: list[list[Element]], position_of: dict[str, int]) -> tuple[np.ndarray, ...]:
    """Return the row, the position in a solution and the rating of each rated element."""
    rated = [(row, each) for row, own in enumerate(rows) for each in own if rating_a(each) > 0]
    return (
        np.array([row for row, _ in rated], int),
        np.array([position_of[each.name] for _, each in rated], int),
        np.array([rating_a(each) for _, each in rated], float),
    )


def _is_on(net: Any, table: str) -> np.ndarray:
    is_on, switch = net[table].in_service.to_numpy(bool), net.switch
    if table in _SWITCH_KINDS:
        is_open = ~switch.closed.to_numpy(bool) & (switch.et.to_numpy() == _SWITCH_KINDS[table])
        return is_on & ~net[table].index.isin(switch.element.to_numpy()[is_open])
    return is_on.copy()


def _watched(net: Any, table: str) -> pd.DataFrame:
    return net[table].reindex(columns=_WATCHED[table]).astype(float)
