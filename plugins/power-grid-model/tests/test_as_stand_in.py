"""Once installed, the plugin changes how long a run takes, and not its answer."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import qubo_pp


def test_the_answer_and_its_figures_are_those_of_runpp_3ph(ring):
    quick = qubo_pp.reconfigure(ring, prove=False)
    slow = qubo_pp.reconfigure(ring, power_flow="three-phase")
    assert any("'power-grid-model' stands in" in note for note in quick.notes)
    assert not any("stands in" in note for note in slow.notes)
    assert not quick.warnings
    assert quick.open_lines == slow.open_lines != [4]
    assert (quick.after.power_flow, quick.after.loss_kw) == ("three-phase", slow.after.loss_kw)


def test_every_step_of_a_long_period_is_run(ring):
    scaling = np.tile([0.4, 1.0], 280)
    times = pd.date_range("2026", periods=len(scaling), freq="h")
    table = pd.DataFrame(dict.fromkeys(ring.asymmetric_load.index, scaling), times)
    whole, two = (
        qubo_pp.validate(ring, profiles={"asymmetric_load.scaling": rows}, power_flow=name)
        for rows, name in ((table, "auto"), (table[:2], "three-phase"))
    )
    assert (whole.loss_kw, whole.min_vm_pu) == pytest.approx((two.loss_kw, two.min_vm_pu), 1e-4)
    assert not any("estimates" in note for note in whole.notes)


def test_after_ctrl_c_typical_steps_stand_for_the_period(ring):
    def interrupt(task, done, total):
        if (task, done) == ("AC power flows", 2):
            signal.raise_signal(signal.SIGINT)

    times = pd.date_range("2026", periods=5000, freq="h")
    profiles = {"asymmetric_load.scaling": pd.DataFrame({0: 1.0}, times)}
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = qubo_pp.reconfigure(ring, profiles=profiles, progress=interrupt)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (result.status, result.period.steps) == ("interrupted", 5000)
    assert any("estimates" in warning for warning in result.warnings)


def test_a_balanced_run_does_not_import_the_library():
    code = "import sys, qubo_pp_power_grid_model as p; p.PowerGridModel(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "qubo_pp_power_grid_model" in modules.split()
    assert "power_grid_model" not in modules.split()
