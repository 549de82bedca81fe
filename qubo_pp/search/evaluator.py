"""Run candidates in AC, on as few time steps as will do, and remember their scores.

Over a long period, candidates are ranked on typical steps and the extremes. If the best then breaks
a limit at another step, that step is added and the search goes on.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qubo_pp.grid.circuit.case_model import typical_steps
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.harm import Breach
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.outcome import Failure
from qubo_pp.grid.circuit.readings import AcFlow, Readings
from qubo_pp.grid.model.state import State
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.problem.loss import real_factor
from qubo_pp.problem.problem import Problem
from qubo_pp.search.goals import Goals
from qubo_pp.search.objective import Objective, Score
from qubo_pp.topology.graph import Configuration

# A longer period is ranked on this many typical steps, and on its extremes.
SAMPLED_STEPS = 96
# Fewer, where each of them takes long.
_SLOW_STEPS = 6
# A review adds at most this many steps for each kind of limit, the worst first.
_STEPS_PER_REVIEW = 8
# An excess that the watched steps understate by less than this is not worth another search.
_UNSEEN_POINTS, _UNSEEN_SHARE = 0.1, 1e-6


class Evaluator:
    """Scores configurations.

    Attributes:
        cases: The steps that are scored, with the planning cases.
        scores: The score of each configuration so far.
        has_scored_all: Whether every allowed configuration has been scored.
    """

    def __init__(self, solver: AcSolver, objective: Objective) -> None:
        self.solver, self.objective = solver, objective
        self.grid, self.problem = solver.grid, objective.problem
        self.has_scored_all = not self.problem.components
        self.scores: dict[Configuration, Score] = {}
        self.unsolved: dict[Configuration, list[Failure]] = {}
        self.cases, self._revision = self.grid.cases, solver.revision
        groups = 1 + self.cases.total_count - len(self.cases)
        self._was_kept = [np.zeros((len(each.values), groups), bool) for each in objective.limits]
        network = self.problem.network
        self.sampled_steps = _SLOW_STEPS if solver.is_slow else SAMPLED_STEPS
        self._is_sampled = len(network.step_hours) > self.sampled_steps
        self._hours = dict(zip(self.grid.modelled_steps.tolist(), network.step_hours, strict=True))
        if self._is_sampled:
            demand_mw = network.power_mva.real.sum(axis=0)
            typical = typical_steps(demand_mw, network.step_hours, self.sampled_steps)
            columns, hours = np.array([*typical]), np.array([*typical.values()])
            currents = real_factor(network.power_mva[:, columns].conj(), hours)
            self._sampled = replace(self.problem, currents=currents)
            self._hours = dict(zip(self.grid.modelled_steps[columns].tolist(), hours, strict=True))
            self._watch(solver.today.worst_steps().values())

    @property
    def circuit(self) -> Circuit:
        return self.grid.case_model.circuit(self.cases)

    @property
    def cost_ms(self) -> float:
        """Roughly what one score takes, as a number that no machine changes."""
        copies = sum(gauge.runs for gauge in self.objective.goals.searched)
        return self.solver.cost_ms(self.cases.total_count) + copies * self.solver.reference.run_ms

    @property
    def _deciding(self) -> tuple[Limit, ...]:
        return *self.objective.policy.tolerated, *self.objective.policy.limits

    def readings(self, open_links: Configuration) -> Readings:
        return self.solver.solve(open_links, self.cases, if_time=True, limits=self._deciding)

    def estimate(self, open_links: Configuration) -> AcFlow:
        """Return the fast solver's flow at the steps that are scored, to steer a search by."""
        return self.solver.estimate(open_links, self.cases)

    def with_goals(self, goals: Goals) -> Evaluator:
        """Return an evaluator that watches the same steps, and ranks by other `goals`."""
        other = Evaluator(self.solver, replace(self.objective, goals=goals))
        other._hours, other.cases = self._hours, self.cases
        return other

    def state(self, open_links: Configuration) -> State:
        """Return `open_links` with the readings of the steps that are scored."""

        def solve() -> tuple[Readings, float]:
            readings = self.readings(open_links)
            loss_kw = readings.mean_loss_kw(np.array(list(self._hours.values())))
            if math.isfinite(loss_kw) and not self.solver.supplies_all(readings, open_links):
                loss_kw = math.nan
            if self._is_sampled:  # the model knows more steps, and so corrects for the sampling
                loss_kw += self.problem.loss_kw(open_links) - self._sampled.loss_kw(open_links)
            return readings, loss_kw

        return State(self.grid, open_links, self.cases, solve, self.solver.solved_net)

    def score(self, open_links: Configuration) -> Score:
        if open_links in self.scores:
            return self.scores[open_links]
        state = self.state(open_links)
        score, readings = self.objective.score(state), state.readings
        self.unsolved.pop(open_links, None)
        if score.failed_steps:
            self.unsolved[open_links] = readings.unsolved
            if not readings.failures and self.solver.control.expired:
                return score  # it may have been left untried, and is run if there is time later
        self.scores[open_links] = score
        if readings.converged.any():
            for was_kept, limit in zip(self._was_kept, self.objective.limits, strict=True):
                was_kept |= limit.peaks(readings) == 0 if score.breach else True
        return score

    def doubt(self, best_kw: float = math.inf) -> str | None:
        """Say why the scores of all states would not show that none beats `best_kw`, if so."""
        if doubt := self.solver.doubt:
            return doubt
        for state, failures in self.unsolved.items():
            known_kw = self.scores[state].objective_kw if state in self.scores else math.inf
            if failures and not any(each.is_verdict for each in failures):
                if known_kw < best_kw or math.isinf(known_kw):
                    return "the power flow of a state that might be better was not tried"
            elif (
                failures
                and math.isinf(known_kw)
                and self.problem.objective_kw(state) < best_kw < math.inf
            ):
                return "a state that the loss model prefers has no AC solution"
        return None

    def has_scored(self, open_links: Configuration) -> bool:
        return open_links in self.scores

    def hides_harm(self, open_links: Configuration) -> bool:
        """Return whether the whole period shows harm or a missed bound that the score does not."""
        score, goals = self.score(open_links), self.objective.goals
        state = self.solver.state(open_links, self.solver.solve)
        breach = Breach(int(self.objective.policy.assess(state.readings)[0][0]))
        if Breach.TOLERATED_LIMIT in breach and Breach.TOLERATED_LIMIT not in score.breach:
            return True
        is_in_doubt = self._is_sampled and not score.misses_bounds
        return is_in_doubt and any(goals.worst_excess(g, state) for g in goals.bounds)

    def rescore_if_contradicted(self, open_links: Configuration) -> bool:
        """Run `open_links` in full, and return whether that has changed how states are scored.

        It does if the reference contradicts what stands in, or if a limit or a metric is
        worse at a step that was not watched.
        """
        self.solver.confirms(open_links, self._deciding)
        if self._revision != self.solver.revision:
            self._revision = self.solver.revision
            self.unsolved.clear()
            for was_kept in self._was_kept:
                was_kept[:] = False
            self.scores.clear()
            self.has_scored_all = not self.problem.components
            return True
        if not self._is_sampled:
            return False
        readings, policy = self.solver.solve(open_links), self.objective.policy
        (breach,), (points,) = policy.assess(readings)
        (seen_breach,), (seen_points,) = policy.assess(self.readings(open_links))
        unseen: set[int] = set()
        if breach > seen_breach or points > seen_points + _UNSEEN_POINTS:
            unseen = {step for limit in self._deciding for step in _worst_steps(limit, readings)}
        whole, seen = self.solver.state(open_links), self.state(open_links)
        for gauge in self.objective.goals.searched:
            if gauge.rank(gauge.value(whole)) > gauge.rank(gauge.value(seen)) + _UNSEEN_SHARE:
                unseen.update(readings.worst_steps().values())
        if unseen := unseen.difference(self._hours):
            self._watch(unseen)
        return bool(unseen)

    def incurable(self) -> list[np.ndarray]:
        """Return, for each limit, the elements known to break it in every configuration."""
        if self.solver.failures.error:
            return []
        if self.has_scored_all and self.scores and not self.doubt():
            return [~was_kept for was_kept in self._was_kept]
        return [*self.objective.policy.incurable]

    @property
    def revises(self) -> bool:
        return self.objective.revises

    def revised(self, problem: Problem, open_links: Configuration) -> Problem:
        """Return `problem` with the terms that the loss model takes from `open_links` in AC."""
        if not self.revises:
            return problem
        return self.objective.revised(problem, self.solver.estimate(open_links))

    def _watch(self, watched: Iterable[int]) -> None:
        """Add the `watched` steps, which count for the limits and not for the loss."""
        self._hours = dict.fromkeys(sorted(watched), 0.0) | self._hours
        self.cases = self.grid.cases.at(list(self._hours)).beside(self.grid.cases.planning)
        self.scores.clear()


def _worst_steps(limit: Limit, readings: Readings) -> list[int]:
    excess = limit.excess(replace(readings, planning=None))
    peaks = excess.max(axis=1)
    rows = np.argsort(-peaks)[: np.count_nonzero(peaks)]
    steps = (readings.step_at(limit.reading, row, excess[row].argmax()) for row in rows)
    return list(dict.fromkeys(steps))[:_STEPS_PER_REVIEW]
