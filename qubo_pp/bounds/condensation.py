"""Spare the solver the stubs: radial pieces whose flows depend only on the voltage at their head.

Each cone of a stub is replaced by its tangent plane at the stub's own power flow. Its variables are
then linear in its share and its head's voltage, and are eliminated. That leaves two cones per link
instead of one per link and state. Afterwards a transposed solve gives the multipliers of the
eliminated equations, so the bound is still taken on the whole program and trusts none of this.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from qubo_pp.bounds.conic_solver import ConicRequest, Estimate, estimates, exceeded
from qubo_pp.bounds.dual_bound import dual_bound
from qubo_pp.bounds.program import Program, renumbering

# Sweeps of a stub's power flow. Each gains a digit or so, and a tangent's error is of second order.
_SWEEPS = 4
# A stub near voltage collapse gets its tangents as if it kept this share of its squared voltage.
_LEAST_VOLTAGE_SHARE = 0.4
# A state with a smaller share can have any voltage at its head, so what it breaks says little.
_TELLING_SHARE = 0.9
# What one coefficient of the whole program costs per solve, and in condensing, in units of work.
_WORK_PER_TERM, _WORK_PER_CONDENSED_TERM = 1, 8


class Stubs(NamedTuple):
    """A row per link of a stub.

    Attributes:
        variables: Its square, the weight at its far end and its two flows.
        equations: Its three equations.
        heads: The weight at the head of its stub, and `head_values` its likely value.
    """

    variables: np.ndarray
    equations: np.ndarray
    heads: np.ndarray
    head_values: np.ndarray

    def among(self, is_kept: np.ndarray) -> Stubs:
        return Stubs(*(column[is_kept] for column in self))


_NO_STUBS = Stubs(np.zeros((0, 4), int), np.zeros((0, 3), int), np.zeros(0, int), np.zeros(0))


class CondensingSolver:
    """Finds multipliers with the stubs eliminated. One seen to break a range is put back."""

    def __init__(self, program: Program, stubs: Stubs = _NO_STUBS) -> None:
        self.program, self._stubs, self._is_new = program, stubs, True

    def part(self, part: Program, variables: np.ndarray, equations: np.ndarray) -> CondensingSolver:
        """Return the solver for `part`, which has those `variables` and `equations`."""
        equation_count, variable_count = self.program.equations.shape
        number, row = renumbering(variables, variable_count), renumbering(equations, equation_count)
        own = self._stubs.among(number[self._stubs.heads] >= 0)
        stubs = Stubs(number[own.variables], row[own.equations], number[own.heads], own.head_values)
        return CondensingSolver(part, stubs)

    def __call__(self, requests: Sequence[ConicRequest], seconds: float) -> list[Estimate]:
        program, stubs = self.program, self._stubs
        if not len(stubs.heads):
            return estimates(program, requests, seconds)
        found = self._condensed.estimates(requests, seconds)
        found = [self._confirmed(*pair, seconds) for pair in zip(requests, found, strict=True)]
        work = found[0].work + self._is_new * _WORK_PER_CONDENSED_TERM * program.equations.nnz
        is_broken = np.zeros(len(stubs.heads), bool)
        for request, each in zip(requests, found, strict=True):
            if each.status == "solved":
                is_beyond = exceeded(program, request.ranges, each.values)
                program.enforced[:] |= is_beyond
                is_beyond &= each.values[program.owner] > _TELLING_SHARE
                is_broken |= is_beyond[:, stubs.variables].any(axis=(0, 2))
        self._is_new = bool(is_broken.any())
        if self._is_new:
            self._stubs = stubs.among(~np.isin(stubs.heads, stubs.heads[is_broken]))
            del self._condensed
        return [found[0]._replace(work=work), *found[1:]]

    def _confirmed(self, request: ConicRequest, found: Estimate, seconds: float) -> Estimate:
        """Solve the whole program where a proof of infeasibility holds for the condensed one only.

        Such a node would keep its parent's bound, as would all below it, and stall the search.
        """
        if found.status != "infeasible" or dual_bound(self.program, request, found).least == np.inf:
            return found
        (whole,) = estimates(self.program, [request], seconds)
        return whole._replace(work=found.work + whole.work)

    @cached_property
    def _condensed(self) -> _Condensed:
        return _Condensed(self.program, self._stubs)

    def __getstate__(self) -> dict[str, Any]:
        # A factorisation cannot be pickled, and is soon made again.
        return {name: value for name, value in vars(self).items() if name != "_condensed"}


class _Condensed:
    def __init__(self, program: Program, stubs: Stubs) -> None:
        self._program, self._stubs = program, stubs
        self._gone, self._gone_rows = stubs.variables.ravel(), stubs.equations.ravel()
        is_kept = np.ones(len(program.owner), bool)
        is_kept[self._gone] = False
        self._kept, number = np.flatnonzero(is_kept), np.cumsum(is_kept) - 1
        self._kept_rows = np.delete(np.arange(program.equations.shape[0]), self._gone_rows)

        self._factors, responses = _linearised(program, stubs)
        inputs = np.column_stack([program.owner[stubs.heads], stubs.heads]).repeat(4, axis=0)
        entries = np.append(np.ones(len(self._kept)), responses)
        rows = np.append(self._kept, self._gone.repeat(2))
        columns = number[np.append(self._kept, inputs)]
        self._expansion = sparse.csr_array(
            (entries, (rows, columns)), (len(is_kept), number[-1] + 1)
        )
        self._contraction = self._expansion.T.tocsr()
        self._coupling = program.transposed[self._gone]
        self._reduced = replace(
            program,
            owner=program.owner[self._kept],
            scale=program.scale[self._kept],
            ranges=program.ranges[:, self._kept],
            enforced=program.enforced[:, self._kept],
            costs=self._contraction @ program.costs,
            equations=program.equations[self._kept_rows] @ self._expansion,
            cones=number[program.cones[is_kept[program.cones[:, 0]]]],
        )

    def estimates(self, requests: Sequence[ConicRequest], seconds: float) -> list[Estimate]:
        reduced = [
            ConicRequest(allowed, ranges[:, self._kept], self._contraction @ costs)
            for allowed, ranges, costs in requests
        ]
        found = estimates(self._reduced, reduced, seconds)
        return [self._expanded(each, r.costs) for each, r in zip(found, requests, strict=True)]

    def _expanded(self, found: Estimate, costs: np.ndarray) -> Estimate:
        multipliers, pressure = np.zeros(self._program.equations.shape[0]), np.zeros(len(costs))
        multipliers[self._kept_rows], pressure[self._kept] = found.multipliers, found.pressure
        slopes = self._coupling @ multipliers + costs[self._gone] * (found.status != "infeasible")
        multipliers[self._gone_rows] = self._factors.solve(-slopes, "T")[: len(self._gone_rows)]
        work = found.work + _WORK_PER_TERM * self._program.equations.nnz
        return Estimate(self._expansion @ found.values, multipliers, pressure, found.status, work)


def _linearised(program: Program, stubs: Stubs) -> tuple[SuperLU, np.ndarray]:
    """Return the factors of the stubs' equations and tangents, and what they solve to.

    That is each variable's value per unit of share, and per unit of its head's weight.
    """
    count, equations = len(stubs.heads), program.equations[stubs.equations.ravel()]
    inner, inputs = equations[:, stubs.variables.ravel()], np.zeros((len(program.owner), 2))
    inputs[program.owner[stubs.heads], 0] = inputs[stubs.heads, 1] = 1
    driven = np.vstack([-(equations @ inputs), np.zeros((count, 2))])
    has_cone = np.isin(stubs.variables[:, :1], program.cones[:, 0])

    def factorised(u: np.ndarray) -> SuperLU:
        planes = np.column_stack([np.ones(count), (u**2).sum(axis=1), -2 * u]).ravel()
        tangents = sparse.csr_array((planes, np.arange(4 * count), 4 * np.arange(count + 1)))
        return splu(sparse.vstack([inner, tangents], "csc"), relax=1, panel_size=1)

    u = np.zeros((count, 2))
    lossless, loads = factorised(u), driven[:, 0].copy()
    loads[:-count] += driven[:-count, 1] * stubs.head_values.repeat(3)
    for _ in range(_SWEEPS):
        values = lossless.solve(loads).reshape(count, 4)
        weights = values[:, 1:2].clip(_LEAST_VOLTAGE_SHARE * stubs.head_values[:, None])
        u = values[:, 2:] / weights * has_cone
        loads[-count:] = (u * values[:, 2:]).sum(axis=1)
    try:
        factors = factorised(u)
    except RuntimeError:  # singular, at the very point of collapse
        factors = lossless
    return factors, factors.solve(driven)
