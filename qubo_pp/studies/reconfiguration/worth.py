"""What a saving is worth: in money, and against the trouble of switching."""

from __future__ import annotations

import math

from qubo_pp.metrics.reliability import ESTIMATE
from qubo_pp.options import Options
from qubo_pp.results.check import Check
from qubo_pp.results.records import YearlySaving

# A saving below this share of the loss is within the error of any load data.
_MARGINAL_SHARE, _MARGINAL_KW = 0.01, 0.01


def saved_kw(before: Check, after: Check) -> float:
    if before.loss_kw is None or after.loss_kw is None:
        return math.nan
    return before.loss_kw - after.loss_kw


def yearly_saving(options: Options, before: Check, after: Check) -> YearlySaving | None:
    hours, price, saving_kw = options.loss_hours, options.price_per_mwh, saved_kw(before, after)
    if hours is None or price is None or math.isnan(saving_kw):
        return None
    return YearlySaving(hours, mwh := saving_kw * hours / 1000, price, mwh * price)


def is_slight(before: Check, after: Check) -> bool:
    """Return whether the saving is slight, and the switching does nothing else for the grid."""
    least_kw = max(_MARGINAL_KW, _MARGINAL_SHARE * (before.loss_kw or 0))
    relieves = len(after.violations) < len(before.violations) or before.faults
    return not relieves and 0 <= saved_kw(before, after) < least_kw


def marginal_warning(before: Check, after: Check) -> str:
    saving_kw, rise = saved_kw(before, after), interruption_change(before, after) or 0
    harm = f", and interruptions rise by {rise:.0%}" * (rise >= _MARGINAL_SHARE)
    return (
        f"The saving is only {saving_kw:.3g} kW, or {saving_kw / (before.loss_kw or 1):.2%} of the "
        f"loss{harm}. That is hardly worth switching for: `change_cost_kw` sets what a change must "
        "bring."
    )


def interruption_change(before: Check, after: Check) -> float | None:
    """Return the share by which the frequency of interruptions rises, if that is known."""
    name = "saifi" if "saifi" in after.metrics else ESTIMATE
    old, new = before.metrics.get(name), after.metrics.get(name)
    return new / old - 1 if old and new is not None and not before.unsupplied_buses else None
