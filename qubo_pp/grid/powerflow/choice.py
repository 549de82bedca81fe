"""Choose the reference for a net: the power flow that the user named, or that the net needs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from qubo_pp._utils.wording import listing
from qubo_pp.errors import QuboPPError, UnsupportedError, blaming
from qubo_pp.grid.powerflow.contract import PowerFlow
from qubo_pp.grid.powerflow.reference import Reference
from qubo_pp.options import Options

_DEFAULT = "fast"


class PowerFlows(NamedTuple):
    """The registered names, and what makes a power flow of a name, class or object and names it."""

    names: Sequence[str]
    make: Callable[[Any], tuple[str, PowerFlow]]


def choose_reference(
    offered: PowerFlows, options: Options, net: Any
) -> tuple[Reference, list[str]]:
    """Return the reference for the working copy `net`, and warnings where the net needs another.

    Raises:
        UnsupportedError: The power flow that was named, or that has no substitute, cannot run.
    """
    choice, made, needed, warnings = options.power_flow, [], [], []
    is_automatic = isinstance(choice, str) and choice == "auto"
    for name in offered.names:
        try:
            if _is_needed(each := Reference(*offered.make(name), net)):
                needed.append(each)
            made.append(each)
        except QuboPPError as error:  # it breaks a run only if it is the one that was named
            warnings += [f"{error}. So it was not asked whether this net needs it."] * is_automatic
    only = [each for each in needed if getattr(each.engine, "has_no_substitute", False)]
    if is_automatic:
        for each in only or needed:
            stand_in = _stand_in(each, made, options)
            if only or not (obstacles := _obstacles(each, options)):
                chosen = replace(each, stand_in=stand_in)
                break
            warnings.append(
                f"This net needs the power flow '{each.name}', which cannot take "
                f"{listing(obstacles)}. So the figures are those of the balanced runpp, and may "
                "be far off." + (f" `power_flow` {stand_in.name} can take it." if stand_in else "")
            )
        else:
            chosen = Reference(*offered.make(_DEFAULT), net)
    else:
        chosen = Reference(*offered.make(choice), net)
        if only and not any(isinstance(chosen.engine, type(each.engine)) for each in only):
            raise UnsupportedError(f"Only the power flow '{only[0].name}' can solve this grid.")
    if obstacles := _obstacles(chosen, options):
        raise UnsupportedError(f"{chosen} cannot take {listing(obstacles)}.")
    return chosen, warnings


def _stand_in(reference: Reference, made: list[Reference], options: Options) -> Reference | None:
    """Return a power flow that offers to stand in for `reference`, and can take this net."""
    for each in made:
        with suppress(QuboPPError):  # such as for a library that is missing
            is_offered = getattr(each.engine, "stands_in_for", None) == reference.name
            if is_offered and not _obstacles(each, options):
                return each
    return None


def _is_needed(reference: Reference) -> bool:
    with blaming(str(reference)):
        return hasattr(reference.engine, "is_needed") and reference.engine.is_needed(reference.net)


def _obstacles(reference: Reference, options: Options) -> list[str]:
    engine = reference.engine
    with blaming(str(reference)):
        obstacles = list(engine.obstacles(reference.net)) if hasattr(engine, "obstacles") else []
    if not getattr(engine, "takes_profiles", True):
        obstacles += ["profiles"] * (options.profiles is not None) + ["cases"] * options.gives_cases
    if not options.controls and getattr(engine, "has_own_controls", False):
        obstacles.append("`controls` turned off: set that in its own model")
    return obstacles
