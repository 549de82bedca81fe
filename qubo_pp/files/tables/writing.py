"""Write tables as CSV files or workbooks in which text stays text, and never runs as a formula."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qubo_pp._utils.atomic import check_writable, write_atomically
from qubo_pp._utils.extras import import_extra
from qubo_pp.errors import FileError
from qubo_pp.files.faults import ContentError, handling

Cells = Iterable[Sequence[Any]]

# Excel in many locales ignores CSV's quotes and splits at semicolons, so a cell can also start
# after a semicolon or a line break.
_BEFORE_FORMULA = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\r\n]))(?=[ \t"]*[=+@-])')
_ILLEGAL_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_OTHER_SPREADSHEETS = (".xls", ".xlsm", ".xlsb", ".ods")
# Excel's limits.
_MOST_CHARACTERS = 32_767
_MOST_ROWS = 1_048_576
_SHEET_TITLE = re.compile(r"(?!'|history$)[^][:*?/\\\0-\x1f]{1,31}(?<!')", re.IGNORECASE)


def check_table_path(path: str | os.PathLike[str]) -> None:
    """Fail now, before any long work, if `write_table` could not write to `path`."""
    suffix = Path(path).suffix.lower()
    if suffix in _OTHER_SPREADSHEETS:
        raise FileError(f"{path}: cannot write {suffix} files, so end the name in .xlsx or .csv.")
    if suffix == ".xlsx":
        import_extra("openpyxl", "excel", "Writing an Excel file")
    check_writable(path)


def write_table(
    path: str | os.PathLike[str], columns: Sequence[str], rows: Cells, title: str = "Table"
) -> None:
    """Write a workbook with the sheet `title` if the name ends in .xlsx, and else a CSV file.

    A cell is text, a number, a truth value, or None or NaN for a blank.
    """
    check_table_path(path)
    table = [columns, *rows]
    with handling(path, "write"):
        is_workbook = Path(path).suffix.lower() == ".xlsx"
        write_atomically(path, workbook_bytes({title: table}) if is_workbook else csv_bytes(table))


def csv_bytes(rows: Cells) -> bytes:
    """Return the rows as UTF-8, with the byte order mark that Excel needs for umlauts.

    >>> csv_bytes([["=1+1", -0.5, True, None]]).decode("utf-8-sig").strip()
    "'=1+1,-0.5,true,"
    """
    text = io.StringIO()
    csv.writer(text).writerows([_csv_cell(_plain(value)) for value in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")


def is_sheet_title(title: str) -> bool:
    """Say whether Excel takes `title` as the name of a sheet."""
    return bool(_SHEET_TITLE.fullmatch(title))


def workbook_bytes(sheets: Mapping[str, Cells]) -> bytes:
    """Return an .xlsx file. The first row of each sheet is its header, and stays in view."""
    openpyxl = import_extra("openpyxl", "excel", "Writing an Excel file")
    tables = {title: _checked(title, rows) for title, rows in sheets.items()}
    workbook = openpyxl.Workbook(write_only=True)
    for title, rows in tables.items():
        sheet = workbook.create_sheet(title)
        sheet.freeze_panes = "A2"
        for number, cells in enumerate(zip(*rows[:100], strict=False), 1):
            longest = max(len(str(cell)) for cell in cells)
            letter = openpyxl.utils.get_column_letter(number)
            sheet.column_dimensions[letter].width = min(longest, 50) + 2
        for row in rows:
            sheet.append([_sheet_cell(openpyxl.cell.WriteOnlyCell(sheet), value) for value in row])
    workbook.save(content := io.BytesIO())
    return content.getvalue()


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, int | float) else str(value)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return _BEFORE_FORMULA.sub("'", value) if isinstance(value, str) else value


def _checked(title: str, rows: Cells) -> list[list[Any]]:
    """Refuse what a workbook would cut off."""
    table = [list(map(_plain, row)) for row in rows]
    if len(table) > _MOST_ROWS:
        raise ContentError(f"table {title} has more than the {_MOST_ROWS:,} rows of a sheet")
    for number, row in enumerate(table, 1):
        if any(isinstance(cell, str) and len(cell) > _MOST_CHARACTERS for cell in row):
            limit = f"the {_MOST_CHARACTERS:,} characters of a cell"
            raise ContentError(f"table {title}, row {number}: a text has more than {limit}")
    return table


def _sheet_cell(cell: Any, value: Any) -> Any:
    if isinstance(value, str):
        cell.value = _ILLEGAL_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
        cell.data_type = "s"
        if _BEFORE_FORMULA.match(value):  # it stays text when someone edits the cell
            cell.quotePrefix = True
    elif isinstance(value, float):
        cell.value = repr(value)  # openpyxl would round to 16 digits
        cell.data_type = "n"
    else:
        cell.value = value
    return cell
