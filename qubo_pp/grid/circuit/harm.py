"""How configurations rank when the limits cannot all be kept: first do no harm."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.readings import Readings

# One point off the worst excess of a kind is worth this share of today's loss. So a violation is
# eased at a cost only where the easing is material.
LOSS_SHARE_PER_POINT = 0.01
# A limit that the user asked for is worth more than one that the net holds.
_REQUESTED_WEIGHT = 10.0


class Breach(IntFlag):
    """What a configuration breaks. The smaller the sum, the better, whatever the loss."""

    NONE = 0
    ANY_LIMIT = 1
    TOLERATED_LIMIT = 2
    REQUESTED_LIMIT = 4


@dataclass(frozen=True)
class HarmPolicy:
    """The limits, and what today's state makes of them.

    Attributes:
        limits: The limits as they were given.
        tolerated: The same, widened to today's violations. Breaking these is harm.
        relievable: The same, without the elements whose violations are not worth a search.
        incurable: For each limit, the elements that no switching brings within it, with the
            columns of `Limit.peaks`.
    """

    limits: tuple[Limit, ...]
    tolerated: tuple[Limit, ...]
    relievable: tuple[Limit, ...]
    incurable: tuple[np.ndarray, ...] = ()

    def assess(self, readings: Readings, by_step: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the `Breach` and the points to be paid for, over all steps or for each."""

        def worst(limits: tuple[Limit, ...]) -> np.ndarray:
            peaks = [limit.excess(readings).max(axis=0, initial=0) for limit in limits]
            return np.array(peaks if by_step else [[peak.max()] for peak in peaks])

        excess = worst(self.limits)
        if not excess.any():
            return excess[0].astype(int), excess[0]
        harm = worst(self.tolerated)
        is_requested = np.array([limit.requested for limit in self.limits])
        breach = (
            Breach.ANY_LIMIT * excess.any(axis=0)
            + Breach.TOLERATED_LIMIT * harm.any(axis=0)
            + Breach.REQUESTED_LIMIT * excess[is_requested].any(axis=0)
        )
        weights = np.where(is_requested, _REQUESTED_WEIGHT, 1.0)
        return breach, weights @ (worst(self.relievable) + harm)

    def pressing(self, breach: Breach) -> tuple[Limit, ...]:
        """Return the limits that a search should work on next, from a state with `breach`."""
        does_harm = Breach.TOLERATED_LIMIT in breach
        return self._tolerated_or_requested(self.relievable) if does_harm else self.relievable

    def kept(self, breach: Breach) -> tuple[Limit, ...]:
        """Return the strictest limits that a state with `breach` keeps."""
        if not breach:
            return self.limits
        if Breach.TOLERATED_LIMIT in breach:
            is_kept = Breach.REQUESTED_LIMIT not in breach
            return tuple(
                limit.without(np.array(not (is_kept and limit.requested))) for limit in self.limits
            )
        if Breach.REQUESTED_LIMIT in breach:
            return self.tolerated
        return self._tolerated_or_requested(self.limits)

    def _tolerated_or_requested(self, strict: tuple[Limit, ...]) -> tuple[Limit, ...]:
        """Return the user's limits from `strict`, and the net's as they are tolerated."""
        pairs = zip(strict, self.tolerated, strict=True)
        return tuple(limit if limit.requested else wide for limit, wide in pairs)
