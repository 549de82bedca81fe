"""pandapower's JSON form, with every float in full.

`pandapower.to_json` rounds tables to 15 decimal places, which leaves 1.2e-12 with four digits,
and writes infinity as null.

A Series or a table with a MultiIndex is still rounded to 15 decimal places, and values below
2.3e-308 become 0.
"""

from __future__ import annotations

import json
import os
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import (
    JSONSerializableClass,
    PPJSONEncoder,
    to_serializable,
    with_signature,
)

from qubo_pp.grid.formats.markers import OUR_CONTROLLER, names_plugins
from qubo_pp.grid.formats.objects import ForeignObject, envelope_of


def encode_net(net: pandapowerNet) -> str:
    return json.dumps(net, cls=_ExactEncoder, indent=2)


def encode_cell(value: Any) -> str:
    """Return an object, such as a controller, as the text of one cell."""
    return json.dumps(value, cls=_ExactEncoder)


class _ExactEncoder(PPJSONEncoder):
    def default(self, value: Any) -> Any:
        return _to_plain(value)


class _AttributeEncoder(PPJSONEncoder):
    """Encodes the attributes of `owner`, and warns of each that cannot be read back."""

    def __init__(self, owner: JSONSerializableClass, **settings: Any) -> None:
        super().__init__(**settings)
        self.owner = owner

    def default(self, value: Any) -> Any:
        if isinstance(value, range):
            return list(value)
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        kind = type(value).__name__
        if envelope := envelope_of(value):
            if not envelope["module"].startswith(("pandapower.", "pandas")):
                _warn(self.owner, f"its {kind} is not pandapower's, and is saved as mere data")
            return envelope
        if isinstance(plain := _to_plain(value), str):
            _warn(self.owner, f"its {kind} is saved as mere text")
        return plain


def _encode_object(owner: JSONSerializableClass) -> dict[str, Any]:
    attributes = owner.to_dict()
    if (owner.__module__, type(owner).__name__) == OUR_CONTROLLER and names_plugins(attributes):
        _warn(owner, "a file may not name plugins to be run")
    return with_signature(owner, json.dumps(attributes, cls=_AttributeEncoder, owner=owner))


def _warn(owner: JSONSerializableClass, cause: str) -> None:
    name = f"{type(owner).__name__} {getattr(owner, 'index', '')}".strip()
    warnings.warn(f"{name} may not run once it is loaded again: {cause}.", stacklevel=1)


def _to_plain(value: Any) -> Any:
    if isinstance(value, pandapowerNet):
        # pandapower's own rule would parse any text that contains "_module", such as a name.
        return with_signature(value, {k: v for k, v in value.items() if not k.startswith("_")})
    if isinstance(value, np.bool_):  # pandapower would read its own form of False as True
        return bool(value)
    if isinstance(value, JSONSerializableClass) and not isinstance(value, ForeignObject):
        return _encode_object(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return value[()]
    if isinstance(value, pd.RangeIndex):  # pandapower cannot read its own form of it
        return pd.Index(value.to_numpy())
    if _is_flat_table(value) and not value.empty:
        return to_serializable(value.iloc[:0]) | {"_object": _table_payload(value)}
    return to_serializable(value)


def _is_flat_table(value: Any) -> bool:
    return type(value) is pd.DataFrame and value.index.nlevels == value.columns.nlevels == 1


def _table_payload(table: pd.DataFrame) -> str:
    content = {
        "columns": _cells(table.columns),
        "index": _cells(table.index),
        "data": list(zip(*(_cells(values) for _, values in table.items()), strict=True)),
    }
    return json.dumps(content, default=_cell_to_plain, separators=(",", ":"))


def _cells(values: pd.Series | pd.Index) -> list[Any]:
    if values.dtype.kind in "mMc":  # times and complex numbers keep pandas' spelling
        text = pd.Series(values.array).to_json(orient="values", default_handler=to_serializable)
        return json.loads(text)
    cells = values.to_numpy(dtype=object, copy=True)
    if values.dtype == np.float64:  # pandas refuses to parse a subnormal number
        sizes = np.abs(values.to_numpy())
        cells[(sizes > 0) & (sizes < sys.float_info.min)] = 0.0
    cells[pd.isna(values.array)] = None
    return cells.tolist()


def _cell_to_plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else _to_plain(value)
