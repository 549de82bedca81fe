"""What a result means, in the sentences that the terminal and the page share."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import accumulate

from qubo_pp._utils.wording import counted
from qubo_pp.metrics.reliability import ESTIMATE
from qubo_pp.results.certificate import Certificate
from qubo_pp.results.check import Check
from qubo_pp.results.records import Period, Swap, SwitchingStep, YearlySaving
from qubo_pp.results.solution import Solution
from qubo_pp.studies.reconfiguration.savings_curve import budgets
from qubo_pp.studies.reconfiguration.worth import interruption_change

NOT_CHECKED = "Protection settings and short-circuit currents were not checked."
CASE_COLUMNS = ("loss (kW)", "lowest pu", "highest pu", "highest %", "limits broken")
# Other rows of the same table show these.
_SHOWN_ELSEWHERE = ("loading", "voltage-deviation")
# A rise of interruptions that rounds to nothing needs no advice.
_NOTICED_PERCENT = 0.05
# "A few changes bring most of the saving": at most half of them, and at least this share of it.
_MOST_OF_THE_SAVING, _NINE_TENTHS = 0.75, 0.9


def megawatt_hours(mwh: float) -> str:
    """Show at least three digits, since a day on a small grid saves a few kWh."""
    digits = 2 - math.floor(math.log10(abs(mwh))) if mwh else 3
    return f"{mwh:,.{min(6, max(3, digits))}f}"


def worth(period: Period | YearlySaving) -> str:
    """Say what the saving is worth, or the extra loss costs. Empty without a price."""
    if period.saving_money is None:
        return ""
    verb = "worth" if period.saving_money >= 0 else "costing"
    return f"{verb} {abs(period.saving_money):,.2f} at {period.price_per_mwh:g} per MWh"


def curve_finding(result: Solution) -> str:
    """Point out a small budget that brings most of the saving and breaks no more limits.

    A curve that does not allow such advice gets a sentence on why.
    """
    points = result.savings_curve or []
    if points and len(points) < len(budgets(points[0].changes, points[-1].changes)):
        return "The run was stopped before every budget had been searched."
    if result.objective != "loss":
        return f"Each budget gives the best {result.objective} first, so the loss may rise."
    if result.n_minus_1:
        return "The curve leaves out the N-1 condition."
    before_kw, after_kw = result.ac_loss_before_kw, result.ac_loss_after_kw
    if before_kw is None or before_kw <= after_kw:
        return ""
    for point in points:
        if point.ac_loss_kw is None or point.violations > len(result.after.violations):
            continue
        share = (before_kw - point.ac_loss_kw) / (before_kw - after_kw)
        if share >= _MOST_OF_THE_SAVING and 2 * point.changes <= result.changes:
            return (
                f"{counted(point.changes, 'change')} bring {share:.0%} of what all "
                f"{result.changes:,} save. For that plan, use `max_changes` {point.changes}."
            )
    return ""


def yearly(result: Solution) -> str:
    if (saving := result.yearly_saving) is None:
        return ""
    energy = f"{megawatt_hours(abs(saving.saving_mwh))} MWh a year"
    return f"Over {saving.loss_hours:,g} loss hours that is {energy}, {worth(saving)}."


def swap_saving(swap: Swap) -> str:
    if swap.saving_kw is None:
        return "unknown"
    return f"{swap.saving_kw:z,.3f}" if swap.saving_kwh is None else f"{swap.saving_kwh:z,.1f}"


def swap_reason(swap: Swap) -> str:
    """Say what a swap does. A feeder goes by the index of its first line."""
    unit, verb = "kW" if swap.saving_kwh is None else "kWh", "save"
    if (saving := swap_saving(swap)).startswith("-"):
        verb, saving = "cost", saving[1:]
    count = counted(round(swap.moved_customers), "customer" if swap.counts_customers else "load")
    old, new = (each and each.index for each in (swap.from_feeder, swap.to_feeder))
    way = f" from feeder {old} to {new}" if old != new else f" within feeder {old}"
    parts = [f"{verb} {saving} {unit}"] * (swap.saving_kw is not None)
    parts.append(f"move {swap.moved_load_mw:,.3f} MW ({count}){way * (None not in (old, new))}")
    if swap.cures:
        others = f" and {swap.cured_count - 1:,} more" * (swap.cured_count > 1)
        parts.append(f"cure {swap.cures[0].table} {swap.cures[0].index}{others}")
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def most_of_the_saving(result: Solution, steps: Sequence[SwitchingStep]) -> str:
    """Say how few of the swaps in `steps`, which may be the first only, bring nine tenths of it."""
    before_kw, swaps = result.ac_loss_before_kw, [step.swap for step in steps if step.swap]
    total_kw, count = (before_kw or 0) - result.ac_loss_after_kw, result.changes // 2
    is_plain = result.objective == "loss" and not (result.before.faults or result.savings_curve)
    if total_kw <= 0 or not (swaps and is_plain):
        return ""
    shares = list(accumulate((swap.saving_kw or 0) / total_kw for swap in swaps))
    few = next((n for n, share in enumerate(shares, 1) if share >= _NINE_TENTHS), len(shares))
    if few == count or any(swap.saving_kw is None for swap in swaps[:few]):
        return f"It takes all {count} swaps to bring nine tenths of the saving." * (
            few == count > 1
        )
    first = "The first swap brings" if few == 1 else f"The first {few} swaps bring"
    cures = any(swap.cures for swap in swaps[few:])
    return (
        f"{first} {math.floor(100 * shares[few - 1])}% of what all {count:,} save"
        f"{', but later ones cure violations' * cures}: `max_changes` {2 * few} keeps only so many."
    )


def not_checked(result: Solution) -> str:
    has_currents = any("fault-current" in name for name in result.after.metrics)
    return "Protection settings were not checked." if has_currents else NOT_CHECKED


def metric_title(name: str, check: Check) -> str:
    return f"{name} ({unit})" if (unit := check.metric_units.get(name)) else name


def metric_value(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"


def metric_rows(
    checks: Sequence[Check], also: Sequence[str | None] = _SHOWN_ELSEWHERE
) -> list[list[str]]:
    """Return a title and a cell per check for each metric. The estimate has no value to show."""
    hidden = {ESTIMATE, *(name for name in _SHOWN_ELSEWHERE if name not in also)}
    having = {name: check for check in checks for name in check.metrics if name not in hidden}
    return [
        [metric_title(name, check), *(metric_value(each.metrics.get(name)) for each in checks)]
        for name, check in having.items()
    ]


def case_rows(checks: Sequence[Check], arrow: str) -> dict[str, list[str]]:
    """Return each case's cells under `CASE_COLUMNS`, with `arrow` between the checks' figures."""

    def cells(case: Check) -> list[str]:
        figures = (case.loss_kw, case.min_vm_pu, case.max_vm_pu, case.max_loading_percent)
        pairs = zip(figures, (3, 4, 4, 1), strict=True)
        texts = ["-" if value is None else f"{value:,.{digits}f}" for value, digits in pairs]
        failure = "error" if case.error else "no AC solution"
        return [*texts, f"{len(case.violations):,}" if case.converged else failure]

    return {
        name: list(map(arrow.join, zip(*(cells(each.cases[name]) for each in checks), strict=True)))
        for name in checks[-1].cases
    }


def interruptions(result: Solution) -> str:
    """Say what the answer does to the frequency of interruptions, and how to forbid a rise."""
    if (share := interruption_change(result.before, result.after)) is None or not result.changes:
        return ""
    change = 100 * share
    basis = (
        "SAIFI" if "saifi" in result.after.metrics else "an estimate from line lengths and loads"
    )
    advice = " `limits` saifi=today forbids a rise." * (change >= _NOTICED_PERCENT)
    return f"Interruptions change by {change:+z.1f}% ({basis}).{advice}"


def restorability(result: Solution) -> str:
    if result.n_minus_1:
        return str(result.n_minus_1)
    return (
        "Restorability after a fault was not checked: `n_minus_1` K keeps it, and "
        "`qubo-pp contingencies` lists every outage."
    )


def proof(result: Solution) -> str:
    """Say how far the answer can be from the best, or why that is not known."""
    if (certificate := result.certificate) is None:
        return result.no_certificate_reason or ""
    if certificate.proven_optimal:
        return " ".join([*certificate.remarks, f"{certificate} The answer is proven optimal."])
    return " ".join([f"{certificate} The answer is {nearness(certificate)}.", *certificate.remarks])


def without_advice(text: str) -> str:
    """Drop the clauses and sentences that name an option, which a planner's page has elsewhere."""
    sentences = re.split(r"(?<=\.) (?=[A-Z`])", re.sub(r": `.*?(?=\.( |$))", "", text))
    kept = " ".join(sentence for sentence in sentences if "`" not in sentence)
    return kept or re.sub(r"`(.*?)`", lambda name: name[1].replace("_", " "), text)


def nearness(certificate: Certificate) -> str:
    """Round the gap up, so that no more is claimed than was proven."""
    return f"within {math.ceil(10_000 * certificate.gap) / 100:g}% of the best possible"
