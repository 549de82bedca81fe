"""Controllers and power flow options, against `runpp(run_control=True)` on every radial state."""

import copy
import gc

import numpy as np
import pandapower as pp
import pytest
from pandapower import control
from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve

import qubo_pp
from qubo_pp.grid.circuit.circuit import Configured
from qubo_pp.testing import check_power_flow
from tests import truth
from tests.small_grids import RING, all_solved, three_feeders


def _below_a_transformer(net, random):
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    net.ext_grid["vm_pu"] = random.uniform(0.97, 1.03)
    return high


def discrete_tap(net, random):
    pp.create_transformer(net, _below_a_transformer(net, random), 0, "25 MVA 110/20 kV")
    lowest_pu = random.uniform(1.0, 1.03)
    control.DiscreteTapControl(net, 0, lowest_pu, lowest_pu + 0.02)


def continuous_tap(net, random):
    pp.create_transformer(net, _below_a_transformer(net, random), 0, "25 MVA 110/20 kV")
    control.ContinuousTapControl(net, 0, random.uniform(1.0, 1.04), tol=1e-6)


def three_winding_tap(net, random):
    high, low = _below_a_transformer(net, random), pp.create_bus(net, 10.0)
    pp.create_transformer3w(net, high, 0, low, "63/25/38 MVA 110/20/10 kV")
    control.DiscreteTapControl(net, 0, 1.02, 1.04, side="mv", element="trafo3w")


def shunt(net, random):
    pp.create_shunt(net, int(random.integers(1, 6)), -0.4, step=0, max_step=6)
    control.DiscreteShuntController(net, 0, 1.006, tol=0.002)


def q_of_v(net, random):
    pp.create_sgen(net, int(random.integers(1, 6)), random.uniform(1, 3), sn_mva=4.0)
    curve = QVCurve([0, 0.995, 1.015, 2], [0.4, 0.4, -0.4, -0.4])
    DERController(net, [0], q_model=QModelQVCurve(curve))


def q_limits(net, random):
    pp.create_gen(net, int(random.integers(1, 6)), 0.5, 1.01, min_q_mvar=-0.3, max_q_mvar=0.3)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def line_temperature(net, random):
    net.line["temperature_degree_celsius"] = random.uniform(0, 120, len(net.line))
    net.line["alpha"] = 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)


class ShedsWhenLow(control.basic_controller.Controller):
    """A user's own class: it halves load 1 once, if its voltage is low."""

    def initialize_control(self, net):
        self.has_acted = False

    def is_converged(self, net):
        return self.has_acted or net.res_bus.vm_pu[2] > 1.003

    def control_step(self, net):
        net.load.loc[1, "scaling"], self.has_acted = 0.5, True


def own_class(net, random):
    ShedsWhenLow(net)


def controlled(add, seed):
    random, net = np.random.default_rng(seed), three_feeders()
    net.line["length_km"] = random.uniform(1, 6, len(RING))
    net.load["p_mw"] = random.uniform(0.2, 2, len(net.load))
    add(net, random)
    return net


KINDS = [discrete_tap, continuous_tap, three_winding_tap, shunt, q_of_v, q_limits]
KINDS += [line_temperature, own_class]


@pytest.mark.parametrize(("seed", "add"), list(enumerate(KINDS)))
def test_the_answer_is_the_best_of_all_states_under_control(seed, add):
    net = controlled(add, seed)
    given = copy.deepcopy(net)
    losses_kw = {s: truth.loss_kw(n) for s, n in all_solved(net, run_control=True).items()}
    result = qubo_pp.reconfigure(net)
    assert result.ac_loss_before_kw == pytest.approx(losses_kw[5, 6], rel=1e-4)
    assert result.ac_loss_after_kw == pytest.approx(losses_kw[tuple(result.open_lines)], rel=1e-4)
    assert result.ac_loss_after_kw == pytest.approx(min(losses_kw.values()), rel=1e-4)
    assert result.certificate.is_optimal
    assert result.certificate.lower_bound_kw <= min(losses_kw.values()) * (1 + 1e-4)
    assert net.trafo.equals(given.trafo)
    assert net.sgen.equals(given.sgen)


@pytest.mark.parametrize("seed", range(2))
def test_the_bound_under_tap_control_holds_without_enumeration(seed):
    net = controlled(discrete_tap, 10 + seed)
    least_kw = min(map(truth.loss_kw, all_solved(net, run_control=True).values()))
    certificate = qubo_pp.reconfigure(net, polish=False, prove=True).certificate
    assert 0.9 * least_kw < certificate.lower_bound_kw <= least_kw


def test_taps_are_reported_and_can_be_frozen(tmp_path):
    net = controlled(discrete_tap, 0)
    net.ext_grid["vm_pu"] = 0.97
    result = qubo_pp.reconfigure(net)
    solved = copy.deepcopy(net)
    result.apply(solved)
    pp.runpp(solved, run_control=True, **truth.QUICKLY)
    assert [tap.position for tap in result.after.taps] == [solved.trafo.tap_pos[0]] != [0]
    result.write_report(tmp_path / "report.html")
    assert 'id="taps"' in (tmp_path / "report.html").read_text()
    frozen = qubo_pp.validate(net, controls=False)
    assert frozen.loss_kw == pytest.approx(truth.loss_kw(truth.run(net)))


def test_a_controller_that_hunts_is_held_and_nothing_is_proven():
    net = controlled(discrete_tap, 0)
    net.controller.object[0].vm_lower_pu, net.controller.object[0].vm_upper_pu = 1.0201, 1.0202
    result = qubo_pp.reconfigure(net)
    assert "Held as stored" in result.warnings[0]
    assert result.certificate is None
    assert result.ac_loss_before_kw == pytest.approx(truth.loss_kw(truth.run(net)))


def test_a_switch_rating_binds():
    net = three_feeders()
    best = qubo_pp.reconfigure(net)
    tie = next(line for line in (5, 6) if line not in best.open_lines)
    net.switch.loc[tie, "in_ka"] = 0.01
    result = qubo_pp.reconfigure(net)
    kept = [n for n in all_solved(net).values() if not n.res_switch.loading_percent[tie] > 100]
    assert result.ac_loss_after_kw == pytest.approx(min(map(truth.loss_kw, kept)))
    assert result.ac_loss_after_kw > best.ac_loss_after_kw
    assert qubo_pp.validate(net, best.open_lines).violations[0].table == "switch"


def test_the_public_check_finds_a_power_flow_that_ignores_switches():
    class Deaf:
        def run(self, net):
            net.switch["closed"] = True
            pp.runpp(net, **truth.QUICKLY)
            return qubo_pp.PowerFlowResult.from_tables(net)

    with pytest.raises(AssertionError, match="has a voltage"):
        check_power_flow(Deaf, three_feeders())


def test_a_power_flow_frees_its_factors_without_the_collector(grid):
    def count():
        return sum(type(each) is Configured for each in gc.get_objects())

    gc.disable()
    try:
        before = count()
        qubo_pp.validate(grid("ladder"))
        assert count() == before
    finally:
        gc.enable()
