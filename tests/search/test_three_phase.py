"""Unbalanced low-voltage grids, against `runpp_3ph` on every radial state."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.pf.runpp_3ph import runpp_3ph

import qubo_pp
from qubo_pp.errors import UnsupportedError
from qubo_pp.options import Options
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.search import polish
from qubo_pp.search.study import build_study
from qubo_pp.testing import check_loss_model, check_power_flow
from tests import truth
from tests.small_grids import RING, empty, with_open

LOSSES = ["pl_a_mw", "pl_b_mw", "pl_c_mw"]


def unbalanced(seed, connection="wye"):
    random, net = np.random.default_rng(seed), empty()
    pp.create_buses(net, 6, 0.4)
    source = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, source, s_sc_max_mva=500, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0}
    pp.create_transformer_from_parameters(
        net,
        source,
        0,
        0.4,
        20,
        0.4,
        1,
        4,
        0,
        0,
        150,
        vector_group="Dyn",
        si0_hv_partial=0.9,
        **zero,
    )
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
    for line, (tail, head, _) in enumerate(RING):
        km = random.uniform(0.03, 0.15)
        pp.create_line_from_parameters(net, tail, head, km, 0.2, 0.08, 0, 0.27, **zero)
        pp.create_switch(net, tail, line, "l", closed=line < 5)
    for bus in range(1, 6):
        power = {f"p_{random.choice([*'abc'])}_mw": random.uniform(0.003, 0.015)}
        pp.create_asymmetric_load(net, bus, type=connection, **power)
    return net


def solved(net):
    runpp_3ph(net := copy.deepcopy(net), numba=False)
    return net


def loss_kw(net):
    return 1000 * sum(net[f"res_{t}_3ph"][LOSSES].sum().sum() for t in ("line", "trafo"))


def radial_states(net):
    ring = copy.deepcopy(net)
    ring.bus = ring.bus.iloc[:6]
    return list(truth.radial_states(ring))


@pytest.mark.parametrize(("seed", "connection"), [(0, "wye"), (2, "delta")])
def test_the_answer_is_the_optimum_and_the_qubo_follows_it(seed, connection, monkeypatch):
    net = unbalanced(seed, connection)
    states = radial_states(net)
    losses_kw = np.array([loss_kw(solved(with_open(net, opened))) for opened in states])
    result = qubo_pp.reconfigure(net)
    assert (result.after.power_flow, result.certificate.is_optimal) == ("three-phase", True)
    assert result.after.loss_kw == pytest.approx(losses_kw.min())

    monkeypatch.setattr(polish, "enumerate_all", lambda trials: None)
    searched = qubo_pp.reconfigure(net)
    assert (searched.open_lines, searched.certificate) == (result.open_lines, None)

    qubo, balanced = qubo_pp.build_qubo(net), qubo_pp.build_qubo(net, loss_model="constant-current")
    assert set(qubo.bqm.variables) == set(balanced.bqm.variables)
    energies = np.array([qubo.bqm.energy(qubo.encode(opened)) for opened in states])
    assert energies + qubo.metrics()["unmeshed_loss_kw"] == pytest.approx(losses_kw, rel=0.15)


def test_limits_and_the_unbalance_are_by_phase():
    net = unbalanced(0)
    net.switch["in_ka"] = 0.02
    check, own = qubo_pp.validate(net), solved(net)
    assert check.min_vm_pu == pytest.approx(own.res_bus_3ph.filter(like="vm_").min(axis=None))
    assert check.metrics["unbalance"] == pytest.approx(own.res_bus_3ph.unbalance_percent.max())
    worst_ka = own.res_line_3ph.filter(regex="i_[abc]_from").max(axis=None)
    assert check.violations[0].value == pytest.approx(100 * worst_ka / 0.02)


def test_a_restoration_has_the_figures_of_runpp_3ph():
    net = unbalanced(1)
    plan = qubo_pp.restore(net, [2])
    behind_no_switch = net.asymmetric_load[net.asymmetric_load.bus == 3]
    off_mw = behind_no_switch[["p_a_mw", "p_b_mw", "p_c_mw"]].sum().sum()
    plan.apply(net)
    assert (plan.unserved_mw, plan.after.loss_kw) == pytest.approx((off_mw, loss_kw(solved(net))))


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda net: pp.create_storage(net, 2, 0.01, 1), "storage 0"),
        (lambda net: pp.create_load(net, 2, 0.01, const_z_p_percent=50), "ZIP"),
        (lambda net: net.line.pop("x0_ohm_per_km"), "x0_ohm_per_km"),
    ],
)
def test_what_runpp_3ph_would_drop_is_named(spoil, named):
    spoil(net := unbalanced(0))
    check = qubo_pp.validate(net)
    assert check.power_flow == "fast"
    assert any(named in note for note in check.notes)
    with pytest.raises(UnsupportedError, match=named):
        qubo_pp.validate(net, power_flow="three-phase")


def dead_stub(net):
    line = pp.create_line(net, 2, pp.create_bus(net, 0.4, in_service=False), 0.1, "NAYY 4x50 SE")
    pp.create_switch(net, 2, line, "l")


@pytest.mark.parametrize(
    "change",
    [
        dead_stub,
        lambda net: pp.create_transformer(net, 6, 0, "0.4 MVA 20/0.4 kV", in_service=False),
        lambda net: pp.create_impedance(net, 1, 2, 0.1, 0.1, 1, in_service=False),
        lambda net: pp.create_xward(net, 2, 0.1, 0.1, 0.1, 0, 2, 9, 1.0, in_service=False),
        lambda net: pp.create_ext_grid(net, 3, in_service=False),
        lambda net: pp.set_user_pf_options(net, tolerance_mva=1e-5, init="flat", algorithm="bfsw"),
        lambda net: net.trafo.replace("Dyn", "Dyn5", inplace=True),
    ],
)
def test_what_has_no_bearing_on_the_flow_changes_nothing(change):
    expected_kw = loss_kw(solved(net := unbalanced(0)))
    change(net)
    check = qubo_pp.validate(net)
    assert (check.power_flow, check.loss_kw) == ("three-phase", pytest.approx(expected_kw))


def test_a_line_without_length_has_no_zero_sequence_impedance():
    net = unbalanced(0)
    net.line.loc[0, "length_km"] = 1e-6
    expected_kw = loss_kw(solved(net))
    net.line.loc[0, "length_km"] = 0.0
    assert qubo_pp.validate(net).loss_kw == pytest.approx(expected_kw, rel=1e-4)


def test_a_generator_of_another_type_is_wye():
    pp.create_sgen(net := unbalanced(0), 2, 0.01, type="PV")
    check = qubo_pp.validate(net)
    net.sgen["type"] = "wye"
    assert check.loss_kw == pytest.approx(loss_kw(solved(net)))
    assert any("wye" in note and "sgen 0" in note for note in check.notes)


def test_a_warm_line_is_warm_in_every_sequence():
    net, warm = unbalanced(0), unbalanced(0)
    net.line["temperature_degree_celsius"] = 70.0
    pp.set_user_pf_options(net, consider_line_temperature=True)
    warm.line[["r_ohm_per_km", "r0_ohm_per_km"]] *= 1 + 50 * 4e-3
    assert qubo_pp.validate(net).loss_kw == pytest.approx(loss_kw(solved(warm)))


def test_each_transformer_is_rated_by_its_own_power():
    net = unbalanced(0)
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, ["lv_bus", "sn_mva"]] = pp.create_bus(net, 0.4), 0.1
    pp.create_asymmetric_load(net, 7, 0.025)
    pp.set_user_pf_options(net, trafo_loading="power")
    assert qubo_pp.validate(net).max_loading_percent == pytest.approx(75, abs=1)


def with_phase_a(net, factor):
    net = copy.deepcopy(net)
    net.asymmetric_load["p_a_mw"] *= factor
    return net


def test_profiles_and_cases_keep_a_net_unbalanced():
    net, factors = unbalanced(0), [0.5, 1.5]
    p_a_mw = pd.DataFrame([net.asymmetric_load.p_a_mw * factor for factor in factors]).reset_index(
        drop=True
    )
    cases = {"heavy": {"asymmetric_load.p_a_mw": p_a_mw.iloc[1]}}
    check = qubo_pp.validate(
        net, profiles={"asymmetric_load.p_a_mw": p_a_mw}, cases=cases, power_flow="three-phase"
    )
    snapshots_kw = [qubo_pp.validate(with_phase_a(net, factor)).loss_kw for factor in factors]
    assert check.loss_kw == pytest.approx(sum(snapshots_kw) / 2, rel=2e-3)
    assert check.cases["heavy"].loss_kw == pytest.approx(snapshots_kw[1])


def test_annealing_sees_a_few_modes_of_each_sequence():
    net, times = unbalanced(0), pd.date_range("2026-01-01", periods=30, freq="h")
    scaling = pd.DataFrame(np.random.default_rng(0).uniform(0.9, 1.1, (30, 5)), times)
    options = Options(profiles={"asymmetric_load.scaling": scaling})
    problem = build_study(net, options).problem
    whole = BranchExchange.of(problem)
    coarse = whole.coarsened(2)
    assert coarse.currents.shape[1] == 6 < whole.currents.shape[1]
    prices = [sorted(p for p, *_ in each.exchanges(problem.start)) for each in (whole, coarse)]
    assert prices[1] == pytest.approx(prices[0], abs=0.01 * problem.loss_kw(problem.start))


def test_the_public_checks_pass():
    check_power_flow("three-phase", unbalanced(0))
    check_loss_model("three-phase")
