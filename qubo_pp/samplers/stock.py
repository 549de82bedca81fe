"""dwave-samplers' classical samplers, with short reads for windows and long ones for `compare`."""

from __future__ import annotations

from typing import Any

import dimod

from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples
from qubo_pp.qubo.encoding import as_encoder
from qubo_pp.samplers.bqm import BqmSampler

# Up to this size, reads from random states do better than warm ones.
_MOST_COLD_VARIABLES = 100
# TabuSampler's own steps for a small model, with about the restarts that fit its default 20 ms.
_LIBRARY_EFFORT = {
    "num_restarts": 3,
    "coefficient_z_first": 10_000,
    "coefficient_z_restart": 2_500,
    "lower_bound_z": 500_000,
}
# The largest clique of a Pegasus chip.
_CHIP_VARIABLES = 180


class _Stock(BqmSampler):
    """`bare` are the options for reads of a whole QUBO, unless the user sets them."""

    def __init__(self, sampler: dimod.Sampler, bare: dict[str, Any], **options: Any) -> None:
        self._bare: dict[str, Any] = {}
        super().__init__(sampler, **options)
        self._bare = bare

    def set_options(self, **options: Any) -> None:
        self._bare = {name: value for name, value in self._bare.items() if name not in options}
        super().set_options(**options)

    @property
    def _warms_whole_qubos(self) -> bool:
        is_left_to_us = "warm_start" in self._bare and self.parameters.get("initial_states") is None
        return self.warm_start or (is_left_to_us and self._whole_size() > _MOST_COLD_VARIABLES)

    def for_bare_reads(self) -> BqmSampler:
        sampler = super().for_bare_reads()
        sampler.set_options(**self._bare)
        return sampler


class _Control(BqmSampler):
    """Takes windows as large as a chip's, unless penalties would leave it no valid read."""

    def __init__(self, sampler: dimod.Sampler, penalised_variables: int) -> None:
        self._penalised_variables = self._usual_variables = penalised_variables
        super().__init__(sampler, max_variables=None, num_reads=100)

    def search(self, problem: Problem, run: Run) -> Samples:
        is_whole = as_encoder(run.encoder).is_whole
        self._usual_variables = self._penalised_variables if is_whole else _CHIP_VARIABLES
        return super().search(problem, run)

    def _whole_size(self) -> int:
        return self.max_variables or self._usual_variables

    def _window_size(self) -> int:
        return self.window_variables or self._whole_size()


def random_guessing() -> BqmSampler:
    """Uniform random bit strings: a control, which any sampler should beat."""
    from dwave.samplers import RandomSampler

    return _Control(RandomSampler(), penalised_variables=10)


def steepest_descent() -> BqmSampler:
    """Steepest descent on the QUBO from random bit strings: a control that shows an easy QUBO."""
    from dwave.samplers import SteepestDescentSolver

    return _Control(SteepestDescentSolver(), penalised_variables=40)


def simulated_annealing() -> BqmSampler:
    """dwave-samplers' simulated annealing on the QUBO."""
    from dwave.samplers import SimulatedAnnealingSampler

    bare = {"warm_start": False, "num_sweeps": 1000}
    return _Stock(SimulatedAnnealingSampler(), bare, max_variables=40, num_reads=30, num_sweeps=200)


def tabu_search() -> BqmSampler:
    """dwave-samplers' tabu search on the QUBO."""
    from dwave.samplers import TabuSampler

    # Effort is counted in steps, not milliseconds, so that a seed means the same on any machine.
    return _Stock(
        TabuSampler(),
        {"warm_start": False, **_LIBRARY_EFFORT},
        max_variables=60,
        num_reads=4,
        timeout=None,
        num_restarts=4,
        coefficient_z_first=200,
        coefficient_z_restart=200,
        lower_bound_z=1000,
    )
