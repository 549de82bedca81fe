"""pandapower's JSON form, with every float in full.

`pandapower.to_json` rounds tables to 15 decimal places, which leaves 1.2e-12 with four digits,
and writes infinity as null.
"""

from __future__ import annotations

import json
import sys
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

from qubo_pp.adapters.files.markers import ForeignObject


def encode_net(net: pandapowerNet) -> str:
    return json.dumps(net, cls=_ExactEncoder, indent=2)


class _ExactEncoder(PPJSONEncoder):
    def default(self, value: Any) -> Any:
        return _to_plain(value)


def _to_plain(value: Any) -> Any:
    if isinstance(value, pandapowerNet):
        # pandapower's own rule would parse any text that contains "_module", such as a name.
        return with_signature(value, {k: v for k, v in value.items() if not k.startswith("_")})
    if isinstance(value, np.bool_):  # pandapower would read its own form of False as True
        return bool(value)
    if isinstance(value, JSONSerializableClass) and not isinstance(value, ForeignObject):
        return with_signature(value, json.dumps(value.to_dict(), cls=_ExactEncoder))
    if type(value) is pd.DataFrame and value.index.nlevels == value.columns.nlevels == 1:
        return to_serializable(value.iloc[:0]) | {"_object": _table_payload(value)}
    return to_serializable(value)


def _table_payload(table: pd.DataFrame) -> str:
    columns = [_cells(values) for _, values in table.items()]
    content = {
        "columns": _cells(table.columns.to_series()),
        "index": _cells(table.index.to_series()),
        "data": list(zip(*columns, strict=True)) if columns else [[]] * len(table),
    }
    return json.dumps(content, default=_cell_to_plain, separators=(",", ":"))


def _cells(values: pd.Series) -> list[Any]:
    if values.dtype.kind in "mMc":  # times and complex numbers keep pandas' spelling
        return json.loads(values.to_json(orient="values", default_handler=to_serializable))
    if values.dtype.kind == "f":  # pandas refuses to parse a subnormal number
        values = values.mask((values != 0) & (values.abs() < sys.float_info.min), 0.0)
    blanks = values.isna().tolist()
    return [None if blank else cell for cell, blank in zip(values.tolist(), blanks, strict=True)]


def _cell_to_plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else _to_plain(value)
