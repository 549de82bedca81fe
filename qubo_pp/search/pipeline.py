"""One search from top to bottom: sample, rank in AC, polish, and let the reference confirm."""

from __future__ import annotations

from dataclasses import replace

from qubo_pp._utils.control import Control
from qubo_pp._utils.wording import listing
from qubo_pp.errors import NoSolutionError, RuleConflictError, blaming
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.options import Options
from qubo_pp.plugins.nets import as_net
from qubo_pp.problem.sampling import Run
from qubo_pp.qubo.formulation import penalty_check
from qubo_pp.samplers.tree import TreeSampler
from qubo_pp.search.rounds import Rounds
from qubo_pp.search.selection import select_best
from qubo_pp.search.study import Study, build_study
from qubo_pp.topology.graph import Configuration


def study_and_search(
    net: NetSource, options: Options, control: Control
) -> tuple[Study, Rounds, Configuration]:
    """Search, and again without each dead part through which the answer feeds no customer.

    Every spanning tree energises such a part, so only a search without its ties leaves it dead.
    """
    options, spared = options.reusable(), list[str]()
    net = as_net(net, plugins=options.plugins)
    while True:
        try:
            study = build_study(net, options)
            may_repeat = study.grid.idle_ties(study.problem.start)
            rounds, answer = search(study, control.share(0.5) if may_repeat else control)
        except (RuleConflictError, NoSolutionError):
            # To energise them may take more changes than are allowed, or have no solution.
            study = build_study(net, replace(options, max_changes=None))
            if not (ties := _idle_ties(study, study.problem.start)):
                raise
        else:
            if not (ties := _idle_ties(study, answer)):
                break
        network = study.grid.network
        spared += map(network.describe, ties)
        words = (f"except:{table}:{index}" for table, index in map(network.element, ties))
        options = replace(options, switchable=[*study.grid.switchgear.policy, *words])
    rounds.evaluator.solver.go_on(control)
    rounds.run = replace(rounds.run, control=control)
    note = f"Left open, as it would energise a dead part for nobody: {listing(spared)}."
    study.notes.extend([note] * bool(spared))
    return study, rounds, answer


def _idle_ties(study: Study, state: Configuration) -> list[int]:
    """Return the ties of the parts that `state` energises in vain, unless a rule is about them."""
    ruled = {link for rule in study.rules for link in rule.coefficients}
    return [link for link in study.grid.idle_ties(state) if link not in ruled]


def search(study: Study, control: Control) -> tuple[Rounds, Configuration]:
    """Return the sampler's rounds, and the best configuration found."""
    options, problem = study.options, study.problem
    with blaming(str(study.encoder)):
        encoder_penalty = penalty_check(problem, study.encoder.instance, control)
    run = Run(int(options.seed or 0), control, study.encoder.instance, encoder_penalty)
    # Polishing anneals within the limits, which is what reweighting would do for `tree`.
    reweights = not (options.polish and isinstance(study.sampler.instance, TreeSampler))
    rounds = Rounds(study.sampler, study.evaluator(control), run, options.prune, reweights)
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
