"""The paper's reference method: the loss of every spanning tree."""

from dataclasses import dataclass
from typing import ClassVar

from qubo_pp.errors import check_number
from qubo_pp.problem.every_tree import price_every_tree
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples


@dataclass(frozen=True)
class ExhaustiveSampler:
    """Prices every spanning tree, which proves the optimum of the loss model."""

    max_trees: int = 3_000_000
    is_exact: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_number("max_trees", self.max_trees, least=1)

    def search(self, problem: Problem, run: Run) -> Samples:
        return price_every_tree(problem, run, self.max_trees)
