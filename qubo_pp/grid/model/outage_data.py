"""The columns of a net that matter in an outage: customers, emergency ratings, failure rates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.errors import InvalidNetError, OptionError, unknown_choice
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.readings import RATED_TABLES
from qubo_pp.grid.model.net_checks import NUMBER_COLUMNS, filled, number_problems, numbers_in

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.grid.model.grid import Grid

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
FAILURES_COLUMN, REPAIR_COLUMN, CUSTOMERS_COLUMN = "failures_per_year", "repair_hours", "customers"


def customers_of(net: pandapowerNet, priority: str | None = None) -> pd.DataFrame:
    """Return a row for each load, ward, generator and storage in service, apart from the sources.

    The columns are `table`, `index`, `bus`, `priority` (1 unless given), `p_mw` (the power that it
    draws) and `is_load` (whether that counts as load).
    """
    priorities = {} if priority is None else column_values(net, tuple(_DRAWN_MW), priority)
    live_buses, frames = net.bus.index[net.bus.in_service], []
    for table, formula in _DRAWN_MW.items():
        if len(rows := net[table]) or table == "load":
            rows = rows[rows.in_service & rows.bus.isin(live_buses)]
            rows = rows[~rows.slack] if table == "gen" else rows
            p_mw = rows.eval(formula, engine="python").astype(float) + 0.0
            columns = {
                "table": table,
                "index": rows.index,
                "bus": rows.bus.astype(int),
                "priority": [priorities.get((table, index), 1.0) for index in rows.index],
                "p_mw": p_mw,
                "is_load": (p_mw > 0) & (table in _LOAD_MW),
            }
            frames.append(pd.DataFrame(columns))
    return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)


def emergency_limits(grid: Grid, limits: tuple[Limit, ...]) -> tuple[Limit, ...]:
    """Return the limits that hold after a fault. A loading that the user asked for stays."""
    if not (given := column_values(grid.net, RATED_TABLES, None, EMERGENCY_COLUMN)):
        return limits
    percent = np.array([given.get(row, 0.0) for row in grid.rated])
    return tuple(
        replace(limit, values=np.where(percent > 0, percent, limit.values))
        if limit.kind == "max_loading_percent" and not limit.requested
        else limit
        for limit in limits
    )


def outage_hours_per_year(
    net: pandapowerNet, tables: tuple[str, ...], failure_rate: str | None, repair_time: str | None
) -> tuple[dict[tuple[str, int], float], list[str]]:
    """Return failure rate x repair time for each row that has both columns filled, and notes."""
    is_asked = failure_rate is not None or repair_time is not None
    try:
        rates = column_values(net, tables, failure_rate, FAILURES_COLUMN)
        hours = column_values(net, tables, repair_time, REPAIR_COLUMN)
    except InvalidNetError as error:
        if is_asked:
            raise
        return {}, [f"The expected energy not supplied is left out. {error}"]
    if is_asked and not (rates and hours):
        raise OptionError(
            "The expected energy not supplied needs a failure rate and a repair time."
        )
    products = {row: rates[row] * hours[row] for row in rates.keys() & hours.keys()}
    return products, uncounted_failures(net, tables, failure_rate) if products else []


def uncounted_failures(
    net: pandapowerNet, counted: tuple[str, ...], named: str | None
) -> list[str]:
    """Return a note if other tables than the `counted` ones have failure rates."""
    column = named or FAILURES_COLUMN
    others = (table for table in NUMBER_COLUMNS if table not in counted)
    tables = [
        t
        for t, cells in _columns(net, others, column).items()
        if (numbers_in(filled(cells)) != 0).any()
    ]
    return [f"Not counted: the {column} of the table {listing(tables)}."] if tables else []


def column_values(
    net: pandapowerNet, tables: tuple[str, ...], named: str | None, usual: str = ""
) -> dict[tuple[str, int], float]:
    """Return the numbers in the column that the user `named`, or else in any of the `usual` name.

    They are given by table and index, and blanks are left out.
    """
    if not isinstance(named, str | None):
        raise OptionError(f"Expected the name of a column of the net, not {named!r}.")
    columns = {t: filled(cells) for t, cells in _columns(net, tables, named or usual).items()}
    if named and not columns:
        raise unknown_choice(f"column of table {tables[0]}", named, map(str, net[tables[0]]))
    if problems := [p for t, cells in columns.items() for p in number_problems(t, cells, ">")]:
        raise InvalidNetError(problems)
    return {
        (table, index): value
        for table, cells in columns.items()
        for index, value in numbers_in(cells).items()
    }


def _columns(net: pandapowerNet, tables: Iterable[str], name: str) -> dict[str, pd.Series]:
    """Return the column of each table that has it, in that letter case or else in any."""
    found = {}
    for table in tables:
        labels = [label for label in net[table] if str(label).strip().lower() == name.lower()]
        if labels:
            found[table] = net[table][name if name in labels else labels[0]]
    return found
