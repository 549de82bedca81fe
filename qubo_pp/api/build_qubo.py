"""Build the QUBO of a grid."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qubo_pp._utils.quiet import keeping_filters
from qubo_pp._utils.wording import counted
from qubo_pp.bounds import meshed_flow
from qubo_pp.errors import OptionError, TooLargeError, blaming, check_number
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.options import FIXED_LOSS_MODEL, Options, PluginOptions, Policy
from qubo_pp.plugins.selection import Chosen
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.problem import Problem
from qubo_pp.qubo.encoding import NeighbourhoodEncoder, as_encoder
from qubo_pp.qubo.formulation import Formulation, penalty_check
from qubo_pp.qubo.model import PAPER_PENALTY_GAP, Qubo, graph_metrics
from qubo_pp.search.study import build_study


class UnbuiltError(TooLargeError):
    """The QUBO is past the size limit. `metrics` holds what is known without building it."""

    def __init__(self, message: str, metrics: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.metrics = metrics or {}


@keeping_filters()
def build_qubo(
    net: NetSource,
    *,
    encoder: Any = "auto",
    loss_model: Any = FIXED_LOSS_MODEL,
    prune: bool = False,
    scale: float | None = None,
    switchable: Policy = "auto",
    keep_open: Iterable[int] = (),
    keep_closed: Iterable[int] = (),
    max_changes: int | None = None,
    change_cost_kw: float = 0.0,
    allow_phase_mismatch: bool = False,
    profiles: Any = None,
    plugins: Iterable[Any] = (),
    encoder_options: PluginOptions = None,
    loss_model_options: PluginOptions = None,
    objective: Any = "loss",
    price_per_mwh: float | None = None,
    failure_rate: str | None = None,
    repair_time: str | None = None,
    customers: str | None = None,
    switching_time: float = 1.0,
    lost_load_per_mwh: float | None = None,
    loss_hours: float | None = None,
    cases: Any = "none",
) -> Qubo:
    """Return the QUBO of `net`. See `reconfigure` for the arguments that the two share.

    Args:
        encoder: "exchanges" gives a QUBO without penalties, for one neighbourhood of today's state.
        encoder_options: Every encoder takes `penalty_factor`, the penalty weight as a multiple of
            the safe one.
        prune: Leave out the links that a bound shows to be closed in every optimum.
        scale: The energy of one kW. By default 1. If it is given, every penalty is also raised
            to at least the paper's gap of 2, unless `penalty_factor` is given too.
        objective: Add this metric's terms, taken about today's state, at a price that
            `metrics()["objective_price_kw"]` gives.
        cases: Those with "hours" give the loss. A QUBO holds no limits, so others add nothing.

    Raises:
        TooLargeError: The estimated size is past the limit. Nothing was built.

    >>> qubo = build_qubo("case33bw", encoder="paper", scale=0.01)
    >>> round(float(qubo.bqm.energy(qubo.encode([6, 8, 13, 31, 36]))), 5)
    1.16379
    """
    check_number("scale", scale)
    if scale == 0:
        raise OptionError("scale must be above 0.")
    study = build_study(net, Options.among(locals()))
    grid, chosen, (problem, priced) = study.grid, study.encoder, study.priced_problem()
    notes = study.notes + study.warnings
    with blaming(str(chosen)):
        if prune and problem.components:
            problem, note = pruned_by_descent(problem, chosen)
            notes.append(note)
        adapted = as_encoder(chosen.instance)
        if not adapted.is_whole and problem.components:
            problem, note = _neighbourhood(problem, adapted.given)
            notes.append(note)
        names = {"grid": grid.name, "encoder": chosen.name, "loss_model": study.loss_model.name}
        about: dict[str, Any] = {**names, "pruned": prune, **priced}
        about["is_whole_problem"] = adapted.is_whole
        least_weight_kw = 0.0 if scale is None else PAPER_PENALTY_GAP / scale
        formulation = Formulation(problem, chosen.instance, least_weight_kw)
        size = formulation.size
        try:
            size.refuse_if_too_large()
        except TooLargeError as error:
            estimates = {"built": False, **size._asdict(), "variables_by_class": {}}
            metrics = about | estimates | graph_metrics(problem) | {"notes": [*notes, str(error)]}
            raise UnbuiltError(str(error), metrics) from None
        fixed_open = [
            (table, index)
            for table in ("line", "switch")
            for index in grid.open_indices(frozenset(), table)
        ]
        return Qubo(
            formulation, scale or 1.0, fixed_open, about, notes + formulation.notes, study.warnings
        )


def _neighbourhood(problem: Problem, encoder: NeighbourhoodEncoder) -> tuple[Problem, str]:
    part = encoder.neighbourhood(problem)
    is_today = problem.start == problem.network.open_today
    return part, (
        "This QUBO covers one neighbourhood, and is not the whole problem: "
        f"{counted(len(part.movable_ties), 'branch exchange')} from "
        f"{'the present' if is_today else 'one allowed radial'} state, chosen classically. Its "
        "optimum need not be the grid's. A search builds the next one on each better tree."
    )


def pruned_by_descent(problem: Problem, encoder: Chosen) -> tuple[Problem, str]:
    """Prune by the result of a branch-exchange descent, and say so."""
    penalty = penalty_check(problem, encoder.instance)
    for incumbent in (BranchExchange.of(problem).descend(problem.start), problem.start):
        if incumbent is not None and not penalty(incumbent):
            pruned = meshed_flow.prune(problem.starting_at(incumbent), apart=True)
            kept, links = (sum(c.switchable.sum() for c in p.components) for p in (pruned, problem))
            known_kw = problem.loss_kw(incumbent)
            return pruned, (
                f"A classical bound was used: a configuration of {known_kw:.3f} kW "
                f"leaves {kept} of {links} links able to open, and sets the penalty weight."
            )
    return problem, "Nothing was pruned: the encoder forbids the configurations that give a bound."
