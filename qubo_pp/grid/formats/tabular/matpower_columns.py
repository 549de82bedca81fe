"""Build a net from tables with MATPOWER's columns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from qubo_pp.files.faults import ContentError, located
from qubo_pp.grid.formats.columns import convert_cells, to_boolean, to_whole_number
from qubo_pp.grid.formats.matpower.case_format import COLUMNS
from qubo_pp.grid.formats.matpower.conversion import RowError, to_net
from qubo_pp.grid.formats.tabular.table import Table

_BUS_TYPES = {"pq": 1, "pv": 2, "ref": 3, "slack": 3, "swing": 3, "none": 4, "isolated": 4}
# A blank here is more likely an omission than a wish for the default.
_NEVER_BLANK = ("QD", "VG", "GEN_STATUS", "BR_STATUS")


def build_net(tables: Mapping[str, Table], base_mva: float | None) -> pandapowerNet:
    fields: dict[str, Any] = {"baseMVA": base_mva}
    for name, table in tables.items():
        with located(f"table {table.title}"):
            fields[name] = _matrix(name, table)
        if "name" in table.cells:
            fields[f"{name}_name"] = table.cells["name"].tolist()
    if base_mva is None:
        raise ContentError(
            "the tables have MATPOWER's columns, but do not say the base power of their per-unit "
            "values. Give it as `base_mva`"
        )
    try:
        return to_net(fields)
    except RowError as error:
        title, cells, _ = tables[error.matrix]
        raise ContentError(f"table {title}: row {cells.index[error.row]}: {error.cause}") from error


def _matrix(name: str, table: Table) -> np.ndarray:
    cells, defaults = table.cells, table.layout.defaults
    matrix = pd.DataFrame(index=cells.index)
    for column in COLUMNS[name]:
        values = cells.get(column, defaults.get(column))
        if column in cells:
            if column not in defaults or column in _NEVER_BLANK:
                for row in cells.index[values.isna()][:1]:
                    raise ContentError("the cell is empty", row, column)
            if column not in table.layout.numbers:
                values = convert_cells(values, _bus_type if name == "bus" else to_boolean, "row")
            values = values.astype(float).fillna(defaults.get(column, np.nan))
        matrix[column] = values
    return matrix.to_numpy(float)


def _bus_type(cell: Any) -> int:
    return _BUS_TYPES.get(str(cell).lower()) or to_whole_number(cell)
