"""Choose the answer among the sampler's samples, today's state and what polishing finds."""

from __future__ import annotations

import logging

from qubo_pp.errors import NoSolutionError
from qubo_pp.grid.circuit.harm import Breach
from qubo_pp.search.checks import failure_of
from qubo_pp.search.polish import Polisher
from qubo_pp.search.rounds import Rounds
from qubo_pp.topology.graph import Configuration

logger = logging.getLogger(__name__)

# Each review runs a whole period, and each confirmation a pandapower power flow.
_MOST_REVIEWS = 4
_MOST_CONFIRMATIONS = 10


def select_best(rounds: Rounds, polishes: bool) -> Configuration:
    """Return the best candidate that pandapower confirms."""
    evaluator, run, problem = rounds.evaluator, rounds.run, rounds.evaluator.problem
    baseline, candidates = evaluator.objective.baseline, list(rounds.candidates)
    is_usable = problem.allows(baseline) and not run.encoder_penalty(baseline)
    # Without polishing, a state that we worked out competes only with samples that do harm.
    if is_usable and (
        polishes
        or baseline == problem.network.open_today
        or all(Breach.TOLERATED_LIMIT in evaluator.score(each).breach for each in candidates)
    ):
        candidates.append(baseline)
    if not candidates and not run.encoder_penalty(problem.start):
        candidates.append(problem.start)
    if not candidates:
        raise NoSolutionError("No configuration that the encoder admits was found.")

    polisher = None
    if polishes and (rounds.candidates or rounds.details.get("cut_short")):
        revised = evaluator.revised(problem, min(candidates, key=evaluator.score))
        polisher = Polisher(revised, evaluator, run)
    for _ in range(_MOST_REVIEWS):
        candidates.sort(key=evaluator.score)
        if polisher is not None:
            candidates.insert(0, polisher.polish(candidates, rounds.limits_bind))
            logger.info("Polished to %s", evaluator.score(candidates[0]))
        if not evaluator.rescore_if_contradicted(candidates[0]):
            break

    ranked = sorted(dict.fromkeys(candidates), key=evaluator.score)
    for candidate in dict.fromkeys([*ranked[:_MOST_CONFIRMATIONS], *[baseline] * is_usable]):
        is_harmful = is_usable and evaluator.hides_harm(candidate)
        if not is_harmful and evaluator.solver.confirms(candidate):
            return candidate
    lead = f"The AC power flow converges for no radial configuration found ({len(ranked)} tried)."
    raise failure_of(evaluator.solver, ranked[0], lead)
