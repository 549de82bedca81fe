"""Without cases, an answer is also tried while nothing feeds in, as on a calm night."""

from __future__ import annotations

from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.outcome import Outcome
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.problem.problem import Problem
from qubo_pp.search.baseline import harm_policy
from qubo_pp.search.checks import violations_in
from qubo_pp.topology.graph import Configuration

_ADVICE = "`cases` with sgen at 0 would find an answer that holds there too."


def warnings_without_generation(
    solver: AcSolver, problem: Problem, limits: tuple[Limit, ...], answer: Configuration
) -> list[str]:
    """Warn if `answer` does harm there, against today's state without generation."""
    grid, today = solver.grid, solver.grid.network.open_today
    if grid.profiles or grid.cases.planning or not grid.takes_cases or answer == today:
        return []
    cases, stopped = grid.case_model.without_generation(grid.cases)
    if not stopped:
        return []
    solver = solver.resumed(solver.control)  # what fails here says nothing about the stored load
    before, after = (solver.solve(state, cases, if_time=True) for state in (today, answer))
    for failure in (*before.unsolved, *after.unsolved):
        if failure.outcome is not Outcome.NO_SOLUTION:
            cause = failure.cause or "there was no time"
            return [f"The answer was not checked without generation: {cause}."]
    if before.unsolved:
        return []
    if after.unsolved:
        return [
            f"Without generation, the answer has no AC solution, and today's state has. {_ADVICE}"
        ]
    tolerated = harm_policy(grid, problem, limits, before).tolerated
    if harm := violations_in(grid, after, limits, beyond=tolerated, most=1):
        return [f"Without generation, the answer does harm: {harm[0]}. {_ADVICE}"]
    return []
