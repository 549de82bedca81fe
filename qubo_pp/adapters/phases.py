"""What a net says about its phases, by node and link of its network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp.circuit.circuit import Circuit
from qubo_pp.topology.network import Network, Phases

if TYPE_CHECKING:
    from pandapower import pandapowerNet

ASYMMETRIC_TABLES = ("asymmetric_load", "asymmetric_sgen")
# In net.bus the phases that must stay live, and in net.line those that it has, such as "ac".
PHASES_COLUMN = "phase_letters"
# The power between two phases, as the two powers against earth that draw the same currents.
_FIRST, _SECOND = np.exp([-1j * np.pi / 6, 1j * np.pi / 6]) / np.sqrt(3)


def phases_of(net: pandapowerNet, circuit: Circuit, network: Network) -> Phases | None:
    """Return None if the net has nothing that is unbalanced."""
    if not (any(len(net[table]) for table in ASYMMETRIC_TABLES) or PHASES_COLUMN in net.line):
        return None
    is_supplied = circuit.bus_terminals >= 0
    buses = net.bus.index[net.bus.in_service][is_supplied]
    node_of = pd.Series(circuit.terminal_nodes[circuit.bus_terminals[is_supplied]], buses)

    power_mva = np.zeros((network.node_count, 3), complex)
    for table, sign in zip(ASYMMETRIC_TABLES, (1, -1), strict=True):
        if len(rows := net[table]):
            rows = rows[rows.in_service & rows.bus.isin(buses)]
            np.add.at(power_mva, node_of[rows.bus].to_numpy(), sign * _wye_powers_mva(rows))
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
        power_mva=power_mva,
        zero_resistance_pu=np.nan_to_num(ratios, nan=1.0).clip(0) * network.resistance_pu,
        blocks_zero=(network.link_tables == "trafo") & ~is_earthed.to_numpy(bool),
        node_needs=needs,
        link_has=_has_phases(of_links("line", PHASES_COLUMN).to_frame()),
    )


def connections(rows: pd.DataFrame) -> pd.Series:
    """Return the `type` of loads or generators in lower case. All but "delta" are wye."""
    types = rows.reindex(columns=["type"])["type"].astype(object).fillna("")
    return types.astype(str).str.strip().str.lower()


def _wye_powers_mva(rows: pd.DataFrame) -> np.ndarray:
    powers = [rows[f"p_{phase}_mw"] + 1j * rows[f"q_{phase}_mvar"] for phase in "abc"]
    given = np.column_stack(powers) * rows[["scaling"]].to_numpy()
    is_delta = (connections(rows) == "delta").to_numpy(bool)[:, None]
    return np.where(is_delta, _FIRST * given + _SECOND * np.roll(given, 1, axis=1), given)


def _has_phases(rows: pd.DataFrame) -> np.ndarray:
    letters = rows[PHASES_COLUMN].astype(object).fillna("abc").astype(str)
    return np.column_stack([letters.str.contains(phase).to_numpy(bool) for phase in "abc"])
