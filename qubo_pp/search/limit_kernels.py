"""Compiled annealing of branch exchanges under linearised voltage and loading limits.

With fixed load currents, an exchange changes the currents on its loop only, and the voltages below
that loop only. So a trial costs one walk over two feeders.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qubo_pp._utils.compiled import compiled
from qubo_pp.problem.exchange_kernels import KernelState, Links, count_link, exchange, price_loop

# A trial moves the open point past this many switches on average. Longer jumps seldom succeed.
_MEAN_JUMP = 1.5
# A point over a hard limit outweighs easing a soft one along a whole feeder.
_HARD_WEIGHT = 100.0


class Linearised(NamedTuple):
    """The limits of a grid at a few time steps, with voltages in points of 0.001 pu.

    The last three have two tiers along their first axis: the soft limits, then the hard ones.

    Attributes:
        first: Where each node's entries in `neighbours` begin, and `links` the link to each.
        impedance: The real and imaginary part of each link's.
        rise: How far the voltage rises from each link's tail to its head without load.
        lowest: The voltage that each node must keep at each step, and `highest` likewise.
        per_capacity: The reciprocal of the current that each link may carry.
    """

    first: np.ndarray
    neighbours: np.ndarray
    links: np.ndarray
    impedance: np.ndarray
    rise: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    per_capacity: np.ndarray


@compiled
def assess_below(
    grid: Linearised,
    ends: np.ndarray,
    flow: KernelState,
    queue: np.ndarray,
    count: int,
    readings: np.ndarray,
) -> int:
    """Work out the `count` nodes in `queue` and all below them, and return how many those are.

    A row of `readings` holds a node's voltage at each step, and last its excess over the limits.
    """
    steps, done = readings.shape[1] - 1, 0
    while done < count:
        node = queue[done]
        done += 1
        link, parent = flow.parent_link[node], flow.parent[node]
        rise = grid.rise[link] if ends[link, 1] == node else -grid.rise[link]
        excess = 0.0
        for step in range(steps):
            real, imaginary = flow.below[node, 2 * step], flow.below[node, 2 * step + 1]
            drop = grid.impedance[link, 0] * real - grid.impedance[link, 1] * imaginary
            voltage = readings[node, step] = readings[parent, step] + rise - drop
            current = math.sqrt(real * real + imaginary * imaginary)
            for tier in range(2):
                points = max(0.0, grid.lowest[tier, node, step] - voltage)
                points += max(0.0, voltage - grid.highest[tier, node, step])
                points += 100 * max(0.0, current * grid.per_capacity[tier, link] - 1)
                excess += _HARD_WEIGHT * points if tier else points
        readings[node, steps] = excess
        for slot in range(grid.first[node], grid.first[node + 1]):
            if flow.parent_link[grid.neighbours[slot]] == grid.links[slot] != link:
                queue[count] = grid.neighbours[slot]
                count += 1
    return count


@compiled
def _propose(loss: KernelState, tail_side: int, length: int, draw: float) -> int:
    """Return a position in the loop whose link may open, near the tie on either side; or -1."""
    first, stop = (0, tail_side) if draw < 0.5 else (tail_side, length)
    skipped, open_at = int(-_MEAN_JUMP * math.log(1 - 2 * draw % 1)), -1
    for position in range(first, stop):
        if loss.prices[position] < math.inf and skipped >= 0:
            open_at, skipped = position, skipped - 1
    return open_at


@compiled
def anneal(
    grid: Linearised,
    links: Links,
    loss: KernelState,
    flow: KernelState,
    readings: np.ndarray,
    slots: np.ndarray,
    heat: np.ndarray,
    cooling: np.ndarray,
    weights: np.ndarray,
    draws: np.ndarray,
) -> None:
    """Try one exchange of each tie in `slots` per row of `draws`, by Metropolis' rule.

    `loss` and `flow` are one tree, with the loss model's currents and with those of the steps.
    The temperature is `heat * cooling[row]`, and a point of excess costs `heat * weights[row]`.
    """
    trial, queue = readings.copy(), np.zeros(len(readings), np.int64)
    total_excess = readings[:, -1].sum()
    for row in range(len(cooling)):
        for turn, slot in enumerate(slots):
            tie = loss.ties[slot]
            tail_side, length = price_loop(links, loss, tie)
            open_at = _propose(loss, tail_side, length, draws[row, turn, 0])
            if open_at < 0:
                continue
            opened = loss.parent_link[loss.loop[open_at]]
            broken = count_link(links, loss.rule_totals, tie, -1.0)
            broken += count_link(links, loss.rule_totals, opened, 1.0)
            # What the excess may rise by, for the exchange to be accepted.
            allowed = -cooling[row] * math.log(1 - draws[row, turn, 1])
            allowed = (allowed - loss.prices[open_at] / heat[turn]) / weights[row]
            if broken <= 0 and (broken < 0 or allowed > -total_excess):
                price_loop(links, flow, tie)
                exchange(links, flow, slot, open_at, tail_side, length)
                new_side, _ = price_loop(links, flow, opened)
                count = 0
                for top, is_there in (
                    (new_side - 1, new_side > 0),
                    (length - 1, length > new_side),
                ):
                    if is_there:
                        queue[count] = flow.loop[top]
                        count += 1
                apex = flow.parent[queue[0]]
                for column in range(readings.shape[1]):
                    trial[apex, column] = readings[apex, column]
                count = assess_below(grid, links.ends, flow, queue, count, trial)
                change = 0.0
                for node in queue[:count]:
                    change += trial[node, -1] - readings[node, -1]
                if broken < 0 or change < allowed:
                    exchange(links, loss, slot, open_at, tail_side, length)
                    total_excess += change
                    for node in queue[:count]:
                        for column in range(readings.shape[1]):
                            readings[node, column] = trial[node, column]
                    continue
                back = 0
                while flow.parent_link[flow.loop[back]] != tie:
                    back += 1
                exchange(links, flow, slot, back, new_side, length)
            count_link(links, loss.rule_totals, opened, -1.0)
            count_link(links, loss.rule_totals, tie, 1.0)
