"""The least loss for each budget of changes, from today's state up to the answer."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace

from qubo_pp.errors import NoSolutionError
from qubo_pp.plugins.selection import Chosen
from qubo_pp.problem.rules import max_changes
from qubo_pp.problem.sampling import Run
from qubo_pp.results.records import CurvePoint
from qubo_pp.samplers.tree import TreeSampler
from qubo_pp.search.checks import check_of, with_metrics
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.rounds import Rounds
from qubo_pp.search.selection import select_best
from qubo_pp.studies.switching.order import ExchangeOrder
from qubo_pp.studies.switching.steps import StepBuilder
from qubo_pp.topology.graph import Configuration

logger = logging.getLogger(__name__)

# Each budget is a search of its own. A dozen show the shape of the curve.
_MOST_BUDGETS = 12


def savings_curve(evaluator: Evaluator, answer: Configuration, run: Run) -> list[CurvePoint]:
    """Return a point per budget. The rules and limits hold as for the answer; costs do not count.

    The searches are classical, whichever sampler found the answer: a dozen more runs on a paid
    service would be a surprise. Budgets that the time limit leaves no time for are left out.
    """
    problem, today = evaluator.problem, evaluator.problem.network.open_today
    problem = replace(problem, open_costs_kw=0 * problem.open_costs_kw, constant_cost_kw=0.0)
    evaluator = Evaluator(evaluator.solver, replace(evaluator.objective, problem=problem))
    found = [state for state in (problem.start, answer) if not run.encoder_penalty(state)]

    def best_within(budget: int) -> Configuration:
        return min((state for state in found if len(state ^ today) <= budget), key=evaluator.score)

    *smaller, largest = budgets(min(len(state ^ today) for state in found), len(answer ^ today))
    found += _on_the_way(evaluator, answer, smaller, run)
    searched = []
    for done, budget in enumerate(smaller):
        if budget and run.control.expired:
            break
        run.control.report("Savings curve", done, len(smaller))
        if budget:
            control = replace(run.control.share(1 / (len(smaller) - done)), progress=None)
            found += _search(evaluator, best_within(budget), budget, replace(run, control=control))
        searched.append(budget)
    return [_point(evaluator, budget, best_within(budget)) for budget in (*searched, largest)]


def budgets(fewest: int, most: int) -> list[int]:
    """Return budgets a swap apart at first, where the curve is steep, and further apart later."""
    swaps, chosen = (most - fewest) // 2, [0]
    while chosen[-1] < swaps:
        left = _MOST_BUDGETS + 1 - len(chosen)
        last = chosen[-1]
        chosen.append(max(last + 1, round(last * (swaps / max(last, 1)) ** (1 / left))))
    return [fewest + 2 * count for count in chosen]


def _on_the_way(
    evaluator: Evaluator, answer: Configuration, wanted: list[int], run: Run
) -> Iterator[Configuration]:
    """Yield the allowed states that a switching order passes at the `wanted` budgets.

    They are good starts: under tight limits, a search from today's state alone ends far higher.
    """
    solver, problem = evaluator.solver, evaluator.problem
    builder = StepBuilder(
        solver, evaluator.objective.limits, solver.at_peak(problem.network.open_today)
    )
    state = today = problem.network.open_today
    for _, link in ExchangeOrder(builder, problem, today, answer).links():
        state ^= {link}
        changes = len(state ^ today)
        if changes > max(wanted, default=0) or run.control.expired:
            return
        if changes in wanted and problem.allows(state) and not run.encoder_penalty(state):
            yield state


def _search(
    evaluator: Evaluator, start: Configuration, budget: int, run: Run
) -> list[Configuration]:
    """Return the best configuration found within `budget`, or none if no flow converges."""
    problem = evaluator.problem
    rules = (*problem.rules, max_changes(problem.network, budget))
    problem = replace(problem, rules=rules, start=start)
    limited = Evaluator(evaluator.solver, replace(evaluator.objective, problem=problem))
    rounds = Rounds(
        Chosen("sampler", "tree", TreeSampler()), limited, run, prunes=False, reweights=False
    )
    try:
        rounds.sample(problem)
        rounds.candidates[start] = None
        return [select_best(rounds, polishes=True)]
    except NoSolutionError as error:
        logger.info("Nothing within %d changes: %s", budget, error)
        return []


def _point(evaluator: Evaluator, budget: int, state: Configuration) -> CurvePoint:
    grid, readings = evaluator.grid, evaluator.solver.reported(state)
    check = check_of(grid, state, readings, evaluator.objective.limits, grid.cases.hours)
    goals = evaluator.objective.goals
    check = with_metrics(
        check, replace(goals, reported=goals.searched), evaluator.solver.state(state)
    )
    return CurvePoint(
        changes=budget,
        ac_loss_kw=check.loss_kw,
        violations=len(check.violations),
        open_lines=check.open_lines,
        open_bus_switches=check.open_bus_switches,
        metrics=check.metrics,
    )
