"""pandapower's tap, shunt and inverter controllers, translated for the fast solver.

Only these exact classes are translated, since a subclass may behave in any way.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DERController, DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController

from qubo_pp._utils.quiet import quiet
from qubo_pp.grid.cases.cases import TAP_POSITION, Cases
from qubo_pp.grid.cases.quantities import DRAWS
from qubo_pp.grid.circuit.case_model import CaseModel, Settings
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.controls import (
    INTERPOLATION_NODES,
    Controls,
    Inverters,
    Regulators,
    TapTables,
)
from qubo_pp.grid.circuit.readings import TAPPED_TABLES
from qubo_pp.grid.model.controllers import copy_controllers
from qubo_pp.grid.model.per_unit import admittance_by_position
from qubo_pp.grid.model.working_copy import scratch_copy

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_Row = tuple[str, int]
# Stepless taps are interpolated, which needs positions beyond both ends.
_MARGIN_STEPS = INTERPOLATION_NODES // 2


def with_controls(model: CaseModel, net: pandapowerNet, cases: Cases) -> CaseModel:
    """Return `model` with the net's controllers, and the taps that `cases` set.

    Its circuit lists the controllers that it cannot run.
    """
    if not len(net.controller) and TAP_POSITION not in cases.quantities:
        return model
    own, circuit = scratch_copy(net), model.snapshot
    copy_controllers(net, own)
    terminals = dict(zip(net.bus.index[net.bus.in_service], circuit.bus_terminals, strict=True))
    regulated: dict[_Row, dict[str, Any]] = {}
    inverters: list[Inverters] = []
    generators: list[_Row] = []
    unmodelled = []
    for index, controller, level in own.controller[["object", "level"]].itertuples():
        try:
            with quiet():
                rows = dict(_TRANSLATIONS[type(controller)](controller, own))
                if rows.keys() & {*regulated, *generators}:
                    raise ValueError("two controllers set one element")
                if type(controller) is DERController:
                    inverters.append(_inverters(controller, own, len(generators), float(level)))
                    generators += rows
                    continue
                shared = {"controllers": index, "levels": float(level)}
        except Exception:  # whatever is unusual about it, the reference runs it instead
            unmodelled.append(index)
            continue
        for row, entry in rows.items():
            regulated[row] = entry | shared | {"terminals": terminals.get(entry["terminals"], -1)}

    def controls(entries: dict[_Row, dict[str, Any]]) -> Controls | None:
        if not entries and not generators:
            return None
        regulators = _regulators(list(entries.values()))
        return Controls(
            regulators,
            _tap_tables(net, circuit, list(entries), regulators),
            sum(len(net[table]) for table in TAPPED_TABLES),
            tuple(inverters),
            np.array([terminals.get(net[t].bus.at[i], -1) for t, i in generators], int),
        )

    model = replace(
        model,
        snapshot=replace(
            circuit, unmodelled_controllers=tuple(unmodelled), controls=controls(regulated)
        ),
        inverters=[(table, net[table].index.get_loc(index)) for table, index in generators],
    )
    if TAP_POSITION not in cases.quantities:
        return model
    entries = regulated | {row: tap for row, tap in _set_taps(net, cases) if row not in regulated}
    numbers = {row: number for number, row in enumerate(entries)}
    regulator_of = np.array([numbers.get(("trafo", index), -1) for index in net.trafo.index], int)
    taps = Settings(net.trafo.index, _stored_positions(net), regulator_of)
    return replace(model, taps=taps, tap_controls=controls(entries))


def _stored_positions(net: pandapowerNet) -> np.ndarray:
    return net.trafo.tap_pos.astype(float).fillna(net.trafo.tap_neutral.astype(float)).to_numpy()


def _set_taps(net: pandapowerNet, cases: Cases) -> Iterator[tuple[_Row, dict[str, Any]]]:
    """Yield a regulator that watches no bus for each tap that `cases` move."""
    stored = _stored_positions(net)
    positions = np.column_stack([stored, cases.column(TAP_POSITION, net.trafo.index, stored)])
    for index, own in zip(net.trafo.index, positions, strict=True):
        if np.ptp(own) > 0:
            entry = {"terminals": -1, "controllers": -1, "tap_rows": -1, "band_pu": (0, np.inf)}
            entry |= {"stored": own[0], "ends": (own.min(), own.max())}
            yield ("trafo", index), entry | {"steps_per_pu": (own % 1).any()}


def _taps(controller: Any, net: pandapowerNet) -> Iterator[tuple[_Row, dict[str, Any]]]:
    controller.initialize_control(net)
    table, is_stepless = controller.element, type(controller) is ContinuousTapControl
    indices = np.atleast_1d(controller.element_index)
    first_row = 0 if table == "trafo" else len(net.trafo)

    def each(name: str) -> np.ndarray:
        return np.broadcast_to(np.asarray(getattr(controller, name), float), len(indices))

    if controller.nothing_to_do(net):
        return
    lowering = each("tap_side_coeff") * each("tap_sign")
    if is_stepless:
        set_pu, raising = each("vm_set_pu"), 0 * lowering
        band_pu = set_pu / (1 + controller.tol), set_pu / (1 - controller.tol)
        steps_per_pu = lowering * 100 / each("tap_step_percent") / each("t_nom")
    else:
        band_pu = each("vm_lower_pu"), each("vm_upper_pu")
        raising, steps_per_pu, set_pu = -lowering, 0 * lowering, 0 * lowering
    for n, index in enumerate(indices.tolist()):
        stored, ends = net[table].tap_pos.at[index], (each("tap_min")[n], each("tap_max")[n])
        is_free = is_stepless and controller.check_tap_bounds
        if not (ends[0] <= stored <= ends[1] and (is_free or not any(np.r_[stored, ends] % 1))):
            raise ValueError("the tap is not on one of its steps")
        if is_stepless and not is_free:
            raise ValueError("the tap has no ends")
        yield (
            (table, index),
            {
                "terminals": np.atleast_1d(controller.trafobus)[n],
                "band_pu": (band_pu[0][n], band_pu[1][n]),
                "stored": stored,
                "ends": ends,
                "raising_step": raising[n],
                "steps_per_pu": steps_per_pu[n],
                "set_pu": set_pu[n],
                "tap_rows": first_row + net[table].index.get_loc(index),
            },
        )


def _shunts(controller: Any, net: pandapowerNet) -> Iterator[tuple[_Row, dict[str, Any]]]:
    shunt = net.shunt.loc[controller.shunt_index]
    is_plain = controller.check_step_bounds and not controller.reset_at_init
    if shunt.bus != controller.controlled_bus or not is_plain or controller.step != shunt.step:
        raise ValueError("the shunt is not switched by its own voltage, from its stored step")
    if str(shunt.get("step_dependency_table")) == "True":
        raise ValueError("its steps differ in size")
    bus_kv = net.bus.vn_kv.at[shunt.bus]
    ratio = 1.0 if pd.isna(shunt.vn_kv) else bus_kv / shunt.vn_kv
    entry = {
        "terminals": shunt.bus,
        "band_pu": (controller.vm_set_pu - controller.tol, controller.vm_set_pu + controller.tol),
        "stored": shunt.step,
        "ends": (controller.step_min, controller.step_max),
        "raising_step": -controller.increment * np.sign(shunt.q_mvar),
        "tap_rows": -1,
        "shunt_per_step": (shunt.p_mw - 1j * shunt.q_mvar) * ratio**2,
    }
    yield from [(("shunt", controller.shunt_index), entry)] if shunt.in_service else []


def _generators(controller: Any, net: pandapowerNet) -> Iterator[tuple[_Row, dict[str, Any]]]:
    options = net.user_pf_options
    limited = net[controller.element].filter(regex="^(min|max)_[pq]_").notna().any(axis=None)
    if limited and (options.get("enforce_p_lims") or options.get("enforce_q_lims")):
        raise ValueError("pandapower cuts the powers that it sets")
    if hasattr(controller, "p_series_mw") or "q_mvar" not in DRAWS[controller.element]:
        raise ValueError("it sets other powers than the table's")
    return (((controller.element, index), {}) for index in controller.element_index)


_TRANSLATIONS = {
    DiscreteTapControl: _taps,
    ContinuousTapControl: _taps,
    DiscreteShuntController: _shunts,
    DERController: _generators,
}


def _regulators(entries: list[dict[str, Any]]) -> Regulators:
    kinds = {"terminals": int, "controllers": int, "tap_rows": int, "shunt_per_step": complex}
    columns: dict[str, Any] = {
        name: np.array([entry.get(name, 0) for entry in entries], kinds.get(name, float))
        for name in (each.name for each in fields(Regulators))
    }
    pairs = {name: columns[name].reshape(-1, 2) for name in ("band_pu", "ends")}
    return Regulators(**columns | pairs)


def _tap_tables(
    net: pandapowerNet, circuit: Circuit, rows: list[_Row], regulators: Regulators
) -> TapTables:
    ends, margin = regulators.ends, _MARGIN_STEPS * (regulators.steps_per_pu != 0)
    first = np.floor(ends[:, 0]) - margin
    count = int((np.ceil(ends[:, 1]) + margin - first).max(initial=0)) + 1
    positions = np.minimum(
        first[:, None] + np.arange(count), (np.ceil(ends[:, 1]) + margin)[:, None]
    )
    branches, owners, admittance = [], [], [np.zeros((0, count, 2, 2), complex)]
    for table in TAPPED_TABLES:
        numbers = [number for number, row in enumerate(rows) if row[0] == table]
        indices = [rows[number][1] for number in numbers]
        tables = admittance_by_position(net, table, indices, positions[numbers]) if numbers else ()
        for number, index, windings in zip(numbers, indices, tables, strict=True):
            is_own = (circuit.branches.tables == table) & (circuit.branches.indices == index)
            if is_own.sum() == len(windings):
                branches += np.flatnonzero(is_own).tolist()
                owners += [number] * len(windings)
                admittance.append(windings)
    return TapTables(
        np.array(branches, int), np.array(owners, int), first[owners], np.vstack(admittance)
    )


@dataclass(frozen=True, eq=False)
class _Curve:
    """Applies a `DERController`'s own curve and limits to all time steps at once."""

    controller: Any
    as_column: Callable[[np.ndarray], Any]

    def __call__(self, power_mva: np.ndarray, vm_pu: np.ndarray) -> np.ndarray:
        own = object.__new__(DERController)
        vars(own).update(vars(self.controller))

        def column(cells: Any) -> Any:
            cells = np.asarray(cells, float).reshape(len(np.atleast_1d(cells)), -1)
            return self.as_column(np.broadcast_to(cells, power_mva.shape).flatten())

        own.sn_mva, own.saturate_sn_mva = column(own.sn_mva), column(own.saturate_sn_mva)
        p_mw, voltages = column(power_mva.real.clip(0)), column(vm_pu)
        with quiet():
            q_pu = own._step_q(p_mw, column(power_mva.imag), voltages) + 0 * p_mw
            p_pu, q_pu = own._saturate(p_mw / own.sn_mva, q_pu, voltages)
        return np.asarray((p_pu + 1j * q_pu) * own.sn_mva).reshape(power_mva.shape)


def _inverters(controller: Any, net: pandapowerNet, first_row: int, level: float) -> Inverters:
    powers = net[controller.element].loc[controller.element_index, ["p_mw", "q_mvar"]]
    trial_mva = np.repeat(powers.to_numpy() @ [[1], [1j]], 3, axis=1)
    trial_pu = np.ones(trial_mva.shape) * [0.85, 1.0, 1.15]
    controller = copy.copy(controller)
    controller.data_source = None
    # The curves take plain arrays, which are far quicker. Some operating areas need a Series.
    curve = _Curve(controller, np.asarray if controller.pqv_area is None else pd.Series)
    curve(trial_mva, trial_pu)
    tolerance_mva = controller.max_p_error + 1j * controller.max_q_error
    rows = slice(first_row, first_row + len(powers))
    return Inverters(rows, curve, controller.damping_coef, tolerance_mva, level)
