"""A model's own day and year, as profiles of its map.

The powers in these profiles only steer the search. Each step also carries its hour, at which
OpenDSS runs the model's load shapes itself.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qubo_pp import Cases, ColumnProfile
from qubo_pp.errors import OptionError
from qubo_pp_opendss.limits import MOST_STEPS
from qubo_pp_opendss.model import ACTIVE_COLUMNS, POWER_TABLES, REACTIVE_COLUMNS, Model
from qubo_pp_opendss.process import worker_for
from qubo_pp_opendss.records import Shape, Shunt, Source
from qubo_pp_opendss.wording import listed

_SPAN_HOURS = {"daily": 24, "yearly": 8760}
# The columns of `net.ext_grid` in which a step gives its hour in either mode, and its length.
HOUR_COLUMNS = {mode: f"dss_{mode}_hour" for mode in _SPAN_HOURS}
STEP_COLUMN = "dss_step_hours"
_FINEST_STEP_HOURS = 1 / 60


def own_profiles(model: Model) -> dict[str, Callable[[Any], Cases]]:
    return {mode: partial(_period, model, mode) for mode in _SPAN_HOURS}


def _period(model: Model, mode: str, net: Any) -> Cases:
    elements = [each for rows in model.elements.values() for own in rows for each in own]
    shaped = [each for each in elements if isinstance(each, Shunt | Source) and mode in each.shapes]
    if not shaped:
        others = {m for each in elements if isinstance(each, Shunt) for m in each.shapes}
        hint = "".join(f" It has {other} ones." for other in _SPAN_HOURS if other in others)
        raise OptionError(
            f"No element of {model.script.master.name} has a {mode} load shape.{hint}"
        )
    with worker_for(model) as worker:
        shapes = worker.call("shapes", sorted({each.shapes[mode] for each in shaped}))
    step_hours, count = _steps(model, mode, list(shapes.values()))
    hours = step_hours * np.arange(1, count + 1)
    columns = {
        ("ext_grid", column): ColumnProfile.of(net.ext_grid.index[:1], values[:, None])
        for column, values in ((HOUR_COLUMNS[mode], hours), (STEP_COLUMN, 0 * hours + step_hours))
    }
    for table in POWER_TABLES:
        columns |= _powers(model, mode, table, shapes, hours)
    notes = [
        f"The period is that of `set mode={mode} stepsize={3600 * step_hours:g}s number={count}`."
    ]
    customers = (own[0] for table in POWER_TABLES for own in model.elements[table])
    steady = [
        e.name for e in customers if isinstance(e, Shunt) and e.is_on and mode not in e.shapes
    ]
    if steady:
        notes.append(f"Without a {mode} load shape: {listed(steady)}.")
    labels = tuple(f"hour {hour:.8g}" for hour in hours)
    return Cases(columns, labels, np.full(count, step_hours), tuple(notes), np.arange(count))


def _steps(model: Model, mode: str, shapes: list[Shape]) -> tuple[float, int]:
    """Take the master's own run in this mode, or else hours, or the shapes' finer steps."""
    script, span_hours = model.script, _SPAN_HOURS[mode]
    if script.mode == mode and 1 < script.step_count <= MOST_STEPS:
        return script.step_hours, script.step_count
    regular = [each for each in shapes if each.interval_hours and len(each.p) > 1]
    finest_hours = min((each.interval_hours for each in regular), default=1.0)
    if finest_hours >= 1:
        return 1.0, span_hours
    # A day in minutes is often given as the yearly shape, and 365 such days would add nothing.
    longest_hours = max(len(each.p) * each.interval_hours or each.hours[-1] for each in shapes)
    step_hours = max(finest_hours, _FINEST_STEP_HOURS)
    return step_hours, round(np.clip(longest_hours, 24, span_hours) / step_hours)


def _powers(
    model: Model, mode: str, table: str, shapes: dict[str, Shape], hours: np.ndarray
) -> dict[tuple[str, str], ColumnProfile]:
    """Return the powers of the customers of `table`. Many of them share each shape."""
    customers = [own[0] for own in model.elements[table] if isinstance(own[0], Shunt)]
    if not customers:
        return {}
    shape_of, names = pd.factorize(pd.Series([each.shapes.get(mode, "") for each in customers]))
    factors_kva = np.array(
        [
            shapes[each.shapes[mode]].factors(each) if mode in each.shapes else each.base_kva
            for each in customers
        ]
    )
    shares = np.array([model.phase_shares[each.name] for each in customers])
    factors_mva = shares * factors_kva[:, None] / (1000 if table == "asymmetric_load" else -1000)
    profiles, index = {}, model.stored[table].index
    for columns, factors in (
        (ACTIVE_COLUMNS, factors_mva.real),
        (REACTIVE_COLUMNS, factors_mva.imag),
    ):
        is_reactive = columns is REACTIVE_COLUMNS
        values = np.column_stack(
            [shapes[name].at(hours, is_reactive) if name else np.ones(len(hours)) for name in names]
        )
        for column, own in zip(columns, factors.T, strict=True):
            profiles[table, column] = ColumnProfile(index, values, shape_of, own)
    return profiles
