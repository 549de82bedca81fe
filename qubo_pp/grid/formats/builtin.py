"""The built-in grid formats, offered by suffix as any plugin offers its own.

Each imports its reader or writer on first use, since the registry loads this module on every run.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

from qubo_pp._utils.extras import import_extra
from qubo_pp.files.faults import ContentError

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class JsonFormat:
    """pandapower's JSON."""

    def read(self, path: Path) -> pandapowerNet:
        from qubo_pp.grid.formats import json_reader

        return json_reader.read(path)

    def encode(self, net: pandapowerNet, path: Path) -> str:
        from qubo_pp.grid.formats.json_writer import encode_net

        return encode_net(net)


@dataclass
class TablesFormat:
    """Tables with pandapower's or MATPOWER's columns."""

    base_mva: float | None = None
    decimal: str | None = None

    def read(self, path: Path) -> pandapowerNet:
        from qubo_pp.grid.formats import tabular

        return tabular.read(path, self.base_mva, self.decimal)


class WorkbookFormat(TablesFormat):
    """An Excel workbook: plain tables, or pandapower's layout."""

    def check(self, net: pandapowerNet, path: Path) -> None:
        import_extra("openpyxl", "excel", "Writing an Excel file")

    def encode(self, net: pandapowerNet, path: Path) -> bytes:
        from qubo_pp.grid.formats.tabular.writer import encode_workbook

        return encode_workbook(net)


class DatabaseFormat(TablesFormat):
    """An SQLite database: plain tables, or pandapower's layout."""

    def encode(self, net: pandapowerNet, path: Path) -> bytes:
        from qubo_pp.grid.formats.tabular.writer import encode_database

        return encode_database(net)


class MatFormat:
    """A MATPOWER case as MATLAB data."""

    def read(self, path: Path) -> pandapowerNet:
        from qubo_pp.grid.formats import matpower

        return matpower.read(path)


class MatpowerFormat(MatFormat):
    """A MATPOWER case as MATLAB code, which is parsed and never run."""

    def check(self, net: pandapowerNet, path: Path) -> None:
        from qubo_pp.grid.formats.matpower.writer import check_fits_case

        check_fits_case(net)

    def encode(self, net: pandapowerNet, path: Path) -> bytes:
        from qubo_pp.grid.formats.matpower.writer import encode_case

        return encode_case(net, path.stem)


class CimFormat:
    """A CIM archive, CGMES 2.4.15 or 3.0."""

    def read(self, path: Path) -> pandapowerNet:
        from qubo_pp.grid.formats import cim_reader

        return cim_reader.read(path)


@dataclass
class PickleFormat:
    """pandapower's pickle."""

    allow_pickle: bool = False

    def read(self, path: Path) -> pandapowerNet:
        from qubo_pp.grid.formats import pickle_reader

        if not self.allow_pickle:
            raise ContentError(
                "reading a pickle file can run any code. If you trust this one, set `allow_pickle`"
            )
        return pickle_reader.read(path)


@pluggy.HookimplMarker("qubo_pp")
def qubo_pp_grid_formats() -> dict[str, Callable[..., Any]]:
    return {
        ".json": JsonFormat,
        ".xlsx": WorkbookFormat,
        **dict.fromkeys((".xlsm", ".xls", ".csv", ".tsv"), TablesFormat),
        **dict.fromkeys((".db", ".sqlite", ".sqlite3"), DatabaseFormat),
        ".m": MatpowerFormat,
        ".mat": MatFormat,
        ".zip": CimFormat,
        **dict.fromkeys((".p", ".pkl", ".pickle"), PickleFormat),
    }
