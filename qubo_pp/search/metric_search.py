"""Search where metrics have a say: anneal the priced loss model, then search on true values.

A metric without terms leaves the model as it is. Its values alone then lead the search. A metric
that is the extreme of a reading, such as the highest loading, is also annealed as a limit on it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.goals import Gauge
from qubo_pp.search.local_search import Trials, best_first, descend
from qubo_pp.search.steering import Prices, steered
from qubo_pp.search.within_limits import TEMPERATURES, LimitAnnealer
from qubo_pp.topology.graph import Configuration

# The work for each of the descent and the best-first search. A slow metric gets so many values.
_WORK_MS, _FEWEST_VALUES, _MOST_MS = 1000, 120, 20_000
_BISECTIONS = 8
# Terms hold near one state, so each anneal is repeated about its result.
_REPEATS, _SWEEPS, _HEAT = 3, 100, 0.3
_NEIGHBOURS, _PATIENCE = 30, 20
# An objective is approached by these shares in turn, which finds more than the last alone.
_APPROACH = (0.03, 0.1, 0.3, 1.0)
# To cross a bound, a state that misses it by a share ranks as if it lost that share more.
_LEAST_SHARE = 1.0
# A limit that stands for the objective is tightened by these shares, each for as long as it gains.
_TIGHTENINGS, _MOST_ANNEALS = (0.03, 0.005, 0.0), 5


class MetricSearch:
    """`problem` is the loss model, as revised for a good state."""

    def __init__(self, problem: Problem, evaluator: Evaluator, run: Run) -> None:
        self._problem, self._evaluator, self._run = problem, evaluator, run

    def trials(self, factor: float = 1.0) -> Trials:
        work_ms = max(_WORK_MS, min(_FEWEST_VALUES * self._evaluator.cost_ms, _MOST_MS))
        return Trials(self._evaluator, self._run, factor * work_ms)

    def improve(self, starts: Sequence[Configuration]) -> Configuration:
        """Return the best state found. The first of `starts` is the one of least loss."""
        evaluator, score = self._evaluator, self._evaluator.score
        prices, state = Prices(evaluator.objective.goals), starts[0]
        found = {start: dict(prices.shares) for start in starts}
        for start in dict.fromkeys([starts[0], min(starts, key=score)]) if prices.shares else ():
            state = start
            for part in _APPROACH:
                shares = {gauge: part * share for gauge, share in prices.shares.items()}
                *_, state = passed = self.anneal(state, shares)
                found |= {each: dict(prices.shares) for each in passed}
        for _ in range(_BISECTIONS):
            if not prices.adjust(evaluator.state(state)):
                break
            *_, state = passed = self.anneal(state, prices.shares)
            found |= {each: dict(prices.shares) for each in passed}
        shares = found[best := min(found, key=score)] or prices.shares

        moves = partial(self.moves, shares=shares)
        best = descend(self.trials(), best, moves)
        if (annealed := self._within_limits(best, starts[0])) != best:
            best = descend(self.trials(), annealed, moves)
        ranks = score, partial(self._lenient_rank, max([_LEAST_SHARE, *shares.values()]))
        nearest = partial(self.nearest, shares=shares)
        best = best_first(self.trials(), [best, *found], nearest, ranks, _PATIENCE)
        # The prices have also bent the parts of the grid on which the metric does not depend.
        savings = partial(BranchExchange.of(self._problem).moves, below_kw=0)
        return descend(self.trials(), best, savings)

    def _within_limits(self, best: Configuration, least_loss: Configuration) -> Configuration:
        """Anneal the loss under the limits that the bounds and the objective stand for."""
        evaluator, run, goals = self._evaluator, self._run, self._evaluator.objective.goals
        has_limits = any(gauge.electrical_limits(0.0) for gauge in goals.searched)
        if not (has_limits and self._problem.components):
            return best
        annealer, allows = LimitAnnealer(self._problem, evaluator.circuit), self.trials().allows
        tightens = goals.objective and goals.objective.electrical_limits(0.0)
        for number, share in enumerate(_TIGHTENINGS if tightens else (0.0,)):
            for repeat in range(_MOST_ANNEALS):
                values, rank = dict(goals.bounds), evaluator.score(best).goals
                if gauge := goals.objective:
                    values[gauge] = (1 - share) * gauge.value(evaluator.state(best))
                limits = _narrowed(evaluator.objective.policy.tolerated, values)
                for start, heat in zip((least_loss, best), TEMPERATURES, strict=True):
                    seed = run.seed, number, repeat
                    found = annealer.search(start, limits, limits, heat, seed, run.control)
                    best = min([best, *filter(allows, found)], key=evaluator.score)
                if evaluator.score(best).goals == rank or not share:
                    break
        return best

    def anneal(self, start: Configuration, shares: Mapping[Gauge, float]) -> list[Configuration]:
        """Return `start`, and the result of each repetition."""
        passed, run, allows = [start], self._run, self.trials().allows
        for repeat in range(_REPEATS):
            if run.control.expired:
                break
            model = self._model(passed[-1], shares)
            state = model.anneal(passed[-1], _SWEEPS, (run.seed, repeat), run.control, _HEAT)
            if state is None or state in passed or not allows(state):
                break
            passed.append(state)
        return passed

    def moves(self, state: Configuration, shares: Mapping[Gauge, float]) -> list[Configuration]:
        return self._model(state, shares).moves(state)

    def nearest(
        self, state: Configuration, shares: Mapping[Gauge, float]
    ) -> Iterator[Configuration]:
        neighbours = (state ^ move for move in self.moves(state, shares))
        is_steered = all(gauge.has_terms for gauge in self._evaluator.objective.goals.searched)
        allowed = filter(self._problem.obeys_rules, neighbours)
        return islice(allowed, _NEIGHBOURS * (1 if is_steered else 3))

    def _model(self, state: Configuration, shares: Mapping[Gauge, float]) -> BranchExchange:
        return BranchExchange.of(steered(self._problem, shares, self._evaluator.state(state)))

    def _lenient_rank(self, share: float, state: Configuration) -> tuple[float, ...]:
        score = self._evaluator.score(state)
        shortfall = score.goals.bound_excess + score.goals.objective
        priced = share * shortfall * self._evaluator.objective.baseline_kw
        return score.failed_steps, score.breach, score.priced_kw + priced


def _narrowed(limits: tuple[Limit, ...], values: Mapping[Gauge, float]) -> tuple[Limit, ...]:
    """Return `limits`, made strict enough that each metric has at most its value."""
    for gauge, value in values.items():
        bounds = gauge.electrical_limits(value)
        limits = tuple(
            replace(
                limit,
                values=(np.fmin if limit.point > 0 else np.fmax)(
                    limit.values, bounds.get(limit.kind, np.nan)
                ),
            )
            for limit in limits
        )
    return limits
