"""Place a QUBO on the qubits of a chip."""

from __future__ import annotations

from typing import Any

import dimod

from qubo_pp.errors import TooLargeError
from qubo_pp.qubo.hardware import minor_embedding

SPIN_REVERSALS = "num_spin_reversal_transforms"
_CLIQUE_FAMILIES = ("chimera", "pegasus", "zephyr")
_OWN_PARAMETERS = ("chain_strength", "seed", SPIN_REVERSALS)


class Embedded:
    """A chip as a sampler of any QUBO that can be embedded in it.

    The QUBOs here are dense, so a clique embedding is tried first: it is instant and has even
    chains. Otherwise minorminer searches until `timeout_s`.
    """

    def __init__(self, chip: Any, timeout_s: float) -> None:
        self.chip = chip
        self._timeout_s = timeout_s
        self.parameters = {**chip.parameters, **{name: [] for name in _OWN_PARAMETERS}}
        self._edges: Any = None
        self._finder: Any = None

    @property
    def _cliques(self) -> Any:
        """The chip's cliques. After a failover the same sampler stands for another chip."""
        if self._edges != list(self.chip.edgelist):
            self._edges, self._finder = list(self.chip.edgelist), _clique_finder(self.chip)
        return self._finder

    def largest_clique(self) -> int:
        if self._cliques is None:
            return max(2, int(len(self.chip.nodelist) ** 0.5))
        return len(self._cliques.largest_clique())

    def sample(
        self, bqm: dimod.BinaryQuadraticModel, seed: int, **parameters: Any
    ) -> dimod.SampleSet:
        from dwave.preprocessing import SpinReversalTransformComposite
        from dwave.system import FixedEmbeddingComposite

        embedding = self._cliques and self._cliques.find_clique_embedding(list(bqm.variables))
        if not embedding:
            embedding = minor_embedding(bqm, self.chip.edgelist, self._timeout_s, seed)
        if not embedding:
            raise TooLargeError(
                f"No embedding of {len(bqm)} variables was found in {self._timeout_s:g} s. "
                "Lower the sampler option `window_variables`, or raise `embedding_timeout_s`."
            )
        chip = self.chip
        if "seed" in chip.parameters:  # a simulated one
            parameters["seed"] = seed
        if SPIN_REVERSALS in parameters:
            chip = SpinReversalTransformComposite(chip, seed=seed)
        samples = FixedEmbeddingComposite(chip, embedding).sample(bqm, **parameters)
        samples.resolve()
        return samples


def _clique_finder(chip: Any) -> Any:
    from minorminer import busclique

    if chip.properties.get("topology", {}).get("type") not in _CLIQUE_FAMILIES:
        return None
    try:
        # Without its cache, busclique crashes the process on a clique that does not fit.
        finder = busclique.busgraph_cache(chip.to_networkx_graph())
        finder.largest_clique()
    except OSError:  # the cache lives inside the install, which may be read-only
        return None
    return finder
