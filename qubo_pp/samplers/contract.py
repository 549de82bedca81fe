"""What a sampler can be. Any object with a protocol's members will do."""

from __future__ import annotations

from typing import Any, Protocol, runtime_checkable

import dimod

from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples


@runtime_checkable
class Sampler(Protocol):
    """Searches a problem directly. Every other kind is adapted to this one."""

    def search(self, problem: Problem, run: Run) -> Samples: ...


@runtime_checkable
class ProvingSampler(Sampler, Protocol):
    """Aims at a proof if `is_exact`, and so needs a loss model that stays fixed."""

    is_exact: bool


@runtime_checkable
class CappedSampler(Sampler, Protocol):
    """Makes at most `max_calls` calls in a run, and reports them as the detail `calls`."""

    max_calls: int | None


@runtime_checkable
class DimodSampler(Protocol):
    def sample(self, bqm: dimod.BinaryQuadraticModel, **parameters: Any) -> dimod.SampleSet: ...


@runtime_checkable
class CqmSampler(Protocol):
    def sample_cqm(
        self, cqm: dimod.ConstrainedQuadraticModel, **parameters: Any
    ) -> dimod.SampleSet: ...


@runtime_checkable
class Chip(DimodSampler, Protocol):
    """Takes only models on its own qubits and couplers."""

    edgelist: Any
