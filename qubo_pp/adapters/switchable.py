"""Which lines and bus-bus switches may change."""

from __future__ import annotations

import operator
from collections.abc import Container, Iterable
from typing import TYPE_CHECKING

from qubo_pp.errors import OptionError, unknown_choice
from qubo_pp.wording import listing

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Policy = str | Iterable[int | str]
POLICIES = ("auto", "all-lines", "switched-lines", "bus-switches")
_BELOW = "below-kv:"


def choose_switchable(net: pandapowerNet, policy: Policy) -> tuple[set[int], set[int]]:
    """Return the lines and the bus-bus switches that `policy` makes switchable."""
    switch = net.switch
    with_switch = set(switch.element[switch.et == "l"].tolist())
    bus_switches = set(switch.index[switch.et == "b"].tolist())
    lines: set[int] = set()
    switches: set[int] = set()
    words = _words(policy)
    ceilings = [word for word in words if word.startswith(_BELOW)]
    for word in [word for word in words if word not in ceilings] or ["auto"] * len(ceilings):
        if word == "auto":
            without_line_switches = "bus-switches" if bus_switches else "all-lines"
            word = "switched-lines" if with_switch else without_line_switches
        if word == "all-lines":
            lines.update(net.line.index.tolist())
        elif word == "switched-lines":
            lines |= with_switch.intersection(net.line.index[net.line.in_service].tolist())
        elif word == "bus-switches":
            switches |= bus_switches
        elif word.isdecimal():
            lines.update(known_lines(net, [int(word)], "switchable"))
        elif word.startswith("switch:") and word[7:].isdecimal():
            switches.update(known_bus_switches(net, [int(word[7:])], "switchable"))
        else:
            choices = [
                *POLICIES,
                "a line index such as 7",
                "a bus-bus switch such as switch:7",
                "below-kv:60",
            ]
            raise unknown_choice("switchable policy", word, choices)
    for ceiling in ceilings:
        try:
            low_buses = net.bus.index[net.bus.vn_kv < float(ceiling.removeprefix(_BELOW))]
        except ValueError:
            raise OptionError(f"'{ceiling}' needs a voltage, as in below-kv:60.") from None
        lines &= set(net.line.index[net.line.from_bus.isin(low_buses)].tolist())
        switches &= set(switch.index[switch.bus.isin(low_buses)].tolist())
    return lines, switches


def known_lines(net: pandapowerNet, indices: Iterable[int], option: str) -> list[int]:
    """Return `indices` as plain numbers, or say which of them the net does not have."""
    return _known(net.line.index, indices, option, "line")


def known_bus_switches(net: pandapowerNet, indices: Iterable[int], option: str) -> list[int]:
    return _known(net.switch.index[net.switch.et == "b"], indices, option, "bus-bus switch")


def as_indices(given: Iterable[int], option: str) -> list[int]:
    try:
        return list(dict.fromkeys(operator.index(index) for index in given))
    except TypeError:
        raise OptionError(f"{option} takes a list of indices, not {given!r}.") from None


def _known(existing: Container[int], indices: Iterable[int], option: str, kind: str) -> list[int]:
    wanted = as_indices(indices, option)
    if missing := [index for index in wanted if index not in existing]:
        raise OptionError(f"{option}: the net has no {kind} {listing(missing)}.")
    return wanted


def _words(policy: Policy) -> list[str]:
    if not isinstance(policy, Iterable):
        raise OptionError(f"switchable takes a policy name or a list of lines, not {policy!r}.")
    items = policy.split(",") if isinstance(policy, str) else policy
    return [str(item).strip() for item in items]
