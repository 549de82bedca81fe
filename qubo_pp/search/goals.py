"""The metrics of a run: those to report, to bound, to minimise and to trade against the loss."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from qubo_pp.errors import InvalidNetError, MissingDataError, OptionError, UnsupportedError, blaming
from qubo_pp.grid.model.state import State
from qubo_pp.metrics.reliability import ESTIMATE
from qubo_pp.options import Options
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.selection import Chosen, choose, factory_options
from qubo_pp.problem.loss import LossTerms, check_terms

_KIND, _TODAY = "metric", "today"
# A metric's factory is given those of these options that it has an argument for.
_SETTINGS = (
    *("failure_rate", "repair_time", "customers", "switching_time"),
    *("price_per_mwh", "lost_load_per_mwh", "loss_hours"),
)
# Values that differ by less than this share of today's are equal.
RESOLUTION = 1e-7
# A bound on what a power flow gives is kept within this share, by which two solvers may differ.
_FLOW_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Gauge:
    """A metric that is ready for one grid.

    Attributes:
        sign: 1 if lower is better, else -1.
        today: Its value in today's state; NaN if it has none.
        uses_flow: Whether it reads the power flow that the search runs in any case.
        runs: How many runs of pandapower a value takes besides.
        differs_by_case: Whether it reads voltages or loadings, so that a bound holds in each case.
    """

    metric: Chosen
    unit: str = ""
    sign: float = 1.0
    today: float = math.nan
    uses_flow: bool = True
    runs: int = 0
    differs_by_case: bool = False

    @property
    def name(self) -> str:
        return self.metric.name

    @property
    def size(self) -> float:
        """A usual value, against which differences are measured."""
        return abs(self.today) if math.isfinite(self.today) and self.today else 1.0

    def value(self, state: State) -> float:
        with blaming(str(self.metric)):
            return float(self.metric.instance.value(state))

    def rank(self, value: float) -> float:
        """Return `value` in sizes, rounded, so that lower is better. No value is the worst."""
        if not math.isfinite(value):
            return math.inf
        return round(self.sign * value / self.size / RESOLUTION) * RESOLUTION

    @property
    def has_terms(self) -> bool:
        return hasattr(self.metric.instance, "terms")

    def electrical_limits(self, value: float) -> dict[str, float]:
        """Return the limits, by their kind, that mean "at most `value`". Most metrics have none."""
        instance = self.metric.instance
        return instance.electrical_limits(value) if hasattr(instance, "electrical_limits") else {}

    def terms(self, state: State) -> LossTerms | None:
        if not self.has_terms:
            return None
        with blaming(str(self.metric)):
            return check_terms(
                self.metric.instance.terms(state), state.network, self.name, "Metric"
            )


@dataclass(frozen=True, eq=False)
class Goals:
    """What a run asks of the metrics.

    Attributes:
        bounds: The worst value that each may have.
        objective: None if it is the loss.
        case_bounds: For a bound of "today", today's value in each planning case.
    """

    reported: tuple[Gauge, ...] = ()
    bounds: Mapping[Gauge, float] = field(default_factory=dict)
    objective: Gauge | None = None
    trade_off: Gauge | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    case_bounds: Mapping[tuple[Gauge, str | None], float] = field(default_factory=dict)

    @property
    def searched(self) -> tuple[Gauge, ...]:
        """The metrics that have a say in the answer, the objective last."""
        objective = [self.objective] if self.objective else []
        return (*(gauge for gauge in self.bounds if gauge not in objective), *objective)

    def rank(self, state: State) -> tuple[float, float]:
        """Return how far `state` is beyond the bounds, and the rank of its objective."""
        is_today = state.open_links == state.network.open_today
        values = {gauge: gauge.today if is_today else gauge.value(state) for gauge in self.searched}
        excess = sum(self.worst_excess(gauge, state, values[gauge]) for gauge in self.bounds)
        return excess, self.objective.rank(values[self.objective]) if self.objective else 0.0

    def bound(self, gauge: Gauge, case: str | None = None) -> float:
        return self.case_bounds.get((gauge, case), self.bounds[gauge])

    def worst_excess(self, gauge: Gauge, state: State, value: float | None = None) -> float:
        """Return the greatest excess of `state`: that of its `value`, or that in any case."""
        excess = [self.excess(gauge, gauge.value(state) if value is None else value)]
        for case, own in state.in_cases.items() if gauge.differs_by_case else ():
            if math.isfinite(own.loss_kw):
                excess.append(self.excess(gauge, gauge.value(own), case=case))
        return max(excess)

    def excess(
        self, gauge: Gauge, value: float, leniency: float = 1.5, case: str | None = None
    ) -> float:
        """Return by how many sizes `value` is beyond its bound; 0 if it is within."""
        if float(f"{value:.6g}") == (bound := self.bound(gauge, case)):  # copied from our output
            return 0.0
        beyond = gauge.rank(value) - gauge.rank(bound)
        tolerance = _FLOW_TOLERANCE if gauge.uses_flow else RESOLUTION
        return beyond if beyond > leniency * tolerance else 0.0


def goals_of(options: Options, registry: Registry, today: State, reports: bool = True) -> Goals:
    """Make the metrics that `options` name, and with `reports` those that every result holds."""
    if isinstance(options.metrics, str) or not isinstance(options.metrics, Iterable):
        raise OptionError("`metrics` takes a list, such as ['saifi'].")
    if not isinstance(options.limits or {}, Mapping):
        raise OptionError("`limits` takes a dictionary, such as {'saifi': 'today'}.")
    maker = _GaugeMaker(options, registry, today)
    is_priced = options.lost_load_per_mwh is not None or options.loss_hours is not None
    for choice in (*options.metrics, *["cost"] * is_priced):
        maker.asked(choice)
    bounds = dict(maker.bound(*item) for item in (options.limits or {}).items())
    objective = None if options.objective == "loss" else maker.asked(options.objective)
    if objective and options.change_cost_kw:
        maker.warnings.append(
            f"`change_cost_kw` adds to the loss, so it only decides among states of equal "
            f"{objective.name}. `max_changes` caps the changes."
        )
    if options.trade_off == "loss":
        raise OptionError("`trade_off` names the metric to set against the loss, such as saifi.")
    trade_off = None if options.trade_off is None else maker.asked(options.trade_off)
    for name in registry.names(_KIND) if reports else ():
        maker.unasked(name)
    reported = tuple(maker.gauges.values())
    remarks = _once(maker.notes), _once(maker.warnings)
    return Goals(reported, bounds, objective, trade_off, *remarks, maker.case_bounds)


class _GaugeMaker:
    def __init__(self, options: Options, registry: Registry, today: State) -> None:
        self._options, self._registry, self._today = options, registry, today
        self.gauges: dict[Any, Gauge] = {}
        self.notes, self.warnings = list[str](), list[str]()
        self.case_bounds: dict[tuple[Gauge, str | None], float] = {}

    def asked(self, choice: Any) -> Gauge:
        key = choice if isinstance(choice, str) else id(choice)
        if key not in self.gauges:
            self.gauges[key] = self._prepared(self._chosen(choice))
        return self.gauges[key]

    def unasked(self, name: str) -> None:
        """Add the metric if it wants to be in every result, and this net has its data."""
        offers = [o for o in self._registry.offers if (o.kind, o.name) == (_KIND, name)]
        is_needless = name == ESTIMATE and "saifi" in self.gauges
        if is_needless or not getattr(offers[0].factory, "is_always_reported", False):
            return
        try:
            self.asked(name)
        except (MissingDataError, UnsupportedError):
            pass
        except InvalidNetError as error:
            self.warnings.append(f"Some metrics are left out. {error}")

    def bound(self, choice: Any, bound: float | str) -> tuple[Gauge, float]:
        is_today = isinstance(bound, str) and bound == _TODAY
        is_number = isinstance(bound, numbers.Real) and not isinstance(bound, bool)
        if not (is_today or (is_number and math.isfinite(float(bound)))):
            raise OptionError(f"The limit on {choice} is a number or 'today', not {bound!r}.")
        try:
            gauge = self.asked(choice)
        except MissingDataError:
            if not (choice == "saifi" and is_today):
                raise
            gauge = self.asked(ESTIMATE)
            self.notes.append("The net lacks the data for SAIFI, so its limit is on the estimate.")
        if is_today and not math.isfinite(gauge.today):
            raise OptionError(f"{gauge.metric} has no value today. Give its limit as a number.")
        for case, state in (
            self._today.in_cases.items() if is_today and gauge.differs_by_case else ()
        ):
            self.case_bounds[gauge, case] = gauge.value(state)
        return gauge, gauge.today if is_today else float(bound)

    def _chosen(self, choice: Any) -> Chosen:
        factory = self._registry.offer(_KIND, choice).factory if isinstance(choice, str) else choice
        is_made = isinstance(choice, str | type)
        taken = factory_options(factory).keys() & _SETTINGS if is_made else ()
        settings = {name: getattr(self._options, name) for name in taken}
        given = {name: value for name, value in settings.items() if value is not None}
        return choose(self._registry, _KIND, choice, given)

    def _prepared(self, metric: Chosen) -> Gauge:
        own, today = partial(getattr, metric.instance), replace(self._today)
        if today.grid.profiles is not None and not own("takes_profiles", False):
            raise UnsupportedError(f"{metric} has no meaning over a period. Leave out `profiles`.")
        try:
            with blaming(str(metric)):
                self.notes += own("prepare", lambda _: None)(self._today) or ()
        except MissingDataError as error:
            raise MissingDataError(f"{metric} lacks data: {str(error).rstrip('.')}.") from None
        gauge = Gauge(metric, str(own("unit", "")), -1.0 if own("higher_is_better", False) else 1.0)
        value = gauge.value(today)
        return replace(
            gauge,
            today=value,
            runs=today.copies_made,
            uses_flow=today.has_used_flow,
            differs_by_case=today.has_used_case,
        )


def _once(texts: list[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(texts))
