import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import qubo_pp
from qubo_pp.errors import InvalidNetError
from tests import truth
from tests.small_grids import least_loss_kw, three_feeders


@pytest.mark.parametrize("switches", [False, True])
def test_each_update_is_the_best_radial_state_for_the_new_powers(switches):
    net, random = three_feeders(switches), np.random.default_rng(1)
    pp.create_sgen(net, 4, 0.0)
    solver, seen = qubo_pp.Reconfigurer(net), set()
    for _ in range(3):
        net.load["p_mw"], net.sgen["p_mw"] = random.uniform(0, 3, 5) ** 2 / 3, random.uniform(0, 3)
        given = copy.deepcopy(net)
        update = solver.solve(net)
        assert truth.same_tables(net, given)
        assert update.ac_loss_before_kw == pytest.approx(truth.loss_kw(truth.run(net)))
        update.apply(net)
        assert update.ac_loss_after_kw == pytest.approx(truth.loss_kw(truth.run(net)))
        assert update.ac_loss_after_kw == pytest.approx(least_loss_kw(net))
        seen.add(tuple(update.open_lines))
    assert len(seen) > 1


def test_any_other_change_of_the_net_is_noticed(grid):
    net = grid("two_substations")
    solver = qubo_pp.Reconfigurer(net)
    for table, row, column, value in [
        ("ext_grid", net.ext_grid.index[0], "vm_pu", 1.04),
        ("line", 101, "length_km", 9.0),
        ("load", net.load.index[0], "in_service", False),
        ("switch", net.switch.index[~net.switch.closed][0], "closed", True),
    ]:
        net[table].loc[row, column] = value
        update = solver.solve(net)
        update.apply(net)
        assert update.ac_loss_after_kw == pytest.approx(truth.loss_kw(truth.run(net)))
    net.load.loc[net.load.index[1], "p_mw"] = np.nan
    with pytest.raises(InvalidNetError, match="column p_mw"):
        solver.solve(net)


def test_changes_count_from_the_present_state_and_limits_hold(grid):
    net = grid("case33bw")
    solver = qubo_pp.Reconfigurer(net, max_changes=2)
    assert solver.solve(net).ac_loss_after_kw == pytest.approx(153.493, abs=1e-3)
    solver.solve(net).apply(net)
    second = solver.solve(net)
    assert second.changes == 2
    assert second.ac_loss_after_kw < 150

    net = grid("case33bw")
    net.load.scaling = 0.9
    solver = qubo_pp.Reconfigurer(net, min_vm_pu=0.94)
    solver.solve(net).apply(net)
    net.load.scaling = 1.0
    assert truth.run(net).res_bus.vm_pu.min() < 0.94
    solver.solve(net).apply(net)
    assert truth.run(net).res_bus.vm_pu.min() >= 0.94


@pytest.mark.parametrize(("change_cost_kw", "switched_steps"), [(0, [0, 1, 2, 3]), (2, [0])])
def test_the_controller_switches_in_a_time_series_unless_it_would_chatter(
    change_cost_kw, switched_steps
):
    net = three_feeders()
    load_mw = pd.DataFrame({4: [0.1, 2.0, 0.1, 2.0]})
    ConstControl(net, "load", "p_mw", [4], data_source=DFData(load_mw), profile_name=[4])
    controller = qubo_pp.ReconfigurationController(net, change_cost_kw)
    writer = OutputWriter(net, output_path=None, log_variables=[("res_line", "pl_mw")])
    run_timeseries(net, range(4), verbose=False, numba=False)
    assert list(controller.updates) == switched_steps
    logged_kw = 1000 * writer.output["res_line.pl_mw"].sum(axis=1)
    for step, update in controller.updates.items():
        assert logged_kw[step] == pytest.approx(update.ac_loss_after_kw)


def test_a_net_with_the_controller_can_be_saved_and_run_again():
    net = three_feeders()
    qubo_pp.ReconfigurationController(net, 0.1)
    again = pp.from_json_string(pp.to_json(net), skip_checks=True)
    pp.runpp(again, run_control=True, numba=False)
    assert truth.loss_kw(again) == pytest.approx(least_loss_kw(three_feeders()))


def test_a_solver_and_a_net_with_its_controller_can_be_copied_and_pickled():
    net = qubo_pp.load_net("case33bw")
    solver = pickle.loads(pickle.dumps(qubo_pp.Reconfigurer(net)))
    assert solver.solve(net).open_lines == [6, 8, 13, 31, 36]

    qubo_pp.ReconfigurationController(net, change_cost_kw=2)
    twin = copy.deepcopy(net)
    pp.runpp(twin, run_control=True, numba=False)
    assert 1000 * twin.res_line.pl_mw.sum() == pytest.approx(144.537, abs=1e-3)
