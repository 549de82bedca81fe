"""Cold beside warm starts: reads of the whole QUBO, and searches in windows.

python -m benchmarks.warm_starts GRID... --parts whole,windows
"""

from __future__ import annotations

import argparse
import math
import statistics
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from dwave.samplers import TabuSampler

import qubo_pp
from benchmarks.tables import header, row

READ_MS, READS, WINDOW_VARIABLES = 300, 4, (60, 180)


def sampled(net: Any, **options: Any) -> tuple[float, int]:
    """Return the least loss in the model that a sampler finds on its own, and its reads."""
    fixed: dict[str, Any] = {"loss_model": "constant-current", "polish": False, "prove": False}
    sampling = qubo_pp.reconfigure(net, **fixed, **options).sampler
    return sampling.objective_kw or math.inf, sampling.reads


def whole_qubos(grids: list[str]) -> None:
    """Print the best energy of each way to start, as a multiple of the optimum's."""
    header("grid", "variables", "today", "cold reads", "warm reads", "warm search", "its reads")
    for grid in grids:
        net = qubo_pp.load_net(grid)
        qubo, tabu = qubo_pp.build_qubo(net, encoder="winding"), TabuSampler()
        least = sampled(net)[0] - qubo.unmeshed_loss_kw
        reads = {"timeout": READ_MS, "num_reads": READS, "seed": 0}
        starts = {"initial_states": [qubo.today_sample()] * READS}
        energies = [
            qubo.bqm.energy(qubo.today_sample()),
            tabu.sample(qubo.bqm, **reads).first.energy,
            tabu.sample(qubo.bqm, **reads, **starts).first.energy,
        ]
        sampler = qubo_pp.BqmSampler(
            tabu, max_variables=5000, warm_start=True, timeout=READ_MS // 10, num_reads=20
        )
        found_kw, count = sampled(net, encoder="winding", sampler=sampler)
        energies.append(found_kw - qubo.unmeshed_loss_kw)
        ratios = (f"{energy / least:.3f}" for energy in energies)
        row(Path(grid).stem, f"{len(qubo.bqm):,}", *ratios, f"{count:,}")


def windows(grids: list[str], samplers: list[str], caps: list[int], seeds: int) -> None:
    """Print the median share by which the model's loss is above `tree`'s, after so many calls."""
    header("grid", "sampler", "window", "start", *(f"{cap:,} calls" for cap in caps))
    for grid in grids:
        net = qubo_pp.load_net(grid)
        least_kw = sampled(net)[0]
        for sampler, size, is_warm in product(samplers, WINDOW_VARIABLES, (False, True)):
            sizes, cells = {"max_variables": size, "window_variables": size}, []
            for cap in caps:
                options = {"max_calls": cap, "warm_start": is_warm, **sizes}
                search = partial(sampled, net, sampler=sampler, sampler_options=options)
                median_kw = statistics.median(search(seed=seed)[0] for seed in range(seeds))
                cells.append(f"{median_kw / least_kw - 1:.2%}")
            row(Path(grid).stem, f"`{sampler}`", str(size), "warm" if is_warm else "cold", *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="+")
    parser.add_argument("--parts", default="whole,windows")
    parser.add_argument("--samplers", default="tabu")
    parser.add_argument("--calls", type=int, nargs="+", default=[300, 600, 1200])
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    if "whole" in given.parts:
        whole_qubos(given.grids)
    if "windows" in given.parts:
        windows(given.grids, given.samplers.split(","), given.calls, given.seeds)


if __name__ == "__main__":
    main()
