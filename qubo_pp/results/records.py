"""The plain records inside a result. Their field names are the keys of its JSON."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from qubo_pp.results.check import Violation
from qubo_pp.results.element import Element


class Status(StrEnum):
    """How a run ended. Where several apply, the first in this order is given."""

    LIMITS_VIOLATED = "limits_violated"
    INTERRUPTED = "interrupted"
    NOTHING_TO_CHOOSE = "nothing_to_choose"
    MODEL_OPTIMAL = "model_optimal"
    TIME_LIMIT = "time_limit"
    BEST_FOUND = "best_found"
    PROPOSED = "proposed"


@dataclass(frozen=True)
class Action:
    """One edit: `switch.closed`, or `line.in_service` for a line that has no switch to use.

    Attributes:
        operation: "open" or "close".
        table: "switch" or "line". After a fault, also the table of a transformer or source.
        index: The row of that table.
        name: Its name in the net, or "".
        line: The line that it switches; None if it switches none.
        buses: The buses that this line or switch joins.
        station: The name of the bus at which the switch stands; for a line, of both its buses.
        is_disconnector: Whether it is a disconnector, which cannot make or break a load current.
    """

    operation: str
    table: str
    index: int
    name: str
    line: int | None
    buses: tuple[int, int]
    station: str = ""
    is_disconnector: bool = False


@dataclass(frozen=True)
class Sampling:
    """The sampler's own work, apart from any polishing.

    Attributes:
        rounds: How often it ran. A revised loss model or a broken limit makes it run again.
        share_valid: The share of reads without a penalty.
        share_at_best: The share that had the best energy seen in their own QUBO, if known.
        raw_open_lines: Its best valid sample. None if it had no chance to run.
        raw_ac_loss_kw: The AC loss of that sample. None if its period would take minutes to run.
        objective_kw: The least model objective that it reached in its last round with true weights.
        lower_bound_kw: A proven bound on that objective. It says nothing about the AC loss.
        gap: (objective - bound) / objective.
        proven_optimal: Whether the bound meets the objective.
        used_classical_bound: Whether bounds pruned the problem.
    """

    name: str
    rounds: int
    reads: int
    share_valid: float | None
    share_at_best: float | None
    raw_open_lines: list[int] | None
    raw_ac_loss_kw: float | None
    objective_kw: float | None
    lower_bound_kw: float | None
    gap: float | None
    proven_optimal: bool
    used_classical_bound: bool
    details: dict[str, Any]


@dataclass(frozen=True)
class Polishing:
    """What classical exchanges, judged in AC, changed after sampling."""

    enabled: bool
    changes: int
    ac_gain_kw: float | None


@dataclass(frozen=True)
class ModelLoss:
    """A loss model's figures. `before` ones are None if today's state is not a spanning tree.

    Attributes:
        meshed_before_kw: The part of `before_kw` in components with a choice.
    """

    name: str
    before_kw: float | None
    after_kw: float
    meshed_before_kw: float | None
    meshed_after_kw: float


@dataclass(frozen=True)
class QuboCheck:
    """The energies of the whole grid's QUBO, in kW, if it was small enough to build."""

    encoder: str
    built: bool
    variables: int | None = None
    interactions: int | None = None
    energy_before: float | None = None
    energy_after: float | None = None
    variables_by_class: dict[str, int] | None = None


@dataclass(frozen=True)
class Paralleling:
    """A closing that joins two supplies, and what stands across the open point before it.

    The figures are those of its first bus against its second. None without an AC solution.

    Attributes:
        supplies: The transformer or source that feeds each side.
        voltage_kv: The size of the difference of the two voltage phasors, line to line.
    """

    supplies: list[Element]
    angle_degree: float | None
    vm_difference_pu: float | None
    voltage_kv: float | None


@dataclass(frozen=True)
class Swap:
    """What one pair of steps achieves, once the pairs before it are made.

    Attributes:
        saving_kw: The loss that it saves; over a period, the mean. None if that is not known.
        saving_kwh: Over a period, the energy that it saves.
        moved_load_mw: The load that is then fed from the other side; over a period, its mean.
        moved_customers: Their number, from the column of customers if `counts_customers`, and
            otherwise one for each load.
        from_feeder: The first line of the feeder that they leave, and `to_feeder` of the other.
        cures: The worst few of the violations that it ends, which number `cured_count`.
    """

    close: Element
    open: Element
    saving_kw: float | None
    saving_kwh: float | None
    moved_load_mw: float
    moved_customers: float
    counts_customers: bool
    from_feeder: Element | None
    to_feeder: Element | None
    cures: list[Violation]
    cured_count: int


@dataclass(frozen=True)
class YearlySaving:
    """The saving of a snapshot, over the hours a year that it stands for, and its worth."""

    loss_hours: float
    saving_mwh: float
    price_per_mwh: float
    saving_money: float


@dataclass(frozen=True)
class SwitchingStep:
    """One line or bus-bus switch changes, and the AC state that follows.

    Attributes:
        pair: Steps with the same number belong together: a closing, then an opening.
        actions: The switches to operate, in order. A breaker may open and close again, to take
            the current off a disconnector.
        is_looped: Whether a loop is closed after this step.
        saving_kw: The saving against today, so far, at the one step at which the order is checked.
        flagged: Whether a limit is broken after this step, the flow does not converge, a customer
            is cut off, or a disconnector has to switch a current.
        violations: The worst few of the broken limits.
        added_violations: The worst few that are worse than both before and after the whole order.
        parallels: Set if this step joins two sources or transformers.
        by_disconnector: Whether a disconnector has to make or break a current.
        interrupted_customers: How many loads, generators and others lose their supply.
        generation_off: If the step is worse before tripped generation has returned, that
            generation. The figures are then those without it.
        unsafe_cases: The cases in which the step breaks a limit or has no AC solution.
        outcome: How its power flows ended: "solved", "no_solution", "error", or "untried" if the
            time limit came first.
        cause: Why it was not solved, if the power flow says so, such as a fuse that blows.
        swap: On the step that ends a pair, what the pair achieves.
    """

    number: int
    pair: int
    operation: str
    table: str
    index: int
    name: str
    actions: list[Action]
    is_looped: bool
    loss_kw: float | None
    saving_kw: float | None
    min_vm_pu: float | None
    max_loading_percent: float | None
    flagged: bool
    violations: list[Violation]
    added_violations: list[Violation] = field(default_factory=list)
    parallels: Paralleling | None = None
    by_disconnector: bool = False
    interrupted_customers: int = 0
    generation_off: list[Element] = field(default_factory=list)
    unsafe_cases: list[str] = field(default_factory=list)
    outcome: str = "solved"
    cause: str = ""
    swap: Swap | None = None


@dataclass(frozen=True)
class CurvePoint:
    """The best configuration found that is at most `changes` changes away from today.

    Attributes:
        ac_loss_kw: With profiles, the mean. None if the power flow does not converge.
        violations: How many limits it breaks.
        metrics: The value of the objective and of each bounded metric.
    """

    changes: int
    ac_loss_kw: float | None
    violations: int
    open_lines: list[int]
    open_bus_switches: list[int]
    metrics: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class TradeOffPoint:
    """A configuration that no other found beats on both the AC loss and the metric's `value`."""

    loss_kw: float
    value: float
    open_lines: list[int]
    open_bus_switches: list[int]
    changes: int


@dataclass(frozen=True)
class ConfirmedStep:
    """A time step that pandapower ran as well."""

    state: str
    step: str
    why: str
    loss_kw: float
    pandapower_loss_kw: float | None


@dataclass(frozen=True)
class Period:
    """Energy lost over the profiles, from an AC power flow at every step.

    Attributes:
        hours: The duration of the steps that count.
        failed_steps: Steps without a converged flow before or after. Neither total includes them.
        saving_mwh: The energy saved in these hours. None if today's state has no AC solution.
        saving_money: That saving at `price_per_mwh`, in the currency of the price.
    """

    steps: int
    hours: float
    loss_before_kwh: float | None
    loss_after_kwh: float
    failed_steps: list[str]
    confirmed_steps: list[ConfirmedStep]
    price_per_mwh: float | None = None
    saving_mwh: float | None = field(init=False, default=None)
    saving_money: float | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if self.loss_before_kwh is not None:
            saving_mwh = (self.loss_before_kwh - self.loss_after_kwh) / 1000
            object.__setattr__(self, "saving_mwh", saving_mwh)
            if self.price_per_mwh is not None:
                object.__setattr__(self, "saving_money", saving_mwh * self.price_per_mwh)


@dataclass(frozen=True)
class ScheduleEntry:
    """A configuration that holds from step number `first_step` until the next entry."""

    first_step: int
    start: str
    open_lines: list[int]
    open_bus_switches: list[int]
    operations: int


@dataclass(frozen=True)
class Schedule:
    """The best sequence of configurations, against the best fixed one.

    An operation is one line or bus-bus switch changing state. Both totals count those that lead
    away from today's state.

    Attributes:
        saving_kwh: The fixed total less the schedule's, operations included.
        candidates: How many configurations were weighed at every step.
        proven_optimal: Whether those were all that exist. `is_exhaustive` is its earlier name.
        steps_violating_limits: How many steps break a limit under the schedule.
    """

    operation_cost_kwh: float
    loss_kwh: float
    operations: int
    fixed_loss_kwh: float
    fixed_operations: int
    fixed_open_lines: list[int]
    fixed_open_bus_switches: list[int]
    fixed_steps_violating_limits: int
    saving_kwh: float
    candidates: int
    is_exhaustive: bool
    steps_violating_limits: int
    entries: list[ScheduleEntry]
    proven_optimal: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "proven_optimal", self.is_exhaustive)
