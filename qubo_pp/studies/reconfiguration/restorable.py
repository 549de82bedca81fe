"""The step of `reconfigure` that keeps the grid as easy to restore as it is today."""

from __future__ import annotations

from dataclasses import replace

from qubo_pp._utils.wording import counted
from qubo_pp.problem.sampling import Run
from qubo_pp.results.certificate import OPTIMAL_GAP
from qubo_pp.results.restoration import Restorability
from qubo_pp.search.proof import Proof
from qubo_pp.search.rounds import Rounds
from qubo_pp.search.study import Study
from qubo_pp.studies.restoration.n_minus_1 import keep_restorable

_CONDITION = "the N-1 condition"


def with_n_minus_1(
    study: Study, rounds: Rounds, run: Run, proof: Proof
) -> tuple[Proof, Restorability | None]:
    """Return the answer that meets the condition, if one is set. Its remarks go into `study`."""
    options, score = study.options, rounds.evaluator.score
    if options.n_minus_1 is None:
        return proof, None
    answer, record = keep_restorable(rounds, run, proof.answer, options, study.rules)
    if not record.is_complete:
        is_today = answer == study.grid.network.open_today
        outcome = "so today's state stays" if is_today else "so the answer may not meet it"
        study.warnings.append(f"The run was stopped before {_CONDITION} was checked, {outcome}.")
    elif record.unrestorable_after > record.unrestorable_before + record.unknown_before:
        study.warnings.append(
            f"No configuration that obeys the rules was found to meet {_CONDITION}."
        )
    elif record.unknown_after and answer != study.grid.network.open_today:
        study.warnings.append(
            f"For {counted(record.unknown_after, 'outage')} no plan was found and none ruled out, "
            f"so the answer is not known to meet {_CONDITION}."
        )
    if options.profiles is not None:
        study.notes.append("Outages are tried at the steps that are the most demanding today.")
    if options.savings_curve or options.trade_off or options.operation_cost_kwh is not None:
        study.notes.append(
            f"Only the answer meets {_CONDITION}: a savings curve, trade-off or schedule may not."
        )
    if answer == proof.answer:
        return proof, record
    if proof.certificate is None or score(answer)[:3] != score(proof.answer)[:3]:
        reason = proof.reason or f"There is no bound on the loss under {_CONDITION}."
        return Proof(answer, reason=None if options.prove is False else reason), record
    # A bound on all configurations holds for those that meet the condition.
    gap = max(0.0, 1 - proof.certificate.lower_bound_kw / score(answer).objective_kw)
    remark = f"The bound leaves out {_CONDITION}, so the gap includes its cost."
    certificate = replace(
        proof.certificate, gap=gap, is_optimal=gap <= OPTIMAL_GAP, remarks=[remark]
    )
    return Proof(answer, certificate), record
