"""The winding encoder: a bit for each loop and node, and no conservation constraints.

w[k, n] says whether the path from the anchor of loop k to node n runs through the loop's cut. The
current through the cut is then the sum of w[k, n] x the current of n. One such current per loop
fixes all others, so every assignment is a flow that meets the loads, and the loss is quadratic.

That loss is the all-closed loss plus J' Z J, where J is how far the cuts' currents are from their
all-closed values, and Z holds the loop resistances. The bits also give each vertex of a graph a
unit flow D to one sink, which `unit_flows` forces onto a tree. There are two forms:

- Round faces, where a block is planar and one face, the sink, shares a node with every other. The
  vertices are the faces. A loop's anchor is that shared node, and its cut is the node's links
  between the two faces. D[v, l] = cut[v, l] + w[v, tail] - w[v, head] runs along the open links,
  a tree of the dual graph. w[k, n] is how often the supply path of n winds round face k.
- Through ties, anywhere else. The vertices are the nodes, and the sink is the root. A loop's cut is
  a tie of today's tree, and its anchor one end of it. D[v] is v's path in that tree, plus the loop
  of each tie that it runs through, and runs along the closed links.

Penalties are the barriers between trees, so the weight is kept low: 1.02 times the safe minimum
for the tree of `sequential_opening`, and at least half of what a flip adds to the all-closed loss.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from qubo_pp.bounds.meshed_flow import meshed_flow
from qubo_pp.encoders.sequential_opening import open_sequentially
from qubo_pp.encoders.winding_blocks import Windings, find_blocks, windings_of
from qubo_pp.problem.component import Component
from qubo_pp.qubo.encoding import Encoder, Encoding, Size
from qubo_pp.qubo.expressions import Linear, Quadratic
from qubo_pp.topology.graph import Tree

# Penalties are the barriers between trees, so annealing does best just above the safe minimum.
PENALTY_MARGIN = 1.02
# Where the best tree is nearly as good as the meshed flow, the safe weight is tiny and samplers
# stall in invalid states. So it is at least this share of what one flip adds to that flow's loss.
_LEAST_WEIGHT_IN_FLIPS = 0.5
# Currents this far below the largest are rounding noise. Annealers set their final temperature by
# the smallest coefficient, and would spend most of their sweeps on it.
_NOISE = 1e-12


class WindingEncoder(Encoder):
    """A bit for each loop and node, on any graph: small, and the easiest to sample."""

    admits_every_tree = True

    def size(self, component: Component) -> Size:
        blocks = find_blocks(component)
        count = sum(block.loop_count * (block.node_count - 1) for block in blocks)
        return Size(count, count * (count - 1) // 2)

    def encode(self, component: Component) -> Encoding:
        encoding, parts = Encoding(), [windings_of(block) for block in find_blocks(component)]
        exits, labelled, first_loop = encoding.penalty("exit"), [], 0
        for part in parts:
            labels = _add_variables(encoding, part, first_loop)
            first_loop += part.block.loop_count
            links = part.block.links.tolist()
            encoding.is_open.update(zip(links, _linears(labels, part.is_open.T), strict=True))
            _add_affine_form(exits, labels, part.flows.penalty_form())
            labelled.append((labels, part))
        exits.inequalities = partial(_inequalities, labelled)

        meshed = meshed_flow(component)
        encoding.loss.add(meshed.loss_kw)
        basis, labels = component.tree(component.start).loop_matrix(), encoding.labels
        form = _loss_form(component, parts, basis, meshed.flows)
        encoding.least_weight_kw = _LEAST_WEIGHT_IN_FLIPS * form.diagonal()[: len(labels)].mean()
        _add_affine_form(encoding.loss, labels, form)
        encoding.loss_floor_kw = meshed.loss_kw
        encoding.good_tree = open_sequentially(component, basis, meshed.flows)
        encoding.penalty_margin = PENALTY_MARGIN
        return encoding


def _add_variables(encoding: Encoding, part: Windings, first_loop: int) -> list[str]:
    values = lru_cache(1)(part.values)

    def value(bit: int, tree: Tree) -> object:
        return values(tree.open_links)[bit]

    loops, nodes = part.bits
    pairs = zip((first_loop + loops).tolist(), part.block.nodes[nodes].tolist(), strict=True)
    labels = [f"w_{loop}_{node}" for loop, node in pairs]
    for bit, label in enumerate(labels):
        encoding.variable(label, partial(value, bit))
    return labels


def _loss_form(
    component: Component, parts: list[Windings], basis: np.ndarray, meshed: np.ndarray
) -> np.ndarray:
    """Return the loss above that of the `meshed` flows, over the bits and then a 1 per loop.

    It is J' Z J, where J is how far the current through each cut is from its meshed value.
    """
    cuts = np.zeros((component.loop_count, component.link_count))
    owners, currents, first = [], [], 0
    for part in parts:
        block, (loops, nodes) = part.block, part.bits
        cuts[first : first + block.loop_count, block.links] = part.cuts
        owners.append(first + loops)
        currents.append(-(block.incidence @ meshed[block.links])[nodes])
        first += block.loop_count
    owner = np.concatenate([*owners, np.arange(component.loop_count)])
    current = np.vstack([*currents, -cuts @ meshed])
    current[np.abs(current) < _NOISE * np.abs(meshed).max()] = 0

    loops = np.linalg.solve(basis @ cuts.T, basis).round()  # each passes one cut, once
    form = current @ current.T
    form *= ((loops * component.weights_kw) @ loops.T)[owner][:, owner]
    return form


def _add_affine_form(polynomial: Quadratic, labels: Sequence[str], form: np.ndarray) -> None:
    """Add x' `form` x, where x is the variables `labels` followed by ones."""
    count = len(labels)
    linear = form[:count, count:].sum(axis=1) + form[count:, :count].sum(axis=0)
    form[range(count), range(count)] += linear
    polynomial.add_form(labels, form[:count, :count])
    polynomial.add(float(form[count:, count:].sum()))


def _linears(labels: Sequence[str], rows: np.ndarray) -> list[Linear]:
    """Return each row as an expression. Its entries after those of `labels` are constants."""
    terms: list[dict[str, float]] = [{} for _ in rows]
    found = np.nonzero(rows[:, : len(labels)])
    for row, bit, bias in zip(*(each.tolist() for each in (*found, rows[found])), strict=True):
        terms[row][labels[bit]] = bias
    return [*map(Linear, terms, rows[:, len(labels) :].sum(axis=1).tolist())]


def _inequalities(labelled: list[tuple[list[str], Windings]]) -> Iterator[Linear]:
    for labels, part in labelled:
        for row in part.flows.inequalities():
            yield from _linears(labels, row[None])
