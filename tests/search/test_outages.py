"""Lines that are out, buses without supply, and nets that change after solving."""

import pandapower as pp
import pandas as pd
import pytest

import qubo_pp
from qubo_pp.errors import OptionError
from qubo_pp.grid.formats.finishing import empty_net
from tests import truth


def ring(open_lines=(5,)):
    """Line i joins buses i and i + 1, with the switches 2i and 2i + 1."""
    net = empty_net()
    pp.create_buses(net, 6, 20)
    pp.create_ext_grid(net, 0)
    for line in range(6):
        ends = line, (line + 1) % 6
        pp.create_line_from_parameters(net, *ends, 2, 0.3, 0.12, 250, 0.3)
        pp.create_switches(net, ends, [line] * 2, "l", closed=[line not in open_lines, True])
    pp.create_loads(net, range(1, 6), [0.9, 1.0, 1.1, 1.2, 1.3], 0.16)
    return net


def test_a_dead_outage_opens_before_supply_is_restored():
    result = qubo_pp.reconfigure(ring([0, 5]), keep_open=[2])
    order = [(step.operation, step.index) for step in result.switching_order]
    assert order[0] == ("open", 2)
    assert sorted(order[1:]) == [("close", 0), ("close", 5)]
    assert not any(step.is_looped for step in result.switching_order)
    assert any("not isolated: line 2" in note for note in result.notes)


@pytest.mark.parametrize(("bus", "vm_pu"), [(4, 0.99), (2, 0.99), (3, 1.0)])
def test_a_generator_that_holds_its_voltage_against_brute_force(bus, vm_pu):
    nets = [ring([line]) for line in range(6)]
    for net in nets:
        pp.create_gen(net, bus, 1, vm_pu=vm_pu)
    least_kw = min(truth.loss_kw(truth.run(net)) for net in nets)
    assert qubo_pp.reconfigure(nets[5]).ac_loss_after_kw == pytest.approx(least_kw)


def test_a_bus_behind_an_open_coupler_is_named_with_the_way_to_it():
    net = ring()
    pp.create_load(net, pp.create_bus(net, 20), 2)
    pp.create_switch(net, 3, 6, "b", closed=False)
    check = qubo_pp.validate(net)
    assert check.unreachable_buses == [6]
    assert check.notes[-1].endswith("`switchable`: switch:12.")
    assert not qubo_pp.reconfigure(net, switchable="auto,switch:12").after.unreachable_buses


def test_a_disconnector_is_not_opened_under_load():
    net = ring()
    net.switch["type"] = ["DS", "CB"] * 6
    result = qubo_pp.reconfigure(net)
    [opened] = [action.index for action in result.actions if action.operation == "open"]
    assert net.switch.type[opened] == "CB"
    assert result.switching_order[-1].loss_kw == pytest.approx(result.ac_loss_after_kw)


def test_except_keeps_parallel_cables_closed():
    net = ring()
    pp.create_switch(net, 0, pp.create_line_from_parameters(net, 0, 1, 2, 0.3, 0.12, 250, 0.3), "l")
    assert {0, 6} & set(qubo_pp.reconfigure(net).open_lines)
    assert not {0, 6} & set(qubo_pp.reconfigure(net, switchable="except:0,except:6").open_lines)


def test_apply_refuses_a_net_whose_switches_have_moved():
    result, moved = qubo_pp.reconfigure(ring()), ring([0])
    with pytest.raises(OptionError, match="other switches are open"):
        result.apply(moved)
    assert truth.same_tables(moved, ring([0]))


def test_a_mask_is_not_read_as_lines_0_and_1():
    net = ring()
    with pytest.raises(OptionError, match="not a mask"):
        qubo_pp.reconfigure(net, keep_open=net.line.from_bus == 2)


def test_an_iterator_of_lines_holds_for_every_grid():
    results = qubo_pp.reconfigure_many([ring(), ring()], executor="threads", keep_open=iter([1]))
    assert [result.open_lines for result in results] == [[1], [1]]


def test_means_leave_out_the_step_that_today_cannot_carry():
    result = qubo_pp.reconfigure(ring(), profiles={"load.p_mw": pd.DataFrame({4: [1, 90, 1]})})
    period = result.period
    assert (len(period.failed_steps), period.hours) == (1, 2)
    assert result.ac_loss_before_kw == pytest.approx(period.loss_before_kwh / 2)
    assert result.ac_loss_after_kw == pytest.approx(period.loss_after_kwh / 2)


def test_profiles_of_another_net_are_refused():
    net = ring()
    profiles = qubo_pp.load_profiles({"load.p_mw": pd.DataFrame({4: [1, 2]})}, net)
    net.load = net.load.drop(4)
    with pytest.raises(OptionError, match="another net: this one has no load 4"):
        qubo_pp.reconfigure(net, profiles=profiles)
