"""Where buses and branches lie on the canvas: at their coordinates, or else in a schematic."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from qubo_pp._utils.wording import counted
from qubo_pp.grid.model.grid import Grid
from qubo_pp.report.feeder_diagram import DiagramLayout, feeder_diagram
from qubo_pp.report.geodata import read_geodata
from qubo_pp.report.layout import completed_layout, generated_layout
from qubo_pp.report.wiring import Wiring, open_elements

Point = tuple[float, float]

WIDTH = 540.0
_MARGIN, _LEAST_HEIGHT, _MOST_HEIGHT = 26.0, 160.0, 560.0
_LEAST_SHARE_LOCATED = 0.5
# Beyond this, feeders that are pulled together by their ties end up in a tangle.
_MOST_RELAXED_BUSES = 250


def positions(
    grid: Grid, wiring: Wiring
) -> tuple[np.ndarray, list[np.ndarray], Collection[int], float, str]:
    """Return the fields of a `Canvas` that follow its wiring."""
    (bus_xy, bent, stubs), basis = _layout(grid, wiring)
    routes = [bent.get(branch, ends) for branch, ends in enumerate(bus_xy[wiring.ends])]
    points = np.vstack([bus_xy, *routes])
    low, high = points.min(axis=0), points.max(axis=0)
    room = np.array([WIDTH, _MOST_HEIGHT]) - 2 * _MARGIN
    scale = 1 / (((high - low) / room).max() or 1.0)
    height = float(max(_LEAST_HEIGHT, np.ceil((high - low)[1] * scale + 2 * _MARGIN)))
    points = (points - (low + high) / 2) * (scale, -scale) + (WIDTH / 2, height / 2)
    bus_xy, *routes = np.split(points, np.cumsum([len(bus_xy), *map(len, routes)])[:-1])
    return bus_xy, routes, stubs, height, basis


def marking_points(route: np.ndarray, is_stubbed: bool) -> list[Point]:
    """Return the middle of a route, or the tips of its stubs."""
    if is_stubbed:
        return [(x, y) for x, y in route[1:3].tolist()]
    # The laterals of one bus share the way down to their corner, so they are marked after it.
    if len(route) == 2 or (len(route) == 3 and route[0, 0] == route[1, 0]):
        (x1, y1), (x2, y2) = route[-2:].tolist()
        return [((x1 + x2) / 2, (y1 + y2) / 2)]
    along = np.concatenate([[0], np.hypot(*np.diff(route, axis=0).T).cumsum()])
    x, y = (float(np.interp(along[-1] / 2, along, axis)) for axis in route.T)
    return [(x, y)]


def _layout(grid: Grid, wiring: Wiring) -> tuple[DiagramLayout, str]:
    bus_xy, routes = read_geodata(grid, wiring)
    located = bus_xy[~np.isnan(bus_xy[:, 0])]
    if len(located) >= _LEAST_SHARE_LOCATED * len(bus_xy) and np.ptp(located, axis=0).any():
        basis = "Drawn from the net's coordinates."
        if missing := len(bus_xy) - len(located):
            basis += f" Positions are estimated for {counted(missing, 'bus')}."
        return DiagramLayout(completed_layout(wiring, bus_xy), routes), basis
    basis = "Schematic layout: the net has too few usable coordinates."
    open_today = wiring.branches(open_elements(grid.switchgear))
    if wiring.bus_count <= _MOST_RELAXED_BUSES:
        return DiagramLayout(generated_layout(wiring, open_today), {}), basis
    basis += " Today's feeders run from left to right, and each tie is a stub at both its ends."
    return feeder_diagram(wiring, open_today), basis
