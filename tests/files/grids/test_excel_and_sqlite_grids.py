import json
import sqlite3
import sys
from contextlib import closing

import pandapower as pp
import pytest

from qubo_pp import load_net
from qubo_pp.errors import MissingExtraError
from qubo_pp.files import limits


@pytest.fixture(scope="module")
def ring_xlsx(tmp_path_factory, shared_ring):
    pytest.importorskip("xlsxwriter")
    pp.to_excel(shared_ring, path := tmp_path_factory.mktemp("excel") / "ring.xlsx")
    return path


@pytest.fixture
def workbook(ring_xlsx):
    return pytest.importorskip("openpyxl").load_workbook(ring_xlsx)


@pytest.fixture
def saved(workbook, tmp_path):
    def save():
        workbook.save(path := tmp_path / "EDITED.XLSX")
        return path

    return save


@pytest.fixture(scope="module")
def ring_db(tmp_path_factory, shared_ring):
    pp.to_sqlite(shared_ring, path := tmp_path_factory.mktemp("sqlite") / "ring #1?.db")
    return path


@pytest.fixture
def altered_db(ring_db, tmp_path):
    def alter(statement, *values):
        (path := tmp_path / "altered.sqlite").write_bytes(ring_db.read_bytes())
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement, values)
        return path

    return alter


def cell(sheet, column, row=2):
    return sheet.cell(row, [header.value for header in sheet[1]].index(column) + 1)


def test_excel_round_trip(ring_xlsx, assert_is_ring):
    assert_is_ring(load_net(ring_xlsx))


def test_workbook_edited_in_a_spreadsheet(workbook, saved, assert_is_ring):
    load = workbook["load"]
    cell(load, "p_mw").value = " 1.25 "
    cell(load, "in_service").value = "WAHR"
    cell(load, "in_service", row=3).value = "FALSE"
    cell(load, "q_mvar", row=1).value = "Q (Mvar) "
    load.insert_rows(3)
    load.insert_rows(1, amount=2)
    load["A1"] = "Loads in winter"
    load.title = "Load "
    workbook.create_sheet("Notes")["B2"] = "checked"
    net = load_net(saved())
    assert_is_ring(net)
    assert "checked" in net.Notes.to_numpy()


@pytest.mark.parametrize(
    ("column", "row", "value", "cause"),
    [
        ("p_mw", 2, "1,25", "index 0, column p_mw: '1,25' is not a number (write it with"),
        ("p_mw", 2, "#DIV/0!", "index 0, column p_mw: '#DIV/0!' is not a number"),
        ("p_mw", 2, "=1+1", "cell D2: the formula has no stored result"),
        ("in_service", 3, None, "index 1, column in_service: the cell is blank"),
        ("p_mw", 1, "p_kw", "the column 'p_mw' is missing"),
        (None, 3, 0, "index 0 occurs twice"),
        (None, 3, None, "each row needs a whole number as its index"),
    ],
)
def test_faulty_cell_is_located(workbook, saved, refusal, column, row, value, cause):
    cell(workbook["load"], column, row).value = value
    message = refusal(saved())
    assert message.startswith("table load")
    assert cause in message


def test_computed_formulas_are_read(tmp_path, workbook, assert_is_ring):
    import xlsxwriter

    with xlsxwriter.Workbook(path := tmp_path / "computed.xlsx") as computed:
        for sheet in workbook:
            copy = computed.add_worksheet(sheet.title)
            for number, row in enumerate(sheet.values):
                copy.write_row(number, 0, row)
        computed.get_worksheet_by_name("load").write_formula("D2", "=5/4", None, 1.25)
    assert_is_ring(load_net(path))


def test_renamed_sheet_is_missed(workbook, saved, refusal):
    workbook["load"].title = "loads"
    assert "table load is missing" in refusal(saved())


def test_sheet_with_a_reserved_name_is_not_dropped(workbook, saved, refusal):
    workbook.create_sheet("version")["A1"] = "second draft"
    assert "table version: pandapower uses this name" in refusal(saved())


def test_workbook_that_is_no_net(workbook, saved, refusal):
    del workbook["bus"]
    assert "not a pandapower net" in refusal(saved())


def test_truncated_workbook(ring_xlsx, tmp_path, refusal):
    (path := tmp_path / "cut.xlsx").write_bytes(ring_xlsx.read_bytes()[:-500])
    assert "cut off" in refusal(path)


def test_excel_names_its_extra(ring_xlsx, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MissingExtraError, match="extra 'excel'"):
        load_net(ring_xlsx)


def test_excel_imports_no_named_module(workbook, saved, planted_marker):
    cell(workbook["bus"], "geo").value = json.dumps(planted_marker)
    assert repr(load_net(saved()).bus.geo[2]) == "planted.Controller"
    assert "planted" not in sys.modules


def test_sqlite_round_trip(ring_db, shared_ring, assert_is_ring):
    before = ring_db.read_bytes()
    net = load_net(ring_db)
    assert_is_ring(net)
    assert net.std_types["trafo"] == shared_ring.std_types["trafo"]
    assert ring_db.read_bytes() == before


def test_sqlite_text_columns_get_their_values_back(tmp_path, ring):
    ring.load = ring.load.astype({"p_mw": object})
    ring.load.loc[0, "p_mw"] = 1
    pp.create_sgen(ring, 5, 0.1)
    pp.create_sgen(ring, 9, 0.1)
    ring.sgen["current_source"] = [False, 1]
    pp.to_sqlite(ring, path := tmp_path / "mixed.db")
    net = load_net(path)
    assert net.load.p_mw.tolist() == [1, 0.75]
    assert net.sgen.current_source.tolist() == [False, True]


def test_sqlite_imports_no_named_module(altered_db, planted_marker):
    path = altered_db("UPDATE bus SET geo = ?", json.dumps(planted_marker))
    assert repr(load_net(path).bus.geo[2]) == "planted.Controller"
    assert "planted" not in sys.modules


def test_sqlite_virtual_table_is_refused(altered_db, refusal):
    path = altered_db("CREATE VIRTUAL TABLE notes USING fts5(text)")
    assert "table notes is a virtual table" in refusal(path)


def test_cell_limit(ring_xlsx, ring_db, refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 20)
    assert refusal(ring_xlsx) == refusal(ring_db) == "it has more than the limit of 20 cells."
