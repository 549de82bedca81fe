"""The AC bound against every radial state of random nets, each run in pandapower."""

from functools import cache

import numpy as np
import pytest

import qubo_pp
from qubo_pp.bounds.ac.hull import ac_hull
from tests.bounds.random_nets import EFFORT, INEXACT, SEED_COUNT, RandomNet, StaysPut, case_of

# pandapower's own tolerance.
SLACK = 1e-6


@cache
def random_case(seed):
    """Return a net, options with limits and rules that bind, and the objective of allowed states.

    Today's state is allowed. It is the worst of those for two seeds in three, else the second best.
    """
    made = RandomNet(seed)
    states, random = made.states(), made.random
    anchor = states[random.integers(len(states))]
    options = {"switchable": made.switchable, "max_loading_percent": 1000.0}
    if random.random() < 0.3:
        options["min_vm_pu"] = anchor.lowest_pu - 1e-7
    if random.random() < 0.3:
        options["max_vm_pu"] = anchor.highest_pu + 1e-7
    if random.random() < 0.3:
        options["max_loading_percent"] = anchor.loading_percent + 1e-5
    states = [
        state
        for state in states
        if state.lowest_pu >= options.get("min_vm_pu", 0) - 1e-6
        and state.highest_pu <= options.get("max_vm_pu", 9) + 1e-6
        and state.loading_percent <= options["max_loading_percent"] + 1e-3
    ]
    ranked = sorted(states, key=lambda state: state.loss_kw)
    today = (ranked[-1] if seed % 3 else ranked[:2][-1]).opened
    made.switch_to(today)
    options["change_cost_kw"] = random.choice([0, 0, 0.02 * anchor.loss_kw])
    options["max_changes"] = [None, None, None, 2, 4][random.integers(5)]
    if today and random.random() < 0.15 and (kept := min(today))[0] == "line":
        options["keep_open"] = [kept[1]]
        states = [state for state in states if kept in state.opened]
    objectives_kw = {
        state.opened: state.loss_kw + options["change_cost_kw"] * len(state.opened ^ today)
        for state in states
        if len(state.opened ^ today) <= (options["max_changes"] or 99)
    }
    return made, options, objectives_kw


def states_of(hull, opened):
    """Return a flag for the one state of each chain in a configuration."""
    network = hull.states.problem.network
    return hull.states.of_tree(frozenset(network.link(index, table) for table, index in opened))


@pytest.mark.parametrize("seed", range(SEED_COUNT * EFFORT))
def test_the_proof_finds_the_optimum_by_itself_and_never_bounds_above_it(seed):
    made, options, objectives_kw = random_case(seed)
    result = qubo_pp.reconfigure(made.net, sampler=StaysPut(), polish=False, prove=True, **options)
    assert result.certificate, result.no_certificate_reason
    least_kw = min(objectives_kw.values())
    assert least_kw * (1 - 1e-4) <= result.certificate.lower_bound_kw <= least_kw
    assert result.changes == 0
    if (gap := 1 - least_kw / (result.ac_loss_after_kw)) > 2e-4:
        assert not result.certificate.is_optimal
        assert result.certificate.gap == pytest.approx(gap, abs=1e-4)
        assert "The proof found a configuration" in result.certificate.remarks[0]


@pytest.mark.parametrize("seed", range(SEED_COUNT * EFFORT))
def test_the_hull_holds_every_state_that_is_as_good_as_the_start(seed):
    made, options, objectives_kw = random_case(seed)
    case = case_of(made.net, **options)
    hull, ceiling_kw = ac_hull(case), case.price_kw(case.problem.start) * (1 + 1e-4)
    everything = np.ones(len(hull.states), bool)
    for copies in hull.voltages:
        for side in (0, 1):
            hull.narrow([(copies, side)], hull.restricted(everything), ceiling_kw, 10.0)
    (root,) = hull.relax([hull.restricted(everything)], 10.0)
    for opened, objective_kw in objectives_kw.items():
        if objective_kw > ceiling_kw * (1 - 1e-4):
            continue
        chosen = states_of(hull, opened)
        assert root.with_state_kw[chosen].max() <= objective_kw * (1 + SLACK)
        for allowed in (chosen | (made.random.random(len(chosen)) < 0.4), chosen):
            request = hull.restricted(allowed)
            assert request.allowed[:-1][chosen].all()
            bound_kw = hull.relax([request], 10.0)[0].bound_kw
            assert bound_kw <= objective_kw * (1 + SLACK)
        if not made.features & INEXACT:
            assert bound_kw >= objective_kw * 0.99
