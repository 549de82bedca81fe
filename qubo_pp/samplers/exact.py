"""The sampler `exact`: branch and bound on the chain hull of the loss model."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

from qubo_pp._utils.control import Control
from qubo_pp.bounds.branch_and_bound import BranchAndBound, search_all
from qubo_pp.bounds.meshed_flow import prune
from qubo_pp.bounds.model_hull import model_hull
from qubo_pp.errors import UnsupportedError, check_number
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples
from qubo_pp.samplers.tree import TreeSampler
from qubo_pp.topology.graph import Configuration

# Half of the gap that counts as a proof, shared among the parts.
_TOLERANCE = 5e-7


class BoundedSearch(NamedTuple):
    """The search of one part. Its times count from the start of the first part."""

    best: Configuration
    bound_kw: float
    nodes: int
    seconds: float
    seconds_to_best: float


@dataclass(frozen=True)
class BoundingSampler(ABC):
    """Proves the optimum of the loss model, not of the AC loss, or reports a bound and gap."""

    max_seconds: float = 300.0
    warm_start: bool = True
    is_exact: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_number("max_seconds", self.max_seconds)

    @abstractmethod
    def solve_parts(self, parts: list[Problem], control: Control) -> list[BoundedSearch]:
        """Search problems that each move other links of one start."""

    def search(self, problem: Problem, run: Run) -> Samples:
        if self.warm_start and (found := TreeSampler().search(problem, run).configurations):
            problem = problem.starting_at(found[0])
        _check_admitted(problem.start, run)
        best, start_kw = problem.start, problem.objective_kw(problem.start)
        pruned = prune(problem, apart=True)
        parts = pruned.independent_parts() if pruned.components else []
        deadline = min(run.control.deadline, time.time() + self.max_seconds)
        outcomes = self.solve_parts(parts, replace(run.control, deadline=deadline))
        for outcome in outcomes:
            best ^= outcome.best ^ problem.start
        _check_admitted(best, run)
        bound_kw = start_kw - sum(start_kw - outcome.bound_kw for outcome in outcomes)
        details = {
            "start": "tree sampler" if self.warm_start else "today's state",
            "improved_on_start": problem.objective_kw(best) < start_kw - 1e-9 * abs(start_kw),
            "pruned_by_classical_bound": True,
            "nodes": sum(outcome.nodes for outcome in outcomes),
            "solve_s": max((outcome.seconds for outcome in outcomes), default=0.0),
            "best_found_s": max((outcome.seconds_to_best for outcome in outcomes), default=0.0),
        }
        return Samples(
            [best], lower_bound_kw=bound_kw if math.isfinite(bound_kw) else None, details=details
        )


class ExactSampler(BoundingSampler):
    """Proves the optimum of the loss model by a dedicated branch and bound, with no extra."""

    def solve_parts(self, parts: list[Problem], control: Control) -> list[BoundedSearch]:
        if not parts:
            return []
        started, start_kw = time.time(), abs(parts[0].objective_kw(parts[0].start))
        searches = [
            BranchAndBound(model_hull(part), part.objective_kw, _TOLERANCE / len(parts))
            for part in parts
        ]
        searches = search_all(searches, control, "Exact search", start_kw)
        seconds = time.time() - started
        return [
            BoundedSearch(
                each.best, each.lower_bound_kw, each.solves, seconds, each.found_at - started
            )
            for each in searches
        ]


def _check_admitted(open_links: Configuration, run: Run) -> None:
    if run.encoder_penalty(open_links):
        raise UnsupportedError(
            "An exact solver does not read the encoder's penalties, and this encoder forbids its "
            "answer. State the restriction as a rule, or use the sampler 'exhaustive' or 'tree'."
        )
