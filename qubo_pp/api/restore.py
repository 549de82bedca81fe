"""Isolate an outage, and supply as much load as the limits allow."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from qubo_pp._utils.budget import Budget
from qubo_pp._utils.control import Control, Progress
from qubo_pp._utils.parallel import open_executor
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp._utils.wording import listing
from qubo_pp.api.outage_results import Restoration
from qubo_pp.errors import NoSolutionError, RuleConflictError
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.grid.model.controllers import voltages_at_rest
from qubo_pp.grid.model.faults import Fault, find_faults
from qubo_pp.grid.model.isolation import Row, Zone
from qubo_pp.grid.model.names import ambiguities
from qubo_pp.options import Options, PluginOptions, Policy
from qubo_pp.results.records import Action
from qubo_pp.results.restoration import Supply
from qubo_pp.studies.restoration.order import Sequencer
from qubo_pp.studies.restoration.outage import NO_CHANGES, Outage
from qubo_pp.studies.restoration.planning import Plan
from qubo_pp.studies.restoration.sampled_plan import SampledPlan, sample_plan
from qubo_pp.studies.restoration.study import OutageStudy, build_outage_study
from qubo_pp.studies.restoration.unserved import unserved_customers


@keeping_filters()
def restore(
    net: NetSource,
    faults: Iterable[Fault],
    *,
    planned: bool = False,
    priority: str | None = None,
    switchable: Policy = "auto",
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    keep_open: Iterable[int | str] = (),
    keep_closed: Iterable[int | str] = (),
    max_changes: int | None = None,
    allow_phase_mismatch: bool = False,
    prove: bool = False,
    encoder: Any = "auto",
    loss_model: Any = None,
    sampler: Any = None,
    polish: bool = True,
    plugins: Iterable[Any] = (),
    seed: int = 0,
    time_limit_s: float | None = None,
    executor: Executor | str | None = None,
    progress: Progress | None = None,
    encoder_options: PluginOptions = None,
    loss_model_options: PluginOptions = None,
    sampler_options: PluginOptions = None,
    power_flow: Any = "auto",
    controls: bool = True,
    tap_set_point: float | str | None = None,
    cases: Any = "none",
    profiles: Any = None,
    during: tuple[Any, Any] | None = None,
) -> Restoration:
    """Isolate `faults`, and supply as much load as the limits allow.

    Of the plans that supply the most load, it takes the one that supplies the most other
    customers, then the one with the fewest changes, and then the one with the least loss.

    `net` does not change. Arguments that are not described here are those of `reconfigure`.

    Args:
        faults: What is out of service: lines by index or name, or "trafo:0", "trafo3w:0",
            "bus:5", "ext_grid:0", "gen:0", or pairs such as ("trafo", 0).
        planned: The outage is maintenance, so the switching order moves the load first, and the
            emergency ratings do not apply.
        priority: A column of `net.load` by which each load's power is multiplied. Blank means 1.
        max_changes: The most lines and bus-bus switches to change, apart from the isolation.
        prove: Search on until the plan is proven best, or the time limit ends it.
        sampler: If it or `encoder` is given, the QUBO of the isolated grid is sampled first.
        polish: Let the search replace the sampler's plan with a better one.
        cases: Plan for these in place of the stored load. The case of the highest demand gives
            the megawatts and the loss.
        during: With `profiles`, the start and end of the outage. The plan holds at each step.

    Raises:
        QuboPPError: The input is faulty. Load that cannot be supplied is no error.

    >>> plan = restore("case33bw", faults=[5])
    >>> plan.unserved_mw, plan.changes, round(plan.ac_loss_after_kw, 3), plan.proven_optimal
    (0.0, 1, 163.285, True)
    """
    uses_qubo = bool(sampler is not None or encoder != "auto" or sampler_options or not polish)
    options = Options.among(locals() | {"sampler": "tree" if sampler is None else sampler})
    options = options.reusable()
    started = time.time()
    study = build_outage_study(
        net, options, priority, Control.starting(started, time_limit_s, None, None), bool(planned)
    )
    equipment = study.equipment
    faults = list(faults) if isinstance(faults, Iterator) else faults
    rows = find_faults(study.grid.net, faults)
    zone = equipment.isolator.zone(rows)
    isolation = equipment.cut_actions(zone.cuts)
    outage = Outage(equipment.today, equipment.isolation(rows, zone))
    notes, warnings = [*study.notes, *_zone_notes(study, rows, zone, isolation)], [*study.warnings]
    warnings += ambiguities(study.grid.net, faults, "Fault")

    with open_executor(executor) as workers:
        control = Control.starting(started, time_limit_s, progress, workers)
        with control.running():
            study.solver.go_on(control)
            sampled = (
                _try_sampler(study, outage, isolation, control, warnings) if uses_qubo else None
            )
            if sampled and not polish:
                verdict = outage.verdict(sampled.changes, Budget(math.inf))
                plan = Plan(sampled.changes, verdict.added_loss_kw < math.inf, False)
            else:
                plan = _search(study, outage, bool(planned), control, sampled)
            was_stopped = control.expired
            study.solver.go_on(replace(control, executor=None, progress=None))
    after, is_confirmed = study.check(outage, plan.changes), study.confirms(outage, plan)
    if after.unreachable_buses != study.before.unreachable_buses:  # a standby switch reaches them
        outdated = study.grid.unreachable_warnings()
        warnings = [each for each in warnings if each not in outdated]
    off, others_off = unserved_customers(equipment, zone, outage, plan.changes)
    unserved_mw = round(math.fsum(load.p_mw for load in off), 9)
    is_sampled = sampled is not None and sampled.changes == plan.changes
    if sampled and sampled.sampling.details.get("warm_start"):
        notes.append("The sampler had a warm start, from the nearest radial state.")
    if sampled and not is_sampled:
        notes.append("The search improved on the sampler's plan, which stands without `polish`.")
    if not plan.is_proven and polish:
        more = "More time" if was_stopped else "`prove`"
        notes.append(f"A better plan may exist. {more} lets the search go on.")
    if not plan.is_feasible:
        found = "No plan that keeps the limits and rules was found, so this only isolates."
        warnings.append(found if polish else "The sampler's plan does not keep the limits.")
    if not is_confirmed:
        warnings.append("The reference power flow finds that this plan breaks a limit.")
    if plan.needs_generation:
        warnings.append(
            "The plan keeps the limits only once the generation in the dead area is back, which "
            "takes minutes. No plan found serves as much without it. The step is flagged."
        )
    if watched := sorted(voltages_at_rest(study.grid.net).keys() & {*after.unsupplied_buses}):
        notes.append(
            f"A controller watches the dead bus {listing(watched)}. Take it out of service to run "
            "the written net: pandapower's control loop does not settle on it."
        )
    with_customers = {customer.bus for customer in (*off, *others_off)}
    if (
        idle := {*after.unsupplied_buses}
        - with_customers
        - zone.buses
        - {*study.before.unsupplied_buses}
    ):
        notes.append(f"These buses have no customer, and stay dead: {listing(sorted(idle))}.")
    return Restoration(
        grid=study.grid.name,
        status=Supply.of(
            plan.is_feasible and is_confirmed and after.converged, len(off + others_off)
        ),
        faults=[equipment.element(row) for row in rows],
        is_planned=bool(planned),
        isolation=isolation,
        isolated_buses=sorted(zone.buses),
        actions=equipment.change_actions(plan.changes),
        changes=len(plan.changes),
        interrupted_mw=outage.unserved_mw(NO_CHANGES),
        unserved_mw=unserved_mw,
        unserved_loads=off,
        unserved_others=others_off,
        before=study.before,
        after=after,
        proven_optimal=plan.is_feasible and plan.is_proven and is_confirmed and study.may_prove,
        found_by=sampled.found_by if sampled and is_sampled else "search",
        sampler=sampled.sampling if sampled else None,
        notes=notes,
        warnings=warnings
        + study.solver.failures.warnings
        + study.advice(after.min_vm_pu, [(outage, plan.changes)]),
        seconds=time.time() - started,
        _grid=study.grid,
        _sequencer=Sequencer(equipment, study.limits, outage, plan.changes, rows),
    )


def _search(
    study: OutageStudy,
    outage: Outage,
    is_planned: bool,
    control: Control,
    sampled: SampledPlan | None,
) -> Plan:
    """Search, and do so again on the reference if that contradicts the fast solver on the plan."""
    solver, starts = outage.model.solver, [sampled.changes] if sampled else []
    revision, plan = solver.revision, study.planner(is_planned).plan(outage, control, starts)
    outage.confirm(plan.changes)
    if not (plan.is_proven or control.expired):
        solver.hand_over(is_asked=False)
    if solver.revision == revision:
        return plan
    return study.planner(is_planned).plan(outage, control, [*starts, plan.changes])


def _try_sampler(
    study: OutageStudy,
    outage: Outage,
    isolation: list[Action],
    control: Control,
    warnings: list[str],
) -> SampledPlan | None:
    if not outage.is_source.any():
        return None
    try:
        sampled = sample_plan(study, outage, isolation, control)
    except (NoSolutionError, RuleConflictError) as error:
        if not study.options.polish:
            raise
        warnings.append(f"The QUBO, which must supply every bus, gave no plan. {error}")
        return None
    warnings += sampled.warnings
    return sampled


def _zone_notes(
    study: OutageStudy, rows: list[Row], zone: Zone, isolation: list[Action]
) -> list[str]:
    notes = []
    if not isolation:
        notes.append("Nothing needs to be isolated: the outage is cut off already.")
    if lines := sorted(index for table, index in zone.branches - {*rows} if table == "line"):
        notes.append(
            f"For want of switches, the outage takes with it line {listing(lines)}. If the net "
            "leaves switches out, `switchable` all-lines assumes one at each end of every line."
        )
    elif buses := sorted(zone.buses - {index for table, index in rows if table == "bus"}):
        notes.append(f"For want of a switch, the outage takes with it bus {listing(buses)}.")
    if assumed := [f"{a.table} {a.index}" for a in isolation if a.table.startswith("trafo")]:
        notes.append(f"The net has no switch for {listing(assumed)}, so breakers are assumed.")
    return notes
