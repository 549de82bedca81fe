"""`qubo-pp restore`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Exit, Option

from qubo_pp.cli import flags as f
from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.report import terminal


@f.taking(f.LIMITS | f.LOADS | f.WINDOW | f.RULES | f.RESTORING | f.POWER_FLOW | f.RUN | f.READING)
@f.taking(f.SAMPLING | f.QUBO)
def restore(
    context: Context,
    grid: f.Grid,
    faults: Annotated[
        list[str],
        Option(
            "--fault",
            metavar="WHAT",
            help="What is out of service: a line's index or name, trafo:N, trafo3w:N, bus:N, "
            "ext_grid:N or gen:N. Repeat it, or join several with commas.",
        ),
    ],
    planned: Annotated[
        bool, Option("--planned", help="It is maintenance: move the load before isolating.")
    ] = False,
    output: Annotated[Path | None, Option(help="Write the net as the plan leaves it.")] = None,
    report: f.Report = None,
    switching_order: f.SwitchingOrder = None,
    return_order: Annotated[
        Path | None, Option(help="Write the order back to normal: .csv or .xlsx.")
    ] = None,
    as_json: f.AsJson = False,
    sampler: Annotated[
        str | None, Option(metavar="NAME", help="First sample the QUBO of the isolated grid.")
    ] = None,
) -> None:
    """Isolate a fault, and restore as much load as the limits allow."""
    o.check_outputs([report, switching_order, return_order], [grid])
    o.check_outputs([output, report, switching_order, return_order], [context.params["cases"]])
    o.check_tables(switching_order, return_order)
    with running.job(context.params) as job:
        from qubo_pp.api.restore import restore as plan_restoration
        from qubo_pp.plugins.grid_files import check_net_path
        from qubo_pp.plugins.nets import save_net
        from qubo_pp.report.restoration_text import print_restoration

        net, given = (
            job.net,
            {**job.arguments, "priority": context.params["priority"], "planned": planned},
        )
        if output:
            check_net_path(output, net, job.arguments["plugins"])
        with job.searching(has_whole_order=True):
            plan = plan_restoration(net, faults, progress=job.control.progress, **given)
        orders = plan.switching_order, plan.return_order
        if report:
            plan.write_report(report)
        if switching_order:
            plan.write_switching_order(switching_order)
        if return_order:
            plan.write_return_order(return_order)
        if output:
            plan.apply(net)
            save_net(net, output, plugins=job.arguments["plugins"])
    if as_json:
        terminal.print_json(plan.to_dict())
    else:
        print_restoration(plan, *orders)
        written = filter(None, [output, report, switching_order, return_order])
        terminal.say_all("Wrote", map(str, written))
    unmet = [violation for violation in plan.after.violations if violation.requested]
    if unmet or plan.status == "limits_violated":
        worst = f": {(unmet or plan.after.violations)[0]}" if plan.after.violations else ""
        terminal.complain(f"The plan does not keep the limits and rules{worst}.")
        raise Exit(o.EXIT_LIMIT_NOT_MET)
