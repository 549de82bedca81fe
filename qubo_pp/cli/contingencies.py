"""`qubo-pp contingencies`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.report import terminal


def contingencies(
    context: Context,
    grid: o.Grid,
    output: Annotated[Path | None, Option(help="Write a row per outage: .csv or .xlsx.")] = None,
    report: o.Report = None,
    as_json: o.AsJson = False,
    max_changes: o.MaxRestoringChanges = None,
    priority: o.Priority = None,
    failure_rate: Annotated[
        str | None, Option(metavar="COLUMN", help="The column with each line's failures per year.")
    ] = None,
    repair_time: Annotated[
        str | None, Option(metavar="COLUMN", help="The column with each line's hours to repair.")
    ] = None,
    switchable: o.Switchable = None,
    min_vm_pu: o.MinVm = None,
    max_vm_pu: o.MaxVm = None,
    max_loading_percent: o.MaxLoading = None,
    keep_open: o.KeepOpen = None,
    keep_closed: o.KeepClosed = None,
    allow_phase_mismatch: o.PhaseMismatch = False,
    power_flow: o.PowerFlow = "auto",
    controls: o.Controls = True,
    tap_set_point: o.TapSetPoint = None,
    cases: o.Cases = "none",
    profiles: o.Profiles = None,
    during: o.During = None,
    date_order: o.DateOrder = None,
    prove: o.ProvePlans = False,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = None,
    executor: o.Executor = None,
    plugins: o.Plugins = None,
    allow_pickle: o.AllowPickle = False,
    base_mva: o.BaseMva = None,
    decimal: o.Decimal = None,
) -> None:
    """Try the outage of every line and transformer, each with its restoration plan."""
    o.check_outputs([output, report], [grid, cases])
    o.check_tables(output)
    with running.job(context.params) as job:
        from qubo_pp.api.contingencies import contingencies as screen_outages
        from qubo_pp.report.restoration_text import print_contingencies

        progress = job.control.progress
        study = screen_outages(job.net, priority=priority, progress=progress, **job.arguments)
        if output:
            study.write_table(output)
        if report:
            study.write_report(report)
    if as_json:
        terminal.print_json(study.to_dict())
    else:
        print_contingencies(study)
        terminal.say_all("Wrote", map(str, filter(None, [output, report])))
