"""`qubo-pp capacity`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from qubo_pp.cli import flags as f
from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.errors import OptionError
from qubo_pp.report import terminal


@f.taking(f.LIMITS | f.LOADS | f.OWN_CASES | f.RULES | f.POWER_FLOW | f.RUN | f.READING)
@f.taking(f.BOUNDED | f.RELIABILITY)
def capacity(
    context: Context,
    grid: f.Grid,
    buses: Annotated[
        list[str] | None,
        Option("--bus", metavar="BUSES", help="By index or name. By default every bus is mapped."),
    ] = None,
    power_mw: Annotated[
        float | None, Option(help="Say whether this fits, and with which fewest changes.")
    ] = None,
    kind: Annotated[str, Option(metavar="generation|load", help="What is new.")] = "generation",
    power_factor: Annotated[
        float, Option(help="Below 1 it draws reactive power; with a minus sign it feeds it in.")
    ] = 1.0,
    max_changes: Annotated[
        str, Option(metavar="N|any", help="The most lines that may differ. A swap is two.")
    ] = "2",
    output: Annotated[Path | None, Option(help="Write a row per bus: .csv or .xlsx.")] = None,
    report: f.Report = None,
    as_json: f.AsJson = False,
) -> None:
    """Find how much new generation or load fits at a bus, today and with switching."""
    if not (max_changes.isdecimal() or max_changes == "any"):
        raise OptionError(f"--max-changes is a whole number or 'any', not '{max_changes}'.")
    o.check_outputs([output, report], [grid, context.params["cases"]])
    o.check_tables(output)
    with running.job(context.params) as job:
        from qubo_pp.api.hosting_capacity import hosting_capacity
        from qubo_pp.report.capacity import MOST_IN_WORDS, print_capacity

        job.arguments["max_changes"] = None if max_changes == "any" else int(max_changes)
        job.arguments.update(power_mw=power_mw, power_factor=power_factor, kind=kind)
        with job.searching(has_whole_order=False):
            study = hosting_capacity(
                job.net, o.items(buses) or None, progress=job.control.progress, **job.arguments
            )
        few = study.buses if len(study.buses) <= MOST_IN_WORDS else []
        orders = {bus.bus: study.switching_order(bus.bus) for bus in few}
        if output:
            study.write_table(output)
        if report:
            study.write_report(report)
    if as_json:
        steps = {bus: list(map(asdict, order)) for bus, order in orders.items()}
        terminal.print_json(study.to_dict() | {"switching_orders": steps})
    else:
        print_capacity(study, orders)
        terminal.say_all("Wrote", map(str, filter(None, [output, report])))
