"""Objectives, limits and trade-offs against all radial states, each run in pandapower."""

import copy
from functools import cache
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import qubo_pp
from qubo_pp.errors import UnsupportedError
from qubo_pp.search import polish
from tests import truth
from tests.metrics.interruptions import indices, net_with_failures
from tests.small_grids import add_line, empty

NAMES = ("saifi", "saidi", "eens", "loading", "voltage-deviation", "reactive")


class Reactive:
    """Reactive power lost in the lines."""

    unit = "Mvar"

    def value(self, state):
        return float(state.net.res_line.ql_mvar.abs().sum())


class Plugin:
    @staticmethod
    @qubo_pp.hookimpl
    def qubo_pp_metrics():
        return {"reactive": Reactive}


@cache
def case(seed):
    """Return a net with one switch on each line, and the figures of every radial state."""
    net = net_with_failures(seed)
    net.switch = net.switch.drop_duplicates("element")
    rows = {}
    for opened in truth.radial_states(net):
        state = copy.deepcopy(net)
        state.switch["closed"] = ~state.switch.element.isin(opened)
        solved = truth.run(state)
        rows[tuple(opened)] = indices(state) | {
            "loss": truth.loss_kw(solved),
            "loading": solved.res_line.loading_percent.max(),
            "voltage-deviation": (solved.res_bus.vm_pu - 1).abs().max(),
            "reactive": solved.res_line.ql_mvar.abs().sum(),
        }
    return net, pd.DataFrame(rows.values(), pd.Index(rows, tupleize_cols=False))


@pytest.fixture(params=["enumerated", "searched"])
def method(request, monkeypatch):
    if request.param == "searched":
        monkeypatch.setattr(polish, "enumerate_all", lambda trials: None)
    return request.param


@pytest.mark.parametrize(("seed", "name"), [*product([0], NAMES[:-1]), (1, "loading")])
def test_objective_limit_and_trade_off_equal_enumeration(seed, name, method):
    net, table = case(seed)
    values = table[name].round(9)
    best = qubo_pp.reconfigure(net, objective=name)
    assert best.after.loss_kw == pytest.approx(table.loss[values == values.min()].min())
    assert (best.certificate and best.certificate.objective) == (
        name if method == "enumerated" else None
    )

    bound = float(np.mean(sorted(set(values))[1:3]))
    bounded = qubo_pp.reconfigure(net, limits={name: bound}, prove=False)
    assert bounded.after.loss_kw == pytest.approx(table.loss[values <= bound].min())

    by_loss = values[table.loss.sort_values().index]
    front = by_loss[by_loss < by_loss.cummin().shift(fill_value=np.inf)]
    points = qubo_pp.reconfigure(net, trade_off=name, prove=False).trade_off
    assert [tuple(point.open_lines) for point in points] == list(front.index)
    assert [point.value for point in points] == pytest.approx(list(front), rel=1e-5)


def test_a_plugin_with_only_a_value_can_be_the_objective_but_enters_no_qubo():
    net, table = case(0)
    result = qubo_pp.reconfigure(net, objective="reactive", plugins=[Plugin])
    assert result.after.metrics["reactive"] == pytest.approx(table.reactive.min(), rel=1e-5)
    with pytest.raises(UnsupportedError, match="no quadratic terms"):
        qubo_pp.build_qubo(net, objective=Reactive)


def test_a_bound_out_of_reach_is_a_violation_and_comes_as_near_as_it_can():
    net, table = case(0)
    result = qubo_pp.reconfigure(net, limits={"saifi": 0.001})
    assert (result.status, result.certificate) == ("limits_violated", None)
    assert result.after.metrics["saifi"] == pytest.approx(table.saifi.min())
    assert str(result.after.violations[0]).startswith("saifi is")


def test_electrical_limits_come_before_a_metric():
    net, table = case(0)
    free = table.loading.iloc[table.saifi.argmin()]
    allowed = table[table.loading < free - 0.01]
    result = qubo_pp.reconfigure(net, objective="saifi", max_loading_percent=free - 0.01)
    assert result.after.metrics["saifi"] == pytest.approx(allowed.saifi.min())


@pytest.mark.parametrize("seed", [0, 1])
def test_the_energy_holds_saifi_exactly_today_and_never_less_elsewhere(seed):
    net, table = case(seed)
    plain, priced = (qubo_pp.build_qubo(net, objective=name) for name in ("loss", "saifi"))
    added_kw = [
        priced.bqm.energy(priced.encode(opened))
        + priced.metrics()["unmeshed_loss_kw"]
        - plain.bqm.energy(plain.encode(opened))
        - plain.metrics()["unmeshed_loss_kw"]
        for opened in table.index
    ]
    excess = np.array(added_kw) / priced.metrics()["objective_price_kw"] - table.saifi.to_numpy()
    today = list(table.index).index(tuple(net.switch.element[~net.switch.closed]))
    assert excess[today] == pytest.approx(0, abs=1e-9)
    assert excess.min() > -1e-9


def test_the_loading_objective_holds_over_a_long_period():
    net, table = case(0)
    factors = np.random.default_rng(0).uniform(0.2, 0.6, (120, len(net.load)))
    factors[77] = 1  # the peak, which is the snapshot
    times = pd.date_range("2026-01-01", periods=120, freq="h")
    profiles = {"load.p_mw": pd.DataFrame(factors * net.load.p_mw.to_numpy(), times)}
    result = qubo_pp.reconfigure(net, profiles=profiles, objective="loading")
    assert result.after.metrics["loading"] == pytest.approx(table.loading.min(), rel=1e-5)
    with pytest.raises(UnsupportedError, match="over a period"):
        qubo_pp.reconfigure(net, profiles=profiles, metrics=[Reactive])


def test_solving_again_keeps_a_bound():
    net, table = case(0)
    bound = float(np.mean(sorted(set(table.saifi))[:2]))
    update = qubo_pp.Reconfigurer(net, limits={"saifi": bound}).solve(net)
    assert update.metrics["saifi"] == pytest.approx(table.saifi.min())


def test_the_report_has_the_feeders_and_the_trade_off(tmp_path):
    net, _ = case(0)
    qubo_pp.reconfigure(net, trade_off="saifi").write_report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    feeders = page.partition('id="feeders"')[2].partition("</section>")[0]
    customers = [
        row.split("&rarr;</span>")[2].partition("<")[0] for row in feeders.split("<tr><td>")[1:]
    ]
    assert (
        sum(int(cell.replace(",", "")) for cell in customers if cell.strip()[0].isdigit())
        == net.load.customers.sum()
    )
    assert 'id="trade-off"' in page
    assert 'class="stroke feeder-1"' in page


def test_an_objective_without_a_value_is_never_certified():
    class Nothing:
        def value(self, state):
            return np.nan

    result = qubo_pp.reconfigure(net_with_failures(0), objective=Nothing())
    assert result.certificate is None
    assert any("no finite value" in warning for warning in result.warnings)


def test_a_bound_copied_from_the_printed_trade_off_is_kept():
    net = net_with_failures(1)
    for point in qubo_pp.reconfigure(net, trade_off="saifi").trade_off:
        result = qubo_pp.reconfigure(net, limits={"saifi": float(f"{point.value:.6g}")})
        assert result.ac_loss_after_kw == pytest.approx(point.loss_kw, rel=1e-4)


def test_a_missed_limit_does_not_hide_the_time_limit():
    result = qubo_pp.reconfigure("case33bw", min_vm_pu=0.94, time_limit_s=1e-9)
    assert result.status == "limits_violated"
    assert any("stopped early" in warning for warning in result.warnings)


def test_the_objective_leaves_the_least_loss_where_it_has_no_say(monkeypatch):
    """Two rings on one source. The thin one has the highest loading in any state."""
    monkeypatch.setattr(polish, "enumerate_all", lambda trials: None)
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    for rating_ka in (0.1, 0.125):
        ring = [0, *pp.create_buses(net, 7, 20.0), 0]
        for place, km in enumerate([6, 6, 6, 1, 1, 1, 1, 1]):
            add_line(net, *ring[place : place + 2], km, rating_ka, in_service=place != 7)
        pp.create_loads(net, ring[1:-1], 0.3)
    result = qubo_pp.reconfigure(net, objective="loading", prove=False)
    rivals = [
        truth.run(truth.with_open_lines(net, [result.open_lines[0], i])) for i in range(8, 16)
    ]
    loading = result.after.metrics["loading"]
    as_good = [each for each in rivals if each.res_line.loading_percent.max() < loading + 1e-4]
    assert len(as_good) > 1
    assert result.after.loss_kw == pytest.approx(min(map(truth.loss_kw, as_good)))
