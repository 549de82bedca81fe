"""`qubo-pp compare`."""

import io
import math
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from qubo_pp._utils.atomic import write_atomically
from qubo_pp._utils.extras import import_extra
from qubo_pp.cli import flags as f
from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.errors import OptionError
from qubo_pp.report import terminal
from qubo_pp.report.terminal import figure, percent, print_json, print_table, say, say_all

if TYPE_CHECKING:
    from qubo_pp.api.comparison import Comparison, Row

_NAMES = Option(metavar="NAMES", help="With commas. LABEL=NAME lets one appear several times.")


@f.taking(f.RULES | f.CHANGES | f.OBJECTIVE | f.RELIABILITY | f.PRICES | f.READING)
@f.taking(f.LOSS_MODEL | f.PRUNING)
def compare(
    context: Context,
    grid: f.Grids,
    encoders: Annotated[str, _NAMES] = "paper,flow,mesh,winding",
    samplers: Annotated[str, _NAMES] = "sa,tabu,tree",
    seeds: Annotated[int, Option(help="The number of seeds.")] = 3,
    seconds_per_seed: Annotated[float, Option(help="How long to draw reads.")] = 1.0,
    sampler_options: Annotated[
        list[str] | None,
        Option("--sampler-option", metavar="[SAMPLER.]KEY=VALUE", help="For one sampler, or all."),
    ] = None,
    encoder_options: Annotated[
        list[str] | None,
        Option("--encoder-option", metavar="[ENCODER.]KEY=VALUE", help="For one encoder, or all."),
    ] = None,
    output: Annotated[Path | None, Option(help="Write the rows: .csv or .xlsx.")] = None,
    plot: Annotated[Path | None, Option(help="Draw loss against calls and time: .png.")] = None,
    as_json: f.AsJson = False,
) -> None:
    """Measure encoders by samplers on raw samples: size, share valid and optimal, time."""
    from qubo_pp.api import compare as comparison

    o.check_outputs([output, plot], grid)
    o.check_tables(output)
    if plot:
        import_extra("matplotlib", "plot", "Plotting a comparison")
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise OptionError(f"{plot}: end the name of a plot in .png, .svg or .pdf.")
    with terminal.working() as progress:
        table = comparison.compare(
            [running.read_grid(each, context.params) for each in grid],
            encoders=_labelled(encoders),
            samplers=_labelled(samplers),
            seeds=seeds,
            seconds_per_seed=seconds_per_seed,
            sampler_options=_by_name(sampler_options or []),
            encoder_options=_by_name(encoder_options or []),
            progress=progress,
            **o.api_arguments(context.params, "sampler_options", "encoder_options"),
        )
    if output:
        table.write_table(output)
    if plot:
        table.plot().savefig(image := io.BytesIO(), format=plot.suffix[1:].lower())
        write_atomically(plot, image.getvalue())
    if as_json:
        print_json(asdict(table))
        return
    for _, rows in groupby(table.rows, lambda row: row.grid):
        _say_grid(table, list(rows))
    say_all("Note", table.notes)
    say_all("Note", ["A classical bound pruned each QUBO."] * context.params["prune"])
    say_all("Wrote", [str(path) for path in (output, plot) if path])


def _say_grid(table: "Comparison", rows: list["Row"]) -> None:
    optima_kw = {row.encoder: row.reference_loss_kw for row in rows if row.reference_loss_kw}
    least_kw = table.reference_loss_kw or min(optima_kw.values(), default=None)
    standing = "the proven optimum" if rows[0].proven_optimal else "the best seen, not proven"
    model = "the model" if table.objective == "loss" else f"the model with {table.objective}"
    say(f"{rows[0].grid}: optimal means {figure(least_kw)} kW in {model}, {standing}.")
    cells = [
        (
            *(row.encoder, row.sampler + ", warm" * row.warm_start),
            *(figure(row.variables, 0), figure(row.interactions, 0)),
            (f"{row.tries:,} {row.unit}s" if row.tries else "-")
            + f" in windows of up to {row.window_variables}" * bool(row.window_variables),
            *(percent(row.share_valid), percent(row.share_optimal)),
            f"{percent(row.share_optimal_low)} to {percent(row.share_optimal_high)}"
            if row.tries
            else "-",
            *(figure(row.best_loss_kw), _seconds(row.time_to_solution_s)),
        )
        for row in rows
    ]
    header = "encoder,sampler,variables,interactions,tries,valid,optimal,95% interval,best (kW)"
    print_table("", [*header.split(","), "TTS 99% (s)"], cells)
    for name, own_kw in optima_kw.items():
        if not math.isclose(own_kw, least_kw or own_kw):
            say(f"Note: {name} forbids that optimum, and is held to its own, {own_kw:.3f} kW.")
    for row in (row for row in rows if row.share_unmoved):
        pair, share = f"{row.encoder} with {row.sampler}", percent(row.share_unmoved)
        say(f"Note: {pair}: {share} only returned their warm start, and count as no find.")
    say_all("Note", (f"{r.encoder} with {r.sampler}: {r.error}" for r in rows if r.error))


def _labelled(names: str) -> dict[str, str]:
    parts = (name.partition("=") for name in names.split(","))
    return {label.strip(): (name or label).strip() for label, _, name in parts}


def _seconds(value: float | None) -> str:
    """Give at least two significant digits."""
    return figure(value, max(3, 1 - math.floor(math.log10(value))) if value else 3)


def _by_name(texts: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for text in texts:
        name, dot, _ = text.partition("=")[0].rpartition(".")
        own = options.setdefault(name, {}) if dot else options
        own.update(o.key_values([text.removeprefix(name + dot)]))
    return options
