"""A classical model of an annealer, so that the route to a chip can be run without a token.

It is Ocean's mock, which has a chip's qubits, couplers and ranges, with the two limits of real
hardware. Each call scales the embedded model into those ranges, and programs every bias with a
normal error. Simulated annealing then cools only as far as the chip's effective temperature.
Nothing quantum is modelled, so its results say nothing about a quantum advantage.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import dimod
import numpy as np

from qubo_pp.errors import OptionError, check_number, unknown_choice
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples
from qubo_pp.qubo.hardware import CHIPS, COUPLING_RANGE, FIELD_RANGE
from qubo_pp.samplers.leap import QpuSampler

CAVEAT = "'simulated-qpu' is a classical model of an annealer. No quantum hardware was used."
# In units of the largest coupling, which leaves every spin free at first.
_FIRST_TEMPERATURE = 10.0
# Twice the width of today's chips. Building the graph takes seconds by then.
_LARGEST_SIZE = 32


@dataclass
class SimulatedQpuSampler(QpuSampler):
    """A classical model of an annealer, with its embedding, errors and temperature. No hardware.

    Attributes:
        error: The standard deviation of each bias's error, where the largest coupling is 1. The
            default is the size in D-Wave's example of integrated control errors.
        temperature: Where cooling stops, in the same unit. The default is what Ocean's
            `freezeout_effective_temperature` gives for Advantage_system4.1.
        topology: "pegasus" or "zephyr". `size` is its width, by default that of today's chips.
    """

    num_reads: int = 100
    error: float = 0.01
    temperature: float = 0.164
    num_sweeps: int = 100
    topology: str = "pegasus"
    size: int | None = None
    # The model has no time, and so no schedule.
    solver: Any = field(default=None, init=False)
    annealing_time: float | None = field(default=None, init=False)
    anneal_schedule: list[list[float]] | None = field(default=None, init=False)
    warm_start: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.topology not in CHIPS:
            raise unknown_choice("topology", str(self.topology), CHIPS)
        check_number("num_sweeps", self.num_sweeps, least=1, whole=True)
        check_number("size", self.size, least=2, whole=True)
        if (self.size or 0) > _LARGEST_SIZE:
            raise OptionError(f"size must be {_LARGEST_SIZE} at most, not {self.size}.")
        if not self.temperature:
            raise OptionError("temperature must be above 0.")

    @contextmanager
    def opened(self) -> Iterator[Any]:
        analogue = _Analogue(self.error or 0.0, self.temperature, self.num_sweeps)
        yield _chip(self.topology, self.size or CHIPS[self.topology][0], analogue)

    def search(self, problem: Problem, run: Run) -> Samples:
        samples = super().search(problem, run)
        return replace(samples, warnings=[CAVEAT, *samples.warnings])


@dataclass(frozen=True)
class _Analogue:
    """What the mock does with a model that lies on its qubits."""

    error: float
    temperature: float
    num_sweeps: int

    def sample(self, bqm: dimod.BQM, num_reads: int, seed: int = 0, **_: Any) -> dimod.SampleSet:
        from dwave.samplers import SimulatedAnnealingSampler

        programmed, random = bqm.spin.copy(), np.random.default_rng(seed)
        programmed.normalize(FIELD_RANGE, COUPLING_RANGE)
        for qubit in programmed.variables:
            programmed.add_linear(qubit, random.normal(0, self.error))
        for pair in list(programmed.quadratic):
            programmed.add_quadratic(*pair, random.normal(0, self.error))
        cooling = 1 / max(_FIRST_TEMPERATURE, self.temperature), 1 / self.temperature
        reads = SimulatedAnnealingSampler().sample(
            programmed, cooling, num_reads=num_reads, num_sweeps=self.num_sweeps, seed=seed
        )
        return dimod.SampleSet.from_samples_bqm(reads.change_vartype(bqm.vartype), bqm)


@lru_cache(maxsize=1)  # each round of a run connects anew
def _chip(topology: str, size: int, analogue: _Analogue) -> Any:
    from dwave.system.testing import MockDWaveSampler

    chip = MockDWaveSampler(
        topology_type=topology,
        topology_shape=[size] if topology == "pegasus" else [size, 4],
        substitute_sampler=analogue,
        parameter_warnings=False,
    )
    chip.parameters["seed"] = []
    return chip
