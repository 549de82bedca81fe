"""The page's charts: voltage along the feeders, the savings curve, and losses over time."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qubo_pp.grid.cases.cases import Cases
from qubo_pp.report.findings import metric_title
from qubo_pp.report.positions import WIDTH
from qubo_pp.report.svg import Chart, Tick, round_ticks
from qubo_pp.report.voltage import DISTANCE_TITLE, VoltageProfile
from qubo_pp.report.wiring import open_elements
from qubo_pp.results.records import CurvePoint, Schedule
from qubo_pp.results.solution import Solution

_FULL_WIDTH, _TIME_LEFT = 1100.0, 92.0
_MOST_DOTS, _MOST_BINS, _MOST_ROWS, _TIME_TICKS = 300, 400, 24, 8
# Bins that divide a day, or are whole days, keep the daily cycle from showing as a false beat.
_ROUND_HOURS = (0.25, 0.5, 1, 2, 3, 4, 6, 12)
_SHADES = 4
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)")
_SERIES_CLASSES = {"today": "before", "fixed": "after", "schedule": "schedule"}


def voltage_charts(profile: VoltageProfile) -> list[Chart]:
    charts = []
    for state in profile.states:
        chart = Chart(
            description=f"Voltage profile {state.title.lower()}",
            width=WIDTH,
            height=300,
            x_range=profile.range_km,
            y_range=profile.range_pu,
            x_ticks=round_ticks(*profile.range_km),
            y_ticks=round_ticks(*profile.range_pu, most=8),
            x_title=DISTANCE_TITLE,
            y_title=profile.title,
            levels=[Tick(limit.vm_pu, limit.tag) for limit in profile.limits],
            message="" if len(state.points) else "The AC power flow does not converge",
        )
        colour, is_small = state.title.lower(), len(state.points) <= _MOST_DOTS
        chart.add_lines(f"curve {colour}{'' if is_small else ' fine'}", state.segments)
        if is_small:
            chart.add_dots(f"points {colour}", state.points)
        chart.add_dots(f"points broken{'' if is_small else ' fine'}", state.violating)
        charts.append(chart)
    return charts


def curve_chart(points: list[CurvePoint]) -> Chart | None:
    solved = [point for point in points if point.ac_loss_kw is not None]
    if not solved:
        return None
    xy = np.array([(point.changes, point.ac_loss_kw) for point in solved])
    (_, least_kw), (most_changes, most_kw) = xy.min(axis=0), xy.max(axis=0)
    padding_kw = 0.08 * (most_kw - least_kw) or 1.0
    x_range = (0.0, 1.03 * max(most_changes, 2))
    y_range = (least_kw - padding_kw, most_kw + padding_kw)
    chart = Chart(
        description="Savings curve",
        width=WIDTH,
        height=300,
        x_range=x_range,
        y_range=y_range,
        x_ticks=round_ticks(*x_range, most=min(7, int(x_range[1]))),
        y_ticks=round_ticks(*y_range),
        x_title="Changes",
        y_title="AC loss (kW)",
    )
    chart.add_lines("curve after", [xy])
    chart.add_dots("points after large", xy)
    chart.add_dots("points broken", xy[[point.violations > 0 for point in solved]])
    return chart


def trade_off_chart(result: Solution) -> Chart | None:
    if not (points := result.trade_off) or (name := result.trade_off_metric) is None:
        return None
    front = np.array([(point.loss_kw, point.value) for point in points])
    states = {"points before marked": result.before, "points answer marked": result.after}
    marked = {
        classes: np.array([[check.loss_kw, check.metrics[name]]])
        for classes, check in states.items()
        if check.loss_kw is not None and name in check.metrics
    }
    xy = np.vstack([front, *marked.values()])
    padding = np.fmax(0.06 * np.ptp(xy, axis=0), 1e-4 * np.abs(xy).max(axis=0) + 1e-9)
    x_range, y_range = zip(xy.min(axis=0) - padding, xy.max(axis=0) + padding, strict=True)
    chart = Chart(
        description="Trade-off",
        width=WIDTH,
        height=340,
        x_range=x_range,
        y_range=y_range,
        x_ticks=round_ticks(*x_range),
        y_ticks=round_ticks(*y_range),
        x_title="AC loss (kW)",
        y_title=metric_title(name, result.after),
    )
    for classes, point in marked.items():
        chart.add_dots(classes, point)
    chart.add_lines("curve after fine", [front])
    chart.add_dots("points after", front)
    return chart


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps of a period, gathered into as many bins as a chart can show."""

    profiles: Cases

    @property
    def steps_per_bin(self) -> int:
        return self._round_stride(_MOST_BINS)

    def loss_chart(self, series_kw: dict[str, np.ndarray]) -> Chart:
        means = {name: self._means(values) for name, values in series_kw.items()}
        highest_kw = max(np.fmax.reduce(values, initial=0) for values in means.values())
        chart = self._chart("Loss over time", "AC loss (kW)", 290, (0, 1.06 * highest_kw or 1.0))
        for name, values in means.items():
            chart.add_lines(f"curve {_SERIES_CLASSES.get(name, 'before')}", self._stairs(values))
        return chart

    def schedule_chart(self, schedule: Schedule) -> Chart | None:
        """Give a row to each element that the schedule switches, with bars where it is open."""
        states = [open_elements(entry) for entry in schedule.entries]
        switched: Counter[tuple[str, int]] = Counter()
        for earlier, later in pairwise(states):
            switched.update(sorted(earlier ^ later))
        if not switched:
            return None
        rows = sorted((element for element, _ in switched.most_common(_MOST_ROWS)), reverse=True)
        title = "Open during the bars"
        if len(switched) > len(rows):
            title += f" (the {len(rows)} most switched of {len(switched):,} elements)"
        chart = self._chart("Schedule", title, 72 + 20 * len(rows), (-0.5, len(rows) - 0.5))
        chart.y_ticks = [Tick(row, "{} {}".format(*element)) for row, element in enumerate(rows)]
        starts = [entry.first_step for entry in schedule.entries]
        durations = np.diff([*starts, len(self.profiles.hours)])
        for row, element in enumerate(rows):
            is_open = np.repeat([float(element in state) for state in states], durations)
            for shade, bars in self._bars(self._means(is_open), row).items():
                chart.add_lines(f"bar shade-{shade}", bars)
        return chart

    def saving_chart(self, schedule: Schedule, series_kw: dict[str, np.ndarray]) -> Chart:
        """Show the saving add up over the period."""
        saved_kw = np.nan_to_num(series_kw["best fixed"] - series_kw["schedule"])
        saved_kwh = saved_kw * self.profiles.hours
        saved_kwh[0] += schedule.operation_cost_kwh * schedule.fixed_operations
        for entry in schedule.entries:
            saved_kwh[entry.first_step] -= schedule.operation_cost_kwh * entry.operations
        total_kwh = np.concatenate([[0], saved_kwh.cumsum()])[self._bin_edges]
        padding_kwh = 0.06 * np.ptp(total_kwh) or 1.0
        chart = self._chart(
            "Saving of the schedule",
            "Saving so far over the best fixed configuration, less the cost of switching (kWh)",
            220,
            (total_kwh.min() - padding_kwh, total_kwh.max() + padding_kwh),
        )
        chart.add_lines("curve saving", [np.column_stack([self._edge_hours, total_kwh])])
        return chart

    @property
    def _bin_edges(self) -> np.ndarray:
        steps = len(self.profiles.hours)
        return np.append(np.arange(0, steps, self.steps_per_bin), steps)

    @property
    def _elapsed_hours(self) -> np.ndarray:
        return np.concatenate([[0], self.profiles.hours.cumsum()])

    @property
    def _edge_hours(self) -> np.ndarray:
        return self._elapsed_hours[self._bin_edges]

    def _round_stride(self, most: int) -> int:
        """Return a number of steps that lasts a round time and fits `most` times at most."""
        least = math.ceil(len(self.profiles.hours) / most)
        if least == 1:
            return 1
        step_hours = float(np.median(self.profiles.hours))
        hours = least * step_hours
        rounded = next((h for h in _ROUND_HOURS if h >= hours), 24 * math.ceil(hours / 24))
        stride = round(rounded / step_hours)
        return stride if least <= stride <= 2 * least else least

    def _means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each bin over its known values; NaN if it has none."""
        is_known, starts = np.isfinite(values), self._bin_edges[:-1]
        hours = np.add.reduceat(self.profiles.hours * is_known, starts)
        sums = np.add.reduceat(self.profiles.hours * np.where(is_known, values, 0), starts)
        return sums / np.where(hours > 0, hours, np.nan)

    def _stairs(self, means: np.ndarray) -> list[np.ndarray]:
        """Return a level per bin, in pieces that leave a gap at NaN."""
        corners = np.column_stack([np.repeat(self._edge_hours, 2)[1:-1], np.repeat(means, 2)])
        is_known = np.isfinite(corners[:, 1])
        pieces = np.split(corners, np.flatnonzero(np.diff(is_known)) + 1)
        return [piece for piece in pieces if np.isfinite(piece[0, 1])]

    def _bars(self, open_share: np.ndarray, row: int) -> dict[int, list[np.ndarray]]:
        shades, edges = np.ceil(open_share * _SHADES - 1e-9).astype(int), self._edge_hours
        starts = np.flatnonzero(np.diff(shades, prepend=-1))
        bars: dict[int, list[np.ndarray]] = {}
        for start, end in zip(starts, [*starts[1:], len(shades)], strict=True):
            if shade := int(shades[start]):
                bars.setdefault(shade, []).append(
                    np.array([[edges[start], row], [edges[end], row]])
                )
        return bars

    def _chart(
        self, description: str, y_title: str, height: float, y_range: tuple[float, float]
    ) -> Chart:
        elapsed, labels = self._elapsed_hours, self.profiles.labels
        steps = range(0, len(labels), self._round_stride(_TIME_TICKS))
        texts = _tick_texts([labels[step] for step in steps])
        return Chart(
            description=description,
            width=_FULL_WIDTH,
            height=height,
            x_range=(0.0, elapsed[-1]),
            y_range=y_range,
            x_ticks=[Tick(elapsed[step], text) for step, text in zip(steps, texts, strict=True)],
            y_ticks=round_ticks(*y_range),
            x_title="",
            y_title=y_title,
            left=_TIME_LEFT,
        )


def _tick_texts(labels: list[str]) -> list[str]:
    times = [time for label in labels if (time := _ISO_TIME.match(label))]
    if len(times) < len(labels):
        return [label if len(label) <= 16 else f"{label[:15]}…" for label in labels]
    if len({time[1] for time in times}) == len(times):
        return [time[1] for time in times]
    days = ["", *(time[1] for time in times)]
    return [
        time[2] if time[1] == day_before else f"{time[1]} {time[2]}"
        for time, day_before in zip(times, days, strict=False)
    ]
