"""Folders, and the ways in which spreadsheets save a table."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from qubo_pp.errors import FileError, OptionError, TooLargeError
from qubo_pp.files import limits
from qubo_pp.grid.cases import quantities
from qubo_pp.plugins.nets import load_profiles

PLAIN = "time,0,7\n08:00,0.5,1234.5\n08:15,-0.25,2\n"
SEMICOLONS = "Zeit;0;7\n08:00;0,5;1234,5\n08:15;-0,25;2\n"

SPELLINGS = {
    "plain": PLAIN,
    "semicolons": SEMICOLONS,
    "tabs": SEMICOLONS.replace(";", "\t"),
    "sep line": "sep=;\r\n" + SEMICOLONS,
    "carriage returns": PLAIN.replace("\n", "\r"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "cp1252": ("Lastgänge\n" + SEMICOLONS).encode("cp1252"),
    "thousands point": SEMICOLONS.replace("1234", "1.234"),
    "thousands space": SEMICOLONS.replace("1234", "1\u202f234"),
    "thousands comma": PLAIN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": 'time,0,7\n08:00,"0,5","1234,5"\n08:15,"-0,25",2\n',
    "minus sign": PLAIN.replace("-", "\u2212"),
    "exponent": SEMICOLONS.replace("0,5", "5,0E-01"),
    "padding": PLAIN.replace(",", " ,\xa0"),
    "empty rows and columns": ",,,,\n,time,0,,7,\n\n,08:00,0.5,,1234.5,\n,08:15,-0.25,,2,\n,,\n",
    "title": "Loads, north, in MW\nYear;2024\n;;\n" + SEMICOLONS,
    "title left of the table": "Loads\n,time,0,7\n,08:00,0.5,1234.5\n,08:15,-0.25,2\n",
    "unnamed time column": PLAIN.removeprefix("time"),
    "formatted header": PLAIN.replace("time,0,7", "time,0.00,7.00"),
    "scientific header": PLAIN.replace("time,0,7", "time,0E+00,7.00E+00"),
    "quoted times": '"time","0","7"\n"08:00",0.5,1234.5\n"08:15",-0.25,2\n',
    "reversed": "time,0,7\n08:15,-0.25,2\n08:00,0.5,1234.5\n",
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_profile(read, content):
    profiles = read(content)
    expected = pd.DataFrame({0: [0.5, -0.25], 7: [1234.5, 2.0]})
    pd.testing.assert_frame_equal(profiles.values["load", "p_mw"], expected)
    assert profiles.labels == ("08:00:00", "08:15:00")
    assert profiles.hours.tolist() == [0.25, 0.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("time,0\n", "row 1: no steps follow the header"),
        ("0.5\n0.6\n", "only one column"),
        ("08:00,1,7\n08:15,1,2\n", "row 1: the header or the time column is missing"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("time,0,5\n0,1,2\n", r"column '5': the net has no load with this index \(it has 0, 1, 7"),
        ("time,bakery\n0,1\n1,1\n", "column 'bakery': the net has no load"),
        ("time,7,07\n0,1,2\n", "row 1, column '07': load 7 has two columns"),
        ("time,7.5E+00\n0,1\n", "row 1, column '7.5E.00': the net has no load"),
        ("time,0\n0,1\0\n", "binary data"),
        ("time,0,7\n\n0,1,2\n1,,2\n", "row 4, column '0': the cell is empty"),
        ("time,0,7\n0,1,2\n1,2\n", "row 3, column '7': the cell is empty"),
        ("time,0\n0,1,5\n1,2,5\n", "row 2: '5' is in a column that has no element index"),
        ("time,0\n0,#N/A\n", "row 2, column '0': '#N/A' is not a number"),
        ("time,0\n0,nan\n", "'nan' is not a number"),
        ("time,0\n0,1-2\n", "'1-2' is not a number"),
        ('time,0\n0,"1\n2"\n', "is not a number"),
        ("time,0\n0,1e999\n", "the value is infinite"),
        ("time;0\n0;0,5\n1;0.5\n", "row 3, column '0': '0.5' is not a number where the decimal"),
        ("time;0\n0;1,234\n", "row 2, column '0': '1,234' may have .* `decimal`"),
        ("time;0\n0;1.234\n", "`decimal`"),
    ],
)
def test_a_fault_is_named_on_one_line(read, content, message):
    with pytest.raises(FileError, match=rf"load\.p_mw\.csv.*{message}") as raised:
        read(content)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("content", "decimal", "expected_mw"),
    [
        ("time;0\n0;1,234\n", ",", 1.234),
        ("time;0\n0;1,234\n", ".", 1234),
        ("time;0\n0;1,234\n1;0,125\n", None, 1.234),
        ("time,0\n0,1.234\n", None, 1.234),
    ],
)
def test_the_option_or_the_file_settles_the_decimal_mark(read, content, decimal, expected_mw):
    assert read(content, decimal=decimal).values["load", "p_mw"].iloc[0, 0] == expected_mw


@pytest.mark.parametrize(
    ("last_row", "message"),
    [("300,1,2,3", ": '3' is in a column"), ("300,1", ", column '7': the cell is empty")],
)
def test_a_fault_far_below_the_header_is_found(read, last_row, message):
    steps = "".join(f"{step},1,2\n" for step in range(300))
    with pytest.raises(FileError, match=f"row 302{message}"):
        read(f"time,0,7\n{steps}{last_row}\n")


def test_a_long_file_is_read_exactly(read):
    expected = pd.DataFrame(np.random.default_rng(0).random((2000, 3)), columns=[0, 1, 7])
    values = read(expected.to_csv(sep=";", decimal=",")).values["load", "p_mw"]
    pd.testing.assert_frame_equal(values, expected, check_exact=True)


def test_date_and_clock_may_be_two_columns(read):
    profiles = read("Date;Time;7\n31.01.2024;23:30;1\n01.02.2024;00:00;2\n")
    assert profiles.labels == ("2024-01-31T23:30:00", "2024-02-01T00:00:00")
    assert profiles.values["load", "p_mw"][7].tolist() == [1, 2]


def test_notes_name_what_was_passed_over_or_kept(read):
    others = {"SGEN.P_MW.CSV": "t,0\n08:00,1\n08:15,2\n", "readme.txt": "", "~$load.p_mw.csv": ""}
    profiles = read(PLAIN, others)
    assert set(profiles.values) == {("load", "p_mw"), ("sgen", "p_mw")}
    assert profiles.notes == (
        "Passed over, as not named <table>.<column>.csv: readme.txt.",
        "No profile for load 1: the net's values apply at every step.",
        "No q_mvar profile for load 0, 7: the net's q_mvar applies at every step.",
    )


def test_an_unsupported_column_is_refused_with_the_choices(read):
    with pytest.raises(FileError, match=r"gen\.vm_pu\.csv: Unknown profile.*storage\.scaling"):
        read(PLAIN, {"gen.vm_pu.csv": PLAIN})


def test_the_folder_must_exist_and_hold_profiles(tmp_path, net):
    with pytest.raises(FileError, match="no such folder"):
        load_profiles(tmp_path / "missing", net)
    with pytest.raises(FileError, match="it is empty"):
        load_profiles(tmp_path, net)
    (tmp_path / "loads.csv").write_text(PLAIN)
    with pytest.raises(FileError, match=r"it holds loads\.csv"):
        load_profiles(tmp_path, net)
    with pytest.raises(FileError, match="this is a file"):
        load_profiles(tmp_path / "loads.csv", net)


@pytest.mark.parametrize("options", [{"decimal": ";"}, {"date_order": "ymd"}])
def test_unknown_options_are_refused(read, options):
    with pytest.raises(OptionError, match="Choices"):
        read(PLAIN, **options)


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [(quantities, "MOST_BUS_STEPS", 299), (limits, "MAX_PROFILE_BYTES", 100_000)],
)
def test_too_many_steps_are_refused_before_they_are_read(read, monkeypatch, module, limit, value):
    monkeypatch.setattr(module, limit, value)
    steps = "".join(f"{step},1\n" for step in range(299))
    with pytest.raises(TooLargeError, match="300 steps of 1 "):
        read(f"Loads\ntime,0\n{steps}299,unread\n" + ",\n" * 50)


def test_reading_holds_the_values_only_once(tmp_path, net):
    wide = type(net)(dict(net) | {"load": net.load.iloc[[0] * 200].reset_index()})
    values = np.random.default_rng(0).random((600, 200))
    pd.DataFrame(values).to_csv(tmp_path / "load.p_mw.csv", float_format="%.4f")
    tracemalloc.start()
    load_profiles(tmp_path, wide)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 2 * values.nbytes
