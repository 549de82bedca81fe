"""Turn moves into switching steps, each checked in AC. Every switching order is built here.

A step is flagged if it breaks a limit, cuts a customer off, or needs a disconnector to make or
break a current. Where a breaker is in series with that disconnector, it opens first and closes
last.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from qubo_pp.adapters.bays import Bays
from qubo_pp.adapters.isolation import Row
from qubo_pp.adapters.outage_data import customers_of
from qubo_pp.adapters.switchgear import action_on, in_operating_order
from qubo_pp.circuit.circuit import Circuit
from qubo_pp.circuit.limits import Limit, severity, widened
from qubo_pp.circuit.readings import Readings
from qubo_pp.operations.paralleling import joined_supplies, open_circuit_voltage, paralleling
from qubo_pp.powerflow.reference import ReferenceFlow
from qubo_pp.powerflow.solver import AcSolver, Edits
from qubo_pp.results.check import Violation
from qubo_pp.results.element import Element
from qubo_pp.results.records import Action, Paralleling, SwitchingStep
from qubo_pp.search.checks import figures_of, violations_in
from qubo_pp.topology.graph import Tree

_VIOLATIONS_PER_STEP = 5


@dataclass(frozen=True, eq=False)
class SwitchState:
    """A state on the way. `edits` gives what turns today's net into it."""

    circuit: Circuit
    tree: Tree
    edits: Edits

    @cached_property
    def estimate(self) -> Readings:
        return self.circuit.solve(self.tree)

    @cached_property
    def supplied(self) -> np.ndarray:
        """Whether each terminal has supply."""
        return self.tree.depth[self.circuit.terminal_nodes] >= 0

    @cached_property
    def loop_count(self) -> int:
        """The number of loops with supply, those between two sources included."""
        graph, is_fed = self.tree.graph, self.tree.depth >= 0
        is_live = is_fed[graph.ends[:, 0]] & ~graph.mask(self.tree.open_links)
        return int(is_live.sum() - is_fed.sum() + 1)

    def switches_current(self, other: SwitchState) -> bool:
        """Return whether the move to `other` makes or breaks a loop, or the current of a load."""
        circuit = self.circuit
        has_power = (circuit.demand_mva[:, 0] != 0) | (circuit.generation_mw[:, 0] != 0)
        has_power |= (circuit.shunt != 0) | (circuit.held_vm_pu > 0)
        is_switched = has_power & (self.supplied != other.supplied)
        return self.loop_count != other.loop_count or bool(is_switched.any())


class Move(NamedTuple):
    """One line, bus-bus switch, transformer or source is opened or closed, by `actions`.

    Attributes:
        isolated: If the move helps to isolate a fault, the state once that is done. Protection has
            cleared the fault by then, so that is the state to check, and nobody is newly cut off.
    """

    pair: int
    element: Row
    actions: list[Action]
    before: SwitchState
    after: SwitchState
    isolated: SwitchState | None = None


class StepBuilder:
    """Checks the states along an order against `limits`, at one time step."""

    def __init__(self, solver: AcSolver, limits: tuple[Limit, ...], time_step: int = 0) -> None:
        self.solver, self.grid, self.limits, self.time_step = solver, solver.grid, limits, time_step

    def readings(self, state: SwitchState) -> Readings:
        return self.solver.read(lambda: state.estimate, state.edits, self.time_step)

    def tolerated(self, *states: SwitchState) -> tuple[Limit, ...]:
        """Return the limits, widened to whatever `states` break them by."""
        limits = self.limits
        for state in states:
            limits = widened(limits, self.readings(state))
        return limits

    def steps(
        self,
        moves: Iterable[Move],
        tolerated: tuple[Limit, ...],
        start_kw: float | None = None,
        usual_loops: int = 0,
    ) -> Iterator[SwitchingStep]:
        """Yield a step for each move. Savings count from `start_kw`."""
        was_dead = np.zeros(1, bool)
        for number, move in enumerate(moves, 1):
            state = move.isolated or move.after
            was_dead = was_dead | ~move.before.supplied
            readings, generation_off = self._worst_case(state, was_dead & state.supplied)
            figures, violations = figures_of(readings, np.ones(1)), self._worst(readings)
            loss_kw, operation = figures["loss_kw"], move.actions[0].operation
            actions, by_disconnector = self._sparing_disconnectors(move)
            is_cut_off = move.before.supplied & ~move.after.supplied & (move.isolated is None)
            interrupted = len(self._customers_at(state, is_cut_off)) if is_cut_off.any() else 0
            closes_loop = move.after.loop_count > move.before.loop_count
            yield SwitchingStep(
                number=number,
                pair=move.pair,
                operation=operation,
                table=move.element[0],
                index=int(move.element[1]),
                name=self.grid.name_of(*move.element),
                actions=actions,
                is_looped=state.loop_count > usual_loops,
                loss_kw=loss_kw,
                saving_kw=None if start_kw is None or loss_kw is None else start_kw - loss_kw,
                min_vm_pu=figures["min_vm_pu"],
                max_loading_percent=figures["max_loading_percent"],
                flagged=bool(violations or loss_kw is None or by_disconnector or interrupted),
                violations=violations,
                added_violations=self._worst(readings, tolerated) if violations else [],
                parallels=self._paralleling(move) if closes_loop else None,
                by_disconnector=by_disconnector,
                interrupted_customers=interrupted,
                generation_off=generation_off,
            )

    def _worst_case(
        self, state: SwitchState, is_picked_up: np.ndarray
    ) -> tuple[Readings, list[Element]]:
        """Run `state` with and without the generation that has tripped, and return the worse."""
        readings = self.readings(state)
        if not is_picked_up.any():
            return readings, []
        tripped = self._customers_at(state, is_picked_up).query("trips")
        rows = list(zip(tripped.table, tripped["index"].tolist(), strict=True))
        if not rows:
            return readings, []
        edits = [*state.edits(), *(action_on(self.grid.net, *row) for row in rows)]
        without = self.solver.reference(edits, self.time_step)
        if severity(without, self.limits) <= severity(readings, self.limits):
            return readings, []
        return without, [Element(*row, self.grid.name_of(*row)) for row in rows]

    def _sparing_disconnectors(self, move: Move) -> tuple[list[Action], bool]:
        """Return the actions of a move, and whether a disconnector still switches a current."""
        closes = move.actions[0].operation == "close"
        actions = in_operating_order(self.grid.net, move.actions)
        # The last switch to close makes the current, and the first to open breaks it.
        decisive = actions[-1 if closes else 0]
        if not (decisive.is_disconnector and move.before.switches_current(move.after)):
            return actions, False
        breaker = self._bays.breaker_in_series(decisive.index, move.before.edits())
        if breaker is None:
            return actions, True
        operate = partial(action_on, self.grid.net, "switch", breaker)
        return [operate("open"), *actions, operate("close")], False

    def _worst(self, readings: Readings, among: tuple[Limit, ...] = ()) -> list[Violation]:
        """Return the worst violations of the limits, of the elements that also break `among`."""
        narrowed = []
        for limit, other in zip(self.limits, among or self.limits, strict=True):
            excess = other.excess(readings)[:, 0]
            # Naming thousands of violations at every step would take longer than the flows.
            is_minor = excess == 0
            is_minor[np.argsort(-excess, kind="stable")[_VIOLATIONS_PER_STEP:]] = True
            narrowed.append(limit.without(is_minor))
        return violations_in(self.grid, readings, tuple(narrowed))[:_VIOLATIONS_PER_STEP]

    def _paralleling(self, move: Move) -> Paralleling | None:
        """Describe the open point that `move` is about to close between two live sides."""
        grid, before = self.grid, move.before
        own = Element(move.element[0], int(move.element[1]), grid.name_of(*move.element))
        ties = before.tree.open_links - move.after.tree.open_links
        supplies = joined_supplies(grid, before.circuit, before.tree, min(ties)) if ties else []
        if not supplies and own.table in ("line", "switch"):
            return None
        if isinstance(flow := self.readings(before), ReferenceFlow):
            phasors = flow.bus_vm_pu * np.exp(1j * np.radians(flow.bus_va_degree))
        else:
            phasors = before.circuit.bus_voltages(before.tree)
        voltages_pu = pd.Series(phasors[:, 0], grid.buses)
        last = in_operating_order(grid.net, move.actions)[-1]
        if own.table in ("line", "switch"):
            bus, sides = last.buses[0], voltages_pu[list(last.buses)].to_numpy()
        else:  # a transformer or source returns, and meets the grid at its last switch
            bus = grid.net.switch.bus.at[last.index] if last.table == "switch" else last.buses[-1]
            own_pu = open_circuit_voltage(grid, move.after.circuit, move.element, bus, voltages_pu)
            supplies, sides = [own, *supplies], np.array([own_pu, voltages_pu[bus]])
        return paralleling(list(dict.fromkeys(supplies)), sides, grid.net.bus.vn_kv.at[bus])

    def _customers_at(self, state: SwitchState, is_chosen: np.ndarray) -> pd.DataFrame:
        terminals = state.circuit.bus_terminals
        buses = self.grid.buses[(terminals >= 0) & is_chosen[terminals]]
        return self._customers[self._customers.bus.isin(buses)]

    @cached_property
    def _customers(self) -> pd.DataFrame:
        return customers_of(self.grid.net)

    @cached_property
    def _bays(self) -> Bays:
        return Bays(self.grid.net)
