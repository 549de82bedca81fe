"""Which lines and bus-bus switches may change."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

from qubo_pp._utils.wording import listing
from qubo_pp.errors import OptionError, unknown_choice
from qubo_pp.grid.model.bus_graph import (
    Element,
    branch_table,
    breakers_in_series,
    couplers_between_set_points,
    loop_labels,
)
from qubo_pp.grid.model.dead_parts import dead_ends
from qubo_pp.grid.model.names import find_rows, find_switchgear, rows_named
from qubo_pp.grid.model.switchgear import UNAVAILABLE_COLUMN, is_unavailable
from qubo_pp.options import Policy

if TYPE_CHECKING:
    from pandapower import pandapowerNet

POLICIES = ("auto", "all-lines", "switched-lines", "bus-switches")
# A reader that knows which lines can be operated says so here, and "auto" then means those.
OPERABLE_COLUMN = "is_operable"
# Grids from this voltage up are built to run meshed, with protection to match.
MESHED_FROM_KV = 60
_BELOW, _EXCEPT, _SWITCH = "below-kv:", "except:", "switch:"
_REMOVALS = (_BELOW, _EXCEPT)


def parse_policy(net: pandapowerNet, policy: Policy) -> tuple[str, ...]:
    """Return the words of `policy`. Commas part them, except within the name of an element."""
    if not isinstance(policy, Iterable):
        raise OptionError(f"switchable takes a policy name or a list of lines, not {policy!r}.")
    words = []
    for item in map(str, [policy] if isinstance(policy, str) else policy):
        name = item.removeprefix(_EXCEPT).removeprefix(_SWITCH)
        is_name = "," in item and (rows_named(net, "line", name) or rows_named(net, "switch", name))
        words += [word.strip() for word in ([item] if is_name else item.split(","))]
    only_removes = words and all(word.startswith(_REMOVALS) for word in words)
    return ("auto", *words) if only_removes else tuple(words)


def choose_switchable(
    net: pandapowerNet,
    words: Sequence[str],
    asked_lines: Collection[int] = (),
    kept_closed: Collection[Element] = (),
) -> tuple[set[int], set[int], list[str]]:
    """Return the lines and the bus-bus switches that a parsed policy makes switchable, and notes.

    The caller switches `asked_lines` in any case, so no note says that they keep their state.
    No policy includes a tie to a dead end without customers, unless it is to be `kept_closed`.
    """
    additions, notes = [word for word in words if not word.startswith(_REMOVALS)], list[str]()
    by_policy = set().union(*(_named(net, word) for word in additions if word in POLICIES))
    by_name = set().union(*(_named(net, word) for word in additions if word not in POLICIES))
    if "auto" in additions and "all-lines" not in additions and (levels := _meshed_levels(net)):
        by_policy -= _at(net, net.bus.index[net.bus.vn_kv.isin(levels)])
        notes += [
            f"The {kv:g} kV level runs meshed today, and stays so. "
            "`switchable` switched-lines or all-lines would make it radial too."
            for kv in levels
        ]
    if "auto" in additions and (torn := couplers_between_set_points(net)):
        by_policy |= _elements("switch", torn)
        notes.append(
            f"Made switchable, since it joins different voltage set points: switch {listing(torn)}."
        )
    elements = (by_policy - dead_ends(net).difference(kept_closed)) | by_name
    stand_ins = breakers_in_series(net, elements)
    elements |= {stand_ins[weak][0] for weak in by_policy & stand_ins.keys()}
    elements = without_removals(net, words, elements)
    stuck = {element: mark for element, mark in _stuck(net).items() if element in elements}
    elements -= stuck.keys()
    if marks := sorted({stuck[each] for each in stuck.keys() - _elements("line", asked_lines)}):
        named = listing(f"{table} {index}" for table, index in marks)
        notes.append(f"Marked as {UNAVAILABLE_COLUMN} in the net, and so never switched: {named}.")
    elements -= {weak for weak, breakers in stand_ins.items() if elements.intersection(breakers)}
    lines, switches = ({i for table, i in elements if table == kind} for kind in ("line", "switch"))
    return lines, switches, notes


def without_removals(
    net: pandapowerNet, words: Sequence[str], elements: set[Element]
) -> set[Element]:
    """Return `elements`, less those that the words "except:" and "below-kv:" take away."""
    for word in words:
        if word.startswith(_EXCEPT):
            name = word.removeprefix(_EXCEPT)
            is_index = name.startswith(_SWITCH) and name.removeprefix(_SWITCH).isdecimal()
            spared = find_switchgear(net, [name], "switchable") if is_index else _named(net, name)
            elements = elements.difference(spared)
        elif word.startswith(_BELOW):
            elements = elements & _below(net, word)
    return elements


def _named(net: pandapowerNet, word: str) -> set[Element]:
    has_switch = net.line.index.isin(net.switch.element[net.switch.et == "l"])
    if word == "auto" and OPERABLE_COLUMN in net.line:
        return _elements("line", net.line.index[net.line[OPERABLE_COLUMN].eq(True)])
    if word == "auto":
        return set().union(*(_named(net, each) for each in _auto(net)))
    if word == "all-lines":
        return _elements("line", net.line.index)
    if word == "switched-lines":
        return _elements("line", net.line.index[has_switch & net.line.in_service])
    if word == "bus-switches":
        return _elements("switch", net.switch.index[net.switch.et == "b"])
    if word.startswith(_SWITCH):
        word = word.removeprefix(_SWITCH)
        return _elements("switch", find_rows(net, "switch", [word], "switchable"))
    is_named = rows_named(net, "line", word) or rows_named(net, "switch", word)
    if is_named or word.isdecimal() or word.startswith(("line:", "index:")):
        return set(find_switchgear(net, [word], "switchable"))
    examples = ["a line's index or name", "a bus-bus switch such as switch:7"]
    raise unknown_choice(
        "switchable policy", word, [*POLICIES, *examples, "below-kv:60", "except:7"]
    )


def _auto(net: pandapowerNet) -> list[str]:
    """Return the policies that fit the way in which this net expresses its switching."""
    switched_lines = net.switch.element[net.switch.et == "l"]
    if not (net.switch.et == "b").any():
        return ["switched-lines" if len(switched_lines) else "all-lines"]
    branches = branch_table(net)
    looped = branches.assign(loop=loop_labels(net, branches[branches.in_service])).dropna()
    lines, couplers = (looped[looped.table == table] for table in ("line", "switch"))
    couplers_switch_lines = couplers.loop.isin(lines.loop).any()
    if len(switched_lines):
        is_enough = lines.row.isin(switched_lines).any() or not couplers_switch_lines
        return ["switched-lines"] if is_enough else ["switched-lines", "bus-switches"]
    may_close = branches[branches.in_service | (branches.table == "line")]
    lines_make_loops = (branches.table[loop_labels(net, may_close).index] == "line").any()
    return ["all-lines" if lines_make_loops and not couplers_switch_lines else "bus-switches"]


def _meshed_levels(net: pandapowerNet) -> list[float]:
    """Return the high voltages at which loops are closed today, above a lower level."""
    live_kv = net.bus.vn_kv[net.bus.in_service]
    is_high = (live_kv >= MESHED_FROM_KV) & (live_kv > live_kv.min())
    if not is_high.any():
        return []
    branches = branch_table(net)
    high = branches[branches.closed & (branches.kv >= live_kv[is_high].min())]
    looped = high.loc[loop_labels(net, high).index]
    return sorted(set(looped.kv[looped.table.isin(["line", "switch"])]), reverse=True)


def _stuck(net: pandapowerNet) -> dict[Element, Element]:
    """Return each line and switch that cannot change, with the unavailable row that holds it."""
    switches = net.switch[is_unavailable(net.switch)]
    # An unavailable switch that is closed does not keep its line's other switches from opening it.
    on_lines = switches[switches.et == "l"]
    free = net.switch[(net.switch.et == "l") & ~net.switch.index.isin(switches.index)]
    holding = on_lines.element[~on_lines.closed.astype(bool) | ~on_lines.element.isin(free.element)]
    marked = _elements("line", net.line.index[is_unavailable(net.line)])
    held = {("line", int(line)): ("switch", int(index)) for index, line in holding.items()}
    return held | {each: each for each in marked | _elements("switch", switches.index)}


def _below(net: pandapowerNet, word: str) -> set[Element]:
    try:
        return _at(net, net.bus.index[net.bus.vn_kv < float(word.removeprefix(_BELOW))])
    except ValueError:
        raise OptionError(f"'{word}' needs a voltage, as in below-kv:60.") from None


def _at(net: pandapowerNet, buses: Iterable[int]) -> set[Element]:
    lines = _elements("line", net.line.index[net.line.from_bus.isin(buses)])
    return lines | _elements("switch", net.switch.index[net.switch.bus.isin(buses)])


def _elements(table: str, indices: Iterable[int]) -> set[Element]:
    return {(table, int(index)) for index in indices}
