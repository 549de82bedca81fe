"""Profiles and cases, against OpenDSS's own runs."""

import pandapower as pp
import pandas as pd
import pytest
from qubo_pp_opendss import OpenDss

import qubo_pp

DAY = """New LoadShape.home npts=4 interval=6 mult=[0.3 0.6 1.2 0.5]
New LoadShape.mill npts=3 hour=[0 12 24] mult=[200 900 200] qmult=[50 300 50] useactual=yes
New LoadShape.sun npts=8 interval=3 mult=[0 0.1 0.7 1 0.6 0.1 0 0]
Edit Load.a3 daily=home
Edit Load.b3 daily=mill
New PVSystem.roof bus1=a3 kv=12.47 kva=600 pmpp=600 daily=sun
New Generator.weir bus1=b1 kv=12.47 kw=200 pf=0.9 daily=home
New Storage.pack bus1=a3 kv=12.47 kwrated=100 kwhrated=500 state=discharging
New RegControl.r transformer=r winding=2 vreg=122 band=2 ptratio=60
"""
REGULATOR = {
    "New Line.a1 bus1=s": "New Transformer.r buses=[s r] kvs=[12.47 12.47] kvas=[9e3 9e3] xhl=3\n"
    "New Line.a1 bus1=r"
}


def mean_loss_kw(models, mode, count, *commands):
    engine = models.plain(*commands, f"set mode={mode} number=1")
    losses = [engine.Circuit.Losses()[0]]
    for _ in range(count - 1):
        engine.Solution.Solve()
        losses.append(engine.Circuit.Losses()[0])
    return sum(losses) / count / 1000


def test_the_energy_of_a_day_is_that_of_opendss_before_and_after(models):
    models.write(DAY, edits=REGULATOR)
    result, changes = models.answer(profiles="daily")
    assert result.changes == 2
    assert result.before.loss_kw == pytest.approx(mean_loss_kw(models, "daily", 24))
    assert result.after.loss_kw == pytest.approx(mean_loss_kw(models, "daily", 24, changes))


def test_a_long_period_has_the_masters_own_steps(models):
    models.write(DAY, edits=REGULATOR, end="Set mode=yearly stepsize=30m number=200")
    net = qubo_pp.load_net(models.master)
    profiles = qubo_pp.load_profiles("yearly", net)
    assert profiles.hours.tolist() == [0.5] * 200
    assert profiles.values["asymmetric_load", "p_a_mw"].loc[23].tolist() == pytest.approx(
        [0.5 / 3, 0.6 * 1.5 / 3, 0.9 / 3]
    )
    assert profiles.values["asymmetric_sgen", "p_a_mw"].loc[[11, 23], 0].tolist() == pytest.approx(
        [0.02, 0.2]
    )
    expected_kw = mean_loss_kw(models, "yearly stepsize=30m", 200)
    assert qubo_pp.validate(net, profiles=profiles).loss_kw == pytest.approx(expected_kw)


def test_a_model_without_shapes_has_no_period(models):
    with pytest.raises(qubo_pp.QuboPPError, match=r"Master\.dss has a yearly load shape"):
        qubo_pp.validate(models.write(), profiles="yearly")


@pytest.mark.parametrize("end", ["Solve", "Solve mode=daily number=1 hour=11"])
def test_a_case_scales_loads_and_generation_and_sets_the_source(models, end):
    models.write(DAY.replace("New Storage", "!"), edits=REGULATOR, end=end)
    peak = {"load": 1.3, "sgen": 0.5, "ext_grid.vm_pu": 1.01}
    check = qubo_pp.validate(models.master, cases={"peak": peak})
    edits = [
        "set loadmult=1.3 genmult=0.5",
        "PVSystem.roof.irradiance=0.5",
        "Vsource.source.pu=1.01",
    ]
    if "daily" in end:
        edits += ["Edit LoadShape.mill mult=[260 1170 260] qmult=[65 390 65]", "set hour=11"]
    assert check.cases["peak"].error is None
    assert check.cases["peak"].loss_kw == pytest.approx(models.loss_kw(*edits), rel=1e-4)


def test_profiles_of_the_users_own_scale_single_loads(models):
    scaling = pd.DataFrame({1: [0.5, 1.0]}, index=["00:00", "01:00"])
    check = qubo_pp.validate(models.write(), profiles={"load.scaling": scaling})
    halved_kw = models.loss_kw("Edit Load.a3 kw=750 kvar=200")
    assert check.loss_kw == pytest.approx((halved_kw + models.loss_kw()) / 2, rel=1e-4)


def test_a_plant_that_is_added_to_the_map_runs_in_opendss(models):
    net = qubo_pp.load_net(models.write())
    pp.create_sgen(net, net.bus.index[net.bus.name == "a3"][0], 1.0, 0.1)
    expected_kw = models.loss_kw("New Generator.new bus1=a3 kv=12.47 kw=1000 kvar=100")
    assert OpenDss().run(net).loss_kw == pytest.approx(expected_kw, rel=1e-4)
