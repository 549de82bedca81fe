"""Where to split a set of configurations: reliability branching (Achterberg et al., 2005)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qubo_pp.bounds.program import Program

# A share this close to 0 or 1 is whole.
_WHOLE = 1e-4
# A chain that has not been branched on counts as average, with the weight of this much share.
_PRIOR_SHARE = 0.1
# A chain's pseudo-costs are trusted once this much share has been moved each way.
_RELIABLE_SHARE = 0.3
# Up to this many chains are tried per node, if they move enough share to teach something.
_MOST_TRIALS, _INSTRUCTIVE_SHARE = 8, 0.05
_TINY = 1e-12


class Split(NamedTuple):
    """The states of `chain` up to and including `state` go one way, and the later ones the other.

    Attributes:
        moved: The share that each side has to take over from the other.
    """

    chain: int
    state: int
    moved: np.ndarray


class PseudoCosts:
    """How much the bound has risen per share moved, for each chain and direction."""

    def __init__(self, program: Program) -> None:
        self._chain, self._first = program.chain[:-1], program.first_states[:-1]
        self._gains_kw = np.zeros((len(self._first), 2))
        self._moved = np.zeros((len(self._first), 2))

    def splits(self, allowed: np.ndarray, shares: np.ndarray) -> list[Split]:
        """Return the most promising split, and further ones that are worth a trial."""
        chain, first_states, shares = self._chain, self._first, shares * allowed
        ranks = np.cumsum(allowed)
        cuts = np.flatnonzero(allowed & (ranks < np.maximum.reduceat(ranks, first_states)[chain]))
        if not len(cuts):
            return []
        chains, sums = chain[cuts], np.cumsum(shares)
        before = sums[cuts] - (sums - shares)[first_states][chains]
        moved = np.column_stack([1 - before, before]).clip(0)
        mean_kw = (self._gains_kw.sum() + _TINY) / (self._moved.sum() + 1)
        rates_kw = (self._gains_kw + _PRIOR_SHARE * mean_kw) / (self._moved + _PRIOR_SHARE)
        scores = (moved * rates_kw[chains]).prod(axis=1)
        if moved.min(axis=1).max() < _WHOLE:  # then cut next to a chosen state, to single it out
            scores = shares[cuts] + shares[np.flatnonzero(allowed)[ranks[cuts]]]
        order = np.argsort(-scores, kind="stable")
        _, best_of_chain = np.unique(chains[order], return_index=True)
        first, *others = (
            Split(int(chains[at]), int(cuts[at]), moved[at])
            for at in order[np.sort(best_of_chain)][:_MOST_TRIALS]
        )
        if not self._needs_trial(first):
            return [first]
        return [first, *filter(self._needs_trial, others)]

    def sides(self, split: Split, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_elsewhere = self._chain != split.chain
        is_later = np.arange(len(allowed)) > split.state
        return allowed & (is_elsewhere | ~is_later), allowed & (is_elsewhere | is_later)

    def learn(self, split: Split, gains_kw: list[float]) -> float:
        """Record by how much each side raised the bound, and return the merit of the split."""
        for side, gain_kw in enumerate(gains_kw):
            if split.moved[side] > _WHOLE and math.isfinite(gain_kw):
                self._gains_kw[split.chain, side] += gain_kw
                self._moved[split.chain, side] += split.moved[side]
        return math.prod(max(_TINY, gain_kw) for gain_kw in gains_kw)

    def _needs_trial(self, split: Split) -> bool:
        is_reliable = self._moved[split.chain].min() >= _RELIABLE_SHARE
        return bool(not is_reliable and split.moved.min() >= _INSTRUCTIVE_SHARE)
