"""Which lines of a model can be operated, and which protection stands on them."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from qubo_pp_opendss.conductors import Conductors
from qubo_pp_opendss.one_line import Branch, OneLine
from qubo_pp_opendss.records import Device, Inventory, Line
from qubo_pp_opendss.wording import listed

_SWITCH_TYPES = {"recloser": "CB", "relay": "CB", "fuse": "fuse"}


class Switch(NamedTuple):
    """A row of `net.switch`. `kind` is pandapower's type."""

    branch: Branch
    bus: int
    kind: str | None


class Switchgear:
    """What the model says about operating each branch.

    Attributes:
        operable: The lines that a search may open or close.
        held: The lines that keep their state whatever the user allows.
        crossed: Those of them that would join different phases.
        switches: Those of the lines, and the protection of lines and transformers.
    """

    def __init__(self, inventory: Inventory, conductors: Conductors, diagram: OneLine) -> None:
        self.notes: list[str] = []
        self._diagram, by_element = diagram, defaultdict[str, list[Device]](list)
        for device in inventory.devices:
            by_element[device.element.lower()].append(device)
        self.devices = {
            branch: [device for name in branch.names for device in by_element.get(name.lower(), ())]
            for branch in diagram.branches
        }
        lines = [each for each in diagram.branches if each.is_line]
        self.crossed = {
            line
            for line in lines
            if not line.is_on
            and any(isinstance(e, Line) and conductors.crosses_phases(e) for e in line.elements)
        }
        self._hold(lines, inventory)
        self.operable = {line for line in lines if self._is_switch(line)}
        has_switches = any(
            line.is_on or any(isinstance(each, Line) and each.is_switch for each in line.elements)
            for line in self.operable
        )
        switched = self.operable
        if not has_switches:
            switched = self._let_any_line_open(lines)
        self.switches = [
            switch for branch in diagram.branches for switch in self._on(branch, branch in switched)
        ]
        self.operable -= diagram.parted | self._feeding_a_network(lines, conductors)

    def _is_switch(self, line: Branch) -> bool:
        """A recloser or relay makes a switch of a plain line only if that is an open point."""
        kinds = {"swtcontrol"} if line.is_on else {"swtcontrol", "recloser", "relay"}
        operated = {each.element.lower() for each in self.devices[line] if each.kind in kinds}
        return all(
            (isinstance(each, Line) and each.is_switch) or each.name.lower() in operated
            for each in line.elements
        )

    def _hold(self, lines: list[Branch], inventory: Inventory) -> None:
        tripped = [each for each in inventory.self_operated if each.kind != "swtcontrol"]
        open_pairs = {frozenset(line.buses) for line in lines if not line.is_on}
        closed_nodes = {
            (frozenset(each.buses), node)
            for each in self._diagram.branches
            if each.is_on and frozenset(each.buses) in open_pairs
            for node in each.nodes(0) + each.nodes(1)
        }
        beside_closed = {pair for pair, _ in closed_nodes}
        reasons = {
            "Left open, as it would join different phases": self.crossed,
            "Left closed, as other phases run beside it": {
                line for line in lines if line in self._diagram.parted and self._is_switch(line)
            },
            "Left open, as other phases run beside it": {
                line
                for line in lines
                if not line.is_on
                and (pair := frozenset(line.buses)) in beside_closed
                and not any((pair, node) in closed_nodes for node in line.nodes(0))
            },
            "Its protection trips in today's state, so it stays as that leaves it": {
                line for line in lines if any(each in tripped for each in self.devices[line])
            },
        }
        for reason, own in reasons.items():
            if own:
                names = (
                    name.partition(".")[2] for line in lines if line in own for name in line.names
                )
                self.notes.append(f"{reason}: {listed(names)}.")
        self.held = self._diagram.parted.union(*reasons.values())
        self.held |= {line for line in lines if any(each.is_locked for each in self.devices[line])}

    def _feeding_a_network(self, lines: list[Branch], conductors: Conductors) -> set[Branch]:
        """Return the closed switches whose loops run through a meshed grid below 1 kV.

        Such a secondary network is built to be fed from many transformers at once.
        """
        diagram = self._diagram
        meshed = diagram.meshed_today - diagram.parted
        low = [
            line
            for line in lines
            if line in meshed and conductors.feeds[line.nodes(0)[0]].winding.between_v < 1000
        ]
        grid = diagram.in_loops(line for line in low if not self._is_switch(line))
        if len(grid) <= 2:  # two cables side by side are no grid
            return set()
        buses = {bus for line in grid for bus in line.buses}
        levels = [level for level in diagram.levels(low) if not buses.isdisjoint(level)]
        buses = set().union(*levels)
        others = diagram.in_loops(each for each in meshed if buses.isdisjoint(each.buses))
        if feeding := (meshed - others) & self.operable:
            names = (name for line in lines if line in feeding for name in line.names)
            self.notes.append(
                f"Left closed, as it feeds a meshed secondary network: {listed(names)}."
            )
        return feeding

    def _let_any_line_open(self, lines: list[Branch]) -> set[Branch]:
        """Make the lines of a model without switches operable. Return those that get a switch."""
        diagram = self._diagram
        plain = {line for line in lines if all(each.kind == "line" for each in line.elements)}
        self.operable = plain - diagram.meshed_today
        if any(not line.is_on for line in plain):
            self.notes.append("No line has switch=yes, so any line may open.")
        if not any(each.kind in _SWITCH_TYPES for own in self.devices.values() for each in own):
            return set()
        # Beside the model's own protection, only the lines that a tie puts in a loop get a switch.
        usable = (each for each in diagram.branches if each.is_on or each in self.operable)
        ties = {line for line in self.operable if not line.is_on}
        self.operable &= diagram.in_loops(usable) | ties
        return self.operable

    def _on(self, branch: Branch, is_switched: bool) -> list[Switch]:
        for device in self.devices[branch]:
            if kind := _SWITCH_TYPES.get(device.kind):
                element = next(
                    e for e in branch.elements if e.name.lower() == device.element.lower()
                )
                bus = element.terminals[min(device.terminal, len(element.terminals)) - 1].bus
                end = int(branch.nodes(1)[0][0] == bus != branch.nodes(0)[0][0])
                return [Switch(branch, branch.buses[end], kind)]
        return [Switch(branch, branch.buses[0], None)] * is_switched
