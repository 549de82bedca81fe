"""A QUBO as an Ising model, and what quantum hardware would need for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import dimod
import numpy as np

ISING_FORMAT, ISING_VERSION = "qubo_pp.ising", 1
# Each chip without defects: its shape, qubits, couplers per qubit, and largest clique.
_CHIPS = {"pegasus": (16, 5640, 15, 180), "zephyr": (12, 4800, 20, 184)}
# For these cliques busclique takes all the memory there is, so they are cut from a larger one.
_ENDLESS_ON_ZEPHYR = range(5, 9)
# A coefficient this far below the largest is what rounding left of a zero.
_NOISE = 1e-13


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
            "variables": self.variables,
            "offset": self.offset,
            "h": list(self.h.values()),
            "J": [[*pair, bias] for pair, bias in self.J.items()],
            "paulis": self.paulis,
        }


def hardware_needs(bqm: dimod.BinaryQuadraticModel) -> dict[str, Any]:
    """Return the qubits, gates and precision that `bqm` asks for, as JSON values."""
    fields, (rows, columns, couplings), _ = bqm.spin.to_numpy_vectors()
    degrees = np.bincount(
        np.concatenate([rows, columns])[np.tile(couplings != 0, 2)], None, len(bqm)
    )
    sizes = np.abs(np.concatenate([fields, couplings]))
    sizes = sizes[sizes > _NOISE * sizes.max(initial=0)]
    return {
        "logical_qubits": len(bqm),
        "two_qubit_terms_per_qaoa_layer": int(np.count_nonzero(couplings)),
        "smallest_coefficient": float(sizes.min()) if len(sizes) else None,
        "largest_coefficient": float(sizes.max()) if len(sizes) else None,
        "coefficient_bits": math.ceil(math.log2(sizes.max() / sizes.min())) if len(sizes) else None,
        **{family: _on_chip(family, degrees) for family in _CHIPS},
    }


def _on_chip(family: str, degrees: np.ndarray) -> dict[str, int | None]:
    """Embed the model as a clique, if that fits. The bound holds for every embedding."""
    shape, qubits, couplers, largest_clique = _CHIPS[family]
    chains = []
    # Asked for a clique that does not fit, busclique crashes the process.
    if 0 < len(degrees) <= largest_clique:
        from dwave import graphs
        from minorminer.busclique import find_clique_embedding

        chip = getattr(graphs, f"{family}_graph")(shape)
        size = 9 if family == "zephyr" and len(degrees) in _ENDLESS_ON_ZEPHYR else len(degrees)
        clique = find_clique_embedding(size, chip, use_cache=False)
        chains = sorted(map(len, clique.values()))[: len(degrees)]
    return {
        "chip_qubits": qubits,
        "physical_qubits": sum(chains) if chains else None,
        "longest_chain": max(chains, default=None),
        # A chain of n qubits spends 2 (n - 1) of its couplers on itself.
        "least_physical_qubits": int(np.ceil((degrees - 2) / (couplers - 2)).clip(min=1).sum()),
    }
