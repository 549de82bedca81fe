"""The terminal's sections on periods, schedules, trade-offs, and how the answer was found."""

from __future__ import annotations

from qubo_pp._utils.wording import counted, listing
from qubo_pp.report.findings import metric_title, metric_value
from qubo_pp.report.terminal import figure, percent, plain, table_lines
from qubo_pp.report.wiring import open_elements
from qubo_pp.results.records import Period
from qubo_pp.results.solution import Solution

_MOST_ENTRIES = 20


def period_lines(period: Period) -> list[str]:
    rows = [
        (step.state, step.why, step.step, figure(step.loss_kw), figure(step.pandapower_loss_kw))
        for step in period.confirmed_steps
    ]
    header = ["state", "why", "step", "loss (kW)", "pandapower (kW)"]
    return table_lines("Worst steps", header, rows)


def schedule_lines(result: Solution, most_entries: int | None) -> list[str]:
    """Return the schedule's saving and first entries, and without `most_entries` its totals."""
    if (schedule := result.schedule) is None:
        return []
    fixed = schedule.fixed_operations, schedule.fixed_steps_violating_limits
    switched = schedule.operations, schedule.steps_violating_limits
    totals = [
        ("best fixed", figure(schedule.fixed_loss_kwh, 1), *fixed),
        ("schedule", figure(schedule.loss_kwh, 1), *switched),
    ]
    entries = schedule.entries[: most_entries or _MOST_ENTRIES]
    states = [open_elements(result.before), *map(open_elements, entries)]
    rows = [
        (entry.start, _named(earlier - later), _named(later - earlier))
        for entry, earlier, later in zip(entries, states, states[1:], strict=False)
    ]
    title = f"Schedule, at {schedule.operation_cost_kwh:g} kWh per operation"
    if len(entries) < len(schedule.entries):
        title += f" (the first {len(entries)} of {len(schedule.entries):,}; --json lists all)"
    lines = table_lines(title, ["from", "close", "open"], rows)
    if most_entries is None:
        lines += table_lines("", ["", "loss (kWh)", "operations", "steps past a limit"], totals)
    verb = "saves" if round(schedule.saving_kwh, 1) >= 0 else "costs"
    among = "all " if schedule.proven_optimal else ""
    lines.append(
        f"Switching {verb} {figure(abs(schedule.saving_kwh), 1)} kWh against the best fixed "
        f"configuration, its {counted(schedule.operations, 'operation')} included, "
        f"choosing among {among}{counted(schedule.candidates, 'configuration')}."
    )
    if violating := schedule.steps_violating_limits:
        lines.append(f"It breaks a limit at {counted(violating, 'step')}.")
    return lines


def trade_off_lines(result: Solution, most_points: int | None) -> list[str]:
    if not (points := result.trade_off) or (name := result.trade_off_metric) is None:
        return []
    count = min(len(points), most_points or len(points))
    shown = [points[round(n * (len(points) - 1) / max(1, count - 1))] for n in range(count)]
    rows = [
        (figure(p.loss_kw), metric_value(p.value), p.changes, listing(p.open_lines, _MOST_ENTRIES))
        for p in shown
    ]
    cut = f" ({count} of {len(points)} states; --json lists all)" * (count < len(points))
    header = ["loss (kW)", metric_title(name, result.after), "changes", "open lines"]
    lines = table_lines(f"Trade-off{cut}", header, rows)
    return [*lines, plain(f"For the plan of one of them, add `limits` {name}=VALUE.")]


def method_lines(result: Solution) -> list[str]:
    """Return the model losses, the QUBO energies, and what the sampler and polishing each did."""
    rows, qubo = [], result.qubo
    for name, model in {
        each.name: each for each in (result.constant_current, result.model)
    }.items():
        meshed = figure(model.meshed_before_kw), figure(model.meshed_after_kw)
        rows.append([f"Model loss, {name} (kW)", figure(model.before_kw), figure(model.after_kw)])
        rows.append(["  meshed part", *meshed])
    energies = figure(qubo.energy_before), figure(qubo.energy_after)
    rows.append([f"QUBO energy, {result.model.name}", *energies])
    size = f"{qubo.variables or 0:,} variables, {qubo.interactions or 0:,} interactions"
    built = size if qubo.built else "not built for the whole grid, so there is no energy to show"
    sentences = [
        f"QUBO, encoder {qubo.encoder}: {built}",
        f"Found by: {result.found_by}, with seed {result.seed}, in {result.seconds:.1f} s",
        *_sampler_lines(result),
        f"Polishing: {_polishing(result)}",
    ]
    return table_lines("", ["", "before", "after"], rows) + list(map(plain, sentences))


def _sampler_lines(result: Solution) -> list[str]:
    sampling, lines = result.sampler, []
    if sampling.reads:
        at_best = sampling.share_at_best
        lines.append(
            f"Sampler {sampling.name}: {counted(sampling.reads, 'read')} in "
            f"{counted(sampling.rounds, 'round')}, {percent(sampling.share_valid)} valid"
            f"{'' if at_best is None else f', {percent(at_best)} at the best energy'}."
        )
        if sampling.raw_ac_loss_kw is not None:
            lines[-1] += f" Its best sample loses {figure(sampling.raw_ac_loss_kw)} kW in AC."
    if sampling.details:
        details = (
            f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in sampling.details.items()
        )
        lines.append(f"  {', '.join(details)}")
    if sampling.lower_bound_kw is not None:
        verdict = "proven optimal" if sampling.proven_optimal else "not proven"
        lines.append(
            f"Model objective {figure(sampling.objective_kw)} kW, "
            f"lower bound {figure(sampling.lower_bound_kw)} kW, "
            f"gap {100 * (sampling.gap or 0):.4f}%: {verdict} in the model."
        )
    return lines


def _polishing(result: Solution) -> str:
    polish = result.polish
    if not polish.enabled:
        return "off"
    if not polish.changes:
        return "changed nothing"
    gain = f"gaining {figure(polish.ac_gain_kw)} kW in AC"
    return f"{counted(polish.changes, 'change')} to that sample, {gain}"


def _named(elements: set[tuple[str, int]]) -> str:
    return listing((f"{table} {index}" for table, index in sorted(elements)), _MOST_ENTRIES) or "-"
