"""Read a pickled net. This runs whatever code the file holds, so the caller must opt in."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from pandapower import convert_format, pandapowerNet
from pandapower.io_utils import transform_net_with_df_and_geo

from qubo_pp.adapters.files.faults import ContentError


def read(path: Path) -> pandapowerNet:
    content = pd.read_pickle(path)
    if not isinstance(content, dict) or not {"bus", "version"} <= content.keys():
        raise ContentError("it is a pickle file, but not of a pandapower net")
    net = pandapowerNet(content)
    transform_net_with_df_and_geo(net, ["bus_geodata"], ["line_geodata"])
    return convert_format(net)
