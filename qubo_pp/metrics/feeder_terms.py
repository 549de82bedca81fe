"""Interruptions as quadratic terms in the flows that every encoder already has.

With a breaker at the head of each feeder, interruptions are the sum over the head links of a x b:
the failure rate behind the link times the customers behind it. Both add up along the tree as
currents do. A product is not convex, which the penalty weights need, so it is replaced by

    (t a^2 + b^2 / t) / 2  =  a b + (t a - b)^2 / (2 t),

with t = b / a as each feeder has it in a given state. That is exact in the given state and wherever
a feeder keeps its ratio, and too high elsewhere. Repeating it from each better state is
majorisation-minimisation.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qubo_pp.problem.loss import LossTerms

if TYPE_CHECKING:
    from qubo_pp.grid.model.state import State

# A feeder that has next to no faults or customers would otherwise be barred from taking any.
_MOST_RATIO = 100.0


def feeder_terms(state: State, rates: np.ndarray, weights: np.ndarray) -> LossTerms:
    """Return the terms about `state`. `rates` and `weights` are by node of the protection."""
    grid, network, protection = state.grid, state.network, state.grid.protection
    supply, ends = protection.supply(state.open_links), protection.graph.ends
    ties = state.open_links
    blocks = state.tree.blocks(ties)
    meshed = np.flatnonzero(np.isin(blocks, blocks[list(ties)])).tolist()
    is_head, in_loop = np.zeros(network.link_count, bool), np.zeros(len(rates), bool)
    # A branch counts at a bus: at the end from which it stays live, or else half at each.
    shares = np.ones(len(ends))
    for link in meshed:
        edges, parting = map(list, protection.edges_of(link))
        heads = [edge for edge in edges if supply.layout.is_head[edge]]
        is_head[link], in_loop[ends[edges]] = bool(heads), True
        is_live_behind = not set(edges) <= {*heads, *parting}
        shares[parting if is_live_behind else heads] = 0

    # A fault that a device outside the loops clears interrupts the same customers in any state.
    rates = rates * in_loop[supply.clearing_nodes]
    is_terminal = (protection.edges.table != "switch").to_numpy()
    terminals = np.flatnonzero(is_terminal * shares * rates[ends[:, 1]])
    at_buses = np.column_stack([rates, weights])
    branches = ends[terminals, 1]
    np.add.at(at_buses[:, 0], ends[terminals, 0], rates[branches] / np.bincount(branches)[branches])

    nodes = np.append(grid.circuit.terminal_nodes, 0)[grid.circuit.bus_terminals]
    demands = np.zeros((network.node_count, 2))
    np.add.at(demands, nodes, at_buses[protection.nodes("bus", grid.buses)])
    behind = np.abs(state.tree.link_flows(demands))
    totals = behind[is_head].sum(axis=0)
    usual = totals[1] / totals[0] if totals.all() else 1.0
    ratios = np.divide(
        behind[:, 1], behind[:, 0], np.full(len(behind), usual), where=behind.all(axis=1)
    )
    ratios = ratios.clip(usual / _MOST_RATIO, usual * _MOST_RATIO)
    rate_terms = LossTerms(is_head * ratios / 2, demands[:, :1])
    return rate_terms + LossTerms(is_head / ratios / 2, demands[:, 1:])
