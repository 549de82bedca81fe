"""Run every power flow, and choose between the fast solver and the reference.

The reference is what the user would run to check an answer. The fast solver stands in while it
reproduces the reference's loss, voltages and loadings. Otherwise it only gives estimates, which
shortlist states, and the reference ranks them. Where the fast solver diverges, the reference
decides.
"""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import run_all
from qubo_pp.adapters.grid import MOST_REFERENCE_STEPS, Grid
from qubo_pp.adapters.state import State
from qubo_pp.circuit.circuit import Circuit
from qubo_pp.circuit.period import BUS_STEPS_PER_CHUNK, LoadPeriod
from qubo_pp.circuit.readings import AcFlow, Envelope, Readings
from qubo_pp.powerflow.reference import ReferenceFlow
from qubo_pp.results.records import Action
from qubo_pp.topology.graph import Configuration, Graph, Tree

logger = logging.getLogger(__name__)

# About a second of work, which dwarfs the cost of sending the grid to a worker.
_BUS_STEPS_PER_TASK = 2_000_000
# A fiftieth of a point of voltage, and a tenth of a point of loading.
_SAME_VM_PU, _SAME_LOADING_PERCENT = 2e-5, 0.1
# Diverging steps go to the reference from the lightest up, until it has failed on so many in a row.
_MOST_FAILURES = 3
# A run that diverges takes very long. So many, without a single rescue, end a heuristic's tries.
_FUTILE_RESCUES = 8
# The reference's flows of a large grid take megabytes each.
_CACHED_BUS_FLOWS = 2_000_000

Edits = Callable[[], Sequence[Action]]
"""Gives the edits that turn today's net into some state."""
Summary = Callable[[Readings], np.ndarray]
"""Gives a few rows with a column per step. The first is the loss."""


def agree(first_kw: float, second_kw: float) -> bool:
    """Return whether two solvers found the same loss, within pandapower's own tolerance."""
    return math.isclose(first_kw, second_kw, rel_tol=1e-4, abs_tol=1e-3)


def reproduces(own: Readings, theirs: Readings) -> bool:
    """Return whether two readings of one step have the same loss, voltages and loadings."""
    loadings = np.nan_to_num(own.loading_percent), np.nan_to_num(theirs.loading_percent)
    return (
        agree(own.loss_kw[0], theirs.loss_kw[0])
        and np.allclose(own.bus_vm_pu, theirs.bus_vm_pu, 0, _SAME_VM_PU, equal_nan=True)
        and np.allclose(*loadings, 1e-3, _SAME_LOADING_PERCENT)
    )


class AcSolver:
    """Gives the readings of any state of one grid.

    Attributes:
        is_fast: Whether the fast solver stands in for the reference.
        is_contradicted: Whether it differs from the reference in a period too long for that.
        reference_runs: How often the reference has run.
    """

    def __init__(
        self,
        grid: Grid,
        control: Control,
        first: Configuration | None = None,
        is_fast: bool | None = None,
    ) -> None:
        """Unless `is_fast` is known, compare the solvers on the state `first`, or on today's."""
        self.grid, self.control, self.reference_runs = grid, control, 0
        self.is_period = grid.profiles is not None
        self.is_fast, self.is_contradicted = is_fast is not False, False
        self._by_reference: dict[tuple[frozenset[Action], int], ReferenceFlow] = {}
        self._rescues: Counter[bool] = Counter()
        self._wholes: dict[Configuration, Readings] = {}
        self._estimates: dict[Configuration, AcFlow] = {}
        if is_fast is not None:
            return
        if grid.known_today is not None:
            self._by_reference[frozenset(), 0] = grid.known_today
        if not grid.reference.lets_fast_solver_stand_in:
            self.is_fast = False
        elif grid.fast_solver_gaps:
            self._distrust()
        self.confirms(grid.network.open_today if first is None else first)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_reference": {}, "_wholes": {}, "_estimates": {}}

    @property
    def today(self) -> Readings:
        return self.whole(self.grid.network.open_today)

    @property
    def may_rescue(self) -> bool:
        """Whether a heuristic should still ask the reference where the fast solver diverges."""
        return bool(self._rescues[True]) or self._rescues[False] < _FUTILE_RESCUES

    def cost_ms(self, step_count: int = 1) -> float:
        """Roughly what the readings of one state take, as a number that no machine changes."""
        if not self.is_fast:
            return step_count * self.reference_ms
        return 1 + self.grid.network.node_count * (step_count + 1) / 1500

    @cached_property
    def reference_ms(self) -> float:
        if hasattr(engine := self.grid.reference.engine, "run_ms"):
            return float(engine.run_ms(self.grid.net))
        return (30 + len(self.grid.buses) / 100) * (3 if len(self.grid.net.controller) else 1)

    # Any state, such as one with an outage

    def read(self, fast: Callable[[], Readings], edits: Edits, step: int = 0) -> Readings:
        """Return the readings of one state at one step. `fast` gives the fast solver's."""
        if self.is_fast and (own := fast()).converged[0]:
            return own
        return self.reference(edits(), step)

    def confirm(self, fast: Callable[[], Readings], edits: Edits, step: int = 0) -> ReferenceFlow:
        """Return the reference's readings, and stop trusting the fast solver if its own differ."""
        theirs = self.reference(edits(), step)
        is_comparable = self.is_fast and theirs.converged[0] and (own := fast()).converged[0]
        if is_comparable and not reproduces(own, theirs):
            self._distrust()
        return theirs

    def reference(self, edits: Sequence[Action], step: int = 0) -> ReferenceFlow:
        if (flow := self._by_reference.get(key := (frozenset(edits), step))) is None:
            if len(self._by_reference) * len(self.grid.buses) > _CACHED_BUS_FLOWS:
                self._by_reference = {}
            flow = self._by_reference[key] = self.grid.solved(edits, step)[0]
            self.reference_runs += 1
        return flow

    # Configurations of the network

    def confirms(self, open_links: Configuration) -> bool:
        """Return whether the reference solves `open_links` at its peak, with every bus supplied.

        As in `confirm`, the fast solver is trusted no more if it differs there.
        """
        if self.is_period:
            step = self.whole(open_links).peak_step
            fast = partial(self.grid.circuit_at([step]).solve, self.grid.network.tree(open_links))
        else:
            step, fast = 0, partial(self.estimate, open_links)
        theirs = self.confirm(fast, partial(self.grid.actions, open_links), step)
        return bool(theirs.converged[0]) and self.supplies_all(theirs)

    def supplies_all(self, readings: Readings) -> bool:
        """Return whether every bus has a voltage that some configuration could give one."""
        is_dead = np.isnan(readings.bus_vm_pu).all(axis=1)
        return not is_dead[self.grid.circuit.bus_terminals >= 0].any()

    def by_reference(self, open_links: Configuration, step: int = 0) -> ReferenceFlow:
        return self.reference(self.grid.actions(open_links), step)

    def reported(self, open_links: Configuration) -> Readings:
        """Return the readings that a result shows: for a snapshot, always the reference's."""
        return self.whole(open_links) if self.is_period else self.by_reference(open_links)

    def state(
        self, open_links: Configuration, read: Callable[[Configuration], Readings] | None = None
    ) -> State:
        """Return `open_links` for a metric, by default with the readings that a result shows."""

        def solve() -> tuple[Readings, float]:
            readings = (read or self.reported)(open_links)
            return readings, readings.mean_loss_kw(self.grid.period.hours)

        return State(self.grid, open_links, solve)

    def at_steps(
        self, open_links: Configuration, circuit: Circuit, steps: Sequence[int]
    ) -> Readings:
        """Return the readings at these `steps` of the period, whose powers `circuit` holds."""
        if self.is_fast:
            own = circuit.solve(self.grid.network.tree(open_links))
            is_futile = self.is_period and not self.may_rescue
            return own if is_futile else self._completed(own, open_links, steps)
        return _joined([self.by_reference(open_links, step) for step in steps])

    def summaries(
        self, states: Sequence[Configuration], summarise: Summary, control: Control
    ) -> dict[Configuration, np.ndarray]:
        """Run each state over the whole period, and keep only what `summarise` makes of it.

        States for which `control` leaves no time are left out, except the first.
        """
        period, found = self.grid.period, {}
        clocks = [Control(), *[control] * (len(states) - 1)]
        if not self.is_fast:
            pairs = zip(states, clocks, strict=True)
            return {state: summarise(self.whole(state)) for state, c in pairs if not c.expired}
        tasks = [
            partial(_summary, period, self._portable_tree(state), summarise, clock)
            for state, clock in zip(states, clocks, strict=True)
        ]
        for state, rows in zip(states, run_all(tasks, control, "AC power flows"), strict=True):
            if rows is not None:
                diverged, steps = np.flatnonzero(np.isnan(rows[0])), range(len(period.hours))
                for step, theirs in self._solved_by_reference(state, diverged, steps).items():
                    rows[:, step] = summarise(theirs)[:, 0]
                found[state] = rows
        return found

    def whole(self, open_links: Configuration) -> Readings:
        """Return the readings of every step of the period."""
        period, steps = self.grid.period, range(len(self.grid.period.hours))
        if not self.is_fast:
            return _joined([self.by_reference(open_links, step) for step in steps])
        if len(self.grid.modelled_steps) == len(steps):
            return self._completed(self.estimate(open_links), open_links, steps)
        if open_links not in self._wholes:
            state = self._portable_tree(open_links)
            tasks = [partial(part.envelope, state) for part in period.chunks(_BUS_STEPS_PER_TASK)]
            envelope = Envelope.over(run_all(tasks, self.control, "AC power flows"))
            self._wholes[open_links] = self._completed(envelope, open_links, steps)
        return self._wholes[open_links]

    def estimate(self, open_links: Configuration, circuit: Circuit | None = None) -> AcFlow:
        """Return the fast solver's flow, trusted or not, to steer a search by and never to judge.

        It has the steps of `circuit`, or else those that the network holds.
        """
        if circuit is not None:
            return circuit.solve(self.grid.network.tree(open_links))
        if open_links not in self._estimates:
            # These can be large, so only today's and the latest are kept.
            today = self.grid.network.open_today
            self._estimates = {key: flow for key, flow in self._estimates.items() if key == today}
            circuit, state = self.grid.circuit, self._portable_tree(open_links)
            size = max(1, BUS_STEPS_PER_CHUNK // len(circuit.shunt))
            tasks = [
                partial(circuit.at_steps(slice(first, first + size)).solve, state)
                for first in range(0, circuit.step_count, size)
            ]
            parts = run_all(tasks, self.control, "AC power flows") if tasks[1:] else [tasks[0]()]
            self._estimates[open_links] = AcFlow.joined(parts)
        return self._estimates[open_links]

    def _completed(
        self, own: Readings, open_links: Configuration, steps: Sequence[int]
    ) -> Readings:
        """Return the fast solver's readings at `steps`, with the reference's where it diverged."""
        solved = self._solved_by_reference(open_links, np.flatnonzero(~own.converged), steps)
        return own.with_steps(solved) if solved else own

    def _solved_by_reference(
        self, open_links: Configuration, columns: np.ndarray, steps: Sequence[int]
    ) -> dict[int, Readings]:
        """Return the flows that the reference finds for these `columns` of `steps`."""
        if len(columns) > _MOST_FAILURES:
            parts = self.grid.period.at_steps(np.array(steps)[columns]).chunks()
            sizes = [np.abs(part.circuit().demand_mva).sum(axis=0) for part in parts]
            columns = columns[np.argsort(np.concatenate(sizes), kind="stable")]
        solved: dict[int, Readings] = {}
        failures = 0
        for column in columns.tolist():
            theirs = self.by_reference(open_links, steps[column])
            self._rescues[bool(theirs.converged[0])] += 1
            if theirs.converged[0]:
                solved[column], failures = theirs, 0
            elif (failures := failures + 1) == _MOST_FAILURES:
                break
        return solved

    def _distrust(self) -> None:
        logger.info("The fast solver does not reproduce the reference on this grid")
        self.is_contradicted = len(self.grid.period.hours) > MOST_REFERENCE_STEPS
        self.is_fast = self.is_contradicted

    def _portable_tree(self, open_links: Configuration) -> Tree:
        """Return the tree on a bare graph, which spares a worker the network's powers."""
        tree = self.grid.network.tree(open_links)
        bare = Graph(tree.graph.node_count, tree.graph.ends, tree.graph.switchable)
        return replace(tree, graph=bare)


def _summary(
    period: LoadPeriod, state: Tree, summarise: Summary, control: Control
) -> np.ndarray | None:
    if control.expired:
        return None
    rows = []
    for flow in period.flows(state):
        if control.expired:
            return None
        rows.append(summarise(flow))
    return np.hstack(rows)


def _joined(flows: Sequence[Readings]) -> Readings:
    """Return the reference's single steps side by side. One that failed lacks some readings."""
    if len(flows) == 1:
        return flows[0]
    fullest = max(flows, key=lambda flow: len(flow.further))
    blank = Readings(
        *(np.full((*rows.shape[:-1], len(flows)), np.nan) for rows in _main_readings(fullest)),
        further={
            name: np.full((len(rows), len(flows)), np.nan) for name, rows in fullest.further.items()
        },
    )
    return blank.with_steps(dict(enumerate(flows)))


def _main_readings(flow: Readings) -> tuple[np.ndarray, ...]:
    return flow.loss_kw, flow.line_loss_kw, flow.bus_vm_pu, flow.loading_percent
