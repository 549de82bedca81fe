"""N-1 screening: the best plan for each of many outages, in batches that any executor can run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import core_count, run_all
from qubo_pp.grid.powerflow.failure_log import FailureLog
from qubo_pp.search.checks import extremes_of
from qubo_pp.studies.restoration.outage import NO_CHANGES, Changes, Isolation, Outage
from qubo_pp.studies.restoration.planning import GROWTH, Plan, Planner

# One round settles most outages. All passes together may take so many times that, or else this
# long.
_FIRST_ROUNDS, _LEAST_EFFORT_MS = 1.5, 14_000
# All outages together may take this long for proofs, so that a small grid gets them all.
_LEAST_PROOF_MS = 8000
# An outage starts from the plans of so many others.
_NEIGHBOURS = 3
# An outage gets a further pass if the last has cut its unserved load to this share.
_GAINING = 0.75
# Each batch carries the grid, so it should hold about this much work, if all cores get some.
_BATCH_EFFORT_MS, _FEWEST_BATCHES = 3000, 8
_Zone = tuple[frozenset[int], frozenset[int]]
_Task = tuple[Isolation, list[Changes]]


class PlannedOutage(NamedTuple):
    """What a plan achieves. An outage for which there was no time has no plan, and no figures.

    Attributes:
        unserved_customers: The loads, generators and others that stay off.
        figures: Those of `extremes_of`, for the whole grid after the plan.
        feeders: The feeders that the isolation touches.
    """

    plan: Plan | None
    interrupted_mw: float
    unserved_mw: float
    unserved_customers: int
    figures: dict[str, Any]
    feeders: frozenset[int]


def screen(
    planner: Planner, isolations: Sequence[Isolation], control: Control
) -> list[PlannedOutage]:
    """Return an outcome for each of `isolations`, giving the hard ones further, longer passes.

    Finding a plan comes before proving it. Unless the planner is to prove every plan, the later
    passes are only for outages that leave load off.
    """
    # Faults within one zone have the same plan.
    zones = {(each.slots, each.sources): each for each in isolations}
    proves, most_ms = math.isinf(planner.effort_ms), planner.effort_ms
    proof_ms = (
        math.inf if proves else max(_LEAST_PROOF_MS / len(zones or [0]), planner.first_round_ms)
    )
    planner = replace(planner, effort_ms=planner.first_round_ms, proof_ms=proof_ms)
    left_ms = max(_LEAST_EFFORT_MS, _FIRST_ROUNDS * planner.effort_ms * len(zones))
    outcomes: dict[_Zone, PlannedOutage] = {}
    waiting = list(zones)
    while waiting and not (outcomes and control.expired):
        before, title = dict(outcomes), "Hard outages" if outcomes else "Outages"
        tasks = [(zones[zone], _starts(zone, outcomes)) for zone in waiting]
        for zone, outcome in zip(waiting, _run(planner, tasks, control, title), strict=True):
            # A search that the time limit cut short may not have got as far as the one before.
            if not (control.expired and zone in before and _rank(outcome) > _rank(before[zone])):
                outcomes[zone] = outcome
        if math.isinf(planner.effort_ms) or planner.effort_ms * GROWTH > most_ms:
            break
        left_ms -= planner.effort_ms * len(waiting)
        effort_ms = math.inf if proves else planner.effort_ms * GROWTH
        planner = replace(planner, effort_ms=effort_ms, done_ms=planner.effort_ms)
        waiting = [z for z in waiting if (plan := outcomes[z].plan) and not plan.is_proven]
        if effort_ms > proof_ms:
            waiting = _still_worth_it(waiting, outcomes, before, left_ms / effort_ms)
    return [outcomes[each.slots, each.sources] for each in isolations]


def _starts(zone: _Zone, outcomes: dict[_Zone, PlannedOutage]) -> list[Changes]:
    """Return the plan so far, and those that restore everyone after an outage nearby."""
    if (own := outcomes.get(zone)) is None or own.plan is None:
        return []
    if not own.unserved_customers:
        return [own.plan.changes]
    others = [
        other
        for other in outcomes.values()
        if other.plan and other.feeders == own.feeders and not other.unserved_customers
    ]
    others.sort(key=lambda other: abs(other.interrupted_mw - own.interrupted_mw))
    return [own.plan.changes, *(each.plan.changes for each in others[:_NEIGHBOURS] if each.plan)]


def _still_worth_it(
    unproven: list[_Zone],
    outcomes: dict[_Zone, PlannedOutage],
    before: dict[_Zone, PlannedOutage],
    affordable: float,
) -> list[_Zone]:
    """Return the outages that leave load off: all if affordable, else the worst that still gain."""
    losing = [zone for zone in unproven if outcomes[zone].unserved_customers]
    if len(losing) > affordable and before:
        losing = [z for z in losing if outcomes[z].unserved_mw <= _GAINING * before[z].unserved_mw]
    return sorted(losing, key=lambda zone: -outcomes[zone].unserved_mw)[: max(0, int(affordable))]


def _rank(outcome: PlannedOutage) -> tuple[float, ...]:
    if outcome.plan is None:
        return (math.inf,)
    return not outcome.plan.is_feasible, outcome.unserved_mw, len(outcome.plan.changes)


def _run(
    planner: Planner, tasks: Sequence[_Task], control: Control, title: str
) -> list[PlannedOutage]:
    # Threads gain only where compiled code runs, which a slow power flow is not.
    if control.executor is None and (core_count() == 1 or planner.normal.model.solver.is_slow):
        return _outcomes(planner, tasks, control, title)[0]
    size = max(1, int(min(_BATCH_EFFORT_MS / planner.effort_ms, len(tasks) / _FEWEST_BATCHES)))
    quiet = replace(control, progress=None)
    batches = [
        partial(_outcomes, planner, tasks[start : start + size], quiet, title)
        for start in range(0, len(tasks), size)
    ]
    outcomes = []
    for batch, failures in run_all(batches, control, f"{title}, in batches"):
        outcomes += batch
        planner.normal.model.solver.failures.update(failures)
    return outcomes


def _outcomes(
    planner: Planner, tasks: Sequence[_Task], control: Control, title: str
) -> tuple[list[PlannedOutage], FailureLog]:
    """Return the outcomes, and the failures of the solver, which may be another process's."""
    outcomes = []
    for isolation, starts in tasks:
        outage = Outage(planner.normal, isolation)
        plan = (
            None
            if control.expired
            else planner.plan(
                outage, control, [each for each in starts if outage.operable[list(each)].all()]
            )
        )
        changes = plan.changes if plan else NO_CHANGES
        interrupted_mw = outage.unserved_mw(NO_CHANGES)
        outcome = PlannedOutage(
            plan=plan,
            interrupted_mw=interrupted_mw,
            unserved_mw=outage.unserved_mw(changes) if changes else interrupted_mw,
            unserved_customers=int(outage.model.customer_counts @ outage.is_off(changes)),
            figures=extremes_of(outage.readings(changes)) if plan else {},
            feeders=outage.feeders(NO_CHANGES),
        )
        outcomes.append(outcome)
        control.report(title, len(outcomes), len(tasks))
    return outcomes, FailureLog(planner.normal.model.solver.failures)
