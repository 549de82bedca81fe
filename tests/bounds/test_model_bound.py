"""The sampler `exact` and its hull, against all spanning trees of small graphs."""

import numpy as np
import pytest

import qubo_pp
from qubo_pp._utils.control import Control
from qubo_pp.bounds.model_hull import model_hull
from qubo_pp.problem.rules import Cost, Rule
from qubo_pp.problem.sampling import Run
from qubo_pp.samplers.exact import ExactSampler
from qubo_pp.testing import check_sampler
from qubo_pp.testing.graphs import network_of, plain_problem, random_ends, tree_losses_kw
from tests.bounds.random_nets import EFFORT


def random_problem(seed):
    """Return a problem that starts from its worst tree, and the objective of every allowed tree."""
    random = np.random.default_rng(seed)
    network = network_of(random_ends(seed, 10, 4), seed, 0.3 * (seed % 2), (1, 1, 3, 20)[seed % 4])
    costs_kw = dict(enumerate(random.normal(0, 3, network.link_count) * (seed % 3 == 0)))
    weights = dict(enumerate(random.integers(-1, 3, network.link_count).tolist()))
    today = sum(weights[link] for link in network.open_today)
    rules = [Rule("any", weights, today - 1, today + 1)] if seed % 5 < 2 else []
    objectives_kw = {
        tree: loss_kw + sum(costs_kw[link] for link in tree) + 7
        for tree, loss_kw in tree_losses_kw(network).items()
        if not any(rule.excess(tree) for rule in rules)
    }
    problem = plain_problem(network, [*rules, Cost("any", costs_kw, 7.0)])
    return problem.starting_at(max(objectives_kw, key=objectives_kw.get)), objectives_kw


def test_exact_finds_and_proves_the_optimum_from_the_worst_tree():
    for seed in range(40 * EFFORT):
        problem, objectives_kw = random_problem(seed)
        run = Run(0, Control(), None, lambda _: 0.0)
        samples = ExactSampler(warm_start=False).search(problem, run)
        least_kw = min(objectives_kw.values())
        slack_kw = 1e-6 * abs(objectives_kw[problem.start]) + 1e-9
        assert objectives_kw[samples.configurations[0]] <= least_kw + slack_kw, seed
        assert least_kw - slack_kw <= samples.lower_bound_kw <= least_kw + 1e-9, seed


def test_no_multipliers_however_wrong_give_a_false_bound():
    for seed in range(20 * EFFORT):
        problem, objectives_kw = random_problem(seed)
        if not problem.components:
            continue
        hull, random = model_hull(problem), np.random.default_rng(seed)
        request = hull.restricted(np.ones(len(hull.states), bool))
        (good,) = hull.solver([request], 10.0)
        for noise in (0, 1e-6, 1e-3, 1):
            multipliers = good.multipliers + random.normal(0, noise, len(good.multipliers))
            for status in ("solved", "infeasible"):
                bad = good._replace(multipliers=multipliers, status=status)
                relaxed = hull.certified(request, bad)
                for tree, objective_kw in objectives_kw.items():
                    opens = np.isin(hull.states.open_link, list(tree))
                    bound_kw = relaxed.with_state_kw[opens].max(initial=relaxed.bound_kw)
                    assert bound_kw <= objective_kw + 1e-9, seed


def test_exact_keeps_the_contract_of_a_sampler():
    check_sampler("exact", options={"warm_start": False}, least_share_optimal=1, random_graphs=0)


def test_exact_proves_the_model_optimum_of_case33bw_and_admits_a_gap_without_time(grid):
    def sampled(**options):
        options |= {"warm_start": False}
        return qubo_pp.reconfigure(grid("case33bw"), sampler="exact", sampler_options=options)

    proven = sampled()
    assert proven.status == "model_optimal"
    assert proven.sampler.lower_bound_kw == pytest.approx(127.361, abs=1e-3)
    assert not sampled(max_seconds=0).sampler.proven_optimal
