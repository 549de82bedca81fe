"""Compiled branch exchanges: close a tie, and open another link of its loop.

Opening the link above node n moves n's subtree current w round the loop. The loss changes by
R |w|^2 - 2 w . D, where R is the loop's weight and D the signed sum of weight x current along it.
One walk round the loop therefore prices every link in it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qubo_pp._utils.compiled import compiled

# An exchange this many temperatures worse than the best is never chosen in practice.
_NEGLIGIBLE = 18.0
# Small enough for the penalty to settle, and large enough to span decades within a run.
_RULE_WEIGHT_STEP = 1.05


class Links(NamedTuple):
    """What does not change. Rule coefficients are sparse rows, one per link.

    The last columns of the currents have a row of `further_weights` each. The rest share `weights`.
    """

    ends: np.ndarray
    weights: np.ndarray
    further_weights: np.ndarray
    switchable: np.ndarray
    open_costs: np.ndarray
    rule_rows: np.ndarray
    rule_numbers: np.ndarray
    rule_coefficients: np.ndarray
    rule_bounds: np.ndarray


class KernelState(NamedTuple):
    """A spanning tree, with the current below each node, and scratch space for one loop."""

    ties: np.ndarray
    parent: np.ndarray
    parent_link: np.ndarray
    below: np.ndarray
    rule_totals: np.ndarray
    marks: np.ndarray
    loop: np.ndarray
    prices: np.ndarray
    drop: np.ndarray


@compiled
def price_loop(links: Links, state: KernelState, tie: int) -> tuple[int, int]:
    """List the loop of `tie` in `state.loop`, with each exchange's change in `state.prices`.

    Return how many nodes lie on the side of the tie's tail, and how many on both sides.
    """
    parent, marks, loop, below, drop = (
        state.parent,
        state.marks,
        state.loop,
        state.below,
        state.drop,
    )
    # Both ends climb in turn until one meets the other's trail. The last mark counts the walks.
    marks[-1] += 1
    walk = marks[-1]
    climber, other = links.ends[tie, 0], links.ends[tie, 1]
    while climber < 0 or marks[climber] != walk:
        if climber >= 0:
            marks[climber] = walk
            climber = parent[climber]
        climber, other = other, climber

    columns = below.shape[1] - len(links.further_weights)
    for column in range(columns):
        drop[column] = 0.0
    loop_weight = links.weights[tie]
    length = tail_side = 0
    for side in range(2):
        node = links.ends[tie, side]
        while node != climber:
            weight = links.weights[state.parent_link[node]]
            loop_weight += weight
            for column in range(columns):
                drop[column] += (1 - 2 * side) * weight * below[node, column]
            loop[length] = node
            length += 1
            node = parent[node]
        if side == 0:
            tail_side = length

    for position in range(length):
        node = loop[position]
        link = state.parent_link[node]
        price = math.inf
        if links.switchable[link]:
            price = links.open_costs[link] - links.open_costs[tie]
            twice = 2.0 if position < tail_side else -2.0
            for column in range(columns):
                moved = below[node, column]
                price += moved * (loop_weight * moved - twice * drop[column])
        state.prices[position] = price

    for row in range(len(links.further_weights)):
        loop_weight, own_drop = links.further_weights[row, tie], 0.0
        for position in range(length):
            weight = links.further_weights[row, state.parent_link[loop[position]]]
            flow = below[loop[position], columns + row]
            loop_weight += weight
            own_drop += weight * (flow if position < tail_side else -flow)
        for position in range(length):
            moved = below[loop[position], columns + row]
            twice = 2.0 if position < tail_side else -2.0
            state.prices[position] += moved * (loop_weight * moved - twice * own_drop)
    return tail_side, length


@compiled
def count_link(links: Links, totals: np.ndarray, link: int, sign: float) -> float:
    """Add `link` to the totals of the rules or take it off; return the change in their excess."""
    change = 0.0
    for entry in range(links.rule_rows[link], links.rule_rows[link + 1]):
        rule = links.rule_numbers[entry]
        low, high = links.rule_bounds[rule, 0], links.rule_bounds[rule, 1]
        change -= max(0.0, max(low - totals[rule], totals[rule] - high))
        totals[rule] += sign * links.rule_coefficients[entry]
        change += max(0.0, max(low - totals[rule], totals[rule] - high))
    return change


@compiled
def exchange(
    links: Links, state: KernelState, slot: int, cut: int, tail_side: int, length: int
) -> None:
    """Close the tie in `slot`, and open the link above the node at position `cut` of its loop."""
    tie, loop, below, moved = state.ties[slot], state.loop, state.below, state.drop
    on_tail_side = cut < tail_side
    first, last = (0, tail_side) if on_tail_side else (tail_side, length)
    for column in range(below.shape[1]):
        moved[column] = below[loop[cut], column]
    for position in range(length):
        if position < first or position > cut:
            sign = -1.0 if cut < position < last else 1.0
            for column in range(below.shape[1]):
                below[loop[position], column] += sign * moved[column]

    # The nodes between the tie and the cut are now fed from the other direction.
    state.ties[slot] = state.parent_link[loop[cut]]
    for position in range(cut, first, -1):
        node, feeder = loop[position], loop[position - 1]
        state.parent[node], state.parent_link[node] = feeder, state.parent_link[feeder]
        for column in range(below.shape[1]):
            below[node, column] = moved[column] - below[feeder, column]
    node = loop[first]
    state.parent[node], state.parent_link[node] = links.ends[tie, 1 if on_tail_side else 0], tie
    for column in range(below.shape[1]):
        below[node, column] = moved[column]


@compiled
def sweep(
    links: Links,
    state: KernelState,
    heat: np.ndarray,
    cooling: np.ndarray,
    draws: np.ndarray,
    tally: np.ndarray,
    best_ties: np.ndarray,
) -> int:
    """Visit every tie once per row of `draws`, and move it by heat bath. Return the moves made.

    The temperature is `heat[slot] * cooling[row]`, and 0 takes the best exchange. `tally` holds
    the objective, the excess over the rules, the price of that excess, the least objective seen
    without excess (its ties are in `best_ties`), and the change that counts as none.
    """
    prices, totals = state.prices, state.rule_totals
    objective, excess, rule_weight, best, noise = tally[0], tally[1], tally[2], tally[3], tally[4]
    moves = 0
    for row in range(len(cooling)):
        for slot in range(len(state.ties)):
            tie = state.ties[slot]
            tail_side, length = price_loop(links, state, tie)
            closing_excess = count_link(links, totals, tie, -1.0) if len(totals) else 0.0
            cut, lowest = -1, -noise
            for position in range(length):
                price = prices[position]
                if len(totals):
                    link = state.parent_link[state.loop[position]]
                    price += rule_weight * (closing_excess + count_link(links, totals, link, 1.0))
                    count_link(links, totals, link, -1.0)
                prices[length + position] = price
                if price < lowest:
                    cut, lowest = position, price

            temperature = heat[slot] * cooling[row]
            if temperature > 0:
                staying = total = math.exp(min(0.0, lowest + noise) / temperature)
                for position in range(length):
                    rise = (prices[length + position] - lowest) / temperature
                    if rise < _NEGLIGIBLE:
                        total += math.exp(-rise)
                    prices[length + position] = total
                drawn = draws[row, slot] * total
                cut = -1
                if drawn > staying:
                    cut = 0
                    while prices[length + cut] < drawn:
                        cut += 1

            if cut >= 0:
                objective += prices[cut]
                exchange(links, state, slot, cut, tail_side, length)
                moves += 1
            if len(totals):
                excess += closing_excess + count_link(links, totals, state.ties[slot], 1.0)
            # Copying after every move would cost more than the move on a grid with many ties.
            may_record = len(totals) > 0 or slot == len(state.ties) - 1
            if may_record and excess == 0 and objective < best - noise:
                best = objective
                for other in range(len(best_ties)):
                    best_ties[other] = state.ties[other]
        # Adaptive penalty: raised while infeasible, lowered while feasible.
        rule_weight *= _RULE_WEIGHT_STEP if excess > 0 else 1 / _RULE_WEIGHT_STEP
        rule_weight = min(max(rule_weight, noise), 1e18 * noise)
    tally[0], tally[1], tally[2], tally[3] = objective, excess, rule_weight, best
    return moves
