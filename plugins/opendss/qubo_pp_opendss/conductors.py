"""Which nodes of a circuit are phases, which winding feeds each, and which have supply.

A phase is whatever a source reaches through conductors and windings. Neutrals, earth bonds and
earthing rods are what is left, whatever their node numbers.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations, count, cycle
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from qubo_pp_opendss.records import (
    Carrier,
    Element,
    Inventory,
    Line,
    Node,
    Shunt,
    Source,
    Terminal,
    Transformer,
)

# An end of a one-phase winding is a neutral if it has less than this share of its voltage.
_NEUTRAL_SHARE = 0.25
# The order in which the search for phases takes its ways.
_CLOSED_LINE, _CLOSED_WINDING, _OPEN = range(3)


@dataclass(frozen=True, eq=False)
class Winding:
    """A winding of a transformer, or the terminal of a source or a customer.

    Attributes:
        ends: Its nodes that are phases. The others are its `neutral`, which may be earth.
        to_neutral_v: Its rated voltage to that; None if it lies between phases.
        between_v: Its rated voltage between two phases.
    """

    element: Element
    ends: tuple[Node, ...]
    neutral: Node | None
    to_neutral_v: float | None
    between_v: float


class Feed(NamedTuple):
    """How a node is fed: on which phase of the source, from 0, and by which winding last.

    Attributes:
        upstream: The node before it.
    """

    phase: int
    winding: Winding
    upstream: Node | None


class Conductor(NamedTuple):
    """Two phase nodes that an element joins, at a position among its conductors."""

    element: Carrier
    position: int
    ends: tuple[Node, Node]

    @property
    def is_closed(self) -> bool:
        return self.element.is_on and self.position not in self.element.open_conductors


class Conductors:
    """The phases of a circuit, with every switch that might close.

    Attributes:
        feeds: For each node that is a phase.
        windings: Those of each transformer and source.
        of: The conductors of each element that carries a phase.
    """

    def __init__(self, inventory: Inventory) -> None:
        nodes = (name.rpartition(".") for name in inventory.probes.nodes)
        keys = [(bus, int(number)) for bus, _, number in nodes]
        self.volts: dict[Node, complex] = dict(
            zip(keys, inventory.today.volts.tolist(), strict=True)
        )
        self.feeds: dict[Node, Feed] = {}
        elements = inventory.elements
        self.windings: dict[Element, list[Winding]] = {
            each: list(self._windings(each))
            for each in elements
            if isinstance(each, Transformer | Source)
        }
        self._all = [
            c for each in elements if isinstance(each, Carrier) for c in self._within(each)
        ]
        self._at = defaultdict[Node, list[tuple[Conductor, Node]]](list)
        for conductor in self._all:
            for near, far in (conductor.ends, conductor.ends[::-1]):
                self._at[near].append((conductor, far))
        sources = [each for each in elements if isinstance(each, Source)]
        for is_on in (True, False):
            self._spread([self.windings[each][0] for each in sources if each.is_on == is_on])
        # Customers whom no source can reach belong on the map too, so that the user hears of them.
        for each in elements:
            if isinstance(each, Shunt) and each.is_customer and not self.phases(each.terminals[0]):
                ends = tuple(node for node in each.terminals[0].nodes if 1 <= node[1] <= 3)
                volts = 1000 * each.kv / (np.sqrt(3) if len(ends) > 1 else 1)
                self._spread([Winding(each, ends, None, volts, volts * np.sqrt(3))])
        self.of = defaultdict[Element, list[Conductor]](list)
        for conductor in filter(self._carries_a_phase, self._all):
            self.of[conductor.element].append(conductor)

    def phases(self, terminal: Terminal) -> list[Node]:
        return [node for node in dict.fromkeys(terminal.nodes) if node in self.feeds]

    def letters(self, nodes: Collection[Node]) -> str:
        return "".join(sorted({"abc"[self.feeds[node].phase] for node in nodes}))

    def _windings(self, element: Transformer | Source) -> Iterator[Winding]:
        if isinstance(element, Source):
            terminal, kv = element.terminals[0], element.kv
            neutral = element.terminals[-1].nodes[0] if element.terminals[1:] else (terminal.bus, 0)
            volts = 1000 * kv / (np.sqrt(3) if element.phases > 1 else 1)
            ends = tuple(node for node in terminal.nodes if node[1])
            yield Winding(element, ends, neutral, volts, volts * np.sqrt(3))
            return
        for terminal, kv, is_delta in zip(
            element.terminals, element.kv, element.is_delta, strict=False
        ):
            if element.phases > 1:
                ends = tuple(node for node in terminal.nodes[: element.phases] if node[1])
                to_neutral_v = None if is_delta else 1000 * kv / np.sqrt(3)
                neutral = terminal.nodes[-1]
                yield Winding(element, ends, None if is_delta else neutral, to_neutral_v, 1000 * kv)
            elif neutrals := self._neutral_ends(element, terminal.nodes[:2], 1000 * kv):
                ends = tuple(node for node in terminal.nodes[:2] if node not in neutrals)
                yield Winding(element, ends, neutrals[0], 1000 * kv, 1000 * kv * np.sqrt(3))
            else:
                yield Winding(element, tuple(terminal.nodes[:2]), None, None, 1000 * kv)

    def _neutral_ends(
        self, transformer: Transformer, ends: list[Node], rated_v: float
    ) -> list[Node]:
        """Return the end of a one-phase winding that is a neutral, if it has one."""
        if earthed := [node for node in ends if not node[1]]:
            return earthed
        secondary = [node for each in transformer.terminals[1:] for node in each.nodes[:2]]
        if len(centre_tap := [node for node in ends if secondary.count(node) > 1]) == 1:
            return centre_tap
        first, second = (self.volts.get(node, 0) for node in ends)
        across_v = max(abs(first - second), _NEUTRAL_SHARE * rated_v)
        if abs(first - second) >= _NEUTRAL_SHARE * rated_v and (
            low := [n for n in ends if abs(self.volts.get(n, 0)) < _NEUTRAL_SHARE * across_v]
        ):
            return low
        # Where the winding is dead, floats, or is far from earth, custom numbers a neutral above 3.
        high = [n for n in ends if n[1] > 3 and abs(self.volts.get(n, 0)) < across_v]
        return high if len(high) == 1 else []

    def _within(self, element: Carrier) -> Iterator[Conductor]:
        if isinstance(element, Line):
            near, far = (terminal.nodes for terminal in element.terminals[:2])
            for position, ends in enumerate(zip(near, far, strict=True)):
                if ends[0][1] and ends[1][1]:
                    yield Conductor(element, position, ends)
            return
        first, *others = self.windings[element]
        for other in (each for each in others if each.ends and first.ends):
            # One phase may feed both ends of a winding.
            pairs = zip(cycle(first.ends), cycle(other.ends))
            for position in range(max(len(first.ends), len(other.ends))):
                yield Conductor(element, min(position, element.phases - 1), next(pairs))

    def _spread(self, seeds: list[Winding]) -> None:
        """Follow closed lines as far as they go, then windings, and open ways last."""
        order, waiting = count(), list[tuple[int, int, Node, Feed]]()
        for winding in seeds:
            for position, node in enumerate(winding.ends):
                phase = node[1] - 1 if node[1] <= 3 else position % 3
                waiting.append((-1, next(order), node, Feed(phase, winding, None)))
        while waiting:
            *_, node, feed = heapq.heappop(waiting)
            if node in self.feeds:
                continue
            self.feeds[node] = feed
            for conductor, far in self._at.get(node, ()):
                if far in self.feeds:
                    continue
                rank, winding = _CLOSED_LINE, feed.winding
                if own := self.windings.get(conductor.element):
                    rank, winding = _CLOSED_WINDING, next(w for w in own if far in w.ends)
                rank = rank if conductor.is_closed else _OPEN
                heapq.heappush(waiting, (rank, next(order), far, Feed(feed.phase, winding, node)))

    def _carries_a_phase(self, conductor: Conductor) -> bool:
        """A winding between two phases is a path for only one of them."""
        near, far = map(self.feeds.get, conductor.ends)
        if near is None or far is None:
            return False
        return isinstance(conductor.element, Line) or near.phase == far.phase

    def crosses_phases(self, line: Line) -> bool:
        """Return whether closing it would join different phases or voltages."""
        for conductor in self.of[line]:
            feeds = [self.feeds[node] for node in conductor.ends]
            near, far = (self.volts.get(node, 0) for node in conductor.ends)
            rated_v = sorted(feed.winding.between_v for feed in feeds)
            if min(abs(near), abs(far)) > _NEUTRAL_SHARE * rated_v[0]:
                # Phases are 120° apart. qubo_pp itself sees to the 30° of a transformer's shift.
                if abs(np.angle(near / far, deg=True)) > 45 or not 0.5 < abs(near / far) < 2:
                    return True
            elif feeds[0].phase != feeds[1].phase:
                return True
        return False


class Supply:
    """Tells which phase nodes a closed path joins to a source, in any switch state.

    A voltage does not show that: a delta winding feeds a phase back that its own line has lost.
    """

    def __init__(self, conductors: Conductors) -> None:
        self.position_of = {node: row for row, node in enumerate(conductors.feeds)}
        root = len(self.position_of)
        edges: list[tuple[str, bool, int, int]] = [
            (each.element.name, each.is_closed, self.position_of[near], self.position_of[far])
            for own in conductors.of.values()
            for each in own
            for near, far in [each.ends]
        ]
        edges += [
            (source.name, source.is_on, root, self.position_of[node])
            for source, windings in conductors.windings.items()
            if isinstance(source, Source)
            for node in windings[0].ends
        ]
        self._edges_of = defaultdict[str, list[int]](list)
        for row, (name, *_) in enumerate(edges):
            self._edges_of[name].append(row)
        self._is_closed = np.array([edge[1] for edge in edges], bool)
        self._ends = np.array([edge[2:] for edge in edges], int).reshape(-1, 2)

    def is_fed(self, switched: dict[str, bool]) -> np.ndarray:
        """Return a flag for each node of `position_of`, with the `switched` elements on or off.

        A last flag, which is always true, stands for earth and the neutrals.
        """
        is_closed, size = self._is_closed.copy(), len(self.position_of) + 1
        for name, is_on in switched.items():
            is_closed[self._edges_of.get(name, [])] = is_on
        parts = connected_parts(self._ends[is_closed], size)
        return parts == parts[-1]


def connected_parts(ends: np.ndarray, size: int) -> np.ndarray:
    """Label each of `size` vertices by the part that the edges with these `ends` join it to."""
    graph = coo_matrix((np.ones(len(ends)), tuple(ends.T)), (size, size))
    return connected_components(graph, directed=False)[1]


def pairs_of(nodes: list[Node]) -> list[tuple[Node, Node]]:
    """Return the pairs of two or three phases, each with the leading one first."""
    if len(nodes) == 3:
        return list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))
    return list(combinations(nodes, 2))
