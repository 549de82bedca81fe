"""Model a grid once, and solve it again whenever its loads change."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from qubo_pp._utils.control import Control
from qubo_pp._utils.notebook import table_view
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp.grid.cases.planning import judged_cases
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.grid.model.live_net import LiveNet
from qubo_pp.grid.model.switchgear import apply_actions
from qubo_pp.grid.model.tap_changers import regulate_taps
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.options import Options, Policy
from qubo_pp.plugins.nets import as_net
from qubo_pp.problem.construction import with_items
from qubo_pp.problem.rules import change_items
from qubo_pp.problem.sampling import Run
from qubo_pp.results.check import Tap, Violation
from qubo_pp.results.records import Action
from qubo_pp.search.checks import failure_of, figures_of, measured, taps_in, violations_in
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.goals import Goals
from qubo_pp.search.objective import Objective
from qubo_pp.search.polish import Polisher
from qubo_pp.search.rounds import Rounds
from qubo_pp.search.selection import select_best
from qubo_pp.search.study import build_study
from qubo_pp.topology.graph import Configuration

if TYPE_CHECKING:
    from pandapower import pandapowerNet

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Update:
    """The answer of `Reconfigurer.solve`. Its figures are the fast solver's, where it is trusted.

    Attributes:
        actions: The switches to close and to open, from the net's present state.
        changes: How many lines and bus-bus switches that changes.
        ac_loss_before_kw: The loss of the present state; None if it has no AC solution.
        violations: The limits that are broken after the actions, the worst first.
        taps: Where the controllers then leave the taps.
        metrics: The value that each metric named in the options has after the actions.
        judged_at: At what load the limits were checked, in words.
        notes: What was assumed or left unchecked, and `warnings` any power flow that failed.
    """

    actions: list[Action]
    changes: int
    open_lines: list[int]
    open_bus_switches: list[int]
    ac_loss_before_kw: float | None
    ac_loss_after_kw: float
    violations: list[Violation]
    seconds: float
    taps: list[Tap] = field(default_factory=list)
    _tap_set_point: float | str | None = field(default=None, repr=False)
    metrics: dict[str, float] = field(default_factory=dict)
    judged_at: str = "the stored load"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def proven_optimal(self) -> bool:
        """Always false: an update is too brief for a proof."""
        return False

    def _repr_html_(self) -> str:
        names = ("ac_loss_before_kw", "ac_loss_after_kw", "changes", "open_lines")
        problems = [*map(str, self.violations[:1]), *self.warnings]
        figures = {name: getattr(self, name) for name in names}
        return table_view(f"Judged at {self.judged_at}", figures, problems, self.notes)

    def apply(self, net: pandapowerNet) -> None:
        """Make `actions` on `net`."""
        apply_actions(net, self.actions)
        if self._tap_set_point is not None:
            regulate_taps(net, self._tap_set_point)


class Reconfigurer:
    """Models `net` and searches it in full, so that each later `solve` takes milliseconds.

    The options are those of `reconfigure`. Changes and harm count from the state that the net has
    at each `solve`, and cases from its powers then. The search is classical, and proves nothing.
    A metric may read any part of the net, so with one each `solve` models the net again.

    >>> import qubo_pp
    >>> net = qubo_pp.load_net("case33bw")
    >>> solver = Reconfigurer(net, change_cost_kw=0.1)
    >>> solver.solve(net).apply(net)
    >>> net.load.loc[16, "p_mw"] = 0.9
    >>> update = solver.solve(net)
    >>> update.ac_loss_after_kw < update.ac_loss_before_kw
    True
    """

    @keeping_filters()
    def __init__(
        self,
        net: NetSource,
        *,
        switchable: Policy = "auto",
        min_vm_pu: float | None = None,
        max_vm_pu: float | None = None,
        max_loading_percent: float | None = None,
        keep_open: Iterable[int | str] = (),
        keep_closed: Iterable[int | str] = (),
        max_changes: int | None = None,
        change_cost_kw: float = 0.0,
        allow_phase_mismatch: bool = False,
        plugins: Iterable[Any] = (),
        seed: int = 0,
        power_flow: Any = "auto",
        controls: bool = True,
        tap_set_point: float | str | None = None,
        metrics: Iterable[Any] = (),
        objective: Any = "loss",
        limits: Mapping[Any, float | str] | None = None,
        price_per_mwh: float | None = None,
        failure_rate: str | None = None,
        repair_time: str | None = None,
        customers: str | None = None,
        switching_time: float = 1.0,
        lost_load_per_mwh: float | None = None,
        loss_hours: float | None = None,
        cases: Any = "none",
    ) -> None:
        self._options = Options.among(locals()).reusable()
        self._run = Run(int(seed or 0), Control(), None, _admits_all)
        self._has_metrics = bool(self._options.metrics or limits or objective != "loss")
        self._last: list[tuple[str, int]] = []
        self._remember(
            self._search_in_full(self._model(as_net(net, plugins=self._options.plugins)))
        )

    @keeping_filters()
    def solve(self, net: NetSource) -> Update:
        """Solve for the powers that `net` has now, from the last answer. `net` does not change.

        If more than the powers of loads and generators has changed, such as a tap, or a switch
        that no update operated, the net is modelled again first. If the brief search ends in a
        violation that switching might clear, the search is repeated in full.

        Raises:
            QuboPPError: The net is faulty, or no configuration found has an AC solution.
        """
        started, net = time.perf_counter(), as_net(net, plugins=self._options.plugins)
        may_follow = not (self._solver.circuit_gap or self._has_metrics)
        cases_of = partial(judged_cases, self._options.cases, None)
        if may_follow and (grid := self._live.read(net, cases_of)) is not None:
            evaluator = self._evaluator(self._solver.resumed(Control(), grid))
            answer = self._search_briefly(evaluator)
            if _is_settled(evaluator, answer):
                return self._update(net, evaluator, answer, started)
        logger.info("The net is modelled again")
        evaluator = self._model(net)
        answer = self._search_briefly(evaluator)
        is_settled = not evaluator.solver.circuit_gap and _is_settled(evaluator, answer)
        if evaluator.objective.goals.searched or not is_settled:
            answer = min(answer, self._search_in_full(evaluator), key=evaluator.score)
        return self._update(net, evaluator, answer, started)

    def _update(
        self, net: pandapowerNet, evaluator: Evaluator, answer: Configuration, started: float
    ) -> Update:
        before, after = evaluator.solver.today, evaluator.solver.solve(answer)
        hours, modelled = evaluator.grid.cases.hours, self._study.grid
        if not after.converged[0]:
            lead = "The AC power flow converges for no radial configuration found."
            raise failure_of(evaluator.solver, answer, lead)
        self._remember(answer)
        state = evaluator.solver.state(answer, evaluator.solver.solve)
        values, missed = measured(evaluator.objective.goals, state)
        return Update(
            actions=self._live.plan(net, answer),
            changes=len(answer ^ evaluator.grid.network.open_today),
            open_lines=modelled.open_indices(answer, "line"),
            open_bus_switches=modelled.open_indices(answer, "switch"),
            ac_loss_before_kw=figures_of(before, hours)["loss_kw"],
            ac_loss_after_kw=after.mean_loss_kw(hours),
            violations=violations_in(modelled, after, self._study.limits) + missed,
            seconds=time.perf_counter() - started,
            taps=taps_in(modelled, after),
            metrics={gauge.name: value for gauge, value in values.items()},
            judged_at=str(evaluator.grid.cases),
            notes=list(modelled.notes),
            warnings=[*modelled.warnings, *evaluator.solver.failures.warnings],
            _tap_set_point=modelled.tap_set_point,
        )

    def _model(self, net: pandapowerNet) -> Evaluator:
        study = build_study(net, replace(self._options, max_changes=None, change_cost_kw=0.0))
        self._study, self._live = study, LiveNet(net, study.grid)
        self._solver = study.solver(Control())
        return self._evaluator(self._solver)

    def _evaluator(self, solver: AcSolver) -> Evaluator:
        """Pose the problem for the powers and the state that the solver's grid has."""
        limits, loss_model, options = self._study.limits, self._study.loss_model, self._options
        network = solver.grid.network
        problem = replace(self._study.problem, network=network)
        problem = problem.with_terms(loss_model.instance.terms(network))
        if problem.allows(network.open_today):
            problem = problem.starting_at(network.open_today)
        problem = with_items(
            problem, change_items(network, options.max_changes, options.change_cost_kw)
        )
        goals = self._study.goals(solver, reports=False) if self._has_metrics else Goals()
        return Evaluator(
            solver, Objective.against_today(problem, limits, loss_model, solver, goals)
        )

    def _search_in_full(self, evaluator: Evaluator) -> Configuration:
        rounds = Rounds(self._study.sampler, evaluator, self._run, prunes=False, reweights=False)
        rounds.sample(evaluator.problem)
        return select_best(rounds, polishes=True)

    def _search_briefly(self, evaluator: Evaluator) -> Configuration:
        problem = evaluator.problem
        links = (self._study.grid.network.find_link(index, table) for table, index in self._last)
        last = frozenset(link for link in links if link is not None)
        starts = [evaluator.objective.baseline, *([last] if problem.allows(last) else [])]
        best = min(starts, key=evaluator.score)
        revised = evaluator.revised(problem, best)
        if not revised.components:
            return best
        # Another seed each time, so that what one brief search misses the next may find.
        self._run = replace(self._run, seed=self._run.seed + 1)
        return Polisher(revised, evaluator, self._run).polish_briefly(best)

    def _remember(self, answer: Configuration) -> None:
        """Keep the answer by its elements, since links are numbered anew with each model."""
        self._last = list(map(self._study.grid.network.element, answer))


def _admits_all(_: Configuration) -> float:
    return 0.0


def _is_settled(evaluator: Evaluator, answer: Configuration) -> bool:
    """Return whether `answer` has a solution, and no violation that switching might clear."""
    score = evaluator.score(answer)
    return not (score.failed_steps or score.excess_points)
