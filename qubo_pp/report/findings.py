"""What a result means, in the sentences that the terminal and the page share."""

from __future__ import annotations

import math

from qubo_pp._utils.wording import counted
from qubo_pp.operations.savings_curve import budgets
from qubo_pp.results.certificate import Certificate
from qubo_pp.results.records import Period
from qubo_pp.results.solution import Solution

NOT_CHECKED = "Protection settings and short-circuit currents were not checked."
# "A few changes bring most of the saving": at most half of them, and at least this share of it.
_MOST_OF_THE_SAVING = 0.75


def megawatt_hours(mwh: float) -> str:
    """Show at least three digits, since a day on a small grid saves a few kWh."""
    digits = 2 - math.floor(math.log10(abs(mwh))) if mwh else 3
    return f"{mwh:,.{min(6, max(3, digits))}f}"


def worth(period: Period) -> str:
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
    if certificate.is_optimal:
        return " ".join([*certificate.remarks, f"{certificate} The answer is proven optimal."])
    return " ".join([f"{certificate} The answer is {nearness(certificate)}.", *certificate.remarks])


def nearness(certificate: Certificate) -> str:
    """Round the gap up, so that no more is claimed than was proven."""
    return f"within {math.ceil(10_000 * certificate.gap) / 100:g}% of the best possible"
