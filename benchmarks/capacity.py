"""python -m benchmarks.capacity [GRID ...]: a map of hosting capacity, in runs of pandapower."""

from __future__ import annotations

import argparse
import resource
import time
from pathlib import Path

import qubo_pp
from benchmarks.restoration import power_flow_s
from benchmarks.tables import header, row

_KB_PER_MB = 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=["mv_oberrhein"])
    qubo_pp.hosting_capacity("case33bw", [17])  # compiles, outside any timing
    header("grid", "buses", "changes", "median (MW)", "CPU (s)", "`runpp` a bus", "peak (MB)")
    for name in parser.parse_args().grids:
        net = qubo_pp.load_net(name)
        runpp_s = power_flow_s(net, net.line.index[net.line.in_service].tolist())
        for changes in (0, 2):
            started = time.process_time()
            study = qubo_pp.hosting_capacity(
                net, max_changes=changes, min_vm_pu=0.95, max_vm_pu=1.05
            )
            own_s, table = time.process_time() - started, study.table
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _KB_PER_MB
            row(
                *(Path(name).stem, f"{len(table):,}", str(changes)),
                *(f"{table.switched_mw.median():.3f}", f"{own_s:.1f}"),
                *(f"{own_s / runpp_s / len(table):.2f}", f"{peak_mb:.0f}"),
            )


if __name__ == "__main__":
    main()
