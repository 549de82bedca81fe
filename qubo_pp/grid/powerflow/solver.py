"""The one call that runs every power flow: `AcSolver.solve(state, cases)`.

The reference is what the user would run to check an answer. The fast solver stands in while it
reproduces the reference's loss, voltages and loadings. Otherwise it only gives estimates, which
shortlist states, and the reference ranks them. Where the fast solver diverges, the reference
decides. Callers learn what a call costs and how each case has ended, and not who has run it.

Where the fast solver cannot stand in, a plugin may, on the same terms. It is checked only on a few
states, so the reference also decides near a limit, and no proof rests on it.
"""

from __future__ import annotations

import copy
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from qubo_pp._utils.budget import Budget
from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import run_all
from qubo_pp._utils.promises import promises
from qubo_pp._utils.wording import listing
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.outcome import Failure, Outcome
from qubo_pp.grid.circuit.readings import AcFlow, Envelope, Readings
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.model.state import State
from qubo_pp.grid.powerflow import long_periods
from qubo_pp.grid.powerflow.agreement import barely_breaks, plugin_agrees, reproduces
from qubo_pp.grid.powerflow.failure_log import FailureLog
from qubo_pp.grid.powerflow.long_periods import Summary, ThinnedPeriod
from qubo_pp.grid.powerflow.reference import Reference
from qubo_pp.grid.powerflow.runpp import plain_runpp_advice
from qubo_pp.results.records import Action
from qubo_pp.topology.graph import Configuration

logger = logging.getLogger(__name__)

# Unless a proof is asked for, the reference repeats a plugin's flows only if that takes no longer.
_QUICK_PROOF_MS = 3000
# Diverging steps go to the reference from the lightest up, until it has failed on so many in a row.
_MOST_FAILURES = 3
# A run that diverges takes very long. So many, without a single rescue, end a heuristic's tries.
_FUTILE_RESCUES = 8
# Once time is up, so much more work is granted, to rank what has been found.
_OVERTIME_MS = 1000
# The reference runs every step of a period if that takes no longer than this, or than this share
# of a time limit. Otherwise it runs as many typical steps as take a quarter of that.
_MOST_PERIOD_MS, _PERIOD_SHARE_OF_LIMIT, _TYPICAL_STEPS = 22_000, 0.2, (6, 96)


class Switching(NamedTuple):
    """A state that no configuration of the network expresses, such as one with an outage.

    Attributes:
        edits: Gives the edits that turn the stored net into it.
        estimate: Gives the fast solver's readings of it in any cases.
    """

    edits: Callable[[], Sequence[Action]]
    estimate: Callable[[Cases], Readings]


class AcSolver:
    """Gives the readings of any state of one grid.

    Attributes:
        failures: Every power flow that the reference did not solve.
        circuit_gap: Names what the grid's circuit does not describe. None if it is exact, which
            is what a bound on the circuit needs in order to be a proof.
        stand_in: The plugin that runs the flows in the reference's place, while it is trusted.
        revision: Rises when the readings given so far have turned out to be wrong.
    """

    def __init__(
        self, grid: Grid, reference: Reference, control: Control, first: Configuration | None = None
    ) -> None:
        """Compare the fast solver with the reference on the state `first`, or on today's."""
        self.reference, self.failures, self.revision = reference, FailureLog(), 0
        self.circuit_gap = listing(grid.fast_solver_gaps) or None
        if not promises(reference.engine, "lets_fast_solver_stand_in"):
            self.circuit_gap = self.circuit_gap or f"the power flow '{reference.name}'"
        self.stand_in, self._time_limit_ms = reference.stand_in, 1000 * control.seconds_left
        self._start(grid, control)
        first = grid.network.open_today if first is None else first
        if self.stand_in:  # before it runs a whole period
            self._compared(self._as_switching(first), grid.cases.at([0]))
        self.confirms(first)

    def resumed(self, control: Control, grid: Grid | None = None) -> AcSolver:
        """Return a solver that trusts what this one does, for another clock or other cases."""
        other = copy.copy(self)
        other.failures = FailureLog()
        other._start(grid or self.grid, control)
        if self.is_slow and self.cost_ms() > _OVERTIME_MS / 4:
            other._overtime_ms = math.inf  # only the answer itself is worth such flows
        if grid is None:
            other._wholes = dict(self._wholes)
        return other

    def go_on(self, control: Control) -> None:
        """Keep another clock from now on."""
        self.control, self._overtime_ms = control, 0.0

    def _start(self, grid: Grid, control: Control) -> None:
        self.grid, self._rescues = grid, Counter[bool]()
        self._wholes: dict[Configuration, Readings] = {}
        self._estimates: dict[Configuration, AcFlow] = {}
        self.go_on(control)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_wholes": {}, "_estimates": {}}

    @property
    def doubt(self) -> str | None:
        """Why running every state does not show which is best. None if it does."""
        if self.failures.doubt or not self.stand_in:
            return self.failures.doubt
        return f"'{self.stand_in.name}' stood in for the reference, and no proof rests on it"

    def hand_over(self, is_asked: bool) -> None:
        """Dismiss a stand-in for the sake of a proof, if one `is_asked` for or would be quick."""
        run_ms = self.reference.run_ms
        if self.stand_in and (is_asked or self.stand_in.flow_count * run_ms <= _QUICK_PROOF_MS):
            self._dismiss()

    # What a call costs

    @property
    def _is_fast(self) -> bool:
        return self.circuit_gap is None

    @property
    def _runner(self) -> Reference:
        return self.stand_in or self.reference

    @property
    def is_slow(self) -> bool:
        """Whether each case takes so long that a search can afford only a few hundred."""
        return not self._is_fast

    def cost_ms(self, case_count: int = 1) -> float:
        """Roughly what the readings of one state take, as a number that no machine changes."""
        if self.is_slow:
            return case_count * self._runner.run_ms
        return self.estimate_ms(case_count)

    def estimate_ms(self, case_count: int) -> float:
        return 1 + self.grid.network.node_count * (case_count + 1) / 1500

    @property
    def may_rescue(self) -> bool:
        """Whether a heuristic should still try states whose estimate diverges."""
        return bool(self._rescues[True]) or self._rescues[False] < _FUTILE_RESCUES

    # The readings of a state

    def solve(
        self,
        state: Configuration | Switching,
        cases: Cases | None = None,
        *,
        if_time: bool = False,
        budget: Budget | None = None,
        limits: Sequence[Limit] = (),
        insists: bool = True,
    ) -> Readings:
        """Return the readings of `state` in `cases`, with the outcome of each that is not solved.

        Args:
            cases: By default the grid's own: the stored load or the whole period, and its
                planning cases.
            if_time: Leave the cases untried if the time is up.
            budget: Is charged for each run of the reference, or of a plugin that stands in.
            limits: The reference decides where a plugin finds one of these barely broken.
            insists: False leaves a case untried if it is hard to solve, which takes very long.
        """
        if cases is None:
            assert not isinstance(state, Switching)
            return self._whole(state)
        state = self._as_switching(state)
        if if_time and not self._has_time(state, cases):
            return _attached(cases, [self.reference.blank(len(part)) for part in cases.parts])
        if not self._is_fast and (not self.stand_in or _has_run(self.reference, state, cases)):
            return self.by_reference(state, cases, budget)
        pairs = zip(self._own(state, cases, budget).parts, cases.parts, strict=True)
        parts = [self._completed(*pair, state, budget) if insists else pair[0] for pair in pairs]
        own = _attached(cases, parts)
        is_near = self.stand_in and barely_breaks(own, limits)
        return self.by_reference(state, cases, budget) if is_near else own

    def confirm(
        self, state: Configuration | Switching, cases: Cases, limits: Sequence[Limit] = ()
    ) -> Readings:
        """Return the readings that a result shows, and check what stands in against them.

        They are the reference's. Of several steps, it repeats only that of the highest loss.
        """
        state = self._as_switching(state)
        if len(cases) == 1:
            return self._compared(state, cases, limits)
        peak = cases.at([self.solve(state, cases).peak_step]).beside(cases.planning)
        planning = self._compared(state, peak, limits).planning
        return replace(self.solve(state, cases), planning=planning)

    def by_reference(
        self, state: Configuration | Switching, cases: Cases, budget: Budget | None = None
    ) -> Readings:
        """Return the reference's own readings, to set beside those of `solve`."""
        state = self._as_switching(state)
        edits, parts = state.edits(), []
        for part in cases.parts:
            readings = self.reference.read(edits, part, self.control)
            parts.append(self._logged(readings, part, state))
            if budget is not None:
                budget.spend(len(part) * self.reference.run_ms)
        return _attached(cases, parts)

    def estimate(self, open_links: Configuration, cases: Cases | None = None) -> AcFlow:
        """Return the fast solver's flow, right or not, to steer a search by and never to judge.

        Without `cases`, it has the steps that the network holds.
        """
        if cases is not None:
            return self.grid.case_model.circuit(cases).solve(self.grid.network.tree(open_links))
        if open_links not in self._estimates:
            # These can be large, so only today's and the latest are kept.
            today = self.grid.network.open_today
            self._estimates = {key: flow for key, flow in self._estimates.items() if key == today}
            flow = long_periods.modelled_flow(self.grid, open_links, self.control)
            self._estimates[open_links] = flow
        return self._estimates[open_links]

    # Configurations of the network, in the grid's own cases

    @property
    def today(self) -> Readings:
        return self.solve(self.grid.network.open_today)

    def confirms(self, open_links: Configuration, limits: Sequence[Limit] = ()) -> bool:
        """Return whether the reference solves `open_links` at its peak, with every bus supplied."""
        state, cases = self._as_switching(open_links), self.grid.cases
        if self.stand_in and len(cases) > 1:
            extremes = map(self.step_run_for, self.solve(open_links).worst_steps().values())
            self._compared(state, cases.at(sorted({*extremes}) or [0]), limits)
        theirs = self._compared(state, self.at_peak(open_links), limits)
        has_erred = any(each.outcome is Outcome.ERROR for each in theirs.unsolved)
        return bool(theirs.converged[0]) and self.supplies_all(theirs) and not has_erred

    def at_peak(self, open_links: Configuration) -> Cases:
        """Return the step at which `open_links` loses the most, with the planning cases."""
        if len(cases := self.grid.cases) == 1:
            return cases
        step = self.step_run_for(self.solve(open_links).peak_step)
        return cases.at([step]).beside(cases.planning)

    def step_run_for(self, step: int) -> int:
        """Return the step that is run for `step`: itself, unless the period is thinned."""
        return int(self.thinned.steps[self.thinned.stand_ins[step]]) if self.thinned else step

    def supplies_all(self, readings: Readings, open_links: Configuration | None = None) -> bool:
        """Return whether every bus has a voltage that some configuration could give one.

        Under the spanning tree `open_links`, only a missing phase explains a bus without one.
        """
        if open_links is not None and self._is_fast:
            return True
        is_dead = np.isnan(readings.bus_vm_pu[:, readings.converged]).any(axis=1)
        if not len(dead := self.grid.buses[is_dead & (self.grid.circuit.bus_terminals >= 0)]):
            return True
        if open_links is not None and not self.grid.solves_phases:
            cause = f"it gives no voltage for bus {listing(dead)}, which has supply"
            self.failures[open_links] = Failure(Outcome.ERROR, cause)
        return False

    def reported(self, open_links: Configuration) -> Readings:
        """Return the readings that a result shows: apart from a period, the reference's."""
        if (cases := self.grid.cases).steps is None:
            return self.by_reference(open_links, cases)
        planning = self.by_reference(open_links, cases.planning) if cases.planning else None
        return replace(self.solve(open_links), planning=planning)

    def state(
        self, open_links: Configuration, read: Callable[[Configuration], Readings] | None = None
    ) -> State:
        """Return `open_links` for a metric, by default with the readings that a result shows."""

        def solve() -> tuple[Readings, float]:
            readings = (read or self.reported)(open_links)
            return readings, readings.mean_loss_kw(self.grid.cases.hours)

        return State(self.grid, open_links, self.grid.cases, solve, self.solved_net)

    def solved_net(self, open_links: Configuration, case: Cases) -> tuple[Readings, Any]:
        """Return the reference's readings in one case, and the copy of the net that it solved."""
        readings, net = self.reference.run(self.grid.actions(open_links), case)
        return self._logged(readings, case.at([0]), self._as_switching(open_links)), net

    def summaries(
        self, states: Sequence[Configuration], summarise: Summary, control: Control
    ) -> dict[Configuration, np.ndarray]:
        """Run each state over the whole period, and keep only what `summarise` makes of it.

        States for which `control` leaves no time are left out, except the first.
        """
        period, found = self.grid.cases.beside(None), {}
        pairs = list(zip(states, [Control(), *[control] * (len(states) - 1)], strict=True))
        if not self._is_fast:
            steps, stand_ins = self.thinned or (np.arange(len(period)), slice(None))
            parts = list(self.grid.case_model.chunks(period.at(steps)))
            for state in (state for state, clock in pairs if not clock.expired):
                cells = np.hstack([summarise(self.solve(state, part)) for part in parts])
                found[state] = cells[:, stand_ins]
            return found
        tasks = [long_periods.summary_task(self.grid, s, summarise, clock) for s, clock in pairs]
        for state, rows in zip(states, run_all(tasks, control, "AC power flows"), strict=True):
            if rows is not None:
                rescued = self._rescued(np.isnan(rows[0]), period, self._as_switching(state))
                for step, theirs in rescued.items():
                    rows[:, step] = summarise(theirs)[:, 0]
                found[state] = rows
        return found

    @property
    def thinned(self) -> ThinnedPeriod | None:
        """The steps that stand for the period, if running them all would take too long."""
        return None if self._is_fast else self._thinned

    def how_periods_run(self) -> str:
        """Say in a sentence which steps of the period run in AC, and in which power flow."""
        if self.thinned is not None:
            return (
                f"The period is too long for the power flow '{self._runner.name}', which ran "
                f"{len(self.thinned.steps)} typical and extreme steps of {len(self.grid.cases):,}. "
                "The energies are estimates, and the limits are checked at those steps only."
            )
        if not (self._is_fast or self.stand_in):
            return "Every step ran in AC, in the reference power flow."
        runner = self.stand_in.name if self.stand_in else "the built-in solver"
        return (
            f"Every step ran in AC, in {runner}. pandapower, which is too slow for long periods, "
            "repeated the steps of highest loss, loading and voltage and of lowest voltage."
        )

    def advice(self, open_links: Configuration) -> list[str]:
        """Say what `runpp` needs in order to solve the user's own net in this state."""
        if self.grid.profiles or promises(self.reference.engine, "has_no_substitute"):
            return []
        edits = self.grid.actions(open_links)
        needed = self.reference.needed_options.get(frozenset(edits), {})
        return plain_runpp_advice(self.grid.net, edits, needed)

    def _as_switching(self, state: Configuration | Switching) -> Switching:
        if isinstance(state, Switching):
            return state
        return Switching(partial(self.grid.actions, state), partial(self.estimate, state))

    def _has_time(self, state: Switching, cases: Cases) -> bool:
        if not self.control.expired:
            return True
        if self.is_slow and _has_run(self._runner, state, cases):
            return True
        is_granted = self._overtime_ms < _OVERTIME_MS
        self._overtime_ms += self.cost_ms(cases.total_count)
        return is_granted

    def _own(self, state: Switching, cases: Cases, budget: Budget | None = None) -> Readings:
        """Return the readings of what stands in. Its failures say nothing about the state."""
        if not self.stand_in:
            return state.estimate(cases)
        if budget is not None:
            budget.spend(self.cost_ms(cases.total_count))
        parts = (self.stand_in.read(state.edits(), part) for part in cases.parts)
        return _attached(cases, [replace(part, failures={}) for part in parts])

    def _whole(self, open_links: Configuration) -> Readings:
        if (whole := self._wholes.get(open_links)) is None:
            cases = self.grid.cases
            planning = [self.solve(open_links, part) for part in cases.parts[1:]]
            whole = _attached(cases, [self._period(open_links, cases.beside(None)), *planning])
            if isinstance(whole, Envelope) or open_links == self.grid.network.open_today:
                self._wholes[open_links] = whole
        return whole

    def _period(self, open_links: Configuration, period: Cases) -> Readings:
        state = self._as_switching(open_links)
        if self._is_fast:
            return self._completed(self._estimated_period(open_links), period, state)
        if self.thinned is not None:
            return self.thinned.spread(self.solve(state, period.at(self.thinned.steps)))
        if not self._runner.runs_batches or len(period) <= _TYPICAL_STEPS[1]:
            return self.solve(state, period)
        whole = Envelope.over(self._until_ctrl_c(state, period))
        if len(whole.loss_kw) < len(period):  # from now on, a few steps stand for it
            self._time_limit_ms, self._wholes = 0, {}
            del self._thinned
            return self._period(open_links, period)
        if self.stand_in:
            return self._completed(replace(whole, failures={}), period, state)
        return self._logged(whole, period, state)

    def _until_ctrl_c(self, state: Switching, period: Cases) -> Iterator[Readings]:
        for done, flow in enumerate(self._runner.flows(state.edits(), period), 1):
            yield flow
            self.control.report("AC power flows", done, len(period))
            if self.control.interrupted.is_set():
                return

    def _estimated_period(self, open_links: Configuration) -> Readings:
        if len(self.grid.modelled_steps) == len(self.grid.cases):
            return self.estimate(open_links)
        return long_periods.envelope(self.grid, open_links, self.control)

    @cached_property
    def _thinned(self) -> ThinnedPeriod | None:
        most_ms = math.inf if self._runner.runs_batches else _MOST_PERIOD_MS
        affordable = min(most_ms, _PERIOD_SHARE_OF_LIMIT * self._time_limit_ms) / self.cost_ms()
        if self.grid.cases.steps is None or len(self.grid.cases) <= max(affordable, 12):
            return None
        count = int(np.clip(affordable / 4, *_TYPICAL_STEPS))
        estimate = self._estimated_period(self.grid.network.open_today)
        return ThinnedPeriod.of(self.grid, count, estimate)

    def _compared(self, state: Switching, cases: Cases, limits: Sequence[Limit] = ()) -> Readings:
        """Return the reference's readings, and dismiss what stands in if its own differ."""
        theirs = self.by_reference(state, cases)
        if self._is_fast and not all(map(reproduces, state.estimate(cases).parts, theirs.parts)):
            logger.info("The fast solver does not reproduce the reference on this grid")
            self.circuit_gap = "a grid on which the fast solver does not reproduce pandapower"
            self._dismiss()
        elif self.stand_in and not plugin_agrees(self._own(state, cases), theirs, limits):
            self.failures.dismissed = self.stand_in.name
            self._dismiss()
        return theirs

    def _dismiss(self) -> None:
        self.stand_in, self.revision, self._wholes = None, self.revision + 1, {}
        vars(self).pop("_thinned", None)

    def _completed(
        self, own: Readings, cases: Cases, state: Switching, budget: Budget | None = None
    ) -> Readings:
        """Return the readings of what stands in, with the reference's where it diverged."""
        if (converged := own.converged).all():
            return own
        # A case that no state can carry is not worth the reference's time again and again.
        is_futile = not self.may_rescue and (len(cases) > 1 or converged.any())
        rescued = {} if is_futile else self._rescued(~converged, cases, state, budget)
        return own.with_steps(rescued) if rescued else own

    def _rescued(
        self, is_wanted: np.ndarray, cases: Cases, state: Switching, budget: Budget | None = None
    ) -> dict[int, Readings]:
        """Return the reference's flow in each case that is wanted, until it keeps failing."""
        wanted, found, failures = np.flatnonzero(is_wanted), {}, 0
        if len(wanted) > _MOST_FAILURES:
            demand_mw = self.grid.case_model.demand_mw(cases.at(wanted))
            wanted = wanted[np.argsort(np.abs(demand_mw), kind="stable")]
        for case in wanted.tolist():
            found[case] = theirs = self.by_reference(state, cases.at([case]), budget)
            self._rescues[bool(theirs.converged[0])] += 1
            failures = 0 if theirs.converged[0] else failures + 1
            if failures == _MOST_FAILURES:
                break
        return found

    def _logged(self, readings: Readings, cases: Cases, state: Switching) -> Readings:
        """Log the failures in the reference's `readings`, and mark those that are disputed."""
        if not (failures := dict(readings.failures)):
            return readings
        edits, failed = frozenset(state.edits()), list(failures)
        is_solved = state.estimate(cases.at(failed)).converged
        for case, is_disputed in zip(failed, is_solved.tolist(), strict=True):
            failures[case] = failures[case]._replace(is_disputed=is_disputed)
            self.failures[edits, cases.fingerprint(case)] = failures[case]
        return replace(readings, failures=failures)


def _has_run(runner: Reference, state: Switching, cases: Cases) -> bool:
    return not any(runner.unknown(state.edits(), part) for part in cases.parts)


def _attached(cases: Cases, parts: Sequence[Readings]) -> Readings:
    """Return the readings of each part of `cases` as one."""
    planning = replace(parts[1], cases=cases.planning) if parts[1:] else None
    return replace(parts[0], cases=cases, planning=planning)
