"""A restoration as the reconfiguration QUBO: the fault is held open, and changes cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from qubo_pp._utils.control import Control
from qubo_pp.grid.circuit.readings import RATED_TABLES
from qubo_pp.grid.model.names import Rows, find_switchgear
from qubo_pp.results.records import Action, Sampling
from qubo_pp.search import pipeline
from qubo_pp.search.study import build_study
from qubo_pp.studies.restoration.outage import Changes, Outage
from qubo_pp.studies.restoration.study import OutageStudy

# A change costs this many times today's loss, which is more than a plan within the limits saves.
_CHANGE_COST_SHARE = 2.0
# The sampler leaves the rest of the time to the search.
_TIME_SHARE = 0.6


class SampledPlan(NamedTuple):
    changes: Changes
    found_by: str
    sampling: Sampling
    warnings: list[str]


def sample_plan(
    study: OutageStudy, outage: Outage, isolation: Sequence[Action], control: Control
) -> SampledPlan:
    """Return the sampler's best tree over all that can be reached, without polishing."""
    options, equipment, grid = study.options, study.equipment, study.grid
    net = study.net_after(isolation)
    outage.model.cases.write(net)
    for limit in outage.model.limits:
        if limit.is_on_voltage:
            net.bus[limit.kind] = pd.Series(limit.values, grid.buses)
        elif limit.kind == "max_loading_percent":
            firsts = np.cumsum([len(net[table]) for table in RATED_TABLES])[:-1]
            for table, values in zip(RATED_TABLES, np.split(limit.values, firsts), strict=True):
                net[table][limit.kind] = values
    rows = [equipment.rows[link] for link in np.flatnonzero(outage.operable)]
    rows = [row for row in rows if row[0] in ("line", "switch")]

    words = {(table, index): f"{table}:index:{index}" for table, index in rows}

    def still_free(kept: Rows) -> list[str]:
        return [words[row] for row in find_switchgear(net, kept, "") if row in words]

    own_options = replace(
        options,
        switchable=list(words.values()),
        keep_open=still_free(options.keep_open),
        keep_closed=still_free(options.keep_closed),
        change_cost_kw=_CHANGE_COST_SHARE * (study.before.loss_kw or 1.0),
        allow_phase_mismatch=True,  # such ties are not among the rows, unless the user allows them
        polish=False,
        # The net now holds these.
        min_vm_pu=None,
        max_vm_pu=None,
        max_loading_percent=None,
        tap_set_point=None,
        profiles=None,
        during=None,
        cases="none",
    )
    isolated = build_study(net, own_options)
    rounds, answer = pipeline.search(isolated, control.share(_TIME_SHARE))
    network = isolated.grid.network
    changed = map(network.element, answer ^ network.open_today)
    changes = frozenset(link for row in changed for link in equipment.links_of(row))
    found_by = pipeline.found_by(isolated, rounds, answer)
    return SampledPlan(changes, found_by, rounds.record(rounds.ac_loss_kw), [*rounds.warnings])
