"""Check a configuration that the user brings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from qubo_pp._utils.control import Control
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.grid.model.names import ambiguities
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.options import Options, Policy
from qubo_pp.plugins.discovery import Registry
from qubo_pp.problem.rules import Rule
from qubo_pp.results.check import Check
from qubo_pp.search.checks import check_of, why_no_solution, with_metrics
from qubo_pp.search.goals import goals_of
from qubo_pp.search.proposal import Proposal
from qubo_pp.search.study import open_grid


@keeping_filters()
def validate(
    net: NetSource,
    open_lines: Iterable[int | str] | None = None,
    *,
    open_bus_switches: Iterable[int | str] | None = None,
    switchable: Policy = "auto",
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    profiles: Any = None,
    plugins: Iterable[Any] = (),
    power_flow: Any = "auto",
    controls: bool = True,
    tap_set_point: float | str | None = None,
    metrics: Iterable[Any] = (),
    limits: Mapping[Any, float | str] | None = None,
    price_per_mwh: float | None = None,
    failure_rate: str | None = None,
    repair_time: str | None = None,
    customers: str | None = None,
    switching_time: float = 1.0,
    lost_load_per_mwh: float | None = None,
    loss_hours: float | None = None,
    cases: Any = "none",
) -> Check:
    """Check radiality, supply, plugins' rules, limits and losses in AC. `net` does not change.

    Args:
        open_lines: The lines to open, by index or name; all other switchable lines close. None
            checks today's state.
        open_bus_switches: Likewise for the bus-bus switches.
        profiles: Check every step of these. `reconfigure` describes them and the other options.

    >>> check = validate("case33bw", [6, 8, 13, 31, 36])
    >>> check.ok, round(check.loss_kw, 3)
    (True, 139.551)
    """
    options = Options.among(locals()).reusable()
    registry = Registry(options.plugins)
    proposal = Proposal.of(open_lines, open_bus_switches)
    grid, reference = open_grid(net, options, registry, most_bus_steps=0, **proposal.modelling)
    network, state = grid.network, proposal.state(grid)
    electrical = grid.limits(min_vm_pu, max_vm_pu, max_loading_percent)
    warnings = [*grid.warnings, *ambiguities(grid.net, options.switchable, "`switchable`")]
    warnings += proposal.cautions(grid)
    notes = [*grid.notes, *warnings]
    solver = AcSolver(grid, reference, Control.current(), first=state)
    readings = solver.reported(state)
    if solver.thinned:
        notes.append(solver.how_periods_run())
    if solver.failures.dismissed:
        notes += solver.failures.warnings
    if not readings.converged.any() and not solver.failures.error:
        notes.append(f"There is no AC solution. {why_no_solution(solver, state)}")
    goals = goals_of(options, registry, solver.state(network.open_today))
    notes += [*goals.notes, *goals.warnings]
    check = check_of(grid, state, readings, electrical, grid.cases.hours, notes)
    broken = [r.name for r in registry.rules(network) if isinstance(r, Rule) and r.excess(state)]
    check = replace(
        check, broken_rules=list(dict.fromkeys(broken)), warnings=[*warnings, *goals.warnings]
    )
    return with_metrics(check, goals, solver.state(state))
