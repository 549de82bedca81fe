"""Choose the ties and links of a window, so that its QUBO fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qubo_pp.bounds.meshed_flow import prune
from qubo_pp.errors import TooLargeError, UnsupportedError
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run
from qubo_pp.qubo.deadline import OutOfTimeError
from qubo_pp.qubo.encoding import as_encoder
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.samplers.window_state import TreeState

# The variables are about ties x further links. The ties are between these shares of their root.
_FEWEST_TIES, _MOST_TIES = 0.3, 0.6
# A link's distance from its tie is multiplied by e to a normal number with this deviation, so
# that far links get a turn.
_DISTANCE_SPREAD = 0.8
# Rules can couple distant loops, so those count as if they shared this many links.
_DISTANT_OVERLAP = 0.5
# After a window that fits, the next one has at most this many times the links.
_MOST_GROWTH = 1.5
_NO_GAIN_KW = 1e-9


class Window(NamedTuple):
    """A QUBO if one is worth a call, the ties that it frees, and those that count as tried."""

    qubo: Formulation | None
    ties: list[int]
    tried: list[int]


class WindowChooser:
    """Learns from the encoder's sizes how many links a window with so many ties can have."""

    # A cycle multiplies loads by e to a normal number. Its deviation falls from this to 0, over so
    # many tries of each tie. The feeders' broad layout is settled while the noise is strong, and
    # slow cooling hardly improves the odds, so many short cycles beat a few long ones.
    noise, noisy_tries = 1.2, 2

    def __init__(
        self,
        run: Run,
        most_variables: Callable[[], int],
        random: np.random.Generator,
        is_warm: bool,
    ) -> None:
        self._run, self._most_variables, self._random = run, most_variables, random
        self._encoder = as_encoder(run.encoder, run.control)
        self.merges_links = self._encoder.admits_every_tree
        self._links_allowed: dict[int, float] = {}
        self._is_warm, self._has_sampled = is_warm, False

    def window(self, state: TreeState, centre: int, is_free: np.ndarray, noise: float) -> Window:
        """Return a window round the tie `centre`, all of whose ties are free."""
        most = self._most_variables()
        fewest_ties, most_ties = (max(2, round(s * most**0.5)) for s in (_FEWEST_TIES, _MOST_TIES))
        count = int(self._random.integers(fewest_ties, most_ties + 1))
        ties = self._overlapping(state, centre, count, is_free)
        while True:
            links, needed = self._ranked_links(state, ties)
            # Without `size`, a window is built to be measured, so windows start small and grow.
            first_guess = most / len(ties) if self._encoder.estimates_size else 0.0
            allowed = max(needed, int(self._links_allowed.get(len(ties), first_guess)))
            qubo = self._qubo(state, ties, links[:allowed], noise)
            try:
                variables = qubo.size.variables
            except UnsupportedError as error:  # fewer loops may be planar
                if len(ties) == 1 or isinstance(error, OutOfTimeError):
                    raise
                ties.pop()
                continue
            fit = min(most / max(variables, 1), _MOST_GROWTH)
            # Halfway, since sizes vary from window to window, and each misfit is work lost.
            factor = fit if fit < 1 else (1 + fit) / 2
            self._links_allowed[len(ties)] = min(allowed, len(links)) * factor
            if variables <= most:
                self._has_sampled |= variables > 0
                return Window(qubo, ties, [centre])
            if allowed <= len(ties) > 1:
                ties.pop()
            elif allowed <= 1:
                raise TooLargeError(
                    f"The smallest window has {variables} variables with this encoder, "
                    f"and `window_variables` is {most}."
                )

    def _qubo(
        self, state: TreeState, ties: list[int], links: list[int], noise: float
    ) -> Formulation:
        window = state.window(ties, links, self.merges_links)
        if noise:
            for component in window.components:
                factors = self._random.lognormal(0, noise, (component.node_count, 1))
                for group in component.groups:
                    group.currents[:] *= factors
        elif self._run.unpruned is not None and not self._run.encoder_penalty(window.start):
            pruned = prune(window, apart=True)
            # Bounds may spare a window, but not all: the answer has to be a sample.
            window = pruned if pruned.components or self._has_sampled else window
        return Formulation(window, self._encoder, is_warm=self._is_warm)

    def _overlapping(
        self, state: TreeState, tie: int, count: int, is_free: np.ndarray
    ) -> list[int]:
        """Grow a set of ties from `tie`, favouring those whose loops share many links with it."""
        ties, distant = [tie], _DISTANT_OVERLAP if state.problem.rules else 0.0
        while len(ties) < count:
            shared = (state.overlaps(ties) + distant) * is_free
            shared[ties] = 0
            if not (sums := shared.cumsum())[-1]:
                break
            ties.append(int(sums.searchsorted(self._random.random() * sums[-1], "right")))
        return ties

    def _ranked_links(self, state: TreeState, ties: list[int]) -> tuple[list[int], int]:
        """Return the links that could open, mostly the nearest first. Each tie needs one of them,
        so also return how many to take at least.
        """
        loops, ranks, nearest = [], [], set()
        for tie in ties:
            loop = state.loop(tie)[1:]
            loops.append(loop := loop[state.problem.may_open[loop]])
            steps = np.arange(1, len(loop) + 1)
            rank = np.minimum(steps, steps[::-1]) * self._random.lognormal(
                0, _DISTANCE_SPREAD, len(loop)
            )
            nearest.add(int(loop[rank.argmin()]))
            rank[rank.argmin()] = 0
            ranks.append(rank)
        links = np.concatenate(loops)[np.concatenate(ranks).argsort(kind="stable")]
        return list(dict.fromkeys(links.tolist())), len(nearest)


class NeighbourhoodChooser(WindowChooser):
    """Lets the encoder choose each window, from all ties at once."""

    # Such a window tries every tie, and is often a paid call. So a cycle is brief, and distorts
    # the resistances as well, which leaves deep local optima more often than loads alone.
    noise, noisy_tries = 0.8, 2

    def window(self, state: TreeState, centre: int, is_free: np.ndarray, noise: float) -> Window:
        problem, ties = state.problem.starting_at(state.open_links), list(range(len(state.ties)))
        problem = self._distorted(problem, noise) if noise else problem
        window = self._encoder.given.neighbourhood(problem, self._most_variables(), self._random)
        gaining = BranchExchange.of(window).moves(window.start, -_NO_GAIN_KW)
        has_gain = any(window.obeys_rules(window.start ^ move) for move in gaining)
        # A call is spared where no single exchange gains, but the answer has to be a sample.
        if self._has_sampled and not has_gain:
            return Window(None, ties, ties)
        self._has_sampled = True
        return Window(Formulation(window, self._encoder, is_warm=self._is_warm), ties, ties)

    def _distorted(self, problem: Problem, noise: float) -> Problem:
        network, factors = problem.network, partial(self._random.lognormal, 0, noise)
        return replace(
            problem,
            weights_kw=problem.weights_kw * factors(network.link_count),
            currents=problem.currents * factors((network.node_count, 1)),
        )
