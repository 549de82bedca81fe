"""The problem that samplers solve."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qubo_pp.problem.component import Component, Decomposition, split
from qubo_pp.problem.loss import LossGroup, LossTerms, link_losses_kw, real_groups
from qubo_pp.problem.rules import Rule
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.network import Network


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose the open links of a spanning tree that obeys the rules and costs the least.

    Attributes:
        network: The graph. Links and nodes are numbered as there.
        weights_kw: The loss of each link at unit current.
        currents: Real currents, a row per node. The squares of all columns add up to the loss.
        start: A spanning tree within `may_open` and `kept_open`.
        may_open: Whether each link may be open.
        kept_open: Links that must be open.
        rules: The rules that `may_open` and `kept_open` do not express.
        open_costs_kw: What each link adds to the objective while it is open.
        constant_cost_kw: What is added in any case.
        further_groups: Other currents, with weights of their own, whose loss adds to that of
            `weights_kw` and `currents`.
    """

    network: Network
    weights_kw: np.ndarray
    currents: np.ndarray
    start: Configuration
    may_open: np.ndarray
    kept_open: Configuration
    rules: tuple[Rule, ...]
    open_costs_kw: np.ndarray
    constant_cost_kw: float
    further_groups: tuple[LossGroup, ...] = ()

    @property
    def groups(self) -> tuple[LossGroup, ...]:
        return (LossGroup(self.weights_kw, self.currents), *self.further_groups)

    @property
    def components(self) -> tuple[Component, ...]:
        """The biconnected components in which there is something to choose."""
        return self.parts.components

    @cached_property
    def parts(self) -> Decomposition:
        tree = self.network.tree(self.start)
        return split(self.network, tree, self.groups, self.may_open, self.kept_open)

    def link_losses_kw(self, open_links: Configuration) -> np.ndarray:
        return link_losses_kw(self.network.tree(open_links), self.groups)

    def loss_kw(self, open_links: Configuration) -> float:
        """Return the model loss of the whole network."""
        return float(self.link_losses_kw(open_links).sum())

    def cost_kw(self, open_links: Configuration) -> float:
        return self.constant_cost_kw + float(self.open_costs_kw[sorted(open_links)].sum())

    def objective_kw(self, open_links: Configuration) -> float:
        """Return what is minimised: the model loss plus the costs."""
        return self.loss_kw(open_links) + self.cost_kw(open_links)

    def obeys_rules(self, open_links: Configuration) -> bool:
        return (
            self.kept_open <= open_links
            and bool(self.may_open[list(open_links)].all())
            and not any(rule.excess(open_links) for rule in self.rules)
        )

    def allows(self, open_links: Configuration) -> bool:
        """Return whether `open_links` leaves a spanning tree that obeys every rule."""
        return self.obeys_rules(open_links) and self.network.tree(open_links).is_spanning

    def with_terms(self, terms: LossTerms) -> Problem:
        (weights_kw, currents), *further = real_groups(terms, self.network.step_hours)
        return replace(
            self, weights_kw=weights_kw, currents=currents, further_groups=tuple(further)
        )

    def starting_at(self, open_links: Configuration) -> Problem:
        return replace(self, start=open_links)

    def independent_parts(self) -> list[Problem]:
        """Return a problem per component, or just this one if rules tie the components together."""
        if self.rules or len(self.components) < 2:
            return [self]
        ties = (component.to_network(component.start) for component in self.components)
        return [self.narrowed(own_ties, self.may_open) for own_ties in ties]

    @property
    def movable_ties(self) -> Configuration:
        return self.start - self.parts.always_open

    def narrowed(self, ties: Collection[int], may_open: np.ndarray) -> Problem:
        """Return the problem in which only `ties` of the start move, and only to `may_open`."""
        return replace(
            self,
            kept_open=self.kept_open | self.start.difference(ties),
            may_open=(self.may_open & may_open) | self.network.mask(self.start),
        )
