"""Turn cells of text into floats, with either decimal mark and with thousands separators."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal

from qubo_pp.errors import OptionError
from qubo_pp.files.faults import ContentError, quote
from qubo_pp.files.tables import NumberedRow

DECIMAL_MARKS = (".", ",")


def _number_pattern(mark: str, other_mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other_mark}'\u2019\s]\d{{3}})+"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN_ROW = {mark: re.compile(rf"[-+0-9eE{mark}\0]*") for mark in DECIMAL_MARKS}
# A number format turns 7 into 7.00 or 7.00E+00. Three zeros alone could be a thousand.
_WHOLE_NUMBER = re.compile(r"-?\d{1,18}(?:[.,]00?)?|-?\d(?:[.,]\d{1,17})?[eE]\+?\d\d?")


def check_decimal_mark(mark: str | None) -> None:
    if mark is not None and mark not in DECIMAL_MARKS:
        raise OptionError(f"Unknown decimal mark '{mark}'. Choices: '.' and ','.")


def whole_number(cell: str) -> int | None:
    """Return the index or step number that a cell spells, or None."""
    if not _WHOLE_NUMBER.fullmatch(cell):
        return None
    number = Decimal(cell.replace(",", "."))
    # 1.23E+03 has lost its last digit.
    has_all_digits = int(number.as_tuple().exponent) <= 0
    return int(number) if has_all_digits and number == int(number) else None


def parse_row(row: NumberedRow, headers: Sequence[str], mark: str) -> list[float]:
    """Return a row of text as numbers whose decimal mark is `mark`."""
    # A year has millions of cells, so a row without separators skips the check of each.
    if _PLAIN_ROW[mark].fullmatch(joined := "\0".join(row.cells)):
        with suppress(ValueError):
            return list(map(float, joined.replace(",", ".").split("\0", len(headers) - 1)))
    for text, header in zip(row.cells, headers, strict=True):
        if not _NUMBER[mark].fullmatch(text):
            cause = f"{quote(text)} is not a number" if text else "the cell is empty"
            if any(pattern.fullmatch(text) for pattern in _NUMBER.values()):
                cause += f" where the decimal mark is '{mark}'"
            raise ContentError(cause, row.number, header)
    return [parse_cell(text, mark) for text in row.cells]


def parse_cell(text: str, mark: str) -> float:
    """Return the number that `text` spells with the decimal mark `mark`, or else NaN."""
    if not _NUMBER[mark].fullmatch(text):
        return math.nan
    return float(re.sub(rf"[^-\deE{mark}]", "", text.replace("\u2212", "-")).replace(",", "."))


def find_decimal_mark(
    rows: Iterable[NumberedRow],
    headers: Sequence[str],
    delimiter: str = "",
    otherwise: str | None = None,
) -> str:
    """Take the mark from the first cell that is a number with only one of the two.

    If none is, return `otherwise`, or without that refuse a cell that fits both.
    """
    doubt = None
    for number, cells in rows:
        for text, header in zip(cells, headers, strict=True):
            if "." not in text and "," not in text:
                continue
            marks = [mark for mark in DECIMAL_MARKS if _NUMBER[mark].fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
            # Locales that write a thousand as 1.000 do not separate cells with commas.
            if marks and doubt is None and not (delimiter == "," and "." in text):
                cause = (
                    f"{quote(text)} may have a decimal mark or a thousands separator; "
                    "set `decimal` to '.' or ','"
                )
                doubt = ContentError(cause, number, header)
    if otherwise is not None:
        return otherwise
    if doubt:
        raise doubt
    return "."
