"""Settle how a net is operated: by which power flow, with which options and controllers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qubo_pp._utils.wording import listing
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.model.controllers import culprits, describe
from qubo_pp.grid.model.grid import Grid, model_grid
from qubo_pp.grid.model.tap_changers import check_added_controllers_run, regulate_taps, tap_notes
from qubo_pp.grid.model.working_copy import RESULT_OPTIONS, scratch_copy, working_copy
from qubo_pp.grid.powerflow.choice import PowerFlows, choose_reference
from qubo_pp.grid.powerflow.reference import Reference
from qubo_pp.grid.powerflow.runpp import note_reachable_tolerance
from qubo_pp.options import Options

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# Where today's state has no solution, what can run is tried at this share of the load.
_LIGHT_LOAD = 0.1
# The controllers are tried on so many steps of a period.
_TRIED_STEPS = 96
# A run is slow if its steps, or the states of a usual search, take so long.
_SLOW_MS, _USUAL_STATES, _FASTER = 4000, 40, "power-grid-model"


def operate(
    given: pandapowerNet, cases: Cases, options: Options, offered: PowerFlows, **modelling: Any
) -> tuple[Grid, Reference]:
    """Model a checked net with the controllers that can run, and choose its reference.

    `model_grid` describes the further arguments.
    """
    net, notes = working_copy(given, options.controls)
    own_controllers = set(map(id, net.controller.object))
    if options.tap_set_point is not None:
        notes += regulate_taps(net, options.tap_set_point)
    added_controllers = [each for each in net.controller.object if id(each) not in own_controllers]
    notes += tap_notes(net, names_automatic=options.controls)
    reference, cautions = choose_reference(offered, options, net)
    notes += reference.notes() + _on_standing_in(reference, cases, options, offered)
    takes_cases = getattr(reference.engine, "takes_profiles", True)
    if cases.planning is not None and not takes_cases:
        cautions.append(f"{reference} cannot run the net's own cases, so they are not checked.")
        cases = cases.beside(None)
    held = _drop_what_cannot_run(reference, cases.at([0]))
    while True:
        grid = model_grid(net, options.switchable, cases, options.keep_closed, **modelling)
        branches = grid.circuit.branches
        least_pu = np.abs(branches.impedance_pu[~branches.is_ideal_switch]).min(initial=np.inf)
        note_reachable_tolerance(net, least_pu)
        if not (further := _hold_what_hunts(grid, reference)):
            break
        held += further
    check_added_controllers_run(net, added_controllers)
    return replace(
        grid,
        notes=(*notes, *grid.notes, *cases.notes),
        power_flow=reference.name,
        solves_phases=getattr(reference.engine, "solves_phases", False),
        takes_cases=takes_cases,
        held=tuple(held),
        cautions=tuple(cautions),
        tap_set_point=options.tap_set_point,
    ), reference


def _on_standing_in(
    reference: Reference, cases: Cases, options: Options, offered: PowerFlows
) -> list[str]:
    if reference.stand_in:
        return [f"'{reference.stand_in.name}' stands in for '{reference.name}', which checks it."]
    is_chosen = (options.power_flow, reference.name) == ("auto", "three-phase")
    if not is_chosen or reference.run_ms * max(cases.total_count, _USUAL_STATES) < _SLOW_MS:
        return []
    if _FASTER in offered.names:
        return [f"This run is slow: '{_FASTER}' cannot stand in. `power_flow` {_FASTER} says why."]
    return [f"runpp_3ph is slow. For a much faster run: pip install plugins/{_FASTER}/"]


def _hold_what_hunts(grid: Grid, reference: Reference) -> list[str]:
    """Hold the controllers that do not settle at some step of the period."""
    if grid.profiles is None or not len(grid.net.controller):
        return []
    steps = grid.modelled_steps
    columns = np.unique(np.linspace(0, len(steps) - 1, _TRIED_STEPS).astype(int))
    tried, today = grid.circuit.at_steps(columns), grid.network.tree(grid.network.open_today)
    if not (fails := ~tried.solve(today).converged).any():
        return []
    hunts = columns[fails & replace(tried, controls=None).solve(today).converged]
    return _drop_what_cannot_run(reference, grid.cases.at(steps[hunts[:1]])) if len(hunts) else []


def _drop_what_cannot_run(reference: Reference, case: Cases) -> list[str]:
    """Take from the working copy each option and controller with which today's state fails.

    Return a warning for each.
    """
    net = reference.net
    warnings = _hold_controllers(
        net, {i: why for i, c in net.controller.object.items() if (why := _stored_fault(c))}
    )
    options = [name for name in net.user_pf_options if name in RESULT_OPTIONS]
    if not (options or len(net.controller)) or reference.read((), case).converged[0]:
        return warnings
    reference.forget()
    case.write(base := scratch_copy(net))

    def failure(kept: list[Any]) -> str | None:
        base["controller"] = net.controller[net.controller.index.isin(kept)]
        dropped = set(options).difference(kept)
        base["user_pf_options"] = {k: v for k, v in net.user_pf_options.items() if k not in dropped}
        unsolved = (
            Reference(reference.name, reference.engine, base).read((), Cases.stored()).unsolved
        )
        return unsolved[0].cause if unsolved else None

    if failure([]) is not None:
        for table in ("load", "sgen", "gen", "asymmetric_load"):
            base[table]["scaling"] *= _LIGHT_LOAD
        if failure([]) is not None:
            return warnings
    # An option with which the flow merely diverges is true to the grid: today has no solution.
    refused = culprits(options, lambda kept: failure(kept) or None) if options else {}
    for name, cause in refused.items():
        del net.user_pf_options[name]
        warnings.append(f"The net's power flow option {name} is ignored, since {cause}.")
    options = [name for name in options if name not in refused]
    if len(net.controller) and failure(options) is None:
        held = culprits(list(net.controller.index), failure, options)
        causes = {i: why or "the power flow then diverges" for i, why in held.items()}
        warnings += _hold_controllers(net, causes)
    return warnings


def _hold_controllers(net: pandapowerNet, causes: Mapping[int, str]) -> list[str]:
    """Take controllers out of the working copy, and return a warning for each cause."""
    warnings = []
    for cause in dict.fromkeys(causes.values()):
        rows = net.controller.loc[[index for index in causes if causes[index] == cause]]
        warnings.append(f"Held as stored, and not run: {listing(describe(rows))}. Cause: {cause}.")
    net["controller"] = net.controller.drop(list(causes))
    return warnings


def _stored_fault(controller: Any) -> str | None:
    if not hasattr(controller, "is_converged") and not hasattr(controller, "cannot_run"):
        return "it is no controller"
    return str(getattr(controller, "cannot_run", None) or "").rstrip(".") or None
