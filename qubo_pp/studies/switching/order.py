"""The order in which to go from one configuration to another, so that nobody is ever cut off."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from qubo_pp.grid.circuit.limits import Limit, Severity, severity
from qubo_pp.grid.model.switchgear import undone
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.problem import Problem
from qubo_pp.results.records import SwitchingStep
from qubo_pp.studies.switching.steps import Move, StepBuilder, SwitchState
from qubo_pp.topology.graph import Configuration

# This many exchanges are tried for one that keeps the limits, before one is flagged.
_MOST_TRIES = 6
# Enough for the states that are tried for one pair. Those of a large grid are too large to keep.
_CACHED_STATES = 16

# The link to close, and the link to open.
_Exchange = tuple[int, int]


class ExchangeOrder:
    """The way from any `start` to the spanning tree `target`, the largest savings first.

    Once the grid is radial, the steps are pairs: a tie closes, then a link of its loop opens. Such
    a pair exists between any two spanning trees.
    """

    def __init__(
        self, builder: StepBuilder, problem: Problem, start: Configuration, target: Configuration
    ) -> None:
        self._builder, self._problem, self._start, self._target = builder, problem, start, target
        self._grid, self._network = builder.grid, problem.network
        self._state = lru_cache(_CACHED_STATES)(self._make_state)
        self._tolerated: tuple[Limit, ...] = builder.tolerated(*map(self._state, (start, target)))

    def steps(self) -> Iterator[SwitchingStep]:
        start_kw = self._builder.figures(self._builder.readings(self._state(self._start)))[
            "loss_kw"
        ]
        return self._builder.steps(self._moves(), self._tolerated, start_kw)

    def links(self) -> Iterator[tuple[int, int]]:
        """Yield the number of each step's pair, and the link that it opens or closes."""
        network, target, state, pair = self._network, self._target, self._start, 0
        for pair, link in enumerate(self._towards_a_tree() if state != target else (), 1):
            state ^= {link}
            yield pair, link
        if state == target:
            return
        between = replace(
            self._problem,
            start=state,
            may_open=network.mask(state ^ target),
            kept_open=state & target,
            rules=(),
            open_costs_kw=np.zeros(network.link_count),
        )
        exchange, seen = BranchExchange.of(between), dict[_Exchange, Severity]()
        while state != target:
            by_saving = [
                (closed, opened)
                for _, closed, opened in exchange.exchanges(state)
                if closed not in target and opened in target
            ]
            # An exchange that did harm once waits until the others have made room for it.
            by_saving.sort(key=lambda each: seen.get(each, Severity()))
            severities = self._severities(state, by_saving[:_MOST_TRIES])
            seen |= severities
            closed, opened = min(severities, key=severities.__getitem__)
            pair += 1
            state ^= {closed, opened}
            yield from ((pair, closed), (pair, opened))

    def _moves(self) -> Iterator[Move]:
        state, today = self._start, self._network.open_today
        for pair, link in self.links():
            actions = self._grid.link_actions(link)
            actions = undone(actions) if link in state ^ today else actions
            before, state = self._state(state), state ^ {link}
            yield Move(pair, self._network.element(link), actions, before, self._state(state))

    def _make_state(self, open_links: Configuration) -> SwitchState:
        edits = partial(self._grid.actions, open_links)
        return SwitchState(
            self._grid.case_model.circuit,
            self._builder.cases,
            self._network.tree(open_links),
            edits,
        )

    def _towards_a_tree(self) -> list[int]:
        """Return the links to switch, in order, until the grid is radial and supplies every bus.

        Dead links open first, so that restoring supply never closes onto an outage. Disconnectors
        close next, from the far end, while they are dead. Loops open last, by breakers first.
        """
        network, start, target = self._network, self._start, self._target
        is_weak = np.zeros(network.link_count, bool)
        for link in start ^ target:
            is_weak[link] = all(action.is_disconnector for action in self._grid.link_actions(link))
        is_dead = (network.tree(start).depth[network.ends] < 0).all(axis=1)
        dead = sorted(link for link in target - start if is_dead[link])
        state = start.union(dead)
        rank = 1 + 2 * network.mask(state) + network.mask(target) - is_weak / 2
        radial = network.open_links_by_preference(np.where(network.switchable, rank, 0))
        depth = network.tree(radial).depth[network.ends].max(axis=1)
        closings = sorted(state - radial, key=np.where(is_weak, -depth, depth).__getitem__)
        return [*dead, *closings, *sorted(sorted(radial - state), key=is_weak.__getitem__)]

    def _severities(
        self, state: Configuration, exchanges: list[_Exchange]
    ) -> dict[_Exchange, Severity]:
        """Run the two steps of each exchange in turn, until one keeps the tolerated limits."""
        severities = {}
        for closed, opened in exchanges:
            passed = map(self._state, (state - {closed}, state ^ {closed, opened}))
            worst = max(severity(self._builder.readings(each), self._tolerated) for each in passed)
            severities[closed, opened] = worst
            if not worst:
                break
        return severities
