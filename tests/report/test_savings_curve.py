from dataclasses import replace

import pytest

import qubo_pp
from qubo_pp.report.findings import curve_finding
from qubo_pp.studies.reconfiguration import savings_curve
from tests import truth
from tests.conftest import fresh_grid


def test_case33bw_has_the_least_loss_of_each_budget(case33):
    rows = case33.to_dict()["savings_curve"]
    assert [row["changes"] for row in rows] == [0, 2, 4, 6, 8]
    losses_kw = [202.677, 153.493, 144.537, 142.165, 139.551]
    assert [row["ac_loss_kw"] for row in rows] == pytest.approx(losses_kw, abs=1e-3)
    solved = truth.run(truth.with_open_lines(fresh_grid("case33bw"), rows[2]["open_lines"]))
    assert truth.loss_kw(solved) == pytest.approx(rows[2]["ac_loss_kw"])
    assert curve_finding(case33).startswith("2 changes bring 78% of what all 8 save")


def test_a_budget_that_breaks_more_limits_is_not_recommended(case33):
    points = [replace(point, violations=int(point.changes == 2)) for point in case33.savings_curve]
    assert curve_finding(replace(case33, savings_curve=points)).startswith("4 changes bring 92%")


def test_a_curve_that_was_cut_short_says_so(case33):
    ends = case33.savings_curve[::4]
    assert "stopped before" in curve_finding(replace(case33, savings_curve=ends))


def test_rules_hold_and_a_meshed_start_begins_at_the_fewest_changes_possible(grid):
    net = truth.with_open_lines(grid("ladder"), [0])
    result = qubo_pp.reconfigure(net, savings_curve=True, keep_closed=[7], prove=False)
    losses_kw = {
        tuple(state): truth.loss_kw(truth.run(truth.with_open_lines(net, state)))
        for state in truth.radial_states(net)
        if 7 not in state and 0 in state
    }
    first, last = result.savings_curve[0], result.savings_curve[-1]
    assert (first.changes, first.ac_loss_kw) == (2, pytest.approx(min(losses_kw.values())))
    assert (last.changes, last.open_lines) == (result.changes, result.open_lines)
    assert not any(7 in point.open_lines for point in result.savings_curve)


@pytest.mark.parametrize("most", [1, 3, 25, 27, 401])
def test_a_long_curve_has_a_dozen_budgets_after_the_first(most):
    budgets = savings_curve.budgets(1, most)
    assert budgets == sorted(set(budgets))
    assert (budgets[0], budgets[-1], len(budgets)) == (1, most, min(13, most // 2 + 1))
    assert all(budget % 2 for budget in budgets)
