"""Read a grid that is kept as tables: a workbook, a database, or a set of CSV files."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

from pandapower import pandapowerNet

from qubo_pp._utils.wording import listing
from qubo_pp.files.faults import ContentError
from qubo_pp.files.tables import NumberedRow
from qubo_pp.files.tables.csv_file import CSV_SUFFIXES, CsvFile, list_folder
from qubo_pp.files.tables.database import read_database
from qubo_pp.files.tables.workbook import read_workbook
from qubo_pp.grid.formats.finishing import add_note
from qubo_pp.grid.formats.tabular import matpower_columns, pandapower_columns, saved
from qubo_pp.grid.formats.tabular.layouts import FURTHER_COLUMNS, MATPOWER, key_of
from qubo_pp.grid.formats.tabular.recognition import choose_tables
from qubo_pp.grid.formats.tabular.table import find_setting, read_tables
from qubo_pp.grid.formats.tabular.taps import tidy_taps


def read(path: Path, base_mva: float | None, decimal: str | None) -> pandapowerNet:
    net = _build_net(path, base_mva, decimal)
    tidy_taps(net)
    return net


def _build_net(path: Path, base_mva: float | None, decimal: str | None) -> pandapowerNet:
    sheets: Mapping[str, Iterable[NumberedRow]]
    given = None
    if path.is_dir() or path.suffix.lower() in CSV_SUFFIXES:
        given = None if path.is_dir() else path.name
        sheets = _csv_files(path.parent if given else path)
    else:
        is_workbook = path.suffix.lower().startswith(".xls")
        sheets = rows = read_workbook(path) if is_workbook else read_database(path)
        if saved.has_bookkeeping(rows):
            return saved.build_net(rows)

    layout, found, others = choose_tables(sheets, given)
    notes: list[str] = []
    tables = read_tables(found, decimal, notes)
    if layout is MATPOWER:
        base_mva = find_setting("baseMVA", others, decimal) or base_mva
        net = matpower_columns.build_net(tables, base_mva)
        headers = {key_of(header) for table in tables.values() for header in table.cells}
        if unread := [column for column in FURTHER_COLUMNS if key_of(column) in headers]:
            notes.append(f"Beside MATPOWER's columns, these are not read: {listing(unread)}.")
    else:
        settings = {name: find_setting(name, others, decimal) for name in ("f_hz", "sn_mva")}
        net = pandapower_columns.build_net(tables, settings)
    net.name = path.resolve().stem
    if others:
        titles = ", ".join(table.title for table in tables.values() if len(table.cells))
        notes.append(f"The grid's elements come from {titles}, and not from {listing(others)}.")
    for note in notes:
        add_note(net, note)
    return net


def _csv_files(folder: Path) -> dict[str, CsvFile]:
    paths = [p for p in list_folder(folder) if p.suffix.lower() in CSV_SUFFIXES and p.is_file()]
    if not paths:
        raise ContentError("it is a folder without CSV files, such as bus.csv and line.csv")
    return {path.name: CsvFile(path) for path in paths}
