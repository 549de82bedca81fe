"""Build a net from the tables that `pandapower.to_excel` or `to_sqlite` wrote, also once edited.

Each table has a header row and its index in the first column. The table `dtypes` lists every
column with its type, and `parameters` holds the settings. `save_net` adds the table
`qubo_pp_table_names` where a table's name is no legal title of a sheet.
"""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import from_dict_of_dfs

from qubo_pp.files.faults import ContentError, located
from qubo_pp.files.tables import NumberedRow
from qubo_pp.grid.formats import columns, markers
from qubo_pp.grid.formats.finishing import empty_net, finish_net, standard_dtypes
from qubo_pp.grid.formats.tabular.layouts import FURTHER_COLUMNS, FURTHER_FLAGS, key_of
from qubo_pp.grid.model.net_checks import OPTIONAL_FLAGS

Rows = Sequence[NumberedRow]

TABLE_NAMES = "qubo_pp_table_names"
BOOKKEEPING = ("dtypes", "parameters", TABLE_NAMES)
# pandapower writes the cells of these columns as JSON.
OBJECT_COLUMNS = ("object", "q_max_characteristic", "q_min_characteristic")
_JSON_COLUMNS = ("geo", "recycle", *OBJECT_COLUMNS)
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+]?[0-9]+)?")
_DESCRIPTIONS = ("name", "zone", "geo")
_DTYPES_COLUMNS = ["element", "column", "dtype"]
_PARAMETERS = ("version", "format_version", "f_hz", "sn_mva", "parameter")


def has_bookkeeping(sheets: Mapping[str, Rows]) -> bool:
    """Say whether pandapower wrote the tables, along with its version."""
    sheets = _with_standard_names(sheets, ("dtypes", "parameters"))
    cells = {
        str(cell).strip().lower() for row in sheets.get("parameters", ()) for cell in row.cells
    }
    return {"version", "converged"} <= cells or ("dtypes" in sheets and bool(cells))


def build_net(sheets: Mapping[str, Rows]) -> pandapowerNet:
    net, standard = empty_net(), standard_dtypes()
    sheets = _with_standard_names(sheets, {*standard, *BOOKKEEPING})
    with located(f"table {TABLE_NAMES}"):
        names = dict(_to_frame(sheets.pop(TABLE_NAMES, []), ()).get("table", {}))
    sheets = {names.get(title, title): rows for title, rows in sheets.items()}
    if "bus" not in sheets:
        raise ContentError("it is not a pandapower net: it has no table 'bus'")
    with located("table dtypes"):
        declared = _declared_dtypes(sheets.pop("dtypes", []))
    for name in declared:
        if name in standard and name not in sheets and not name.startswith("res_"):
            raise ContentError(
                f"table {name} is missing, although the table dtypes lists it. "
                "Restore it, or delete its rows from dtypes"
            )

    with located("table parameters"):
        net.update(_parameters(sheets.pop("parameters")))
    for name, rows in sheets.items():
        with located(f"table {name}"):
            if name.endswith(("_std_types", "_profiles")) or name == "user_pf_options":
                _add_to_dictionary(net, name, _to_frame(rows, ()))
            elif name.endswith("_geodata"):
                net[name] = _old_geodata(_to_frame(rows, ()))
            elif name in standard or name in declared:
                table = _typed_table(rows, standard.get(name, {}), declared.get(name, {}))
                if len(table) or name not in standard:
                    net[name] = table
            elif name not in net:  # the user's own sheet, which need not be a table
                net[name] = pd.DataFrame([row.cells for row in rows], dtype=object)
            else:
                raise ContentError("pandapower uses this name for something else, so rename it")
    with located("table controller"):
        if "level" in net.controller:  # a controller may work on several levels
            net.controller["level"] = net.controller.level.map(_decode_if_json).astype(object)
    return finish_net(net)


def _with_standard_names(sheets: Mapping[str, Rows], known: Collection[str]) -> dict[str, Rows]:
    """Rename "Load " to "load", which would otherwise pass as an extra table without effect."""
    renamed: dict[str, Rows] = {}
    for title, rows in sheets.items():
        name = _standard_name(title, known)
        if name in renamed:
            raise ContentError(f"table {name} occurs twice")
        renamed[name] = rows
    return renamed


def _standard_name(label: Any, known: Collection[str]) -> Any:
    if not isinstance(label, str):
        return label
    name = label.strip()
    return name if name in known else next((k for k in known if key_of(k) == key_of(name)), name)


def _to_frame(rows: Rows, known_columns: Collection[str]) -> pd.DataFrame:
    """Return the table within a grid of cells, skipping titles and empty rows and columns."""
    grid = pd.DataFrame([row.cells for row in rows], dtype=object)
    grid = grid.mask(grid.isna() | (grid == ""), np.nan).dropna(how="all").dropna(how="all", axis=1)
    if grid.empty:
        return pd.DataFrame()
    position = _header_position(grid, known_columns)
    header = [_standard_name(label, known_columns) for label in grid.iloc[position]]
    table = grid.iloc[position + 1 :].set_axis(header, axis=1)
    table = table.loc[:, table.columns.notna() | table.notna().any().to_numpy()]
    if not len(table):
        return table.loc[:, table.columns.isin(known_columns)]
    is_index = table.columns.isna() | (table.columns == "index")
    if not is_index.any() and table.columns[0] in known_columns:
        raise ContentError(f"the index column, left of column {table.columns[0]}, is missing")
    index = pd.Index(table.iloc[:, is_index.argmax()].tolist())
    table = table.loc[:, np.arange(table.shape[1]) != is_index.argmax()].set_axis(index)
    # Notes beside a table have no header.
    table.columns = [f"unnamed_{i}" if pd.isna(c) else c for i, c in enumerate(table.columns)]
    if table.columns.has_duplicates:
        raise ContentError(f"column {table.columns[table.columns.duplicated()][0]} occurs twice")
    return table


def _header_position(grid: pd.DataFrame, known_columns: Collection[str]) -> int:
    if not known_columns:
        return 0
    matches = [
        sum(_standard_name(label, known_columns) in known_columns for label in row)
        for row in grid.head(20).to_numpy()
    ]
    if not any(matches):
        raise ContentError("there is no header row with the names of its columns")
    return matches.index(max(matches))


def _declared_dtypes(rows: Rows) -> dict[str, dict[str, str]]:
    declared: dict[str, dict[str, str]] = {}
    table = _to_frame(rows, _DTYPES_COLUMNS).reindex(columns=_DTYPES_COLUMNS).dropna()
    for name, column, dtype in table.to_numpy():
        declared.setdefault(str(name).strip(), {})[str(column).strip()] = str(dtype).strip()
    return declared


def _parameters(rows: Rows) -> dict[str, Any]:
    table = _to_frame(rows, _PARAMETERS)
    if "parameter" in table:  # early versions wrote one row for each
        table = table.T
    if "version" not in table or not len(table):
        raise ContentError("there is no version, so the units are unknown")
    parameters: dict[str, Any] = {}
    for name, value in table.iloc[0].items():
        with located(f"column {name}"):
            if name in ("converged", "OPF_converged"):
                parameters[name] = bool(columns.to_boolean(value))
            elif pd.notna(value) or name in ("f_hz", "sn_mva"):
                is_text = name in ("name", "version", "format_version")
                parameters[name] = str(value).strip() if is_text else value
    return parameters


def _typed_table(rows: Rows, standard: dict[str, str], declared: dict[str, str]) -> pd.DataFrame:
    dtypes = standard | declared
    added = [column for column in FURTHER_COLUMNS if standard and column not in dtypes]
    table = _to_frame(rows, [*dtypes, *added])
    dtypes |= {column: "boolean" for column in added if column in FURTHER_FLAGS}
    if standard and len(table):
        if lost := (declared.keys() & standard.keys()) - {*table.columns, *_DESCRIPTIONS}:
            raise ContentError(f"the column '{min(lost)}' is missing")
        columns.restore_index(table)
        table = table.assign(**{c: None for c in _DESCRIPTIONS if c in standard and c not in table})
    for column in table.columns:
        if column in _JSON_COLUMNS:
            table[column] = _decode_cells(table[column])
        elif declared.get(column) == "object":
            table[column] = columns.from_text(
                table[column],
                standard.get(column, "bool" if column in OPTIONAL_FLAGS else "object"),
            )
        elif column not in dtypes:
            table[column] = table[column].infer_objects()
    columns.restore_types(table, dtypes)
    return table


def _add_to_dictionary(net: pandapowerNet, name: str, table: pd.DataFrame) -> None:
    """Store a table that pandapower keeps in one of the net's dictionaries."""
    if name == "user_pf_options":
        options = table.iloc[0].items() if len(table) else ()
        net[name] = {key: None if pd.isna(cell) else _decode_if_json(cell) for key, cell in options}
        return
    if name.endswith("_std_types"):
        table = table.map(_number_if_numeric)
    from_dict_of_dfs({name: table.infer_objects()}, net)  # decodes no markers for these names


def _number_if_numeric(cell: Any) -> Any:
    """Undo SQLite's storing as text of a column that mixes types."""
    return json.loads(cell) if isinstance(cell, str) and _JSON_NUMBER.fullmatch(cell) else cell


def _decode_if_json(cell: Any) -> Any:
    if isinstance(cell, str) and cell.startswith(("[", "{")):
        return markers.decode(markers.parse(cell))
    return _number_if_numeric(cell)


def _old_geodata(table: pd.DataFrame) -> pd.DataFrame:
    """Return the coordinates that versions before 3.0 spread over columns x0, y0, x1, ..."""
    numbers = table.drop(columns=["coords", "geometry"], errors="ignore").map(columns.to_number)
    points = numbers.filter(regex=r"^[xy]\d+$").to_numpy()
    coords = [row[~np.isnan(row)].reshape(-1, 2).tolist() or None for row in points]
    return numbers.filter(items=["x", "y"]).assign(coords=pd.Series(coords, index=table.index))


def _decode_cells(cells: pd.Series) -> pd.Series:
    decoded = np.full(len(cells), None, dtype=object)
    for position, (index, cell) in enumerate(cells.items()):
        if pd.notna(cell):
            with located(f"index {index}, column {cells.name}"):
                # A spreadsheet turns the text "false" into a truth value.
                value = markers.parse(cell if isinstance(cell, str) else json.dumps(cell))
                decoded[position] = markers.decode(value)
    return pd.Series(decoded, index=cells.index)
