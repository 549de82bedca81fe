"""Put what the search has found into records, and have the reference confirm them."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from qubo_pp.grid.circuit.outcome import UNTRIED, Failure, Outcome
from qubo_pp.results.capacity import BusCapacity, Capacity
from qubo_pp.results.check import Check, Violation
from qubo_pp.results.element import Element
from qubo_pp.studies.capacity.plant import NewPlant
from qubo_pp.studies.capacity.switching import Room
from qubo_pp.topology.graph import Configuration

# A figure stays this far below the last size that fitted, since two solvers differ a little.
MARGIN = 1 - 5e-4
_FAILURES = {
    Outcome.NO_SOLUTION: "the power flow has no solution",
    Outcome.ERROR: "the power flow ends in an error",
    Outcome.UNTRIED: "the power flow was not solved in the time or effort allowed",
}
_Broken = set[tuple[str, str, int, str | None]]
_AT_THE_SOURCE = Capacity(math.inf, None, "the net sets no limit at its source")
_IGNORED = Capacity(None, None, "not known: the power flow finds no limit to a plant of any size")
_NO_STATE = Capacity(None, None, "no state within the rules and the changes was found to take any")


def records_of(today: Room, best: Room, before: Check) -> list[tuple[BusCapacity, Configuration]]:
    """Return each bus's record, and the state that it stands for."""
    violations = (v for check in (before, *before.cases.values()) for v in check.violations)
    broken = {(each.kind, each.table, each.index, each.case) for each in violations}
    grid, records = today.plant.solver.grid, []
    open_today, now = grid.network.open_today, _capacities(today, range(len(today.buses)), broken)
    moved = [n for n, states in enumerate(best.states) if states and states[-1] != open_today]
    switched = _capacities(best, moved, broken)
    for place, (bus, states) in enumerate(zip(today.buses.tolist(), best.states, strict=True)):
        state = states[-1] if states else open_today
        rows = (
            map(grid.network.element, sorted(x)) for x in (open_today - state, state - open_today)
        )
        close, open_ = ([Element(t, int(i), grid.name_of(t, i)) for t, i in own] for own in rows)
        record = BusCapacity(
            bus=bus,
            name=grid.name_of("bus", bus),
            today=now[place],
            switched=switched.get(place, now[place] if states else _NO_STATE),
            close=close,
            open=open_,
            actions=grid.actions(state),
            proven_optimal=bool(best.is_sure[place] and states),
        )
        records.append((record, state))
    return records


def confirmed(plant: NewPlant, record: BusCapacity, state: Configuration) -> BusCapacity:
    """Run the reference with both of the plants, in every case."""
    today, bus = plant.solver.grid.network.open_today, np.array([record.bus])
    sizes = {today: record.today.mw, state: record.switched.mw}
    if not (run := {own: mw for own, mw in sizes.items() if mw and math.isfinite(mw)}):
        return record
    holds = all(
        plant.obstacles(own, bus, np.array([mw]), confirms=True) == [None]
        for own, mw in run.items()
    )
    return replace(record, confirmed=holds, proven_optimal=record.proven_optimal and holds)


def _capacities(room: Room, places: range | list[int], broken: _Broken) -> dict[int, Capacity]:
    (low_mw, high_mw, is_known), by_state = room.bracket, defaultdict(list)
    found, grid = {}, room.plant.solver.grid
    is_source = np.isin(room.buses, grid.source_buses)
    for place in places:
        if math.isfinite(high_mw[place]):
            by_state[room.states[place][-1]].append(place)
        else:
            found[place] = _AT_THE_SOURCE if is_source[place] else _IGNORED
    for state, own in by_state.items():
        obstacles = room.plant.obstacles(state, room.buses[own], high_mw[own])
        for place, obstacle in zip(own, obstacles, strict=True):
            found[place] = _capacity(
                MARGIN * float(low_mw[place]), is_known[place], obstacle, broken
            )
    return found


def _capacity(
    mw: float, is_known: bool, obstacle: Violation | Failure | None, broken: _Broken
) -> Capacity:
    if isinstance(obstacle, Violation):
        when = f" in case {obstacle.case}" if obstacle.case else f" at {obstacle.step}"
        when = when if obstacle.case or obstacle.step else ""
        return Capacity(mw, obstacle, f"{_limit_in_words(obstacle, broken)}{when}")
    if is_known:
        return Capacity(mw, None, "there was no time to name the limit")
    failure = obstacle or UNTRIED
    cause = f" ({failure.cause})" * (failure.outcome is Outcome.ERROR)
    at_least = f"at least {mw:.4g} MW fit, and beyond that " * (mw > 0)
    return Capacity(None, None, f"not known: {at_least}{_FAILURES[failure.outcome]}{cause}")


def _limit_in_words(violation: Violation, broken: _Broken) -> str:
    """The value of a violation that is just beyond its limit says little."""
    if violation.table == "metric":
        return f"the limit of {violation.limit:.6g} on {violation.name}"
    element = Element(violation.table, violation.index, violation.name)
    is_broken = (violation.kind, violation.table, violation.index, violation.case) in broken
    if violation.kind.endswith("loading_percent"):
        if is_broken:
            return f"the loading of {element}, which is over its limit already and may not rise"
        return f"the loading of {element}, limited to {violation.limit:g}%"
    if is_broken:
        return f"the voltage of {element}, which is outside its limit already and may not worsen"
    side = "least" if violation.kind == "min_vm_pu" else "most"
    return f"the voltage of {element}, at {side} {violation.limit:g} pu"
