"""The encoder `exchanges` on the model of a chip, beside two controls.

python -m benchmarks.chip case33bw 1000:25 [GRID...] --calls 10 50

BUSES:LOOPS stands for a generated grid.
"""

from __future__ import annotations

import argparse
import re
import statistics
from itertools import product
from pathlib import Path
from typing import Any

import qubo_pp
from benchmarks.tables import header, row

READS = 100


def load(grid: str) -> Any:
    if sizes := re.fullmatch(r"(\d+):(\d+)", grid):
        return qubo_pp.generate_grid(*map(int, sizes.groups()))
    return qubo_pp.load_net(grid)


def sampled(net: Any, encoder: str, sampler: str, calls: int, seed: int) -> qubo_pp.Result:
    options = {"max_calls": calls, "num_reads": READS}
    raw: dict[str, Any] = {"polish": False, "prove": False, "seed": seed}
    return qubo_pp.reconfigure(
        net, encoder=encoder, sampler=sampler, sampler_options=options, **raw
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="+")
    parser.add_argument("--encoder", default="exchanges")
    parser.add_argument("--samplers", default="simulated-qpu,descent,random")
    parser.add_argument("--calls", type=int, nargs="+", default=[10, 50])
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    pairs = list(product(given.samplers.split(","), given.calls))

    print("The median AC loss above that of the default run. simulated-qpu is a classical model.")
    header("grid", "buses", "bits", "today", *(f"`{name}`, {calls}" for name, calls in pairs))
    for grid in given.grids:
        net = load(grid)
        best = qubo_pp.reconfigure(net, prove=False)
        losses_kw, bits = [best.ac_loss_before_kw], 0
        for pair in pairs:
            runs = [sampled(net, given.encoder, *pair, seed) for seed in range(given.seeds)]
            losses_kw.append(statistics.median(run.ac_loss_after_kw for run in runs))
            bits = max(bits, *(run.sampler.details["largest_qubo_variables"] for run in runs))
        shares = (
            "-" if kw is None else f"{kw / best.ac_loss_after_kw - 1:z.2%}" for kw in losses_kw
        )
        row(Path(grid).stem, f"{len(net.bus):,}", str(bits), *shares)


if __name__ == "__main__":
    main()
