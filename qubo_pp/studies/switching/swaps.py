"""The reason for each swap of a switching order: what it saves, what it moves and what it cures."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.model.failure_data import FailureData
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.results.element import Element
from qubo_pp.results.records import Swap, SwitchingStep
from qubo_pp.search.checks import violations_in
from qubo_pp.topology.graph import Configuration

_CURES_PER_SWAP = 3


class SwapReasons:
    """Explains the swaps on the way from today's state, over the whole period and every case."""

    def __init__(self, solver: AcSolver, limits: tuple[Limit, ...], customers: str | None) -> None:
        self._solver, self._grid, self._limits = solver, solver.grid, limits
        self._data = FailureData(solver.grid, None, None, customers)
        self._latest: dict[Configuration, Readings] = {}

    def added_to(self, steps: Iterable[SwitchingStep]) -> Iterator[SwitchingStep]:
        network, earlier = self._grid.network, None
        state = before = network.open_today
        for step in steps:
            ends_pair = earlier is not None and earlier.pair == step.pair
            before = before if ends_pair else state
            link = network.find_link(step.index, step.table)
            assert link is not None
            state = state ^ {link}
            yield replace(step, swap=self._swap(before, state)) if ends_pair else step
            earlier = step

    def _swap(self, before: Configuration, after: Configuration) -> Swap:
        grid, network, hours = self._grid, self._grid.network, self._grid.cases.hours
        (closed,), (opened,), tree = before - after, after - before, network.tree(before)
        node = max(network.ends[opened], key=tree.depth.__getitem__)
        load_mw, customers = tree.downstream(self._at_nodes)[node].real.tolist()
        old, new = self._readings(before), self._readings(after)
        is_known, saving_kw, cured = bool(old and new), math.nan, tuple[Limit, ...]()
        if old and new:
            saving_kw = old.mean_loss_kw(hours) - new.mean_loss_kw(hours)
            cured = tuple(each.without(each.excess(new).max(axis=1) > 0) for each in self._limits)
        return Swap(
            close=self._element(*network.element(closed)),
            open=self._element(*network.element(opened)),
            saving_kw=saving_kw if is_known else None,
            saving_kwh=float(saving_kw * hours.sum()) if is_known and grid.profiles else None,
            moved_load_mw=load_mw,
            moved_customers=customers,
            counts_customers=self._data.customers_or_loads[1],
            from_feeder=self._feeder(before, node),
            to_feeder=self._feeder(after, node),
            cures=violations_in(grid, old, cured, most=_CURES_PER_SWAP) if old else [],
            cured_count=sum(int(each.excess(old).any(axis=1).sum()) for each in cured if old),
        )

    def _readings(self, state: Configuration) -> Readings | None:
        """Return None unless there is time for every step and case, and each has a solution."""
        solver, cases = self._solver, self._grid.cases
        if state not in self._latest:
            if len(cases) > 1 and solver.control.expired:
                return None
            own = (
                solver.solve(state) if len(cases) > 1 else solver.solve(state, cases, if_time=True)
            )
            self._latest = {state: own}
        return None if self._latest[state].unsolved else self._latest[state]

    def _feeder(self, state: Configuration, node: int) -> Element | None:
        protection, bus = self._grid.protection, self._grid.network.node_buses[node]
        if bus not in self._grid.net.bus.index:
            return None
        head = protection.feeders(state)[protection.nodes("bus", [bus])[0]]
        return None if head < 0 else self._element("line", protection.line_at(head))

    def _element(self, table: str, index: int) -> Element:
        return Element(table, int(index), self._grid.name_of(table, index))

    @cached_property
    def _at_nodes(self) -> np.ndarray:
        """The load and the customers at each node of the network."""
        grid, terminals = self._grid, self._grid.circuit.bus_terminals
        rows = grid.protection.nodes("bus", grid.buses[terminals >= 0])
        nodes, count = (
            grid.circuit.terminal_nodes[terminals[terminals >= 0]],
            grid.network.node_count,
        )
        figures = self._data.load_mw(), self._data.customers_or_loads[0]
        return np.column_stack([np.bincount(nodes, each[rows], count) for each in figures])
