"""Branch and bound over the states of a chain hull, which finds the optimum and proves it.

Each relaxation is rounded to a spanning tree, which is priced exactly. A hull with many chains is
first bounded by regions, which grow until one search tree takes over.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import run_all
from qubo_pp.bounds.conic_solver import Estimate
from qubo_pp.bounds.hull import Hull, Relaxation
from qubo_pp.bounds.regions import RegionSearch, region_searches
from qubo_pp.bounds.tree_search import TreeSearch
from qubo_pp.topology.graph import Configuration

logger = logging.getLogger(__name__)

Price = Callable[[Configuration], float]
"""The true objective of a spanning tree: infinite if it is not feasible, NaN if not known."""

# Between turns the gap is reported, and other processes learn of Ctrl-C. One is about a second.
_WORK_PER_TURN = 5e6
# Narrowing the voltages saves a good part of the solves to come, so it pays only in a long search.
_SOLVES_BEFORE_EACH_NARROWING = 3
# The first regions have up to this many chains. With fewer regions than this, one tree is better.
_REGION_CHAINS, _FEWEST_REGIONS = 35, 3
# Regions grow once their own searches hold less than this share of the gap.
_OPEN_SHARE = 0.12
_NEXT_TO_NOTHING_KW = 1e-6


def gap_base_kw(objective_kw: float) -> float:
    """Return what a gap is a share of: the objective, unless that is mere rounding."""
    return abs(objective_kw) if abs(objective_kw) > _NEXT_TO_NOTHING_KW else 1.0


class BranchAndBound(TreeSearch):
    """Starts from the problem's start, and ends at a gap of `tolerance` x the best price.

    Attributes:
        start_kw: The price of the start.
        best: The best configuration so far, `best_kw` its price and `found_at` its clock time.
        regions: Searches that are to go on in place of this one, for now.
    """

    def __init__(self, hull: Hull, price: Price, tolerance: float) -> None:
        super().__init__(hull, -math.inf)
        self._price, self._tolerance = price, tolerance
        self._prices: dict[Configuration, float] = {}
        self.best, self.found_at = hull.states.problem.start, time.time()
        self.start_kw = self._offer(self.best)
        self._root_allowed = self._queue[0].allowed
        self._to_narrow = [(copies, side) for side in (0, 1) for copies in hull.voltages]
        self._narrowing_starts = _SOLVES_BEFORE_EACH_NARROWING * len(self._to_narrow)
        self.regions: list[RegionSearch] = []
        self._region_chains, self._by_regions_kw = _REGION_CHAINS, -math.inf
        self._root_estimate: Estimate | None = None

    @property
    def lower_bound_kw(self) -> float:
        return max(super().lower_bound_kw, min(self._by_regions_kw, self.best_kw))

    @property
    def is_finished(self) -> bool:
        return super().is_finished or self._by_regions_kw >= self._cutoff_kw

    @property
    def waiting(self) -> Sequence[TreeSearch]:
        """The searches to advance next: its unfinished regions, or else itself."""
        if self.is_finished:
            return []
        return [each for each in self.regions if not each.is_finished] if self.regions else [self]

    def update_regions(self, regions: list[RegionSearch]) -> None:
        """Take in the progress of `regions`, and replace them when larger ones promise more."""
        self.regions = regions
        if regions:
            bound_kw = sum(search.lower_bound_kw for search in regions)
            self._by_regions_kw = max(self._by_regions_kw, bound_kw)
            open_kw = sum(search.gap_kw for search in regions if not search.is_finished)
            if open_kw > _OPEN_SHARE * (self.best_kw - bound_kw) or open_kw == math.inf:
                return
            self.work += sum(search.work for search in regions)
            self.regions, self._region_chains = [], 2 * self._region_chains
            self._granted_work = self.work
        if self._wants_regions and self._root_estimate and not self.is_finished:
            chosen = self._hull.states.of_tree(self.best)
            self.regions = region_searches(
                self._hull, self._root_estimate, chosen, self._region_chains
            )

    @property
    def _wants_regions(self) -> bool:
        has_room = len(self._hull.states.chains) >= _FEWEST_REGIONS * self._region_chains
        return has_room and self._root_estimate is not None

    @property
    def _cutoff_kw(self) -> float:
        if self.best_kw == math.inf:
            return math.inf
        return self.best_kw - self._tolerance * gap_base_kw(self.best_kw)

    def _must_pause(self, control: Control) -> bool:
        return self._wants_regions or super()._must_pause(control)

    def _step(self, control: Control) -> None:
        if self._to_narrow and self.solves >= max(1, self._narrowing_starts):
            self._narrow(control)
            return
        is_root = not self.solves
        super()._step(control)
        if is_root and self._queue:
            self._root_allowed = self._queue[0].allowed

    def _narrow(self, control: Control) -> None:
        """Narrow the next two ends of voltages' ranges, for all that is left to search."""
        ends, self._to_narrow = self._to_narrow[-2:], self._to_narrow[:-2]
        if (request := self._hull.restricted(self._root_allowed)) is not None:
            self.work += self._hull.narrow(ends, request, self.best_kw, control.seconds_left)
            self.solves += len(ends)

    def _learn_from(self, relaxed: Relaxation) -> None:
        if self._root_estimate is None:
            self._root_estimate = relaxed.estimate
        self._offer(self._hull.states.rounded(relaxed.shares))

    def _price_kw(self, chosen: np.ndarray) -> float:
        return self._offer(self._hull.states.configuration(chosen))

    def _offer(self, open_links: Configuration) -> float:
        """Return the price of `open_links`, and keep it if it is the best so far."""
        if open_links not in self._prices:
            is_allowed = self._hull.states.problem.allows(open_links)
            self._prices[open_links] = self._price(open_links) if is_allowed else math.inf
        if (price_kw := self._prices[open_links]) < self.best_kw:
            self.best, self.best_kw, self.found_at = open_links, price_kw, time.time()
        return price_kw


def search_all(
    searches: Sequence[BranchAndBound],
    control: Control,
    title: str,
    whole_kw: float,
    most_work: float = math.inf,
) -> list[BranchAndBound]:
    """Advance independent `searches` and their regions in turns, on the executor.

    The gap is reported as a share of `whole_kw`.
    """
    searches, quiet = list(searches), replace(control, progress=None)
    while not control.expired and not all(search.is_finished for search in searches):
        every = [each for search in searches for each in (search, *search.regions)]
        if (work_left := most_work - sum(each.work for each in every)) <= 0:
            break
        waiting: list[Any] = [each for search in searches for each in search.waiting]
        tasks = [
            partial(each.advance, work, quiet)
            for each, work in zip(waiting, _shares_of_work(waiting, work_left), strict=True)
        ]
        advanced = dict(zip(waiting, run_all(tasks, quiet, ""), strict=True))
        searches = [advanced.get(search, search) for search in searches]
        for search in searches:
            search.update_regions([advanced.get(region, region) for region in search.regions])
        gap_kw = sum(search.gap_kw for search in searches)
        solves = sum(each.solves for search in searches for each in (search, *search.regions))
        logger.info("%s: gap %.6g kW, %d solves, %d searches", title, gap_kw, solves, len(tasks))
        if gap_kw < whole_kw:
            control.report(f"{title}: gap {gap_kw / whole_kw:.2%}", solves, 0)
    return searches


def _shares_of_work(searches: Sequence[TreeSearch], work_left: float) -> np.ndarray:
    """Share out a turn in proportion to the gaps. One that is not known counts as the widest."""
    gaps_kw = np.array([search.gap_kw for search in searches])
    weights = (gaps_kw / gaps_kw[np.isfinite(gaps_kw)].max(initial=_NEXT_TO_NOTHING_KW)).clip(max=1)
    return weights * min(_WORK_PER_TURN, work_left / weights.sum())
