"""Limits as rows of one table, and how far readings are from keeping them.

A row bounds one reading of one element. `KINDS` says which reading each kind of limit bounds and
how large one point of excess is, and a `Limit` holds the rows of one kind. Harm, prices and reports
work on points, so a new kind needs an entry here, its reading, and its bounds in `Grid.limits`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.readings import Readings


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
        planning: The bounds in the planning cases, a column each, if they differ from `values`.
    """

    kind: str
    values: np.ndarray
    requested: bool
    planning: np.ndarray | None = None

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
        """Return the reading that it bounds, with the columns of any planning cases last."""
        return readings.across_cases(self.reading)

    def bounds(self, readings: Readings) -> np.ndarray:
        """Return the bound on each cell of `measured`, or one column if that holds for all."""
        if self.planning is None or readings.planning is None:
            return self.values[:, None]
        own = self.values[:, None].repeat(readings[self.reading].shape[1], axis=1)
        return np.hstack([own, self.planning])

    def excess(self, readings: Readings) -> np.ndarray:
        """Return the points by which each cell of `measured` is outside; 0 where it is inside."""
        excess = (self.measured(readings) - self.bounds(readings)) / self.point
        return np.where(excess > _TOLERANCE_POINTS, excess, 0.0)

    def peaks(self, readings: Readings) -> np.ndarray:
        """Return each element's worst excess, and beside it its excess in each planning case."""
        excess, count = self.excess(readings), readings[self.reading].shape[1]
        return np.column_stack([excess[:, :count].max(axis=1), excess[:, count:]])

    def moved(self, points: np.ndarray | float) -> Limit:
        """Return this limit, looser by `points`: one number, or columns as `peaks` has them."""
        shift = np.atleast_2d(points) * self.point
        if shift.shape[1] == 1:
            planning = None if self.planning is None else self.planning + shift
        else:
            planning = self.values[:, None] if self.planning is None else self.planning
            planning = planning + shift[:, 1:]
        return replace(self, values=self.values + shift[:, 0], planning=planning)

    def without(self, rows: np.ndarray) -> Limit:
        """Return this limit, lifted where `rows` is true: in every case, or case by case."""
        return self.moved(np.where(rows if rows.ndim > 1 else rows.reshape(-1, 1), np.nan, 0.0))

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
    """Return `limits` with each one that `readings` break moved to just beyond the reading.

    Each planning case gets bounds of its own.
    """
    peaks = (limit.peaks(readings) for limit in limits)
    return tuple(
        limit.moved(np.where(own > 0, own + _LEEWAY_POINTS, 0))
        for limit, own in zip(limits, peaks, strict=True)
    )


def with_leeway(limit: Limit, readings: Readings, rows: np.ndarray) -> Limit:
    """Widen `limit`, so that even those of `rows` that are inside may worsen by a point."""
    peaks, nearer = limit.peaks(readings), limit.moved(-_LEEWAY_POINTS).peaks(readings)
    return limit.moved(np.where(rows[:, None] | (peaks > 0), nearer, 0))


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
    return Severity(len(readings.unsolved), *(rounded * _RESOLUTION_POINTS).tolist())
