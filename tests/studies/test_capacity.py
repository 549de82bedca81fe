"""Hosting capacity, against pandapower in every radial state."""

import copy
import json

import pandapower as pp
import pandas as pd
import pytest

import qubo_pp
from qubo_pp.errors import OptionError
from qubo_pp.studies.capacity import switching
from tests import truth
from tests.planning import CASES, HarmJudge, planned_net, radial_states, solved
from tests.small_grids import three_feeders, with_open

TODAY = (5, 6)


@pytest.fixture(scope="module")
def states():
    return radial_states()


def open_lines_for(study, net, bus):
    study.apply(switched := copy.deepcopy(net), bus)
    return tuple(switched.switch.element[~switched.switch.closed])


@pytest.mark.parametrize(
    ("seed", "kind", "max_changes", "cases"),
    [(1, "generation", None, CASES), (2, "load", 2, CASES), (4, "load", None, {})],
)
def test_the_capacity_is_the_most_of_any_allowed_state(seed, kind, max_changes, cases, states):
    net, bus, sign = planned_net(seed), 2 + seed % 3, 1 if kind == "generation" else -1
    stored, judge = copy.deepcopy(net), HarmJudge(net, cases)
    study = qubo_pp.hosting_capacity(net, None, kind, max_changes, cases or "none")
    row, best = study.table.loc[bus], open_lines_for(study, net, bus)
    assert truth.same_tables(net, stored)
    assert judge.accepts(TODAY, (bus, sign * row.today_mw))
    assert not judge.accepts(TODAY, (bus, sign * (1.002 * row.today_mw + 1e-3)))
    assert judge.accepts(best)
    assert judge.accepts(best, (bus, sign * row.switched_mw))
    allowed = [each for each in states if len({*each} ^ {*TODAY}) <= (max_changes or 4)]
    more = bus, sign * (1.004 * row.switched_mw + 1e-3)
    assert best in allowed
    assert not any(judge.accepts(each, more) and judge.accepts(each) for each in allowed)
    assert study.proven_optimal


def test_a_power_gets_the_fewest_changes_and_their_order(grid):
    def study(power_mw, **options):
        return qubo_pp.hosting_capacity(net, [17], "load", 2, power_mw=power_mw, **options)

    net = grid("case33bw")
    assert study(0.1).table.loc[17, ["fits_today", "changes"]].tolist() == [True, 0]
    swapped = study(0.5)
    row = swapped.table.loc[17]
    assert (row.fits_today, row.fits_switched, row.changes) == (False, True, 2)
    assert (row.today_element, row.today_limit) == ("bus 17", "min_vm_pu")
    assert [step.operation for step in swapped.switching_order(17)] == ["close", "open"]
    tie = swapped.buses[0].close[0].index
    assert tie not in [each.index for each in study(0.5, keep_open=[tie]).buses[0].close]


def test_the_power_factor_and_a_limit_on_a_metric_count():
    net, limits = three_feeders(), {"min_vm_pu": 0.9, "max_vm_pu": 1.02}
    mw = (
        qubo_pp.hosting_capacity(net, [2], max_changes=0, power_factor=0.8, **limits).buses[0].today
    )
    pp.create_sgen(trial := copy.deepcopy(net), 2, mw.mw, -0.75 * mw.mw)
    theirs = truth.run(trial)
    nearest = max(theirs.res_bus.vm_pu.max() / 1.02, theirs.res_line.loading_percent.max() / 100)
    assert nearest == pytest.approx(1, abs=2e-3)
    study = qubo_pp.hosting_capacity(net, [2], "load", 0, limits={"loading": 40}, **limits)
    theirs = solved(net, {}, (2, -study.table.today_mw[2]))
    assert theirs.res_line.loading_percent.max() == pytest.approx(40, abs=0.1)


def test_over_a_period_the_figure_holds_at_a_step_that_is_no_extreme_today():
    net = three_feeders()
    # Bus 4 draws the most at the last step, at which nothing in the grid has its extreme.
    scaling = pd.DataFrame([[2, 2, 0, 0, 0], [0, 0, 0, 0, 0], [0.2, 0.2, 3, 3, 0]], dtype=float)
    options = {"min_vm_pu": 0.9, "profiles": {"load.scaling": scaling}}
    today_mw = qubo_pp.hosting_capacity(net, [4], "load", 0, **options).table.today_mw[4]
    theirs = solved(net, {"load.scaling": scaling.iloc[2].to_numpy()}, (4, -today_mw))
    assert theirs.res_line.loading_percent.max() == pytest.approx(99.9, abs=0.1)


def test_a_new_load_keeps_its_power_beside_loads_that_depend_on_the_voltage():
    net = three_feeders()
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0
    row = qubo_pp.hosting_capacity(net, [2], "load", 0, min_vm_pu=0.99).table.loc[2]
    pp.create_load(net, 2, row.today_mw)
    assert truth.run(net).res_bus.vm_pu.min() == pytest.approx(0.99, abs=1e-4)
    assert row.confirmed


def test_a_meshed_and_overloaded_grid_keeps_its_state_and_says_what_is_broken():
    net = with_open(three_feeders(), ())
    net.line.loc[0, "max_i_ka"] = 0.01
    pp.create_switch(net, 0, busbar := pp.create_bus(net, 20.0), "b")
    study = qubo_pp.hosting_capacity(net, [1, busbar], "load", 0, min_vm_pu=0.9)
    assert study.switching_order(1) == []
    assert "line 0, which is over its limit already" in study.buses[0].today.why
    assert "breaks 1 limit without any plant" in study.warnings[0]
    assert study.table.today_mw[busbar] == float("inf")


def test_a_map_with_too_little_effort_is_safe_and_claims_no_proof(monkeypatch):
    net = planned_net(1)
    whole = qubo_pp.hosting_capacity(net).table
    monkeypatch.setattr(switching, "_EXHAUSTIVE_MS", 1)
    thinned = qubo_pp.hosting_capacity(net).table
    assert (thinned.switched_mw >= whole.today_mw).all()
    assert (thinned.switched_mw <= 1.004 * whole.switched_mw).all()
    assert not thinned.proven_optimal.any()


def test_a_slow_power_flow_and_an_executor_give_the_same():
    net, options = planned_net(1), {"buses": [3], "cases": "none", "keep_closed": [0, 2, 4]}
    usual = qubo_pp.hosting_capacity(net, **options).table
    other = qubo_pp.hosting_capacity(net, power_flow="runpp", executor="threads", **options).table
    pd.testing.assert_frame_equal(usual, other)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"buses": [2]}, "no voltage limit"),
        ({"buses": [77], "max_vm_pu": 1.05}, "no bus 77"),
        ({"buses": [5], "max_vm_pu": 1.05}, "Bus 5 has no supply"),
        ({"kind": "solar"}, "generation"),
        ({"power_factor": 95}, "such as 0.95"),
    ],
)
def test_what_cannot_be_asked_is_named(options, words):
    with pytest.raises(OptionError, match=words):
        qubo_pp.hosting_capacity(with_open(three_feeders(), (4, 5, 6)), **options)


def test_a_map_is_written_as_a_table_and_a_page(tmp_path):
    net = planned_net(1)
    net.bus.loc[2, "name"] = "=<b>Mill</b>"
    study = qubo_pp.hosting_capacity(net)
    study.write_table(tmp_path / "map.csv")
    study.write_report(tmp_path / "map.html")
    table, page = (
        pd.read_csv(tmp_path / "map.csv", index_col="bus"),
        (tmp_path / "map.html").read_text(),
    )
    assert table.today_mw[2] == pytest.approx(study.table.today_mw[2], abs=1e-6)
    assert "one bus at a time" in page
    assert "stroke room-0" in page
    assert "<b>Mill" not in page + study._repr_html_()
    assert (
        json.loads(json.dumps(study.to_dict(), allow_nan=False))["buses"][6]["today"]["mw"] is None
    )
