"""A conic program over the shares of states.

Each variable has an owner, a state. In a configuration, it is zero if its owner is not chosen and
lies within its range otherwise. Variable s is the share of state s, and the last state is always
chosen. All equations read `sum of coefficient x variable = 0`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Program:
    """Built once, in scaled variables. Each solve takes the columns of the allowed states from it.

    Attributes:
        first_states: The first state of each chain. The last chain is the state always chosen.
        owner: The state of each variable.
        scale: What one unit of each variable stands for.
        ranges: A row of the lowest and a row of the highest values, all finite.
        enforced: Which of those the solver is told. Each is from the time it is first exceeded.
        costs: The objective, in multiples of `unit_kw`.
        equations: A row per equation.
        cones: A row of variables per cone: the square, the weight, and the flows.
    """

    first_states: np.ndarray
    owner: np.ndarray
    scale: np.ndarray
    ranges: np.ndarray
    enforced: np.ndarray
    costs: np.ndarray
    unit_kw: float
    equations: sparse.csr_array
    cones: np.ndarray

    @cached_property
    def chain(self) -> np.ndarray:
        """The chain of each state."""
        sizes = np.diff(self.first_states, append=self.first_states[-1] + 1)
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def terms(self) -> sparse.coo_array:
        return self.equations.tocoo()

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return self.equations.T.tocsr()

    @cached_property
    def term_sizes(self) -> sparse.csr_array:
        return abs(self.transposed)

    def part(self, variables: np.ndarray, equations: np.ndarray, costs: np.ndarray) -> Program:
        """Return the program of some whole chains: `variables` are theirs, and `costs` replace all.

        The variables are in order, and include the share that is always one.
        """
        number = renumbering(variables, len(self.owner))
        first_states = number[self.first_states]
        return Program(
            first_states=first_states[first_states >= 0],
            owner=number[self.owner[variables]],
            scale=self.scale[variables],
            ranges=self.ranges[:, variables],
            enforced=self.enforced[:, variables],
            costs=costs,
            unit_kw=self.unit_kw,
            equations=self.equations[equations][:, variables],
            cones=number[self.cones[number[self.cones[:, 0]] >= 0]],
        )


class ProgramBuilder:
    """Collects variables, equations and cones. All arguments are broadcast against each other."""

    def __init__(self, first_states: np.ndarray, state_count: int) -> None:
        self.always = state_count
        self._first_states = np.append(first_states, state_count)
        self._variables: list[np.ndarray] = []
        self._terms: list[np.ndarray] = []
        self._costs: list[np.ndarray] = []
        self._cones: list[np.ndarray] = []
        self._variable_count = self._row_count = 0
        self.variables(np.arange(state_count + 1), 1.0, 1.0)

    def variables(
        self,
        owner: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        scale: ArrayLike = 1.0,
        enforced: ArrayLike = False,
    ) -> np.ndarray:
        """Add variables of about the size `scale`. The solver is told `enforced` ranges at once."""
        shape = np.broadcast(owner, low, high, scale).shape
        self._variables.append(flat_rows(owner, low, high, scale, enforced))
        first = self._variable_count
        self._variable_count += int(np.prod(shape))
        return np.arange(first, self._variable_count).reshape(shape)

    def equations(self, *shape: int) -> np.ndarray:
        first = self._row_count
        self._row_count += int(np.prod(shape))
        return np.arange(first, self._row_count).reshape(shape)

    def add(self, equations: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """Add terms. Those of equation -1 are left out."""
        terms = flat_rows(equations, variables, coefficients)
        self._terms.append(terms[:, (terms[0] >= 0) & (terms[2] != 0)])

    def charge(self, variables: ArrayLike, costs_kw: ArrayLike) -> None:
        self._costs.append(flat_rows(variables, costs_kw))

    def cones(self, squares: np.ndarray, weights: np.ndarray, flows: np.ndarray) -> None:
        """Require `square x weight >= sum of flows^2`, with a row of flows per cone.

        The scale of a square must be that of its flows squared, and that of a weight one.
        No two cones may share a square or a flow.
        """
        self._cones.append(np.column_stack([squares, weights, flows]))

    def build(self, unit_kw: float) -> Program:
        """Finish the program, for an objective of about `unit_kw`."""
        owner, low, high, scale, enforced = np.hstack(self._variables)
        rows, columns, values = np.hstack(self._terms)
        rows, columns = rows.astype(int), columns.astype(int)
        values = values * scale[columns]
        largest = np.zeros(self._row_count)
        np.maximum.at(largest, rows, np.abs(values))
        shape = self._row_count, len(owner)
        charged, costs_kw = np.hstack(self._costs)
        return Program(
            first_states=self._first_states,
            owner=owner.astype(int),
            scale=scale,
            ranges=np.array([low, high]) / scale,
            enforced=np.array([enforced, enforced], bool),
            costs=np.bincount(charged.astype(int), costs_kw, len(owner)) * scale / unit_kw,
            unit_kw=unit_kw,
            equations=sparse.csr_array((values / largest[rows], (rows, columns)), shape),
            cones=np.vstack(self._cones),
        )


def renumbering(kept: np.ndarray, count: int) -> np.ndarray:
    """Return the place in `kept` of each of `count` items, or -1."""
    number = np.full(count, -1)
    number[kept] = np.arange(len(kept))
    return number


def flat_rows(*arrays: ArrayLike) -> np.ndarray:
    """Return a flat row per argument, after broadcasting."""
    table = np.empty((len(arrays), *np.broadcast(*arrays).shape))
    for number, array in enumerate(arrays):
        table[number] = array
    return table.reshape(len(arrays), -1)
