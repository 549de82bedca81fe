"""A dead part without customers is energised only if the answer feeds others through it."""

import pandapower as pp
import pytest

import qubo_pp


def two_feeders(spare_km):
    """Bus 2 ends a long feeder. A spare cable, open at both ends, could feed it from bus 3."""
    net = pp.create_empty_network()
    pp.create_buses(net, 7, 20)
    pp.create_ext_grid(net, 0)
    starts, ends = [0, 1, 0, 2, 4, 5, 3], [1, 2, 3, 4, 5, 3, 6]
    lengths_km = [8, 1, 1, 0.1, spare_km, 0.1, 1]
    pp.create_lines(net, starts, ends, lengths_km, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switches(net, [1, 2, 3, 3], [1, 3, 5, 6], "l", [True, False, False, False])
    pp.create_loads(net, [1, 2, 3], [0.5, 2.0, 0.3])
    return net


@pytest.mark.parametrize(
    ("spare_km", "options", "open_lines"),
    [
        (1, {}, [1, 6]),
        (40, {}, [3, 5, 6]),
        (1, {"max_changes": 0}, [3, 5, 6]),
        (40, {"keep_closed": [6]}, [3, 5]),
    ],
)
def test_a_spare_cable_closes_only_to_carry_load(spare_km, options, open_lines):
    net = two_feeders(spare_km)
    result = qubo_pp.reconfigure(net, **options)
    assert (result.open_lines, result.after.ok) == (open_lines, True)
    assert not any("supplies" in warning for warning in result.warnings)
    result.apply(net)
    pp.runpp(net)
    assert result.after.loss_kw == pytest.approx(1000 * net.res_line.pl_mw.sum())


def test_such_parts_are_no_fault_of_todays_state_until_they_have_a_customer():
    net = two_feeders(1)
    assert qubo_pp.validate(net).ok
    pp.create_load(net, 6, 0.0)
    assert qubo_pp.validate(net).unsupplied_buses == [6]
    assert 6 not in qubo_pp.reconfigure(net).open_lines
