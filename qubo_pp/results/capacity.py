"""The plain records of a study of hosting capacity. Their field names are the keys of the JSON."""

from __future__ import annotations

from dataclasses import dataclass

from qubo_pp.results.check import Check, Violation
from qubo_pp.results.element import Element
from qubo_pp.results.records import Action


@dataclass(frozen=True)
class Capacity:
    """The largest new plant that does no harm at one bus, in one switch state.

    Attributes:
        mw: None if it is not known, since a power flow failed or the time ran out. Infinite if
            the net sets no limit, as at its source.
        limited_by: The limit that a slightly larger plant breaks, with its element and its case.
        why: The same as a sentence, or else why there is no figure.
    """

    mw: float | None
    limited_by: Violation | None
    why: str


@dataclass(frozen=True)
class BusCapacity:
    """What fits at one bus, today and after the best changes that were found for it.

    Attributes:
        close: The lines and bus-bus switches that those changes close, and `open` those they open.
        actions: The edits that make them.
        proven_optimal: Whether every allowed state was tried, and none lets more fit. With a given
            power, whether it fits in none that has fewer changes.
        confirmed: Whether the reference power flow agrees; None if it was not asked.
    """

    bus: int
    name: str
    today: Capacity
    switched: Capacity
    close: list[Element]
    open: list[Element]
    actions: list[Action]
    proven_optimal: bool
    confirmed: bool | None = None

    @property
    def changes(self) -> int:
        return len(self.close) + len(self.open)

    @property
    def element(self) -> Element:
        return Element("bus", self.bus, self.name)


@dataclass(frozen=True, eq=False, repr=False)
class CapacityList:
    """The hosting capacity of some buses. Each figure holds for a plant at that bus alone.

    Attributes:
        kind: "generation" or "load".
        power_mw: The size of the plant that was asked about, if any.
        before: The AC check of today's state, without a plant.
    """

    grid: str
    kind: str
    power_factor: float
    power_mw: float | None
    max_changes: int | None
    buses: list[BusCapacity]
    before: Check
    notes: list[str]
    warnings: list[str]
    seconds: float

    @property
    def proven_optimal(self) -> bool:
        """Whether it is proven at every bus that no other allowed state is better."""
        return all(bus.proven_optimal for bus in self.buses)

    def fits(self, capacity: Capacity) -> bool | None:
        """Return whether `power_mw` fits in `capacity`, or None if either is not known."""
        if self.power_mw is None or capacity.mw is None:
            return None
        return self.power_mw <= capacity.mw
