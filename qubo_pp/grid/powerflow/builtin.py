"""The built-in power flows. They need pandapower, so each is imported when it is made."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from qubo_pp.grid.powerflow.contract import PowerFlow


def fast() -> PowerFlow:
    """The built-in fast solver, wherever it reproduces pandapower's runpp."""
    from qubo_pp.grid.powerflow.runpp import FastRunpp

    return FastRunpp()


def runpp() -> PowerFlow:
    """pandapower's runpp for every figure. The fast solver only shortlists."""
    from qubo_pp.grid.powerflow.runpp import Runpp

    return Runpp()


def three_phase() -> PowerFlow:
    """pandapower's runpp_3ph, for nets with asymmetric loads or generators."""
    from qubo_pp.grid.powerflow.runpp_3ph import Runpp3ph

    return Runpp3ph()


@pluggy.HookimplMarker("qubo_pp")
def qubo_pp_power_flows() -> dict[str, Callable[..., PowerFlow]]:
    return {"fast": fast, "runpp": runpp, "three-phase": three_phase}
