"""Where limits cannot all be kept, against every radial state in pandapower."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qubo_pp
from tests import truth
from tests.small_grids import (
    add_line,
    all_solved,
    excess_points,
    least_loss_kw,
    random_net,
    three_feeders,
)

TODAY = (5, 6)
ROUNDING_POINTS = 2e-3


def does_harm(today, other):
    """No element may be newly outside its limit, or over a point further outside than today."""
    return any(
        (after > np.where(before > ROUNDING_POINTS, before + 1, ROUNDING_POINTS)).any()
        for before, after in zip(excess_points(today), excess_points(other), strict=True)
    )


def check_against_every_state(net):
    solved, result = all_solved(net), qubo_pp.reconfigure(net, prove=False)
    losses_kw = {state: truth.loss_kw(each) for state, each in solved.items()}
    excess = {state: excess_points(each) for state, each in solved.items()}
    answer = tuple(result.open_lines)
    assert result.ac_loss_after_kw == pytest.approx(losses_kw[answer], rel=1e-6)
    if within := [s for s in solved if max(map(np.max, excess[s])) < ROUNDING_POINTS]:
        assert result.after.ok
        assert losses_kw[answer] == pytest.approx(min(map(losses_kw.get, within)), rel=1e-6)
        return "within the limits"

    assert not does_harm(solved[TODAY], solved[answer])
    cheapest = min(
        (s for s in solved if not does_harm(solved[TODAY], solved[s])), key=losses_kw.get
    )
    eased_points = sum((a - b).max() for a, b in zip(excess[cheapest], excess[answer], strict=True))
    paid_kw = losses_kw[answer] - losses_kw[cheapest]
    assert paid_kw <= (0.01 * eased_points + 1e-6) * losses_kw[TODAY]
    always = [np.min([excess[s][kind] for s in solved], axis=0) > 1e-3 for kind in range(3)]
    assert sum(v.is_incurable for v in result.after.violations) == sum(map(np.sum, always))
    return "eased" if paid_kw > 0 else "harmless"


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_random_nets_against_every_radial_state(seed):
    check_against_every_state(random_net(seed))


def with_overloaded_spur():
    net = three_feeders()
    add_line(net, 3, end := pp.create_bus(net, 20.0), 0.1, ka=0.01)
    pp.create_load(net, end, 0.42)
    return net


@pytest.mark.parametrize("options", [{}, {"max_loading_percent": 100}, {"polish": False}])
def test_no_loss_is_paid_for_token_easing(options):
    net = with_overloaded_spur()
    result = qubo_pp.reconfigure(net, prove=False, **options)
    assert result.ac_loss_after_kw == pytest.approx(least_loss_kw(net))
    assert [(each.index, each.is_incurable) for each in result.after.violations] == [(7, True)]
    assert "No switching cures 1 violation" in result.warnings[0]


def test_an_incurable_violation_does_not_hide_one_that_can_be_cleared():
    net = with_overloaded_spur()
    # Today's state loses the least, and overloads line 0.
    net.line.loc[[5, 6], "length_km"] = 5.0, 4.9
    net.line.loc[[0, 7], "max_i_ka"] = 0.065, 0.005
    result = qubo_pp.reconfigure(net, prove=False)
    before = {each.index: each.is_incurable for each in result.before.violations}
    assert before == {7: True, 0: False}
    assert [each.index for each in result.after.violations] == [7]
    assert result.ac_loss_after_kw > result.ac_loss_before_kw == pytest.approx(least_loss_kw(net))


def test_a_limit_that_the_user_gives_counts_before_harm():
    net = three_feeders()
    net.line.loc[[5, 6], "max_i_ka"] = 0.05
    assert qubo_pp.reconfigure(net, prove=False).changes == 0
    wanted_pu = max(each.res_bus.vm_pu.min() for each in all_solved(net).values()) - 1e-5
    result = qubo_pp.reconfigure(net, min_vm_pu=wanted_pu, prove=False)
    assert [each.kind for each in result.after.violations] == ["max_loading_percent"]


def with_tight_limits(net):
    today, random = truth.run(net), np.random.default_rng(0)
    rated_ka = np.fmax(today.res_line.i_ka, 0.02) * random.uniform(0.97, 2.5, len(net.line))
    net.line["max_i_ka"] = rated_ka
    net.bus["min_vm_pu"] = today.res_bus.vm_pu.quantile(0.1)
    return net


def test_a_cap_on_changes_is_spent_on_exchanges_that_keep_the_limits():
    net = with_tight_limits(qubo_pp.generate_grid(1600))
    order = qubo_pp.reconfigure(net, prove=False).switching_order
    capped = qubo_pp.reconfigure(net, max_changes=10, prove=False)
    assert not order[9].added_violations
    assert capped.ac_loss_after_kw <= 1.001 * order[9].loss_kw
    capped.apply(switched := truth.run(net))
    assert not does_harm(truth.run(net), truth.run(switched))


def test_a_grid_too_large_to_enumerate_is_improved_without_harm():
    net = qubo_pp.generate_grid(1600)
    unlimited = qubo_pp.reconfigure(net, prove=False)
    with_tight_limits(net)
    today, result = truth.run(net), qubo_pp.reconfigure(net, prove=False)
    unlimited.apply(harmed := truth.run(net))
    assert does_harm(today, truth.run(harmed))
    result.apply(net)
    assert not does_harm(today, truth.run(net))
    assert result.ac_loss_after_kw < result.ac_loss_before_kw
    assert 0 < len(result.after.violations) < len(result.before.violations)
    assert all(each.kind != "min_vm_pu" for each in result.after.violations if each.is_incurable)


def test_harm_at_one_rare_step_of_a_period_is_found():
    net = three_feeders()
    net.line.loc[[5, 6], "max_i_ka"] = 0.01, 0.07
    load_mw = pd.DataFrame({1: 2.0, 0: np.linspace(0.5, 2.5, 400)})
    steady = qubo_pp.reconfigure(net, profiles={"load.p_mw": load_mw})
    assert 6 not in steady.open_lines
    # No extreme of today's state falls on this step, at which line 6 would be overloaded.
    load_mw.loc[201] = 2.6, 0.1
    result = qubo_pp.reconfigure(net, profiles={"load.p_mw": load_mw})
    assert (result.open_lines, result.after.violations) == ([5, 6], [])


def test_pruning_lets_one_part_lose_more_for_the_sake_of_another():
    """A limit can tie two parts together, so only their total loss may rule a state out."""

    class Spy:
        def search(self, problem, run):
            seen.append((problem, run.unpruned))
            return qubo_pp.Samples([problem.start])

    seen, net = [], three_feeders(switches=False)
    buses = [0, *pp.create_buses(net, 3, 20.0)]
    for line, (tail, head) in enumerate([(0, 1), (1, 2), (0, 3), (2, 3)]):
        add_line(net, buses[tail], buses[head], 0.5, in_service=line < 3)
    pp.create_loads(net, buses[1:], 0.3)
    # The first part could gain much, if its ties could carry the load. The ring is at its best.
    net.line.loc[[5, 6], "max_i_ka"] = 0.01
    qubo_pp.reconfigure(net, sampler=Spy(), prune=True, polish=False, prove=False)
    pruned, whole = seen[0]
    allowed = [frozenset(state) for state in truth.radial_states(net)]
    better = [s for s in allowed if whole.loss_kw(s) <= whole.loss_kw(whole.start)]
    assert {max(state) for state in better} == {7, 8, 9, 10}
    assert all(map(pruned.allows, better))


def test_no_loss_is_paid_to_ease_a_secondary(grid):
    net = grid("case33bw")
    net.bus.loc[17, "min_vm_pu"] = 1.0
    assert qubo_pp.reconfigure(net, prove=False).after.loss_kw > 140
    net.bus["is_secondary"] = net.bus.index == 17
    assert qubo_pp.reconfigure(net, prove=False).after.loss_kw == pytest.approx(139.551, abs=1e-3)
