"""`qubo-pp compare`."""

import math
from dataclasses import asdict
from typing import Annotated, Any

from typer import Context, Option

from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.report import terminal
from qubo_pp.report.terminal import figure, percent, print_json, print_table, say, say_all


def compare(
    context: Context,
    grid: o.Grid,
    encoders: Annotated[str, Option(metavar="NAMES")] = "paper,flow,mesh,winding",
    samplers: Annotated[str, Option(metavar="NAMES")] = "sa,tabu,tree",
    seeds: Annotated[int, Option(help="The number of seeds.")] = 3,
    seconds_per_seed: Annotated[float, Option(help="How long to draw reads.")] = 1.0,
    prune: o.Prune = False,
    loss_model: o.LossModel = None,
    switchable: o.Switchable = None,
    keep_open: o.KeepOpen = None,
    keep_closed: o.KeepClosed = None,
    max_changes: o.MaxChanges = None,
    change_cost_kw: o.ChangeCost = 0.0,
    allow_phase_mismatch: o.PhaseMismatch = False,
    objective: o.Objective = "loss",
    failure_rate: o.FailureRate = None,
    repair_time: o.RepairTime = None,
    customers: o.Customers = None,
    switching_time: o.SwitchingTime = 1.0,
    price_per_mwh: o.Price = None,
    lost_load_per_mwh: o.LostLoadPrice = None,
    loss_hours: o.LossHours = None,
    plugins: o.Plugins = None,
    sampler_options: Annotated[
        list[str] | None,
        Option("--sampler-option", metavar="[SAMPLER.]KEY=VALUE", help="For one sampler, or all."),
    ] = None,
    allow_pickle: o.AllowPickle = False,
    base_mva: o.BaseMva = None,
    decimal: o.Decimal = None,
    as_json: o.AsJson = False,
) -> None:
    """Measure encoders by samplers on raw samples: size, share valid and optimal, time."""
    from qubo_pp.api import compare as comparison

    with terminal.working() as progress:
        table = comparison.compare(
            running.read_grid(grid, context.params),
            encoders=[name.strip() for name in encoders.split(",")],
            samplers=[name.strip() for name in samplers.split(",")],
            seeds=seeds,
            seconds_per_seed=seconds_per_seed,
            sampler_options=_by_sampler(sampler_options or []),
            progress=progress,
            **o.api_arguments(context.params, "sampler_options"),
        )
    if as_json:
        print_json(asdict(table))
        return
    standing = "the proven optimum" if table.is_proven else "the best seen, not proven"
    model = "the model" if table.objective == "loss" else f"the model with {table.objective}"
    say(f"{grid}: optimal means {table.reference_loss_kw:.3f} kW in {model}, {standing}.")
    rows = [
        (
            *(row.encoder, row.sampler + ", warm" * row.warm_start),
            *(figure(row.variables, 0), figure(row.interactions, 0)),
            f"{row.tries:,} {row.unit}s" if row.tries else "-",
            *(percent(row.share_valid), percent(row.share_optimal), figure(row.best_loss_kw)),
            _seconds(row.time_to_solution_s),
        )
        for row in table.rows
    ]
    header = "encoder,sampler,variables,interactions,tries,valid,optimal,best (kW),TTS 99% (s)"
    print_table("", header.split(","), rows)
    for name, own_kw in {row.encoder: row.reference_loss_kw for row in table.rows}.items():
        if own_kw is not None and not math.isclose(own_kw, table.reference_loss_kw):
            say(f"Note: {name} forbids that optimum, and is held to its own, {own_kw:.3f} kW.")
    for row in (row for row in table.rows if row.share_unmoved):
        pair, share = f"{row.encoder} with {row.sampler}", percent(row.share_unmoved)
        say(f"Note: {pair}: {share} only returned their warm start, and count as no find.")
    say_all("Note", ["A classical bound pruned each QUBO."] if prune else [])
    say_all("Note", (f"{r.encoder} with {r.sampler}: {r.error}" for r in table.rows if r.error))


def _seconds(value: float | None) -> str:
    """Give at least two significant digits."""
    return figure(value, max(3, 1 - math.floor(math.log10(value))) if value else 3)


def _by_sampler(texts: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for text in texts:
        sampler, dot, _ = text.partition("=")[0].rpartition(".")
        own = options.setdefault(sampler, {}) if dot else options
        own.update(o.key_values([text.removeprefix(sampler + dot)]))
    return options
