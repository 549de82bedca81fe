"""Lagrangian decomposition of a hull into regions of chains.

On a large grid the gap is a sum of local gaps, which one search tree would have to close in every
combination. So each equation that spans two regions is moved into the objective, at the multiplier
that it has in the whole relaxation. The objective of any configuration is then a sum with a term
per region, and the regions' lower bounds add up. That holds for any multipliers and any regions.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qubo_pp._utils.control import Control
from qubo_pp.bounds.chain_states import ChainStates
from qubo_pp.bounds.conic_solver import Estimate
from qubo_pp.bounds.dual_bound import with_priced_equations
from qubo_pp.bounds.hull import Hull, Relaxation
from qubo_pp.bounds.program import Program
from qubo_pp.bounds.tree_search import TreeSearch
from qubo_pp.topology.graph import ROOT

# A chain with this share in one state has made its choice.
_WHOLE_SHARE = 0.999
# A region's search ends at this gap, as a share of the whole objective.
_TOLERANCE = 2e-6


class RegionSearch(TreeSearch):
    """Bounds one region's term. `best_kw` is only the solver's word, and no bound rests on it."""

    def __init__(self, hull: Hull, estimate: Estimate, chosen: np.ndarray) -> None:
        """Start from the whole relaxation's `estimate`. The best answer has the `chosen` states."""
        request = hull.restricted(np.ones(len(chosen), bool))
        super().__init__(hull, hull.certified(request, estimate).bound_kw if request else math.inf)
        self._chosen = chosen

    @property
    def _cutoff_kw(self) -> float:
        return self.best_kw - _TOLERANCE * self._hull.program.unit_kw

    def _step(self, control: Control) -> None:
        if not self.solves:  # with a cutoff from the start, most states are dropped at once
            self._relax([self._chosen], -math.inf, control)
        super()._step(control)

    def _learn_from(self, relaxed: Relaxation) -> None:
        program, estimate = self._hull.program, relaxed.estimate
        largest_shares = np.maximum.reduceat(relaxed.shares, program.first_states[:-1])
        if estimate.status == "solved" and largest_shares.min() > _WHOLE_SHARE:
            objective_kw = program.unit_kw * float(program.costs @ estimate.values)
            self.best_kw = min(self.best_kw, max(objective_kw, relaxed.bound_kw))


def region_searches(
    hull: Hull, estimate: Estimate, chosen: np.ndarray, most_chains: int
) -> list[RegionSearch]:
    """Split `hull`, so that the sum of the searches' bounds is a bound on all of it."""
    program, always = hull.program, len(hull.states)
    regions = _variable_regions(program, _chain_regions(hull.states, most_chains))
    terms = program.terms
    rows, columns = terms.row[terms.col != always], terms.col[terms.col != always]
    row_regions = np.zeros(terms.shape[0], int)
    row_regions[rows] = regions[columns]
    row_regions[rows[row_regions[rows] != regions[columns]]] = -1
    costs = with_priced_equations(program, estimate.multipliers * (row_regions < 0))

    searches = []
    for region in range(regions.max() + 1):
        variables = np.flatnonzero((regions == region) | (regions < 0))
        equations = np.flatnonzero(row_regions == region)
        part = hull.part(variables, equations, costs[variables])
        costs[always] = 0  # the constant term counts once
        own_estimate = estimate._replace(
            multipliers=estimate.multipliers[equations],
            values=estimate.values[variables],
            pressure=estimate.pressure[variables],
        )
        searches.append(RegionSearch(part, own_estimate, chosen[part.own_states]))
    return searches


def _chain_regions(states: ChainStates, most_chains: int) -> np.ndarray:
    """Label the chains by agglomerative clustering: join the groups that share most junctions."""
    chains, sides = np.nonzero(states.junctions != ROOT)
    junctions = states.junctions[chains, sides]
    # A busbar with many feeders ties any two of them only weakly.
    weights = np.bincount(junctions)[junctions] ** -0.5
    shape = len(states.chains), states.problem.network.node_count
    meets = sparse.csr_array((weights, (chains, junctions)), shape)
    ties, labels = meets @ meets.T, np.arange(len(states.chains))
    while True:
        members = _membership(labels)
        between, sizes = sparse.triu(members @ ties @ members.T, 1, "coo"), np.bincount(labels)
        one, other = sizes[between.row], sizes[between.col]
        closeness = between.data / np.sqrt(one * other) * (one + other <= most_chains)
        if not closeness.any():
            return labels
        closest = closeness.argmax()
        labels[labels == between.col[closest]] = between.row[closest]
        labels = np.unique(labels, return_inverse=True)[1]


def _variable_regions(program: Program, chain_regions: np.ndarray) -> np.ndarray:
    """Return the region of each variable, and -1 for the share that is always one.

    Those of no chain, such as a junction's voltage and its laterals, stay together, and go to the
    region with which they share most equations.
    """
    regions = np.append(chain_regions, -1)[program.chain[program.owner]]
    of_chains, shared = np.flatnonzero(regions >= 0), np.flatnonzero(regions < 0)[1:]
    if len(shared):
        rows = (program.transposed != 0).astype(float)
        groups = connected_components(rows[shared] @ rows[shared].T, directed=False)[1]
        group_rows = _membership(groups) @ rows[shared]
        region_rows = _membership(regions[of_chains]) @ rows[of_chains]
        regions[shared] = (group_rows @ region_rows.T).toarray().argmax(axis=1)[groups]
    return regions


def _membership(labels: np.ndarray) -> sparse.csr_array:
    """Return a row per label, with a one for each item that has it."""
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
