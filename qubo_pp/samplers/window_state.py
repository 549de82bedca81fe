"""Cut windows out of a spanning tree, in time that hardly depends on the size of the grid."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qubo_pp._utils.compiled import compiled
from qubo_pp.problem.component import Component, Decomposition
from qubo_pp.problem.loss import LossGroup
from qubo_pp.problem.problem import Problem
from qubo_pp.topology.graph import Configuration, links_in


class TreeState:
    """A configuration, with its currents and the loop of each tie that can move.

    Attributes:
        ties: The open links that can move. Methods name a tie by its position here.
    """

    def __init__(self, problem: Problem, open_links: Configuration) -> None:
        self.problem, self.open_links = problem, open_links
        self.ties = np.array(sorted(open_links - problem.parts.always_open), np.int64)
        self._tree = tree = problem.network.tree(open_links)
        self._below = [tree.downstream(group.currents) for group in problem.groups]
        self._first, self._links = _loops(
            problem.network.ends, self.ties, tree.parent, tree.parent_link, tree.depth
        )

    def loop(self, tie: int) -> np.ndarray:
        """Return the links of a tie's loop in order, starting with the tie."""
        return self._links[self._first[tie] : self._first[tie + 1]]

    def overlaps(self, ties: Iterable[int]) -> np.ndarray:
        """Return for each tie how many links its loop shares with the loops of `ties`."""
        is_marked = np.zeros(self.problem.network.link_count, bool)
        for tie in ties:
            is_marked[self.loop(tie)] = True
        return np.add.reduceat(is_marked[self._links], self._first[:-1], dtype=np.int32)

    def window(self, ties: list[int], choices: list[int], merges: bool) -> Problem:
        """Return the problem in which only `ties` move, and only to the links `choices`.

        With `merges`, each run of links that cannot open is a single link.
        """
        free = frozenset(self.ties[ties].tolist())
        may_open = self.problem.network.mask(self.open_links)
        may_open[choices] = True
        frozen = self.open_links - free
        window = replace(self.problem, start=self.open_links, may_open=may_open, kept_open=frozen)
        # Splitting the whole network would cost more than sampling. The loss outside is a
        # constant, and is left out.
        components = tuple(self._component(window, group, merges) for group in self._groups(ties))
        vars(window)["parts"] = Decomposition(components, frozen, 0.0)
        return window

    def _groups(self, ties: list[int]) -> list[list[int]]:
        """Group `ties` by shared links. Each group's loops are one biconnected component."""
        groups: list[tuple[list[int], set[int]]] = []
        for tie in ties:
            members, links = [tie], set(self.loop(tie).tolist())
            for group in [group for group in groups if not links.isdisjoint(group[1])]:
                groups.remove(group)
                members, links = group[0] + members, group[1] | links
            groups.append((members, links))
        return [members for members, _ in groups]

    def _component(self, window: Problem, group: list[int], merges: bool) -> Component:
        network, tree = window.network, self._tree
        links = np.unique(np.concatenate([self.loop(tie) for tie in group]))
        nodes, degrees = np.unique(network.ends[links], return_counts=True)
        is_kept = np.zeros(network.node_count, bool)
        is_kept[nodes[degrees > 2] if merges else nodes] = True
        is_kept[network.ends[links[window.may_open[links]]]] = True
        top = nodes[tree.depth[nodes].argmin()]
        fed = nodes[is_kept[nodes] & (nodes != top)]
        is_kept[top] = True
        ties, nodes = self.ties[group], np.concatenate([[top], fed])
        numbers = np.zeros(network.node_count, np.int64)
        numbers[nodes] = np.arange(len(nodes))
        losses = []
        for (weights_kw, _), below in zip(window.groups, self._below, strict=True):
            feeders, runs_kw, flows = _runs_upwards(
                fed, is_kept, tree.parent, tree.parent_link, weights_kw, below
            )
            currents = np.vstack([flows[:1], flows])
            np.subtract.at(currents, numbers[feeders], flows)
            currents[0] = 0
            losses.append(LossGroup(np.concatenate([runs_kw, weights_kw[ties]]), currents))
        links = np.concatenate([tree.parent_link[fed], ties])
        return Component(
            node_count=len(nodes),
            ends=numbers[np.vstack([np.column_stack([feeders, fed]), network.ends[ties]])],
            switchable=window.may_open[links],
            weights_kw=losses[0].weights_kw,
            currents=losses[0].currents,
            further_groups=tuple(losses[1:]),
            start=links_in(np.arange(len(links)) >= len(fed)),
            network=network,
            network_links=links,
            network_nodes=nodes,
        )


@compiled
def _loops(
    ends: np.ndarray,
    ties: np.ndarray,
    parent: np.ndarray,
    parent_link: np.ndarray,
    depth: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return where each tie's loop starts, and the links of all loops."""
    most = 0
    for tie in ties:
        most += 1 + depth[ends[tie, 0]] + depth[ends[tie, 1]]
    first, links = np.zeros(len(ties) + 1, np.int64), np.zeros(most, np.int64)
    falling = np.zeros(len(parent), np.int64)
    count = 0
    for number in range(len(ties)):
        links[count] = ties[number]
        count += 1
        tail, head, waiting = ends[ties[number], 0], ends[ties[number], 1], 0
        while head != tail:
            if depth[head] >= depth[tail]:
                links[count], head = parent_link[head], parent[head]
                count += 1
            else:
                falling[waiting], tail = parent_link[tail], parent[tail]
                waiting += 1
        for step in range(waiting):
            links[count + step] = falling[waiting - 1 - step]
        count += waiting
        first[number + 1] = count
    return first, links[:count]


@compiled
def _runs_upwards(
    fed: np.ndarray,
    is_kept: np.ndarray,
    parent: np.ndarray,
    parent_link: np.ndarray,
    weights_kw: np.ndarray,
    below: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow each of `fed` up to the next kept node. Return that, and the run's weight and flow.

    With the weighted mean of its flows, one link has the run's loss, less a constant.
    """
    feeders, run_kw = np.zeros(len(fed), np.int64), np.zeros(len(fed))
    flows = np.zeros((len(fed), below.shape[1]))
    for run in range(len(fed)):
        node = fed[run]
        while node == fed[run] or not is_kept[node]:
            weight_kw = weights_kw[parent_link[node]]
            run_kw[run] += weight_kw
            share = weight_kw / run_kw[run] if run_kw[run] else 1.0
            for column in range(below.shape[1]):
                flows[run, column] += share * (below[node, column] - flows[run, column])
            node = parent[node]
        feeders[run] = node
    return feeders, run_kw, flows
