"""Enumeration, descent and best-first search over configurations.

Each knows a configuration only by its score, and its neighbours only through a function. So the
same three serve the loss, the limits and any metric.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from qubo_pp._utils.budget import Budget
from qubo_pp.problem.component import glue
from qubo_pp.problem.sampling import Run
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.spanning import all_trees, log10_tree_count

# However slow a power flow is, a search may run this many.
FEWEST_TRIALS = 15

Neighbours = Callable[[Configuration], Iterable[Configuration]]
Moves = Callable[[Configuration], Sequence[Configuration]]
"""Gives sets of links to flip, the most promising first."""


class Trials:
    """Admits configurations to a search, and charges a budget for each that is new."""

    def __init__(
        self, evaluator: Evaluator, run: Run, work_ms: float, fewest: int = FEWEST_TRIALS
    ) -> None:
        self.evaluator, self.score, self._run = evaluator, evaluator.score, run
        self.budget = Budget(max(work_ms, fewest * evaluator.cost_ms), run.control)

    def allows(self, state: Configuration) -> bool:
        """Return whether `state` is radial and obeys the rules, those of the encoder included."""
        return self.evaluator.problem.allows(state) and not self._run.encoder_penalty(state)

    def admits(self, state: Configuration) -> bool:
        """Return whether `state` is allowed and there is budget left, and pay for its score."""
        if self.budget.is_spent or not self.allows(state):
            return False
        evaluator = self.evaluator
        if evaluator.has_scored(state):
            return True
        self.budget.spend(evaluator.cost_ms)
        return evaluator.solver.may_rescue or bool(evaluator.estimate(state).converged.any())

    def report(self, task: str) -> None:
        self._run.control.report(task, self.budget.spent_ms, self.budget.work_ms)


def enumerate_all(trials: Trials) -> list[Configuration] | None:
    """Score every allowed configuration and return them, or None if the budget is too small."""
    evaluator, problem, control = trials.evaluator, trials.evaluator.problem, trials.budget.control
    core = glue(problem.components)
    if log10_tree_count(core) > math.log10(trials.budget.work_ms / evaluator.cost_ms):
        return None
    trees = [problem.parts.always_open | core.to_network(t) for t in all_trees(core, core.start)]
    scored: list[Configuration] = []
    for done, state in enumerate(trees):
        control.report("Running every radial state in AC", done, len(trees))
        if control.expired:
            return scored
        if trials.allows(state):
            trials.score(state)
            scored.append(state)
    evaluator.has_scored_all = True
    return scored


def descend(
    trials: Trials, best: Configuration, moves: Moves, patience: float = math.inf
) -> Configuration:
    """First-improvement descent: keep each move that scores better, until a whole pass has none.

    A pass ends early after `patience` moves in a row that only lose.
    """
    score, start = trials.score, None
    while best != start:
        start, idle = best, 0
        for move in moves(start):
            trials.report("Polishing in AC")
            if trials.budget.is_spent or idle > patience:
                break
            if not trials.admits(rival := best ^ move):
                continue
            if score(rival) < score(best):
                best, idle = rival, 0
            elif score(rival).is_unhindered and score(best).is_unhindered:
                idle += 1
    return best


def best_first(
    trials: Trials,
    starts: Iterable[Configuration],
    neighbours: Neighbours,
    ranks: Sequence[Callable[[Configuration], Any]],
    patience: int,
) -> Configuration:
    """Best-first search, which also passes through worse states.

    It expands the state that is first by each of `ranks` in turn, and ends after `patience`
    expansions without a gain.
    """
    frontier = dict.fromkeys(starts)
    best, seen, idle = min(frontier, key=trials.score), set(frontier), 0
    while frontier and idle < patience and not trials.budget.is_spent:
        trials.report("Searching in AC")
        state = min(frontier, key=ranks[idle % len(ranks)])
        del frontier[state]
        idle += 1
        for neighbour in neighbours(state):
            if neighbour not in seen and trials.admits(neighbour):
                seen.add(neighbour)
                frontier[neighbour] = None
                if trials.score(neighbour) < trials.score(best):
                    best, idle = neighbour, 0
    return best
