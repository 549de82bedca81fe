"""The loss of an unbalanced grid, in symmetrical components (Fortescue, 1918)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qubo_pp.problem.loss import LossTerms
from qubo_pp.topology.graph import Tree
from qubo_pp.topology.network import KW_PER_PU, Network, Phases

_ROTATIONS = np.exp(2j * np.pi / 3 * np.arange(3))


class ThreePhase:
    """Constant currents by phase: R1 (|I1|^2 + |I2|^2) + R0 |I0|^2 in each link.

    Each sequence adds up along the tree, and so is a group of currents with its own weights. A
    link that lacks a phase has a prohibitive weight for the nodes that need it.
    """

    approximates_ac_loss = True

    def terms(self, network: Network) -> LossTerms:
        weights_kw = KW_PER_PU * network.resistance_pu
        terms = LossTerms(weights_kw, network.power_mva.conj())
        if (phases := network.phases) is None:
            return terms
        today = network.tree(
            network.open_links_by_preference(network.switchable * 1 + ~network.closed)
        )
        usual_kw = weights_kw @ (today.link_flows(np.abs(network.power_mva[:, :1])) ** 2)[:, 0]
        further = (
            LossTerms(weights_kw, phases.step_power_mva.conj() @ _ROTATIONS),
            *_zero_sequence(phases, today),
            *_missing_phases(phases, today, usual_kw or 1.0),
        )
        return sum(
            (g for g in further if g.weights_kw.any() and np.abs(g.currents_pu).max() > 1e-12),
            terms,
        )


def _zero_sequence(phases: Phases, today: Tree) -> Iterator[LossTerms]:
    """Yield a group for each level between the transformers that end the zero sequence."""
    levels = np.zeros(len(today.parent), int)
    for node in today.order[1:].tolist():
        levels[node] = levels[today.parent[node]] + phases.blocks_zero[today.parent_link[node]]
    currents = phases.step_power_mva.conj() @ _ROTATIONS.conj()
    link_levels = levels[today.graph.ends].max(axis=1)
    for level in np.unique(levels):
        weights_kw = KW_PER_PU * phases.zero_resistance_pu * (link_levels == level)
        yield LossTerms(weights_kw, currents * (levels == level)[:, None])


def _missing_phases(phases: Phases, today: Tree, weight_kw: float) -> Iterator[LossTerms]:
    blocks = today.blocks(today.open_links)
    is_meshed = np.isin(blocks, blocks[list(today.open_links)])
    needs = phases.node_needs.astype(float)
    is_barred = ~phases.link_has & (today.link_flows(needs) == 0) & is_meshed[:, None]
    for phase in range(3):
        yield LossTerms(weight_kw * is_barred[:, phase], needs[:, [phase]])
