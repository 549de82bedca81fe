"""A restoration as the reconfiguration QUBO: the fault is held open, and changes cost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qubo_pp._utils.control import Control
from qubo_pp.adapters.names import Rows, find_rows
from qubo_pp.api.outage_study import OutageStudy
from qubo_pp.api.reconfigure import reconfigure
from qubo_pp.operations.restoration.outage import Changes, Outage
from qubo_pp.powerflow.contract import RATED_TABLES
from qubo_pp.results.records import Action, Sampling

# A change costs this many times today's loss, which is more than a plan within the limits saves.
_CHANGE_COST_SHARE = 2.0
# The sampler leaves the rest of the time to the search.
_TIME_SHARE = 0.6
_PASSED_ON = (
    *("encoder", "loss_model", "sampler", "plugins", "seed", "max_changes"),
    *("encoder_options", "loss_model_options", "sampler_options"),
)


class SampledPlan(NamedTuple):
    changes: Changes
    found_by: str
    sampling: Sampling


def sample_plan(
    study: OutageStudy, outage: Outage, isolation: Sequence[Action], control: Control
) -> SampledPlan:
    """Return the sampler's best tree over all that can be reached, without polishing."""
    options, equipment, grid = study.options, study.equipment, study.grid
    net = study.net_after(isolation)
    for limit in outage.model.limits:
        if limit.is_on_voltage:
            net.bus[limit.kind] = pd.Series(limit.values, grid.buses)
            continue
        firsts = np.cumsum([len(net[table]) for table in RATED_TABLES])[:-1]
        for table, values in zip(RATED_TABLES, np.split(limit.values, firsts), strict=True):
            net[table][limit.kind] = values
    rows = [equipment.rows[link] for link in np.flatnonzero(outage.operable)]

    def still_free(lines: Rows) -> list[int]:
        return [line for line in find_rows(net, "line", lines, "") if ("line", line) in rows]

    result = reconfigure(
        net,
        switchable=[index if table == "line" else f"switch:{index}" for table, index in rows],
        keep_open=still_free(options.keep_open),
        keep_closed=still_free(options.keep_closed),
        change_cost_kw=_CHANGE_COST_SHARE * (study.before.loss_kw or 1.0),
        allow_phase_mismatch=True,  # such ties are not among the rows, unless the user allows them
        polish=False,
        prove=False,
        time_limit_s=None if control.deadline == np.inf else _TIME_SHARE * control.seconds_left,
        executor=control.executor,
        progress=control.progress,
        **{name: getattr(options, name) for name in _PASSED_ON},
    )
    changed = {("switch", a.index) if a.line is None else ("line", a.line) for a in result.actions}
    changes = frozenset(link for row in changed for link in equipment.links_of(row))
    return SampledPlan(changes, result.found_by, result.sampler)
