"""Does a sampler keep its contract?"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp.encoders import SmallestEncoder
from qubo_pp.options import PluginOptions
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.selection import choose
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.rules import Rule
from qubo_pp.problem.sampling import Run, checked_samples
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.samplers.bqm import BqmSampler
from qubo_pp.samplers.contract import DimodSampler
from qubo_pp.testing.graphs import failure, plain_problem, small_networks, tree_losses_kw
from qubo_pp.topology.graph import Configuration

_TOLERANCE_KW = 1e-5


def check_sampler(
    sampler: Any,
    *,
    options: PluginOptions = None,
    is_repeatable: bool = True,
    least_share_optimal: float = 0.5,
    random_graphs: int = 6,
    seed: int = 0,
    plugins: Iterable[Any] = (),
) -> None:
    """Check a sampler, given as an object, a class or a registered name.

    - A dimod sampler returns every variable, with the right energies.
    - Any other returns spanning trees only, and they obey the rules.
    - A lower bound is never above the optimum.

    Args:
        is_repeatable: The same seed must give the same answer.
        least_share_optimal: The share of the small graphs on which it must find the optimum.

    >>> check_sampler("exhaustive", least_share_optimal=1, random_graphs=0)
    """
    registry = Registry(plugins)
    hits = []
    for number, network in enumerate(small_networks(random_graphs, seed)):
        today = dict.fromkeys(network.open_today, 1)
        rules = [Rule("one swap", today, at_least=len(today) - 1)] if number % 2 else []
        problem = plain_problem(network, rules)
        if not problem.components:
            continue
        losses_kw = {
            tree: loss_kw
            for tree, loss_kw in tree_losses_kw(network).items()
            if not any(rule.excess(tree) for rule in rules)
        }
        try:
            engines = [choose(registry, "sampler", sampler, options).instance for _ in range(2)]
            found = _checked_search(engines[0], problem, losses_kw, seed)
            if is_repeatable and found != _checked_search(engines[1], problem, losses_kw, seed):
                raise failure(network, "Two runs with the same seed gave different answers.")
        except AssertionError:
            raise
        except Exception as error:
            raise failure(network, f"The sampler raised {error!r}.") from error
        hits.append(found <= min(losses_kw.values()) + _TOLERANCE_KW)
    if np.mean(hits) < least_share_optimal:
        raise AssertionError(f"The sampler found the optimum of {sum(hits)} of {len(hits)} graphs.")


def _checked_search(
    engine: Any, problem: Problem, losses_kw: dict[Configuration, float], seed: int
) -> float:
    """Return the least loss that `engine` finds."""
    network, encoder = problem.network, SmallestEncoder()
    if isinstance(engine, BqmSampler):
        bqm = Formulation(problem, encoder).bqm
        if isinstance(engine.sampler, DimodSampler) and len(bqm) <= (engine.max_variables or 0):
            reads = engine.call(bqm, (seed,))
            if set(reads.variables) != set(bqm.variables):
                raise failure(network, "The samples do not have the variables of the QUBO.")
            if not np.allclose(reads.record.energy, bqm.energies(reads), atol=_TOLERANCE_KW):
                raise failure(network, "The reported energies are not those of the samples.")
    samples = checked_samples(engine.search(problem, Run(seed, Control(), encoder, lambda _: 0.0)))
    trees = [frozenset(tree) for tree in samples.configurations]
    for tree in trees:
        if tree not in losses_kw:
            cause = "The sampler returned a state that is no spanning tree, or that breaks a rule."
            raise failure(network, cause, f"links {sorted(tree)} open, rules {problem.rules}")
    optimum_kw = min(losses_kw.values())
    if (samples.lower_bound_kw or 0) > optimum_kw + _TOLERANCE_KW:
        cause = f"The lower bound {samples.lower_bound_kw} is above the optimum {optimum_kw}."
        raise failure(network, cause)
    return min((losses_kw[tree] for tree in trees), default=np.inf)
