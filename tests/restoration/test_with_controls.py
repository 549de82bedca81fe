"""Restoration where controllers, bays and unbalance meet an outage."""

import copy

import pandapower as pp
import pytest
from pandapower.control import Characteristic, CharacteristicControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller

import qubo_pp
from qubo_pp.errors import OptionError
from tests import truth
from tests.search.test_three_phase import unbalanced
from tests.small_grids import empty


def with_lines(net, lines):
    for tail, head, is_closed, rating_ka in lines:
        line = pp.create_line_from_parameters(net, tail, head, 1, 0.2, 0.1, 0, rating_ka)
        pp.create_switch(net, tail, line, "l", type="LBS")
        pp.create_switch(net, head, line, "l", is_closed, type="LBS")
    return net


def five_buses():
    pp.create_buses(net := empty(), 5, 20.0)
    pp.create_ext_grid(net, 0)
    return net


def curve(net):
    q_of_u = Characteristic(net, [0.9, 1.1], [0.02, -0.02])
    CharacteristicControl(net, "sgen", "q_mvar", 0, "res_bus", "vm_pu", 2, q_of_u.index)


class Droop(Controller):
    """It has no guard against the NaN of a dead bus."""

    def is_converged(self, net):
        wanted_mvar = 0.2 * (1 - net.res_bus.vm_pu[2])
        return int(100 * (wanted_mvar - net.sgen.q_mvar[0])) == 0

    def control_step(self, net):
        net.sgen.loc[0, "q_mvar"] = 0.2 * (1 - net.res_bus.vm_pu[2])


@pytest.mark.parametrize("control", [curve, Droop])
def test_a_plan_may_leave_a_bus_dead_that_a_controller_watches(control):
    lines = [(0, 1, True, 0.3), (1, 2, True, 0.3), (1, 3, True, 0.3), (0, 4, True, 0.3)]
    net = with_lines(five_buses(), [*lines, (4, 1, False, 0.1)])
    pp.create_loads(net, [2, 3, 4], [1, 3, 1])
    pp.create_sgen(net, 2, 0.1)
    control(net)
    plan = qubo_pp.restore(net, [0])
    assert (plan.unserved_mw, plan.status) == (1, "load_lost")


def test_the_tripped_breaker_of_a_bay_closes_again():
    net = with_lines(five_buses(), [(2, 3, True, 0.3), (3, 4, True, 0.3)])
    pp.create_switch(net, 0, 1, "b", type="DS")
    pp.create_switch(net, 1, 2, "b", False, type="CB")
    pp.create_loads(net, [0, 3, 4], 1)
    with_lines(net, [(0, pp.create_bus(net, 20.0), True, 0.3)])
    plan = qubo_pp.restore(net, [1])
    assert (plan.unserved_mw, plan.warnings) == (1, [])
    for step in plan.switching_order + plan.return_order:
        for action in step.actions:
            net.switch.loc[action.index, "closed"] = action.operation == "close"
    assert truth.run(net).res_bus.vm_pu.notna().all()


def with_transformers():
    net = with_lines(five_buses(), [(1, 2, True, 0.3), (2, 3, True, 0.3), (3, 4, True, 0.3)])
    net.bus.loc[0, "vn_kv"] = 110.0
    pp.create_loads(net, [2, 3, 4], 3, 1)
    for is_closed in (True, False):
        trafo = pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
        pp.create_switch(net, 1, trafo, "t", is_closed)
    return net


def test_the_way_back_ends_at_todays_loss_beside_a_regulated_standby():
    net = with_transformers()
    for trafo in net.trafo.index:
        DiscreteTapControl(net, trafo, 1.03, 1.05)
    last = qubo_pp.restore(net, ["trafo:0"]).return_order[-1]
    pp.runpp(solved := copy.deepcopy(net), run_control=True, numba=False)
    assert last.loss_kw == pytest.approx(truth.loss_kw(solved), rel=1e-4)


def test_a_set_point_that_fights_the_users_own_controller_is_refused():
    class OwnTap(Controller):
        def is_converged(self, net):
            return net.res_bus.vm_pu[1] > 1.04

        def control_step(self, net):
            net.trafo.loc[0, "tap_pos"] -= 1

    OwnTap(net := with_transformers())
    with pytest.raises(OptionError, match="do not settle at trafo 0"):
        qubo_pp.validate(net, tap_set_point=1.0)


def test_a_total_blackout_of_an_unbalanced_grid_is_lost_load():
    plan = qubo_pp.restore(unbalanced(0), ["trafo:0"], power_flow="three-phase")
    assert (plan.status, plan.after.converged) == ("load_lost", True)
