"""Between a net's lines, switches and loads, and the links and terminals of its `OutageModel`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from qubo_pp.adapters.grid import Grid
from qubo_pp.adapters.isolation import SOURCE_TABLES, Cut, Isolator, Row, Zone
from qubo_pp.adapters.network import model_net
from qubo_pp.adapters.reliability import loads_of
from qubo_pp.adapters.switchgear import buses_of, is_disconnector
from qubo_pp.operations.restoration.model import NormalState, OutageModel
from qubo_pp.operations.restoration.outage import Changes, Isolation
from qubo_pp.powerflow.limits import Limit
from qubo_pp.powerflow.period import LoadPeriod
from qubo_pp.powerflow.subcircuit import Subcircuit, with_branches_as_links
from qubo_pp.problem.rules import Rule
from qubo_pp.results.element import Element
from qubo_pp.results.records import Action
from qubo_pp.topology.graph import Configuration, links_in
from qubo_pp.topology.network import Network

OUTAGE_TABLES = ("line", "trafo", "trafo3w")


class Equipment:
    """Models a grid once, for any number of outages.

    Args:
        rules: What every plan must obey, over the links of `grid.network`.
        priority: The column that weighs each load.
        step: With profiles, the time step at which the outages happen.
    """

    def __init__(
        self,
        grid: Grid,
        limits: tuple[Limit, ...],
        rules: Iterable[Rule],
        priority: str | None = None,
        step: int = 0,
    ) -> None:
        self.grid, network = grid, grid.network
        self.isolator = Isolator(grid)
        circuit = with_branches_as_links(
            _with_every_coupler(grid).at_steps(np.array([step])).circuit()
        )
        branches = circuit.branches
        self.rows: list[Row] = list(
            zip(branches.tables.tolist(), branches.indices.tolist(), strict=True)
        )
        self._links_of: dict[Row, list[int]] = defaultdict(list)
        for link, row in enumerate(self.rows):
            self._links_of[row].append(link)
        self._own_links = np.array(
            [self._links_of[network.element(link)][0] for link in range(network.link_count)], int
        )
        self.terminal_of = dict(
            zip(grid.buses.tolist(), circuit.bus_terminals.tolist(), strict=True)
        )

        self.loads = loads_of(grid.net, priority)
        self.loads["terminal"] = self.loads.bus.map(self.terminal_of).astype(int)
        loads, terminal_count = self.loads[self.loads.terminal >= 0], len(circuit.shunt)
        operable = np.zeros(len(self.rows), bool)
        operable[self._own_links[network.switchable]] = True
        own_rules = [
            replace(
                rule,
                coefficients={int(self._own_links[k]): v for k, v in rule.coefficients.items()},
            )
            for rule in rules
        ]
        self.model = OutageModel(
            circuit=circuit,
            limits=limits,
            operable=operable,
            rules=tuple(own_rules),
            load_mw=np.bincount(loads.terminal, loads.p_mw, terminal_count),
            weighted_mw=np.bincount(loads.terminal, loads.p_mw * loads.priority, terminal_count),
        )
        self.today = self.normal(network.open_today)

    def normal(self, open_links: Configuration) -> NormalState:
        """Return the state in which `open_links` of the grid's network are open."""
        closed = np.ones(len(self.rows), bool)
        closed[self._own_links[list(open_links)]] = False
        return NormalState(self.model, closed)

    def in_use(self, normal: NormalState) -> list[Row]:
        """Return the lines and transformers that are closed and have supply."""
        net, ends = self.grid.net, self.model.ends
        is_bus = np.zeros(len(normal.supplied), bool)
        is_bus[[terminal for terminal in self.terminal_of.values() if terminal >= 0]] = True
        # A line or transformer that is open and cannot switch ends at a terminal of its own.
        is_joined = is_bus[ends].sum(axis=1) == np.where(
            self.model.circuit.branches.tables == "trafo3w", 1, 2
        )
        links = np.flatnonzero(normal.closed & normal.supplied[ends[:, 0]] & is_joined)
        rows = {self.rows[link] for link in links}
        return [
            (table, i) for table in OUTAGE_TABLES for i in net[table].index if (table, i) in rows
        ]

    def isolation(self, faults: Collection[Row], zone: Zone) -> Isolation:
        """Return what `zone` takes out of the circuit."""
        slots, sources, _ = self.parted(zone.cuts)
        inside = {
            2 * link + end for row in zone.branches for link in self.links_of(row) for end in (0, 1)
        }
        buses = [*zone.buses, *(bus for row in faults for bus in self.isolator.buses_of(row))]
        return Isolation(
            slots | inside, sources, frozenset(map(self.terminal_of.__getitem__, buses)) - {-1}
        )

    def parted(self, cuts: Collection[Cut]) -> Isolation:
        """Return what `cuts` alone take out of the circuit."""
        slots = {
            2 * link + end
            for cut in cuts
            for link in self.links_of(cut.element)
            for end, terminal in enumerate(self.model.ends[link].tolist())
            if cut.bus is None or terminal == self.terminal_of[cut.bus]
        }
        sources: set[int] = set()
        if off := {cut.element for cut in cuts if cut.element[0] in SOURCE_TABLES}:
            terminals = {
                row: self.terminal_of.get(bus, -1) for row, bus in self.isolator.sources.items()
            }
            sources = (
                set(terminals.values())
                - {-1}
                - {t for row, t in terminals.items() if row not in off}
            )
        return Isolation(frozenset(slots), frozenset(sources))

    def as_grid(self, whole: Subcircuit) -> Grid:
        """Return the grid with the links of `whole`, for functions that look at its topology."""
        graph, branches = whole.graph, whole.circuit.branches
        network = Network(
            node_count=graph.node_count,
            ends=graph.ends,
            switchable=self.model.operable.copy(),
            closed=self.today.closed.copy(),
            link_tables=branches.tables,
            link_indices=branches.indices,
            link_kv=branches.kv,
            resistance_pu=branches.impedance_pu.real,
            node_buses=np.full(graph.node_count, -1),
            power_mva=np.zeros((graph.node_count, 1)),
            step_hours=np.ones(1),
        )
        return replace(self.grid, network=network, circuit=whole.circuit)

    def links_of(self, row: Row) -> list[int]:
        return self._links_of.get(row, [])

    def element(self, row: Row) -> Element:
        return Element(row[0], int(row[1]), self.grid.name_of(*row))

    def cut_actions(self, cuts: Iterable[Cut]) -> list[Action]:
        """Return the edits that make `cuts`, breakers before disconnectors."""
        actions = [self._opening(cut) for cut in cuts if not cut.is_open]
        return sorted(actions, key=lambda action: action.is_disconnector)

    def change_actions(self, changes: Changes) -> list[Action]:
        """Return the edits that make `changes` to today's state, openings first."""
        gear = self.grid.switchgear
        actions = [action for link in sorted(changes) for action in gear.actions(*self.rows[link])]
        return sorted(actions, key=lambda action: action.operation == "close")

    def _opening(self, cut: Cut) -> Action:
        net, (table, index) = self.grid.net, cut.operated
        buses, is_switch = buses_of(net, *cut.element), table == "switch"
        stations = [net.switch.bus.at[index]] if is_switch else dict.fromkeys(buses)
        return Action(
            operation="open",
            table=table,
            index=int(index),
            name=self.grid.name_of(table, index),
            line=int(cut.element[1]) if cut.element[0] == "line" else None,
            buses=buses,
            station=" - ".join(self.element(("bus", b)).own_name or f"bus {b}" for b in stations),
            is_disconnector=is_switch and bool(is_disconnector(net.switch.loc[[index]]).any()),
        )


def _with_every_coupler(grid: Grid) -> LoadPeriod:
    """Return the grid with no closed bus-bus switch fused away, since any may have to isolate."""
    network, net = grid.network, grid.net
    switchable = links_in(network.switchable)
    lines, switches = (set(network.indices(switchable, table)) for table in ("line", "switch"))
    is_live = net.switch[["bus", "element"]].isin(set(grid.buses.tolist())).all(axis=1)
    couplers = set(net.switch.index[(net.switch.et == "b") & net.switch.closed & is_live])
    if couplers <= switches:
        return grid.period
    return model_net(net, grid.switchgear, lines, switches | couplers, grid.profiles, 0)[2]
