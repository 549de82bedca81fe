"""What `restore` and `contingencies` share: the grid before the outage, and the last check."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.wording import counted, listing
from qubo_pp.grid.circuit.limits import Limit, severity, widened
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.model.outage_data import EMERGENCY_COLUMN, emergency_limits
from qubo_pp.grid.model.switchgear import apply_actions, is_unavailable, open_elements
from qubo_pp.grid.model.working_copy import scratch_copy
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.options import Options
from qubo_pp.results.check import Check
from qubo_pp.results.records import Action
from qubo_pp.search.checks import check_of, extremes_of, unsolved_today
from qubo_pp.search.study import Study, build_study
from qubo_pp.studies.restoration.equipment import Equipment
from qubo_pp.studies.restoration.outage import NO_CHANGES, Changes, Outage
from qubo_pp.studies.restoration.outage_cases import outage_cases
from qubo_pp.studies.restoration.planning import Plan, Planner
from qubo_pp.topology.graph import Configuration

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# Standards such as EN 50160 allow no less. A grid that is lower today may sag a little further.
_USUAL_LOWEST_VM_PU, _NOTICEABLE_SAG_PU = 0.9, 0.02
# A plan that is not proven by then is rarely improved much by waiting longer.
_EFFORT_MS, _EFFORT_FLOWS = 4000, 200


@dataclass(frozen=True, eq=False)
class OutageStudy:
    """A grid in today's state, ready for any outage.

    Attributes:
        options: As they were given. `study` has them without `max_changes`.
        limits: Those that hold during the outage. The model has them widened to today's readings.
        before: The AC check of today's state.
    """

    options: Options
    study: Study
    limits: tuple[Limit, ...]
    equipment: Equipment
    before: Check
    notes: list[str]
    warnings: list[str]

    @property
    def grid(self) -> Grid:
        return self.study.grid

    @property
    def solver(self) -> AcSolver:
        return self.equipment.model.solver

    @property
    def may_prove(self) -> bool:
        """Whether the net was run as it is, and no power flow ended in an error."""
        return not (self.grid.held or self.solver.failures.error)

    def planner(self, is_planned: bool = False) -> Planner:
        today, as_requested = self.equipment.today, None
        if any(violation.requested for violation in self.before.violations):
            pairs = zip(self.limits, today.model.limits, strict=True)
            limits = tuple(given if given.requested else wide for given, wide in pairs)
            as_requested = replace(today, model=replace(today.model, limits=limits))
        effort_ms = max(_EFFORT_MS, _EFFORT_FLOWS * today.model.cost_ms)
        return Planner(
            today,
            as_requested,
            on_pick_up=None if is_planned else self.equipment.on_pick_up,
            max_changes=self.options.max_changes,
            effort_ms=math.inf if self.options.prove else effort_ms,
        )

    def net_after(self, actions: Sequence[Action]) -> pandapowerNet:
        net = scratch_copy(self.grid.net)
        apply_actions(net, actions)
        return net

    def check(self, outage: Outage, changes: Changes) -> Check:
        """Return the reference's check of a plan."""
        readings, terminals = outage.confirm(changes), outage.model.circuit.bus_terminals
        closed = outage.closed_after(changes)
        is_off = (self.grid.circuit.bus_terminals >= 0) & ~outage.supplied(changes)[terminals]
        open_lines, open_bus_switches = open_elements(self.net_after(outage.edits(changes)))
        is_live = ~np.isnan(readings.bus_vm_pu[:, 0])
        return _check_in_cases(
            *(self.grid, frozenset(), readings, self.limits),
            open_lines=sorted(map(int, open_lines)),
            open_bus_switches=sorted(map(int, open_bus_switches)),
            closed_loops=outage.model.operable_loop_count(closed, outage.is_source),
            unsupplied_buses=sorted(self.grid.buses[is_off].tolist()),
            unreachable_buses=sorted({*self.grid.unreachable_buses} - {*self.grid.buses[is_live]}),
        )

    def confirms(self, outage: Outage, plan: Plan) -> bool:
        """Return whether the reference comes to the same verdict on `plan` as the search."""
        readings = outage.confirm(plan.changes)
        return not (plan.is_feasible and severity(readings, outage.model.limits))

    def advice(self, min_vm_pu: float | None, plans: Iterable[tuple[Outage, Changes]]) -> list[str]:
        """Warn where an option that was left out makes `plans` worse than they need be."""
        warnings, net, terminal_of = [], self.grid.net, self.equipment.terminal_of
        has_limit = (self.equipment.model.limits[0].values > 0).all()
        usual_pu = min(_USUAL_LOWEST_VM_PU, (self.before.min_vm_pu or 1.0) - _NOTICEABLE_SAG_PU)
        if not has_limit and min_vm_pu is not None and min_vm_pu < usual_pu:
            warnings.append(
                f"The voltage falls to {min_vm_pu:.3f} pu, and the net sets no lowest voltage for "
                f"some buses. `min_vm_pu` {_USUAL_LOWEST_VM_PU} would shed load instead."
            )
        fixed = [
            i for i in self.before.open_bus_switches if not self.equipment.links_of(("switch", i))
        ]
        buses = net.switch.loc[fixed, ["bus", "element"]][~is_unavailable(net.switch.loc[fixed])]
        ends = buses.map(lambda bus: terminal_of.get(bus, -1)).astype(int)
        ends, useful = ends[(ends >= 0).all(axis=1)], set()
        for outage, changes in plans if len(ends) else ():
            if outage.unserved_mw(changes):
                is_live = outage.supplied(NO_CHANGES)[ends]
                useful.update(ends.index[is_live[:, 0] != is_live[:, 1]])
        if useful:
            warnings.append(
                f"Load stays off beside the open bus-bus switch {listing(sorted(useful))}, which "
                "may not be operated. `switchable` auto,bus-switches would allow it."
            )
        return warnings


def _check_in_cases(
    grid: Grid, state: Configuration, readings: Readings, limits: tuple[Limit, ...], **topology: Any
) -> Check:
    """Return a check with the loss of the leading case, and the extremes over all cases."""
    check = check_of(grid, state, readings, limits, np.ones(len(readings.loss_kw)), **topology)
    most_loaded = max([check, *check.cases.values()], key=lambda c: c.max_loading_percent or 0)
    return replace(check, most_loaded=most_loaded.most_loaded, **extremes_of(readings))


def build_outage_study(
    net: NetSource,
    options: Options,
    priority: str | None,
    control: Control,
    is_planned: bool = False,
) -> OutageStudy:
    # A restoration counts its changes from the isolated state, so it applies the cap itself.
    study = build_study(net, replace(options, max_changes=None))
    grid, today = study.grid, study.grid.network.open_today
    solver = study.solver(control)
    if options.prove:
        solver.hand_over(is_asked=True)
    cases, case_notes = outage_cases(solver, options.during is not None)
    readings = solver.confirm(today, cases)
    if readings.unsolved:
        raise unsolved_today(solver, readings, "before any outage")
    limits = study.limits if is_planned else emergency_limits(grid, study.limits)
    equipment = Equipment(solver, widened(limits, readings), study.rules, cases, priority)
    before = _check_in_cases(grid, today, readings, study.limits)
    notes, warnings = [*grid.notes, *case_notes], list(study.warnings)
    pairs = zip(limits, study.limits, strict=True)
    if not all(np.array_equal(own.values, usual.values, equal_nan=True) for own, usual in pairs):
        notes.append(f"After a fault, the loading limits are the net's {EMERGENCY_COLUMN}.")
    if before.violations:
        notes.append(
            f"Today's state breaks {counted(len(before.violations), 'limit')}. A plan may leave "
            f"these as they are, and must not make them worse. The worst: {before.violations[0]}."
        )
    if before.closed_loops:
        loops = counted(before.closed_loops, "closed loop")
        notes.append(f"Today's state has {loops}. A plan may leave these, and closes no other.")
    return OutageStudy(options, study, limits, equipment, before, notes, warnings)
