"""The best restoration plan for one outage, by iterative deepening and large-neighbourhood search.

The search runs in rounds of growing effort, and what a round does never depends on how many follow.
So more effort never gives a worse plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from qubo_pp._utils.budget import Budget
from qubo_pp._utils.control import Control
from qubo_pp.studies.restoration.model import NormalState
from qubo_pp.studies.restoration.outage import NO_CHANGES, Changes, Outage
from qubo_pp.studies.restoration.plan_search import PlanRank, PlanSearch

# The first round can pay for so many power flows, and each further one for this multiple.
_FIRST_ROUND_FLOWS, GROWTH = 10, 4
# No crew makes more changes.
_MOST_CHANGES = 120
# Moving an open point takes two changes, so this radius moves two at once and closes a tie.
_WIDEST_NEIGHBOURHOOD = 5


class Plan(NamedTuple):
    """Without any plan that keeps the limits and rules, `changes` is empty.

    Attributes:
        is_proven: Whether no plan serves more, needs fewer changes, or then loses less.
        needs_generation: Whether it breaks a limit until the generation that tripped is back.
    """

    changes: Changes
    is_feasible: bool
    is_proven: bool
    needs_generation: bool = False


@dataclass(frozen=True, eq=False)
class Planner:
    """Finds plans for the outages of one state.

    Two further wishes decide among the plans that serve the most: to keep a limit that the user
    asked for and that is broken today, and to hold without the generation that has tripped.

    Attributes:
        normal: The state, with its limits widened to what it breaks already.
        as_requested: If it breaks a limit that the user asked for, the same with that limit as
            given.
        on_pick_up: Gives an outage without the generation that it trips, if it trips any.
        effort_ms: No round starts that may take more. Infinite to go on until there is a proof.
        proof_ms: A round that may take more only looks for a plan that serves more load.
        done_ms: Rounds up to this effort have run before, and are left out.
    """

    normal: NormalState
    as_requested: NormalState | None
    on_pick_up: Callable[[Outage], Outage | None] | None
    max_changes: int | None
    effort_ms: float
    proof_ms: float = math.inf
    done_ms: float = 0.0

    @property
    def first_round_ms(self) -> float:
        return _FIRST_ROUND_FLOWS * self.normal.model.cost_ms

    def plan(self, outage: Outage, control: Control, starts: Sequence[Changes] = ()) -> Plan:
        """Return the best plan found. Of plans from elsewhere, `starts`, the first wins a tie."""
        search = PlanSearch(outage, self.max_changes)
        is_proven = self._search(search, control, starts)
        if search.best is None:
            return Plan(NO_CHANGES, False, is_proven)
        best, serving_as_much = search.best, PlanRank(search.rank.unserved)

        def stricter(outage: Outage, tripped: Outage | None = None) -> Changes | None:
            nonlocal is_proven
            strict = PlanSearch(outage, self.max_changes, tripped)
            strict.rank = serving_as_much
            is_proven &= replace(self, done_ms=0.0)._search(strict, control, [*starts, best])
            return strict.best

        if self.as_requested is not None:
            requested = Outage(self.as_requested, outage.isolation)
            if (found := stricter(requested)) is not None:
                best, outage = found, requested
        tripped = self.on_pick_up(outage) if self.on_pick_up and best else None
        if tripped is None or not tripped.verdict(best, Budget(math.inf), False).added_loss_kw:
            return Plan(best, True, is_proven)
        found = stricter(outage, tripped)
        return Plan(best if found is None else found, True, is_proven, found is None)

    def _search(self, search: PlanSearch, control: Control, starts: Sequence[Changes]) -> bool:
        """Run the rounds, and return whether they prove the best plan."""
        for start in (*starts, NO_CHANGES):  # these are judged even if there is no time
            search.explore(start, 0, Budget(math.inf))
        radii, full_radii = (list(range(1, _MOST_CHANGES)) for _ in range(2))
        round_ms = self.first_round_ms
        while round_ms <= self.done_ms:
            round_ms *= GROWTH
        while round_ms <= self.effort_ms or round_ms == self.first_round_ms:
            budget = Budget(round_ms, control)
            if round_ms > self.proof_ms:
                _serve_more(search, full_radii, budget)
            elif _round(search, radii, full_radii, budget):
                break
            round_ms *= GROWTH
            if control.expired:
                return False
        else:
            return False
        return search.is_exact


def _round(search: PlanSearch, radii: list[int], full_radii: list[int], budget: Budget) -> bool:
    """Look for a full restoration, try the small plans, improve a large one, and then try all.

    Return whether that ends in a proof. The radii are the sizes of plan that are still to be tried.
    The early phases turn off the search's `may_shed` or `is_thorough`, which is quick and proves
    nothing unless it skipped nothing. The last phase has both on.
    """
    _seek_full_restoration(search, full_radii, budget.share(0.3))
    if _deepen(search, radii, budget.share(1 if search.serves_all else 0.2)):
        return True
    if not search.serves_all:
        search.is_thorough, search.has_skipped = False, False
        is_done = _try_all(search, budget.share(1 / 4))
        if is_done and not search.has_skipped:
            return True
        if not is_done:
            _improve(search, budget.share(1 / 2))
        search.is_thorough = True
    return _try_all(search, budget)


def _serve_more(search: PlanSearch, full_radii: list[int], budget: Budget) -> None:
    """Run the phases of a round that find plans, and none of those that prove them."""
    _seek_full_restoration(search, full_radii, budget.share(0.3))
    search.is_thorough = False
    if not search.serves_all and not _try_all(search, budget.share(0.15)):
        _improve(search, budget.share(0.6))


def _seek_full_restoration(search: PlanSearch, radii: list[int], budget: Budget) -> None:
    """Iterative deepening among the plans that shed nothing, which the bounds thin out fastest."""
    search.is_thorough = search.may_shed = False
    while radii and not search.serves_all and search.explore(NO_CHANGES, radii[0], budget):
        del radii[: 1 if search.hit_radius else None]
    search.is_thorough = search.may_shed = True


def _deepen(search: PlanSearch, radii: list[int], budget: Budget) -> bool:
    """Iterative deepening: try the plans of each size in `radii`, and remove the sizes done."""
    while radii and search.explore(NO_CHANGES, radii[0], budget):
        if not search.hit_radius:
            return True
        del radii[0]
    return False


def _try_all(search: PlanSearch, budget: Budget) -> bool:
    return search.explore(NO_CHANGES, _MOST_CHANGES, budget) and not search.hit_radius


def _improve(search: PlanSearch, budget: Budget) -> None:
    """Large-neighbourhood search: undo one change of the best plan and search, ever deeper."""
    radius = 1
    while search.best is not None and radius <= _WIDEST_NEIGHBOURHOOD:
        best, rank = search.best, search.rank
        for undone in (NO_CHANGES, *(frozenset([link]) for link in sorted(best))):
            if not search.explore(best - undone, radius - len(undone), budget, undone):
                return
            if search.rank[:2] < rank[:2]:
                break
        radius = 1 if search.rank[:2] < rank[:2] else radius + 1
