"""Multi-start search: run in AC the other local optima of the loss model.

The model freezes the currents of one state. So it misprices distant states by up to a percent,
most of all with generation, and its second-best optimum may be the best in AC.
"""

from __future__ import annotations

from qubo_pp.problem.exchange import BranchExchange, independent_changes
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run
from qubo_pp.topology.graph import Configuration

# Short anneals end in many different local optima. A larger grid gets fewer of them.
_SWEEPS, _MOST_STARTS, _NODES_IN_ALL = 30, 256, 30_000
# An optimum that the model prices more than this share above the best is not mispriced, but worse.
_MISPRICED_SHARE, _MOST_RIVALS = 0.015, 40


def rival_optima(problem: Problem, best: Configuration, run: Run) -> list[Configuration]:
    """Return states that differ from `best` in one region, and are nearly as good in the model."""
    exchange, tree = BranchExchange.of(problem), problem.network.tree(best)
    optima = {
        exchange.anneal(best, _SWEEPS, (run.seed, start), run.control, keeps_start=False) or best
        for start in range(min(_MOST_STARTS, _NODES_IN_ALL // exchange.graph.node_count))
    }
    rivals = {best ^ part for other in optima for part in independent_changes(tree, other)}
    ceiling_kw = problem.objective_kw(best) + _MISPRICED_SHARE * problem.loss_kw(best)
    priced = sorted((problem.objective_kw(rival), sorted(rival)) for rival in rivals)
    return [frozenset(rival) for kw, rival in priced[:_MOST_RIVALS] if kw < ceiling_kw]
