"""python -m benchmarks.unbalanced [PART ...]: unbalanced grids, and balanced batches, in CPU time.

It needs plugins/power-grid-model. The parts are solve, week, year and balanced. The part
`without` repeats the solve with `runpp_3ph` alone.
"""

from __future__ import annotations

import copy
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pf.runpp_3ph import runpp_3ph

import qubo_pp
from benchmarks.tables import header, row

HOURS = {"week": 168, "year": 8760}
BALANCED_STEPS, BATCH_STEPS = 4000, 500


def main() -> None:
    parts = sys.argv[1:] or ["solve", "week", "year", "balanced"]
    net = on_one_phase(qubo_pp.load_net("lv_schutterwald"))
    qubo_pp.reconfigure("ieee_european_lv_asymmetric")  # compiles and imports, outside any timing
    qubo_pp.reconfigure("case33bw", min_vm_pu=0.94)
    with np.errstate(invalid="ignore"):
        unit_s = min(
            timed(partial(runpp_3ph, copy.deepcopy(net), numba=False))[0] for _ in range(3)
        )
    header("run", "CPU (s)", f"runpp_3ph of {unit_s:.2f} s", "peak (MB)", "before, after (kW)")
    for part in (part for part in parts if part != "balanced"):
        options: dict[str, Any] = {"power_flow": "three-phase"} if part == "without" else {}
        if part in HOURS:
            options["profiles"] = daily_profiles(net, "asymmetric_load", HOURS[part])
        command: Any = qubo_pp.validate if part == "week" else qubo_pp.reconfigure
        seconds, result = timed(partial(command, net, **options))
        checks = [result] if part == "week" else [result.before, result.after]
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
        losses = ", ".join(f"{check.loss_kw:.3f}" for check in checks)
        row(part, f"{seconds:.1f}", f"{seconds / unit_s:.1f}", f"{peak_mb:,.0f}", losses)
    if "balanced" in parts:
        compare_balanced(qubo_pp.load_net("lv_schutterwald"))


def on_one_phase(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """Put each load on a random phase, and add usual zero-sequence data."""
    line, trafo, load = net.line, net.trafo, net.load
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1000.0, 0.1, 1.0, 0.1
    line["r0_ohm_per_km"], line["x0_ohm_per_km"] = 4 * line.r_ohm_per_km, 4 * line.x_ohm_per_km
    line["c0_nf_per_km"] = line.c_nf_per_km
    trafo["vk0_percent"], trafo["vkr0_percent"] = trafo.vk_percent, trafo.vkr_percent
    trafo[["vector_group", "mag0_percent", "mag0_rx", "si0_hv_partial"]] = "Dyn", 100.0, 0.0, 0.9
    phases = np.random.default_rng(0).choice([*"abc"], len(load))
    for each, phase in zip(load.itertuples(), phases, strict=True):
        powers = {f"p_{phase}_mw": each.p_mw, f"q_{phase}_mvar": each.q_mvar}
        pp.create_asymmetric_load(net, each.bus, **powers)
    net["load"] = load.iloc[:0]
    return net


def daily_profiles(net: pp.pandapowerNet, table: str, steps: int) -> dict[str, pd.DataFrame]:
    """Scale every load by an hourly curve of days and seasons, with noise of its own."""
    hours = np.arange(steps)[:, None]
    curve = 0.55 - 0.2 * np.cos(2 * np.pi * hours / 24) + 0.1 * np.cos(2 * np.pi * hours / 8760)
    scaling = curve * np.random.default_rng(0).uniform(0.7, 1.3, (steps, len(net[table])))
    times = pd.date_range("2016", periods=steps, freq="h")
    return {f"{table}.scaling": pd.DataFrame(scaling, times, net[table].index)}


def compare_balanced(net: pp.pandapowerNet) -> None:
    """Time all of `validate` against power-grid-model's bare batch, by its fastest method."""
    profiles = daily_profiles(net, "load", BALANCED_STEPS)
    qubo_pp.validate(net, profiles=daily_profiles(net, "load", 24))
    own_s, check = timed(partial(qubo_pp.validate, net, profiles=profiles))
    header("balanced", "CPU (s)", "ours over it", "mean loss (kW)")
    row("qubo_pp.validate", f"{own_s:.1f}", "", f"{check.loss_kw:.3f}")
    for method in ("iterative_current", "newton_raphson"):
        seconds, loss_kw = balanced_batch(net, profiles["load.scaling"].to_numpy(), method)
        row(method, f"{seconds:.1f}", f"{own_s / seconds:.2f}", f"{loss_kw:.3f}")


def balanced_batch(net: pp.pandapowerNet, scaling: np.ndarray, method: str) -> tuple[float, float]:
    """Return the CPU time of the batches alone, with voltages, loadings and losses as output."""
    import power_grid_model as pgm
    from power_grid_model_io.converters import PandaPowerConverter

    net = copy.deepcopy(net)
    net["trafo"] = trafo = net.trafo.drop(columns="vector_group", errors="ignore")
    trafo["i0_percent"] = trafo.i0_percent.clip(trafo.pfe_kw / trafo.sn_mva / 9.999)  # or it warns
    arrays: Any = PandaPowerConverter().load_input_data(net, make_extra_info=False)[0]
    loads = arrays["sym_load"] = arrays["sym_load"][: len(net.load)]  # without the empty ZIP shares
    arrays["source"]["sk"] = 1e20
    model, seconds, loss_w = pgm.PowerGridModel(arrays), 0.0, 0.0
    branches = dict.fromkeys(("line", "transformer"), ("loading", "p_from", "p_to"))
    wanted: Any = {"node": ["u_pu"], **{kind: list(names) for kind, names in branches.items()}}
    for part in np.split(scaling, BALANCED_STEPS // BATCH_STEPS):
        update: Any = {"sym_load": {c: loads[c] * part for c in ("p_specified", "q_specified")}}
        solve = partial(model.calculate_power_flow, calculation_method=method, update_data=update)
        spent_s, output = timed(partial(solve, output_component_types=wanted))
        seconds += spent_s
        loss_w += sum((output[kind]["p_from"] + output[kind]["p_to"]).sum() for kind in branches)
    return seconds, loss_w / 1000 / len(scaling)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


if __name__ == "__main__":
    main()
