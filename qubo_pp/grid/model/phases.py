"""What a net says about its phases, by node and link of its network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.case_model import CaseModel
from qubo_pp.topology.network import Network, Phases

if TYPE_CHECKING:
    from pandapower import pandapowerNet

ASYMMETRIC_TABLES = ("asymmetric_load", "asymmetric_sgen")
# In net.bus the phases that must stay live, and in net.line those that it has, such as "ac".
PHASES_COLUMN = "phase_letters"
# The power between two phases, as the two powers against earth that draw the same currents.
_FIRST, _SECOND = np.exp([-1j * np.pi / 6, 1j * np.pi / 6]) / np.sqrt(3)


def phases_of(
    net: pandapowerNet, model: CaseModel, cases: Cases, network: Network
) -> Phases | None:
    """Return None if the net has nothing that is unbalanced."""
    if not (any(len(net[table]) for table in ASYMMETRIC_TABLES) or PHASES_COLUMN in net.line):
        return None
    circuit = model.snapshot
    is_supplied = circuit.bus_terminals >= 0
    buses = net.bus.index[net.bus.in_service][is_supplied]
    node_of = pd.Series(circuit.terminal_nodes[circuit.bus_terminals[is_supplied]], buses)

    needs = np.zeros((network.node_count, 3), bool)
    if PHASES_COLUMN in net.bus:
        np.logical_or.at(needs, node_of.to_numpy(), _has_phases(net.bus.loc[buses]))

    def of_links(table: str, column: str) -> pd.Series:
        indices = np.where(network.link_tables == table, network.link_indices, -1)
        return net[table].reindex(indices, columns=[column])[column]

    def ratio(table: str, zero: str, positive: str) -> np.ndarray:
        above, below = (
            pd.to_numeric(of_links(table, n), errors="coerce") for n in (zero, positive)
        )
        return (above / below.where(below > 0)).to_numpy(float)

    ratios = np.fmax(
        ratio("line", "r0_ohm_per_km", "r_ohm_per_km"),
        ratio("trafo", "vkr0_percent", "vkr_percent"),
    )
    is_earthed = of_links("trafo", "vector_group").astype(str).str.lower().str.startswith("ynyn")
    return Phases(
        power_mva=_wye_powers_mva(net, model, Cases.stored(), network.node_count)[:, 0],
        step_power_mva=_wye_powers_mva(net, model, cases, network.node_count),
        zero_resistance_pu=np.nan_to_num(ratios, nan=1.0).clip(0) * network.resistance_pu,
        blocks_zero=(network.link_tables == "trafo") & ~is_earthed.to_numpy(bool),
        node_needs=needs,
        link_has=_has_phases(of_links("line", PHASES_COLUMN).to_frame()),
    )


def connections(rows: pd.DataFrame) -> pd.Series:
    """Return the `type` of loads or generators in lower case. All but "delta" are wye."""
    types = rows.reindex(columns=["type"])["type"].astype(object).fillna("")
    return types.astype(str).str.strip().str.lower()


def _wye_powers_mva(
    net: pandapowerNet, model: CaseModel, cases: Cases, node_count: int
) -> np.ndarray:
    """Return what the asymmetric elements draw against earth, by node, case and phase."""
    power_mva = np.zeros((node_count, len(cases), 3), complex)
    for table in (model.tables[name] for name in ASYMMETRIC_TABLES if name in model.tables):
        columns = np.stack([draw * power for draw, power in table.powers(cases)], axis=2)
        given, is_there = columns[..., :3] + columns[..., 3:], table.terminals >= 0
        is_delta = (connections(net[table.name]) == "delta").to_numpy(bool)[:, None, None]
        wye = np.where(is_delta, _FIRST * given + _SECOND * np.roll(given, 1, axis=2), given)
        np.add.at(
            power_mva, model.snapshot.terminal_nodes[table.terminals[is_there]], wye[is_there]
        )
    return power_mva


def _has_phases(rows: pd.DataFrame) -> np.ndarray:
    letters = rows[PHASES_COLUMN].astype(object).fillna("abc").astype(str)
    return np.column_stack([letters.str.contains(phase).to_numpy(bool) for phase in "abc"])
