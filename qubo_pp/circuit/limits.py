"""Limits as rows of one table, and how far readings are from keeping them.

A row bounds one reading of one element. `KINDS` says which reading each kind of limit bounds and
how large one point of excess is, and a `Limit` holds the rows of one kind. Harm, prices and reports
work on points, so a new kind needs an entry here, its reading, and its bounds in `Grid.limits`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qubo_pp.circuit.circuit import Circuit
from qubo_pp.circuit.readings import Readings


class LimitKind(NamedTuple):
    """The reading that a limit bounds, and one point of it: negative for a lower limit."""

    reading: str
    point: float


KINDS = {
    "min_vm_pu": LimitKind("bus_vm_pu", -0.001),
    "max_vm_pu": LimitKind("highest_vm_pu", 0.001),
    "max_loading_percent": LimitKind("loading_percent", 1.0),
    "max_switch_loading_percent": LimitKind("switch_loading_percent", 1.0),
}
# Two solvers agree to about this.
_TOLERANCE_POINTS = 1e-3
# Any switching moves every voltage a little, so a violation may deepen by up to one point.
_LEEWAY_POINTS = 1 - 10 * _TOLERANCE_POINTS
# Violations that differ by less than this are equally bad.
_RESOLUTION_POINTS = 0.01


@dataclass(frozen=True, eq=False)
class Limit:
    """The rows of one kind of limit.

    Attributes:
        kind: One of `KINDS`.
        values: The bound on each row of its reading; NaN where there is none.
        requested: Whether the user asked for it, rather than the net holding it.
    """

    kind: str
    values: np.ndarray
    requested: bool

    @property
    def is_on_voltage(self) -> bool:
        return self.reading.endswith("vm_pu")

    @property
    def reading(self) -> str:
        return KINDS[self.kind].reading

    @property
    def point(self) -> float:
        return KINDS[self.kind].point

    def measured(self, readings: Readings) -> np.ndarray:
        return readings[self.reading]

    def excess(self, readings: Readings) -> np.ndarray:
        """Return the points by which each element is outside at each step; 0 where it is inside."""
        excess = (self.measured(readings) - self.values[:, None]) / self.point
        return np.where(excess > _TOLERANCE_POINTS, excess, 0.0)

    def without(self, rows: np.ndarray) -> Limit:
        """Return this limit, lifted where `rows` is true."""
        return replace(self, values=np.where(rows, np.nan, self.values))

    def branches(self, circuit: Circuit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a limit on current, return rows, the branch of each, and its 100% at both ends."""
        if self.reading == "switch_loading_percent":
            rows = np.flatnonzero(circuit.switch_branches >= 0)
            return rows, circuit.switch_branches[rows], circuit.switch_rating_pu[rows]
        rated = np.flatnonzero(circuit.branches.rated_rows >= 0)
        return circuit.branches.rated_rows[rated], rated, circuit.branches.rating_pu[rated]

    def terminals(self, circuit: Circuit, rows: np.ndarray | int) -> np.ndarray:
        """Return the terminals at which `rows` are measured."""
        if self.is_on_voltage:
            return np.atleast_1d(circuit.bus_terminals[rows])
        own_rows, branches, _ = self.branches(circuit)
        return circuit.branches.ends[branches[np.isin(own_rows, rows)]].ravel()


def current_caps_pu(circuit: Circuit, limits: tuple[Limit, ...]) -> np.ndarray:
    """Return the most current that `limits` allow at each end of each branch; NaN if any."""
    caps_pu = np.full(circuit.branches.ends.shape, np.nan)
    for limit in (limit for limit in limits if not limit.is_on_voltage):
        rows, branches, rating_pu = limit.branches(circuit)
        np.fmin.at(caps_pu, branches, rating_pu * limit.values[rows, None] / 100)
    return caps_pu


def widened(limits: tuple[Limit, ...], readings: Readings) -> tuple[Limit, ...]:
    """Return `limits` with each one that `readings` break moved to just beyond the reading."""

    def moved(limit: Limit) -> Limit:
        peaks = limit.excess(readings).max(axis=1)
        shift = np.where(peaks > 0, peaks + _LEEWAY_POINTS, 0) * limit.point
        return replace(limit, values=limit.values + shift)

    return tuple(map(moved, limits))


def with_leeway(limit: Limit, readings: Readings) -> Limit:
    """Return `limit` moved so that every row may worsen by a point, also one that is inside."""
    nearer = replace(limit, values=limit.values - _LEEWAY_POINTS * limit.point)
    return replace(limit, values=limit.values + nearer.excess(readings).max(axis=1) * limit.point)


class Severity(NamedTuple):
    """How badly readings break the limits, in points. Smaller is better, field by field."""

    failed_steps: int = 0
    worst_requested: float = 0.0
    worst: float = 0.0
    total: float = 0.0

    def __bool__(self) -> bool:
        return any(self)


def severity(readings: Readings, limits: tuple[Limit, ...]) -> Severity:
    worst_requested = worst = total = 0.0
    for limit in limits:
        peaks = limit.excess(readings).max(axis=1)
        worst = max(worst, peaks.max(initial=0))
        total += peaks.sum()
        if limit.requested:
            worst_requested = max(worst_requested, peaks.max(initial=0))
    rounded = np.ceil(np.array([worst_requested, worst, total]) / _RESOLUTION_POINTS)
    return Severity(int((~readings.converged).sum()), *(rounded * _RESOLUTION_POINTS).tolist())
