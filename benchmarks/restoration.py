"""python -m benchmarks.restoration [GRID ...]: every outage, against a pandapower run for each."""

from __future__ import annotations

import argparse
import copy
import random
import time
from pathlib import Path

import pandapower as pp

import qubo_pp
from benchmarks.tables import header, row

GRIDS = ("case33bw", "mv_oberrhein", "1-MV-rural--0-sw", "1-MV-urban--0-sw")
# pandapower's time per outage hardly varies, so this many stand for all.
SAMPLED_OUTAGES = 30


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=GRIDS)
    parser.add_argument("--max-changes", type=int)
    parser.add_argument("--cases", default="none")
    given = parser.parse_args()

    qubo_pp.restore("case33bw", [5])  # compiles, outside any timing
    header(
        *("grid", "outages", "fully restored", "proven best", "confirmed"),
        *("CPU (s)", "one pandapower run each (s)", "ratio"),
    )
    for name in given.grids:
        net = qubo_pp.load_net(name)
        started = time.process_time()
        table = qubo_pp.contingencies(net, max_changes=given.max_changes, cases=given.cases).table
        own_s = time.process_time() - started
        floor_s = len(table) * power_flow_s(net, table["index"][table.table == "line"].tolist())
        row(
            Path(name).stem,
            f"{len(table):,}",
            f"{(table.status == 'restored').sum():,}",
            f"{table.proven_optimal.sum():,}",
            f"{table.confirmed.sum()} of {table.confirmed.count()}",
            f"{own_s:.1f}",
            f"{floor_s:.1f}",
            f"{own_s / floor_s:.2f}",
        )


def power_flow_s(net: pp.pandapowerNet, lines: list[int]) -> float:
    """Return the mean CPU time of one warm power flow with a line out, and no restoration."""
    net, seconds = copy.deepcopy(net), []
    # The first run compiles pandapower's kernels, and is not counted.
    for line in [lines[0], *random.Random(0).choices(lines, k=SAMPLED_OUTAGES)]:
        net.line.loc[line, "in_service"] = False
        started = time.process_time()
        pp.runpp(net, tolerance_mva=1e-6)
        seconds.append(time.process_time() - started)
        net.line.loc[line, "in_service"] = True
    return sum(seconds[1:]) / SAMPLED_OUTAGES


if __name__ == "__main__":
    main()
