"""Every public call takes nets, elements and numbers in the forms that the others take."""

import types

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import qubo_pp
from qubo_pp.cli.options import api_arguments
from qubo_pp.errors import OptionError
from tests.small_grids import three_feeders

BEST = [6, 8, 13, 31, 36]


def test_a_name_serves_as_a_net(tmp_path):
    qubo_pp.save_net("case33bw", path := tmp_path / "net.json")
    assert qubo_pp.Reconfigurer("case33bw").solve(path).open_lines == BEST
    profiles = {"load.p_mw": pd.DataFrame({0: [0.1, 0.3]}, index=["08:00", "08:15"])}
    assert qubo_pp.load_profiles(profiles, path).hours.sum() == 0.5
    with pytest.raises(OptionError, match="profiles first"):
        qubo_pp.load_profiles(qubo_pp.load_net(path), profiles)
    with pytest.raises(OptionError, match="load_net"):
        qubo_pp.ReconfigurationController("case33bw", 1.0)


def test_validate_knows_the_rules_of_a_plugin_that_also_has_a_later_hook():
    def rules(network):
        return [qubo_pp.Rule("keep 6", {network.link(6): 1}, at_most=0)]

    plugin = types.SimpleNamespace(
        qubo_pp_rules=qubo_pp.hookimpl(rules),
        qubo_pp_later=qubo_pp.hookimpl(optionalhook=True)(lambda: None),
    )
    assert qubo_pp.validate("case33bw", plugins=[plugin]).ok
    check = qubo_pp.validate("case33bw", BEST, plugins=[plugin])
    assert (check.ok, check.faults) == (False, ["it breaks the rule 'keep 6'"])


def test_any_switch_that_an_order_names_can_be_kept():
    net = three_feeders()
    net.line.loc[1, "to_bus"] = pp.create_bus(net, 20.0)
    net.switch = net.switch.drop(1)
    coupler = pp.create_switch(net, 6, 2, "b", name="Q1")

    def opened(**options):
        result = qubo_pp.reconfigure(net, switchable="switched-lines,bus-switches", **options)
        return [action.index for action in result.actions if action.operation == "open"]

    assert coupler in opened()
    assert coupler not in opened(keep_closed=[f"switch:{coupler}"])
    assert opened(keep_closed=["Q1"], keep_open=["switch:0"])[0] == 0


def test_text_that_is_an_index_and_another_name_gets_a_warning():
    net = three_feeders()
    net.line["name"] = (net.line.index + 1).astype(str)
    for text, index, is_doubtful in (("2", 2, True), ("name:2", 1, False), ("index:2", 2, False)):
        plan = qubo_pp.restore(net, [text])
        assert plan.faults[0].index == index
        assert any("name of line 1" in each for each in plan.warnings) == is_doubtful
    assert "name of line 1" in " ".join(qubo_pp.reconfigure(net, keep_closed=["2"]).warnings)
    assert "name of line 4" in " ".join(qubo_pp.validate(net, ["5,6"]).notes)


def test_numbers_of_numpy_are_numbers():
    options = {"objective": "loading", "change_cost_kw": np.float64(0.5), "seed": np.int64(1)}
    assert qubo_pp.reconfigure(three_feeders(), **options).changes > 0


def test_a_number_is_no_column():
    with pytest.raises(OptionError, match="name of a column"):
        qubo_pp.validate(three_feeders(), failure_rate=0.1)


@pytest.mark.parametrize("flag", ["limits", "sampler_options"])
def test_two_values_for_one_key_are_refused(flag):
    with pytest.raises(OptionError, match="loading is given twice"):
        api_arguments({flag: ["loading=1", "loading=today"]})


def test_a_limit_on_a_metric_is_reported(tmp_path):
    result = qubo_pp.reconfigure(three_feeders(), limits={"loading": 1})
    result.write_report(page := tmp_path / "plan.html")
    assert "loading is" in page.read_text(encoding="utf-8")
