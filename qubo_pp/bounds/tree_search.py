"""Best-first search of a hull's states, with reduced-cost fixing.

The node with the lowest bound goes first. A branch cuts the ordered states of one chain in two.
A state is dropped from a node once its reduced cost lifts the node's bound above the cutoff.
"""

from __future__ import annotations

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp.bounds.branching import PseudoCosts
from qubo_pp.bounds.conic_solver import ConicRequest
from qubo_pp.bounds.hull import Hull, Relaxation


@dataclass(order=True)
class Subproblem:
    """The configurations within the `allowed` states. Without `shares` it is not to be split."""

    bound_kw: float
    number: int
    allowed: np.ndarray = field(compare=False)
    shares: np.ndarray | None = field(default=None, compare=False)


class TreeSearch(ABC):
    """Raises a lower bound towards `best_kw`. It can be paused and sent to another process.

    Attributes:
        best_kw: The least objective seen so far.
        solves: How many relaxations have been solved, and `work` the effort that took.
    """

    def __init__(self, hull: Hull, known_kw: float) -> None:
        self._hull, self._pseudo_costs = hull, PseudoCosts(hull.program)
        self.best_kw = self._discarded_kw = math.inf
        self.solves = self.work = 0
        self._granted_work = 0.0
        self._queue = [Subproblem(known_kw, 0, np.ones(len(hull.own_states), bool))]

    @property
    @abstractmethod
    def _cutoff_kw(self) -> float:
        """The bound from which a node is not worth searching."""

    @abstractmethod
    def _learn_from(self, relaxed: Relaxation) -> None:
        """Lower `best_kw`, if the solution of a node leads to something better."""

    @property
    def lower_bound_kw(self) -> float:
        return min(self.best_kw, self._discarded_kw, *(node.bound_kw for node in self._queue[:1]))

    @property
    def gap_kw(self) -> float:
        return self.best_kw - self.lower_bound_kw

    @property
    def is_finished(self) -> bool:
        return not self._queue or self._queue[0].bound_kw >= self._cutoff_kw

    def advance(self, work: float, control: Control) -> Self:
        """Go on for `work`, less what was overspent before. Return the search, for an executor."""
        self._granted_work = min(self._granted_work, self.work) + work
        while not self.is_finished and not self._must_pause(control):
            self._step(control)
        return self

    def _must_pause(self, control: Control) -> bool:
        return self.work >= self._granted_work or control.expired

    def _step(self, control: Control) -> None:
        for child in self._children(heapq.heappop(self._queue), control):
            if child.bound_kw < self._cutoff_kw and child.shares is not None:
                heapq.heappush(self._queue, child)
            else:
                self._discarded_kw = min(self._discarded_kw, child.bound_kw)

    def _children(self, node: Subproblem, control: Control) -> list[Subproblem]:
        """Return the sides of the best split that is tried, or without any, the node relaxed."""
        trials = []
        splits = [] if node.shares is None else self._pseudo_costs.splits(node.allowed, node.shares)
        for split in splits:
            sides = self._pseudo_costs.sides(split, node.allowed)
            children = self._relax(sides, node.bound_kw, control)
            gains_kw = [min(child.bound_kw, self.best_kw) - node.bound_kw for child in children]
            trials.append((self._pseudo_costs.learn(split, gains_kw), children))
            if max(children).bound_kw >= self._cutoff_kw or self._must_pause(control):
                break
        if not trials:
            return self._relax([node.allowed], node.bound_kw, control)
        return max(trials, key=lambda trial: trial[0])[1]

    def _price_kw(self, chosen: np.ndarray) -> float:
        """Return the exact objective of one state per chain, or NaN if it must be relaxed."""
        return math.nan

    def _relax(
        self, sides: Sequence[np.ndarray], known_kw: float, control: Control
    ) -> list[Subproblem]:
        """Bound each of `sides`, which are flags for the allowed states."""
        nodes, requests = dict[int, Subproblem](), dict[int, ConicRequest]()
        for side, allowed in enumerate(sides):
            if (request := self._hull.restricted(allowed)) is None:
                nodes[side] = Subproblem(math.inf, 0, allowed)
                continue
            price_kw = self._price_kw(request.allowed[:-1]) if self._is_leaf(request) else math.nan
            if math.isnan(price_kw):
                requests[side] = request
            else:
                nodes[side] = Subproblem(price_kw, 0, allowed)
        relaxations = self._hull.relax([*requests.values()], control.seconds_left)
        for (side, request), relaxed in zip(requests.items(), relaxations, strict=True):
            nodes[side] = self._bounded(request, relaxed, known_kw)
        return [nodes[side] for side in range(len(sides))]

    def _bounded(self, request: ConicRequest, relaxed: Relaxation, known_kw: float) -> Subproblem:
        self.solves, self.work = self.solves + 1, self.work + relaxed.estimate.work
        allowed, bound_kw = request.allowed[:-1], max(known_kw, relaxed.bound_kw)
        if bound_kw < self._cutoff_kw:
            self._learn_from(relaxed)
        if self._is_leaf(request) or bound_kw >= self._cutoff_kw:
            return Subproblem(bound_kw, 0, allowed)
        is_dropped = allowed & (relaxed.with_state_kw >= self._cutoff_kw)
        self._discarded_kw = relaxed.with_state_kw[is_dropped].min(initial=self._discarded_kw)
        return Subproblem(bound_kw, self.solves, allowed & ~is_dropped, relaxed.shares)

    def _is_leaf(self, request: ConicRequest) -> bool:
        return bool(request.allowed.sum() == len(self._hull.program.first_states))
