"""The lines, transformers and switches of a circuit, as two-ports in per unit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qubo_pp.grid.circuit.sparse_lu import Pattern


@dataclass(frozen=True, eq=False)
class Branches:
    """Two-ports between terminals, in the order lines, transformers, others.

    Attributes:
        tables: The pandapower table of each, and `indices` its row there.
        ends: The from and to terminal of each.
        kv: The nominal voltage at its to terminal.
        impedance_pu: Its series impedance, behind a phase shift of `shift_degree`.
        admittance: Its 2 x 2 admittance matrix.
        shunt: The part of that which draws current to ground at each end.
        rating_pu: The current at each end that means 100% loading; NaN if none.
        rated_rows: The row of `Readings.loading_percent` that each counts towards, or -1.
    """

    tables: np.ndarray
    indices: np.ndarray
    ends: np.ndarray
    kv: np.ndarray
    impedance_pu: np.ndarray
    shift_degree: np.ndarray
    admittance: np.ndarray
    shunt: np.ndarray
    rating_pu: np.ndarray
    rated_rows: np.ndarray

    @cached_property
    def is_line(self) -> np.ndarray:
        return self.tables == "line"

    @cached_property
    def loses(self) -> np.ndarray:
        """Whether its loss belongs to the grid, unlike that inside an equivalent."""
        return self.tables != "xward"

    @cached_property
    def rated_layers(self) -> list[np.ndarray]:
        """The rated branches, in sets that share no row. A transformer's three windings do."""
        layers, left = [], np.flatnonzero(self.rated_rows >= 0)
        while len(left):
            firsts = np.unique(self.rated_rows[left], return_index=True)[1]
            layers.append(left[firsts])
            left = np.delete(left, firsts)
        return layers

    def pattern(self, terminal_count: int) -> Pattern:
        """Return the admittance matrix's pattern, which all circuits on these branches share."""
        if "_pattern" not in vars(self):
            vars(self)["_pattern"] = Pattern.of(self.ends, terminal_count)
        return vars(self)["_pattern"]

    @cached_property
    def is_ideal_switch(self) -> np.ndarray:
        return (self.tables == "switch") & (self.impedance_pu.real == 0)


def live_end_admittance(branches: Branches, branch: int, end: int) -> np.ndarray:
    """Return the admittance matrix of a branch that is connected at one `end` only."""
    matrix, cut, left = branches.admittance[branch], 1 - end, np.zeros((2, 2), complex)
    left[end, end] = matrix[end, end] - matrix[end, cut] * matrix[cut, end] / matrix[cut, cut]
    return left
