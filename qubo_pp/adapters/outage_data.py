"""The columns of a net that matter in an outage: customers, emergency ratings, failure rates."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp.circuit.limits import Limit
from qubo_pp.circuit.readings import RATED_TABLES
from qubo_pp.errors import InvalidNetError, NetProblem, OptionError, unknown_choice

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.adapters.grid import Grid

_PHASES_MW = "(p_a_mw + p_b_mw + p_c_mw) * scaling"
_LOAD_MW = {
    "load": "p_mw * scaling",
    "asymmetric_load": _PHASES_MW,
    "motor": "pn_mech_mw * loading_percent / efficiency_percent * scaling",
    "ward": "ps_mw + pz_mw",
    "xward": "ps_mw + pz_mw",
}
_GENERATION_MW = {
    "sgen": "-p_mw * scaling",
    "gen": "-p_mw * scaling",
    "asymmetric_sgen": f"-{_PHASES_MW}",
}
_DRAWN_MW = {**_LOAD_MW, **_GENERATION_MW, "storage": "p_mw * scaling"}
LOAD_TABLES = tuple(_LOAD_MW)
EMERGENCY_COLUMN = "max_loading_percent_nminus1"


def customers_of(net: pandapowerNet, priority: str | None = None) -> pd.DataFrame:
    """Return a row for each load, ward, generator and storage in service, apart from the sources.

    The columns are `table`, `index`, `bus`, `priority` (1 unless given), `p_mw` (the power that it
    draws), `is_load` (whether that counts as load), and `trips`: whether it feeds in, and so drops
    out for some minutes when it loses supply.
    """
    priorities = {} if priority is None else named_column(net, tuple(_DRAWN_MW), priority)
    live_buses, frames = net.bus.index[net.bus.in_service], []
    for table, formula in _DRAWN_MW.items():
        if len(rows := net[table]) or table == "load":
            rows = rows[rows.in_service & rows.bus.isin(live_buses)]
            rows = rows[~rows.slack] if table == "gen" else rows
            p_mw = rows.eval(formula, engine="python").astype(float) + 0.0
            is_running = rows.filter(regex=r"^q_(._)?mvar$").any(axis=1) | (table == "gen")
            is_running &= (rows.get("scaling", 1) != 0) | (table == "gen")
            columns = {
                "table": table,
                "index": rows.index,
                "bus": rows.bus.astype(int),
                "priority": [priorities.get((table, index), 1.0) for index in rows.index],
                "p_mw": p_mw,
                "is_load": (p_mw > 0) & (table in _LOAD_MW),
                "trips": ((p_mw < 0) & (not table.endswith("ward")))
                | (is_running & (table in _GENERATION_MW)),
            }
            frames.append(pd.DataFrame(columns))
    return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)


def emergency_limits(grid: Grid, limits: tuple[Limit, ...]) -> tuple[Limit, ...]:
    """Return the limits that hold after a fault. A loading that the user asked for stays."""
    if not any(EMERGENCY_COLUMN in grid.net[table] for table in RATED_TABLES):
        return limits
    given = named_column(grid.net, RATED_TABLES, EMERGENCY_COLUMN)
    percent = np.array([given.get(row, 0.0) for row in grid.rated])
    return tuple(
        replace(limit, values=np.where(percent > 0, percent, limit.values))
        if limit.kind == "max_loading_percent" and not limit.requested
        else limit
        for limit in limits
    )


def outage_hours_per_year(
    net: pandapowerNet, tables: tuple[str, ...], failure_rate: str | None, repair_time: str | None
) -> dict[tuple[str, int], float]:
    """Return failure rate x repair time, for each row that has both columns filled."""
    if failure_rate is None and repair_time is None:
        return {}
    if failure_rate is None or repair_time is None:
        raise OptionError(
            "The expected energy not supplied needs a failure rate and a repair time."
        )
    rates, hours = (named_column(net, tables, name) for name in (failure_rate, repair_time))
    return {row: rates[row] * hours[row] for row in rates.keys() & hours.keys()}


def named_column(
    net: pandapowerNet, tables: tuple[str, ...], column: str
) -> dict[tuple[str, int], float]:
    """Return the numbers in a column of the user's, by table and index. Blanks are left out."""
    holders = [table for table in tables if column in net[table]]
    if not holders:
        raise unknown_choice(f"column of table {tables[0]}", column, map(str, net[tables[0]]))
    numbers, problems = dict[tuple[str, int], float](), []
    for table in holders:
        cells = net[table][column].dropna()
        cells = cells[cells.astype(str).str.strip() != ""]
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        problems += [
            NetProblem(table, index, column, f"{cell!r} is not a number of 0 or more")
            for index, cell in cells[~(np.isfinite(values) & (values >= 0))].items()
        ]
        numbers |= {(table, index): value for index, value in values.items()}
    if problems:
        raise InvalidNetError(problems)
    return numbers
