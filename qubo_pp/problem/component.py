"""Split a problem into biconnected components, whose losses are independent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qubo_pp.problem.loss import LossGroup, link_losses_kw
from qubo_pp.topology.chains import Chain, find_chains
from qubo_pp.topology.faces import find_faces
from qubo_pp.topology.graph import ROOT, Configuration, Graph, Tree
from qubo_pp.topology.network import Network


@dataclass(frozen=True, eq=False)
class Component(Graph):
    """A biconnected part of a network, numbered on its own. Node 0 is where it is fed.

    Attributes:
        weights_kw: The loss of each link at unit current.
        currents: Real currents, a row per node, including all that hangs below the node.
        start: The open links of one spanning tree.
        network: The whole network.
        network_links: The number that each link has there.
        network_nodes: The number that each node has there.
        further_groups: Other currents, with weights of their own, whose loss adds to that of
            `weights_kw` and `currents`. An encoder is never given any: it sees each group in turn.
    """

    weights_kw: np.ndarray
    currents: np.ndarray
    start: Configuration
    network: Network
    network_links: np.ndarray
    network_nodes: np.ndarray
    further_groups: tuple[LossGroup, ...] = ()

    @property
    def groups(self) -> tuple[LossGroup, ...]:
        return (LossGroup(self.weights_kw, self.currents), *self.further_groups)

    def by_group(self) -> list[Component]:
        """Return this component once for each group. Their losses add up to its own."""
        if not self.further_groups:
            return [self]
        return [
            replace(self, weights_kw=weights_kw, currents=currents, further_groups=())
            for weights_kw, currents in self.groups
        ]

    @cached_property
    def chains(self) -> tuple[Chain, ...]:
        """The paths between junctions: the edges of the paper's reduced graph."""
        return find_chains(self)

    @cached_property
    def faces(self) -> np.ndarray | None:
        """The faces left and right of each link, or None if the component is not planar."""
        return find_faces(self, self.chains)

    @cached_property
    def condensed(self) -> tuple[Component, float]:
        """This component with each run of fixed links as one link, and the loss left out."""
        merged, constants_kw = zip(*map(_merge_fixed_runs, self.by_group()), strict=True)
        return join_groups(merged), sum(constants_kw)

    def loss_kw(self, open_links: Configuration) -> float:
        return float(self.link_losses_kw(open_links).sum())

    def link_losses_kw(self, open_links: Configuration) -> np.ndarray:
        return link_losses_kw(self.tree(open_links), self.groups)

    def to_network(self, open_links: Configuration) -> Configuration:
        return frozenset(self.network_links[list(open_links)].tolist())

    def from_network(self, open_links: Configuration) -> Configuration:
        own = self._own_links
        return frozenset(own[link] for link in open_links if link in own)

    @cached_property
    def _own_links(self) -> dict[int, int]:
        return {link: own for own, link in enumerate(self.network_links.tolist())}


@dataclass(frozen=True)
class Decomposition:
    """Components, and what is the same in every configuration."""

    components: tuple[Component, ...]
    always_open: Configuration
    unmeshed_loss_kw: float


def join_groups(alike: Sequence[Component]) -> Component:
    """Return the component with the groups of all of `alike`, which share one graph."""
    first, *others = alike
    further = tuple(group for other in others for group in other.groups)
    return replace(first, further_groups=first.further_groups + further) if others else first


def split(
    network: Network,
    tree: Tree,
    groups: Sequence[LossGroup],
    may_open: np.ndarray,
    kept_open: Configuration,
) -> Decomposition:
    """Split `network`, without the links that are kept open, at its cut vertices."""
    splits = [_split_group(network, tree, group, may_open, kept_open) for group in groups]
    return Decomposition(
        tuple(map(join_groups, zip(*(each.components for each in splits), strict=True))),
        splits[0].always_open,
        sum(each.unmeshed_loss_kw for each in splits),
    )


def _split_group(
    network: Network, tree: Tree, group: LossGroup, may_open: np.ndarray, kept_open: Configuration
) -> Decomposition:
    weights_kw, currents = group
    # A tie with only fixed links in its loop can never close.
    tops = _fixed_tops(tree, may_open)
    ties = [
        tie
        for tie in sorted(tree.open_links - kept_open)
        if tops[network.ends[tie, 0]] != tops[network.ends[tie, 1]]
    ]
    blocks = tree.blocks(ties)
    below = tree.downstream(currents)
    fed = tree.order[1:]
    node_blocks = np.full(network.node_count, -1)
    node_blocks[fed] = blocks[tree.parent_link[fed]]

    # A node draws its own current from its component, and that of the other blocks below it.
    own_currents = np.array(currents, float)
    leaving = fed[node_blocks[fed] != node_blocks[tree.parent[fed]]]
    np.add.at(own_currents, tree.parent[leaving], below[leaving])

    meshed_blocks = list(dict.fromkeys(blocks[ties].tolist()))
    links_by_block = _grouped(np.arange(network.link_count), blocks, meshed_blocks)
    nodes_by_block = _grouped(fed, node_blocks[fed], meshed_blocks)
    is_open = network.mask(tree.open_links)
    own_number = np.zeros(network.node_count, np.int64)
    components = []
    for links, members in zip(links_by_block, nodes_by_block, strict=True):
        nodes = np.concatenate([[tree.parent[members[0]]], np.sort(members)])
        own_number[nodes] = np.arange(len(nodes))
        node_currents = own_currents[nodes]
        node_currents[ROOT] = 0
        components.append(
            Component(
                node_count=len(nodes),
                ends=own_number[network.ends[links]],
                switchable=may_open[links],
                weights_kw=weights_kw[links],
                currents=node_currents,
                start=frozenset(np.flatnonzero(is_open[links]).tolist()),
                network=network,
                network_links=links,
                network_nodes=nodes,
            )
        )
    unmeshed = fed[~np.isin(node_blocks[fed], meshed_blocks)]
    unmeshed_kw = weights_kw[tree.parent_link[unmeshed]] @ (below[unmeshed] ** 2).sum(axis=1)
    return Decomposition(tuple(components), tree.open_links.difference(ties), float(unmeshed_kw))


def glue(components: tuple[Component, ...]) -> Component:
    """Join `components` at their roots. No loss changes, and one pass can then serve them all."""
    if len(components) == 1:
        return components[0]
    node_shifts = np.cumsum([0, *(part.node_count - 1 for part in components)])
    link_shifts = np.cumsum([0, *(part.link_count for part in components)]).tolist()
    shifted = list(zip(components, node_shifts, link_shifts, strict=False))
    first = components[0]
    (weights_kw, currents), *further = (
        LossGroup(
            np.concatenate([part.weights_kw for part in parts]),
            np.vstack([parts[0].currents[:1], *(part.currents[1:] for part in parts)]),
        )
        for parts in zip(*(part.groups for part in components), strict=True)
    )
    return Component(
        node_count=int(node_shifts[-1]) + 1,
        ends=np.vstack([np.where(part.ends, part.ends + by, ROOT) for part, by, _ in shifted]),
        switchable=np.concatenate([part.switchable for part in components]),
        weights_kw=weights_kw,
        currents=currents,
        further_groups=tuple(further),
        start=frozenset(link + by for part, _, by in shifted for link in part.start),
        network=first.network,
        network_links=np.concatenate([part.network_links for part in components]),
        network_nodes=np.concatenate([[ROOT], *(part.network_nodes[1:] for part in components)]),
    )


def _merge_fixed_runs(component: Component) -> tuple[Component, float]:
    """Replace each run of fixed links by one link, and return the constant loss that this omits.

    With c the current drawn before each link, sum w |I - c|^2 = W |I - mean c|^2 + a constant.
    So the run's loads move to its two ends, and every tree keeps its loss.
    """
    runs = [run for run in find_chains(component, break_at_switches=True) if len(run.links) > 1]
    if not runs:
        return component, 0.0
    ends, weights_kw = component.ends.copy(), component.weights_kw.copy()
    currents = component.currents.copy()
    keeps_link = np.ones(component.link_count, bool)
    keeps_node = np.ones(component.node_count, bool)
    constant_kw = 0.0
    for run in runs:
        links, inner = list(run.links), list(run.nodes[1:-1])
        weights = component.weights_kw[links]
        drawn = np.vstack([np.zeros_like(currents[:1]), np.cumsum(currents[inner], axis=0)])
        mean = weights @ drawn / weights.sum() if weights.any() else drawn[0]
        constant_kw += float(weights @ ((drawn - mean) ** 2).sum(axis=1))
        currents[run.start] += mean
        currents[run.end] += drawn[-1] - mean
        ends[links[0]], weights_kw[links[0]] = (run.start, run.end), weights.sum()
        keeps_link[links[1:]] = keeps_node[inner] = False
    currents[ROOT] = 0
    link_numbers, node_numbers = np.cumsum(keeps_link) - 1, np.cumsum(keeps_node) - 1
    merged = replace(
        component,
        node_count=int(keeps_node.sum()),
        ends=node_numbers[ends[keeps_link]],
        switchable=component.switchable[keeps_link],
        weights_kw=weights_kw[keeps_link],
        currents=currents[keeps_node],
        start=frozenset(link_numbers[list(component.start)].tolist()),
        network_links=component.network_links[keeps_link],
        network_nodes=component.network_nodes[keeps_node],
    )
    return merged, constant_kw


def _fixed_tops(tree: Tree, may_open: np.ndarray) -> np.ndarray:
    """Return for each node the highest node that it reaches over fixed links of the tree."""
    nodes = np.arange(tree.graph.node_count)
    # The root's link is -1, which reads the value appended here.
    top = np.where(np.append(may_open, True)[tree.parent_link], nodes, tree.parent)
    while not np.array_equal(higher := top[top], top):
        top = higher
    return top


def _grouped(items: np.ndarray, labels: np.ndarray, wanted: list[int]) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    starts, stops = (np.searchsorted(labels[order], wanted, side) for side in ("left", "right"))
    return [items[order[start:stop]] for start, stop in zip(starts, stops, strict=True)]
