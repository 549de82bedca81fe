"""Split a CSV file into rows of cells, whatever its encoding and delimiter."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path

from qubo_pp.files.faults import ContentError
from qubo_pp.files.tables import NumberedRow
from qubo_pp.files.text import read_lines

CSV_SUFFIXES = (".csv", ".tsv")
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The comma comes last because it also occurs inside numbers, which misleads csv.Sniffer.
_DELIMITERS = ";\t|,"
_SEP_LINE = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)
_SAMPLE_LINES = 100  # enough for the table's lines to outnumber those of any title
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


class CsvFile:
    """Rows of trimmed text, read anew on each pass, because a year of them fills gigabytes."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def delimiter(self) -> str:
        with self.path.open("rb") as file:
            if file.read(4) in _WORKBOOK_SIGNATURES:
                raise ContentError("this is a workbook or an archive; save the sheet as CSV")
        lines = list(islice(filter(str.strip, read_lines(self.path)), _SAMPLE_LINES))
        declared = _SEP_LINE.fullmatch(lines[0]) if lines else None
        return declared[1] if declared else _find_delimiter(lines)

    def lines(self) -> Iterator[str]:
        for line in read_lines(self.path):
            visible = line if line.isascii() else line.translate(_INVISIBLE)
            yield "" if _SEP_LINE.fullmatch(visible) else visible

    def count_rows(self) -> int:
        """Count the rows without splitting them. A cell with line breaks counts more than once."""
        is_filled = re.compile(rf"[^\s{re.escape(self.delimiter)}]").search
        return sum(1 for line in self.lines() if is_filled(line))

    def __iter__(self) -> Iterator[NumberedRow]:
        reader = csv.reader(self.lines(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for number, cells in enumerate(reader, 1):
                if any(trimmed := list(map(str.strip, cells))):
                    yield NumberedRow(number, trimmed)
        except csv.Error as error:
            raise ContentError(f"not valid CSV ({error})", reader.line_num) from error


def list_folder(folder: Path) -> list[Path]:
    """Return its entries, without hidden files and the lock files of an open spreadsheet."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))


def _find_delimiter(lines: list[str]) -> str:
    """Return the first delimiter that splits a fair share of the lines. A title has fewer."""
    sample = [re.sub(r'"[^"]*"', "quoted", line).strip() for line in lines]
    counts = {mark: sum(mark in line for line in sample) for mark in _DELIMITERS}
    return next((mark for mark in counts if 2 * counts[mark] > max(counts.values())), ",")
