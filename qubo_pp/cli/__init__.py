"""The command `qubo-pp`. Its modules import the heavy libraries only once a command runs."""

from __future__ import annotations

import atexit
import gc
import os
import sys

import typer

from qubo_pp.cli import (
    capacity,
    compare,
    contingencies,
    decode,
    export,
    inspect,
    paper,
    plugins,
    restore,
    solve,
    validate,
)
from qubo_pp.cli.flags import GroupedHelp
from qubo_pp.errors import QuboPPError
from qubo_pp.report import terminal

DEBUG_VARIABLE = "QUBO_PP_DEBUG"
_OBJECTS_PER_COLLECTION = 200_000

app = typer.Typer(
    help="Find which switches of a pandapower grid to open so that it is radial and loses least.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_add = app.command(cls=GroupedHelp)
_add(solve.solve)
_add(validate.validate)
_add(capacity.capacity)
_add(restore.restore)
_add(contingencies.contingencies)
_add(inspect.inspect)
_add(export.export)
_add(decode.decode)
_add(compare.compare)
_add(paper.paper)
_add(plugins.plugins)


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        from qubo_pp import __version__

        print(f"qubo-pp {__version__}")
        raise typer.Exit


def main() -> None:
    # The libraries' millions of objects live to the end. Walking them would cost a second.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot spell is no error
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="qubo-pp")
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        message = str(error)
        if isinstance(error, MemoryError):
            message = "the machine has run out of memory."
        elif not isinstance(error, QuboPPError):
            message = f"unexpected {error!r}. Set {DEBUG_VARIABLE}=1 for the traceback."
        terminal.complain(message)
        sys.exit(1)
