"""How much new generation or load fits at a bus, today and with switching."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from qubo_pp._utils.control import Control, Progress
from qubo_pp._utils.parallel import open_executor
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp._utils.wording import counted, listing
from qubo_pp.api.capacity_result import HostingCapacity
from qubo_pp.errors import OptionError, check_number, unknown_choice
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.model.names import ambiguities, as_items, find_rows
from qubo_pp.options import Options, Policy
from qubo_pp.problem.sampling import Run
from qubo_pp.results.capacity import BusCapacity
from qubo_pp.search.checks import check_of, unsolved_today
from qubo_pp.search.study import Study, build_study
from qubo_pp.studies.capacity.study import CapacitySearch

# The voltage limit that each kind of plant runs into.
_VOLTAGE_LIMITS = {"generation": "max_vm_pu", "load": "min_vm_pu"}
# pandapower fills in 0 and 2 pu where no limit is given.
_WIDEST_BAND_PU = 0.5
# Under a time limit, the rest is for naming and confirming what limits each bus.
_TIME_SHARE_OF_SEARCH = 0.8


@keeping_filters()
def hosting_capacity(
    net: NetSource,
    buses: Iterable[int | str] | None = None,
    kind: str = "generation",
    max_changes: int | None = 2,
    cases: Any = "auto",
    *,
    power_mw: float | None = None,
    power_factor: float = 1.0,
    switchable: Policy = "auto",
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    keep_open: Iterable[int | str] = (),
    keep_closed: Iterable[int | str] = (),
    allow_phase_mismatch: bool = False,
    profiles: Any = None,
    limits: Mapping[Any, float | str] | None = None,
    failure_rate: str | None = None,
    repair_time: str | None = None,
    customers: str | None = None,
    switching_time: float = 1.0,
    power_flow: Any = "auto",
    controls: bool = True,
    tap_set_point: float | str | None = None,
    plugins: Iterable[Any] = (),
    seed: int = 0,
    time_limit_s: float | None = None,
    executor: Executor | str | None = None,
    progress: Progress | None = None,
) -> HostingCapacity:
    """Find the largest new plant that does no harm at each bus, today and with switching.

    The plant is tried at the stored load and in every case, and no case scales it. A switched state
    must do no harm without the plant either. `net` does not change. Arguments that are not
    described here are those of `reconfigure`.

    Args:
        buses: By index or name. None maps every bus that has supply.
        kind: "generation" or "load".
        max_changes: The most lines that may differ from today. A swap is two. None allows any.
        power_mw: Ask whether a plant of this size fits, and take the fewest changes that let it.
        power_factor: Below 1 the plant also draws reactive power, as an inverter does that holds
            the voltage down. With a minus sign it feeds reactive power in.
        profiles: Each figure holds at every step of these, with the plant at its full size.
        seed: Chooses the buses of a map that the reference power flow confirms.

    Raises:
        QuboPPError: The input is faulty, a bus has no supply, or there is no voltage limit.

    >>> study = hosting_capacity("case33bw", [17], kind="load")
    >>> study.table.loc[17, ["today_mw", "switched_mw"]].astype(float).round(2).tolist()
    [0.16, 0.72]
    """
    options, started = Options.among(locals()), time.time()
    fed_in_mva = _fed_in_mva(kind, power_factor)
    check_number("power_mw", power_mw)
    items = None if buses is None else as_items(buses, "buses")
    with open_executor(executor, time_limit_s, catches_ctrl_c=True) as workers:
        control = Control.starting(started, time_limit_s, progress, workers)
        with control.running():
            study = build_study(net, replace(options, max_changes=None))
            grid, warnings = study.grid, study.warnings
            chosen = _chosen_buses(grid, items)
            _check_voltage_limit(study, _VOLTAGE_LIMITS[kind])
            evaluator = study.evaluator(replace(control, executor=None))
            solver, today = evaluator.solver, grid.network.open_today
            solver.hand_over(is_asked=True)  # every capacity lies at a limit
            if (readings := solver.reported(today)).unsolved:
                raise unsolved_today(solver, readings, "without the plant")
            before = check_of(grid, today, readings, study.limits, grid.cases.hours)
            keeps_today = not any(rule.excess(today) for rule in study.rules)
            keeps_today &= not evaluator.score(today).misses_bounds
            run = Run(seed, control.share(_TIME_SHARE_OF_SEARCH), None, lambda _: 0.0)
            most = math.inf if max_changes is None else max_changes
            search = CapacitySearch(evaluator, run, before, chosen, most, power_mw, keeps_today)
            found, was_stopped = search.results(fed_in_mva, items is None), run.control.expired
    records = [record for record, _ in found.values()]
    if solver.failures.doubt:
        records = [replace(record, proven_optimal=False) for record in records]
    goals = evaluator.objective.goals
    warnings += [*ambiguities(grid.net, items, "`buses`", "bus"), *goals.warnings]
    warnings += [solver.how_periods_run()] if solver.thinned else []
    if before.violations:
        warnings.append(
            f"Today's state breaks {counted(len(before.violations), 'limit')} without any plant, "
            f"and the figures only keep that from growing. The worst: {before.violations[0]}."
        )
    return HostingCapacity(
        grid=grid.name,
        kind=kind,
        power_factor=float(power_factor),
        power_mw=power_mw,
        max_changes=options.max_changes,
        buses=records,
        before=before,
        notes=[*study.notes, *goals.notes, *_notes(grid, records, items is None, was_stopped)],
        warnings=[*warnings, *_warnings(records, was_stopped), *solver.failures.warnings],
        seconds=time.time() - started,
        _evaluator=evaluator,
        _states={bus: state for bus, (_, state) in found.items()},
    )


def _fed_in_mva(kind: str, power_factor: float) -> complex:
    if not isinstance(kind, str) or kind not in _VOLTAGE_LIMITS:
        raise unknown_choice("kind", str(kind), list(_VOLTAGE_LIMITS))
    if not isinstance(power_factor, int | float | np.number) or not 0 < abs(power_factor) <= 1:
        raise OptionError(f"`power_factor` is a number such as 0.95, not {power_factor!r}.")
    drawn_mvar = math.copysign(math.tan(math.acos(abs(power_factor))), power_factor)
    return complex(1 if kind == "generation" else -1, -drawn_mvar)


def _chosen_buses(grid: Grid, items: list[int | str] | None) -> np.ndarray:
    is_fed = grid.network.tree(grid.network.open_today).depth[grid.circuit.terminal_nodes] >= 0
    terminals = grid.circuit.bus_terminals
    live = grid.buses[(terminals >= 0) & is_fed[terminals]]
    if items is None:
        return live
    if not len(buses := np.array(find_rows(grid.net, "bus", items, "buses"), int)):
        raise OptionError("`buses` is empty. Leave it out to map the whole grid.")
    if len(dead := buses[~np.isin(buses, live)]):
        raise OptionError(f"Bus {listing(dead)} has no supply today, so nothing can connect there.")
    return buses


def _check_voltage_limit(study: Study, kind: str) -> None:
    limit = next(limit for limit in study.limits if limit.kind == kind)
    if not (limit.requested or (np.abs(limit.values - 1) < _WIDEST_BAND_PU).any()):
        raise OptionError(
            f"{study.grid.name}: its buses have no voltage limit {kind}, and the voltage often "
            "decides what fits. Give `min_vm_pu` and `max_vm_pu`, such as 0.95 and 1.05."
        )


def _notes(grid: Grid, records: list[BusCapacity], is_map: bool, was_stopped: bool) -> list[str]:
    notes = ["Each figure holds for a plant at that bus alone. They cannot be added up."]
    if is_map and len(left_out := grid.net.bus.index.difference([each.bus for each in records])):
        notes.append(f"Left out, as they have no supply today: bus {listing(left_out)}.")
    if (unproven := sum(not each.proven_optimal for each in records)) and not was_stopped:
        buses = counted(unproven, "bus")
        notes.append(f"Not every allowed state was ruled out, so more may fit at {buses}.")
    return notes


def _warnings(records: list[BusCapacity], was_stopped: bool) -> list[str]:
    warnings = ["The run was stopped early, so other changes may let more fit."] * was_stopped
    if unknown := [each for each in records if each.today.mw is None]:
        named = listing(each.bus for each in unknown)
        warnings.append(f"There is no figure for bus {named}. The first is {unknown[0].today.why}.")
    if differing := [each.bus for each in records if each.confirmed is False]:
        warnings.append(f"The reference power flow does not confirm bus {listing(differing)}.")
    return warnings
