"""Check a metric against its contract."""

from __future__ import annotations

import copy
import math
from typing import Any

import cloudpickle

from qubo_pp._utils.control import Control
from qubo_pp.options import Options
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.search.study import build_study

_TRIED_STATES = 4


def check_metric(metric: Any, net: Any = "case33bw", plugins: Any = (), **options: Any) -> None:
    """Assert that `metric` gives each state one finite value, whatever was asked before it.

    Terms, if it has them, must have the right shapes and no negative weight.

    Args:
        metric: A name, a class or an object.
        net: A net with its data and a choice of states, or a file or name of one.
        options: Further arguments of `reconfigure` that it reads, such as `switching_time`.

    >>> check_metric("saifi-estimate")
    """
    study = build_study(net, Options(metrics=[metric], plugins=plugins, **options))
    assert study.problem.components, "The net has only one radial state."
    solver, start = study.solver(Control()), study.problem.start
    stored = copy.deepcopy(study.grid.net.line), copy.deepcopy(study.grid.net.switch)
    gauge = study.goals(solver, reports=False).reported[0]
    moves = BranchExchange.of(study.problem).moves(start)[:_TRIED_STATES]
    states = [start, *(start ^ move for move in moves)]
    values = [gauge.value(solver.state(state)) for state in states]
    for state, value in reversed(list(zip(states, values, strict=True))):
        where = f"With lines {study.grid.open_indices(state, 'line')} open"
        assert math.isfinite(value), f"{where}, its value is {value}."
        again = gauge.value(solver.state(state))
        assert math.isclose(value, again), f"{where}, it gives {value:g}, and later {again:g}."
        gauge.terms(solver.state(state))
    is_kept = stored[0].equals(study.grid.net.line) and stored[1].equals(study.grid.net.switch)
    assert is_kept, "It changes the grid's own net. `state.net` is a copy, which it may change."
    sent = cloudpickle.loads(cloudpickle.dumps(gauge)).value(solver.state(start))
    assert math.isclose(values[0], sent), "It gives another value after pickling."
