"""Read a pickled net. This runs whatever code the file holds, so the caller must opt in."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import transform_net_with_df_and_geo

from qubo_pp.files.faults import ContentError, located
from qubo_pp.grid.formats.finishing import finish_net


def read(path: Path) -> pandapowerNet:
    with located("it is not an intact pickle file"):
        content = pd.read_pickle(path)
    if not isinstance(content, dict) or not {"bus", "version"} <= content.keys():
        raise ContentError("it is a pickle file, but not of a pandapower net")
    net = pandapowerNet({name: _build_if_labelled(entry) for name, entry in content.items()})
    transform_net_with_df_and_geo(net, ["bus_geodata"], ["line_geodata"])
    return finish_net(net)


def _build_if_labelled(entry: Any) -> Any:
    """Build a table whose index is text, such as SimBench's load cases. pandapower cannot."""
    table = entry.get("DF", {}) if isinstance(entry, dict) else {}
    if not any(isinstance(label, str) for label in table.get("index", ())):
        return entry
    frame = pd.DataFrame(table["data"], index=table["index"], columns=table["columns"])
    return frame.astype(entry.get("dtypes", {}))
