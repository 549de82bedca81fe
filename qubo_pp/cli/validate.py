"""`qubo-pp validate`."""

from typing import TYPE_CHECKING, Annotated

from typer import Context, Exit, Option

from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.report import terminal

if TYPE_CHECKING:
    from qubo_pp.results.check import Check


def validate(
    context: Context,
    grid: o.Grid,
    open_lines: Annotated[
        list[str] | None,
        Option(metavar="LINES", help="Open these and close all others. By default, as today."),
    ] = None,
    open_bus_switches: Annotated[
        list[str] | None, Option(metavar="SWITCHES", help="Likewise for bus-bus switches.")
    ] = None,
    switchable: o.Switchable = None,
    min_vm_pu: o.MinVm = None,
    max_vm_pu: o.MaxVm = None,
    max_loading_percent: o.MaxLoading = None,
    power_flow: o.PowerFlow = "auto",
    controls: o.Controls = True,
    tap_set_point: o.TapSetPoint = None,
    cases: o.Cases = "none",
    profiles: o.Profiles = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    metrics: o.Metrics = None,
    limits: o.Limits = None,
    failure_rate: o.FailureRate = None,
    repair_time: o.RepairTime = None,
    customers: o.Customers = None,
    switching_time: o.SwitchingTime = 1.0,
    price_per_mwh: o.Price = None,
    lost_load_per_mwh: o.LostLoadPrice = None,
    loss_hours: o.LossHours = None,
    plugins: o.Plugins = None,
    allow_pickle: o.AllowPickle = False,
    base_mva: o.BaseMva = None,
    as_json: o.AsJson = False,
) -> None:
    """Check a configuration in AC: radiality, supply, limits and losses."""
    lines = o.items(open_lines) if open_lines else None
    switches = o.items(open_bus_switches) if open_bus_switches else None
    with running.job(context.params) as job:
        from qubo_pp.api.validate import validate as check_in_ac

        check = check_in_ac(job.net, lines, open_bus_switches=switches, **job.arguments)
    finish_with(check, grid, as_json)


def finish_with(check: "Check", grid: str, as_json: bool) -> None:
    """Print `check`, and exit with 1 on a fault or 3 if a limit that was asked for is broken."""
    from qubo_pp.report.text import (
        case_lines,
        check_rows,
        judged_line,
        names_line,
        print_violations,
    )

    if as_json:
        terminal.print_json({"grid": grid, **check.to_dict()})
    else:
        limits = "breaks a limit" if check.violations else "keeps every limit"
        buses = "only the buses within reach" if check.unreachable_buses else "every bus"
        sound = f"the configuration is radial, supplies {buses} and {limits}"
        terminal.say(f"{grid}: {'; '.join(check.faults) or sound}.")
        terminal.say(judged_line(check))
        terminal.say_open(check.open_lines, check.open_bus_switches)
        terminal.print_lines(names_line(check, verbose=False))
        terminal.print_table("", ["", "value"], check_rows([check]))
        terminal.print_lines(case_lines([check]))
        print_violations("Violations", check.violations)
        terminal.say_all("Note", check.notes)
    if check.faults:
        raise Exit(1)
    if any(violation.requested for violation in check.violations):
        raise Exit(o.EXIT_LIMIT_NOT_MET)
