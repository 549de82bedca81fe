"""An answer holds in every planning case, as pandapower runs it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qubo_pp
from tests import truth
from tests.modelling import solver_of
from tests.planning import CASES, HarmJudge, planned_net, radial_states, solved
from tests.small_grids import with_open


@pytest.fixture(scope="module")
def states():
    return radial_states()


@pytest.mark.parametrize(("seed", "has_taps"), [(1, False), (2, False), (3, True)])
def test_the_answer_is_the_best_state_that_does_no_harm_in_any_case(seed, has_taps, states):
    net = planned_net(seed, has_taps)
    judge, result = HarmJudge(net, CASES), qubo_pp.reconfigure(net, cases=CASES)
    losses_kw = {opened: truth.loss_kw(solved(with_open(net, opened), {})) for opened in states}
    best = next(filter(judge.accepts, sorted(states, key=losses_kw.get)))
    assert judge.accepts(tuple(result.open_lines))
    if judge.is_clean_today:  # otherwise a cure may be worth some loss
        assert result.ac_loss_after_kw == pytest.approx(losses_kw[best])
        assert result.proven_optimal
    assert "the cases peak, sun" in str(result.certificate)
    for name, case in CASES.items():
        theirs = solved(with_open(net, result.open_lines), case)
        assert result.after.cases[name].loss_kw == pytest.approx(truth.loss_kw(theirs))


@pytest.fixture(scope="module")
def net():
    return planned_net(1)


factors = st.floats(0, 2)
entries = st.fixed_dictionaries(
    {},
    optional={
        "load": factors,
        "sgen:PV": factors,
        "load.q_mvar": st.floats(-0.3, 0.3),
        "ext_grid.vm_pu": st.floats(0.97, 1.05),
        "trafo.tap_pos": st.integers(-4, 4),
    },
)


@given(first=entries, second=entries)
@settings(max_examples=7)
def test_a_case_means_the_same_to_the_net_and_to_the_circuit(net, first, second):
    solver = solver_of(net, cases={"first": first, "second": second})
    today, cases = solver.grid.network.open_today, solver.grid.cases
    own, theirs = solver.estimate(today, cases).planning, solver.by_reference(today, cases).planning
    np.testing.assert_allclose(own.bus_vm_pu, theirs.bus_vm_pu, atol=1e-6)
    np.testing.assert_allclose(own.loss_kw, theirs.loss_kw, rtol=1e-4)


def test_a_violation_and_an_unsafe_step_name_their_case(grid):
    cases = {"night": {"load": 0.3}, "peak": {"load": 1.3}}
    result = qubo_pp.reconfigure(grid("case33bw"), cases=cases, min_vm_pu=0.91, prove=False)
    assert {each.case for each in result.before.violations} == {"peak"}
    assert "in case peak" in str(result.before.violations[0])
    assert (result.before.cases["night"].ok, result.before.cases["peak"].ok) == (True, False)
    assert result.switching_order[0].unsafe_cases == ["peak"]
    assert result.after.ok


def test_cases_with_hours_stand_for_the_year(net):
    cases = {"peak": CASES["peak"] | {"hours": 760}, "sun": CASES["sun"] | {"hours": 8000}}
    result = qubo_pp.reconfigure(net, cases=cases)
    answer = with_open(net, result.open_lines)
    kwh = sum(cases[name]["hours"] * truth.loss_kw(solved(answer, CASES[name])) for name in cases)
    assert result.period.loss_after_kwh == pytest.approx(kwh, rel=1e-4)
    in_qubo = [qubo_pp.build_qubo(net, cases=each).bqm for each in ("none", CASES, cases)]
    assert in_qubo[0] == in_qubo[1] != in_qubo[2]


def test_an_answer_that_needs_its_generation_gets_a_warning():
    net = planned_net(1)
    net.load["p_mw"], net.sgen["bus"], net.sgen["p_mw"] = [3.0, 2.0, 0.2, 0.2, 0.2], 5, [0.0, 0.0]
    net.line["max_i_ka"], net.bus["min_vm_pu"] = 1.0, 0.9
    net.sgen["p_mw"], net.line.loc[4, "max_i_ka"] = [2.2, 0.0], 0.064
    net.line.loc[5, "length_km"], net.line.loc[[4, 6], "length_km"] = 40, 1
    result = qubo_pp.reconfigure(net)
    assert solved(with_open(net, result.open_lines), {"sgen": 0}).res_line.loading_percent[4] > 100
    assert "Without generation, the answer does harm: line 4" in " ".join(result.warnings)
    assert not qubo_pp.reconfigure(net, cases={"calm": {"sgen": 0}}).warnings


def test_a_restoration_holds_in_its_cases_and_through_its_window(grid):
    net, times = grid("case33bw"), pd.date_range("2026-03-03", periods=4, freq="6h")
    profiles = {"load.scaling": pd.DataFrame(np.outer([0.3, 0.5, 1.5, 0.4], np.ones(32)), times)}
    night = qubo_pp.restore(net, [1], profiles=profiles, during=(times[0], times[1]))
    assert (night.unserved_mw, night.after.ok) == (0, True)
    for options in (
        {"profiles": profiles, "during": tuple(times[1:3])},
        {"cases": {"peak": {"load": 1.5}}},
    ):
        plan = qubo_pp.restore(net, [5], **options)
        plan.apply(written := grid("case33bw"))
        assert plan.after.min_vm_pu == pytest.approx(
            solved(written, {"load": 1.5}).res_bus.vm_pu.min()
        )


def test_solving_again_keeps_the_cases(net):
    solver = qubo_pp.Reconfigurer(net, cases=CASES)
    assert solver.solve(net).open_lines == qubo_pp.reconfigure(net, cases=CASES).open_lines


def test_the_nets_own_cases_are_checked_by_solve_and_named_by_the_others():
    net = planned_net(1)
    columns = ["pload", "qload", "Wind_p", "PV_p", "RES_p", "Slack_vm"]
    net["loadcases"] = pd.DataFrame([[0.1, 0.2, 1.0, 0.8, 1.0, 1.015]], ["lW"], columns)
    by_hand = {
        "load.p_mw": net.load.p_mw * 0.1,
        "load.q_mvar": net.load.q_mvar * 0.2,
        "sgen.p_mw": net.sgen.p_mw * [0.8, 1.0],
        "ext_grid.vm_pu": 1.015,
    }
    own = qubo_pp.reconfigure(net, prove=False).before.cases["lW"]
    assert own.loss_kw == pytest.approx(truth.loss_kw(solved(net, by_hand)))
    assert "own cases are not checked: lW" in " ".join(qubo_pp.validate(net).notes)
