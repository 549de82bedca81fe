"""The built-in power flows. They need pandapower, so each is imported when it is made."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from qubo_pp.hookspecs import hookimpl

if TYPE_CHECKING:
    from qubo_pp.powerflow.contract import PowerFlow


def fast() -> PowerFlow:
    """The built-in fast solver, wherever it reproduces pandapower's runpp."""
    from qubo_pp.adapters.runpp import FastRunpp

    return FastRunpp()


def runpp() -> PowerFlow:
    """pandapower's runpp for every figure. The fast solver only shortlists."""
    from qubo_pp.adapters.runpp import Runpp

    return Runpp()


@hookimpl
def qubo_pp_power_flows() -> dict[str, Callable[..., PowerFlow]]:
    return {"fast": fast, "runpp": runpp}
