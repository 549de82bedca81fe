"""The processor time and memory of whole commands on OpenDSS feeders, against OpenDSS alone.

python -m benchmarks.feeders [MASTER.dss ...] [--year MASTER.dss]
"""

from __future__ import annotations

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.tables import header, row

# Prints its own time, without that of the imports.
OPENDSS = """
import sys, time
from opendssdirect import dss
dss.Basic.AllowEditor(False)
started = time.process_time()
dss.Text.Commands(f'compile "{sys.argv[1]}"\\nset maxcontroliter=200\\n{sys.argv[2]}')
print(time.process_time() - started)
"""


def run_python(*arguments: str) -> tuple[float, float, str]:
    """Return the processor seconds and peak MB of a process with its workers, and its output."""
    before_s, peak_bytes = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), 0
    with tempfile.TemporaryFile("w+") as output:
        run = psutil.Popen([sys.executable, *arguments], stdout=output, stderr=subprocess.DEVNULL)
        while run.poll() is None:
            with suppress(psutil.Error):
                family = [run, *run.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family))
            time.sleep(0.5)
        output.seek(0)
        used_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s
        return used_s, peak_bytes / 2**20, output.read()


def opendss_s(master: Path, commands: str) -> float:
    """Time OpenDSS alone. It writes beside the master, so it gets a copy of the folder."""
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(master.parent, Path(folder) / "model") / master.name
        return float(run_python("-c", OPENDSS, str(copy), commands)[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("masters", nargs="*", type=Path, help="feeders to solve")
    parser.add_argument("--year", type=Path, help="a feeder to validate over its own year")
    given = parser.parse_args()
    header("feeder", "loss (kW)", "changes", "command (s)", "OpenDSS alone (s)", "peak (MB)")
    for master in given.masters:
        used_s, peak_mb, output = run_python("-m", "qubo_pp", "solve", str(master), "--json")
        result, own_s = json.loads(output), opendss_s(master, "solve")
        losses = f"{result['ac_loss_before_kw']:.3f} to {result['ac_loss_after_kw']:.3f}"
        figures = f"{used_s:.1f}", f"{own_s:.2f}", f"{peak_mb:.0f}"
        row(master.stem, losses, str(result["changes"]), *figures)
    if master := given.year:
        command = "validate", str(master), "--profiles", "yearly", "--json"
        used_s, peak_mb, output = run_python("-m", "qubo_pp", *command)
        own_s = opendss_s(master, "solve mode=yearly")
        figures = f"{used_s:.0f}", f"{own_s:.0f}", f"{peak_mb:.0f}"
        row(f"{master.stem}, a year", f"{json.loads(output)['loss_kw']:.3f}", "", *figures)


if __name__ == "__main__":
    main()
