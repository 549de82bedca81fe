"""Search among spanning trees by branch exchange (Civanlar et al., 1988), and anneal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from qubo_pp._utils.control import Control
from qubo_pp.problem import exchange_kernels as kernels
from qubo_pp.problem.component import glue
from qubo_pp.problem.loss import principal_columns
from qubo_pp.problem.problem import Problem
from qubo_pp.topology.graph import ROOT, Configuration, Graph, Tree

# Temperatures, as shares of a component's loss per loop. When hot, the search forgets its start.
# When warm, it keeps the broad layout of the feeders.
HOT, WARM, COLD = 1.0, 0.05, 1e-3
# Gains below this share of the loss are rounding.
_RELATIVE_NOISE = 1e-11
# The clock is read between calls of the kernel, each of about this many visits of a link.
_VISITS_PER_CALL = 2_000_000
# Only a guard: a descent ends after a few sweeps.
_MOST_DESCENT_SWEEPS = 1000


@dataclass(frozen=True, eq=False)
class BranchExchange:
    """The meshed part of a problem in the kernels' arrays. Its methods use the network's links."""

    graph: Graph
    links: kernels.Links
    currents: np.ndarray
    network_links: np.ndarray
    always_open: Configuration
    link_heat_kw: np.ndarray
    group_sizes: tuple[int, ...]

    @classmethod
    def of(cls, problem: Problem) -> BranchExchange:
        """Prepare `problem`, which must have at least one component."""
        core = glue(problem.components)
        sizes = [component.link_count for component in problem.components]
        first_links = np.cumsum([0, *sizes[:-1]])
        scales_kw = core.link_losses_kw(core.start)
        scales_kw += np.abs(problem.open_costs_kw[core.network_links])
        loops = [component.loop_count for component in problem.components]
        heat_kw = np.repeat(np.add.reduceat(scales_kw, first_links) / loops, sizes)

        nodes, order = _along_the_feeders(core.tree(core.start))
        graph = Graph(core.node_count, np.argsort(nodes)[core.ends[order]], core.switchable[order])
        network_links, always_open = core.network_links[order], problem.parts.always_open
        links = kernel_links(problem, graph, network_links, always_open)
        if further := [w[order] for w, currents in core.further_groups for _ in currents.T]:
            links = links._replace(further_weights=np.array(further))
        currents = np.hstack([group.currents[nodes] for group in core.groups])
        columns = tuple(group.currents.shape[1] for group in core.groups)
        return cls(graph, links, currents, network_links, always_open, heat_kw[order], columns)

    def coarsened(self, most_columns: int) -> BranchExchange:
        """Return this with only the largest principal components of each group's currents."""
        if max(self.group_sizes) <= most_columns:
            return self
        starts = np.cumsum(self.group_sizes)[:-1]
        groups = [
            principal_columns(group, most_columns) if group.shape[1] > most_columns else group
            for group in np.hsplit(self.currents, starts)
        ]
        sizes = tuple(group.shape[1] for group in groups)
        rows = np.repeat(starts - self.group_sizes[0], sizes[1:])
        links = self.links._replace(further_weights=self.links.further_weights[rows])
        currents = np.ascontiguousarray(np.hstack(groups))
        return replace(self, links=links, currents=currents, group_sizes=sizes)

    def exchanges(
        self, open_links: Configuration, below_kw: float = math.inf
    ) -> list[tuple[float, int, int]]:
        """Return (change in kW, link to close, link to open), best first. Rules are not checked."""
        state = self._state(open_links)
        found = []
        for tie in state.ties.tolist():
            _, length = kernels.price_loop(self.links, state, tie)
            wanted = np.flatnonzero(state.prices[:length] < below_kw)
            opened = self.network_links[state.parent_link[state.loop[wanted]]].tolist()
            closed = int(self.network_links[tie])
            prices = state.prices[wanted].tolist()
            found += [(price, closed, link) for price, link in zip(prices, opened, strict=True)]
        return sorted(found)

    def moves(self, open_links: Configuration, below_kw: float = math.inf) -> list[Configuration]:
        """Return the two links of each of those exchanges."""
        return [frozenset(links) for _, *links in self.exchanges(open_links, below_kw)]

    def descend(self, open_links: Configuration) -> Configuration | None:
        """Take improving exchanges until none is left. None if the rules stay broken."""
        return self.anneal(open_links, 0, 0, Control())

    def anneal(
        self,
        open_links: Configuration,
        sweeps: int,
        seed: int | tuple[int, ...],
        control: Control,
        hot: float = HOT,
        keeps_start: bool = True,
    ) -> Configuration | None:
        """Cool from `hot`, then descend. Return the best tree seen that obeys the rules.

        Without `keeps_start`, the start does not count as seen.
        """
        state = self._state(open_links)
        heat_kw = self.link_heat_kw[state.ties]
        noise_kw = max(_RELATIVE_NOISE * heat_kw.sum(), 1e-200)
        low, high = self.links.rule_bounds.T
        excess = np.maximum(low - state.rule_totals, state.rule_totals - high).clip(0).sum()
        best_kw = 0.0 if keeps_start and not excess else math.inf
        tally = np.array([0.0, excess, heat_kw.max(), best_kw, noise_kw])
        best_ties = state.ties.copy()

        def sweep(cooling: np.ndarray, draws: np.ndarray) -> int:
            return kernels.sweep(self.links, state, heat_kw, cooling, draws, tally, best_ties)

        random = np.random.default_rng(seed)
        schedule = np.geomspace(hot, COLD, sweeps)
        per_call = max(1, _VISITS_PER_CALL // self.currents.size)
        for first in range(0, sweeps, per_call):
            if control.expired:
                break
            cooling = schedule[first : first + per_call]
            sweep(cooling, random.random((len(cooling), len(best_ties))))

        for _ in range(_MOST_DESCENT_SWEEPS):
            tally[2] = noise_kw / _RELATIVE_NOISE**1.5  # the rules now outweigh any loss
            if not sweep(np.zeros(1), np.zeros((1, len(best_ties)))):
                break
        if math.isinf(tally[3]):
            return None
        return self.always_open.union(self.network_links[best_ties].tolist())

    def _state(self, open_links: Configuration) -> kernels.KernelState:
        ties = np.flatnonzero(np.isin(self.network_links, list(open_links)))
        return kernel_state(self.graph.tree(ties.tolist()), self.links, self.currents)


def _along_the_feeders(tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and the links in an order that keeps a loop in few lines of the cache."""
    fed, size = tree.order[1:], tree.graph.node_count
    feeds = sparse.csr_matrix((np.ones(len(fed)), (tree.parent[fed], fed)), (size, size))
    nodes = depth_first_order(feeds, ROOT, return_predecessors=False)
    return nodes, np.append(tree.parent_link[nodes[1:]], sorted(tree.open_links))


def kernel_links(
    problem: Problem, graph: Graph, network_links: np.ndarray, always_open: Configuration
) -> kernels.Links:
    """Return the arrays of `graph`, which has the `network_links` and leaves `always_open` out.

    They price the first group of currents only.
    """
    coefficients = sparse.lil_array((len(problem.rules), problem.network.link_count))
    bounds = np.zeros((len(problem.rules), 2))
    for number, rule in enumerate(problem.rules):
        coefficients[number, list(rule.coefficients)] = list(rule.coefficients.values())
        settled = sum(rule.coefficients.get(link, 0) for link in always_open)
        bounds[number] = rule.at_least - settled, rule.at_most - settled
    by_link = coefficients.tocsc()[:, network_links]
    return kernels.Links(
        graph.ends,
        problem.weights_kw[network_links],
        np.zeros((0, len(network_links))),
        graph.switchable,
        problem.open_costs_kw[network_links],
        by_link.indptr.astype(np.int64),
        by_link.indices.astype(np.int64),
        by_link.data,
        bounds,
    )


def kernel_state(tree: Tree, links: kernels.Links, currents: np.ndarray) -> kernels.KernelState:
    is_open, node_count = tree.graph.mask(tree.open_links), tree.graph.node_count
    entries = np.repeat(is_open, np.diff(links.rule_rows))
    totals = np.zeros(len(links.rule_bounds))
    np.add.at(totals, links.rule_numbers[entries], links.rule_coefficients[entries])
    return kernels.KernelState(
        ties=np.flatnonzero(is_open),
        parent=tree.parent.copy(),
        parent_link=tree.parent_link.copy(),
        below=tree.downstream(currents),
        rule_totals=totals,
        marks=np.zeros(node_count + 1, np.int64),
        loop=np.zeros(node_count, np.int64),
        prices=np.zeros(2 * node_count),
        drop=np.zeros(currents.shape[1]),
    )


def independent_changes(tree: Tree, other: Configuration) -> list[Configuration]:
    """Split the way from `tree` to `other` into sets of links that can each be flipped alone."""
    blocks, differing = tree.blocks(tree.open_links - other), tree.open_links ^ other
    labels = {blocks[link] for link in differing}
    return [frozenset(link for link in differing if blocks[link] == label) for label in labels]


def recombine(problem: Problem, first: Configuration, second: Configuration) -> Configuration:
    """Return the best mix of two trees, which is no worse than either.

    Where they differ, the union of the two falls into biconnected components with independent
    losses, so each component can take the better side.
    """
    network = problem.network
    blocks = network.tree(first).blocks(first - second)
    gains_kw = problem.link_losses_kw(first) - problem.link_losses_kw(second)
    gains_kw += problem.open_costs_kw * (network.mask(first) * 1.0 - network.mask(second))
    takes_second = np.bincount(blocks, gains_kw, network.link_count)[blocks] > 0
    mixed = first ^ {link for link in first ^ second if takes_second[link]}
    return mixed if problem.obeys_rules(mixed) else min(first, second, key=problem.objective_kw)
