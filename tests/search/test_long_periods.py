"""Periods that are too long to hold, and so are run in chunks and modelled on typical steps."""

import os
import signal
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import qubo_pp
from qubo_pp.errors import TooLargeError
from qubo_pp.grid.cases import quantities
from qubo_pp.grid.circuit.readings import Envelope
from qubo_pp.grid.powerflow import long_periods
from qubo_pp.search import study
from tests import truth
from tests.modelling import modelled_grid


def scaling(steps, loads=32):
    frame = pd.DataFrame(np.random.default_rng(0).uniform(0.3, 1.1, (steps, loads)))
    return {"load.scaling": frame}


def test_chunks_give_the_figures_of_a_period_held_whole(grid, monkeypatch):
    options = {"profiles": scaling(900), "min_vm_pu": 0.94}
    whole = qubo_pp.reconfigure(grid("case33bw"), **options)
    monkeypatch.setattr(study, "_BRIEF_BUS_STEPS", 0)
    monkeypatch.setattr(long_periods, "_BUS_STEPS_PER_TASK", 33 * 250)
    chunked = qubo_pp.reconfigure(grid("case33bw"), **options)
    assert any("384 typical steps" in note for note in chunked.notes)
    assert chunked.open_lines == whole.open_lines
    assert chunked.period.loss_after_kwh == pytest.approx(whole.period.loss_after_kwh)
    assert whole.before.violations
    assert [(each.index, each.step, each.value) for each in chunked.before.violations] == [
        (each.index, each.step, pytest.approx(each.value)) for each in whole.before.violations
    ]


def test_memory_does_not_grow_with_the_steps(grid):
    def peak_bytes(steps):
        modelled = modelled_grid(grid("case33bw"), profiles=scaling(steps, 2), most_bus_steps=0)
        today = modelled.network.tree(modelled.network.open_today)
        tracemalloc.start()
        assert isinstance(modelled.case_model.envelope(modelled.cases, today), Envelope)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(70_000) < 1.2 * peak_bytes(7_000)


def test_validate_checks_every_step(grid):
    net, profiles = grid("case33bw"), scaling(500)
    profiles["load.scaling"].loc[321] = 1.5
    check = qubo_pp.validate(net, profiles=profiles)
    net.load["scaling"] = 1.5
    assert check.min_vm_pu == pytest.approx(truth.run(net).res_bus.vm_pu.min())
    assert {violation.step for violation in check.violations} == {"321"}
    profiles["load.scaling"].loc[321] = 50
    check = qubo_pp.validate(grid("case33bw"), profiles=profiles, min_vm_pu=0)
    assert (check.ok, check.failed_steps, check.violations) == (False, ["321"], [])


def test_a_period_past_the_limit_is_refused(grid, monkeypatch):
    monkeypatch.setattr(quantities, "MOST_BUS_STEPS", 33 * 99)
    with pytest.raises(TooLargeError, match="100 steps of 33 buses"):
        qubo_pp.reconfigure(grid("case33bw"), profiles=scaling(100))


@pytest.mark.parametrize("stop", ["time_limit", "interrupted"])
def test_a_schedule_stops_when_told_to(stop, grid):
    def interrupt(title, *_):
        if title == "Annealing" and not sent:
            sent.append(title)
            os.kill(os.getpid(), signal.SIGINT)

    sent = []
    told = {"time_limit_s": 0} if stop == "time_limit" else {"progress": interrupt}
    result = qubo_pp.reconfigure(
        grid("ladder"), profiles=scaling(5, 6), operation_cost_kwh=0, min_vm_pu=0, **told
    )
    assert result.status == stop
    assert (result.schedule.candidates, result.schedule.is_exhaustive) == (1, False)
    assert result.schedule.loss_kwh == pytest.approx(result.period.loss_after_kwh)
