"""`qubo-pp decode`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from qubo_pp.cli import flags as f
from qubo_pp.cli import options as o
from qubo_pp.cli import running
from qubo_pp.report import terminal
from qubo_pp.report.terminal import print_json


@f.taking(f.SWITCHABLE | f.READING)
def decode(
    context: Context,
    description: Annotated[Path, Argument(help="The .variables.json file that export wrote.")],
    sample: Annotated[str, Argument(help="A bit string, or a file: JSON or a solver's solution.")],
    grid: Annotated[str | None, Option(help="Also validate the answer on this grid.")] = None,
    bit_order: Annotated[
        str | None,
        Option(metavar="big|little", help="The first variable is leftmost, or rightmost (Qiskit)."),
    ] = None,
    as_json: f.AsJson = False,
) -> None:
    """Turn a sample of an exported QUBO back into open lines."""
    from qubo_pp.api.decode_sample import decode_sample
    from qubo_pp.api.validate import validate
    from qubo_pp.cli.validate import exit_on, print_check

    decoded = decode_sample(description, sample, bit_order=bit_order)
    if grid is not None:
        with terminal.working():
            net = running.read_grid(grid, context.params)
            check = validate(net, **asdict(decoded), **o.api_arguments(context.params))
        print_check(check, grid, as_json)
        exit_on(check)
    elif as_json:
        print_json(asdict(decoded))
    else:
        terminal.say_open(decoded.open_lines, decoded.open_bus_switches, most=sys.maxsize)
