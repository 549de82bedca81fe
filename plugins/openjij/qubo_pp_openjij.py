"""OpenJij's simulated quantum annealing, as a sampler."""

from collections.abc import Callable
from typing import Any, ClassVar

import dimod
import numpy as np

import qubo_pp


class SimulatedQuantumAnnealer(dimod.Sampler):
    """Gives OpenJij one seed per read: with a single seed, all its reads are the same."""

    parameters: ClassVar[dict[str, Any]] = {"num_reads": [], "num_sweeps": [], "seed": []}
    properties: ClassVar[dict[str, Any]] = {}

    def sample(
        self, bqm: dimod.BQM, num_reads: int = 10, num_sweeps: int = 200, seed: int | None = None
    ) -> dimod.SampleSet:
        # Every run of qubo_pp loads this plugin, so the solver is imported only when it is used.
        import openjij

        # OpenJij's default temperature and field suit coefficients of about this size.
        scaled = bqm.copy()
        scaled.normalize(30)
        scaled, labels = scaled.relabel_variables_as_integers()
        qubo, _ = scaled.to_qubo()
        reads = []
        for read_seed in np.random.default_rng(seed).integers(2**31, size=num_reads).tolist():
            found = openjij.SQASampler().sample_qubo(qubo, num_sweeps=num_sweeps, seed=read_seed)
            values = found.first.sample
            reads.append({labels.get(n, n): values.get(n, 0) for n in scaled.variables})
        return dimod.SampleSet.from_samples_bqm(reads, bqm)


def simulated_quantum_annealing() -> qubo_pp.BqmSampler:
    """OpenJij's simulated quantum annealing: a classical simulation, not a quantum computer."""
    return qubo_pp.BqmSampler(SimulatedQuantumAnnealer(), max_variables=20)


@qubo_pp.hookimpl
def qubo_pp_samplers() -> dict[str, Callable[[], qubo_pp.BqmSampler]]:
    return {"openjij-sqa": simulated_quantum_annealing}
