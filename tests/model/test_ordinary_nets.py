"""Nets that are ordinary to their owners and awkward for a solver."""

from dataclasses import replace

import pandapower as pp
import pytest

import qubo_pp
from qubo_pp.errors import NoSolutionError, OptionError
from qubo_pp.grid.circuit.circuit import Circuit
from tests import truth
from tests.small_grids import add_line, empty, least_loss_kw, three_feeders


def solve(net, **options):
    return qubo_pp.reconfigure(net, prove=False, **options)


def slack_generator_only():
    net = three_feeders()
    net.ext_grid = net.ext_grid.iloc[:0]
    pp.create_gen(net, 0, 0, 1.01, slack=True)
    return net


def generators_that_hold_their_voltage():
    net = three_feeders()
    pp.create_gens(net, [2, 3], [0.2, 0.7], [1.007, 1.006])
    return net


def coupler_in_no_loop():
    net = three_feeders(switches=False)
    pp.create_switch(net, 2, pp.create_bus(net, 20.0), "b")
    return net


def coupler_between_parallel_transformers():
    net = three_feeders(switches=False)
    net.ext_grid["bus"], other = pp.create_bus(net, 110.0), pp.create_bus(net, 20.0)
    pp.create_switch(net, 0, other, "b")
    for low in (0, other):
        pp.create_transformer(net, net.ext_grid.bus[0], low, "25 MVA 110/20 kV")
    return net


@pytest.mark.parametrize(
    "build",
    [
        slack_generator_only,
        generators_that_hold_their_voltage,
        coupler_in_no_loop,
        coupler_between_parallel_transformers,
    ],
)
def test_the_answer_is_the_best_radial_state(build):
    result = solve(net := build())
    assert result.ac_loss_after_kw == pytest.approx(least_loss_kw(net), rel=1e-6)
    assert result.changes


@pytest.mark.parametrize("table", ["line", "switch"])
def test_an_impedance_of_next_to_nothing(table):
    net, expected_kw = three_feeders(), least_loss_kw(three_feeders())
    net.ext_grid["bus"] = source = pp.create_bus(net, 20.0)
    if table == "line":
        pp.create_line_from_parameters(net, source, 0, 1.3, 0, 3e-9, 0, 1)
    else:
        pp.create_switch(net, source, 0, "b", z_ohm=1e-8)
    result = solve(net)
    assert result.ac_loss_after_kw == pytest.approx(expected_kw, rel=1e-5)

    (advice,) = (note for note in result.notes if "runpp needs" in note)
    result.apply(net)
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(net, numba=False)
    tolerance_mva = float(advice.split("tolerance_mva=")[1].split()[0])
    pp.runpp(net, numba=False, tolerance_mva=tolerance_mva)
    pp.set_user_pf_options(net, tolerance_mva=tolerance_mva)
    assert not any("runpp" in note or "ignored" in note for note in solve(net).notes)


def test_too_few_iterations_in_the_nets_options_are_named():
    net = three_feeders()
    pp.set_user_pf_options(net, max_iteration=1)
    assert "max_iteration=30" in solve(net).notes[-1]


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_long_chain_of_couplers(is_reversed):
    net, plain = three_feeders(), three_feeders()
    chain = [2, *pp.create_buses(net, 1200, 20.0)]
    ends = [chain[:-1], chain[1:]]
    pp.create_switches(net, *(ends[::-1] if is_reversed else ends), "b")
    pp.create_load(net, chain[-1], 0.5)
    pp.create_load(plain, 2, 0.5)
    assert solve(net).ac_loss_after_kw == pytest.approx(solve(plain).ac_loss_after_kw)


@pytest.mark.parametrize("is_closed", [False, True])
@pytest.mark.parametrize("policy", ["auto", "auto,bus-switches"])
@pytest.mark.parametrize("create", [pp.create_ext_grid, pp.create_gen])
def test_a_coupler_between_different_set_points(create, policy, is_closed):
    net = three_feeders()
    other = pp.create_bus(net, 20.0)
    net.line.loc[4, "from_bus"] = net.switch.loc[4, "bus"] = other
    create(net, other, vm_pu=1.02, **({"p_mw": 0.1} if create is pp.create_gen else {}))
    pp.create_switch(net, 0, other, "b", closed=is_closed)
    if create is pp.create_gen:
        net.switch.loc[6, "closed"] = True
    result = solve(net, switchable=policy)
    assert result.open_bus_switches == [7]
    assert len(result.switching_order) == result.changes
    assert is_closed == ("different setpoints" in (result.before.error or ""))
    result.apply(net)
    assert truth.loss_kw(truth.run(net)) == pytest.approx(result.ac_loss_after_kw)


def test_a_failed_power_flow_names_its_cause():
    net = three_feeders()
    net.load.scaling = 1000.0
    with pytest.raises(NoSolutionError, match=r"It does with [\d.]+% of the load"):
        solve(net)
    net = three_feeders()
    pp.create_gens(net, [1, 2], 0.1, [0.5, 1.5])
    with pytest.raises(NoSolutionError, match="The load is not the cause"):
        solve(net)


def ring_of_bays(kinds, line_switch=None):
    """Four stations in a ring. Each line starts behind a row of bus-bus switches."""
    net = empty()
    stations = pp.create_buses(net, 4, 20.0)
    pp.create_ext_grid(net, stations[0])
    pp.create_loads(net, stations[1:], [1.0, 1.1, 1.2])
    for bay, bus in enumerate(stations):
        for place, kind in enumerate(kinds):
            bus, previous = pp.create_bus(net, 20.0), bus
            is_open = bay == 3 and place == len(kinds) // 2 and not line_switch
            pp.create_switch(net, previous, bus, "b", not is_open, kind, f"{kind} {bay}")
        pp.create_switch(net, bus, pp.create_bus(net, 20.0), "b", type="DS", name="spur")
        line = add_line(net, bus, stations[(bay + 1) % 4], 2, name=f"cable, no. {bay}")
        if line_switch:
            pp.create_switch(net, bus, line, "l", bay != 3, line_switch, f"{line_switch} {bay}")
    return net


@pytest.mark.parametrize(
    ("kinds", "line_switch", "opened"),
    [
        (["DS", "CB", "DS"], None, "CB 2"),
        (["DS", "DS", "LBS"], None, "LBS 2"),
        (["DS", "CB"], "DS", "CB 2"),
        (["DS"], "LBS", "LBS 2"),
        (["DS"], None, "DS 2"),
    ],
)
def test_a_disconnector_opens_only_where_nothing_else_can(kinds, line_switch, opened):
    result = solve(ring_of_bays(kinds, line_switch))
    (action,) = (action for action in result.actions if action.operation == "open")
    assert (action.name[:-2], action.is_disconnector) == (opened[:-2], opened[:2] == "DS")
    assert any("disconnector" in warning for warning in result.warnings) == action.is_disconnector
    assert result.switching_order[-1].flagged == action.is_disconnector


@pytest.mark.parametrize(("table", "policy"), [("line", "all-lines"), ("switch", "auto")])
def test_what_is_unavailable_never_closes(table, policy):
    net = three_feeders(switches=table == "switch")
    assert 6 not in solve(net, switchable=policy).open_lines
    net[table].loc[6, "unavailable"] = True
    assert 6 in solve(net, switchable=policy).open_lines


def test_lines_and_switches_by_name():
    net = ring_of_bays(["CB"], "LBS")
    assert solve(net, keep_open=["cable, no. 0"]).open_lines == [0]
    assert solve(net, keep_open=["LBS 1"]).open_lines == [1]
    assert solve(net, switchable=["cable, no. 3", "cable, no. 0"]).open_lines in ([0], [3])
    assert solve(net, switchable="3,switch:CB 2").open_bus_switches == [6]
    assert qubo_pp.validate(net, ["cable, no. 2"]).open_lines == [2]
    with pytest.raises(OptionError, match=r"'spur' is ambiguous\. It fits bus-bus switch 1, 4, 7"):
        qubo_pp.validate(net, open_bus_switches=["spur"])
    with pytest.raises(OptionError, match=r"keep-closed: .* Did you mean 'cable, no. 2'"):
        solve(net, keep_closed=["cable no 2"])


def test_an_unrated_transformer_has_no_loading():
    net = three_feeders()
    net.line["max_i_ka"] = 99999.0
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    pp.create_transformer_from_parameters(net, high, 0, 99999, 110, 20, 1000, 40000, 0, 0)
    result = solve(net)
    assert result.ac_loss_after_kw == pytest.approx(least_loss_kw(net))
    assert (result.after.max_loading_percent, result.after.most_loaded) == (None, None)


def test_the_built_in_solver_is_checked_even_if_today_has_no_solution(monkeypatch):
    net = three_feeders()
    net.line.loc[1, "length_km"] = 400
    right = Circuit.solve

    def favouring_line_3(circuit, state):
        flow = right(circuit, state)
        return replace(flow, loss_kw=flow.loss_kw * (0.1 if 3 in state.open_links else 1.1))

    monkeypatch.setattr(Circuit, "solve", favouring_line_3)
    result = solve(net)
    assert result.ac_loss_before_kw is None
    assert result.ac_loss_after_kw == pytest.approx(least_loss_kw(net))
