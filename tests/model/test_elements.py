"""Each element of a net is modelled as pandapower models it."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qubo_pp
from qubo_pp.errors import NoSolutionError
from qubo_pp.topology.spanning import all_trees
from tests import truth
from tests.modelling import modelled_grid, solver_of


@pytest.mark.parametrize("policy", ["auto", "auto,bus-switches", "all-lines"])
@given(position=st.integers(0, 10**4))
@settings(max_examples=3)
def test_own_ac_solver_matches_pandapower_with_every_element(policy, position, grid):
    solver = solver_of(grid("every_element"), policy)
    network = solver.grid.network
    trees = list(all_trees(network, network.open_links_by_preference(network.switchable)))
    state = trees[position % len(trees)]
    own, theirs = solver.estimate(state), solver.reported(state)
    assert theirs.converged.all()
    np.testing.assert_allclose(own.loss_kw, theirs.loss_kw, rtol=1e-4)
    np.testing.assert_allclose(own.bus_vm_pu, theirs.bus_vm_pu, atol=1e-6)
    np.testing.assert_allclose(
        own.loading_percent, np.nan_to_num(theirs.loading_percent), atol=0.05
    )


def test_the_answer_is_the_best_of_all_trees_in_pandapower(grid):
    net = grid("every_element")
    solver, result = solver_of(net), qubo_pp.reconfigure(net)
    trees = all_trees(solver.grid.network, solver.grid.network.open_today)
    result.apply(net)
    assert result.ac_loss_after_kw == pytest.approx(truth.loss_kw(truth.run(net)))
    assert result.ac_loss_after_kw == pytest.approx(
        min(solver.reported(t).loss_kw[0] for t in trees)
    )
    assert "line 12, load 3" in " ".join(result.notes)
    assert "trafo 0, trafo 1" in " ".join(result.notes)


DRAWS_MVA = {
    "load": (lambda net: pp.create_load(net, 1, 2, 1, scaling=0.5), 1 + 0.5j),
    "sgen": (lambda net: pp.create_sgen(net, 1, 2, 1, scaling=0.5), -1 - 0.5j),
    "gen": (lambda net: pp.create_gen(net, 1, 2, scaling=0.5), -1),
    "storage": (lambda net: pp.create_storage(net, 1, 2, 9, q_mvar=1), 2 + 1j),
    "motor": (lambda net: pp.create_motor(net, 1, 0.4, 0.8, efficiency_percent=50), 0.8 + 0.6j),
    "shunt": (lambda net: pp.create_shunt(net, 1, -1, 0.1, step=2, max_step=2), 0.2 - 2j),
    "ward": (lambda net: pp.create_ward(net, 1, 1, 2, 3, 4), 4 + 6j),
    "asymmetric": (lambda net: pp.create_asymmetric_load(net, 1, 1, 2, 3, 1), 6 + 1j),
    "dcline": (lambda net: pp.create_dcline(net, 1, 0, 2, 0, 0, 1, 1), 2),
    "out of service": (lambda net: pp.create_load(net, 1, np.nan, in_service=False), 0),
}


@pytest.mark.parametrize("element", DRAWS_MVA)
def test_what_each_element_draws(element):
    net = pp.create_empty_network(sn_mva=7)
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 3, 0.4, 0.3, 0, 1, parallel=2)
    add, power_mva = DRAWS_MVA[element]
    add(net)
    network = modelled_grid(net).network
    assert network.power_mva[1, 0] == pytest.approx(power_mva)
    assert network.resistance_pu[0] == pytest.approx(3 * 0.4 / 2 / 20**2)


def test_voltage_corrected_model_loss_is_the_ac_loss_in_series_resistances(grid):
    net = grid("two_substations")
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    result = qubo_pp.reconfigure(net)
    assert result.model.after_kw == pytest.approx(result.ac_loss_after_kw, rel=3e-3)
    assert result.constant_current.after_kw > 1.02 * result.ac_loss_after_kw
    assert result.qubo.energy_after == pytest.approx(result.model.meshed_after_kw)


@pytest.mark.parametrize(
    "columns", [["r_ohm_per_km"], ["x_ohm_per_km"], ["r_ohm_per_km", "x_ohm_per_km"], ["length_km"]]
)
@pytest.mark.parametrize("prune", [False, True])
def test_a_loop_of_lines_without_impedance(columns, prune, grid):
    net, nearly = grid("ladder"), grid("ladder")
    net.line.loc[[1, 4, 6, 7], columns] = 0.0
    nearly.line.loc[[1, 4, 6, 7], columns] = 1e-5
    expected = qubo_pp.reconfigure(nearly, sampler="exhaustive")
    result = qubo_pp.reconfigure(net, prune=prune)
    assert result.ac_loss_after_kw == pytest.approx(expected.ac_loss_after_kw, rel=1e-3)


def test_a_slack_gen_is_a_source_and_two_sources_are_never_joined(grid):
    net = grid("ladder")
    pp.create_gen(net, 6, 0, slack=True)
    result = qubo_pp.reconfigure(net)
    result.apply(net)
    assert result.before.closed_loops == 1
    assert 6 not in pp.topology.connected_component(pp.topology.create_nxgraph(net), 0)


def test_a_meshed_start_and_a_bus_that_needs_a_tie_are_ordinary_input(grid):
    for open_lines, fault in (([], "not radial"), ([2, 5, 6, 7], "1 bus without supply: 3")):
        result = qubo_pp.reconfigure(truth.with_open_lines(grid("ladder"), open_lines))
        assert result.open_lines == [5, 6, 7]
        assert fault in result.before.faults[0]
        assert result.model.before_kw is None


def test_an_island_is_named(grid):
    net = grid("ladder")
    pp.create_load(net, pp.create_bus(net, 10, index=40), 0.2)
    assert "1 bus" in qubo_pp.reconfigure(net).warnings[0]
    assert qubo_pp.reconfigure(net).warnings[0].endswith("40.")


def test_a_single_bus():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 1)
    result = qubo_pp.reconfigure(net)
    assert (result.status, result.ac_loss_after_kw) == ("nothing_to_choose", 0)


def test_a_start_that_does_not_converge_is_solved_and_a_hopeless_load_is_refused(grid):
    net = truth.with_open_lines(grid("case33bw"), [1, 2, 7, 9, 24])
    net.load.scaling = 2.0
    result = qubo_pp.reconfigure(net)
    assert result.ac_loss_before_kw is None
    assert result.after.converged
    net.load.scaling = 100.0
    with pytest.raises(NoSolutionError, match="converges for no radial configuration"):
        qubo_pp.reconfigure(net)


def test_pandapower_ranks_the_candidates_where_the_own_solver_disagrees(grid, monkeypatch):
    monkeypatch.setattr("qubo_pp.grid.circuit.circuit._MOST_ITERATIONS", 1)
    result = qubo_pp.reconfigure(grid("ladder"))
    assert result.open_lines == [5, 6, 7]
    assert result.switching_order[-1].loss_kw == result.ac_loss_after_kw


def test_without_controls_the_controllers_take_no_part(grid):
    net = grid("two_substations")
    expected_kw = qubo_pp.reconfigure(net).ac_loss_after_kw
    pp.control.DiscreteTapControl(net, 0, 0.95, 0.96)
    result = qubo_pp.reconfigure(net, controls=False)
    assert result.ac_loss_after_kw == expected_kw
    assert "Controllers are not run" in result.notes[0]
