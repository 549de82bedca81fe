"""A large grid without coordinates, as a single-line diagram of today's feeders.

Each feeder runs from left to right with its laterals below it, so that no two lines cross. Ties
would cross the whole page. They are drawn as a stub at each end, like off-page connectors.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from qubo_pp.report.wiring import Wiring

# In rows. A column is wider, since labels are.
_COLUMN_WIDTH, _GAP, _STUB_LENGTH = 1.3, 3, 0.55
# The stubs of one bus fan out upwards from this angle, in steps of the second.
_FIRST_STUB_RADIANS, _STUB_RADIANS = 1.0, 0.85
# A tree is cut into blocks of at most this times the root of the bus count, each way.
_BLOCK_SIDE = 2.5


class DiagramLayout(NamedTuple):
    """Where buses and branches lie, with y pointing up.

    Attributes:
        routes: A polyline for each branch that is not straight.
        stubs: The branches of which only the first and the last piece of the route are drawn.
    """

    bus_xy: np.ndarray
    routes: dict[int, np.ndarray]
    stubs: Collection[int] = ()


def feeder_diagram(wiring: Wiring, open_branches: Collection[int]) -> DiagramLayout:
    tree = wiring.spanning_forest(open_branches)
    children, roots = _blocks(tree.order, tree.parent.tolist())
    cells = np.zeros((wiring.bus_count, 2))
    blocks = [_place_block(root, children, cells) for root in roots]
    bus_xy = cells * (_COLUMN_WIDTH, 1)
    sizes = [bus_xy[buses].max(axis=0) + _GAP for buses in blocks]
    for buses, corner in zip(blocks, _packed(np.array(sizes)), strict=True):
        bus_xy[buses] += corner
    bus_xy[:, 1] *= -1

    routes = {}
    for bus, below in enumerate(children):
        for child in below:
            (x, _), (child_x, y) = bus_xy[[bus, child]]
            corner = x, y + 1 if child_x == x else y
            routes[int(tree.branch[child])] = np.array([bus_xy[bus], corner, bus_xy[child]])
    stubs, stubs_at = set(range(len(wiring.ends))).difference(routes), Counter[int]()
    for branch in sorted(stubs):
        first, second = ends = wiring.ends[branch].tolist()
        angles = _FIRST_STUB_RADIANS + _STUB_RADIANS * np.array([stubs_at[bus] for bus in ends])
        tips = bus_xy[ends] + _STUB_LENGTH * np.column_stack([np.cos(angles), np.sin(angles)])
        routes[branch] = np.array([bus_xy[first], *tips, bus_xy[second]])
        stubs_at.update(ends)
    return DiagramLayout(bus_xy, routes, stubs)


def _blocks(order: list[int], parents: list[int]) -> tuple[list[list[int]], list[int]]:
    """Return each bus's children within its block, the deepest first, and the blocks' roots."""
    most = _BLOCK_SIDE * math.sqrt(len(parents))
    children: list[list[int]] = [[] for _ in parents]
    rows, columns, roots = [1] * len(parents), [1] * len(parents), []
    for bus in reversed(order):
        below = sorted(children[bus], key=rows.__getitem__)
        row_count = sum(rows[child] for child in below)
        while row_count > most:
            roots.append(below.pop())
            row_count -= rows[roots[-1]]
        children[bus] = sorted(below, key=columns.__getitem__, reverse=True)
        if below:
            rows[bus], columns[bus] = row_count, 1 + columns[children[bus][0]]
        is_root = parents[bus] < 0 or columns[bus] > most / _COLUMN_WIDTH
        (roots if is_root else children[parents[bus]]).append(bus)
    return children, roots[::-1]


def _place_block(root: int, children: list[list[int]], cells: np.ndarray) -> list[int]:
    """Set the column and row of each bus of a block in `cells`, and return those buses.

    The longest path keeps its row. Laterals take the first free row, the farthest first, so the
    way down to each is still clear. The last lateral of a bus hangs right below it.
    """
    placed: list[int] = []
    last_row: dict[int, int] = {}
    pending = [(root, 0, 0)]
    while pending:
        bus, parent_column, column = pending.pop()
        path = [bus]
        while children[path[-1]]:
            path.append(children[path[-1]][0])
        span = range(column, column + len(path))
        row = 1 + max(last_row.get(each, -1) for each in (parent_column, *span))
        last_row |= dict.fromkeys((parent_column, *span), row)
        cells[path, 0], cells[path, 1] = span, row
        for bus, column in zip(path, span, strict=True):
            laterals = enumerate(children[bus][1:])
            pending += [(lateral, column, column + (rank > 0)) for rank, lateral in laterals]
        placed += path
    return placed


def _packed(sizes: np.ndarray) -> np.ndarray:
    """Return a corner for each block: in columns, the widest first, filling about a square."""
    height = max(math.sqrt(sizes.prod(axis=1).sum()), sizes[:, 1].max())
    corners, x, y, width = np.zeros_like(sizes), 0.0, 0.0, 0.0
    for block in np.argsort(-sizes[:, 0], kind="stable"):
        if y + sizes[block, 1] > height:
            x, y, width = x + width, 0.0, 0.0
        corners[block] = x, y
        y, width = y + sizes[block, 1], max(width, sizes[block, 0])
    return corners
