"""The flags that several commands share, in groups by task. `--help` shows the same groups."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

_GRID_HELP = "A grid file or folder, a built-in name such as case33bw, or a SimBench code."
_NAMES = "`qubo-pp plugins` lists the names."

Grid = Annotated[str, Argument(metavar="GRID", help=_GRID_HELP)]
Grids = Annotated[list[str], Argument(metavar="GRID...", help=_GRID_HELP)]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Report = Annotated[Path | None, Option(help="Write a self-contained HTML report.")]
SwitchingOrder = Annotated[Path | None, Option(help="Write the switching order: .csv or .xlsx.")]
OutputNet = Annotated[
    Path | None,
    Option(
        help="Write the net with the new switch states: .json, .xlsx, .db, .m or .dss. "
        "For several grids, a folder."
    ),
]


def flag(kind: Any, metavar: str | None, text: str, *names: str, default: Any = None) -> Any:
    """Return the parameter from which typer makes a flag. It has no name yet."""
    annotation = Annotated[kind, Option(*names, metavar=metavar, help=text)]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter("_", keyword, default=default, annotation=annotation)


def number(text: str, metavar: str | None = None, default: float | None = None) -> Any:
    return flag(float | None, metavar, text, default=default)


def word(metavar: str, text: str, default: str | None = None) -> Any:
    return flag(str | None, metavar, text, default=default)


def repeated(metavar: str, text: str, *names: str) -> Any:
    return flag(list[str] | None, metavar, text, *names)


def switch(text: str, *names: str, default: bool | None = False) -> Any:
    return flag(bool | None, None, text, *names, default=default)


LIMITS = {
    "min_vm_pu": number("Lowest voltage. By default the net's own."),
    "max_vm_pu": number("Highest voltage. By default the net's own."),
    "max_loading_percent": number("By default the net's own, else 100."),
}
LOADS = {
    "cases": word(
        "FILE|auto|none",
        "Planning cases that must hold: a table with a row for each, or the net's own (auto).",
        "none",
    ),
    "profiles": word(
        "DIR", "A folder of <table>.<column>.csv files, 'simbench', or OpenDSS's daily or yearly."
    ),
    "date_order": word("dmy|mdy", "How profiles write dates."),
}
OWN_CASES = {"cases": LOADS["cases"].replace(default="auto")}
WINDOW = {
    "during": flag(
        tuple[str, str] | None, "START END", "Plan for every step of the profiles in this window."
    ),
}
SWITCHABLE = {
    "switchable": repeated(
        "POLICY",
        "What may be switched: auto (the default), all-lines, switched-lines, bus-switches, a "
        "line's index or name, switch:N, below-kv:KV or except:N. Join several with commas.",
    ),
}
RULES = SWITCHABLE | {
    "keep_open": repeated("LINES", "Lines that must be open, by index or name: 2,7."),
    "keep_closed": repeated("LINES", "Lines that must be closed."),
    "allow_phase_mismatch": switch(
        "Let load move between different phase shifts.", "--allow-phase-mismatch"
    ),
}
CHANGES = {
    "max_changes": flag(int | None, None, "The most lines that may differ. A swap is two."),
    "change_cost_kw": number("The saving that each changed line must bring.", default=0.0),
}
RESTORING = {
    "max_changes": flag(int | None, None, "The most lines to change, apart from the isolation."),
    "priority": word("COLUMN", "The column of the load table that weighs each load."),
    "prove": switch("Search on until a plan is proven best.", "--prove"),
}
POWER_FLOW = {
    "power_flow": word("NAME", f"The power flow that judges every state. {_NAMES}", "auto"),
    "controls": switch("Run the net's regulating controllers.", default=True),
    "tap_set_point": word("PU|net", "Regulate the automatic tap changers that have no controller."),
}
REPORTED = {"metrics": repeated("NAME", f"Report this metric too. {_NAMES}", "--metric")}
BOUNDED = {"limits": repeated("METRIC=VALUE|today", "The worst that a metric may be.", "--limit")}
OBJECTIVE = {
    "objective": word("METRIC", "The metric whose best value comes before the least loss.", "loss")
}
FAILURES = {
    "failure_rate": word("COLUMN", "The column to read for failures_per_year."),
    "repair_time": word("COLUMN", "The column to read for repair_hours."),
}
RELIABILITY = FAILURES | {
    "customers": word("COLUMN", "The column to read for customers."),
    "switching_time": number("How long it takes to switch round a fault.", "HOURS", 1.0),
}
PRICES = {
    "price_per_mwh": number("The price of lost energy, with profiles or loss hours."),
    "loss_hours": number("The hours a year at the snapshot's loss, to price it."),
    "lost_load_per_mwh": number("For the metric cost: the price of energy not supplied."),
}
PRUNING = {"prune": switch("Fix links that a classical bound rules out.", "--prune")}
LOSS_MODEL = {
    "loss_model": word("NAME", f"The loss model. {_NAMES}"),
}
QUBO = LOSS_MODEL | {
    "encoder": word("NAME", "The constraint encoder.", "auto"),
    "encoder_options": repeated("KEY=VALUE", "An option of the encoder.", "--encoder-option"),
    "loss_model_options": repeated("KEY=VALUE", "Likewise.", "--loss-model-option"),
}
SAMPLING = {
    "sampler": word("NAME", "The sampler.", "tree"),
    "sampler_options": repeated("KEY=VALUE", "An option of the sampler.", "--sampler-option"),
    "polish": switch("Let a classical search in AC improve on the sampler.", default=True),
}
RUN = {
    "time_limit": number("For the whole command. Then the best so far is returned.", "SECONDS"),
    "seed": flag(int, None, "The same seed gives the same answer.", default=0),
    "executor": word("WHERE", "threads, processes, or a Dask scheduler's tcp://host:port."),
}
PLUGINS = {"plugins": flag(list[Path] | None, "FILE.py", "Run this file as a plugin.", "--plugin")}
READING = PLUGINS | {
    "decimal": word(".|,", "The decimal mark in CSV files."),
    "base_mva": number("The base power of tables with MATPOWER's columns, in MVA."),
    "allow_pickle": switch("Read a pickle file, which can run any code.", "--allow-pickle"),
}
BUILDING = {
    **(LOADS | RULES | CHANGES | OBJECTIVE | RELIABILITY | PRICES | QUBO | PRUNING | READING),
    "scale": number("The energy of one kW. By default 1."),
}

_COMMON = "Common options"
_HEADINGS = {
    "Limits": [*LIMITS],
    "Cases and periods": [*LOADS, *WINDOW, "operation_cost_kwh", "schedule_order"],
    "What may be switched": [*RULES, *CHANGES, "n_minus_1"],
    "Money": [*PRICES],
    "Reliability and other metrics": [*REPORTED, *BOUNDED, *OBJECTIVE, "trade_off", *RELIABILITY],
    "The power flow": [*POWER_FLOW],
    "Time and proof": [*RUN, "prove"],
    "The QUBO and its sampler": [*SAMPLING, *QUBO, *PRUNING, "scale"],
    "Reading files": [*READING],
}


def taking(shared: dict[str, inspect.Parameter]) -> Callable[[Any], Any]:
    """Add the `shared` flags to a command, which finds their values in its `context.params`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = inspect.signature(command).parameters

        @wraps(command)
        def with_flags(**values: Any) -> None:
            command(**{name: values[name] for name in own})

        added = [each.replace(name=name) for name, each in shared.items() if name not in own]
        with_flags.__signature__ = inspect.Signature([*own.values(), *added])  # type: ignore[attr-defined]
        with_flags.__annotations__ = {
            each.name: each.annotation for each in (*own.values(), *added)
        }
        return with_flags

    return decorate


class GroupedHelp(TyperCommand):
    """Lists the flags under the headings of their tasks, with the command's own first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        heading_of = {name: heading for heading, names in _HEADINGS.items() for name in names}
        records = defaultdict(list)
        for each in self.get_params(ctx):
            if record := each.get_help_record(ctx):
                usual = "Arguments" if each.param_type_name == "argument" else _COMMON
                records[heading_of.get(each.name or "", usual)].append(record)
        for heading in filter(records.get, ("Arguments", _COMMON, *_HEADINGS)):
            with formatter.section(heading):
                formatter.write_dl(records[heading])
