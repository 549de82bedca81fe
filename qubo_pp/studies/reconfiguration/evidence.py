"""What a result keeps in order to draw itself and to work out its switching order later."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.problem.problem import Problem
from qubo_pp.results.records import SwitchingStep
from qubo_pp.studies.switching.order import ExchangeOrder
from qubo_pp.studies.switching.steps import StepBuilder
from qubo_pp.studies.switching.swaps import SwapReasons
from qubo_pp.topology.graph import Configuration

# Up to this product of changes and buses, the fast solver checks an order well within a second.
_SHORT_ORDER = 400_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """The grid and the answer.

    Attributes:
        order_cases: Where the order is checked: today's step of highest loss, and the cases.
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
    solver: AcSolver
    order_cases: Cases
    bus_vm_pu: tuple[np.ndarray, np.ndarray]
    loading_percent: tuple[np.ndarray, np.ndarray]
    loss_series_kw: dict[str, np.ndarray]
    schedule: list[tuple[int, Configuration]]
    options: dict[str, str]
    customers_column: str | None

    @cached_property
    def switching_order(self) -> list[SwitchingStep]:
        return list(self.switching_steps())

    def is_order_short(self, is_shown: bool) -> bool:
        """Whether to work out the whole order unasked. A slow flow runs no step that is hidden."""
        changes = len(self.answer ^ self.grid.network.open_today)
        is_quick = is_shown or not self.solver.is_slow
        return is_quick and changes * len(self.grid.net.bus) <= _SHORT_ORDER

    def switching_steps(self) -> Iterator[SwitchingStep]:
        """Yield the order a step at a time, since all of it takes long on a large grid."""
        steps = self._steps(self.grid.network.open_today, self.answer, self.order_cases)
        solver = self.solver.resumed(Control.current())
        return SwapReasons(solver, self.limits, self.customers_column).added_to(steps)

    @cached_property
    def schedule_orders(self) -> list[list[SwitchingStep]]:
        cases = self.grid.cases
        states = [self.grid.network.open_today, *(state for _, state in self.schedule)]
        return [
            list(self._steps(previous, state, cases.at([step]).beside(cases.planning)))
            for previous, (step, state) in zip(states, self.schedule, strict=False)
        ]

    def _steps(
        self, start: Configuration, end: Configuration, cases: Cases
    ) -> Iterator[SwitchingStep]:
        """Within a command, steps for which its time limit leaves no time are not checked."""
        control = Control.current()
        builder = StepBuilder(self.solver.resumed(control), self.limits, cases)
        for step in ExchangeOrder(builder, self.problem, start, end).steps():
            control.report("Checking the switching order", step.number, len(start ^ end))
            yield step
