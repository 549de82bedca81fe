"""A penalty under which unit flows to one sink run along a single tree.

On a link, let a be the flow of the vertex at its tail, and b that of the vertex at its head. Let
s = a + b and t = a (a - 1) + b (b + 1), and let m further flows D be able to use the link. It adds

    A t + the sum over all vertices of D (D - s),   with A = (m + 3) / 2.

That equals (a - b)(a - b - 1) + t / 2 + the sum over the m others of [t / 2 + D (D - s)]. Each of
these is a whole number, and none is negative: D (D - s) >= -floor(s^2 / 4), and
t / 2 >= (s^2 - 1) / 4. So the penalty is 0 or at least 1. Where |s| cannot exceed 1, D (D - s) is
never negative, and A = 1 is enough.

It is 0 exactly when (a, b) is (0, 0), (1, 0) or (0, -1), and every D is 0 or s. Then no flow
returns to its own vertex, so each vertex has one exit, and every flow leaves a vertex by that exit.
Since each flow reaches the sink, the exits form a spanning tree. As linear constraints, that is
b <= D <= a and b <= 0 <= a.

Links at the sink also add 2 D (D - 1) for each flow, counted towards the sink. That is 0 on every
tree, and helps a sampler to order each path by itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The weight against flow out of the sink. The rest of the penalty forbids that too, but this
# orders each path by itself, so that tabu search finds more valid states. 1.5 to 6 do equally.
_BACKFLOW_WEIGHT = 2.0


@dataclass(frozen=True, eq=False)
class UnitFlows:
    """A flow of one unit from each vertex of a graph to its sink, affine in some bits x.

    The flow of vertex v on link l is the sum over rows i of `owners[i, v] links[i, l] x[i]`.
    There is a row per bit, and then one per vertex but the sink, whose x is always 1.

    Attributes:
        ends: The vertices that a positive flow leaves and enters, a row per link.
    """

    ends: np.ndarray
    sink: int
    owners: np.ndarray
    links: np.ndarray

    @cached_property
    def own_flows(self) -> tuple[np.ndarray, np.ndarray]:
        """On each link, the flow a of its tail's vertex and the flow b of its head's."""
        tails, heads = self.ends.T
        return self.owners[:, tails] * self.links, self.owners[:, heads] * self.links

    @property
    def is_used(self) -> np.ndarray:
        """A column per link, which is 1 in a valid state if the tree has that link."""
        return self.own_flows[0] - self.own_flows[1]

    def penalty_form(self) -> np.ndarray:
        """Return M such that x' M x is 0 where the flows follow one tree, and else 1 or more.

        A link adds A (a (a - 1) + b (b + 1)) + the sum over all flows D of D (D - a - b).
        With k further flows that can use the link, A = (k + 3) / 2 keeps that from falling
        below 0. So does A = 1 if |a + b| is never above 1. The module's docstring has the proof.
        """
        owners, links, (a, b) = self.owners, self.links, self.own_flows
        can_use = np.abs(owners.T) @ np.abs(links) > 0
        others = can_use.sum(axis=0) - np.take_along_axis(can_use, self.ends.T, 0).sum(axis=0)
        bits, ones = np.split(a + b, [1 - owners.shape[1]])
        middle, radius = ones.sum(axis=0) + bits.sum(axis=0) / 2, np.abs(bits).sum(axis=0) / 2
        exit_weights = np.where(np.abs(middle) + radius > 1, (others + 3) / 2, 1.0)
        # Next to the sink, each flow is also charged D (D - 1), with D counted towards the sink.
        backflow = _BACKFLOW_WEIGHT * ((self.ends == self.sink) @ [-1, 1])
        all_flows = owners.sum(axis=1)[:, None] * links

        form = (links * (1 + np.abs(backflow))) @ links.T
        form *= owners @ owners.T
        form += (exit_weights * a - all_flows) @ a.T
        form += (exit_weights * b - all_flows) @ b.T
        form[-1] += (b - a) @ exit_weights - all_flows @ backflow
        return form

    def inequalities(self) -> Iterator[np.ndarray]:
        """Yield the same constraint as rows r with r x >= 0: b <= 0 <= a, and b <= D <= a."""
        for link, (a, b) in enumerate(zip(*(own.T for own in self.own_flows), strict=True)):
            for flow in self.owners.T * self.links[:, link]:  # that of the sink is 0
                yield from (a - flow, flow - b)
