"""From open and closed elements to the fewest edits of a net."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from qubo_pp.errors import OptionError
from qubo_pp.grid.model.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from qubo_pp.results.element import Element
from qubo_pp.results.records import Action

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# A line, transformer or switch with True in this column keeps its state, and so do its switches.
UNAVAILABLE_COLUMN = "unavailable"
_DISCONNECTOR_TYPES = ("DS", "DISCONNECTOR")


class Switchgear:
    """The switches of a net in the state in which it was given.

    Attributes:
        policy: The words that say which of them may be operated, as `parse_policy` gives them.
    """

    def __init__(self, net: pandapowerNet, policy: tuple[str, ...] = ("auto",)) -> None:
        self.policy = policy
        self._line, self._switch = net.line.copy(), net.switch.copy()
        self._bus = net.bus.filter(["name"])
        self._disconnectors = set(net.switch.index[is_disconnector(net.switch)])
        on_lines = net.switch[net.switch.et == "l"].sort_index()
        # A disconnector cannot break a current, so it is the last choice for opening its line.
        reluctance = is_disconnector(on_lines) + 2 * is_unavailable(on_lines)
        on_lines = on_lines.iloc[reluctance.to_numpy().argsort(kind="stable")]
        self._switches_of: dict[int, list[tuple[int, int, bool]]] = defaultdict(list)
        for index, line, bus, closed in on_lines[["element", "bus", "closed"]].itertuples():
            self._switches_of[line].append((index, bus, closed))
        self.open_lines, self.open_bus_switches = open_elements(net)
        self._known_actions: dict[tuple[str, int], list[Action]] = {}

    def is_open(self, table: str, index: int) -> bool:
        return index in (self.open_lines if table == "line" else self.open_bus_switches)

    def has_switch(self, line: int) -> bool:
        return line in self._switches_of

    def live_end(self, line: int) -> int | None:
        """Return the end that stays connected while `line` is open: 0 from, 1 to, or None."""
        if not self.has_switch(line) or not self._line.in_service.at[line]:
            return None
        switches = self._switches_of[line]
        cut_buses = {bus for _, bus, closed in switches if not closed} or {switches[0][1]}
        live = [end for end, bus in enumerate(self._line_buses(line)) if bus not in cut_buses]
        return live[0] if live else None

    def actions(self, table: str, index: int) -> list[Action]:
        """Return the edits that flip a line or bus-bus switch.

        A line closes with all its switches, and opens with the first of them.
        """
        if (table, index) not in self._known_actions:
            self._known_actions[table, index] = self._actions(table, index)
        return list(self._known_actions[table, index])

    def _actions(self, table: str, index: int) -> list[Action]:
        operation = "close" if self.is_open(table, index) else "open"
        if table == "switch":
            buses = int(self._switch.bus.at[index]), int(self._switch.element.at[index])
            return [self._action(operation, table, index, None, buses)]
        switches = self._switches_of.get(index, [])
        if operation == "open":
            rows = [("switch", switches[0][0])] if switches else [("line", index)]
        else:
            rows = [] if self._line.in_service.at[index] else [("line", index)]
            # Disconnectors close first, so that a breaker makes the current.
            unclosed = [switch for switch, _, closed in switches if not closed]
            unclosed.sort(key=lambda switch: switch not in self._disconnectors)
            rows += [("switch", switch) for switch in unclosed]
        buses = self._line_buses(index)
        return [self._action(operation, kind, int(row), index, buses) for kind, row in rows]

    def _action(
        self, operation: str, table: str, row: int, line: int | None, buses: tuple[int, int]
    ) -> Action:
        is_switch = table == "switch"
        name = name_of(self._switch if is_switch else self._line, row)
        stations = [self._switch.bus.at[row]] if is_switch else buses
        station = " - ".join(_station(self._bus, bus) for bus in stations)
        is_weak = is_switch and row in self._disconnectors
        return Action(operation, table, row, name, line, buses, station, is_weak)

    def _line_buses(self, line: int) -> tuple[int, int]:
        return int(self._line.from_bus.at[line]), int(self._line.to_bus.at[line])


def is_breaker(switches: pd.DataFrame) -> pd.Series:
    types = switches.reindex(columns=["type"])["type"].astype(str)
    return types.str.strip().str.upper().isin(["CB", "BREAKER"])


def is_protective(switches: pd.DataFrame) -> pd.Series:
    """Return whether each is a breaker or a fuse, and so clears a fault."""
    types = switches.reindex(columns=["type"])["type"].astype(str)
    return is_breaker(switches) | (types.str.strip().str.upper() == "FUSE")


def is_disconnector(switches: pd.DataFrame) -> pd.Series:
    kinds = switches.reindex(columns=["type"])["type"].astype(str)
    return kinds.isin([kind for kind in kinds.unique() if str(kind).upper() in _DISCONNECTOR_TYPES])


def is_unavailable(rows: pd.DataFrame) -> pd.Series:
    return rows.reindex(columns=[UNAVAILABLE_COLUMN])[UNAVAILABLE_COLUMN].isin([True])


def is_locked(net: pandapowerNet) -> pd.Series:
    """Return whether each switch is unavailable, or belongs to a branch that is."""
    locked = is_unavailable(net.switch)
    for kind, table in SWITCHED_TABLES.items():
        if kind != "b" and len(marked := net[table].index[is_unavailable(net[table])]):
            locked |= (net.switch.et == kind) & net.switch.element.isin(marked)
    return locked


def action_on(net: pandapowerNet, table: str, index: int, operation: str = "open") -> Action:
    """Return the edit that operates a switch, or takes another element out of service or back."""
    buses, line, is_weak = buses_of(net, table, index), index if table == "line" else None, False
    stations = list(dict.fromkeys(buses))
    if table == "switch":
        switch = net.switch.loc[index]
        stations, is_weak = [switch.bus], str(switch.get("type")).upper() in _DISCONNECTOR_TYPES
        line = int(switch.element) if switch.et == "l" else None
    station = " - ".join(_station(net.bus, bus) for bus in stations)
    name = name_of(net[table], index)
    return Action(operation, table, int(index), name, line, buses, station, is_weak)


def level_kv(net: pandapowerNet, action: Action) -> float:
    """Return the voltage at which a switch stands, or the lowest of another element."""
    buses = [net.switch.bus.at[action.index]] if action.table == "switch" else action.buses
    return float(min(net.bus.vn_kv.at[bus] for bus in buses))


def in_operating_order(net: pandapowerNet, actions: Iterable[Action]) -> list[Action]:
    """Sort edits that all open, or all close, as operators make them.

    Disconnectors open last and close first. A transformer opens from its lowest voltage up, so that
    it is never fed backwards, and is energised from its highest voltage down.
    """

    def rank(action: Action) -> tuple[int, float]:
        sign = 1 if action.operation == "open" else -1
        return sign * action.is_disconnector, sign * level_kv(net, action)

    return sorted(actions, key=rank)


def undone(actions: Sequence[Action]) -> list[Action]:
    """Return the edits that undo `actions`, the last one first."""
    opposite = {"open": "close", "close": "open"}
    return [replace(action, operation=opposite[action.operation]) for action in reversed(actions)]


def open_elements(net: pandapowerNet) -> tuple[frozenset[int], frozenset[int]]:
    """Return the lines that are open or out of service, and the open bus-bus switches."""
    opened = net.switch[~net.switch.closed.astype(bool)]
    lines = [*net.line.index[~net.line.in_service.astype(bool)], *opened.element[opened.et == "l"]]
    return frozenset(lines), frozenset(opened.index[opened.et == "b"])


def check_changeable(net: object) -> None:
    """Refuse a file or name where the net itself is needed, because it is to change."""
    if not isinstance(net, dict):
        raise OptionError(f"Only a net in memory can be changed, not {net!r}. Use load_net first.")


def apply_actions(net: pandapowerNet, actions: Sequence[Action]) -> None:
    """Make all the edits on `net`, or none if one of them does not fit it."""
    check_changeable(net)
    for action in actions:
        if not _fits(net, action):
            raise OptionError(
                f"This is not the net that was solved: it has no {action.table} {action.index} "
                f"between buses {action.buses[0]} and {action.buses[1]}. Nothing was changed."
            )
    for table in {action.table for action in actions}:
        frame, column = net[table], "closed" if table == "switch" else "in_service"
        kind = int if frame[column].dtype.kind in "iuf" else bool
        states = {a.index: kind(a.operation == "close") for a in actions if a.table == table}
        frame.loc[list(states), column] = list(states.values())


def name_of(frame: pd.DataFrame, index: int) -> str:
    name = frame["name"].at[index] if "name" in frame else None
    return "" if pd.isna(name) is True else str(name)


def buses_of(net: pandapowerNet, table: str, index: int) -> tuple[int, int]:
    """Return the outer buses of an element or of a switch's element. A source's is given twice."""
    row = net[table].loc[index]
    if table != "switch":
        return int(row[BUS_COLUMNS[table][0]]), int(row[BUS_COLUMNS[table][-1]])
    if row.et == "b":
        return int(row.bus), int(row.element)
    return buses_of(net, SWITCHED_TABLES[row.et], int(row.element))


def _station(buses: pd.DataFrame, bus: int) -> str:
    return Element("bus", bus, name_of(buses, bus)).own_name or f"bus {bus}"


def _fits(net: pandapowerNet, action: Action) -> bool:
    if action.index not in net[action.table].index:
        return False
    if action.line is None:
        return buses_of(net, action.table, action.index) == action.buses
    if action.table == "switch" and int(net.switch.element.at[action.index]) != action.line:
        return False
    return action.line in net.line.index and buses_of(net, "line", action.line) == action.buses
