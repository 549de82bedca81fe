"""Forms of a time column that only the column as a whole shows: ranges and Unix times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import UTC, datetime

from qubo_pp.grid.cases.profiles.dates import TimeKind, time_kind

# A bare dash comes last, because it also occurs within dates.
_SEPARATORS = (r"\s+(?:-|to|bis)\s+|\s*[\u2013\u2014~]\s*", r"/(?=\d{4}-\d\d-)", r"\s*-\s*")
_ZONE_IN_BRACKETS = re.compile(r"\s*\([A-Z/]+\)$")  # ENTSO-E ends a range in "(CET/CEST)"
_WITH_OFFSET = re.compile(r".*\d[ T]\d[\d:.]+-(?:0\d|1[0-2]):[03]0")
_DATE_AND_HOUR = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?:[01]\d|2[0-4])")
_UNIX_TIME = re.compile(r"(\d{9,10})((?:\d{3}){0,3})(?:[.,]0+)?")
_UNIX_YEARS_S = range(631_152_000, 4_102_444_800)  # 1990 to 2099, far above any step number


def split_ranges(times: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]] | None:
    """Return the starts and the ends of "18:00-18:15" and the like, or None if they are none.

    A cell that is no range, in a column of ranges, has the end "".
    """
    if not _split(times[0])[1]:
        return None
    starts, ends = zip(*map(_split, times), strict=True)
    # In "2024-03-25 04:00-05:00" the end is an offset from UTC, unless the next step starts then.
    follows = [start.endswith(end) for end, start in zip(ends, starts[1:], strict=False)]
    if all(map(_WITH_OFFSET.fullmatch, times)) and not (all(follows) and len(set(ends)) > 1):
        return None
    return starts, ends


def _split(cell: str) -> tuple[str, str]:
    text = _ZONE_IN_BRACKETS.sub("", cell)
    for separator in _SEPARATORS:
        for found in re.finditer(separator, text):
            parts = text[: found.start()], text[found.end() :]
            if all(is_moment(part) for part in parts):
                return parts
    return cell, ""


def is_moment(cell: str) -> bool:
    return time_kind(cell) in (TimeKind.DATE, TimeKind.CLOCK) or _unix_s(cell) is not None


def spell_out(times: Sequence[str]) -> tuple[str, ...] | None:
    """Return a column of long numbers as the dates that they stand for, or None if they don't."""
    if all(map(_DATE_AND_HOUR.fullmatch, times)):
        return tuple(f"{time}00" for time in times)
    if _unix_s(times[0]) is None:
        return None
    return tuple(
        cell if (s := _unix_s(cell)) is None else datetime.fromtimestamp(s, UTC).isoformat()
        for cell in times
    )


def _unix_s(cell: str) -> int | None:
    """Read seconds since 1970, or thousandths, millionths or billionths of them."""
    found = _UNIX_TIME.fullmatch(cell)
    return int(found[1]) if found and int(found[1]) in _UNIX_YEARS_S else None
