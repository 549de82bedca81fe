"""The voltages by which each bus is judged: those that its customers see, in per unit.

That is to the neutral of a four-wire system, and between the phases of a delta.
"""

from __future__ import annotations

from collections import defaultdict
from statistics import median, mode
from typing import NamedTuple

import numpy as np

from qubo_pp_opendss.conductors import Conductors, Supply, Winding, pairs_of
from qubo_pp_opendss.one_line import OneLine
from qubo_pp_opendss.records import Inventory, Node, Shunt, Source

LIVE_PU = 0.5
# A base of 12.47 kV may stand for a winding of 13.8 kV, but one of 138 V not for 120 V.
_SAME_LEVEL = 0.12
# The voltage to neutral, between two phases, and across both legs of a centre tap.
_SPANS = np.array([1, np.sqrt(3), 2])
_ROTATIONS = np.exp(2j * np.pi / 3 * np.arange(3))


class _Voltage(NamedTuple):
    """From a phase to another, or to a neutral or earth."""

    bus: int
    ends: tuple[Node, Node]
    rated_v: float
    has_customer: bool


class BusVoltages:
    """Turns the node voltages of a solution into a row per bus and a column per voltage.

    Attributes:
        nodes: The names of the nodes whose voltages it needs.
        kv: The nominal voltage of each bus, between phases.
        needed_nodes: The phases of each bus that must have supply in any answer.
        is_stranded: Whether a bus is joined to a source today, and yet has no voltage.
        unlisted: The buses whose level the model's `VoltageBases` lacks.
    """

    def __init__(
        self,
        inventory: Inventory,
        conductors: Conductors,
        diagram: OneLine,
        supply: Supply,
        levels: list[set[int]],
    ) -> None:
        self._feeds, count = conductors.feeds, len(diagram.bus_nodes)
        voltages = _Chooser(inventory, conductors, diagram).choose(levels)
        position_of = {node: row for row, node in enumerate(conductors.volts)}
        self._volt_rows, self._supply_rows = (
            np.array([[rows.get(node, -1) for node in each.ends] for each in voltages]).T
            for rows in (position_of, supply.position_of)
        )
        self.nodes = list(inventory.probes.nodes)
        for row, column in np.argwhere(self._volt_rows < 0).tolist():
            if (node := voltages[column].ends[row])[1]:  # on a disabled element, until it closes
                if node not in position_of:
                    position_of[node] = len(self.nodes)
                    self.nodes.append(f"{node[0]}.{node[1]}")
                self._volt_rows[row, column] = position_of[node]
        self._buses = np.array([each.bus for each in voltages])
        self._columns = np.arange(len(voltages)) - np.searchsorted(self._buses, self._buses)
        self._ends = [each.ends for each in voltages]
        self._is_further = self._columns >= np.array(list(map(len, diagram.bus_nodes)))[self._buses]
        self._shape = count, max(3, self._columns.max() + 1)
        today_v = np.abs(self._across(np.pad(inventory.today.volts, (0, len(self.nodes)))))
        is_fed = supply.is_fed({})[self._supply_rows].all(axis=0)
        self._choose_bases(inventory, diagram, levels, voltages, np.where(is_fed, today_v, np.nan))

        # A phase that is fed back through a delta is live by its voltage alone.
        is_live = today_v > np.where(is_fed, LIVE_PU, 0.85) * self._base_v
        self._goes_by_voltage = is_live & ~is_fed
        has_live, has_fed = (np.bincount(self._buses, f, count) > 0 for f in (is_live, is_fed))
        has_customer = np.array([each.has_customer for each in voltages])
        self._is_needed = is_live | (has_customer & ~has_live[self._buses])
        self.is_stranded = has_fed & ~has_live
        self.needed_nodes: list[set[Node]] = [set() for _ in range(count)]
        for row in np.flatnonzero(self._is_needed).tolist():
            self.needed_nodes[voltages[row].bus] |= self._feeds.keys() & set(voltages[row].ends)
        self._turn = np.exp(1j * np.radians([self._lag_degree(each) for each in voltages]))
        self._has_three_phases = np.zeros(count, bool)
        for first, *others in zip(voltages, voltages[1:], voltages[2:], strict=False):
            if first.bus == others[1].bus and not self._has_three_phases[first.bus]:
                phases = {self._feeds[each.ends[0]].phase for each in (first, *others)}
                self._has_three_phases[first.bus] = len(phases) == 3

    def read(self, volts: np.ndarray, is_fed: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the magnitudes, the angles as of phase a, and the unbalance in percent.

        `volts` follows `nodes`, and `is_fed` comes from `Supply`. A bus has NaN throughout if one
        of its needed voltages is gone.
        """
        pu = self._across(volts) / self._base_v
        is_live = (np.abs(pu) > LIVE_PU) & (
            is_fed[self._supply_rows].all(0) | self._goes_by_voltage
        )
        cells = np.full(self._shape, np.nan, complex)
        cells[self._buses[is_live], self._columns[is_live]] = pu[is_live]
        cells[self._buses[self._is_needed & ~is_live]] = np.nan
        turned = np.full(self._shape[0], np.nan, complex)
        turned[self._buses[is_live][::-1]] = (pu * self._turn)[is_live][::-1]
        unbalance = np.full(self._shape[0], np.nan)
        three = cells[self._has_three_phases, :3]
        sequences = np.abs([(three * _ROTATIONS**n).sum(axis=1) for n in (1, 2)])
        unbalance[self._has_three_phases] = 100 * sequences.min(axis=0) / sequences.max(axis=0)
        return np.abs(cells), np.angle(turned, deg=True), unbalance

    def connection(self, bus: int) -> list[tuple[str, float]]:
        """Return how a balanced plant joins `bus`: the two nodes of each unit, and its kV."""
        rows = np.flatnonzero((self._buses == bus) & self._is_needed & ~self._is_further).tolist()
        return [
            (f"{first[0]}.{first[1]}.{second[1]}", self._base_v[row] / 1000)
            for row in rows
            for first, second in [self._ends[row]]
        ]

    def _across(self, volts: np.ndarray) -> np.ndarray:
        first, second = np.append(volts, 0)[self._volt_rows]
        return first - second

    def _lag_degree(self, voltage: _Voltage) -> float:
        first, second = map(self._feeds.get, voltage.ends)
        assert first is not None
        step = 0 if second is None else (second.phase - first.phase) % 3
        return 120 * first.phase + (0, -30, 30)[step]

    def _choose_bases(
        self,
        inventory: Inventory,
        diagram: OneLine,
        levels: list[set[int]],
        voltages: list[_Voltage],
        today_v: np.ndarray,
    ) -> None:
        """Take the model's own base, unless the rating of the winding shows it to be another's."""
        level_of = {bus: number for number, level in enumerate(levels) for bus in level}
        own_v = [inventory.base_v.get(nodes[0][0], 0.0) for nodes in diagram.bus_nodes]
        live = defaultdict[int, list[float]](list)
        is_live = np.zeros(len(own_v), bool)
        is_live[self._buses[today_v > 0]] = True
        for bus in np.flatnonzero(is_live).tolist():
            live[level_of[bus]].append(own_v[bus])
        usual_v = {level: mode(bases) for level, bases in live.items()}
        alike = defaultdict[tuple[int, float, float, bool], list[int]](list)
        for row, each in enumerate(voltages):
            level = level_of[each.bus]
            base_v = own_v[each.bus] if is_live[each.bus] else usual_v.get(level, 0.0)
            alike[level, base_v, each.rated_v, each.ends[1] in self._feeds].append(row)
        self._base_v, kv, self.unlisted = (
            np.zeros(len(voltages)),
            np.zeros(len(voltages)),
            set[int](),
        )
        for (_, base_v, rated_v, is_between), rows in alike.items():
            spans = _SPANS[1:] if is_between else _SPANS[:1]
            span = spans[np.abs(spans * base_v - rated_v).argmin()]
            seen_v = median([v for v in today_v[rows].tolist() if v > 0] or [rated_v])
            is_own = base_v > 0 and (
                abs(span * base_v / rated_v - 1) < _SAME_LEVEL
                or abs(seen_v / (span * base_v) - 1) < abs(seen_v / rated_v - 1)
            )
            self._base_v[rows] = span * base_v if is_own else rated_v
            kv[rows] = self._base_v[rows] / (span if is_own else spans[0]) * np.sqrt(3) / 1000
            if not is_own and np.isfinite(today_v[rows]).any():
                self.unlisted.update(self._buses[rows].tolist())
        first_kv = kv[np.searchsorted(self._buses, np.arange(len(own_v)))].round(4)
        self.kv = np.zeros(len(own_v))
        for buses in map(sorted, levels):
            self.kv[buses] = mode(first_kv[buses].tolist())


class _Chooser:
    """Picks the pairs of nodes, by how customers and transformers are connected at each level."""

    def __init__(self, inventory: Inventory, conductors: Conductors, diagram: OneLine) -> None:
        self._conductors, self._feeds, self._diagram = conductors, conductors.feeds, diagram
        self._used = defaultdict[int, list[tuple[Node, Node]]](list)
        self._neutrals: dict[Node, Node] = {}
        self._customers = defaultdict[int, list[tuple[Node, Node]]](list)
        for element in inventory.elements:
            if isinstance(element, Shunt) and element.is_customer and element.is_enabled:
                self._use(self._terminal_pairs(element), is_customer=True)
        for element, windings in conductors.windings.items():
            for winding in windings:
                ends = [node for node in winding.ends if node in self._feeds]
                if winding.neutral is not None:
                    for node in ends:
                        self._neutrals.setdefault(node, winding.neutral)
                is_primary = all(self._feeds[node].winding.element is not element for node in ends)
                if is_primary and not isinstance(element, Source):
                    neutral = winding.neutral
                    self._use(pairs_of(ends) if neutral is None else [(n, neutral) for n in ends])
        for element in (each for each in conductors.of if each not in conductors.windings):
            for terminal in element.terminals:
                nodes, phases = terminal.nodes, conductors.phases(terminal)
                if neutral := next((n for n in nodes if n[1] and n not in phases), None):
                    for node in phases:
                        self._neutrals.setdefault(node, neutral)

    def choose(self, levels: list[set[int]]) -> list[_Voltage]:
        """Return the voltages of each bus in turn. Each has at least one."""
        chosen: dict[int, list[_Voltage]] = {}
        for level in levels:
            used = [pair for bus in level for pair in self._used.get(bus, ())]
            is_delta = bool(used) and all(second in self._feeds for _, second in used)
            chosen |= {bus: self._of_bus(bus, is_delta) for bus in level}
        for bus, nodes in enumerate(self._diagram.bus_nodes):
            # One wire of a delta has no voltage of its own, so that of the bus before stands in.
            node: Node | None = nodes[0]
            while node is not None and not chosen[self._diagram.bus_of[node]]:
                node = self._feeds[node].upstream
            if node is None:
                chosen[bus] = [self._voltage(bus, (nodes[0], (nodes[0][0], 0)), False)]
            elif node != nodes[0]:
                stand_ins = chosen[self._diagram.bus_of[node]]
                chosen[bus] = [each._replace(bus=bus, has_customer=False) for each in stand_ins]
        return [each for bus in sorted(chosen) for each in chosen[bus]]

    def _terminal_pairs(self, customer: Shunt) -> list[tuple[Node, Node]]:
        terminal = customer.terminals[0]
        nodes, phases = terminal.nodes, self._conductors.phases(terminal)
        if customer.is_delta and customer.phases > 1:
            return pairs_of(phases)
        if len(nodes) == customer.phases:  # a current source, which returns through earth
            return [(node, (terminal.bus, 0)) for node in phases]
        pairs = [(node, nodes[-1]) for node in nodes[: customer.phases] if node != nodes[-1]]
        pairs = [pair if pair[0] in phases else pair[::-1] for pair in pairs]
        return [pair for pair in pairs if pair[0] in phases]

    def _use(self, pairs: list[tuple[Node, Node]], is_customer: bool = False) -> None:
        for first, second in pairs:
            bus = self._diagram.bus_of[first]
            self._used[bus].append((first, second))
            if is_customer:
                self._customers[bus].append((first, second))

    def _of_bus(self, bus: int, is_delta: bool) -> list[_Voltage]:
        nodes, customers = self._diagram.bus_nodes[bus], self._customers.get(bus, [])
        to_neutral = {a: b for a, b in reversed(self._used.get(bus, [])) if b not in self._feeds}
        pairs: list[tuple[Node, Node]] = []
        for node in nodes:
            if node in to_neutral:
                pairs.append((node, to_neutral[node]))
            elif not is_delta and self._feeds[node].winding.to_neutral_v:
                pairs.append((node, self._neutrals.get(node, (node[0], 0))))
        if apart := set(nodes) - {first for first, _ in pairs}:
            between = [pair for n in range(0, len(nodes), 3) for pair in pairs_of(nodes[n : n + 3])]
            pairs += [pair for pair in between if not apart.isdisjoint(pair)]
        unique = {frozenset(pair): pair for pair in [*customers, *pairs]}
        ordered = dict.fromkeys(frozenset(pair) for pair in [*pairs, *customers])
        seen = set(map(frozenset, customers))
        return [self._voltage(bus, unique[key], key in seen) for key in ordered]

    def _voltage(self, bus: int, ends: tuple[Node, Node], has_customer: bool) -> _Voltage:
        first, second = (self._feeds.get(node) for node in ends)
        assert first is not None
        rated_v = _rated_v(first.winding, second and second.winding)
        return _Voltage(bus, ends, rated_v, has_customer)


def _rated_v(first: Winding, second: Winding | None) -> float:
    """Return the rated voltage between phases from these windings, or from `first` to neutral."""
    if second is None:
        return first.to_neutral_v or first.between_v / np.sqrt(3)
    if first.to_neutral_v and second.to_neutral_v:
        is_centre_tapped = first is not second and first.element is second.element
        return 2 * first.to_neutral_v if is_centre_tapped else first.between_v
    return (second if first.to_neutral_v else first).between_v
