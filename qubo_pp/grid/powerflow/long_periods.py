"""Run a whole period in chunks, or only its typical and extreme steps where the flow is slow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import run_all
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.case_model import BUS_STEPS_PER_CHUNK, CaseModel, strata
from qubo_pp.grid.circuit.readings import AcFlow, Envelope, Readings
from qubo_pp.grid.model.grid import Grid
from qubo_pp.topology.graph import Configuration, Graph, Tree

# About a second of work, which dwarfs the cost of sending the grid to a worker.
_BUS_STEPS_PER_TASK = 2_000_000
_TITLE = "AC power flows"

Summary = Callable[[Readings], np.ndarray]
"""Gives a few rows with a column per step. The first is the loss."""


def modelled_flow(grid: Grid, open_links: Configuration, control: Control) -> AcFlow:
    """Return the fast solver's flow at the steps that the grid's network holds."""
    circuit, state = grid.circuit, _portable_tree(grid, open_links)
    size = max(1, BUS_STEPS_PER_CHUNK // len(circuit.shunt))
    if size >= circuit.step_count:
        return circuit.solve(state)
    tasks = [
        partial(circuit.at_steps(slice(first, first + size)).solve, state)
        for first in range(0, circuit.step_count, size)
    ]
    return AcFlow.joined(run_all(tasks, control, _TITLE))


def envelope(grid: Grid, open_links: Configuration, control: Control) -> Envelope:
    """Return the fast solver's losses at every step, and the extremes of its other readings."""
    model, state = grid.case_model, _portable_tree(grid, open_links)
    parts = model.chunks(grid.cases, _BUS_STEPS_PER_TASK)
    return Envelope.over(
        run_all([partial(model.envelope, p, state) for p in parts], control, _TITLE)
    )


def summary_task(
    grid: Grid, open_links: Configuration, summarise: Summary, control: Control
) -> Callable[[], np.ndarray | None]:
    """Return a task that summarises the fast solver's flows, or gives None if time runs out."""
    period, state = grid.cases.beside(None), _portable_tree(grid, open_links)
    return partial(_summary, grid.case_model, period, state, summarise, control)


class ThinnedPeriod(NamedTuple):
    """The steps of a period that are run, and for every step the one of them that stands for it."""

    steps: np.ndarray
    stand_ins: np.ndarray

    @classmethod
    def of(cls, grid: Grid, typical_count: int, estimate: Readings) -> ThinnedPeriod:
        """Take typical steps, the extremes of `estimate`, and those of each profile's total."""
        cases, extremes = grid.cases, set(estimate.worst_steps().values())
        # The totals tell the phases apart, which the fast solver does not.
        for (_, column), profile in cases.columns.items():
            weights = np.bincount(profile.shape_of, profile.factors, profile.shapes.shape[1])
            if np.ptp(totals := profile.shapes @ weights) and not column.startswith("q_"):
                extremes |= {int(totals.argmin()), int(totals.argmax())}
        stand_ins = np.arange(len(cases))
        demand_mw = grid.case_model.demand_mw(cases)
        for typical, members in strata(demand_mw, cases.hours, typical_count).items():
            stand_ins[members] = typical
        stand_ins[list(extremes)] = list(extremes)
        return cls(*np.unique(stand_ins, return_inverse=True))

    def spread(self, readings: Readings) -> Envelope:
        """Return the readings of `steps` as those of the whole period."""
        own = Envelope.over([readings])
        return replace(
            own,
            loss_kw=own.loss_kw[self.stand_ins],
            line_loss_kw=own.line_loss_kw[self.stand_ins],
            steps={name: self.steps[cells] for name, cells in own.steps.items()},
            failures={int(self.steps[n]): failure for n, failure in own.failures.items()},
        )


def _portable_tree(grid: Grid, open_links: Configuration) -> Tree:
    """Return the tree on a bare graph, which spares a worker the network's powers."""
    tree = grid.network.tree(open_links)
    return replace(tree, graph=Graph(tree.graph.node_count, tree.graph.ends, tree.graph.switchable))


def _summary(
    model: CaseModel, period: Cases, state: Tree, summarise: Summary, control: Control
) -> np.ndarray | None:
    if control.expired:
        return None
    rows = []
    for flow in model.flows(period, state):
        if control.expired:
            return None
        rows.append(summarise(flow))
    return np.hstack(rows)
