"""The columns of a net that cases may set, read for the `CaseModel`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp.grid.cases.quantities import DRAWS, SCALED_TABLES
from qubo_pp.grid.circuit.case_model import CaseModel, PowerTable, Settings

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.grid.circuit.circuit import Circuit


def case_model(snapshot: Circuit, net: pandapowerNet) -> CaseModel:
    """Return how cases change the powers and source voltages of `net`, whose circuit is given."""
    bus_terminals = pd.Series(snapshot.bus_terminals, net.bus.index[net.bus.in_service])

    def terminals(rows: pd.DataFrame) -> np.ndarray:
        at_bus = bus_terminals.reindex(rows.bus, fill_value=-1).to_numpy()
        return np.where(rows.in_service.to_numpy(bool), at_bus, -1)

    tables = {}
    for name in (name for name in SCALED_TABLES if len(net[name])):
        rows = _with_powers(net.motor) if name == "motor" else net[name]
        draws = DRAWS.get(name, DRAWS["load"])
        tables[name] = PowerTable(
            name=name,
            index=rows.index,
            buses=rows.bus.to_numpy(),
            terminals=terminals(rows),
            terminal_count=len(snapshot.shunt),
            draws=draws,
            stored={column: rows[column].to_numpy(float) for column in (*draws, "scaling")},
            bounds={c: bounds for c in draws if (bounds := _enforced_bounds(net, name, c))},
            is_source=rows.slack.to_numpy(bool) if name == "gen" else np.zeros(len(rows), bool),
        )
    grids = net.ext_grid
    sources = Settings(grids.index, grids.vm_pu.to_numpy(float), terminals(grids))
    return CaseModel(snapshot, tables, sources, bus_terminals)


def _enforced_bounds(
    net: pandapowerNet, table: str, column: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the columns of limits to which the net's options cut a generator's power, if any."""
    if table not in ("sgen", "gen") or not net.user_pf_options.get(f"enforce_{column[0]}_lims"):
        return None
    limits = net[table].reindex(columns=[f"min_{column}", f"max_{column}"]).to_numpy(float)
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    return limits[:, :1], limits[:, 1:]


def _with_powers(motors: pd.DataFrame) -> pd.DataFrame:
    p_mw = motors.pn_mech_mw * motors.loading_percent / motors.efficiency_percent
    return motors.assign(p_mw=p_mw, q_mvar=p_mw * np.tan(np.arccos(motors.cos_phi.clip(-1, 1))))
