"""Settle how a net is operated: by which power flow, with which options and controllers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qubo_pp._utils.wording import listing
from qubo_pp.adapters.controllers import culprits, describe
from qubo_pp.adapters.working_copy import RESULT_OPTIONS, scratch_copy
from qubo_pp.powerflow.reference import Reference, ReferenceFlow
from qubo_pp.powerflow.runpp import FastRunpp

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.adapters.time_steps import Profiles

# Where today's state has no solution, what can run is tried at this share of the load.
_LIGHT_LOAD = 0.1


def _fast(net: pandapowerNet) -> tuple[Reference, list[str]]:
    return Reference("fast", FastRunpp()), []


@dataclass(frozen=True)
class Operation:
    """What the caller asks for.

    Attributes:
        controls: Whether the net's regulating controllers run.
        tap_set_point: If given, automatic tap changers without a controller get one.
        choose_reference: Returns the power flow for a working copy, and warnings on that choice.
    """

    controls: bool = True
    tap_set_point: float | str | None = None
    choose_reference: Callable[[pandapowerNet], tuple[Reference, list[str]]] = _fast


def drop_what_cannot_run(
    net: pandapowerNet, reference: Reference, profiles: Profiles | None, step: int
) -> tuple[list[str], ReferenceFlow | None]:
    """Take from the working copy each option and controller with which today's state fails.

    Return a warning for each, and today's flow at `step` if that was run on the way.
    """
    warnings = hold_controllers(
        net, {i: why for i, c in net.controller.object.items() if (why := _stored_fault(c))}
    )
    options = [name for name in net.user_pf_options if name in RESULT_OPTIONS]
    if not options and not len(net.controller):
        return warnings, None
    if (today := reference.run(net, (), profiles, step)[0]).converged[0]:
        return warnings, today

    base = scratch_copy(net)
    if profiles is not None:
        profiles.write_step(base, step)

    def failure(kept: list[Any]) -> str | None:
        base["controller"] = net.controller[net.controller.index.isin(kept)]
        dropped = set(options).difference(kept)
        base["user_pf_options"] = {k: v for k, v in net.user_pf_options.items() if k not in dropped}
        flow = reference.run(base)[0]
        return None if flow.converged[0] else flow.refusal or ""

    if failure([]) is not None:
        for table in ("load", "sgen", "gen", "asymmetric_load"):
            base[table]["scaling"] *= _LIGHT_LOAD
        if failure([]) is not None:
            return warnings, today
    # An option with which the flow merely diverges is true to the grid: today has no solution.
    refused = culprits(options, lambda kept: failure(kept) or None) if options else {}
    for name, cause in refused.items():
        del net.user_pf_options[name]
        warnings.append(f"The net's power flow option {name} is ignored, since {cause}.")
    options = [name for name in options if name not in refused]
    if len(net.controller) and failure(options) is None:
        held = culprits(list(net.controller.index), failure, options)
        causes = {i: why or "the power flow then diverges" for i, why in held.items()}
        warnings += hold_controllers(net, causes)
    return warnings, None


def hold_controllers(net: pandapowerNet, causes: Mapping[int, str]) -> list[str]:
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
