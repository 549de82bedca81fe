"""Which of a net's controllers regulate, and so run with every power flow."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower.control import CharacteristicControl, ConstControl, DERController
from pandapower.control.controller.shunt_control import ShuntController
from pandapower.control.controller.trafo_control import TrafoController

from qubo_pp.grid.circuit.readings import TAPPED_TABLES

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def regulating(net: pandapowerNet) -> pd.DataFrame:
    """Return the rows of `net.controller` that are in service and regulate.

    That leaves out those which feed a time series, and those which reconfigure.
    """
    rows = net.get("controller")
    if not isinstance(rows, pd.DataFrame) or not len(rows):
        return rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(columns=["object"])

    def regulates(controller: Any) -> bool:
        feeds = getattr(type(controller), "is_converged", None) is ConstControl.is_converged
        return not feeds and not getattr(controller, "reconfigures", False)

    return rows[rows.in_service.astype(bool) & rows.object.map(regulates).astype(bool)]


def describe(rows: pd.DataFrame) -> list[str]:
    """Name each controller, as in "controller 0 (DiscreteTapControl)"."""
    return [
        f"controller {index} ({getattr(each, 'class_name', type(each).__name__)})"
        for index, each in rows.object.items()
    ]


def copy_controllers(source: pandapowerNet, target: pandapowerNet) -> None:
    """Give `target` its own controllers, since they keep state. They then refer to `target`."""
    if not len(controllers := list(target.controller.object)):
        return
    clones = [object.__new__(type(each)) for each in controllers]
    memo = {id(source): target} | dict(zip(map(id, controllers), clones, strict=True))
    for controller, clone in zip(controllers, clones, strict=True):
        for name, value in vars(controller).items():
            try:
                vars(clone)[name] = value if name == "data_source" else copy.deepcopy(value, memo)
            except TypeError:  # an open file or a lock, which is no state of the control
                vars(clone)[name] = value
    # Without a first run they would act on the stored results, which are those of another state.
    target["controller"] = target.controller.assign(object=clones, initial_run=True)


def tapped_transformers(net: pandapowerNet) -> dict[str, set[int]]:
    """Return, by table, the transformers whose tap some controller of `net` may move."""
    if has_unknown_controllers(net):
        return {t: set(net[t].index) for t in TAPPED_TABLES if "tap_pos" in net[t]}
    tapped: dict[str, set[int]] = {}
    for controller in net.controller.object:
        if isinstance(controller, TrafoController):
            indices = np.atleast_1d(controller.element_index).tolist()
            tapped.setdefault(controller.element, set()).update(indices)
    return tapped


def voltages_at_rest(net: pandapowerNet) -> dict[int, float]:
    """Return, for each bus that a curve or a shunt watches, a voltage at which it can rest."""
    at_rest: dict[int, float] = {}
    for controller in net.controller.object:
        if isinstance(controller, DERController):
            at_rest = dict.fromkeys(np.atleast_1d(controller.bus).tolist(), 1.0) | at_rest
        elif isinstance(controller, ShuntController):
            at_rest[controller.controlled_bus] = getattr(controller, "vm_set_pu", 1.0)
        elif (
            isinstance(controller, CharacteristicControl) and controller.input_element == "res_bus"
        ):
            buses = np.atleast_1d(controller.input_element_index).tolist()
            at_rest = dict.fromkeys(buses, 1.0) | at_rest
    return at_rest


def has_unknown_controllers(net: pandapowerNet) -> bool:
    """Return whether some controller may read and set anything."""
    known = TrafoController | DERController | ShuntController | CharacteristicControl
    return not all(isinstance(controller, known) for controller in net.controller.object)


def culprits(
    candidates: list[Any], failure: Callable[[list[Any]], str | None], accepted: Iterable[Any] = ()
) -> dict[Any, str]:
    """Find by bisection which `candidates` to leave out, so that the others run together.

    `failure` says why a list of them does not run, or returns None. Its words are returned too.
    """
    accepted = list(accepted)
    if (cause := failure([*accepted, *candidates])) is None:
        return {}
    if len(candidates) == 1:
        return {candidates[0]: cause}
    first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
    found = culprits(first, failure, accepted)
    return found | culprits(second, failure, [*accepted, *(c for c in first if c not in found)])
