"""What the wiring of a circuit implies: voltage levels, phases, and which branches lie in loops."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from statistics import mode

import networkx as nx

from qubo_pp_opendss.elements import Branch, Terminal

_ROOT = "the sources"


def level_kv(
    branches: list[Branch], known_kv: Mapping[str, float], buses: Iterable[str]
) -> dict[str, float]:
    """Give all buses that lines join one nominal voltage, also those that are dead today."""
    graph = nx.Graph([branch.buses for branch in branches if branch.table == "line"])
    graph.add_nodes_from(buses)
    levels: dict[str, float] = {}
    for level in nx.connected_components(graph):
        known = [known_kv[bus] for bus in sorted(level) if bus in known_kv]
        levels |= dict.fromkeys(level, mode(known or [min(known_kv.values())]))
    return levels


def primary_phases(branches: list[Branch], sources: list[Terminal]) -> dict[str, dict[int, int]]:
    """Return for each node of each bus the phase, from 0, on which its current reaches the source.

    The two nodes behind a centre-tapped transformer both hang on one phase.
    """
    graph = nx.Graph()
    graph.add_edges_from(((_ROOT, (s.bus, node)) for s in sources for node in s.nodes), weight=0)
    for branch in sorted(branches, key=lambda branch: branch.is_on):
        graph.add_edges_from(branch.conductors, weight=int(not branch.is_on))
    phases: dict[str, dict[int, int]] = {}
    for near, (bus, node) in nx.bfs_edges(nx.minimum_spanning_tree(graph), _ROOT):
        phases.setdefault(bus, {})[node] = node - 1 if near == _ROOT else phases[near[0]][near[1]]
    return phases


def connected(branches: list[Branch], sources: list[Terminal]) -> set[str]:
    """Return the buses that closed branches join to a source."""
    graph = nx.Graph([each.buses for each in branches if each.is_on])
    graph.add_edges_from((_ROOT, source.bus) for source in sources)
    return set(nx.descendants(graph, _ROOT))


def primary_buses(branches: list[Branch], looped: set[Branch]) -> set[str]:
    """Return the buses that no transformer parts from the `looped` branches."""
    graph = nx.Graph([each.buses for each in branches if each.table == "line"])
    graph.add_edges_from((_ROOT, bus) for each in looped for bus in each.buses)
    return set(nx.descendants(graph, _ROOT)) if looped else set()


def in_loops(branches: list[Branch], sources: list[Terminal]) -> set[Branch]:
    """Return those of `branches` that lie in a loop of buses, or between two sources."""
    roots = {source.bus: _ROOT for source in sources}
    return _looped([(each, *(roots.get(bus, bus) for bus in each.buses)) for each in branches])


def in_loops_of_a_phase(branches: list[Branch], sources: list[Terminal]) -> set[Branch]:
    """Return those that lie in a loop of nodes, and so could open without killing a phase."""
    roots = {source.bus for source in sources}
    return _looped(
        [
            (branch, *(_ROOT if node[0] in roots else node for node in pair))
            for branch in branches
            for pair in branch.conductors
        ]
    )


def _looped(edges: list[tuple[Hashable, ...]]) -> set[Branch]:
    graph = nx.MultiGraph([(first, second) for _, first, second in edges])
    bridges = set(map(frozenset, nx.bridges(graph)))
    return {
        each for each, *ends in edges if frozenset(ends) not in bridges and isinstance(each, Branch)
    }
