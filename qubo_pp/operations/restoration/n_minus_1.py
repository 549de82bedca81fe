"""The least loss among configurations that are no harder to restore than today's."""

from __future__ import annotations

import heapq
import logging
import math
from collections.abc import Iterable, Sequence

from qubo_pp.operations.restoration.equipment import Equipment
from qubo_pp.operations.restoration.exposure import Exposure, ExposureCounter
from qubo_pp.powerflow.limits import widened
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.options import Options
from qubo_pp.problem.rules import Rule
from qubo_pp.results.restoration import Restorability
from qubo_pp.search.rounds import Rounds
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.spanning import all_trees, log10_tree_count

logger = logging.getLogger(__name__)

_TITLE = "Keeping the grid restorable"
# This many configurations take a few seconds to rank in AC.
_MOST_ENUMERATED = 2000
# The effort for the descent from today, and for the search round the unconditional answer. Each is
# the larger of some milliseconds and a multiple of what today's outages took.
_DESCENT_EFFORT, _NEARBY_EFFORT = (15_000, 40), (5_000, 5)
# The loss model may misjudge a configuration by this share of the loss.
_MODEL_DOUBT = 0.002


def keep_restorable(
    rounds: Rounds, answer: Configuration, options: Options, rules: Sequence[Rule]
) -> tuple[Configuration, Restorability]:
    """Return the best configuration with no more unrestorable outages than today, and the counts.

    Args:
        answer: The best configuration without that condition.
        rules: Those that hold during a restoration too.
    """
    assert options.n_minus_1 is not None
    search = _Search(rounds, answer, options, rules)
    is_exhaustive = search.offer(answer)
    if not is_exhaustive:
        problem, score = rounds.evaluator.problem, rounds.evaluator.score
        search.offer_in_turn(sorted({*rounds.candidates, problem.start}, key=score))
        if options.polish and problem.components:
            is_exhaustive = search.improve()
    search.confirm()
    before, after = search.today, search.best_exposure()
    hours = rounds.evaluator.grid.period.hours
    free_kw, kept_kw = (
        rounds.evaluator.solver.reported(each).mean_loss_kw(hours) for each in (answer, search.best)
    )
    old, new = set(before.unrestorable), set(after.unrestorable)
    return search.best, Restorability(
        max_changes=options.n_minus_1,
        unrestorable_before=len(old),
        unrestorable_after=len(new),
        outages_before=len(before.findings),
        outages_after=len(after.findings),
        improved=[f"{table} {index}" for table, index in sorted(old - new)],
        worsened=[f"{table} {index}" for table, index in sorted(new - old)],
        cost_kw=float(kept_kw - free_kw),
        is_exhaustive=is_exhaustive,
    )


class _Search:
    """`best` meets the condition once `_exposure` is set. Until then it is the given answer."""

    def __init__(
        self, rounds: Rounds, answer: Configuration, options: Options, rules: Sequence[Rule]
    ) -> None:
        self._evaluator, self._run, self._answer = rounds.evaluator, rounds.run, answer
        evaluator, problem = rounds.evaluator, rounds.evaluator.problem
        readings = evaluator.solver.today
        equipment = Equipment(
            evaluator.grid,
            widened(evaluator.objective.limits, readings),
            rules,
            step=readings.worst_steps().get("highest loss", 0),
        )
        self._counter = ExposureCounter(equipment, options.n_minus_1 or 0)
        self._run.control.report(_TITLE, 0, 1)
        today = self._counter.exposure(problem.network.open_today)
        assert today is not None
        self.today, self._today_ms = today, self._counter.effort_ms
        self._allowed = len(today.unrestorable)
        self._refused: set[Configuration] = set()
        self._exposure: Exposure | None = None
        self._earlier: list[tuple[Configuration, Exposure | None]] = []
        self.best = answer

    def confirm(self) -> None:
        """Go back to the last state taken that pandapower solves too."""
        while self._exposure and not self._evaluator.solver.confirms(self.best):
            self.best, self._exposure = self._earlier.pop()

    def best_exposure(self) -> Exposure:
        exposure = self._exposure or self._counter.exposure(self.best, self.today)
        assert exposure is not None
        return exposure

    def offer(self, state: Configuration) -> bool:
        """Take `state` as the best if it is better and meets the condition."""
        evaluator = self._evaluator
        if state in self._refused or not evaluator.problem.allows(state):
            return False
        self._refused.add(state)
        self._counter.effort_ms += evaluator.cost_ms * (not evaluator.has_scored(state))
        score = evaluator.score(state)
        if score.failed_steps > evaluator.score(self._answer).failed_steps:
            return False
        if (self._exposure and score >= evaluator.score(self.best)) or self._run.encoder_penalty(
            state
        ):
            return False
        exposure = self._counter.exposure(state, self._exposure or self.today, self._allowed)
        if exposure is not None:
            logger.info("%d outages are not restorable at %s", len(exposure.unrestorable), score)
            self._earlier.append((self.best, self._exposure))
            self.best, self._exposure = state, exposure
        return exposure is not None

    def offer_in_turn(self, ranked: Iterable[Configuration]) -> bool:
        """Stop at the first that is taken. Return whether time allowed that, or trying them all."""
        today = self._evaluator.problem.network.open_today
        for state in ranked:
            if (not self._run.control.expired or state == today) and self.offer(state):
                break
        return not self._run.control.expired

    def improve(self) -> bool:
        """Return whether every configuration was tried."""
        problem = self._evaluator.problem
        if log10_tree_count(problem.network) <= math.log10(_MOST_ENUMERATED):
            trees = filter(problem.obeys_rules, all_trees(problem.network, problem.start))
            return self.offer_in_turn(sorted(trees, key=self._evaluator.score))
        self._descend()
        descended = self.best
        self._search_near_answer()
        if self.best != descended:
            self._descend()
        return False

    def _descend(self) -> None:
        """Make each branch exchange that gains and keeps the condition, the best first."""
        evaluator, start = self._evaluator, None
        self._allow(_DESCENT_EFFORT)
        while self._exposure and self.best != start and not self._is_spent:
            start = self.best
            problem = evaluator.revised(evaluator.problem, start)
            exchange, tried = BranchExchange.of(problem), set[tuple[int, int]]()
            doubt_kw = _MODEL_DOUBT * problem.loss_kw(start) / problem.network.loop_count
            is_moving = True
            while is_moving:
                is_moving = False
                for _, closed, opened in exchange.exchanges(self.best, doubt_kw):
                    if (closed, opened) in tried or self._is_spent:
                        continue
                    tried.add((closed, opened))
                    if is_moving := self.offer(self.best ^ {closed, opened}):
                        break

    def _search_near_answer(self) -> None:
        """Visit configurations by rising model loss, outwards from the unconditional answer."""
        problem = self._evaluator.revised(self._evaluator.problem, self._answer)
        exchange, seen = BranchExchange.of(problem), {self._answer}
        frontier = [(problem.objective_kw(self._answer), 0, self._answer)]
        self._allow(_NEARBY_EFFORT)
        while frontier and not self._is_spent:
            state_kw, _, state = heapq.heappop(frontier)
            self.offer(state)
            self._counter.effort_ms += self._evaluator.cost_ms
            best_kw = problem.objective_kw(self.best) if self._exposure else math.inf
            room_kw = best_kw + _MODEL_DOUBT * abs(best_kw) - state_kw
            if room_kw < 0:
                return
            for change_kw, closed, opened in exchange.exchanges(state, room_kw):
                if (rival := state ^ {closed, opened}) not in seen and problem.obeys_rules(rival):
                    seen.add(rival)
                    heapq.heappush(frontier, (state_kw + change_kw, len(seen), rival))

    def _allow(self, effort: tuple[float, float]) -> None:
        self._first_ms = self._counter.effort_ms
        self._allowed_ms = max(effort[0], effort[1] * self._today_ms)

    @property
    def _is_spent(self) -> bool:
        spent_ms = self._counter.effort_ms - self._first_ms
        self._run.control.report(_TITLE, spent_ms, self._allowed_ms)
        return spent_ms >= self._allowed_ms or self._run.control.expired
