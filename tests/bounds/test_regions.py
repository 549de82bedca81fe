"""Bounds by regions, forced down to a few chains, against every radial state."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qubo_pp
from qubo_pp._utils.control import Control
from qubo_pp.bounds import branch_and_bound
from qubo_pp.bounds.ac.hull import ac_hull
from qubo_pp.bounds.model_hull import model_hull
from qubo_pp.bounds.regions import region_searches
from tests.bounds.random_nets import EFFORT, SEED_COUNT, case_of
from tests.bounds.test_ac_bound import SLACK, random_case
from tests.bounds.test_model_bound import random_problem


def bounds_kw(hull, seed):
    """Yield the sum over the regions, for good and for spoilt multipliers, and the root's bound."""
    (root,) = hull.relax([hull.restricted(np.ones(len(hull.states), bool))], 10.0)
    chosen, random = hull.states.of_tree(hull.states.problem.start), np.random.default_rng(seed)
    for noise in (0, 0.1):
        spoilt = root.estimate.multipliers + random.normal(0, noise, len(root.estimate.multipliers))
        searches = region_searches(hull, root.estimate._replace(multipliers=spoilt), chosen, 2)
        yield sum(s.advance(math.inf, Control()).lower_bound_kw for s in searches), root.bound_kw


def test_the_regions_bound_the_model_and_raise_the_roots_bound():
    gains = 0
    for seed in range(25 * EFFORT):
        problem, objectives_kw = random_problem(seed)
        if problem.components:
            for bound_kw, root_kw in bounds_kw(model_hull(problem), seed):
                assert bound_kw <= min(objectives_kw.values()) + 1e-9, seed
                gains += bound_kw > root_kw + 1e-3 * abs(root_kw)
    assert gains


@pytest.mark.parametrize("seed", range(SEED_COUNT * EFFORT))
def test_the_regions_bound_the_ac_loss(seed):
    made, options, objectives_kw = random_case(seed)
    for bound_kw, _ in bounds_kw(ac_hull(case_of(made.net, **options)), seed):
        assert bound_kw <= min(objectives_kw.values()) * (1 + SLACK)


class Pickling(ThreadPoolExecutor):
    """Copies each task and its result, as a cluster would."""

    def submit(self, task):
        return super().submit(lambda: copied(copied(task)()))


def copied(value):
    return pickle.loads(pickle.dumps(value))


def test_a_proof_through_regions_is_the_same_on_an_executor(grid, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_REGION_CHAINS", 2)
    with Pickling(2) as executor:
        here, there = (
            qubo_pp.reconfigure(grid("case33bw"), prove=True, executor=each).certificate
            for each in (None, executor)
        )
    assert here.is_optimal
    assert here.lower_bound_kw == pytest.approx(there.lower_bound_kw, rel=1e-9)
    assert 139.53 < here.lower_bound_kw <= 139.5514
