"""The states that no other beats on both the loss and a metric.

A small grid is enumerated. On a larger one, anneals at a ladder of prices find points along the
front, and Pareto local search (Paquete et al., 2004) fills in between them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qubo_pp.problem.sampling import Run
from qubo_pp.results.records import TradeOffPoint
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.goals import RESOLUTION, Gauge
from qubo_pp.search.metric_search import MetricSearch
from qubo_pp.search.polish import Polisher, all_if_few
from qubo_pp.search.steering import OBJECTIVE_SHARE
from qubo_pp.topology.graph import Configuration

_LADDER = np.geomspace(0.03, OBJECTIVE_SHARE, 12)
_WORK_FACTOR = 5
# A front that is not known to be whole is thinned. Over a period, each point takes a run of it.
_MOST_POINTS, _MOST_POINTS_OF_A_PERIOD = 100, 12

Front = dict[Configuration, tuple[float, float]]
"""The loss and the metric's rank of each state, by rising loss."""


def trade_off(
    evaluator: Evaluator, gauge: Gauge, answer: Configuration, run: Run
) -> list[TradeOffPoint]:
    """Return the front by rising loss. Rules and limits hold, and the search is classical."""
    evaluator = evaluator.with_goals(replace(evaluator.objective.goals, objective=gauge))
    evaluator.score(answer)
    is_whole = not evaluator.problem.components or all_if_few(evaluator, run) is not None
    if not is_whole:
        _search(evaluator, gauge, answer, run)
    front = _front(evaluator, evaluator.scores)
    if not is_whole:
        front = _thinned(
            front, _MOST_POINTS_OF_A_PERIOD if evaluator.grid.profiles else _MOST_POINTS
        )
    return _points(evaluator, gauge, front, run)


def _search(evaluator: Evaluator, gauge: Gauge, answer: Configuration, run: Run) -> None:
    """Leave the scores of the states near the front in `evaluator`."""
    problem, baseline = evaluator.revised(evaluator.problem, answer), evaluator.objective.baseline
    search = MetricSearch(problem, evaluator, run)
    for_loss = evaluator.with_goals(replace(evaluator.objective.goals, objective=None))
    starts = [Polisher(problem, for_loss, run).polish([answer], limits_bind=False), answer]
    search.improve([*starts, *filter(search.trials().allows, [baseline])])
    state = starts[0]
    for share in _LADDER if gauge.has_terms else ():
        for state in search.anneal(state, {gauge: share}):  # noqa: B020
            evaluator.score(state)

    trials, expanded = search.trials(_WORK_FACTOR), set[Configuration]()
    front, trials.task = _front(evaluator, evaluator.scores), "Trade-off"
    while not trials.budget.is_spent and front.keys() - expanded:
        trials.report()
        states, points = list(front), np.array(list(front.values()))
        # The state with the widest gap around it comes first, at the price of the front there.
        around = np.pad(points, ((1, 1), (0, 0)), "edge")
        spans = np.abs(around[2:] - around[:-2])
        row = max((n for n, s in enumerate(states) if s not in expanded), key=spans.prod(1).item)
        loss_kw, rank = spans[row]
        share = loss_kw / evaluator.objective.baseline_kw / rank if rank else 1.0
        expanded.add(states[row])
        nearest = filter(trials.admits, search.nearest(states[row], {gauge: share}))
        front = _front(evaluator, [*front, *nearest])


def _front(evaluator: Evaluator, states: Iterable[Configuration]) -> Front:
    """Return those that no other beats, among the `states` that keep the limits best."""
    scores = {state: evaluator.score(state) for state in states}
    standing = min(score.standing for score in scores.values())
    step_kw = RESOLUTION * evaluator.objective.baseline_kw or 1e-12
    kept = {
        state: (round(score.loss_kw / step_kw), score.goals.objective, score.changes)
        for state, score in scores.items()
        if score.standing == standing and math.isfinite(score.loss_kw)
    }
    front, best = {}, math.inf
    for state in sorted(kept, key=kept.__getitem__):
        if (rank := kept[state][1]) < best:
            front[state], best = (scores[state].loss_kw, rank), rank
    return front


def _thinned(front: Front, most: int) -> Front:
    """Drop, one by one, the inner point that alone beats the least area."""
    states = list(front)
    while len(states) > most:
        steps = np.abs(np.diff([front[state] for state in states], axis=0))
        del states[1 + int((steps[1:, 0] * steps[:-1, 1]).argmin())]
    return {state: front[state] for state in states}


def _points(evaluator: Evaluator, gauge: Gauge, front: Front, run: Run) -> list[TradeOffPoint]:
    grid, solver, points = evaluator.grid, evaluator.solver, list[TradeOffPoint]()
    if front:  # the state furthest from the answer shows whether the fast solver holds there
        solver.confirms(list(front)[-1])
    for open_links in front:
        if points and grid.profiles and run.control.expired:
            break
        state = solver.state(open_links, solver.solve)
        points.append(
            TradeOffPoint(
                loss_kw=float(state.loss_kw),
                value=gauge.value(state),
                open_lines=grid.open_indices(open_links, "line"),
                open_bus_switches=grid.open_indices(open_links, "switch"),
                changes=len(open_links ^ grid.network.open_today),
            )
        )
    # Over a period, the front was found on typical steps.
    best, kept = math.inf, []
    for point in sorted(points, key=lambda point: point.loss_kw):
        if gauge.rank(point.value) < best and math.isfinite(point.loss_kw):
            best = gauge.rank(point.value)
            kept.append(point)
    return kept
