"""Find lines and switches by index or by name."""

from __future__ import annotations

import difflib
import operator
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.errors import OptionError

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Rows = Iterable[int | str]
_BY_NAME = "name:"
# Further names of a row, in lower case and parted by spaces, which a file's reader may give.
ALIASES_COLUMN = "name_aliases"


def find_rows(net: pandapowerNet, table: str, items: Rows, option: str) -> list[int]:
    """Return the indices of the rows of `table` that `items` give by index or by name.

    "switch" means the bus-bus switches. A line also answers to the names of its switches. Text of
    digits is an index if there is such a row, unless it starts with "name:". Text that is no name
    may be a list with commas. `option` is what an error blames.
    """
    frame = net.switch[net.switch.et == "b"] if table == "switch" else net[table]
    kind = "bus-bus switch" if table == "switch" else table
    found: list[int] = []
    for item in as_items(items, option):
        number = int(item) if isinstance(item, int) or item.isdecimal() else None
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
        elif number is not None:
            raise OptionError(f"{option}: the net has no {kind} {number}.")
        else:
            nearest = difflib.get_close_matches(str(item), _names(frame).tolist(), n=1)
            hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
            raise OptionError(f"{option}: the net has no {kind} named '{item}'.{hint}")
    return list(dict.fromkeys(found))


def rows_named(net: pandapowerNet, table: str, name: str) -> list[int]:
    """Return every row of `table` that answers to `name`."""
    name, switch = name.removeprefix(_BY_NAME), net.switch
    names = _names(switch[switch.et == "b"] if table == "switch" else net[table])
    if not (rows := names.index[names == name].tolist()) and table == "line":
        names = _names(switch[switch.et == "l"])
        rows = sorted(set(switch.element[names.index[names == name]].tolist()))
    if not rows and ALIASES_COLUMN in net[table]:
        rows = [
            i
            for i, known in net[table][ALIASES_COLUMN].items()
            if name.lower() in str(known).split()
        ]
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
