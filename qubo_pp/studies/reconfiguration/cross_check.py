"""Score the answer with the loss models and the QUBO, so that each checks the others."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

from qubo_pp._utils.control import Control
from qubo_pp.errors import UnsupportedError, blaming
from qubo_pp.plugins.selection import Chosen
from qubo_pp.problem.problem import Problem
from qubo_pp.qubo.encoding import as_encoder
from qubo_pp.qubo.formulation import Formulation, variable_class
from qubo_pp.results.records import ModelLoss, QuboCheck
from qubo_pp.topology.graph import Configuration

# A QUBO of this size builds in a few tenths of a second.
MOST_INTERACTIONS = 700_000
# Past this product of loops and links, even the estimate would take noticeable time.
_MOST_LOOP_LINKS = 5000


def model_loss(name: str, problem: Problem, answer: Configuration) -> ModelLoss:
    today = problem.network.open_today
    before_kw = problem.loss_kw(today) if problem.network.tree(today).is_spanning else None
    after_kw, unmeshed_kw = problem.loss_kw(answer), problem.parts.unmeshed_loss_kw
    # If today's state breaks a rule, it may load the unmeshed links differently.
    is_comparable = before_kw is not None and problem.kept_open <= today
    meshed_before_kw = max(0.0, before_kw - unmeshed_kw) if before_kw and is_comparable else None
    return ModelLoss(name, before_kw, after_kw, meshed_before_kw, max(0.0, after_kw - unmeshed_kw))


def planned_qubo_check(
    problem: Problem,
    encoder: Chosen,
    answer: Configuration,
    control: Control,
    notes: list[str],
    warnings: list[str],
) -> QuboCheck | Callable[[], QuboCheck]:
    """Check a chosen encoder now, if there is time. The default one can wait until it is asked."""
    is_built_in = as_encoder(encoder.instance).is_built_in
    if is_built_in and encoder.name == "auto":
        return partial(_qubo_check, problem, encoder, answer, [], [])
    # Nothing says how long somebody else's encoder takes.
    if control.expired or not (is_built_in or math.isinf(control.deadline)):
        notes.append("To keep to the time, the whole grid's QUBO was not built.")
        return QuboCheck(encoder.name, built=False)
    return _qubo_check(problem, encoder, answer, notes, warnings)


def _qubo_check(
    problem: Problem, encoder: Chosen, answer: Configuration, notes: list[str], warnings: list[str]
) -> QuboCheck:
    """Build the whole QUBO if it is small, and compare its energy with the model's objective."""
    loop_links = sum(c.loop_count * c.switchable.sum() for c in problem.components)
    with blaming(str(encoder)):
        try:
            formulation = Formulation(problem, encoder.instance)
            is_small = (
                loop_links <= _MOST_LOOP_LINKS
                and formulation.size.interactions <= MOST_INTERACTIONS
            )
        except UnsupportedError as error:
            notes.append(f"There is no QUBO energy for the whole grid. {error}")
            is_small = False
        if not is_small:
            return QuboCheck(encoder.name, built=False)
        bqm, today = formulation.bqm, problem.network.open_today
        after = float(bqm.energy(formulation.sample(answer)))
        before = float(bqm.energy(formulation.sample(today))) if problem.allows(today) else None

    notes += formulation.notes
    expected = problem.objective_kw(answer) - problem.parts.unmeshed_loss_kw
    if not math.isclose(after, expected, rel_tol=1e-6, abs_tol=1e-6):
        warnings.append(
            f"{encoder} is not exact: it gives the answer the energy {after:.6f}, "
            f"and the loss model gives {expected:.6f}."
        )
    classes = dict(Counter(map(variable_class, formulation.labels)))
    return QuboCheck(
        encoder.name, True, bqm.num_variables, bqm.num_interactions, before, after, classes
    )
