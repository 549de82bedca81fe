"""A net that is loaded again is regulated as the net that was saved."""

import copy
import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import control
from pandapower.control.util.characteristic import LogSplineCharacteristic
from pandapower.timeseries import DFData

import qubo_pp
from qubo_pp import load_net, save_net
from qubo_pp.errors import FileError
from qubo_pp.grid.formats.finishing import NOTES_ENTRY

der = sys.modules["pandapower.control.controller.DERController"]
SUFFIXES = [".json", ".xlsx", ".db"]
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # pandapower's, at step 0
TIMES = pd.date_range("2024-03-31 01:00", periods=2, freq="h", tz="Europe/Berlin")


def q_of_v():
    return der.QModelQVCurve(der.QVCurve(np.array([0.95, 1.05]), (0.3, -0.3)))


@pytest.fixture(scope="module")
def regulated(shared_ring):
    net = copy.deepcopy(shared_ring)
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    pp.create_transformer(net, high, 2, "25 MVA 110/20 kV")
    net.trafo[["tap_dependency_table", "id_characteristic_table"]] = [True, 0]
    steps = np.arange(-9, 10)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": steps, "voltage_ratio": 1 + steps / 70, "angle_deg": 0.0}
    ).assign(vk_percent=12 + steps / 9, vkr_percent=0.3)
    pp.create_shunt(net, 5, -0.3, step=0, max_step=2, step_dependency_table=True)
    net.shunt["id_characteristic_table"] = pd.array([0], "Int64")
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [0, 1, 2], "q_mvar": [0, -0.2, -0.7], "p_mw": 0.0}
    )
    pp.create_sgens(net, [5, 9, 9], 0.4, sn_mva=0.5)
    control.DiscreteTapControl(net, 0, 1.02, 1.04, level=[0, 1])
    control.DiscreteShuntController(net, 0, vm_set_pu=1.1)
    der.DERController(net, [0], q_model=q_of_v(), pqv_area=der.PQVArea4120V2(), damping_coef=1)
    control.BinarySearchControl(
        *(net, True, "sgen", "q_mvar", [1], [True], [1], "res_line", ["q_from_mvar"], [2], 0.1),
        control_modus="Q_ctrl",
    )
    line = control.Characteristic.from_points(net, [(0.9, 0.1), (1.1, 0.5)]).index
    control.CharacteristicControl(net, "sgen", "p_mw", 2, "res_bus", "vm_pu", 9, line)
    control.SplineCharacteristic(net, list(np.array([1.0, 2, 4])), np.array([1.0, 4, 16]))
    LogSplineCharacteristic(net, [1, 10, 100], [2, 20, 200], interpolator_kind="Pchip")
    source = DFData(pd.DataFrame({0: [1 / 3, 2.0]}, TIMES))
    control.ConstControl(net, "load", "p_mw", pd.RangeIndex(1), source.df.columns, source)
    pp.set_user_pf_options(net, enforce_q_lims=True, numba=False, max_iteration=20, init="dc")
    return net


def settled(net):
    net = copy.deepcopy(net)
    pp.runpp(net, run_control=True)
    return [*net.res_bus.vm_pu, *net.res_sgen.q_mvar, *net.sgen.p_mw, *net.trafo.tap_pos]


@pytest.fixture(scope="module")
def truth(regulated):
    return settled(regulated)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_pandapowers_controllers_survive(regulated, truth, tmp_path, suffix):
    save_net(regulated, path := tmp_path / f"grid{suffix}")
    net = load_net(path)
    assert settled(net) == pytest.approx(truth, abs=1e-12)
    assert net.user_pf_options == regulated.user_pf_options
    assert net.controller.level.tolist() == regulated.controller.level.tolist()
    for name in ("trafo_characteristic_table", "shunt_characteristic_table"):
        pd.testing.assert_frame_equal(net[name], regulated[name], check_exact=True)
    assert [each(3.0) for each in net.characteristic.object] == pytest.approx([0.5, 9, 6])
    net.controller.object.iloc[-1].time_step(net, TIMES[0])
    assert net.load.p_mw[0] == 1 / 3
    assert NOTES_ENTRY not in net


def test_pandapower_opens_the_file_and_passes_the_curve_on(regulated, tmp_path):
    save_net(regulated, path := tmp_path / "grid.json")
    pp.to_json(pp.from_json(str(path)), str(path))
    assert load_net(path).controller.object[2].q_model.step(1.0) == pytest.approx(0)


def test_a_curve_that_pandapower_lost_is_noted(regulated, tmp_path):
    pp.to_json(regulated, str(path := tmp_path / "grid.json"))
    net = load_net(path)
    assert list(map(type, net.controller.object)) == list(map(type, regulated.controller.object))
    assert "lacks the Q model or PQV area of controller 2" in net[NOTES_ENTRY][0]


def test_every_kind_of_q_model_and_area_survives(ring, tmp_path):
    pp.create_sgen(ring, 5, 0.4, sn_mva=0.5)
    models = [
        *(der.QModelConstQ(0.1), der.QModelCosphiP(0.9), der.QModelCosphiPQ(-0.9), q_of_v()),
        der.QModelCosphiSn(0.3),
        der.QModelCosphiPCurve(der.CosphiPCurve([0, 1], [1, -0.9])),
        der.QModelCosphiVCurve(der.CosphiVCurve([0.9, 1.1], [0.9, -0.9])),
    ]
    areas = [der.PQVArea4120V1(), der.PQVArea4130V3(), der.PQAreaSTATCOM(-0.2, 0.1)]
    areas += [der.PQVArea4110(), der.PQVArea4105(1)] if "shapely" in sys.modules else []
    der.DERController(ring, [0]).parts = {"models": models, "areas": areas}
    save_net(ring, path := tmp_path / "grid.json")
    parts = load_net(path).controller.object[0].parts
    at = {"vm_pu": np.array([0.96, 1.04]), "p_pu": np.array([0.3, 0.9])}
    for saved, loaded in zip(models, parts["models"], strict=True):
        assert np.array_equal(loaded.step(**at), saved.step(**at))
    for saved, loaded in zip(areas, parts["areas"], strict=True):
        assert np.array_equal(loaded.q_flexibility(**at), saved.q_flexibility(**at))


def test_a_curve_of_the_users_own_class_is_kept_as_data(ring, tmp_path):
    pp.create_sgen(ring, 5, 0.4, sn_mva=0.5)
    own = type("Own", (der.QModelConstQ,), {"__module__": "planted"})
    der.DERController(ring, [0], q_model=own(0.25), pqv_area=object())
    with pytest.warns(UserWarning, match="DERController 0 may not run") as caught:
        save_net(ring, path := tmp_path / "grid.json")
    assert ["Own" in str(each.message) for each in caught] == [True, False]
    assert load_net(path).controller.object[0].q_model["attributes"] == {"q_pu": 0.25}
    assert "planted" not in sys.modules


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_unknown_controller_is_kept_and_cannot_run(ring, tmp_path, planted_marker, suffix):
    type("Controller", (control.basic_controller.Controller,), {"__module__": "planted"})(ring)
    save_net(ring, first := tmp_path / "first.json")
    save_net(load_net(first), between := tmp_path / f"between{suffix}")
    net = load_net(between)
    assert "'planted.Controller' is not pandapower's" in net.controller.object[0].cannot_run
    with pytest.raises(AttributeError, match="is not pandapower's"):
        pp.runpp(copy.deepcopy(net), run_control=True, numba=False)
    save_net(net, last := tmp_path / "last.json")
    tables = [json.loads(each.read_text())["_object"]["controller"] for each in (first, last)]
    assert tables[0] == tables[1]
    assert "planted" not in sys.modules


def test_our_controller_survives_but_brings_no_plugin(grid, tmp_path):
    net = grid("ladder")
    ours = qubo_pp.ReconfigurationController(net, change_cost_kw=0, keep_closed=range(1))
    save_net(net, path := tmp_path / "grid.json")
    pp.runpp(loaded := load_net(path), run_control=True, numba=False)
    assert qubo_pp.validate(loaded).open_lines == [5, 6, 7] != qubo_pp.validate(net).open_lines

    ours.options["plugins"] = (tmp_path / "mine.py",)
    with pytest.warns(UserWarning, match="may not name plugins"):
        save_net(net, path)
    assert "names plugins" in load_net(path).controller.object[0].cannot_run


def test_a_workbook_says_what_it_cannot_hold(ring, tmp_path):
    source = DFData(pd.DataFrame({0: np.arange(2000) / 7}))
    control.ConstControl(ring, "load", "p_mw", 0, 0, source)
    with pytest.raises(FileError, match=r"table controller, row 2: .* End the name in \.json"):
        save_net(ring, tmp_path / "grid.xlsx")


@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_options_and_tables_of_any_name_survive(ring, tmp_path, suffix):
    ring.user_pf_options = {"init_vm_pu": [1.0, 1.01, 1.02], "recycle": None, "tolerance_mva": 1e-6}
    names = ["a" * 40, "a" * 41, "P/Q [2024]: why?", "Load", "notes", "NOTES", "History", "'x'"]
    for number, name in enumerate([*names, "sqlite_log"]):
        ring[name] = pd.DataFrame({"value": [number + 0.5]})
    save_net(ring, path := tmp_path / f"grid{suffix}")
    net = load_net(path)
    assert net.keys() == ring.keys()
    assert [net[name].value[0] for name in names] == [ring[name].value[0] for name in names]
    assert net.user_pf_options == ring.user_pf_options
    if suffix == ".xlsx":
        titles = pd.ExcelFile(path).sheet_names
        assert max(map(len, titles)) == 31
        assert "History" not in titles
