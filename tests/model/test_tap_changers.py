"""An added tap controller watches a voltage that its tap moves."""

import pandapower as pp
import pytest

import qubo_pp
from tests.small_grids import empty, three_feeders


def three_windings():
    net = empty()
    pp.create_buses(net, 3, [110.0, 20.0, 10.0])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["tap_side"] = "lv"
    pp.create_loads(net, [1, 2], 1.0)
    return net


def test_a_tap_on_the_third_winding_holds_that_winding():
    check = qubo_pp.validate(three_windings(), tap_set_point=1.03)
    assert check.max_vm_pu == pytest.approx(1.03, abs=0.008)


def test_a_tap_that_cannot_move_the_watched_voltage_stays():
    watching_another, stepping_up = three_windings(), three_feeders()
    watching_another.trafo3w["autoTapSide"] = "MV"
    pp.create_transformer(stepping_up, pp.create_bus(stepping_up, 110.0), 2, "25 MVA 110/20 kV")
    for net in (watching_another, stepping_up):
        check = qubo_pp.validate(net, tap_set_point=1.03)
        assert not check.taps
        assert any("stays as stored" in note for note in check.notes)
