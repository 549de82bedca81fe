"""Split a CSV file into rows of cells, whatever its encoding and delimiter."""

from __future__ import annotations

import codecs
import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from qubo_pp.errors import FileError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The comma comes last because it also occurs inside numbers, which misleads csv.Sniffer.
_DELIMITERS = ";\t|,"
_SEP_LINE = re.compile(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_LINES = 100
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


class Row(NamedTuple):
    """Trimmed cells, with the row number that a spreadsheet shows."""

    number: int
    cells: list[str]


def read_rows(path: Path) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the delimiter."""
    text = _INVISIBLE.sub("", _read_text(path))
    if declared := _SEP_LINE.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _find_delimiter(text)

    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(n, [cell.strip() for cell in cells]) for n, cells in enumerate(reader, 1)]
    except csv.Error as error:
        raise FileError(f"{path}, row {reader.line_num}: not valid CSV ({error}).") from error
    return [row for row in rows if any(row.cells)], delimiter


def _read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise FileError(f"{path}: cannot be read ({error.strerror}).") from error
    if content.startswith(_WORKBOOK_SIGNATURES):
        raise FileError(f"{path}: this is a workbook or an archive; save the sheet as CSV.")
    try:
        return content.decode(_encoding(content))
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong one can only misspell a label.
        return content.decode("cp1252", errors="replace")


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if even or odd:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _find_delimiter(text: str) -> str:
    """Return the first delimiter that splits a fair share of the lines. A title has fewer."""
    lines = [
        re.sub(r'"[^"]*"', "quoted", line).strip()
        for line in re.split(r"[\r\n]+", text, maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES]
    ]
    counts = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    return next((mark for mark in counts if 2 * counts[mark] > max(counts.values())), ",")
