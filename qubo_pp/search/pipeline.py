"""One search from top to bottom: sample, rank in AC, polish, and let the reference confirm."""

from __future__ import annotations

from qubo_pp._utils.control import Control
from qubo_pp.errors import blaming
from qubo_pp.problem.sampling import Run
from qubo_pp.qubo.formulation import penalty_check
from qubo_pp.samplers.tree import TreeSampler
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.objective import Objective
from qubo_pp.search.rounds import Rounds
from qubo_pp.search.selection import select_best
from qubo_pp.search.study import Study
from qubo_pp.topology.graph import Configuration


def search(study: Study, control: Control) -> tuple[Rounds, Configuration]:
    """Return the sampler's rounds, and the best configuration found."""
    options, problem = study.options, study.problem
    with blaming(str(study.encoder)):
        encoder_penalty = penalty_check(problem, study.encoder.instance, control)
    run = Run(int(options.seed or 0), control, study.encoder.instance, encoder_penalty)
    solver = study.solver(control)
    objective = Objective.against_today(
        problem, study.limits, study.loss_model, solver, study.goals(solver)
    )
    # Polishing anneals within the limits, which is what reweighting would do for `tree`.
    reweights = not (options.polish and isinstance(study.sampler.instance, TreeSampler))
    rounds = Rounds(study.sampler, Evaluator(solver, objective), run, options.prune, reweights)
    rounds.sample(problem)
    return rounds, select_best(rounds, options.polish)


def found_by(study: Study, rounds: Rounds, answer: Configuration) -> str:
    """Name what found `answer`, so that the sampler gets no credit for the work of others."""
    was_given = rounds.details.get("warm_start") and answer == study.problem.start
    if rounds.candidates and answer == rounds.best and not was_given:
        return study.sampler.name
    if answer == study.grid.network.open_today:
        return "today"
    if answer in (rounds.evaluator.objective.baseline, study.problem.start):
        return "nearest radial state"
    return "polish" if study.options.polish else study.sampler.name
