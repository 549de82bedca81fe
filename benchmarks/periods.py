"""python -m benchmarks.periods: the time and memory of whole commands on long periods."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import qubo_pp
from benchmarks.processes import run_python
from benchmarks.tables import header, row

YEAR = ("--profiles", "simbench")
STEPS_PER_YEAR = 35_136


def main() -> None:
    qubo_pp.reconfigure("case33bw", min_vm_pu=0.94)  # compiles, outside any timing
    header("grid", "steps", "before (kWh)", "after (kWh)", "changes", "time (s)", "peak (MB)")
    measure("1-MV-rural--0-sw", "1-MV-rural--0-sw", *YEAR)
    measure("with a schedule", "1-MV-rural--0-sw", *YEAR, "--operation-cost-kwh", "20")
    measure("1-MVLV-rural-all-0-sw", "1-MVLV-rural-all-0-sw", *YEAR)
    with tempfile.TemporaryDirectory() as folder:
        qubo_pp.save_net(qubo_pp.generate_grid(300), grid := Path(folder) / "grid.json")
        (profiles := Path(folder) / "profiles").mkdir()
        for steps in (STEPS_PER_YEAR, 10 * STEPS_PER_YEAR):
            times = pd.date_range("2016", periods=steps, freq="15min", name="time")
            scaling = np.random.default_rng(0).uniform(0, 3, (steps, 5)).round(3)
            pd.DataFrame(scaling, times).to_csv(profiles / "load.scaling.csv")
            measure("generated 300", str(grid), "--profiles", str(profiles))


def measure(name: str, *arguments: str) -> None:
    seconds, peak_mb, output = run_python("-m", "qubo_pp", "solve", *arguments, "--json")
    result = json.loads(output)
    period, schedule = result["period"], result["schedule"]
    after_kwh = schedule["loss_kwh"] if schedule else period["loss_after_kwh"]
    changes = schedule["operations"] if schedule else result["changes"]
    figures = period["steps"], period["loss_before_kwh"], after_kwh, changes, seconds, peak_mb
    row(name, *(f"{figure:,.0f}" for figure in figures))


if __name__ == "__main__":
    main()
