"""Sample, rank in AC, revise the model and sample again."""

from __future__ import annotations

import logging
import operator
from dataclasses import dataclass, field, replace
from typing import Any

from qubo_pp._utils.wording import counted
from qubo_pp.bounds.meshed_flow import prune
from qubo_pp.errors import NoSolutionError, PluginError, blaming
from qubo_pp.plugins.selection import Chosen
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples, checked_samples
from qubo_pp.qubo.encoding import admits_every_tree
from qubo_pp.results.records import Sampling
from qubo_pp.search.checks import figures_of
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.reweighting import reweighted
from qubo_pp.search.steering import Prices, steered
from qubo_pp.topology.graph import Configuration

logger = logging.getLogger(__name__)

# The currents change little after the first revision.
_MOST_REVISIONS = 2
# Each doubles the weights at fault, so more would drown the loss.
_MOST_REWEIGHTINGS, _IDLE_REWEIGHTINGS = 8, 3
# Samples ranked in AC per round, and the milliseconds allowed for that.
_RANKED_PER_ROUND, _RANKING_EFFORT = 12, 100
# Under a time limit, a round leaves the rest of the time to later rounds and to polishing.
_ROUND_TIME_SHARE = 0.8
# A whole period is run only to report a sample's loss if that takes no longer than this.
_MOST_RAW_PERIOD_MS = 60_000
# Solvers close their gaps to about this.
_PROOF_TOLERANCE = 1e-6
# A bound further than this above a valid sample is wrong, not rounded.
_BOUND_TOLERANCE = 1e-4


@dataclass
class Rounds:
    """Runs the sampler, and keeps its valid samples apart, with how they were drawn.

    With `reweights`, it runs again with heavier links where its best sample breaks a limit, and
    with a price on each metric whose bound it misses.
    """

    sampler: Chosen
    evaluator: Evaluator
    run: Run
    prunes: bool
    reweights: bool = True
    candidates: dict[Configuration, None] = field(default_factory=dict)
    count: int = 0
    reads: int = 0
    valid_reads: int = 0
    best_reads: int | None = 0
    details: dict[str, Any] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    # These concern the last round that was not reweighted.
    bounded: Problem | None = None
    model_best: Configuration | None = None
    objective_kw: float | None = None
    lower_bound_kw: float | None = None
    was_pruned: bool = False
    ran_out_of_time: bool = False
    limits_bind: bool = False

    def gap_of(self, open_links: Configuration | None) -> float | None:
        """Return the share of its objective by which `open_links` is above the bound."""
        if self.bounded is None or self.lower_bound_kw is None or open_links is None:
            return None
        objective_kw = self.bounded.objective_kw(open_links)
        return float(objective_kw - self.lower_bound_kw) / (abs(objective_kw) or 1.0)

    def proves(self, open_links: Configuration | None) -> bool:
        """Return whether the bound shows `open_links` to be optimal in the loss model."""
        gap = None if self.evaluator.objective.goals.objective else self.gap_of(open_links)
        return gap is not None and -_BOUND_TOLERANCE <= gap <= _PROOF_TOLERANCE

    def sample(self, problem: Problem) -> None:
        evaluator = self.evaluator
        if not problem.components:
            return
        if self.run.control.expired and not admits_every_tree(self.run.encoder):
            self.ran_out_of_time = True  # perhaps in the encoder, so no sample could be checked
            return
        prices = Prices(evaluator.objective.goals)

        def priced(about: Configuration) -> Problem:
            return steered(problem, prices.shares, evaluator.state(about)).starting_at(about)

        self._round(priced(problem.start) if prices.shares else problem, is_reweighted=False)
        if not self.candidates:
            # What a paid run has cost is reported, even if its cap left it nothing valid.
            if (self.reads or not self.ran_out_of_time) and not self.details.get("cut_short"):
                raise self._no_valid_sample()
            return
        for _ in range(_MOST_REVISIONS if evaluator.revises or prices.shares else 0):
            best = self.best
            if self.run.control.expired:
                break
            problem = evaluator.revised(problem, best).starting_at(best)
            self._round(priced(best), is_reweighted=False)
            if self.best == best:
                break
        last = self.model_best
        assert last is not None
        self.limits_bind = evaluator.score(last).excess_points > 0
        if self.limits_bind and self.reweights:
            self._reweight(priced(last) if prices.shares else problem, last)
        for _ in range(_MOST_REWEIGHTINGS if self.reweights else 0):
            if self.run.control.expired or not prices.adjust(evaluator.state(last)):
                break
            last = self._round(priced(last), is_reweighted=True) or last

    def _reweight(self, problem: Problem, offender: Configuration) -> None:
        idle = 0
        for _ in range(_MOST_REWEIGHTINGS):
            is_within_limits = not self.evaluator.score(offender).excess_points
            if is_within_limits or idle == _IDLE_REWEIGHTINGS or self.run.control.expired:
                return
            best = self.best
            problem = reweighted(problem, self.evaluator, offender).starting_at(offender)
            offender = self._round(problem, is_reweighted=True) or offender
            idle = idle + 1 if self.best == best else 0

    def _round(self, problem: Problem, is_reweighted: bool) -> Configuration | None:
        """Sample once, and return the valid sample that is best in the model."""
        control = self.run.control.share(_ROUND_TIME_SHARE)
        seed = self.run.seed + 1_000_003 * self.count
        run = replace(self.run, seed=seed, control=control, refining=self.count > 0)
        sampled = problem
        if (
            self.prunes
            and not is_reweighted
            and (incumbent := self._incumbent(problem)) is not None
        ):
            self.was_pruned = True
            # A limit can tie components together, so one may have to lose more than it does now.
            sampled = prune(problem.starting_at(incumbent), apart=False)
            run = replace(run, unpruned=problem)
            if not sampled.components:  # the bounds left no choice, and the sampler is to choose
                sampled = problem
        with blaming(str(self.sampler)):
            samples = checked_samples(self.sampler.instance.search(sampled, run))
            valid = self._count(samples, problem)
        logger.info("Round %d of %s: %d valid samples", self.count, self.sampler.name, len(valid))
        self.ran_out_of_time |= control.expired
        if not valid:
            return None
        valid.sort(key=problem.objective_kw)
        affordable = max(2, int(_RANKING_EFFORT / self.evaluator.cost_ms))
        self.candidates |= dict.fromkeys(valid[: min(_RANKED_PER_ROUND, affordable)])
        if not is_reweighted:
            self.model_best, self.objective_kw = valid[0], problem.objective_kw(valid[0])
            self.bounded, self.lower_bound_kw = problem, samples.lower_bound_kw
            if (self.gap_of(valid[0]) or 0) < -_BOUND_TOLERANCE:
                raise PluginError(
                    f"{self.sampler} gives the lower bound {samples.lower_bound_kw:.6g} kW, "
                    f"and a sample of its own with {self.objective_kw:.6g} kW."
                )
        return valid[0]

    def _count(self, samples: Samples, problem: Problem) -> list[Configuration]:
        """Add `samples` to the figures, and return those that are valid."""
        links = range(problem.network.link_count)
        given = [frozenset(map(operator.index, each)) for each in samples.configurations]
        valid = [
            each
            for each in dict.fromkeys(given)
            if all(link in links for link in each)
            and problem.allows(each)
            and not self.run.encoder_penalty(each)
        ]
        self.count += 1
        self.reads += len(given) if samples.reads is None else samples.reads
        valid_reads = sum(each in valid for each in given)
        self.valid_reads += valid_reads if samples.valid_reads is None else samples.valid_reads
        if samples.best_reads is None or self.best_reads is None:
            self.best_reads = None
        else:
            self.best_reads += samples.best_reads
        self.details |= samples.details
        self.warnings |= dict.fromkeys(samples.warnings)
        return valid

    def _incumbent(self, problem: Problem) -> Configuration | None:
        """Return a configuration to prune by. It must obey every rule and limit itself."""
        for incumbent in (BranchExchange.of(problem).descend(problem.start), problem.start):
            if incumbent is not None and not self.run.encoder_penalty(incumbent):
                score = self.evaluator.score(incumbent)
                if score.is_feasible and not (score.excess_points or any(score.goals)):
                    return incumbent
        return None

    @property
    def best(self) -> Configuration:
        """The sample that is best in AC."""
        return min(self.candidates, key=self.evaluator.score)

    @property
    def ac_loss_kw(self) -> float | None:
        """The AC loss of the best sample, if there is one and its period is soon run."""
        solver = self.evaluator.solver
        is_long = solver.is_slow and solver.cost_ms(len(solver.grid.cases)) > _MOST_RAW_PERIOD_MS
        has_sample = self.candidates and self.evaluator.has_scored(self.best)
        if not has_sample or (is_long and not solver.thinned):
            return None
        return figures_of(solver.solve(self.best), solver.grid.cases.hours)["loss_kw"]

    def record(self, ac_loss_kw: float | None) -> Sampling:
        """Return what a result says of the sampler, whose best sample has this AC loss."""
        reads, best_reads, gap = self.reads, self.best_reads, self.gap_of(self.model_best)
        grid = self.evaluator.grid
        return Sampling(
            name=self.sampler.name,
            rounds=self.count,
            reads=int(reads),
            share_valid=self.valid_reads / reads if reads else None,
            share_at_best=best_reads / reads if reads and best_reads is not None else None,
            raw_open_lines=grid.open_indices(self.best, "line") if self.candidates else None,
            raw_ac_loss_kw=ac_loss_kw,
            objective_kw=self.objective_kw,
            lower_bound_kw=self.lower_bound_kw,
            gap=gap and max(0.0, gap),
            proven_optimal=self.proves(self.model_best),
            used_classical_bound=self.was_pruned
            or bool(self.details.get("pruned_by_classical_bound")),
            details=self.details,
        )

    def _no_valid_sample(self) -> NoSolutionError:
        if self.valid_reads:
            return NoSolutionError(
                f"{self.sampler} returned no valid sample for the grid as a whole: for at least "
                f"one component, none of its {self.reads:,} reads was free of penalties."
            )
        calls = f", from {counted(n, 'call')}" if (n := self.details.get("calls")) else ""
        return NoSolutionError(
            f"{self.sampler} returned no valid sample in {self.reads:,} reads{calls}. "
            "Give it more reads or smaller windows, or use the sampler 'tree'."
        )
