"""The order in which to isolate and restore, and the order back.

Each step is chosen greedily. It is the first that keeps the limits of: an opening that cuts nobody
off, a closing without current, a closing that picks load up, and one that makes a loop.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.limits import Limit, Severity, severity, widened
from qubo_pp.grid.circuit.subcircuit import Subcircuit
from qubo_pp.grid.model.isolation import Cut, Row
from qubo_pp.grid.model.switchgear import is_breaker, level_kv, undone
from qubo_pp.results.records import Action
from qubo_pp.results.restoration import RestorationStep
from qubo_pp.studies.restoration.equipment import Equipment
from qubo_pp.studies.restoration.outage import Changes, Outage
from qubo_pp.studies.switching.steps import Move, StepBuilder, SwitchState
from qubo_pp.topology.graph import links_in

# This many steps are tried for one that keeps the limits, before one is flagged.
_MOST_TRIES = 8
# Enough for the states that are tried for one step.
_CACHED_STATES = 256


class _Switched(NamedTuple):
    """The cuts that are made and the links that are changed, counted from today."""

    cuts: frozenset[Cut] = frozenset()
    links: Changes = frozenset()

    def __xor__(self, other: _Switched) -> _Switched:
        return _Switched(self.cuts ^ other.cuts, self.links ^ other.links)


class _Effect(IntEnum):
    """What a step does, in the order of preference."""

    HARMLESS_OPENING, IDLE, PICK_UP, LOOP, INTERRUPTION, PHASE_SHORT = range(6)


class Sequencer:
    """Orders the cuts and changes of one plan.

    No step cuts off a customer who has supply at the end: they are moved by closing before opening.
    """

    def __init__(
        self,
        equipment: Equipment,
        limits: tuple[Limit, ...],
        outage: Outage,
        changes: Changes,
        faults: Sequence[Row],
    ) -> None:
        self._equipment, self._outage, self._faults = equipment, outage, faults
        self._builder = StepBuilder(equipment.model.solver, limits, equipment.model.cases)
        self._isolated = _Switched(frozenset(c for c in outage.isolation.cuts if not c.is_open))
        self._planned = self._isolated._replace(links=changes)
        self._whole = cache(self._whole_circuit)
        self._state = lru_cache(_CACHED_STATES)(self._make_state)
        self._tolerated = widened(equipment.model.limits, outage.readings(changes))

    def __getstate__(self) -> tuple:
        limits = self._builder.limits
        return self._equipment, limits, self._outage, self._planned.links, self._faults

    def __setstate__(self, arguments: tuple) -> None:
        Sequencer.__init__(self, *arguments)

    def forwards(self, is_planned: bool) -> list[RestorationStep]:
        """After a fault, the isolation comes first, and then the tripped breakers close again."""
        self._builder.solver.go_on(Control.current())
        if is_planned:
            return self._steps(list(self._moves(_Switched(), self._planned)))
        cleared = self._isolated ^ _Switched(frozenset(self._tripped))
        moves = [*self._isolating(cleared), *self._moves(cleared, self._isolated)]
        return self._steps([*moves, *self._moves(self._isolated, self._planned)])

    def back(self) -> list[RestorationStep]:
        """The way to today's state, with whatever the fault has tripped closed again."""
        self._builder.solver.go_on(Control.current())
        return self._steps(list(self._moves(self._planned, _Switched(links=self._tripped_links()))))

    @cached_property
    def _tripped(self) -> list[Cut]:
        """The breakers that clear the fault, apart from those that stay open to isolate it."""
        isolating = {(cut.element, cut.bus) for cut in self._outage.isolation.cuts}
        return [
            cut
            for cut in self._equipment.isolator.tripped(self._faults)
            if isolating.isdisjoint([(cut.element, cut.bus), (cut.element, None)])
        ]

    def _isolating(self, cleared: _Switched) -> Iterator[Move]:
        """Breakers open first, and then the disconnectors that leave the others dead."""
        now, isolated = _Switched(frozenset(self._tripped)), self._state(cleared)

        def rank(row: Row) -> tuple[bool, int, float]:
            cannot_break = self._has_only_disconnectors(now, parts[row])
            supplied = cannot_break * int(self._state(now ^ parts[row]).supplied.sum())
            return cannot_break, supplied, self._level(now, parts[row])

        while parts := self._by_element(now ^ cleared):
            row = min(parts, key=rank)
            yield self._move(row, now, parts[row])._replace(isolated=isolated)
            now ^= parts[row]

    def _moves(self, now: _Switched, goal: _Switched) -> Iterator[Move]:
        is_wanted = self._state(goal).supplied & (self._equipment.model.customer_counts > 0)
        while parts := self._by_element(now ^ goal):
            ranked = sorted(
                (self._effect(now, part, is_wanted), self._level(now, part), row)
                for row, part in parts.items()
            )
            # Interrupting a customer is the last resort, even against an overload of some minutes.
            most = max(ranked[0][0][0], _Effect.LOOP)
            harms = {}
            for (effect, _), _, row in [each for each in ranked if each[0][0] <= most][
                :_MOST_TRIES
            ]:
                harms[row] = self._harm(now ^ parts[row])
                if effect == _Effect.LOOP:  # one that cannot be opened again without harm can wait
                    opening = self._least_harm_of_opening(now ^ parts[row], goal)
                    harms[row] = max(harms[row], opening)
                if not harms[row]:
                    break
            row = min(harms, key=harms.__getitem__)
            yield self._move(row, now, parts[row])
            now ^= parts[row]

    def _effect(
        self, now: _Switched, part: _Switched, is_wanted: np.ndarray
    ) -> tuple[_Effect, bool]:
        """Also return whether to let others go first: breakers open first, and close last."""
        before, after = self._state(now), self._state(now ^ part)
        cannot_break = self._has_only_disconnectors(now, part)
        if self._actions(now, part)[0].operation == "open":
            interrupts = (before.supplied & ~after.supplied & is_wanted).any()
            return _Effect.INTERRUPTION if interrupts else _Effect.HARMLESS_OPENING, cannot_break
        if after.loop_count > before.loop_count:
            return _Effect.PHASE_SHORT if self._shorts_phases(after) else _Effect.LOOP, cannot_break
        if before.switches_current(after):
            return _Effect.PICK_UP, cannot_break
        return _Effect.IDLE, not cannot_break

    def _level(self, now: _Switched, part: _Switched) -> float:
        """Rank a step, so that the lowest voltage opens first and the highest closes first."""
        action = self._actions(now, part)[0]
        return level_kv(self._equipment.grid.net, action) * (
            1 if action.operation == "open" else -1
        )

    def _least_harm_of_opening(self, looped: _Switched, goal: _Switched) -> Severity:
        loops = self._state(looped).loop_count
        following = [looped ^ part for part in self._by_element(looped ^ goal).values()]
        radial = [each for each in following if self._state(each).loop_count < loops]
        return min(map(self._harm, radial), default=Severity())

    def _harm(self, switched: _Switched) -> Severity:
        return severity(self._builder.readings(self._state(switched)), self._tolerated)

    def _shorts_phases(self, looped: SwitchState) -> bool:
        """Return whether a loop may join different phase shifts, as the user can allow."""
        equipment, grid = self._equipment, self._equipment.grid
        rows = map(grid.network.element, grid.mismatched_links)
        mismatched = {link for row in rows for link in equipment.links_of(row)}
        return any(not equipment.today.closed[link] for link in mismatched - looped.tree.open_links)

    def _tripped_links(self) -> Changes:
        """Return the open links that supply again what the fault has left dead today.

        The faulted element is the first choice, then a breaker, then what is nearest to a source.
        """
        model, today, outage = self._equipment.model, self._equipment.today, self._outage
        is_wanted = (model.customer_counts > 0) & ~outage.left_off
        may_close = today.operable & ~today.closed & ~outage.left_off[model.ends].any(axis=1)
        may_close &= ~today.supplied[model.ends].all(axis=1)
        depth = model.depth(today.closed)[model.ends].min(axis=1).clip(max=len(is_wanted))
        rank = np.where(today.closed, -3.0, np.where(may_close, depth, np.inf))
        breaks = is_breaker(self._equipment.grid.net.switch)
        for link in np.flatnonzero(may_close).tolist():
            closings = self._equipment.change_actions(frozenset([link]))
            if any(a.table == "switch" and breaks[a.index] for a in closings):
                rank[link] = -1
            if {2 * link, 2 * link + 1} & outage.isolation.slots:
                rank[link] = -2
        closed = today.closed | (model.spanning_links(rank) & may_close)
        is_served = model.supplied(closed, model.is_source) & is_wanted
        for link in np.flatnonzero(closed != today.closed).tolist():
            closed[link] = False
            closed[link] = not model.supplied(closed, model.is_source)[is_served].all()
        return links_in(closed != today.closed)

    def _steps(self, moves: list[Move]) -> list[RestorationStep]:
        pair = 0
        for place, move in enumerate(moves):
            follows_closing = place and moves[place - 1].actions[0].operation == "close"
            pair += not (follows_closing and move.after.loop_count < move.before.loop_count)
            moves[place] = move._replace(pair=pair)
        usual_loops, load_mw = self._state(_Switched()).loop_count, self._equipment.model.load_mw
        steps = self._builder.steps(moves, self._tolerated, usual_loops=usual_loops)
        return [
            RestorationStep(
                **vars(step),
                stage=self._purpose(move),
                unserved_mw=round(
                    float(
                        load_mw[
                            ~(move.isolated or move.after).supplied & ~self._outage.left_off
                        ].sum()
                    ),
                    9,
                ),
            )
            for move, step in zip(moves, steps, strict=True)
        ]

    def _purpose(self, move: Move) -> str:
        closes = move.actions[0].operation == "close"
        if not closes and any(cut.element == move.element for cut in self._isolated.cuts):
            return "isolate"
        if (move.after.supplied != move.before.supplied).any():
            return "supply" if closes else "shed"
        return "prepare" if move.after.loop_count == move.before.loop_count else "transfer"

    def _by_element(self, switched: _Switched) -> dict[Row, _Switched]:
        parts: dict[Row, _Switched] = {}
        for cut in self._in_order(switched.cuts):
            parts[cut.element] = parts.get(cut.element, _Switched()) ^ _Switched(frozenset([cut]))
        for link in sorted(switched.links):
            row = self._equipment.rows[link]
            parts[row] = parts.get(row, _Switched()) ^ _Switched(links=frozenset([link]))
        return parts

    def _in_order(self, cuts: frozenset[Cut]) -> list[Cut]:
        return [cut for cut in (*self._outage.isolation.cuts, *self._tripped) if cut in cuts]

    def _move(self, row: Row, now: _Switched, part: _Switched) -> Move:
        return Move(0, row, self._actions(now, part), self._state(now), self._state(now ^ part))

    def _actions(self, now: _Switched, part: _Switched) -> list[Action]:
        cuts = self._in_order(part.cuts)
        cutting, changing = (
            self._equipment.cut_actions(cuts),
            self._equipment.change_actions(part.links),
        )
        return [
            *(undone(cutting) if part.cuts <= now.cuts else cutting),
            *(undone(changing) if part.links <= now.links else changing),
        ]

    def _has_only_disconnectors(self, now: _Switched, part: _Switched) -> bool:
        return all(action.is_disconnector for action in self._actions(now, part))

    def _make_state(self, switched: _Switched) -> SwitchState:
        outage, whole = self._whole(switched.cuts)
        tree = whole.graph.tree(links_in(~outage.closed_after(switched.links)))
        usual, edits = outage.model.cases, partial(outage.edits, switched.links)

        def circuit_in(cases: Cases) -> Circuit:
            return (
                whole.circuit if cases is usual else _everything(outage.circuit_in(cases)).circuit
            )

        return SwitchState(circuit_in, usual, tree, edits)

    def _whole_circuit(self, cuts: frozenset[Cut]) -> tuple[Outage, Subcircuit]:
        outage = Outage(self._equipment.today, self._equipment.parted(cuts))
        return outage, _everything(outage.circuit)


def _everything(circuit: Circuit) -> Subcircuit:
    return Subcircuit.of(circuit, np.ones(len(circuit.shunt), bool))
