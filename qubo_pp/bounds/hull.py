"""The chain hull: each chain takes its states in shares, and each state has its own flows.

Between junctions a grid consists of chains. Each is open at one of its links, or closed and feeds
one of its ends, and each junction has exactly one feeder. Chains of more than 64 links are cut,
since copying the flows grows with the square of the length. In the loss model an open state has a
constant loss, and a closed one needs one rotated cone. In AC, the states' voltages at a chain's end
add up to the junction's.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qubo_pp.bounds.chain_states import ChainStates
from qubo_pp.bounds.condensation import CondensingSolver
from qubo_pp.bounds.conic_solver import ConicRequest, Estimate
from qubo_pp.bounds.dual_bound import dual_bound
from qubo_pp.bounds.implied import Propagation
from qubo_pp.bounds.program import Program, ProgramBuilder, renumbering

# What a unit of squared voltage is paid while its range is narrowed, in multiples of the loss.
# Much less narrows little. Much more would pay for burning power in order to lower a voltage.
_TILTS = 0.5, 3.0


class Relaxation(NamedTuple):
    """What one solve shows.

    Attributes:
        bound_kw: No allowed configuration has a lower objective. Infinite if none is feasible.
        with_state_kw: The same among the configurations that have each state.
        shares: The share of each state in the relaxation. Only a guide.
        estimate: What the solver believes, and the work that it took.
    """

    bound_kw: float
    with_state_kw: np.ndarray
    shares: np.ndarray
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class Hull:
    """A convex relaxation of all radial configurations, or of one region's share of their cost.

    Attributes:
        program: The conic program over the shares of its states.
        solver: Finds multipliers for a request on that program, within some seconds.
        propagation: What states imply, in the whole grid.
        own_states: The number that each of the program's states has in the whole grid.
        watched: The program's number of each variable that `propagation` watches, or -1.
        voltages: Groups of variables whose ranges are worth narrowing. Each is a variable that is
            always there, and then its copies, which equal it whenever their state is chosen.
    """

    program: Program
    solver: CondensingSolver
    propagation: Propagation
    own_states: np.ndarray
    watched: np.ndarray
    voltages: Sequence[np.ndarray] = ()

    @classmethod
    def of(
        cls,
        states: ChainStates,
        solver: CondensingSolver,
        watched: np.ndarray,
        implications: Sequence[Callable[[np.ndarray, np.ndarray], None]],
        voltages: Sequence[np.ndarray] = (),
    ) -> Hull:
        """Return the hull of all `states`. The `implications` narrow the `watched` variables."""
        program, allowed = solver.program, np.ones(len(states), bool)
        owner, ranges = program.owner[watched], program.ranges[:, watched]
        propagation = Propagation(states, allowed, owner, ranges, implications)
        return cls(program, solver, propagation, np.arange(len(states)), watched, voltages)

    @property
    def states(self) -> ChainStates:
        return self.propagation.states

    def part(self, variables: np.ndarray, equations: np.ndarray, costs: np.ndarray) -> Hull:
        """Return the hull of some chains, as `Program.part` describes them."""
        program = self.program.part(variables, equations, costs)
        return Hull(
            program,
            self.solver.part(program, variables, equations),
            replace(self.propagation, ranges=self.propagation.ranges.copy()),
            variables[variables < len(self.own_states)],
            renumbering(variables, len(self.program.owner))[self.watched],
        )

    def restricted(self, allowed: np.ndarray) -> ConicRequest | None:
        """Return the states and the ranges that `allowed` leaves, or None if it leaves none."""
        everywhere = self.propagation.allowed.copy()
        everywhere[self.own_states] &= allowed
        if (left := self.propagation(everywhere)) is None:
            return None
        ranges, is_own = self.program.ranges.copy(), self.watched >= 0
        ranges[:, self.watched[is_own]] = left[1][:, is_own]
        return ConicRequest(np.append(left[0][self.own_states], True), ranges, self.program.costs)

    def relax(self, requests: Sequence[ConicRequest], seconds: float) -> list[Relaxation]:
        found = self.solver(requests, seconds) if requests else []
        return list(map(self.certified, requests, found))

    def certified(self, request: ConicRequest, estimate: Estimate) -> Relaxation:
        least, rise = dual_bound(self.program, request, estimate)
        shares, unit_kw = estimate.values[: len(self.own_states)].clip(0, 1), self.program.unit_kw
        return Relaxation(least * unit_kw, (least + rise[:-1]) * unit_kw, shares, estimate)

    def narrow(
        self,
        ends: Sequence[tuple[np.ndarray, int]],
        request: ConicRequest,
        ceiling_kw: float,
        seconds: float,
    ) -> int:
        """Move the low (0) or high (1) end of some `voltages` inwards, and return the work.

        This is optimisation-based bound tightening: if `objective + tilt x voltage` is at least B,
        a configuration within the ceiling has a voltage of at least `(B - ceiling) / tilt`.
        """
        program, requests = self.program, []
        for copies, side in ends:
            requests.append(request._replace(costs=request.costs.copy()))
            requests[-1].costs[copies[0]] += (1 - 2 * side) * _TILTS[side]
        relaxations = self.relax(requests, seconds)
        for (copies, side), tilted in zip(ends, relaxations, strict=True):
            sign = 1 - 2 * side
            bounds_kw = np.append(tilted.with_state_kw, tilted.bound_kw)[program.owner[copies]]
            reached = (bounds_kw - ceiling_kw) / (_TILTS[side] * program.unit_kw)
            known, far_end = sign * program.ranges[[[side], [1 - side]], copies]
            # A range that has crossed rules out its state, and must stay finite.
            program.ranges[side, copies] = sign * np.maximum(known, reached.clip(max=far_end + 1))
        self.propagation.ranges[:] = program.ranges[:, self.watched]
        return sum(tilted.estimate.work for tilted in relaxations)


def start_hull(states: ChainStates) -> ProgramBuilder:
    """Return a builder with one state per chain, one feeder per junction, the rules and costs."""
    builder, problem = ProgramBuilder(states.first, len(states)), states.problem
    shares, always = np.arange(len(states)), builder.always
    fed_nodes, junction = np.unique(states.fed_node[states.closed], return_inverse=True)
    for count, groups, members in (
        (len(states.chains), states.chain, shares),
        (len(fed_nodes), junction, states.closed),
    ):
        exactly_one = builder.equations(count)
        builder.add(exactly_one[groups], members, 1.0)
        builder.add(exactly_one, always, -1.0)

    opening = shares[states.open_link >= 0]
    links, always_open = states.open_link[opening], list(problem.parts.always_open)
    builder.charge(opening, problem.open_costs_kw[links])
    builder.charge(always, problem.cost_kw(problem.parts.always_open))
    for rule in problem.rules:
        coefficients = np.zeros(problem.network.link_count)
        coefficients[list(rule.coefficients)] = list(rule.coefficients.values())
        low = max(rule.at_least, coefficients.clip(max=0).sum())
        high = min(rule.at_most, coefficients.clip(0).sum())
        total = builder.equations(1)
        builder.add(total, opening, coefficients[links])
        builder.add(total, always, coefficients[always_open].sum())
        builder.add(total, builder.variables(always, low, high, enforced=True), -1.0)
    return builder
