"""Search for the capacities, check them on all that the search left out, and search again."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass, replace

import numpy as np

from qubo_pp.grid.cases.cases import voltage_dependent_buses
from qubo_pp.problem.sampling import Run
from qubo_pp.results.capacity import BusCapacity, Capacity
from qubo_pp.results.check import Check
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.studies.capacity.findings import MARGIN, confirmed, records_of
from qubo_pp.studies.capacity.plant import NewPlant
from qubo_pp.studies.capacity.switching import rooms_today, rooms_with_switching
from qubo_pp.topology.graph import Configuration

# The reference confirms this many buses of a map.
_CONFIRMED = 4
# Each review adds the steps at which a figure does harm. Two or three are usual.
_MOST_REVIEWS = 8
_UNCHECKED = Capacity(None, None, "not known: no figure was shown to hold over the whole period")

Found = dict[int, tuple[BusCapacity, Configuration]]


@dataclass(frozen=True, eq=False)
class CapacitySearch:
    """`keeps_today` says whether today's state is allowed, and `before` is its check."""

    evaluator: Evaluator
    run: Run
    before: Check
    buses: np.ndarray
    most_changes: float
    power_mw: float | None
    keeps_today: bool

    def results(self, fed_in_mva: complex, is_map: bool) -> Found:
        """Return each bus's record and state. The reference confirms all, or a sample of a map."""
        solver, buses = self.evaluator.solver, self.buses.tolist()
        sample = random.Random(self.run.seed).sample(buses, min(_CONFIRMED, len(buses)))
        # There the reference is the most likely to differ.
        sample += np.intersect1d(buses, voltage_dependent_buses(solver.grid.net))[:1].tolist()
        while True:
            revision = solver.revision
            plant, found = self._reviewed(NewPlant.of(solver, self.evaluator.objective, fed_in_mva))
            for done, bus in enumerate(sample if is_map else buses):
                if not (done and solver.control.expired) and solver.revision == revision:
                    found[bus] = confirmed(plant, *found[bus]), found[bus][1]
            if solver.revision == revision:  # else the reference has contradicted the fast solver
                return found

    def _reviewed(self, plant: NewPlant) -> tuple[NewPlant, Found]:
        """Over a period, add the steps at which a figure does harm, until none does."""
        solver, cases, found = plant.solver, plant.solver.grid.cases, self._searched(plant)
        if cases.steps is None:
            return plant, found
        if solver.thinned:
            thinned = plant.also_in(cases.at(solver.thinned.steps))
            return thinned, self._searched(thinned)
        today = solver.grid.network.open_today
        checked: dict[tuple[Configuration, int, float], list[int] | None] = {}

        def harm(state: Configuration, bus: int, mw: float | None) -> list[int] | None:
            if mw is None or math.isinf(mw) or (state == today and not mw):
                return []
            if (state, bus, mw) not in checked:
                solver.control.report("Checking the whole period", len(checked), 0)
                steps = plant.harmful_steps(state, bus, mw)
                if steps == [] and state != today:
                    steps = harm(state, int(self.buses[0]), 0.0) if mw else steps
                checked[state, bus, mw] = steps
            return checked[state, bus, mw]

        for review in range(_MOST_REVIEWS):
            steps = {
                step
                for bus, (record, state) in found.items()
                for each in (
                    harm(today, bus, record.today.mw),
                    harm(state, bus, record.switched.mw),
                )
                for step in each or ()
            }
            if not steps or self.run.control.expired or review == _MOST_REVIEWS - 1:
                break
            plant = plant.also_in(cases.at(np.flatnonzero(np.isin(cases.steps, list(steps)))))
            found = self._searched(plant)
        for bus, (record, state) in found.items():
            if harm(today, bus, record.today.mw) != []:
                record = replace(record, today=_UNCHECKED, proven_optimal=False)
            if harm(state, bus, record.switched.mw) != []:
                unswitched = replace(record, close=[], open=[], actions=[], proven_optimal=False)
                record, state = replace(unswitched, switched=record.today), today
            found[bus] = record, state
        return plant, found

    def _searched(self, plant: NewPlant) -> Found:
        enough_mw = math.inf if self.power_mw is None else self.power_mw / MARGIN
        rooms = rooms_today(plant, self.buses, self.run)
        best = rooms_with_switching(
            rooms, self.evaluator, self.run, self.most_changes, enough_mw, self.keeps_today
        )
        pairs = zip(rooms, best, strict=True)
        found = {each[0].bus: each for pair in pairs for each in records_of(*pair, self.before)}
        return {bus: found[bus] for bus in self.buses.tolist()}
