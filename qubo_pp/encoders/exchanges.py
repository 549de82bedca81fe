"""The exchanges encoder: a QUBO without penalties, for the neighbourhood of one tree.

Take a tree with link currents f. Each tie k closes a loop L_k, whose entries are +1 and -1. The
exchange "close k, and open the link e of its loop" sends the current J_k = -f_e L_ke round that
loop. Exchanges are independent if no e lies on the loop of another. Then each one empties its own
link whatever the others do, so every choice x of them is a spanning tree, with the currents
f + the sum of x_k J_k L_k. The loss is quadratic in those.

An annealer resolves about 1% of its range. Penalties would use that range up, and here the loss
has it all. Choosing the exchanges is classical work, and does much of the job.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from qubo_pp.errors import UnsupportedError, check_number
from qubo_pp.problem.component import Component
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.problem import Problem
from qubo_pp.qubo.encoding import Encoding, NeighbourhoodEncoder, Size
from qubo_pp.qubo.expressions import Linear
from qubo_pp.topology.graph import Tree

# The changes that rank the exchanges are multiplied by e to a normal number with this deviation,
# so that the same tree can give another QUBO. More than this takes more calls.
_JITTER = 0.1
# The tie to close, and the link to open.
Exchange = tuple[int, int]


@dataclass(frozen=True)
class ExchangesEncoder(NeighbourhoodEncoder):
    """A bit for each of some independent branch exchanges: one neighbourhood, and no penalty."""

    max_exchanges: int | None = None
    admits_every_tree = True

    def __post_init__(self) -> None:
        check_number("max_exchanges", self.max_exchanges, least=1, whole=True)

    def neighbourhood(
        self, problem: Problem, most: float = math.inf, random: np.random.Generator | None = None
    ) -> Problem:
        """Choose the exchanges so that no combination of them breaks a rule.

        Only where the rules allow no exchange at all do they stay, and become penalties.
        """
        ranked = _ranked(problem, random)
        most = min(most, self.max_exchanges or most)
        if chosen := _independent(problem, ranked, most):
            problem = replace(problem, rules=())
        else:
            chosen = _independent(replace(problem, rules=()), ranked, 1)
        return problem.narrowed(chosen, problem.network.mask(chosen.values()))

    def size(self, component: Component) -> Size:
        count = len(_loops(component)[1])
        return Size(count, count * (count - 1) // 2)

    def encode(self, component: Component) -> Encoding:
        (loops, opened), encoding = _loops(component), Encoding()
        for number, (tie, link) in enumerate(zip(sorted(component.start), opened, strict=True)):
            is_made = encoding.variable(f"x_{number}", partial(_opens, link))
            encoding.is_open |= {tie: 1 - is_made, int(link): is_made}

        flows = component.tree(component.start).link_flows(component.currents)
        moved = -loops[:, opened].diagonal()[:, None] * flows[opened]
        weighted = loops * component.weights_kw
        slopes_kw = 2 * (moved * (weighted @ flows)).sum(axis=1)
        start_kw, labels = component.loss_kw(component.start), encoding.labels
        encoding.loss.add(Linear(dict(zip(labels, slopes_kw.tolist(), strict=True)), start_kw))
        encoding.loss.add_form(labels, (weighted @ loops.T) * (moved @ moved.T))
        return encoding


def _ranked(problem: Problem, random: np.random.Generator | None) -> list[Exchange]:
    """Return the exchanges by their own change of the objective, the largest gain first."""
    priced = BranchExchange.of(problem).exchanges(problem.start)
    if random:
        if (best_gain_kw := -priced[0][0]) > 0:
            # A chip scales its range to the largest term, and a dear one would drown the gains.
            priced = [each for each in priced if each[0] <= best_gain_kw]
        priced.sort(key=lambda each: each[0] * random.lognormal(0, _JITTER))
    return [(tie, link) for _, tie, link in priced]


def _independent(problem: Problem, ranked: list[Exchange], most: float) -> dict[int, int]:
    """Take each of `ranked` that fits with those before it. Return the link to open by its tie."""
    tree, rules = problem.network.tree(problem.start), problem.rules
    loop_of = cache(lambda tie: {link for link, _ in tree.loop(tie)})
    # How far the sum of each rule may still fall, and rise.
    totals = [sum(rule.coefficients.get(link, 0) for link in problem.start) for rule in rules]
    room = np.array([(t - r.at_least, r.at_most - t) for r, t in zip(rules, totals, strict=True)])
    chosen: dict[int, int] = {}
    on_loops: set[int] = set()
    for tie, link in ranked:
        if tie in chosen or link in on_loops or not loop_of(tie).isdisjoint(chosen.values()):
            continue
        changes = [rule.coefficients.get(link, 0) - rule.coefficients.get(tie, 0) for rule in rules]
        needed = np.outer(changes, (-1, 1)).clip(min=0).reshape(room.shape)
        if (needed <= room).all():
            chosen[tie], room = link, room - needed
            on_loops |= loop_of(tie)
        if len(chosen) == most:
            break
    return chosen


def _opens(link: int, tree: Tree) -> bool:
    return link in tree.open_links


def _loops(component: Component) -> tuple[np.ndarray, np.ndarray]:
    """Return the loop of each tie, and the one link of it that can open in the tie's place."""
    links = np.flatnonzero(component.switchable & ~component.mask(component.start))
    if len(links) == component.loop_count:
        loops = component.tree(component.start).loop_matrix()
        is_on_loop = loops[:, links] != 0
        if (is_on_loop.sum(axis=0) == 1).all() and (is_on_loop.sum(axis=1) == 1).all():
            return loops, links[is_on_loop.argmax(axis=1)]
    raise UnsupportedError(
        "The encoder 'exchanges' covers one neighbourhood of a tree, and not the whole problem."
    )
