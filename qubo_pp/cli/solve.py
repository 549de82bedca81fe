"""`qubo-pp solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Exit, Option

from qubo_pp.cli import flags as f
from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.cli.first_run import compiling_ahead
from qubo_pp.cli.result_files import ResultFiles, shown_order
from qubo_pp.errors import OptionError, QuboPPError
from qubo_pp.report import terminal

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.api.result import Result

# Whoever sets one of these wants to see what the model and the sampler did.
_METHOD_OPTIONS = (
    *("encoder", "loss_model", "sampler", "prune", "polish"),
    *("encoder_options", "loss_model_options", "sampler_options"),
)


@f.taking(f.LIMITS | f.LOADS | f.OWN_CASES | f.RULES | f.CHANGES | f.POWER_FLOW | f.RUN | f.READING)
@f.taking(f.REPORTED | f.BOUNDED | f.OBJECTIVE | f.RELIABILITY | f.PRICES)
@f.taking(f.SAMPLING | f.QUBO | f.PRUNING)
def solve(
    context: Context,
    grids: f.Grids,
    output: f.OutputNet = None,
    report: f.Report = None,
    switching_order: f.SwitchingOrder = None,
    schedule_order: Annotated[
        Path | None, Option(help="Write the switching steps of the schedule: .csv or .xlsx.")
    ] = None,
    savings_curve: Annotated[
        bool, Option("--savings-curve", help="Also find the least loss for fewer changes.")
    ] = False,
    as_json: f.AsJson = False,
    verbose: Annotated[
        bool, Option("--verbose", "-v", help="Print every step and note, and the model's figures.")
    ] = False,
    n_minus_1: Annotated[
        int | None,
        Option(metavar="K", help="Allow no more outages than today that K changes cannot restore."),
    ] = None,
    operation_cost_kwh: Annotated[
        float | None, Option(help="With profiles, also plan a schedule at this cost per operation.")
    ] = None,
    trade_off: Annotated[
        str | None,
        Option(
            metavar="METRIC", help="Also list the states that are best in both it and the loss."
        ),
    ] = None,
    prove: Annotated[
        bool | None,
        Option(help="Work on the proof until its gap closes, or skip it. By default a little."),
    ] = None,
) -> None:
    """Find the switches to open and close, and check the answer in AC."""
    context.with_resource(compiling_ahead())
    flags = context.params
    if len(grids) > 1:
        has_tables = flags["profiles"] or flags["cases"] not in ("auto", "none")
        is_described = flags["date_order"] or (flags["decimal"] and has_tables)
        if report or switching_order or schedule_order or is_described:
            raise OptionError(
                "--report, the orders, --date-order and --decimal take one grid at a time."
            )
        _solve_many(context.params)
        return

    files = ResultFiles.checked(context.params, grids[0])
    if schedule_order and operation_cost_kwh is None:
        raise OptionError("--schedule-order needs a schedule, which --operation-cost-kwh asks for.")
    with running.job(context.params, grids[0]) as job:
        from qubo_pp.api.reconfigure import reconfigure
        from qubo_pp.plugins.grid_files import check_net_path
        from qubo_pp.report.text import print_result

        if output:
            check_net_path(output, job.net, job.arguments["plugins"])
        wants_order = files.need_order or verbose
        with job.searching(wants_order or as_json):
            result = reconfigure(job.net, progress=job.control.progress, **job.arguments)
        written = files.write(result, job.net, job.arguments["plugins"])
        if as_json:
            has_order = wants_order or result._evidence.is_order_short(is_shown=True)
            content = result.to_dict(switching_order=has_order)
        else:
            order = shown_order(result, wants_order)
    if as_json:
        terminal.print_json(content)
    else:
        method = _chose_method(context)
        print_result(result, order, written=written, shows_method=method, verbose=verbose)
    if unmet := _unmet_limit(result):
        terminal.complain(unmet)
        raise Exit(o.EXIT_LIMIT_NOT_MET)


def _solve_many(flags: dict[str, Any]) -> None:
    from qubo_pp.api.reconfigure_many import reconfigure_many
    from qubo_pp.report.text import print_batch

    names, as_json, settings = list(flags["grids"]), flags["as_json"], o.api_arguments(flags)
    folder = Path(flags["output"]) if flags["output"] else None
    paths = [folder / f"{Path(name).stem}.json" if folder else None for name in names]
    if folder and folder.suffix.lower() == ".json":
        raise OptionError(f"For several grids, --output names a folder, not the file {folder}.")
    if folder and not folder.exists():
        o.check_outputs([folder], names)
    o.check_outputs(paths, names, in_new_folder=not (folder and folder.exists()))
    written: list[Path] = []
    grids: dict[int, pandapowerNet] = {}
    outcomes: dict[int, Result | QuboPPError] = {}
    with terminal.working() as progress:
        for position, name in enumerate(names):
            try:
                grids[position] = running.read_grid(name, flags)
            except QuboPPError as error:
                outcomes[position] = error
        solved = reconfigure_many(grids.values(), progress=progress, **settings)
        outcomes |= dict(zip(grids, solved, strict=True))
        entries, exit_code = [], 0
        for position, (name, path) in enumerate(zip(names, paths, strict=True)):
            outcome = outcomes[position]
            if isinstance(outcome, QuboPPError):
                entries.append({"grid": name, "error": str(outcome)})
                exit_code = 1
                continue
            grid = grids[position]
            has_order = as_json and outcome._evidence.is_order_short(is_shown=True)
            entries.append(outcome.to_dict(switching_order=has_order))
            if _unmet_limit(outcome):
                exit_code = exit_code or o.EXIT_LIMIT_NOT_MET
            if path:
                path.parent.mkdir(exist_ok=True)
                written += ResultFiles(path, None, None, None).write(
                    outcome, grid, settings["plugins"]
                )
    if as_json:
        terminal.print_json({"results": entries})
    else:
        print_batch(entries)
        terminal.say_all("Wrote", map(str, written))
    raise Exit(exit_code)


def _chose_method(context: Context) -> bool:
    sources = filter(None, map(context.get_parameter_source, _METHOD_OPTIONS))
    return any(source.name != "DEFAULT" for source in sources)


def _unmet_limit(result: "Result") -> str | None:
    unmet = [violation for violation in result.after.violations if violation.requested]
    return f"A limit that was asked for is not met: {unmet[0]}." if unmet else None
