"""Lagrangian relaxation: put a price on each metric, and add its terms to the loss model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from qubo_pp.grid.model.state import State
from qubo_pp.problem.loss import real_groups
from qubo_pp.problem.problem import Problem
from qubo_pp.search.goals import Gauge, Goals

# At this share the loss decides only between states that are nearly equal in the metric.
OBJECTIVE_SHARE = 100.0
_FIRST_SHARE, _GROWTH = 0.3, 4.0


def price_kw(problem: Problem, gauge: Gauge, share: float) -> float:
    """Return the kW per unit at which today's value weighs `share` times the start's loss."""
    return share * (problem.loss_kw(problem.start) or 1.0) / gauge.size


def steered(problem: Problem, shares: Mapping[Gauge, float], about: State) -> Problem:
    """Return `problem` with the terms that each metric has near the state `about`."""
    groups = list(problem.further_groups)
    for gauge, share in shares.items():
        if share and (terms := gauge.terms(about)) is not None:
            priced = terms.times(price_kw(problem, gauge, share))
            groups += real_groups(priced, problem.network.step_hours)
    is_same = len(groups) == len(problem.further_groups)
    return problem if is_same else replace(problem, further_groups=tuple(groups))


@dataclass
class Prices:
    """Finds by bisection the least share at which each metric keeps its bound."""

    goals: Goals
    shares: dict[Gauge, float] = field(default_factory=dict)
    _brackets: dict[Gauge, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.goals.objective:
            self.shares[self.goals.objective] = OBJECTIVE_SHARE

    def adjust(self, state: State) -> bool:
        """Learn from the `state` that the shares led to. Return whether any has changed."""
        before = dict(self.shares)
        first = _FIRST_SHARE * (OBJECTIVE_SHARE if self.goals.objective else 1)
        for gauge in self.goals.bounds:
            if gauge is self.goals.objective or not gauge.has_terms:
                continue
            share, (low, high) = before.get(gauge, 0.0), self._brackets.get(gauge, (0, math.inf))
            is_missed = self.goals.worst_excess(gauge, state)
            low, high = self._brackets[gauge] = (share, high) if is_missed else (low, share)
            if is_missed and high <= low:  # another metric's share has undone what was known
                high = math.inf
            if share or is_missed:
                self.shares[gauge] = (low + high) / 2 if high < math.inf else _GROWTH * low or first
        return self.shares != before
