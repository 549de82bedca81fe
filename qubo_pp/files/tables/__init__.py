"""Rows of cells from CSV files, workbooks and databases, for grids and profiles alike."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class NumberedRow(NamedTuple):
    """A row that holds something, with the number that a spreadsheet shows for it."""

    number: int
    cells: Sequence[Any]
