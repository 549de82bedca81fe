"""A restoration plan, and a list of contingencies, in words and as terminal text."""

from __future__ import annotations

from collections.abc import Sequence

from qubo_pp._utils.wording import counted, listing
from qubo_pp.report.findings import NOT_CHECKED
from qubo_pp.report.terminal import figure, open_listing, plain, print_lines, table_lines
from qubo_pp.report.text import case_lines, check_rows, judged_line, order_lines, violation_lines
from qubo_pp.results.element import Element
from qubo_pp.results.restoration import (
    Contingency,
    ContingencyList,
    RestorationPlan,
    RestorationStep,
    Supply,
)

STATUS_WORDS = {
    Supply.RESTORED: "All load supplied",
    Supply.LOAD_LOST: "Customers stay off",
    Supply.LIMITS_VIOLATED: "Limits broken",
}
_MOST_LOADS, _MOST_OUTAGES, _MOST_INDICES = 8, 15, 30


def outage_words(plan: RestorationPlan) -> str:
    return f"{'Maintenance' if plan.is_planned else 'Fault'} on {', '.join(map(str, plan.faults))}"


def proof_words(plan: RestorationPlan) -> str:
    if plan.proven_optimal:
        return "Proven best: no allowed plan serves more load, needs fewer changes or loses less."
    return "The best plan found, without a proof."


def loads_by_reason(plan: RestorationPlan) -> dict[str, list[Element]]:
    """Return the customers that stay off under each sentence that says why."""
    groups: dict[str, list[Element]] = {}
    for load in (*plan.unserved_loads, *plan.unserved_others):
        groups.setdefault(load.why, []).append(Element(load.table, load.index, load.name))
    return groups


def print_restoration(
    plan: RestorationPlan, order: Sequence[RestorationStep], back: Sequence[RestorationStep]
) -> None:
    lines = [
        plain(f"{plan.grid}: {outage_words(plan)}"),
        f"{STATUS_WORDS[plan.status]}: {plan.unserved_mw:,.3f} MW unserved after "
        f"{counted(plan.changes, 'change')}, against {plan.interrupted_mw:,.3f} MW with the "
        "isolation alone.",
        plain(f"{judged_line(plan.after)} {proof_words(plan)}"),
        *open_listing(plan.open_lines, plan.open_bus_switches, _MOST_INDICES),
        *table_lines("", ["", "today", "with the plan"], check_rows([plan.before, plan.after])),
        *case_lines([plan.before, plan.after]),
        *_unserved_lines(plan),
        *_order_lines("Switching order", order),
        *_order_lines("Back to normal", back),
        *violation_lines("Violations with the plan", plan.after.violations, 3),
        "",
    ]
    if sampling := plan.sampler:
        lines.append(
            f"Found by: {plan.found_by}. The sampler {sampling.name} made "
            f"{counted(sampling.reads, 'read')}, and its best loses "
            f"{figure(sampling.raw_ac_loss_kw)} kW in AC."
        )
    print_lines([*lines, *_remarks(plan)])


def contingency_words(study: ContingencyList) -> str:
    cap = "" if study.max_changes is None else f" by at most {counted(study.max_changes, 'change')}"
    searched = sum(outage.is_searched for outage in study.outages)
    restored, left = searched - len(study.weak_spots), len(study.outages) - searched
    unfinished = f" There was no time for {left:,} more." * bool(left)
    return f"{restored:,} of {counted(searched, 'outage')} can be fully restored{cap}.{unfinished}"


def confirmation_words(study: ContingencyList) -> str:
    checked = [outage.confirmed for outage in study.outages if outage.confirmed is not None]
    proven = sum(outage.proven_optimal for outage in study.outages)
    return (
        f"{counted(proven, 'plan')} proven best. The reference confirms {sum(checked)} of the "
        f"{len(checked)} that it ran: the worst, and a sample of the rest."
    )


def plan_words(outage: Contingency) -> str:
    if not outage.is_searched:
        return "not searched"
    if outage.status == Supply.LIMITS_VIOLATED:
        return "no plan found keeps the limits"
    remarks = ["needs its generation"] * outage.needs_generation
    if outage.unserved_customers and not outage.unserved_mw:
        remarks.append(f"{counted(outage.unserved_customers, 'customer')} off")
    parts = {"open": outage.open, "close": outage.close}
    plan = "; ".join(f"{verb} {', '.join(map(str, each))}" for verb, each in parts.items() if each)
    return " ".join([plan, *(f"({remark})" for remark in remarks)]).strip()


def print_contingencies(study: ContingencyList) -> None:
    lines = [plain(f"{study.grid}: {contingency_words(study)}")]
    lines.append(plain(f"{judged_line(study.before)} {confirmation_words(study)}"))
    if study.eens_mwh_per_year is not None:
        lines.append(f"Expected energy not supplied: {study.eens_mwh_per_year:,.3f} MWh a year.")
    rows = [
        (
            outage.element,
            figure(outage.unserved_mw),
            outage.changes,
            figure(outage.max_loading_percent, 1),
            figure(outage.min_vm_pu, 4),
            plan_words(outage),
        )
        for outage in study.outages[:_MOST_OUTAGES]
    ]
    header = ["outage", "unserved (MW)", "changes", "max %", "min pu", "plan"]
    lines += table_lines("The worst first", header, rows) if rows else []
    if len(study.outages) > len(rows):
        lines.append(f"and {len(study.outages) - len(rows):,} more; --output FILE.csv lists all")
    print_lines([*lines, "", *_remarks(study)])


def _order_lines(title: str, steps: Sequence[RestorationStep]) -> list[str]:
    more = {
        "off (MW)": [figure(step.unserved_mw) for step in steps],
        "purpose": [step.stage for step in steps],
    }
    return order_lines(title, steps, more) if steps else []


def _unserved_lines(plan: RestorationPlan) -> list[str]:
    groups = list(loads_by_reason(plan).items())
    lines = [plain(f"  {listing(loads, 4)}: {why}") for why, loads in groups[:_MOST_LOADS]]
    more = ["  and more; --json lists all"] if groups[_MOST_LOADS:] else []
    title = f"{counted(len(plan.unserved_loads + plan.unserved_others), 'customer')} without supply"
    return ["", title, *lines, *more] if lines else []


def _remarks(result: RestorationPlan | ContingencyList) -> list[str]:
    notes = [f"Note: {note}" for note in (*result.notes, NOT_CHECKED)]
    return [plain(line) for line in (*notes, *(f"Warning: {each}" for each in result.warnings))]
