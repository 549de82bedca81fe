import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.shortcircuit import calc_sc

import qubo_pp
from qubo_pp.testing import check_metric


@pytest.fixture
def ring():
    """The load lies near one end, so the least loss leaves a long, weak feeder."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20.0)
    pp.create_ext_grid(net, 0, s_sc_min_mva=200, rx_min=0.1, s_sc_max_mva=300, rx_max=0.1)
    for line in range(5):
        pp.create_line_from_parameters(
            net, line, (line + 1) % 5, 3, 0.3, 0.15, 0, 0.4, in_service=line != 2, endtemp_degree=90
        )
    pp.create_loads(net, [1, 2, 3, 4], [3.0, 0.3, 0.1, 0.1])
    return net


def by_pandapower(net, opened, case):
    net = copy.deepcopy(net)
    net.line["in_service"] = ~net.line.index.isin(opened)
    calc_sc(net, case=case)
    return net.res_bus_sc.ikss_ka.agg(case)


@pytest.mark.parametrize("case", ["min", "max"])
def test_the_value_is_that_of_pandapower(ring, case):
    name = f"{case}-fault-current"
    check_metric(name, ring)
    check = qubo_pp.validate(ring, [1], metrics=[name])
    assert check.metrics[name] == pytest.approx(by_pandapower(ring, [1], case))


def test_a_limit_keeps_the_weakest_fault_as_visible_as_today(ring):
    free = qubo_pp.reconfigure(ring, metrics=["min-fault-current"])
    assert free.after.metrics["min-fault-current"] < free.before.metrics["min-fault-current"]
    assert qubo_pp.reconfigure(ring, limits={"min-fault-current": "today"}).open_lines == [2]


def test_missing_data_is_named(ring):
    ring.ext_grid["rx_min"] = float("nan")
    with pytest.raises(qubo_pp.QuboPPError, match="ext_grid 0 has no rx_min"):
        qubo_pp.validate(ring, metrics=["min-fault-current"])
    ring.ext_grid["rx_min"] = 0.1
    pp.create_sgen(ring, 2, 0.2, sn_mva=0.3, generator_type="async", current_source=False)
    with pytest.raises(qubo_pp.QuboPPError, match="sgen 0 has no lrc_pu"):
        qubo_pp.validate(ring, metrics=["min-fault-current"])


def add_generator(net, bus):
    pp.create_gen(net, bus, 0.1, vn_kv=20, sn_mva=0.2, xdss_pu=0.2, rdss_ohm=0.1, cos_phi=0.8)


def test_an_island_without_supply_does_not_count(ring):
    expected = by_pandapower(ring, [2], "min")
    add_generator(ring, pp.create_bus(ring, 20.0))
    check = qubo_pp.validate(ring, metrics=["min-fault-current"])
    assert check.metrics["min-fault-current"] == pytest.approx(expected)


@pytest.mark.parametrize("case", ["min", "max"])
def test_a_large_net_has_the_value_of_pandapower_too(ring, case):
    random, new = np.random.default_rng(0), pp.create_buses(ring, 400, 20.0)
    tails, heads = [*random.integers(1, new), 50, 90], [*new, 300, 200]
    km = random.uniform(0.1, 2, len(heads))
    pp.create_lines_from_parameters(ring, tails, heads, km, 0.3, 0.15, 0, 0.4, endtemp_degree=90)
    pp.create_sgens(ring, [70, 250], 0.1, sn_mva=[5, 900], k=1.2)
    add_generator(ring, 120)
    name = f"{case}-fault-current"
    value = qubo_pp.validate(ring, metrics=[name]).metrics[name]
    assert value == pytest.approx(by_pandapower(ring, [2], case))
