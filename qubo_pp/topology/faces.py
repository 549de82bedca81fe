"""The faces of a planar graph."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import networkx as nx
import numpy as np

from qubo_pp.topology.chains import Chain
from qubo_pp.topology.graph import Graph


def find_faces(graph: Graph, chains: Sequence[Chain]) -> np.ndarray | None:
    """Return the faces to the left and right of each link, or None if `graph` is not planar.

    The graph must be biconnected. Left and right are as seen from the link's tail.
    """
    # Two points on every chain make parallel chains and plain rings a simple graph.
    drawing = nx.Graph()
    marks = [graph.node_count + 2 * number for number in range(len(chains))]
    for chain, mark in zip(chains, marks, strict=True):
        drawing.add_edges_from(pairwise((chain.start, mark, mark + 1, chain.end)))
    is_planar, embedding = nx.check_planarity(drawing)
    if not is_planar:
        return None

    face_beside: dict[tuple[int, int], int] = {}
    face_count = 0
    sides = np.zeros((graph.link_count, 2), np.int64)
    for chain, mark in zip(chains, marks, strict=True):
        along, against = (mark, mark + 1), (mark + 1, mark)
        for half_edge in (along, against):
            if half_edge not in face_beside:
                boundary: set[tuple[int, int]] = set()
                embedding.traverse_face(*half_edge, boundary)
                face_beside.update(dict.fromkeys(boundary, face_count))
                face_count += 1
        links = list(chain.links)
        follows = graph.ends[links, 0] == chain.nodes[:-1]
        pair = (face_beside[along], face_beside[against])
        sides[links] = np.where(follows[:, None], pair, pair[::-1])
    return sides
