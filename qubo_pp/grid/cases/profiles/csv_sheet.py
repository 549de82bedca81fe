"""Find the header, the times and the values among the rows of a CSV file."""

from __future__ import annotations

import logging
import re
import statistics
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from qubo_pp.errors import FileError
from qubo_pp.files.faults import ContentError, handling, quote
from qubo_pp.files.tables import NumberedRow
from qubo_pp.files.tables.csv_file import CsvFile
from qubo_pp.files.tables.numerals import find_decimal_mark, parse_row, whole_number
from qubo_pp.files.tables.totals import is_total
from qubo_pp.grid.cases.profiles.dates import TimeKind, time_kind
from qubo_pp.grid.cases.profiles.sheet import Sheet
from qubo_pp.grid.cases.profiles.time_forms import is_moment

logger = logging.getLogger(__name__)

_LAYOUT = "expected a header such as 'time,0,1', then a row per step with the time first"
_SAMPLE_ROWS = 100  # enough for the steps to outnumber the rows of any title
_MOST_TIME_COLUMNS = 4  # a date and a clock, for both the start and the end
_PLAIN_TIME = re.compile(r'[^"]*|"[^"]*"')


class CsvSheet:
    """A profile file whose layout and size are known, and whose values are yet to be read."""

    def __init__(self, path: Path) -> None:
        self.file = CsvFile(path)
        with handling(path):
            sample = list(islice(self.file, _SAMPLE_ROWS))
            if not sample:
                raise ContentError("the file is empty")
            self.width = max(len(row.cells) for row in sample)
            header, *steps = _from_header(
                [NumberedRow(n, _padded(row, self.width)) for n, row in sample]
            )
            if not steps:
                raise ContentError("no steps follow the header", header.number)
            self.time_columns, self.value_columns = _find_columns(header, steps)
            self.header = NumberedRow(
                header.number, [header.cells[at] for at in self.value_columns]
            )
            self.most_steps = self.file.count_rows() - len(sample) + len(steps)

    def read(self, decimal: str | None) -> Sheet:
        """Read row by row into one array, so that memory holds the values and little else."""
        path, headers = self.file.path, self.header.cells
        logger.info("Reading %d steps from %s", self.most_steps, path)
        values = np.empty((self.most_steps, len(headers)))
        with handling(path):
            rows = (row for _, row in self._steps())
            mark = decimal or find_decimal_mark(rows, headers, self.file.delimiter)
            try:
                times = self._read_plain(values, mark)
            except (ValueError, IndexError):
                times = {}
                for step, (time, row) in enumerate(self._steps()):
                    times[row.number], values[step] = time, parse_row(row, headers, mark)
        steps = list(times), tuple(times.values()), values[: len(times)]
        return Sheet(str(path), FileError, self.header, *steps)

    def _time(self, cells: Sequence[str]) -> str:
        parts = (" ".join([cells[at] for at in columns]).strip() for columns in self.time_columns)
        return " - ".join(filter(None, parts))

    def _steps(self) -> Iterator[tuple[str, NumberedRow]]:
        spare = sorted(set(range(self.width)).difference(*self.time_columns, self.value_columns))
        for number, given in (row for row in self.file if row.number > self.header.number):
            cells = _padded(given, self.width)
            for stray in filter(None, [cells[column] for column in spare] + cells[self.width :]):
                cause = f"has no element index in the header (row {self.header.number})"
                raise ContentError(f"{quote(stray)} is in a column that {cause}", number)
            yield (
                self._time(cells),
                NumberedRow(number, [cells[column] for column in self.value_columns]),
            )

    def _read_plain(self, values: np.ndarray, mark: str) -> dict[int, str]:
        """Read a table as programs write it, several times as fast, or else raise ValueError."""
        delimiter, first = self.file.delimiter, sum(map(len, self.time_columns))
        if self.value_columns != list(range(first, self.width)) or mark == delimiter:
            raise ValueError("the columns have gaps")
        plain = f"0123456789+-eE {mark}{delimiter}".encode()
        times: dict[int, str] = {}
        for number, line in enumerate(self.file.lines(), 1):
            if number <= self.header.number:
                if line.count('"') % 2:
                    raise ValueError("a cell has several lines")
            elif line.strip():
                *cells, rest = line.rstrip("\r\n").split(delimiter, first)
                if rest.encode().translate(None, plain) or not all(
                    map(_PLAIN_TIME.fullmatch, cells)
                ):
                    raise ValueError("not plain")
                row = rest.replace(mark, ".").split(delimiter)
                if len(row) != values.shape[1]:
                    raise ValueError("ragged")
                values[len(times)] = row
                times[number] = self._time([cell.strip('"').strip() for cell in cells])
        return times


def _padded(cells: Sequence[str], width: int) -> list[str]:
    return [*cells, *[""] * (width - len(cells))]


def _from_header(rows: list[NumberedRow]) -> list[NumberedRow]:
    """Return the rows from the header on, which a title may precede."""
    # A title may stand to the left of the table, so the lower rows tell where the times are.
    time_column = min(
        next(column for column, cell in enumerate(row.cells) if cell)
        for row in rows[len(rows) // 2 :]
    )
    values = [[cell for cell in row.cells[time_column + 1 :] if cell] for row in rows]
    if not any(values):
        raise ContentError(f"found only one column; {_LAYOUT}")

    candidates = []
    for position, (number, cells) in enumerate(rows):
        if values[position]:
            if time_kind(cells[time_column]) is TimeKind.LABEL:
                candidates.append(position)
            elif candidates:
                break
            else:
                raise ContentError(f"the header or the time column is missing; {_LAYOUT}", number)

    # A title can have several cells too, but it is narrower than the table or holds words.
    width = statistics.median_high(len(cells) for cells in values if cells)
    wide = [position for position in candidates if 2 * len(values[position]) > width]
    if len(candidates) < sum(map(bool, values)):
        wide = [position for position in wide if _are_indices(values[position])] or wide
    return rows[wide[0] if wide else candidates[-1] :]


def _are_indices(cells: list[str]) -> bool:
    """Say whether whole numbers follow the names of any further time columns."""
    numbers = list(dropwhile(lambda number: number is None, map(whole_number, cells)))
    return bool(numbers) and None not in numbers and len(cells) - len(numbers) < _MOST_TIME_COLUMNS


def _find_columns(
    header: NumberedRow, steps: list[NumberedRow]
) -> tuple[list[list[int]], list[int]]:
    """Return the columns of the start and of any end, and those of the values.

    A time has two columns if its date and its clock are apart.
    """
    first, *others = [
        column
        for column, name in enumerate(header.cells)
        if name or any(step.cells[column] for step in steps)
    ]
    cells = next((step for step in steps if not is_total(step.cells[first])), steps[0]).cells
    times = [[first]]
    while others and is_moment(cells[first]) and whole_number(header.cells[others[0]]) is None:
        before, cell = cells[times[-1][-1]], cells[others[0]]
        is_bare_date = time_kind(before) is TimeKind.DATE and ":" not in before
        if is_bare_date and re.match(r"\d+(:|\s*[ap]\.?m)", cell, re.IGNORECASE):
            times[-1].append(others.pop(0))
        elif is_moment(cell) and len(times) == 1:
            times.append([others.pop(0)])
        else:
            break
    if value_columns := [column for column in others if header.cells[column]]:
        return times, value_columns
    raise ContentError(f"no element has a column; {_LAYOUT}")
