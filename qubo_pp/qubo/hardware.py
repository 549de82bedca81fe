"""What quantum hardware would need for a QUBO: qubits, gates and precision."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import dimod
import numpy as np

# Each chip without defects: its width, qubits, couplers per qubit, and largest clique.
CHIPS = {"pegasus": (16, 5640, 15, 180), "zephyr": (12, 4800, 20, 184)}
# What a chip can be programmed to: the fields, and the extended range of the couplings.
FIELD_RANGE, COUPLING_RANGE = (-4, 4), (-2, 1)
# For these cliques busclique takes all the memory there is, so they are cut from a larger one.
_ENDLESS_ON_ZEPHYR = range(5, 9)
# A coefficient this far below the largest is what rounding left of a zero.
_NOISE = 1e-13
_SAME_ENERGY = 1e-9


def hardware_needs(
    bqm: dimod.BQM,
    best_samples: Sequence[Mapping[str, int]] = (),
    embedding_timeout_s: float | None = None,
) -> dict[str, Any]:
    """Return the needs as JSON values. `best_samples` are the optimum and its rivals, if known."""
    fields, (rows, columns, couplings), _ = bqm.spin.to_numpy_vectors()
    degrees = np.bincount(
        np.concatenate([rows, columns])[np.tile(couplings != 0, 2)], None, len(bqm)
    )
    sizes = np.abs(np.concatenate([fields, couplings]))
    sizes = sizes[sizes > _NOISE * sizes.max(initial=0)]
    error = _tolerated_error(bqm, best_samples)
    return {
        "logical_qubits": len(bqm),
        "two_qubit_terms_per_qaoa_layer": int(np.count_nonzero(couplings)),
        "smallest_coefficient": float(sizes.min()) if len(sizes) else None,
        "largest_coefficient": float(sizes.max()) if len(sizes) else None,
        "coefficient_bits": math.ceil(math.log2(sizes.max() / sizes.min())) if len(sizes) else None,
        "tolerated_error": error,
        "optimum_bits": error and max(1, math.ceil(-math.log2(error))),
        **{family: _on_chip(family, bqm, degrees, embedding_timeout_s) for family in CHIPS},
    }


def minor_embedding(bqm: dimod.BQM, couplers: Any, timeout_s: float, seed: int) -> dict[Any, Any]:
    """Return the qubits that minorminer finds for each variable. It is empty if there are none."""
    import minorminer

    edges = [*bqm.quadratic, *((label, label) for label in bqm.variables)]
    return minorminer.find_embedding(edges, couplers, timeout=timeout_s, random_seed=seed)


def _tolerated_error(bqm: dimod.BQM, best_samples: Sequence[Mapping[str, int]]) -> float | None:
    """Return the error of each bias at which some rival's gap to the optimum is one deviation.

    The model is scaled into a chip's ranges first. A term whose sign differs between two samples
    moves their gap by twice its error, and independent errors add up in squares.
    """
    if len(best_samples) < 2:
        return None
    scaled, labels = bqm.spin.copy(), list(bqm.variables)
    scaled.normalize(FIELD_RANGE, COUPLING_RANGE)
    _, (rows, columns, _), _ = scaled.to_numpy_vectors(labels)
    spins = 2 * np.array([[sample[label] for label in labels] for sample in best_samples]) - 1
    energies = scaled.energies((spins, labels))
    flips = spins != spins[energies.argmin()]
    deviations = 2 * np.sqrt(flips.sum(axis=1) + (flips[:, rows] != flips[:, columns]).sum(axis=1))
    is_worse = (gaps := energies - energies.min()) > _SAME_ENERGY
    return float((gaps[is_worse] / deviations[is_worse]).min()) if is_worse.any() else None


def _on_chip(
    family: str, bqm: dimod.BQM, degrees: np.ndarray, timeout_s: float | None
) -> dict[str, int | None]:
    """Embed the model as a clique, if that fits. The bound holds for every embedding."""
    from dwave import graphs
    from minorminer.busclique import find_clique_embedding

    width, qubits, couplers, largest_clique = CHIPS[family]
    # A chain of n qubits spends 2 (n - 1) of its couplers on itself.
    least = int(np.ceil((degrees - 2) / (couplers - 2)).clip(min=1).sum())
    chip, chains, found = getattr(graphs, f"{family}_graph")(width), [], []
    # Asked for a clique that does not fit, busclique crashes the process.
    if 0 < len(bqm) <= largest_clique:
        size = 9 if family == "zephyr" and len(bqm) in _ENDLESS_ON_ZEPHYR else len(bqm)
        clique = find_clique_embedding(size, chip, use_cache=False)
        chains = sorted(map(len, clique.values()))[: len(bqm)]
    if timeout_s and 0 < least <= qubits:
        found = [*map(len, minor_embedding(bqm, chip.edges, timeout_s, 0).values())]
    return {
        "chip_qubits": qubits,
        "physical_qubits": sum(chains) or None,
        "longest_chain": max(chains, default=None),
        "least_physical_qubits": least,
        "embedded_qubits": sum(found) or None,
        "embedded_longest_chain": max(found, default=None),
    }
