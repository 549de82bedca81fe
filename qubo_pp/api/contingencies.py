"""Try every single outage of a grid, each with its best restoration plan."""

from __future__ import annotations

import random
import time
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import Any

from qubo_pp._utils.control import Control, Progress
from qubo_pp._utils.parallel import open_executor
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp._utils.wording import counted, listing
from qubo_pp.api.outage_results import Contingencies
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.grid.model.isolation import Row
from qubo_pp.grid.model.outage_data import outage_hours_per_year
from qubo_pp.options import Options, Policy
from qubo_pp.results.restoration import Contingency, Supply
from qubo_pp.studies.restoration.equipment import OUTAGE_TABLES, Equipment
from qubo_pp.studies.restoration.outage import NO_CHANGES, Changes, Isolation, Outage
from qubo_pp.studies.restoration.planning import Plan
from qubo_pp.studies.restoration.screening import PlannedOutage, screen
from qubo_pp.studies.restoration.study import OutageStudy, build_outage_study

# The reference checks this many of the worst outages, and as many others.
_CONFIRMED = 10


@keeping_filters()
def contingencies(
    net: NetSource,
    *,
    max_changes: int | None = None,
    priority: str | None = None,
    failure_rate: str | None = None,
    repair_time: str | None = None,
    switchable: Policy = "auto",
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    keep_open: Iterable[int | str] = (),
    keep_closed: Iterable[int | str] = (),
    allow_phase_mismatch: bool = False,
    prove: bool = False,
    plugins: Iterable[Any] = (),
    seed: int = 0,
    time_limit_s: float | None = None,
    executor: Executor | str | None = None,
    progress: Progress | None = None,
    power_flow: Any = "auto",
    controls: bool = True,
    tap_set_point: float | str | None = None,
    cases: Any = "none",
    profiles: Any = None,
    during: tuple[Any, Any] | None = None,
) -> Contingencies:
    """Find the restoration plan for the outage of each closed line and transformer.

    `net` does not change. Arguments that are not described here are those of `restore`.

    Args:
        failure_rate: A column of `net.line`, and if they have it of the transformers, with each
            one's failures per year. With `repair_time`, in hours, it gives the expected energy
            not supplied. By default they are `failures_per_year` and `repair_hours`.
        seed: Chooses the sample of outages that the reference power flow confirms.
        executor: Runs batches of outages. By default they run on a thread per core.

    >>> study = contingencies("simple_mv_open_ring_net")
    >>> study.table[["table", "index", "unserved_mw", "changes"]].head(2)
       table  index  unserved_mw  changes
    0  trafo      0          5.0        0
    1   line      0          0.0        1
    """
    options, started = Options.among(locals()), time.time()
    study = build_outage_study(
        net, options, priority, Control.starting(started, time_limit_s, None, None)
    )
    equipment = study.equipment
    hours, data_notes = outage_hours_per_year(
        study.grid.net, OUTAGE_TABLES, failure_rate, repair_time
    )
    isolations = {row: equipment.isolation([row]) for row in equipment.in_use(equipment.today)}
    solver = equipment.model.solver
    with open_executor(executor, time_limit_s) as workers:
        control = Control.starting(started, time_limit_s, progress, workers)
        with control.running():
            revision = solver.revision
            outages, outcomes = _screened(study, isolations, hours, seed, control)
            if solver.revision != revision:  # the reference has contradicted the fast solver
                if control.expired:
                    outages = [replace(outage, proven_optimal=False) for outage in outages]
                else:
                    outages, outcomes = _screened(study, isolations, hours, seed, control)
            was_stopped = control.expired
    if not study.may_prove:
        outages = [replace(outage, proven_optimal=False) for outage in outages]
    losing = (
        (Outage(equipment.today, isolations[row]), outcome.plan.changes)
        for row, outcome in outcomes.items()
        if outcome.plan and outcome.unserved_mw
    )
    notes, warnings = _remarks(study, outages, was_stopped, bool(hours), losing)
    notes += data_notes
    return Contingencies(
        grid=study.grid.name,
        outages=outages,
        max_changes=max_changes,
        before=study.before,
        notes=notes,
        warnings=warnings,
        seconds=time.time() - started,
        _grid=study.grid,
    )


def _screened(
    study: OutageStudy,
    isolations: dict[Row, Isolation],
    hours: dict[Row, float],
    seed: int,
    control: Control,
) -> tuple[list[Contingency], dict[Row, PlannedOutage]]:
    """Plan every outage, sort them, and have the reference confirm a sample."""
    equipment = study.equipment
    found = screen(study.planner(), list(isolations.values()), control)
    outcomes = dict(zip(isolations, found, strict=True))
    outages = [_record(equipment, row, each, hours.get(row)) for row, each in outcomes.items()]
    outages.sort(key=_severity, reverse=True)
    places = range(sum(outage.is_searched for outage in outages))
    others = random.Random(seed).sample(places[_CONFIRMED:], len(places[_CONFIRMED:][:_CONFIRMED]))
    chosen = [*places[:_CONFIRMED], *others]
    for done, place in enumerate(chosen):
        control.report("Confirming", done, len(chosen))
        own = outages[place]
        plan = outcomes[row := (own.table, own.index)].plan
        if plan is None or (done and control.expired):
            break
        holds = study.confirms(Outage(equipment.today, isolations[row]), plan)
        outages[place] = replace(own, confirmed=holds, proven_optimal=own.proven_optimal and holds)
    return outages, outcomes


def _record(
    equipment: Equipment, row: Row, outcome: PlannedOutage, hours: float | None
) -> Contingency:
    plan, figures = outcome.plan or Plan(NO_CHANGES, True, False), outcome.figures
    changed = {link: equipment.element(equipment.rows[link]) for link in sorted(plan.changes)}
    was_closed, is_searched = equipment.today.closed, outcome.plan is not None
    return Contingency(
        **asdict(equipment.element(row)),
        status=Supply.of(plan.is_feasible, outcome.unserved_customers),
        interrupted_mw=outcome.interrupted_mw,
        unserved_mw=outcome.unserved_mw,
        changes=len(changed),
        max_loading_percent=figures.get("max_loading_percent"),
        min_vm_pu=figures.get("min_vm_pu"),
        max_vm_pu=figures.get("max_vm_pu"),
        ac_loss_kw=figures.get("loss_kw"),
        close=[element for link, element in changed.items() if not was_closed[link]],
        open=[element for link, element in changed.items() if was_closed[link]],
        proven_optimal=plan.is_feasible and plan.is_proven,
        eens_mwh_per_year=hours * outcome.unserved_mw
        if hours is not None and is_searched
        else None,
        unserved_customers=outcome.unserved_customers,
        needs_generation=plan.needs_generation,
        is_searched=is_searched,
    )


def _severity(outage: Contingency) -> tuple[float, ...]:
    return (
        outage.is_searched,
        outage.status == Supply.LIMITS_VIOLATED,
        outage.unserved_mw,
        outage.unserved_customers,
        outage.changes,
        round(outage.max_loading_percent or 0, 3),
        -round(outage.min_vm_pu or 0, 6),
    )


def _remarks(
    study: OutageStudy,
    outages: list[Contingency],
    was_stopped: bool,
    has_rates: bool,
    losing: Iterable[tuple[Outage, Changes]],
) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings."""
    notes, warnings = list(study.notes), study.warnings + study.solver.failures.warnings

    def named(chosen: list[Contingency]) -> str:
        return listing(f"{outage.table} {outage.index}" for outage in chosen)

    if untried := [outage for outage in outages if not outage.is_searched]:
        warnings.append(
            f"The run was stopped before {counted(len(untried), 'outage')} had been searched: "
            f"{named(untried)}. They are listed last, with what the isolation alone leaves off."
        )
    outages = [outage for outage in outages if outage.is_searched]
    if needy := [outage for outage in outages if outage.needs_generation]:
        warnings.append(
            f"These plans break a limit until the generation that tripped is back: {named(needy)}."
        )
    if off := study.before.unsupplied_buses:
        notes.append(
            f"Left out, with their lines, as they have no supply today: bus {listing(off)}."
        )
    if unproven := [
        o for o in outages if not o.proven_optimal and o.status != Supply.LIMITS_VIOLATED
    ]:
        count = counted(len(unproven), "outage")
        if was_stopped:
            warnings.append(
                f"The search was stopped early, so the plan for {count} may be poor or missing."
            )
        else:
            notes.append(
                f"A better plan may exist for {count}: {named(unproven)}. "
                "`qubo-pp restore` searches longer for one, and `prove` for all."
            )
    if has_rates and (unrated := [o for o in outages if o.eens_mwh_per_year is None]):
        notes.append(
            f"Left out of the expected energy, for want of a rate or time: {named(unrated)}."
        )
    if differing := [outage for outage in outages if outage.confirmed is False]:
        warnings.append(
            f"The reference power flow finds a broken limit in the plan for {named(differing)}."
        )
    lowest_pu = min((o.min_vm_pu for o in outages if o.min_vm_pu is not None), default=None)
    return notes, warnings + study.advice(lowest_pu, losing)
