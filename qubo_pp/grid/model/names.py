"""Find lines and switches by index or by name."""

from __future__ import annotations

import difflib
import operator
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.errors import OptionError

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Rows = Iterable[int | str]
_BY_NAME, _BY_INDEX, _SWITCH = "name:", "index:", "switch:"
_DIGITS = re.compile(r"(?:except:)?(?:(line|switch|trafo|trafo3w|bus|ext_grid|gen):)?(\d+)")
# Further names of a row from a reader, in lower case, parted by line breaks or else by spaces.
ALIASES_COLUMN = "name_aliases"


def find_rows(net: pandapowerNet, table: str, items: Rows, option: str) -> list[int]:
    """Return the indices of the rows of `table` that `items` give by index or by name.

    "switch" means the bus-bus switches. A line also answers to the names of its switches, and to
    "switch:7". Text of digits is an index if there is such a row, unless it starts with "name:".
    Text that is no name may be a list with commas. `option` is what an error blames.
    """
    frame = net.switch[net.switch.et == "b"] if table == "switch" else net[table]
    kind = "bus-bus switch" if table == "switch" else table
    found: list[int] = []
    for item in as_items(items, option):
        digits = str(item).removeprefix(f"{table}:").removeprefix(_BY_INDEX)
        number = int(digits) if isinstance(item, int) or digits.isdecimal() else None
        if number is not None and number in frame.index:
            found.append(number)
        elif isinstance(item, str) and (named := rows_named(net, table, item)):
            if len(named) > 1:
                raise OptionError(
                    f"{option}: the name '{item}' is ambiguous. It fits {kind} {listing(named)}: "
                    "give the index."
                )
            found += named
        elif isinstance(item, str) and "," in item:
            found += find_rows(
                net, table, [word for word in item.split(",") if word.strip()], option
            )
        elif table == "line" and (switch := _switch_index(item)) is not None:
            if net.switch.et.get(switch) != "l":
                raise OptionError(f"{option}: the net has no switch {switch} on a line.")
            found.append(int(net.switch.element.at[switch]))
        elif number is not None:
            raise OptionError(f"{option}: the net has no {kind} {number}.")
        else:
            nearest = difflib.get_close_matches(str(item), _names(frame).tolist(), n=1)
            hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
            raise OptionError(f"{option}: the net has no {kind} named '{item}'.{hint}")
    return list(dict.fromkeys(found))


def find_switchgear(net: pandapowerNet, items: Rows, option: str) -> list[tuple[str, int]]:
    """Return the table and index of lines as in `find_rows`, and of bus-bus switches.

    Those are given as "switch:7", or by a name that no line has.
    """
    found: list[tuple[str, int]] = []
    for item in as_items(items, option):
        table = "line"
        if isinstance(item, str) and not item.isdecimal() and not rows_named(net, "line", item):
            if rows_named(net, "switch", item) or net.switch.et.get(_switch_index(item)) == "b":
                table = "switch"
            elif "," in item:
                found += find_switchgear(net, [w for w in item.split(",") if w.strip()], option)
                continue
        found += [(table, index) for index in find_rows(net, table, [item], option)]
    return list(dict.fromkeys(found))


def ambiguities(net: pandapowerNet, items: object, option: str, table: str = "line") -> list[str]:
    """Warn of each text among `items` that is the index of one element and the name of another."""
    given = items if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    warnings = []
    for word in (word for item in given if isinstance(item, str) for word in item.split(",")):
        if match := _DIGITS.fullmatch(word.strip()):
            kind, digits = match[1] or table, match[2]
            named = rows_named(net, kind, digits) if int(digits) in net[kind].index else []
            if named and int(digits) not in named:
                warnings.append(
                    f"{option}: '{digits}' is taken as the index of a {kind}, but it is also the "
                    f"name of {kind} {listing(named)}. Write name:{digits} or index:{digits}."
                )
    return warnings


def _switch_index(item: int | str) -> int | None:
    digits = str(item).removeprefix(_SWITCH).removeprefix(_BY_INDEX)
    return int(digits) if str(item).startswith(_SWITCH) and digits.isdecimal() else None


def rows_named(net: pandapowerNet, table: str, name: str) -> list[int]:
    """Return every row of `table` that answers to `name`."""
    name, switch = name.removeprefix(_BY_NAME), net.switch
    names = _names(switch[switch.et == "b"] if table == "switch" else net[table])
    if not (rows := names.index[names == name].tolist()) and table == "line":
        names = _names(switch[switch.et == "l"])
        rows = sorted(set(switch.element[names.index[names == name]].tolist()))
    if not rows and ALIASES_COLUMN in net[table]:
        aliases = net[table][ALIASES_COLUMN].astype(str).items()
        rows = [i for i, own in aliases if name.lower() in own.split("\n" if "\n" in own else None)]
    return rows


def _names(frame: pd.DataFrame) -> pd.Series:
    return frame.reindex(columns=["name"])["name"].dropna().astype(str).str.strip()


def as_items(given: Rows, option: str) -> list[int | str]:
    try:
        if isinstance(given, str):
            raise TypeError
        items = list(given)
        if any(isinstance(item, bool | np.bool_) for item in items):
            raise OptionError(f"{option} takes indices, not a mask: use net.line.index[mask].")
        return [item.strip() if isinstance(item, str) else operator.index(item) for item in items]
    except TypeError:
        raise OptionError(f"{option} takes a list of indices or names, not {given!r}.") from None
