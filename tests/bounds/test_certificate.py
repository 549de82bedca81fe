"""What a user is told, and what `prove` changes."""

import json
import pickle

import numpy as np
import pandapower as pp
import pytest

import qubo_pp
from qubo_pp._utils.control import Control
from qubo_pp.bounds import chain_states
from qubo_pp.bounds.ac.hull import ac_hull
from qubo_pp.bounds.branch_and_bound import BranchAndBound
from qubo_pp.search import proof
from tests import truth
from tests.bounds.random_nets import StaysPut, case_of

# The least loss of all 50,751 trees.
CASE33BW_KW = 139.551346


def feeders(sources, load_mw=1.0):
    """Return a ring at each of several sources, open beside the source, which is the worst."""
    net = pp.create_empty_network()
    for _ in range(sources):
        buses = pp.create_buses(net, 4, 20)
        pp.create_ext_grid(net, buses[0])
        pp.create_loads(net, buses[1:], [load_mw, load_mw, 2 * load_mw])
        is_closed = [False, True, True, True]
        ends = buses, [*buses[1:], buses[0]]
        pp.create_lines_from_parameters(net, *ends, 2, 0.3, 0.3, 0, 1, in_service=is_closed)
    return net


def test_case33bw_is_proven_by_default(grid):
    result = qubo_pp.reconfigure(grid("case33bw"))
    certificate = result.certificate
    assert certificate.is_optimal
    assert CASE33BW_KW * (1 - 1e-4) <= certificate.lower_bound_kw <= CASE33BW_KW
    assert certificate.gap == pytest.approx(1 - certificate.lower_bound_kw / CASE33BW_KW, abs=1e-7)
    assert result.status == "best_found"
    shown = json.loads(json.dumps(result.to_dict(switching_order=False)))["certificate"]
    assert shown["is_optimal"] is True
    assert shown["covers"].endswith("obeys the rules and keeps the limits")


def test_a_search_from_todays_state_survives_cut_chains_and_being_sent_away(grid, monkeypatch):
    monkeypatch.setattr(chain_states, "_LONGEST_CHAIN", 4)
    case = case_of(grid("case33bw"))
    search, bounds_kw = BranchAndBound(ac_hull(case), case.price_kw, 1e-4), []
    while not search.is_finished:
        search = pickle.loads(pickle.dumps(search.advance(3e5, Control())))
        bounds_kw.append(search.lower_bound_kw)
    assert len(bounds_kw) > 1
    assert bounds_kw == sorted(bounds_kw)
    assert bounds_kw[-1] <= search.best_kw == pytest.approx(CASE33BW_KW)


def test_the_parts_of_a_grid_each_improve_the_answer(monkeypatch):
    # So that nothing but the proof can leave today's state.
    monkeypatch.setattr("qubo_pp.search.polish.Polisher.polish", lambda _, states, *__: states[0])
    net, titles = feeders(3), []
    result = qubo_pp.reconfigure(
        net, sampler=StaysPut(), prove=True, progress=lambda title, *_: titles.append(title)
    )
    assert (result.found_by, result.open_lines) == ("proof", [2, 6, 10])
    assert result.certificate.is_optimal
    least_kw = truth.loss_kw(truth.run(truth.with_open_lines(net, [2, 6, 10])))
    assert result.certificate.lower_bound_kw == pytest.approx(least_kw, rel=1e-4)
    assert any(title.startswith("Proving: gap 0.0") for title in titles)


def test_the_gap_closes_when_the_proof_leaves_a_far_worse_answer(monkeypatch):
    monkeypatch.setattr("qubo_pp.search.polish.Polisher.polish", lambda _, states, *__: states[0])
    net = feeders(1)
    net.line.loc[1:2, "length_km"] = 20.0
    pp.create_switch(net, 1, pp.create_bus(net, 20), "b")
    options = {"switchable": "all-lines,bus-switches", "change_cost_kw": np.float64(0.01)}
    result = qubo_pp.reconfigure(net, sampler=StaysPut(), prove=True, **options)
    assert result.ac_loss_after_kw < result.ac_loss_before_kw / 3.5
    assert result.certificate.is_optimal is True


def test_an_answer_that_pays_to_ease_a_violation_is_not_called_optimal():
    net = feeders(1)
    net.line["in_service"] = [True, True, False, True]
    net.line.loc[0, "max_i_ka"] = 0.02
    pp.create_switch(net, 0, 0, "l")
    result = qubo_pp.reconfigure(net, switchable=[1, 2, 3])
    assert result.open_lines == [1]
    certificate = result.certificate
    assert certificate.lower_bound_kw == pytest.approx(result.ac_loss_before_kw, rel=1e-4)
    assert not certificate.is_optimal
    assert "widened to today's values" in certificate.covers
    assert "leaves a worse violation" in certificate.remarks[0]


def test_a_grid_without_load_is_proven_at_once(grid):
    net = grid("case33bw")
    net.load["scaling"] = 0.0
    result = qubo_pp.reconfigure(net, sampler="exact", prove=True, time_limit_s=30)
    assert result.certificate.is_optimal
    assert result.status == "model_optimal"


def test_too_little_work_is_given_as_the_reason(grid, monkeypatch):
    monkeypatch.setattr(proof, "_DEFAULT_WORK", 1)
    monkeypatch.setattr(proof, "_PROMISING_WORK", 1)
    certificate = qubo_pp.reconfigure(grid("case33bw")).certificate
    assert 0.9 * CASE33BW_KW < certificate.lower_bound_kw < 0.99 * CASE33BW_KW
    assert not certificate.is_optimal
    assert certificate.remarks == ["A longer proof would narrow the gap."]
    monkeypatch.setattr(proof, "_DEFAULT_MOST_COPIES", 10)
    result = qubo_pp.reconfigure(feeders(1))
    assert result.certificate is None
    assert "`prove`" in result.no_certificate_reason


def test_a_switch_that_changes_the_loads_or_joins_two_regulators_has_no_certificate():
    net = feeders(1)
    pp.create_switch(net, 1, 3, "b", closed=False)
    options = {"switchable": "all-lines,bus-switches", "sampler": StaysPut(), "polish": False}
    net.load.loc[0, "const_z_p_percent"] = 100.0
    assert "switch 0 can join loads" in qubo_pp.reconfigure(net, **options).no_certificate_reason
    net.load.loc[0, "const_z_p_percent"] = 0.0
    pp.create_gens(net, [1, 3], p_mw=1, vm_pu=1.0)
    assert "hold the voltage" in qubo_pp.reconfigure(net, **options).no_certificate_reason


@pytest.mark.parametrize(
    ("impedance", "options", "reason"),
    [
        ({}, {"prove": False}, None),
        ({}, {"time_limit_s": 0}, "stopped"),
        ({"rft_pu": 0.01, "rtf_pu": 0.02}, {}, "impedance 0 has another impedance in each"),
        ({"rft_pu": 0.0}, {}, "impedance 0 has neither resistance nor a rating"),
    ],
)
def test_no_certificate_comes_with_its_reason(impedance, options, reason):
    net = feeders(1)
    if impedance:
        pp.create_impedance(net, 1, pp.create_bus(net, 20), xft_pu=0.01, sn_mva=1, **impedance)
    result = qubo_pp.reconfigure(net, **options)
    assert result.certificate is None
    assert reason in result.no_certificate_reason if reason else not result.no_certificate_reason


def test_an_ordinary_grid_is_proven_by_default(grid):
    assert qubo_pp.reconfigure(grid("mv_oberrhein")).certificate.is_optimal
