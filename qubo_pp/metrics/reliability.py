"""Interruption indices by analytical failure-mode enumeration (Billinton and Allan, 1996).

The nearest breaker or fuse clears a fault, and all behind it are interrupted. They are back after
the switching time if a path leads round the fault, and otherwise after the repair. Ties are taken
to carry any load. As in IEEE 1366, SAIFI and SAIDI leave out momentary interruptions.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from qubo_pp._utils.wording import counted
from qubo_pp.errors import MissingDataError, OptionError
from qubo_pp.grid.model.failure_data import FailureData
from qubo_pp.metrics.electrical import Loss
from qubo_pp.metrics.feeder_terms import feeder_terms
from qubo_pp.problem.loss import LossTerms

if TYPE_CHECKING:
    from qubo_pp.grid.model.protection import ProtectionLayout
    from qubo_pp.grid.model.state import State

ESTIMATE = "saifi-estimate"
_HOURS_PER_YEAR, _KW_PER_MW = 8760, 1000
# IEEE 1366 calls an interruption sustained if it lasts longer than five minutes.
_MOMENTARY_HOURS = 5 / 60


class _Interruptions:
    """Sums over the faults of a year: their rate times the weight that each interrupts."""

    takes_profiles = is_always_reported = True
    counts_hours: ClassVar[bool]
    counts_momentary = False

    def __init__(
        self,
        failure_rate: str | None = None,
        repair_time: str | None = None,
        customers: str | None = None,
        switching_time: float = 1.0,
    ) -> None:
        self._columns, self._switching_hours = (
            (failure_rate, repair_time, customers),
            switching_time,
        )
        self._stranded: tuple[ProtectionLayout | None, np.ndarray, np.ndarray] = (
            None,
            np.zeros(0),
            np.zeros(0),
        )

    def read(self, data: FailureData) -> tuple[np.ndarray, np.ndarray]:
        """Return the failures a year and the weight at each node of the protection's graph."""
        return data.failures_per_year(), data.customers()

    def prepare(self, today: State) -> list[str]:
        data = FailureData(today.grid, *self._columns)
        self._rates, self._weights = self.read(data)
        repair_hours = data.repair_hours() if self.counts_hours else data.known_repair_hours()
        # What an interruption counts, for those who wait for the repair and for the others.
        self._if_waiting = self._counted(repair_hours)
        is_counted = self.counts_momentary | (repair_hours > _MOMENTARY_HOURS)
        self._if_switched = self._counted(np.array(self._switching_hours)) * is_counted
        protection = today.grid.protection
        if count := int(protection.supply(today.open_links).layout.is_assumed.sum()):
            data.notes.append(
                "For interruptions, a line that leaves a busbar without a breaker or fuse is taken "
                f"to have one there: {counted(count, 'line end')}."
            )
        return data.notes

    def value(self, state: State) -> float:
        supply = state.grid.protection.supply(state.open_links)
        weights, rates = self._weights * supply.is_fed, self._rates * supply.is_fed
        sums = self._if_switched * supply.interrupted(weights[:, None])[:, 0]
        if (more := self._if_waiting - self._if_switched).any():
            sums += more * self._waiting(supply.layout, weights)
        return float(rates @ sums * self.scale(weights))

    def scale(self, weights: np.ndarray) -> float:
        return 1 / (weights.sum() or np.nan)

    def terms(self, state: State) -> LossTerms:
        hours = self._switching_hours if self.counts_hours else 1.0
        return feeder_terms(state, self._rates, hours * self.scale(self._weights) * self._weights)

    def _counted(self, hours: np.ndarray) -> np.ndarray:
        is_counted = self.counts_momentary | (hours > _MOMENTARY_HOURS)
        return np.where(is_counted, hours if self.counts_hours else 1.0, 0.0)

    def _waiting(self, layout: ProtectionLayout, weights: np.ndarray) -> np.ndarray:
        """Who waits for a repair is the same in most configurations, so the last sum is kept."""
        known_layout, known_weights, waiting = self._stranded
        if layout is not known_layout or not np.array_equal(weights, known_weights):
            waiting = layout.stranded(weights[:, None])[:, 0]
            self._stranded = layout, weights, waiting
        return waiting


class Saifi(_Interruptions):
    """How often the average customer is interrupted."""

    unit, counts_hours = "a year", False


class Saidi(_Interruptions):
    """How long the average customer is without supply."""

    unit, counts_hours = "h a year", True


class Eens(_Interruptions):
    """The expected energy not supplied. Over a period, at the mean load."""

    unit, counts_hours = "MWh a year", True
    counts_momentary = True

    def read(self, data: FailureData) -> tuple[np.ndarray, np.ndarray]:
        return data.failures_per_year(), data.load_mw()

    def scale(self, weights: np.ndarray) -> float:
        return 1.0


class SaifiEstimate(_Interruptions):
    """SAIFI against today's, with line lengths and the number of loads for what data is missing."""

    unit, counts_hours = "% of today", False

    def read(self, data: FailureData) -> tuple[np.ndarray, np.ndarray]:
        rates = data.failures_per_year() if data.has_failures else data.line_km()
        return rates, data.customers() if data.has_customers else data.load_count()

    def prepare(self, today: State) -> list[str]:
        super().prepare(today)
        self._today = 100.0
        self._today = self.value(today)
        if not self._today > 0:
            raise MissingDataError("no fault interrupts a load for over five minutes")
        return []

    def scale(self, weights: np.ndarray) -> float:
        return 100 / self._today * super().scale(weights)


class YearlyCost:
    """The lost energy and the energy not supplied, each at its price."""

    unit, takes_profiles = "a year", True

    def __init__(
        self,
        price_per_mwh: float | None = None,
        lost_load_per_mwh: float | None = None,
        loss_hours: float | None = None,
        failure_rate: str | None = None,
        repair_time: str | None = None,
        switching_time: float = 1.0,
    ) -> None:
        self._prices, self._loss_hours = (price_per_mwh, lost_load_per_mwh), loss_hours
        self._eens = Eens(failure_rate, repair_time, None, switching_time)

    def prepare(self, today: State) -> list[str]:
        (price, lost_load), hours, profiles = self._prices, self._loss_hours, today.grid.profiles
        if price is None:
            raise MissingDataError("it needs `price_per_mwh`, which may be 0")
        if profiles is None and hours is None:
            raise MissingDataError("it needs `profiles`, or `loss_hours` a year at this loss")
        if profiles is not None and hours is not None:
            raise OptionError(
                "`loss_hours` is for a snapshot. With `profiles`, they give the energy."
            )
        self._per_kw = price / _KW_PER_MW * (_HOURS_PER_YEAR if hours is None else hours)
        self._per_mwh = lost_load or 0.0
        notes = self._eens.prepare(today) if lost_load else []
        if lost_load is None:
            notes.append(
                "The cost is that of the loss. `lost_load_per_mwh` adds the interruptions."
            )
        if profiles is not None and not 8700 < profiles.hours.sum() < 8800:
            notes.append(
                f"For the cost, the profiles' {profiles.hours.sum():,g} h stand for a year."
            )
        return notes

    def value(self, state: State) -> float:
        unsupplied = self._per_mwh and self._per_mwh * self._eens.value(state)
        return self._per_kw * state.loss_kw + unsupplied

    def terms(self, state: State) -> LossTerms:
        loss = Loss().terms(state).times(self._per_kw)
        return loss + self._eens.terms(state).times(self._per_mwh) if self._per_mwh else loss


class FeederCustomers:
    """The most customers on one feeder, all of whom one fault may interrupt."""

    unit, takes_profiles, is_always_reported = "", True, True

    def __init__(self, customers: str | None = None) -> None:
        self._column = customers

    def prepare(self, today: State) -> list[str]:
        data = FailureData(today.grid, None, None, self._column)
        self._customers = data.customers()
        return data.notes

    def value(self, state: State) -> float:
        heads = state.grid.protection.feeders(state.open_links)
        return float(np.bincount(heads + 1, self._customers)[1:].max(initial=0))
