"""States of a grid as strokes and marks on a canvas, for the page and the figure."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qubo_pp._utils.wording import counted
from qubo_pp.grid.model.grid import Grid
from qubo_pp.report.palette import MARK_MEANINGS
from qubo_pp.report.positions import Point, marking_points, positions
from qubo_pp.report.wiring import Key, Wiring, open_elements, wiring_of
from qubo_pp.results.check import Check, Violation
from qubo_pp.results.element import Element

# More buses than this would merge into one blot, until the reader zooms in.
_MOST_DOTTED_BUSES = 600
# Each mark is an element of the page, which a browser moves at every step of a zoom.
_MOST_VIOLATION_MARKS = 1000
# Marks shrink once there are more than this many.
_ROOMY_MARKS = 30
# From bottom to top. A branch of any other kind is a wire.
_STROKES = ("wire", "dead", "stays_open", "to_close", "closed", "opened", "faulted")
_LABELLED = ("to_close", "closed", "opened", "faulted", "weak_spot", "plant")


class Mark(NamedTuple):
    """`kind` is a key of `MARK_MEANINGS`. `description` may hold a name from the net."""

    kind: str
    x: float
    y: float
    element: Element
    description: str
    label: str


@dataclass(frozen=True, eq=False)
class Panel:
    """One state. `strokes` holds polylines by kind, and both it and `marks` run bottom to top."""

    title: str
    caption: str
    strokes: dict[str, list[np.ndarray]]
    marks: list[Mark]


@dataclass(frozen=True, eq=False)
class Canvas:
    """Where everything lies in `WIDTH` by `height`, with y pointing down.

    Attributes:
        routes: A polyline per branch of `wiring`.
        stubs: The branches that are drawn as a stub at each end. See `feeder_diagram`.
        basis: A sentence on where the positions come from.
    """

    grid: Grid
    wiring: Wiring
    bus_xy: np.ndarray
    routes: list[np.ndarray]
    stubs: Collection[int]
    height: float
    basis: str

    @classmethod
    def of(cls, grid: Grid) -> Canvas:
        wiring = wiring_of(grid)
        return cls(grid, wiring, *positions(grid, wiring))

    @property
    def is_large(self) -> bool:
        return len(self.bus_xy) > _MOST_DOTTED_BUSES

    @property
    def stroke_width(self) -> float:
        return 0.7 if self.is_large else 1.3

    @cached_property
    def places(self) -> dict[Key, list[Point]]:
        """Where each bus and branch is marked: at one point, or at the tips of its two stubs."""
        buses = zip(self.grid.buses.tolist(), self.bus_xy.tolist(), strict=True)
        return {("bus", bus): [(x, y)] for bus, (x, y) in buses} | {
            key: marking_points(self.routes[branch], branch in self.stubs)
            for branch, key in enumerate(self.wiring.elements)
        }

    def element(self, key: Key) -> Element:
        return Element(*key, self.grid.name_of(*key))

    def panel(
        self,
        title: str,
        kinds: Mapping[Key, str],
        *,
        caption: str = "",
        violations: Sequence[Violation] = (),
        remarks: Mapping[Key, str] | None = None,
        labels: Mapping[Key, str] | None = None,
        dead_buses: Sequence[int] = (),
        rerouted: Sequence[int] = (),
        wires: Sequence[str] = (),
    ) -> Panel:
        """Draw one state. Where marks crowd, the page prefers those that come later in `kinds`.

        Args:
            kinds: A key of `MARK_MEANINGS` for each bus or branch that is to have a mark.
            remarks: Added to the description of these marks.
            labels: Written beside these marks, in place of the index.
            dead_buses: Branches between these are drawn pale.
            rerouted: The numbers of branches to highlight.
            wires: The stroke of each branch that has no other, in place of "wire".
        """
        is_dead = np.isin(self.grid.buses, dead_buses)[self.wiring.ends].all(axis=1)
        elements = self.wiring.elements
        strokes = {"rerouted": [self.routes[b] for b in rerouted if b not in self.stubs]}
        strokes |= {kind: [] for kind in (*sorted(set(wires)), *_STROKES)}
        for branch, (key, route) in enumerate(zip(elements, self.routes, strict=True)):
            plain = "dead" if is_dead[branch] else wires[branch] if wires else "wire"
            pieces = [route[:2], route[2:]] if branch in self.stubs else [route]
            strokes[kinds[key] if kinds.get(key) in _STROKES else plain] += pieces
        placed = [v for v in violations if v.table != "metric"][:_MOST_VIOLATION_MARKS]
        broken = {(v.table, v.index): str(v) for v in reversed(placed)}
        layers = (
            {elements[b]: "continues" for b in sorted(self.stubs) if elements[b] not in kinds},
            {key: "transformer" for key in elements if key[0].startswith("trafo")},
            dict.fromkeys(broken, "violation"),
            kinds,
            {("bus", int(bus)): "source" for bus in self.grid.buses[self.wiring.sources]},
        )
        marks = []
        for key, kind in (item for layer in layers for item in layer.items()):
            element, label = self.element(key), ""
            text = broken[key] if kind == "violation" else str(element)
            if kind == kinds.get(key):
                text += f": {remarks[key]}" if remarks and key in remarks else ""
                label = (labels or {}).get(key, _index_label(key) if kind in _LABELLED else "")
            marks += [Mark(kind, *xy, element, text, label) for xy in self.places.get(key, ())]
        return Panel(title, caption, strokes, marks)


class Drawing(NamedTuple):
    """One state of a grid, or two that are shown side by side."""

    canvas: Canvas
    panels: Sequence[Panel]

    @property
    def mark_kinds(self) -> list[str]:
        used = {mark.kind for panel in self.panels for mark in panel.marks}
        return [kind for kind in MARK_MEANINGS if kind in used]

    @property
    def mark_scale(self) -> float:
        count = sum(mark.kind != "violation" for mark in self.panels[-1].marks)
        return float(np.clip(np.sqrt(_ROOMY_MARKS / max(count, 1)), 0.55, 1))

    def has_stroke(self, kind: str) -> bool:
        return any(panel.strokes[kind] for panel in self.panels)


def drawing_of(
    grid: Grid,
    before: Check,
    after: Check,
    kinds: Mapping[Key, str] | None = None,
    remarks: Mapping[Key, str] | None = None,
    wires: Sequence[Sequence[str]] = ((), ()),
) -> Drawing:
    """Draw two states with their open points. `kinds` and `remarks` add marks to the second."""
    canvas, was_open, is_open = Canvas.of(grid), open_elements(before), open_elements(after)
    stays_open = dict.fromkeys(sorted(was_open & is_open), "stays_open")
    closing, opening = sorted(was_open - is_open), sorted(is_open - was_open)
    changes = dict.fromkeys(closing, "closed") | dict.fromkeys(opening, "opened")
    old, new = (canvas.wiring.supply_tree(canvas.wiring.branches(k)) for k in (was_open, is_open))
    is_turned = (new.parent >= 0) & (old.branch[new.parent] == new.branch)
    first = canvas.panel(
        "Before",
        stays_open | dict.fromkeys(closing, "to_close"),
        caption=_caption(before),
        violations=before.violations,
        dead_buses=before.unsupplied_buses + before.unreachable_buses,
        wires=wires[0],
    )
    second = canvas.panel(
        "After",
        stays_open | changes | dict(kinds or {}),
        caption=_caption(after),
        violations=after.violations,
        remarks=remarks,
        dead_buses=after.unsupplied_buses + after.unreachable_buses,
        rerouted=new.branch[is_turned].tolist(),
        wires=wires[1],
    )
    return Drawing(canvas, (first, second))


def _caption(check: Check) -> str:
    others = {
        "open bus-bus switch": len(check.open_bus_switches),
        "closed loop": check.closed_loops,
    }
    counts = [counted(count, noun) for noun, count in others.items() if count]
    return ", ".join([counted(len(check.open_lines), "open line"), *counts])


def _index_label(key: Key) -> str:
    table, index = key
    return {"line": "", "switch": "S"}.get(table, f"{table} ") + str(index)
