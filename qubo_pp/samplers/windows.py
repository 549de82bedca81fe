"""Solve a problem of any size as a series of small QUBOs: a large-neighbourhood search.

A window frees a few ties whose loops overlap, and freezes the rest of the tree. Under the
encoder `exchanges` it is a set of branch exchanges from all over the grid. Windows first
descend to a local optimum. Each further cycle distorts their loads at random, by less and less
(the noising method of Charon and Hudry, 1993), and descends again. Every region then keeps the
better of its two states. Each move is a valid sample.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator

import numpy as np

from qubo_pp.problem.exchange import recombine
from qubo_pp.problem.problem import Problem
from qubo_pp.qubo.deadline import OutOfTimeError
from qubo_pp.qubo.encoding import as_encoder
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.samplers.calls import Calls
from qubo_pp.samplers.window_choice import NeighbourhoodChooser, WindowChooser
from qubo_pp.samplers.window_state import TreeState
from qubo_pp.topology.graph import Configuration

logger = logging.getLogger(__name__)

# Skip a tie after this many windows without improvement, until a neighbour moves. Cycles give it
# further chances, so a search without them needs more.
_PATIENCE, _PATIENCE_IN_CYCLE, _PATIENCE_WITHOUT_CYCLES = 2, 1, 4
# The search ends after this many cycles without improvement: more ties hide more local optima.
_FEWEST_IDLE_CYCLES, _TIES_PER_IDLE_CYCLE, _MOST_IDLE_CYCLES = 2, 4, 15
# Windows side by side share no link, which cramps them unless each has this many ties to itself.
_TIES_PER_WINDOW, _MOST_SIDE_BY_SIDE = 15, 8
_ROUNDING = 1e-10


class Windows:
    """`most_variables` is asked before each window, since a chip can change during a run."""

    def __init__(self, problem: Problem, calls: Calls, most_variables: Callable[[], int]) -> None:
        self._problem, self._calls, self._run = problem, calls, calls.run
        self._random = np.random.default_rng(self._run.seed)
        is_whole = as_encoder(self._run.encoder).is_whole
        chooser = WindowChooser if is_whole else NeighbourhoodChooser
        self._chooser = chooser(self._run, most_variables, self._random, calls.is_warm)
        self._rounding_kw = _ROUNDING * problem.loss_kw(problem.start)
        self._state = TreeState(problem, problem.start)
        self._tie_count = len(self._state.ties)
        is_coupled = problem.rules or not self._chooser.merges_links or calls.is_paid
        side_by_side = min(1 + self._tie_count // _TIES_PER_WINDOW, _MOST_SIDE_BY_SIDE)
        self._batch_size = 1 if is_coupled else side_by_side
        self._is_out_of_time = False

    def search(self) -> list[Configuration]:
        """Return the local optima found, best first. Without a valid sample there are none."""
        counts, is_refining = self._calls.counts, self._run.refining
        valid_before = counts["valid"]
        self._descend(_PATIENCE_WITHOUT_CYCLES if is_refining else _PATIENCE)
        if counts["valid"] == valid_before:
            return []
        best = self._state.open_links
        scores, idle = {best: self._score(best)}, 0
        most_idle = _FEWEST_IDLE_CYCLES + self._tie_count // _TIES_PER_IDLE_CYCLE
        most_idle = 0 if is_refining else min(most_idle, _MOST_IDLE_CYCLES)
        while idle < most_idle and not self._is_spent():
            self._run.control.report("Cycles without improvement", idle, most_idle)
            self._perturb()
            self._descend(_PATIENCE_IN_CYCLE)
            idle += 1
            for found in (
                self._state.open_links,
                recombine(self._problem, best, self._state.open_links),
            ):
                scores[found] = self._score(found)
                if self._improves(scores[found], scores[best]):
                    best, idle = found, 0
                    self._run.on_found(best, self._calls.tally.calls)
            logger.debug("%d windows: %.6g kW", self._calls.tally.windows, scores[best][1])
            self._state = TreeState(self._problem, best)
        return sorted(scores, key=scores.__getitem__)

    def _descend(self, patience: int) -> None:
        """Sample windows round each tie, until none has improved for `patience` windows."""
        tries = np.full(self._problem.network.link_count, patience)
        while (
            waiting := np.flatnonzero(tries[self._state.ties] > 0)
        ).size and not self._is_spent():
            self._run.control.report("Windows", self._tie_count - len(waiting), self._tie_count)
            before = self._state
            tries[before.ties[self._step(waiting, 0.0)]] -= 1
            if (state := self._state) is not before:
                self._run.on_found(state.open_links, self._calls.tally.calls)
                moved = ~np.isin(state.ties, before.ties)
                tries[state.ties[state.overlaps(np.flatnonzero(moved)) > 0]] = patience

    def _perturb(self) -> None:
        count, done = self._chooser.noisy_tries * self._tie_count, 0
        while done < count and not self._is_spent():
            noise = self._chooser.noise * (1 - done / count)
            done += len(self._step(np.arange(self._tie_count), noise))

    def _step(self, waiting: np.ndarray, noise: float) -> list[int]:
        """Sample independent windows round some of the `waiting` ties, and return those tried."""
        state = self._state
        tried: list[int] = []
        qubos: list[Formulation] = []

        def build() -> Iterator[list[Formulation]]:
            is_free = np.ones(self._tie_count, bool)
            while len(tried) < self._batch_size and (free := waiting[is_free[waiting]]).size:
                centre = int(free[self._random.integers(len(free))])
                try:
                    qubo, ties, covered = self._chooser.window(state, centre, is_free, noise)
                    tried.extend(covered)
                    if qubo and qubo.encodings:
                        qubos.append(qubo)
                        yield [qubo]
                except OutOfTimeError:
                    self._is_out_of_time = True
                    return
                is_free &= state.overlaps(ties) == 0

        open_links = state.open_links
        for reads, qubo in zip(self._calls.sample(build()), qubos, strict=False):
            self._calls.tally.windows += 1
            open_links ^= self._best_of(list(reads.found), qubo.problem) ^ state.open_links
        if open_links != state.open_links:
            self._state = TreeState(self._problem, open_links)
        return tried

    def _best_of(self, samples: list[Configuration], window: Problem) -> Configuration:
        """Return the first of `samples` that improves on the window's start, or else that."""

        def score(open_links: Configuration) -> tuple[float, float]:
            losses_kw = (each.loss_kw(each.from_network(open_links)) for each in window.components)
            return self._run.encoder_penalty(open_links), sum(losses_kw) + window.cost_kw(
                open_links
            )

        for sample in samples:
            if sample == window.start:
                break
            is_tree = all(c.tree(c.from_network(sample)).is_spanning for c in window.components)
            is_valid = is_tree and window.obeys_rules(sample)
            if is_valid and self._improves(score(sample), score(window.start)):
                return sample
        return window.start

    def _score(self, open_links: Configuration) -> tuple[float, float]:
        return self._run.encoder_penalty(open_links), self._problem.objective_kw(open_links)

    def _improves(self, score: tuple[float, float], incumbent: tuple[float, float]) -> bool:
        return score < (incumbent[0], incumbent[1] - self._rounding_kw)

    def _is_spent(self) -> bool:
        return self._is_out_of_time or self._calls.is_spent()
