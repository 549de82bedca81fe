"""What tap control and metrics cost, each as a multiple of the run without it.

python -m benchmarks.operation [--parts taps,metrics] [--large GRID]
"""

from __future__ import annotations

import argparse
import cProfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandapower as pp

import qubo_pp
from benchmarks.processes import run_python
from benchmarks.tables import header, row
from qubo_pp.search import checks, goals

YEAR, REPEATS = "1-MV-comm--0-sw", 3


def best_time(task: Callable[[], Any], repeats: int = REPEATS) -> tuple[float, Any]:
    times_s = []
    for _ in range(repeats):
        started, outcome = time.perf_counter(), task()
        times_s.append(time.perf_counter() - started)
    return min(times_s), outcome


def with_taps() -> pp.pandapowerNet:
    net = qubo_pp.load_net("mv_oberrhein")
    for trafo in net.trafo.index:
        pp.control.DiscreteTapControl(net, trafo, 1.015, 1.035)
    return net


def with_failure_data() -> pp.pandapowerNet:
    net = qubo_pp.load_net("mv_oberrhein")
    per_km = net.line.type.map({"ol": 0.1}).fillna(0.03)
    net.line["failures_per_year"], net.line["repair_hours"] = per_km * net.line.length_km, 8.0
    net.load["customers"] = (400 * net.load.p_mw).round()
    return net


def taps() -> None:
    header("grid", "loss under control (kW)", "frozen (s)", "under control (s)", "ratio")
    snapshot = partial(qubo_pp.reconfigure, with_taps())
    year = partial(qubo_pp.reconfigure, qubo_pp.load_net(YEAR), profiles="simbench")
    for name, frozen, controlled in (
        ("mv_oberrhein", partial(snapshot, controls=False), snapshot),
        (f"{YEAR}, a year", year, partial(year, tap_set_point="net")),
    ):
        (frozen_s, _), (controlled_s, result) = best_time(frozen), best_time(controlled)
        losses = f"{result.before.loss_kw:,.3f} to {result.after.loss_kw:,.3f}"
        row(name, losses, *(f"{x:.2f}" for x in (frozen_s, controlled_s, controlled_s / frozen_s)))


def metrics(large: list[str]) -> None:
    header("mv_oberrhein", "loss (kW)", "SAIFI", "time (s)", "ratio")
    solve = partial(qubo_pp.reconfigure, with_failure_data())
    plain_s, _ = best_time(solve)
    cases: dict[str, dict[str, Any]] = {
        "plain": {},
        "`--limit saifi=today`": {"limits": {"saifi": "today"}},
        "`--objective saifi`": {"objective": "saifi"},
        "`--objective loading`": {"objective": "loading"},
        "`--trade-off saifi`": {"trade_off": "saifi"},
    }
    for name, options in cases.items():
        seconds, result = best_time(partial(solve, **options))
        figures = f"{result.after.loss_kw:,.3f}", f"{result.after.metrics['saifi']:.5f}"
        row(name, *figures, f"{seconds:.2f}", f"{seconds / plain_s:.1f}")

    header("grid", "whole command (s)", "reporting the metrics (s)", "share")
    for grid in ("mv_oberrhein", *large):
        whole_s = run_python("-m", "qubo_pp", "solve", grid, "--json")[0]
        metrics_s = reporting_s(qubo_pp.load_net(grid))
        row(Path(grid).stem, f"{whole_s:.2f}", f"{metrics_s:.3f}", f"{metrics_s / whole_s:.1%}")


def reporting_s(net: pp.pandapowerNet) -> float:
    """Return the time that a default run spends on setting up and reading its metrics."""
    profile = cProfile.Profile()
    profile.runcall(qubo_pp.reconfigure, net)
    return sum(
        entry.totaltime
        for entry in profile.getstats()
        if entry.code in (goals.goals_of.__code__, checks.measured.__code__)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", default="taps,metrics")
    parser.add_argument("--large", nargs="*", default=[], help="further grids to report metrics on")
    given = parser.parse_args()
    qubo_pp.reconfigure("case33bw")  # compiles, outside any timing
    if "taps" in given.parts:
        taps()
    if "metrics" in given.parts:
        metrics(given.large)


if __name__ == "__main__":
    main()
