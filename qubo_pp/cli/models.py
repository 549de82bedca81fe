"""The researcher's commands: `inspect`, `export`, `decode` and `compare`."""

import math
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from qubo_pp.cli import options as o
from qubo_pp.cli import terminal
from qubo_pp.cli.terminal import figure, percent, print_json, print_table, say, say_all
from qubo_pp.wording import listing

if TYPE_CHECKING:
    from qubo_pp.qubo.model import Qubo

FORMAT_VERSION = 1


def inspect(
    context: Context,
    grid: o.Grid,
    encoder: o.Encoder = "auto",
    prune: o.Prune = False,
    as_json: o.AsJson = False,
    loss_model: o.LossModel = "constant-current",
    switchable: o.Switchable = "auto",
    keep_open: o.KeepOpen = None,
    keep_closed: o.KeepClosed = None,
    max_changes: o.MaxChanges = None,
    change_cost_kw: o.ChangeCost = 0.0,
    allow_phase_mismatch: o.PhaseMismatch = False,
    scale: o.Scale = None,
    profiles: o.Profiles = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    plugins: o.Plugins = None,
    encoder_options: o.EncoderOptions = None,
    loss_model_options: o.LossModelOptions = None,
    allow_pickle: o.AllowPickle = False,
) -> None:
    """Print the size of a grid's QUBO: the paper's tables."""
    from qubo_pp.topology.spanning import spell_count

    with terminal.working():
        metrics = _metrics(context.params)
    if as_json:
        print_json({"format_version": FORMAT_VERSION, **metrics})
        return
    up_to = "" if metrics["built"] else "up to "
    say(
        f"{grid}, encoder {encoder}: {up_to}{metrics['variables']:,} variables, "
        f"{up_to}{metrics['interactions']:,} interactions"
    )
    say(
        f"Components: {metrics['components']}. Loops: {metrics['loops']}. "
        f"Links that can open: {metrics['openable_links']:,}. "
        f"Spanning trees: {spell_count(metrics['log10_spanning_trees'])}."
    )
    if metrics["variables_by_class"]:
        classes = [
            (name, f"{count:,}", _spread(metrics["interactions_per_variable"][name]))
            for name, count in metrics["variables_by_class"].items()
        ]
        header = ["class", "variables", "interactions per variable (number of variables)"]
        print_table("Variables", header, classes)
        families = [(name, f"{n:,}") for name, n in metrics["interactions_by_family"].items()]
        print_table("Interactions, some shared by several terms", ["term", "count"], families)
        weights = listing(map(figure, metrics["penalty_weights_kw"]))
        say(f"\nPenalty weight per component (kW): {weights}")
        say(f"Loss outside the components (kW): {figure(metrics['unmeshed_loss_kw'])}")
    say_all("Note", metrics["notes"])


def export(
    context: Context,
    grid: o.Grid,
    output: Annotated[
        Path, Option(metavar="PREFIX", help="Writes PREFIX.bqm, .lp and .variables.json.")
    ] = Path("qubo"),
    encoder: o.Encoder = "auto",
    prune: o.Prune = False,
    as_json: o.AsJson = False,
    loss_model: o.LossModel = "constant-current",
    switchable: o.Switchable = "auto",
    keep_open: o.KeepOpen = None,
    keep_closed: o.KeepClosed = None,
    max_changes: o.MaxChanges = None,
    change_cost_kw: o.ChangeCost = 0.0,
    allow_phase_mismatch: o.PhaseMismatch = False,
    scale: o.Scale = None,
    profiles: o.Profiles = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    plugins: o.Plugins = None,
    encoder_options: o.EncoderOptions = None,
    loss_model_options: o.LossModelOptions = None,
    allow_pickle: o.AllowPickle = False,
) -> None:
    """Write a grid's QUBO for other solvers, with a description of its variables."""
    from qubo_pp.qubo.export import export_paths

    o.check_outputs([*export_paths(output)], [grid])
    with terminal.working():
        qubo = _build(context.params)
        paths = [str(path) for path in qubo.export(output)]
    if as_json:
        print_json({"format_version": FORMAT_VERSION, "files": paths, **qubo.metrics()})
        return
    say("{}: {:,} variables, {:,} interactions".format(grid, *qubo.bqm.shape))
    say_all("Note", qubo.notes)
    say_all("Wrote", paths)


def decode(
    description: Annotated[Path, Argument(help="The .variables.json file that export wrote.")],
    sample: Annotated[Path, Argument(help="JSON, or a solver's solution file.")],
    grid: Annotated[str | None, Option(help="Also validate the answer on this grid.")] = None,
    switchable: o.Switchable = "auto",
    allow_pickle: o.AllowPickle = False,
    as_json: o.AsJson = False,
) -> None:
    """Turn a sample of an exported QUBO back into open lines."""
    from qubo_pp.building import decode_sample
    from qubo_pp.cli.validate import finish_with
    from qubo_pp.validation import validate

    decoded = decode_sample(description, sample)
    if grid is not None:
        with terminal.working():
            net = o.read_grid(grid, allow_pickle)
            check = validate(net, **asdict(decoded), switchable=switchable)
        finish_with(check, grid, as_json)
    elif as_json:
        print_json({"format_version": FORMAT_VERSION, **asdict(decoded)})
    else:
        terminal.say_open(decoded.open_lines, decoded.open_bus_switches, most=sys.maxsize)


def compare(
    grid: o.Grid,
    encoders: Annotated[str, Option(metavar="NAMES")] = "paper,flow,mesh",
    samplers: Annotated[str, Option(metavar="NAMES")] = "sa,tabu,tree",
    seeds: Annotated[int, Option(help="The number of seeds.")] = 3,
    seconds_per_seed: Annotated[float, Option(help="How long to draw reads.")] = 1.0,
    prune: o.Prune = False,
    loss_model: o.LossModel = "constant-current",
    switchable: o.Switchable = "auto",
    plugins: o.Plugins = None,
    sampler_options: o.SamplerOptions = None,
    allow_pickle: o.AllowPickle = False,
    as_json: o.AsJson = False,
) -> None:
    """Measure encoders by samplers on raw samples: size, share valid and optimal, time."""
    from qubo_pp import comparison

    with terminal.working() as progress:
        table = comparison.compare(
            o.read_grid(grid, allow_pickle),
            encoders=[name.strip() for name in encoders.split(",")],
            samplers=[name.strip() for name in samplers.split(",")],
            seeds=seeds,
            seconds_per_seed=seconds_per_seed,
            prune=prune,
            loss_model=loss_model,
            switchable=switchable,
            plugins=plugins or [],
            sampler_options=o.key_values(sampler_options),
            progress=progress,
        )
    if as_json:
        print_json({"format_version": FORMAT_VERSION, **asdict(table)})
        return
    standing = "the proven optimum" if table.is_proven else "the best seen, not proven"
    say(f"{grid}: optimal means {table.reference_loss_kw:.3f} kW in the model, {standing}.")
    rows = [
        (
            *(row.encoder, row.sampler, figure(row.variables, 0), figure(row.interactions, 0)),
            f"{row.tries:,} {row.unit}s" if row.tries else "-",
            *(percent(row.share_valid), percent(row.share_optimal), figure(row.best_loss_kw)),
            figure(row.time_to_solution_s),
        )
        for row in table.rows
    ]
    header = "encoder,sampler,variables,interactions,tries,valid,optimal,best (kW),TTS 99% (s)"
    print_table("", header.split(","), rows)
    for name, own_kw in {row.encoder: row.reference_loss_kw for row in table.rows}.items():
        if own_kw is not None and not math.isclose(own_kw, table.reference_loss_kw):
            say(f"Note: {name} forbids that optimum, and is held to its own, {own_kw:.3f} kW.")
    say_all("Note", ["A classical bound pruned each QUBO."] if prune else [])
    say_all("Note", (f"{r.encoder} with {r.sampler}: {r.error}" for r in table.rows if r.error))


def _build(given: dict[str, Any]) -> "Qubo":
    """Build the QUBO from the options that `inspect` and `export` share."""
    from qubo_pp.building import build_qubo

    grid = o.read_grid(given["grid"], given["allow_pickle"])
    as_given = ("encoder", "prune", "loss_model", "switchable", "max_changes", "change_cost_kw")
    return build_qubo(
        grid,
        **{name: given[name] for name in (*as_given, "allow_phase_mismatch", "scale")},
        keep_open=o.indices(given["keep_open"], "--keep-open"),
        keep_closed=o.indices(given["keep_closed"], "--keep-closed"),
        profiles=o.read_profiles(given["profiles"], grid, given["date_order"], given["decimal"]),
        plugins=given["plugins"] or [],
        encoder_options=o.key_values(given["encoder_options"]),
        loss_model_options=o.key_values(given["loss_model_options"]),
    )


def _metrics(given: dict[str, Any]) -> dict[str, Any]:
    from qubo_pp.building import UnbuiltError

    try:
        return _build(given).metrics()
    except UnbuiltError as error:
        return error.metrics


def _spread(counts: dict[str, int]) -> str:
    degrees = list(counts)
    if len(degrees) <= 4:
        return ", ".join(f"{degree} ({count})" for degree, count in counts.items())
    return f"{degrees[0]} to {degrees[-1]} ({sum(counts.values())})"
