"""Translate between a net's elements and the links and terminals of an `OutageModel`.

One way, it models the grid with a link for every branch, and turns a fault into an `Isolation`.
The other way, it turns cuts and changed links into the actions on the net's switches.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.branches import live_end_admittance
from qubo_pp.grid.circuit.case_model import CaseModel
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.subcircuit import with_branches_as_links
from qubo_pp.grid.model.isolation import SOURCE_TABLES, Cut, Isolator, Row, Zone
from qubo_pp.grid.model.net_checks import SWITCHED_TABLES
from qubo_pp.grid.model.network import model_net
from qubo_pp.grid.model.outage_data import customers_of
from qubo_pp.grid.model.standby import standby_switches
from qubo_pp.grid.model.switchgear import action_on, in_operating_order
from qubo_pp.grid.model.working_copy import scratch_copy
from qubo_pp.grid.powerflow.solver import AcSolver, Switching
from qubo_pp.problem.rules import Rule
from qubo_pp.results.element import Element
from qubo_pp.results.records import Action
from qubo_pp.studies.restoration.model import NormalState, OutageModel
from qubo_pp.studies.restoration.outage import NO_CHANGES, Changes, Isolation, Outage
from qubo_pp.topology.graph import Configuration, links_in

if TYPE_CHECKING:
    import pandas as pd

OUTAGE_TABLES = ("line", "trafo", "trafo3w")
# Load is weighed to the watt. All other customers together weigh less than that, in so many parts.
_WATTS_PER_MW, _PARTS_OF_THE_OTHERS = 1e6, 1000


class Equipment:
    """Models a grid once, for any number of outages.

    Args:
        rules: What every plan must obey, over the links of the grid's network.
        cases: What every plan must hold in. The loads of the first weigh what is shed.
        priority: The column that weighs each load.

    Attributes:
        rows: The table and index of each link.
        customers: What `customers_of` gives, with the `terminal` of each.
    """

    def __init__(
        self,
        solver: AcSolver,
        limits: tuple[Limit, ...],
        rules: Iterable[Rule],
        cases: Cases,
        priority: str | None = None,
    ) -> None:
        self.grid = grid = solver.grid
        cases.write(leading := scratch_copy(grid.net))
        self.isolator, self.customers = Isolator(grid), customers_of(leading, priority)
        self._standby = standby_switches(grid.net, grid.switchgear.policy, self.customers.bus)
        self._openings, case_model = dict[Row, Action](), self._case_model()
        circuit, network = case_model.snapshot, grid.network
        tables, indices = circuit.branches.tables.tolist(), circuit.branches.indices.tolist()
        self.rows: list[Row] = list(zip(tables, indices, strict=True))
        self._links_of: dict[Row, list[int]] = defaultdict(list)
        for link, row in enumerate(self.rows):
            self._links_of[row].append(link)
        self._own_links = np.array(
            [self._links_of[network.element(link)][0] for link in range(network.link_count)], int
        )
        self.terminal_of = dict(
            zip(grid.buses.tolist(), circuit.bus_terminals.tolist(), strict=True)
        )
        self.customers["terminal"] = self.customers.bus.map(self.terminal_of).astype(int)
        self._standby_closings = self._park_standby(circuit)

        operable = np.zeros(len(self.rows), bool)
        operable[[*self._own_links[network.switchable], *self._standby_closings]] = True
        own_rules = [
            replace(
                rule,
                coefficients={int(self._own_links[k]): v for k, v in rule.coefficients.items()},
            )
            for rule in rules
        ]
        placed, terminal_count = self.customers[self.customers.terminal >= 0], len(circuit.shunt)
        self.model = OutageModel(
            case_model=case_model,
            cases=cases,
            limits=limits,
            operable=operable,
            rules=tuple(own_rules),
            load_mw=np.bincount(placed.terminal, placed.p_mw * placed.is_load, terminal_count),
            customer_counts=np.bincount(placed.terminal, minlength=terminal_count),
            weights=np.bincount(placed.terminal, _weights(placed), terminal_count).astype(float),
            solver=solver,
            edits=self._edits,
        )
        self.today = self.normal(network.open_today)
        if len(self._standby):  # modelled otherwise than in the grid, so it is compared anew
            solver.confirm(Switching(list, self.today.estimate_in), cases.at([0]))

    def normal(self, open_links: Configuration) -> NormalState:
        """Return the state in which `open_links` of the grid's network are open."""
        closed = np.ones(len(self.rows), bool)
        closed[[*self._own_links[list(open_links)], *self._standby_closings]] = False
        return NormalState(self.model, closed)

    def in_use(self, normal: NormalState) -> list[Row]:
        """Return the lines and transformers that are closed and have supply."""
        net, ends = self.grid.net, self.model.ends
        is_bus = np.zeros(len(normal.supplied), bool)
        is_bus[[terminal for terminal in self.terminal_of.values() if terminal >= 0]] = True
        # A line or transformer that is open and cannot switch ends at a terminal of its own.
        bus_ends = np.where(self.model.circuit.branches.tables == "trafo3w", 1, 2)
        is_joined = is_bus[ends].sum(axis=1) == bus_ends
        links = np.flatnonzero(normal.closed & normal.supplied[ends[:, 0]] & is_joined)
        rows = {self.rows[link] for link in links}
        return [
            (table, i) for table in OUTAGE_TABLES for i in net[table].index if (table, i) in rows
        ]

    def isolation(self, faults: Collection[Row], zone: Zone | None = None) -> Isolation:
        """Return what `faults` take out of the circuit, with the `zone` round them."""
        zone = zone or self.isolator.zone(faults)
        parted = self.parted(zone.cuts)
        inside = {
            2 * link + end for row in zone.branches for link in self.links_of(row) for end in (0, 1)
        }
        buses = [*zone.buses, *(bus for row in faults for bus in self.isolator.buses_of(row))]
        faulted = frozenset(map(self.terminal_of.__getitem__, buses)) - {-1}
        return parted._replace(slots=parted.slots | inside, faulted=faulted)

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
        return Isolation(frozenset(slots), frozenset(sources), cuts=tuple(cuts))

    def on_pick_up(self, outage: Outage) -> Outage | None:
        """Return `outage` without the generation that it trips, or None if it trips none."""
        model, is_dead = outage.model, ~outage.supplied(NO_CHANGES) & outage.reachable
        terminals = model.circuit.bus_terminals
        buses = self.grid.buses[(terminals >= 0) & is_dead[terminals]]
        cases, tripped = model.case_model.without_generation(model.cases, buses)
        if not tripped:
            return None
        return Outage(replace(outage.normal, model=replace(model, cases=cases)), outage.isolation)

    def links_of(self, row: Row) -> list[int]:
        return self._links_of.get(row, [])

    def element(self, row: Row) -> Element:
        return Element(row[0], int(row[1]), self.grid.name_of(*row))

    def cut_actions(self, cuts: Iterable[Cut]) -> list[Action]:
        """Return the edits that make `cuts`, in the order in which to make them."""
        actions = [self._opening(cut.operated) for cut in cuts if not cut.is_open]
        return in_operating_order(self.grid.net, actions)

    def change_actions(self, changes: Changes) -> list[Action]:
        """Return the edits that make `changes` to today's state, openings first."""
        actions = [
            action
            for link in sorted(changes)
            for action in self._standby_closings.get(link)
            or self.grid.switchgear.actions(*self.rows[link])
        ]
        return sorted(actions, key=lambda action: action.operation == "close")

    def _edits(self, closed: np.ndarray, cuts: Collection[Cut]) -> list[Action]:
        openings = [self._opening(cut.operated) for cut in cuts]
        cut_rows = {cut.operated for cut in cuts}
        changes = self.change_actions(links_in(closed != self.today.closed))
        return [each for each in changes if (each.table, each.index) not in cut_rows] + openings

    def _opening(self, row: Row) -> Action:
        if row not in self._openings:
            self._openings[row] = action_on(self.grid.net, *row)
        return self._openings[row]

    def _case_model(self) -> CaseModel:
        """Model the net with a link for every branch.

        No closed bus-bus switch is fused away, since any may have to isolate. What stands by is
        modelled as closed.
        """
        grid, net, standby = self.grid, self.grid.net, self._standby
        switchable = links_in(grid.network.switchable)
        lines, switches = (set(grid.network.indices(switchable, t)) for t in ("line", "switch"))
        is_live = net.switch[["bus", "element"]].isin(set(grid.buses.tolist())).all(axis=1)
        is_modelled = net.switch.closed | net.switch.index.isin(standby.index)
        couplers = set(net.switch.index[(net.switch.et == "b") & is_modelled & is_live])
        model = grid.case_model
        if not couplers <= switches or (standby.et != "b").any():
            net = scratch_copy(net)
            net.switch.loc[standby.index[standby.et != "b"], "closed"] = True
            model = model_net(net, grid.switchgear, lines, switches | couplers, grid.cases, 0)[2]
        return replace(model, snapshot=with_branches_as_links(model.snapshot))

    def _park_standby(self, circuit: Circuit) -> dict[int, list[Action]]:
        """Return the edits that close each standby link, and set what it draws while it is open."""
        closings: dict[int, list[Action]] = defaultdict(list)
        live_ends: dict[int, set[int]] = defaultdict(lambda: {0, 1})
        for index, bus, element, kind in self._standby[["bus", "element", "et"]].itertuples():
            row = ("switch", index) if kind == "b" else (SWITCHED_TABLES[kind], element)
            for link in self.links_of(row):
                ends = circuit.branches.ends[link].tolist()
                if self.terminal_of.get(bus) in ends:
                    closings[link].append(action_on(self.grid.net, "switch", index, "close"))
                    live_ends[link] -= (
                        {0, 1} if kind == "b" else {ends.index(self.terminal_of[bus])}
                    )
        for link, live in live_ends.items():
            for end in live:
                circuit.open_admittance[link] = live_end_admittance(circuit.branches, link, end)
        return {link: in_operating_order(self.grid.net, own) for link, own in closings.items()}


def _weights(customers: pd.DataFrame) -> np.ndarray:
    """Weigh loads by their power and priority. The other customers come after all of those."""
    watts = np.round((customers.p_mw.abs() * customers.priority).to_numpy() * _WATTS_PER_MW)
    is_other = ~customers.is_load.to_numpy() | (watts == 0)
    others = watts * is_other
    parts = np.floor(_PARTS_OF_THE_OTHERS * others / max(1, others.sum())) + 1
    parts *= is_other & (customers.priority.to_numpy() > 0)
    return np.where(is_other, parts, watts * (parts.sum() + 1))
