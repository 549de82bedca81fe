"""The options that several commands share, and how their text is read."""

from __future__ import annotations

import ast
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from qubo_pp._utils.atomic import check_writable
from qubo_pp.errors import OptionError

EXIT_LIMIT_NOT_MET = 3
_GRID_HELP = "A grid file or folder, a built-in name such as case33bw, or a SimBench code."
_NAMES = "`qubo-pp plugins` lists the names."
_KEY_VALUE = "KEY=VALUE"

Grid = Annotated[str, Argument(metavar="GRID", help=_GRID_HELP)]
Grids = Annotated[list[str], Argument(metavar="GRID...", help=_GRID_HELP)]
Encoder = Annotated[str, Option(metavar="NAME", help=f"The constraint encoder. {_NAMES}")]
LossModel = Annotated[
    str | None,
    Option(metavar="NAME", help="By default constant-current; on an unbalanced net three-phase."),
]
Switchable = Annotated[
    list[str] | None,
    Option(
        metavar="POLICY",
        help="What may be switched: auto (the default), all-lines, switched-lines, bus-switches, "
        "a line's index or name, switch:N, below-kv:KV or except:N. Join several with commas.",
    ),
]
MinVm = Annotated[float | None, Option(help="Lowest voltage. By default the net's own.")]
MaxVm = Annotated[float | None, Option(help="Highest voltage. By default the net's own.")]
MaxLoading = Annotated[float | None, Option(help="By default the net's own, else 100.")]
KeepOpen = Annotated[
    list[str] | None,
    Option(metavar="LINES", help="Lines that must be open, by index or name: 2,7."),
]
KeepClosed = Annotated[list[str] | None, Option(metavar="LINES", help="Lines that must be closed.")]
MaxChanges = Annotated[
    int | None, Option(help="The most lines that may differ from today. A swap is two.")
]
ChangeCost = Annotated[float, Option(help="The saving that each changed line must bring.")]
PhaseMismatch = Annotated[
    bool,
    Option("--allow-phase-mismatch", help="Let load move between different phase shifts."),
]
Prune = Annotated[bool, Option("--prune", help="Fix links that a classical bound rules out.")]
Scale = Annotated[float | None, Option(help="The energy of one kW. By default 1.")]
Profiles = Annotated[
    str | None,
    Option(
        metavar="DIR",
        help="A folder of <table>.<column>.csv files, 'simbench', or OpenDSS's daily or yearly.",
    ),
]
Cases = Annotated[
    str,
    Option(
        metavar="FILE|auto|none",
        help="Planning cases that must hold: a table with a row for each, or the net's own (auto).",
    ),
]
During = Annotated[
    tuple[str, str] | None,
    Option(metavar="START END", help="Plan for every step of the profiles in this window."),
]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy", help="How profiles write dates.")]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The decimal mark in CSV files.")]
BaseMva = Annotated[
    float | None, Option(help="The base power of tables with MATPOWER's columns, in MVA.")
]
Plugins = Annotated[
    list[Path] | None, Option("--plugin", metavar="FILE.py", help="Run this file as a plugin.")
]
EncoderOptions = Annotated[list[str] | None, Option("--encoder-option", metavar=_KEY_VALUE)]
LossModelOptions = Annotated[list[str] | None, Option("--loss-model-option", metavar=_KEY_VALUE)]
SamplerOptions = Annotated[list[str] | None, Option("--sampler-option", metavar=_KEY_VALUE)]
AllowPickle = Annotated[
    bool, Option("--allow-pickle", help="Read a pickle file, which can run any code.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
OutputNet = Annotated[
    Path | None,
    Option(
        help="Write the net with the new switch states: .json, .xlsx, .db, .m or .dss. "
        "For several grids, a folder."
    ),
]
Report = Annotated[Path | None, Option(help="Write a self-contained HTML report.")]
SwitchingOrder = Annotated[Path | None, Option(help="Write the switching order: .csv or .xlsx.")]
Seed = Annotated[int, Option(help="The same seed gives the same answer.")]
TimeLimit = Annotated[
    float | None,
    Option(metavar="SECONDS", help="For the whole command. Then the best so far is returned."),
]
Executor = Annotated[
    str | None,
    Option(metavar="WHERE", help="threads, processes, or a Dask scheduler's tcp://host:port."),
]
Priority = Annotated[
    str | None, Option(metavar="COLUMN", help="The column of the load table that weighs each load.")
]
MaxRestoringChanges = Annotated[
    int | None, Option(help="The most lines that a plan may change, apart from the isolation.")
]
PowerFlow = Annotated[
    str, Option(metavar="NAME", help=f"The power flow that judges every state. {_NAMES}")
]
Controls = Annotated[bool, Option(help="Run the net's regulating controllers.")]
TapSetPoint = Annotated[
    str | None,
    Option(metavar="PU|net", help="Regulate the automatic tap changers that have no controller."),
]
ProvePlans = Annotated[bool, Option("--prove", help="Search on until a plan is proven best.")]
Metrics = Annotated[
    list[str] | None, Option("--metric", metavar="NAME", help=f"Report this metric too. {_NAMES}")
]
Objective = Annotated[
    str, Option(metavar="METRIC", help="The metric whose best value comes before the least loss.")
]
Limits = Annotated[
    list[str] | None,
    Option("--limit", metavar="METRIC=VALUE|today", help="The worst that a metric may be."),
]
FailureRate = Annotated[
    str | None, Option(metavar="COLUMN", help="The column to read for failures_per_year.")
]
RepairTime = Annotated[
    str | None, Option(metavar="COLUMN", help="The column to read for repair_hours.")
]
Customers = Annotated[
    str | None, Option(metavar="COLUMN", help="The column to read for customers.")
]
SwitchingTime = Annotated[
    float, Option(metavar="HOURS", help="How long it takes to switch round a fault.")
]
Price = Annotated[
    float | None, Option(help="The price of lost energy, with profiles or loss hours.")
]
LostLoadPrice = Annotated[float | None, Option(help="For cost: the price of energy not supplied.")]
LossHours = Annotated[
    float | None, Option(help="The hours a year at the snapshot's loss, to price it.")
]


def items(texts: list[str] | None) -> list[str]:
    """Return indices, names and lists of them as text. Only the net can tell which is which."""
    return [text for text in texts or () if text.strip()]


def key_values(texts: list[str] | None) -> dict[str, Any]:
    """Read KEY=VALUE. A value is a number, list or the like if it reads as one, else text."""
    return _by_key(map(_key_value, texts or ()), "The option")


def _key_value(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise OptionError(f"An option is written KEY=VALUE, not '{text}'.")
    key = key.strip().replace("-", "_")
    try:
        return key, ast.literal_eval(
            value.capitalize() if value in ("true", "false", "none") else value
        )
    except (ValueError, SyntaxError):
        return key, value


def _by_key(pairs: Iterable[tuple[str, Any]], what: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if repr(values.setdefault(key, value)) != repr(value):
            raise OptionError(f"{what} {key} is given twice: {values[key]} and {value}. Give one.")
    return values


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def check_outputs(
    outputs: list[Path | None], inputs: list[str], in_new_folder: bool = False
) -> None:
    """Fail before the work if an output cannot be written, or would replace something needed."""
    taken = {os.path.realpath(name): "an input" for name in inputs}
    for path in filter(None, outputs):
        if not in_new_folder:
            check_writable(path)
        if os.path.realpath(path) in taken:
            raise OptionError(f"{path}: cannot write, it is also {taken[os.path.realpath(path)]}.")
        taken[os.path.realpath(path)] = "another output"


def check_tables(*paths: Path | None) -> None:
    from qubo_pp.io.tables.writing import check_table_path

    for path in filter(None, paths):
        check_table_path(path)


def api_arguments(flags: Mapping[str, Any], *apart: str) -> dict[str, Any]:
    """Return the `flags` of a command that are options of a run, in their Python form."""
    from qubo_pp.problem.options import Options

    given = {name: flags[name] for name in flags.keys() & Options.__annotations__.keys() - {*apart}}
    for name, value in given.items():
        if name.endswith("_options"):
            given[name] = key_values(value)
        elif name.startswith("keep_"):
            given[name] = items(value)
        elif name == "metrics":
            given[name] = _split(value)
        elif name == "limits":
            given[name] = _by_key(map(_limit, _split(value)), "The limit on") or None
        elif name == "switchable":
            given[name] = value or "auto"
        elif name == "tap_set_point" and value is not None:
            given[name] = number_or_text(value)
    if given.get("loss_model", "") is None:
        del given["loss_model"]
    if "time_limit" in flags:
        given["time_limit_s"] = flags["time_limit"]
    return given | {"plugins": flags.get("plugins") or []}


def _split(texts: list[str] | None) -> list[str]:
    return [part.strip() for text in texts or () for part in items(text.split(","))]


def _limit(text: str) -> tuple[str, float | str]:
    name, equals, bound = text.partition("=")
    if not equals:
        raise OptionError(f"A limit is written METRIC=VALUE or METRIC=today, not '{text}'.")
    return name.strip(), number_or_text(bound)
