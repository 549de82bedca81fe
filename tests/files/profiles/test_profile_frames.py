"""DataFrames, and the profiles of SimBench."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from qubo_pp.errors import OptionError
from qubo_pp.plugins.nets import load_profiles
from tests.modelling import modelled_grid

FRAME = pd.DataFrame({7: [1.0, 2.0]})


@pytest.mark.parametrize(
    ("index", "label", "hours"),
    [
        (pd.RangeIndex(2), "1", 1),
        (pd.RangeIndex(45292, 45294), "45293", 1),
        (pd.date_range("2024-01-02", periods=2, freq="15min"), "2024-01-02T00:15:00", 0.25),
        (pd.date_range("2024-01-02", periods=2, tz="CET"), "2024-01-03T00:00:00+01:00", 24),
        (pd.period_range("2024-01-02", periods=2, freq="h"), "2024-01-02T01:00:00", 1),
        (pd.to_timedelta(["24h", "24.5h"]), "24:30:00", 0.5),
    ],
)
def test_kinds_of_index(net, index, label, hours):
    profiles = load_profiles({("load", "p_mw"): FRAME.set_axis(index)}, net)
    pd.testing.assert_frame_equal(profiles.values["load", "p_mw"], FRAME)
    assert profiles.labels[1] == label
    assert profiles.hours.tolist() == [hours, hours]


@pytest.mark.parametrize("step", ["15min", "8h", "1D"])
def test_elapsed_times_as_pandas_writes_them(read, step):
    frame = pd.DataFrame({7: np.arange(5.0)}, pd.timedelta_range(0, periods=5, freq=step))
    for rows in (frame, frame[::-1]):
        profiles = read(rows.to_csv())
        assert profiles.hours.tolist() == [pd.Timedelta(step).total_seconds() / 3600] * 5
        assert profiles.values["load", "p_mw"][7].tolist() == [0, 1, 2, 3, 4]


def test_each_power_of_asymmetric_elements_and_generators_follows_its_profile(grid):
    net = grid("ladder")
    pp.create_asymmetric_load(net, 5, 0.3, 0.2, q_c_mvar=0.1, scaling=0.5)
    pp.create_asymmetric_sgen(net, 3, 0.1, 0.2)
    pp.create_gen(net, 6, 0.1, 1.0)
    random = np.random.default_rng(0)
    frames = {
        (table, column): pd.DataFrame({0: random.uniform(0, 0.5, 2)})
        for table in ("asymmetric_load", "asymmetric_sgen", "gen")
        for column in net[table].filter(regex="^[pq]_|scaling")
        if column != "p_b_mw"
    }
    profiles = load_profiles(frames, net)
    assert "No p_b_mw profile for asymmetric_load 0" in " ".join(profiles.notes)
    period = modelled_grid(net, profiles=profiles).circuit
    for step in (0, 1):
        for (table, column), frame in frames.items():
            net[table].loc[0, column] = frame[0][step]
        by_reference = modelled_grid(net).circuit
        for power in ("demand_mva", "generation_mw"):
            expected = getattr(by_reference, power)[:, 0]
            assert getattr(period, power)[:, step] == pytest.approx(expected)


def test_the_result_shares_nothing_with_the_callers_frame(net):
    frame = FRAME.copy()
    values = load_profiles({"load.p_mw": frame}, net).values["load", "p_mw"]
    assert not np.shares_memory(values.to_numpy(), frame.to_numpy())


def test_text_and_numbers_may_share_a_column(net):
    frame = pd.DataFrame({"7": [1.234, "0,5", 3]})
    values = load_profiles({"load.p_mw": frame}, net).values["load", "p_mw"]
    assert values[7].tolist() == [1.234, 0.5, 3]


def test_a_scaling_that_still_applies_is_noted(net):
    net = copy.deepcopy(net)
    net.load["scaling"] = 0.6
    note = "The net's scaling is not 1 for load 7, and multiplies the profile."
    assert note in load_profiles({"load.p_mw": FRAME}, net).notes
    assert note not in load_profiles({"load.p_mw": FRAME, "load.scaling": FRAME}, net).notes


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({}, "are empty"),
        (FRAME, "not a DataFrame"),
        ("simbench", "carries no SimBench profiles"),
        ({"gen.q_mvar": FRAME}, "Unknown profile 'gen.q_mvar'.*Choices"),
        ({"gen.p_mw": FRAME}, "the net has no gen"),
        ({"load.p_mw": FRAME[7]}, "expected a DataFrame"),
        ({"load.p_mw": FRAME[:0]}, "no rows"),
        ({"load.p_mw": FRAME, ("load", "p_mw"): FRAME}, "given twice"),
        ({"load.p_mw": FRAME[[7, 7]]}, "two columns"),
        ({"load.p_mw": FRAME.replace(2.0, np.nan)}, "row 1, column '7': the value is missing"),
        ({"load.p_mw": FRAME > 1}, "'False' is not a number"),
        ({"load.p_mw": FRAME.set_axis(pd.to_datetime(["2024", None]))}, "row 1: the time is empty"),
    ],
)
def test_faults_are_option_errors(net, source, message):
    with pytest.raises(OptionError, match=message):
        load_profiles(source, net)


def test_a_folder_named_simbench_comes_first(net, tmp_path, monkeypatch):
    (tmp_path / "simbench").mkdir()
    (tmp_path / "simbench" / "load.p_mw.csv").write_text("time,0\npeak,1\n")
    monkeypatch.chdir(tmp_path)
    assert load_profiles("simbench", net).labels == ("peak",)


def test_a_simbench_year_is_shapes_times_factors(simbench_rural):
    net = copy.copy(simbench_rural)
    net.load = net.load.copy()
    added = pp.create_load(net, net.load.bus.iloc[0], p_mw=0.1)
    profiles = load_profiles("simbench", net)
    assert profiles.hours.tolist() == [0.25] * 35_136
    assert profiles.labels[96] == "2016-01-02T00:00:00"
    assert f"No profile for load {added}: the net's values apply at every step." in profiles.notes
    assert profiles.columns["load", "p_mw"].shapes.shape[1] == net.load.profile.nunique() == 10


def test_simbench_profiles_are_those_that_simbench_gives(simbench_rural):
    import simbench

    net = copy.copy(simbench_rural)
    net.profiles = {name: table.head(100) for name, table in net.profiles.items()}
    frames = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    before = copy.deepcopy(net)
    for source in ("simbench", frames):
        profiles = load_profiles(source, net)
        assert set(profiles.values) == {("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")}
        assert profiles.labels[96] == "2016-01-02T00:00:00"
        for key, values in profiles.values.items():
            pd.testing.assert_frame_equal(values, frames[key], check_exact=True)
    for table in ("load", "sgen", "gen", "storage"):
        pd.testing.assert_frame_equal(net[table], before[table])
    for name, frame in before.profiles.items():
        pd.testing.assert_frame_equal(net.profiles[name], frame)
