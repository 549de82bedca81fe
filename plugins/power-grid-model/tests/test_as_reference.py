"""`power_flow="power-grid-model"`, against `runpp_3ph` and, where that drops elements, `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.pf.runpp_3ph import runpp_3ph
from qubo_pp_power_grid_model import PowerGridModel

import qubo_pp
from qubo_pp.errors import NoSolutionError, UnsupportedError
from qubo_pp.testing import check_power_flow

NAME = "power-grid-model"
TAP = {"tap_neutral": 0.0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}


def setting(table, **columns):
    return lambda net: net.update({table: net[table].assign(**columns)})


def both(*changes):
    return lambda net: [change(net) for change in changes]


def behind_a_coupler(net):
    pp.create_switch(net, 3, bus := pp.create_bus(net, 0.4), "b")
    pp.create_load(net, bus, 0.01, 0.002, type="delta", scaling=0.7)


def three_windings(net):
    hv, lv = pp.create_buses(net, 2, [110.0, 10.0])
    net.ext_grid["bus"] = hv
    pp.create_transformer3w(net, hv, 5, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    net.trafo3w[["vector_group", "shift_lv_degree"]] = "YNyn0d5", 150.0
    pp.create_load(net, lv, 10, 3)


@pytest.mark.parametrize(
    "change",
    [
        both(
            setting("trafo", tap_side="hv", tap_pos=1.5, parallel=2, df=0.9, **TAP),
            setting("ext_grid", s_sc_max_mva=3.0, x0x_max=3.0, va_degree=20.0, vm_pu=1.03),
            setting("line", c_nf_per_km=9e4, c0_nf_per_km=5e4, parallel=2),
        ),
        both(setting("asymmetric_load", type="delta"), setting("trafo", shift_degree=0.0)),
        both(setting("trafo", vector_group="Yzn"), behind_a_coupler),
        both(
            setting("trafo", vector_group="YNyn", shift_degree=0.0),
            setting("line", g_us_per_km=5000.0),
            setting("switch", closed=True),
        ),
        both(
            setting("switch", closed=[True] * 5 + [False] + [True] * 2 + [False, True]),
            setting("trafo", tap_side="lv", tap_pos=2.0, **TAP | {"tap_changer_type": None}),
            lambda net: pp.create_shunt(net, 1, -0.02, 0.001, step=2, max_step=3),
            lambda net: pp.create_asymmetric_sgen(net, 2, 0.01, q_b_mvar=0.002),
        ),
    ],
)
def test_it_has_the_results_of_runpp_3ph(ring, change):
    change(ring)
    own = PowerGridModel().run(copy.deepcopy(ring))
    with np.errstate(invalid="ignore"):
        runpp_3ph(ring, numba=False)
    buses, branches = ring.res_bus_3ph, {t: ring[f"res_{t}_3ph"] for t in ("line", "trafo")}
    loss_kw = 1000 * sum(rows.filter(regex="pl_._mw").sum().sum() for rows in branches.values())
    assert own.loss_kw == pytest.approx(loss_kw, rel=2e-5)
    np.testing.assert_allclose(own.vm_pu, buses.filter(like="vm_"), atol=2e-6)
    np.testing.assert_allclose(own.va_degree, buses.filter(like="va_"), atol=1e-3)
    np.testing.assert_allclose(own.unbalance_percent, buses.unbalance_percent, atol=1e-4)
    for table, rows in branches.items():
        expected = rows.loading_percent.fillna(0)
        np.testing.assert_allclose(own.loading_percent[table], expected, atol=1e-3)


def test_what_runpp_3ph_drops_has_the_results_of_runpp_when_balanced(ring):
    ring.asymmetric_load["in_service"] = False
    three_windings(ring)
    pp.create_storage(ring, 1, -0.01, 1, q_mvar=0.002, scaling=0.5)
    pp.create_motor(ring, 2, 0.01, 0.8, 90, 80, scaling=0.9)
    pp.create_ward(ring, 3, 0.01, 0.002, 0.02, 0.003)
    pp.create_load(ring, 4, 0.02, 0.01, const_z_p_percent=30, const_i_q_percent=50, scaling=1.7)
    pp.create_transformer(ring, 5, 0, "0.4 MVA 20/0.4 kV", in_service=False)
    ring.switch["in_ka"] = 0.05
    own, theirs = (qubo_pp.validate(ring, power_flow=name) for name in (NAME, "runpp"))
    assert own.loss_kw == pytest.approx(theirs.loss_kw, rel=5e-4)
    assert own.line_loss_kw == pytest.approx(theirs.line_loss_kw, rel=1e-4)
    assert own.min_vm_pu == pytest.approx(theirs.min_vm_pu, abs=1e-5)
    values = [[each.value for each in check.violations] for check in (own, theirs)]
    assert values[0] == pytest.approx(values[1], rel=1e-4)
    assert values[0]
    assert all(name in " ".join(own.notes) for name in ("storage 0", "ward 0", "trafo3w 0"))


def test_an_unbalanced_net_with_storage_is_pointed_to_it(ring):
    pp.create_storage(ring, 3, 0.01, 1)
    assert any(f"`power_flow` {NAME} can" in note for note in qubo_pp.validate(ring).notes)
    as_load = copy.deepcopy(ring)
    as_load["storage"] = as_load.storage.iloc[:0]
    pp.create_load(as_load, 3, 0.01)
    result = qubo_pp.reconfigure(ring, power_flow=NAME)
    assert (result.after.power_flow, result.certificate.is_optimal) == (NAME, True)
    assert result.before.loss_kw == pytest.approx(qubo_pp.validate(as_load).loss_kw, rel=1e-5)


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda net: pp.create_gen(net, 2, 0.01), "gen 0"),
        (lambda net: pp.create_impedance(net, 1, 3, 0.1, 0.1, 1), "impedance 0"),
        (lambda net: pp.create_switch(net, 1, 3, "b", False, z_ohm=0.1), "switch 10"),
        (lambda net: net.line.pop("x0_ohm_per_km"), "x0_ohm_per_km"),
        (setting("trafo", shift_degree=140.0), "multiple of 30"),
        (setting("trafo", vector_group="YNyn"), "vector group cannot have"),
        (setting("trafo", tap_changer_type="Ideal"), "shifts the phase"),
    ],
)
def test_what_it_cannot_model_is_refused_by_name(ring, spoil, named):
    spoil(ring)
    with pytest.raises(UnsupportedError, match=named):
        qubo_pp.validate(ring, power_flow=NAME)


def test_a_batch_has_the_result_of_each_case_alone(ring):
    ring.trafo = ring.trafo.assign(tap_side="hv", tap_pos=0.0, tap_min=-2, tap_max=2, **TAP)
    times = pd.date_range("2026", periods=4, freq="h")
    columns = {
        "asymmetric_load.p_a_mw": [0.002, 0.03, 9.0, 0.01],
        "ext_grid.vm_pu": [1.0, 1.04, 1.0, 0.98],
        "trafo.tap_pos": [0, 2, 0, 2],
    }
    profiles = {name: pd.DataFrame({0: values}, times) for name, values in columns.items()}
    batch = list(PowerGridModel().run_cases(ring, qubo_pp.load_profiles(profiles, ring)))
    assert isinstance(batch[2], NoSolutionError)
    for step in (0, 1, 3):
        for name, values in columns.items():
            table, column = name.split(".")
            ring[table].loc[0, column] = values[step]
        np.testing.assert_allclose(batch[step].vm_pu, PowerGridModel().run(ring).vm_pu, atol=2e-5)


def test_the_public_check_passes(ring):
    check_power_flow(NAME, ring)
