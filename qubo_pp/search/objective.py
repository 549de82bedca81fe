"""What makes one configuration better than another: limits, no harm, metrics, then the loss."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qubo_pp._utils.promises import promises
from qubo_pp.errors import blaming
from qubo_pp.grid.circuit.harm import LOSS_SHARE_PER_POINT, Breach, HarmPolicy
from qubo_pp.grid.circuit.limits import Limit, severity
from qubo_pp.grid.circuit.readings import AcFlow, Readings
from qubo_pp.grid.model.state import State
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.plugins.selection import Chosen
from qubo_pp.problem.loss import RevisingLossModel, check_terms
from qubo_pp.problem.problem import Problem
from qubo_pp.search.baseline import baseline_of, harm_policy
from qubo_pp.search.goals import Goals
from qubo_pp.topology.graph import Configuration

# Losses that differ by less than this share are equal, and the number of changes decides.
_RESOLUTION = 1e-7


class GoalRank(NamedTuple):
    """All zero unless metrics have a say.

    Attributes:
        requested_points: The whole points over the electrical limits that the user set.
        bound_excess: How far the metrics are beyond their bounds.
        objective: The rank of the objective's value.
    """

    requested_points: float = 0.0
    bound_excess: float = 0.0
    objective: float = 0.0


class Score(NamedTuple):
    """Smaller is better, field by field.

    Attributes:
        priced_kw: The objective, plus the price of the violations.
        objective_kw: The loss, plus the costs.
        excess_points: The worst violation that a search should work on from here.
        loss_kw: The AC loss, whatever the loss model aims at.
    """

    failed_steps: int
    breach: Breach
    goals: GoalRank
    priced_kw: float
    changes: int
    objective_kw: float
    excess_points: float
    loss_kw: float = math.nan

    @property
    def is_unhindered(self) -> bool:
        """Whether only the loss and the costs set its rank."""
        return not (self.breach or any(self.goals))

    @property
    def standing(self) -> tuple[float, ...]:
        """Which limits it keeps, those on metrics included."""
        return self.failed_steps, self.breach, self.goals.requested_points, self.goals.bound_excess

    @property
    def misses_bounds(self) -> bool:
        return self.goals.bound_excess > 0

    @property
    def is_feasible(self) -> bool:
        """Whether it has an AC solution, keeps the user's limits and does no harm."""
        return not self.failed_steps and self.breach <= Breach.ANY_LIMIT


@dataclass(frozen=True)
class Objective:
    """Ranks configurations by their AC readings. It runs no power flow itself.

    Attributes:
        baseline: The state that harm is measured against.
        baseline_kw: Its loss, which sets the price of a violation.
        least_gain_kw: A smaller gain is within the power flow's accuracy, and switches nothing.
    """

    problem: Problem
    loss_model: Chosen
    policy: HarmPolicy
    baseline: Configuration
    baseline_kw: float
    goals: Goals
    least_gain_kw: float = 0.0

    @classmethod
    def against_today(
        cls,
        problem: Problem,
        limits: tuple[Limit, ...],
        loss_model: Chosen,
        solver: AcSolver,
        goals: Goals,
    ) -> Objective:
        baseline = baseline_of(problem)
        readings = solver.solve(baseline)
        loss_kw = readings.mean_loss_kw(solver.grid.cases.hours)
        if math.isnan(loss_kw) or not promises(loss_model.instance, "approximates_ac_loss"):
            loss_kw = problem.loss_kw(baseline)
        policy = harm_policy(solver.grid, problem, limits, readings)
        is_ac_loss = promises(loss_model.instance, "approximates_ac_loss")
        least_gain_kw = solver.reference.accuracy_kw(loss_kw) * is_ac_loss
        return cls(problem, loss_model, policy, baseline, loss_kw, goals, least_gain_kw)

    @property
    def limits(self) -> tuple[Limit, ...]:
        return self.policy.limits

    def score(self, state: State) -> Score:
        open_links, readings, ac_loss_kw = state.open_links, state.readings, state.loss_kw
        problem, failed_steps = self.problem, len(readings.unsolved)
        changes = len(open_links ^ problem.network.open_today)
        if not math.isfinite(ac_loss_kw):
            failed_steps = max(1, failed_steps)
            return Score(failed_steps, Breach.NONE, GoalRank(), math.inf, changes, math.inf, 0.0)
        if not promises(self.loss_model.instance, "approximates_ac_loss"):
            ac_loss_kw = self.revised(problem, readings).loss_kw(open_links)
        objective_kw = ac_loss_kw + problem.cost_kw(open_links)
        breaches, points = self.policy.assess(readings)
        breach = Breach(int(breaches[0]))
        priced_kw = objective_kw + LOSS_SHARE_PER_POINT * self.baseline_kw * points[0]
        priced_kw += self.least_gain_kw * bool(changes)
        priced_kw = round(priced_kw / self._resolution_kw) * self._resolution_kw
        excess_points = severity(readings, self.policy.pressing(breach)).worst if breach else 0.0
        goals = GoalRank()
        if self.goals.searched:
            asked = severity(readings, self.policy.relievable).worst_requested if breach else 0.0
            goals = GoalRank(math.floor(asked), *self.goals.rank(state))
        return Score(
            failed_steps,
            breach,
            goals,
            priced_kw,
            changes,
            objective_kw,
            excess_points,
            state.loss_kw,
        )

    @cached_property
    def revises(self) -> bool:
        return isinstance(self.loss_model.instance, RevisingLossModel)

    def revised(self, problem: Problem, flow: Readings) -> Problem:
        """Return `problem` with the terms that the loss model takes from a flow of every step."""
        network, model = problem.network, self.loss_model
        is_whole = isinstance(flow, AcFlow) and len(flow.loss_kw) == len(network.step_hours)
        if not (self.revises and is_whole and flow.converged.any()):
            return problem
        with blaming(str(model)):
            terms = check_terms(model.instance.revise(network, flow), network, model.name)
        return problem.with_terms(terms)

    @cached_property
    def _resolution_kw(self) -> float:
        return _RESOLUTION * self.problem.loss_kw(self.problem.start) or 1e-12
