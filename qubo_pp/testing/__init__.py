"""Checks that plugin authors call from their own tests. The built-ins pass the same ones.

Each raises `AssertionError` where the plugin is wrong. Those that need no file run on small graphs
whose spanning trees can all be listed, the smallest first, and name the graph and the state.
"""

from qubo_pp.testing.encoder_check import check_encoder
from qubo_pp.testing.grid_format_check import check_grid_format
from qubo_pp.testing.loss_model_check import check_loss_model
from qubo_pp.testing.metric_check import check_metric
from qubo_pp.testing.power_flow_check import check_power_flow
from qubo_pp.testing.sampler_check import check_sampler

__all__ = [
    "check_encoder",
    "check_grid_format",
    "check_loss_model",
    "check_metric",
    "check_power_flow",
    "check_sampler",
]
