"""The switching order for the control room: what to watch at each step, and the file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

from qubo_pp._utils.wording import counted, listing
from qubo_pp.files.tables.writing import write_table
from qubo_pp.grid.circuit.outcome import Outcome
from qubo_pp.results.records import Action, Paralleling, Swap, SwitchingStep

# New columns go at the end, for programs that count them.
COLUMNS = (
    *("number", "pair", "operation", "table", "index", "name", "switches", "switch_names"),
    *("is_looped", "loss_kw", "saving_kw", "min_vm_pu", "max_loading_percent"),
    *("flagged", "violations", "stations", "parallels", "angle_degree", "voltage_kv", "cautions"),
    *("unsafe_cases", "swap_saving_kw", "swap_saving_kwh", "moved_load_mw", "moved_customers"),
    *("from_feeder", "to_feeder", "cures"),
)
_UNSOLVED: dict[str, str] = {
    Outcome.NO_SOLUTION: "the AC power flow does not converge",
    Outcome.ERROR: "not checked, since the AC power flow ends in an error",
    Outcome.UNTRIED: "not checked in full, since the time or the effort allowed was up",
}


def cautions(step: SwitchingStep) -> list[str]:
    """Return what needs a second look before `step`. Limits that are broken anyway do not."""
    found = []
    if step.outcome in _UNSOLVED:
        is_explained = step.outcome == Outcome.NO_SOLUTION and step.cause
        found.append(step.cause if is_explained else _UNSOLVED[step.outcome])
    if added := step.added_violations:
        when = "until generation returns" if step.generation_off else "afterwards"
        found.append(f"{when} {added[0]}{', among others' if len(added) > 1 else ''}")
    if found and step.unsafe_cases and [each.case for each in added[:1]] != step.unsafe_cases:
        found.append(f"unsafe in case {listing(step.unsafe_cases)}")
    if step.interrupted_customers:
        found.append(f"cuts off {counted(step.interrupted_customers, 'customer')}")
    if step.by_disconnector:
        found.append("only a disconnector can do this, and it must not switch a load current")
    if step.parallels:
        found.append(_paralleling(step.parallels))
    return found


def caution_counts(steps: Sequence[SwitchingStep]) -> list[str]:
    """Return how many steps need each kind of caution, as in "2 steps with no AC solution"."""
    counts = {
        "with no AC solution": sum(step.outcome == Outcome.NO_SOLUTION for step in steps),
        "not checked": sum(step.outcome in (Outcome.ERROR, Outcome.UNTRIED) for step in steps),
        "adding a violation": sum(bool(step.added_violations) for step in steps),
        "cutting customers off": sum(bool(step.interrupted_customers) for step in steps),
        "by a disconnector": sum(step.by_disconnector for step in steps),
        "paralleling two supplies": sum(bool(step.parallels) for step in steps),
    }
    return [f"{counted(count, 'step')} {what}" for what, count in counts.items() if count]


def write_order(
    path: str | os.PathLike[str],
    steps: Sequence[SwitchingStep],
    more: Mapping[str, list] | None = None,
) -> None:
    """Write a row per step, as .xlsx or else CSV. `more` has further columns."""
    more = more or {}
    rows = ([*_row(step), *cells] for step, *cells in zip(steps, *more.values(), strict=True))
    write_table(path, [*COLUMNS, *more], rows, "Switching order")


def _switch_words(action: Action, step: SwitchingStep) -> str:
    """Name the operation too, in a step that both opens and closes."""
    is_mixed = any(each.operation != step.operation for each in step.actions)
    return f"{action.operation} " * is_mixed + f"{action.table} {action.index}"


def _paralleling(parallels: Paralleling) -> str:
    supplies = " and ".join(map(str, parallels.supplies))
    what = "parallels" if len(parallels.supplies) > 1 else "closes a loop through"
    if parallels.angle_degree is None:
        return f"{what} {supplies}"
    across = f"{abs(parallels.angle_degree):.2f}° and {parallels.voltage_kv:.3f} kV"
    return f"{what} {supplies}, with {across} across the open switch"


def _row(step: SwitchingStep) -> list[object]:
    problems = [str(violation) for violation in step.violations]
    if step.outcome in _UNSOLVED:
        problems.append(_UNSOLVED[step.outcome])
    names = [action.name for action in step.actions]
    parallels = step.parallels or Paralleling([], None, None, None)
    return [
        *(step.number, step.pair, step.operation, step.table, step.index, step.name),
        " | ".join(_switch_words(action, step) for action in step.actions),
        " | ".join(names) if any(names) else "",
        step.is_looped,
        _rounded(step.loss_kw, 4),
        _rounded(step.saving_kw, 4),
        _rounded(step.min_vm_pu, 5),
        _rounded(step.max_loading_percent, 2),
        step.flagged,
        " | ".join(problems),
        " | ".join(action.station for action in step.actions),
        " | ".join(map(str, parallels.supplies)),
        _rounded(parallels.angle_degree, 3),
        _rounded(parallels.voltage_kv, 4),
        " | ".join(cautions(step)),
        " | ".join(step.unsafe_cases),
        *(_swap_cells(step.swap) if step.swap else [None] * 7),
    ]


def _swap_cells(swap: Swap) -> list[object]:
    figures = swap.saving_kw, swap.saving_kwh, swap.moved_load_mw, swap.moved_customers
    feeders = (each and str(each) for each in (swap.from_feeder, swap.to_feeder))
    return [*(_rounded(each, 4) for each in figures), *feeders, " | ".join(map(str, swap.cures))]


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits) + 0.0  # the sum turns -0.0 into 0.0
