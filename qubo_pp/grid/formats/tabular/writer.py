"""Write a net in the layout of pandapower's Excel and SQLite files, with every digit."""

from __future__ import annotations

import copy
import re
import sqlite3
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import to_dict_of_dfs

from qubo_pp.files.faults import ContentError
from qubo_pp.files.tables.writing import is_sheet_title, workbook_bytes
from qubo_pp.grid.formats.finishing import standard_dtypes
from qubo_pp.grid.formats.json_writer import encode_cell
from qubo_pp.grid.formats.tabular.layouts import key_of
from qubo_pp.grid.formats.tabular.saved import BOOKKEEPING, OBJECT_COLUMNS, TABLE_NAMES


def encode_workbook(net: pandapowerNet) -> bytes:
    sheets = {
        name: [
            [None, *table.columns],
            *table.astype(object).where(table.notna(), None).itertuples(name=None),
        ]
        for name, table in _titled(_tables(net), is_sheet_title).items()
    }
    try:
        return workbook_bytes(sheets)
    except ContentError as error:
        raise ContentError(f"{error}. End the name in .json or .db, which hold it") from error


def encode_database(net: pandapowerNet) -> bytes:
    with closing(sqlite3.connect(":memory:")) as database:
        for name, table in _titled(_tables(net), _is_database_title).items():
            table.to_sql(name, database, index_label="index")
        return database.serialize()


def _tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """Return the tables with plain cells. pandapower logs each entry that fits into none."""
    for name in BOOKKEEPING:
        if isinstance(net.get(name), pd.DataFrame):
            raise ContentError(f"this layout uses the name of table {name} itself, so rename it")
    net = copy.copy(net)
    net["user_pf_options"] = {k: _json_if_nested(v) for k, v in net.user_pf_options.items()}
    tables = to_dict_of_dfs(net, include_results=True, include_empty_tables=False)
    for name, table in tables.items():
        flat = table.reset_index() if table.index.nlevels > 1 else table.copy()
        for column in flat.columns.intersection(OBJECT_COLUMNS) if name in net else ():
            flat[column] = list(map(encode_cell, net[name][column]))
        if name == "controller":
            flat["level"] = flat.level.map(_json_if_nested)
        for column in flat.select_dtypes(object):
            flat[column] = pd.Series(list(map(_plain, flat[column])), flat.index, dtype=object)
        tables[name] = flat
    return tables


def _titled(
    tables: dict[str, pd.DataFrame], is_legal: Callable[[str], bool]
) -> dict[str, pd.DataFrame]:
    """Retitle each table whose name is illegal or passes for another's, and list the names."""
    standard = {*standard_dtypes(), *BOOKKEEPING}
    standard_keys = set(map(key_of, standard))
    titled: dict[str, pd.DataFrame] = {}
    names = {}
    for number, (name, table) in enumerate(tables.items()):
        is_twin = key_of(name) in standard_keys or name.lower() in map(str.lower, titled)
        if name in standard or (is_legal(name) and name == name.strip() and not is_twin):
            titled[name] = table
        else:
            title = f"{number}~{re.sub('[^A-Za-z0-9]+', '_', name)}"[:31]
            titled[title], names[title] = table, name
    if names:
        titled[TABLE_NAMES] = pd.DataFrame({"table": names})
    return titled


def _is_database_title(name: str) -> bool:
    return bool(name) and not name.lower().startswith("sqlite_")


def _json_if_nested(value: Any) -> Any:
    return value if pd.api.types.is_scalar(value) else encode_cell(value)


def _plain(cell: Any) -> Any:
    cell = cell.tolist() if isinstance(cell, np.generic | np.ndarray) else cell
    return None if cell is pd.NA else cell if isinstance(cell, int | float | None) else str(cell)
