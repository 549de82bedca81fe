"""`qubo-pp contingencies`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from qubo_pp.cli import flags as f
from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.report import terminal


@f.taking(f.LIMITS | f.LOADS | f.WINDOW | f.RULES | f.RESTORING | f.POWER_FLOW | f.RUN | f.READING)
@f.taking(f.FAILURES)
def contingencies(
    context: Context,
    grid: f.Grid,
    output: Annotated[Path | None, Option(help="Write a row per outage: .csv or .xlsx.")] = None,
    report: f.Report = None,
    as_json: f.AsJson = False,
) -> None:
    """Try the outage of every line and transformer, each with its restoration plan."""
    o.check_outputs([output, report], [grid, context.params["cases"]])
    o.check_tables(output)
    with running.job(context.params) as job:
        from qubo_pp.api.contingencies import contingencies as screen_outages
        from qubo_pp.report.restoration_text import print_contingencies

        priority, progress = context.params["priority"], job.control.progress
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
