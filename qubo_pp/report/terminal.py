"""Tables, JSON and the progress bar. Text from a net is never read as markup."""

from __future__ import annotations

import math
import re
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from qubo_pp._utils.option_names import with_flags
from qubo_pp._utils.serialization import stamped, to_json
from qubo_pp._utils.wording import listing

if TYPE_CHECKING:
    from qubo_pp._utils.control import Progress

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_STYLES = re.compile(r"\x1b\[[\d;]*m")
_NUMERIC = re.compile(r"(! |[\d,.]+ -> )?[-+]?[\d,.]+( ?%)?|-|")
_PIPED_WIDTH = 160
# Without a terminal, progress is a line at most this often.
_SECONDS_BETWEEN_LINES = 5.0


def plain(text: object) -> str:
    """Return `text` as the terminal shows it: with flags for options, and no control character."""
    return _CONTROL_CHARACTERS.sub(" ", with_flags(str(text)))


def say(text: str = "") -> None:
    print(plain(text))


def complain(text: str) -> None:
    print(f"Error: {plain(text)}", file=sys.stderr)


def say_all(label: str, texts: Iterable[str]) -> None:
    for text in texts:
        say(f"{label}: {text}")


def say_open(lines: Sequence[int], bus_switches: Sequence[int], most: int = 100) -> None:
    print_lines(open_listing(lines, bus_switches, most))


def open_listing(lines: Sequence[int], bus_switches: Sequence[int], most: int | None) -> list[str]:
    most = most or len(lines) + len(bus_switches)
    switches = [f"Open bus-bus switches: {listing(bus_switches, most)}"] if bus_switches else []
    return [f"Open lines: {listing(lines, most) or 'none'}", *switches]


def print_lines(lines: Iterable[str]) -> None:
    """Print lines as they are: text from a net must have been through `plain`."""
    for line in lines:
        print(line)


def height(lines: Iterable[str]) -> int:
    """Return how many rows `lines` take, once the terminal has wrapped them."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    return sum(max(1, math.ceil(len(_STYLES.sub("", line)) / width)) for line in lines)


def print_json(content: Any) -> None:
    print(to_json(stamped(content), indent=2))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print_lines(table_lines(title, header, rows))


def table_lines(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Return a blank line, any title, and the table."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[plain(cell) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, name in enumerate(header):
        is_numeric = all(_NUMERIC.fullmatch(row[column]) for row in cells)
        table.add_column(Text(name), justify="right" if is_numeric else "left", overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH)
    with console.capture() as captured:
        console.print(Text(f"\n{plain(title)}" if title else "", style="bold"))
        console.print(table)
    return [line.rstrip() for line in captured.get().splitlines()]


def figure(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f}%"


@contextmanager
def working() -> Iterator[Progress]:
    """Report progress on standard error, and keep what libraries print off standard output."""
    from qubo_pp._utils.compiled import on_first_compilation

    def announce() -> None:
        print("Compiling code on its first use. Later runs read it from a cache.", file=sys.stderr)

    progress = _bar() if sys.stderr.isatty() else _lines()
    with progress as report, redirect_stdout(sys.stderr), on_first_compilation(announce):
        yield report


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Reading the grid", total=None)
        yield lambda title, done, total: bar.update(
            task, description=title, completed=done, total=total or None
        )


@contextmanager
def _lines() -> Iterator[Progress]:
    last = time.monotonic()

    def report(title: str, done: float, total: float) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{title}: {done:,.0f} of {total:,.0f}" if total else title, file=sys.stderr)

    yield report
