"""Read one cell of a time column.

General date parsers fill in missing parts and swap day and month from cell to cell, both in
silence. These patterns take the order as given and refuse what does not fit.
"""

from __future__ import annotations

import enum
import functools
import re
from contextlib import suppress
from datetime import datetime, timedelta

DATE_ORDERS = ("dmy", "mdy")


class TimeKind(enum.StrEnum):
    """What a cell of the time column is. The values are worded for messages."""

    NUMBER = "a step number"
    CLOCK = "a time of day"
    DATE = "a date"
    LABEL = "a label"


_CLOCK = (
    r"(?P<hour>\d+)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?|uhr)?"
)
_ZONE = r"(?P<zone>[a-z]{1,4})?(?:(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_min>[0-5]\d)?)?"
_CLOCK_ONLY = re.compile(_CLOCK, re.IGNORECASE)
_ELAPSED = re.compile(r"(\d+) days?(?:,? (\d\d?:\d\d:[\d.]+))?")  # as pandas and Python write it
_DATE_AND_CLOCK = re.compile(rf"(?P<date>.+?)(?:[\s,]+|T|_){_CLOCK}\s*{_ZONE}", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d)?")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T ]?(\d\d)(\d\d)(\d\d)?(Z|[-+]\d{4})?)?"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_NUMERIC = re.compile(r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_DATE_LIKE = re.compile(
    r"\d:\d\d"  # any clock time
    r"|\d[-./]\s?\d+[-./]\s?\d"  # 25.03.2024
    r"|\d\W*[^\W\d]{3,}\W*\d\d"  # 25-Mar-24
    r"|\d(?:st|nd|rd|th)?,? \d{4}\b"  # March 25th, 2024
)

_ZONE_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
)
_MONTHS = {
    spelling: month
    for names in _MONTH_NAMES
    for month, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3], name[:4])
} | {"mrz": 3}
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|[a-z]{2})\b"
)


def time_kind(cell: str) -> TimeKind:
    """Classify a cell. A misspelt date is still a date, so that it fails instead of passing."""
    if _ISO.fullmatch(cell) or _COMPACT.fullmatch(cell):
        return TimeKind.DATE
    if _NUMERIC.fullmatch(cell):
        return TimeKind.NUMBER
    if _CLOCK_ONLY.fullmatch(cell) or _ELAPSED.fullmatch(cell):
        return TimeKind.CLOCK
    return TimeKind.DATE if _DATE_LIKE.search(cell) else TimeKind.LABEL


def parse_clock(cell: str) -> timedelta:
    """Return the time since the first midnight, to the second: "25:00" is "1 days 01:00:00"."""
    if elapsed := _ELAPSED.fullmatch(cell):
        return timedelta(days=int(elapsed[1])) + parse_clock(elapsed[2] or "0:00")
    match = _CLOCK_ONLY.fullmatch(cell)
    if match is None:
        raise ValueError("is not a time of day")
    return _since_midnight(match)


def parse_date(cell: str, order: str) -> tuple[datetime, timedelta | None]:
    """Return the time on the local clock, and its offset from UTC if the cell gives one.

    Raises:
        ValueError: With a cause that reads on from the quoted cell.
    """
    if _ISO.fullmatch(cell):  # the usual form, read ten times as fast
        with suppress(ValueError):
            return datetime.fromisoformat(cell), None
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, zone = compact.groups("00")
        cell = f"{year}-{month}-{day} {hour}:{minute}:{second}{zone if compact[7] else ''}"
    cell = _DOTTED_CLOCK.sub(lambda clock: ":".join(clock.groups("00")), cell)

    match = _DATE_AND_CLOCK.fullmatch(cell)
    if match is None:
        return _parse_day(cell, order), None
    clock = _since_midnight(match)
    if clock > timedelta(days=1):
        raise ValueError("has an hour above 24")
    return _parse_day(match["date"], order) + clock, _utc_offset(match)


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError("has an hour above 12 with AM or PM")
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    # Spreadsheets store times as fractions of a day, and write 00:15 as 00:14:59.999.
    second = round(float((clock["second"] or "0").replace(",", ".")))
    return timedelta(hours=hour, minutes=int(clock["minute"] or 0), seconds=second)


def _utc_offset(time: re.Match[str]) -> timedelta | None:
    if not time["zone"] and not time["sign"]:
        return None
    zone = (time["zone"] or "utc").lower()
    if zone not in _ZONE_OFFSETS_H:
        raise ValueError("has an unknown time zone; write it as an offset such as +01:00")
    shift = timedelta(hours=int(time["zone_h"] or 0), minutes=int(time["zone_min"] or 0))
    offset = timedelta(hours=_ZONE_OFFSETS_H[zone]) + (-shift if time["sign"] == "-" else shift)
    if abs(offset) > timedelta(hours=14):
        raise ValueError("has an offset from UTC above 14 hours")
    return offset


@functools.lru_cache(maxsize=16)  # Neighbouring steps share their day.
def _parse_day(text: str, order: str) -> datetime:
    unknown = ValueError("is not in a known date format; write it as 2024-01-31 18:00")
    plain = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bat$", "", _WEEKDAY.sub("", text.lower()))
    parts = re.findall(r"[^-./,\s]+", plain)
    numbers = [part for part in parts if part.isdecimal()]
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    if len(parts) != 3 or len(months) > 1 or len(numbers) + len(months) != 3:
        raise unknown

    if months:
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
        month = str(months[0])
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    elif "-" in plain and len(numbers[2]) == 2:
        raise ValueError("may begin or end with the year; write the year with four digits")
    elif order == "dmy":
        day, month, year = numbers
    else:
        month, day, year = numbers

    if len(year) not in (2, 4):
        raise unknown
    try:
        return datetime.strptime(f"{year} {month} {day}", "%Y %m %d" if year[2:] else "%y %m %d")
    except ValueError:
        by_order = not months and len(numbers[0]) != 4
        raise ValueError(f"is not a valid date{f' in the order {order}' * by_order}") from None
