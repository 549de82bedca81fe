import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qubo_pp
from qubo_pp.errors import InvalidNetError, MissingDataError, OptionError
from qubo_pp.testing import check_metric
from tests import truth
from tests.metrics.interruptions import indices, net_with_failures
from tests.small_grids import add_line, empty, three_feeders


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0.5, 1.0]))
def test_the_indices_are_those_of_following_each_fault(seed, switching_hours):
    net = net_with_failures(seed, 10, 3, ("LBS", "DS", "CB", "fuse"), share_switched=0.6)
    result = qubo_pp.reconfigure(net, switching_time=switching_hours, prove=False)
    before = indices(net, switching_hours)
    result.apply(net)
    for check, expected in ((result.before, before), (result.after, indices(net, switching_hours))):
        assert {name: check.metrics[name] for name in expected} == pytest.approx(expected)


def test_a_radial_feeder_has_the_indices_of_the_textbook():
    """Billinton and Allan, chapter 7: four sections and four fused laterals, with disconnectors."""
    net = empty()
    pp.create_buses(net, 9, 11.0)
    pp.create_ext_grid(net, 0)
    for section, (km, lateral_km) in enumerate([(2, 1), (1, 3), (3, 2), (2, 1)]):
        main = add_line(net, section, section + 1, km)
        lateral = add_line(net, section + 1, section + 5, lateral_km)
        pp.create_switch(net, section, main, "l", type="DS" if section else "CB")
        pp.create_switch(net, section + 1, lateral, "l", type="fuse")
    net.line["failures_per_year"] = net.line.length_km * np.tile([0.1, 0.2], 4)
    net.line["repair_hours"] = np.tile([4.0, 2.0], 4)
    pp.create_loads(net, [5, 6, 7, 8], [5.0, 4.0, 3.0, 2.0], customers=[1000, 800, 700, 500])
    metrics = qubo_pp.validate(net, switching_time=0.5).metrics
    assert [metrics[n] for n in ("saifi", "saidi", "eens")] == pytest.approx(
        [1.15, 2.58, 35.2], 5e-3
    )


def test_interruptions_of_five_minutes_or_less_are_momentary():
    net = net_with_failures(4, 10, 3, share_switched=0.6)
    metrics = qubo_pp.validate(net, switching_time=0.05).metrics
    assert metrics["eens"] == pytest.approx(indices(net, 0.05)["eens"])
    assert metrics["saidi"] == pytest.approx(indices(net, 0)["saidi"])
    net.line["repair_hours"] = 1.0  # so that the hours count those who wait
    assert metrics["saifi"] == pytest.approx(indices(net, 0)["saidi"])
    assert 0 < metrics["saifi"] < indices(net)["saifi"]


def substation(transformers):
    """Each transformer has its own breakers, and fails 0.02 times a year."""
    net = empty()
    pp.create_buses(net, 3, [110.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    for trafo in range(transformers):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
        pp.create_switches(net, [0, 1], [trafo] * 2, "t", type="CB")
    net.trafo["failures_per_year"], net.trafo["repair_hours"] = 0.02, 50.0
    add_line(net, 1, 2, 2, failures_per_year=0.3, repair_hours=4.0)
    pp.create_load(net, 2, 3, 1, customers=100)
    return net


@pytest.mark.parametrize(("transformers", "expected"), [(1, (0.32, 2.2)), (2, (0.3, 1.2))])
def test_a_redundant_transformer_interrupts_nobody(transformers, expected):
    metrics = qubo_pp.validate(substation(transformers)).metrics
    assert (metrics["saifi"], metrics["saidi"]) == pytest.approx(expected)


def test_failure_data_of_any_table_is_used_or_noted():
    net = substation(2)
    net.bus["failures_per_year"], net.bus["repair_hours"] = [0, 0.1, 0], 3.0
    net.switch["failures_per_year"] = 0.01
    check = qubo_pp.validate(net)
    assert (check.metrics["saifi"], check.metrics["saidi"]) == pytest.approx((0.4, 1.5))
    assert "Not counted: the failures_per_year of the table switch." in check.notes
    study = qubo_pp.contingencies(net)
    assert study.eens_mwh_per_year == pytest.approx(3 * 0.3 * 4)
    assert any("table bus, switch" in note for note in study.notes)


def test_without_data_the_change_is_an_estimate_that_can_be_bounded():
    net = net_with_failures(3)
    net.line["failures_per_year"], net.load["customers"] = net.line.length_km, 1
    exact = qubo_pp.reconfigure(net)
    net.line, net.load = (
        net.line.drop(columns="failures_per_year"),
        net.load.drop(columns="customers"),
    )
    estimated = qubo_pp.reconfigure(net)
    percent = 100 * exact.after.metrics["saifi"] / exact.before.metrics["saifi"]
    assert estimated.after.metrics["saifi-estimate"] == pytest.approx(percent) != 100
    assert "saifi" not in estimated.after.metrics
    bounded = qubo_pp.reconfigure(net, limits={"saifi": "today"})
    assert bounded.after.metrics["saifi-estimate"] <= 100 + 1e-9
    with pytest.raises(MissingDataError, match="failures_per_year"):
        qubo_pp.reconfigure(net, objective="saifi")


def test_other_columns_can_be_named_and_a_bad_cell_is_located():
    net = net_with_failures(1)
    expected = indices(net)["saidi"]
    net.line = net.line.rename(columns={"failures_per_year": "rate", "repair_hours": "mttr"})
    net.load = net.load.rename(columns={"customers": "meters"})
    columns = {"failure_rate": "rate", "repair_time": "mttr", "customers": "meters"}
    assert qubo_pp.validate(net, **columns).metrics["saidi"] == pytest.approx(expected)
    net.line.loc[3, "rate"] = -1
    with pytest.raises(InvalidNetError, match=r"line.*3.*rate"):
        qubo_pp.validate(net, metrics=["saifi"], **columns)


def test_a_bad_cell_does_not_stop_a_run_that_did_not_ask_for_it():
    net = net_with_failures(1)
    net.line.loc[3, "failures_per_year"] = -1
    assert any("metrics are left out" in text for text in qubo_pp.reconfigure(net).warnings)


def test_the_cost_prices_both_energies_and_never_assumes_a_year():
    net, prices = net_with_failures(2), {"price_per_mwh": 80, "lost_load_per_mwh": 5000}
    expected = 80 * 3 * truth.loss_kw(truth.run(net)) + 5000 * indices(net)["eens"]
    assert qubo_pp.validate(net, loss_hours=3000, **prices).metrics["cost"] == pytest.approx(
        expected
    )
    with pytest.raises(MissingDataError, match="loss_hours"):
        qubo_pp.validate(net, metrics=["cost"], **prices)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "saify"}, "saifi"),
        ({"metrics": "saifi"}, "takes a list"),
        ({"limits": {"loading": "low"}}, "number or 'today'"),
        ({"trade_off": "loss"}, "against the loss"),
    ],
)
def test_a_bad_option_is_explained(options, message):
    with pytest.raises(OptionError, match=message):
        qubo_pp.reconfigure(three_feeders(), **options)


@pytest.mark.parametrize("name", ["saidi", "feeder-customers", "loading", "voltage-deviation"])
def test_the_built_ins_pass_the_public_check(name):
    check_metric(name, net_with_failures(0))


def test_the_public_check_finds_a_metric_with_a_memory():
    class Counting:
        calls = 0

        def value(self, state):
            self.calls += 1
            return self.calls

    with pytest.raises(AssertionError, match="and later"):
        check_metric(Counting, three_feeders())
