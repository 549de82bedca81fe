"""Judge the candidates of the branch and bound by AC power flow, and keep the best plan.

`branching` rules out what a bound can. A candidate that breaks a rule, or a limit in AC, sends it
on with a conflict of its own: the rule's links, or the links round the broken limit.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qubo_pp._utils.budget import Budget
from qubo_pp.studies.restoration.branching import Descent, Target, advance
from qubo_pp.studies.restoration.feeder_check import LinkStates
from qubo_pp.studies.restoration.outage import Changes, Outage, Verdict
from qubo_pp.topology.network import KW_PER_PU

# The work of judging a candidate without a power flow, and between two looks at the clock.
_CANDIDATE_MS, _SLICE_MS = 0.05, 20.0
# Losses that differ by less are equal.
_RESOLUTION_KW = 1e-6


class PlanRank(NamedTuple):
    """Smaller is better, field by field. `unserved` is a weight, and the loss is the added one."""

    unserved: float = math.inf
    changes: float = math.inf
    loss_kw: float = math.inf


class PlanSearch:
    """Keeps the best plan over any number of explorations.

    Args:
        on_pick_up: If given, a plan must also keep the limits in this outage, which lacks the
            generation that has tripped.

    Attributes:
        best: The best plan that keeps every limit and rule, if any is known.
        rank: Its rank. Only plans that beat it are looked for.
        was_changed: Whether each link was changed on trial.
        is_thorough: Whether to try the cures that rarely help, but that a proof needs: closing a
            tie against an overload, for the generation or cable charging beyond it, and shedding
            load against an overvoltage.
        may_shed: Whether to look at plans that leave off a customer who could be reached.
        has_skipped: Whether any of the rare cures were left out.
        is_exact: Whether everything that was ruled out is sure to break a limit.
        hit_radius: Whether a better plan might lie beyond the radius of the last exploration.
    """

    _is_priced = True

    def __init__(
        self, outage: Outage, max_changes: int | None, on_pick_up: Outage | None = None
    ) -> None:
        self.outage, self._on_pick_up, self.is_exact = outage, on_pick_up, True
        self._bounds = (on_pick_up or outage).model.bounds
        self.max_changes = math.inf if max_changes is None else float(max_changes)
        self.best: Changes | None = None
        self.rank = PlanRank()
        self.was_changed = np.zeros(len(outage.closed), bool)
        self.is_thorough = self.may_shed = True
        self.has_skipped = self.hit_radius = False
        self._has_injection = self._bounds.has_injection
        self._verdicts: dict[Changes, Verdict] = {}
        self._open_charging = outage.circuit.open_admittance[:, [0, 1], [0, 1]].imag.clip(0).ravel()

    @property
    def serves_all(self) -> bool:
        """Whether the best plan serves every customer that any switching could reach."""
        return self.best is not None and self.rank.unserved <= self._unreachable

    @cached_property
    def _unreachable(self) -> float:
        is_beyond = ~self.outage.reachable & ~self.outage.left_off
        return float(self.outage.model.adjacency.weights[is_beyond].sum())

    @property
    def _is_satisfied(self) -> bool:
        return False

    def explore(
        self, centre: Changes, radius: int, budget: Budget, fixed: Changes = frozenset()
    ) -> bool:
        """Try the plans within `radius` changes of `centre` that leave its `fixed` links alone.

        Return whether that ended within the budget.
        """
        outage, model = self.outage, self.outage.model
        is_free = outage.operable.copy()
        is_free[list(fixed)] = False
        closed = outage.closed_after(centre)
        state = LinkStates(closed, outage.closed, is_free, outage.is_source, self._open_charging)
        seeds = [*outage.seeds, *model.ends[sorted(centre)].ravel().tolist()]
        descent = Descent.starting(
            seeds, len(centre), len(centre - fixed), radius, self.was_changed
        )
        tries_injection = self.is_thorough and self._has_injection
        self.has_skipped |= self._has_injection and not self.is_thorough
        tally, conflict = descent.tallies[0], list[int]()
        while (tally["top"] or conflict) and not (budget.is_spent or self._is_satisfied):
            rank = self.rank if self.may_shed else min(self.rank, PlanRank(self._unreachable))
            target = Target(rank.unserved, float(rank.changes), self.max_changes, tries_injection)
            descent, links = descent.with_room(), np.array(conflict, np.int64)
            slice_ms = min(_SLICE_MS, budget.work_ms - budget.spent_ms)
            found = advance(model.adjacency, self._bounds, state, descent, target, links, slice_ms)
            budget.spend(tally["work_ms"] + _CANDIDATE_MS)
            conflict = self._judge(state, tally, budget) if found else []
        self.hit_radius = bool(tally["hit_radius"])
        self.is_exact &= not (model.solver.circuit_gap and tally["used_bound"])
        return not (tally["top"] or conflict)

    def _judge(self, state: LinkStates, tally: np.void, budget: Budget) -> list[int]:
        """Keep the candidate `state` if it is the best so far. Otherwise return its conflict."""
        outage, lost = self.outage, float(tally["lost"])
        for rule in outage.rules:
            if rule.excess(frozenset(link for link in rule.coefficients if not state.closed[link])):
                return [link for link in rule.coefficients if state.is_free[link]]
        changes = frozenset(np.flatnonzero(state.closed != outage.closed).tolist())
        if lost and not outage.rules:
            changes = outage.without_idle(changes)
        if len(changes) > self.max_changes or PlanRank(lost, len(changes), -math.inf) > self.rank:
            return []
        # The bound may have counted further feeders, in which changes were dropped or undone.
        is_bounded = len(changes) == tally["changes"] and not tally["undoable"]
        least_kw = -math.inf
        if is_bounded and not outage.model.solver.circuit_gap and self._on_pick_up is None:
            least_kw = KW_PER_PU * tally["least_loss_pu"] - outage.normal_loss_kw(changes)
        verdict = self._weigh(changes, lost, least_kw, budget)
        return self._conflict(state, verdict) if verdict and verdict.violated_at else []

    def _weigh(
        self, changes: Changes, lost: float, least_kw: float, budget: Budget
    ) -> Verdict | None:
        """Run a plan in AC, unless it must lose too much, and keep it if it is the best so far."""

        def beats_best(loss_kw: float) -> bool:
            return PlanRank(lost, len(changes), loss_kw + _RESOLUTION_KW) < self.rank

        if not beats_best(least_kw):
            return None
        verdict = self._verdict(changes, budget)
        if verdict.added_loss_kw < math.inf and beats_best(verdict.added_loss_kw):
            self.best = changes
            self.rank = PlanRank(lost, len(changes), verdict.added_loss_kw)
        return verdict

    def _verdict(self, changes: Changes, budget: Budget) -> Verdict:
        if changes not in self._verdicts:
            verdict = self.outage.verdict(changes, budget, self._is_priced)
            if self._on_pick_up is not None and verdict.added_loss_kw < math.inf:
                tripped = self._on_pick_up.verdict(changes, budget, is_priced=False)
                verdict = verdict if tripped.added_loss_kw < math.inf else tripped
            self._verdicts[changes] = verdict
            self.is_exact &= verdict.is_sure and not self.outage.model.solver.stand_in
        return self._verdicts[changes]

    def _conflict(self, state: LinkStates, verdict: Verdict) -> list[int]:
        """Return the links of which one must change to lift `verdict`, the likeliest first."""
        links, model = self._links_round(state, verdict.violated_at), self.outage.model
        if not verdict.is_overvoltage:
            return links
        # Cut the terminal off, or load its feeder more.
        path = model.supply_path(state.closed, state.is_source, verdict.violated_at[0])
        likely = [link for link in path if state.is_free[link]]
        likely += [link for link in links if not state.closed[link]]
        if self.is_thorough or self._has_injection:
            return list(dict.fromkeys(likely + links))
        self.has_skipped = True
        return likely

    def _links_round(self, state: LinkStates, terminals: list[int]) -> list[int]:
        """Return the free links of the feeders that hold `terminals`, the nearest first."""
        adjacency, links = self.outage.model.adjacency, dict[int, None]()
        waiting = [terminal for terminal in terminals if not state.is_source[terminal]]
        reached = set(waiting)
        for terminal in waiting:
            first, stop = adjacency.first_slot[terminal : terminal + 2]
            for slot in adjacency.slots[first:stop].tolist():
                link, other = slot >> 1, int(adjacency.terminals[slot ^ 1])
                if state.is_free[link]:
                    links[link] = None
                if state.closed[link] and not state.is_source[other] and other not in reached:
                    reached.add(other)
                    waiting.append(other)
        return list(links)


class FullRestorationSearch(PlanSearch):
    """Stops at the first plan that serves every customer.

    Without `checks_ac` it takes any plan that the bounds cannot rule out, so only a no is certain.
    """

    _is_priced = False

    def __init__(self, outage: Outage, max_changes: int, checks_ac: bool) -> None:
        super().__init__(outage, max_changes)
        self.rank, self._checks_ac = PlanRank(0.0), checks_ac

    @property
    def _is_satisfied(self) -> bool:
        return self.best is not None

    def _weigh(self, changes: Changes, lost: float, least_kw: float, budget: Budget) -> Verdict:
        verdict = self._verdict(changes, budget) if self._checks_ac else Verdict(0.0, [])
        if verdict.added_loss_kw < math.inf:
            self.best = changes
        return verdict
