"""Turn cells of text into floats, with either decimal mark and with thousands separators."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from qubo_pp.adapters.profiles.sheet import Origin, quote

DECIMAL_MARKS = (".", ",")


def _number_pattern(mark: str, other_mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other_mark}'\u2019\s]\d{{3}})+"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN_ROW = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in DECIMAL_MARKS}


def parse_numbers(
    cells: Sequence[Sequence[str]], origin: Origin, decimal: str | None, *, comma_separated: bool
) -> np.ndarray:
    """Return the cells as floats. One decimal mark holds for all of them."""
    mark = decimal or _find_decimal_mark(cells, origin, comma_separated)
    values = np.empty((len(cells), len(origin.headers)))
    for row, texts in enumerate(cells):
        # A year has millions of cells, so rows without separators skip the check of each cell.
        if _PLAIN_ROW[mark].fullmatch("".join(texts)):
            with contextlib.suppress(ValueError):
                values[row] = [float(text.replace(",", ".")) for text in texts]
                continue
        for column, text in enumerate(texts):
            if not _NUMBER[mark].fullmatch(text):
                raise origin.fault(_why_no_number(text, mark), row, column)
            digits = re.sub(rf"[^-\deE{mark}]", "", text.replace("\u2212", "-"))
            values[row, column] = float(digits.replace(",", "."))
    return require_finite(values, origin)


def require_finite(values: np.ndarray, origin: Origin) -> np.ndarray:
    """Return `values`, or name the first that is missing or infinite."""
    faulty = np.argwhere(~np.isfinite(values))
    if len(faulty):
        row, column = faulty[0]
        cause = "missing" if np.isnan(values[row, column]) else "infinite"
        raise origin.fault(f"the value is {cause}", row, column)
    return values


def _find_decimal_mark(
    cells: Sequence[Sequence[str]], origin: Origin, comma_separated: bool
) -> str:
    """Take the mark from the first cell that is a number with only one of the two."""
    doubtful = None
    for row, texts in enumerate(cells):
        for column, text in enumerate(texts):
            if "." not in text and "," not in text:
                continue
            marks = [mark for mark in DECIMAL_MARKS if _NUMBER[mark].fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
            # Locales that write a thousand as 1.000 do not separate cells with commas.
            if marks and doubtful is None and not (comma_separated and "." in text):
                doubtful = (row, column)
    if doubtful is None:
        return "."
    row, column = doubtful
    raise origin.fault(
        f"{quote(cells[row][column])} may have a decimal mark or a thousands separator; "
        "name the decimal mark with --decimal . or --decimal , (decimal= in Python)",
        row,
        column,
    )


def _why_no_number(text: str, mark: str) -> str:
    if not text:
        return "the cell is empty"
    if any(pattern.fullmatch(text) for pattern in _NUMBER.values()):
        return f"{quote(text)} is not a number where the decimal mark is '{mark}'"
    return f"{quote(text)} is not a number"
