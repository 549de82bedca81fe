"""Which breaker or fuse clears a fault, whom that interrupts, and who waits for the repair.

Buses and branches are the nodes of one graph. An edge is a terminal or a coupler, with the switches
on it. Every question is a pass over a tree of that graph, and so is linear in the grid's size.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp.grid.model.bus_graph import connected_groups
from qubo_pp.grid.model.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from qubo_pp.grid.model.switchgear import Switchgear, is_locked, is_protective
from qubo_pp.topology.graph import ROOT, Configuration, Graph, Tree, links_in
from qubo_pp.topology.network import Network

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandapower import pandapowerNet

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
_BUSBAR_COLUMNS = {"ext_grid": ["bus"], "trafo": ["lv_bus"], "trafo3w": ["mv_bus", "lv_bus"]}
_CACHED_LAYOUTS = 64


class Protection:
    """The buses, branches and switches of a net. Node 0 stands for all sources.

    Attributes:
        graph: Every terminal and coupler, open or not.
        edges: For each, the `table` and `index` of its element, and what its switches are.
        isolates_lines: Whether the net has no line switches, so that switchable lines stand in.
    """

    def __init__(self, net: pandapowerNet, network: Network, gear: Switchgear) -> None:
        self._net, self._network, self._gear = net, network, gear
        tables = ("bus", *_BRANCH_TABLES)
        firsts = np.cumsum([1, *(len(net[table]) for table in tables)])
        self._first_node = dict(zip(tables, firsts, strict=False))
        self.isolates_lines = not (net.switch.et == "l").any()
        self.edges = pd.concat([self._sources(), *self._terminals(), self._couplers()])
        self.edges = self.edges[self.edges.bus.isin(net.bus.index[net.bus.in_service])]
        self.edges = self.edges.reset_index(drop=True)
        ends = np.column_stack([self.nodes("bus", self.edges.bus), self.edges.node]).astype(
            np.int64
        )
        self.graph = Graph(int(firsts[-1]), ends, np.ones(len(ends), bool))
        self._open_today = links_in(~self.edges.is_closed.to_numpy(bool))
        self._layouts: dict[Configuration, ProtectionLayout] = {}
        self._edges_by_link: dict[int, tuple[frozenset[int], frozenset[int]]] = {}

    def nodes(self, table: str, indices: ArrayLike) -> np.ndarray:
        return self._first_node[table] + self._net[table].index.get_indexer(indices)

    def supply(self, open_links: Configuration) -> SupplyPaths:
        """Return how each node is fed in one configuration."""
        opened = set(self._open_today)
        for link in open_links ^ self._network.open_today:
            edges, opening = self.edges_of(link)
            opened = opened | opening if link in open_links else opened - edges
        return SupplyPaths(
            self.graph.tree(opened), self._layout(open_links & self._reshaping_links)
        )

    def feeders(self, open_links: Configuration) -> np.ndarray:
        """Return for each node the node of the first line of its feeder, or -1.

        Feeders start at the busbars of the voltage level that has the most open points.
        """
        return self.supply(open_links).feeder_heads(self._is_at_feeder_level)

    def line_at(self, node: int) -> int:
        return int(self._net.line.index[node - self._first_node["line"]])

    @cached_property
    def _is_at_feeder_level(self) -> np.ndarray:
        network, line = self._network, self._net.line
        is_line = network.link_tables == "line"
        ties = network.open_links_by_preference(network.switchable * 1 + ~network.closed)
        levels_kv = network.link_kv[network.mask(ties) if ties else is_line]
        line_kv = self._net.bus.vn_kv.loc[line.from_bus].to_numpy()
        is_counted = np.zeros(self.graph.node_count, bool)
        if len(levels_kv):
            is_counted[self.nodes("line", line.index)] = line_kv == pd.Series(levels_kv).mode()[0]
        return is_counted

    def edges_of(self, link: int) -> tuple[frozenset[int], frozenset[int]]:
        """Return the edges of a link of the network, and those that part when it opens."""
        if link not in self._edges_by_link:
            table, index = self._network.element(link)
            rows = self._rows_by_element.get((table, index), np.zeros(0, int))
            live_end = self._gear.live_end(index) if table == "line" else None
            parting = rows if live_end is None else rows[self._end[rows] != live_end]
            self._edges_by_link[link] = frozenset(rows.tolist()), frozenset(parting.tolist())
        return self._edges_by_link[link]

    @cached_property
    def _rows_by_element(self) -> dict[tuple[str, int], np.ndarray]:
        return self.edges.groupby(["table", "index"]).indices

    @cached_property
    def _end(self) -> np.ndarray:
        return self.edges.end.to_numpy()

    @cached_property
    def _reshaping_links(self) -> Configuration:
        """Couplers, which join busbars, and lines that open by going out of service."""
        network, line = self._network, self._net.line
        switched = self._net.switch.element[self._net.switch.et == "l"]
        vanishing = line.index[~(line.in_service & line.index.isin(switched))]
        is_line = (network.link_tables == "line") & np.isin(network.link_indices, vanishing)
        is_reshaping = (network.link_tables == "switch") | is_line & (not self.isolates_lines)
        return links_in(network.switchable & is_reshaping)

    def _layout(self, opened: Configuration) -> ProtectionLayout:
        """Return the layout in which, of the links that reshape it, `opened` are open."""
        if opened in self._layouts:
            return self._layouts[opened]
        edges, ends = self.edges, self.graph.ends
        is_closed, is_usable = edges[["is_closed", "is_usable"]].to_numpy(bool, copy=True).T
        for link in self._reshaping_links:
            rows = list(self.edges_of(link)[0])
            is_closed[rows] = link not in opened
            is_usable[rows] = link not in opened or self._network.link_tables[link] == "switch"
        is_coupled = is_closed & (edges.table == "switch").to_numpy()
        groups = connected_groups(ends[is_coupled], self.graph.node_count)
        at_busbar = np.isin(groups[ends[:, 0]], groups[self._busbar_nodes])
        is_head = at_busbar & (edges.table == "line").to_numpy()
        is_protective, is_switched = (
            edges[n].to_numpy(bool) for n in ("is_protective", "switches")
        )
        # A reader marks the buses behind the model's own protection, where none is to be assumed.
        marks = self._net.bus.reindex(edges.bus, columns=["is_protected"]).is_protected
        is_breaker = is_head & ~marks.eq(True).to_numpy()
        if len(self._layouts) > _CACHED_LAYOUTS:
            self._layouts.clear()
        layout = self._layouts[opened] = ProtectionLayout(
            self.graph,
            is_usable,
            is_switched | is_breaker,
            is_protective | is_breaker | (ends[:, 1] == ROOT),
            is_head,
            is_assumed=is_breaker & is_usable & ~is_protective,
        )
        return layout

    @cached_property
    def _busbar_nodes(self) -> np.ndarray:
        buses = [self._net[t][c] for t, columns in _BUSBAR_COLUMNS.items() for c in columns]
        return self.nodes("bus", pd.Index(np.concatenate([*buses, self._sources().bus]), int))

    def _sources(self) -> pd.DataFrame:
        net = self._net
        slack = net.gen.bus[net.gen.in_service & net.gen.slack] if len(net.gen) else []
        buses = np.unique([*net.ext_grid.bus[net.ext_grid.in_service], *slack]).astype(int)
        return _edges("ext_grid", buses, buses, ROOT, True, True, False, False)

    def _terminals(self) -> list[pd.DataFrame]:
        net, network, frames = self._net, self._network, []
        kinds = {table: kind for kind, table in SWITCHED_TABLES.items()}
        for table in filter(lambda table: len(net[table]), _BRANCH_TABLES):
            rows, switches = net[table], self._switches[net.switch.et == kinds.get(table)]
            by_terminal = switches.groupby(["element", "bus"]).sum()
            switchable = network.link_indices[network.switchable & (network.link_tables == table)]
            stands_in = rows.index.isin(switchable) & self.isolates_lines
            for end, column in enumerate(BUS_COLUMNS[table]):
                terminals = pd.MultiIndex.from_arrays([rows.index, rows[column]])
                has = {n: c.to_numpy() > 0 for n, c in by_terminal.reindex(terminals).items()}
                is_there = rows.in_service.to_numpy(bool)
                frames.append(
                    _edges(
                        *(table, rows.index, rows[column], self.nodes(table, rows.index)),
                        is_closed=is_there & ~has["is_open"],
                        is_usable=(is_there | stands_in) & ~has["is_locked_open"],
                        switches=has["count"] | stands_in,
                        is_protective=has["is_protective"],
                        end=end,
                    )
                )
        return frames

    def _couplers(self) -> pd.DataFrame:
        net = self._net
        is_live = net.switch.element.isin(net.bus.index[net.bus.in_service])
        rows = self._switches[(net.switch.et == "b") & is_live]
        far, is_usable = self.nodes("bus", rows.element), ~rows.is_locked_open
        return _edges(
            "switch", rows.index, rows.bus, far, ~rows.is_open, is_usable, True, rows.is_protective
        )

    @cached_property
    def _switches(self) -> pd.DataFrame:
        switch = self._net.switch
        is_open = ~switch.closed.astype(bool)
        return switch[["element", "bus"]].assign(
            count=1,
            is_open=is_open,
            is_locked_open=is_open & is_locked(self._net),
            is_protective=is_protective(switch),
        )


def _edges(
    table: str,
    index: object,
    bus: object,
    node: object,
    is_closed: object,
    is_usable: object,
    switches: object,
    is_protective: object,
    end: int = 0,
) -> pd.DataFrame:
    """Return rows for edges from `bus` to `node`. An edge `is_usable` if it can be closed."""
    columns = {name: np.asarray(cells) for name, cells in locals().items()}
    return pd.DataFrame(
        {name: cells if cells.ndim else cells.item() for name, cells in columns.items()}
    )


@dataclass(frozen=True, eq=False)
class ProtectionLayout:
    """What the edges of `graph` are, whichever switches are open.

    Attributes:
        is_usable: Whether an edge is there to carry power, if need be after switching.
        is_head: Whether it is the start of a line at a busbar.
        is_assumed: Whether it is such a start without a breaker or fuse, and is given one.
    """

    graph: Graph
    is_usable: np.ndarray
    is_switched: np.ndarray
    is_protective: np.ndarray
    is_head: np.ndarray
    is_assumed: np.ndarray

    def stranded(self, weights: np.ndarray) -> np.ndarray:
        """Sum, for a fault at each node, the `weights` of the nodes that no tie can supply.

        A fault takes out its zone, which ends at the nearest switches. It strands what hangs on
        that zone as on a cut vertex.
        """
        zones, tree, is_cut_off = self._zone_tree
        own = np.zeros((tree.graph.node_count, weights.shape[1]))
        np.add.at(own, zones, weights)
        np.add.at(own, tree.parent[is_cut_off], tree.downstream(own)[is_cut_off])
        return own[zones]

    @cached_property
    def _zone_tree(self) -> tuple[np.ndarray, Tree, np.ndarray]:
        """The zone of each node, a spanning tree of the zones, and those that hang on one other."""
        ends = self.graph.ends[self.is_usable]
        is_rigid = ~self.is_switched[self.is_usable] & (ends[:, 1] != ROOT)
        zones = connected_groups(ends[is_rigid], self.graph.node_count).astype(np.int64)
        between = zones[ends[zones[ends[:, 0]] != zones[ends[:, 1]]]]
        graph = Graph(int(zones.max()) + 1, between, np.ones(len(between), bool))
        tree = graph.tree(())
        fed = tree.order[1:]
        is_tie = (tree.depth[between[:, 0]] >= 0) & ~graph.mask(tree.parent_link[fed])
        blocks = np.append(tree.blocks(links_in(is_tie)), -1)[tree.parent_link]
        return zones, tree, fed[blocks[fed] != blocks[tree.parent[fed]]]


@dataclass(frozen=True, eq=False)
class SupplyPaths:
    """The paths from the sources in one configuration. Of parallel paths, it holds one."""

    tree: Tree
    layout: ProtectionLayout

    @property
    def is_fed(self) -> np.ndarray:
        return self.tree.depth >= 0

    @cached_property
    def clearing_nodes(self) -> np.ndarray:
        """For a fault at each node, the first node behind the device that clears it."""
        return self._follow(np.append(self.layout.is_protective, True)[self.tree.parent_link])

    def interrupted(self, weights: np.ndarray) -> np.ndarray:
        """Sum, for a fault at each node, the `weights` of the nodes that lose their supply.

        Where loops are closed, as by parallel transformers, the breakers on all sides of the fault
        trip, and whatever has another closed path to a source keeps its supply.
        """
        graph, is_fed = self.tree.graph, self.is_fed
        is_live = ~graph.mask(self.tree.open_links) & is_fed[graph.ends[:, 0]]
        if is_live.sum() < is_fed.sum():
            return self.tree.downstream(weights)[self.clearing_nodes]
        protection = replace(self.layout, is_usable=is_live, is_switched=self.layout.is_protective)
        return protection.stranded(weights)

    def feeder_heads(self, is_counted: np.ndarray) -> np.ndarray:
        """For each node, the line at the head of its feeder, among those that count; else -1."""
        is_head = np.append(self.layout.is_head, False)[self.tree.parent_link]
        is_head &= is_counted & self.is_fed
        # A feeder runs on through a voltage regulator, although a line behind it is a head too.
        is_inner = is_head & is_head[self._follow(is_head)[self.tree.parent]]
        heads = self._follow(is_head & ~is_inner)
        return np.where(is_head[heads], heads, -1)

    def _follow(self, is_stop: np.ndarray) -> np.ndarray:
        """Return for each node the nearest stop on its way to the root, by pointer jumping."""
        parent = self.tree.parent
        above = np.where(is_stop | (parent < 0), np.arange(len(parent)), parent)
        for _ in range(int(self.tree.depth.max()).bit_length()):
            above = above[above]
        return above
