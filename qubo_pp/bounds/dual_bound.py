"""The Lagrangian bound of a program. It holds for any multipliers, however they were found.

Multiples of the equations, which are zero, are added to the objective. From it is taken a tangent
plane `a (square - 2 u.flows + |u|^2 weight)` of each cone, which is not negative for any u and any
a >= 0. What is left is linear, so its least value over the ranges is a sum over the variables, and
each chain takes its cheapest state. This is the safe bound of Neumaier and Shcherbina (2004).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qubo_pp.bounds.conic_solver import ConicRequest, Estimate
from qubo_pp.bounds.program import Program

# A bound gives up this share of the size of its terms, some hundred times their rounding error.
_ROUNDING = 1e-13
_LEAST_WEIGHT = 1e-9


class Bound(NamedTuple):
    """No allowed configuration costs less than `least`, plus the `rise` of any state it has."""

    least: float
    rise: np.ndarray


def dual_bound(program: Program, request: ConicRequest, estimate: Estimate) -> Bound:
    """Return what `estimate` proves: infinity if nothing is feasible, minus that if it is junk."""
    if estimate.status == "infeasible":
        ray = _lagrangian(program, request._replace(costs=0 * request.costs), estimate)
        if ray.least > 0:
            return Bound(np.inf, 0 * request.allowed)
    return _lagrangian(program, request, estimate)


def with_priced_equations(program: Program, multipliers: np.ndarray) -> np.ndarray:
    """Return costs that take in `multipliers` x equations, and overstate no feasible objective."""
    costs = program.costs + program.transposed @ multipliers
    sizes = np.abs(program.costs) + program.term_sizes @ np.abs(multipliers)
    margins = _ROUNDING * sizes * np.abs(program.ranges).max(axis=0) * (costs != program.costs)
    return costs - np.bincount(program.owner, margins, len(costs))


@np.errstate(all="ignore")
def _lagrangian(program: Program, request: ConicRequest, estimate: Estimate) -> Bound:
    allowed, ranges, costs = request
    low, high = ranges
    is_live = allowed[program.owner]
    slopes = costs + program.transposed @ estimate.multipliers
    sizes = np.abs(costs) + program.term_sizes @ np.abs(estimate.multipliers)

    cones = program.cones[is_live[program.cones[:, 0]]]
    squares, weights, flows = cones[:, 0], cones[:, 1], cones[:, 2:]
    # The best plane leaves square and flows only the slope that presses them against their ranges.
    surplus = slopes + estimate.pressure
    a = surplus[squares, None].clip(0)
    # It touches the cone at u = flows / weight, which lies between the corners of their ranges.
    corners = ranges[:, None, flows] / ranges[:, weights, None].clip(_LEAST_WEIGHT)
    u = np.nan_to_num(-surplus[flows] / (2 * a))
    u = u.clip(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)))
    curvature = np.bincount(weights, (a * u**2).sum(axis=1), len(low))
    slopes[squares] -= a[:, 0]
    slopes[flows] += 2 * a * u
    slopes -= curvature

    sizes += curvature + np.abs(estimate.pressure)
    margins = _ROUNDING * sizes * np.maximum(-low, high)
    least = np.where(is_live, np.minimum(slopes * low, slopes * high) - margins, 0.0)
    state_costs = np.where(allowed, np.bincount(program.owner, least), np.inf)
    cheapest = np.minimum.reduceat(state_costs, program.first_states)
    if not np.isfinite(cheapest.sum()):
        return Bound(-np.inf, 0 * allowed)
    return Bound(float(cheapest.sum()), state_costs - cheapest[program.chain])
