"""A radial configuration as one state per chain, and what those states imply for each other."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

import numpy as np

from qubo_pp.problem.problem import Problem
from qubo_pp.topology.chains import Chain
from qubo_pp.topology.graph import ROOT, Configuration

# A chain's size grows with the square of its length. Cutting it weakens the bound a little.
_LONGEST_CHAIN = 64

FedChain = tuple[Chain, int]
"""A chain, and the node at which its component is fed."""


class ChainStates:
    """The states of all chains, numbered chain by chain. Links and nodes are the network's.

    A chain of k links has a state per position: at -1 it is closed and feeds its start, at 0 to
    k - 1 it is open at that link, and at k it feeds its end. A flag per state, `allowed`, describes
    a set of configurations.

    Attributes:
        problem: The problem whose components are split into chains.
        chains: The chains.
        entries: For each chain, the node at which its component is fed.
        junctions: Its start and end, with the entry written as the root.
        first: The first state of each chain.
        chain: The chain of each state.
        position: Its position.
        open_link: The link that it opens, or -1.
        fed_node: The junction that it feeds, or -1.
        closed: The states that feed a junction.
        fed_side: For each of those, 0 if it feeds the start of its chain and 1 if the end.
        tree: The spanning tree that the problem starts from.
    """

    def __init__(self, problem: Problem, chains: Iterable[FedChain]) -> None:
        self.problem = problem
        found = list(chains)
        self.chains = [chain for chain, _ in found]
        self.entries = np.array([entry for _, entry in found])
        rows = []
        for number, (chain, entry) in enumerate(found):
            rows += [(number, -1, -1, chain.start)] * (chain.start != entry)
            rows += [
                (number, position, link, -1)
                for position, link in enumerate(chain.links)
                if problem.may_open[link]
            ]
            rows += [(number, len(chain.links), -1, chain.end)] * (chain.end != entry)
        self.chain, self.position, self.open_link, self.fed_node = np.array(rows).T
        self.first = np.searchsorted(self.chain, np.arange(len(found)))
        self.closed = np.flatnonzero(self.fed_node >= 0)
        self.fed_side = (self.position[self.closed] >= 0).astype(int)
        ends = np.array([(chain.start, chain.end) for chain in self.chains])
        self.junctions = np.where(ends == self.entries[:, None], ROOT, ends)
        self.tree = problem.network.tree(problem.start)

    def __len__(self) -> int:
        return len(self.chain)

    def counts(self, allowed: np.ndarray) -> np.ndarray:
        """Return how many states each chain has left."""
        return np.bincount(self.chain[allowed], minlength=len(self.chains))

    def propagated(self, allowed: np.ndarray) -> np.ndarray | None:
        """Drop the states that leave a junction without exactly one feeder. None if all do."""
        allowed, closed = allowed.copy(), self.closed
        fed, node_count = self.fed_node[closed], self.problem.network.node_count
        while True:
            counts = self.counts(allowed)
            is_sure = allowed[closed] & (counts[self.chain[closed]] == 1)
            sure_feeders = np.bincount(fed[is_sure], minlength=node_count)[fed]
            feeders = np.bincount(fed[allowed[closed]], minlength=node_count)[fed]
            if not counts.all() or not feeders.all() or (sure_feeders > 1).any():
                return None
            is_needed = np.zeros(len(self), bool)
            is_needed[closed] = allowed[closed] & (feeders == 1)
            needs = self.counts(is_needed)
            if (needs > 1).any():
                return None
            dropped = (needs > 0)[self.chain] & ~is_needed
            dropped[closed] |= (sure_feeders > 0) & ~is_sure
            if not (dropped & allowed).any():
                return allowed
            allowed &= ~dropped

    def configuration(self, chosen: np.ndarray) -> Configuration:
        """Return the open links of one state per chain. They may leave an island."""
        opened = self.open_link[chosen & (self.open_link >= 0)]
        return self.problem.parts.always_open.union(opened.tolist())

    def of_tree(self, open_links: Configuration) -> np.ndarray:
        """Return a flag for the one state that each chain has in a spanning tree."""
        chosen = np.isin(self.open_link, list(open_links))
        end_links = np.array([(chain.links[0], chain.links[-1]) for chain in self.chains])
        feeders = self.problem.network.tree(open_links).parent_link[self.fed_node[self.closed]]
        chosen[self.closed] = feeders == end_links[self.chain[self.closed], self.fed_side]
        is_opened = self.counts(chosen & (self.open_link >= 0)) > 0
        chosen[self.closed] &= ~is_opened[self.chain[self.closed]]
        return chosen

    def rounded(self, shares: np.ndarray) -> Configuration:
        """Return the spanning tree that opens the chains which `shares` opens the most."""
        problem = self.problem
        open_shares = np.where(self.open_link >= 0, shares, 0.0)
        is_likeliest = open_shares == np.maximum.reduceat(open_shares, self.first)[self.chain]
        openness = open_shares + is_likeliest * np.add.reduceat(open_shares, self.first)[self.chain]
        rank = np.full(problem.network.link_count, -1.0)
        rank[self.open_link[self.open_link >= 0]] = openness[self.open_link >= 0]
        rank[list(problem.parts.always_open)] = np.inf
        return problem.network.open_links_by_preference(rank)

    def with_laterals(self, demand: np.ndarray) -> np.ndarray:
        """Add to the row of each node on a chain all that it feeds outside its component."""
        tree = self.tree
        entry_of_link = np.full(tree.graph.link_count, -1)
        for chain, entry in zip(self.chains, self.entries, strict=True):
            entry_of_link[list(chain.links)] = entry
        fed = tree.order[1:]
        entries = entry_of_link[tree.parent_link[fed]]
        passed_on = fed[(entries >= 0) & (entries != tree.parent[fed])]
        below = tree.downstream(demand)
        total = below.copy()
        np.subtract.at(total, tree.parent[passed_on], below[passed_on])
        return total

    def draws(self, demand: np.ndarray) -> np.ndarray:
        """Return what each state draws at the start and the end of its chain, for inner nodes."""
        draws = np.zeros((len(self), 2, demand.shape[1]))
        for states, chain in zip(self.by_chain(), self.chains, strict=True):
            sums = np.zeros((len(chain.links), demand.shape[1]))
            sums[1:] = np.cumsum(demand[list(chain.nodes[1:-1])], axis=0)
            draws[states, 0] = sums[self.position[states].clip(0, len(sums) - 1)]
            draws[states, 1] = sums[-1] - draws[states, 0]
        return draws

    def by_chain(self) -> list[np.ndarray]:
        return np.split(np.arange(len(self)), self.first[1:])


def component_chains(problem: Problem, junctions: Collection[int] = ()) -> Iterator[FedChain]:
    """Split the components of `problem` at their own junctions and at the given ones."""
    for component in problem.components:
        entry = int(component.network_nodes[ROOT])
        for chain in component.chains:
            nodes = tuple(component.network_nodes[list(chain.nodes)].tolist())
            links = tuple(component.network_links[list(chain.links)].tolist())
            step = math.ceil(len(links) / math.ceil(len(links) / _LONGEST_CHAIN))
            breaks = [at for at in range(1, len(links)) if nodes[at] in junctions or not at % step]
            for first, last in pairwise([0, *breaks, len(links)]):
                yield Chain(nodes[first : last + 1], links[first:last]), entry


def chains_from_root(problem: Problem, junctions: Collection[int]) -> Iterator[FedChain]:
    """Also yield, as a chain each, the other links that lead to a component or to `junctions`."""
    network, tree = problem.network, problem.network.tree(problem.start)
    is_meshed, is_wanted = np.zeros(network.link_count, bool), np.zeros((network.node_count, 1))
    is_wanted[list(junctions)] = 1
    for component in problem.components:
        is_meshed[component.network_links], is_wanted[component.network_nodes] = True, 1
    fed = tree.order[1:]
    fed = fed[(tree.downstream(is_wanted)[fed, 0] > 0) & ~is_meshed[tree.parent_link[fed]]]
    parents, links = tree.parent[fed].tolist(), tree.parent_link[fed].tolist()
    for parent, node, link in zip(parents, fed.tolist(), links, strict=True):
        yield Chain((parent, node), (link,)), parent
    entries = {int(component.network_nodes[ROOT]) for component in problem.components}
    yield from component_chains(problem, {*junctions, *parents, *entries})
