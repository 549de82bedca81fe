"""What a result keeps in order to draw itself and to work out its switching order later."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp.adapters.grid import Grid
from qubo_pp.circuit.limits import Limit
from qubo_pp.operations.switching_order import ExchangeOrder
from qubo_pp.operations.switching_steps import StepBuilder
from qubo_pp.powerflow.solver import AcSolver
from qubo_pp.problem.problem import Problem
from qubo_pp.report.wiring import Wiring, wiring_of
from qubo_pp.results.records import SwitchingStep
from qubo_pp.topology.graph import Configuration


@dataclass(frozen=True, eq=False)
class Evidence:
    """The grid and the answer.

    Attributes:
        peak_step: The time step with the highest loss today, at which the order is checked.
        is_fast: Whether the circuit's own solver agrees with pandapower on this grid.
        bus_vm_pu: The voltage of each bus before and after; over a period, its lowest.
        loading_percent: Likewise the highest loading of each line and transformer.
        loss_series_kw: With profiles, the loss at each step under each name.
        schedule: With a schedule, the first step and the configuration of each entry.
        options: What `options_used` gives for the run.
    """

    grid: Grid
    problem: Problem
    limits: tuple[Limit, ...]
    answer: Configuration
    peak_step: int
    is_fast: bool
    bus_vm_pu: tuple[np.ndarray, np.ndarray]
    loading_percent: tuple[np.ndarray, np.ndarray]
    loss_series_kw: dict[str, np.ndarray]
    schedule: list[tuple[int, Configuration]]
    options: dict[str, str]
    customers_column: str | None

    @cached_property
    def wiring(self) -> Wiring:
        return wiring_of(self.grid)

    @cached_property
    def switching_order(self) -> list[SwitchingStep]:
        return list(self.switching_steps())

    def switching_steps(self) -> Iterator[SwitchingStep]:
        """Yield the order a step at a time, since all of it takes long on a large grid."""
        return self._steps(self.grid.network.open_today, self.answer, self.peak_step)

    @cached_property
    def schedule_orders(self) -> list[list[SwitchingStep]]:
        states = [self.grid.network.open_today, *(state for _, state in self.schedule)]
        return [
            list(self._steps(previous, state, step))
            for previous, (step, state) in zip(states, self.schedule, strict=False)
        ]

    def _steps(
        self, start: Configuration, end: Configuration, step: int
    ) -> Iterator[SwitchingStep]:
        solver = AcSolver(self.grid, Control(), is_fast=self.is_fast)
        return ExchangeOrder(
            StepBuilder(solver, self.limits, step), self.problem, start, end
        ).steps()
