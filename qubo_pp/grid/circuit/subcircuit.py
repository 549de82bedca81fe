"""The part of a circuit that hangs between its sources, solved on its own.

Sources hold their voltage, so switching in one feeder changes nothing in any other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.topology.graph import Graph, links_in


def with_branches_as_links(circuit: Circuit) -> Circuit:
    """Return `circuit` with a link for each branch, so that those in fixed loops can fail too."""
    open_admittance = np.zeros_like(circuit.branches.admittance)
    open_admittance[circuit.link_branches] = circuit.open_admittance
    links = np.arange(len(open_admittance))
    return replace(circuit, link_branches=links, open_admittance=open_admittance)


@dataclass(frozen=True, eq=False)
class Subcircuit:
    """Its readings have the rows of the whole circuit, and NaN for whatever lies outside.

    Attributes:
        links: The link of the whole circuit that each of its own stands for.
    """

    circuit: Circuit
    graph: Graph
    links: np.ndarray

    @classmethod
    def of(cls, whole: Circuit, is_inside: np.ndarray) -> Subcircuit:
        """Take the terminals that are inside, and every branch at them. Links must be branches."""
        ends = whole.branches.ends
        links = np.flatnonzero(is_inside[ends[:, 0]] | is_inside[ends[:, 1]])
        terminals = np.union1d(np.flatnonzero(is_inside), ends[links])
        is_source = whole.source_voltage[terminals] != 0
        nodes = np.where(is_source, 0, np.cumsum(~is_source))
        circuit = whole.restricted(terminals, links, links, nodes)
        node_ends = circuit.terminal_nodes[circuit.branches.ends]
        graph = Graph(int((~is_source).sum()) + 1, node_ends, np.ones(len(links), bool))
        return cls(circuit, graph, links)

    def solve(self, closed: np.ndarray) -> Readings:
        """Run the power flow. `closed` has a flag for each link of the whole circuit."""
        return self.circuit.solve(self.graph.tree(links_in(~closed[self.links])))
