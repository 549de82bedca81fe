"""The cases in which a restoration plan must hold. The one of the highest demand comes first."""

from __future__ import annotations

import numpy as np

from qubo_pp.errors import TooLargeError
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.powerflow.solver import AcSolver

# Every plan that is tried runs at every step of a window, which beyond this takes minutes.
_MOST_BUS_STEPS, _MOST_SLOW_STEPS = 3_000_000, 8
# Without a window, a period of more steps than a day has is taken by its extremes.
_MOST_UNASKED_STEPS = 96


def outage_cases(solver: AcSolver, is_window: bool) -> tuple[Cases, list[str]]:
    """Return the steps and cases that were given, or else the stored load; and notes on them."""
    grid, cases = solver.grid, solver.grid.cases
    if cases.steps is None:
        if cases.planning is None:
            return cases, []
        named = cases.planning.at([n for n, name in enumerate(cases.planning.labels) if name])
        return named.at([int(grid.case_model.demand_mw(named).argmax())]).beside(named), []
    most = _MOST_SLOW_STEPS if solver.is_slow else np.inf if is_window else _MOST_UNASKED_STEPS
    if len(cases) > most:
        chosen = demanding_cases(solver)
        cause = (
            f"The power flow '{grid.power_flow}' is too slow"
            if is_window
            else "Without `during`, the period is too long"
        )
        return chosen, [
            f"{cause} to check a plan at all {len(cases):,} steps, so it is checked at the "
            f"{len(chosen)} that are the most demanding today."
        ]
    if len(cases) * len(grid.buses) > _MOST_BUS_STEPS:
        raise TooLargeError(
            f"A window of {len(cases):,} steps on {len(grid.buses):,} buses exceeds the limit of "
            f"{_MOST_BUS_STEPS:,} bus-steps. Give a shorter `during`."
        )
    order = np.argsort(-grid.case_model.demand_mw(cases), kind="stable")
    return cases.at(order).beside(cases.planning), []


def demanding_cases(solver: AcSolver) -> Cases:
    """Return the steps of the most and least demand and of today's extremes, with the cases."""
    if len(cases := solver.grid.cases) == 1:
        return cases
    demand_mw, today = solver.grid.case_model.demand_mw(cases), solver.today
    steps = {*today.worst_steps().values()}
    solved = np.flatnonzero(today.converged)
    steps |= {
        int(solved[find(demand_mw[solved])]) for find in (np.argmin, np.argmax) if len(solved)
    }
    return cases.at(sorted(steps or {0}, key=lambda step: -demand_mw[step])).beside(cases.planning)
