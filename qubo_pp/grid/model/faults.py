"""Find the equipment that a user names as out of service."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from qubo_pp.errors import OptionError, unknown_choice
from qubo_pp.grid.circuit.readings import TAPPED_TABLES
from qubo_pp.grid.model.isolation import Row
from qubo_pp.grid.model.names import as_items, find_rows, rows_named

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Fault = int | str | tuple[str, int | str]
_TABLES = ("line", "trafo", "trafo3w", "bus", "ext_grid", "gen")
_SYNONYMS = {"transformer": "trafo", "source": "ext_grid"}


def find_faults(net: pandapowerNet, faults: Iterable[Fault] | int | str) -> list[Row]:
    """Return the rows for items such as 7, "Mill Road", "trafo:0" and ("bus", 5).

    Without a table, an index means a line, and a name a line or else a transformer.
    """
    items = [faults] if isinstance(faults, str) or not isinstance(faults, Iterable) else faults
    rows = [row for item in items for row in _rows(net, item)]
    if not rows:
        raise OptionError("No fault is given. Name a line, as in 7, or trafo:0, bus:5, ext_grid:0.")
    for table, index in rows:
        if table == "gen" and not net.gen.slack.at[index]:
            raise OptionError(
                f"fault: gen {index} is not a source, since it is no slack generator."
            )
    return list(dict.fromkeys(rows))


def _rows(net: pandapowerNet, fault: Fault) -> list[Row]:
    if isinstance(fault, tuple) and len(fault) == 2:
        table, item = str(fault[0]), fault[1]
    else:
        table, item = "line", as_items([fault], "fault")[0]
        if isinstance(item, str) and not rows_named(net, "line", item):
            if "," in item:
                return [row for word in item.split(",") if word.strip() for row in _rows(net, word)]
            if ":" in item and not item.startswith(("name:", "index:")):
                table, item = item.split(":", 1)
            elif not item.isdecimal():
                table = next((t for t in TAPPED_TABLES if rows_named(net, t, item)), table)
    table = _SYNONYMS.get(table.strip().lower(), table.strip().lower())
    if table not in _TABLES:
        raise unknown_choice("kind of fault", table, [*_TABLES, *_SYNONYMS])
    return [(table, index) for index in find_rows(net, table, [item], "fault")]
