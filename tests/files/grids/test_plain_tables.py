"""Tables with pandapower's or MATPOWER's columns, without any bookkeeping."""

import copy
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

from qubo_pp import load_net, save_net
from qubo_pp.errors import FileError
from qubo_pp.grid.formats.finishing import NOTES_ENTRY
from tests.modelling import modelled_grid

PANDAPOWER = {
    "bus.csv": ",name,vn_kv\n2,Süd,20\n5,007,20\n9,Nord,20\n",
    "line.csv": "from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km,c_nf_per_km,max_i_ka\n"
    + "".join(f"{ends},2,0.25,0.125,0,0.5\n" for ends in ("2,5", "5,9", "9,2")),
    "switch.csv": "bus,element,et,closed\n9,1,l,False\n",
    "load.csv": "bus,p_mw,q_mvar,in_service\n5,1.25,0.5,True\n9,0.75,0.25,False\n",
    "ext_grid.csv": "bus\n2\n",
}
MATPOWER = {
    "north_bus.csv": "bus_i;type;Pd;Qd;Vm;baseKV\n"
    "1;3;0;0;1,000;20\n2;1;1,25;0,5;1;20\n3;1;0;0;1;20\n",
    "north_branch.csv": "fbus;tbus;r;x;status\n"
    + "".join(f"{ends};0,0125;0,00625;{on}\n" for ends, on in (("1;2", 1), ("2;3", 0), ("3;1", 1))),
}


@pytest.fixture
def folder(tmp_path):
    def write(files, name="", old="", new=""):
        assert old in files.get(name, "")
        for file, text in files.items():
            text = text.replace(old, new) if file == name else text
            (tmp_path / file).write_text(text, encoding="utf-8")
        return tmp_path

    return write


@pytest.fixture(scope="module")
def assert_loses_as_ring(shared_ring, line_loss_kw):
    expected_kw = line_loss_kw(copy.deepcopy(shared_ring))

    def check(net):
        assert line_loss_kw(net) == pytest.approx(expected_kw)

    return check


@pytest.mark.parametrize("given", ["", "load.csv"])
def test_optional_columns_get_pandapowers_defaults(folder, ring, given):
    net = load_net(folder(PANDAPOWER | {"prices.csv": "hour,price\n0,80\n"}) / given)
    for name in ("bus", "line", "load", "switch", "ext_grid"):
        expected = ring[name].drop(columns="geo", errors="ignore")
        pd.testing.assert_frame_equal(net[name][expected.columns], expected, obj=name)
    assert "and not from prices.csv" in modelled_grid(net).notes[0]


@pytest.mark.parametrize("index", [True, False])
def test_sheets_of_a_workbook(tmp_path, ring, assert_loses_as_ring, index):
    pytest.importorskip("openpyxl")
    if not index:
        pp.toolbox.create_continuous_bus_index(ring)
    titles = {"bus": "Nodes", "line": "Sheet2", "switch": "Switches", "load": "LoadData"}
    with pd.ExcelWriter(path := tmp_path / "ring.xlsx") as book:
        for table, title in (titles | {"ext_grid": "External grid"}).items():
            ring[table].to_excel(book, sheet_name=title, index=index, startrow=2, startcol=1)
        pd.DataFrame({"f_hz": [60], "version": 1.2}).to_excel(book, sheet_name="parameters")
    net = load_net(path)
    assert_loses_as_ring(net)
    assert (net.f_hz, net.bus.name.tolist()) == (60, ["Süd", "007", "Nord"])


def test_elements_may_refer_to_names_and_standard_types(folder):
    files = {
        "buses.csv": "Name,Vn (kV)\nHV,110\nA,20\nB,20\n",
        "lines.csv": "id,From Bus,To Bus,length_km,std_type\n"
        "L1,A,B,2,NA2XS2Y 1x95 RM/25 12/20 kV\n",
        "trafo.csv": "hv_bus,lv_bus,std_type,tap_pos\nHV,A,25 MVA 110/20 kV,2\n",
        "switches.csv": "bus,element,et\nA,L1,l\n",
        "loads.csv": "bus,p_mw,const_z_percent\nB,2,30\n",
        "ext_grid.csv": "bus,vm_pu\nHV,1.02\n",
    }
    expected = pp.create_empty_network()
    pp.create_buses(expected, 3, [110, 20, 20])
    pp.create_line(expected, 1, 2, 2, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_transformer(expected, 0, 1, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_load(expected, 2, 2, const_z_p_percent=30, const_z_q_percent=30)
    pp.create_ext_grid(expected, 0, 1.02)
    for net in (expected, read := load_net(folder(files))):
        pp.runpp(net, numba=False)
    pd.testing.assert_frame_equal(read.res_bus, expected.res_bus)
    assert read.switch.loc[0, ["bus", "element", "closed"]].tolist() == [1, 0, True]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("line.csv", "ka\n", "ka\n-,-,km,Ω/km,[Ohm/km],nF/km,kA\n"),
        ("load.csv", "False\n", "False\nTotal,2,0.75,\nSource: meter readings of 2024\n"),
        (
            "load.csv",
            PANDAPOWER["load.csv"],
            "name,bus,p_mw,q_mvar,scaling\nA,5,1,.5,\nB,5,.25,0,\nSum,9,1.25,.5,",
        ),
        ("north_bus.csv", "KV\n", "KV\n;;MW;MVAr;p.u.;kV\n"),
    ],
)
def test_units_totals_and_remarks_are_no_elements(folder, assert_loses_as_ring, name, old, new):
    files = PANDAPOWER if name in PANDAPOWER else MATPOWER
    assert_loses_as_ring(load_net(folder(files, name, old, new), base_mva=10))


@pytest.mark.parametrize(
    ("header", "cells", "note"),
    [
        ("tap_side,tap_neutral", "hv,0", "a missing tap_changer_type is 'Ratio'"),
        ("tap_side,tap_neutral,tap_changer_type", "HV,0,ratio", "tap_side is read in any letter"),
        ("tap_side", "hv", "a missing tap_neutral is 0"),
        ("tap2_side,tap2_neutral", "Hv,", "a missing tap2_neutral is 0"),
    ],
)
def test_taps_act_although_their_columns_are_incomplete(folder, header, cells, note):
    tap = header.partition("_")[0]
    trafo = "hv_bus,lv_bus,std_type,sn_mva,vn_hv_kv,vn_lv_kv,vk_percent,vkr_percent,"
    trafo += f"{tap}_step_percent,{tap}_pos,{header}\n0,1,,1,20,0.4,6,1,2.5,2,{cells}\n"
    trafo += "0,2,0.4 MVA 20/0.4 kV\n"
    files = {"bus.csv": "vn_kv\n20\n0.4\n0.4\n", "trafo.csv": trafo, "ext_grid.csv": "bus\n0\n"}
    pp.runpp(net := load_net(folder(files)), numba=False)
    assert net.res_bus.vm_pu[1] == pytest.approx(1 / 1.05)
    assert f"For trafo 0, {note}" in " ".join(net[NOTES_ENTRY])


def test_taps_are_tidied_in_saved_tables_but_not_in_json(ring, tmp_path):
    pp.create_transformer3w(ring, 2, 5, 9, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    ring.trafo3w[["tap_side", "tap_neutral"]] = ["MV ", float("nan")]
    for name in ("ring.db", "ring.json"):
        save_net(ring, tmp_path / name)
    tidied = load_net(tmp_path / "ring.db").trafo3w
    assert (tidied.tap_side[0], tidied.tap_neutral[0]) == ("mv", 0)
    assert load_net(tmp_path / "ring.json").trafo3w.equals(ring.trafo3w)


def test_a_case_holds_no_controls(folder):
    net = load_net(path := folder(MATPOWER), base_mva=10)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    with pytest.warns(UserWarning, match="cannot hold the power flow options enforce_q_lims"):
        save_net(net, path / "north.m")
    pp.control.ConstControl(net, "load", "p_mw", 0)
    with pytest.raises(FileError, match="cannot hold controllers"):
        save_net(net, path / "north.m")


def test_matpowers_columns_without_generators(folder, assert_loses_as_ring):
    others = {"south_bus.csv": MATPOWER["north_bus.csv"], "north_bus_extra.csv": "bus_i;x\n1;2\n"}
    others |= {"south_gen.csv": "bus;Pg\n2;1\n", "south_case.csv": "BASE_MVA\n100\n"}
    path = folder(MATPOWER | others)
    assert_loses_as_ring(net := load_net(path / "north_branch.csv", base_mva=10))
    save_net(net, path / "north.m")
    assert_loses_as_ring(load_net(path / "north.m"))


def test_workbook_of_excel_97(assert_loses_as_ring):
    pytest.importorskip("xlrd")
    assert_loses_as_ring(net := load_net(Path(__file__).with_name("ring.xls")))
    assert net.bus.name.tolist() == ["Süd", "007", "Nord"]


def test_base_power_is_read_or_asked_for(folder, refusal, assert_loses_as_ring):
    assert "`base_mva`" in refusal(folder(MATPOWER))
    assert_loses_as_ring(load_net(folder({"info.csv": ",INFO\nversion,2\nbaseMVA,10\n"})))


def test_decimal_mark_is_settled_by_another_table_or_asked_for(folder, refusal):
    files = {"bus.csv": "name;vn_kv\nA;20\nB;20\n", "ext_grid.csv": "bus;vm_pu\nA;1,020\n"}
    path = folder(files | {"switch.csv": "bus;element;et\nA;B;b\n"})
    folder({"sgen.csv": "bus,p_mw\nB,0.5\n"})  # from another program
    assert "table ext_grid.csv: row 2, column 'vm_pu': '1,020' may have" in refusal(path)
    assert load_net(path, decimal=",").ext_grid.vm_pu[0] == 1.02
    assert load_net(folder({"load.csv": "bus;p_mw\nB;0,5\n"})).ext_grid.vm_pu[0] == 1.02


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("bus.csv", "vn_kv", "kV", "needs pandapower's columns vn_kv, or MATPOWER's columns BUS_I"),
        ("line.csv", "length_km", "length_m", "table line.csv lacks length_km: row 1 has from_bus"),
        ("load.csv", "q_mvar", "q_kvar", "column 'q_kvar' is unknown, and q_mvar is missing"),
        ("switch.csv", "closed", "status", "column 'status' is unknown, and closed is missing"),
        ("load.csv", "in_service", "P_MW", "column P_MW occurs twice"),
        (
            "load.csv",
            "1.25",
            "1.25 MW",
            "load.csv: row 2, column 'p_mw': '1.25 MW' is not a number",
        ),
        ("load.csv", "1.25", "1,25", "load.csv: row 2: it has more cells than the header"),
        ("load.csv", "\n5,", "\nOst,", "row 2, column 'bus': no bus is named 'Ost'"),
        ("load.csv", "False", "", "column in_service: the cell is blank"),
        ("load.csv", "service\n", "service\n-,kW,kvar,\n", "'kW' is neither a number nor the unit"),
        ("north_branch.csv", "status\n", "status\n;;ohm;ohm;\n", "row 2, column 'BR_R': 'ohm'"),
        ("load.csv", PANDAPOWER["load.csv"], "", "table load.csv is empty"),
        ("bus.csv", "\n5,", "\n2,", "index 2 occurs twice"),
        ("north_bus.csv", "1,25", "", "north_bus.csv: row 3, column 'PD': the cell is empty"),
        ("north_branch.csv", "3;1;", "\n3;4;", "north_branch.csv: row 5: it refers to a bus"),
        ("north_branch.csv", ";x;", ";x_ohm;", "MATPOWER's columns F_BUS, T_BUS, BR_R, BR_X"),
    ],
)
def test_fault_is_named(folder, refusal, name, old, new, cause):
    files = PANDAPOWER if name in PANDAPOWER else MATPOWER
    assert cause in refusal(folder(files, name, old, new), base_mva=10)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (PANDAPOWER | {"pv.csv": "bus,p_mw\n5,1\n"}, "table pv.csv could be gen or load or sgen"),
        (MATPOWER | {"north_load.csv": "bus,P\n2,1\n"}, "is none of the tables bus, gen, branch"),
        (MATPOWER | {"south_bus.csv": MATPOWER["north_bus.csv"]}, "it holds several grids"),
        ({"bus.csv": PANDAPOWER["bus.csv"]}, "the table line is missing. A line table needs"),
        ({"data.csv": "a,b\n1,2\n"}, "there is no bus table among data.csv. A bus table needs"),
    ],
)
def test_no_table_is_guessed_or_dropped(folder, refusal, files, cause):
    assert cause in refusal(folder(files), base_mva=10)
