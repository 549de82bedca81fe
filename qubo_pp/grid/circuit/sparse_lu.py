"""LU factors of a bus admittance matrix, on a pattern that serves every configuration.

The elimination order and the fill are found once, with every branch closed (Tinney and Walker,
1967). A configuration then costs one pass over the entries. As is usual for these matrices, there
is no pivoting. The last axis of a right-hand side is the time step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qubo_pp._utils.compiled import compiled

# This makes a graph's Laplacian regular, and is so small that no entry of the fill underflows.
_LEAKAGE = 1e-9


class Pattern(NamedTuple):
    """The entries below the diagonal, by column. Those above it mirror them.

    Attributes:
        places: Each terminal's place in the order of elimination.
        first: Where each column's entries begin in `rows`, which rise within a column.
        branch_entries: The entry of each branch, or -1 if it has both ends at one terminal.
    """

    places: np.ndarray
    first: np.ndarray
    rows: np.ndarray
    branch_entries: np.ndarray

    @classmethod
    def of(cls, ends: np.ndarray, size: int) -> Pattern:
        own = np.arange(size)
        degrees = np.bincount(ends.ravel(), minlength=size)
        laplacian = sparse.csc_matrix(
            (
                np.append(-np.ones(ends.size), degrees + _LEAKAGE),
                (np.append(ends, own), np.append(ends[:, ::-1], own)),
            )
        )
        symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        factors = splu(laplacian, "MMD_AT_PLUS_A", relax=1, panel_size=1, **symmetric)
        places, lower = factors.perm_c.astype(np.int64), factors.L.tocoo()
        keys = np.sort((lower.col.astype(np.int64) * size + lower.row)[lower.row > lower.col])
        earlier, later = np.sort(places[ends], axis=1).T
        entries = np.where(earlier < later, np.searchsorted(keys, earlier * size + later), -1)
        return cls(places, np.searchsorted(keys, size * np.arange(size + 1)), keys % size, entries)


class Factors(NamedTuple):
    """L has a unit diagonal. `pivots` holds the reciprocals of U's."""

    pattern: Pattern
    lower: np.ndarray
    upper: np.ndarray
    pivots: np.ndarray

    @classmethod
    def of(
        cls,
        pattern: Pattern,
        ends: np.ndarray,
        admittance: np.ndarray,
        shunt: np.ndarray,
        is_free: np.ndarray,
    ) -> Factors:
        """Factorise the matrix of the free terminals. The others get a solution of 0."""
        lower, upper = np.zeros((2, len(pattern.rows)), complex)
        factors = cls(pattern, lower, upper, np.zeros(len(shunt), complex))
        _factorise(factors, ends, admittance, shunt, is_free)
        return factors

    def solve(self, currents: np.ndarray) -> np.ndarray:
        """Return the voltages that `currents` cause, which have a row per terminal."""
        ordered = np.empty(currents.shape, complex)
        ordered[self.pattern.places] = currents
        substitute(self, ordered)
        return ordered[self.pattern.places]


@compiled
def _factorise(
    factors: Factors,
    ends: np.ndarray,
    admittance: np.ndarray,
    shunt: np.ndarray,
    is_free: np.ndarray,
) -> None:
    (places, first, rows, branch_entries), lower, upper, pivots = factors
    for terminal in range(len(places)):
        pivots[places[terminal]] = shunt[terminal] if is_free[terminal] else np.inf
    for branch in range(len(ends)):
        for side in range(2):
            near, far = ends[branch, side], ends[branch, 1 - side]
            pivots[places[near]] += admittance[branch, side, side]
            if near == far:
                pivots[places[near]] += admittance[branch, side, 1 - side]
            elif is_free[near] and is_free[far]:
                triangle = lower if places[near] > places[far] else upper
                triangle[branch_entries[branch]] += admittance[branch, side, 1 - side]

    for column in range(len(pivots)):
        pivot = pivots[column]
        size = pivot.real**2 + pivot.imag**2
        pivots[column] = 0 if size == np.inf else pivot.conjugate() * (1 / size if size else np.nan)
        for entry in range(first[column], first[column + 1]):
            lower[entry] *= pivots[column]
        for entry in range(first[column], first[column + 1]):
            pivots[rows[entry]] -= lower[entry] * upper[entry]
            target = first[rows[entry]]
            for later in range(entry + 1, first[column + 1]):
                while rows[target] != rows[later]:
                    target += 1
                lower[target] -= lower[later] * upper[entry]
                upper[target] -= lower[entry] * upper[later]


@compiled
def substitute(factors: Factors, values: np.ndarray) -> None:
    """Turn currents into voltages, both in the order of elimination."""
    (_, first, rows, _), lower, upper, pivots = factors
    size, steps = values.shape
    for column in range(size):
        for entry in range(first[column], first[column + 1]):
            row, factor = rows[entry], lower[entry]
            for step in range(steps):
                values[row, step] -= factor * values[column, step]
    for column in range(size - 1, -1, -1):
        for entry in range(first[column], first[column + 1]):
            row, factor = rows[entry], upper[entry]
            for step in range(steps):
                values[column, step] -= factor * values[row, step]
        for step in range(steps):
            values[column, step] *= pivots[column]
