"""Coordinates from a net's `geo` columns. Whatever cannot be read counts as missing."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np

from qubo_pp.grid.model.grid import Grid
from qubo_pp.report.wiring import Wiring

_LARGEST_COORDINATE = 1e12
# A point this many times farther out than most is a placeholder, such as (0, 0), or a typo.
_OUTLIER_RADII = 30.0
# A route that misses its buses by this share of the grid's extent is stale or on other axes.
_ROUTE_GAP = 0.1


class Geodata(NamedTuple):
    """`bus_xy` is NaN where unknown. `routes` run from a branch's first bus to its second."""

    bus_xy: np.ndarray
    routes: dict[int, np.ndarray]


def read_geodata(grid: Grid, wiring: Wiring) -> Geodata:
    """Return the coordinates, with longitudes scaled so that both axes have the same unit."""
    net = grid.net
    bus_xy = np.full((wiring.bus_count, 2), np.nan)
    for row, cell in enumerate(net.bus.geo.loc[grid.buses] if "geo" in net.bus else ()):
        if (points := _points(cell)) is not None:
            bus_xy[row] = points.mean(axis=0)
    cells = net.line.geo.to_dict() if "geo" in net.line else {}
    routes = {}
    for branch, (table, index) in enumerate(wiring.elements):
        points = _points(cells.get(index)) if table == "line" else None
        if points is not None and len(points) > 1:
            routes[branch] = points
    if np.isnan(bus_xy).all():
        for branch, points in routes.items():
            bus_xy[wiring.ends[branch]] = points[[0, -1]]
    if np.isnan(bus_xy).all():
        return Geodata(bus_xy, {})

    centre = np.nanmedian(bus_xy, axis=0)
    radii = np.hypot(*(bus_xy - centre).T)
    reach = _OUTLIER_RADII * np.nanquantile(radii, 0.75) or np.inf
    bus_xy[radii > reach] = np.nan
    extent = float((np.nanmax(bus_xy, axis=0) - np.nanmin(bus_xy, axis=0)).max())
    scale = np.array([_longitude_scale(centre, extent), 1.0])
    fitting = {
        branch: route * scale
        for branch, points in routes.items()
        if (route := _fitted(points, bus_xy[wiring.ends[branch]], extent)) is not None
    }
    return Geodata(bus_xy * scale, fitting)


def _points(cell: Any) -> np.ndarray | None:
    """Read GeoJSON as text, as a mapping or as a shape, or plain coordinates."""
    try:
        shape = json.loads(cell) if isinstance(cell, str) else cell
        shape = getattr(shape, "__geo_interface__", shape)
        points = np.array(shape["coordinates"] if isinstance(shape, dict) else shape, dtype=float)
        points = points.reshape(-1, points.shape[-1])[:, :2]
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return None
    is_usable = len(points) and points.shape[1] == 2 and np.abs(points).max() < _LARGEST_COORDINATE
    return points if is_usable else None


def _longitude_scale(centre: np.ndarray, extent: float) -> float:
    """Degrees span little, far from the equator. A schematic spans about as much as its values."""
    longitude, latitude = np.abs(centre)
    is_in_degrees = longitude <= 180 and latitude < 85 and extent < min(4.0, latitude / 10)
    return float(np.cos(np.radians(latitude))) if is_in_degrees else 1.0


def _fitted(points: np.ndarray, bus_xy: np.ndarray, extent: float) -> np.ndarray | None:
    """Return the route from bus to bus, or None if it lies somewhere else."""
    forward, backward = (np.abs(points[tips] - bus_xy).max() for tips in ([0, -1], [-1, 0]))
    if not min(forward, backward) <= _ROUTE_GAP * extent:  # also if a bus is NaN
        return None
    if np.ptp(points, axis=0).max() > 2 * extent:
        return None
    return np.vstack([bus_xy[0], points if forward <= backward else points[::-1], bus_xy[1]])
