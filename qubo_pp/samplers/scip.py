"""The exact solver SCIP, on linear constraints and a convex objective."""

from __future__ import annotations

from qubo_pp._utils.control import Control
from qubo_pp._utils.extras import import_extra
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples
from qubo_pp.samplers.exact import BoundedSearch, BoundingSampler


class ScipSampler(BoundingSampler):
    """Proves the optimum of the loss model, not of the AC loss, or reports a bound and gap."""

    def search(self, problem: Problem, run: Run) -> Samples:
        import_extra("pyscipopt", "scip", "The sampler 'scip'")
        return super().search(problem, run)

    def solve_parts(self, parts: list[Problem], control: Control) -> list[BoundedSearch]:
        from qubo_pp.samplers.scip_model import solve

        outcomes, spent_s = [], 0.0
        for number, part in enumerate(parts):
            control.report("SCIP", number, len(parts))
            own = solve(part, control.seconds_left / (len(parts) - number), control)
            outcomes.append(
                own._replace(
                    seconds=spent_s + own.seconds, seconds_to_best=spent_s + own.seconds_to_best
                )
            )
            spent_s += own.seconds
        return outcomes
