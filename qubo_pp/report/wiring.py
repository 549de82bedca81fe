"""The buses and branches of a net, as they are drawn."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qubo_pp.grid.model.grid import Grid

# A table and an index.
Key = tuple[str, int]
_BUS_PAIRS = (
    ("line", "from_bus", "to_bus"),
    ("trafo", "hv_bus", "lv_bus"),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
    ("impedance", "from_bus", "to_bus"),
    ("switch", "bus", "element"),
)
_SWITCHED_TABLES = {"t": "trafo", "t3": "trafo3w"}


class SupplyTree(NamedTuple):
    """How supply reaches each bus. `parent` and `branch` are -1 at sources and dead buses."""

    order: list[int]
    parent: np.ndarray
    branch: np.ndarray


@dataclass(frozen=True, eq=False)
class Wiring:
    """Buses are numbered by their row in `Grid.buses`.

    Attributes:
        elements: The table and index of each branch. Open lines and switches are among them.
        ends: The two buses of each branch.
        sources: The buses with an external grid or a slack generator.
    """

    bus_count: int
    elements: list[Key]
    ends: np.ndarray
    length_km: np.ndarray
    sources: list[int]

    def branches(self, elements: Collection[Key]) -> set[int]:
        return {branch for branch, element in enumerate(self.elements) if element in elements}

    def supply_tree(
        self, open_branches: Collection[int], starts: list[int] | None = None
    ) -> SupplyTree:
        """Search breadth first from `starts`, or else from the sources."""
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(self.bus_count)]
        for branch, (first, second) in enumerate(self.ends.tolist()):
            if branch not in open_branches:
                neighbours[first].append((second, branch))
                neighbours[second].append((first, branch))
        order = list(self.sources if starts is None else starts)
        seen = set(order)
        parent, feeding = np.full((2, self.bus_count), -1)
        for bus in order:
            for other, branch in neighbours[bus]:
                if other not in seen:
                    seen.add(other)
                    order.append(other)
                    parent[other], feeding[other] = bus, branch
        return SupplyTree(order, parent, feeding)

    def spanning_forest(self, open_branches: Collection[int]) -> SupplyTree:
        """Extend the supply tree to every bus: across open branches, and then to islands."""
        supplied = self.supply_tree(open_branches)
        reached = self.supply_tree((), starts=supplied.order)
        shape = (self.bus_count, self.bus_count)
        joined = sparse.coo_matrix((np.ones(len(self.ends)), tuple(self.ends.T)), shape)
        _, island = connected_components(joined, directed=False)
        firsts = np.unique(island, return_index=True)[1]
        stranded = self.supply_tree((), starts=np.delete(firsts, island[self.sources]).tolist())
        trees = supplied, reached, stranded
        parent, branch = np.max([(tree.parent, tree.branch) for tree in trees], axis=0)
        return SupplyTree(reached.order + stranded.order, parent, branch)


class _State(Protocol):
    @property
    def open_lines(self) -> Collection[int]: ...
    @property
    def open_bus_switches(self) -> Collection[int]: ...


def open_elements(state: _State) -> set[Key]:
    lines = {("line", index) for index in state.open_lines}
    return lines | {("switch", index) for index in state.open_bus_switches}


def wiring_of(grid: Grid) -> Wiring:
    net = grid.net
    row_of = {bus: row for row, bus in enumerate(grid.buses.tolist())}
    opened = net.switch[~net.switch.closed.astype(bool)]
    cut = {
        (_SWITCHED_TABLES[kind], index, bus)
        for kind, index, bus in zip(opened.et, opened.element, opened.bus, strict=True)
        if kind in _SWITCHED_TABLES
    }
    elements, ends, length_km = [], [], []
    for table, *columns in _BUS_PAIRS:
        frame = net[table]
        if not len(frame):
            continue
        if table != "line":
            frame = frame[frame.et == "b" if table == "switch" else frame.in_service]
        lengths = frame.length_km if table == "line" else np.zeros(len(frame))
        for (index, *buses), km in zip(frame[columns].itertuples(), lengths, strict=True):
            if all(bus in row_of and (table, index, bus) not in cut for bus in buses):
                elements.append((table, int(index)))
                ends.append([row_of[bus] for bus in buses])
                length_km.append(km)
    feeding = list(net.ext_grid.bus[net.ext_grid.in_service]) if len(net.ext_grid) else []
    if len(net.gen):
        feeding += list(net.gen.bus[net.gen.in_service & net.gen.slack.isin([True])])
    return Wiring(
        bus_count=len(row_of),
        elements=elements,
        ends=np.array(ends, dtype=np.int64).reshape(-1, 2),
        length_km=np.array(length_km, dtype=float),
        sources=sorted({row_of[bus] for bus in feeding if bus in row_of}),
    )
