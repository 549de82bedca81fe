"""The whole path: net -> network -> problem -> samples -> AC check -> result."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from qubo_pp._utils.control import Control, Progress
from qubo_pp._utils.parallel import open_executor
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp.api.result import Result
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.options import Options, PluginOptions, Policy
from qubo_pp.search.pipeline import study_and_search
from qubo_pp.search.proof import prove_answer
from qubo_pp.studies.reconfiguration.restorable import with_n_minus_1
from qubo_pp.studies.reconfiguration.savings_curve import savings_curve as find_savings_curve
from qubo_pp.studies.reconfiguration.schedule import plan_schedule
from qubo_pp.studies.reconfiguration.solution import assemble
from qubo_pp.studies.reconfiguration.trade_off import trade_off as find_trade_off

# Under a time limit, the N-1 condition and a trade-off get the rest.
_TIME_SHARE_OF_SEARCH = 0.4


@keeping_filters()
def reconfigure(
    net: NetSource,
    *,
    encoder: Any = "auto",
    loss_model: Any = None,
    sampler: Any = "tree",
    plugins: Iterable[Any] = (),
    seed: int = 0,
    switchable: Policy = "auto",
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    keep_open: Iterable[int | str] = (),
    keep_closed: Iterable[int | str] = (),
    max_changes: int | None = None,
    change_cost_kw: float = 0.0,
    allow_phase_mismatch: bool = False,
    profiles: Any = None,
    operation_cost_kwh: float | None = None,
    prune: bool = False,
    polish: bool = True,
    time_limit_s: float | None = None,
    executor: Executor | str | None = None,
    progress: Progress | None = None,
    encoder_options: PluginOptions = None,
    loss_model_options: PluginOptions = None,
    sampler_options: PluginOptions = None,
    prove: bool | None = None,
    n_minus_1: int | None = None,
    savings_curve: bool = False,
    price_per_mwh: float | None = None,
    power_flow: Any = "auto",
    controls: bool = True,
    tap_set_point: float | str | None = None,
    metrics: Iterable[Any] = (),
    objective: Any = "loss",
    limits: Mapping[Any, float | str] | None = None,
    trade_off: Any = None,
    failure_rate: str | None = None,
    repair_time: str | None = None,
    customers: str | None = None,
    switching_time: float = 1.0,
    lost_load_per_mwh: float | None = None,
    loss_hours: float | None = None,
    cases: Any = "auto",
) -> Result:
    """Find the radial configuration of `net` that loses the least. `net` does not change.

    Args:
        net: A pandapower net, a file, or a built-in name.
        encoder: The formulation of the QUBO, by name or as an object.
        loss_model: The model of the loss that the sampler minimises, by name or as an object.
            The default is "voltage-corrected". Under an exact sampler it is "constant-current",
            since a proof concerns one fixed model.
        sampler: The search method, by name or as an object. It may be any dimod sampler.
        plugins: Modules, objects or Python files that implement hooks.
        seed: The same seed gives the same answer, unless the run is stopped early.
        switchable: What may be switched: "auto", "all-lines", "switched-lines", "bus-switches",
            a line's index or name, "switch:N", "below-kv:KV", "except:N", or a list of these.
        min_vm_pu: The lowest voltage at every bus, in place of the net's own limits.
        max_vm_pu: The highest voltage at every bus, in place of the net's own limits.
        max_loading_percent: The highest loading of every line and transformer. The default is the
            net's own limit, or 100 where it has none.
        keep_open: Lines that must be open, by index or name, or switches as in "switch:7".
        keep_closed: Lines and switches that must be closed, named in the same way.
        max_changes: The most lines and bus-bus switches whose state may differ from today's.
            A swap is two changes.
        change_cost_kw: The saving that each change must bring.
        allow_phase_mismatch: Let load move between transformers of different phase shift.
        profiles: Minimise the energy lost over these time series: a folder of CSV files,
            DataFrames by "table.column", "simbench", an OpenDSS model's "daily" or "yearly", or
            what `load_profiles` returns.
        operation_cost_kwh: With profiles, also plan a schedule at this cost per switch operation.
        prune: Fix the links that a classical bound shows to be closed in every optimum.
        polish: Let branch exchanges, judged in AC, improve on the sampler's best sample.
        time_limit_s: After so many seconds, or on the first Ctrl-C, the search stops, and the
            best answer so far is checked and returned.
        executor: Where restarts and time steps run: an `Executor`, "threads" (the default),
            "processes", or the address of a Dask scheduler.
        progress: A function that is called with the name of a task, the work done so far, and
            the total work.
        encoder_options: The options of the encoder.
        loss_model_options: The options of the loss model.
        sampler_options: The options of the sampler, such as `{"num_reads": 100}`.
        prove: True works on the `certificate` until its gap closes, None works on it for a
            moment, and False skips it.
        n_minus_1: A number of changes. The answer may have no more single outages than today's
            state that so many changes cannot fully restore.
        savings_curve: Also find the least loss for each smaller number of changes.
        price_per_mwh: The price of lost energy. With profiles, cases with hours or `loss_hours`,
            the result gives the saving in money. The metric "cost" uses it too.
        power_flow: The power flow that judges every state, by name or as an object. "auto" takes
            the one that the net needs, which for a balanced net is pandapower's `runpp`.
        controls: Run the net's regulating controllers with every power flow.
        tap_set_point: Add a controller to each automatic tap changer that has none. It holds this
            voltage in pu or, with "net", the transformer's own set point. `Result.apply` then adds
            the controllers to your net too.
        metrics: Metrics to report in `before.metrics` and `after.metrics`, by name or as objects.
        objective: The metric to optimise first. Of the configurations that have its best value,
            the answer is the one that loses the least.
        limits: The worst value that each metric may have, as a number or "today". An example is
            `{"saifi": "today"}`.
        trade_off: Also find the states that no other beats on both the loss and this metric.
        failure_rate: The column that holds the failures a year, in place of "failures_per_year".
        repair_time: The column that holds the hours of a repair, in place of "repair_hours".
        customers: The column of the loads that holds their customers, in place of "customers".
        switching_time: The hours that it takes to supply customers again by switching.
        lost_load_per_mwh: The price of energy not supplied, for the metric "cost".
        loss_hours: Without profiles, the yearly energy lost divided by the loss in the snapshot.
            With `price_per_mwh`, it turns the snapshot's saving into money.
        cases: Planning cases, in each of which the limits hold and no harm is done, such as
            `{"peak": {"load": 1.3, "sgen": 0, "ext_grid.vm_pu": 1.03}, "sun": {"sgen:PV": 2}}`; or
            a CSV file or workbook with a row per case; "auto" for the net's own; or "none". Cases
            with "hours" stand for the year, and the loss is then their mean.

    Raises:
        QuboPPError: The input is faulty, the rules conflict, or no valid answer was found.

    >>> reconfigure("case33bw").open_lines
    [6, 8, 13, 31, 36]
    """
    options, started = Options.among(locals()), time.time()
    with open_executor(executor, catches_ctrl_c=True) as workers:
        control = Control.starting(started, time_limit_s, progress, workers)
        with control.running():
            share = 1.0 if n_minus_1 is None and trade_off is None else _TIME_SHARE_OF_SEARCH
            study, rounds, answer = study_and_search(net, options, control.share(share))
            evaluator, run = rounds.evaluator, replace(rounds.run, control=control)
            proof = prove_answer(evaluator, answer, rounds.run, prove, polish)
            evaluator.solver.go_on(control)
            proof, restorability = with_n_minus_1(study, rounds, run, proof)
            plan = None
            if operation_cost_kwh is not None:
                plan = plan_schedule(evaluator, proof.answer, operation_cost_kwh, run)
            curve = find_savings_curve(evaluator, proof.answer, run) if savings_curve else None
            gauge = evaluator.objective.goals.trade_off
            front = find_trade_off(evaluator, gauge, proof.answer, run) if gauge else None
            return Result(
                **assemble(study, rounds, proof, restorability, plan, curve, front, started)
            )
