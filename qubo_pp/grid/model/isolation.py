"""What must open to part faulted equipment from the rest of a net."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.model.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from qubo_pp.grid.model.switchgear import is_disconnector, is_locked, is_protective, is_unavailable

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Row = tuple[str, int]
"""A pandapower table and an index in it."""

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
SOURCE_TABLES = ("ext_grid", "gen")


class Cut(NamedTuple):
    """One place at which a zone ends.

    Attributes:
        element: The line, transformer, source or bus-bus switch that is opened.
        bus: The bus from which it is parted, or None if from all its buses.
        operated: The switch that does it, or else the element, which is taken out of service.
        is_open: Whether that is so already.
    """

    element: Row
    bus: int | None
    operated: Row
    is_open: bool


@dataclass(frozen=True)
class Zone:
    """The buses and branches that no switch parts from some faults, and the cuts round them."""

    buses: frozenset[int]
    branches: frozenset[Row]
    cuts: tuple[Cut, ...]


class Isolator:
    """Finds zones. Any available switch may isolate, whether or not a plan may operate it.

    Where the net leaves switches out, these are taken to have one at every end: sources,
    transformers and switchable lines without any, and under "all-lines" every switchable line.
    """

    def __init__(self, grid: Grid) -> None:
        net, network = grid.net, grid.network
        completes_lines = "all-lines" in grid.switchgear.policy
        self._in_service: dict[Row, bool] = {}
        self._buses_of: dict[Row, list[int]] = {}
        for table in (*_BRANCH_TABLES, *SOURCE_TABLES):
            rows = net[table][net[table].slack] if table == "gen" and len(net.gen) else net[table]
            for index, is_on, *buses in rows[["in_service", *BUS_COLUMNS[table]]].itertuples():
                self._in_service[table, index], self._buses_of[table, index] = is_on, buses

        self._switches: dict[Row, dict[int, Cut]] = defaultdict(dict)
        self._breakers: dict[tuple[Row, int], Cut] = {}
        self._open_ends: set[tuple[Row, int]] = set()
        switches = net.switch[["bus", "element", "et"]].assign(
            is_open=~net.switch.closed.astype(bool), breaks=~is_disconnector(net.switch)
        )
        is_stuck = is_locked(net) & ~switches.is_open
        # The last entry for an end counts: an open switch, else one that can break the most.
        switches = switches.assign(is_stuck=is_stuck, trips=is_protective(net.switch))[::-1]
        for switch in switches.sort_values(
            ["is_open", "breaks", "trips"], kind="stable"
        ).itertuples():
            element = operated = ("switch", switch.Index)
            if switch.et == "b":
                self._buses_of[element] = [switch.bus, switch.element]
                cuts = dict.fromkeys(
                    self._buses_of[element], Cut(element, None, operated, switch.is_open)
                )
            else:
                element = (SWITCHED_TABLES[switch.et], switch.element)
                cuts = {switch.bus: Cut(element, switch.bus, operated, switch.is_open)}
            self._switches[element] |= {} if switch.is_stuck else cuts
            if switch.is_open:
                self._open_ends |= {(element, bus) for bus in cuts}
            elif switch.trips and not switch.is_stuck:
                self._breakers |= {(element, bus): cut for bus, cut in cuts.items()}

        switchable = set(map(network.element, network.switchable.nonzero()[0].tolist()))
        unavailable = {
            (table, index)
            for table in _BRANCH_TABLES
            for index in net[table].index[is_unavailable(net[table])]
        }
        self._removable = {
            row
            for row, is_on in self._in_service.items()
            if not is_on
            or (row in switchable and (completes_lines or row not in self._switches))
            or not (row[0] in ("line", "impedance") or row in self._switches or row in unavailable)
        }
        self._attached: dict[int, list[Row]] = {bus: [] for bus in grid.buses.tolist()}
        for row, buses in self._buses_of.items():
            for bus in filter(self._attached.__contains__, buses):
                self._attached[bus].append(row)
        self._removable -= self._transformers_in_bays(net)

    def _transformers_in_bays(self, net: pandapowerNet) -> set[Row]:
        """Return those at each of whose buses stands nothing else than one bus-bus switch."""
        tables = (net[table] for table in BUS_COLUMNS if table != "switch" and "bus" in net[table])
        taken = {bus for rows in tables for bus in rows.bus.tolist()}

        def is_bay(bus: int) -> bool:
            rows = self._attached[bus]
            has_switch = any(row[0] == "switch" and self._switches[row] for row in rows)
            return len(rows) == 2 and has_switch and bus not in taken

        return {
            row
            for row in self._removable
            if row[0].startswith("trafo") and self._in_service[row]
            if all(map(is_bay, self.buses_of(row)))
        }

    @property
    def sources(self) -> dict[Row, int]:
        """The bus of each source in service."""
        return {
            row: self._buses_of[row][0]
            for row, is_on in self._in_service.items()
            if is_on and row[0] in SOURCE_TABLES
        }

    def buses_of(self, row: Row) -> list[int]:
        """Return the buses in service that a bus, branch or source stands at."""
        buses = [row[1]] if row[0] == "bus" else self._buses_of[row]
        return [bus for bus in buses if bus in self._attached]

    def zone(self, faults: Iterable[Row]) -> Zone:
        """Spread from each fault until a switch is met."""
        inside = set(faults)
        waiting, boundary = sorted(inside), []
        for row in waiting:
            for neighbour, cut in self._neighbours(row):
                if cut is not None:
                    boundary.append((neighbour, cut))
                elif neighbour not in inside:
                    inside.add(neighbour)
                    waiting.append(neighbour)
        # A source in the zone must be switched off, though nothing lies beyond it.
        cuts = dict.fromkeys(
            cut
            for beyond, cut in boundary
            if beyond not in inside or cut.element[0] in SOURCE_TABLES
        )
        return Zone(
            buses=frozenset(index for table, index in inside if table == "bus"),
            branches=frozenset(row for row in inside if row[0] in _BRANCH_TABLES),
            cuts=tuple(cuts),
        )

    def tripped(self, faults: Iterable[Row]) -> list[Cut]:
        """Return the breakers and fuses that clear `faults`: the nearest on each way to a source.

        A transformer without any switch is taken to have breakers, which no step can name.
        """

        def is_cleared(element: Row, bus: int) -> bool:
            is_assumed = element[0].startswith("trafo") and element in self._removable
            return is_assumed or (element, bus) in self._breakers

        struck = self._reach(faults, is_cleared)
        fed = self._reach(
            self.sources.keys() - struck,
            lambda element, bus: bool({element, ("bus", bus)} & struck),
        )
        cuts = (
            cut
            for (element, bus), cut in self._breakers.items()
            if (sides := {element, ("bus", bus)}) & struck and sides & fed
        )
        return [cut for cut in dict.fromkeys(cuts) if self._in_service.get(cut.element, True)]

    def _reach(self, starts: Iterable[Row], stops: Callable[[Row, int], bool]) -> set[Row]:
        """Return all that is joined to `starts` today, by ends of elements that are no `stops`."""
        reached = set(waiting := list(starts))
        for row in waiting:
            for neighbour, _ in self._neighbours(row):
                end = (neighbour, row[1]) if row[0] == "bus" else (row, neighbour[1])
                is_joined = self._in_service.get(end[0], True) and end not in self._open_ends
                if is_joined and neighbour not in reached and not stops(*end):
                    reached.add(neighbour)
                    waiting.append(neighbour)
        return reached

    def _neighbours(self, row: Row) -> Iterator[tuple[Row, Cut | None]]:
        """Yield what touches a bus or element, with the cut that can part the two."""
        if row[0] == "bus":
            yield from ((each, self._cut(each, row[1])) for each in self._attached.get(row[1], ()))
        else:
            yield from ((("bus", bus), self._cut(row, bus)) for bus in self.buses_of(row))

    def _cut(self, element: Row, bus: int) -> Cut | None:
        is_on = self._in_service.get(element, True)
        if is_on and bus in self._switches.get(element, ()):
            return self._switches[element][bus]
        return Cut(element, None, element, not is_on) if element in self._removable else None
