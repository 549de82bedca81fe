"""python -m benchmarks.cases [CODE ...]: SimBench's own cases, against a run without them."""

from __future__ import annotations

import argparse
import copy
import time

import numpy as np
import pandapower as pp
import simbench

import qubo_pp
from benchmarks.tables import header, row

GRIDS = [f"1-MV-{kind}--{n}-sw" for kind in ("rural", "semiurb", "urban", "comm") for n in range(3)]
CASES = ("hL", "hW", "hPV", "lW", "lPV")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=GRIDS)
    qubo_pp.reconfigure("case33bw", min_vm_pu=0.94)  # compiles, outside any timing
    header("grid", "plain (kW)", "harms", "in cases (kW)", "harms", "gap", "plain (s)", "ratio")
    for code in parser.parse_args().grids:
        net, cells, seconds = qubo_pp.load_net(code), [], []
        today = excess_points(net)
        for cases in ("none", "auto"):
            started = time.process_time()
            result = qubo_pp.reconfigure(net, cases=cases)
            seconds.append(time.process_time() - started)
            result.apply(switched := copy.deepcopy(net))
            is_harm = excess_points(switched) > np.where(today > 0, today + 1, 1e-6)
            cells += [f"{result.ac_loss_after_kw:.3f}", f"{is_harm.any(axis=1).sum()}"]
        gap = f"{result.certificate.gap:.2%}" if result.certificate else "none"
        row(code, *cells, gap, f"{seconds[0]:.1f}", f"{seconds[1] / seconds[0]:.1f}")


def excess_points(net: pp.pandapowerNet) -> np.ndarray:
    """Return a row per case, with each element's excess in 0.001 pu or 1%, by pandapower alone."""
    values, net, rows = simbench.get_absolute_values(net, False), copy.deepcopy(net), []
    for case in CASES:
        for (table, column), frame in values.items():
            net[table].loc[frame.columns, column] = frame.loc[case].to_numpy()
        pp.runpp(net, numba=False)
        vm_pu = net.res_bus.vm_pu
        voltages = 1000 * np.fmax(net.bus.min_vm_pu - vm_pu, vm_pu - net.bus.max_vm_pu)
        loadings = (net[f"res_{table}"].loading_percent - 100 for table in ("line", "trafo"))
        rows.append(np.nan_to_num(np.concatenate([voltages, *loadings])).clip(0))
    return np.array(rows)


if __name__ == "__main__":
    main()
