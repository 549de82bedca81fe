"""The voltage along each feeder, before and after, for the page and the figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qubo_pp.report.wiring import Wiring, open_elements, wiring_of
from qubo_pp.results.check import Check
from qubo_pp.results.solution import Solution
from qubo_pp.studies.reconfiguration.evidence import Evidence

DISTANCE_TITLE = "Line length from the source (km)"
_MOST_LIMITS_PER_KIND = 2
# A limit farther than this from every voltage is named but not drawn, or it would flatten them.
_NEAR_PU = 0.06


class VoltageCurves(NamedTuple):
    """Points are (km, pu). `segments` join each bus to the one that feeds it."""

    title: str
    points: np.ndarray
    segments: np.ndarray
    violating: np.ndarray


class VoltageLimit(NamedTuple):
    """`tag` is short enough to stand in the margin of a chart."""

    vm_pu: float
    tag: str
    text: str


@dataclass(frozen=True, eq=False)
class VoltageProfile:
    """Both states on the same axes. `far_limits` lie outside `range_pu`."""

    states: tuple[VoltageCurves, VoltageCurves]
    limits: list[VoltageLimit]
    far_limits: list[VoltageLimit]
    range_km: tuple[float, float]
    range_pu: tuple[float, float]
    title: str


def voltage_profile(result: Solution, evidence: Evidence) -> VoltageProfile:
    wiring, buses = wiring_of(evidence.grid), evidence.grid.buses
    states = (
        _feeders("Before", wiring, buses, result.before, evidence.bus_vm_pu[0]),
        _feeders("After", wiring, buses, result.after, evidence.bus_vm_pu[1]),
    )
    km, vm_pu = np.vstack([state.points for state in states]).T
    low, high = (vm_pu.min(), vm_pu.max()) if len(vm_pu) else (1.0, 1.0)
    limits = _limits(evidence, wiring)
    near = [limit for limit in limits if low - _NEAR_PU <= limit.vm_pu <= high + _NEAR_PU]
    shown_pu = [low, high, *(limit.vm_pu for limit in near)]
    padding_pu = max(0.08 * np.ptp(shown_pu), 0.002)
    return VoltageProfile(
        states=states,
        limits=near,
        far_limits=[limit for limit in limits if limit not in near],
        range_km=(0.0, 1.03 * km.max(initial=0) or 1.0),
        range_pu=(min(shown_pu) - padding_pu, max(shown_pu) + padding_pu),
        title="Lowest voltage in the period (pu)" if result.period else "Voltage (pu)",
    )


def _feeders(
    title: str, wiring: Wiring, buses: np.ndarray, check: Check, vm_pu: np.ndarray
) -> VoltageCurves:
    tree = wiring.supply_tree(wiring.branches(open_elements(check)))
    km = np.full(wiring.bus_count, np.nan)
    for bus in tree.order:
        parent = tree.parent[bus]
        km[bus] = 0.0 if parent < 0 else km[parent] + wiring.length_km[tree.branch[bus]]
    points = np.column_stack([km, vm_pu])
    is_known = np.isfinite(points).all(axis=1)
    is_fed = is_known & (tree.parent >= 0) & is_known[tree.parent]
    segments = np.stack([points[tree.parent[is_fed]], points[is_fed]], axis=1)
    broken = [violation.index for violation in check.violations if violation.table == "bus"]
    return VoltageCurves(
        title, points[is_known], segments, points[is_known & np.isin(buses, broken)]
    )


def _limits(evidence: Evidence, wiring: Wiring) -> list[VoltageLimit]:
    """Return the commonest limits. Those of sources are set points, and are left out."""
    found = []
    for limit in evidence.limits:
        if not limit.is_on_voltage:
            continue
        values = np.delete(limit.values, wiring.sources)
        levels, counts = np.unique(values[np.isfinite(values) & (values > 0)], return_counts=True)
        side = "lower" if limit.kind == "min_vm_pu" else "upper"
        for level in np.argsort(-counts, kind="stable")[:_MOST_LIMITS_PER_KIND]:
            scope = "" if counts[level] == len(values) else f" at {counts[level]:,} of the buses"
            vm_pu = float(levels[level])
            text = f"{side} limit {vm_pu:g} pu{scope}"
            found.append(VoltageLimit(vm_pu, f"{limit.kind[:3]} {vm_pu:.4g}", text))
    return found
