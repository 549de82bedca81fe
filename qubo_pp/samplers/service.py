"""Recognise a sampler that reaches D-Wave's paid service, and keep its calls within the limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dimod

from qubo_pp.errors import SolverServiceError
from qubo_pp.qubo.encoding import LIMIT
from qubo_pp.samplers.contract import Chip, CqmSampler, DimodSampler
from qubo_pp.samplers.embedding import SPIN_REVERSALS, Embedded
from qubo_pp.samplers.metering import Meter
from qubo_pp.samplers.references import HeldObject, references

MOST_QPU_CALLS, MOST_HYBRID_CALLS = 50, 10
_SERVICE_MODULES = ("dwave.system.samplers", "dwave.system.testing")
# All err on the long side, so that a call stays within the chip's longest run.
_PROGRAMMING_US, _READOUT_US, _REINITIALISING_US = 50_000, 350, 600
_MOST_FAILOVERS = 2


@dataclass(frozen=True)
class Service:
    """The paid solvers behind a sampler.

    Attributes:
        layers: The sampler and every sampler that it holds, the outermost first.
        solvers: The chips and hybrid solvers among them. Models are sized to the last.
    """

    layers: list[Any]
    solvers: list[Any]

    @classmethod
    def behind(cls, sampler: Any, parameters: Mapping[str, Any]) -> Service | None:
        """Return the service that `sampler` calls, through composites, wrappers and workflows."""
        targets = (target for target, _ in _references(sampler, parameters))
        layers = list({id(each): each for each in targets if _is_sampler(each)}.values())
        solvers = [each for each in layers if _is_ocean_solver(each)]
        solvers = solvers or [each for each in layers if isinstance(each, Chip)][-1:]
        return cls(layers, solvers) if solvers else None

    @property
    def solver(self) -> Any:
        return self.solvers[-1]

    @property
    def is_chip(self) -> bool:
        return isinstance(self.solver, Chip)

    @property
    def most_calls(self) -> int:
        are_chips = all(isinstance(solver, Chip) for solver in self.solvers)
        return MOST_QPU_CALLS if are_chips else MOST_HYBRID_CALLS

    @property
    def most_variables(self) -> int:
        """The size of a dense model that fits the solver, as it is now."""
        if self.is_chip:
            return self._embedded.largest_clique()
        properties = self.solver.properties
        most_biases = properties.get("maximum_number_of_biases", LIMIT.interactions)
        most_variables = properties.get("maximum_number_of_variables", LIMIT.variables)
        # With a real solver's limit on biases, ours on interactions binds first.
        dense = (
            LIMIT.variables if most_biases >= LIMIT.interactions else (2 * most_biases) ** 0.5 - 1
        )
        return int(min(most_variables, dense))

    def has_layer(self, class_name: str) -> bool:
        return any(base.__name__ == class_name for x in self.layers for base in type(x).__mro__)

    def call(
        self,
        sample: Callable[[dict[str, Any]], dimod.SampleSet],
        model: Any,
        parameters: dict[str, Any],
        meter: Meter,
    ) -> dimod.SampleSet:
        """Return `sample(parameters)` through `meter`. Retry or fail over if Ocean asks for it."""
        from dwave.system.exceptions import FailoverCondition, RetryCondition

        failures = 0
        with service_errors(), meter.guarding(self.solvers, _references(self.layers, parameters)):
            while True:
                try:
                    return sample(self._within_limits(model, parameters, meter.most - meter.calls))
                except FailoverCondition as error:
                    if (failures := failures + 1) > _MOST_FAILOVERS or meter.calls >= meter.most:
                        raise
                    if not isinstance(error, RetryCondition):
                        fitted = self.most_variables
                        self._fail_over()
                        if self.most_variables < len(model.variables) <= fitted:
                            return dimod.SampleSet.from_samples([], dimod.BINARY, [])

    def _fail_over(self) -> None:
        """Connect to another chip, and drop what composites remember of the last one."""
        for layer in [each for each in self.layers if hasattr(each, "trigger_failover")][:1]:
            layer.trigger_failover()
        for layer in reversed(self.layers):
            vars(layer).pop("_adjacency", None)
            if hasattr(layer, "target_structure"):
                layer.target_structure = dimod.child_structure_dfs(layer.child)

    def _within_limits(
        self, model: Any, parameters: dict[str, Any], calls_left: float
    ) -> dict[str, Any]:
        """Return `parameters` with no more reads, and no less time, than solver and cap allow."""
        limited = dict(parameters)
        if self.is_chip and parameters.get("num_reads"):
            limited["num_reads"] = min(parameters["num_reads"], self._most_reads(parameters))
        if not self.is_chip and parameters.get("time_limit") is not None:
            limited["time_limit"] = max(parameters["time_limit"], self.solver.min_time_limit(model))
        is_call_per_read = self.has_layer("ReverseBatchStatesComposite")
        for name in (SPIN_REVERSALS, *["num_reads"] * is_call_per_read):
            if limited.get(name):
                limited[name] = int(min(limited[name], calls_left))
        return limited

    @cached_property
    def _embedded(self) -> Embedded:
        outermost = self.layers[0]
        return outermost if isinstance(outermost, Embedded) else Embedded(self.solver, 0)

    def _most_reads(self, parameters: dict[str, Any]) -> int:
        properties, reads = self.solver.properties, parameters["num_reads"]
        _, most_reads = properties.get("num_reads_range", (1, reads))
        _, longest_us = properties.get("problem_run_duration_range", (0, float("inf")))
        anneal_us = parameters.get("annealing_time") or properties.get("default_annealing_time", 20)
        if schedule := parameters.get("anneal_schedule"):
            anneal_us = schedule[-1][0]
        read_us = anneal_us + _READOUT_US + (parameters.get("readout_thermalization") or 0)
        read_us += _REINITIALISING_US * bool(parameters.get("reinitialize_state"))
        return max(1, int(min(most_reads, (longest_us - _PROGRAMMING_US) / read_us)))


@contextmanager
def service_errors() -> Iterator[None]:
    """Turn the failures of D-Wave's client into one clear message."""
    try:
        yield
    except Exception as error:
        modules = ("dwave.cloud", "dwave.system.exceptions")
        if isinstance(error, OSError) or type(error).__module__.startswith(modules):
            cause = f"{type(error).__name__}: {error}"
            cause += f", after {error.__cause__!r}" if error.__cause__ else ""
            raise SolverServiceError(f"D-Wave's service failed: {cause}") from error
        raise


def _references(sampler: Any, parameters: Mapping[str, Any]) -> list[HeldObject]:
    """Some samplers, such as Kerberos, take the solver as a parameter."""
    return references([sampler, dict(parameters)], stops_at=_is_ocean_solver)


def _is_sampler(target: Any) -> bool:
    own = getattr(target, "__dict__", ())
    has_method = any(
        name in own or hasattr(type(target), name) for name in ("sample", "sample_cqm")
    )
    return has_method and not callable(target) and isinstance(target, DimodSampler | CqmSampler)


def _is_ocean_solver(target: Any) -> bool:
    """`DWaveCliqueSampler` is none: its child is."""
    is_oceans = any(
        str(base.__module__).startswith(_SERVICE_MODULES) for base in type(target).__mro__
    )
    return is_oceans and not hasattr(target, "child")
