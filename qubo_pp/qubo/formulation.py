"""Assemble the components' encodings and the rules into one model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import dimod
import numpy as np

from qubo_pp.errors import PluginError, UnsupportedError
from qubo_pp.problem.component import Component
from qubo_pp.problem.problem import Problem
from qubo_pp.qubo.encoding import Encoder, Encoding, admits_every_tree, encoded
from qubo_pp.qubo.expressions import Linear, Quadratic, combined, total
from qubo_pp.qubo.rule_terms import rule_term
from qubo_pp.qubo.sizing import as_encoded, estimate, refuse_if_too_large
from qubo_pp.topology.graph import Configuration

PENALTY_TOLERANCE = 1e-6
# Keeps the weight above rounding error where the start is as good as the bound.
_LEAST_WEIGHT_SHARE = 1e-3
_REMEMBERED_PENALTIES = 4096
_CHECK_ADVICE = (
    "The whole QUBO is needed to check answers against the encoder's penalties. An encoder that "
    "forbids nothing but loops can spare that with `admits_every_tree = True`."
)


@dataclass(frozen=True, eq=False)
class Part:
    """One encoded component. Its labels start with `prefix`."""

    component: Component
    encoding: Encoding
    constant_kw: float
    prefix: str

    @cached_property
    def labels(self) -> list[str]:
        return [self.prefix + label for label in self.encoding.labels]

    @cached_property
    def penalty(self) -> dimod.BinaryQuadraticModel:
        return combined((terms, 1.0, self.prefix) for terms in self.encoding.penalties.values())

    @cached_property
    def is_open(self) -> dict[int, Linear]:
        """The expression of each switchable link, by its number in the network."""
        expressions = {}
        for link in np.flatnonzero(self.component.switchable).tolist():
            own = self.encoding.is_open.get(link)
            if not isinstance(own, Linear):
                raise PluginError(f"The encoder set no Linear as `is_open[{link}]`.")
            terms = {self.prefix + label: bias for label, bias in own.terms.items()}
            expressions[int(self.component.network_links[link])] = Linear(terms, own.constant)
        return expressions

    def sample(self, open_links: Configuration) -> dict[str, int]:
        tree = self.component.tree(self.component.from_network(open_links))
        return dict(zip(self.labels, self.encoding.sample(tree).values(), strict=True))

    def penalty_of(self, open_links: Configuration) -> float:
        energy = float(self.penalty.energy(self.sample(open_links)))
        return energy if energy > PENALTY_TOLERANCE else 0.0


class Formulation:
    """A problem as a QUBO in kW, with configurations as sets of the network's links.

    At zero penalty, the energy plus `problem.parts.unmeshed_loss_kw` is the problem's objective.
    """

    def __init__(self, problem: Problem, encoder: Encoder, least_weight_kw: float = 0.0) -> None:
        self.problem = problem
        self.least_weight_kw = least_weight_kw
        self.admits_every_tree = admits_every_tree(encoder)
        self.parts = [
            _encode(component, encoder, f"c{number}_")
            for number, component in enumerate(problem.components)
        ]
        self.is_open = {link: e for part in self.parts for link, e in part.is_open.items()}
        terms = (
            rule_term(rule, number, self.is_open, problem.parts.always_open)
            for number, rule in enumerate(problem.rules)
        )
        self.rule_terms = [term for term in terms if term is not None]

    @cached_property
    def labels(self) -> list[str]:
        own = [label for part in self.parts for label in part.labels]
        return own + [label for term in self.rule_terms for label in term.digits]

    @cached_property
    def families(self) -> dict[str, dimod.BinaryQuadraticModel]:
        """The unweighted penalty of each constraint family and rule."""
        families: dict[str, list[tuple[Quadratic, float, str]]] = defaultdict(list)
        for part in self.parts:
            for name, terms in part.encoding.penalties.items():
                families[name].append((terms, 1.0, part.prefix))
        for term in self.rule_terms:
            families[f"rule '{term.rule.name}'"].append((term.penalty, 1.0, ""))
        return {name: combined(terms) for name, terms in families.items()}

    @cached_property
    def penalty_weights_kw(self) -> list[float]:
        """A weight per component, such that no invalid state undercuts the optimum.

        An invalid state has a penalty of 1 or more and an objective no lower than a floor. So any
        weight above (the objective of a valid state - the floor) is safe.
        """
        is_valid = self.admits_every_tree or not self.encoder_penalty(self.problem.start)
        gaps_kw = [self._gap_kw(part, is_valid) for part in self.parts]
        if self.rule_terms:  # then one component can gain from another's broken constraint
            gaps_kw = [sum(gaps_kw)] * len(gaps_kw)
        return [
            max(part.encoding.penalty_margin * gap_kw, self.least_weight_kw) or 1.0
            for part, gap_kw in zip(self.parts, gaps_kw, strict=True)
        ]

    @cached_property
    def bqm(self) -> dimod.BinaryQuadraticModel:
        weights_kw = self.penalty_weights_kw
        terms = [(term.penalty, max(weights_kw, default=1.0), "") for term in self.rule_terms]
        for part, weight_kw in zip(self.parts, weights_kw, strict=True):
            terms += [(part.encoding.loss, 1.0, part.prefix), (self._costs(part), 1.0, "")]
            terms += [(each, weight_kw, part.prefix) for each in part.encoding.penalties.values()]
        bqm = combined(terms, self.labels)
        bqm.offset += sum(part.constant_kw for part in self.parts)
        bqm.offset += self.problem.cost_kw(self.problem.parts.always_open)
        if bqm.num_variables > len(self.labels):
            stray = next(iter(set(bqm.variables).difference(self.labels)))
            raise PluginError(f"The encoder uses {stray}, which `Encoding.variable` did not make.")
        return bqm

    def sample(self, open_links: Configuration) -> dict[str, int]:
        """Return the values of all variables for a spanning tree."""
        sample: dict[str, int] = {}
        for part in self.parts:
            sample |= part.sample(open_links)
        for term in self.rule_terms:
            sample |= term.sample(open_links)
        return sample

    def encoder_penalty(self, open_links: Configuration) -> float:
        return sum(part.penalty_of(open_links) for part in self.parts)

    def configuration(self, sample: Mapping[str, int]) -> Configuration:
        """Return the links that are open in a sample without penalty."""
        opened = (link for link, is_open in self.is_open.items() if is_open.value(sample) > 0.5)
        return self.problem.parts.always_open.union(opened)

    def decode_all(self, samples: dimod.SampleSet) -> list[Configuration | None]:
        """Return the configuration of each row, or None where it has a penalty."""
        penalties = np.zeros(len(samples))
        for part in self.parts:
            penalties += part.penalty.energies(samples)
        for term in self.rule_terms:
            penalties += term.penalty.to_bqm().energies(samples)
        labels = list(samples.variables)
        return [
            self.configuration(dict(zip(labels, row, strict=True)))
            if penalty <= PENALTY_TOLERANCE
            else None
            for row, penalty in zip(samples.record.sample.tolist(), penalties, strict=True)
        ]

    def _costs(self, part: Part) -> Quadratic:
        costs_kw = self.problem.open_costs_kw
        costs = Quadratic()
        costs.add(total(costs_kw[link] * e for link, e in part.is_open.items() if costs_kw[link]))
        return costs

    def _gap_kw(self, part: Part, start_is_valid: bool) -> float:
        component = part.component
        costs_kw = self.problem.open_costs_kw[component.network_links]
        if not start_is_valid:
            # The start is forbidden, so bound every tree: no link carries more than all loads.
            most_current = np.abs(component.currents).sum(axis=0)
            loss_kw = component.weights_kw.sum() * (most_current**2).sum()
            known_kw = loss_kw + costs_kw.clip(min=0).sum()
        else:
            loss_kw = component.loss_kw(component.start)
            known_kw = loss_kw + costs_kw[list(component.start)].sum()
        floor_kw = part.encoding.loss_floor_kw
        if floor_kw is None:
            floor_kw = part.encoding.loss.lowest_conceivable()
        if costs_kw.any():
            floor_kw += self._costs(part).lowest_conceivable()
        gap_kw = known_kw - floor_kw
        return float(max(gap_kw, _LEAST_WEIGHT_SHARE * loss_kw))


def variable_class(label: str) -> str:
    """Return "z" for "c0_z_3_f_7"."""
    return label.split("_")[1]


def penalty_check(problem: Problem, encoder: Encoder) -> Callable[[Configuration], float]:
    """Return a function that gives the encoder's penalty for a spanning tree of `problem`."""
    if admits_every_tree(encoder):
        return lambda _: 0.0
    try:
        refuse_if_too_large(estimate(problem, encoder), advice="")
        formulation = Formulation(problem, encoder)
    except UnsupportedError as error:
        raise type(error)(f"{str(error).rstrip()} {_CHECK_ADVICE}") from error
    return lru_cache(_REMEMBERED_PENALTIES)(formulation.encoder_penalty)


def _encode(component: Component, encoder: Encoder, prefix: str) -> Part:
    component, constant_kw = as_encoded(component, encoder)
    return Part(component, encoded(component, encoder), constant_kw, prefix)
