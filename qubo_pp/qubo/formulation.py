"""Assemble the components' encodings and the rules into one model."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import dimod
import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp.errors import PluginError, TooLargeError, UnsupportedError
from qubo_pp.problem.problem import Problem
from qubo_pp.qubo.deadline import OutOfTimeError
from qubo_pp.qubo.encoding import Encoding, Size, as_encoder, unsafe_weight_notes
from qubo_pp.qubo.expressions import Linear, Quadratic, Term, combined, total
from qubo_pp.qubo.rule_terms import RuleTerm, rule_term, slack_digits
from qubo_pp.topology.graph import Configuration

# Far above the rounding of whole-number penalties, and far below their gap of 1.
PENALTY_TOLERANCE = 1e-6
# Keeps the weight above rounding error where the start is as good as the bound.
_LEAST_WEIGHT_SHARE = 1e-3
# Searches ask about the same few thousand trees again and again.
_REMEMBERED_PENALTIES = 4096
# Without an estimate the only way to count is to build, which could exhaust memory beyond this.
_MOST_LINKS_UNESTIMATED = 400


class Formulation:
    """A problem as a QUBO in kW, with configurations as sets of the network's links.

    At zero penalty, the energy plus `problem.parts.unmeshed_loss_kw` is the problem's objective.
    A component is encoded when that is first needed, and only once. If `control` expires
    while a plugin's encoder is at work, that raises `OutOfTimeError`. With `is_warm`, no invalid
    state undercuts even the problem's start, so a descent from there ends in a valid one.

    Attributes:
        components: Each component as the encoder sees it, by the prefix of its labels.
    """

    def __init__(
        self,
        problem: Problem,
        encoder: Any,
        least_weight_kw: float = 0.0,
        control: Control | None = None,
        first_component: int = 0,
        is_warm: bool = False,
    ) -> None:
        self.problem, self.encoder = problem, as_encoder(encoder, control)
        self._least_weight_kw, self._is_warm = least_weight_kw, is_warm
        self._first_component = first_component
        # An encoder that forbids more than loops may count nodes, so it has to see them all.
        condenses = self.encoder.admits_every_tree
        seen = [each.condensed if condenses else (each, 0.0) for each in problem.components]
        self.components = {f"c{n}_": each for n, (each, _) in enumerate(seen, first_component)}
        self.constant_kw = sum(kw for _, kw in seen) + problem.cost_kw(problem.parts.always_open)
        self._encodings: dict[str, Encoding] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Encodings hold closures, so a copy encodes anew."""
        own = self._least_weight_kw, None, self._first_component, self._is_warm
        return Formulation, (self.problem, self.encoder, *own)

    def encoding(self, prefix: str) -> Encoding:
        if prefix not in self._encodings:
            self._encodings[prefix] = self.encoder.encode(self.components[prefix])
        return self._encodings[prefix]

    @cached_property
    def encodings(self) -> dict[str, Encoding]:
        return {prefix: self.encoding(prefix) for prefix in self.components}

    @cached_property
    def size(self) -> Size:
        """The encoder's estimate, or else a count."""
        links = [c.network_links[c.switchable].tolist() for c in self.components.values()]
        slack = sum(
            len(slack_digits(rule, set().union(*links), self.problem.parts.always_open))
            for rule in self.problem.rules
        )
        return Size.total([*map(self._size, self.components), (slack, 0)])

    @cached_property
    def is_open(self) -> dict[int, Linear]:
        """The expression of each switchable link, by its number in the network."""
        expressions = {}
        for prefix, component in self.components.items():
            for link in np.flatnonzero(component.switchable).tolist():
                own = self.encoding(prefix).is_open.get(link)
                if not isinstance(own, Linear):
                    raise PluginError(f"The encoder set no Linear as `is_open[{link}]`.")
                expressions[int(component.network_links[link])] = own.prefixed(prefix)
        return expressions

    @cached_property
    def rule_terms(self) -> list[RuleTerm]:
        rules, always_open = enumerate(self.problem.rules), self.problem.parts.always_open
        terms = (rule_term(rule, number, self.is_open, always_open) for number, rule in rules)
        return [term for term in terms if term is not None]

    @cached_property
    def labels(self) -> list[str]:
        own = [prefix + label for prefix, each in self.encodings.items() for label in each.labels]
        return own + [label for term in self.rule_terms for label in term.digits]

    @cached_property
    def families(self) -> dict[str, dimod.BinaryQuadraticModel]:
        """The unweighted penalty of each constraint family and rule."""
        families: dict[str, list[Term]] = defaultdict(list)
        for prefix, encoding in self.encodings.items():
            for name, terms in encoding.penalties.items():
                families[name].append((terms, 1.0, prefix))
        for term in self.rule_terms:
            families[f"rule '{term.rule.name}'"].append((term.penalty, 1.0, ""))
        return {name: combined(terms) for name, terms in families.items()}

    @cached_property
    def safe_weights_kw(self) -> list[float]:
        """A weight per component, such that no invalid state undercuts the optimum.

        An invalid state has a penalty of 1 or more and an objective no lower than a floor. So any
        weight above (the objective of a valid state - the floor) is safe.
        """
        is_valid = self.encoder.admits_every_tree or not self.encoder_penalty(self.problem.start)
        incumbent = self.problem.start if is_valid else None
        gaps_kw = [self._gap_kw(prefix, incumbent) for prefix in self.components]
        if not self._is_warm and (suggested := self._suggested_tree()) is not None:
            others_kw = [self._gap_kw(prefix, suggested) for prefix in self.components]
            is_coupled = bool(self.rule_terms)
            gaps_kw = (
                min(gaps_kw, others_kw, key=sum) if is_coupled else [*map(min, gaps_kw, others_kw)]
            )
        if self.rule_terms:  # then one component can gain from another's broken constraint
            gaps_kw = [sum(gaps_kw)] * len(gaps_kw)
        return gaps_kw

    @cached_property
    def penalty_weights_kw(self) -> list[float]:
        """The weight of each component. A multiple that was chosen on purpose is never raised."""
        weights_kw, chosen = [], self.encoder.penalty_factor
        for encoding, safe_kw in zip(self.encodings.values(), self.safe_weights_kw, strict=True):
            weight_kw = _rounded((chosen or encoding.penalty_margin) * safe_kw)
            if chosen is None and encoding.penalty_margin >= 1:
                weight_kw = max(
                    weight_kw, _rounded(encoding.least_weight_kw), self._least_weight_kw
                )
            weights_kw.append(weight_kw or 1.0)
        return weights_kw

    @property
    def notes(self) -> list[str]:
        """Say where a plugin's own margin is unsafe, or was raised."""
        if self.encoder.penalty_factor or self.encoder.is_built_in:
            return []
        notes = []
        for encoding, safe_kw in zip(self.encodings.values(), self.safe_weights_kw, strict=True):
            notes += unsafe_weight_notes(margin := encoding.penalty_margin)
            if margin >= 1 and encoding.least_weight_kw > margin * safe_kw:
                notes.append(
                    f"The encoding's least_weight_kw raises the penalty weight above {margin:g} "
                    "times the safe one. The encoder option penalty_factor sets it exactly."
                )
        return list(dict.fromkeys(notes))

    @cached_property
    def objective_terms(self) -> list[Term]:
        """The loss and the costs, without `constant_kw`."""
        losses = [(encoding.loss, 1.0, prefix) for prefix, encoding in self.encodings.items()]
        return losses + [(self.costs(prefix), 1.0, "") for prefix in self.components]

    @cached_property
    def bqm(self) -> dimod.BinaryQuadraticModel:
        weights_kw = self.penalty_weights_kw
        terms: list[Term] = [(term.penalty, max(weights_kw), "") for term in self.rule_terms]
        for (prefix, encoding), weight_kw in zip(self.encodings.items(), weights_kw, strict=True):
            terms += [(each, weight_kw, prefix) for each in encoding.penalties.values()]
        bqm = combined(self.objective_terms + terms, self.labels)
        bqm.offset += self.constant_kw
        if bqm.num_variables > len(self.labels):
            stray = next(iter(set(bqm.variables).difference(self.labels)))
            raise PluginError(f"The encoder uses {stray}, which `Encoding.variable` did not make.")
        return bqm

    @cached_property
    def penalty(self) -> dimod.BinaryQuadraticModel:
        """The unweighted sum of the encoder's penalties."""
        pairs = self.encodings.items()
        return combined((p, 1.0, prefix) for prefix, e in pairs for p in e.penalties.values())

    def sample(self, open_links: Configuration) -> dict[str, int]:
        """Return the values of all variables for a spanning tree."""
        sample: dict[str, int] = {}
        for prefix, component in self.components.items():
            own = self.encoding(prefix).sample(component.tree(component.from_network(open_links)))
            sample |= {prefix + label: value for label, value in own.items()}
        for term in self.rule_terms:
            sample |= term.sample(open_links)
        return sample

    def encoder_penalty(self, open_links: Configuration) -> float:
        energy = float(self.penalty.energy(self.sample(open_links)))
        return energy if energy > PENALTY_TOLERANCE else 0.0

    def configuration(self, sample: Mapping[str, int]) -> Configuration:
        """Return the links that are open in a sample without penalty."""
        opened = (link for link, is_open in self.is_open.items() if is_open.value(sample) > 0.5)
        return self.problem.parts.always_open.union(opened)

    def decode_all(self, samples: dimod.SampleSet) -> list[Configuration | None]:
        """Return the configuration of each row, or None where it has a penalty."""
        labels, rows = list(samples.variables), samples.record.sample
        bits = dict(zip(labels, rows.T.astype(float), strict=True))
        penalties = np.zeros(len(rows))
        for prefix, encoding in self.encodings.items():
            penalties += sum(each.values(bits, prefix) for each in encoding.penalties.values())
        penalties += sum(term.penalty.values(bits) for term in self.rule_terms)
        decoded: dict[bytes, Configuration] = {}
        for row in rows[penalties <= PENALTY_TOLERANCE]:
            if (key := row.tobytes()) not in decoded:
                decoded[key] = self.configuration(dict(zip(labels, row.tolist(), strict=True)))
        return [decoded.get(row.tobytes()) for row in rows]

    def costs(self, prefix: str) -> Quadratic:
        """Return what the open links of a component add to its loss."""
        costs_kw, component = self.problem.open_costs_kw, self.components[prefix]
        costs = Quadratic()
        links = component.network_links[component.switchable].tolist()
        if costs_kw[links].any():
            costs.add(
                total(costs_kw[link] * self.is_open[link] for link in links if costs_kw[link])
            )
        return costs

    def _size(self, prefix: str) -> tuple[int, int]:
        component = self.components[prefix]
        if (estimate := self.encoder.size(component)) is not None:
            return estimate
        if component.link_count > _MOST_LINKS_UNESTIMATED:
            raise TooLargeError(
                f"The encoder has no `size` method, so it is limited to components of "
                f"{_MOST_LINKS_UNESTIMATED} links. This one has {component.link_count:,}."
            )
        encoding = self.encoding(prefix)
        whole = combined((each, 1.0, "") for each in (encoding.loss, *encoding.penalties.values()))
        return len(encoding.labels), whole.num_interactions

    def _suggested_tree(self) -> Configuration | None:
        """Join the encodings' `good_tree`s, if there are any and they are valid together."""
        tree = self.problem.start
        for prefix, component in self.components.items():
            if (own := self.encoding(prefix).good_tree) is not None:
                if not component.tree(own).is_spanning:
                    raise PluginError("The encoder's `good_tree` is no spanning tree.")
                tree = tree - component.to_network(component.start) | component.to_network(own)
        if tree == self.problem.start or not self.problem.obeys_rules(tree):
            return None
        return tree if self.encoder.admits_every_tree or not self.encoder_penalty(tree) else None

    def _gap_kw(self, prefix: str, incumbent: Configuration | None) -> float:
        component, encoding = self.components[prefix], self.encoding(prefix)
        costs_kw = self.problem.open_costs_kw[component.network_links]
        if incumbent is None:  # then bound every tree: no link carries more than all loads
            loss_kw = sum(
                weights_kw.sum() * (np.abs(currents).sum(axis=0) ** 2).sum()
                for weights_kw, currents in component.groups
            )
            ceiling_kw = loss_kw + costs_kw.clip(min=0).sum()
        else:
            open_links = component.from_network(incumbent)
            loss_kw = component.loss_kw(open_links)
            ceiling_kw = loss_kw + costs_kw[list(open_links)].sum()
        floor_kw = encoding.loss_floor_kw
        if floor_kw is None:
            floor_kw = encoding.loss.lowest_conceivable()
        if costs_kw.any():
            floor_kw += self.costs(prefix).lowest_conceivable()
        return float(max(ceiling_kw - floor_kw, _LEAST_WEIGHT_SHARE * loss_kw))


def _rounded(weight: float) -> float:
    """Keep so few digits that weighted penalties cancel exactly, and leave no tiny coefficient."""
    mantissa, exponent = math.frexp(weight)
    return math.ldexp(math.ceil(mantissa * 2**24), exponent - 24)


def variable_class(label: str) -> str:
    """Return "z" for "c0_z_3_f_7"."""
    return label.split("_")[1]


def penalty_check(
    problem: Problem, encoder: Any, control: Control | None = None
) -> Callable[[Configuration], float]:
    """Return a function that gives the encoder's penalty for a spanning tree of `problem`."""
    if as_encoder(encoder).admits_every_tree:
        return lambda _: 0.0
    formulation = Formulation(problem, encoder, control=control)
    try:
        formulation.size.refuse_if_too_large(advice="")
        formulation.encoder_penalty(problem.start)
    except OutOfTimeError:  # no change can then be shown to be admitted
        return lambda open_links: float(open_links != problem.start)
    except UnsupportedError as error:
        raise type(error)(
            f"{str(error).rstrip()} The whole QUBO is needed to check answers against the "
            "encoder's penalties. An encoder that forbids nothing but loops can spare that with "
            "`admits_every_tree = True`."
        ) from error
    return lru_cache(_REMEMBERED_PENALTIES)(formulation.encoder_penalty)
