"""Choose the power flow for a net: the one that the user named, or the one that the net needs."""

from __future__ import annotations

from typing import Any

from qubo_pp._utils.wording import listing
from qubo_pp.errors import UnsupportedError, blaming
from qubo_pp.powerflow.reference import Reference
from qubo_pp.problem.options import Options
from qubo_pp.registry.discovery import Registry
from qubo_pp.registry.selection import Chosen, choose

_KIND, _DEFAULT = "power flow", "fast"


def choose_power_flow(
    registry: Registry, options: Options, net: Any
) -> tuple[Reference, list[str]]:
    """Return the reference for the working copy `net`, and warnings where the net needs another.

    Raises:
        UnsupportedError: The power flow that was named, or that has no substitute, cannot run.
    """
    names = dict.fromkeys(offer.name for offer in registry.offers if offer.kind == _KIND)
    needed = [each for name in names if _is_needed(each := choose(registry, _KIND, name), net)]
    only = [each for each in needed if getattr(each.instance, "has_no_substitute", False)]
    choice, warnings = options.power_flow, []
    if isinstance(choice, str) and choice == "auto":
        for each in only or needed:
            if only or not (obstacles := _obstacles(each, net, options)):
                chosen = each
                break
            warnings.append(
                f"This net needs the power flow '{each.name}', which cannot take "
                f"{listing(obstacles)}. So the figures are those of the balanced runpp, and may "
                "be far off."
            )
        else:
            chosen = choose(registry, _KIND, _DEFAULT)
    else:
        chosen = choose(registry, _KIND, choice)
        if only and not any(isinstance(chosen.instance, type(each.instance)) for each in only):
            raise UnsupportedError(f"Only the power flow '{only[0].name}' can solve this grid.")
    if obstacles := _obstacles(chosen, net, options):
        raise UnsupportedError(f"{chosen} cannot take {listing(obstacles)}.")
    return Reference(chosen.name, chosen.instance), warnings


def _is_needed(power_flow: Chosen, net: Any) -> bool:
    with blaming(str(power_flow)):
        return hasattr(power_flow.instance, "is_needed") and power_flow.instance.is_needed(net)


def _obstacles(power_flow: Chosen, net: Any, options: Options) -> list[str]:
    engine = power_flow.instance
    with blaming(str(power_flow)):
        obstacles = list(engine.obstacles(net)) if hasattr(engine, "obstacles") else []
    if options.profiles is not None and not getattr(engine, "takes_profiles", True):
        obstacles.append("profiles")
    if not options.controls and getattr(engine, "has_own_controls", False):
        obstacles.append("`controls` turned off: set that in its own model")
    return obstacles
