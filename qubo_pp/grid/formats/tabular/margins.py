"""The rows around a table's elements: units below the header, and totals or remarks at the foot."""

from __future__ import annotations

import re

import pandas as pd

from qubo_pp.files.faults import ContentError, quote
from qubo_pp.files.tables.totals import adds_up, is_total
from qubo_pp.grid.formats.tabular.layouts import TableLayout, key_of

_UNIT_SIGNS = {
    "/": "per",
    "\u03c9": "ohm",
    "%": "percent",
    "°": "deg",
    "\u00b5": "u",
    "\u03bc": "u",
}
_ADDITIVE = ("_mw", "_mvar", "length_km", "PD", "PG")
_NO_UNIT = ("", "id", "no", "nr", "index", "int", "float")


def without_margins(cells: pd.DataFrame, layout: TableLayout) -> tuple[pd.DataFrame, list[int]]:
    """Return the rows of elements, and the numbers of the rows passed over at the foot."""
    numbers = [column for column in cells if column in layout.numbers]
    if len(cells) > 1 and _is_row_of_units(cells.iloc[0], numbers):
        for column, unit in cells.iloc[0][numbers].dropna().items():
            if not _is_unit_of(column, unit, layout):
                cause = f"{quote(unit)} is neither a number nor the unit that this column has"
                raise ContentError(cause, cells.index[0], column)
        cells = cells.iloc[1:]
    passed = []
    while len(cells) > 1 and _is_footer(cells, numbers, layout):
        passed.append(cells.index[-1])
        cells = cells.iloc[:-1]
    return cells, passed[::-1]


def _is_wordy(cell: object) -> bool:
    return isinstance(cell, str) and not re.match(r"[-+.,\u2212]?\d", cell)


def _is_row_of_units(row: pd.Series, numbers: list[str]) -> bool:
    # An element has a number somewhere, or else the name of what it is connected to.
    words = row.dropna()
    is_wordy = all(_is_wordy(cell) and not re.search(r"\d", cell) for cell in words)
    links = [key_of(cell) for column, cell in words.items() if str(column).endswith("bus")]
    return is_wordy and row[numbers].notna().any() and all(key in _NO_UNIT for key in links)


def _is_unit_of(column: str, unit: str, layout: TableLayout) -> bool:
    """Say whether a spelling of the column ends in the unit, as r_ohm_per_km does in "ohm/km"."""
    key = key_of(unit.lower().translate(str.maketrans(_UNIT_SIGNS)))
    ending = re.compile(rf"(?<!per)_{'_?'.join(key.removesuffix('s'))}(ree)?s?$", re.IGNORECASE)
    return key in _NO_UNIT or any(map(ending.search, layout.spellings[column]))


def _is_footer(cells: pd.DataFrame, numbers: list[str], layout: TableLayout) -> bool:
    last = cells.iloc[-1].dropna()
    if not any(map(is_total, last)):
        is_lone_remark = len(last) == 1 and _is_wordy(last.iloc[0])
        return is_lone_remark and bool(layout.lacks(last.index)) and len(layout.required[0]) > 1
    # An element may be named Total too, but it is complete and sums nothing.
    if layout.lacks(last.index) or any(map(is_total, last.filter([*numbers, "index"]))):
        return True
    texts = cells[numbers].astype(str).replace(",", ".", regex=True)
    values = texts.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    is_sum = adds_up(values[:-1], values[-1])
    return len(cells) > 2 and any(
        is_sum[at] and values[-1, at] for at, name in enumerate(numbers) if name.endswith(_ADDITIVE)
    )
