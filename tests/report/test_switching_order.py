"""Stations, paralleling and cautions, against pandapower."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import qubo_pp
from qubo_pp.report.order_table import cautions
from tests import truth


def two_feeders(supply):
    """Buses 0-1-2-3 and 4-5, tied by the open line 4. `supply` feeds buses 0 and 4."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20.0, name=[f"Station {letter}" for letter in "ABCDEF"])
    pp.create_lines_from_parameters(net, [0, 1, 2, 4, 3], [1, 2, 3, 5, 5], 2.0, 0.3, 0.3, 0.0, 0.4)
    pp.create_switches(net, [1, 2, 3, 5, 5], range(5), "l", closed=[True] * 4 + [False], type="LBS")
    pp.create_loads(net, [1, 2, 3], 1.5, q_mvar=0.4)
    if supply == "sources":
        pp.create_ext_grid(net, 0)
        pp.create_gen(net, 4, 0.0, vm_pu=1.01, slack=True)
        return net
    pp.create_ext_grid(net, high := pp.create_bus(net, 110.0))
    for bus in (0, 4) if supply == "transformers" else (0,):
        pp.create_transformer(net, high, bus, "25 MVA 110/20 kV")
    if supply == "one busbar":
        pp.create_switch(net, 0, 4, "b")
    return net


def solve(net, **options):
    return qubo_pp.reconfigure(net, prove=False, **options)


@pytest.mark.parametrize(
    ("supply", "expected"),
    [("sources", ["ext_grid 0", "gen 0"]), ("transformers", ["trafo 0", "trafo 1"])],
)
def test_paralleling_has_pandapowers_angle_and_voltage(supply, expected):
    net = two_feeders(supply)
    result, buses = solve(net), truth.run(net).res_bus
    first, second = (buses.vm_pu * np.exp(1j * np.radians(buses.va_degree)))[[3, 5]]
    for each in (result, solve(net, power_flow="runpp")):
        closing, opening = each.switching_order
        across = closing.parallels
        assert list(map(str, across.supplies)) == expected
        assert across.angle_degree == pytest.approx(np.angle(first / second, deg=True), abs=1e-5)
        assert across.vm_difference_pu == pytest.approx(abs(first) - abs(second), abs=1e-7)
        assert across.voltage_kv == pytest.approx(20 * abs(first - second), abs=1e-5)
        assert opening.parallels is None
    assert cautions(closing)[0].startswith(f"parallels {expected[0]} and {expected[1]}, with ")
    assert [step.actions[0].station for step in (closing, opening)] == ["Station F", "Station D"]


def test_a_loop_below_one_transformer_parallels_nothing():
    order = solve(two_feeders("one busbar")).switching_order
    assert [(step.is_looped, cautions(step)) for step in order] == [(True, []), (False, [])]


@pytest.mark.parametrize("has_breaker", [False, True])
def test_a_step_is_flagged_if_only_a_disconnector_can_make_it(has_breaker):
    net = two_feeders("one busbar")
    net.switch.loc[net.switch.et == "l", "type"] = "DS"
    pp.create_load(net, 5, 0.01)  # or else the coupler could take the current off the tie
    if has_breaker:
        pp.create_switches(net, [2, 3], [2, 4], "l", closed=[True, False], type="CB")
    order = solve(net).switching_order
    assert [step.by_disconnector for step in order] == [not has_breaker] * 2
    assert ["disconnector" in "".join(cautions(step)) for step in order] == [not has_breaker] * 2


def test_only_what_a_step_adds_needs_caution():
    """Unequal sources overload the tie while the loop is closed. A spur is always overloaded."""
    net = two_feeders("sources")
    net.gen["vm_pu"], net.line.at[4, "max_i_ka"] = 1.05, 0.12
    pp.create_load(net, spur := pp.create_bus(net, 20.0), 2.0)
    pp.create_line_from_parameters(net, 0, spur, 1.0, 0.3, 0.3, 0.0, 0.01)
    closing, opening = solve(net).switching_order
    looped = copy.deepcopy(net)
    looped.switch["closed"] = True
    [added] = closing.added_violations
    assert (added.table, added.index, added.limit) == ("line", 4, 100)
    assert added.value == pytest.approx(truth.run(looped).res_line.loading_percent[4])
    assert "afterwards line 4 is loaded" in cautions(closing)[0]
    assert (opening.flagged, opening.violations[0].index, cautions(opening)) == (True, 5, [])


def test_the_first_steps_come_without_the_rest(case33):
    evidence = replace(case33._evidence)
    assert next(evidence.switching_steps()) == case33.switching_order[0]
    assert "switching_order" not in vars(evidence)
