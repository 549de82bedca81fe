import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from qubo_pp_opendss.library import dss

import qubo_pp
from qubo_pp.testing import check_grid_format, check_power_flow

MASTER = Path(__file__).parents[1] / "example" / "Master.dss"
SWITCHES = {
    "swnorth": ["SwNorth"],
    "swmilla+swmillb+swmillc": ["SwMillA", "SwMillB", "SwMillC"],
    "swsouth": ["SwSouth"],
    "tie": ["Tie"],
    "tieb": ["TieB"],
}


def by_opendss(master, commands=""):
    """Return the loss, and the voltage of each node."""
    dss.Basic.AllowChangeDir(False)
    engine = dss.NewContext()
    engine.Text.Commands(f'redirect "{master}"\nset maxcontroliter=200\n{commands}\nsolve')
    return engine.Circuit.Losses()[0] / 1000, np.array(engine.Circuit.AllBusMagPu())


def commands_to_open(names):
    lines = [line for group in SWITCHES.values() for line in group]
    closing = [f"enable Line.{n}\nclose Line.{n} 1\nclose Line.{n} 2" for n in lines]
    return "\n".join([*closing, *(f"open Line.{n} 1" for name in names for n in SWITCHES[name])])


@pytest.fixture
def edited(tmp_path):
    def edit(old="\nSolve", new="\nSolve"):
        shutil.copytree(MASTER.parent, tmp_path / "model", dirs_exist_ok=True)
        text = MASTER.read_text()
        assert old in text
        (master := tmp_path / "model" / "Master.dss").write_text(text.replace(old, new))
        return master

    return edit


def test_the_public_checks_pass():
    check_grid_format(MASTER)
    check_power_flow("opendss", MASTER)


def test_the_answer_is_the_best_that_keeps_every_node_and_its_script_reproduces_it(tmp_path):
    solved = {
        pair: by_opendss(MASTER, commands_to_open(pair)) for pair in combinations(SWITCHES, 2)
    }
    live = {pair: kw for pair, (kw, pu) in solved.items() if pu.min() > 0.95 and "tieb" in pair}
    net = qubo_pp.load_net(MASTER)
    result = qubo_pp.reconfigure(net)
    assert tuple(result.after.open_line_names) == min(live, key=live.get)
    assert result.before.loss_kw == pytest.approx(by_opendss(MASTER)[0], rel=1e-9)
    result.apply(net)
    qubo_pp.save_net(net, changes := tmp_path / "changes.dss")
    loss_kw, vm_pu = by_opendss(MASTER, changes.read_text())
    assert (result.after.loss_kw, result.after.min_vm_pu) == pytest.approx((loss_kw, vm_pu.min()))
    assert result.switching_order[-1].loss_kw == pytest.approx(loss_kw)


def test_a_tie_with_too_few_phases_supplies_nothing_and_costs_energy_in_the_qubo():
    check = qubo_pp.validate(MASTER, ["Line.SwNorth", "TIE"])
    assert check.unsupplied_buses
    qubo = qubo_pp.build_qubo(MASTER)
    today = qubo_pp.validate(MASTER).open_lines
    assert qubo.bqm.energy(qubo.encode(check.open_lines)) > 5 * qubo.bqm.energy(qubo.encode(today))


def test_a_restoration_uses_the_three_phase_tie(tmp_path):
    net = qubo_pp.load_net(MASTER)
    plan = qubo_pp.restore(net, ["North2"])
    plan.apply(net)
    qubo_pp.save_net(net, changes := tmp_path / "changes.dss")
    assert "enable Line.tie\n" in changes.read_text()
    assert plan.after.loss_kw == pytest.approx(by_opendss(MASTER, changes.read_text())[0])
    row = next(o for o in qubo_pp.contingencies(MASTER).outages if o.name == "north2")
    assert row.unserved_mw == pytest.approx(0.37)


@pytest.mark.parametrize("is_locked", [True, False])
def test_a_switch_control_holds_its_switch_only_if_it_is_locked(edited, is_locked):
    control = f"New SwtControl.c SwitchedObj=Line.SwMillA action=close lock={is_locked}"
    result = qubo_pp.reconfigure(edited(new=f"\n{control}\nSolve"))
    assert ("swmilla+swmillb+swmillc" in result.after.open_line_names) != is_locked


def test_a_published_file_loads_and_leaves_its_folder_alone(edited):
    master = edited(
        new="\nRedirect SUB\\more.DSS\nSolve\nSho voltages\nExport losses\nPlot profile"
    )
    (master.parent / "Sub").mkdir()
    (master.parent / "Sub" / "More.dss").write_text("/* a\nb */\nLoad.Mill.kw=100 ! less\r\n")
    before = set(master.parent.rglob("*"))
    check = qubo_pp.validate(master)
    assert check.loss_kw == pytest.approx(by_opendss(MASTER, "Load.Mill.kw=100")[0], rel=0.02)
    assert "export, plot, show" in check.notes[0]
    assert set(master.parent.rglob("*")) == before


def test_a_model_without_voltage_bases_gets_them(edited):
    master = edited("Set VoltageBases=[12.47 0.208]\nCalcVoltageBases\nBusCoords", "!")
    assert qubo_pp.validate(master).min_vm_pu == pytest.approx(
        by_opendss(MASTER)[1].min(), abs=2e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("linecode=spur", "linecode=none_such", r"Master.dss, line 24: OpenDSS says: .*none_such"),
        ("\nSolve", "\nRedirect gone.dss", "line 45: the file gone.dss does not exist"),
        ("\nSolve", "\nRedirect master.dss", "redirects to itself"),
        ("pf=1", "usermodel=own.dll", "own.dll is a program"),
        ("kw=1200 ", "kw=1e6 vminpu=0 vlowpu=0 ", "line 45: .*does not converge"),
    ],
)
def test_a_faulty_model_is_located(edited, old, new, message):
    with pytest.raises(qubo_pp.QuboPPError, match=message):
        qubo_pp.load_net(edited(old, new))


def test_what_opendss_would_not_see_is_refused(tmp_path):
    net = qubo_pp.load_net(MASTER)
    with pytest.raises(qubo_pp.QuboPPError, match="only a map"):
        qubo_pp.save_net(net, tmp_path / "net.json")
    with pytest.raises(qubo_pp.QuboPPError, match="Only the power flow 'opendss'"):
        qubo_pp.validate(net, power_flow="runpp")
    net.asymmetric_load["scaling"] = 2.0
    with pytest.raises(qubo_pp.QuboPPError, match="asymmetric_load"):
        qubo_pp.validate(net)


def test_a_level_that_the_voltage_bases_leave_out_is_still_live(edited):
    result = qubo_pp.reconfigure(edited("[12.47 0.208]", "[12.47]"))
    assert result.after.max_vm_pu == pytest.approx(qubo_pp.reconfigure(MASTER).after.max_vm_pu)
    assert any("lacks their level" in note and "home" in note for note in result.notes)


def test_the_highest_voltage_is_that_of_the_highest_phase():
    assert qubo_pp.validate(MASTER).max_vm_pu == pytest.approx(by_opendss(MASTER)[1].max())


def test_the_buses_behind_a_service_transformer_are_secondaries():
    net = qubo_pp.load_net(MASTER)
    assert net.bus.name[net.bus.is_secondary].tolist() == ["home"]


def test_generation_that_loses_its_supply_is_disabled(edited, tmp_path):
    master = edited(new="\nNew PVSystem.Field bus1=n3 kv=12.47 kva=500 pmpp=500\nSolve")
    net = qubo_pp.load_net(master)
    plan = qubo_pp.restore(net, ["North2"])
    plan.apply(net)
    qubo_pp.save_net(net, changes := tmp_path / "changes.dss")
    assert "disable PVSystem.field" in changes.read_text()
    assert "Generator.roof" not in changes.read_text()
    assert plan.after.loss_kw == pytest.approx(by_opendss(master, changes.read_text())[0])


@pytest.mark.parametrize("nodes", ["1.3.2", "2.3.1"])
def test_a_tie_that_would_join_different_phases_stays_open(edited, nodes):
    result = qubo_pp.reconfigure(edited("bus2=n5 switch", f"bus2=n5.{nodes} switch"))
    assert "tie" in result.after.open_line_names
    assert any("different phases: tie" in note for note in result.notes)


def test_a_fuse_isolates_its_spur(edited):
    master = edited(
        new="\nNew Line.Lane bus1=s1.1 bus2=lane.1 linecode=spur length=1 units=km"
        "\nNew Load.Barn phases=1 bus1=lane.1 kv=7.2 kw=20 kvar=5"
        "\nNew Fuse.Lane MonitoredObj=Line.Lane RatedCurrent=40\nCalcVoltageBases\nSolve"
    )
    plan = qubo_pp.restore(master, ["Lane"])
    assert (plan.unserved_mw, plan.changes) == (pytest.approx(0.02), 0)


def test_a_transformer_fails_by_its_own_name_and_controls_cannot_be_held():
    assert qubo_pp.restore(MASTER, ["Transformer.Drop"]).unserved_mw == pytest.approx(0.03)
    with pytest.raises(qubo_pp.QuboPPError, match="`controls` turned off"):
        qubo_pp.validate(MASTER, controls=False)


def test_a_metric_cannot_read_results_that_the_map_lacks():
    class Reactive:
        def value(self, state):
            return state.net.res_ext_grid.q_mvar.sum()

    with pytest.raises(qubo_pp.QuboPPError, match="leaves no results in the net"):
        qubo_pp.reconfigure(MASTER, objective=Reactive())
