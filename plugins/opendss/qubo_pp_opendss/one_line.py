"""The one-line diagram of a circuit, in which a loop of branches is a loop of one phase.

Its buses are groups of phase nodes that some element uses together. So spare nodes, or a second
circuit that only shares a pole, are a bus of their own. Elements that stand side by side on
different phases are one branch.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from qubo_pp_opendss.conductors import Conductor, Conductors, connected_parts
from qubo_pp_opendss.records import Carrier, Inventory, Line, Node, Source, Transformer

_ROOT = -1


@dataclass(eq=False)
class Branch:
    """One element between two buses, or a bank of them. Transformers come first in a bank.

    Attributes:
        conductors: Each with its ends in the order of `buses`.
    """

    elements: list[Carrier]
    conductors: list[Conductor]
    buses: tuple[int, int] = (_ROOT, _ROOT)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.elements]

    @property
    def is_on(self) -> bool:
        return self.elements[0].is_on

    @property
    def is_line(self) -> bool:
        return isinstance(self.elements[0], Line)

    def nodes(self, end: int) -> list[Node]:
        return list(dict.fromkeys(each.ends[end] for each in self.conductors))


class OneLine:
    """The buses, numbered from 0, and the `branches` between them.

    Attributes:
        bus_nodes: The phase nodes of each bus, and `bus_names` its name.
        bus_of: The bus of each phase node.
        left_out: The elements that carry no phase from one bus to another.
    """

    def __init__(self, inventory: Inventory, conductors: Conductors) -> None:
        self._conductors = conductors
        carriers = [each for each in inventory.elements if isinstance(each, Carrier)]
        banks = _banked([each for carrier in carriers for each in self._branches_of(carrier)])
        banks = [bank for bank in banks if bank.conductors]
        together = nx.utils.UnionFind(conductors.feeds)
        for element in inventory.elements:
            terminals = element.terminals if isinstance(element, Carrier) else element.terminals[:1]
            for terminal in terminals:
                together.union(*conductors.phases(terminal))
        for bank in banks:
            together.union(*bank.nodes(0))
            together.union(*bank.nodes(1))
        groups = defaultdict[str, list[list[Node]]](list)
        for nodes in sorted(map(sorted, together.to_sets())):
            groups[nodes[0][0]].append(nodes)
        self.bus_names, self.bus_nodes = list[str](), list[list[Node]]()
        named = (terminal.bus for each in inventory.elements for terminal in each.terminals)
        for bus in dict.fromkeys([*inventory.base_v, *named]):
            for rank, nodes in enumerate(groups[bus]):
                self.bus_names.append(bus + "".join(f".{n}" for _, n in nodes if rank))
                self.bus_nodes.append(nodes)
        self.bus_of = {node: row for row, nodes in enumerate(self.bus_nodes) for node in nodes}
        for bank in banks:
            bank.buses = self.bus_of[bank.nodes(0)[0]], self.bus_of[bank.nodes(1)[0]]
        self.branches = [bank for bank in banks if bank.buses[0] != bank.buses[1]]
        mapped = {each for branch in self.branches for each in branch.elements}
        self.left_out = [each for each in carriers if each not in mapped]
        self._source_nodes = {
            node
            for source, windings in conductors.windings.items()
            if isinstance(source, Source) and source.is_on
            for node in windings[0].ends
        }

    def _branches_of(self, element: Carrier) -> list[tuple[tuple[str, str], Branch]]:
        """Return a branch from its first bus to each other, under the names of the two."""
        own, (first, *others) = self._conductors.of.get(element, []), element.terminals
        return [
            ((first.bus, bus), Branch([element], [each for each in own if each.ends[1][0] == bus]))
            for bus in dict.fromkeys(terminal.bus for terminal in others)
        ]

    def in_loops(self, branches: Iterable[Branch]) -> set[Branch]:
        """Return those of `branches` that lie in a loop of them, or between two sources."""
        roots = {self.bus_of[node] for node in self._source_nodes}
        return _looped(
            [(b, *(_ROOT if bus in roots else bus for bus in b.buses)) for b in branches]
        )

    @cached_property
    def meshed_today(self) -> set[Branch]:
        return self.in_loops(each for each in self.branches if each.is_on)

    @cached_property
    def parted(self) -> set[Branch]:
        """The branches in which phases run apart before they meet again, which is no loop."""
        edges = {
            (branch, *(_ROOT if node in self._source_nodes else node for node in each.ends))
            for branch in self.meshed_today
            for each in branch.conductors
            if each.is_closed
        }
        return self.meshed_today - _looped(list(edges))

    def levels(self, lines: Iterable[Branch]) -> list[set[int]]:
        """Return the groups of buses that `lines` join without a transformer."""
        levels = defaultdict[int, set[int]](set)
        for bus, level in enumerate(self._parts([line.buses for line in lines])[:-1].tolist()):
            levels[level].add(bus)
        return list(levels.values())

    def behind(self, branches: Iterable[Branch]) -> np.ndarray:
        """Return whether the supply of each bus passes one of `branches` today, or it has none."""
        cut = set(branches)
        ends = [each.buses for each in self.branches if each.is_on and each not in cut]
        ends += [(len(self.bus_nodes), self.bus_of[node]) for node in self._source_nodes]
        parts = self._parts(ends)
        return parts[:-1] != parts[-1]

    def _parts(self, ends: list[tuple[int, int]]) -> np.ndarray:
        return connected_parts(np.array(ends, int).reshape(-1, 2), len(self.bus_nodes) + 1)


def _banked(branches: list[tuple[tuple[str, str], Branch]]) -> list[Branch]:
    """Join the branches that stand side by side, such as two regulators and their jumper."""
    banks = defaultdict[tuple[Hashable, ...], list[tuple[tuple[str, str], Branch]]](list)
    by_rank = sorted(branches, key=lambda each: (each[1].is_line, not each[1].conductors))
    for buses, branch in by_rank:
        alike = banks[*sorted(buses), branch.is_on]
        for own_buses, bank in alike:
            turned = [each._replace(ends=each.ends[::-1]) for each in branch.conductors]
            conductors = branch.conductors if buses == own_buses else turned
            if buses[0] != buses[1] and _is_beside(bank, branch, conductors):
                bank.elements += branch.elements
                bank.conductors += conductors
                break
        else:
            alike.append((buses, branch))
    kept = {bank for alike in banks.values() for _, bank in alike}
    return [branch for _, branch in branches if branch in kept]


def _is_beside(bank: Branch, branch: Branch, conductors: list[Conductor]) -> bool:
    first, other = bank.elements[0], branch.elements[0]
    own, added = set(bank.nodes(1)), {each.ends[1] for each in conductors}
    if not added:  # a neutral that is switched with its phases
        return (
            isinstance(first, Line)
            and isinstance(other, Line)
            and first.is_switch == other.is_switch
        )
    if isinstance(first, Transformer):  # an open delta shares a phase, and so does its jumper
        return first.phases < 3 and other.phases < 3 and (first.is_on or not branch.is_line)
    return own.isdisjoint(added) and len(own | added) <= 3


def _looped(edges: list[tuple[Any, ...]]) -> set[Branch]:
    """Return the branches that lie in a loop of `edges`, which are a branch and its two ends."""
    numbers: dict[Hashable, int] = {}
    ends = np.array(
        [[numbers.setdefault(n, len(numbers)) for n in edge[1:]] for edge in edges], int
    )
    # Nearly all of a feeder is spurs. Stripping them first is much faster than networkx.
    left = np.arange(len(edges))
    while len(left) and (is_leaf := np.bincount(ends[left].ravel())[ends[left]] == 1).any():
        left = left[~is_leaf.any(axis=1)]
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends[left].tolist()))))
    return {edges[row][0] for row in left if frozenset(ends[row].tolist()) not in bridges}
