"""Ask Clarabel (Goulart and Chen, 2024) for good multipliers. Nothing here has to be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from qubo_pp._utils.parallel import core_count
from qubo_pp.bounds.program import Program, flat_rows

# These are in scaled variables, which are of the order of one.
_NO_WIDTH = 1e-9
_NOTICEABLE_EXCESS = 1e-5
_FAR = 1e4
# Accuracy only decides how good a bound is, never whether it holds.
_TOLERANCE = 1e-7
_MOST_ITERATIONS = 60
# Work is counted in coefficients x iterations. Setting up a solve takes as long as this much.
_WORK_PER_SOLVE = 10_000


class ConicRequest(NamedTuple):
    """What differs from one solve to the next.

    Attributes:
        allowed: A flag per state, with the one that is always chosen.
        ranges: Replace the program's, as do `costs`.
    """

    allowed: np.ndarray
    ranges: np.ndarray
    costs: np.ndarray


class Estimate(NamedTuple):
    """What a solver believes.

    Attributes:
        values: The value of each variable.
        multipliers: The multiplier of each equation.
        pressure: The multiplier of the high end of each range, less that of the low end.
        status: "solved", "infeasible" or "failed".
        work: The effort that it took, as a number that no machine's speed changes.
    """

    values: np.ndarray
    multipliers: np.ndarray
    pressure: np.ndarray
    status: str
    work: int


def estimates(program: Program, requests: Sequence[ConicRequest], seconds: float) -> list[Estimate]:
    """Solve `requests` side by side. None learns from another, so threads change no result."""
    solves = [_Solve(program, request) for request in requests]
    with ThreadPoolExecutor(core_count()) as threads:
        answers = [threads.submit(solve.answer, seconds) for solve in solves[1:]]
        first = solves[0].answer(seconds)
    return list(map(_Solve.estimate, solves, [first, *(each.result() for each in answers)]))


def exceeded(program: Program, ranges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return which ends of `ranges` the `values` lie beyond."""
    low, high = ranges * values[program.owner]
    return np.array([low - values, values - high]) > _NOTICEABLE_EXCESS


class _Solve:
    """The part of a program that one request leaves open, in Clarabel's form."""

    def __init__(self, program: Program, request: ConicRequest) -> None:
        allowed, ranges, self._costs = request
        self._program, self._ranges = program, ranges
        self._is_live = allowed[program.owner]
        self._cones = program.cones[self._is_live[program.cones[:, 0]]]
        # A variable whose range has no width is a multiple of its share, and a sure share is one.
        is_pinned = ranges[1] - ranges[0] <= _NO_WIDTH
        is_free = self._is_live & ~is_pinned
        self._sides, self._limited = np.nonzero(program.enforced & is_free & (abs(ranges) < _FAR))
        has_choice = np.bincount(program.chain[allowed]) > 1
        self._unsure = np.flatnonzero(allowed & has_choice[program.chain])
        is_free[self._unsure] = True
        self._free_count = int(is_free.sum())
        number = np.where(is_free, np.cumsum(is_free) - 1, self._free_count)
        self._column = np.where(is_pinned, number[program.owner], number)
        self._factor = np.where(is_pinned, ranges[0], 1.0) * self._is_live

    def answer(self, seconds: float) -> Any:
        count = self._free_count
        matrix, constants, self._used_rows, cones = self._constraints()
        self._entry_count = matrix.nnz
        if not count:  # Clarabel would panic
            return SimpleNamespace(x=[], z=0 * constants, status="Solved", iterations=0)
        costs = np.bincount(self._column, self._costs * self._factor, count + 1)[:-1]
        objective = _as_lists(sparse.csc_matrix((count, count))), costs.tolist()
        constraints = _as_lists(matrix), constants.tolist(), cones
        return clarabel.DefaultSolver(*objective, *constraints, _settings(seconds)).solve()

    def estimate(self, answer: Any) -> Estimate:
        program, used_rows = self._program, self._used_rows
        duals = np.nan_to_num(np.array(answer.z), posinf=0, neginf=0)
        multipliers = np.zeros(program.equations.shape[0])
        multipliers[used_rows] = duals[: len(used_rows)]
        range_duals = (2 * self._sides - 1) * duals[len(used_rows) :][: len(self._sides)]
        pressure = np.bincount(self._limited, range_duals, len(program.owner)).astype(float)
        values = np.nan_to_num(np.array([*answer.x, 1.0]))[self._column] * self._factor
        status = "infeasible" if "PrimalInfeasible" in str(answer.status) else "failed"
        if "Solved" in str(answer.status):
            status = "solved"
            program.enforced[:] |= exceeded(program, self._ranges, values)
        work = _WORK_PER_SOLVE + self._entry_count * (answer.iterations + 1)
        return Estimate(values, multipliers, pressure, status, work)

    def _constraints(self) -> tuple[sparse.csc_matrix, np.ndarray, np.ndarray, list]:
        """Return `A` and `b` of `b - A x in cones`, and the equations that come first in them."""
        program, limited = self._program, self._limited
        rows, columns, values = program.terms.row, program.terms.col, program.terms.data
        is_live = self._is_live[columns]
        is_used = np.zeros(program.equations.shape[0], bool)
        is_used[rows[is_live & (self._column[columns] < self._free_count)]] = True
        is_live &= is_used[rows]
        used_rows, row_numbers = np.flatnonzero(is_used), np.cumsum(is_used) - 1

        range_rows = len(used_rows) + np.arange(len(limited))
        signs, ends = 2.0 * self._sides - 1, self._ranges[self._sides, limited]
        share_rows = len(used_rows) + len(limited) + np.arange(len(self._unsure))
        inequality_count = len(limited) + len(self._unsure)
        first_cone = len(used_rows) + inequality_count
        cone_rows = first_cone + np.arange(self._cones.size).reshape(self._cones.shape)
        rows, columns, values = np.hstack(
            [
                flat_rows(row_numbers[rows[is_live]], columns[is_live], values[is_live]),
                flat_rows(range_rows, limited, signs),
                flat_rows(range_rows, program.owner[limited], -signs * ends),
                flat_rows(share_rows, self._unsure, -1.0),
                # A rotated cone is (square + weight, square - weight, 2 flows) in a plain one.
                flat_rows(cone_rows[:, :2], self._cones[:, :1], -1.0),
                flat_rows(cone_rows[:, :2], self._cones[:, 1:2], [-1.0, 1.0]),
                flat_rows(cone_rows[:, 2:], self._cones[:, 2:], -2.0),
            ]
        )
        rows, columns = rows.astype(int), columns.astype(int)
        values, columns = values * self._factor[columns], self._column[columns]
        is_constant, row_count = columns == self._free_count, first_cone + self._cones.size
        is_entry = ~is_constant & (values != 0)
        matrix = sparse.csc_matrix(
            (values[is_entry], (rows[is_entry], columns[is_entry])), (row_count, self._free_count)
        )
        cones = [clarabel.ZeroConeT(len(used_rows)), clarabel.NonnegativeConeT(inequality_count)]
        cones += [clarabel.SecondOrderConeT(self._cones.shape[1])] * len(self._cones)
        constants = -np.bincount(rows[is_constant], values[is_constant], row_count)
        return matrix, constants, used_rows, cones


def _as_lists(matrix: sparse.csc_matrix) -> SimpleNamespace:
    """Clarabel reads its input item by item, and a list several times faster than an array."""
    parts = {name: getattr(matrix, name).tolist() for name in ("data", "indices", "indptr")}
    return SimpleNamespace(**parts, shape=matrix.shape, has_canonical_format=True)


def _settings(seconds: float) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = seconds
    settings.max_iter = _MOST_ITERATIONS
    settings.direct_solve_method = "qdldl"
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE
    settings.iterative_refinement_enable = False
    settings.presolve_enable = False  # it would renumber the multipliers
    return settings
