"""For each bus, the switch state in which the largest new plant fits.

The states within the allowed changes are tried in turn, for many buses at once. Each is first asked
only whether it beats the best so far. Where they are too many, a descent follows the nearest.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from qubo_pp._utils.parallel import run_all
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.sampling import Run
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.local_search import Trials, descend, nearby
from qubo_pp.studies.capacity.plant import Bracket, NewPlant
from qubo_pp.topology.graph import Configuration

# A smaller gain is within the resolution of two bisections.
_LEAST_GAIN = 1.002
# The work for trying every state at every bus, and for one bus's descent.
_EXHAUSTIVE_MS, _DESCENT_MS = 60_000, 4000
# Where not every state is tried, all buses together get this multiple of the first.
_MAP_EFFORT = 2
# A batch of buses has about this many cells, and is one task for the executor.
_BUS_STEPS_PER_BATCH = 200_000
# With more buses, a state first runs without any plant, and is left where it is hard to solve.
_FEW_BUSES = 4
# So many of the states that estimates favour at a bus are run in a slow reference.
_SHORTLISTED = 3

# A state, and the places in a batch of the buses at which to try it.
_Trial = tuple[Configuration, np.ndarray]


@dataclass(eq=False)
class Room:
    """The best state so far at each of `buses`, with the bracket round its capacity.

    Attributes:
        states: For each bus, the states that were the best in turn.
        is_sure: Whether no state that was tried might, for all that is known, be better.
    """

    plant: NewPlant
    buses: np.ndarray
    states: list[list[Configuration]]
    bracket: Bracket
    is_sure: np.ndarray

    @classmethod
    def today(cls, plant: NewPlant, buses: np.ndarray) -> Room:
        today = plant.solver.grid.network.open_today
        bracket = plant.settled(today, buses, np.zeros(len(buses)))
        return cls(plant, buses, [[today] for _ in buses], bracket, bracket.is_known.copy())

    def copy(self, keeps_today: bool) -> Room:
        """Without `keeps_today`, any state in which something fits replaces today's."""
        low_mw, high_mw, is_known = (cells.copy() for cells in self.bracket)
        bracket = Bracket(low_mw * keeps_today, high_mw, is_known)
        states = [each[: int(keeps_today)] for each in self.states]
        return Room(self.plant, self.buses, states, bracket, self.is_sure.copy())

    def offer(self, state: Configuration, places: np.ndarray) -> bool:
        """Take `state` at those of `places` where more fits in it, and return whether any does."""
        places = places[np.isfinite(self.bracket.high_mw[places])]
        if len(places) > _FEW_BUSES and self.plant.is_harmful_alone(state):
            return False
        least_mw = _LEAST_GAIN * self.bracket.low_mw[places]
        bisect = self.plant.bracket if len(self.buses) > _FEW_BUSES else self.plant.settled
        found = bisect(state, self.buses[places], least_mw)
        self.is_sure[places] &= found.is_known
        gains = found.is_known & (found.low_mw >= least_mw) & (found.low_mw > 0)
        for own, new in zip(self.bracket, found, strict=True):
            own[places[gains]] = new[gains]
        for place in places[gains].tolist():
            self.states[place].append(state)
        return bool(gains.any())


def rooms_today(plant: NewPlant, buses: np.ndarray, run: Run) -> list[Room]:
    """Return today's capacities, in batches of buses on the same feeders."""
    grid = plant.solver.grid
    size = max(1, _BUS_STEPS_PER_BATCH // grid.network.node_count)
    by_feeder = buses[np.argsort(_feeders_at(plant, buses), kind="stable")]
    batches = np.array_split(by_feeder, math.ceil(len(buses) / size))
    return _on_workers([partial(Room.today, plant, each) for each in batches], plant, run)


def rooms_with_switching(
    rooms: list[Room],
    evaluator: Evaluator,
    run: Run,
    most_changes: float,
    enough_mw: float,
    keeps_today: bool,
) -> list[Room]:
    """Search each batch. A bus at which `enough_mw` fits gets no further changes."""
    plant, solver = rooms[0].plant, evaluator.solver
    if keeps_today and all((room.bracket.low_mw >= enough_mw).all() for room in rooms):
        return rooms
    count = sum(len(room.buses) for room in rooms)
    # A batch is one call, and a slow reference is only asked where it is affordable.
    state_ms = len(rooms) * solver.estimate_ms(count // len(rooms))
    states, are_all = nearby(evaluator.problem, most_changes, _EXHAUSTIVE_MS / 4 / state_ms)
    rough = None
    if solver.is_slow and len(states) * solver.cost_ms(count) > _EXHAUSTIVE_MS:
        rough = replace(plant, tolerated={}, is_rough=True).also_in(*plant.tolerated)
    is_local = len(states) * state_ms > _EXHAUSTIVE_MS
    search = _Search(
        evaluator,
        run,
        states,
        are_all,
        is_local,
        most_changes,
        enough_mw,
        rough,
        _EXHAUSTIVE_MS / count,
    )
    if len(rooms) > 1 or run.control.executor:
        search = replace(search, run=replace(run, control=replace(run.control, progress=None)))
    return _on_workers([partial(search, room.copy(keeps_today)) for room in rooms], plant, run)


@dataclass(frozen=True, eq=False)
class _Search:
    """Searches one batch of buses.

    Attributes:
        is_local: Try a state only at the buses on the feeders that it changes. If that still takes
            more than `bus_ms` for each bus, try only an evenly spread part of the states.
    """

    evaluator: Evaluator
    run: Run
    states: list[Configuration]
    are_all: bool
    is_local: bool
    most_changes: float
    enough_mw: float
    rough: NewPlant | None
    bus_ms: float

    def __call__(self, room: Room) -> Room:
        if self.rough is None:
            self._try_in_turn(room)
            for place in () if self.are_all else self._wanting(room).tolist():
                self._descend(room, place)
        else:
            shortlist = replace(self, rough=None)(Room.today(self.rough, room.buses))
            for place, states in enumerate(shortlist.states):
                for state in states[1:][-_SHORTLISTED:]:
                    if place in self._wanting(room):
                        self._offer(room, state, np.array([place]))
        is_whole = self.are_all and not (self.is_local or self.rough or self.run.control.expired)
        room.is_sure &= is_whole
        return room

    def _try_in_turn(self, room: Room) -> None:
        network, control = self.evaluator.problem.network, self.run.control
        feeders, today = _feeders_at(room.plant, room.buses), network.open_today
        for changes, ring in groupby(self.states, lambda state: len(state ^ today)):
            wanting = self._wanting(room)
            trials = [(state, wanting) for state in ring if changes]
            if self.is_local:
                trials = self._affordable(room, trials, feeders)
            for done, (state, places) in enumerate(trials):
                control.report("Trying switch states", done, len(trials))
                self._offer(room, state, places)

    def _affordable(self, room: Room, trials: list[_Trial], feeders: np.ndarray) -> list[_Trial]:
        network, solver, near = self.evaluator.problem.network, self.evaluator.solver, []
        for state, places in trials:
            ends = network.node_buses[network.ends[sorted(state ^ network.open_today)].ravel()]
            if len(own := places[np.isin(feeders[places], _feeders_at(room.plant, ends))]):
                near.append((state, own))
        work_ms = sum(solver.estimate_ms(len(places)) for _, places in near)
        return near[:: max(1, math.ceil(work_ms / (_MAP_EFFORT * self.bus_ms * len(room.buses))))]

    def _descend(self, room: Room, place: int) -> None:
        problem, places = self.evaluator.problem, np.array([place])
        exchange, today = BranchExchange.of(problem), problem.network.open_today

        def prefers(rival: Configuration, _: Configuration) -> bool:
            is_wanted = len(rival ^ today) <= self.most_changes and place in self._wanting(room)
            return is_wanted and self._offer(room, rival, places)

        start = next(filter(problem.allows, reversed(room.states[place])), problem.start)
        work_ms = min(_DESCENT_MS, _MAP_EFFORT * self.bus_ms)
        trials = Trials(self.evaluator, self.run, work_ms, prefers=prefers)
        descend(trials, start, exchange.moves)

    def _offer(self, room: Room, state: Configuration, places: np.ndarray) -> bool:
        evaluator = self.evaluator
        if not len(places) or self.run.control.expired:
            return False
        if evaluator.objective.goals.bounds and evaluator.score(state).misses_bounds:
            return False
        return room.offer(state, places)

    def _wanting(self, room: Room) -> np.ndarray:
        return np.flatnonzero(room.bracket.low_mw < self.enough_mw)


def _feeders_at(plant: NewPlant, buses: np.ndarray) -> np.ndarray:
    return plant.solver.grid.feeders_today.reindex(buses, fill_value=-1).to_numpy()


def _on_workers(tasks: Iterable[partial[Room]], plant: NewPlant, run: Run) -> list[Room]:
    """Return the rooms with `plant` itself, and log the failures that a worker's copy has met."""
    rooms = run_all(list(tasks), run.control, "Buses, in batches")
    for room in rooms:
        plant.solver.failures.update(room.plant.solver.failures)
        room.plant = plant
    return rooms
