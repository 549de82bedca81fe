"""`qubo-pp validate`."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Context, Exit, Option

from qubo_pp.cli import flags as f
from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.cli.result_files import ResultFiles, shown_order
from qubo_pp.errors import NoSolutionError, RuleConflictError
from qubo_pp.report import terminal

if TYPE_CHECKING:
    from qubo_pp.results.check import Check


@f.taking(f.LIMITS | f.LOADS | f.SWITCHABLE | f.POWER_FLOW | f.READING)
@f.taking(f.REPORTED | f.BOUNDED | f.RELIABILITY | f.PRICES)
def validate(
    context: Context,
    grid: f.Grid,
    open_lines: Annotated[
        list[str] | None,
        Option(metavar="LINES", help="Open these and close all others. By default, as today."),
    ] = None,
    open_bus_switches: Annotated[
        list[str] | None, Option(metavar="SWITCHES", help="Likewise for bus-bus switches.")
    ] = None,
    output: f.OutputNet = None,
    report: f.Report = None,
    switching_order: f.SwitchingOrder = None,
    as_json: f.AsJson = False,
) -> None:
    """Check today's state in AC, or set your own proposal beside it."""
    lines = o.items(open_lines) if open_lines else None
    switches = o.items(open_bus_switches) if open_bus_switches else None
    files, result, today = ResultFiles.checked(context.params, grid), None, None
    with running.job(context.params) as job:
        from qubo_pp.api.review import review
        from qubo_pp.api.validate import validate as check_in_ac
        from qubo_pp.plugins.grid_files import check_net_path
        from qubo_pp.report.text import print_result

        if output:
            check_net_path(output, job.net, job.arguments["plugins"])
        if is_proposal := bool(open_lines or open_bus_switches or any(files)):
            with suppress(RuleConflictError, NoSolutionError):  # the check below says why
                result = review(job.net, lines, open_bus_switches=switches, **job.arguments)
        if result is None:
            check = check_in_ac(job.net, lines, open_bus_switches=switches, **job.arguments)
            today = check_in_ac(job.net, **job.arguments) if is_proposal else None
        else:
            check = replace(
                result.after, notes=[*result.notes, *result.warnings], warnings=result.warnings
            )
            today, written = result.before, files.write(result, job.net, job.arguments["plugins"])
            order = [] if as_json else shown_order(result, files.need_order)
    if result is None or as_json:
        print_check(check, grid, as_json, today)
    else:
        terminal.say(_verdict(check, grid))
        print_result(result, order, written=written)
    if result is None and any(files):
        terminal.complain("Nothing was written, since this configuration cannot be operated.")
        raise Exit(1)
    exit_on(check)


def print_check(check: "Check", grid: str, as_json: bool, today: "Check | None" = None) -> None:
    from qubo_pp.report.text import (
        case_lines,
        check_rows,
        judged_line,
        names_line,
        print_violations,
    )

    if as_json:
        terminal.print_json({"grid": grid, **check.to_dict(), "before": today and today.to_dict()})
        return
    checks, header = ([today, check], ["today", "proposal"]) if today else ([check], ["value"])
    terminal.say(_verdict(check, grid))
    is_period = "of the profiles" in check.judged_at
    terminal.say(judged_line(check) + " Losses are means over the period." * is_period)
    terminal.say_open(check.open_lines, check.open_bus_switches)
    terminal.print_lines(names_line(check, verbose=False))
    terminal.print_table("", ["", *header], check_rows(checks))
    terminal.print_lines(case_lines(checks))
    print_violations("Violations", check.violations)
    terminal.say_all("Note", check.notes)


def _verdict(check: "Check", grid: str) -> str:
    limits = "breaks a limit" if check.violations else "keeps every limit"
    buses = "only the buses within reach" if check.unreachable_buses else "every bus"
    sound = f"the configuration is radial, supplies {buses} and {limits}"
    return f"{grid}: {'; '.join(check.faults) or sound}."


def exit_on(check: "Check") -> None:
    """Exit with 1 on a fault, or with 3 if a limit that was asked for is broken."""
    if check.faults:
        raise Exit(1)
    if any(violation.requested for violation in check.violations):
        raise Exit(o.EXIT_LIMIT_NOT_MET)
