import codecs
import csv
from dataclasses import replace

import openpyxl
import pytest

from qubo_pp.report.order_table import write_order

FIRST_RELEASE = (
    "number,pair,operation,table,index,name,switches,switch_names,is_looped,loss_kw,saving_kw,"
    "min_vm_pu,max_loading_percent,flagged,violations"
)


def rows_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def named(step, name):
    return replace(step, name=name, actions=[replace(step.actions[0], name=name, station=name)])


def test_the_file_has_a_row_per_step(case33, tmp_path):
    case33.write_switching_order(tmp_path / "order.csv")
    rows = rows_in(tmp_path / "order.csv")
    assert [row["operation"] for row in rows] == ["close", "open"] * 4
    assert [row["is_looped"] for row in rows] == ["true", "false"] * 4
    assert float(rows[-1]["loss_kw"]) == pytest.approx(139.551, abs=1e-3)
    assert rows[-1]["max_loading_percent"] == ""  # no line has a rating


def test_no_steps_give_the_header_alone_and_new_columns_come_last(tmp_path):
    write_order(tmp_path / "order.csv", [])
    [header] = (tmp_path / "order.csv").read_text("utf-8-sig").splitlines()
    assert header.startswith(FIRST_RELEASE + ",")


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@A1", "\t=1", "\rA1", " =1"])
def test_formulas_become_text(case33, name, tmp_path):
    write_order(tmp_path / "order.csv", [named(case33.switching_order[0], name)])
    [row] = rows_in(tmp_path / "order.csv")
    assert row["name"] == row["switch_names"] == row["stations"] == f"'{name}"


def test_names_and_negative_numbers_survive(case33, tmp_path):
    name, path = 'Süd, "Ring"\n2', tmp_path / "order.csv"
    step = named(case33.switching_order[0], name)
    write_order(path, [replace(step, saving_kw=-1.5, loss_kw=None, outcome="no_solution")])
    [row] = rows_in(path)
    assert path.read_bytes().startswith(codecs.BOM_UTF8)
    assert (row["name"], row["saving_kw"], row["loss_kw"]) == (name, "-1.5", "")
    assert "does not converge" in row["violations"]


def test_a_workbook_holds_names_as_text_and_figures_as_numbers(case33, tmp_path):
    steps = [
        named(step, name)
        for step, name in zip(case33.switching_order, ["=1+1", "007"], strict=False)
    ]
    write_order(tmp_path / "order.xlsx", steps)
    header, *rows = openpyxl.load_workbook(tmp_path / "order.xlsx").active.rows
    cells = {title.value: column for title, *column in zip(header, *rows, strict=True)}
    for column in ("name", "switch_names", "stations"):
        assert [(c.value, c.data_type) for c in cells[column]] == [("=1+1", "s"), ("007", "s")]
    assert cells["loss_kw"][0].value == pytest.approx(steps[0].loss_kw, abs=1e-4)
