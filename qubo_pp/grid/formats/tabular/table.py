"""A recognised table: its columns under their standard names, and its numbers parsed."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.files.faults import ContentError, located, quote
from qubo_pp.files.limits import check_cell_count
from qubo_pp.files.tables import NumberedRow
from qubo_pp.files.tables.numerals import find_decimal_mark, parse_cell, parse_row
from qubo_pp.grid.formats.tabular.layouts import FURTHER_NUMBERS, TableLayout, key_of
from qubo_pp.grid.formats.tabular.margins import without_margins
from qubo_pp.grid.formats.tabular.recognition import Found
from qubo_pp.grid.model.net_checks import BUS_COLUMNS, numbers_in

# These may name what they refer to.
REFERENCES = {"element", *(column for columns in BUS_COLUMNS.values() for column in columns)}
_NOT_FINITE = re.compile(r"[-+]?(inf|nan)", re.IGNORECASE)
# Headers that must not pass as extra columns while the default takes their place.
_STATE_WORDS = ("status", "state", "open", "isopen", "isclosed", "normallyopen", "active")
_SETTINGS_TITLE = re.compile("param|info|setting|base|system|general|meta|config|case")
_SIMILARITY = 0.8  # q_kvar and q_mvar have 0.8, as have most slips of one letter


class Table(NamedTuple):
    """Cells by the row number that a spreadsheet shows. A blank is None or NaN."""

    title: str
    cells: pd.DataFrame
    layout: TableLayout


def read_tables(
    found: Mapping[str, Found], decimal: str | None, notes: list[str]
) -> dict[str, Table]:
    tables, texts = {}, {}
    for name, one in found.items():
        with located(f"table {one.title}"):
            cells, passed = without_margins(_cells(one), one.layout)
            if passed:
                notes.append(f"Passed over, as no element: row {listing(passed)} of {one.title}.")
            # An optional column that was left empty is as good as none.
            optional = cells.filter(one.layout.numbers & one.layout.defaults.keys())
            unused = optional.columns[optional.isna().all()]
            tables[name] = Table(one.title, cells.drop(columns=unused), one.layout)
            texts[name] = _numeric_text(tables[name])
    # A small table, such as that of the source, may leave the mark to others that are saved alike.
    delimiters = {name: getattr(one.rows, "delimiter", ",") for name, one in found.items()}
    shown = {name: find_decimal_mark(*text, otherwise="") for name, text in texts.items()}
    for name, (rows, headers) in texts.items():
        cells = tables[name].cells
        marks = {shown[other] for other in shown if delimiters[other] == delimiters[name]} - {""}
        shared = marks.pop() if len(marks) == 1 else None
        with located(f"table {found[name].title}"):
            mark = find_decimal_mark(rows, headers, delimiters[name], decimal or shared)
            numbers = [parse_row(row, headers, mark) for row in rows if headers]
            _parse_further_columns(tables[name], delimiters[name], shown[name] or decimal or shared)
        parsed = pd.DataFrame(numbers, cells.index, headers)
        for column in headers:
            is_text = cells[column].map(_is_numeric_text).astype(bool)
            cells[column] = cells[column].mask(is_text, parsed[column]).astype(float)
    return tables


def _parse_further_columns(table: Table, delimiter: str, shown_mark: str | None) -> None:
    """Parse the numbers in columns that pandapower does not know, since an option may name any.

    Text stays as it is, for the study that reads the column to report. So does a column of the
    user's own whose numbers need no parsing, since they may be labels such as 007.
    """
    for column in table.cells:
        is_known = column in FURTHER_NUMBERS
        if column in table.layout.spellings and not is_known:
            continue
        cells = table.cells[column]
        texts = cells[cells.map(_is_numeric_text).astype(bool)].astype(str)
        rows = [NumberedRow(number, [text]) for number, text in texts.items()]
        # A label such as 1.200 is no reason to refuse a file.
        mark = shown_mark or find_decimal_mark(rows, [column], delimiter, None if is_known else ".")
        parsed = texts.map(partial(parse_cell, mark=mark)).astype(float)
        if is_known or (parsed.notna().all() and (parsed != numbers_in(texts)).any()):
            is_parsed = cells.index.isin(parsed.dropna().index)
            table.cells[column] = cells.mask(is_parsed, parsed).infer_objects()


def find_setting(
    name: str, heads: Mapping[str, list[NumberedRow]], decimal: str | None
) -> float | None:
    """Return the number that a sheet of settings gives beside or below the word `name`."""
    for title, rows in heads.items():
        if not _SETTINGS_TITLE.search(key_of(title)):
            continue
        grid = {(y, x): cell for y, row in enumerate(rows) for x, cell in enumerate(row.cells)}
        labels = [
            at for at, cell in grid.items() if key_of(cell).removeprefix("mpc") == key_of(name)
        ]
        places = [place for y, x in labels for place in ((y, x + 1), (y + 1, x))]
        for y, x in places + [(0, 0)] * (key_of(name) in key_of(title)):
            if re.match(r"\d", text := str(grid.get((y, x)))):
                with located(f"table {title}"):
                    row = NumberedRow(rows[y].number, [text])
                    return parse_row(row, [name], decimal or find_decimal_mark([row], [name], ","))[
                        0
                    ]
    return None


def _cells(found: Found) -> pd.DataFrame:
    header = found.header
    rows = {}
    for row in found.rows:
        if row.number > header.number:
            rows[row.number] = [_trimmed(cell) for cell in row.cells]
            check_cell_count(len(rows) * len(row.cells))
    cells = pd.DataFrame(list(rows.values()), list(rows), dtype=object).dropna(how="all")
    labels = {
        at: str(cell).strip() for at, cell in enumerate(header.cells) if _trimmed(cell) is not None
    }
    known = found.layout.match(header.cells)
    unnamed = [at for at in cells.dropna(how="all", axis=1) if at not in labels]
    if unnamed and unnamed[0] < min(labels):  # as pandas writes the index
        known["index"] = unnamed.pop(0)
    if unnamed and getattr(found.rows, "delimiter", None) == ",":
        cause = "it has more cells than the header. Is a comma also the decimal mark?"
        raise ContentError(cause, cells[unnamed[0]].first_valid_index())

    extra = {at: label for at, label in labels.items() if at not in known.values()}
    taken = {key_of(labels.get(at)) for at in known.values()} - {""}
    for label in extra.values():
        if key_of(label) in taken:
            raise ContentError(f"column {label} occurs twice")
        _refuse_lookalike(label, found.layout, known)
    names = {at: label for at, label in extra.items() if label not in known}
    names |= {at: column for column, at in known.items()}
    cells = cells.reindex(columns=sorted(names)).rename(columns=names).astype(object)
    return cells.loc[:, ~cells.columns.duplicated()]


def _trimmed(cell: Any) -> Any:
    return cell.strip() or None if isinstance(cell, str) else cell


def _refuse_lookalike(label: str, layout: TableLayout, known: Mapping[str, int]) -> None:
    """Refuse a header that seems meant for a column which would else get its default."""
    absent = {
        key_of(spelling): column
        for column, default in layout.defaults.items()
        if column not in known and isinstance(default, int | float) and not math.isnan(default)
        for spelling in layout.spellings[column]
    }
    if key_of(label) in _STATE_WORDS:
        similar = sorted(absent.keys() & {"inservice", "closed"})
    else:
        similar = difflib.get_close_matches(key_of(label), absent, 1, _SIMILARITY)
    if similar:
        raise ContentError(
            f"column {quote(label)} is unknown, and {absent[similar[0]]} is missing. "
            "Give it that name and unit, or add the missing column"
        )


def _is_numeric_text(cell: Any) -> bool:
    return not isinstance(cell, int | float | None) and not _NOT_FINITE.fullmatch(str(cell))


def _numeric_text(table: Table) -> tuple[list[NumberedRow], list[str]]:
    """Return the columns of numbers as text, with "0" for each cell that needs no parsing."""
    headers = [name for name in table.cells if name in table.layout.numbers - REFERENCES]
    cells = zip(table.cells.index, table.cells[headers].to_numpy(), strict=True)
    return [
        NumberedRow(n, [str(c) if _is_numeric_text(c) else "0" for c in row]) for n, row in cells
    ], headers
