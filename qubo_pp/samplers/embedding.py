"""Place a QUBO on the qubits of a chip."""

from __future__ import annotations

from bisect import bisect_left
from typing import Any

import dimod

from qubo_pp.errors import TooLargeError

_CLIQUE_FAMILIES = ("chimera", "pegasus", "zephyr")
_LARGEST_CLIQUE_TRIED = 400


class Embedded:
    """A chip as a sampler of any QUBO that can be embedded in it.

    The QUBOs here are dense, so a clique embedding is tried first: it is instant and has even
    chains. Otherwise minorminer searches until `timeout_s`.
    """

    def __init__(self, chip: Any, timeout_s: float) -> None:
        self.chip = chip
        self._timeout_s = timeout_s
        self._cliques: dict[int, dict[int, Any]] = {}
        self.parameters = {**chip.parameters, "chain_strength": [], "seed": []}
        has_cliques = chip.properties.get("topology", {}).get("type") in _CLIQUE_FAMILIES
        self._graph = chip.to_networkx_graph() if has_cliques else None

    def largest_clique(self) -> int:
        if self._graph is None:
            return max(2, int(len(self.chip.nodelist) ** 0.5))
        sizes = range(1, _LARGEST_CLIQUE_TRIED)
        return bisect_left(sizes, True, key=lambda size: not self._clique(size))

    def sample(
        self, bqm: dimod.BinaryQuadraticModel, seed: int, **parameters: Any
    ) -> dimod.SampleSet:
        import minorminer
        from dwave.system import FixedEmbeddingComposite

        embedding = dict(zip(bqm.variables, self._clique(len(bqm)).values(), strict=False))
        if not embedding:
            edges = [*bqm.quadratic, *((label, label) for label in bqm.variables)]
            embedding = minorminer.find_embedding(
                edges, self.chip.edgelist, timeout=self._timeout_s, random_seed=seed
            )
        if not embedding:
            raise TooLargeError(
                f"No embedding of {len(bqm)} variables was found in {self._timeout_s:g} s. "
                "Lower the sampler option window_variables, or raise embedding_timeout_s."
            )
        return FixedEmbeddingComposite(self.chip, embedding).sample(bqm, **parameters)

    def _clique(self, size: int) -> dict[int, Any]:
        from minorminer import busclique

        if self._graph is not None and size not in self._cliques:
            # Its cache lives inside the install, which may be read-only.
            self._cliques[size] = busclique.find_clique_embedding(
                size, self._graph, use_cache=False
            )
        return self._cliques.get(size, {})
