"""What `restore` and `contingencies` share: the modelled grid, and pandapower's last word."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet

from qubo_pp._utils.control import Control
from qubo_pp._utils.wording import counted, listing
from qubo_pp.adapters.grid import Grid
from qubo_pp.adapters.switchgear import apply_actions, is_unavailable, open_elements
from qubo_pp.adapters.working_copy import scratch_copy
from qubo_pp.errors import NoSolutionError
from qubo_pp.io.sources import NetSource
from qubo_pp.operations.restoration.equipment import Equipment
from qubo_pp.operations.restoration.outage import NO_CHANGES, Changes, Outage
from qubo_pp.operations.restoration.planning import Planner
from qubo_pp.powerflow.limits import severity, widened
from qubo_pp.powerflow.readings import Readings
from qubo_pp.problem.options import Options
from qubo_pp.results.check import Check
from qubo_pp.results.records import Action
from qubo_pp.search.ac_solver import AcSolver, agree
from qubo_pp.search.checks import check_of, why_no_solution
from qubo_pp.search.study import Study, build_study

# Standards such as EN 50160 allow no less. A grid that is lower today may sag a little further.
_USUAL_LOWEST_VM_PU, _NOTICEABLE_SAG_PU = 0.9, 0.02
# A plan that is not proven by then is rarely improved much by waiting longer.
_EFFORT_MS = 8000


@dataclass(frozen=True, eq=False)
class OutageStudy:
    """A grid in today's state, ready for any outage.

    Attributes:
        options: As they were given. `study` has them without `max_changes`.
        before: The AC check of today's state.
    """

    options: Options
    study: Study
    equipment: Equipment
    before: Check
    notes: list[str]
    warnings: list[str]

    @property
    def grid(self) -> Grid:
        return self.study.grid

    def planner(self) -> Planner:
        today, as_requested = self.equipment.today, None
        if any(violation.requested for violation in self.before.violations):
            pairs = zip(self.study.limits, today.model.limits, strict=True)
            limits = tuple(given if given.requested else wide for given, wide in pairs)
            as_requested = replace(today, model=replace(today.model, limits=limits))
        options = self.options
        return Planner(today, as_requested, options.max_changes, _EFFORT_MS, bool(options.prove))

    def net_after(self, actions: Sequence[Action]) -> pandapowerNet:
        net = scratch_copy(self.grid.net)
        apply_actions(net, actions)
        return net

    def confirm(
        self, outage: Outage, isolation: Sequence[Action], changes: Changes
    ) -> tuple[Check, bool]:
        """Return pandapower's check of a plan, and whether the built-in solver agrees with it."""
        net, model = (
            self.net_after([*isolation, *self.equipment.change_actions(changes)]),
            outage.model,
        )
        own, supplied = outage.readings(changes), outage.supplied(changes)
        if outage.is_source.any():
            theirs: Readings = replace(self.grid, net=net).power_flow(self.grid.network.open_today)
        else:  # pandapower refuses a net without a source
            theirs = replace(own, loss_kw=np.zeros(1), line_loss_kw=np.zeros(1))
        terminals = model.circuit.bus_terminals
        is_off = (terminals >= 0) & ~supplied[terminals]
        open_lines, open_bus_switches = open_elements(net)
        check = replace(
            check_of(self.grid, frozenset(), theirs, self.study.limits, np.ones(1)),
            open_lines=sorted(map(int, open_lines)),
            open_bus_switches=sorted(map(int, open_bus_switches)),
            closed_loops=model.operable_loop_count(outage.closed_after(changes), outage.is_source),
            unsupplied_buses=sorted(self.grid.buses[is_off].tolist()),
        )
        if not theirs.converged[0]:
            return check, not own.converged[0]
        return check, (
            agree(own.loss_kw[0], theirs.loss_kw[0])
            and bool(severity(own, model.limits)) == bool(severity(theirs, model.limits))
            and np.array_equal(np.isnan(own.bus_vm_pu), np.isnan(theirs.bus_vm_pu))
        )

    def advice(self, min_vm_pu: float | None, plans: Iterable[tuple[Outage, Changes]]) -> list[str]:
        """Warn where an option that was left out makes `plans` worse than they need be."""
        warnings, net, terminal_of = [], self.grid.net, self.equipment.terminal_of
        has_limit = (self.equipment.model.limits[0].values > 0).all()
        usual_pu = min(_USUAL_LOWEST_VM_PU, (self.before.min_vm_pu or 1.0) - _NOTICEABLE_SAG_PU)
        if not has_limit and min_vm_pu is not None and min_vm_pu < usual_pu:
            warnings.append(
                f"The voltage falls to {min_vm_pu:.3f} pu, and the net sets no lowest voltage for "
                f"some buses. --min-vm-pu {_USUAL_LOWEST_VM_PU} would shed load instead."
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
                "may not be operated. --switchable auto,bus-switches would allow it."
            )
        return warnings


def build_outage_study(net: NetSource, options: Options, priority: str | None) -> OutageStudy:
    # A restoration counts its changes from the isolated state, so it applies the cap itself.
    study = build_study(net, replace(options, max_changes=None))
    grid, today = study.grid, study.grid.network.open_today
    solver = AcSolver(grid, Control())
    readings = solver.by_reference(today)
    if not readings.converged[0]:
        raise NoSolutionError(
            "The AC power flow does not converge before any outage. "
            + why_no_solution(solver, today)
        )
    limits = widened(study.limits, readings)
    equipment = Equipment(grid, limits, study.rules, priority)
    before = check_of(grid, today, readings, study.limits, np.ones(1))
    notes, warnings = list(grid.notes), list(study.warnings)
    if before.violations:
        notes.append(
            f"Today's state breaks {counted(len(before.violations), 'limit')}. A plan may leave "
            f"these as they are, and must not make them worse. The worst: {before.violations[0]}."
        )
    if before.closed_loops:
        loops = counted(before.closed_loops, "closed loop")
        notes.append(f"Today's state has {loops}. A plan may leave these, and closes no other.")
    if not solver.is_fast:
        warnings.append(
            "The built-in AC solver, which judges the plans, does not reproduce pandapower's "
            "power flow on this grid. Rely only on figures that pandapower has confirmed."
        )
    return OutageStudy(options, study, equipment, before, notes, warnings)
