"""`qubo-pp export`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from qubo_pp.cli import flags as f
from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.report.terminal import print_json, say, say_all


@f.taking(f.BUILDING)
def export(
    context: Context,
    grid: f.Grid,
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
    as_json: f.AsJson = False,
) -> None:
    """Write a grid's QUBO for other solvers, with a description of its variables."""
    from qubo_pp.qubo.export import export_paths

    names = [form.strip() for text in forms or ["qubo"] for form in text.split(",")]
    o.check_outputs([*export_paths(output, names).values()], [grid])
    with running.job(context.params) as job:
        from qubo_pp.api.build_qubo import build_qubo

        qubo = build_qubo(job.net, scale=context.params["scale"], **job.arguments)
        paths = [str(path) for path in qubo.export(output, forms=names)]
    if as_json:
        print_json({"files": paths, **qubo.metrics()})
        return
    say("{}: {:,} variables, {:,} interactions".format(grid, *qubo.bqm.shape))
    say_all("Note", qubo.notes)
    say_all("Wrote", paths)
