"""The plain records of restoration and N-1 studies. Their field names are the keys of the JSON."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

from qubo_pp._utils.wording import counted, listing
from qubo_pp.results.check import Check
from qubo_pp.results.element import Element
from qubo_pp.results.records import Action, Sampling, SwitchingStep


class Supply(StrEnum):
    """What the best plan achieves. "load_lost" is given if any customer stays off."""

    RESTORED = "restored"
    LOAD_LOST = "load_lost"
    LIMITS_VIOLATED = "limits_violated"

    @classmethod
    def of(cls, is_feasible: bool, unserved_customers: int) -> Supply:
        if not is_feasible:
            return cls.LIMITS_VIOLATED
        return cls.LOAD_LOST if unserved_customers else cls.RESTORED


@dataclass(frozen=True)
class UnservedLoad:
    """A load, ward, generator or other customer that stays off.

    Attributes:
        p_mw: The power that it would draw; negative if it feeds in.
        cause: "isolated" with the fault, "no_path" from any source, "shed" to keep the limits,
            the rules or the number of changes, or "off_today" for a reason other than this outage.
        why: The same as a sentence, with the limit in the way.
    """

    table: str
    index: int
    name: str
    bus: int
    p_mw: float
    priority: float
    cause: str
    why: str


@dataclass(frozen=True, kw_only=True)
class RestorationStep(SwitchingStep):
    """A step of a restoration, or of the way back.

    Attributes:
        stage: "isolate", "prepare" (without effect on any load), "transfer" (one step of a
            make-before-break), "shed" or "supply".
        unserved_mw: The load that is off after this step.
    """

    stage: str
    unserved_mw: float


@dataclass(frozen=True, eq=False, repr=False)
class RestorationPlan:
    """How to isolate an outage and supply what can be supplied.

    Attributes:
        faults: What is out of service.
        is_planned: Whether that is maintenance, for which load is moved beforehand.
        isolation: The edits that isolate it, and `isolated_buses` the buses that go with it.
        actions: The further edits of the plan.
        changes: The number of lines and bus-bus switches that those change.
        interrupted_mw: The load that the isolation alone would leave without supply.
        unserved_mw: The load that stays off, which `unserved_loads` lists.
        unserved_others: The generators, storage and other customers that stay off.
        before: The AC check of today's state, and `after` that of the plan, both by pandapower.
        proven_optimal: Whether no plan serves more, needs fewer changes, or then loses less.
        found_by: "search", or the name of the sampler.
        sampler: The sampler's own work, if one ran.
    """

    grid: str
    status: Supply
    faults: list[Element]
    is_planned: bool
    isolation: list[Action]
    isolated_buses: list[int]
    actions: list[Action]
    changes: int
    interrupted_mw: float
    unserved_mw: float
    unserved_loads: list[UnservedLoad]
    before: Check
    after: Check
    proven_optimal: bool
    found_by: str
    sampler: Sampling | None
    notes: list[str]
    warnings: list[str]
    seconds: float
    unserved_others: list[UnservedLoad] = field(default_factory=list, kw_only=True)

    @property
    def open_lines(self) -> list[int]:
        """Every line that is open or out of service afterwards, the isolated ones included."""
        return self.after.open_lines

    @property
    def open_bus_switches(self) -> list[int]:
        return self.after.open_bus_switches

    @property
    def ac_loss_before_kw(self) -> float | None:
        return self.before.loss_kw

    @property
    def ac_loss_after_kw(self) -> float | None:
        """None only if no plan has an AC solution."""
        return self.after.loss_kw


@dataclass(frozen=True)
class Contingency:
    """One outage and its best plan. The AC figures are those of the whole grid after the plan.

    Attributes:
        interrupted_mw: The load that is off once the outage is isolated.
        close: The lines and bus-bus switches that the plan closes, and `open` those it opens.
        confirmed: Whether pandapower agrees; None if it was not asked.
        eens_mwh_per_year: Failure rate x repair time x `unserved_mw`, if the two are given.
        unserved_customers: How many loads, generators and others stay off.
        needs_generation: Whether the plan breaks a limit until tripped generation is back.
        is_searched: False if the time limit came first. There is then no plan, and no AC figure.
    """

    table: str
    index: int
    name: str
    status: Supply
    interrupted_mw: float
    unserved_mw: float
    changes: int
    max_loading_percent: float | None
    min_vm_pu: float | None
    max_vm_pu: float | None
    ac_loss_kw: float | None
    close: list[Element]
    open: list[Element]
    proven_optimal: bool
    confirmed: bool | None = None
    eens_mwh_per_year: float | None = None
    unserved_customers: int = 0
    needs_generation: bool = False
    is_searched: bool = True

    @property
    def element(self) -> Element:
        return Element(self.table, self.index, self.name)

    @property
    def plan(self) -> str:
        """The plan in words, such as "open line 5; close line 35"."""
        parts = {"open": self.open, "close": self.close}
        return "; ".join(
            f"{verb} {', '.join(f'{each.table} {each.index}' for each in elements)}"
            for verb, elements in parts.items()
            if elements
        )


@dataclass(frozen=True, eq=False, repr=False)
class ContingencyList:
    """Every single outage of a grid.

    Attributes:
        outages: The worst first.
        max_changes: The most changes that a plan was allowed.
        before: The AC check of today's state.
    """

    grid: str
    outages: list[Contingency]
    max_changes: int | None
    before: Check
    notes: list[str]
    warnings: list[str]
    seconds: float

    @property
    def proven_optimal(self) -> bool:
        """Whether the plan for every outage is proven best."""
        return all(each.proven_optimal for each in self.outages)

    @property
    def weak_spots(self) -> list[Contingency]:
        """The outages that are not fully restored, the worst first."""
        return [
            each for each in self.outages if each.status != Supply.RESTORED and each.is_searched
        ]

    @property
    def eens_mwh_per_year(self) -> float | None:
        """The expected energy not supplied, over the outages that have the data for it."""
        known = [each.eens_mwh_per_year for each in self.outages]
        return sum(filter(None, known)) if any(each is not None for each in known) else None


@dataclass(frozen=True)
class Restorability:
    """How many single outages `max_changes` changes cannot fully restore, today and in the answer.

    Attributes:
        outages_before: The number of closed lines and transformers today, likewise afterwards.
        improved: The outages that count today and no longer do, and `worsened` the reverse.
        cost_kw: The AC loss above that of the answer without this condition.
        proven_optimal: Whether the answer is known to be the best that meets the condition. That
            is so if the condition did not change the answer, or if every radial state was tried.
            `is_exhaustive` is its earlier name.
        is_complete: False if the time limit cut the count short. It then covers the outages tried.
        unknown_before: The further outages for which no plan was found and none was ruled out,
            because the effort ran out or a power flow failed. Likewise `unknown_after`.
    """

    max_changes: int
    unrestorable_before: int
    unrestorable_after: int
    outages_before: int
    outages_after: int
    improved: list[str]
    worsened: list[str]
    cost_kw: float
    is_exhaustive: bool
    is_complete: bool = True
    unknown_before: int = 0
    unknown_after: int = 0
    proven_optimal: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "proven_optimal", self.is_exhaustive)

    def __str__(self) -> str:
        sentences = [
            f"Outages that {counted(self.max_changes, 'change')} cannot fully restore: "
            f"{self.unrestorable_before:,} of {self.outages_before:,} today, "
            f"{self.unrestorable_after:,} of {self.outages_after:,} in the answer.",
            f"Not known either way: {self.unknown_before:,} more today, {self.unknown_after:,} in "
            "the answer." * bool(self.unknown_before or self.unknown_after),
            f"Better: {listing(self.improved)}." if self.improved else "",
            f"Worse: {listing(self.worsened)}." if self.worsened else "",
            f"The condition costs {f'{self.cost_kw:.3f} kW' if self.cost_kw else 'nothing'}.",
            "" if self.is_complete else "The time limit left the other outages untried.",
        ]
        return " ".join(filter(None, sentences))
