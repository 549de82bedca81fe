"""Polishing: improve on the samples by branch exchanges (Civanlar et al., 1988), judged in AC.

A small grid is enumerated. Otherwise, in this order:

1. A descent in the loss model.
2. Where a limit binds, simulated annealing under the linearised limits, then best-first search.
3. Where controllers act, best-first search, since their dead bands make the loss jump.
4. A descent in AC.
5. Descents in AC from the model's other local optima.
6. Where a metric is the objective or misses its bound, `metric_search`.

The loss model only proposes exchanges. The evaluator's score decides.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from qubo_pp.problem.exchange import WARM, BranchExchange
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.goals import Goals
from qubo_pp.search.local_search import FEWEST_TRIALS, Trials, best_first, descend, enumerate_all
from qubo_pp.search.metric_search import MetricSearch
from qubo_pp.search.multistart import rival_optima
from qubo_pp.search.reweighting import reweighted
from qubo_pp.search.within_limits import TEMPERATURES, LimitAnnealer, anneal_within_limits
from qubo_pp.topology.graph import Configuration

# The work that each method may take, and that a descent may waste before it ends a pass.
_ENUMERATION_MS, _LIMITS_MS, _DEAD_BANDS_MS, _DESCENT_MS, _IDLE_MS = 1200, 2500, 300, 1500, 200
# The fast solver may steer badly where it is not trusted, so more is enumerated there.
_REFERENCE_STATES, _MOST_REFERENCE_MS = 250, 20_000
# On a grid whose scores cost more, best-first search can afford too few to beat a descent.
_MOST_BEST_FIRST_COST_MS = 2.5
# Best-first search tries a state's cheapest exchanges, and ends after so many states without gain.
_NEIGHBOURS, _PATIENCE = 40, 30
# Cases make each score dearer. On SimBench's grids, a longer wait gains nothing.
_PATIENCE_IN_CASES = 6
# An exchange that the model prices above this share of the loss per loop will not gain in AC.
_DOUBT = 0.02
# To cross a limit, a state that breaks it by one point ranks like one with this much more loss.
_SHARE_PER_POINT = 0.005
_BRIEF_SWEEPS, _BRIEF_TRIALS = 60, 3
# So many of the other optima are improved in AC, if they are within this share of the best.
_RESTARTS, _PROMISING_SHARE = 4, 0.005


def all_if_few(evaluator: Evaluator, run: Run) -> list[Configuration] | None:
    """Score every allowed configuration and return them, unless there are too many."""
    by_reference_ms = min(_REFERENCE_STATES * evaluator.cost_ms, _MOST_REFERENCE_MS)
    is_slow = evaluator.solver.is_slow or any(g.runs for g in evaluator.objective.goals.searched)
    work_ms = max(_ENUMERATION_MS, by_reference_ms * is_slow)
    return enumerate_all(Trials(evaluator, run, work_ms, fewest=1))


class Polisher:
    """`problem` is the loss model, as revised for the best state so far."""

    def __init__(self, problem: Problem, evaluator: Evaluator, run: Run) -> None:
        self._problem, self._evaluator, self._run = problem, evaluator, run
        self._exchange = BranchExchange.of(problem)
        self._trials = partial(Trials, evaluator, run)

    def polish(self, ranked: list[Configuration], limits_bind: bool) -> Configuration:
        """Return the best configuration found near the `ranked` ones, which come best first."""
        evaluator, score = self._evaluator, self._evaluator.score
        if (states := all_if_few(evaluator, self._run)) is not None:
            return min([ranked[0], *states], key=score)
        if evaluator.objective.goals.searched:
            return self._with_metrics(ranked, limits_bind)
        found = [ranked[0], *self._allowed([self._exchange.descend(ranked[0])])]
        best = min(found, key=score)
        is_affordable = evaluator.cost_ms <= _MOST_BEST_FIRST_COST_MS or evaluator.solver.is_slow
        if limits_bind or any(score(state).excess_points for state in found):
            # Today's state, if it is the best so far, may be far from all good ones.
            start = self._exchange.descend(best) or best
            found = self._allowed(anneal_within_limits(self._problem, evaluator, self._run, start))
            found += self._greedy_within_limits() if self._problem.rules else []
            best = min([best, *found], key=score)
            if evaluator.solver.circuit_gap:  # the annealer has not seen the reference's limits
                nearly = min([best, *found, *ranked], key=self._lenient_rank)
                best = min(best, self._descend(self._trials(_DESCENT_MS), nearly), key=score)
            if is_affordable:
                trials, ranks = self._trials(_LIMITS_MS), (score, self._lenient_rank)
                patience = _PATIENCE_IN_CASES if evaluator.cases.planning else _PATIENCE
                best = best_first(trials, [best, *found, *ranked], self._nearest, ranks, patience)
        elif is_affordable and len(evaluator.grid.net.controller):
            trials = self._trials(_DEAD_BANDS_MS)
            best = best_first(trials, [best, *ranked], self._nearest, [score], _PATIENCE)
        trials = self._trials(_DESCENT_MS)
        best = self._descend(trials, best)
        if evaluator.cost_ms <= _MOST_BEST_FIRST_COST_MS:
            best = self._restart(trials, best)
        # A generator that holds its voltage changes its reactive power with the configuration.
        # The model freezes that power, so it may misprice any exchange.
        if evaluator.grid.circuit.held_vm_pu.any():
            best = descend(trials, best, self._exchange.moves)
        return best

    def polish_briefly(self, start: Configuration) -> Configuration:
        """Improve in a few milliseconds on `start`, the answer for slightly different loads."""
        evaluator, run, score = self._evaluator, self._run, self._evaluator.score
        anneal = partial(self._exchange.anneal, start, _BRIEF_SWEEPS, run.seed, run.control)
        found = self._allowed(list(map(anneal, TEMPERATURES)))
        best = min([start, *found], key=score)
        is_limited = any(score(each).excess_points for each in (best, *found))
        if is_limited and not evaluator.solver.circuit_gap:
            best = min([best, *self._anneal_warm(best, _BRIEF_SWEEPS)], key=score)
        return self._descend(self._trials(0, _BRIEF_TRIALS), best)

    def _with_metrics(self, ranked: list[Configuration], limits_bind: bool) -> Configuration:
        evaluator, plain = self._evaluator, self._evaluator.with_goals(Goals())
        polisher = Polisher(self._problem, plain, self._run)
        least_loss = polisher.polish(sorted(ranked, key=plain.score), limits_bind)
        if not (evaluator.objective.goals.objective or evaluator.score(least_loss).misses_bounds):
            return min(least_loss, ranked[0], key=evaluator.score)
        return MetricSearch(self._problem, evaluator, self._run).improve([least_loss, *ranked])

    def _greedy_within_limits(self) -> list[Configuration]:
        """Descend in AC from today's state, and anneal from there.

        Under a cap on changes, a sample spends the cap on exchanges that the limits then undo.
        """
        baseline = self._allowed([self._evaluator.objective.baseline])
        if not baseline or self._evaluator.solver.circuit_gap:
            return []
        saving = partial(self._exchange.moves, below_kw=0)
        greedy = descend(self._trials(_DESCENT_MS), baseline[0], saving)
        return [greedy, *self._anneal_warm(greedy)]

    def _anneal_warm(self, start: Configuration, sweeps: int | None = None) -> list[Configuration]:
        policy, run = self._evaluator.objective.policy, self._run
        annealer = LimitAnnealer(self._problem, self._evaluator.circuit)
        limits = policy.relievable, policy.tolerated
        return self._allowed(
            annealer.search(start, *limits, WARM, (run.seed,), run.control, sweeps)
        )

    def _restart(self, trials: Trials, best: Configuration) -> Configuration:
        evaluator, score = self._evaluator, self._evaluator.score
        rivals = filter(trials.admits, rival_optima(self._problem, best, self._run))
        for rival in sorted(rivals, key=score)[:_RESTARTS]:
            if score(rival).priced_kw < score(best).priced_kw * (1 + _PROMISING_SHARE):
                there = Polisher(evaluator.revised(self._problem, rival), evaluator, self._run)
                best = min(best, there._descend(trials, rival), key=score)
        return best

    def _descend(self, trials: Trials, start: Configuration) -> Configuration:
        doubt_kw = _DOUBT * float(self._exchange.link_heat_kw.max())
        patience = max(FEWEST_TRIALS, math.floor(_IDLE_MS / self._evaluator.cost_ms))
        return descend(trials, start, partial(self._exchange.moves, below_kw=doubt_kw), patience)

    def _nearest(self, state: Configuration) -> Iterator[Configuration]:
        exchange = self._exchange
        if self._evaluator.score(state).excess_points:
            exchange = BranchExchange.of(reweighted(self._problem, self._evaluator, state))
        neighbours = (state ^ move for move in exchange.moves(state))
        return islice(filter(self._problem.obeys_rules, neighbours), _NEIGHBOURS)

    def _lenient_rank(self, state: Configuration) -> tuple[float, ...]:
        score = self._evaluator.score(state)
        return score.failed_steps, score.objective_kw * (1 + _SHARE_PER_POINT * score.excess_points)

    def _allowed(self, states: Sequence[Configuration | None]) -> list[Configuration]:
        allows = self._trials(0).allows
        return [state for state in dict.fromkeys(states) if state is not None and allows(state)]
