"""The flow model that SCIP solves.

A chain is either open at one link, where its flow and loss are constants, or closed in one
direction, where its loss is convex in its flow. That loss is written as a perspective,
flow^2 <= loss x closed, so that the relaxation cannot leak current through half-closed chains.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, Eventhdlr, Model, quicksum

from qubo_pp._utils.control import Control
from qubo_pp.bounds.meshed_flow import headroom_kw, meshed_flow
from qubo_pp.problem.component import Component
from qubo_pp.problem.problem import Problem
from qubo_pp.samplers.exact import BoundedSearch
from qubo_pp.topology.chains import Chain
from qubo_pp.topology.graph import ROOT, Tree

# SCIP's tolerances are absolute, so the start's loss and the total current are scaled to these.
_SCALED_LOSS, _SCALED_CURRENT = 1e4, 100.0


class _ScaledGroup(NamedTuple):
    """A group of currents in SCIP's units, with the flows of each link in its own direction.

    Attributes:
        radii: How far from the meshed flow that of a tree can be, if it is to match the start.
    """

    weights_kw: np.ndarray
    currents: np.ndarray
    start_flows: np.ndarray
    meshed_flows: np.ndarray
    radii: np.ndarray

    @classmethod
    def of(cls, component: Component, tree: Tree, gap_kw: float) -> _ScaledGroup:
        per_unit = _SCALED_CURRENT / (np.abs(component.currents).sum() or 1.0)
        currents, meshed = per_unit * component.currents, meshed_flow(component)
        radii = np.sqrt(gap_kw * meshed.slack) if gap_kw else np.full_like(meshed.slack, np.inf)
        return cls(
            component.weights_kw / per_unit**2,
            currents,
            tree.link_flows(currents),
            per_unit * meshed.flows,
            per_unit * radii,
        )

    def state_flows(self, chain: Chain) -> np.ndarray:
        """Return what enters `chain` if it is closed and loses least, then if open at each link."""
        weights_kw = self.weights_kw[list(chain.links)]
        drawn = np.cumsum(self.currents[list(chain.nodes[:-1])], axis=0)
        drawn -= drawn[0]
        mean = weights_kw @ drawn / weights_kw.sum() if weights_kw.any() else drawn[0]
        return np.vstack([mean, drawn])

    def state_losses_kw(self, chain: Chain) -> np.ndarray:
        flows = self.state_flows(chain)
        return ((flows[:, None] - flows[1:]) ** 2).sum(axis=2) @ self.weights_kw[list(chain.links)]


class _StopOnRequest(Eventhdlr):
    def __init__(self, control: Control) -> None:
        self._control = control

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, _: object) -> None:
        if self._control.interrupted.is_set():
            self.model.interruptSolve()


def solve(problem: Problem, seconds: float, control: Control) -> BoundedSearch:
    """Search from the start of `problem`. The bound is on its whole objective."""
    components = [component.condensed[0] for component in problem.components]
    gaps_kw = headroom_kw(problem, [meshed_flow(c) for c in problem.components], apart=False)
    start_loss_kw = sum(component.loss_kw(component.start) for component in components)
    builder = _Builder(per_kw=_SCALED_LOSS / (start_loss_kw or 1.0))
    for component, gap_kw in zip(components, gaps_kw, strict=True):
        builder.add_component(component, gap_kw)
    builder.add_rules_and_costs(problem)

    model = builder.finish()
    model.setParam("limits/time", seconds)
    model.setParam("misc/catchctrlc", False)
    model.includeEventhdlr(_StopOnRequest(control), "stop", "Stops on Ctrl-C.")
    model.optimize()

    best, seconds_to_best = problem.start, 0.0
    if (solution := model.getBestSol()) is not None and model.getNSols():
        opened = [link for link, flag in builder.is_open.items() if model.getVal(flag) > 0.5]
        found = problem.parts.always_open.union(opened)
        if problem.allows(found) and problem.objective_kw(found) < problem.objective_kw(best):
            best, seconds_to_best = found, model.getSolTime(solution)
    start_kw = problem.objective_kw(problem.start)
    bound_kw = start_kw - gaps_kw[0]
    if model.getStatus() != "infeasible":  # the start is feasible, so that would be rounding
        shortfall_kw = (builder.start_objective - model.getDualbound()) / builder.per_kw
        bound_kw = min(max(bound_kw, start_kw - shortfall_kw), problem.objective_kw(best))
    return BoundedSearch(
        best, bound_kw, model.getNTotalNodes(), model.getSolvingTime(), seconds_to_best
    )


class _Builder:
    """Adds each variable together with its value in the start."""

    def __init__(self, per_kw: float) -> None:
        self.model = Model()
        self.model.hideOutput()
        self.per_kw = per_kw
        self.is_open: dict[int, Any] = {}
        self.start_objective = 0.0
        self._start: list[tuple[Any, float]] = []
        self._costs: list[Any] = []

    def add_component(self, component: Component, gap_kw: float) -> None:
        tree = component.tree(component.start)
        groups = [_ScaledGroup.of(each, tree, gap_kw) for each in component.by_group()]
        currents = np.hstack([group.currents for group in groups])
        junctions = sorted({end for c in component.chains for end in (c.start, c.end)} - {ROOT})
        is_junction = np.isin(np.arange(component.node_count), junctions)
        served = tree.downstream(is_junction[:, None])[:, 0]
        feeders, counted, inflows = defaultdict(list), defaultdict(list), defaultdict(list)
        for chain in component.chains:
            arcs = []
            for tail, head, last in (
                (chain.start, chain.end, chain.links[-1]),
                (chain.end, chain.start, chain.links[0]),
            ):
                if head != ROOT:
                    is_used = tree.parent_link[head] == last
                    arcs.append(self._variable(is_used, "B"))
                    feeders[head].append(arcs[-1])
                    # One unit of a second commodity reaches every junction: no islands.
                    units = self._variable(is_used * served[head], "C", 0, len(junctions))
                    self.model.addCons(units <= len(junctions) * arcs[-1])
                    counted[head].append(units)
                    counted[tail].append(-units)
            entering = self._add_chain(component, groups, chain, arcs)
            inner = currents[list(chain.nodes[1:-1])].sum(axis=0)
            inflows[chain.start].append([-flow for flow in entering])
            inflows[chain.end].append([flow - d for flow, d in zip(entering, inner, strict=True)])
        for junction in junctions:
            self.model.addCons(quicksum(feeders[junction]) == 1)
            self.model.addCons(quicksum(counted[junction]) == 1)
            for column, flows in enumerate(zip(*inflows[junction], strict=True)):
                self.model.addCons(quicksum(flows) == currents[junction, column])

    def add_rules_and_costs(self, problem: Problem) -> None:
        for link, flag in self.is_open.items():
            cost = self.per_kw * problem.open_costs_kw[link]
            self._costs.append(cost * flag)
            self.start_objective += cost * (link in problem.start)
        for rule in problem.rules:
            terms = rule.coefficients.items()
            settled = sum(value for link, value in terms if link in problem.parts.always_open)
            free = quicksum(
                value * self.is_open[link] for link, value in terms if link in self.is_open
            )
            if math.isfinite(rule.at_least):
                self.model.addCons(free + settled >= rule.at_least)
            if math.isfinite(rule.at_most):
                self.model.addCons(free + settled <= rule.at_most)

    def finish(self) -> Model:
        self.model.setObjective(quicksum(self._costs))
        start = self.model.createSol()
        for variable, value in self._start:
            self.model.setSolVal(start, variable, value)
        self.model.addSol(start)
        return self.model

    def _add_chain(
        self, component: Component, groups: list[_ScaledGroup], chain: Chain, arcs: list[Any]
    ) -> list[Any]:
        """Add the states and loss of `chain`. Return the flow that enters at its start."""
        losses_kw = np.sum([group.state_losses_kw(chain) for group in groups], axis=0)
        was_closed = component.start.isdisjoint(chain.links)
        closed = self._variable(was_closed, "B", cost_kw=losses_kw[0])
        self.model.addCons(closed == quicksum(arcs))
        flags = {0: closed}
        for state, link in enumerate(chain.links, 1):
            if component.switchable[link]:
                flag = self._variable(link in component.start, "B", cost_kw=losses_kw[state])
                flags[state] = self.is_open[int(component.network_links[link])] = flag
        self.model.addCons(quicksum(flags.values()) == 1)

        sign = 1 if component.ends[chain.links[0], 0] == chain.start else -1
        entering = []
        for group in groups:
            deviations = self._add_deviations(group, chain, sign, closed, was_closed)
            for deviation, flows in zip(deviations, group.state_flows(chain).T, strict=True):
                entering.append(deviation + quicksum(flows[s] * flag for s, flag in flags.items()))
        return entering

    def _add_deviations(
        self, group: _ScaledGroup, chain: Chain, sign: int, closed: Any, was_closed: bool
    ) -> list[Any]:
        """Add how far a closed chain's flow is from that of least loss, and what that loses."""
        first, mean = chain.links[0], group.state_flows(chain)[0]
        most, centre = np.abs(group.currents).sum(axis=0), sign * group.meshed_flows[first]
        lows = np.maximum(centre - group.radii[first], -most) - mean
        highs = np.minimum(centre + group.radii[first], most) - mean
        starts = was_closed * (sign * group.start_flows[first] - mean)
        deviations = []
        for start, low, high in zip(starts, lows, highs, strict=True):
            deviations.append(self._variable(start, "C", min(low, 0), max(high, 0)))
            self.model.addCons(deviations[-1] >= low * closed)
            self.model.addCons(deviations[-1] <= high * closed)
        if weight_kw := group.weights_kw[list(chain.links)].sum():
            square = self._variable(starts @ starts, "C", 0, None, weight_kw)
            self.model.addCons(quicksum(d * d for d in deviations) <= square * closed)
        return deviations

    def _variable(
        self, start: float, kind: str, low: float = 0, high: float | None = 1, cost_kw: float = 0
    ) -> Any:
        variable = self.model.addVar(vtype=kind, lb=low, ub=high)
        self._start.append((variable, float(start)))
        self._costs.append(self.per_kw * cost_kw * variable)
        self.start_objective += self.per_kw * cost_kw * start
        return variable
