"""The records of a run over profiles."""

from __future__ import annotations

import math

import numpy as np

from qubo_pp._utils.wording import counted, listing
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.powerflow.agreement import agree
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.problem.problem import Problem
from qubo_pp.results.records import ConfirmedStep, Period, Schedule, ScheduleEntry
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.studies.reconfiguration.schedule import StateSequence
from qubo_pp.topology.graph import Configuration


def counted_steps(before: Readings, after: Readings) -> np.ndarray:
    """Return the steps over which the two are compared: those at which both converge, if any."""
    both = before.converged & after.converged
    return both if both.any() else after.converged


def period_of(
    evaluator: Evaluator,
    answer: Configuration,
    price_per_mwh: float | None,
    notes: list[str],
    warnings: list[str],
) -> Period:
    solver, grid = evaluator.solver, evaluator.grid
    assert grid.profiles is not None
    hours, labels = grid.profiles.hours, grid.profiles.labels
    before, after = solver.today, solver.solve(answer)
    counts = counted_steps(before, after)
    has_before = before.converged[counts].all()
    failed = [labels[step] for step in np.flatnonzero(~counts)]
    if failed:
        warnings.append(
            f"The AC power flow does not converge at {counted(len(failed), 'step')}, which the "
            f"energies leave out: {listing(failed)}."
        )
    confirmed = [
        *_confirmed(solver, "before", grid.network.open_today, before),
        *_confirmed(solver, "after", answer, after),
    ]
    for step in confirmed:
        other_kw = math.nan if step.pandapower_loss_kw is None else step.pandapower_loss_kw
        if not agree(step.loss_kw, other_kw):
            warnings.append(
                f"At {step.step} ({step.state}) pandapower finds {other_kw:.3f} kW, "
                f"and the built-in AC solver {step.loss_kw:.3f} kW."
            )
    if len(grid.modelled_steps) < len(hours):
        notes.append(
            f"The loss model and the QUBO hold {len(grid.modelled_steps):,} typical steps."
        )
    typical = evaluator.sampled_steps
    ranked_on = f" Candidates were ranked on {typical} typical steps and the extremes."
    if grid.cases.steps is not None:
        said = warnings if solver.thinned else notes
        said.append(solver.how_periods_run() + ranked_on * (len(hours) > typical))
    return Period(
        steps=len(hours),
        hours=float(hours[counts].sum()),
        loss_before_kwh=float(before.loss_kw[counts] @ hours[counts]) if has_before else None,
        loss_after_kwh=float(after.loss_kw[counts] @ hours[counts]),
        failed_steps=failed,
        confirmed_steps=confirmed,
        price_per_mwh=price_per_mwh,
    )


def schedule_of(grid: Grid, plan: StateSequence) -> Schedule:
    assert grid.profiles is not None
    today = previous = grid.network.open_today
    entries = []
    for step, state in plan.entries:
        lines, switches = (grid.open_indices(state, table) for table in ("line", "switch"))
        label = grid.profiles.labels[step]
        entries.append(ScheduleEntry(step, label, lines, switches, len(state ^ previous)))
        previous = state
    counts = np.isfinite(plan.loss_kw + plan.fixed_loss_kw)
    loss_kwh, fixed_kwh = (
        float(series[counts] @ grid.profiles.hours[counts])
        for series in (plan.loss_kw, plan.fixed_loss_kw)
    )
    operations, fixed_operations = sum(e.operations for e in entries), len(plan.fixed ^ today)
    return Schedule(
        operation_cost_kwh=plan.operation_kwh,
        loss_kwh=loss_kwh,
        operations=operations,
        fixed_loss_kwh=fixed_kwh,
        fixed_operations=fixed_operations,
        fixed_open_lines=grid.open_indices(plan.fixed, "line"),
        fixed_open_bus_switches=grid.open_indices(plan.fixed, "switch"),
        fixed_steps_violating_limits=int(np.count_nonzero(plan.fixed_breach)),
        saving_kwh=fixed_kwh - loss_kwh - plan.operation_kwh * (operations - fixed_operations),
        candidates=plan.candidate_count,
        is_exhaustive=plan.is_exhaustive,
        steps_violating_limits=int(np.count_nonzero(plan.breach)),
        entries=entries,
    )


def schedule_notes(problem: Problem, plan: StateSequence, answer: Configuration) -> list[str]:
    notes = []
    if plan.fixed != answer:
        notes.append(
            "The schedule's best fixed configuration differs from the answer: it is chosen by its "
            "AC loss plus the operations that lead to it."
        )
    if problem.open_costs_kw.any():
        notes.append("The schedule pays for its operations, and leaves out all other costs.")
    if np.count_nonzero(plan.breach) < np.count_nonzero(plan.fixed_breach):
        notes.append("The schedule also switches to keep limits, even where that costs energy.")
    return notes


def _confirmed(
    solver: AcSolver, name: str, state: Configuration, own: Readings
) -> list[ConfirmedStep]:
    assert solver.grid.profiles is not None
    confirmed = []
    for why, step in own.worst_steps().items():
        step = solver.step_run_for(step)
        loss_kw = float(solver.by_reference(state, solver.grid.cases.at([step])).loss_kw[0])
        label, own_kw = solver.grid.profiles.labels[step], float(own.loss_kw[step])
        confirmed.append(
            ConfirmedStep(name, label, why, own_kw, None if math.isnan(loss_kw) else loss_kw)
        )
    return confirmed
