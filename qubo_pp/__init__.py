"""Minimum-loss reconfiguration of pandapower distribution grids, written as a QUBO."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qubo_pp.ac.readings import AcFlow
    from qubo_pp.adapters.files import load_net, save_net
    from qubo_pp.adapters.profiles import load_profiles
    from qubo_pp.batch import reconfigure_many
    from qubo_pp.building import build_qubo, decode_sample
    from qubo_pp.comparison import compare
    from qubo_pp.errors import QuboPPError
    from qubo_pp.hookspecs import hookimpl
    from qubo_pp.pipeline import reconfigure
    from qubo_pp.problem.component import Component
    from qubo_pp.problem.loss import LossTerms
    from qubo_pp.problem.problem import Problem
    from qubo_pp.problem.rules import Cost, Rule
    from qubo_pp.problem.sampling import Run, Samples
    from qubo_pp.qubo.bqm_sampler import BqmSampler
    from qubo_pp.qubo.encoding import Encoding
    from qubo_pp.qubo.expressions import Linear
    from qubo_pp.qubo.model import Qubo
    from qubo_pp.results.check import Check
    from qubo_pp.results.records import Status
    from qubo_pp.results.result import Result
    from qubo_pp.topology.graph import Tree
    from qubo_pp.topology.network import Network
    from qubo_pp.validation import validate

__version__ = "0.1.0"
__all__ = [
    "AcFlow",
    "BqmSampler",
    "Check",
    "Component",
    "Cost",
    "Encoding",
    "Linear",
    "LossTerms",
    "Network",
    "Problem",
    "Qubo",
    "QuboPPError",
    "Result",
    "Rule",
    "Run",
    "Samples",
    "Status",
    "Tree",
    "build_qubo",
    "compare",
    "decode_sample",
    "hookimpl",
    "load_net",
    "load_profiles",
    "reconfigure",
    "reconfigure_many",
    "save_net",
    "validate",
]

# Names load on first use: pandapower takes seconds to import, and `--help` must not wait for it.
_NAMES_BY_MODULE = {
    "ac.readings": ["AcFlow"],
    "adapters.files": ["load_net", "save_net"],
    "adapters.profiles": ["load_profiles"],
    "batch": ["reconfigure_many"],
    "building": ["build_qubo", "decode_sample"],
    "comparison": ["compare"],
    "errors": ["QuboPPError"],
    "hookspecs": ["hookimpl"],
    "pipeline": ["reconfigure"],
    "problem.component": ["Component"],
    "problem.loss": ["LossTerms"],
    "problem.problem": ["Problem"],
    "problem.rules": ["Cost", "Rule"],
    "problem.sampling": ["Run", "Samples"],
    "qubo.bqm_sampler": ["BqmSampler"],
    "qubo.encoding": ["Encoding"],
    "qubo.expressions": ["Linear"],
    "qubo.model": ["Qubo"],
    "results.check": ["Check"],
    "results.records": ["Status"],
    "results.result": ["Result"],
    "topology.graph": ["Tree"],
    "topology.network": ["Network"],
    "validation": ["validate"],
}
_PUBLIC_MODULES = ("encoders", "errors", "losses", "testing")


def __getattr__(name: str) -> Any:
    if name in _PUBLIC_MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PUBLIC_MODULES]
