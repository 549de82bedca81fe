"""Put times in order, check that no step is missing, and find how long each one lasts."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from qubo_pp.errors import QuboPPError
from qubo_pp.files.faults import quote
from qubo_pp.grid.cases.profiles.dates import TimeKind, time_kind
from qubo_pp.grid.cases.profiles.sheet import Sheet

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
_HOURLY_NOTE = "The steps have no clock times and count as one hour each."

# One zone for each common rule on when the clocks change.
_DAYLIGHT_SAVING_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


class Spacing(NamedTuple):
    """The positions of a sheet's rows in time order, and the duration of each step."""

    rows: np.ndarray
    hours: np.ndarray
    notes: tuple[str, ...] = ()


def space_numbers(numbers: np.ndarray, sheet: Sheet) -> Spacing:
    """Order numbered steps, which must not skip a number."""
    rows = _sort(numbers, sheet)
    skips = np.diff(numbers[rows]) != 1
    if skips.any():
        at = int(skips.argmax())
        raise sheet.fault(f"gap in the steps {_between(sheet, rows, at)}", rows[at + 1])
    return Spacing(rows, np.ones(len(rows)), (_HOURLY_NOTE,))


def space_labels(sheet: Sheet) -> Spacing:
    """Keep labelled steps in the order given. No label may occur twice."""
    _sort(pd.factorize(pd.Series(sheet.times))[0], sheet)
    return Spacing(np.arange(len(sheet.times)), np.ones(len(sheet.times)), (_HOURLY_NOTE,))


def space_clocks(clock_s: np.ndarray, sheet: Sheet) -> Spacing:
    """Order times of day, which may run through midnight once."""
    if np.any(np.diff(clock_s) < 0) and clock_s.max() <= _DAY_S:
        forwards, backwards = (
            direction * np.cumsum(direction * np.diff(clock_s, prepend=clock_s[0]) % _DAY_S)
            for direction in (1, -1)
        )
        # The shortest reading is the likely one. A tie, as in 06:00 to 05:00, keeps the order.
        unwrapped_s = min(forwards, backwards, key=np.ptp)
        if np.ptp(unwrapped_s) <= np.ptp(clock_s):
            clock_s = unwrapped_s
    return _space_evenly(clock_s, _sort(clock_s, sheet), sheet)


def space_dates(local_s: np.ndarray, utc_s: np.ndarray | None, sheet: Sheet) -> Spacing:
    """Order dated steps, given in seconds on the local clock and, if known, in UTC."""
    if utc_s is None and (spacing := _space_across_clock_changes(local_s)):
        return spacing
    time_s = local_s if utc_s is None else utc_s
    rows = _sort(time_s, sheet)

    # Months differ in length, and so do days on which the clocks change.
    local = pd.to_datetime(local_s[rows], unit="s")
    for unit in (pd.DateOffset(months=1), pd.offsets.MonthEnd(), pd.DateOffset(days=1)):
        if len(rows) > 1 and local[0] + unit == local[1] and (local[:-1] + unit).equals(local[1:]):
            last_s = (local[-1] + unit - local[-1]).total_seconds()
            return Spacing(rows, np.append(np.diff(time_s[rows]), last_s) / _HOUR_S)
    return _space_evenly(time_s, rows, sheet)


def space_ranges(
    starts_s: np.ndarray, lengths_s: np.ndarray, by_starts: Callable[[], Spacing], sheet: Sheet
) -> Spacing:
    """Order steps that give their end. They may differ in length, but must leave no gap."""
    if not lengths_s.any():  # the same time twice, as in UTC and on the local clock
        return by_starts()
    if len(starts_s) > 1:
        with suppress(QuboPPError):
            even = by_starts()
            short_s = np.round(even.hours * _HOUR_S - lengths_s[even.rows])
            # An end may name the last second, minute or day. A note means that the clocks change.
            is_whole = np.isin(short_s, (0, 1, 60)) | (short_s % _HOUR_S == 0) & bool(even.notes)
            if is_whole.all() or ((short_s == _DAY_S).all() and ":" not in sheet.times[0]):
                return even

    gaps_s = np.diff(starts_s) - lengths_s[:-1]
    runs_through_midnight = (
        time_kind(sheet.times[0]) is TimeKind.CLOCK and not (gaps_s % _DAY_S).any()
    )
    rows = _sort(starts_s, sheet)
    if runs_through_midnight:
        rows = np.arange(len(rows))
    else:
        gaps_s = np.diff(starts_s[rows]) - lengths_s[rows[:-1]]
        for at in np.flatnonzero(gaps_s)[:1]:
            fault = "gap in time" if gaps_s[at] > 0 else "overlap"
            raise sheet.fault(f"{fault} in the ranges {_between(sheet, rows, at)}", rows[at + 1])
    for row in np.flatnonzero(lengths_s <= 0)[:1]:
        raise sheet.fault("the range does not end after its start", row)
    return Spacing(rows, lengths_s[rows] / _HOUR_S)


def _space_across_clock_changes(local_s: np.ndarray) -> Spacing | None:
    """Return the spacing if daylight saving is all that makes it uneven."""
    rows = np.arange(len(local_s))
    if local_s[0] > local_s[-1]:
        rows = rows[::-1]
    # Each clock change gives one more interval between the times, and there are two kinds.
    if len(np.unique(np.diff(local_s))) not in (2, 3):
        return None
    local = pd.to_datetime(local_s[rows], unit="s")
    is_first_pass = ~local.duplicated()
    for zone in _DAYLIGHT_SAVING_ZONES:
        times = local.tz_localize(zone, ambiguous=is_first_pass, nonexistent="NaT")
        steps_s = np.unique((times[1:] - times[:-1]).total_seconds())
        if len(steps_s) == 1 and steps_s[0] > 0:
            days = local[1:][np.diff(local_s[rows]) != steps_s[0]].strftime("%Y-%m-%d")
            note = f"The clock change on {' and '.join(days)} is taken as daylight saving."
            return Spacing(rows, np.full(len(rows), steps_s[0] / _HOUR_S), (note,))
    return None


def _sort(times: np.ndarray, sheet: Sheet) -> np.ndarray:
    """Return the rows in time order. No time may occur twice."""
    rows = np.argsort(times, kind="stable")
    repeats = np.flatnonzero(np.diff(times[rows]) == 0)
    if len(repeats):
        first, second = rows[repeats[0] : repeats[0] + 2]
        raise sheet.fault(
            f"duplicate time {quote(sheet.times[second])}, first in row {sheet.rows[first]}",
            second,
        )
    return rows


def _space_evenly(time_s: np.ndarray, rows: np.ndarray, sheet: Sheet) -> Spacing:
    if len(rows) == 1:
        return Spacing(rows, np.ones(1), ("The only step counts as one hour.",))
    steps_s = np.diff(time_s[rows])
    lengths_s, counts = np.unique(steps_s, return_counts=True)
    usual_s = lengths_s[counts.argmax()]
    if len(lengths_s) > 1:
        at = int(np.argmax(steps_s != usual_s))
        fault = "gap in time" if steps_s[at] > usual_s else "short step"
        raise sheet.fault(
            f"{fault} {_between(sheet, rows, at)}, where steps last {usual_s / 60:g} min",
            rows[at + 1],
        )
    return Spacing(rows, np.full(len(rows), usual_s / _HOUR_S))


def _between(sheet: Sheet, rows: np.ndarray, at: int) -> str:
    return f"between {quote(sheet.times[rows[at]])} and {quote(sheet.times[rows[at + 1]])}"
