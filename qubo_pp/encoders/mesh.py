"""The mesh encoder, for planar components.

The open links of a spanning tree form a spanning tree of the dual graph, so each inner face has one
path of open links to the outer face. x[F, l, f] says that the path of face F leaves face f through
link l. An open link carries nothing, which fixes the mesh current of F as a linear function of x.

Each path is conserved, and leaves a face where that face's own path does. A product of two
variables that no tree sets together is dropped if its coefficient is negative. The positive ones
stay, because dropping them would lower invalid states below the all-closed loss, which is the floor
for the penalty weight.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache, lru_cache, partial

import numpy as np

from qubo_pp.bounds.meshed_flow import meshed_flow
from qubo_pp.encoders.reach import reachable
from qubo_pp.errors import UnsupportedError
from qubo_pp.problem.component import Component
from qubo_pp.qubo.encoding import Encoder, Encoding, Size
from qubo_pp.qubo.expressions import Linear, total
from qubo_pp.topology.graph import Tree

# Measured with tabu search. Nearer the safe minimum, many reads are invalid.
PENALTY_MARGIN = 3.0
# With more faces than this, `size` assumes that every path can cross every link.
_MOST_FACES_COUNTED = 64


class MeshEncoder(Encoder):
    """Paths through the faces of a planar component."""

    admits_every_tree = True

    def size(self, component: Component) -> Size:
        sides = _sides(component)
        if component.loop_count > _MOST_FACES_COUNTED:
            counts = np.full(component.loop_count + 1, 2 * component.switchable.sum(), float)
        else:
            owners = _crossings(component)[1][:, 0]
            counts = np.bincount(owners, minlength=component.loop_count + 1).astype(float)
        pairs = np.unique(np.sort(sides, axis=1), axis=0)
        interactions = counts @ counts / 2 + counts[pairs[:, 0]] @ counts[pairs[:, 1]]
        return Size(int(counts.sum()), int(interactions + counts.sum()))

    def encode(self, component: Component) -> Encoding:
        sides = _sides(component)
        outer, crossings = _crossings(component)
        encoding = Encoding()
        paths = lru_cache(1)(partial(_dual_paths, sides, outer))
        x = {
            (owner, link, face): encoding.variable(
                f"x_{owner}_{link}_{face}",
                lambda tree, owner=owner, step=(link, face): step in paths(tree)[owner],  # type: ignore[misc]
            )
            for owner, link, face, _ in crossings.tolist()
        }

        outflow: dict[tuple[int, int], list[Linear]] = defaultdict(list)
        exits: dict[int, list[Linear]] = defaultdict(list)
        for owner, link, face, beyond in crossings.tolist():
            crosses = x[owner, link, face]
            outflow[owner, face].append(crosses)
            if beyond != outer:
                outflow[owner, beyond].append(-crosses)
            if owner == face:
                exits[link].append(crosses)
            else:
                encoding.penalty("shared exit").implies(crosses, x[face, link, face])
        for (owner, face), terms in outflow.items():
            encoding.penalty("conservation").is_zero(total(terms) - (owner == face))
        for link in np.flatnonzero(component.switchable).tolist():
            encoding.is_open[link] = total(exits[link])

        encoding.loss.add(component.loss_kw(component.start))
        encoding.loss.add_form(encoding.labels, _loss_form(component, crossings))
        # Every assignment, valid or not, is a flow that meets all loads.
        encoding.loss_floor_kw = meshed_flow(component).loss_kw
        encoding.penalty_margin = PENALTY_MARGIN
        return encoding


def _sides(component: Component) -> np.ndarray:
    if component.faces is None:
        raise UnsupportedError(
            f"The mesh encoder needs a planar graph, and a component with {component.loop_count} "
            "loops cannot be drawn without crossings. Use the encoder 'winding' or 'auto'."
        )
    return component.faces


@lru_cache(maxsize=1)  # `size` and `encode` ask in turn
def _crossings(component: Component) -> tuple[int, np.ndarray]:
    """Return the largest face as the outer, and a row per variable: owner, link, from, to."""
    links = np.flatnonzero(component.switchable)
    sides = _sides(component)[links]
    outer = int(np.bincount(sides.ravel()).argmax())
    return outer, _usable_crossings(links, sides, outer)


def _usable_crossings(links: np.ndarray, sides: np.ndarray, outer: int) -> np.ndarray:
    """Keep the crossings that a simple path from their owner to the outer face might use."""
    links_between: dict[tuple[int, int], list[int]] = defaultdict(list)
    neighbours: dict[int, set[int]] = defaultdict(set)
    for link, (left, right) in zip(links.tolist(), sides.tolist(), strict=True):
        for face, beyond in ((left, right), (right, left)):
            links_between[face, beyond].append(link)
            neighbours[face].add(beyond)

    @cache
    def reach(start: int, *blocked: int) -> set[int]:
        return reachable(neighbours, start, blocked)

    rows = [
        (owner, link, face, beyond)
        for owner in sorted(neighbours.keys() - {outer})
        for (face, beyond), between in links_between.items()
        if beyond != owner
        and face in reach(owner, outer, beyond)
        and beyond in reach(outer, owner, face)
        for link in between
    ]
    return np.array(rows, np.int64).reshape(-1, 4)


def _dual_paths(sides: np.ndarray, outer: int, tree: Tree) -> dict[int, set[tuple[int, int]]]:
    """Return for each face the steps (link, face left) of its path to the outer face."""
    doors = defaultdict(list)
    for link in tree.open_links:
        left, right = sides[link].tolist()
        doors[left].append((link, right))
        doors[right].append((link, left))
    paths: dict[int, set[tuple[int, int]]] = {outer: set()}
    frontier = [outer]
    while frontier:
        beyond = frontier.pop()
        for link, face in doors[beyond]:
            if face not in paths:
                paths[face] = paths[beyond] | {(link, face)}
                frontier.append(face)
    return paths


def _loss_form(component: Component, crossings: np.ndarray) -> np.ndarray:
    """Return M such that x' M x is the loss less that of the start."""
    sides = _sides(component)
    owner, link, face, _ = crossings.T
    flows = component.tree(component.start).link_flows(component.currents)
    loops = np.zeros((component.loop_count + 1, component.link_count))
    loops[sides[:, 0], np.arange(len(sides))] = 1
    loops[sides[:, 1], np.arange(len(sides))] = -1
    weighted = loops * component.weights_kw

    mesh_currents = np.where((face == sides[link, 0])[:, None], -flows[link], flows[link])
    form = mesh_currents @ mesh_currents.T
    form *= (weighted @ loops.T)[np.ix_(owner, owner)]
    # Dropping a negative product of exclusive variables changes no valid state and only raises
    # invalid ones, so the loss floor still holds. A positive one has to stay for that reason.
    form[_exclusive(crossings) & (form < 0)] = 0
    form[np.diag_indices_from(form)] += 2 * (mesh_currents * (weighted @ flows)[owner]).sum(axis=1)
    return form


def _exclusive(crossings: np.ndarray) -> np.ndarray:
    """Return which pairs of variables are never both 1 in a valid state."""
    owner, link, face, beyond = (column[:, None] for column in crossings.T)
    two_exits = (face == face.T) & (link != link.T)
    # Neither of two faces can lie on the path of the other both ways round.
    passes = (owner != owner.T) & ((face == owner.T) | (beyond == owner.T))
    head_on = (face == beyond.T) & (beyond == face.T)
    return two_exits | head_on | (passes & passes.T)
