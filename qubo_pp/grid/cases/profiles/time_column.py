"""Read the time columns, and find the one sequence of steps on which all sheets agree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qubo_pp.errors import FileError, QuboPPError
from qubo_pp.files.faults import quote
from qubo_pp.files.tables.numerals import whole_number
from qubo_pp.files.tables.totals import is_total
from qubo_pp.grid.cases.profiles import spacing
from qubo_pp.grid.cases.profiles.dates import (
    DATE_ORDERS,
    TimeKind,
    parse_clock,
    parse_date,
    time_kind,
)
from qubo_pp.grid.cases.profiles.sheet import Sheet
from qubo_pp.grid.cases.profiles.time_forms import spell_out, split_ranges

_Dates = list[tuple[datetime, timedelta | None]]

_DAY = timedelta(days=1)
_EPOCH = datetime(1970, 1, 1)
# The range of pandas' timestamps, in whole years.
_YEARS = range(1678, 2262)
# The years 2000 to 2099, as a spreadsheet shows dates that have lost their format.
_DAY_SERIALS = range(36_526, 73_051)


class StepSequence(NamedTuple):
    """One reading of a time column, in time order. Equal `keys` mean the same steps."""

    keys: list[Any]
    rows: np.ndarray
    hours: np.ndarray
    notes: tuple[str, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(k.isoformat() if isinstance(k, datetime) else str(k) for k in self.keys)


def align(sheets: Sequence[Sheet], date_order: str | None) -> list[StepSequence]:
    """Return each sheet's timeline, after checking that all have the same steps."""
    # Most sheets have the same time column, which is then read once.
    distinct = {sheet.times: sheet for sheet in reversed(sheets)}
    readings = {times: _read(distinct[times], date_order) for times in reversed(distinct)}
    first = sheets[0]
    shared = readings[first.times]
    for sheet in sheets:
        own = readings[sheet.times]
        if not (agreed := [one for one in shared if any(one.keys == o.keys for o in own)]):
            raise _disagreement(sheet, own[0], first, shared[0])
        shared = agreed
    if (step := _first_difference(shared[0], shared[-1])) is not None:
        row = shared[0].rows[step]
        raise first.fault(
            f"{quote(first.times[row])} may have the day or the month first; "
            "set `date_order` to dmy or mdy",
            row,
        )
    return [next(o for o in readings[s.times] if o.keys == shared[0].keys) for s in sheets]


def _first_difference(one: StepSequence, other: StepSequence) -> int | None:
    pairs = zip(one.keys, other.keys, strict=False)
    return next((step for step, (a, b) in enumerate(pairs) if a != b), None)


def _disagreement(
    sheet: Sheet, own: StepSequence, first: Sheet, expected: StepSequence
) -> QuboPPError:
    if (step := _first_difference(own, expected)) is None:
        return sheet.fault(
            f"{len(own.keys)} steps end at {quote(own.labels[-1])}, but {first.name} has "
            f"{len(expected.keys)} that end at {quote(expected.labels[-1])}",
            own.rows[-1],
        )
    row, expected_row = own.rows[step], expected.rows[step]
    return sheet.fault(
        f"the time {quote(sheet.times[row])} differs from {quote(first.times[expected_row])} "
        f"in {first.name}, row {first.rows[expected_row]}",
        row,
    )


def _read(sheet: Sheet, date_order: str | None) -> list[StepSequence]:
    """Return one reading, or two if the dates make sense with either the day or month first."""
    starts, ends = split_ranges(sheet.times) or (sheet.times, None)
    sheet = replace(sheet, times=spell_out(starts) or starts)
    ending = None if ends is None else replace(sheet, times=spell_out(ends) or ends)
    kind = _column_kind(sheet)
    if kind is TimeKind.DATE:
        return _read_dates(sheet, ending, [date_order] if date_order else DATE_ORDERS)
    if kind is TimeKind.CLOCK:
        clock_s = [int(clock.total_seconds()) for clock in _parse_all(sheet, parse_clock)[0]]
        labels = [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in clock_s]
        by_starts = partial(spacing.space_clocks, np.array(clock_s), sheet)
        if ending is None:
            return [_ordered(labels, by_starts())]
        lengths_s = _lengths_s(ending, [(_EPOCH + timedelta(seconds=s), None) for s in clock_s], "")
        return [
            _ordered(labels, spacing.space_ranges(np.array(clock_s), lengths_s, by_starts, sheet))
        ]
    if kind is TimeKind.LABEL:
        return [_ordered(sheet.times, spacing.space_labels(sheet))]
    numbers = _parse_all(sheet, _parse_step_number)[0]
    # Days would pass as hours. In a DataFrame such numbers are a slice of a longer one.
    if sheet.error is FileError and min(numbers) in _DAY_SERIALS:
        raise sheet.fault(
            f"the time {quote(sheet.times[0])} may be a spreadsheet's number for a date; "
            "format the column as dates, or number the steps from 0",
            0,
        )
    return [_ordered(numbers, spacing.space_numbers(np.array(numbers), sheet))]


def _ordered(keys: Sequence[Any], steps: spacing.Spacing) -> StepSequence:
    return StepSequence([keys[row] for row in steps.rows], *steps)


def _column_kind(sheet: Sheet) -> TimeKind:
    kinds = [time_kind(cell) for cell in sheet.times]
    usual, _ = Counter(kinds).most_common(1)[0]
    for row, (cell, kind) in enumerate(zip(sheet.times, kinds, strict=True)):
        if not cell:
            raise sheet.fault("the time is empty", row)
        if kind is not usual:
            raise sheet.fault(f"the time {quote(cell)} is not {usual} like the others", row)
        if kind is TimeKind.LABEL and is_total(cell):
            raise sheet.fault(f"{quote(cell)} is a row of totals, not a step; remove it", row)
    return usual


def _parse_step_number(cell: str) -> int:
    if (number := whole_number(cell)) is None:
        raise ValueError("is not a whole step number; write times as 18:00 or 2024-01-31 18:00")
    return number


def _parse_all(sheet: Sheet, *parsers: Callable[[str], Any]) -> dict[int, list[Any]]:
    """Return the times by the position of each parser that reads them all, leaving out repeats."""
    readings: dict[int, list[Any]] = {}
    failures = []
    for position, parse in enumerate(parsers):
        times, causes = [], {}
        for row, cell in enumerate(sheet.times):
            try:
                times.append(parse(cell))
            except (ValueError, OverflowError) as error:
                causes[row] = "is out of range" if isinstance(error, OverflowError) else str(error)
        if causes:
            failures.append(causes)
        elif times not in readings.values():
            readings[position] = times
    if not readings:  # the parser that fits more cells points at the cell that is wrong
        row, cause = min(min(failures, key=len).items())
        raise sheet.fault(f"the time {quote(sheet.times[row])} {cause}", row)
    return readings


def _read_dates(sheet: Sheet, ending: Sheet | None, orders: Sequence[str]) -> list[StepSequence]:
    candidates = _parse_all(sheet, *(partial(parse_date, order=order) for order in orders))
    readings, faults = {}, []
    # If no order is free of gaps, the fault of the more compact one is the likely one.
    for at in sorted(candidates, key=lambda at: _span(candidates[at])):
        try:
            readings[orders[at]] = _dated_timeline(candidates[at], sheet, ending, orders[at])
        except QuboPPError as fault:
            faults.append(fault)
    if not readings:
        raise faults[0]
    if faults:
        [(order, reading)] = readings.items()
        note = f"The dates are read in the order {order}, the only one that leaves no gaps."
        return [reading._replace(notes=(*reading.notes, note))]
    return list(readings.values())


def _span(dates: _Dates) -> timedelta:
    return max(local for local, _ in dates) - min(local for local, _ in dates)


def _dated_timeline(dates: _Dates, sheet: Sheet, ending: Sheet | None, order: str) -> StepSequence:
    zoned = dates[0][1] is not None
    for row, (local, offset) in enumerate(dates):
        if local.year not in _YEARS:
            raise sheet.fault(f"the time {quote(sheet.times[row])} is out of range", row)
        if (offset is not None) != zoned:
            raise sheet.fault("some times have a time zone and others have none", row)
    times = [t if offset is None else t.replace(tzinfo=timezone(offset)) for t, offset in dates]
    local_s = np.array([(local - _EPOCH).total_seconds() for local, _ in dates], dtype=np.int64)
    utc_s = np.array([time.timestamp() for time in times], dtype=np.int64) if zoned else None
    by_starts = partial(spacing.space_dates, local_s, utc_s, sheet)
    if ending is None:
        return _ordered(times, by_starts())
    starts_s, lengths_s = local_s if utc_s is None else utc_s, _lengths_s(ending, dates, order)
    return _ordered(times, spacing.space_ranges(starts_s, lengths_s, by_starts, sheet))


def _lengths_s(ending: Sheet, starts: _Dates, order: str) -> np.ndarray:
    """Return how long each range lasts. An end without a date is the next such time of day."""
    if "" in ending.times:
        raise ending.fault("the time has no end, unlike the others", ending.times.index(""))

    def parse(cell: str) -> Any:
        is_clock = not order or time_kind(cell) is TimeKind.CLOCK
        return parse_clock(cell) if is_clock else parse_date(cell, order)

    lengths = []
    for (start, offset), end in zip(starts, _parse_all(ending, parse)[0], strict=True):
        if isinstance(end, timedelta):
            length = end - (start - start.replace(hour=0, minute=0, second=0))
            lengths.append(length if length == _DAY else length % _DAY)
        else:
            shift = timedelta() if offset is None or end[1] is None else end[1] - offset
            lengths.append(end[0] - start - shift)
    return np.array([length.total_seconds() for length in lengths])
