import codecs
import csv
import io
from dataclasses import replace

import pytest

from qubo_pp.report.order_csv import COLUMNS, order_csv


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def named(step, name):
    return replace(step, name=name, actions=[replace(step.actions[0], name=name)])


def test_the_file_has_a_row_per_step(case33, tmp_path):
    case33.write_switching_order(tmp_path / "order.csv")
    rows = rows_of((tmp_path / "order.csv").read_bytes())
    assert [row["operation"] for row in rows] == ["close", "open"] * 4
    assert float(rows[-1]["loss_kw"]) == pytest.approx(139.551, abs=1e-3)


def test_no_steps_give_the_header_alone():
    assert order_csv([]).decode("utf-8-sig").strip() == ",".join(COLUMNS)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@A1", "\t=1", "\rA1", " =1"])
def test_formulas_become_text(case33, name):
    [row] = rows_of(order_csv([named(case33.switching_order[0], name)]))
    assert row["name"] == row["switch_names"] == f"'{name}"


def test_a_formula_cannot_hide_behind_a_semicolon_or_a_line_break(case33):
    [row] = rows_of(order_csv([named(case33.switching_order[0], "a;=1+1\n@b")]))
    assert row["name"] == "a;'=1+1\n'@b"


def test_names_and_negative_numbers_survive(case33):
    name = 'Süd, "Ring"\n2'
    step = replace(named(case33.switching_order[0], name), saving_kw=-1.5, loss_kw=None)
    content = order_csv([step])
    [row] = rows_of(content)
    assert content.startswith(codecs.BOM_UTF8)
    assert (row["name"], row["saving_kw"], row["loss_kw"]) == (name, "-1.5000", "")
    assert "does not converge" in row["violations"]
