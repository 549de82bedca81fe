"""Our samplers, plain descent and SCIP, side by side on one grid."""

from __future__ import annotations

from typing import Any

import pandapower as pp

import qubo_pp

METHODS = ("tree", "descent", "tabu", "sa", "scip")
RAW: dict[str, Any] = {"polish": False, "loss_model": "constant-current"}


def measure_methods(net: pp.pandapowerNet, seeds: int, limit_s: float) -> dict[str, Any]:
    """Return the AC loss and time of each method. `tree` is the worst of its seeds."""
    runs = [qubo_pp.reconfigure(net, seed=seed) for seed in range(seeds)]
    worst = max(runs, key=lambda result: result.ac_loss_after_kw)
    results = {
        "tree": worst,
        "descent": qubo_pp.reconfigure(net, sampler_options={"sweeps": 0, "restarts": 1}, **RAW),
        "tabu": qubo_pp.reconfigure(net, sampler="tabu", polish=False, time_limit_s=limit_s),
        "sa": qubo_pp.reconfigure(net, sampler="sa", polish=False, time_limit_s=limit_s),
    }
    cold = {"warm_start": False, "max_seconds": 2 * limit_s}
    results["scip"] = qubo_pp.reconfigure(net, sampler="scip", sampler_options=cold, **RAW)

    scip = results["scip"].sampler
    ours_kw = qubo_pp.reconfigure(net, **RAW).model.after_kw
    has_reached = scip.objective_kw is not None and scip.objective_kw <= ours_kw * (1 + 1e-6)
    return {
        "buses": len(net.bus),
        "before_kw": worst.ac_loss_before_kw,
        "loss_kw": {name: result.ac_loss_after_kw for name, result in results.items()},
        "seconds": {name: result.seconds for name, result in results.items()},
        "scip_reach_s": scip.details.get("best_found_s") if has_reached else None,
        "scip_proof_s": scip.details.get("solve_s") if scip.proven_optimal else None,
    }
