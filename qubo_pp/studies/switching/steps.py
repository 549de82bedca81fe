"""Turn moves into switching steps, each checked in AC. Every switching order is built here.

A step is flagged if it breaks a limit, cuts a customer off, or needs a disconnector to make or
break a current. Where a breaker is in series with that disconnector, it opens first and closes
last.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.limits import Limit, severity, widened
from qubo_pp.grid.circuit.outcome import Failure, Outcome
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.model.bays import Bays
from qubo_pp.grid.model.isolation import Row
from qubo_pp.grid.model.outage_data import customers_of
from qubo_pp.grid.model.switchgear import action_on, in_operating_order
from qubo_pp.grid.powerflow.solver import AcSolver, Switching
from qubo_pp.results.check import Violation
from qubo_pp.results.element import Element
from qubo_pp.results.records import Action, Paralleling, SwitchingStep
from qubo_pp.search.checks import figures_of, violations_in
from qubo_pp.studies.switching.paralleling import joined_supplies, open_circuit_voltage, paralleling
from qubo_pp.topology.graph import Tree

_VIOLATIONS_PER_STEP = 5


@dataclass(frozen=True, eq=False)
class SwitchState:
    """A state on the way.

    Attributes:
        circuit_in: Gives its circuit in any cases, and `cases` are those of the order.
        edits: Gives what turns today's net into it.
    """

    circuit_in: Callable[[Cases], Circuit]
    cases: Cases
    tree: Tree
    edits: Callable[[], Sequence[Action]]

    @cached_property
    def circuit(self) -> Circuit:
        return self.circuit_in(self.cases)

    def estimate(self, cases: Cases) -> Readings:
        return (
            self._usual_estimate if cases is self.cases else self.circuit_in(cases).solve(self.tree)
        )

    @cached_property
    def _usual_estimate(self) -> Readings:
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
        has_power = circuit.demand_mva.any(axis=1) | circuit.generation_mw.any(axis=1)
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
    """Checks the states along an order against `limits`, in `cases`, while there is time."""

    def __init__(self, solver: AcSolver, limits: tuple[Limit, ...], cases: Cases) -> None:
        self.solver, self.grid, self.limits, self.cases = solver, solver.grid, limits, cases

    def readings(self, state: SwitchState, cases: Cases | None = None) -> Readings:
        switching = Switching(state.edits, state.estimate)
        return self.solver.solve(switching, cases or self.cases, if_time=True)

    def figures(self, readings: Readings) -> dict[str, Any]:
        """Return the figures of the first case, which leads."""
        return figures_of(readings.at(slice(1)), np.ones(1))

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
            figures, violations = self.figures(readings), self._worst(readings)
            outcome, cause, _ = next(iter(readings.unsolved), Failure(Outcome.SOLVED))
            loss_kw, operation = figures["loss_kw"], move.actions[0].operation
            actions, by_disconnector = self._sparing_disconnectors(move)
            is_cut_off = move.before.supplied & ~move.after.supplied & (move.isolated is None)
            interrupted = (
                int(self._customers.bus.isin(self._buses_at(state, is_cut_off)).sum())
                if is_cut_off.any()
                else 0
            )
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
                flagged=bool(violations or readings.unsolved or by_disconnector or interrupted),
                violations=violations,
                added_violations=self._worst(readings, tolerated) if violations else [],
                parallels=self._paralleling(move) if closes_loop else None,
                by_disconnector=by_disconnector,
                interrupted_customers=interrupted,
                generation_off=generation_off,
                unsafe_cases=self._unsafe_cases(readings),
                outcome=str(outcome),
                cause=cause,
            )

    def _worst_case(
        self, state: SwitchState, is_picked_up: np.ndarray
    ) -> tuple[Readings, list[Element]]:
        """Run `state` with and without the generation that has tripped, and return the worse."""
        readings = self.readings(state)
        if not is_picked_up.any():
            return readings, []
        buses = self._buses_at(state, is_picked_up)
        cases, rows = self.grid.case_model.without_generation(self.cases, buses)
        without = self.readings(state, cases) if rows else readings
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

    def _worst(self, readings: Readings, beyond: tuple[Limit, ...] = ()) -> list[Violation]:
        return violations_in(self.grid, readings, self.limits, (), beyond, _VIOLATIONS_PER_STEP)

    def _unsafe_cases(self, readings: Readings) -> list[str]:
        return [
            name
            for name, own in readings.in_cases.items()
            if name and (own.failures or any(each.excess(own).any() for each in self.limits))
        ]

    def _paralleling(self, move: Move) -> Paralleling | None:
        """Describe the open point that `move` is about to close between two live sides."""
        grid, before = self.grid, move.before
        own = Element(move.element[0], int(move.element[1]), grid.name_of(*move.element))
        ties = before.tree.open_links - move.after.tree.open_links
        supplies = joined_supplies(grid, before.circuit, before.tree, min(ties)) if ties else []
        if not supplies and own.table in ("line", "switch"):
            return None
        if (flow := self.readings(before)).va_degree is not None:
            phasors = flow.bus_vm_pu[:, 0] * np.exp(1j * np.radians(flow.va_degree))
        else:
            phasors = before.circuit.at_steps(slice(1)).bus_voltages(before.tree)[:, 0]
        voltages_pu = pd.Series(phasors, grid.buses)
        last = in_operating_order(grid.net, move.actions)[-1]
        if own.table in ("line", "switch"):
            bus, sides = last.buses[0], voltages_pu[list(last.buses)].to_numpy()
        else:  # a transformer or source returns, and meets the grid at its last switch
            bus = grid.net.switch.bus.at[last.index] if last.table == "switch" else last.buses[-1]
            own_pu = open_circuit_voltage(grid, move.after.circuit, move.element, bus, voltages_pu)
            supplies, sides = [own, *supplies], np.array([own_pu, voltages_pu[bus]])
        return paralleling(list(dict.fromkeys(supplies)), sides, grid.net.bus.vn_kv.at[bus])

    def _buses_at(self, state: SwitchState, is_chosen: np.ndarray) -> np.ndarray:
        terminals = state.circuit.bus_terminals
        return self.grid.buses[(terminals >= 0) & is_chosen[terminals]]

    @cached_property
    def _customers(self) -> pd.DataFrame:
        return customers_of(self.grid.net)

    @cached_property
    def _bays(self) -> Bays:
        return Bays(self.grid.net)
