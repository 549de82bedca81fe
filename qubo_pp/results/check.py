"""The verdict of the AC power flow on one configuration."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import pandas as pd

from qubo_pp._utils.notebook import table_view
from qubo_pp._utils.wording import counted, listing
from qubo_pp.results.element import Element

_SHOWN_VIOLATIONS = 5


@dataclass(frozen=True)
class Violation:
    """A broken limit.

    Attributes:
        kind: "min_vm_pu", "max_vm_pu", "max_loading_percent" or "max_switch_loading_percent"; or
            the name of a metric, with the `table` "metric".
        requested: Whether the user set the limit, rather than the net.
        step: With profiles, the time step at which it is worst.
        is_incurable: Whether no switching that the rules allow can cure it. It is false where
            that is not known.
        case: The case in which it is worst. None if that is at the stored load or at `step`.
    """

    kind: str
    table: str
    index: int
    name: str
    value: float
    limit: float
    requested: bool
    step: str | None
    is_incurable: bool = False
    case: str | None = None

    def __str__(self) -> str:
        when = f" in case {self.case}" if self.case else f" at {self.step}" if self.step else ""
        if self.table == "metric":
            if math.isnan(self.value):
                return f"{self.name} has no value{when}, and its limit is {self.limit:.6g}"
            side = "below" if self.value < self.limit else "above"
            return f"{self.name} is {self.value:.6g}{when}, {side} {self.limit:.6g}"
        if self.kind.endswith("loading_percent"):
            state = f"is loaded {self.value:.1f}%{when}, above {self.limit:g}%"
        else:
            side = "below" if self.kind == "min_vm_pu" else "above"
            state = f"is at {self.value:.4f} pu{when}, {side} {self.limit:g} pu"
        return f"{Element(self.table, self.index, self.name)} {state}"


@dataclass(frozen=True)
class Tap:
    """Where a controller leaves the tap of a transformer.

    Attributes:
        position: None if it moves during a period, between `lowest` and `highest`.
        is_at_end: Whether it reaches an end of its range, and so can regulate no further.
    """

    table: str
    index: int
    name: str
    position: float | None
    lowest: float
    highest: float
    is_at_end: bool

    def __str__(self) -> str:
        span = " to ".join(dict.fromkeys(f"{round(n, 2):zg}" for n in (self.lowest, self.highest)))
        return f"{span} (at its end)" if self.is_at_end else span


@dataclass(frozen=True)
class Check:
    """Radiality, supply, limits and losses. The AC figures are None without a converged flow.

    With profiles, losses are means over the period, and the other figures are its extremes.
    With cases, the figures stay those of the stored load or the profiles, while `violations`,
    `faults` and `ok` cover every case too.

    Attributes:
        open_lines: Every line that is open or out of service, switchable or not.
        closed_loops: The number of loops that pass through a closed switchable element.
        unsupplied_buses: Buses without supply that some configuration could supply.
        unreachable_buses: Buses in service that no state of the switchable elements supplies.
        loss_kw: The loss of all branches, transformers included.
        line_loss_kw: The part of it in lines.
        violations: The broken limits, the worst first.
        most_loaded: The line or transformer that has `max_loading_percent`.
        failed_steps: With profiles, the steps at which the power flow does not converge.
        taps: The taps that controllers set.
        power_flow: The name of the power flow that gave the figures.
        metrics: The value of each metric that was named, and of the cheap ones that have data.
        open_line_names: The name of each of `open_lines` in the net, or "".
        broken_rules: The names of the plugins' rules that it breaks.
        judged_at: At what load it was judged, in words.
        cases: The check in each case, by its name.
        error: The cause, if a power flow ended in an error. That says nothing about the state.
        warnings: Those of `notes` that need attention.
    """

    open_lines: list[int]
    open_bus_switches: list[int]
    closed_loops: int
    unsupplied_buses: list[int]
    unreachable_buses: list[int]
    converged: bool
    loss_kw: float | None
    line_loss_kw: float | None
    min_vm_pu: float | None
    max_vm_pu: float | None
    max_loading_percent: float | None
    violations: list[Violation]
    notes: list[str]
    most_loaded: Element | None = None
    failed_steps: list[str] = field(default_factory=list)
    taps: list[Tap] = field(default_factory=list)
    power_flow: str = "fast"
    metrics: dict[str, float] = field(default_factory=dict)
    metric_units: dict[str, str] = field(default_factory=dict)
    open_line_names: list[str] = field(default_factory=list)
    broken_rules: list[str] = field(default_factory=list)
    judged_at: str = "the stored load"
    cases: dict[str, Check] = field(default_factory=dict)
    error: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def is_radial(self) -> bool:
        return not self.closed_loops

    @property
    def is_solved(self) -> bool:
        """Whether the power flow has a solution at every step and in every case."""
        own = self.converged and not self.failed_steps
        return own and all(case.converged for case in self.cases.values())

    @property
    def faults(self) -> list[str]:
        """Why this configuration cannot be operated. Broken limits are in `violations`."""
        faults = []
        if self.closed_loops:
            faults.append(f"it is not radial: {counted(self.closed_loops, 'loop')} closed")
        if cut_off := self.unsupplied_buses:
            faults.append(f"{counted(len(cut_off), 'bus')} without supply: {listing(cut_off)}")
        if self.broken_rules:
            faults.append(f"it breaks the rule {listing(map(repr, self.broken_rules))}")
        if self.error:
            faults.append(f"the AC power flow ends in an error: {self.error}")
        elif not self.converged:
            faults.append("the AC power flow does not converge")
        elif self.failed_steps:
            steps = counted(len(self.failed_steps), "step")
            faults.append(f"the AC power flow does not converge at {steps}")
        elif failed := [name for name, case in self.cases.items() if not case.converged]:
            faults.append(f"the AC power flow does not converge in case {listing(failed)}")
        return faults

    @property
    def ok(self) -> bool:
        """Whether it is radial, supplies every bus, converges and keeps every rule and limit."""
        return not self.faults and not self.violations

    def _repr_html_(self) -> str:
        names = ["ok", "loss_kw", "min_vm_pu", "max_vm_pu", "max_loading_percent"]
        checks = {"": self, **self.cases}
        table = pd.DataFrame(
            [[getattr(c, n) for n in names] for c in checks.values()], checks, names
        )
        problems = [*self.faults, *map(str, self.violations[:_SHOWN_VIOLATIONS]), *self.warnings]
        return table_view(f"Judged at {self.judged_at}", table, problems, self.notes)

    def to_dict(self) -> dict[str, Any]:
        derived = {"ok": self.ok, "is_radial": self.is_radial, "faults": self.faults}
        cases = {name: case.to_dict() for name, case in self.cases.items()}
        return derived | asdict(replace(self, cases={})) | {"cases": cases}
