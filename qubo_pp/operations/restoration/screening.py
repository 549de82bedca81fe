"""N-1 screening: the best plan for each of many outages, in batches that any executor can run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import run_all
from qubo_pp.operations.restoration.outage import NO_CHANGES, Isolation, Outage
from qubo_pp.operations.restoration.planning import GROWTH, Plan, Planner
from qubo_pp.powerflow.failure_log import FailureLog
from qubo_pp.search.checks import extremes_of

# One round settles most outages. All passes together may take so many times that, or else this
# long.
_FIRST_ROUNDS, _LEAST_EFFORT_MS = 1.5, 14_000
# An outage gets a further pass if the last has cut its unserved load to this share.
_GAINING = 0.75
# Each batch carries the grid, so it should hold about this much work.
_BATCH_EFFORT_MS = 3000
_Zone = tuple[frozenset[int], frozenset[int]]


class PlannedOutage(NamedTuple):
    """What a plan achieves. An outage for which there was no time has no plan, and no figures.

    Attributes:
        unserved_customers: The loads, generators and others that stay off.
        figures: Those of `extremes_of`, for the whole grid after the plan.
    """

    plan: Plan | None
    interrupted_mw: float
    unserved_mw: float
    unserved_customers: int
    figures: dict[str, Any]


def screen(
    planner: Planner, isolations: Sequence[Isolation], control: Control
) -> list[PlannedOutage]:
    """Return an outcome for each of `isolations`, giving the hard ones further, longer passes."""
    # Faults within one zone have the same plan.
    zones = {(each.slots, each.sources): each for each in isolations}
    effort_ms = planner.first_round_ms
    left_ms = max(_LEAST_EFFORT_MS, _FIRST_ROUNDS * effort_ms * len(zones))
    left_ms = left_ms if math.isfinite(planner.effort_ms) else math.inf
    outcomes: dict[_Zone, PlannedOutage] = {}
    waiting = list(zones)
    while waiting:
        before, title = dict(outcomes), "Hard outages" if outcomes else "Outages"
        found = _run(
            replace(planner, effort_ms=effort_ms), [zones[z] for z in waiting], control, title
        )
        for zone, outcome in zip(waiting, found, strict=True):
            # A search that the time limit cut short may not have got as far as the one before.
            if (
                zone not in outcomes
                or not control.expired
                or _rank(outcome) <= _rank(outcomes[zone])
            ):
                outcomes[zone] = outcome
        if math.isinf(effort_ms) or effort_ms * GROWTH > planner.effort_ms or control.expired:
            break
        left_ms -= effort_ms * len(waiting)
        effort_ms *= GROWTH
        waiting = _still_worth_it(outcomes, before, left_ms / effort_ms)
        effort_ms = math.inf if math.isinf(left_ms) else effort_ms
    return [outcomes[each.slots, each.sources] for each in isolations]


def _still_worth_it(
    outcomes: dict[_Zone, PlannedOutage], before: dict[_Zone, PlannedOutage], affordable: float
) -> list[_Zone]:
    """Return all unproven outages if that is affordable, else the worst that are still gaining."""
    unproven = [zone for zone, each in outcomes.items() if each.plan and not each.plan.is_proven]
    if len(unproven) <= affordable:
        return unproven
    gaining = [
        zone
        for zone in unproven
        if outcomes[zone].unserved_mw
        and (not before or outcomes[zone].unserved_mw <= _GAINING * before[zone].unserved_mw)
    ]
    gaining.sort(key=lambda zone: -outcomes[zone].unserved_mw)
    return gaining[: max(0, int(affordable))]


def _rank(outcome: PlannedOutage) -> tuple[float, ...]:
    if outcome.plan is None:
        return (math.inf,)
    return not outcome.plan.is_feasible, outcome.unserved_mw, len(outcome.plan.changes)


def _run(
    planner: Planner, tasks: Sequence[Isolation], control: Control, title: str
) -> list[PlannedOutage]:
    if control.executor is None:
        return _outcomes(planner, tasks, control, title)[0]
    size = max(1, int(_BATCH_EFFORT_MS / planner.effort_ms))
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
    planner: Planner, isolations: Sequence[Isolation], control: Control, title: str
) -> tuple[list[PlannedOutage], FailureLog]:
    """Return the outcomes, and the failures of the solver, which may be another process's."""
    outcomes = []
    for isolation in isolations:
        outage = Outage(planner.normal, isolation)
        plan = None if control.expired else planner.plan(outage, control)
        changes = plan.changes if plan else NO_CHANGES
        interrupted_mw = outage.unserved_mw(NO_CHANGES)
        outcome = PlannedOutage(
            plan=plan,
            interrupted_mw=interrupted_mw,
            unserved_mw=outage.unserved_mw(changes) if changes else interrupted_mw,
            unserved_customers=int(outage.model.customer_counts @ outage.is_off(changes)),
            figures=extremes_of(outage.readings(changes)) if plan else {},
        )
        outcomes.append(outcome)
        control.report(title, len(outcomes), len(isolations))
    return outcomes, FailureLog(planner.normal.model.solver.failures)
