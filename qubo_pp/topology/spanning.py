"""Count and list the spanning trees that keep every fixed link closed."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from qubo_pp.topology.graph import Configuration, Graph

# Up to here the rounded floating-point determinant is the exact count.
EXACT_COUNT_LOG10 = 11


def log10_tree_count(graph: Graph) -> float:
    """Return the logarithm of the number of trees, by Kirchhoff's theorem."""
    group_count, groups = connected_components(
        _adjacency(graph.ends[~graph.switchable], graph.node_count), directed=False
    )
    if group_count == 1:
        return 0.0
    adjacency = _adjacency(groups[graph.ends[graph.switchable]], group_count)
    laplacian = sparse.diags_array(adjacency.sum(axis=1)) - adjacency
    pivots = splu(sparse.csc_matrix(laplacian)[1:, 1:]).U.diagonal()
    return max(0.0, float(np.log10(np.abs(pivots)).sum()))


def exact_count(log10_count: float) -> int | None:
    return round(10**log10_count) if log10_count <= EXACT_COUNT_LOG10 else None


def spell_count(log10_count: float) -> str:
    """Return "50,751" or, for counts beyond what is known exactly, "about 4.5e15"."""
    if (count := exact_count(log10_count)) is not None:
        return f"{count:,}"
    return f"about {10 ** (log10_count % 1):.1f}e{math.floor(log10_count)}"


def all_trees(graph: Graph, start: Configuration) -> Iterator[Configuration]:
    """Yield the open links of every tree once. `start` is any one of them.

    A link is written as the set of `start`'s loops that pass through it. Links can be open
    together exactly when those sets are linearly independent over GF(2).
    """
    tree = graph.tree(start)
    loops = [0] * graph.link_count
    for bit, tie in enumerate(sorted(start)):
        for link in (tie, *(link for link, _ in tree.loop(tie))):
            loops[link] |= 1 << bit

    def extend(chosen: tuple[int, ...], rest: list[tuple[int, int]]) -> Iterator[Configuration]:
        missing = len(start) - len(chosen)
        if missing == 0:
            yield frozenset(chosen)
            return
        for position in range(_last_useful(rest, missing) + 1):
            link, vector = rest[position]
            pivot = vector & -vector
            reduced = [
                (later, other ^ vector if other & pivot else other)
                for later, other in (rest[position + 1 :] if missing > 1 else ())
                if other != vector
            ]
            yield from extend((*chosen, link), reduced)

    openable = np.flatnonzero(graph.switchable).tolist()
    yield from extend((), [(link, loops[link]) for link in openable if loops[link]])


def _last_useful(rest: list[tuple[int, int]], missing: int) -> int:
    """Return the last position from which `rest` still holds `missing` independent vectors."""
    basis: list[int] = []
    for position in range(len(rest) - 1, -1, -1):
        vector = rest[position][1]
        for known in basis:
            vector = min(vector, vector ^ known)
        if vector:
            basis.append(vector)
            if len(basis) == missing:
                return position
    return -1


def _adjacency(ends: np.ndarray, node_count: int) -> sparse.csr_array:
    one_way = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (node_count, node_count))
    return one_way + one_way.T
