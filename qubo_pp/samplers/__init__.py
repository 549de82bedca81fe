"""The built-in samplers."""

from collections.abc import Callable
from typing import Any

from qubo_pp.hookspecs import hookimpl
from qubo_pp.samplers.exact import ExactSampler
from qubo_pp.samplers.exhaustive import ExhaustiveSampler
from qubo_pp.samplers.leap import HybridCqmSampler, HybridSampler, QpuSampler
from qubo_pp.samplers.scip import ScipSampler
from qubo_pp.samplers.simulated_qpu import SimulatedQpuSampler
from qubo_pp.samplers.stock import (
    random_guessing,
    simulated_annealing,
    steepest_descent,
    tabu_search,
)
from qubo_pp.samplers.tree import TreeSampler

__all__: list[str] = []


@hookimpl
def qubo_pp_samplers() -> dict[str, Callable[..., Any]]:
    return {
        "tree": TreeSampler,
        "exact": ExactSampler,
        "exhaustive": ExhaustiveSampler,
        "sa": simulated_annealing,
        "tabu": tabu_search,
        "descent": steepest_descent,
        "random": random_guessing,
        "scip": ScipSampler,
        "qpu": QpuSampler,
        "simulated-qpu": SimulatedQpuSampler,
        "hybrid": HybridSampler,
        "hybrid-cqm": HybridCqmSampler,
    }
