"""The tables and columns that are understood: pandapower's and MATPOWER's."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandapower

from qubo_pp.grid.formats.finishing import standard_dtypes
from qubo_pp.grid.formats.matpower.case_format import COLUMNS, REQUIRED
from qubo_pp.grid.model.net_checks import NUMBER_COLUMNS, OPTIONAL_FLAGS, UNSUPPORTED_TABLES
from qubo_pp.grid.model.outage_data import (
    CUSTOMERS_COLUMN,
    EMERGENCY_COLUMN,
    FAILURES_COLUMN,
    REPAIR_COLUMN,
)

_CREATORS = {
    "line": "line_from_parameters",
    "trafo": "transformer_from_parameters",
    "trafo3w": "transformer3w_from_parameters",
}
# pandapower demands these, but tables of distribution grids often have none.
LENIENT_DEFAULTS = {"c_nf_per_km": 0.0, "max_i_ka": 99999.0, "pfe_kw": 0.0, "i0_percent": 0.0}
# What a standard type leaves to each element.
_BESIDE_A_TYPE = {
    "line": ("from_bus", "to_bus", "length_km"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_OLD_NUMBERS = ("const_z_percent", "const_i_percent")
# The columns that pandapower does not know, and that some studies read.
FURTHER_NUMBERS = (
    FAILURES_COLUMN,
    REPAIR_COLUMN,
    CUSTOMERS_COLUMN,
    EMERGENCY_COLUMN,
    "autoTapSetp",
)
FURTHER_FLAGS = (*OPTIONAL_FLAGS, "autoTap")
FURTHER_COLUMNS = (*FURTHER_NUMBERS, *FURTHER_FLAGS, "autoTapSide")


@dataclass(frozen=True)
class TableLayout:
    """One kind of table.

    Attributes:
        required: The sets of columns of which a table must have one.
        spellings: For each column its accepted headers, the best first.
        defaults: The value of each optional column where a table lacks it.
        numbers: The columns that hold numbers.
    """

    required: list[Sequence[str]]
    spellings: dict[str, list[str]]
    defaults: dict[str, Any]
    numbers: set[str]

    @cached_property
    def _keys(self) -> dict[str, list[str]]:
        return {column: list(map(key_of, names)) for column, names in self.spellings.items()}

    def match(self, header: Sequence[Any]) -> dict[str, int]:
        """Return the position of each known column in a row."""
        positions = {key_of(cell): at for at, cell in reversed(list(enumerate(header)))}
        found = {
            column: [positions[k] for k in keys if k in positions]
            for column, keys in self._keys.items()
        }
        return {column: places[0] for column, places in found.items() if places}

    def lacks(self, columns: Any) -> list[str]:
        return min(([c for c in needed if c not in columns] for needed in self.required), key=len)


def key_of(header: Any) -> str:
    """Reduce "Rate A" and "rate_a" to the same word."""
    return re.sub(r"[\W_]", "", header.lower()) if isinstance(header, str) else ""


def _pandapower_layout(table: str) -> TableLayout:
    """Take the required columns and the defaults from the table's `create` function."""
    create = getattr(pandapower, f"create_{_CREATORS.get(table, table)}")
    dtypes = standard_dtypes()[table]
    arguments = inspect.signature(create).parameters.values()
    given = {one.name: one.default for one in arguments if one.kind is not one.VAR_KEYWORD}
    given = {name: value for name, value in given.items() if name not in ("net", "geodata")}
    given |= {name: value for name, value in LENIENT_DEFAULTS.items() if name in given}
    defaults = {
        name: value for name, value in given.items() if value is not inspect.Parameter.empty
    }
    required: list[Sequence[str]] = [[name for name in given if name not in defaults]]
    if table in _BESIDE_A_TYPE:
        required.append([*_BESIDE_A_TYPE[table], "std_type"])
    spellings = {name: [name] for name in (*dtypes, *given, *_OLD_NUMBERS, *FURTHER_COLUMNS)}
    spellings["index"] = ["index", "Unnamed: 0", "idx", "id"]
    spellings["index"] += [table + ending for ending in ("_index", "_idx", "_id", "_no", "_i", "")]
    numbers = {name for name, dtype in dtypes.items() if re.match("float|u?int", dtype.lower())}
    numbers |= {name for name, v in defaults.items() if isinstance(v, float) and math.isnan(v)}
    numbers |= given.keys() & {"g0_us_per_km"}
    numbers -= {name for name, dtype in dtypes.items() if dtype in ("object", "bool", "string")}
    return TableLayout(required, spellings, defaults, numbers - {"controllable"} | {*_OLD_NUMBERS})


def _matpower_layout(table: str) -> TableLayout:
    columns = COLUMNS[table]
    spellings = {name: [name, *others.split()] for name, (_, others) in columns.items()}
    defaults = {name: default for name, (default, _) in columns.items() if default is not REQUIRED}
    required = [name for name in columns if name not in defaults]
    numbers = columns.keys() - {"BUS_TYPE", "GEN_STATUS", "BR_STATUS"}  # these may be words
    return TableLayout(
        [required], spellings | {"name": ["name", f"{table}_name"]}, defaults, numbers
    )


TableLayouts = dict[str, TableLayout]
PANDAPOWER: TableLayouts = {table: _pandapower_layout(table) for table in NUMBER_COLUMNS}
MATPOWER: TableLayouts = {table: _matpower_layout(table) for table in COLUMNS}
# What the name of a sheet or a file may call each table.
TABLE_WORDS = {name: name for name in (*PANDAPOWER, *UNSUPPORTED_TABLES)} | {
    "node": "bus",
    "branch": "line",
    "cable": "line",
    "generator": "gen",
    "transformer": "trafo",
    "transformer3w": "trafo3w",
    "static_generator": "sgen",
    "static_gen": "sgen",
    "external_grid": "ext_grid",
    "slack": "ext_grid",
}
