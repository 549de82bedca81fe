import csv

import numpy as np
import pytest

from qubo_pp.errors import FileError
from qubo_pp.files.tables.workbook import read_workbook
from qubo_pp.files.tables.writing import write_table

openpyxl = pytest.importorskip("openpyxl")

NAMES = ["=SUM(A1)", "+49", "-3", "@home", "007", "1E5", "#N/A", "Süd", "a;=b"]


def test_names_are_text_in_a_workbook(tmp_path):
    write_table(path := tmp_path / "order.XLSX", ["name"], [[name] for name in NAMES], "Order")
    cells = openpyxl.load_workbook(path)["Order"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in NAMES]


def test_values_come_back_from_a_workbook(tmp_path):
    row = [0.1 + 0.2, np.int64(7), np.True_, np.nan, "bell\a\r"]
    write_table(path := tmp_path / "order.xlsx", list("abcde"), [row])
    assert read_workbook(path)["Table"][1].cells == [0.1 + 0.2, 7, True, None, "bell\a\r"]


def test_no_cell_of_a_csv_file_starts_a_formula(tmp_path):
    write_table(path := tmp_path / "order.csv", ["name", "kw"], [[name, -1.5] for name in NAMES])
    with path.open(encoding="utf-8-sig", newline="") as file:
        names, numbers = zip(*list(csv.reader(file))[1:], strict=True)
    assert names == ("'=SUM(A1)", "'+49", "'-3", "'@home", "007", "1E5", "#N/A", "Süd", "a;'=b")
    assert set(numbers) == {"-1.5"}


@pytest.mark.parametrize(
    ("name", "cause"), [("order.xls", "end the name in .xlsx"), ("order.xlsx", "row 2: a text")]
)
def test_what_cannot_be_written_leaves_no_file(tmp_path, name, cause):
    with pytest.raises(FileError, match=cause):
        write_table(tmp_path / name, ["name"], [["x" * 40_000]])
    assert not list(tmp_path.iterdir())
