"""Build the problem for a network, and name the rules that contradict each other."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.wording import counted, listing
from qubo_pp.errors import OptionError, RuleConflictError
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.loss import LossTerms, real_groups
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.rules import Cost, Rule
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.network import Network

# Several times a sampler's effort, since failing here is reported as a conflict.
_FEASIBILITY_SWEEPS = 2000


def build_problem(
    network: Network,
    terms: LossTerms,
    items: Sequence[Rule | Cost] = (),
    settles_links: bool = True,
) -> Problem:
    """Return the problem, starting from the allowed tree that is nearest to today's state.

    With `settles_links`, a rule on a single link takes that link out of the choice, which makes
    every later model smaller. Otherwise it stays a rule, and the components keep their shape.
    """
    rules = [item for item in items if isinstance(item, Rule)]
    costs_kw, constant_kw = _summed_costs(network, items)
    kept_open, kept_closed = _settled_links(network, rules)
    (weights_kw, currents), *further = real_groups(terms, network.step_hours)
    problem = Problem(
        network=network,
        weights_kw=weights_kw,
        currents=currents,
        further_groups=tuple(further),
        start=_nearest_tree(network, kept_open, kept_closed),
        may_open=network.switchable & ~network.mask(kept_closed),
        kept_open=frozenset(kept_open),
        rules=tuple(rule for rule in rules if len(rule.coefficients) != 1),
        open_costs_kw=costs_kw,
        constant_cost_kw=constant_kw,
    )
    if (start := _obeying_tree(problem)) is None:
        raise _conflict(problem, [*kept_open.values(), *kept_closed.values()])
    if not settles_links:
        unsettled = network.switchable.copy()
        problem = replace(problem, may_open=unsettled, kept_open=frozenset(), rules=tuple(rules))
    return problem.starting_at(start)


def with_items(problem: Problem, items: Sequence[Rule | Cost]) -> Problem:
    """Return `problem` with further rules and costs, and a start that obeys them."""
    costs_kw, constant_kw = _summed_costs(problem.network, items)
    problem = replace(
        problem,
        rules=(*problem.rules, *(item for item in items if isinstance(item, Rule))),
        open_costs_kw=problem.open_costs_kw + costs_kw,
        constant_cost_kw=problem.constant_cost_kw + constant_kw,
    )
    if (start := _obeying_tree(problem)) is None:
        raise _conflict(problem, [])
    return problem.starting_at(start)


def _summed_costs(network: Network, items: Sequence[Rule | Cost]) -> tuple[np.ndarray, float]:
    """Check that `items` name links, and return the cost of each open link and the constant."""
    costs_kw, constant_kw = np.zeros(network.link_count), 0.0
    for item in items:
        links = item.coefficients if isinstance(item, Rule) else item.open_kw
        if unknown := [link for link in links if link not in range(network.link_count)]:
            raise OptionError(f"Rule '{item.name}' names {listing(unknown)}, which is no link.")
        if isinstance(item, Cost):
            costs_kw[list(links)] += list(item.open_kw.values())
            constant_kw += item.constant_kw
    if not np.isfinite(costs_kw.sum() + constant_kw):
        raise OptionError("A cost is not a finite number.")
    return costs_kw, constant_kw


def _settled_links(network: Network, rules: list[Rule]) -> tuple[dict[int, str], dict[int, str]]:
    """Return the links that must be open, and closed, each with the name of its rule."""
    kept_open: dict[int, str] = {}
    kept_closed: dict[int, str] = {}
    for rule in (rule for rule in rules if len(rule.coefficients) == 1):
        (link,) = rule.coefficients
        if rule.excess(frozenset()):
            kept_open[link] = rule.name
        if rule.excess(frozenset([link])):
            kept_closed[link] = rule.name
    for link, name in kept_open.items():
        if link in kept_closed:
            raise RuleConflictError(
                f"{_named([name, kept_closed[link]])} cannot hold: "
                f"{network.describe(link)} would be both open and closed."
            )
        if not network.switchable[link]:
            raise RuleConflictError(
                f"{_named([name])} cannot hold: {network.describe(link)} is not switchable."
            )
    return kept_open, kept_closed


def _nearest_tree(
    network: Network, kept_open: dict[int, str], kept_closed: dict[int, str]
) -> Configuration:
    rank = np.where(network.closed, 2, 3)
    rank[list(kept_closed)] = 1
    rank[~network.switchable] = 0
    rank[list(kept_open)] = 4
    start = network.open_links_by_preference(rank)

    if surplus := sorted(start.intersection(kept_closed)):
        loop = [surplus[0], *(link for link, _ in network.tree(start).loop(surplus[0]))]
        names = [kept_closed[link] for link in loop if link in kept_closed]
        raise RuleConflictError(
            f"{_named(names)} cannot hold: it closes the loop of "
            f"{listing(map(network.describe, sorted(loop)))}."
        )
    if not start.issuperset(kept_open):
        is_cut_off = network.tree(kept_open).depth < 0
        names = [name for link, name in kept_open.items() if is_cut_off[network.ends[link]].any()]
        buses = sorted(bus for bus in network.node_buses[is_cut_off].tolist() if bus >= 0)
        raise RuleConflictError(
            f"{_named(names)} cannot hold: it cuts off {counted(len(buses), 'bus')} "
            f"({listing(buses)})."
        )
    return start


def _obeying_tree(problem: Problem) -> Configuration | None:
    """Search for any tree that obeys the rules, without regard to its loss."""
    if problem.obeys_rules(problem.start):
        return problem.start
    if not problem.components:
        return None
    lossless = replace(problem, weights_kw=np.zeros_like(problem.weights_kw), further_groups=())
    exchange = BranchExchange.of(lossless)
    exchange = replace(exchange, link_heat_kw=np.ones_like(exchange.link_heat_kw))
    return exchange.anneal(problem.start, _FEASIBILITY_SWEEPS, 0, Control())


def _conflict(problem: Problem, settling_names: list[str]) -> RuleConflictError:
    """Name a set of rules from which none can be dropped without ending the conflict."""
    needed = problem.rules
    for rule in problem.rules:
        others = tuple(other for other in needed if other is not rule)
        if _obeying_tree(replace(problem, rules=others)) is None:
            needed = others
    unsettled = replace(
        problem, rules=needed, kept_open=frozenset(), may_open=problem.network.switchable.copy()
    )
    names = [rule.name for rule in needed]
    if _obeying_tree(unsettled) is not None:
        names += settling_names
    return RuleConflictError(f"{_named(names)} cannot be met by any radial configuration found.")


def _named(names: Iterable[str]) -> str:
    quoted = [f"'{name}'" for name in dict.fromkeys(names)]
    return f"The {'rule' if len(quoted) == 1 else 'combination of the rules'} {listing(quoted)}"
