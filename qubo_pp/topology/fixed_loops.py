"""Stand a tree in for loops that cannot be opened, such as parallel transformers."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from qubo_pp.topology.graph import Graph

_LINKS_PER_SOLVE = 256


def reduce_fixed_loops(
    graph: Graph, impedance_pu: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which links to keep, each link's resistance, and which lie in a fixed loop.

    A kept link of a fixed loop takes the resistance that the whole mesh shows between its ends.
    That is exact for links in parallel, and an approximation for larger meshes.
    """
    ties = graph.open_links_by_preference(np.where(graph.switchable, np.inf, np.abs(impedance_pu)))
    surplus = [link for link in ties if not graph.switchable[link]]
    keep = ~graph.mask(surplus)
    blocks = graph.tree(ties).blocks(surplus)
    is_meshed = np.isin(blocks, blocks[surplus])
    resistance_pu = impedance_pu.real.copy()
    meshed = np.flatnonzero(is_meshed & (graph.ends[:, 0] != graph.ends[:, 1]))
    if not len(meshed):
        return keep, resistance_pu, is_meshed

    incidence = sparse.csc_matrix(
        (
            np.tile([1.0, -1.0], len(meshed)),
            (graph.ends[meshed].ravel(), np.repeat(np.arange(len(meshed)), 2)),
        ),
        (graph.node_count, len(meshed)),
    )
    _, pieces = connected_components(abs(incidence) @ abs(incidence).T)
    is_free = np.ones(graph.node_count, bool)
    is_free[np.unique(pieces, return_index=True)[1]] = False
    incidence = incidence[is_free]
    factors = splu((incidence @ sparse.diags(1 / impedance_pu[meshed]) @ incidence.T).tocsc())
    for first in range(0, len(meshed), _LINKS_PER_SOLVE):
        batch = slice(first, first + _LINKS_PER_SOLVE)
        unit_currents = incidence[:, batch].toarray().astype(complex)
        resistance_pu[meshed[batch]] = (unit_currents * factors.solve(unit_currents)).sum(0).real
    return keep, resistance_pu, is_meshed
