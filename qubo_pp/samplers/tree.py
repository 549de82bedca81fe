"""The default sampler: annealing among the QUBO's zero-penalty states, the spanning trees.

For each tie in turn, one walk round its loop prices every other open point, and a heat bath picks
one. The restarts are then recombined: where two trees differ in independent regions, each region
takes the better side, which keeps large grids accurate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from qubo_pp._utils.parallel import run_all
from qubo_pp.errors import check_number
from qubo_pp.problem.exchange import HOT, WARM, BranchExchange, recombine
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples
from qubo_pp.samplers.admitted import best_admitted

# Annealing sees the largest modes of a period's currents. The last descent sees them all.
_MOST_COLUMNS = 16
# Restarts shrink as the grid grows, since recombination then does their work.
_RESTART_NODES, _FEWEST_RESTARTS, _MOST_RESTARTS = 30_000, 6, 32
# More loops need slower cooling. Past the most, restarts gain more than sweeps.
_SWEEPS_PER_LOOP, _FEWEST_SWEEPS, _MOST_SWEEPS = 15, 300, 800
_SAME_OBJECTIVE = 1e-9


@dataclass(frozen=True)
class TreeSampler:
    """Anneals among spanning trees, where the energy is the loss and no penalty is needed."""

    restarts: int | None = None
    sweeps: int | None = None

    def __post_init__(self) -> None:
        check_number("restarts", self.restarts, least=1, whole=True)
        check_number("sweeps", self.sweeps, whole=True)

    def search(self, problem: Problem, run: Run) -> Samples:
        exchange = BranchExchange.of(problem)
        coarse = exchange.coarsened(_MOST_COLUMNS)
        restarts, sweeps = self._effort(exchange)
        heats = [HOT] * restarts
        if run.refining:  # the start is good already, so fewer restarts do, and some stay near it
            heats = [(WARM, HOT)[restart % 2] for restart in range(max(2, restarts // 4 * 2))]
        tasks = [
            partial(coarse.anneal, problem.start, sweeps, (run.seed, restart), run.control, heat)
            for restart, heat in enumerate(heats)
        ]
        reads = [read for read in run_all(tasks, run.control, "Annealing") if read is not None]
        objectives_kw = {read: problem.objective_kw(read) for read in dict.fromkeys(reads)}
        found = sorted(objectives_kw, key=objectives_kw.__getitem__)
        if not found:
            return Samples([], len(tasks), 0, 0)

        least_kw = objectives_kw[found[0]]
        at_best = sum(objectives_kw[r] <= least_kw + _SAME_OBJECTIVE * abs(least_kw) for r in reads)
        parents = [*found, problem.start] if run.refining else found
        best = reduce(partial(recombine, problem), parents)
        found.insert(0, exchange.descend(best) or best)
        if run.encoder_penalty(found[0]):
            found = best_admitted(problem, exchange, [*found, problem.start], run)
        return Samples(found, len(tasks), len(reads), at_best, details={"sweeps": sweeps})

    def _effort(self, exchange: BranchExchange) -> tuple[int, int]:
        graph = exchange.graph
        restarts = np.clip(_RESTART_NODES // graph.node_count, _FEWEST_RESTARTS, _MOST_RESTARTS)
        sweeps = np.clip(_SWEEPS_PER_LOOP * graph.loop_count, _FEWEST_SWEEPS, _MOST_SWEEPS)
        return self.restarts or int(restarts), int(sweeps) if self.sweeps is None else self.sweeps
