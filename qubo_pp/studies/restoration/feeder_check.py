"""Find the dead islands, new loops and broken limits in the feeders that a plan changes.

Islands and loops come from a breadth-first search, and limits from the DistFlow bound. A loop or a
broken limit is returned as a conflict: a set of links of which at least one has to change. All of
this is compiled into `branching`.

Links are the branches of a circuit, and a slot is one end of a link: 2 x link + end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from qubo_pp.grid.circuit.distflow import FEEDER_ROW, FlowBounds, least_flow


class Adjacency(NamedTuple):
    """What no switching changes.

    Attributes:
        terminals: The terminal at each slot.
        slots: All slots, by terminal. Those of terminal t start at `first_slot[t]`.
        weights: What it costs to leave each terminal without supply.
    """

    terminals: np.ndarray
    first_slot: np.ndarray
    slots: np.ndarray
    weights: np.ndarray


class LinkStates(NamedTuple):
    """The links as a search has set them.

    Attributes:
        closed_at_first: Whether each link is closed once the fault is isolated.
        is_free: Whether each link may still change.
        open_charging: The reactive power that each slot feeds in at 1 pu while its link is open.
    """

    closed: np.ndarray
    closed_at_first: np.ndarray
    is_free: np.ndarray
    is_source: np.ndarray
    open_charging: np.ndarray


class Pieces(NamedTuple):
    """The connected pieces of the grid that a plan changes.

    Attributes:
        lost: The weight of the dead islands that no free link leads to.
        islands: The weights of the other dead islands that have any, in rising order.
        ties: The free links that lead to the heaviest of those.
        feeders: For each piece with supply, its size and the slots that sources feed.
        size: The number of terminals in all pieces.
    """

    lost: float
    islands: list[float]
    ties: list[int]
    feeders: list[tuple[int, list[int]]]
    size: int


@register_jitable
def find_pieces(adjacency: Adjacency, state: LinkStates, seeds: np.ndarray) -> Pieces:
    """Return the pieces that hold the terminals `seeds`, in the order of these."""
    labels = np.zeros(len(state.is_source), np.int64)  # from 1, so that 0 means none
    ties, islands, feeders = no_links(), [0.0], [(0, no_links())]
    islands.pop()
    feeders.pop()
    lost, heaviest, size = 0.0, 0.0, 0
    for seed in seeds:
        if state.is_source[seed] or labels[seed]:
            continue
        count, entries, open_links, weight = _flood(adjacency, state, seed, labels)
        size += count
        if entries:
            feeders.append((count, entries))
            continue
        ways_in = no_links()
        for link in open_links:
            if labels[adjacency.terminals[2 * link]] != labels[adjacency.terminals[2 * link + 1]]:
                ways_in.append(link)
        if not ways_in:
            lost += weight
        elif weight > 0:
            insert_in_order(islands, weight)
            if weight > heaviest:
                heaviest, ties = weight, ways_in
    return Pieces(lost, islands, ties, feeders, size)


@register_jitable
def directed_feeder(
    adjacency: Adjacency, bounds: FlowBounds, state: LinkStates, size: int, entries: list[int]
) -> tuple[np.ndarray, bool, list[int]]:
    """Return a `FEEDER_ROW` for each terminal of a piece with supply, from the sources outwards.

    Also return whether a link that the plan closes lies in a loop, and that loop's free links.
    """
    terminals, first_slot, slots, _ = adjacency
    closed, closed_at_first, is_free, is_source, open_charging = state
    feeder, rows = np.zeros(size, FEEDER_ROW), np.zeros(len(is_source), np.int64)
    count, loop = 0, no_links()
    for slot in entries:
        if not rows[terminals[slot]]:
            _fill(feeder[count], terminals[slot], slot, -1)
            rows[terminals[slot]] = count = count + 1
    for at in range(size):
        row = feeder[at]
        for place in range(first_slot[row.terminal], first_slot[row.terminal + 1]):
            slot, other = slots[place], terminals[slots[place] ^ 1]
            if not closed[slot >> 1]:
                row.charging += open_charging[slot]
            elif not rows[other] and not is_source[other]:
                _fill(feeder[count], other, slot ^ 1, at)
                rows[other] = count = count + 1
            elif slot != row.slot:
                row.charging += max(bounds.slots[slot].charging, open_charging[slot])
                link, first, second, is_new = slot >> 1, at, rows[other] - 1, False
                while True:  # round the loop, up from both its ends
                    is_new |= not closed_at_first[link]
                    if is_free[link]:
                        loop.append(link)
                    if first == second:
                        break
                    first, second = max(first, second), min(first, second)
                    feeder[first].is_meshed = True
                    link, first = feeder[first].slot >> 1, feeder[first].parent
                if is_new:
                    return feeder, True, loop
                loop = no_links()
    return feeder, False, loop


@register_jitable
def open_ties(adjacency: Adjacency, state: LinkStates, feeder: np.ndarray) -> list[int]:
    """Return the open links at `feeder` that are free to close."""
    _, first_slot, slots, _ = adjacency
    ties = no_links()
    for at in range(len(feeder)):
        for place in range(first_slot[feeder[at].terminal], first_slot[feeder[at].terminal + 1]):
            link = slots[place] >> 1
            if state.is_free[link] and not state.closed[link] and link not in ties:
                ties.append(link)
    return ties


@register_jitable
def shortest_cause(
    bounds: FlowBounds, state: LinkStates, feeder: np.ndarray, worst: int
) -> list[int]:
    """Return few rows whose free links break a limit if all of them stay closed.

    They are the shortest start of a walk that goes straight to the row `worst`, and takes in the
    laterals on its way back. It is found by bisection.
    """
    is_free, rows = state.is_free, no_links()
    # How many of the walk's free links must stay closed for each row to be connected.
    needed = np.zeros(len(feeder) + 1, np.int64)
    for at in _walk(feeder, worst):
        needed[at] = needed[feeder[at].parent]
        if is_free[feeder[at].slot >> 1]:
            rows.append(at)
            needed[at] = len(rows)
    too_few, enough = -1, len(rows)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        for at in range(len(feeder)):
            feeder[at].is_certain = needed[at] <= middle
        if least_flow(bounds, state.open_charging, feeder)[0] < 0:
            too_few = middle
        else:
            enough = middle
    while len(rows) > enough:
        rows.pop()
    return rows


@register_jitable
def openings(
    adjacency: Adjacency, state: LinkStates, feeder: np.ndarray, rows: list[int]
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Return the link that feeds each of `rows`, and the weight that opening it would cut off.

    That weight is stranded if no tie leads back to it, and else detached.
    """
    _, first_slot, slots, weights = adjacency
    closed, _, is_free, _, _ = state
    weight, ties = np.zeros(len(feeder) + 1), np.zeros(len(feeder) + 1, np.int64)
    for at in range(len(feeder) - 1, -1, -1):
        row = feeder[at]
        weight[at] += weights[row.terminal]
        for place in range(first_slot[row.terminal], first_slot[row.terminal + 1]):
            ties[at] += is_free[slots[place] >> 1] and not closed[slots[place] >> 1]
        weight[row.parent] += weight[at]
        ties[row.parent] += ties[at]
    links, stranded, detached = no_links(), np.zeros(len(rows)), np.zeros(len(rows))
    for at in rows:
        if not feeder[at].is_meshed:
            (detached if ties[at] else stranded)[len(links)] = weight[at]
        links.append(feeder[at].slot >> 1)
    return links, stranded, detached


@register_jitable
def insert_in_order(values: list[float], value: float) -> None:
    place = len(values)
    while place and values[place - 1] > value:
        place -= 1
    values.insert(place, value)


@register_jitable
def no_links() -> list[int]:
    """Return an empty list whose type the compiler knows."""
    links = [0]
    links.pop()
    return links


@register_jitable
def _flood(
    adjacency: Adjacency, state: LinkStates, seed: int, labels: np.ndarray
) -> tuple[int, list[int], list[int], float]:
    """Label the piece round `seed`.

    Return its size, its slots that sources feed, its open links that are free, and its weight.
    """
    terminals, first_slot, slots, weights = adjacency
    closed, _, is_free, is_source, _ = state
    members, entries, open_links, weight = [seed], no_links(), no_links(), 0.0
    labels[seed], done = seed + 1, 0
    while done < len(members):
        terminal, done = members[done], done + 1
        weight += weights[terminal]
        for place in range(first_slot[terminal], first_slot[terminal + 1]):
            link, other = slots[place] >> 1, terminals[slots[place] ^ 1]
            if not closed[link]:
                if is_free[link] and link not in open_links:
                    open_links.append(link)
            elif is_source[other]:
                entries.append(slots[place])
            elif not labels[other]:
                labels[other] = seed + 1
                members.append(other)
    return len(members), entries, open_links, weight


@register_jitable
def _fill(row: np.record, terminal: int, slot: int, parent: int) -> None:
    row.terminal, row.slot, row.parent, row.is_certain = terminal, slot, parent, True


@register_jitable
def _walk(feeder: np.ndarray, goal: int) -> list[int]:
    """Return all rows depth first, turning towards `goal` wherever there is a choice."""
    # Children as linked lists that count from 1. Index -1 holds those of the sources.
    first_child, sibling = np.zeros(len(feeder) + 1, np.int64), np.zeros(len(feeder), np.int64)
    while goal >= 0:
        first_child[feeder[goal].parent], sibling[goal], goal = goal + 1, -1, feeder[goal].parent
    for at in range(len(feeder)):
        if sibling[at] == 0:
            sibling[at], first_child[feeder[at].parent] = first_child[feeder[at].parent], at + 1
    walk, stack = no_links(), [-1]
    while stack:
        at = stack.pop()
        if at >= 0:
            walk.append(at)
        child = first_child[at]
        while child > 0:
            stack.append(child - 1)
            child = sibling[child - 1]
    return walk
