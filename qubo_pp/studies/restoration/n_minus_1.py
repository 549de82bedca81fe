"""The least loss among configurations that are no harder to restore than today's.

A small grid is enumerated. On a larger one, a descent by branch exchange starts from a state that
meets the condition, and a best-first search starts from the answer without it.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Container, Iterable, Iterator, Sequence

from qubo_pp._utils.budget import Budget
from qubo_pp.grid.circuit.limits import widened
from qubo_pp.grid.model.outage_data import emergency_limits
from qubo_pp.options import Options
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.rules import Rule
from qubo_pp.problem.sampling import Run
from qubo_pp.results.restoration import Restorability
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.local_search import Trials, by_rank, descend, enumerate_all
from qubo_pp.search.rounds import Rounds
from qubo_pp.studies.restoration.equipment import Equipment
from qubo_pp.studies.restoration.outage_cases import demanding_cases
from qubo_pp.studies.restoration.unrestorable import OutageCount, OutageCounter
from qubo_pp.topology.graph import Configuration

logger = logging.getLogger(__name__)

_TITLE = "Keeping the grid restorable"
# This many configurations take a few seconds to rank in AC.
_MOST_ENUMERATED = 2000
# The effort for the descent, and for the best-first search. Each is the larger of some
# milliseconds and a multiple of what today's outages took.
_DESCENT_EFFORT, _BEST_FIRST_EFFORT = (15_000, 40), (5_000, 5)
# The loss model may misjudge a configuration by this share of the loss.
_MODEL_DOUBT = 0.002


def keep_restorable(
    rounds: Rounds, run: Run, answer: Configuration, options: Options, rules: Sequence[Rule]
) -> tuple[Configuration, Restorability]:
    """Return the best configuration with no more unrestorable outages than today, and the counts.

    Args:
        answer: The best configuration without that condition.
        rules: Those that hold during a restoration too.
    """
    assert options.n_minus_1 is not None
    evaluator, problem = rounds.evaluator, rounds.evaluator.problem
    search = _RestorableSearch(evaluator, run, answer, options.n_minus_1, rules)
    is_exhaustive = search.offer(answer)
    if not is_exhaustive:
        search.offer_in_turn(sorted({*rounds.candidates, problem.start}, key=evaluator.score))
        if options.polish and problem.components:
            is_exhaustive = search.improve()
    before, after = search.today, search.confirmed_count()
    free_kw, kept_kw = (
        evaluator.solver.reported(each).mean_loss_kw(evaluator.grid.cases.hours)
        for each in (answer, search.best)
    )
    old, new = before.unrestorable, after.unrestorable
    improved, worsened = sorted(old - after.unrestored), sorted(new - before.unrestored)
    return search.best, Restorability(
        max_changes=options.n_minus_1,
        unrestorable_before=len(old),
        unrestorable_after=len(new),
        outages_before=len(before.findings),
        outages_after=len(after.findings),
        improved=[f"{table} {index}" for table, index in improved if after.is_complete],
        worsened=[f"{table} {index}" for table, index in worsened if before.is_complete],
        cost_kw=float(kept_kw - free_kw),
        is_exhaustive=is_exhaustive and search.is_sure and not evaluator.solver.doubt,
        is_complete=before.is_complete and after.is_complete,
        unknown_before=len(before.unrestored - old),
        unknown_after=len(after.unrestored - new),
    )


class _RestorableSearch:
    """`best` meets the condition once `_count` is set. Until then it is the given answer.

    An outage that is not known to be restorable counts against a state, today's too. `is_sure` says
    that no state was taken or turned down on such an outage alone.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        run: Run,
        answer: Configuration,
        changes: int,
        rules: Sequence[Rule],
    ) -> None:
        self._evaluator, self._run, self._answer = evaluator, run, answer
        solver, self._open_today = evaluator.solver, evaluator.problem.network.open_today
        cases = demanding_cases(solver)
        limits = emergency_limits(evaluator.grid, evaluator.objective.limits)
        limits = widened(limits, solver.solve(self._open_today, cases))
        equipment = Equipment(solver, limits, rules, cases)
        self._counter, self._budget = (
            OutageCounter(equipment, changes),
            Budget(math.inf, run.control),
        )
        run.control.report(_TITLE, 0, 1)
        self.today = self._counter.count(self._open_today, self._budget)
        self._today_ms, self._allowed = self._budget.spent_ms, len(self.today.unrestored)
        self.is_sure = True
        self._tried: set[Configuration] = set()
        self._count: OutageCount | None = None
        self._earlier: list[tuple[Configuration, OutageCount | None]] = []
        self.best = answer

    def confirmed_count(self) -> OutageCount:
        """Go back to the last state taken that the reference solves too, and return its count."""
        while self._count and not self._evaluator.solver.confirms(self.best):
            self.best, self._count = self._earlier.pop()
        return self._count or self._counter.count(self.best, self._budget, self.today)

    def offer(self, state: Configuration) -> bool:
        """Take `state` as the best if it is better and meets the condition."""
        evaluator = self._evaluator
        if state in self._tried or not evaluator.problem.allows(state):
            return False
        self._tried.add(state)
        score = evaluator.score(state)
        is_worse = self._count is not None and score >= evaluator.score(self.best)
        is_worse |= score.failed_steps > evaluator.score(self._answer).failed_steps
        if is_worse or self._run.encoder_penalty(state):
            return False
        count = self.today  # which meets the condition, even if there was no time to count
        if state != self._open_today:
            count = self._counter.count(state, self._budget, self._count or count, self._allowed)
            if not count.is_complete or len(count.unrestored) > self._allowed:
                self.is_sure &= len(count.unrestorable) > self._allowed
                return False
            self.is_sure &= len(count.unrestored) <= len(self.today.unrestorable)
        logger.info("%d outages are not restorable at %s", len(count.unrestored), score)
        self._earlier.append((self.best, self._count))
        self.best, self._count = state, count
        return True

    def offer_in_turn(self, ranked: Iterable[Configuration]) -> bool:
        """Stop at the first that is taken. Return whether time allowed that, or trying them all."""
        for state in ranked:
            if (not self._run.control.expired or state == self._open_today) and self.offer(state):
                break
        return not self._run.control.expired

    def improve(self) -> bool:
        """Return whether every configuration was tried."""
        evaluator, run = self._evaluator, self._run
        states = enumerate_all(Trials(evaluator, run, _MOST_ENUMERATED * evaluator.cost_ms))
        if states is not None:
            return self.offer_in_turn(sorted(states, key=evaluator.score))
        descended = self._descend()
        self._best_first_from_answer()
        if self.best != descended:
            self._descend()
        return False

    def _descend(self) -> Configuration:
        """Make each branch exchange that gains and keeps the condition, the best first."""

        def moves(start: Configuration) -> list[Configuration]:
            problem = self._evaluator.revised(self._evaluator.problem, start)
            doubt_kw = _MODEL_DOUBT * problem.loss_kw(start) / problem.network.loop_count
            return BranchExchange.of(problem).moves(start, doubt_kw) if self._count else []

        return descend(self._trials(_DESCENT_EFFORT), self.best, moves)

    def _best_first_from_answer(self) -> None:
        """Visit configurations by rising model loss, outwards from the unconditional answer."""
        problem = self._evaluator.revised(self._evaluator.problem, self._answer)
        exchange, trials = BranchExchange.of(problem), self._trials(_BEST_FIRST_EFFORT)
        model_kw = {self._answer: problem.objective_kw(self._answer)}

        def room_kw(state: Configuration) -> float:
            best_kw = problem.objective_kw(self.best) if self._count else math.inf
            return best_kw + _MODEL_DOUBT * abs(best_kw) - model_kw[state]

        def unseen(state: Configuration, seen: Container[Configuration]) -> Iterator[Configuration]:
            for change_kw, *links in exchange.exchanges(state, room_kw(state)):
                if (rival := state ^ {*links}) not in seen and problem.obeys_rules(rival):
                    model_kw[rival] = model_kw[state] + change_kw
                    yield rival

        for state in by_rank(trials, [self._answer], unseen, model_kw.__getitem__):
            trials.budget.spend(self._evaluator.cost_ms * (2 - self._evaluator.has_scored(state)))
            self.offer(state)
            if room_kw(state) < 0:
                return

    def _trials(self, effort: tuple[float, float]) -> Trials:
        work_ms = max(effort[0], effort[1] * self._today_ms)
        trials = Trials(self._evaluator, self._run, work_ms, 0, lambda s, _: self.offer(s), _TITLE)
        self._budget = trials.budget
        return trials
