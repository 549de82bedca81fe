"""Read pandapower JSON, as written by version 1.6 and later."""

from __future__ import annotations

import gc
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from qubo_pp.files.faults import ContentError, located, quote
from qubo_pp.files.text import read_text
from qubo_pp.grid.formats import columns, markers
from qubo_pp.grid.formats.finishing import empty_net, finish_net

_PLAIN_CELLS = {str, int, float, bool, type(None)}
_PLAIN_OPTIONS = {"_module", "_class", "_object", "orient", "dtype"}
_EXACT_DTYPE = re.compile(r"bool|u?int(8|16|32|64)")
_NULLABLE_DTYPES = ("boolean", "Int64", "string", "category")


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the search for garbage, which takes 40% of the time while a list per row is made."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collecting()
def read(path: Path) -> pandapowerNet:
    entries = _net_entries(markers.parse(read_text(path)))
    net = empty_net()
    for name, value in entries.items():
        default = net.get(name)
        is_table = isinstance(default, pd.DataFrame) or name.endswith("_geodata")
        with located(f"{'table' if is_table else 'entry'} {quote(name)[1:-1]}"):
            net[name] = _decode_table(name, value, default) if is_table else markers.decode(value)
    return finish_net(net)


def _net_entries(document: Any) -> dict[str, Any]:
    """Return the net's tables and settings by name, still encoded."""
    entries = document.get("_object") if markers.kind_of(document) == markers.NET else document
    if isinstance(entries, str) and entries.startswith("{"):  # the form before version 2.1
        entries = markers.parse(entries)
    if not isinstance(entries, dict) or markers.kind_of(entries.get("bus")) is None:
        raise ContentError("it is JSON, but not a net saved by pandapower 1.6 or later")
    if "version" not in entries:
        raise ContentError("the net has no entry 'version', so its units are unknown")
    return entries


def _decode_table(name: str, marker: Any, default: pd.DataFrame | None) -> pd.DataFrame:
    kind = markers.kind_of(marker)
    is_geo = kind is not None and kind[1] == "GeoDataFrame"
    if kind not in markers.FRAMES and not is_geo:
        found = ".".join(kind) if kind else marker
        raise ContentError(f"expected a pandas DataFrame, but found {quote(found)}")
    declared = marker.get("dtype")
    if not isinstance(declared, dict):  # PowerShell's ConvertTo-Json flattens it into text
        declared = {} if default is None else default.dtypes.to_dict()
    declared = {column: str(dtype) for column, dtype in declared.items() if dtype is not None}
    table = _decode_features(marker) if is_geo else _decode_plain(marker, declared)
    if name.startswith("res_"):
        return markers.decode(marker | {"dtype": declared}) if table is None else table
    if table is None:
        # pandas is left to cast only where it cannot change a value. No dtype means no cast.
        harmless = {key: dtype for key, dtype in declared.items() if not columns.needs_care(dtype)}
        table = markers.decode(marker | {"dtype": harmless})
    columns.restore_index(table)
    columns.restore_types(table, declared)
    return table


def _decode_features(marker: dict[str, Any]) -> pd.DataFrame:
    """Return a GeoDataFrame, which is saved as GeoJSON, as pandapower 2's plain geodata."""
    features = markers.parse(marker["_object"])["features"]
    rows = []
    for feature in features:
        row = feature.get("properties") or {}
        match feature.get("geometry"):
            case {"type": "Point", "coordinates": [x, y, *_]}:
                row |= {"x": x, "y": y}
            case {"type": "LineString", "coordinates": points}:
                row["coords"] = [point[:2] for point in points]
        rows.append(row)
    return pd.DataFrame(rows, [feature["id"] for feature in features])


def _decode_plain(marker: dict[str, Any], dtypes: dict[str, str]) -> pd.DataFrame | None:
    """Return the table, or None unless each cell is a plain value of its column's dtype.

    Such a table needs no screening, nor pandapower's slow search for an object in each cell.
    """
    options = marker.keys() - {k for k in ("is_multiindex", "is_multicolumn") if not marker.get(k)}
    if marker.get("orient") != "split" or options - _PLAIN_OPTIONS:
        return None
    try:
        content = json.loads(marker["_object"])
        names, index = content["columns"], _typed(np.array(content["index"], object), "int64")
        cells = np.array(content.pop("data"), object).reshape(len(index), len(names))
        typed = {name: _typed(cells[:, at], dtypes[name]) for at, name in enumerate(names)}
        return pd.DataFrame(typed, index) if 0 < len(typed) == len(names) else None
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
        return None


def _typed(cells: np.ndarray, dtype: str) -> Any:
    if dtype == "float64":
        return cells.astype(float)
    if _EXACT_DTYPE.fullmatch(dtype) and ((values := cells.astype(dtype)) == cells).all():
        return values
    if set(map(type, cells)) <= _PLAIN_CELLS:
        if dtype == "object":
            return cells
        if dtype in _NULLABLE_DTYPES:
            return pd.array(cells, dtype)
    raise ValueError(dtype)
