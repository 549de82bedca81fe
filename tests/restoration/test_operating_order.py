"""Orders are as operators run them: by voltage level, and with the breaker that tripped."""

import copy

import numpy as np
import pandapower as pp
import pytest

import qubo_pp
from tests import truth
from tests.small_grids import add_line, empty


def two_stations(in_bays=False):
    """One feeder between two transformers. Line i has the switches 2i and 2i+1.

    Transformer 0 has the breakers 8 above and 9 below. `in_bays`, these are bus-bus switches.
    """
    net = empty()
    pp.create_buses(net, 5, 20.0)
    pp.create_ext_grid(net, high := pp.create_bus(net, 110.0))
    for line, km in enumerate((4, 3, 2, 1)):
        add_line(net, line, line + 1, km)
        for bus in (line, line + 1):
            kind = "CB" if bus in (0, 4) else "LBS"
            pp.create_switch(net, bus, line, "l", closed=(line, bus) != (3, 3), type=kind)
    for low in (0, 4):
        ends = pp.create_buses(net, 2, [110.0, 20.0]) if in_bays else (high, low)
        trafo = pp.create_transformer(net, *ends, "25 MVA 110/20 kV")
        for bus, end in zip((high, low), ends, strict=True):
            pp.create_switch(net, bus, *((end, "b") if in_bays else (trafo, "t")), type="CB")
    pp.create_loads(net, [1, 2, 3], 1.5, 0.4)
    return net


def operations(steps):
    return [(action.operation, action.index) for step in steps for action in step.actions]


@pytest.mark.parametrize("in_bays", [False, True])
def test_a_transformer_opens_from_below_and_is_energised_from_above(in_bays):
    plan = qubo_pp.restore(two_stations(in_bays), ["trafo:0"], planned=True)
    assert operations(plan.switching_order) == [("close", 6), ("open", 9), ("open", 8)]
    assert operations(plan.return_order) == [("close", 8), ("close", 9), ("open", 6)]


def test_the_angle_is_that_across_the_last_breaker_of_a_transformer():
    net = two_stations()
    plan = qubo_pp.restore(net, ["trafo:0"], planned=True)
    net.switch.loc[[6, 9], "closed"] = [True, False]
    solved = truth.run(net)
    own, bus = solved.res_trafo.loc[0], solved.res_bus.loc[0]
    parallels = plan.return_order[0].parallels
    assert parallels.angle_degree == pytest.approx(own.va_lv_degree - bus.va_degree, abs=1e-3)
    assert parallels.vm_difference_pu == pytest.approx(own.vm_lv_pu - bus.vm_pu, abs=1e-5)


def test_the_angle_is_given_where_a_source_returns():
    net = two_stations()
    net.trafo["in_service"] = net.ext_grid["in_service"] = False
    sources = [pp.create_ext_grid(net, bus) for bus in (0, 4)]
    plan = qubo_pp.restore(net, [("ext_grid", sources[0])], planned=True)
    plan.apply(away := copy.deepcopy(net))
    angle_degree = -truth.run(away).res_bus.va_degree[0]
    assert plan.return_order[0].parallels.angle_degree == pytest.approx(angle_degree)


def test_the_breaker_that_tripped_closes_after_the_isolation():
    steps = qubo_pp.restore(two_stations(), [1]).switching_order
    assert operations(steps) == [("open", 2), ("open", 3), ("close", 0), ("close", 6)]
    assert [step.unserved_mw for step in steps] == [4.5, 3, 0]
    assert not np.any([step.flagged for step in steps])


def test_only_the_nearest_breaker_towards_the_source_trips():
    net = two_stations()
    net.switch.loc[[2, 5], "type"] = "fuse", "CB"
    net.switch.loc[4, "type"] = "DS"
    steps = qubo_pp.restore(net, ["bus:2"]).switching_order
    assert [each for each in operations(steps) if each[0] == "close"] == [
        ("close", 2),
        ("close", 6),
    ]


def test_a_breaker_that_isolates_stays_open():
    steps = qubo_pp.restore(two_stations(), [0]).switching_order
    assert operations(steps) == [("open", 0), ("open", 1), ("close", 6)]
