"""A configuration that the user brings, by the lines and bus-bus switches that are open in it."""

from __future__ import annotations

from typing import Any, NamedTuple

from qubo_pp._utils.wording import listing
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.model.names import Rows, ambiguities, as_items, find_rows
from qubo_pp.topology.graph import Configuration


class Proposal(NamedTuple):
    """None leaves the lines, or the bus-bus switches, as they are today."""

    lines: list[int | str] | None
    bus_switches: list[int | str] | None

    @classmethod
    def of(cls, lines: Rows | None, bus_switches: Rows | None) -> Proposal:
        return cls(
            None if lines is None else as_items(lines, "open_lines"),
            None if bus_switches is None else as_items(bus_switches, "open_bus_switches"),
        )

    @property
    def modelling(self) -> dict[str, Any]:
        """The arguments with which `model_grid` makes each of these elements a link."""
        option = "open lines"
        return {
            "outages": self.lines or (),
            "outages_option": option,
            "couplers": self.bus_switches,
        }

    def state(self, grid: Grid) -> Configuration:
        network = grid.network
        open_links = set(network.open_today)
        for table, wanted in (("line", self.lines), ("switch", self.bus_switches)):
            if wanted is not None:
                open_links -= {link for link in open_links if network.link_tables[link] == table}
                rows = find_rows(grid.net, table, wanted, "validate")
                links = (network.find_link(index, table) for index in rows)
                open_links |= {n for n in links if n is not None and network.switchable[n]}
        return frozenset(open_links)

    def cautions(self, grid: Grid) -> list[str]:
        found = ambiguities(grid.net, self.lines, "Open lines")
        found += ambiguities(grid.net, self.bus_switches, "Open bus-bus switches", "switch")
        if crossed := sorted(set(grid.mismatched_links) - self.state(grid)):
            named = listing(map(grid.network.describe, crossed))
            found.append(f"Closed, although the phase shifts on its two sides disagree: {named}.")
        return found
