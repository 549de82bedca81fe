"""Turn broken limits into heavier links, so that any sampler moves load off them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qubo_pp.problem.problem import Problem
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.topology.graph import Configuration

# Excesses of at least this share of the worst one are acted on.
_NOTICED_SHARE = 0.5
# An overloaded link gains this share of the loss per loop, however short it is.
_OVERLOAD_SHARE = 0.5


def reweighted(problem: Problem, evaluator: Evaluator, open_links: Configuration) -> Problem:
    """Return `problem` with more weight on what causes the violations of `open_links`."""
    network, circuit = problem.network, evaluator.grid.circuit
    tree, readings = network.tree(open_links), evaluator.readings(open_links)
    flows = tree.link_flows(problem.currents)
    squares = np.einsum("ij,ij->i", flows, flows)
    loop_kw = problem.weights_kw @ squares / max(1, network.loop_count)
    weights_kw = problem.weights_kw.copy()
    for limit in evaluator.objective.policy.pressing(evaluator.score(open_links).breach):
        excess = limit.excess(readings).max(axis=1)
        rows = np.flatnonzero(excess > _NOTICED_SHARE * excess.max(initial=0))
        if limit.is_on_voltage:
            marked = np.zeros((network.node_count, 1))
            marked[circuit.terminal_nodes[limit.terminals(circuit, rows)]] = 1
            weights_kw[tree.link_flows(marked)[:, 0] != 0] *= 2
        else:
            own_rows, branches, _ = limit.branches(circuit)
            is_overloaded = np.isin(circuit.link_branches, branches[np.isin(own_rows, rows)])
            links = np.flatnonzero(is_overloaded & (squares > 0))
            weights_kw[links] = 2 * weights_kw[links] + _OVERLOAD_SHARE * loop_kw / squares[links]
    return replace(problem, weights_kw=weights_kw)
