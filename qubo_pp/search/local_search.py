"""Enumeration, descent and best-first search over configurations.

Each knows a configuration only by its score, and its neighbours only through a function. So the
same three serve the loss, the limits, any metric, the N-1 condition and hosting capacity.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import Any

from qubo_pp._utils.budget import Budget
from qubo_pp.problem.component import glue
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.problem import Problem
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
    """Admits configurations to a search, and charges a budget for each that is new.

    Attributes:
        prefers: Whether a rival is to replace the best so far. By default its score decides.
        task: What the progress report calls the search.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        run: Run,
        work_ms: float,
        fewest: int = FEWEST_TRIALS,
        prefers: Callable[[Configuration, Configuration], bool] | None = None,
        task: str = "Searching in AC",
    ) -> None:
        self.evaluator, self.score, self._run, self.task = evaluator, evaluator.score, run, task
        self.prefers = prefers or (lambda new, old: evaluator.score(new) < evaluator.score(old))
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

    def report(self) -> None:
        self._run.control.report(self.task, self.budget.spent_ms, self.budget.work_ms)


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


def nearby(
    problem: Problem, most_changes: float, most_states: float
) -> tuple[list[Configuration], bool]:
    """Return the allowed states by rising changes and model loss, and whether those are all.

    They are the states one exchange away, and further rings while `most_states` allows it.
    """
    today, start = problem.network.open_today, problem.start
    found, is_complete = {start: 0.0}, True
    ring, exchange = dict(found), BranchExchange.of(problem) if problem.components else None
    while ring and exchange and is_complete:
        inner, ring = ring, {}
        for state, state_kw in inner.items():
            has_room = start != today or len(state ^ today) + 2 <= most_changes
            for change_kw, *links in exchange.exchanges(state) if has_room and is_complete else ():
                if (rival := state ^ {*links}) not in found and len(rival ^ today) <= most_changes:
                    ring[rival] = state_kw + change_kw
            is_complete = state == start or not ring or len(found) + len(ring) <= most_states
        found |= ring if is_complete else {}
    kept = (s for s in found if len(s ^ today) <= most_changes and problem.obeys_rules(s))
    return sorted(kept, key=lambda s: (len(s ^ today), found[s])), is_complete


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
            trials.report()
            if trials.budget.is_spent or idle > patience:
                break
            if not trials.admits(rival := best ^ move):
                continue
            if trials.prefers(rival, best):
                best, idle = rival, 0
            elif patience < math.inf and score(rival).is_unhindered and score(best).is_unhindered:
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
    starts = list(dict.fromkeys(starts))
    best, idle = min(starts, key=trials.score), 0

    def admitted(state: Configuration, seen: Container[Configuration]) -> Iterator[Configuration]:
        nonlocal best, idle
        idle += 1
        for neighbour in neighbours(state):
            if neighbour not in seen and trials.admits(neighbour):
                if trials.prefers(neighbour, best):
                    best, idle = neighbour, 0
                yield neighbour

    for _ in by_rank(trials, starts, admitted, lambda state: ranks[idle % len(ranks)](state)):
        if idle >= patience:
            break
    return best


def by_rank(
    trials: Trials,
    starts: Iterable[Configuration],
    unseen: Callable[[Configuration, Container[Configuration]], Iterable[Configuration]],
    rank: Callable[[Configuration], Any],
) -> Iterator[Configuration]:
    """Yield the known state that ranks first, and then add its `unseen` neighbours to the known."""
    frontier = dict.fromkeys(starts)
    seen = set(frontier)
    while frontier and not trials.budget.is_spent:
        trials.report()
        del frontier[state := min(frontier, key=rank)]
        yield state
        for neighbour in unseen(state, seen):
            seen.add(neighbour)
            frontier[neighbour] = None
