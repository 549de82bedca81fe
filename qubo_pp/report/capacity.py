"""Hosting capacity in words, on the terminal and as one self-contained HTML page."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import counted, listing
from qubo_pp.grid.model.grid import Grid
from qubo_pp.report.drawing import Canvas, Drawing, Panel
from qubo_pp.report.findings import NOT_CHECKED
from qubo_pp.report.palette import CAPACITY_COLOURS
from qubo_pp.report.summary import Tile
from qubo_pp.report.terminal import plain, print_lines, table_lines
from qubo_pp.report.text import judged_line, order_lines
from qubo_pp.report.wiring import open_elements
from qubo_pp.results.capacity import BusCapacity, Capacity, CapacityList
from qubo_pp.results.records import SwitchingStep

# Up to so many buses each get their own paragraph, and of more the table shows so many.
MOST_IN_WORDS, _MOST_ROWS = 3, 15
# Nobody switches for less.
_REAL_GAIN = 0.05


def headline(study: CapacityList) -> str:
    cap = (
        "any changes"
        if study.max_changes is None
        else f"up to {counted(study.max_changes, 'change')}"
    )
    factor = f" at power factor {study.power_factor:g}" * (study.power_factor != 1)
    return f"Room for new {study.kind}{factor}, today and with {cap}"


def megawatts(capacity: Capacity) -> str:
    """Round down, so that no more is promised than fits."""
    if capacity.mw is None or math.isinf(capacity.mw):
        return "unknown" if capacity.mw is None else "no limit"
    digits = 3 if capacity.mw >= 0.1 else 4
    return f"{math.floor(capacity.mw * 10**digits) / 10**digits:,.{digits}f}"


def plan_words(bus: BusCapacity) -> str:
    parts = {"close": bus.close, "open": bus.open}
    return "; ".join(f"{verb} {listing(own, len(own))}" for verb, own in parts.items() if own)


def verdict(study: CapacityList, bus: BusCapacity) -> str:
    """Say whether the power that was asked about fits. Empty if none was."""
    if study.power_mw is None:
        return ""
    asked = f"{study.power_mw:g} MW"
    if study.fits(bus.today) and not bus.changes:
        return f"{asked} fits today."
    if study.fits(bus.switched):
        fewest = "the fewest that do" if bus.proven_optimal else "the fewest found"
        return f"{asked} fits with {counted(bus.changes, 'change')}, {fewest}."
    if bus.today.mw is None:
        return f"It is not known whether {asked} fits."
    states = "any allowed state" if bus.proven_optimal else "any state that was tried"
    return f"{asked} does not fit, today or in {states}."


def sentences(study: CapacityList, bus: BusCapacity) -> list[str]:
    def figure(capacity: Capacity) -> str:
        is_limited = capacity.limited_by is not None
        amount = f"{megawatts(capacity)} MW, " * (capacity.mw not in (None, math.inf))
        return f"{amount}{'set by ' * is_limited}{capacity.why}."

    if bus.changes:
        switched = (
            f"With {counted(bus.changes, 'change')} ({plan_words(bus)}): {figure(bus.switched)}"
        )
    elif bus.switched != bus.today:
        switched = f"With switching: {figure(bus.switched)}"
    else:
        switched = "" if study.fits(bus.today) else "No switching was found that lets more fit."
    return [*filter(None, [verdict(study, bus), f"Today: {figure(bus.today)}", switched])]


def print_capacity(study: CapacityList, orders: Mapping[int, Sequence[SwitchingStep]]) -> None:
    lines = [plain(f"{study.grid}: {headline(study)}."), plain(judged_line(study.before))]
    if len(study.buses) > MOST_IN_WORDS:
        lines += [*(plain(f"{t.title}: {t.value} {t.unit}".strip()) for t in _tiles(study))]
        lines += _table_lines(study)
    for bus in study.buses if len(study.buses) <= MOST_IN_WORDS else ():
        lines += ["", plain(f"At {bus.element}"), *(plain(f"  {s}") for s in sentences(study, bus))]
        lines += order_lines("Switching order", orders[bus.bus]) if orders.get(bus.bus) else []
    remarks = [f"Warning: {each}" for each in study.warnings]
    remarks += [f"Note: {each}" for each in (*study.notes, confirmation(study), NOT_CHECKED)]
    print_lines([*lines, "", *map(plain, remarks)])


def confirmation(study: CapacityList) -> str:
    checked = [bus.confirmed for bus in study.buses if bus.confirmed is not None]
    ran = counted(len(checked), "bus")
    if not checked:
        return "There was no figure for the reference power flow to confirm."
    if len(checked) == len(study.buses) and all(checked):
        return "The reference power flow confirms these figures."
    return f"The reference power flow confirms {sum(checked)} of the {ran} that it ran."


def capacity_page(study: CapacityList, grid: Grid, order: Sequence[SwitchingStep]) -> str:
    from qubo_pp.report import capacity as words
    from qubo_pp.report.page import render

    canvas, index = Canvas.of(grid), [bus.bus for bus in study.buses]
    figures = [
        pd.Series([getattr(bus, name).mw for bus in study.buses], index, float)
        for name in ("today", "switched")
    ]
    edges_mw = _class_edges_mw(np.concatenate(figures))
    is_map = len(study.buses) > MOST_IN_WORDS
    panels: list[Panel] = []
    for title, own in zip(("Today", "With switching"), figures, strict=True):
        kinds = dict.fromkeys(sorted(open_elements(study.before)), "stays_open")
        for bus in () if is_map else study.buses:
            changes = {"closed": bus.close, "opened": bus.open} if panels else {}
            kinds |= {(e.table, e.index): kind for kind, each in changes.items() for e in each}
            kinds["bus", bus.bus] = "plant"
        # A line takes the colour of its weaker end.
        least_mw = np.fmin.reduce(own.reindex(grid.buses).to_numpy()[canvas.wiring.ends], axis=1)
        classes = np.digitize(least_mw, edges_mw).tolist()
        wires = [
            "wire" if np.isnan(mw) else f"room-{n}" for mw, n in zip(least_mw, classes, strict=True)
        ]
        caption = "each bus with its own best changes" * bool(panels and is_map)
        panels.append(canvas.panel(title, kinds, caption=caption, wires=wires if is_map else ()))
    spans = zip([0, *edges_mw], [*edges_mw, None], strict=True)
    legend = [f"{low:g} to {high:g} MW" if high else f"{low:g} MW or more" for low, high in spans]
    values = {"study": study, "tiles": _tiles(study), "order": order, "is_map": is_map}
    drawing = Drawing(canvas, panels)
    return render(
        "capacity.html", study.grid, words=words, drawing=drawing, legend=legend, **values
    )


def _class_edges_mw(figures_mw: np.ndarray) -> list[float]:
    """Return round numbers that part the figures into classes of about the same size."""
    if not len(known := figures_mw[np.isfinite(figures_mw) & (figures_mw > 0)]):
        return []
    shares = np.linspace(0, 1, len(CAPACITY_COLOURS) + 1)[1:-1]
    return sorted({float(f"{mw:.2g}") for mw in np.quantile(known, shares)})


def _gain_mw(bus: BusCapacity) -> float:
    return (bus.switched.mw or 0) - (bus.today.mw or 0) if bus.changes else 0.0


def _tiles(study: CapacityList) -> list[Tile]:
    if len(study.buses) == 1:
        bus = study.buses[0]
        return [
            Tile("Today", megawatts(bus.today), "MW", bus.today.why),
            Tile("With switching", megawatts(bus.switched), "MW", bus.switched.why),
            Tile("Changes", f"{bus.changes}", "", plan_words(bus)),
        ]
    tiles, count = [], len(study.buses)
    for name, title in (("today", "today"), ("switched", "with switching")):
        own: list[Capacity] = [getattr(bus, name) for bus in study.buses]
        if study.power_mw is not None:
            fitting = f"{sum(bool(study.fits(each)) for each in own):,} of {count:,}"
            tiles.append(Tile(f"Buses that take {study.power_mw:g} MW {title}", fitting, "", ""))
        elif known := sorted(
            (each for each in own if each.mw is not None), key=lambda c: c.mw or 0
        ):
            tiles.append(Tile(f"Median {title}", megawatts(known[len(known) // 2]), "MW", ""))
    gaining = sum(_gain_mw(bus) > _REAL_GAIN * (bus.today.mw or 0) for bus in study.buses)
    return [
        *tiles,
        Tile(f"Buses that gain over {_REAL_GAIN:.0%}", f"{gaining:,} of {count:,}", "", ""),
    ]


def _table_lines(study: CapacityList) -> list[str]:
    shown = sorted(study.buses, key=_gain_mw, reverse=True)[:_MOST_ROWS]
    rows = [
        (bus.element, megawatts(bus.today), megawatts(bus.switched), plan_words(bus), bus.today.why)
        for bus in shown
    ]
    header = ["bus", "today (MW)", "switched (MW)", "changes", "limit today"]
    lines = table_lines("The largest gains first", header, rows)
    more = len(study.buses) - len(shown)
    return lines + [f"and {more:,} more; --output FILE.csv lists all"] * bool(more)
