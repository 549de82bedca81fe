"""Read the sheets of an Excel workbook."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from qubo_pp._utils.extras import import_extra
from qubo_pp.files.faults import ContentError, located
from qubo_pp.files.limits import check_cell_count, open_archive
from qubo_pp.files.tables import NumberedRow

_CONTROL_CHARACTER = re.compile("_x(00[01][0-9A-F])_")  # as a workbook spells one
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_FORMULA_END = re.compile(rb"</(\w+:)?f>")


def read_workbook(path: Path) -> dict[str, list[NumberedRow]]:
    """Return the sheets that hold anything. Programs mix the suffixes up, so the content counts."""
    with path.open("rb") as file:
        is_old = file.read(4) == _XLS_SIGNATURE
    return _read_xls(path) if is_old else _read_xlsx(path)


def _read_xls(path: Path) -> dict[str, list[NumberedRow]]:
    xlrd = import_extra("xlrd", "excel", "Reading an Excel file")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        is_whole = isinstance(cell.value, float) and cell.value.is_integer()
        return int(cell.value) if is_whole else cell.value or None

    with located("it is not an intact Excel workbook, or is encrypted"):
        workbook = xlrd.open_workbook(path, logfile=io.StringIO(), ragged_rows=True)
    return _filled_rows(
        {sheet.name: [list(map(value, row)) for row in sheet.get_rows()] for sheet in workbook}
    )


def _read_xlsx(path: Path) -> dict[str, list[NumberedRow]]:
    openpyxl = import_extra("openpyxl", "excel", "Reading an Excel file")
    with open_archive(path, "an Excel workbook", []) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise ContentError("it is a zip archive, but not an Excel workbook")
        parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        has_formulas = any(_FORMULA_END.search(archive.read(name)) for name in parts)
    with path.open("rb") as file:
        load = partial(openpyxl.load_workbook, file, read_only=True, keep_links=False)
        with closing(load(data_only=True)) as workbook:
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()  # the stored ones are often wrong, and would cut rows off
            sheets = _filled_rows({sheet.title: sheet.values for sheet in workbook.worksheets})
            if has_formulas:
                with closing(load(data_only=False)) as formulas:
                    _check_formula_results(formulas, workbook)
    return sheets


def _filled_rows(sheets: Mapping[str, Iterable[Sequence[Any]]]) -> dict[str, list[NumberedRow]]:
    filled: dict[str, list[NumberedRow]] = {}
    cell_count = 0
    for title, rows in sheets.items():
        width = 0
        for number, cells in enumerate(rows, 1):
            if any(cell is not None for cell in cells):
                filled.setdefault(title, []).append(
                    NumberedRow(number, list(map(_unescaped, cells)))
                )
                width = max(width, len(cells))
                check_cell_count(cell_count + width * len(filled[title]))
        cell_count += width * len(filled.get(title, ()))
    return filled


def _unescaped(cell: Any) -> Any:
    if isinstance(cell, str) and "_x00" in cell:
        return _CONTROL_CHARACTER.sub(lambda found: chr(int(found[1], 16)), cell)
    return cell


def _check_formula_results(formulas: Any, results: Any) -> None:
    """Refuse a formula that a script wrote and nothing computed, as it would read as a blank."""
    for sheet in formulas.worksheets:
        sheet.reset_dimensions()
        for row, result_row in zip(sheet.rows, results[sheet.title].rows, strict=True):
            for cell, result in zip(row, result_row, strict=True):
                # A result of "" also reads as None, but is marked as text.
                if cell.data_type == "f" and result.value is None and result.data_type == "n":
                    raise ContentError(
                        f"table {sheet.title}, cell {cell.coordinate}: the formula has no stored "
                        "result. Open the file in a spreadsheet and save it"
                    )
