"""Run one switch state of a map in OpenDSS, in any number of cases."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from qubo_pp import Cases, Control, PowerFlowResult
from qubo_pp.errors import UnsupportedError
from qubo_pp_opendss.model import ACTIVE_COLUMNS, POWER_TABLES, REACTIVE_COLUMNS, Model
from qubo_pp_opendss.periods import HOUR_COLUMNS, STEP_COLUMN
from qubo_pp_opendss.process import stopped, worker_for
from qubo_pp_opendss.records import Moment, Solution
from qubo_pp_opendss.wording import quoted

# Taps and batteries carry their state from step to step. So within this many steps of the start,
# a step is reached through all those before it, and its figures are those of the whole run.
_MOST_LEADING_STEPS = 96
_MOMENTS_PER_CALL = 24
# A period may go on for this long once time is up, so that a short one still confirms the answer.
_OVERTIME_S = 5.0

_Outcome = Solution | Exception


def run_cases(model: Model, net: Any, cases: Cases) -> Iterator[PowerFlowResult | Exception]:
    switched, values = model.switched(net), _CaseValues(model, net, cases)
    commands = model.commands.switching(switched, holds_the_rest=bool(switched or values.mode))
    commands += _added_plants(model, net)
    if values.mode is not None:
        outcomes = _own_period(model, commands, values)
    elif cases.steps is not None and len(cases) > 1:
        moments = map(values.moment, range(len(cases)))
        outcomes = _in_turn(model, commands, moments)
    else:
        outcomes = (_alone(model, commands, values.moment(case)) for case in range(len(cases)))
    is_fed = model.supply.is_fed(switched)
    for outcome in outcomes:
        yield outcome if isinstance(outcome, Exception) else model.result(outcome, is_fed)


def _added_plants(model: Model, net: Any) -> list[str]:
    """Return a balanced constant power for each row of `net.sgen`, as hosting capacity adds it."""
    commands, plants = [], net.sgen[net.sgen.in_service.astype(bool)]
    for plant in plants.itertuples():
        if not (units := model.voltages.connection(int(plant.bus))):
            raise UnsupportedError(f"bus {plant.bus} has no live phase for a new plant")
        kva = 1000 * plant.scaling * complex(plant.p_mw, plant.q_mvar) / len(units)
        commands += [
            f"new Generator.qubo_pp_{plant.Index}_{n} phases=1 bus1={quoted(nodes)} kv={kv} "
            f"kw={kva.real} kvar={kva.imag} status=fixed vminpu=0.5 vmaxpu=2"
            for n, (nodes, kv) in enumerate(units)
            if kva
        ]
    return commands


def _alone(model: Model, commands: list[str], moment: Moment) -> _Outcome:
    if not (commands or moment.factors or moment.source_pu):
        return model.today
    (outcome,) = _in_turn(model, commands, [moment])
    return outcome


def _own_period(model: Model, commands: list[str], values: _CaseValues) -> Iterator[_Outcome]:
    """Run the steps in the order of time, and yield them in the order of the cases."""
    step_hours = values.of("ext_grid", STEP_COLUMN, 0)[0]
    commands = [
        *commands,
        "disable Monitor.*",
        f"set mode={values.mode} stepsize={3600 * step_hours!s}s sampleenergymeters=no",
    ]
    steps = np.array([round(values.hour(case) / step_hours) for case in range(values.count)])
    order = np.argsort(steps, kind="stable").tolist()

    def moments() -> Iterator[Moment]:
        reached = 0
        for case in order:
            moment = values.moment(case)
            for step in range(
                reached + 1, steps[case] if steps[case] <= _MOST_LEADING_STEPS else 0
            ):
                yield Moment(step * step_hours, {}, {}, is_wanted=False)
            reached = steps[case]
            yield moment

    ready, following = dict[int, _Outcome](), 0
    for case, outcome in zip(order, _in_turn(model, commands, moments()), strict=True):
        ready[case] = outcome
        while following in ready:
            yield ready.pop(following)
            following += 1


def _in_turn(model: Model, commands: list[str], moments: Iterable[Moment]) -> Iterator[_Outcome]:
    """Build the state once, and solve it at each moment."""
    control, moments, in_time_at = Control.current(), iter(moments), time.monotonic()
    with worker_for(model) as worker:
        worker.call("build", commands)
        while chunk := list(islice(moments, _MOMENTS_PER_CALL)):
            yield from worker.call("solve", chunk)
            if not control.expired or len(chunk) < _MOMENTS_PER_CALL:
                in_time_at = time.monotonic()
            elif time.monotonic() - in_time_at > _OVERTIME_S:
                raise stopped(control, model.script.master.name)


class _CaseValues:
    """The columns of a map in each case, and what they ask of OpenDSS.

    Attributes:
        mode: "daily" or "yearly" if the cases are steps of the model's own period.
    """

    def __init__(self, model: Model, net: Any, cases: Cases) -> None:
        self._model, self._net, self._cases, self.count = model, net, cases, len(cases)
        self._cells: dict[tuple[str, str], np.ndarray] = {}
        timed = (
            m for m, name in HOUR_COLUMNS.items() if np.isfinite(self.of("ext_grid", name, 0)[0])
        )
        self.mode = next(timed, None)
        if ("trafo", "tap_pos") in cases.columns or net.trafo.tap_pos.notna().any():
            raise UnsupportedError("a case cannot set a tap of an OpenDSS model")
        if any(table == "sgen" and len(net.sgen) for table, _ in cases.columns):
            raise UnsupportedError("the power of an added plant cannot vary within one run")

    def of(self, table: str, column: str, case: int) -> np.ndarray:
        if (table, column) not in self._cells:
            self._cells[table, column] = self._net[table][column].to_numpy(float)
        cells = self._cells[table, column]
        if (profile := self._cases.columns.get((table, column))) is not None:
            cells = cells.copy()
            cells[self._net[table].index.get_indexer(profile.elements)] = profile.at(case)
        return cells

    def hour(self, case: int) -> float:
        assert self.mode is not None
        return float(self.of("ext_grid", HOUR_COLUMNS[self.mode], case)[0])

    def moment(self, case: int) -> Moment:
        model, factors = self._model, {}
        for table in (table for table in POWER_TABLES if model.elements[table]):
            active = reactive = self.of(table, "scaling", case)
            if self.mode is None:  # otherwise the powers are those of the model's own shapes
                active = active * self._ratios(table, ACTIVE_COLUMNS, case)
                reactive = reactive * self._ratios(table, REACTIVE_COLUMNS, case)
            for row in np.flatnonzero((active != 1) | (reactive != 1)).tolist():
                if (element := model.elements[table][row][0]).is_on:
                    factors[element.name] = float(active[row]), float(reactive[row])
        vm_pu, stored = self.of("ext_grid", "vm_pu", case), self._stored("ext_grid", "vm_pu")
        source_pu = {
            source.name: float(vm_pu[row])
            for row in np.flatnonzero(vm_pu != stored).tolist()
            for source in model.elements["ext_grid"][row]
        }
        return Moment(self.hour(case) if self.mode else model.script.hour, factors, source_pu)

    def _stored(self, table: str, column: str) -> np.ndarray:
        return self._model.stored[table][column].to_numpy()

    def _ratios(self, table: str, columns: list[str], case: int) -> np.ndarray:
        """Return each element's power over the model's, which is one for all its phases."""
        given = np.array([self.of(table, column, case) for column in columns])
        stored = np.array([self._stored(table, column) for column in columns])
        totals = stored.sum(axis=0)
        ratios = np.divide(given.sum(axis=0), totals, np.ones(len(totals)), where=totals != 0)
        if len(uneven := np.flatnonzero(~np.isclose(given, stored * ratios, 1e-4).all(axis=0))):
            name = self._model.elements[table][uneven[0]][0].name
            raise UnsupportedError(
                f"the powers of {name} can only be scaled, on all its phases alike"
            )
        return ratios
