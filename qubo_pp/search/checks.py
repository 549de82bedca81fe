"""From the readings of a power flow to the verdict on a configuration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qubo_pp.errors import NoSolutionError, PowerFlowError
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.outcome import Outcome
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.model.state import State
from qubo_pp.grid.powerflow.solver import AcSolver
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
    **topology: Any,
) -> Check:
    """Return the check of a state. `topology` replaces fields that follow from `open_links`."""
    network, circuit = grid.network, grid.circuit
    is_cut_off = (network.tree(open_links).depth < 0)[circuit.terminal_nodes][circuit.bus_terminals]
    if readings.converged.any():  # pandapower's word counts, even where the graph sees a path
        is_cut_off |= np.isnan(readings.bus_vm_pu).all(axis=1)
    if is_cut_off.any():
        is_cut_off &= ~np.isin(grid.buses, list(grid.idle_buses))
    would_loop = network.open_links_by_preference(network.mask(open_links)) - open_links
    usual: dict[str, Any] = {
        "open_lines": grid.open_indices(open_links, "line"),
        "open_bus_switches": grid.open_indices(open_links, "switch"),
        "closed_loops": len(would_loop),
        "unsupplied_buses": sorted(grid.buses[is_cut_off & (circuit.bus_terminals >= 0)].tolist()),
        "unreachable_buses": grid.unreachable_buses,
    }
    topology = usual | topology
    names = [grid.name_of("line", line) for line in topology["open_lines"]]

    def check(own: Readings, hours: np.ndarray, flags: Sequence[np.ndarray]) -> Check:
        labels = own.cases.labels if own.cases and len(own.cases) > 1 else ()
        errors = (each.cause for each in own.unsolved if each.outcome is Outcome.ERROR)
        return Check(
            **topology,
            **figures_of(own, hours),
            open_line_names=names,
            converged=bool(own.converged.any()),
            violations=violations_in(grid, own, limits, flags),
            notes=[],
            most_loaded=_most_loaded(grid, own),
            failed_steps=[labels[step] for step in np.flatnonzero(~own.converged) if labels],
            taps=taps_in(grid, own),
            power_flow=grid.power_flow,
            judged_at=str(own.cases or grid.cases),
            error=next(errors, None),
        )

    cases = {
        name: check(own, np.ones(1), [flags[:, [1 + case]] for flags in incurable])
        for case, (name, own) in enumerate(readings.in_cases.items())
        if name
    }
    return replace(check(readings, step_hours, incurable), notes=list(notes), cases=cases)


def with_metrics(check: Check, goals: Goals, state: State) -> Check:
    values, missed = measured(goals, state, check.converged)
    named = {gauge.name: value for gauge, value in values.items()}
    units, cases = {gauge.name: gauge.unit for gauge in values}, {}
    for name, case in check.cases.items():
        own, own_missed = _in_case(goals, state, name) if case.converged else ({}, [])
        missed += own_missed
        cases[name] = replace(
            case,
            violations=case.violations + own_missed,
            metrics=own,
            metric_units={metric: units.get(metric, "") for metric in own},
        )
    return replace(
        check, violations=check.violations + missed, metrics=named, metric_units=units, cases=cases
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
    finite = {gauge: value for gauge, value in values.items() if np.isfinite(value)}
    return finite, missed_bounds(goals, values, None)


def _in_case(goals: Goals, state: State, case: str) -> tuple[dict[str, float], list[Violation]]:
    """Return the metrics that differ from case to case, and the bounds that they miss in `case`."""
    values = {g: g.value(state.in_cases[case]) for g in goals.reported if g.differs_by_case}
    named = {gauge.name: value for gauge, value in values.items() if np.isfinite(value)}
    return named, missed_bounds(goals, values, case)


def missed_bounds(goals: Goals, values: dict[Gauge, float], case: str | None) -> list[Violation]:
    return [
        Violation(g.name, "metric", 0, g.name, value, goals.bound(g, case), True, None, case=case)
        for g, value in values.items()
        if g in goals.bounds and goals.excess(g, value, _REPORTING_LENIENCY, case)
    ]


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
    grid: Grid,
    readings: Readings,
    limits: tuple[Limit, ...],
    incurable: Sequence[np.ndarray] = (),
    beyond: tuple[Limit, ...] = (),
    most: int | None = None,
) -> list[Violation]:
    """List the broken limits, worst first, each at the step or in the case where it is worst.

    Args:
        incurable: Flags the elements of each limit, with the columns of `Limit.peaks`.
        beyond: If given, list only what also breaks these wider limits, and rank by them.
    """
    found = []
    for kind, (limit, widest) in enumerate(zip(limits, beyond or limits, strict=True)):
        excess, values = widest.excess(readings), limit.measured(readings)
        peaks, own_count = excess.max(axis=1), readings[limit.reading].shape[1]
        for row in np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks)][:most].tolist():
            column = int(excess[row].argmax())
            if (case := column - own_count) >= 0:
                cases, number = readings.parts[1].cases, case
            else:
                cases, number = readings.cases, readings.step_at(limit.reading, row, column)
            label, is_step = cases and cases.labels[number], cases and cases.steps is not None
            table, index = grid.element_of(limit.reading, row)
            violation = Violation(
                kind=limit.kind,
                table=table,
                index=int(index),
                name=grid.name_of(table, index),
                value=float(values[row, column]),
                limit=float(limit.values[row]),
                requested=limit.requested,
                step=str(label) if is_step else None,
                is_incurable=bool(incurable and incurable[kind][row, max(0, 1 + case)]),
                case=str(label) if label and not is_step else None,
            )
            found.append((-peaks[row], violation))
    return [violation for _, violation in sorted(found, key=lambda entry: entry[0])][:most]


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


def extremes_of(readings: Readings) -> dict[str, Any]:
    """Return the figures over all cases alike, with the loss of the first."""
    whole = Readings.joined(readings.parts)
    return figures_of(whole, np.arange(len(whole.loss_kw)) == 0)


def failure_of(solver: AcSolver, open_links: Configuration, lead: str) -> NoSolutionError:
    """Return the error for a run that ends because the reference does not solve `open_links`."""
    if error := solver.failures.error:
        return PowerFlowError(f"{solver.reference} gives no answer: {error}.")
    return NoSolutionError(f"{lead} {why_no_solution(solver, open_links)}")


def unsolved_today(solver: AcSolver, readings: Readings, when: str) -> NoSolutionError:
    """Return the error for a study that needs today's `readings`, of which one is missing."""
    part = next(part for part in readings.parts if not part.converged.all())
    case = (part.cases or solver.grid.cases).at([int(part.converged.argmin())])
    why = why_no_solution(solver, solver.grid.network.open_today, case)
    if readings.unsolved[0].outcome is Outcome.ERROR:
        return PowerFlowError(f"The AC power flow fails {when}, at {case}. {why}")
    return NoSolutionError(f"The AC power flow does not converge {when}, at {case}. {why}")


def why_no_solution(solver: AcSolver, open_links: Configuration, case: Cases | None = None) -> str:
    """Say why the reference finds no AC solution for `open_links`, by default at its peak."""
    grid, case = solver.grid, case or solver.at_peak(open_links).beside(None)
    theirs = solver.by_reference(open_links, case)
    if cause := next((each.cause for each in theirs.unsolved), ""):
        return f"{cause}." if cause.startswith("pandapower") else f"The cause: {cause}."
    if theirs.converged[0] and not solver.supplies_all(theirs):
        return "Where it has a solution, a bus is left without supply on at least one phase."
    circuit, shares = grid.case_model.circuit(case), 0.8 ** np.arange(64)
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
