"""The highest voltage that the allowed states can bring to each end of a chain."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from qubo_pp.bounds.ac.sections import Sections, as_columns
from qubo_pp.bounds.chain_states import ChainStates
from qubo_pp.topology.graph import ROOT

# No squared voltage is negative, so this rules out the states of an end that nothing can feed.
_UNFED = -1.0


class HighestVoltage:
    """Longest paths from the sources, by Bellman and Ford.

    A section lowers the squared voltage by at least `2 (r P + x Q)`, for the power that arrives.
    So a closed state gives at most `gain x voltage - fixed drop - slopes . least delivery`.
    """

    def __init__(
        self,
        states: ChainStates,
        sections: Sections,
        least_demand: np.ndarray,
        deliveries: np.ndarray,
        scale: np.ndarray,
        voltages: np.ndarray,
    ) -> None:
        """`deliveries` has a row of variables per closed state, and `voltages` one per state."""
        self._states, self._deliveries, self._voltages = states, deliveries, voltages
        chain, side = states.chain[states.closed], states.fed_side
        self._feeding_end = 2 * chain + 1 - side
        demand = states.with_laterals(least_demand)
        rows = [_drop(states, sections, demand, state) for state in states.closed.tolist()]
        drops = np.reshape(rows, (-1, 4))
        self._gain, self._fixed_drop, self._slopes = drops[:, 0], drops[:, 1], drops[:, 2:] * scale

        nodes = np.array([(each.start, each.end) for each in states.chains]).ravel()
        self._is_source = nodes == ROOT
        feeders = defaultdict(list)
        for number, node in enumerate(states.fed_node[states.closed].tolist()):
            feeders[node].append(number)
        pairs = [(end, each) for end, node in enumerate(nodes.tolist()) for each in feeders[node]]
        ends, closed = np.array(pairs, int).reshape(-1, 2).T
        # A chain's own state does not feed the end from which it draws.
        is_other = ends // 2 != chain[closed]
        self._ends, self._feeders = ends[is_other], closed[is_other]
        self._most_hops = len(np.unique(nodes))

    def __call__(self, allowed: np.ndarray, ranges: np.ndarray) -> None:
        """Lower the high ends of `ranges`, whose deliveries have been narrowed already."""
        states, high = self._states, ranges[1]
        fed = self._voltages[states.closed, states.fed_side]
        drop = self._fixed_drop + (self._slopes * ranges[0, self._deliveries]).sum(axis=1)
        caps = np.where(allowed[states.closed], high[fed], _UNFED)
        feeding_caps = high[self._voltages[states.closed, 1 - states.fed_side]]
        tops = np.where(self._is_source, np.inf, _UNFED)
        for _ in range(self._most_hops + 1):
            start = np.minimum(tops[self._feeding_end], feeding_caps)
            reached = np.where(start < 0, _UNFED, np.minimum(caps, self._gain * start - drop))
            previous, tops = tops, tops.copy()
            np.maximum.at(tops, self._ends, reached[self._feeders])
            if np.array_equal(previous, tops):
                break
        high[self._voltages] = np.minimum(high[self._voltages], tops.reshape(-1, 2)[states.chain])
        high[fed] = reached.clip(_UNFED)


def _drop(states: ChainStates, sections: Sections, demand: np.ndarray, state: int) -> list[float]:
    """Return the gain, the fixed drop and the two slopes of a closed state."""
    chain, step = states.chains[states.chain[state]], 1 if states.position[state] >= 0 else -1
    links, nodes = list(chain.links[::step]), list(chain.nodes[::step])
    impedance = as_columns(sections.impedance[links])
    if (impedance < 0).any() or (sections.tap_gain[links] > 1).any():
        return [1.0, -np.inf, 0.0, 0.0]
    is_forward = states.problem.network.ends[links, 0] == nodes[:-1]
    near, far = np.where(is_forward, sections.ratios[links].T, sections.ratios[links].T[::-1])
    gains = np.cumprod((near / far)[::-1])[::-1]
    slopes = 2 * impedance * (gains / near)[:, None]
    beyond = np.cumsum(demand[nodes[-2:0:-1]], axis=0)[::-1]
    return [gains[0], (slopes[:-1] * beyond).sum(), *slopes.sum(axis=0)]
