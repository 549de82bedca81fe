"""Find the breaker that can take the current off a disconnector, by a walk through its bay.

A breaker is any switch that is no disconnector. It is in series with one if every way on from one
side of the disconnector leads through it, and passes nothing that draws or feeds in power.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from qubo_pp.grid.model.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from qubo_pp.grid.model.switchgear import is_disconnector, is_locked
from qubo_pp.results.records import Action

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_Row = tuple[str, int]


class Bays:
    """The buses, lines and bus-bus switches of a net as nodes, with the switches between them."""

    def __init__(self, net: pandapowerNet) -> None:
        switch, line = net.switch, net.line
        self._closed_today = {("switch", i): bool(on) for i, on in switch.closed.items()}
        self._closed_today |= {("line", i): bool(on) for i, on in line.in_service.items()}
        self._breakers = set(switch.index[~is_disconnector(switch) & ~is_locked(net)].tolist())
        # For each node, its neighbours, and the switches in series on the way to each.
        self._contacts: dict[_Row, dict[_Row, list[int]]] = defaultdict(dict)
        self._switched: dict[int, _Row] = {}
        for index, *buses in line[["from_bus", "to_bus"]].itertuples():
            for bus in buses:
                self._contact(("line", index), bus)
        for index, bus, element, kind in switch[["bus", "element", "et"]].itertuples():
            node = ("switch", index) if kind == "b" else (SWITCHED_TABLES[kind], element)
            self._switched[index] = node
            self._contact(node, bus).append(index)
            if kind == "b":
                self._contact(node, element).append(index)
        self._loaded = {
            ("bus", bus)
            for table, columns in BUS_COLUMNS.items()
            if table not in ("line", "switch") and len(rows := net[table])
            for bus in rows.loc[rows.in_service, list(columns)].to_numpy().ravel().tolist()
        }

    def breaker_in_series(self, disconnector: int, edits: Iterable[Action]) -> int | None:
        """Return a closed breaker in series with `disconnector`, once `edits` have been made."""
        closed = self._closed_today | {(a.table, a.index): a.operation == "close" for a in edits}
        node = self._switched[disconnector]
        sides = self._contacts[node]
        own = [switch for switches in sides.values() for switch in switches]
        if node[0] == "trafo3w":  # a breaker of another winding leaves a way through
            sides, own = {}, next(each for each in sides.values() if disconnector in each)
        breakers = [each for each in own if each in self._breakers and closed["switch", each]]
        for bus in sides:
            if len(ways_out := list(self._ways_out(bus, node, closed))) == 1:
                breakers += [each for each in ways_out if each is not None]
        return next(iter(breakers), None)

    def _ways_out(self, bus: _Row, behind: _Row, closed: dict[_Row, bool]) -> Iterator[int | None]:
        """Yield each breaker at which a walk from `bus` ends, and None where it meets power."""
        waiting, seen = [bus], {bus, behind}
        for node in waiting:
            if node in self._loaded or (node != bus and behind in self._contacts[node]):
                yield None
                return
            for other, switches in self._contacts[node].items():
                is_joined = closed.get(other, True) and all(closed["switch", s] for s in switches)
                if is_joined and other not in seen:
                    if breakers := self._breakers.intersection(switches):
                        yield min(breakers)
                    else:
                        seen.add(other)
                        waiting.append(other)

    def _contact(self, node: _Row, bus: int) -> list[int]:
        switches = self._contacts[node].setdefault(("bus", bus), [])
        self._contacts["bus", bus][node] = switches
        return switches
