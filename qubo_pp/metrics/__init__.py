"""The built-in metrics."""

from __future__ import annotations

from collections.abc import Callable

from qubo_pp.hookspecs import hookimpl
from qubo_pp.metrics import electrical, reliability
from qubo_pp.metrics.contract import Metric


@hookimpl
def qubo_pp_metrics() -> dict[str, Callable[..., Metric]]:
    return {
        "loss": electrical.Loss,
        "saifi": reliability.Saifi,
        "saidi": reliability.Saidi,
        "eens": reliability.Eens,
        reliability.ESTIMATE: reliability.SaifiEstimate,
        "cost": reliability.YearlyCost,
        "feeder-customers": reliability.FeederCustomers,
        "loading": electrical.Loading,
        "voltage-deviation": electrical.VoltageDeviation,
        "unbalance": electrical.Unbalance,
    }
