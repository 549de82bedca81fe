"""Simulated annealing of branch exchanges, under limits linearised about an AC solution."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import chain, product
from typing import cast

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import run_all
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.limits import Limit, current_caps_pu
from qubo_pp.grid.circuit.readings import AcFlow
from qubo_pp.problem.exchange import COLD, WARM, BranchExchange, kernel_links, kernel_state
from qubo_pp.problem.loss import principal_columns
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run
from qubo_pp.search import limit_kernels as kernels
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.topology.graph import ROOT, Configuration, Graph, Tree

_POINTS_PER_PU = 1000.0
# What a point of excess costs at the start and at the end, in shares of the loss per loop. At
# first the search may cross the limits. In the end no saving pays for that.
_FIRST_WEIGHT, _LAST_WEIGHT = 3e-4, 1.0
# Aim this many points inside each limit, since the linearisation is not exact.
_MARGIN_POINTS = 0.02
# Below this loading in percent, a link's reading says too little about its capacity.
_LEAST_TELLING_PERCENT = 10
# Among equal losses, the fewest changes win: each costs this share of the loss per loop.
_CHANGE_SHARE = 1e-7
# A period's loss is annealed on its largest modes.
_MOST_COLUMNS = 16
# An anneal takes about a fifth of a second, unless the grid is very small or very large.
_TRIALS, _FEWEST_SWEEPS, _MOST_SWEEPS = 100_000, 100, 2000
# One anneal mostly forgets its start, and one keeps the layout of the feeders.
TEMPERATURES = (0.3, WARM)


def anneal_within_limits(
    problem: Problem, evaluator: Evaluator, run: Run, start: Configuration
) -> list[Configuration]:
    """Anneal under each set of limits that an answer may have to settle for. Return all results."""
    if evaluator.solver.circuit_gap:
        return []
    policy, control = evaluator.objective.policy, run.control
    soft_and_hard = [(policy.relievable, policy.tolerated)]
    if policy.tolerated is not policy.limits:
        soft_and_hard.append((policy.tolerated, policy.tolerated))
        if any(limit.requested for limit in policy.limits):
            requested = (each.without(np.array(not each.requested)) for each in policy.relievable)
            soft_and_hard.append((policy.tolerated, tuple(requested)))
    annealer = LimitAnnealer(problem, evaluator.circuit)
    tasks = [
        partial(annealer.search, start, *limits, temperature, (run.seed, number), control)
        for number, (limits, temperature) in enumerate(product(soft_and_hard, TEMPERATURES))
    ]
    return list(chain(*run_all(tasks, control, "Annealing within the limits")))


class LimitAnnealer:
    """Works on the whole network, since a voltage depends on all that lies above a component.

    `circuit` holds the steps at which the limits are checked.
    """

    def __init__(self, problem: Problem, circuit: Circuit) -> None:
        self._problem, self._circuit = problem, circuit
        self._network = network = problem.network
        exchange = BranchExchange.of(problem)
        self._heat_kw = np.zeros(network.link_count)
        self._heat_kw[exchange.network_links] = np.maximum(exchange.link_heat_kw, 1e-200)
        costs_kw = problem.open_costs_kw - _CHANGE_SHARE * self._heat_kw * ~network.closed
        whole = Graph(network.node_count, network.ends, problem.may_open.copy())
        self._links = kernel_links(
            replace(problem, open_costs_kw=costs_kw),
            whole,
            np.arange(network.link_count),
            frozenset(),
        )
        self._currents = problem.currents
        if self._currents.shape[1] > _MOST_COLUMNS:
            self._currents = principal_columns(self._currents, _MOST_COLUMNS)
        is_meshed = np.zeros((network.node_count, 1))
        is_meshed[network.ends[exchange.network_links]] = 1
        # All other nodes hang on one of these by a path that never changes.
        self._is_trunk = network.tree(problem.start).downstream(is_meshed)[:, 0] > 0

    def search(
        self,
        start: Configuration,
        soft: tuple[Limit, ...],
        hard: tuple[Limit, ...],
        hot: float,
        seed: tuple[int, ...],
        control: Control,
        sweeps: int | None = None,
    ) -> list[Configuration]:
        """Anneal from `hot`, then linearise again and settle. Return each stage's result."""
        found, ties = [start], len(self._problem.movable_ties)
        sweeps = sweeps or int(np.clip(_TRIALS // ties, _FEWEST_SWEEPS, _MOST_SWEEPS))
        stages = [(hot, sweeps), (COLD, sweeps // 10), *[(COLD**2, sweeps // 20)] * 2]
        for stage, (heat, count) in enumerate(stages):
            if control.expired or (stage > 1 and found[-1] == found[-2]):
                break
            flow = self._circuit.solve(self._network.tree(found[-1]))
            if not flow.converged.any():
                break
            found.append(self._anneal(found[-1], flow, (soft, hard), count, heat, (*seed, stage)))
        return found[1:]

    def _anneal(
        self,
        start: Configuration,
        flow: AcFlow,
        tiers: tuple[tuple[Limit, ...], ...],
        sweeps: int,
        hot: float,
        seed: tuple[int, ...],
    ) -> Configuration:
        """Cool from `hot`. `flow` is the AC solution of `start`, of which a few steps are used."""
        tree, steps = self._network.tree(start), _critical_steps(flow, (*tiers[0], *tiers[1]))
        currents = np.ascontiguousarray(_all_cases(flow).node_currents_pu[:, steps]).view(float)
        loss, carried = (
            kernel_state(tree, self._links, each) for each in (self._currents, currents)
        )
        grid = self._unlimited(len(steps))
        readings = self._assess(grid, carried, tree)
        bounds = (
            self._bounds(tree, flow, steps, each, readings[:, :-1], carried.below) for each in tiers
        )
        lowest, highest, per_capacity = map(np.array, zip(*bounds, strict=True))
        grid = grid._replace(lowest=lowest, highest=highest, per_capacity=per_capacity)
        readings = self._assess(grid, carried, tree)

        slots = np.flatnonzero(~np.isin(loss.ties, list(self._problem.parts.always_open)))
        cooling = np.geomspace(hot, min(hot, COLD) / 10, sweeps)
        weights = np.geomspace(_FIRST_WEIGHT / hot**0.5, _LAST_WEIGHT, sweeps)
        draws = np.random.default_rng(seed).random((sweeps, len(slots), 2))
        heat_kw = self._heat_kw[loss.ties[slots]]
        kernels.anneal(
            grid, self._links, loss, carried, readings, slots, heat_kw, cooling, weights, draws
        )
        return frozenset(loss.ties.tolist())

    def _assess(
        self, grid: kernels.Linearised, flow: kernels.KernelState, tree: Tree
    ) -> np.ndarray:
        readings = np.zeros((self._network.node_count, grid.lowest.shape[2] + 1))
        queue, tops = np.zeros(len(readings), np.int64), self._is_trunk & (tree.parent == ROOT)
        queue[: tops.sum()] = np.flatnonzero(tops)
        kernels.assess_below(grid, self._links.ends, flow, queue, int(tops.sum()), readings)
        return readings

    def _unlimited(self, step_count: int) -> kernels.Linearised:
        network, circuit = self._network, self._circuit
        branches, own = circuit.branches, circuit.link_branches
        trunk_links = np.flatnonzero(self._is_trunk[network.ends].all(axis=1))
        trunk = Graph(
            network.node_count, network.ends[trunk_links], np.ones(len(trunk_links), bool)
        )
        first, neighbours, links = trunk.adjacency
        # A link that stands for several in parallel has a part of its own branch's impedance.
        impedance_pu = branches.impedance_pu[own]
        has_resistance = (impedance_pu.real > 0) & (network.resistance_pu > 0)
        impedance_pu[has_resistance] *= (
            network.resistance_pu[has_resistance] / impedance_pu.real[has_resistance]
        )
        ratio = np.abs(branches.admittance[own, 1, 0] / branches.admittance[own, 1, 1])
        source_pu = np.abs(circuit.source_voltage)[branches.ends[own]]
        rise_pu = np.where(branches.is_line[own], 0, np.log(ratio)) + source_pu @ [1, -1]
        free = np.full((2, network.node_count, step_count), np.inf)
        return kernels.Linearised(
            first,
            neighbours,
            trunk_links[links],
            _POINTS_PER_PU * np.column_stack([impedance_pu.real, impedance_pu.imag]),
            _POINTS_PER_PU * rise_pu,
            -free,
            free,
            np.zeros((2, network.link_count)),
        )

    def _bounds(
        self,
        tree: Tree,
        flow: AcFlow,
        steps: list[int],
        limits: tuple[Limit, ...],
        voltages: np.ndarray,
        carried: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return one tier of bounds, which leave each element as much room as it has in AC."""
        circuit = self._circuit
        anchors = np.where(self._is_trunk, np.arange(len(tree.parent)), tree.parent)
        while not self._is_trunk[anchors].all():
            anchors = anchors[anchors]
        bus_anchors = anchors[circuit.terminal_nodes[circuit.bus_terminals]]
        room = np.full((2, *voltages.shape), np.inf)
        for limit in (limit for limit in limits if limit.is_on_voltage):
            spare_points = (limit.bounds(flow) - limit.measured(flow))[:, steps] / limit.point
            np.fmin.at(room[int(limit.point > 0)], bus_anchors, spare_points - _MARGIN_POINTS)

        # The kernel's currents ignore ratios and parallel branches, so scale them to the readings.
        own, fed = circuit.link_branches, tree.order[1:]
        rating_pu, links = (
            np.fmin.reduce(circuit.branches.rating_pu[own], axis=1),
            tree.parent_link[fed],
        )
        sizes = np.abs(carried.view(complex))[fed].max(axis=1)
        percent = _all_cases(flow).link_loading_percent[links][:, steps].max(axis=1)
        tells, scale = (percent > _LEAST_TELLING_PERCENT) & (sizes > 0), np.ones(len(own))
        scale[links[tells]] = percent[tells] / 100 * rating_pu[links[tells]] / sizes[tells]
        # A link has one capacity here, so it is the widest of any case. The AC score knows each.
        inside = tuple(
            replace(each, values=each.bounds(flow).max(axis=1) - _MARGIN_POINTS) for each in limits
        )
        caps_pu = np.fmin.reduce(current_caps_pu(circuit, inside)[own], axis=1)
        return voltages - room[0], voltages + room[1], np.nan_to_num(scale / caps_pu.clip(1e-12))


def _critical_steps(flow: AcFlow, limits: tuple[Limit, ...]) -> list[int]:
    """Return the steps of the extremes, and those at which each limit is broken the most."""
    broken = [limit.excess(flow).max(axis=0, initial=0) for limit in limits]
    worst = [int(peaks.argmax()) for peaks in broken if peaks.any()]
    return sorted({*_all_cases(flow).worst_steps().values(), *worst})


def _all_cases(flow: AcFlow) -> AcFlow:
    return AcFlow.joined(cast(list[AcFlow], flow.parts))
