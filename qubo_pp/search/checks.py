"""From the readings of a power flow to the verdict on a configuration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qubo_pp.adapters.grid import Grid
from qubo_pp.adapters.state import State
from qubo_pp.circuit.limits import Limit
from qubo_pp.circuit.readings import Readings
from qubo_pp.powerflow.solver import AcSolver
from qubo_pp.results.check import Check, Tap, Violation
from qubo_pp.results.element import Element
from qubo_pp.search.goals import Gauge, Goals
from qubo_pp.topology.graph import Configuration

# The reference may differ a little from the fast solver, by which a bound was kept.
_REPORTING_LENIENCY = 10.0


def check_of(
    grid: Grid,
    open_links: Configuration,
    readings: Readings,
    limits: tuple[Limit, ...],
    step_hours: np.ndarray,
    notes: Sequence[str] = (),
    incurable: Sequence[np.ndarray] = (),
) -> Check:
    network, circuit = grid.network, grid.circuit
    labels = grid.profiles.labels if grid.profiles else ()
    converged = bool(readings.converged.any())
    is_cut_off = (network.tree(open_links).depth < 0)[circuit.terminal_nodes][circuit.bus_terminals]
    if converged:  # pandapower's word counts, even where the graph sees a path
        is_cut_off |= np.isnan(readings.bus_vm_pu).all(axis=1)
    would_loop = network.open_links_by_preference(network.mask(open_links)) - open_links
    return Check(
        open_lines=(open_lines := grid.open_indices(open_links, "line")),
        open_line_names=[grid.name_of("line", line) for line in open_lines],
        open_bus_switches=grid.open_indices(open_links, "switch"),
        closed_loops=len(would_loop),
        unsupplied_buses=sorted(grid.buses[is_cut_off & (circuit.bus_terminals >= 0)].tolist()),
        unreachable_buses=grid.unreachable_buses,
        converged=converged,
        **figures_of(readings, step_hours),
        violations=violations_in(grid, readings, limits, incurable),
        notes=list(notes),
        most_loaded=_most_loaded(grid, readings),
        failed_steps=[labels[step] for step in np.flatnonzero(~readings.converged) if labels],
        taps=taps_in(grid, readings),
        power_flow=grid.reference.name,
    )


def with_metrics(check: Check, goals: Goals, state: State) -> Check:
    values, missed = measured(goals, state, check.converged)
    return replace(
        check,
        violations=check.violations + missed,
        metrics={gauge.name: value for gauge, value in values.items()},
        metric_units={gauge.name: gauge.unit for gauge in values},
    )


def measured(
    goals: Goals, state: State, has_flow: bool = True
) -> tuple[dict[Gauge, float], list[Violation]]:
    """Return the value of each metric that has one, and a violation for each missed bound."""
    is_today = state.open_links == state.network.open_today
    values = {
        gauge: gauge.today if is_today else gauge.value(state)
        for gauge in goals.reported
        if has_flow or not (gauge.uses_flow or gauge.runs)
    }
    missed = [
        Violation(gauge.name, "metric", 0, gauge.name, values[gauge], bound, True, None)
        for gauge, bound in goals.bounds.items()
        if gauge in values and goals.excess(gauge, values[gauge], _REPORTING_LENIENCY)
    ]
    return {gauge: value for gauge, value in values.items() if np.isfinite(value)}, missed


def taps_in(grid: Grid, readings: Readings) -> list[Tap]:
    """List the taps that controllers set."""
    taps, positions = [], readings.further.get("tap_pos", np.zeros((0, 1)))
    for row in np.flatnonzero(np.isfinite(positions).any(axis=1)).tolist():
        table, index = grid.element_of("tap_pos", row)
        lowest, highest = float(np.nanmin(positions[row])), float(np.nanmax(positions[row]))
        least, most = (
            grid.net[table].reindex([index], columns=["tap_min", "tap_max"]).to_numpy(float)[0]
        )
        position, is_at_end = (
            lowest if lowest == highest else None,
            lowest <= least or highest >= most,
        )
        name = grid.name_of(table, index)
        taps.append(Tap(table, index, name, position, lowest, highest, bool(is_at_end)))
    return taps


def _most_loaded(grid: Grid, readings: Readings) -> Element | None:
    peaks = np.fmax.reduce(readings.loading_percent, axis=1)
    if np.isnan(peaks).all():
        return None
    table, index = grid.rated[int(np.nanargmax(peaks))]
    return Element(table, int(index), grid.name_of(table, index))


def violations_in(
    grid: Grid, readings: Readings, limits: tuple[Limit, ...], incurable: Sequence[np.ndarray] = ()
) -> list[Violation]:
    """List the broken limits, worst first. `incurable` flags the elements of each limit."""
    is_period = grid.profiles is not None and len(readings.loss_kw) == len(grid.profiles.labels)
    found = []
    for kind, limit in enumerate(limits):
        excess = limit.excess(readings)
        for row in np.flatnonzero(excess.any(axis=1)).tolist():
            column = int(excess[row].argmax())
            step = readings.step_at(limit.reading, row, column)
            table, index = grid.element_of(limit.reading, row)
            violation = Violation(
                kind=limit.kind,
                table=table,
                index=int(index),
                name=grid.name_of(table, index),
                value=float(limit.measured(readings)[row, column]),
                limit=float(limit.values[row]),
                requested=limit.requested,
                step=grid.profiles.labels[step] if grid.profiles and is_period else None,
                is_incurable=bool(incurable and incurable[kind][row]),
            )
            found.append((-excess[row, column], violation))
    return [violation for _, violation in sorted(found, key=lambda entry: entry[0])]


def figures_of(readings: Readings, step_hours: np.ndarray) -> dict[str, Any]:
    """Return the mean losses and the extremes under their names in `Check`; None if unknown."""
    values = {
        "loss_kw": readings.mean_loss_kw(step_hours),
        "line_loss_kw": readings.mean_loss_kw(step_hours, of_lines=True),
        "min_vm_pu": np.fmin.reduce(readings.bus_vm_pu, None, initial=np.nan),
        "max_vm_pu": np.fmax.reduce(readings["highest_vm_pu"], None, initial=np.nan),
        "max_loading_percent": np.fmax.reduce(readings.loading_percent, None, initial=np.nan),
    }
    return {name: float(value) if np.isfinite(value) else None for name, value in values.items()}


def why_no_solution(solver: AcSolver, open_links: Configuration) -> str:
    """Say why the reference finds no AC solution for `open_links`."""
    grid, step = solver.grid, solver.whole(open_links).peak_step
    theirs = solver.by_reference(open_links, step)
    if refusal := theirs.refusal:
        return refusal if refusal.startswith("pandapower") else f"The cause: {refusal}."
    if theirs.converged[0] and not solver.supplies_all(theirs):
        return "Where it has a solution, a bus is left without supply on at least one phase."
    circuit, shares = grid.circuit_at([step]), 0.8 ** np.arange(64)
    lighter = replace(
        circuit.at_steps(np.zeros(len(shares), int)),
        controls=None,
        demand_mva=circuit.demand_mva * shares,
        generation_mw=circuit.generation_mw * shares,
    )
    solved = shares[lighter.solve(grid.network.tree(open_links)).converged]
    if not len(solved):
        return (
            "The load is not the cause, since it fails without load too. Check the voltage set "
            "points, the ratios and phase shifts of the transformers, and the impedances."
        )
    if solved[0] == 1:
        return (
            "The load is not the cause: the built-in solver finds a solution, and the reference "
            "does not. Check for impedances of very different sizes, and the net's user_pf_options."
        )
    return (
        f"It does with {100 * solved[0]:.2g}% of the load and generation. These may be more than "
        "the grid can carry, or given in the wrong unit."
    )
