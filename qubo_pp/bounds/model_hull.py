"""The chain hull of the loss model, in which each node draws a fixed current."""

from __future__ import annotations

import numpy as np

from qubo_pp.bounds.chain_states import ChainStates, component_chains
from qubo_pp.bounds.condensation import CondensingSolver
from qubo_pp.bounds.hull import Hull, start_hull
from qubo_pp.bounds.implied import Deliveries, LeastDelivery
from qubo_pp.problem.loss import principal_columns
from qubo_pp.problem.problem import Problem
from qubo_pp.topology.graph import ROOT

# Each column of currents only adds loss, so the bound holds without a period's smallest ones.
_MOST_COLUMNS = 24


def model_hull(problem: Problem) -> Hull:
    """Relax `problem`, which must have a component.

    An open state has constant flows and a constant loss. A closed one that delivers f loses
    `R |f + m|^2` and a constant, where m is the weighted mean of what its links carry besides f.
    """
    states = ChainStates(problem, component_chains(problem))
    builder, closed = start_hull(states), states.closed
    currents = problem.currents
    if currents.shape[1] > _MOST_COLUMNS:
        currents = principal_columns(currents, _MOST_COLUMNS)
    demand = states.with_laterals(currents)
    draws = states.draws(demand)

    constants_kw, resistances_kw = np.zeros(len(states)), np.zeros(len(states))
    means = np.zeros((len(states), demand.shape[1]))
    for own, chain in zip(states.by_chain(), states.chains, strict=True):
        weights_kw = problem.weights_kw[list(chain.links)]
        passed = np.cumsum(demand[list(chain.nodes[:-1])], axis=0) - demand[chain.start]
        flows = draws[own, 0, None] - passed
        if weights_kw.any():
            means[own] = (states.fed_node[own] >= 0)[:, None] * (weights_kw @ flows)
            means[own] /= weights_kw.sum()
        constants_kw[own] = ((flows - means[own, None]) ** 2).sum(axis=2) @ weights_kw
        resistances_kw[own] = weights_kw.sum()
    losses_kw = problem.link_losses_kw(problem.start)
    meshed_kw = losses_kw[[link for chain in states.chains for link in chain.links]].sum()
    builder.charge(builder.always, losses_kw.sum() - meshed_kw)
    builder.charge(np.arange(len(states)), constants_kw)

    fed_side = states.fed_side
    offsets = means[closed] * (2 * fed_side - 1)[:, None]
    start_flows = states.tree.link_flows(currents)
    scale = np.sqrt((start_flows[[c.links[0] for c in states.chains]] ** 2).sum(1).mean()) or 1.0
    most = 2 * np.abs(currents).sum(axis=0)
    flows = builder.variables(closed[:, None], -most, most, scale, enforced=True)
    squares = builder.variables(closed, 0.0, most @ most, scale**2)
    builder.cones(squares, closed, flows)
    builder.charge(squares, resistances_kw[closed])

    nodes, junctions = np.unique(states.junctions, return_inverse=True)
    balances = builder.equations(len(nodes), demand.shape[1])
    balances[nodes == ROOT] = -1
    at_ends = balances[junctions.reshape(-1, 2)[states.chain]]
    builder.add(balances, builder.always, demand[nodes])
    builder.add(at_ends, np.arange(len(states))[:, None, None], draws)
    for side, sign in ((fed_side, -1.0), (1 - fed_side, 1.0)):
        builder.add(at_ends[closed, side], flows, sign)
        builder.add(at_ends[closed, side], closed[:, None], -sign * offsets)

    program = builder.build(meshed_kw + np.abs(problem.open_costs_kw).sum() or 1.0)
    least = LeastDelivery(states, np.hstack([currents, -currents]))
    places = np.arange(flows.size).reshape(flows.shape)
    deliveries = Deliveries(places, program.scale[flows], least, (offsets, offsets))
    return Hull.of(states, CondensingSolver(program), flows.ravel(), [deliveries])
