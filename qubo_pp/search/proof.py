"""Bound the AC loss of all configurations, and so certify the answer or find a better one.

Parts of a grid that share only their sources are separate searches, unless a rule ties them
together. A single configuration is priced by the fast solver, so the final bound gives up that
solver's margin, and whatever its figure for the best configuration is above the reference's.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from qubo_pp._utils.promises import promises
from qubo_pp._utils.wording import counted, listing
from qubo_pp.bounds.ac.ac_problem import AcProblem
from qubo_pp.bounds.ac.hull import ac_hull
from qubo_pp.bounds.branch_and_bound import BranchAndBound, gap_base_kw, search_all
from qubo_pp.errors import TooLargeError, UnsupportedError
from qubo_pp.grid.circuit.harm import Breach
from qubo_pp.problem.sampling import Run
from qubo_pp.qubo.encoding import admits_every_tree
from qubo_pp.results.certificate import OPTIMAL_GAP, Certificate
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.local_search import Trials, enumerate_all
from qubo_pp.topology.graph import Configuration

logger = logging.getLogger(__name__)

# Unasked, a proof gets a third of a second, and up to two where that buys enough solves to end it.
_DEFAULT_WORK, _PROMISING_WORK, _PROMISING_SOLVES = 2.5e6, 1.6e7, 70
# Beyond these sizes, that would not reach a first bound.
_DEFAULT_MOST_NODES, _DEFAULT_MOST_COPIES = 1500, 16_000
# Each part takes time to set up, so unasked, more parts than this are bounded as one.
_DEFAULT_MOST_PARTS = 8
# Switching rarely saves more than this, so a wider gap says nothing that was not known.
_USEFUL_GAP, _NEAR_GAP_IN_CASES = 0.1, 0.01
# pandapower's loss may differ from the built-in solver's by this share: through their tolerances,
# and more where a small reactance stands in for a bus-bus switch.
_SOLVER_MARGIN, _MARGIN_WITH_SWITCHES = 1e-6, 3e-5
# Leaves room for rounding, so that a search which ends has closed the gap.
_TARGET_GAP = 0.91 * OPTIMAL_GAP
_NO_USEFUL_BOUND = "No useful bound on the loss was found by default: `prove` works on one."
_WORSE_VIOLATION = (
    "Another configuration would save {:.4g} kW more, and is not chosen because it leaves a worse "
    "violation."
)
# The dead band of a tap leaves a gap that no search closes, so one that was asked for ends here.
_MOST_WORK_WITH_TAPS = 1e8
# No relaxation covers a metric, so a proof that was asked for runs every state, if this suffices.
_MOST_ENUMERATION_MS = 120_000


@dataclass(frozen=True)
class Proof:
    """A certificate, or the reason that there is none.

    Attributes:
        answer: The answer that was given, or a better one if `has_improved`.
        is_proposal: Whether it is the user's own, for which nothing was searched.
    """

    answer: Configuration
    certificate: Certificate | None = None
    reason: str | None = None
    has_improved: bool = False
    is_proposal: bool = False


def prove_answer(
    evaluator: Evaluator, answer: Configuration, run: Run, prove: bool | None, may_improve: bool
) -> Proof:
    """Work on a certificate: until its gap closes if `prove`, or a little if that is None."""
    if prove is False:
        return Proof(answer)
    try:
        _check_provable(evaluator, run)
        may_enumerate = evaluator.has_scored_all or (prove and evaluator.objective.goals.searched)
        if evaluator.solver.stand_in and may_enumerate and may_improve:
            return _after_hand_over(evaluator, answer, run, prove)
        if evaluator.objective.goals.searched and (
            proof := _with_metrics(evaluator, answer, run, bool(prove), may_improve)
        ):
            return proof
        uncovered, grid = _beyond_the_relaxation(evaluator), evaluator.grid
        is_loose = bool(grid.circuit.controls or grid.cases.planning)
        if evaluator.has_scored_all and (
            uncovered or (is_loose and not evaluator.doubt(evaluator.score(answer).objective_kw))
        ):
            return _by_enumeration(evaluator, answer)
        if uncovered:
            raise UnsupportedError(f"the relaxation does not cover {uncovered}")
        return _Prover(evaluator, answer, run, bool(prove)).proof(may_improve)
    except TooLargeError:
        return Proof(answer, reason=_NO_USEFUL_BOUND)
    except UnsupportedError as error:
        return Proof(answer, reason=f"There is no bound on the loss: {error}.")


def _after_hand_over(
    evaluator: Evaluator, answer: Configuration, run: Run, prove: bool | None
) -> Proof:
    """Let the reference run every state in place of a stand-in, and prove from there."""
    if not run.control.expired:
        evaluator.solver.hand_over(bool(prove))
    if not evaluator.rescore_if_contradicted(answer):
        raise UnsupportedError(f"{evaluator.solver.doubt}. `prove` runs the reference")
    if not evaluator.has_scored_all:
        enumerate_all(Trials(evaluator, run, _MOST_ENUMERATION_MS))
    best = min([answer, *evaluator.scores], key=evaluator.score)
    proof = prove_answer(evaluator, best, run, prove, may_improve=True)
    return replace(proof, has_improved=proof.answer != answer)


def _check_provable(evaluator: Evaluator, run: Run) -> None:
    loss_model = evaluator.objective.loss_model
    if error := evaluator.solver.failures.error:
        raise UnsupportedError(error)
    if evaluator.grid.cases.steps is not None or evaluator.cases is not evaluator.grid.cases:
        raise UnsupportedError("a certificate covers one snapshot and its cases, not a period")
    if not admits_every_tree(run.encoder):
        raise UnsupportedError("the encoder may forbid configurations in ways that no rule states")
    if not promises(loss_model.instance, "approximates_ac_loss"):
        raise UnsupportedError(f"the loss model '{loss_model.name}' does not aim at the AC loss")
    if evaluator.grid.held:
        raise UnsupportedError("a controller or option of the net is not run")


def _beyond_the_relaxation(evaluator: Evaluator) -> str | None:
    """Name what the relaxation of the power flow does not cover in this grid, if anything."""
    grid, controls = evaluator.grid, evaluator.grid.circuit.controls
    if gap := evaluator.solver.circuit_gap:
        return gap
    if grid.profiles is not None:
        return "a loss that is weighted over several cases"
    if np.isfinite(grid.circuit.q_range_mvar).any():
        return "the Q limits of generators"
    if controls and (controls.inverters or controls.regulators.shunt_per_step.any()):
        return "controlled inverters and shunts"
    return None


def _with_metrics(
    evaluator: Evaluator, answer: Configuration, run: Run, is_asked: bool, may_improve: bool
) -> Proof | None:
    """Certify by enumeration. None if a bound on the loss that leaves the metrics out will do."""
    goals, best = evaluator.objective.goals, answer
    if is_asked and may_improve and not evaluator.has_scored_all:
        states = enumerate_all(Trials(evaluator, run, _MOST_ENUMERATION_MS)) or ()
        rival = min([answer, *states], key=evaluator.score)
        best = rival if evaluator.solver.confirms(rival) else answer
    if goals.objective and math.isinf(evaluator.score(best).goals.objective):
        cause = f"the objective {goals.objective.name} has no value"
    elif evaluator.score(best).misses_bounds:
        is_known = evaluator.has_scored_all and not evaluator.doubt()
        found = "no configuration keeps" if is_known else "the answer misses"
        cause = f"{found} the limits on {listing(gauge.name for gauge in goals.bounds)}"
    elif evaluator.has_scored_all and (
        doubt := evaluator.doubt(evaluator.score(best).objective_kw)
    ):
        cause = doubt
    elif evaluator.has_scored_all and evaluator.score(best) <= min(evaluator.scores.values()):
        return replace(_by_enumeration(evaluator, best), has_improved=best != answer)
    elif goals.objective:
        cause = f"under the objective {goals.objective.name}, every radial state would have to run"
    elif best == answer:
        return None
    else:
        cause = "the run was stopped before one was found"
    return Proof(best, None, f"There is no bound on the loss: {cause}.", best != answer)


def _by_enumeration(evaluator: Evaluator, answer: Configuration) -> Proof:
    """Certify `answer` from the scores of all configurations."""
    own = evaluator.score(answer)
    if doubt := evaluator.doubt(own.objective_kw):
        raise UnsupportedError(doubt)
    if own.failed_steps:
        raise UnsupportedError("the answer has no AC solution in one of the cases")
    rank = attrgetter("failed_steps", "breach", "goals")
    kept = [s.objective_kw for s in evaluator.scores.values() if rank(s) <= rank(own)]
    saving_kw = own.objective_kw - min(kept)
    bound_kw = _reported_kw(evaluator, answer) - saving_kw
    is_material = saving_kw > OPTIMAL_GAP * abs(own.objective_kw)
    remarks = [_WORSE_VIOLATION.format(saving_kw)] * is_material
    if unsolved := counted(len(evaluator.unsolved), "radial configuration") * bool(
        evaluator.unsolved
    ):
        remarks.append(f"Left out, for want of an AC solution that supplies every bus: {unsolved}.")
    return Proof(answer, _certificate(evaluator, answer, bound_kw, remarks))


def _certificate(
    evaluator: Evaluator, answer: Configuration, bound_kw: float, remarks: list[str]
) -> Certificate:
    problem, answer_kw = evaluator.problem, _reported_kw(evaluator, answer)
    bound_kw = float(min(bound_kw, answer_kw))
    gap = (answer_kw - bound_kw) / gap_base_kw(answer_kw)
    has_costs = bool(problem.open_costs_kw.any() or problem.constant_cost_kw)
    covers = f"the AC loss{' plus the costs' * has_costs} of every radial configuration that "
    covers += f"obeys the rules{_limits_in_words(evaluator.score(answer).breach)}"
    covers += f" at {evaluator.grid.cases}" * bool(evaluator.grid.cases.planning)
    goals = evaluator.objective.goals
    if goals.bounds and evaluator.has_scored_all:
        covers += f", also those on {listing(gauge.name for gauge in goals.bounds)}"
    if goals.objective:
        covers += f", and has the best {goals.objective.name} of them all"
    covers += ", under the net's controllers" * bool(len(evaluator.grid.net.controller))
    return Certificate(
        bound_kw,
        gap,
        gap <= OPTIMAL_GAP,
        covers,
        has_costs,
        remarks,
        goals.objective.name if goals.objective else None,
        str(evaluator.grid.cases),
    )


def _reported_kw(evaluator: Evaluator, open_links: Configuration) -> float:
    """Return the objective with the loss as a result shows it."""
    loss_kw = evaluator.solver.reported(open_links).mean_loss_kw(evaluator.grid.cases.hours)
    return float(loss_kw + evaluator.problem.cost_kw(open_links))


class _Prover:
    def __init__(
        self, evaluator: Evaluator, answer: Configuration, run: Run, is_asked: bool
    ) -> None:
        self._evaluator, self._answer, self._is_asked = evaluator, answer, is_asked
        self._control, self._score = run.control, evaluator.score(answer)
        self._has_taps = evaluator.grid.circuit.controls is not None
        has_switches = "switch" in evaluator.problem.network.link_tables
        self._margin = _MARGIN_WITH_SWITCHES if has_switches else _SOLVER_MARGIN

    def proof(self, may_improve: bool) -> Proof:
        answer, problem = self._answer, self._evaluator.problem
        if self._score.failed_steps:
            raise UnsupportedError("the built-in AC solver does not solve the answer in every case")
        if problem.components and self._control.expired:
            raise UnsupportedError("the run was stopped before one was found")
        parts, searches = self._search()
        swaps, cheapest_kw, bound_kw = [], self._score.objective_kw, self._score.objective_kw
        for part, search in zip(parts, searches, strict=True):
            swaps.append(part.to_grid(search.best ^ part.problem.start))
            cheapest_kw -= search.start_kw - search.best_kw
            bound_kw -= search.start_kw - search.lower_bound_kw
        best = self._improved(swaps)
        # The search used the built-in solver, and a result shows pandapower's loss.
        above_kw = max(0.0, self._evaluator.score(best).objective_kw - self._reported_kw(best))
        cheapest_kw -= above_kw
        bound_kw -= above_kw + self._margin * abs(cheapest_kw) * bool(parts)

        chosen = best if may_improve else answer
        is_finished = all(search.is_finished for search in searches)
        remarks = self._remarks(chosen, best, cheapest_kw)
        certificate = _certificate(self._evaluator, chosen, bound_kw, remarks)
        if not (certificate.is_optimal or is_finished):
            if self._has_taps:
                remarks.append("Much of the gap is the taps' dead band, whose top the bound takes.")
            elif not self._is_asked:
                remarks.append("A longer proof would narrow the gap.")
        if (bounded := self._evaluator.objective.goals.bounds) and not certificate.is_optimal:
            named = listing(gauge.name for gauge in bounded)
            remarks.append(f"The bound leaves out the limit on {named}, so the gap holds its cost.")
        open_gap = (cheapest_kw - bound_kw) / gap_base_kw(cheapest_kw)
        if open_gap <= (1 if self._is_asked else _USEFUL_GAP):
            return Proof(chosen, certificate, has_improved=chosen != answer)
        reason = "No useful bound on the loss was found." if self._is_asked else _NO_USEFUL_BOUND
        remarks = self._remarks(chosen, best, cheapest_kw)
        return Proof(chosen, None, " ".join([reason, *remarks]), chosen != answer)

    def _search(self) -> tuple[list[AcProblem], list[BranchAndBound]]:
        evaluator, problem = self._evaluator, self._evaluator.problem.starting_at(self._answer)
        node_count, is_limited = problem.network.node_count, not self._is_asked
        if is_limited and node_count > _DEFAULT_MOST_NODES and evaluator.problem.components:
            raise TooLargeError(f"The grid has {node_count:,} nodes.")
        limits = evaluator.objective.policy.kept(self._score.breach)
        judged = evaluator.circuit if evaluator.cases.planning else None
        links = np.arange(len(problem.may_open))
        whole = AcProblem(problem, evaluator.grid.circuit, limits, links, judged)
        parts = whole.independent_parts()
        parts = [whole] if is_limited and len(parts) > _DEFAULT_MOST_PARTS else parts
        searches, per_node = [], _DEFAULT_MOST_COPIES / node_count if is_limited else math.inf
        for part in parts:
            hull = ac_hull(part, per_node * part.problem.network.node_count)
            searches.append(BranchAndBound(hull, part.price_kw, _TARGET_GAP - self._margin))
        if not all(math.isfinite(search.start_kw) for search in searches):
            raise UnsupportedError("the answer lies too close to a limit")
        most_work = _MOST_WORK_WITH_TAPS if self._has_taps else math.inf
        most_work = _DEFAULT_WORK if is_limited else most_work
        whole_kw = abs(self._score.objective_kw)
        searches = search_all(searches, self._control, "Proving", whole_kw, most_work)
        # Where a case forbids the states of least loss, the bound rises only leaf by leaf.
        near_kw = whole_kw * (_NEAR_GAP_IN_CASES if judged else _USEFUL_GAP / 2)
        if is_limited and not self._has_taps and _promise_to_end(searches, near_kw):
            searches = search_all(searches, self._control, "Proving", whole_kw, _PROMISING_WORK)
        return parts, searches

    def _improved(self, swaps: list[Configuration]) -> Configuration:
        """Return the answer with those of the parts' findings that make it better."""
        evaluator, best = self._evaluator, self._answer
        for swap in swaps:
            best = min(best, best ^ swap, key=evaluator.score)
        if best == self._answer or not evaluator.solver.confirms(best):
            return self._answer
        if evaluator.solver.circuit_gap:
            raise UnsupportedError("pandapower contradicts the built-in AC model on this grid")
        logger.info("The proof improved the answer to %s", evaluator.score(best))
        return best

    def _remarks(self, chosen: Configuration, best: Configuration, cheapest_kw: float) -> list[str]:
        remarks, chosen_kw, best_kw = [], self._reported_kw(chosen), self._reported_kw(best)
        if chosen != best:
            lines = self._evaluator.grid.open_indices(best, "line")
            remarks.append(
                f"The proof found a configuration that is {chosen_kw - best_kw:.4g} kW better "
                f"(open lines: {', '.join(map(str, lines))}). "
                "Without polishing, the answer stays the sampler's own."
            )
        if self._score.breach and best_kw - cheapest_kw > self._margin * abs(best_kw):
            remarks.append(_WORSE_VIOLATION.format(chosen_kw - cheapest_kw))
        return remarks

    def _reported_kw(self, open_links: Configuration) -> float:
        return _reported_kw(self._evaluator, open_links)


def _promise_to_end(searches: list[BranchAndBound], near_kw: float) -> bool:
    work, solves = sum(s.work for s in searches), sum(s.solves for s in searches)
    is_near = sum(search.gap_kw for search in searches) <= near_kw
    return is_near and work * _PROMISING_SOLVES <= solves * _PROMISING_WORK


def _limits_in_words(breach: Breach) -> str:
    if not breach:
        return " and keeps the limits"
    if Breach.TOLERATED_LIMIT in breach:
        is_kept = Breach.REQUESTED_LIMIT not in breach
        return " and keeps the limits given as options" if is_kept else ", whatever the limits"
    return " and keeps the limits, with those that are broken today widened to today's values"
