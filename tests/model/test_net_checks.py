import numpy as np
import pandapower as pp
import pytest

import qubo_pp
from qubo_pp.errors import InvalidNetError, OptionError
from tests.search.test_three_phase import unbalanced


def problems_of(net):
    with pytest.raises(InvalidNetError) as caught:
        qubo_pp.reconfigure(net)
    return {(p.table, p.index, p.column) for p in caught.value.problems}


def test_all_problems_are_listed_at_once(grid):
    net = grid("two_substations")
    net.load.loc[2, "p_mw"] = np.nan
    net.load.loc[3, "bus"] = 999
    net.load.loc[4, ["const_z_p_percent", "const_i_p_percent"]] = 60.0
    net.line.loc[104, "r_ohm_per_km"] = -1
    net.line.loc[105, "parallel"] = 0
    net.trafo.loc[1, "vkr_percent"] = 99
    net.switch.loc[0, "element"] = 7
    net.switch.loc[2, "bus"] = 20
    net.sgen["q_mvar"] = ["a little"]
    net.ext_grid["in_service"] = False
    pp.create_svc(net, 11, 1, -10, 1.0, 120)
    assert problems_of(net) == {
        ("load", 2, "p_mw"),
        ("load", 3, "bus"),
        ("load", 4, "const_z_p_percent"),
        ("line", 104, "r_ohm_per_km"),
        ("line", 105, "parallel"),
        ("trafo", 1, "vkr_percent"),
        ("switch", 0, "element"),
        ("switch", 2, "bus"),
        ("sgen", 0, "q_mvar"),
        ("ext_grid", None, None),
        ("svc", 0, "in_service"),
    }


def test_broken_structure(grid):
    net = grid("ladder")
    net.line = net.line.drop(columns="length_km")
    net.load.index = [0, 0, 1, 2, 3, 4]
    assert problems_of(net) == {("line", None, "length_km"), ("load", 0, None)}
    assert problems_of(pp.create_empty_network()) == {("bus", None, None)}
    with pytest.raises(OptionError, match="not a dict"):
        qubo_pp.reconfigure({})


@pytest.mark.parametrize("dtype", [int, object, float])
def test_switch_states_of_another_type_are_read_and_keep_their_type(dtype, grid):
    net = grid("two_substations")
    net.switch["closed"] = net.switch.closed.astype(dtype)
    qubo_pp.reconfigure(net).apply(net)
    assert net.switch.closed.dtype == dtype
    assert qubo_pp.validate(net).open_lines == [102, 105, 108]


def test_validate_is_not_fooled_by_what_looks_good_to_pandapower(grid):
    net = grid("case33bw")
    assert qubo_pp.validate(net).loss_kw == pytest.approx(202.677, abs=1e-3)
    cut_off = qubo_pp.validate(net, [16, 32, 33, 34, 35, 36])
    assert (cut_off.ok, cut_off.unsupplied_buses) == (False, [17])
    both = qubo_pp.validate(net, [16, 33, 34, 35, 36])
    assert (both.closed_loops, both.unsupplied_buses) == (1, [17])
    net.load.scaling = 50.0
    assert (qubo_pp.validate(net).loss_kw, qubo_pp.validate(net).converged) == (None, False)


@pytest.mark.parametrize(
    ("table", "column", "cell"),
    [
        ("line", "r0_ohm_per_km", "0,83"),
        ("line", "r0_ohm_per_km", -0.83),
        ("ext_grid", "s_sc_max_mva", 0.0),
        ("trafo", "vk0_percent", -4),
        ("trafo", "tap_pos", "two"),
        ("switch", "in_ka", -0.01),
        ("line", "max_i_ka", -0.2),
        ("switch", "unavailable", "yes"),
        ("line", "temperature_degree_celsius", np.nan),
    ],
)
def test_an_optional_column_is_checked_like_any_other(table, column, cell):
    net = unbalanced(0)
    net.line["temperature_degree_celsius"] = 70.0
    pp.set_user_pf_options(net, consider_line_temperature=True)
    net[table][column] = net[table].reindex(columns=[column])[column].astype(object)
    net[table].loc[0, column] = cell
    assert problems_of(net) == {(table, 0, column)}


def test_a_balanced_net_is_not_refused_for_its_zero_sequence(grid):
    net = grid("ladder")
    net.ext_grid["s_sc_max_mva"] = 0.0
    assert qubo_pp.validate(net).converged
