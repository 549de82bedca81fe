"""N-1 screening: the best plan for each of many outages, in batches that any executor can run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import run_all
from qubo_pp.operations.restoration.outage import NO_CHANGES, Isolation, Outage
from qubo_pp.operations.restoration.planning import Plan, Planner
from qubo_pp.search.checks import figures_of

# One round settles most outages. The others then share this many times the effort of all those.
_FURTHER_EFFORT, _LEAST_FURTHER_MS = 1.5, 12_000
# Each batch carries the grid, so it should hold about this much work.
_BATCH_EFFORT_MS = 3000


class PlannedOutage(NamedTuple):
    """What a plan achieves. An outage for which there was no time has no plan, and no figures.

    Attributes:
        unserved_customers: The loads, generators and others that stay off.
        figures: Those of `figures_of`, for the whole grid after the plan.
    """

    plan: Plan | None
    interrupted_mw: float
    unserved_mw: float
    unserved_customers: int
    figures: dict[str, Any]


def screen(
    planner: Planner, isolations: Sequence[Isolation], control: Control
) -> list[PlannedOutage]:
    """Return an outcome for each of `isolations`."""
    # Faults within one zone have the same plan.
    zones = {(each.slots, each.sources): each for each in isolations}
    brief = replace(planner, effort_ms=planner.first_round_ms)
    outcomes = dict(zip(zones, _run(brief, list(zones.values()), control, "Outages"), strict=True))
    hard = [zone for zone, each in outcomes.items() if each.plan and not each.plan.is_proven]
    if hard and math.isfinite(planner.effort_ms):
        further_ms = max(_LEAST_FURTHER_MS, _FURTHER_EFFORT * brief.effort_ms * len(zones))
        planner = replace(planner, effort_ms=min(planner.effort_ms, further_ms / len(hard)))
    again = _run(planner, [zones[zone] for zone in hard], control, "Hard outages")
    for zone, outcome in zip(hard, again, strict=True):
        # A search that the time limit cut short may not have got as far as the first.
        if outcome.plan and (not control.expired or _rank(outcome) <= _rank(outcomes[zone])):
            outcomes[zone] = outcome
    return [outcomes[each.slots, each.sources] for each in isolations]


def _rank(outcome: PlannedOutage) -> tuple[float, ...]:
    assert outcome.plan is not None
    return not outcome.plan.is_feasible, outcome.unserved_mw, len(outcome.plan.changes)


def _run(
    planner: Planner, tasks: Sequence[Isolation], control: Control, title: str
) -> list[PlannedOutage]:
    if control.executor is None:
        return _outcomes(planner, tasks, control, title)
    size = max(1, int(_BATCH_EFFORT_MS / planner.effort_ms))
    quiet = replace(control, progress=None)
    batches = [
        partial(_outcomes, planner, tasks[start : start + size], quiet, title)
        for start in range(0, len(tasks), size)
    ]
    return [each for batch in run_all(batches, control, f"{title}, in batches") for each in batch]


def _outcomes(
    planner: Planner, isolations: Sequence[Isolation], control: Control, title: str
) -> list[PlannedOutage]:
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
            figures=figures_of(outage.readings(changes), np.ones(1)) if plan else {},
        )
        outcomes.append(outcome)
        control.report(title, len(outcomes), len(isolations))
    return outcomes
