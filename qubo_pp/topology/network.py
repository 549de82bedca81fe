"""The graph of a grid, with the electrical data that loss models and rules read."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qubo_pp.errors import OptionError
from qubo_pp.topology.graph import Configuration, Graph, links_in

KW_PER_PU = 1000.0


class Phases(NamedTuple):
    """The unbalance of a grid. Arrays of two axes have a column per phase.

    Attributes:
        power_mva: What the asymmetric elements at each node draw. `Network.power_mva` holds the
            sum of it too.
        zero_resistance_pu: The zero-sequence resistance of each link.
        blocks_zero: Whether a link is a transformer at which the zero-sequence current ends.
        node_needs: The phases that must reach each node.
        link_has: The phases that each link carries.
        step_power_mva: `power_mva` at each step of the network, by node, step and phase.
    """

    power_mva: np.ndarray
    zero_resistance_pu: np.ndarray
    blocks_zero: np.ndarray
    node_needs: np.ndarray
    link_has: np.ndarray
    step_power_mva: np.ndarray


@dataclass(frozen=True, eq=False)
class Network(Graph):
    """A grid as a connected graph. All sources together are node 0. The arrays are read-only.

    Values are per unit of 1 MVA and of the nominal voltage. The fixed links hold no loop:
    parallel transformers, for example, are one link.

    Attributes:
        closed: Whether each link is closed today.
        link_tables: The pandapower table of each link, such as "line" or "trafo".
        link_indices: Its index in that table.
        link_kv: Its nominal voltage; for a transformer, on the low side.
        resistance_pu: Its series resistance.
        node_buses: A pandapower bus of each node, or -1 for a star point or an open line end.
        power_mva: The complex power that each node draws at nominal voltage, a column per step.
        step_hours: The duration of each time step. A snapshot is one step.
        phases: The unbalance; None if there is none.
    """

    closed: np.ndarray
    link_tables: np.ndarray
    link_indices: np.ndarray
    link_kv: np.ndarray
    resistance_pu: np.ndarray
    node_buses: np.ndarray
    power_mva: np.ndarray
    step_hours: np.ndarray
    phases: Phases | None = None

    def __post_init__(self) -> None:
        # `ends` goes to compiled code, which would compile again for a read-only array.
        for name in {field.name for field in fields(self)} - {"node_count", "ends", "phases"}:
            getattr(self, name).setflags(write=False)

    @cached_property
    def open_today(self) -> Configuration:
        return links_in(~self.closed)

    def link(self, index: int, table: str = "line") -> int:
        """Return the link that stands for a pandapower element."""
        link = self.find_link(index, table)
        if link is None:
            raise OptionError(f"The grid has no {table} {index} that can carry power.")
        return link

    def find_link(self, index: int, table: str = "line") -> int | None:
        return self._link_by_element.get((table, index))

    def element(self, link: int) -> tuple[str, int]:
        """Return the pandapower table and index of `link`."""
        return str(self.link_tables[link]), int(self.link_indices[link])

    def describe(self, link: int) -> str:
        return "{} {}".format(*self.element(link))

    def indices(self, links: Configuration, table: str = "line") -> list[int]:
        """Return the sorted pandapower indices of those of `links` that are in `table`."""
        return sorted(index for kind, index in map(self.element, links) if kind == table)

    @cached_property
    def _link_by_element(self) -> dict[tuple[str, int], int]:
        elements = zip(self.link_tables.tolist(), self.link_indices.tolist(), strict=True)
        return {element: link for link, element in enumerate(elements)}
