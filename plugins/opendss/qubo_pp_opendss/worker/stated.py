"""Tell what a model states from what OpenDSS fills in, such as 400 A for every line.

OpenDSS exports the properties that were set, in the order in which they were set.
"""

from __future__ import annotations

import json
import math
from functools import cache
from typing import Any

_CONDUCTOR_CLASSES = ("LineCode", "LineGeometry", "WireData", "CNData", "TSData")
# A line code, a geometry or a wire sets these three in its line, in this order.
_INHERITED = ["Ratings", "NormAmps", "EmergAmps"]
DEFAULT_A = {"NormAmps": 400.0, "EmergAmps": 600.0}


class Stated:
    """`restated` holds lines, each with a property that a command is known to have set."""

    def __init__(self, engine: Any, restated: set[tuple[str, str]]) -> None:
        self._engine, self._restated = engine, restated
        self._of_class = cache(self._export)
        self._conductor_ratings = cache(self._ratings)

    def of(self, name: str) -> dict[str, Any]:
        """Return the properties that were set on an object such as "Line.sw1"."""
        kind, _, short = name.partition(".")
        return self._of_class(kind).get(short, {})

    def line_rating_a(self, name: str, column: str, value: float) -> float:
        """Return `value`, the NormAmps or EmergAmps of a series element, or NaN if unstated."""
        own = self.of(name)
        if column not in own or not value > 0:
            return math.nan
        keys, place = list(own), _INHERITED.index(column)
        is_inherited = "Ratings" in own and _follows(keys, _INHERITED[: place + 1])
        if not is_inherited or (name, column.lower()) in self._restated:
            return value
        if "LineCode" in own:
            code = self.of(f"LineCode.{own['LineCode']}")
            return value if column in code or value != DEFAULT_A[column] else math.nan
        is_derived = value == DEFAULT_A[column] or (
            column == "EmergAmps" and math.isclose(value, 1.5 * own.get("NormAmps", 0))
        )
        return value if value in self._conductor_ratings(column) or not is_derived else math.nan

    def of_transformer(self, name: str) -> set[str]:
        """Return the properties that it or its XfmrCode sets."""
        own = self.of(name)
        return {*own, *self.of(f"XfmrCode.{own.get('XfmrCode')}")}

    def _ratings(self, column: str) -> set[float]:
        objects = (each for kind in _CONDUCTOR_CLASSES for each in self._of_class(kind).values())
        return {each[column] for each in objects if column in each}

    def _export(self, kind: str) -> dict[str, dict[str, Any]]:
        self._engine.Circuit.SetActiveClass(kind)
        if not self._engine.ActiveClass.Count():
            return {}
        return {each["Name"]: each for each in json.loads(self._engine.ActiveClass.ToJSON())}


def _follows(keys: list[str], run: list[str]) -> bool:
    """Return whether the last of `run` has stayed in its place behind the first."""
    between = keys[keys.index(run[0]) : keys.index(run[-1]) + 1]
    return bool(between) and set(between) <= set(run)
