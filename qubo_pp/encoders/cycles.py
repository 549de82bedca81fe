"""The paper's cycle constraints, for any graph.

The paper draws direction variables and virtual cycles on a planar graph. Here they follow from
vertex elimination: removing a junction v leaves a path a-v-b between each pair of its neighbours,
and paths in parallel must agree on one direction d. A directed cycle survives every such step, so
it ends as two paths that disagree. On the paper's grid this gives exactly the paper's four d.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

from qubo_pp.encoders.arcs import ArcModel
from qubo_pp.qubo.expressions import Linear
from qubo_pp.topology.graph import ROOT


class Path(NamedTuple):
    """The literals that are all 1 when a path is directed forwards, and when backwards."""

    forwards: tuple[Linear, ...]
    backwards: tuple[Linear, ...]

    def reversed(self) -> Path:
        return Path(self.backwards, self.forwards)

    def then(self, other: Path) -> Path:
        return Path(self.forwards + other.forwards, self.backwards + other.backwards)


def cycle_constraints(model: ArcModel) -> None:
    """No arcs form a directed cycle. Cycles through the root cannot occur."""
    paths: dict[int, dict[int, list[Path]]] = {node: defaultdict(list) for node in model.junctions}

    def connect(start: int, end: int, path: Path) -> None:
        paths[start][end].append(path)
        paths[end][start].append(path.reversed())

    for arc in model.forward:
        if ROOT not in (arc.tail, arc.head):
            connect(arc.tail, arc.head, Path((model.e[arc],), (model.e[arc.reversed()],)))

    def elimination_cost(node: int) -> tuple[int, int]:
        around = paths[node].values()
        return len(around), sum(len(path.forwards) for parallel in around for path in parallel)

    while paths:
        for start, ends in paths.items():
            for end, parallel in ends.items():
                if start < end and len(parallel) > 1:
                    is_last = len(parallel) == 2 and 1 in (len(ends), len(paths[end]))
                    merged = _merge(model, start, end, parallel, is_last)
                    ends[end], paths[end][start] = [merged], [merged.reversed()]
        node = min(paths, key=elimination_cost)
        around = paths.pop(node)
        for neighbour in around:
            del paths[neighbour][node]
        for (start, (first,)), (end, (second,)) in combinations(around.items(), 2):
            connect(start, end, first.reversed().then(second))


def _merge(model: ArcModel, start: int, end: int, parallel: list[Path], is_last: bool) -> Path:
    """Forbid the cycles that `parallel` forms, and return one path that stands for them all."""
    if is_last:  # no further cycle passes here, so no direction has to be remembered
        _forbid(model, parallel[0].then(parallel[1].reversed()))
        return parallel[0]
    direction = Path((model.direction(start, end),), (model.direction(end, start),))
    for path in parallel:
        # A lone chain is tied to the direction by the edge constraints.
        if len(path.forwards) > 1:
            _forbid(model, path.then(direction.reversed()))
    return direction


def _forbid(model: ArcModel, cycle: Path) -> None:
    penalty = model.encoding.penalty("cycle")
    if len(cycle.forwards) == 3 and cycle.backwards == tuple(1 - d for d in cycle.forwards):
        penalty.not_all_equal(*cycle.forwards)
    else:
        penalty.not_all(cycle.forwards)
        penalty.not_all(cycle.backwards)
