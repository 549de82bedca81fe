"""The best sequence of configurations over a period, when every operation has a price.

Dynamic programming picks among candidates by their AC loss at each step. At a step, only those that
rank best by the limits may be used. On a small problem the candidates are all spanning trees.
Otherwise they are the optima of clusters of similar steps, and single swaps towards them.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.cluster.vq import kmeans2

from qubo_pp.grid.circuit.harm import LOSS_SHARE_PER_POINT, HarmPolicy
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.problem.component import glue
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.loss import principal_columns, real_factor
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.spanning import all_trees, log10_tree_count

logger = logging.getLogger(__name__)

# The number of candidates is what these budgets allow, but no less than the fewest.
_BUS_STEPS, _TRANSITIONS, _FEWEST_CANDIDATES, _MOST_CANDIDATES = 40e6, 2e9, 12, 2000
_REFERENCE_RUNS = 1000
# Each is run in AC at every step.
_MOST_SEARCHED_CANDIDATES = 200
# A cluster per half hour of a day, each annealed briefly from the period's optimum.
_MOST_GROUPS, _SWEEPS = 48, 300
# Under a time limit, the rest is for finding the path and for the last check.
_FLOW_TIME_SHARE = 0.7


@dataclass(frozen=True)
class StateSequence:
    """A configuration for each step, and the best single one, among the same candidates."""

    operation_kwh: float
    states: list[Configuration]
    loss_kw: np.ndarray
    breach: np.ndarray
    fixed: Configuration
    fixed_loss_kw: np.ndarray
    fixed_breach: np.ndarray
    candidate_count: int
    is_exhaustive: bool

    @property
    def entries(self) -> list[tuple[int, Configuration]]:
        """The first step and the configuration of each stretch without a change."""
        earlier = [None, *self.states]
        return [(step, state) for step, state in enumerate(self.states) if state != earlier[step]]


def plan_schedule(
    evaluator: Evaluator, period_best: Configuration, operation_kwh: float, run: Run
) -> StateSequence:
    """Choose among candidates by dynamic programming on their AC losses at every step."""
    network = evaluator.problem.network
    hours, policy = evaluator.grid.cases.hours, evaluator.objective.policy
    candidates, is_exhaustive = _candidates(evaluator, period_best, len(hours), run)
    logger.info("Scheduling among %d configurations", len(candidates))
    control = run.control.share(_FLOW_TIME_SHARE)
    finished = evaluator.solver.summaries(candidates, partial(_per_step, policy), control)
    candidates, is_exhaustive = list(finished), is_exhaustive and len(finished) == len(candidates)
    is_exhaustive &= not (evaluator.solver.doubt or evaluator.solver.thinned)
    loss_kw, breach, points = np.stack(list(finished.values()), axis=1)

    # A step is open to the candidates that converge in it and break the least.
    rank = np.where(np.isnan(loss_kw), np.inf, breach)
    is_solved = np.isfinite(rank).any(axis=0)
    energy_kwh = np.where(is_solved, np.nan_to_num(loss_kw) * hours, 0.0)
    point_kwh = LOSS_SHARE_PER_POINT * energy_kwh[0]
    is_open = np.array([network.mask(state) for state in candidates], float)
    operations = is_open @ (1 - is_open).T * 2
    entry_kwh = operation_kwh * np.array([len(state ^ network.open_today) for state in candidates])
    allowed_kwh = np.where(rank <= rank.min(axis=0), energy_kwh + point_kwh * points, np.inf)
    path = cheapest_path(allowed_kwh, entry_kwh, operation_kwh * operations)

    priced_kwh = entry_kwh + energy_kwh.sum(axis=1) + point_kwh.sum() * points.max(axis=1)
    fixed = int(np.lexsort((priced_kwh, rank[:, is_solved].max(axis=1, initial=0)))[0])
    steps = np.arange(len(hours))
    return StateSequence(
        operation_kwh=operation_kwh,
        states=[candidates[row] for row in path],
        loss_kw=loss_kw[path, steps],
        breach=breach[path, steps],
        fixed=candidates[fixed],
        fixed_loss_kw=loss_kw[fixed],
        fixed_breach=breach[fixed],
        candidate_count=len(candidates),
        is_exhaustive=is_exhaustive,
    )


def cheapest_path(step_costs: np.ndarray, entry: np.ndarray, transitions: np.ndarray) -> list[int]:
    """Return the state of each step on the path of least cost (Viterbi). States are rows."""
    states = np.arange(len(entry))
    # A change must gain more than rounding noise.
    transitions = transitions + 1e-9 * (states[:, None] != states)
    totals = entry + step_costs[:, 0]
    came_from = []
    for costs in step_costs.T[1:]:
        arriving = transitions + totals
        came_from.append(arriving.argmin(axis=1))
        totals = arriving[states, came_from[-1]] + costs
    path = [int(totals.argmin())]
    for previous in reversed(came_from):
        path.append(int(previous[path[-1]]))
    return path[::-1]


def _per_step(policy: HarmPolicy, readings: Readings) -> np.ndarray:
    """Return the loss, the `Breach` and the points at each step."""
    return np.array([readings.loss_kw, *policy.assess(readings, by_step=True)])


def _candidates(
    evaluator: Evaluator, period_best: Configuration, steps: int, run: Run
) -> tuple[list[Configuration], bool]:
    """Return every allowed tree if that is affordable, else the optima of groups of like steps."""
    if not (problem := evaluator.problem).components:
        return [period_best], True
    network = problem.network
    affordable = min(_BUS_STEPS / (network.node_count * steps), math.sqrt(_TRANSITIONS / steps))
    if evaluator.solver.is_slow:
        affordable = _REFERENCE_RUNS / steps
    most = int(np.clip(affordable, _FEWEST_CANDIDATES, _MOST_CANDIDATES))
    core = glue(problem.components)
    is_exhaustive = log10_tree_count(core) <= math.log10(most) + 1e-9
    if is_exhaustive:
        trees = all_trees(core, core.start)
        found = [problem.parts.always_open | core.to_network(tree) for tree in trees]
    else:
        most = min(most, _MOST_SEARCHED_CANDIDATES)
        found = [problem.start, *_group_optima(problem, period_best, min(most, _MOST_GROUPS), run)]
        # A few operations often bring most of the gain, so add the steps towards each optimum.
        singles = BranchExchange.of(problem).exchanges(period_best)
        found += [
            period_best ^ {closed, opened}
            for _, closed, opened in singles
            if any(closed not in other and opened in other for other in found)
        ]
    allowed = [
        state
        for state in dict.fromkeys([period_best, *found])
        if problem.obeys_rules(state) and not run.encoder_penalty(state)
    ]
    if evaluator.cases.planning is not None:
        worst = _standing_in_cases(evaluator, period_best)
        allowed = [state for state in allowed if _standing_in_cases(evaluator, state) <= worst]
    if evaluator.objective.goals.bounds:
        excess = evaluator.score(period_best).goals.bound_excess
        allowed = [
            state for state in allowed if evaluator.score(state).goals.bound_excess <= excess
        ]
    return allowed[:most], is_exhaustive


def _standing_in_cases(evaluator: Evaluator, state: Configuration) -> tuple[int, int]:
    """Return how many planning cases `state` does not solve, and its worst `Breach` in them."""
    readings = evaluator.readings(state)
    breaches = evaluator.objective.policy.assess(readings, by_step=True)[0]
    return len(readings.parts[1].unsolved), int(breaches[len(evaluator.cases) :].max())


def _group_optima(
    problem: Problem, start: Configuration, count: int, run: Run
) -> list[Configuration]:
    """Cluster the steps by their loads, and anneal each cluster. The longest come first."""
    network = problem.network
    steps = np.flatnonzero(network.step_hours > 0)
    power_mva, hours = network.power_mva[:, steps], network.step_hours[steps]
    features = principal_columns(np.vstack([power_mva.real, power_mva.imag]).T, 8)
    distinct, groups = np.unique(features.round(9), axis=0, return_inverse=True)
    if len(distinct) > count:
        groups = kmeans2(features, count, minit="++", seed=run.seed % 2**32)[1]
    optima = []
    for group in np.argsort(-np.bincount(groups.ravel(), hours), kind="stable"):
        members = groups.ravel() == group
        if members.any() and not run.control.expired:
            currents = real_factor(power_mva[:, members].conj(), hours[members])
            own = replace(problem, currents=principal_columns(currents, 8), start=start)
            optima.append(BranchExchange.of(own).anneal(start, _SWEEPS, run.seed, run.control))
    return [state for state in optima if state is not None]
