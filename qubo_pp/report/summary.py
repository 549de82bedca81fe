"""The words and figures at the top of the page and in a notebook."""

from __future__ import annotations

from typing import NamedTuple

from qubo_pp._utils.wording import counted
from qubo_pp.report import findings
from qubo_pp.results.solution import Solution

MISSING = "\N{EN DASH}"
_STATUS_TEXTS = {
    "limits_violated": ("Limits violated", "No configuration that was found keeps every limit."),
    "interrupted": ("Interrupted", "The search was stopped. This is the best it had found."),
    "nothing_to_choose": ("Nothing to choose", "Only one radial configuration is allowed."),
    "model_optimal": ("Optimal in the loss model", "The proof concerns the model, not AC."),
    "time_limit": ("Time limit reached", "This is the best that was found in the time."),
    "proposed": ("Your proposal", "It was checked in AC. Nothing was searched."),
    "best_found": ("Best found", "The answer is not proven optimal."),
}
# A certificate says more than these do.
_SETTLED = ("model_optimal", "time_limit", "best_found")


class Tile(NamedTuple):
    title: str
    value: str
    unit: str
    detail: str


class Summary(NamedTuple):
    status: str
    status_meaning: str
    needs_attention: bool
    tiles: list[Tile]
    origin: str


def number(value: float | None, digits: int = 3) -> str:
    """Format a figure, with a dash for one that does not exist."""
    return MISSING if value is None else f"{value:z,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def percent(share: float | None) -> str:
    return MISSING if share is None else f"{number(100 * share, 1)}%"


def summary_of(result: Solution) -> Summary:
    status = str(result.status)
    title, meaning = _STATUS_TEXTS.get(status, (status, ""))
    if (certificate := result.certificate) and status in _SETTLED:
        if certificate.proven_optimal:
            title, meaning = "Proven optimal", "No allowed configuration is 0.01% better in AC."
            if certificate.objective:
                meaning = f"No allowed configuration has a better {certificate.objective}."
        else:
            meaning = f"It is {findings.nearness(certificate)}."
    needs_attention = status in ("limits_violated", "interrupted")
    if status == "limits_violated" and result.found_by == "proposal":
        meaning = "Your proposal does not keep every limit."
    if result.is_marginal and not needs_attention:
        title, meaning = "Hardly worth switching", f"The saving is slight. {meaning}"
        needs_attention = True
    return Summary(title, meaning, needs_attention, _tiles(result), _origin(result))


def _tiles(result: Solution) -> list[Tile]:
    if period := result.period:
        what, unit, digits = "Energy lost", "kWh", 1
        before, after = period.loss_before_kwh, period.loss_after_kwh
    else:
        what, unit, digits = "AC loss", "kW", 3
        before, after = result.ac_loss_before_kw, result.ac_loss_after_kw
    tiles = []
    for when, loss, check in (("before", before, result.before), ("after", after, result.after)):
        if loss is None:
            tiles.append(Tile(f"{what} {when}", MISSING, "", "no AC solution"))
        else:
            detail = f"lowest voltage {number(check.min_vm_pu, 4)} pu"
            tiles.append(Tile(f"{what} {when}", number(loss, digits), unit, detail))
    if before is None:
        tiles.append(Tile("Saving", MISSING, "", "nothing to compare with"))
    else:
        change = abs(before - after)
        detail = f"{percent(change / before)} of today's loss" if before else ""
        title = "Saving" if after <= before else "Extra loss"
        if period:
            detail = ", ".join(filter(None, [detail, findings.worth(period)]))
            title += f" in {period.hours:,.6g} h"
            tiles.insert(0, Tile(title, findings.megawatt_hours(change / 1000), "MWh", detail))
        else:
            money = findings.worth(result.yearly_saving) if result.yearly_saving else ""
            detail += f", {money}, each year" * bool(money)
            tiles.append(Tile(title, number(change, digits), unit, detail))
    operations = counted(len(result.actions), "switching action")
    detail = f"by {operations}" if result.changes else "today's state stays"
    return [*tiles, Tile("Changes", f"{result.changes:,}", "", detail)]


def _origin(result: Solution) -> str:
    """Say who found the answer, so that the sampler gets no credit for the polishing."""
    sampler, polish = result.sampler, result.polish
    if result.found_by == "proposal":
        return "The configuration is your own proposal."
    if result.found_by == "today":
        return "The answer is today's state: nothing better was found."
    if result.found_by == "nearest radial state":
        return "The answer is the allowed radial state nearest to today's. No sampler found it."
    if result.found_by == "proof":
        return f"The search for a proof found the answer, and so beat the sampler '{sampler.name}'."
    if result.found_by == "n-1 search":
        return "A classical search for a restorable configuration found the answer."
    if result.found_by != "polish":
        polishing = "changed nothing" if polish.enabled else "was off"
        return f"The sampler '{result.found_by}' found the answer. Polishing {polishing}."
    if sampler.raw_open_lines is None:
        return f"Classical polishing found the answer: the sampler '{sampler.name}' gave no sample."
    effect = ""
    if polish.ac_gain_kw is not None:
        verb = "saved" if polish.ac_gain_kw >= 0 else "cost"
        effect = f", which {verb} {number(abs(polish.ac_gain_kw))} kW in AC"
    return (
        f"Classical polishing found the answer. It made {counted(polish.changes, 'change')} to "
        f"the best sample of the sampler '{sampler.name}'{effect}."
    )
