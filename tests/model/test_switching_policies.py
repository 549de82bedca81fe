import copy

import pandapower as pp
import pytest

import qubo_pp
from qubo_pp.errors import OptionError
from tests import truth


def test_only_apply_changes_the_net_and_only_as_far_as_needed(grid):
    net = grid("two_substations")
    net.switch.loc[net.switch.element == 103, "closed"] = False
    given = copy.deepcopy(net)
    result = qubo_pp.reconfigure(net)
    qubo_pp.build_qubo(net)
    qubo_pp.validate(net, [101, 105, 108])
    assert truth.same_tables(net, given)

    result.apply(net)
    open_switches = net.switch[~net.switch.closed]
    assert sorted(open_switches.element) == result.open_lines == [102, 105, 108]
    assert net.switch[net.switch.element == 108].equals(given.switch[given.switch.element == 108])
    assert net.switch.closed.dtype == bool
    assert net.line.equals(given.line)
    assert truth.loss_kw(truth.run(net)) == pytest.approx(result.ac_loss_after_kw)
    assert {"S20/13", "S13/20"} <= {a.name for a in result.actions if a.operation == "close"}


def test_apply_refuses_another_net_and_changes_nothing(grid):
    other = grid("case33bw")
    with pytest.raises(OptionError, match="not the net that was solved"):
        qubo_pp.reconfigure(grid("ladder")).apply(other)
    assert truth.same_tables(other, grid("case33bw"))


def test_with_line_switches_a_line_out_of_service_stays_out(grid):
    net = grid("two_substations")
    net.line.loc[103, "in_service"] = False
    assert 103 in qubo_pp.reconfigure(net).open_lines
    result = qubo_pp.reconfigure(net, switchable="all-lines")
    result.apply(net)
    assert net.line.in_service[103]
    assert net.switch.closed[net.switch.element == 103].all()


def test_an_explicit_list(grid):
    result = qubo_pp.reconfigure(grid("case33bw"), switchable=[32, 5, 6])
    assert result.open_lines == [6, 33, 34, 35, 36]
    assert qubo_pp.validate(grid("case33bw"), result.open_lines).ok


def test_a_net_with_only_bus_bus_switches(grid):
    net = grid("ladder")
    for line in net.line.itertuples():
        end = pp.create_bus(net, 10)
        pp.create_switch(net, end, line.to_bus, "b", closed=line.in_service)
        net.line.loc[line.Index, ["to_bus", "in_service"]] = end, True
    result = qubo_pp.reconfigure(net)
    assert (result.open_lines, result.open_bus_switches) == ([], [5, 6, 7])
    assert result.ac_loss_after_kw == pytest.approx(124.071, abs=1e-3)
    assert qubo_pp.validate(net, open_bus_switches=[5, 6, 7]).loss_kw == result.ac_loss_after_kw
    qubo = qubo_pp.build_qubo(net)
    assert qubo.decode(qubo.encode([], [5, 6, 7])).open_bus_switches == [5, 6, 7]


def test_an_upstream_mesh_stays_meshed_unless_a_policy_is_named(grid):
    net = grid("every_element")
    for line in range(3):
        pp.create_switch(net, net.line.from_bus[line], line, "l")
    result = qubo_pp.reconfigure(net)
    assert min(result.open_lines) > 2
    assert any("110 kV level runs meshed" in note for note in result.notes)
    assert min(qubo_pp.reconfigure(net, switchable="switched-lines").open_lines) < 3
    assert min(qubo_pp.reconfigure(net, switchable="switched-lines,below-kv:60").open_lines) > 2


@pytest.mark.parametrize(
    ("name", "advice"), [("cigre_mv", "`switchable` all-lines"), ("kerber_dorfnetz", "is a tree")]
)
def test_nothing_to_choose_says_what_would_give_freedom(name, advice, grid):
    result = qubo_pp.reconfigure(grid(name))
    assert (result.actions, result.sampler.reads) == ([], 0)
    assert any("nothing to choose" in note and advice in note for note in result.notes)


def test_load_does_not_cross_a_phase_mismatch_unless_allowed(grid):
    net = grid("two_substations")
    net.trafo.loc[1, "shift_degree"] = 0.0
    kept = qubo_pp.reconfigure(net)
    assert {103, 107} <= set(kept.open_lines)
    assert "Kept open" in kept.warnings[0]
    crossed = qubo_pp.reconfigure(net, allow_phase_mismatch=True)
    assert crossed.open_lines == [102, 105, 108]
    assert "short circuit" in crossed.warnings[0]
    assert crossed.switching_order[0].flagged


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("all", "Choices"),
        ([99], "no line 99"),
        ("switch:0", "no bus-bus switch 0"),
        ("below-kv:x", "voltage"),
    ],
)
def test_a_wrong_policy(policy, message, grid):
    with pytest.raises(OptionError, match=message):
        qubo_pp.reconfigure(grid("two_substations"), switchable=policy)


@pytest.mark.parametrize(
    ("name", "switchable", "before_kw", "best_known_kw"),
    [
        ("mv_oberrhein", "auto", 1017.697, 946.506),
        ("cigre_mv", "all-lines", 303.582, 221.090),
        ("lv_schutterwald", "auto", 100.581, 97.866),
    ],
)
def test_published_grids(name, switchable, before_kw, best_known_kw, grid):
    net = grid(name)
    result = qubo_pp.reconfigure(net, switchable=switchable)
    result.apply(net)
    assert result.ac_loss_before_kw == pytest.approx(before_kw, abs=1e-3)
    assert truth.loss_kw(truth.run(net)) <= best_known_kw * 1.0001
    assert not pp.topology.unsupplied_buses(net)
