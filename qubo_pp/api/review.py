"""Set the user's own proposal beside today's state, as if it were an answer."""

from __future__ import annotations

import inspect
import time
from collections.abc import Iterable
from typing import Any

from qubo_pp._utils.control import Control
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp.api.result import Result
from qubo_pp.api.validate import validate
from qubo_pp.errors import RuleConflictError
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.options import Options
from qubo_pp.problem.sampling import Run
from qubo_pp.search.baseline import harm_policy
from qubo_pp.search.checks import failure_of, violations_in
from qubo_pp.search.proof import Proof
from qubo_pp.search.proposal import Proposal
from qubo_pp.search.rounds import Rounds
from qubo_pp.search.study import build_study
from qubo_pp.studies.reconfiguration.solution import assemble


@keeping_filters()
def review(
    net: NetSource,
    open_lines: Iterable[int | str] | None = None,
    *,
    open_bus_switches: Iterable[int | str] | None = None,
    **options: Any,
) -> Result:
    """Return your own configuration as a `Result`, with its saving, its order and its report.

    It takes the arguments of `validate`. Nothing is searched, and `net` does not change.

    Raises:
        RuleConflictError: It is not radial, leaves a bus without supply, or breaks a plugin's rule.
        NoSolutionError: It has no AC solution. `validate` describes such states too.

    >>> result = review("case33bw", [6, 32, 33, 35, 36])
    >>> result.changes, round(result.swaps[0].saving_kw, 1)
    (2, 46.1)
    """
    inspect.signature(validate).bind(net, **options)
    started, proposal = time.time(), Proposal.of(open_lines, open_bus_switches)
    study = build_study(net, Options(allow_phase_mismatch=True, **options), **proposal.modelling)
    if not study.problem.allows(state := proposal.state(study.grid)):
        raise RuleConflictError(
            "The proposal is not a radial grid that supplies every bus and obeys the rules. "
            "`qubo-pp validate` says why."
        )
    study.warnings.extend(proposal.cautions(study.grid))
    evaluator = study.evaluator(Control.current())
    if not evaluator.solver.confirms(state):
        raise failure_of(evaluator.solver, state, "The proposal has no AC solution.")
    grid, solver, limits = study.grid, evaluator.solver, study.limits
    tolerated = harm_policy(grid, study.problem, limits, solver.today).tolerated
    if harm := violations_in(grid, solver.solve(state), limits, beyond=tolerated, most=1):
        study.warnings.append(f"The proposal does harm that today's state does not: {harm[0]}.")
    run = Run(0, Control.current(), study.encoder.instance, lambda _: 0.0)
    rounds, proof = Rounds(study.sampler, evaluator, run, False), Proof(state, is_proposal=True)
    return Result(**assemble(study, rounds, proof, None, None, None, None, started))
