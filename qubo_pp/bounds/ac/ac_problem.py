"""A problem with its circuit and limits, and its parts that share nothing but the sources."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.readings import AcFlow
from qubo_pp.problem.problem import Problem
from qubo_pp.topology.graph import ROOT, Configuration, links_in


@dataclass(frozen=True, eq=False)
class AcProblem:
    """Minimise the AC loss plus the costs, at one time step, within the rules and `limits`.

    Attributes:
        problem: Its start must keep the limits. Only configurations as good as it are bounded.
        grid_links: The number that each link has in the whole grid.
        judged: `circuit` with the planning cases too. They only forbid configurations, so the
            relaxation leaves them out, and they are checked where a configuration is priced.
    """

    problem: Problem
    circuit: Circuit
    limits: tuple[Limit, ...]
    grid_links: np.ndarray
    judged: Circuit | None = None

    def flow(self, open_links: Configuration) -> AcFlow:
        return self.circuit.solve(self.problem.network.tree(open_links))

    def price_kw(self, open_links: Configuration) -> float:
        """Return the objective: infinite beyond a limit, NaN if the power flow diverges."""
        flow = (self.judged or self.circuit).solve(self.problem.network.tree(open_links))
        if any(limit.excess(flow).any() for limit in self.limits):
            return math.inf
        if flow.unsolved:
            return math.nan
        return float(flow.loss_kw[0]) + self.problem.cost_kw(open_links)

    def to_grid(self, links: Configuration) -> Configuration:
        return frozenset(self.grid_links[list(links)].tolist())

    def independent_parts(self) -> list[AcProblem]:
        """Return the parts with a choice. Those behind one transformer are tied by its voltage."""
        problem, ends = self.problem, self.circuit.terminal_nodes[self.circuit.branches.ends]
        if problem.rules:
            return [self] if problem.components else []
        groups = connected_groups(ends[(ends != ROOT).all(axis=1)], problem.network.node_count)
        chosen = dict.fromkeys(groups[each.network_nodes[1]] for each in problem.components)
        return [self._part(groups == group) for group in chosen]

    def _part(self, is_inside: np.ndarray) -> AcProblem:
        problem, circuit, network = self.problem, self.circuit, self.problem.network
        is_branch = is_inside[circuit.terminal_nodes[circuit.branches.ends]].any(axis=1)
        is_link = is_branch[circuit.link_branches]
        is_node = is_inside | (np.arange(network.node_count) == ROOT)
        is_terminal = is_node[circuit.terminal_nodes]
        nodes = _renumbering(is_node)

        own_network = replace(
            network,
            node_count=int(is_node.sum()),
            ends=nodes[network.ends[is_link]],
            **_rows(network, is_link, "switchable closed link_tables link_indices link_kv"),
            **_rows(network, is_link, "resistance_pu"),
            **_rows(network, is_node, "node_buses power_mva"),
        )
        own_problem = replace(
            problem,
            network=own_network,
            currents=problem.currents[is_node],
            further_groups=(),
            constant_cost_kw=-problem.open_costs_kw[is_link & network.mask(problem.start)].sum(),
            start=links_in(network.mask(problem.start)[is_link]),
            kept_open=links_in(network.mask(problem.kept_open)[is_link]),
            **_rows(problem, is_link, "weights_kw may_open open_costs_kw"),
        )
        terminals, branches, links = map(np.flatnonzero, (is_terminal, is_branch, is_link))
        kept = terminals, branches, links, nodes[circuit.terminal_nodes[is_terminal]]
        own_circuit, judged = (
            circuit.restricted(*kept),
            self.judged and self.judged.restricted(*kept),
        )
        return AcProblem(own_problem, own_circuit, self.limits, self.grid_links[is_link], judged)


def connected_groups(ends: np.ndarray, count: int) -> np.ndarray:
    """Label `count` items so that those which `ends` join have the same label."""
    joins = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (count, count))
    return connected_components(joins, directed=False)[1]


def _renumbering(is_kept: np.ndarray) -> np.ndarray:
    """Return the new number of each item, or -1. Item -1 stays -1."""
    return np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)


def _rows(record: object, is_kept: np.ndarray, names: str) -> dict[str, Any]:
    return {name: getattr(record, name)[is_kept] for name in names.split()}
