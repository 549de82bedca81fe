"""The time column: spellings, order, gaps and agreement between files."""

import pandas as pd
import pytest

from qubo_pp.errors import FileError


def table(*times):
    """Return a file whose values count its rows."""
    return "time;0\n" + "".join(f"{time};{row}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    "time",
    [
        "2024-03-25T18:00:00",
        "2024/3/25 18:00",
        "2024-03-25 17:59:59.999",
        "25.03.2024 18:00",
        "25.03.2024 18.00",
        "25.3.24, 18:00 Uhr",
        "3/25/2024 6:00 PM",
        "25-Mar-24 18:00",
        "Monday, March 25th, 2024 at 6 pm",
        "Mo 25. März 2024 18:00",
        "20240325T180000",
        "202403251800",
    ],
)
def test_date_spellings(read, time):
    assert read(table(time)).labels == ("2024-03-25T18:00:00",)


@pytest.mark.parametrize(
    ("times", "rows", "hours"),
    [
        (["23:30", "00:00", "00:30"], [0, 1, 2], [0.5] * 3),
        (["00:30", "00:00", "23:30"], [2, 1, 0], [0.5] * 3),
        (["14:00", "22:00", "06:00"], [0, 1, 2], [8] * 3),
        (["08:00", "16:00", "24:00"], [0, 1, 2], [8] * 3),
        (["01:00", "00:00", "03:00", "02:00"], [1, 0, 3, 2], [1] * 4),
        (["11:45 AM", "12:00 PM"], [0, 1], [0.25] * 2),
        (["2024-01-31 23:00", "2024-02-01", "2024-02-01 01:00"], [0, 1, 2], [1] * 3),
        (["2024-01-31 23:00", "2024-01-31 24:00"], [0, 1], [1] * 2),
        (["2024-01-03", "2024-01-01", "2024-01-02"], [1, 2, 0], [24] * 3),
        (["2024-01-01", "2024-02-01", "2024-03-01"], [0, 1, 2], [744, 696, 744]),
        (["2024-10-27 02:00+02:00", "2024-10-27 02:00+01:00"], [0, 1], [1] * 2),
        (["2024-03-31 00:00 CET", "2024-04-01 00:00 CEST"], [0, 1], [23, 24]),
    ],
)
def test_order_and_duration(read, times, rows, hours):
    profiles = read(table(*times))
    assert profiles.values["load", "p_mw"][0].tolist() == rows
    assert profiles.hours.tolist() == hours


@pytest.mark.parametrize(
    ("times", "labels"), [([3, 2, 1], ("1", "2", "3")), (["winter", "fall"], ("winter", "fall"))]
)
def test_steps_without_clock_times_last_an_hour(read, times, labels):
    profiles = read(table(*times))
    assert profiles.labels == labels
    assert set(profiles.hours) == {1}
    assert "The steps have no clock times and count as one hour each." in profiles.notes


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("step", "hours"), [("15min", 0.25), ("1h", 1)])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-31"),
        ("Europe/Berlin", "2024-10-27"),
        ("America/Chicago", "2024-11-03"),
    ],
)
def test_daylight_saving_is_no_gap(read, zone, day, step, hours, direction):
    times = pd.date_range(day, periods=20, freq=step, tz=zone).tz_localize(None)
    profiles = read(table(*times[::direction]))
    assert profiles.values["load", "p_mw"][0].tolist() == list(range(20))[::direction]
    assert set(profiles.hours) == {hours}
    assert f"The clock change on {day} is taken as daylight saving." in profiles.notes


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, 1, 3], "row 4: gap in the steps between '1' and '3'"),
        ([0, 1, 1], "row 4: duplicate time '1', first in row 3"),
        (["a", "b", "a"], "row 4: duplicate time 'a'"),
        (["00:00", "00:15", "00:45"], "row 4: gap in time .* steps last 15 min"),
        (["00:00", "01:00", "02:00", "02:10"], "row 5: short step"),
        (["2024-03-30 00:00", "2024-03-30 01:00", "2024-03-30 03:00"], "row 4: gap in time"),
        (["00:00", "", "00:30"], "row 3: the time is empty"),
        (["00:00", "00:15", "Total"], "row 4: the time 'Total' is not a time of day"),
        (["winter", "summer", "TOTAL:"], "row 4: 'TOTAL:' is a row of totals"),
        (["18:00-18:15", "18:30-18:45"], "row 3: gap in time in the ranges"),
        (["18:00-18:30", "18:15-18:45"], "row 3: overlap in the ranges"),
        (["18:00-18:15", "18:15"], "row 3: the time has no end"),
        ([1711389600, 1711390500, 1711392300], "row 4: gap in time"),
        (["45292.25", "45292.5"], "row 2: .* is not a whole step number"),
        ([45292, 45293], "row 2: the time '45292' may be a spreadsheet's number for a date"),
        (["1.23E+03"], "row 2: .* is not a whole step number"),
        (["01/13/2024", "01/14/2024", "01/32/2024"], "row 4: .* is not a valid date"),
        (["1 janv. 2024 00:00"], "not in a known date format"),
        (["24-01-02"], "write the year with four digits"),
        (["2024-01-01 00:00 IST"], "unknown time zone"),
        (["2024-01-01 00:00Z", "2024-01-01 01:00"], "row 3: some times have a time zone"),
        (["01/02/2024 00:00", "01/02/2024 01:00"], "row 2: .* `date_order`"),
        (["01/01/2024", "02/01/2024", "03/01/2024"], "row 3: .* `date_order`"),
    ],
)
def test_faulty_times_are_named(read, times, message):
    with pytest.raises(FileError, match=message):
        read(table(*times))


@pytest.mark.parametrize(("order", "day"), [("dmy", "2024-02-01"), ("mdy", "2024-01-02")])
def test_the_option_or_another_file_settles_the_date_order(read, order, day):
    doubtful = table("01/02/2024")
    assert read(doubtful, date_order=order).labels == (f"{day}T00:00:00",)
    assert read(doubtful, {"sgen.p_mw.csv": table(day)}).labels == (f"{day}T00:00:00",)


def test_steps_through_midnight_settle_the_date_order(read):
    profiles = read(table("01/02/2024 22:00", "01/02/2024 23:00", "01/03/2024 00:00"))
    assert profiles.labels[-1] == "2024-01-03T00:00:00"
    assert "order mdy" in profiles.notes[0]


def test_files_are_aligned_by_time(read):
    utc = table("2024-01-01T00:00Z", "2024-01-01T01:00Z")
    local = table("2024-01-01 02:00+01:00", "2024-01-01 01:00+01:00")
    assert read(utc, {"sgen.p_mw.csv": local}).values["sgen", "p_mw"][0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("times", "message"),
    [([1, 2, 3], "row 2: the time '1' differs from '0'"), ([0, 1], "row 3: 2 steps end at '1'")],
)
def test_files_must_agree(read, times, message):
    with pytest.raises(FileError, match=rf"sgen\.p_mw\.csv, {message}.*load\.p_mw\.csv"):
        read(table(0, 1, 2), {"sgen.p_mw.csv": table(*times)})


@pytest.mark.parametrize(
    ("times", "first", "hours"),
    [
        (["18:00-18:15"], "18:00:00", [0.25]),
        (["23:45 \u2013 00:00", "00:00 \u2013 00:15"], "23:45:00", [0.25] * 2),
        (["18:15-18:29", "18:00-18:14"], "18:00:00", [0.25] * 2),
        (["06:00-22:00", "22:00-01:00", "01:00-06:00"], "06:00:00", [16, 3, 5]),
        (["6 am to 6 pm", "6 pm to 24:00"], "06:00:00", [12, 6]),
        (["2024-03-25 04:00-05:00", "2024-03-25 05:00-06:00"], "2024-03-25T04:00:00", [1, 1]),
        (["2024-03-25 04:00-05:00", "2024-03-25 05:00-05:00"], "2024-03-25T04:00:00-05:00", [1, 1]),
        (["25.03.2024 23:30 - 26.03.2024 00:00 (CET/CEST)"], "2024-03-25T23:30:00", [0.5]),
        (["2024-03-25T18:00Z/2024-03-25T20:00+01:00"], "2024-03-25T18:00:00+00:00", [1]),
        (["01.01.2024-31.01.2024", "01.02.2024-29.02.2024"], "2024-01-01T00:00:00", [744, 696]),
        (
            ["27.10.2024 01:00-02:00", "27.10.2024 02:00-02:00", "27.10.2024 02:00-03:00"],
            "2024-10-27T01:00:00",
            [1, 1, 1],
        ),
        ([1711389600, 1711390500], "2024-03-25T18:00:00+00:00", [0.25] * 2),
        ([1711389600_000, 1711393200_000], "2024-03-25T18:00:00+00:00", [1] * 2),
        ([1711389600 * 10**9], "2024-03-25T18:00:00+00:00", [1]),
        (["1711389600.0", "1711390500.0"], "2024-03-25T18:00:00+00:00", [0.25] * 2),
        ([2024032523, 2024032600], "2024-03-25T23:00:00", [1] * 2),
    ],
)
def test_ranges_and_unix_times(read, times, first, hours):
    profiles = read(table(*times))
    assert (profiles.labels[0], profiles.hours.tolist()) == (first, hours)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("from;to", "23:30;23:45", "23:45;00:15"),
        ("Datum;von;bis", "25.03.2024;23:30;23:45", "25.03.2024;23:45;00:15"),
        ("date;time", "25.03.2024;23:30-23:45", "25.03.2024;23:45-00:15"),
        ("start;end", "3/25/24 23:30;3/25/24 23:45", "3/25/24 23:45;3/26/24 00:15"),
        ("a;b;c;d", "25.3.24;23:30;25.3.24;23:45", "25.3.24;23:45;26.3.24;00:15"),
        ("start;end", "1711409400;1711410300", "1711410300;1711412100"),
    ],
)
def test_columns_of_from_and_to(read, header, first, second):
    profiles = read(f"Loads;north;MW\n{header};7\n{first};1\n{second};2\n")
    assert "23:30:00" in profiles.labels[0]
    assert profiles.hours.tolist() == [0.25, 0.5]
    assert profiles.values["load", "p_mw"][7].tolist() == [1, 2]


@pytest.mark.parametrize("times", [("winter", "summer"), ("08:00:00", "09:00:00")])
@pytest.mark.parametrize("label", ["Total", "Summe (MW)"])
def test_row_of_totals_is_no_step(read, times, label):
    profiles = read(f"t,0,7,Sum\n{times[0]},1.5,2,3.5\n{times[1]},0.25,3,3.25\n{label},1.75,5,6.75")
    assert profiles.labels == times
    assert profiles.values["load", "p_mw"].to_numpy().tolist() == [[1.5, 2], [0.25, 3]]
    assert any(f"column 'Sum' and row '{label}'" in note for note in profiles.notes)
