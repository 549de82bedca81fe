"""Read cases from a CSV file or a workbook: a header, and then a row per case, led by its name."""

from __future__ import annotations

from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from qubo_pp._utils.wording import listing
from qubo_pp.files.faults import ContentError
from qubo_pp.files.tables import NumberedRow
from qubo_pp.files.tables.csv_file import CsvFile
from qubo_pp.files.tables.numerals import find_decimal_mark, parse_row
from qubo_pp.files.tables.workbook import read_workbook
from qubo_pp.grid.cases.planning.entries import HOURS, MOST_CASES, NAME_HEADERS, CaseRow, is_remark
from qubo_pp.grid.cases.quantities import QUANTITIES, SCALED_TABLES

_WORKBOOK_SUFFIXES, _SHEET = (".xlsx", ".xlsm", ".xls"), "cases"
# A title and remarks may stand above the header.
_MOST_TITLE_ROWS = 20


def read_case_table(path: Path, decimal: str | None) -> list[CaseRow]:
    """Return a row per case. A blank cell leaves the stored value as it is."""
    if path.suffix.lower() in _WORKBOOK_SUFFIXES:
        rows, delimiter = _only_sheet(read_workbook(path)), ","
    else:
        file = CsvFile(path)
        rows, delimiter = list(islice(file, MOST_CASES + _MOST_TITLE_ROWS + 2)), file.delimiter
    if not rows:
        raise ContentError("it is empty")
    header = next((row for row in rows if any(map(_is_key, row.cells))), rows[0])
    keys = [_text(cell) for cell in header.cells]
    body = [row for row in rows if row.number > header.number]
    if not body:
        raise ContentError("it has no row below its header, so no case")
    if len(body) > MOST_CASES:
        raise ContentError(f"it has more than {MOST_CASES} cases. Give them as profiles")
    first_used = min(n for row in body for n, cell in enumerate(row.cells) if _text(cell))
    names_at = next((n for n, key in enumerate(keys) if key.lower() in NAME_HEADERS), first_used)
    if names_at < len(keys) and _is_key(keys[names_at]):
        raise ContentError("the first column must hold the name of each case", header.number)
    for key in keys:
        if key and list(map(str.lower, keys)).count(key.lower()) > 1:
            raise ContentError("it occurs twice", header.number, key)

    cases = []
    for number, cells in body:
        pairs = list(zip_longest(keys, cells))
        name = _text(pairs.pop(names_at)[1])
        pairs = [(key, cell) for key, cell in pairs if not is_remark(key)]
        if any(_text(cell) and not key for key, cell in pairs):
            raise ContentError("a cell has no header. Is a comma also the decimal mark?", number)
        cases.append(CaseRow(name, {key: cell for key, cell in pairs if _text(cell)}, number))
    return _with_numbers(cases, delimiter, decimal)


def _only_sheet(sheets: dict[str, list[NumberedRow]]) -> list[NumberedRow]:
    named = [rows for title, rows in sheets.items() if title.strip().lower() == _SHEET]
    keyed = [rows for rows in sheets.values() if any(_is_key(c) for r in rows for c in r.cells)]
    if len(fitting := named or keyed or list(sheets.values())) > 1:
        raise ContentError(f"name the sheet of cases '{_SHEET}'. It has {listing(sheets)}")
    return fitting[0] if fitting else []


def _with_numbers(cases: list[CaseRow], delimiter: str, decimal: str | None) -> list[CaseRow]:
    headers = list(dict.fromkeys(key for case in cases for key in case.entries))
    texts = [
        NumberedRow(
            case.number or 0,
            [c.strip() if isinstance(c := case.entries.get(key), str) else "0" for key in headers],
        )
        for case in cases
    ]
    mark, parsed = decimal or find_decimal_mark(texts, headers, delimiter), []
    for case, row in zip(cases, texts, strict=True):
        numbers = dict(zip(headers, parse_row(row, headers, mark) if headers else (), strict=True))
        entries = {k: numbers[k] if isinstance(c, str) else c for k, c in case.entries.items()}
        parsed.append(case._replace(entries=entries))
    return parsed


def _is_key(cell: Any) -> bool:
    return _text(cell).partition(":")[0].strip().lower() in (*SCALED_TABLES, *QUANTITIES, HOURS)


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()
