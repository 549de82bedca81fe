"""Solve one switch state in many cases at once, on all cores."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import power_grid_model as pgm
from power_grid_model import CalculationMethod, ComponentType
from power_grid_model.errors import IterationDiverge, SparseMatrixError

from qubo_pp import PowerFlowResult
from qubo_pp.errors import NoSolutionError
from qubo_pp_power_grid_model.customers import (
    CUSTOMER_TABLES,
    Values,
    as_wye,
    column_in_cases,
    customers_of,
)
from qubo_pp_power_grid_model.equipment import append, switched_equipment
from qubo_pp_power_grid_model.results import PHASE_TURNS, results_of, wanted_outputs
from qubo_pp_power_grid_model.tables import numbers

# A batch of so many buses times cases takes about 100 MB, and below the second figure one core.
_BUS_CASES_PER_BATCH, _BUS_CASES_ON_ONE_CORE = 300_000, 10_000
# The voltage of a source, and the currents of a delta connection, are settled to this share: in
# one case, and in a batch, where the balanced pass then mostly leaves one unbalanced pass to do.
_SETTLED, _SETTLED_IN_BATCH, _MOST_PASSES = 1e-7, 1e-5, 50
# The first factorises once for a whole batch. The second reaches closer to voltage collapse.
_METHODS = CalculationMethod.iterative_current, CalculationMethod.newton_raphson
_MOST_ITERATIONS, _ROUGH_TOLERANCE = 60, 1e-4
_SOURCE_VOLTAGE = ("ext_grid", "vm_pu")

Result = PowerFlowResult | Exception


def solve_cases(net: Any, cases: Any) -> Iterator[Result]:
    size = max(1, _BUS_CASES_PER_BATCH // len(net.bus))
    for first in range(0, len(cases), size):
        batch = cases.at(slice(first, first + size))
        yield from _by_settings(net, batch.values, len(batch))


def _by_settings(net: Any, values: Values, count: int) -> list[Result]:
    """Solve together the cases that agree in what a batch cannot change, such as the taps."""
    fixed = [key for key in values if key[0] not in CUSTOMER_TABLES and key != _SOURCE_VOLTAGE]
    if not fixed:
        return solve(net, values, count)
    settings = np.hstack([values[key].to_numpy(float) for key in fixed])
    group_of, results = np.unique(settings, axis=0, return_inverse=True)[1], dict[int, Result]()
    for group in range(group_of.max() + 1):
        members, own = np.flatnonzero(group_of == group), copy.copy(net)
        for table, column in fixed:
            cells = column_in_cases(net, values, count, table, column)[members[0]]
            own[table] = own[table].assign(**{column: cells})
        found = solve(own, _at(values, members), len(members))
        results |= dict(zip(members.tolist(), found, strict=True))
    return [results[case] for case in range(count)]


def solve(net: Any, values: Values, count: int) -> list[Result]:
    """Return the result of each of `count` cases, in which `values` replace those of the net."""
    results = _solve_by(_METHODS[0], net, values, count)
    if failed := [case for case in range(count) if isinstance(results[case], NoSolutionError)]:
        again = _solve_by(_METHODS[1], net, _at(values, failed), len(failed))
        for case, result in zip(failed, again, strict=True):
            results[case] = result
    return results


def _solve_by(method: CalculationMethod, net: Any, values: Values, count: int) -> list[Result]:
    """Run the batch until it holds two things that power-grid-model does not have.

    `runpp_3ph` holds the positive sequence at the bus of an external grid, and not behind its
    impedance. So the inner voltage is raised by the drop, which a balanced pass estimates. And a
    delta connection is replaced by the wye that draws the same currents at the voltages found.
    """
    arrays, customers = switched_equipment(net), customers_of(net, values, count)
    loads = append(arrays, ComponentType.asym_load, len(customers.nodes))
    loads["node"], loads["type"], loads["status"] = customers.nodes, customers.kinds, 1
    model, sources = pgm.PowerGridModel(arrays, net.f_hz), arrays[ComponentType.source]
    turn = np.exp(1j * np.radians(numbers(net.ext_grid, "va_degree", 0)))
    held = column_in_cases(net, values, count, *_SOURCE_VOLTAGE) * turn
    inner, power_va, is_delta = held.copy(), customers.power_va.copy(), customers.is_delta
    delta_va = customers.power_va[:, is_delta]
    power_va[:, is_delta] = as_wye(delta_va, PHASE_TURNS)

    settled, errors = _SETTLED if count == 1 else _SETTLED_IN_BATCH, dict[int, Exception]()

    def run(is_balanced: bool) -> Any:
        update = {ComponentType.source: {"u_ref": np.abs(inner), "u_ref_angle": np.angle(inner)}}
        if len(loads):
            parts = {"p_specified": power_va.real.copy(), "q_specified": power_va.imag.copy()}
            update[ComponentType.asym_load] = parts
        return model.calculate_power_flow(
            symmetric=is_balanced,
            calculation_method=method,
            error_tolerance=_ROUGH_TOLERANCE if is_balanced else settled / 10,
            max_iterations=_MOST_ITERATIONS,
            update_data=update,
            threading=0 if count > 1 and count * len(net.bus) > _BUS_CASES_ON_ONE_CORE else -1,
            output_component_types=wanted_outputs(net, has_branches=not is_balanced),
            continue_on_batch_error=True,
        )

    def drop(at_sources: np.ndarray) -> np.ndarray:
        failed: Any = [] if model.batch_error is None else model.batch_error.failed_scenarios
        is_solved = ~np.isin(np.arange(count), failed)[:, None]
        return np.where(is_solved & (sources["status"] == 1), held - at_sources, 0)

    inner += drop(_voltages(run(is_balanced=True), sources["node"]))
    for _ in range(_MOST_PASSES):
        output = run(is_balanced=False)
        if (failure := model.batch_error) is not None:
            for case, error in zip(failure.failed_scenarios.tolist(), failure.errors, strict=True):
                errors.setdefault(case, _translated(error, method))
        has_failed = np.isin(np.arange(count), list(errors))
        missing = drop(_voltages(output, sources["node"]) @ PHASE_TURNS.conj() / 3)
        at_deltas = _voltages(output, customers.nodes[is_delta])
        is_fed = ~has_failed[:, None] & at_deltas.all(axis=2)
        wye_va = as_wye(delta_va, np.where(is_fed[..., None], at_deltas, PHASE_TURNS))
        moved = np.abs(wye_va - power_va[:, is_delta]).sum(axis=(1, 2))
        is_settled = np.abs(missing).max(axis=1) <= settled
        is_settled &= moved <= settled * np.abs(delta_va).sum(axis=(1, 2))
        if (is_settled | has_failed).all():
            break
        inner += missing
        power_va[:, is_delta] = wye_va
    errors = {case: NoSolutionError() for case in np.flatnonzero(~is_settled).tolist()} | errors
    return [errors.get(case, result) for case, result in enumerate(results_of(net, output))]


def _translated(error: Exception, method: CalculationMethod) -> Exception:
    """A singular Jacobian is a way to diverge. A singular admittance matrix is not."""
    is_jacobian = isinstance(error, SparseMatrixError) and method is _METHODS[1]
    return NoSolutionError() if is_jacobian or isinstance(error, IterationDiverge) else error


def _voltages(output: Any, nodes: np.ndarray) -> np.ndarray:
    found = output[ComponentType.node]
    with np.errstate(all="ignore"):  # a case that failed holds anything
        return found["u_pu"][:, nodes] * np.exp(1j * found["u_angle"][:, nodes])


def _at(values: Values, cases: Any) -> Values:
    return {key: table.iloc[cases] for key, table in values.items()}
