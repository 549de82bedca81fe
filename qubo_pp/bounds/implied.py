"""Ranges that the allowed states imply: for what a chain delivers, and for voltages.

A closed state must deliver the least that the remaining states beyond it draw, and that caps the
voltages downstream.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qubo_pp.bounds.chain_states import ChainStates

# Each sweep looks one chain further downstream, and is valid on its own.
_MOST_SWEEPS = 12
# Ranges that cross by less than this, in scaled variables, may do so through rounding alone.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Propagation:
    """Narrows states and ranges by each other, until nothing changes.

    Attributes:
        states: The states of all chains, and `allowed` those that are left.
        owner: The state of each variable that is watched, and `ranges` its range.
        implications: Each narrows the given ranges to what the given states allow.
    """

    states: ChainStates
    allowed: np.ndarray
    owner: np.ndarray
    ranges: np.ndarray
    implications: Sequence[Callable[[np.ndarray, np.ndarray], None]]

    def __call__(self, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the states and the ranges that `allowed` leaves, or None if it leaves none."""
        while (propagated := self.states.propagated(allowed)) is not None:
            allowed, ranges = propagated.copy(), self.ranges.copy()
            for imply in self.implications:
                imply(propagated, ranges)
            allowed[self.owner[ranges[0] > ranges[1] + _ROUNDING]] = False
            if np.array_equal(allowed, propagated):
                return allowed, ranges
        return None


class LeastDelivery:
    """The least that each closed state can deliver to its junction, per column of a demand.

    A junction takes its own demand, and what its other chains draw in their thriftiest allowed
    state. That state may feed a further junction, so the sum is iterated. It starts from the
    generation of the whole component, which is the most that can ever lie beyond.
    """

    def __init__(self, states: ChainStates, least_demand: np.ndarray) -> None:
        self._states = states
        self._demand = demand = states.with_laterals(least_demand)
        self._draws = states.draws(demand)
        members: dict[int, set[int]] = {}
        for chain, entry in zip(states.chains, states.entries.tolist(), strict=True):
            members.setdefault(entry, set()).update(chain.nodes)
        surplus = demand.clip(max=0)
        floors = {entry: surplus[list(nodes - {entry})].sum(0) for entry, nodes in members.items()}
        floor = np.array([floors[entry] for entry in states.entries.tolist()])
        self._floor = floor[:, None] + demand.clip(0)[states.junctions]

    def __call__(self, allowed: np.ndarray) -> np.ndarray:
        """Return a row per closed state."""
        states, side = self._states, self._states.fed_side
        closed, junctions = states.closed, states.junctions
        chain = states.chain[closed]
        own = np.where(allowed[:, None, None], self._draws, np.inf)
        own[closed, side] = np.inf
        delivery = self._floor
        for _ in range(_MOST_SWEEPS):
            draws = own.copy()
            draws[closed, 1 - side] += delivery[chain, side]
            least = np.minimum.reduceat(draws, states.first)
            least[np.isinf(least)] = 0  # the chain must feed that junction, so no other does
            taken = self._demand.copy()
            np.add.at(taken, junctions, least)
            previous, delivery = delivery, np.maximum(delivery, taken[junctions] - least)
            if np.array_equal(previous[chain, side], delivery[chain, side]):
                break
        return delivery[chain, side]


@dataclass(frozen=True, eq=False)
class Deliveries:
    """The variables for what the closed states deliver, a row per state.

    Attributes:
        variables: Their numbers among those that are watched, and `scale` their scale.
        least: Bounds the demand beyond each state, and in further columns its negative.
        offsets: The least and the most by which a variable exceeds that demand.
    """

    variables: np.ndarray
    scale: np.ndarray
    least: LeastDelivery
    offsets: tuple[np.ndarray, np.ndarray]

    def __call__(self, allowed: np.ndarray, ranges: np.ndarray) -> None:
        """Narrow their `ranges` to what the `allowed` states can deliver."""
        least, negated = np.hsplit(self.least(allowed), 2)
        low, high = ranges[:, self.variables]
        ranges[0, self.variables] = np.maximum(low, (self.offsets[0] + least) / self.scale)
        ranges[1, self.variables] = np.minimum(high, (self.offsets[1] - negated) / self.scale)
