"""The state that an answer must not be worse than, and the violations that no switching cures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from qubo_pp.grid.circuit.harm import HarmPolicy
from qubo_pp.grid.circuit.limits import Limit, widened, with_leeway
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.model.bus_graph import connected_groups
from qubo_pp.grid.model.grid import Grid
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.problem import Problem
from qubo_pp.topology.graph import Configuration


def baseline_of(problem: Problem) -> Configuration:
    """Return today's state if it is allowed, else the one of least loss among the nearest."""
    today = problem.network.open_today
    if problem.start == today or not problem.components:
        return problem.start
    # At this price, no saving pays for one more change.
    change_kw = problem.loss_kw(problem.start) or 1.0
    nearest = replace(problem, open_costs_kw=-change_kw * problem.network.mask(today))
    return BranchExchange.of(nearest).descend(problem.start) or problem.start


def harm_policy(
    grid: Grid, problem: Problem, limits: tuple[Limit, ...], baseline: Readings
) -> HarmPolicy:
    if not baseline.converged.any():  # anything that has a solution is an improvement
        return HarmPolicy(limits, tuple(limit.without(np.array(True)) for limit in limits), limits)
    if not baseline.unsolved and not any(limit.excess(baseline).any() for limit in limits):
        return HarmPolicy(limits, limits, limits)
    incurable = _beyond_switching(grid, problem, limits, baseline)
    relievable = list(map(Limit.without, limits, incurable))
    tolerated = list(widened(limits, baseline))
    # Secondaries that are outside their limits today need a tap or a wire, not a switching.
    is_secondary = grid.net.bus.get("is_secondary", np.nan)
    is_secondary = pd.Series(is_secondary, grid.buses).eq(True).to_numpy()
    for row, limit in enumerate(limits):
        if limit.requested or not is_secondary.any():
            continue
        rows = is_secondary if limit.is_on_voltage else _at_buses(grid, limit, is_secondary)
        if (is_outside := limit.excess(baseline).any(axis=1) & rows).any():
            tolerated[row] = with_leeway(limit, baseline, rows)
            relievable[row] = relievable[row].without(rows)
            if not limit.is_on_voltage:  # switching moves such an overload only by the voltage
                tolerated[row] = tolerated[row].without(is_outside)
    if baseline.planning is not None:  # no harm is done in a case that has no solution today
        is_lost = np.append(False, ~baseline.planning.converged)[None]
        tolerated = [limit.without(is_lost) for limit in tolerated]
    return HarmPolicy(limits, tuple(tolerated), tuple(relievable), tuple(incurable))


def _at_buses(grid: Grid, limit: Limit, is_chosen: np.ndarray) -> np.ndarray:
    """Return which rows of a limit on current are of a branch that ends at a chosen bus."""
    rows, branches, _ = limit.branches(circuit := grid.circuit)
    is_there = np.isin(circuit.branches.ends[branches], circuit.bus_terminals[is_chosen])
    return np.isin(np.arange(len(limit.values)), rows[is_there.any(axis=1)])


def _beyond_switching(
    grid: Grid, problem: Problem, limits: tuple[Limit, ...], readings: Readings
) -> list[np.ndarray]:
    """Return, for each limit, the elements that break it in every configuration, case by case.

    This goes by the grid's structure, and so misses some. An element is beyond switching if only a
    source joins it to the loops, if a generator holds its voltage, or if it lies outside the loops
    and would be overloaded even at the highest voltage.
    """
    circuit, ends = grid.circuit, grid.circuit.branches.ends
    is_meshed = np.zeros(grid.network.node_count, bool)
    for component in problem.components:
        is_meshed[component.network_nodes] = True
    is_meshed = is_meshed[circuit.terminal_nodes]
    # A source holds its voltage, so no switching is felt through it.
    is_source, is_held = circuit.source_voltage != 0, circuit.held_vm_pu != 0
    zones = connected_groups(ends[~is_source[ends].any(axis=1)], len(is_source))
    is_felt = np.isin(zones, zones[is_meshed & ~is_source])
    is_in_loop = is_meshed[ends].all(axis=1)

    def rows_of(limit: Limit, flags: np.ndarray) -> np.ndarray:
        rows, branches, _ = limit.branches(circuit)
        return np.isin(np.arange(len(limit.values)), rows[flags[branches]])

    # Outside the loops, the same load passes a branch in every configuration. Only the voltage can
    # change its current, unless a generator or a controller reacts to it.
    may_reroute = is_in_loop | np.isin(zones[ends], zones[is_held]).any(axis=1)
    may_reroute |= bool(len(grid.net.controller))
    most_relief = np.nanmin(readings.across_cases("bus_vm_pu"))
    most_relief /= np.nanmax(readings.across_cases("highest_vm_pu"))
    incurable = []
    for limit in limits:
        if limit.is_on_voltage:
            is_sure = is_held & ~np.isfinite(circuit.q_range_mvar).any(axis=1)
            is_fixed = (~is_felt | is_sure)[circuit.bus_terminals, None]
        else:
            relieved = replace(limit, values=limit.values / most_relief)
            is_fixed = ~rows_of(limit, may_reroute)[:, None] & (relieved.peaks(readings) > 0)
            is_fixed |= ~rows_of(limit, is_felt[ends].any(axis=1) | is_in_loop)[:, None]
        incurable.append(is_fixed & (limit.peaks(readings) > 0))
    return incurable
