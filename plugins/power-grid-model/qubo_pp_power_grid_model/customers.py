"""What each load and generator draws, case by case and phase by phase.

The converter refuses storage and delta connections, and scales ZIP shares twice, so it is not used.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from power_grid_model import LoadGenType

from qubo_pp_power_grid_model.tables import bus_rows, numbers, words

CONNECTED_TABLES = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
CUSTOMER_TABLES = (*CONNECTED_TABLES, "storage", "motor", "ward")

Values = Mapping[tuple[str, str], pd.DataFrame]
"""For each (table, column) that cases set, a row per case and a column per element."""


class Customers(NamedTuple):
    """Each has one kind of dependence on the voltage, so a ZIP load is up to three of them.

    Attributes:
        power_va: By case, customer and phase. For one in delta, between that phase and the next.
    """

    nodes: np.ndarray
    kinds: np.ndarray
    is_delta: np.ndarray
    power_va: np.ndarray


def customers_of(net: Any, values: Values, count: int) -> Customers:
    nothing = np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool), np.zeros((count, 0, 3))
    parts: list[tuple[np.ndarray, ...]] = [nothing]
    for table in (table for table in CUSTOMER_TABLES if len(net[table])):
        column, rows = partial(column_in_cases, net, values, count, table), net[table]
        is_delta = (words(rows, "type") == "delta") & (table in CONNECTED_TABLES)
        scale = 1e6 * (-1 if table.endswith("sgen") else 1) * column("in_service")
        scale *= 1 if table == "ward" else column("scaling")
        for kind, power_mva in _powers_mva(net, table, column):
            power_va = scale[..., None] * power_mva
            draws = power_va.any(axis=(0, 2))
            by_phase = np.broadcast_to(power_va[:, draws], (count, draws.sum(), 3))
            nodes = bus_rows(net, rows.bus)[draws]
            parts.append((nodes, np.full(len(nodes), kind), is_delta[draws], by_phase))
    fields = zip(zip(*parts, strict=True), (0, 0, 0, 1), strict=True)
    return Customers(*(np.concatenate(arrays, axis) for arrays, axis in fields))


def column_in_cases(net: Any, values: Values, count: int, table: str, column: str) -> np.ndarray:
    """Return a column of the net with a row per case."""
    cells = np.tile(numbers(net[table], column, 0), (count, 1))
    if (given := values.get((table, column))) is not None:
        cells[:, net[table].index.get_indexer(given.columns)] = given.to_numpy(float)
    return cells


def as_wye(delta_va: np.ndarray, voltages: np.ndarray) -> np.ndarray:
    """Return the powers against earth that draw the same currents at these phase voltages."""
    between = delta_va / (voltages - np.roll(voltages, -1, axis=-1))
    return voltages * (between - np.roll(between, 1, axis=-1))


def _powers_mva(
    net: Any, table: str, column: Callable[[str], np.ndarray]
) -> Iterator[tuple[LoadGenType, np.ndarray]]:
    """Yield each kind of power, by case, row and phase. One phase stands for three equal ones."""

    def balanced(p_mw: np.ndarray, q_mvar: np.ndarray) -> np.ndarray:
        return (p_mw + 1j * q_mvar)[..., None] / 3

    if table.startswith("asymmetric"):
        phases = [column(f"p_{phase}_mw") + 1j * column(f"q_{phase}_mvar") for phase in "abc"]
        yield LoadGenType.const_power, np.stack(phases, axis=-1)
    elif table == "ward":
        yield LoadGenType.const_power, balanced(column("ps_mw"), column("qs_mvar"))
        yield LoadGenType.const_impedance, balanced(column("pz_mw"), column("qz_mvar"))
    elif table == "motor":
        p_mw = column("pn_mech_mw") * column("loading_percent") / column("efficiency_percent")
        yield LoadGenType.const_power, balanced(p_mw, p_mw * np.tan(np.arccos(column("cos_phi"))))
    else:
        is_zip = table == "load" and net.user_pf_options.get("voltage_depend_loads", True)
        impedance, current = (
            np.array([numbers(net[table], f"const_{part}_{pq}_percent", 0) for pq in "pq"])
            * (bool(is_zip) / 100)
            for part in "zi"
        )
        shares = {
            LoadGenType.const_power: 1 - impedance - current,
            LoadGenType.const_impedance: impedance,
            LoadGenType.const_current: current,
        }
        for kind, share in shares.items():
            if share.any():
                yield kind, balanced(share[0] * column("p_mw"), share[1] * column("q_mvar"))
