"""What a model states counts, and what OpenDSS fills in does not."""

import pytest

import qubo_pp

BEST = "enable Line.tie", "open Line.swa 1"
PLAIN = {"switch=yes": "linecode=c length=0.01 units=km"}


def test_only_stated_ratings_count(models):
    models.write(
        """New LineCode.rated like=c normamps=400 emergamps=500
        New WireData.w rdc=0.3 radius=0.5 normamps=200
        New LineGeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9
        Edit Line.a1 linecode=rated
        Edit Line.a2 linecode=c normamps=400 emergamps=600
        New Transformer.unrated buses=[b3 z] kvs=[12.47 12.47]
        New Line.spur bus1=b1.1 bus2=x.1 geometry=g length=0.1 units=km
        New Reactor.limiter bus1=b3 bus2=y r=0.01 x=0.3"""
    )
    net = qubo_pp.load_net(models.master)
    line = net.line.set_index("name")
    assert net.trafo.sn_mva[0] >= 99_999
    assert line.max_i_ka.dropna().to_dict() == {"a1": 0.4, "a2": 0.4, "spur": 0.2}
    assert line.max_loading_percent_nminus1.dropna().to_dict() == {"a1": 125, "a2": 150}


def test_the_emergency_rating_holds_after_a_fault(models):
    models.write("Edit Line.b1 normamps=60 emergamps=100\nNew Relay.head Line.a1")
    assert qubo_pp.restore(models.master, ["Line.a1"]).unserved_mw == pytest.approx(0.5)


def test_a_feeder_without_a_tie_gets_no_change_and_its_overload_is_a_violation(models):
    models.write("Edit Line.a1 normamps=50\nEnable Line.tie", edits=PLAIN)
    assert models.answer()[1] == ""
    models.write("Edit Line.a1 normamps=50", edits={"New Line.tie": "!"})
    assert [each.name for each in qubo_pp.validate(models.master).violations] == ["a1"]


def test_a_tie_that_is_parked_on_spare_nodes_closes_no_loop(models):
    models.write(edits={"bus2=b3 switch=yes enabled=no": "bus2=b3.11.12.13 switch=yes"})
    assert qubo_pp.validate(models.master).ok


def test_a_phase_that_a_delta_feeds_back_has_no_supply(models):
    two_phases = {"bus1=a3 bus2=b3": "phases=2 bus1=a3.1.2 bus2=b3.1.2"}
    earthing = "New Transformer.e buses=[a3 e] conns=[wye delta] kvs=[12.47 12.47] kvas=[9e3 9e3]"
    models.write(f"{earthing} xhl=1", edits=two_phases)
    assert min(models.plain(*BEST).Circuit.AllBusMagPu()) > 0.95
    assert qubo_pp.validate(models.master, ["swa"]).unsupplied_buses


def test_each_voltage_of_a_high_leg_delta_has_its_own_base(models):
    models.write(
        """New Transformer.light phases=1 windings=3 buses=[b3.1 lv.1.0 lv.0.2] kvs=[7.2 .12 .12]
        New Transformer.power phases=1 buses=[b3.2 lv.2.3] kvs=[7.2 .24]
        New Load.lamp phases=1 bus1=lv.1 kv=.12 kw=2
        New Load.motor bus1=lv conn=delta kv=.24 kw=10""",
        bases="12.47 0.24",
    )
    check = qubo_pp.validate(models.master)
    assert 0.99 < check.min_vm_pu < check.max_vm_pu < 1.04


def test_a_step_that_blows_a_fuse_says_so(models):
    other = "New Vsource.s2 bus1=s2 basekv=12.47 pu=1.03 angle=4 r1=0.02 x1=0.2 r0=0.05 x0=0.4"
    models.write(f"{other}\nNew Fuse.f Line.swb RatedCurrent=50", edits={"s bus2=b1": "s2 bus2=b1"})
    assert models.plain("enable Line.tie").Fuses.IsBlown()
    closing = qubo_pp.reconfigure(models.master).switching_order[0]
    assert (closing.flagged, closing.cause) == (True, "the protection trips: Fuse.f")


def test_loads_are_those_of_the_masters_own_hour(models):
    shape = "New LoadShape.d npts=4 interval=6 mult=[0.2 0.4 0.5 0.3]\nLoad.a3.daily=d"
    models.write(shape, end="Set %growth=5 year=3 loadmult=0.8\nSolve mode=daily number=1 hour=17")
    net = qubo_pp.load_net(models.master)
    drawn_mw = net.asymmetric_load.filter(like="p_").filter(like="mw").sum(axis=1)
    assert drawn_mw[1] == pytest.approx(1.5 * 0.5 * 0.8 * 1.05**2)
    assert qubo_pp.validate(net).loss_kw == pytest.approx(models.loss_kw("set hour=17"), rel=1e-4)


def test_interruptions_are_those_of_relcalc(models):
    regulator = "New Transformer.r buses=[a1 a2] kvs=[12.47 12.47] kvas=[9e3 9e3] faultrate=0"
    models.write(
        """Batchedit Line..* faultrate=0.05 pctperm=50 repair=4
        Edit Line.a2 faultrate=0.2 repair=8
        Edit Load.a1 numcust=10
        Edit Load.a3 numcust=40
        New Relay.head Line.a1
        New Fuse.spur Line.b1 RatedCurrent=100
        New EnergyMeter.m Line.a1""",
        edits=PLAIN
        | {"New Line.swa": f"{regulator} !", "New Line.tie": "!", "s bus2=b1": "a1 bus2=b1"},
    )
    engine = models.plain("solve", "relcalc")
    engine.Meters.First()
    metrics = qubo_pp.validate(models.master).metrics
    assert metrics["saifi"] == pytest.approx(engine.Meters.SAIFI())
    assert metrics["saidi"] == pytest.approx(engine.Meters.SAIDI())


@pytest.mark.parametrize("name", ['a "b" !c', "*"])
def test_any_name_stays_a_name(models, name):
    spare = "New Line.spare bus1=a1 bus2=b1 enabled=no"
    models.write(spare, edits={"New Line.tie": f"New [Line.{name}]"})
    result, changes = models.answer(switchable=["swa", f"Line.{name}"])
    assert result.changes == 2
    assert result.after.loss_kw == pytest.approx(models.loss_kw(changes))


def test_a_number_that_is_a_name_is_no_index(models):
    models.write(edits={"Line.swa": "Line.2"})
    assert "2" in qubo_pp.validate(models.master, ["2"]).open_line_names


def test_a_secondary_network_stays_meshed(models):
    network = [f"New Line.{a}{b} bus1={a} bus2={b} length=0.1" for a, b in ("xy", "yz", "zx")]
    for bus, low in (("a3", "x"), ("b3", "y")):
        network += [
            f"New Transformer.{low} buses=[{bus} {low}0] kvs=[12.47 0.48] kvas=[500 500]",
            f"New Line.protector_{low} bus1={low}0 bus2={low} switch=yes",
        ]
    models.write("\n".join(network), bases="12.47 0.48")
    assert models.answer()[1] == ""
