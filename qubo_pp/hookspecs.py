"""The hooks through which plugins, and the built-ins, add to the package.

All but `qubo_pp_rules` return a dictionary from names to factories. A factory is a class or
function whose keyword arguments are the options that users may set. A complete plugin:

    import dimod, qubo_pp

    @qubo_pp.hookimpl
    def qubo_pp_samplers():
        return {"brute-force": dimod.ExactSolver}
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from qubo_pp.problem.loss import LossModel
    from qubo_pp.problem.rules import Cost, Rule
    from qubo_pp.qubo.encoding import Encoder
    from qubo_pp.topology.network import Network

PROJECT = "qubo_pp"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def qubo_pp_encoders() -> Mapping[str, Callable[..., Encoder]]:  # type: ignore[empty-body]
    """Return factories of constraint encoders, by name."""


@hookspec
def qubo_pp_loss_models() -> Mapping[str, Callable[..., LossModel]]:  # type: ignore[empty-body]
    """Return factories of loss models, by name."""


@hookspec
def qubo_pp_samplers() -> Mapping[str, Callable[..., Any]]:  # type: ignore[empty-body]
    """Return factories of dimod samplers, or of objects with `search`, by name."""


@hookspec
def qubo_pp_power_flows() -> Mapping[str, Callable[..., Any]]:  # type: ignore[empty-body]
    """Return factories of power flows, by name."""


@hookspec
def qubo_pp_metrics() -> Mapping[str, Callable[..., Any]]:  # type: ignore[empty-body]
    """Return factories of metrics, which give a number for a configuration, by name."""


@hookspec
def qubo_pp_grid_formats() -> Mapping[str, Callable[..., Any]]:  # type: ignore[empty-body]
    """Return factories of objects with `read`, `encode` or both, by suffix, such as ".dss"."""


@hookspec
def qubo_pp_rules(network: Network) -> Sequence[Rule | Cost]:  # type: ignore[empty-body]
    """Return the operating rules and costs that apply to `network`."""
