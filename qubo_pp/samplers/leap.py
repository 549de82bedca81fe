"""D-Wave's quantum annealers and hybrid solvers. Tested on Ocean's mocks only."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar

from qubo_pp.errors import SolverServiceError, check_number
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples
from qubo_pp.samplers.bqm import BqmSampler
from qubo_pp.samplers.contract import CqmSampler, DimodSampler
from qubo_pp.samplers.embedding import Embedded
from qubo_pp.samplers.service import MOST_HYBRID_CALLS, MOST_QPU_CALLS, service_errors


@dataclass
class LeapSampler(ABC):
    """Connects for each round, to the solver of that name unless `solver` is a sampler already."""

    solver: Any = None
    ocean_class: ClassVar[str]
    ocean_options: ClassVar[dict[str, Any]] = {}

    def __post_init__(self) -> None:
        self._sampler: BqmSampler | None = None
        for name, value in vars(self).items():
            if name not in ("solver", "warm_start", "anneal_schedule", "topology"):
                is_count = name.endswith(("_reads", "_calls", "_variables", "_transforms"))
                check_number(name, value, least=int(is_count), whole=is_count)

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """Return the options of the `BqmSampler`. None leaves one out."""

    def adapted(self, solver: Any) -> Any:
        return solver

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Return the solver, and close it afterwards if it was connected here."""
        import dwave.system

        if isinstance(self.solver, DimodSampler | CqmSampler):
            yield self.solver
            return
        connect = partial(getattr(dwave.system, self.ocean_class), **self.ocean_options)
        with service_errors():
            solver = _connect(connect, self.solver)
        with closing(solver):
            yield solver

    @contextmanager
    def connected(self, goes_on: bool = False) -> Iterator[BqmSampler]:
        """Return the solver as a `BqmSampler`. If it `goes_on`, so does its count of calls."""
        with self.opened() as solver:
            if goes_on and self._sampler is not None:
                self._sampler.connect(self.adapted(solver))
            else:
                given = {name: value for name, value in self.options().items() if value is not None}
                self._sampler = BqmSampler(self.adapted(solver))
                self._sampler.set_options(**given)
            yield self._sampler

    def search(self, problem: Problem, run: Run) -> Samples:
        with ExitStack() as stack:
            try:
                sampler = stack.enter_context(self.connected(run.refining))
            except SolverServiceError as error:
                if not run.refining:
                    raise
                warning = f"Only the first samples are used. {error}"
                return Samples([], warnings=[warning], best_reads=0)
            return sampler.search(problem, run)


@dataclass
class QpuSampler(LeapSampler):
    """A D-Wave annealer, in windows sized to its chip. Every call is paid for."""

    num_reads: int = 500
    max_calls: int = MOST_QPU_CALLS
    window_variables: int | None = None
    embedding_timeout_s: float = 30.0
    chain_strength: float | None = None
    annealing_time: float | None = None
    max_variables: int | None = None
    warm_start: bool = False
    anneal_schedule: list[list[float]] | None = None
    num_spin_reversal_transforms: int | None = None
    ocean_class = "DWaveSampler"
    ocean_options: ClassVar[dict[str, Any]] = {"failover": True}
    # Penalties would take up the range that a chip can resolve.
    auto_encoder = "exchanges"

    def options(self) -> dict[str, Any]:
        names = {each.name for each in fields(QpuSampler)} - {"solver", "embedding_timeout_s"}
        options = {name: getattr(self, name) for name in sorted(names)}
        return options | {"max_variables": self.max_variables or self.window_variables}

    def adapted(self, solver: Any) -> Embedded:
        # A lazy composite has no structure yet, and would keep the embedding of its first window.
        chip = solver.child if solver.edgelist is None else solver
        return Embedded(chip, self.embedding_timeout_s)


@dataclass
class HybridSampler(LeapSampler):
    """Leap's hybrid solver for QUBOs. Every call is paid for, and lasts at least a minimum time."""

    time_limit_s: float | None = None
    max_calls: int = MOST_HYBRID_CALLS
    max_variables: int | None = None
    ocean_class = "LeapHybridSampler"

    def options(self) -> dict[str, Any]:
        sizes = {"max_variables": self.max_variables, "window_variables": self.max_variables}
        return {"time_limit": self.time_limit_s, "max_calls": self.max_calls, **sizes}


class HybridCqmSampler(HybridSampler):
    """Leap's hybrid solver for constrained models. Every call is paid for."""

    ocean_class = "LeapHybridCQMSampler"


def _connect(sampler_class: Callable[..., Any], solver: str | None) -> Any:
    try:
        return sampler_class(**({} if solver is None else {"solver": solver}))
    except ValueError as error:
        if "token" not in str(error).lower():
            raise
        raise SolverServiceError(
            "This sampler needs a D-Wave Leap token, and none is set. Set DWAVE_API_TOKEN or run "
            "`dwave config create`. The samplers 'simulated-qpu', 'tabu' and 'sa' need none."
        ) from error
