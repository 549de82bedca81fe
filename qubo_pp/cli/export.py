"""`qubo-pp export`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.report.terminal import print_json, say, say_all


def export(
    context: Context,
    grid: o.Grid,
    output: Annotated[Path, Option(metavar="PREFIX", help="The start of each file's name.")] = Path(
        "qubo"
    ),
    forms: Annotated[
        list[str] | None,
        Option(
            "--form",
            metavar="qubo|cqm|ising",
            help="qubo, the default, writes .bqm and .lp; cqm writes .cqm and .cqm.lp, with real "
            "constraints; ising writes .ising.json. Join several with commas.",
        ),
    ] = None,
    encoder: o.Encoder = "auto",
    prune: o.Prune = False,
    as_json: o.AsJson = False,
    loss_model: o.LossModel = None,
    switchable: o.Switchable = None,
    keep_open: o.KeepOpen = None,
    keep_closed: o.KeepClosed = None,
    max_changes: o.MaxChanges = None,
    change_cost_kw: o.ChangeCost = 0.0,
    allow_phase_mismatch: o.PhaseMismatch = False,
    scale: o.Scale = None,
    cases: o.Cases = "none",
    profiles: o.Profiles = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    objective: o.Objective = "loss",
    failure_rate: o.FailureRate = None,
    repair_time: o.RepairTime = None,
    customers: o.Customers = None,
    switching_time: o.SwitchingTime = 1.0,
    price_per_mwh: o.Price = None,
    lost_load_per_mwh: o.LostLoadPrice = None,
    loss_hours: o.LossHours = None,
    plugins: o.Plugins = None,
    encoder_options: o.EncoderOptions = None,
    loss_model_options: o.LossModelOptions = None,
    allow_pickle: o.AllowPickle = False,
    base_mva: o.BaseMva = None,
) -> None:
    """Write a grid's QUBO for other solvers, with a description of its variables."""
    from qubo_pp.qubo.export import export_paths

    names = [form.strip() for text in forms or ["qubo"] for form in text.split(",")]
    o.check_outputs([*export_paths(output, names).values()], [grid])
    with running.job(context.params) as job:
        from qubo_pp.api.build_qubo import build_qubo

        qubo = build_qubo(job.net, scale=scale, **job.arguments)
        paths = [str(path) for path in qubo.export(output, forms=names)]
    if as_json:
        print_json({"files": paths, **qubo.metrics()})
        return
    say("{}: {:,} variables, {:,} interactions".format(grid, *qubo.bqm.shape))
    say_all("Note", qubo.notes)
    say_all("Wrote", paths)
