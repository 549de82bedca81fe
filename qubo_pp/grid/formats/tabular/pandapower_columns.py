"""Build a net from tables with pandapower's columns, of which only the required need be there."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from qubo_pp.files.faults import ContentError, located, quote
from qubo_pp.files.tables.numerals import whole_number
from qubo_pp.grid.formats import columns
from qubo_pp.grid.formats.finishing import add_note, empty_net, finish_net, standard_dtypes
from qubo_pp.grid.formats.tabular.layouts import FURTHER_FLAGS, LENIENT_DEFAULTS
from qubo_pp.grid.formats.tabular.table import Table
from qubo_pp.grid.formats.tabular.taps import TAPPED_TABLES, default_taps
from qubo_pp.grid.model.net_checks import BUS_COLUMNS, SWITCHED_TABLES

Labels = dict[str, int | None]
"""The index of the element that each name stands for, or None if several have the name."""


def build_net(tables: Mapping[str, Table], settings: Mapping[str, float | None]) -> pandapowerNet:
    net = empty_net()
    net.update({name: value for name, value in settings.items() if value is not None})
    _index_buses_by_name(tables)
    labels: dict[str, Labels] = {}
    # Each table after those that it refers to.
    for name in sorted(tables, key=lambda name: (name != "bus", name == "switch")):
        with located(f"table {tables[name].title}"):
            if len(cells := tables[name].cells.copy()):
                _resolve_references(name, cells, labels)
                labels[name] = _set_index(cells)
                net[name] = _completed(net, name, tables[name]._replace(cells=cells))
    if settings["f_hz"] is None and net.line.c_nf_per_km.any():
        add_note(net, "The tables give no f_hz, so the lines charge at pandapower's 50 Hz.")
    return finish_net(net)


def _whole(cell: Any) -> int | None:
    return whole_number(str(cell))


def _index_buses_by_name(tables: Mapping[str, Table]) -> None:
    """Take numbers in the buses' names as their index, if their positions cannot be meant."""
    bus = tables["bus"].cells
    if "name" in bus and "index" not in bus and None not in map(_whole, bus["name"]):
        used = {
            _whole(cell)
            for name, table in tables.items()
            for column in BUS_COLUMNS.get(name, ())
            for cell in table.cells[column]
        }
        if not used <= set(range(len(bus))):
            bus["index"] = bus["name"]


def _set_index(cells: pd.DataFrame) -> Labels:
    """Index the rows by the table's own numbers, or else from 0."""
    given = cells.pop("index") if "index" in cells else None
    names = cells["name"].tolist() if "name" in cells else [None] * len(cells)
    if given is None or not any(_whole(cell) is not None for cell in given):
        cells.index = pd.RangeIndex(len(cells)).astype("int64")
        if given is not None:  # identifiers such as "B12"
            names = given.tolist()
            cells["name"] = cells.get("name", names)
    else:
        cells.index = pd.Index(
            columns.convert_cells(given, columns.to_whole_number, "row").tolist()
        )
        columns.restore_index(cells)
    labels: Labels = {}
    for name, index in zip(map(str, names), cells.index, strict=True):
        labels[name] = None if name in labels else index
    return labels


def _resolve_references(name: str, cells: pd.DataFrame, labels: Mapping[str, Labels]) -> None:
    targets = dict.fromkeys(BUS_COLUMNS.get(name, ()), ["bus"] * len(cells))
    if name == "switch":
        cells["et"] = cells["et"].map(lambda kind: str(kind).lower(), na_action="ignore")
        targets["element"] = [SWITCHED_TABLES.get(kind, "element") for kind in cells["et"]]
    for column, kinds in targets.items():
        indices = []
        for (row, cell), kind in zip(cells[column].items(), kinds, strict=True):
            named = labels.get(kind, {})
            if pd.isna(cell):
                raise ContentError("the cell is empty", row, column)
            if (index := _whole(cell)) is None and (index := named.get(str(cell))) is None:
                count = "more than one" if str(cell) in named else "no"
                raise ContentError(f"{count} {kind} is named {quote(cell)}", row, column)
            indices.append(index)
        cells[column] = indices


def _completed(net: pandapowerNet, name: str, table: Table) -> pd.DataFrame:
    """Return the table with every standard column, as pandapower's `create` function would."""
    cells, dtypes = table.cells, standard_dtypes()[name]
    given = list(cells)
    if "std_type" in cells and name in net.std_types:
        _fill_from_types(cells, net.std_types[name], table)
    _update_old_columns(cells)
    telling = [*LENIENT_DEFAULTS, *["q_mvar"] * (name == "load")]
    if lacking := [column for column in telling if column in dtypes and column not in cells]:
        meanings = ("no rating" if c == "max_i_ka" else f"{c} = 0" for c in lacking)
        add_note(net, f"For lack of a column, {table.title} has {' and '.join(meanings)}.")
    if name == "shunt" and "vn_kv" not in cells:
        cells["vn_kv"] = net.bus.vn_kv.reindex(cells.bus).to_numpy()
    if name in TAPPED_TABLES:
        default_taps(net, name, cells, given)
    if "geo" in cells:
        cells["geo"] = cells.geo.map(_geojson, na_action="ignore")
    defaults = {c: table.layout.defaults.get(c) for c in dtypes if c not in cells}
    cells = cells.assign(**defaults)
    cells = cells[[*dtypes, *(column for column in cells if column not in dtypes)]]
    flags = {c: "boolean" for c in ("controllable", *FURTHER_FLAGS) if c not in dtypes}
    columns.restore_types(cells, dtypes | flags)
    return cells


def _fill_from_types(cells: pd.DataFrame, types: Mapping[str, Any], table: Table) -> None:
    values = pd.DataFrame([types.get(name, {}) for name in cells.std_type], cells.index)
    # A row that gives its own parameters keeps its blanks.
    is_typed = cells.reindex(columns=table.layout.required[0]).isna().any(axis=1)
    for column in values.columns.intersection(list(table.layout.spellings)):
        if column in cells:
            cells[column] = cells[column].combine_first(values.loc[is_typed, column])
        else:
            default = table.layout.defaults.get(column)
            cells[column] = values[column] if default is None else values[column].fillna(default)
    needed = cells.reindex(columns=table.layout.required[0])
    for index in cells.index[needed.isna().any(axis=1) & values.isna().all(axis=1)][:1]:
        column = needed.loc[index].isna().idxmax()
        raise ContentError(
            f"index {index}: {column} is not given, and {quote(cells.std_type[index])} is none "
            "of pandapower's standard types"
        )


def _update_old_columns(cells: pd.DataFrame) -> None:
    """Keep the meaning of pandapower 2's columns, which version 3 would overlook."""
    for share in ("const_z", "const_i"):
        if f"{share}_percent" in cells:
            old = cells.pop(f"{share}_percent")
            for power in "pq":
                cells[f"{share}_{power}_percent"] = cells.get(f"{share}_{power}_percent", old)


def _geojson(cell: Any) -> Any:
    """Undo the second encoding that `pandapower.to_excel` gives the text."""
    return json.loads(cell) if cell == "null" or str(cell).startswith('"') else cell
