"""The compiled core of the search for plans: depth-first branch and bound, led by conflicts.

A state that cannot be the answer names the links of which one has to change: those of a loop, of an
overloaded path, or those that lead to a dead island. Each branch changes one of them and fixes
those before it, so every plan is met at most once, and only near the outage. Compare
conflict-directed search (Williams and Ragno, 2007).

The recursion is kept on an explicit stack. So `advance` can hand each state that no bound rules out
to `plan_search` for an AC power flow, and go on from there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from qubo_pp._utils.compiled import compiled
from qubo_pp.grid.circuit.distflow import FlowBounds, least_flow
from qubo_pp.studies.restoration import feeder_check
from qubo_pp.studies.restoration.feeder_check import Adjacency, LinkStates, Pieces

# What an entry of the stack asks for. CHANGE also fixes its link, and UNDO leaves it fixed.
_VISIT, _CHANGE, _UNDO, _FIX, _FREE = range(5)
# A visit pushes no more entries than this for each link.
_ENTRIES_PER_LINK = 5
# The work of a visit, and of finding or bounding one terminal.
_VISIT_MS, _FIND_MS, _BOUND_MS = 0.002, 0.00002, 0.00008

_TALLY = np.dtype((np.record, np.dtype([
    ("top", np.int64),  # the height of the stack
    ("seed_count", np.int64),
    ("changes", np.int64),  # the links that differ from the isolated state
    ("undoable", np.int64),  # those of them that may still change back
    ("moves", np.int64),  # the changes that the last candidate could still make
    ("work_ms", float),  # this and the next two are results of `advance`
    ("lost", float),  # the candidate's weight without supply
    ("least_loss_pu", float),  # a bound on the loss of its changed feeders
    ("hit_radius", bool),  # whether a better plan might lie beyond the allowed moves
    ("used_bound", bool),  # whether the DistFlow bound has ruled a state out
], align=True)))  # fmt: skip


class Descent(NamedTuple):
    """Where a depth-first search stands.

    Attributes:
        stack: A row per entry: what to do, the link, and how many more links may change.
        seeds: Terminals of the pieces that differ from the normal state, the latest last.
        was_changed: Whether each link has been changed on trial.
        tallies: One record of counts.
    """

    stack: np.ndarray
    seeds: np.ndarray
    was_changed: np.ndarray
    tallies: np.ndarray

    @classmethod
    def starting(
        cls, seeds: list[int], changes: int, undoable: int, moves: int, was_changed: np.ndarray
    ) -> Descent:
        stack = np.empty((2 * _ENTRIES_PER_LINK * (len(was_changed) + 1), 3), np.int64)
        stack[0] = _VISIT, 0, moves
        tallies = np.array([(1, len(seeds), changes, undoable, 0, 0, 0, 0, False, False)], _TALLY)
        return cls(stack, np.array(seeds + [0, 0] * moves, np.int64), was_changed, tallies)

    def with_room(self) -> Descent:
        """Return the same descent, with a stack on which `advance` can go on."""
        if 2 * self.tallies[0]["top"] < len(self.stack):
            return self
        return self._replace(stack=np.vstack([self.stack, self.stack]))


class Target(NamedTuple):
    """The plans that are looked for.

    Attributes:
        unserved: The weight that the best plan so far leaves off, and `changes` its changes.
        tries_injection: Whether to close ties against an overload, for what is fed in beyond them.
    """

    unserved: float
    changes: float
    max_changes: float
    tries_injection: bool


@compiled
def advance(
    adjacency: Adjacency,
    bounds: FlowBounds,
    state: LinkStates,
    descent: Descent,
    target: Target,
    conflict: np.ndarray,
    most_work_ms: float,
) -> bool:
    """Search on, and return whether `state` is now a candidate. `conflict` is that of the last one.

    Otherwise the stack is empty or full, or the work is done.
    """
    stack, seeds, was_changed, tallies = descent
    tally, closed, is_free = tallies[0], state.closed, state.is_free
    tally.work_ms = 0.0
    _branch(descent, list(conflict), tally.moves)
    highest = len(stack) - _ENTRIES_PER_LINK * len(closed) - 2
    while 0 < tally.top <= highest and tally.work_ms < most_work_ms:
        tally.top -= 1
        task, link, moves = stack[tally.top, 0], stack[tally.top, 1], stack[tally.top, 2]
        if task in (_CHANGE, _UNDO):
            closed[link], was_changed[link] = not closed[link], True
            tally.changes += 1 if closed[link] != state.closed_at_first[link] else -1
        if task == _CHANGE:
            seeds[tally.seed_count] = adjacency.terminals[2 * link]
            seeds[tally.seed_count + 1] = adjacency.terminals[2 * link + 1]
            tally.seed_count += 2
            _push(descent, _UNDO, link, 0)
        elif task == _UNDO:
            tally.seed_count -= 2
        if task != _VISIT:
            is_free[link] = task == _FREE
        if task in (_VISIT, _CHANGE) and _visit(adjacency, bounds, state, descent, target, moves):
            tally.moves = moves
            return True
    return False


@register_jitable
def _visit(
    adjacency: Adjacency,
    bounds: FlowBounds,
    state: LinkStates,
    descent: Descent,
    target: Target,
    moves: int,
) -> bool:
    """Push the branches of the present state, or return true if it is a candidate."""
    tally = descent.tallies[0]
    # The latest change is the likeliest to have broken something, so its piece comes first.
    pieces = feeder_check.find_pieces(adjacency, state, descent.seeds[: tally.seed_count][::-1])
    lost, islands = pieces.lost, pieces.islands
    tally.work_ms += _VISIT_MS + _FIND_MS * pieces.size
    if not _is_promising(tally, target, lost, islands, moves, 0):
        return False
    if islands and lost + islands[-1] > target.unserved:
        _branch(descent, pieces.ties, moves)
        return False
    tally.lost, tally.least_loss_pu = lost, 0.0
    if _branch_on_conflict(adjacency, bounds, state, descent, target, pieces, moves):
        return False
    if islands:  # feed the heaviest, or leave it dead
        _push_all(descent, _FREE, pieces.ties)
        _push(descent, _VISIT, 0, moves)
        _push_all(descent, _FIX, pieces.ties)
        _branch(descent, pieces.ties, moves)
    return len(islands) == 0


@register_jitable
def _branch_on_conflict(
    adjacency: Adjacency,
    bounds: FlowBounds,
    state: LinkStates,
    descent: Descent,
    target: Target,
    pieces: Pieces,
    moves: int,
) -> bool:
    """Push the cures for the first new loop or broken limit, and return whether there is one."""
    tally, lost, islands = descent.tallies[0], pieces.lost, pieces.islands
    for size, entries in pieces.feeders:
        feeder, has_loop, loop = feeder_check.directed_feeder(
            adjacency, bounds, state, size, entries
        )
        if has_loop:
            if _is_promising(tally, target, lost, islands, moves - 1, 1):
                _branch(descent, loop, moves)
            return True
        worst, loss_pu = least_flow(bounds, state.open_charging, feeder)
        tally.least_loss_pu += loss_pu
        tally.work_ms += _BOUND_MS * size
        if worst < 0:
            continue
        tally.used_bound = True
        # The cure takes a change, which feeds no island unless it closes a tie.
        cost = 0 if islands and target.tries_injection else 1
        if not _is_promising(tally, target, lost, islands, moves - cost, cost):
            return True
        ties = feeder_check.no_links()
        if target.tries_injection:
            ties = feeder_check.open_ties(adjacency, state, feeder)
        cause = feeder_check.shortest_cause(bounds, state, feeder, worst)
        tally.work_ms += _BOUND_MS * size * np.log2(len(cause) + 2)
        links, stranded, detached = feeder_check.openings(adjacency, state, feeder, cause)
        # In order of execution: open each link, the last first since it sheds least, with those
        # before it fixed; then close each tie, with all the links fixed.
        _push_all(descent, _FREE, links)
        _branch(descent, ties, moves)
        _push_all(descent, _FIX, links)
        for at in range(len(links)):
            _push(descent, _FREE, links[at], 0)
            more_islands = islands.copy()
            feeder_check.insert_in_order(more_islands, detached[at])
            if _is_promising(tally, target, lost + stranded[at], more_islands, moves - 1, 1):
                _push(descent, _CHANGE, links[at], moves - 1)
        _push_all(descent, _FIX, links)
        return True
    return False


@register_jitable
def _is_promising(
    tally: np.record, target: Target, lost: float, islands: list[float], moves: int, spent: int
) -> bool:
    """Return whether `moves` more changes, after `spent` others, could beat the best plan.

    Each island takes a change of its own to feed. If only more moves would do, that is noted.
    """
    unserved, left = lost, len(islands)
    for weight in islands:
        unserved += weight
    while left and unserved > target.unserved:
        left, spent, moves = left - 1, spent + 1, moves - 1
        unserved -= islands[left]
    # With that many changes it may equal the best. It needs fewer, or to serve more.
    changes = tally.changes + spent - 2 * tally.undoable
    if unserved == target.unserved and changes > target.changes:
        if not left or not islands[left - 1]:
            return False
        changes, moves = changes + 1, moves - 1
    if unserved > target.unserved or changes > target.max_changes:
        return False
    tally.hit_radius |= moves < 0
    return moves >= 0


@register_jitable
def _branch(descent: Descent, links: list[int], moves: int) -> None:
    """Have each link changed in turn, with those before it fixed."""
    if not moves:
        descent.tallies[0].hit_radius |= len(links) > 0
        return
    _push_all(descent, _FREE, links)
    for at in range(len(links) - 1, -1, -1):
        _push(descent, _CHANGE, links[at], moves - 1)


@register_jitable
def _push_all(descent: Descent, task: int, links: list[int]) -> None:
    for link in links:
        _push(descent, task, link, 0)


@register_jitable
def _push(descent: Descent, task: int, link: int, moves: int) -> None:
    stack, tally = descent.stack, descent.tallies[0]
    stack[tally.top, 0], stack[tally.top, 1], stack[tally.top, 2] = task, link, moves
    tally.top += 1
