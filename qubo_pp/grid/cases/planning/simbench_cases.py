"""The study cases that a SimBench net carries in `net.loadcases`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.files.faults import ContentError
from qubo_pp.grid.cases.planning.entries import CaseRow

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_COLUMNS = ("pload", "qload", "Wind_p", "PV_p", "RES_p", "Slack_vm")


def has_own_cases(net: pandapowerNet) -> bool:
    return isinstance(table := net.get("loadcases"), pd.DataFrame) and not table.empty


def own_cases(net: pandapowerNet) -> list[CaseRow]:
    """Return the cases as `simbench.get_absolute_values` applies them, less its base case."""
    if missing := [column for column in _COLUMNS if column not in net.loadcases]:
        raise ContentError(f"it lacks SimBench's column {listing(missing)}")
    types = net.sgen.reindex(columns=["type"])["type"].astype(str)
    kinds = np.where(types.str.contains("Wind|WP"), "Wind_p", "RES_p")
    kinds = np.where(types.str.contains("PV"), "PV_p", kinds)
    # Only elements out of service can have blanks.
    load, sgen_mw = net.load[["p_mw", "q_mvar"]].astype(float).fillna(0), net.sgen.p_mw.fillna(0)
    return [
        CaseRow(
            str(name),
            {
                "load.p_mw": load.p_mw * row["pload"],
                "load.q_mvar": load.q_mvar * row["qload"],
                "sgen.p_mw": sgen_mw * row[kinds].to_numpy(),
                "ext_grid.vm_pu": row["Slack_vm"],
            },
        )
        for name, row in net.loadcases[list(_COLUMNS)].astype(float).iterrows()
    ]
