"""Columns that pandapower does not know are read like those that it does."""

import pandas as pd
import pytest

import qubo_pp
from tests.small_grids import three_feeders

TABLES = {
    "bus": "id;vn_kv\n0;20\n1;20\n2;20\n",
    "ext_grid": "bus;vm_pu\n0;1,02\n",
    "line": "from_bus;to_bus;length_km;r_ohm_per_km;x_ohm_per_km;Failures per year;Unavailable\n"
    "0;1;1,5;0,3;0,2;0,05;yes\n0;2;4,5;0,3;0,2;0,45;\n",
    "load": "bus;p_mw;CUSTOMERS;meters;code\n1;1,5;2.700;1.200;007\n2;0,5;600;1.200;010\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in TABLES.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return tmp_path


def test_headers_and_numbers_have_the_forms_of_the_other_columns(folder):
    net = qubo_pp.load_net(folder)
    assert net.line.unavailable.fillna(False).tolist() == [True, False]
    assert net.load.code.tolist() == ["007", "010"]
    saifi = (0.05 * 2700 + 0.45 * 600) / 3300
    assert qubo_pp.validate(net).metrics["saifi"] == pytest.approx(saifi)
    assert net.load.meters.tolist() == [1200, 1200]
    assert qubo_pp.validate(net, customers="Meters").metrics["saifi"] == pytest.approx(0.25)


def test_a_bad_cell_is_named_and_stops_only_what_reads_it(folder):
    (folder / "line.csv").write_text(TABLES["line"].replace("0,45", "n/a"))
    (note,) = (note for note in qubo_pp.validate(folder).notes if "left out" in note)
    assert "'n/a'" in note
    assert "0,05" not in note


def test_a_column_added_to_a_saved_workbook_is_read(tmp_path):
    qubo_pp.save_net(three_feeders(), path := tmp_path / "net.xlsx")
    sheets = pd.read_excel(path, None, index_col=0)
    sheets["switch"]["Unavailable"] = ["yes"] + [None] * 6
    with pd.ExcelWriter(path) as book:
        for name, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=name)
    assert qubo_pp.load_net(path).switch.unavailable.sum() == 1
