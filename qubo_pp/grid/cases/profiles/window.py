"""The steps of a period that fall within a window of time."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

from qubo_pp.errors import OptionError
from qubo_pp.grid.cases.cases import Cases

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def within(profiles: Cases, during: Any) -> Cases:
    """Return the steps that are under way at some moment from the start to the end of `during`."""
    if not isinstance(during, tuple | list) or len(during) != 2:
        raise OptionError(
            "`during` takes a start and an end, such as ('2026-01-06', '2026-01-07')."
        )
    labels, span = (
        profiles.labels,
        f"The profiles run from {profiles.labels[0]} to {profiles.labels[-1]}.",
    )
    first, last = (str(each).strip() for each in during)
    if _DATE.fullmatch(last) and last not in labels:  # all of that day
        last += " 23:59:59"
    if first in labels and last in labels:
        steps = list(range(labels.index(first), len(labels) - labels[::-1].index(last)))
    else:
        try:
            start, end, *times = map(_moment, (first, last, *labels))
        except ValueError:
            raise OptionError(
                f"`during` takes labels of steps or ISO times, not '{first}' and '{last}'. {span}"
            ) from None
        if not all(each.tzinfo for each in (start, end, times[0])):  # then all are local times
            start, end, *times = (each.replace(tzinfo=None) for each in (start, end, *times))
        if start < times[0] or end > times[-1] + timedelta(hours=profiles.hours[-1]):
            raise OptionError(f"The window from {first} to {last} is not covered. {span}")
        steps = [
            step
            for step, (begin, hours) in enumerate(zip(times, profiles.hours, strict=True))
            if start <= end and begin <= end and begin + timedelta(hours=hours) > start
        ]
    if not steps:
        raise OptionError(
            f"`during` holds no step: it starts at {first} and ends at {last}. {span}"
        )
    return replace(profiles.at(steps), notes=profiles.notes)


def _moment(text: str) -> datetime:
    """Read an ISO date and time, or a time of day alone."""
    if text[2:3] == ":":
        return datetime.combine(datetime.min, time.fromisoformat(text))
    return datetime.fromisoformat(text)
