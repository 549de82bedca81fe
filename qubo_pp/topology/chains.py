"""Edge lifting: the paths between the junctions of a biconnected graph."""

from __future__ import annotations

from dataclasses import dataclass

from qubo_pp.topology.graph import ROOT, Graph


@dataclass(frozen=True)
class Chain:
    """A path whose inner nodes have two links each.

    Attributes:
        nodes: From one junction to another. A plain ring starts and ends at the root.
        links: `links[i]` joins `nodes[i]` and `nodes[i + 1]`.
    """

    nodes: tuple[int, ...]
    links: tuple[int, ...]

    @property
    def start(self) -> int:
        return self.nodes[0]

    @property
    def end(self) -> int:
        return self.nodes[-1]


def find_chains(graph: Graph, break_at_switches: bool = False) -> tuple[Chain, ...]:
    """Split `graph` into chains. Junctions are the root and the nodes without two links."""
    incident: list[list[tuple[int, int]]] = [[] for _ in range(graph.node_count)]
    for link, (tail, head) in enumerate(graph.ends.tolist()):
        incident[tail].append((link, head))
        incident[head].append((link, tail))
    junctions = {ROOT} | {node for node, links in enumerate(incident) if len(links) != 2}
    if break_at_switches:
        junctions |= set(graph.ends[graph.switchable].ravel().tolist())

    chains = []
    walked: set[int] = set()
    for junction in sorted(junctions):
        for link, node in incident[junction]:
            if link in walked:
                continue
            nodes, links = [junction, node], [link]
            while node not in junctions:
                one, other = incident[node]
                link, node = other if one[0] == link else one
                nodes.append(node)
                links.append(link)
            walked.update(links)
            chains.append(Chain(tuple(nodes), tuple(links)))
    return tuple(chains)
