"""python -m benchmarks.solving_again [GRID ...]: an update for new loads, against a power flow."""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np
import pandapower as pp

import qubo_pp
from benchmarks.tables import header, row

UPDATES = 30


def main() -> None:
    names = ["case33bw", "mv_oberrhein", *sys.argv[1:]]
    nets = {Path(name).stem: qubo_pp.load_net(name) for name in names}
    header("grid", "buses", "update (ms)", "power flow (ms)", "above a full search")
    for name, net in (nets | {"generated 1000": qubo_pp.generate_grid(1000)}).items():
        solver, random = qubo_pp.Reconfigurer(net), np.random.default_rng(0)
        scaling, times_ms, excess = net.load.scaling.copy(), [], []
        for number in range(UPDATES):
            net.load["scaling"] = scaling * random.uniform(0.5, 1.1, len(scaling))
            update = solver.solve(net)
            if number % 3 == 0:
                full = qubo_pp.reconfigure(net, prove=False)
                excess.append(update.ac_loss_after_kw / full.ac_loss_after_kw - 1)
            update.apply(net)
            started = time.perf_counter()
            pp.runpp(net)
            times_ms.append([1000 * update.seconds, 1000 * (time.perf_counter() - started)])
        medians = (f"{each:.0f}" for each in np.median(times_ms, axis=0))
        row(name, f"{len(net.bus):,}", *medians, f"{max(0, *excess):.3%}")


if __name__ == "__main__":
    main()
