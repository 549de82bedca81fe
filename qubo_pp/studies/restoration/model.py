"""The grid as the search for restoration plans sees it, and its state before any outage."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.case_model import CaseModel
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.distflow import FlowBounds, flow_bounds
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.circuit.subcircuit import Subcircuit
from qubo_pp.grid.model.isolation import Cut
from qubo_pp.grid.powerflow.solver import AcSolver, Switching
from qubo_pp.problem.rules import Rule
from qubo_pp.results.records import Action
from qubo_pp.studies.restoration.feeder_check import Adjacency
from qubo_pp.topology.graph import Graph, Tree, links_in

# Where the circuit only approximates the grid, a state is passed over if it exceeds a limit on
# current by this factor.
_ROUGH_OVERLOAD = 1.25


@dataclass(frozen=True, eq=False)
class OutageModel:
    """Every branch of the circuit is a link, and every closed bus-bus switch a branch.

    Attributes:
        cases: What a plan must hold in. The first leads: bounds and losses are those of it.
        limits: The limits that a plan must keep.
        operable: Whether a plan may change each link.
        rules: What a plan must obey, over these links.
        load_mw: The load at each terminal, and `customer_counts` its customers of any kind.
        weights: What it costs to leave each terminal without supply. They are whole numbers, so
            that equal sums compare as equal.
        edits: Gives the edits of today's net that leave these links closed, and make these cuts.
    """

    case_model: CaseModel
    cases: Cases
    limits: tuple[Limit, ...]
    operable: np.ndarray
    rules: tuple[Rule, ...]
    load_mw: np.ndarray
    customer_counts: np.ndarray
    weights: np.ndarray
    solver: AcSolver
    edits: Callable[[np.ndarray, Collection[Cut]], list[Action]]

    @cached_property
    def circuit(self) -> Circuit:
        return self.case_model.circuit(self.cases)

    @property
    def cost_ms(self) -> float:
        """Roughly what one power flow of the whole grid takes, in all the cases."""
        return self.solver.cost_ms(self.cases.total_count if self.solver.is_slow else 1)

    @property
    def ends(self) -> np.ndarray:
        return self.circuit.branches.ends

    @cached_property
    def is_source(self) -> np.ndarray:
        return self.circuit.source_voltage != 0

    @property
    def bounds(self) -> FlowBounds:
        """What rules states out. That is a proof only while the circuit is exact."""
        return self._rough_bounds if self.solver.circuit_gap else self._exact_bounds

    @cached_property
    def _exact_bounds(self) -> FlowBounds:
        return flow_bounds(self.circuit, self.limits)

    @cached_property
    def _rough_bounds(self) -> FlowBounds:
        loose = [
            replace(
                limit, values=limit.values * (np.nan if limit.is_on_voltage else _ROUGH_OVERLOAD)
            )
            for limit in self.limits
        ]
        return flow_bounds(self.circuit, tuple(loose))

    @cached_property
    def adjacency(self) -> Adjacency:
        terminals = np.ascontiguousarray(self.ends).ravel()
        return Adjacency(
            terminals=terminals,
            first_slot=np.append(0, np.bincount(terminals, minlength=len(self.load_mw)).cumsum()),
            slots=np.argsort(terminals, kind="stable"),
            weights=self.weights,
        )

    def supplied(self, closed: np.ndarray, is_source: np.ndarray) -> np.ndarray:
        """Return whether the `closed` links lead from a source to each terminal."""
        return self._tree(closed, is_source).depth[1:] >= 0

    def supply_path(self, closed: np.ndarray, is_source: np.ndarray, terminal: int) -> list[int]:
        """Return the links from `terminal` up to its source."""
        tree, node, path = self._tree(closed, is_source), terminal + 1, []
        while tree.parent[node] > 0:
            path.append(int(tree.parent_link[node]))
            node = tree.parent[node]
        return path

    def spanning_links(self, rank: np.ndarray) -> np.ndarray:
        """Return the links of the spanning forest of least `rank`, by Kruskal's method."""
        ranks = np.append(rank, np.full(self.is_source.sum(), -np.inf))
        return ~self._rooted.mask(self._rooted.open_links_by_preference(ranks))[: len(rank)]

    def depth(self, closed: np.ndarray) -> np.ndarray:
        """Return the number of links between each terminal and its source; infinite if dead."""
        depth = self._tree(closed, self.is_source).depth[1:]
        return np.where(depth < 0, np.inf, depth - 1)

    def operable_loop_count(self, closed: np.ndarray, is_source: np.ndarray) -> int:
        """Count the loops with supply that pass through an operable link."""
        is_live = closed & self.supplied(closed, is_source)[self.ends[:, 0]]
        rank = np.append(np.where(is_live, self.operable, 2), 2 * ~is_source[self.is_source])
        return int((rank[list(self._rooted.open_links_by_preference(rank))] == 1).sum())

    def _tree(self, closed: np.ndarray, is_source: np.ndarray) -> Tree:
        return self._rooted.tree(links_in(~np.append(closed, is_source[self.is_source])))

    @cached_property
    def _rooted(self) -> Graph:
        """The terminals below a root, with a further link from it to each source."""
        sources = np.flatnonzero(self.is_source)
        ends = np.vstack([self.ends + 1, np.stack([0 * sources, sources + 1], axis=1)])
        return Graph(len(self.is_source) + 1, ends, np.ones(len(ends), bool))


@dataclass(frozen=True, eq=False)
class NormalState:
    """The switch states before any outage, and the feeders that they form.

    Attributes:
        mends_rules: Whether a plan must also obey the rules that this state breaks.
    """

    model: OutageModel
    closed: np.ndarray
    mends_rules: bool = True

    @cached_property
    def feeders(self) -> np.ndarray:
        """For each terminal, the lowest one that it is joined to without passing a source."""
        model, count = self.model, len(self.model.is_source)
        ends = model.ends[self.closed & ~model.is_source[model.ends].any(axis=1)]
        joined = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), (count, count))
        labels = connected_components(joined, directed=False)[1]
        return np.unique(labels, return_index=True)[1][labels]

    @cached_property
    def supplied(self) -> np.ndarray:
        return self.model.supplied(self.closed, self.model.is_source)

    @cached_property
    def rules(self) -> list[Rule]:
        """The rules that `operable` does not express."""
        rules = [rule for rule in self.model.rules if not self._fixes_a_link(rule)]
        return [
            rule for rule in rules if self.mends_rules or not rule.excess(links_in(~self.closed))
        ]

    @cached_property
    def operable(self) -> np.ndarray:
        operable = self.model.operable.copy()
        for rule in filter(self._fixes_a_link, self.model.rules):
            operable[list(rule.coefficients)] = False
        return operable

    @cached_property
    def estimate(self) -> Readings:
        """The fast solver's readings."""
        return self.estimate_in(self.model.cases)

    @property
    def total_loss_kw(self) -> float:
        """The loss of the whole grid in the leading case."""
        model, key = self.model, self.model.solver.revision
        if key not in self._totals_kw:
            state = Switching(partial(model.edits, self.closed, ()), self.estimate_in)
            self._totals_kw[key] = model.solver.solve(state, model.cases.at([0])).loss_kw[0]
        return self._totals_kw[key]

    def estimate_in(self, cases: Cases) -> Readings:
        circuit = self.model.case_model.circuit(cases)
        return Subcircuit.of(circuit, np.ones(len(self.feeders), bool)).solve(self.closed)

    def within(self, feeders: Iterable[int]) -> np.ndarray:
        """Return whether each terminal belongs to one of `feeders`."""
        is_chosen = np.zeros(len(self.feeders), bool)
        is_chosen[list(feeders)] = True
        return is_chosen[self.feeders]

    def losses_kw(self, feeders: Iterable[int]) -> np.ndarray:
        """Return the loss of `feeders` in each case. A dead one has that of its charged ties."""
        total_kw = np.zeros(self.model.cases.total_count)
        for feeder in sorted(feeders):
            if feeder not in self._feeder_losses_kw:
                is_inside = self.within([feeder]) & ~self.model.is_source
                part = Subcircuit.of(self.model.circuit, is_inside)
                flows = part.solve(self.closed).parts if len(part.links) else ()
                self._feeder_losses_kw[feeder] = np.hstack(
                    [f.loss_kw for f in flows] or [np.zeros(1)]
                )
            total_kw += self._feeder_losses_kw[feeder]
        return total_kw

    @cached_property
    def _feeder_losses_kw(self) -> dict[int, np.ndarray]:
        return {}

    @cached_property
    def _totals_kw(self) -> dict[int, float]:
        """By the revision of the solver."""
        return {}

    def _fixes_a_link(self, rule: Rule) -> bool:
        links = frozenset(rule.coefficients)
        opened = frozenset(link for link in links if not self.closed[link])
        return len(links) == 1 and not rule.excess(opened) and rule.excess(links - opened) > 0
