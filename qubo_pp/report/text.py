"""A result on the terminal: one screen for a planner, and on request everything."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qubo_pp._utils.wording import counted, listing
from qubo_pp.report import findings
from qubo_pp.report.details_text import method_lines, period_lines, schedule_lines, trade_off_lines
from qubo_pp.report.order_table import caution_counts, cautions
from qubo_pp.report.terminal import figure, height, open_listing, plain, print_lines, table_lines
from qubo_pp.results.check import Check, Violation
from qubo_pp.results.element import Element
from qubo_pp.results.records import Status, SwitchingStep
from qubo_pp.results.solution import Solution

# The switching order gets what the rest leaves of one screen, in whole pairs.
_SCREEN_LINES, _FEWEST_STEPS, MOST_STEPS = 40, 2, 12
_FEW, _MOST_VIOLATIONS, _MOST_INDICES, _MOST_NAMES = 3, 8, 20, 8
_MOST_POINTS = 10


def print_result(
    result: Solution,
    steps: Sequence[SwitchingStep],
    *,
    written: Sequence[object] = (),
    shows_method: bool = False,
    verbose: bool = False,
) -> None:
    """`steps` is the switching order or its start."""
    few = None if verbose else _FEW
    open_lines, *open_switches = open_listing(
        result.open_lines, result.open_bus_switches, None if verbose else _MOST_INDICES
    )
    head = [
        *_headline(result),
        open_lines,
        *names_line(result.after, verbose),
        *open_switches,
        *table_lines(
            "",
            [
                f"Judged {'over the period' if result.period else 'at the stored load'}",
                "before",
                "after",
            ],
            check_rows([result.before, result.after], verbose, result.objective),
        ),
        *case_lines([result.before, result.after]),
        *(violation_lines("Violations before", result.before.violations) if verbose else []),
        *violation_lines("Violations after", result.after.violations, few or _MOST_VIOLATIONS),
    ]
    tail = [
        *_curve_lines(result),
        *trade_off_lines(result, None if verbose else _MOST_POINTS),
        *(period_lines(result.period) if result.period and verbose else []),
        *schedule_lines(result, few),
        *(method_lines(result) if shows_method or verbose else []),
        "",
        *_labelled("Warning", result.warnings, None),
        *_labelled("Note", result.notes, few),
        *([f"Wrote: {plain(', '.join(map(str, written)))}"] if written else []),
        plain(f"{findings.interruptions(result)} {findings.restorability(result)}".lstrip()),
        *filter(None, [plain(findings.proof(result))]),
    ]
    count = len(steps) if verbose else MOST_STEPS
    while True:
        order = _order_start(result, steps, count)
        if verbose or count <= _FEWEST_STEPS or height(head + order + tail) <= _SCREEN_LINES:
            break
        count -= 2
    print_lines(head + order + tail)


def order_lines(
    title: str,
    steps: Sequence[SwitchingStep],
    more: Mapping[str, Sequence[str]] | None = None,
    shows_loss: bool = True,
) -> list[str]:
    """Return a row per switch to operate, and below them a line per step that needs caution.

    Args:
        more: Further columns, with a cell per step.
    """
    more = more or {}
    header = ["step", "do", "switch", "station", "line", "loss (kW)", "min pu", "max %", *more]
    rows = []
    for step, *further in zip(steps, *more.values(), strict=True):
        number = f"{'! ' if cautions(step) else ''}{step.number}"
        for action in step.actions:
            element = Element(action.table, action.index, action.name)
            line = action.line if action.table == "switch" else None
            rows.append([number, action.operation, element, action.station, line])
            rows[-1] += [None] * (3 + len(more))
        rows[-1][5:] = [*_step_figures(step), *further]
    used = [n for n in range(len(header)) if any(row[n] is not None for row in rows)]
    used = [n for n in used if shows_loss or header[n] != "loss (kW)"]
    cells = [["" if row[n] is None else row[n] for n in used] for row in rows]
    flags = [plain(f"! {s.number}: {'; '.join(cautions(s))}") for s in steps if cautions(s)]
    return table_lines(title, [header[n] for n in used], cells) + flags


def print_batch(entries: list[dict[str, Any]]) -> None:
    rows = [
        (
            entry["grid"],
            entry.get("status", "failed"),
            figure(entry.get("ac_loss_before_kw")),
            figure(entry.get("ac_loss_after_kw")),
            _gap(entry.get("certificate")),
            entry.get("changes", "-"),
            listing(entry.get("open_lines", ()), _MOST_INDICES),
            listing(entry.get("open_bus_switches", ()), _MOST_INDICES),
        )
        for entry in entries
    ]
    header = "grid,status,before (kW),after (kW),gap,changes,open lines,open bus-bus switches"
    lines = table_lines("", header.split(","), rows)
    for entry in entries:
        name = entry["grid"]
        lines += _labelled(f"Warning for {name}", entry.get("warnings", ()), None)
        if "error" in entry:
            lines.append(plain(f"Error for {name}: {entry['error'].removeprefix(name + ': ')}"))
    print_lines(lines)


def check_rows(
    checks: Sequence[Check], is_full: bool = True, objective: str = "loss"
) -> list[list[str]]:
    rest_kw = [
        None if check.line_loss_kw is None else abs((check.loss_kw or 0) - check.line_loss_kw)
        for check in checks
    ]
    losses = [
        ["AC loss (kW)", *(figure(check.loss_kw) for check in checks)],
        ["  in lines", *(figure(check.line_loss_kw) for check in checks)],
        ["  in transformers and others", *map(figure, rest_kw)],
    ]
    loadings = [
        ["Highest loading (%)", *(figure(check.max_loading_percent, 1) for check in checks)],
        ["  in", *(str(check.most_loaded or "-") for check in checks)],
    ]
    return [
        *(losses if is_full else []),
        ["Lowest voltage (pu)", *(figure(check.min_vm_pu, 4) for check in checks)],
        ["Highest voltage (pu)", *(figure(check.max_vm_pu, 4) for check in checks)],
        *(loadings if any(check.most_loaded for check in checks) else []),
        *_tap_rows(checks),
        *(findings.metric_rows(checks) if is_full else findings.metric_rows(checks, [objective])),
        ["Limits broken", *(f"{len(c.violations):,}" if c.converged else "-" for c in checks)],
    ]


def judged_line(check: Check) -> str:
    return f"Judged at {check.judged_at}."


def case_lines(checks: Sequence[Check]) -> list[str]:
    """Return a table with a row per case, and in each cell the figure of every check."""
    rows = [(name, *cells) for name, cells in findings.case_rows(checks, " -> ").items()]
    title = "In each case, before -> after" if checks[1:] else "In each case"
    return table_lines(title, ["case", *findings.CASE_COLUMNS], rows) if rows else []


def _tap_rows(checks: Sequence[Check]) -> list[list[str]]:
    """Return a row per regulated tap. Of many, only those that move or are at an end."""
    columns = [{Element(t.table, t.index, t.name): t for t in check.taps} for check in checks]
    rows = [
        [f"Tap of {element}", *(str(column.get(element, "-")) for column in columns)]
        for element in dict.fromkeys(element for column in columns for element in column)
    ]
    if len(rows) <= _MOST_NAMES:
        return rows
    shown = sorted(rows, key=lambda row: ("end" not in row[-1], len(set(row[1:])) == 1))[
        :_MOST_NAMES
    ]
    return [*shown, [f"  and {len(rows) - len(shown)} more taps, in --json", *[""] * len(checks)]]


def print_violations(title: str, violations: list[Violation]) -> None:
    print_lines(violation_lines(title, violations))


def violation_lines(
    title: str, violations: list[Violation], most: int = _MOST_VIOLATIONS
) -> list[str]:
    """Return the worst, with those that no switching cures apart from the rest."""
    groups = {
        title: [each for each in violations if not each.is_incurable],
        f"{title}, which no switching cures": [each for each in violations if each.is_incurable],
    }
    most = most - 1 if all(groups.values()) else most
    lines = []
    for heading, group in groups.items():
        if group:
            cut = f" (the worst {most} of {len(group):,}; --json lists all)" * (len(group) > most)
            lines += [heading + cut, *(plain(f"  {violation}") for violation in group[:most])]
    return ["", *lines] if lines else []


def _headline(result: Solution) -> list[str]:
    before_kw, after_kw, period = result.ac_loss_before_kw, result.ac_loss_after_kw, result.period
    change = f" ({100 * (after_kw / before_kw - 1):+z.1f}%)" if before_kw else ""
    change = ", with supply restored" if result.before.unsupplied_buses else change
    before = "no AC solution" if before_kw is None else f"{before_kw:.3f}"
    losses = f"{before} -> {after_kw:.3f} kW in AC"
    status = "" if result.status == Status.BEST_FOUND else f", status {result.status}"
    ending = f"{change}, {counted(result.changes, 'change')}{status}"
    if period is None:
        return [plain(f"{result.grid}: {losses}{ending}"), *filter(None, [findings.yearly(result)])]
    mwh = period.loss_after_kwh / 1000 if period.saving_mwh is None else period.saving_mwh
    verb = "lost" if period.saving_mwh is None else "saved" if mwh >= 0 else "more lost"
    energy = f"{findings.megawatt_hours(abs(mwh))} MWh {verb} in {period.hours:,.6g} h"
    money = findings.worth(period)
    return [
        plain(f"{result.grid}: {energy}{ending}"),
        *([f"That is {money}."] if money else []),
        f"Energy lost in {figure(period.hours, 1)} h ({counted(period.steps, 'step')}): "
        f"{figure(period.loss_before_kwh, 1)} -> {figure(period.loss_after_kwh, 1)} kWh, "
        f"or {losses} on average",
    ]


def names_line(check: Check, verbose: bool) -> list[str]:
    """MATPOWER's branches, for one, are known only by the row that their name gives."""
    own = [
        Element("line", *pair).own_name
        for pair in zip(check.open_lines, check.open_line_names, strict=True)
    ]
    if not own or not all(own) or (len(own) > 4 * _MOST_NAMES and not verbose):
        return []
    return [plain(f"  by name: {listing(own, len(own) if verbose else _MOST_NAMES)}")]


def _order_start(result: Solution, steps: Sequence[SwitchingStep], count: int) -> list[str]:
    if not result.changes:
        return ["", "There is nothing to switch: today's state stays."]
    # Nobody should stop halfway through a pair, with the loop closed.
    if count < len(steps) and steps[count].pair == steps[count - 1].pair:
        count -= 1
    when = ", at the time of highest loss" if result.period else ""
    when += ", checked in every case" * bool(result.after.cases)
    if any(step.violations and not step.added_violations for step in steps[:count]):
        when += " (a violation from before or after it is flagged only where a step deepens it)"
    # The loss at one step of a period may rise where the swap gains over all of it.
    lines = order_lines(f"Switching order{when}", steps[:count], shows_loss=not result.period)
    lines += [
        plain(f"Steps {step.number - 1} and {step.number} {findings.swap_reason(step.swap)}.")
        for step in steps[:count]
        if step.swap
    ]
    lines += map(plain, filter(None, [findings.most_of_the_saving(result, steps)]))
    if more := result.changes - len(steps[:count]):
        later = ", ".join(caution_counts(steps[count:])) if len(steps) == result.changes else ""
        among = f" ({later})" if later else ""
        lines.append(f"{counted(more, 'more step')}{among}: --switching-order FILE writes all.")
    return lines


def _gap(certificate: dict[str, Any] | None) -> str:
    if certificate is None:
        return "-"
    return "optimal" if certificate["proven_optimal"] else f"{certificate['gap']:.2%}"


def _step_figures(step: SwitchingStep) -> list[str | None]:
    loading = None if step.max_loading_percent is None else figure(step.max_loading_percent, 1)
    return [figure(step.loss_kw), figure(step.min_vm_pu, 4), loading]


def _curve_lines(result: Solution) -> list[str]:
    if not (points := result.savings_curve):
        return []
    cells = [(point.changes, figure(point.ac_loss_kw), point.violations) for point in points]
    header = ["changes", "loss (kW)", "limits broken"][: 3 if any(c[2] for c in cells) else 2]
    rows = [cell[: len(header)] for cell in cells]
    if len(rows) > 2 * _FEW:  # side by side, to leave room for the rest
        half = -(-len(rows) // 2)
        padded = [*rows, ("",) * len(header)]
        header, rows = header * 2, [padded[n] + padded[n + half] for n in range(half)]
    finding = findings.curve_finding(result)
    return [*table_lines("Savings curve", header, rows), *filter(None, [plain(finding)])]


def _labelled(label: str, texts: Sequence[str], most: int | None) -> list[str]:
    lines = [plain(f"{label}: {text}") for text in texts]
    if most is not None and len(lines) > most:
        lines[most - 1 :] = [f"--verbose shows {len(lines) - most + 1} more {label.lower()}s."]
    return lines
