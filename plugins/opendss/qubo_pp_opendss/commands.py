"""The OpenDSS commands that switch elements, so that no control and no later mode undoes them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from qubo_pp_opendss.records import Carrier, Device, Element, Inventory, Transformer
from qubo_pp_opendss.wording import quoted


class Commands:
    """Writes the commands for one model.

    Attributes:
        holding: What keeps today's state through a `Set mode=`, which puts each fuse, recloser,
            relay and switch control back to its `Normal` state.
    """

    def __init__(self, inventory: Inventory) -> None:
        self._elements = {each.name: each for each in inventory.elements}
        self._devices = defaultdict[str, list[Device]](list)
        for device in inventory.devices:
            self._devices[device.element.lower()].append(device)
        self.holding = defaultdict[str, list[str]](list)
        for element in inventory.elements:
            is_closed = not element.open_conductors
            for device in self._devices.get(element.name.lower(), ()):
                would_move = (
                    device.is_normally_open == is_closed or device in inventory.self_operated
                )
                if would_move and not device.is_locked and (is_closed or not element.is_on):
                    self.holding[element.name].append(_setting(device, element, is_closed))

    def switching(self, switched: Mapping[str, bool], holds_the_rest: bool) -> list[str]:
        """Return what turns each element on or off, closings first."""
        commands = [
            command
            for name, own in self.holding.items()
            if holds_the_rest and name not in switched
            for command in own
        ]
        for name in sorted(switched, key=lambda name: not switched[name]):
            element, is_on = self._elements[name], switched[name]
            commands += self._closing(element) if is_on else self._opening(element)
            commands += [_setting(d, element, is_on) for d in self._devices.get(name.lower(), ())]
        return commands

    def _closing(self, element: Element) -> Iterator[str]:
        yield _enabling(element, True)
        for terminal in range(len(element.terminals) if isinstance(element, Carrier) else 1):
            yield f"close {quoted(element.name)} {terminal + 1}"

    def _opening(self, element: Element) -> Iterator[str]:
        if not isinstance(element, Carrier):
            yield _enabling(element, False)
            return
        terminals = [each.terminal for each in self._devices.get(element.name.lower(), ())][:1]
        if isinstance(element, Transformer):  # open at one side, its regulator would run to its end
            terminals = list(range(1, len(element.terminals) + 1))
        for terminal in terminals or [1]:
            yield f"open {quoted(element.name)} {terminal}"


def _enabling(element: Element, is_on: bool) -> str:
    if element.name.partition(".")[2] == "*":  # to `enable`, that name means every element
        return f"edit {element.name} enabled={'yes' if is_on else 'no'}"
    return f"{'enable' if is_on else 'disable'} {quoted(element.name)}"


def _setting(device: Device, element: Element, is_on: bool) -> str:
    state = "closed" if is_on else "open"
    if device.kind == "fuse":
        state = f"[{' '.join([state] * element.phases)}]"
    return f"edit {quoted(device.name)} normal={state} state={state}"
