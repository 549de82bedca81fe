"""A plugin that stands in for the reference: when it is believed, and what may not rest on it."""

from dataclasses import replace

import pytest

import qubo_pp
from qubo_pp.errors import NoSolutionError
from qubo_pp.grid.powerflow import operating, solver
from qubo_pp.grid.powerflow.runpp import Runpp
from tests.search.test_three_phase import unbalanced
from tests.small_grids import three_feeders


def ring():
    net = three_feeders()
    net.switch["unavailable"] = net.switch.index == 6
    return net


class Slow(Runpp):
    runs = 0

    def is_needed(self, net):
        return True

    def run(self, net):
        Slow.runs += 1
        return super().run(net)


def standing_in(distort=lambda result: result):
    """Return the options of a run in which `runpp`, distorted, stands in for itself."""

    class Quick(Runpp):
        stands_in_for = "slow"

        def run(self, net):
            return distort(super().run(net))

    class Plugin:
        @qubo_pp.hookimpl
        def qubo_pp_power_flows(self):
            return {"slow": Slow, "quick": Quick}

    Slow.runs = 0
    return {"plugins": [Plugin()]}


def raising(error):
    def distort(_):
        raise error

    return distort


@pytest.fixture(scope="module")
def best():
    return qubo_pp.reconfigure(ring())


def test_the_reference_runs_only_today_and_the_answer_and_nothing_is_proven(best, monkeypatch):
    monkeypatch.setattr(solver, "_QUICK_PROOF_MS", 0)
    result = qubo_pp.reconfigure(ring(), **standing_in())
    assert (result.open_lines, Slow.runs, result.certificate) == (best.open_lines, 2, None)
    assert "'quick' stood in" in result.no_certificate_reason
    assert not qubo_pp.restore(ring(), [0], **standing_in()).proven_optimal


def test_for_a_proof_the_reference_runs_every_state(best):
    result = qubo_pp.reconfigure(ring(), **standing_in())
    assert result.certificate.lower_bound_kw == pytest.approx(best.after.loss_kw)
    assert Slow.runs > 2
    assert qubo_pp.restore(ring(), [0], **standing_in()).proven_optimal


@pytest.mark.parametrize(
    "distort",
    [
        lambda result: replace(result, loss_kw=1e4 / result.loss_kw),
        raising(KeyError("bus")),
        raising(NoSolutionError()),
    ],
)
def test_a_stand_in_that_differs_is_dismissed_with_a_warning(best, distort):
    result = qubo_pp.reconfigure(ring(), prove=False, **standing_in(distort))
    assert result.open_lines == best.open_lines
    assert result.warnings == ["'quick' differs from the slower reference, which took over."]


@pytest.mark.parametrize("error_pu", [-6e-5, 6e-5])
def test_near_a_limit_the_reference_decides(best, error_pu):
    """The limit lies between the two solvers' voltages in the state of least loss."""
    net, limit_pu = ring(), best.after.min_vm_pu + error_pu / 2
    options = standing_in(lambda result: replace(result, vm_pu=result.vm_pu + error_pu))
    result = qubo_pp.reconfigure(net, min_vm_pu=limit_pu, prove=False, **options)
    expected = qubo_pp.reconfigure(net, min_vm_pu=limit_pu, prove=False)
    assert result.open_lines == expected.open_lines


def test_a_slow_run_says_what_to_install(monkeypatch):
    assert not any("pip install" in note for note in qubo_pp.validate(unbalanced(0)).notes)
    monkeypatch.setattr(operating, "_SLOW_MS", 0)
    assert any("pip install" in note for note in qubo_pp.validate(unbalanced(0)).notes)
