"""Whether a new plant does harm in any case, and the largest that does not, by bisection.

Each bus is a column of one call, so one bisection serves every bus.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qubo_pp.grid.cases.cases import STORED_LOAD, Cases
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.outcome import Failure
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.model.state import State
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.results.check import Violation
from qubo_pp.search.baseline import harm_policy
from qubo_pp.search.checks import missed_bounds, violations_in
from qubo_pp.search.goals import Gauge
from qubo_pp.search.objective import Objective
from qubo_pp.studies.restoration.outage_cases import demanding_cases
from qubo_pp.topology.graph import Configuration

# A bisection starts here, and ends within this share, or below the least, or beyond the most.
_FIRST_MW, _RESOLUTION, _LEAST_MW, MOST_MW = 1.0, 1e-3, 1e-3, 100_000.0
# A state that beats the best so far mostly does so by little.
_FIRST_GROWTH = 1 / 64
# Flows near voltage collapse are slow, so a bracket that ends at one is left this wide.
_ROUGH_RESOLUTION = 0.1


class Bracket(NamedTuple):
    """For each bus, a size that does no harm, and a larger one that is not known to do none.

    Attributes:
        is_known: Whether the larger one breaks a limit. Otherwise its power flow has failed.
    """

    low_mw: np.ndarray
    high_mw: np.ndarray
    is_known: np.ndarray


@dataclass(frozen=True, eq=False)
class NewPlant:
    """A generator or a load that is tried at any bus, in any size.

    Attributes:
        fed_in_mva: What it feeds in for each MW of its size.
        tolerated: For each case, the limits as today's state without the plant widens them.
        is_rough: Whether it is judged on the fast solver's estimates, which only shortlist.
    """

    solver: AcSolver
    objective: Objective
    fed_in_mva: complex
    tolerated: dict[Cases, tuple[Limit, ...]]
    is_rough: bool = False
    _is_harmful: dict[Configuration, bool] = field(default_factory=dict)

    @classmethod
    def of(cls, solver: AcSolver, objective: Objective, fed_in_mva: complex) -> NewPlant:
        grid, parts = solver.grid, demanding_cases(solver).parts
        # Cases with hours are among the planning cases too.
        parts = parts[1:] if grid.profiles and grid.cases.steps is None else parts
        return cls(solver, objective, fed_in_mva, {}).also_in(*parts)

    def also_in(self, *parts: Cases) -> NewPlant:
        """Return the plant that is tried in these cases too."""
        grid, objective, tolerated = self.solver.grid, self.objective, dict(self.tolerated)
        for case in (part.at([number]) for part in parts for number in range(len(part))):
            today = self._read(grid.network.open_today, case, if_time=False)
            tolerated[case] = harm_policy(
                grid, objective.problem, objective.limits, today
            ).tolerated
        return replace(self, tolerated=tolerated, _is_harmful={})

    def harmful_steps(self, state: Configuration, bus: int, size_mw: float) -> list[int] | None:
        """Run the whole period, and return the steps of the worst harm. None if time runs out."""
        solver, grid, worst = self.solver, self.solver.grid, dict[str, tuple[float, int]]()
        for chunk in grid.case_model.chunks(grid.cases):
            if solver.control.expired:
                return None
            ones = np.ones(len(chunk), int)
            readings = solver.solve(
                state, chunk.with_plant(bus * ones, size_mw * self.fed_in_mva * ones)
            )
            assert chunk.steps is not None
            for limit in self.objective.policy.tolerated:
                excess = np.where(readings.converged, limit.excess(readings).max(axis=0), np.inf)
                if excess.max() > worst.get(limit.kind, (0,))[0]:
                    worst[limit.kind] = excess.max(), int(chunk.steps[excess.argmax()])
        return [step for _, step in worst.values()]

    def bracket(
        self, state: Configuration, buses: np.ndarray, least_mw: np.ndarray, insists: bool = False
    ) -> Bracket:
        """Bisect at each of `buses`, unless the capacity there is below `least_mw`."""
        count = len(buses)
        low_mw, high_mw, is_known = np.zeros(count), np.full(count, np.inf), np.ones(count, bool)
        size_mw = np.where(least_mw > 0, least_mw, _FIRST_MW)
        low_mw[np.isin(buses, self.solver.grid.source_buses)] = MOST_MW
        left = np.flatnonzero(low_mw == 0)
        growth = np.where(least_mw > 0, _FIRST_GROWTH, 1.0)
        while len(left):
            fits, is_solved = self._fit(state, buses[left], size_mw[left], insists)
            low_mw[left[fits]], high_mw[left[~fits]] = size_mw[left[fits]], size_mw[left[~fits]]
            is_known[left[~fits]] = is_solved[~fits]
            size_mw = np.where(np.isinf(high_mw), (1 + growth) * low_mw, (low_mw + high_mw) / 2)
            growth = np.fmin(8 * growth, 1)
            is_open = (high_mw > np.fmax((1 + _RESOLUTION) * low_mw, _LEAST_MW)) & (
                low_mw < MOST_MW
            )
            is_open &= is_known | insists | (high_mw > (1 + _ROUGH_RESOLUTION) * low_mw)
            left = np.flatnonzero(is_open & ~(is_known & (high_mw <= least_mw)))
        return Bracket(low_mw, high_mw, is_known)

    def settled(self, state: Configuration, buses: np.ndarray, least_mw: np.ndarray) -> Bracket:
        """Return `bracket`, bisected again with every effort where it ends at a failed flow."""
        found = self.bracket(state, buses, least_mw)
        for place in np.flatnonzero(~found.is_known).tolist():
            own = self.bracket(state, buses[[place]], least_mw[[place]], insists=True)
            for cells, new in zip(found, own, strict=True):
                cells[place] = new[0]
        return found

    def is_harmful_alone(self, state: Configuration) -> bool:
        """Return whether `state` is known to do harm without the plant."""
        if state not in self._is_harmful:
            flows = ((self._read(state, case), limits) for case, limits in self.tolerated.items())
            self._is_harmful[state] = any(
                own.converged[0] and not self._holds(state, own, limits)[0] for own, limits in flows
            )
        return self._is_harmful[state]

    def obstacles(
        self, state: Configuration, buses: np.ndarray, size_mw: np.ndarray, confirms: bool = False
    ) -> list[Violation | Failure | None]:
        """Return for each bus the harm that the plant does, or why that is unknown, or None.

        With `confirms`, the reference runs the one bus that is given.
        """
        found: list[Violation | Failure | None] = [None] * len(buses)
        for case, tolerated in self.tolerated.items():
            cases = case.with_plant(buses, size_mw * self.fed_in_mva)
            readings = self.solver.confirm(state, cases) if confirms else self._read(state, cases)
            for column in np.flatnonzero(~self._holds(state, readings, tolerated)).tolist():
                if not isinstance(found[column], Violation):
                    own = readings.at(slice(column, column + 1))
                    grid, limits = self.solver.grid, self.objective.limits
                    harm = violations_in(grid, own, limits, beyond=tolerated, most=1)
                    found[column] = (own.unsolved or harm or self._missed(state, own))[0]
        return found

    def _fit(
        self, state: Configuration, buses: np.ndarray, size_mw: np.ndarray, insists: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each plant does no harm, and whether that is known."""
        fits, is_solved = np.ones((2, len(buses)), bool)
        for case, tolerated in self.tolerated.items():
            if not len(left := np.flatnonzero(fits)):
                break
            # The first column has no plant: the state must do no harm before it is built, too.
            sizes_mva = np.append(0, size_mw[left]) * self.fed_in_mva
            readings = self._read(
                state, case.with_plant(buses[np.append(0, left)], sizes_mva), insists=insists
            )
            holds, converged = self._holds(state, readings, tolerated), readings.converged
            fits[left] = holds[1:] & holds[0]
            is_solved[left] = converged[1:] if holds[0] else converged[0]
        return fits, is_solved

    def _read(
        self, state: Configuration, cases: Cases, if_time: bool = True, insists: bool = True
    ) -> Readings:
        if self.is_rough:
            return replace(self.solver.estimate(state, cases), cases=cases)
        return self.solver.solve(state, cases, if_time=if_time, insists=insists)

    def _holds(
        self, state: Configuration, readings: Readings, tolerated: tuple[Limit, ...]
    ) -> np.ndarray:
        holds = readings.converged
        for limit in tolerated:
            holds &= ~limit.excess(readings).any(axis=0)
        if not self.is_rough and self._gauges(readings):
            for column in np.flatnonzero(holds).tolist():
                holds[column] = not self._missed(state, readings.at(slice(column, column + 1)))
        return holds

    def _gauges(self, readings: Readings) -> list[Gauge]:
        """Return the bounded metrics that the plant changes. A loss is that of the stored load."""
        is_stored = readings.cases is not None and readings.cases.labels[0] == STORED_LOAD
        bounds = self.objective.goals.bounds
        return [each for each in bounds if each.differs_by_case or (each.uses_flow and is_stored)]

    def _missed(self, state: Configuration, readings: Readings) -> list[Violation]:
        """Return the bounds on metrics that `state` misses in the one case of `readings`."""
        solver, goals, case = self.solver, self.objective.goals, readings.cases
        assert case is not None
        own = State(
            solver.grid, state, case, lambda: (readings, readings.loss_kw[0]), solver.solved_net
        )
        values = {gauge: gauge.value(own) for gauge in self._gauges(readings)}
        return missed_bounds(goals, values, case.labels[0] or None)
