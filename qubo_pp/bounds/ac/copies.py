"""Give each state its own copy of the terminals on its chain and on that chain's laterals."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qubo_pp.bounds.ac.ac_problem import AcProblem
from qubo_pp.bounds.ac.sections import Sections
from qubo_pp.bounds.chain_states import ChainStates
from qubo_pp.bounds.program import flat_rows

Lateral = tuple[int, int, int]
"""A link that is on no chain: the terminal that it feeds, the one that feeds it, and the link."""


@dataclass(frozen=True, eq=False)
class Copies:
    """The first copies are the junctions and sources themselves, which are always there.

    Attributes:
        state: The state that each copy belongs to.
        terminal: The terminal that it stands for.
        feeder: The copy that feeds it, and `section` the section between them; or -1.
        head: If its state settles all that it feeds, the nearest copy upstream of which that is
            not true. Its flow depends only on the voltage there. Otherwise -1.
        end: If it is a chain's end, the number of that end; otherwise -1.
        junctions: For each such number, the junction there.
        at_ends: For each state, its copies of the start and the end of its chain.
        at_open_link: For each state that opens a link, its copies of the link's two terminals.
    """

    state: np.ndarray
    terminal: np.ndarray
    feeder: np.ndarray
    section: np.ndarray
    head: np.ndarray
    end: np.ndarray
    junctions: np.ndarray
    at_ends: np.ndarray
    at_open_link: np.ndarray

    def __len__(self) -> int:
        return len(self.state)


def lay_out(case: AcProblem, states: ChainStates, sections: Sections) -> Copies:
    paths = [_path(case, sections, chain.nodes, chain.links) for chain in states.chains]
    further = np.arange(case.problem.network.link_count, len(sections))
    end_terminals = np.append([(path[0], path[-1]) for path in paths], sections.ends[further])
    junctions = np.union1d(end_terminals, np.flatnonzero(case.circuit.source_voltage))
    table, always = _Table(_laterals(states, sections)), np.array([len(states)])
    table.add_laterals(always, junctions, table.add(always, junctions), -1)

    at_ends, at_open_link = [], []
    for number, (own, path) in enumerate(zip(states.by_chain(), paths, strict=True)):
        links, position = np.array(states.chains[number].links), states.position[own]
        copies = table.add_chain(own, position, path, links, number)
        at_ends.append(copies[:, [0, -1]])
        opening = np.flatnonzero(states.open_link[own] >= 0)
        at = position[opening]
        is_reversed = sections.ends[links[at], 0] != path[at]
        places = np.column_stack([at + is_reversed, at + ~is_reversed])
        at_open_link.append(copies[opening[:, None], places])
    # A section that closes a fixed loop is like a chain with one state.
    for number, section in enumerate(further, len(paths)):
        table.add_chain(always, np.array([1]), sections.ends[section], np.array([section]), number)
    columns = ("state", "terminal", "feeder", "section", "head", "end")
    return Copies(
        **dict(zip(columns, np.hstack(table.blocks).astype(int), strict=True)),
        junctions=np.searchsorted(junctions, end_terminals),
        at_ends=np.vstack(at_ends),
        at_open_link=np.vstack(at_open_link),
    )


class _Table:
    """Collects copies in blocks, with a row per state and a column per terminal."""

    def __init__(self, laterals: dict[int, list[Lateral]]) -> None:
        self.blocks: list[np.ndarray] = []
        self._laterals, self._count = laterals, 0

    def add(
        self,
        states: np.ndarray,
        terminals: np.ndarray,
        feeder: ArrayLike = -1,
        section: ArrayLike = -1,
        head: ArrayLike = -1,
        end: ArrayLike = -1,
    ) -> np.ndarray:
        copies = self._next(states, terminals)
        self.blocks.append(flat_rows(states[:, None], terminals, feeder, section, head, end))
        self._count += copies.size
        return copies

    def add_chain(
        self,
        states: np.ndarray,
        position: np.ndarray,
        path: np.ndarray,
        links: np.ndarray,
        number: int,
    ) -> np.ndarray:
        copies, place, position = self._next(states, path), np.arange(len(path)), position[:, None]
        is_from_start = place <= position
        is_fed = np.where(is_from_start, place > 0, place < len(links))
        feeder = np.where(is_fed, np.where(is_from_start, copies - 1, copies + 1), -1)
        section = np.where(is_fed, links[(place - is_from_start).clip(0, len(links) - 1)], -1)
        is_open = (position >= 0) & (position < len(links))
        head = np.where(
            is_open & is_fed, np.where(is_from_start, copies[:, :1], copies[:, -1:]), -1
        )
        end = np.array([2 * number, *[-1] * (len(path) - 2), 2 * number + 1])
        self.add(states, path, feeder, section, head, end)
        self.add_laterals(states, path[1:-1], copies[:, 1:-1], head[:, 1:-1])
        return copies

    def add_laterals(
        self, states: np.ndarray, anchors: np.ndarray, copies: np.ndarray, heads: ArrayLike
    ) -> None:
        rows = [
            (*lateral, column)
            for column, anchor in enumerate(anchors.tolist())
            for lateral in self._laterals.get(anchor, ())
        ]
        if rows:
            terminals, feeders, links, columns = np.array(rows).T
            column_of = {each: at for at, each in enumerate(np.append(anchors, terminals).tolist())}
            every = np.hstack([copies, self._next(states, terminals)])
            feeder = every[:, [column_of[each] for each in feeders.tolist()]]
            head = np.where(np.less(heads, 0), copies, heads)[:, columns]
            self.add(states, terminals, feeder, links, head)

    def _next(self, states: np.ndarray, terminals: np.ndarray) -> np.ndarray:
        return self._count + np.arange(len(states) * len(terminals)).reshape(len(states), -1)


def _path(
    case: AcProblem, sections: Sections, nodes: tuple[int, ...], links: tuple[int, ...]
) -> np.ndarray:
    """Return the terminals along a chain. The root stands for several."""
    ends = sections.ends[list(links)]
    is_reversed = case.circuit.terminal_nodes[ends[:, 0]] != nodes[:-1]
    ends = np.where(is_reversed[:, None], ends[:, ::-1], ends)
    return np.append(ends[:, 0], ends[-1, 1])


def _laterals(states: ChainStates, sections: Sections) -> dict[int, list[Lateral]]:
    """Group the links that are on no chain by the terminal where they leave one, feeders first."""
    tree, on_chains = states.tree, [node for chain in states.chains for node in chain.nodes]
    fed = tree.order[1:][~np.isin(tree.order[1:], on_chains)]
    links = tree.parent_link[fed]
    side = (tree.graph.ends[links, 1] == fed).astype(int)
    rows = np.column_stack([sections.ends[links, side], sections.ends[links, 1 - side], links])
    anchors: dict[int, int] = {}
    laterals = defaultdict(list)
    for terminal, feeder, link in rows.tolist():
        anchors[terminal] = anchors.get(feeder, feeder)
        laterals[anchors[terminal]].append((terminal, feeder, link))
    return laterals
