"""pandapower's `runpp`, with the net's own options and controllers, as a power flow."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandapower
from pandapower.auxiliary import ControllerNotConverged
from pandapower.topology import unsupplied_buses

from qubo_pp._utils.quiet import quiet
from qubo_pp.errors import NoSolutionError, PluginError, QuboPPError, described
from qubo_pp.grid.model.controllers import (
    copy_controllers,
    has_unknown_controllers,
    tapped_transformers,
    voltages_at_rest,
)
from qubo_pp.grid.model.switchgear import apply_actions
from qubo_pp.grid.model.working_copy import (
    GIVEN_IMPEDANCES,
    SOLVER_OPTIONS,
    scratch_copy,
    shorten_coupler_chains,
)
from qubo_pp.grid.powerflow.contract import PowerFlowResult
from qubo_pp.results.records import Action

# The entry of a net that holds a tolerance above its rounding error, where its own is not.
REACHABLE_TOLERANCE = "_reachable_tolerance"
# The entry of a solved net that holds the options of `runpp` it took, beyond its own.
NEEDED_OPTIONS = "_needed_options"
_DEFAULT_ITERATIONS, _MOST_ITERATIONS = 10, 30
_DEFAULT_TOLERANCE = 1e-8
# The mismatch at a bus cannot be computed more finely than this times its largest admittance.
_ROUNDING = 4 * np.finfo(float).eps


class Runpp:
    """pandapower's runpp ranks the candidates too. The fast solver only shortlists them."""

    def run(self, net: pandapower.pandapowerNet) -> PowerFlowResult:
        shorten_coupler_chains(net)
        tapped, unsolved = tapped_transformers(net), None
        if has_unknown_controllers(net):
            copy_controllers(net, unsolved := scratch_copy(net))
        try:
            _solve(net, voltages_at_rest(net))
        except QuboPPError:
            # It may have read the NaN of a dead bus, where what it sets has no effect.
            if unsolved is None or not (dead := unsupplied_buses(net)):
                raise
            net.update(unsolved)
            _solve(net, dict.fromkeys(dead, 1.0) | voltages_at_rest(net))
        taps = {
            table: net[table].tap_pos.where(net[table].index.isin(indices)).to_numpy(float)
            for table, indices in tapped.items()
        }
        return replace(PowerFlowResult.from_tables(net), tap_pos=taps)


class FastRunpp(Runpp):
    """The built-in fast solver, wherever it reproduces pandapower's runpp."""

    lets_fast_solver_stand_in = True


def note_reachable_tolerance(net: pandapower.pandapowerNet, least_impedance_pu: float) -> None:
    """Store a tolerance above the rounding error in the working copy, if its own is below."""
    # Despite its name, pandapower's tolerance is per unit of the net's `sn_mva`.
    rounding = _ROUNDING / least_impedance_pu / net.sn_mva
    if rounding > net.user_pf_options.get("tolerance_mva", _DEFAULT_TOLERANCE):
        net[REACHABLE_TOLERANCE] = float(f"1e{np.ceil(np.log10(rounding)):.0f}")


def plain_runpp_advice(
    net: pandapower.pandapowerNet, actions: Sequence[Action], needed: dict[str, Any]
) -> list[str]:
    """Say what `runpp` needs on the user's own net after `actions`, if it needs anything.

    `needed` are the options that the working copy `net` took.
    """
    options: dict[str, Any] | None = needed
    if net[GIVEN_IMPEDANCES] or "tolerance_mva" in needed:
        trial, options = scratch_copy(net), None
        for (table, column), values in net[GIVEN_IMPEDANCES].items():
            trial[table][column] = values
        apply_actions(trial, actions)
        shorten_coupler_chains(trial)
        for tolerance in (None, 1e-6, 1e-4, 1e-2):
            try:
                options = _solve_once(trial, tolerance, is_thorough=False)
                break
            except QuboPPError:
                continue
    if options is None:
        return ["pandapower's runpp fails on this net until every line has some impedance."]
    spelt = ", ".join(f"{name}={value!r}" for name, value in options.items())
    return [f"pandapower's runpp needs {spelt} to solve the result."] if options else []


def _solve(net: pandapower.pandapowerNet, at_rest: dict[int, float]) -> None:
    """Run the power flow and the control loop. A dead bus shows controllers its `at_rest`."""
    net[NEEDED_OPTIONS], tolerance_mva = {}, net.get(REACHABLE_TOLERANCE)

    def run(net: pandapower.pandapowerNet, **_: Any) -> None:
        net[NEEDED_OPTIONS] |= _solve_once(net, tolerance_mva)
        # pandapower's inverters and shunts never settle on a bus that has no voltage.
        if at_rest:
            net.res_bus["vm_pu"] = net.res_bus.vm_pu.fillna(at_rest)

    if not len(net.controller):
        run(net)
        return
    _run_control(partial(pandapower.control.run_control, net, run=run))
    net.res_bus["vm_pu"] = net.res_bus.vm_pu.where(net.res_bus.va_degree.notna())


def _run_control(loop: Callable[[], None]) -> None:
    try:
        with quiet():
            loop()
    except (QuboPPError, MemoryError):
        raise
    except ControllerNotConverged as error:
        raise NoSolutionError("the controllers do not settle") from error
    except Exception as error:  # a user's own controller may raise anything
        raise PluginError(f"a controller fails with {described(error)}") from error


def _solve_once(
    net: pandapower.pandapowerNet, tolerance_mva: float | None, is_thorough: bool = True
) -> dict[str, Any]:
    """Return the further options with which `net` converged.

    Raises:
        NoSolutionError: It does not converge.
        PluginError: pandapower fails in any other way.
    """
    own = dict(net.user_pf_options)
    base = {} if tolerance_mva is None else {"tolerance_mva": tolerance_mva}
    attempts: list[dict[str, Any]] = [base]
    if own.keys() & SOLVER_OPTIONS - {"tolerance_mva"}:
        attempts.append(base | {"algorithm": "nr", "max_iteration": _MOST_ITERATIONS})
    # The DC start follows phase shifts. The flat start copes with lines that are all resistance.
    attempts.append(attempts[-1] | {"init": "flat"})
    refusal, has_diverged = "", False
    for attempt in attempts:
        options = own | attempt
        is_newton = options.get("algorithm", "nr") == "nr"
        if "init" in attempt:
            options = {name: options[name] for name in options if not name.startswith("init_")}
        # Options stored in the net would beat arguments. numba compiles for longer than it saves.
        net["user_pf_options"] = {}
        try:
            with quiet():
                more = {"max_iteration": _MOST_ITERATIONS} if is_newton else {}
                pandapower.runpp(net, numba=False, **(_usual_start(net, options) | more | options))
        except pandapower.LoadflowNotConverged:
            has_diverged = True
            if not is_thorough:
                break
        except (FloatingPointError, np.linalg.LinAlgError):
            continue
        except MemoryError:
            raise
        except Exception as error:  # pandapower raises many types, UserWarning among them
            refusal = f"pandapower refuses it: {' '.join(str(error).split()) or repr(error)}"
        else:
            is_slow = is_newton and (net._ppc.get("iterations") or 0) > _DEFAULT_ITERATIONS
            is_limited = "max_iteration" in own or own.get("tdpf")
            return attempt | more if is_slow and not is_limited else attempt
        finally:
            net["user_pf_options"] = own
    if has_diverged and not refusal:
        raise NoSolutionError
    raise PluginError(refusal or "pandapower meets a number that it cannot compute with")


def _usual_start(net: pandapower.pandapowerNet, options: dict[str, Any]) -> dict[str, float]:
    """Return pandapower's own first guess, which takes it a quarter of a small run to look up."""
    set_points = np.concatenate([rows.vm_pu[rows.in_service] for rows in (net.ext_grid, net.gen)])
    return {} if "init" in options or not len(set_points) else {"init_vm_pu": set_points.mean()}
