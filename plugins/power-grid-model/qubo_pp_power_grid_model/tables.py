"""Read the columns of a pandapower net, of which some may be absent or blank."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def numbers(rows: pd.DataFrame, column: str, blank: float = np.nan) -> np.ndarray:
    if column not in rows:
        return np.full(len(rows), blank)
    if (values := rows[column].to_numpy()).dtype == object:
        values = rows[column].to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(values), blank, values)


def words(rows: pd.DataFrame, column: str) -> np.ndarray:
    """Return the cells in lower case, and "" for a blank."""
    if column not in rows:
        return np.full(len(rows), "")
    codes, distinct = pd.factorize(rows[column])
    return np.array([*(str(each).strip().lower() for each in distinct), ""])[codes]


def bus_rows(net: Any, buses: pd.Series) -> np.ndarray:
    return net.bus.index.get_indexer(buses.to_numpy())


def is_at_live_buses(net: Any, table: str) -> np.ndarray:
    is_live = net.bus.in_service.to_numpy(bool)
    ends = (net[table][column] for column in ENDS.get(table, ("bus",)))
    return np.all([is_live[bus_rows(net, buses)] for buses in ends], axis=0)


def is_in_use(net: Any, table: str) -> np.ndarray:
    return net[table].in_service.to_numpy(bool) & is_at_live_buses(net, table)
