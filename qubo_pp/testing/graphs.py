"""Small networks, and the truth about them, worked out without the code under test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import numpy as np

from qubo_pp.problem.construction import build_problem
from qubo_pp.problem.loss import LossTerms
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.rules import Cost, Rule
from qubo_pp.topology.graph import Configuration, Graph
from qubo_pp.topology.network import KW_PER_PU, Network

Ends = Sequence[tuple[int, int]]
SHAPES: dict[str, Ends] = {
    "two parallel links": [(0, 1), (0, 1)],
    "ring": [(0, 1), (1, 2), (2, 0)],
    "parallel chains": [(0, 1), (1, 2), (1, 2), (1, 3), (3, 2), (2, 0)],
    "ring away from the root": [(0, 1), (1, 2), (2, 3), (3, 1), (3, 0)],
    "chain back to the root": [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 0)],
    "two components": [(0, 1), (1, 2), (2, 3), (3, 1), (3, 4), (4, 5), (5, 3)],
    "complete graph": list(combinations(range(4), 2)),
    "high degree": [(0, 1), *((1, n) for n in range(2, 6)), (2, 3), (4, 5), (3, 0), (5, 0)],
    "not planar": list(product(range(3), range(3, 6))),
}


def network_of(ends: Ends, seed: int, fixed_share: float = 0.0, step_count: int = 1) -> Network:
    """Give a connected graph random resistances, fixed links, and loads of either sign."""
    random = np.random.default_rng(seed)
    link_ends = np.array(ends, np.int64)
    link_count, node_count = len(ends), int(link_ends.max()) + 1
    graph = Graph(node_count, link_ends, np.ones(link_count, bool))
    closed = ~graph.mask(graph.open_links_by_preference(random.random(link_count)))
    power_mva = random.uniform(-0.4, 1, (node_count, step_count, 2)).round(2) @ [1, 1j]
    power_mva[random.random(node_count) < 0.1] = power_mva[0] = 0
    return Network(
        node_count=node_count,
        ends=link_ends,
        switchable=~closed | (random.random(link_count) >= fixed_share),
        closed=closed,
        link_tables=np.full(link_count, "line"),
        link_indices=np.arange(link_count),
        link_kv=np.full(link_count, 20.0),
        resistance_pu=random.integers(0, 12, link_count) / KW_PER_PU,
        node_buses=np.arange(node_count),
        power_mva=power_mva,
        step_hours=np.ones(step_count),
    )


def random_ends(seed: int, most_nodes: int = 7, most_loops: int = 3) -> Ends:
    random = np.random.default_rng(seed)
    node_count = int(random.integers(3, most_nodes + 1))
    ends = [(int(random.integers(max(0, node - 3), node)), node) for node in range(1, node_count)]
    for _ in range(random.integers(1, most_loops + 1)):
        tail, head = random.choice(node_count, 2, replace=False).tolist()
        ends.append((tail, head))
    return ends


def small_networks(random_graphs: int, seed: int) -> list[Network]:
    """Return the named shapes, with and without fixed links, and random graphs; smallest first."""
    shapes = [(ends, share) for ends in SHAPES.values() for share in (0.0, 0.4)]
    shapes += [(random_ends(seed + n), 0.3 * (n % 2)) for n in range(random_graphs)]
    networks = [
        network_of(ends, seed + n, share, step_count=3 if n % 3 == 2 else 1)
        for n, (ends, share) in enumerate(shapes)
    ]
    return sorted(networks, key=lambda network: (network.link_count, network.loop_count))


def plain_problem(network: Network, rules: Sequence[Rule | Cost] = ()) -> Problem:
    terms = LossTerms(KW_PER_PU * network.resistance_pu, network.power_mva.conj())
    return build_problem(network, terms, rules)


def tree_losses_kw(network: Network) -> dict[Configuration, float]:
    """Return the mean loss of every spanning tree, by trying every set of open links."""
    losses_kw = {}
    for opened in combinations(np.flatnonzero(network.switchable).tolist(), network.loop_count):
        graph = nx.MultiGraph()
        graph.add_nodes_from(range(network.node_count))
        for link in set(range(network.link_count)).difference(opened):
            graph.add_edge(*network.ends[link].tolist(), key=link)
        if not nx.is_tree(graph):
            continue
        below, loss_pu = network.power_mva.copy(), 0.0
        for parent, child in reversed(list(nx.bfs_edges(graph, 0))):
            (link,) = graph[parent][child]
            loss_pu += network.resistance_pu[link] * np.mean(np.abs(below[child]) ** 2)
            below[parent] += below[child]
        losses_kw[frozenset(opened)] = KW_PER_PU * float(loss_pu)
    return losses_kw


def grouped_problem(
    network: Network, seed: int, rules: Sequence[Rule | Cost] = ()
) -> tuple[Problem, dict[Configuration, float]]:
    """Return a problem with three groups of currents, and the loss of every spanning tree.

    The further groups load other nodes than the first, and many links have no weight in them.
    """
    random, networks = np.random.default_rng(seed), [network]
    for step_count in (len(network.step_hours), 1):
        power_mva = random.uniform(-0.4, 1, (network.node_count, step_count, 2)) @ [1, 1j]
        power_mva[random.random(network.node_count) < 0.4] = 0
        resistance_pu = random.integers(-8, 24, network.link_count).clip(0) / KW_PER_PU
        networks.append(replace(network, resistance_pu=resistance_pu, power_mva=power_mva))
    first, *further = (LossTerms(KW_PER_PU * n.resistance_pu, n.power_mva.conj()) for n in networks)
    losses_kw = [tree_losses_kw(each) for each in networks]
    summed_kw = {tree: sum(each[tree] for each in losses_kw) for tree in losses_kw[0]}
    return build_problem(network, sum(further, first), rules), summed_kw


def failure(network: Network, cause: str, state: object = None) -> AssertionError:
    """Return the error that shows `cause` together with the graph on which it occurs."""
    links = (
        f"  link {link}: {tail} - {head}, {KW_PER_PU * network.resistance_pu[link]:g} kW"
        f"{'' if network.switchable[link] else ', fixed'}"
        for link, (tail, head) in enumerate(network.ends.tolist())
    )
    lines = [cause, "Graph (node 0 is the root):", *links]
    lines.append(f"Loads in MVA: {network.power_mva[:, 0].tolist()}")
    return AssertionError("\n".join(lines if state is None else [*lines, f"State: {state}"]))
