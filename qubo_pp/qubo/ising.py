"""A QUBO as an Ising model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import dimod
import numpy as np

from qubo_pp import __version__

ISING_FORMAT, ISING_VERSION = "qubo_pp.ising", 1


@dataclass(frozen=True)
class Ising:
    """The energy is `offset` + the sum of h[i] s[i] + the sum of J[i, j] s[i] s[j].

    Spin i is +1 where `variables[i]` is 1, as in dimod.

    >>> ising = Ising.of(dimod.BQM({"x": 2.0, "y": 0.0}, {("x", "y"): 4.0}, 0.0, "BINARY"))
    >>> ising.offset, ising.paulis
    (2.0, [('Z', [0], -2.0), ('Z', [1], -1.0), ('ZZ', [0, 1], 1.0)])
    """

    variables: list[str]
    offset: float
    h: dict[int, float]
    J: dict[tuple[int, int], float]

    @classmethod
    def of(cls, bqm: dimod.BinaryQuadraticModel) -> Ising:
        labels, spins = list(bqm.variables), bqm.change_vartype(dimod.SPIN, inplace=False)
        fields, (rows, columns, couplings), offset = spins.to_numpy_vectors(labels)
        pairs = map(tuple, np.sort(np.column_stack([rows, columns])).tolist())
        coupled = {pair: j for pair, j in zip(pairs, couplings.tolist(), strict=True) if j}
        return cls(labels, float(offset), dict(enumerate(fields.tolist())), coupled)

    @property
    def paulis(self) -> list[tuple[str, list[int], float]]:
        """The Hamiltonian less `offset`, such that qubit i is measured as variable i: Z is -s."""
        fields = [("Z", [qubit], -bias) for qubit, bias in self.h.items() if bias]
        return fields + [("ZZ", list(pair), bias) for pair, bias in self.J.items()]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": ISING_FORMAT,
            "format_version": ISING_VERSION,
            "qubo_pp_version": __version__,
            "variables": self.variables,
            "offset": self.offset,
            "h": list(self.h.values()),
            "J": [[*pair, bias] for pair, bias in self.J.items()],
            "paulis": self.paulis,
        }
