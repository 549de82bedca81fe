"""The columns of a net that cases may set, read for the `CaseModel`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp.circuit.case_model import CaseModel, PowerTable, Settings
from qubo_pp.circuit.cases import SOURCE_VOLTAGE, TAP_POSITION
from qubo_pp.errors import TooLargeError

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.circuit.circuit import Circuit

# Time sets this limit, not memory: two cores check so many in about half an hour.
MOST_BUS_STEPS = 5_000_000_000
_PHASES = {f"p_{phase}_mw": 1 + 0j for phase in "abc"} | {f"q_{phase}_mvar": 1j for phase in "abc"}
# What one unit of each column draws, as a complex power. A balanced flow sums the phases.
DRAWS: dict[str, dict[str, complex]] = {
    "load": {"p_mw": 1, "q_mvar": 1j},
    "storage": {"p_mw": 1, "q_mvar": 1j},
    "sgen": {"p_mw": -1, "q_mvar": -1j},
    "gen": {"p_mw": -1},
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": {column: -draw for column, draw in _PHASES.items()},
}
SCALED_TABLES = (*DRAWS, "motor")
_POWERS = [(table, column) for table in DRAWS for column in (*DRAWS[table], "scaling")]
QUANTITIES = {".".join(each): each for each in (*_POWERS, SOURCE_VOLTAGE, TAP_POSITION)}
"""What a profile or a case may set, under its name."""
# No source runs outside this range. Such a value is in kV, or a percentage.
_PLAUSIBLE_SOURCE_PU = 0.5, 1.5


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


def check_size(step_count: int, bus_count: int) -> None:
    if step_count * bus_count > MOST_BUS_STEPS:
        raise TooLargeError(
            f"{step_count:,} steps of {bus_count:,} buses exceed the limit of "
            f"{MOST_BUS_STEPS:,} bus-steps. Use longer steps or a shorter period."
        )


def first_impossible(
    net: pandapowerNet, quantity: tuple[str, str], elements: pd.Index, values: np.ndarray
) -> tuple[int, int, str] | None:
    """Return the row and column of the first of `values` that cannot be set, and the cause."""
    if quantity == SOURCE_VOLTAGE:
        ends = np.tile(_PLAUSIBLE_SOURCE_PU, (len(elements), 1))
    elif quantity == TAP_POSITION:
        ends = net.trafo.reindex(elements, columns=["tap_min", "tap_max"]).to_numpy(float)
    else:
        return None
    for row, column in np.argwhere((values < ends[:, 0]) | (values > ends[:, 1]))[:1].tolist():
        least, most = ends[column]
        what = "a voltage in pu" if quantity == SOURCE_VOLTAGE else "a position of its tap"
        cause = f"{values[row, column]:g} is not {what}, between {least:g} and {most:g}"
        return row, column, f"for {quantity[0]} {elements[column]}, {cause}"
    return None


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
