"""One table of a profile as it was read: its header, its times and its values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qubo_pp.errors import QuboPPError
from qubo_pp.files.faults import ContentError, quote
from qubo_pp.files.tables import NumberedRow
from qubo_pp.files.tables.totals import adds_up, is_total


@dataclass(frozen=True)
class Sheet:
    """A file or a DataFrame, with the rows numbered as its user knows them."""

    name: str
    error: type[QuboPPError]
    header: NumberedRow
    rows: Sequence[int]
    times: tuple[str, ...]
    values: np.ndarray

    def __post_init__(self) -> None:
        for row in np.flatnonzero(~np.isfinite(self.values).all(axis=1))[:1]:
            column = np.isfinite(self.values[row]).argmin()
            cause = "missing" if np.isnan(self.values[row, column]) else "infinite"
            raise self.fault(f"the value is {cause}", row, self.header.cells[column])

    def fault(self, cause: str, row: int | None = None, column: str | None = None) -> QuboPPError:
        """Return the error for a fault in the step at position `row`, or else in the header."""
        number = self.header.number or None if row is None else self.rows[row]
        return self.error(ContentError(cause, number, column).within(self.name))

    def without_totals(self, notes: list[str]) -> Sheet:
        """Pass over a last column and a first or last row that are called a total and are one."""
        sheet, passed = self, []
        *headers, last = self.header.cells
        if headers and is_total(last) and adds_up(self.values.T[:-1], self.values[:, -1]).all():
            sheet = replace(
                self, header=NumberedRow(self.header.number, headers), values=self.values[:, :-1]
            )
            passed.append(f"column {quote(last)}")
        for row, rest in ((-1, slice(-1)), (0, slice(1, None))):
            times, values = sheet.times[rest], sheet.values[rest]
            if (
                times
                and is_total(label := sheet.times[row])
                and adds_up(values, sheet.values[row]).all()
            ):
                sheet = replace(sheet, rows=sheet.rows[rest], times=times, values=values)
                passed.append(f"row {quote(label)}")
        if passed:
            notes.append(f"Passed over, as a sum: {' and '.join(passed)} of {self.name}.")
        return sheet
