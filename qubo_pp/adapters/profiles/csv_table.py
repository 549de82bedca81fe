"""Find the header, the times and the values among the rows of a CSV file."""

from __future__ import annotations

import statistics
from pathlib import Path

from qubo_pp.adapters.profiles.csv_rows import Row, read_rows
from qubo_pp.adapters.profiles.dates import TimeKind, time_kind
from qubo_pp.adapters.profiles.elements import WHOLE_NUMBER
from qubo_pp.adapters.profiles.numerals import parse_numbers
from qubo_pp.adapters.profiles.sheet import Origin, Sheet, quote
from qubo_pp.errors import FileError

_LAYOUT = "a header such as 'time,0,1', then a row per step with the time first"
_SAMPLE_ROWS = 100


def read_sheet(path: Path, decimal: str | None) -> Sheet:
    """Read one profile file."""
    rows, delimiter = read_rows(path)
    if not rows:
        raise FileError(f"{path}: the file is empty.")
    _drop_empty_columns(rows)
    header, *body = rows[_find_header(rows, path) :]
    if not body:
        raise FileError(f"{path}, row {header.number}: no steps follow the header.")

    # A title may have been all that a column held.
    _drop_empty_columns([header, *body])
    time_width = 2 if _has_date_and_clock_columns(header, body[0]) else 1
    headers = header.cells[time_width:]
    if not headers:
        raise FileError(f"{path}: no element has a column; expected {_LAYOUT}.")
    for column in range(time_width, len(header.cells)):
        if not header.cells[column]:
            row = next(row for row in body if row.cells[column])
            raise FileError(
                f"{path}, row {row.number}: {quote(row.cells[column])} is in a column that has "
                f"no element index in the header (row {header.number})."
            )

    origin = Origin(str(path), FileError, [row.number for row in body], headers)
    times = tuple(" ".join(row.cells[:time_width]).strip() for row in body)
    cells = [row.cells[time_width:] for row in body]
    values = parse_numbers(cells, origin, decimal, comma_separated=delimiter == ",")
    return Sheet(origin, times, values)


def _drop_empty_columns(rows: list[Row]) -> None:
    """Give all rows the same width, in place, without the columns that hold nothing."""
    width = max(len(row.cells) for row in rows)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    for column in reversed(range(width)):
        if not any(row.cells[column] for row in rows):
            for row in rows:
                del row.cells[column]


def _find_header(rows: list[Row], path: Path) -> int:
    """Return the position of the header, which a title of any length may precede."""
    sample = [row.cells for row in rows[:_SAMPLE_ROWS]]
    # A title may stand to the left of the table, so the lower rows tell where the times are.
    time_column = min(
        next(column for column, cell in enumerate(cells) if cell)
        for cells in sample[len(sample) // 2 :]
    )
    values = [[cell for cell in cells[time_column + 1 :] if cell] for cells in sample]
    if not any(values):
        raise FileError(f"{path}: found only one column; expected {_LAYOUT}.")

    candidates = []
    for position, cells in enumerate(sample):
        if values[position]:
            if time_kind(cells[time_column]) is not TimeKind.LABEL:
                break
            candidates.append(position)
    if not candidates:
        raise FileError(
            f"{path}, row {rows[position].number}: the header or the time column is missing; "
            f"expected {_LAYOUT}."
        )

    # A title can have several cells too, but it is narrower than the table or holds words.
    width = statistics.median_high(len(cells) for cells in values if cells)
    wide = [position for position in candidates if 2 * len(values[position]) > width]
    if len(candidates) < sum(map(bool, values)):
        indexed = [p for p in wide if all(map(WHOLE_NUMBER.fullmatch, values[p]))]
        wide = indexed or wide
    return wide[0] if wide else candidates[-1]


def _has_date_and_clock_columns(header: Row, first_step: Row) -> bool:
    return [time_kind(cell) for cell in first_step.cells[:2]] == [
        TimeKind.DATE,
        TimeKind.CLOCK,
    ] and not WHOLE_NUMBER.fullmatch(header.cells[1])
