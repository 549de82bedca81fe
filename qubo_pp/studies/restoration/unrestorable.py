"""Count the outages of a configuration that a few changes cannot fully restore."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from qubo_pp._utils.budget import Budget
from qubo_pp.grid.model.isolation import Row
from qubo_pp.studies.restoration.equipment import Equipment
from qubo_pp.studies.restoration.model import NormalState
from qubo_pp.studies.restoration.outage import NO_CHANGES, Outage
from qubo_pp.studies.restoration.plan_search import FullRestorationSearch
from qubo_pp.topology.graph import Configuration, links_in

# An outage for which the effort of so many power flows finds no plan, and no proof, is unknown.
_FLOWS_PER_OUTAGE = 100
# The work of setting up an outage: fixed, and per terminal.
_SETUP_MS, _SETUP_MS_PER_TERMINAL = 0.2, 0.0002


class _Finding(NamedTuple):
    """It holds for any configuration in which these `feeders` are the same.

    Attributes:
        is_known: False if no plan was found, and yet there may be one.
    """

    is_restorable: bool
    is_known: bool
    feeders: frozenset[int]


@dataclass(frozen=True, eq=False)
class OutageCount:
    """The finding on each outage of one configuration, or on those that there was time for."""

    normal: NormalState
    findings: dict[Row, _Finding]
    is_complete: bool

    @property
    def unrestored(self) -> set[Row]:
        """The outages without a plan."""
        return {row for row, finding in self.findings.items() if not finding.is_restorable}

    @property
    def unrestorable(self) -> set[Row]:
        """Those of them for which there is none."""
        return {row for row in self.unrestored if self.findings[row].is_known}


class OutageCounter:
    """Tries every outage, or only those near what differs from a configuration that is known."""

    def __init__(self, equipment: Equipment, max_changes: int) -> None:
        self._equipment, self._max_changes = equipment, max_changes
        self._isolation = cache(lambda row: equipment.isolation([row]))
        self._setup_ms = _SETUP_MS + _SETUP_MS_PER_TERMINAL * len(equipment.model.load_mw)
        self._failures: dict[Row, int] = {}

    def count(
        self,
        open_links: Configuration,
        budget: Budget,
        known: OutageCount | None = None,
        most: float = np.inf,
    ) -> OutageCount:
        """Charge `budget`. Stop when its time is up, or more than `most` have no plan."""
        normal = replace(self._equipment.normal(open_links), mends_rules=False)
        rows, findings = self._equipment.in_use(normal), {}
        budget.spend(self._setup_ms * len(rows) / 100)
        if known is not None:
            terminals = normal.model.ends[normal.closed != known.normal.closed]
            altered = set(known.normal.feeders[terminals].ravel().tolist())
            reusable = ((row, known.findings.get(row)) for row in rows)
            findings = {
                row: old for row, old in reusable if old and altered.isdisjoint(old.feeders)
            }
        count = sum(not finding.is_restorable for finding in findings.values())
        # Most configurations are turned down, so the cheap test and the usual suspects come first.
        waiting = sorted(set(rows) - findings.keys(), key=lambda r: (-self._failures.get(r, 0), r))
        for checks_ac in (False, True) if most < np.inf else (True,):
            for row in [row for row in waiting if row not in findings]:
                finding = self._finding(normal, row, checks_ac, budget)
                if count > most or budget.control.expired:
                    return OutageCount(normal, findings, False)
                if checks_ac or not finding.is_restorable:
                    findings[row] = finding
                if not finding.is_restorable:
                    self._failures[row] = self._failures.get(row, 0) + 1
                    count += 1
        return OutageCount(normal, {row: findings[row] for row in rows}, True)

    def _finding(self, normal: NormalState, row: Row, checks_ac: bool, budget: Budget) -> _Finding:
        outage = Outage(normal, self._isolation(row))
        search = FullRestorationSearch(outage, self._max_changes, checks_ac)
        own = Budget(_FLOWS_PER_OUTAGE * normal.model.cost_ms, budget.control, parent=budget)
        own.spend(self._setup_ms)
        for radius in range(min(1, self._max_changes), self._max_changes + 1):
            if not ((has_ended := search.explore(NO_CHANGES, radius, own)) and search.hit_radius):
                break
        looked_at = links_in(search.was_changed) if search.best is None else search.best
        return _Finding(
            search.best is not None, has_ended and search.is_exact, outage.feeders(looked_at)
        )
