"""`qubo-pp contingencies`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from qubo_pp.cli import options as o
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
    settings = o.api_arguments(context.params)
    settings.update(priority=priority, failure_rate=failure_rate, repair_time=repair_time)
    settings["time_limit_s"] = time_limit
    o.check_outputs([output, report], [grid])
    from qubo_pp.api.contingencies import contingencies as screen_outages
    from qubo_pp.io.tables.writing import check_table_path
    from qubo_pp.report.restoration_text import print_contingencies

    if output:
        check_table_path(output)
    with terminal.working() as progress:
        net = o.read_grid(grid, allow_pickle, base_mva, decimal, plugins)
        study = screen_outages(net, progress=progress, **settings)
        if output:
            study.write_table(output)
        if report:
            study.write_report(report)
    if as_json:
        terminal.print_json(study.to_dict())
    else:
        print_contingencies(study)
        terminal.say_all("Wrote", map(str, filter(None, [output, report])))
