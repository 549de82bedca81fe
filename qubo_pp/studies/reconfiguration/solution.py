"""Put the findings of a run together as the fields of a `Result`."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.wording import counted, listing
from qubo_pp.losses import ConstantCurrent
from qubo_pp.results.check import Check
from qubo_pp.results.records import (
    Action,
    CurvePoint,
    Polishing,
    Status,
    TradeOffPoint,
)
from qubo_pp.results.restoration import Restorability
from qubo_pp.search import pipeline
from qubo_pp.search.checks import check_of, why_no_solution, with_metrics
from qubo_pp.search.goals import Goals
from qubo_pp.search.proof import Proof
from qubo_pp.search.rounds import Rounds
from qubo_pp.search.study import Study
from qubo_pp.studies.reconfiguration.cross_check import model_loss, planned_qubo_check
from qubo_pp.studies.reconfiguration.evidence import Evidence
from qubo_pp.studies.reconfiguration.options_used import options_used
from qubo_pp.studies.reconfiguration.period_records import (
    counted_steps,
    period_of,
    schedule_notes,
    schedule_of,
)
from qubo_pp.studies.reconfiguration.schedule import StateSequence
from qubo_pp.studies.reconfiguration.without_generation import warnings_without_generation
from qubo_pp.studies.reconfiguration.worth import (
    is_slight,
    marginal_warning,
    saved_kw,
    yearly_saving,
)


def assemble(
    study: Study,
    rounds: Rounds,
    proof: Proof,
    restorability: Restorability | None,
    plan: StateSequence | None,
    savings_curve: list[CurvePoint] | None,
    trade_off: list[TradeOffPoint] | None,
    started: float,
) -> dict[str, Any]:
    answer = proof.answer
    grid, evaluator, solver = study.grid, rounds.evaluator, rounds.evaluator.solver
    network, notes, warnings = grid.network, list(study.notes), list(study.warnings)
    today, chosen = (solver.reported(state) for state in (network.open_today, answer))
    hours = grid.cases.hours * counted_steps(today, chosen)
    incurable = [] if proof.is_proposal else evaluator.incurable()
    before = check_of(grid, network.open_today, today, study.limits, hours, incurable=incurable)
    after = check_of(grid, answer, chosen, study.limits, hours, incurable=incurable)
    goals = evaluator.objective.goals
    before = with_metrics(before, goals, solver.state(network.open_today))
    after = with_metrics(after, goals, solver.state(answer))
    warnings += goals.warnings
    problem = evaluator.revised(study.problem, answer)
    nominal = study.problem.with_terms(ConstantCurrent().terms(network))
    period = None
    if grid.profiles is not None:
        period = period_of(evaluator, answer, study.options.price_per_mwh, notes, warnings)
    elif study.options.price_per_mwh is not None and "cost" not in after.metrics:
        warnings.append(
            "The price is not used, since one snapshot says little about a year. `loss_hours` or "
            "`profiles` give the energy to price."
        )
    notes += solver.advice(answer)
    if not before.converged and not before.error:
        notes.append(
            f"Today's state has no AC solution. {why_no_solution(solver, network.open_today)}"
        )
    qubo = planned_qubo_check(problem, study.encoder, answer, rounds.run.control, notes, warnings)

    raw = rounds.best if rounds.candidates else None
    raw_kw = after.loss_kw if raw == answer else rounds.ac_loss_kw
    found_by = "proof" if proof.has_improved else pipeline.found_by(study, rounds, answer)
    if found_by == "polish" and restorability and restorability.cost_kw:
        found_by = "n-1 search"
    found_by = "proposal" if proof.is_proposal else found_by
    is_polished = found_by == "polish"
    notes += [*_notes(study, rounds, before, found_by), *goals.notes]
    notes += schedule_notes(study.problem, plan, answer) if plan else []
    warnings += [*rounds.warnings, *_warnings(before, after, grid.actions(answer), goals, proof)]
    is_marginal = not goals.searched and study.problem.start == network.open_today != answer
    if is_marginal := is_marginal and is_slight(before, after):
        warnings.append(marginal_warning(before, after))
    warnings += [
        *solver.failures.warnings,
        *warnings_without_generation(solver, study.problem, study.limits, answer),
    ]
    if unsolved := [name for name, case in after.cases.items() if not case.converged]:
        warnings.append(f"The answer has no AC solution in case {listing(unsolved)}.")
    if proof.certificate and (error := solver.failures.error):
        proof = replace(proof, certificate=None, reason=f"There is no bound on the loss: {error}.")
    if after.violations and rounds.run.control.expired:  # the status names only the violation
        warnings.append("The run was stopped early. With more time it may find a better answer.")
    series_kw = {"today": today.loss_kw, "fixed": chosen.loss_kw} if period else {}
    series_kw |= {"schedule": plan.loss_kw, "best fixed": plan.fixed_loss_kw} if plan else {}
    return {
        "grid": grid.name,
        "status": _status(study, rounds, proof, after),
        "is_marginal": is_marginal,
        "yearly_saving": yearly_saving(study.options, before, after),
        "found_by": found_by,
        "actions": grid.actions(answer),
        "before": before,
        "after": after,
        "model": model_loss(study.loss_model.name, problem, answer),
        "constant_current": model_loss("constant-current", nominal, answer),
        "qubo": qubo,
        "sampler": rounds.record(raw_kw),
        "polish": Polishing(
            enabled=study.options.polish,
            changes=len(answer ^ raw) if is_polished and raw is not None else 0,
            ac_gain_kw=raw_kw - after.loss_kw if is_polished and raw_kw and after.loss_kw else None,
        ),
        "certificate": proof.certificate,
        "no_certificate_reason": proof.reason,
        "n_minus_1": restorability,
        "savings_curve": savings_curve,
        "objective": goals.objective.name if goals.objective else "loss",
        "trade_off": trade_off,
        "trade_off_metric": goals.trade_off and goals.trade_off.name,
        "period": period,
        "schedule": schedule_of(grid, plan) if plan else None,
        "notes": notes,
        "warnings": warnings,
        "seed": rounds.run.seed,
        "seconds": time.time() - started,
        "_evidence": Evidence(
            grid=grid,
            problem=study.problem,
            limits=study.limits,
            answer=answer,
            solver=solver.resumed(Control()),
            order_cases=solver.at_peak(network.open_today),
            bus_vm_pu=(np.fmin.reduce(today.bus_vm_pu, 1), np.fmin.reduce(chosen.bus_vm_pu, 1)),
            loading_percent=(
                np.fmax.reduce(today.loading_percent, 1),
                np.fmax.reduce(chosen.loading_percent, 1),
            ),
            customers_column=study.options.customers,
            loss_series_kw=series_kw,
            schedule=plan.entries if plan else [],
            options=options_used(study.options),
        ),
    }


def _status(study: Study, rounds: Rounds, proof: Proof, after: Check) -> Status:
    conditions = {
        Status.LIMITS_VIOLATED: after.violations,
        Status.PROPOSED: proof.is_proposal,
        Status.INTERRUPTED: rounds.run.control.interrupted.is_set(),
        Status.NOTHING_TO_CHOOSE: not study.problem.components,
        Status.MODEL_OPTIMAL: rounds.proves(proof.answer),
        Status.TIME_LIMIT: rounds.ran_out_of_time or rounds.run.control.expired,
    }
    return next((status for status, holds in conditions.items() if holds), Status.BEST_FOUND)


def _notes(study: Study, rounds: Rounds, before: Check, found_by: str) -> list[str]:
    notes, has_choice = [], bool(study.problem.components)
    if has_choice and not rounds.reads and found_by != "proposal":
        notes.append(
            f"Nothing was sampled: the run was stopped before '{rounds.sampler.name}' drew a read."
        )
    if before.faults and before.converged:
        notes.append(f"Today {'; '.join(before.faults)}.")
    if rounds.was_pruned:
        notes.append("A classical bound was used: a branch-exchange descent pruned the links.")
    elif rounds.prunes and has_choice and study.options.objective != "loss":
        notes.append("Nothing was pruned: the bound is on the loss, which is not the objective.")
    elif rounds.prunes and has_choice:
        notes.append(
            "Nothing was pruned: no configuration within all limits was known to bound by."
        )
    if rounds.lower_bound_kw is not None:
        priced = " with the objective's terms" * (study.options.objective != "loss")
        notes.append(
            f"The bound and any proof concern the loss model '{study.loss_model.name}'{priced}, "
            "not AC."
        )
    if found_by == "today" and rounds.reads:
        notes.append("Nothing that was found beats today's state, so it stays.")
    return notes


def _warnings(
    before: Check, after: Check, actions: list[Action], goals: Goals, proof: Proof
) -> list[str]:
    warnings = []
    curable = [violation for violation in after.violations if not violation.is_incurable]
    if incurable := [violation for violation in after.violations if violation.is_incurable]:
        warnings.append(
            f"No switching cures {counted(len(incurable), 'violation')}; the worst: {incurable[0]}."
        )
    if curable:
        lead = "No configuration found keeps every limit. The answer"
        warnings.append(
            f"{'The proposal' if proof.is_proposal else lead} has "
            f"{counted(len(curable), 'violation' if not incurable else 'further violation')}; "
            f"the worst: {curable[0]}."
        )
    if unknown := [gauge.name for gauge in goals.searched if gauge.name not in after.metrics]:
        warnings.append(f"For the answer, the metric {listing(unknown)} has no finite value.")
    if weak := [a.index for a in actions if a.is_disconnector and a.operation == "open"]:
        warnings.append(
            f"Only a disconnector can open the loop at switch {listing(weak)}. "
            "It cannot break a load current: check that it may be operated there."
        )
    loses_more = saved_kw(before, after) < 0
    if loses_more and proof.is_proposal:
        warnings.append("The proposal loses more than today's state.")
    elif loses_more:
        cause = "is not a radial grid that supplies every bus" if before.faults else None
        if goals.objective and not cause:
            cause = f"breaks a rule or limit, or is worse in {goals.objective.name}"
        cause = cause or "breaks a rule or limit, or has a higher objective in the loss model"
        warnings.append(f"The answer loses more than today's state, which {cause}.")
        if before.closed_loops:
            warnings[-1] += " To leave loops closed, use `switchable` below-kv:KV or except:LINE."
    return warnings
