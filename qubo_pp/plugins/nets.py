"""Load a grid from a file or by name, load its profiles, and save a net."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from qubo_pp._utils.quiet import keeping_filters, quiet
from qubo_pp.errors import OptionError, check_number, unknown_choice
from qubo_pp.files.tables.numerals import check_decimal_mark
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.cases.profiles import read_profiles
from qubo_pp.grid.formats import named_grids as builtin
from qubo_pp.grid.formats.finishing import add_note
from qubo_pp.grid.formats.sources import SOURCE_ENTRY, NetSource
from qubo_pp.plugins.grid_files import read_file, write_file

logger = logging.getLogger(__name__)


def load_net(
    grid: str | os.PathLike[str],
    *,
    allow_pickle: bool = False,
    base_mva: float | None = None,
    decimal: str | None = None,
    plugins: Iterable[Any] = (),
) -> pandapowerNet:
    """Return the net that `grid` names. Its electrical content is not validated.

    Args:
        grid: A file, a folder of CSV files, a built-in name or a SimBench code. An existing file
            wins over a name.
        allow_pickle: Accept a pickle file, which can run any code when it is read.
        base_mva: The base power of tables with MATPOWER's columns, where they do not give it.
        decimal: "." or ",", where the numbers in tables do not show which.
        plugins: Plugins that offer further formats, beside the installed ones.

    Raises:
        FileError: The file is missing, damaged, too large or not a grid.
        OptionError: The name is unknown.
        MissingExtraError: The format needs an optional dependency or a plugin.

    >>> len(load_net("case33bw").bus)
    33
    """
    check_number("base_mva", base_mva)
    if base_mva == 0:
        raise OptionError("`base_mva` must be above 0.")
    check_decimal_mark(decimal)
    name = os.fspath(grid)
    path = Path(name)
    logger.info("Loading the grid %s", name)
    with quiet():
        # Unlike the methods of Path, these do not raise for a name that is no legal path.
        if not os.path.isfile(name):  # noqa: PTH113
            if name in builtin.BUILDERS:
                return builtin.build(name)
            if builtin.SIMBENCH_CODE.fullmatch(name):
                return builtin.build_simbench(name)
            is_bare_word = isinstance(grid, str) and path.name == name and not path.suffix
            if is_bare_word and not os.path.lexists(name):
                raise unknown_choice("grid", name, builtin.BUILTIN_NAMES)
        net = read_file(
            name, plugins, allow_pickle=allow_pickle, base_mva=base_mva, decimal=decimal
        )
    if base_mva not in (None, net.sn_mva):
        add_note(net, f"The grid's own base power of {net.sn_mva:g} MVA holds, not {base_mva:g}.")
    return net


@keeping_filters()
def save_net(net: NetSource, path: str | os.PathLike[str], *, plugins: Iterable[Any] = ()) -> None:
    """Write `net` to `path`, for `load_net` or pandapower to read back with every digit.

    The suffix chooses pandapower's JSON (.json), Excel (.xlsx), SQLite (.db, .sqlite) or a plugin's
    format. A net that was read from a MATPOWER case can go back to one (.m), in which only the
    status column changes.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     save_net(load_net("case33bw"), f"{folder}/feeder.json")
    ...     len(load_net(f"{folder}/feeder.json").line)
    37
    """
    plugins = list(plugins) if isinstance(plugins, Iterator) else plugins
    write_file(as_net(net, plugins=plugins), Path(path), plugins)


@keeping_filters()
def load_profiles(
    source: str | os.PathLike[str] | Mapping[Any, pd.DataFrame],
    net: NetSource,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Cases:
    """Read profiles and check them against `net`. Neither argument is changed.

    Args:
        source: A folder of `<table>.<column>.csv` files, a mapping from "load.p_mw" or
            ("load", "p_mw") to DataFrames indexed by time, or "simbench" for `net.profiles`.
        net: The net, or its file or name, whose element indices head the columns.
        date_order: "dmy" or "mdy", where the dates do not show which.
        decimal: "." or ",", where the numbers do not show which.

    Raises:
        FileError: A file is unreadable, faulty or ambiguous.
        OptionError: A DataFrame or an argument is faulty or ambiguous.
        TooLargeError: There are too many steps. This is found before any is read.

    >>> from pandapower.networks import case33bw
    >>> load_mw = pd.DataFrame({0: [0.1, 0.3]}, index=["08:00", "08:15"])
    >>> load_profiles({"load.p_mw": load_mw}, case33bw()).hours
    array([0.25, 0.25])
    """
    if isinstance(source, pandapowerNet):
        raise OptionError("load_profiles takes the profiles first, and then the net.")
    return read_profiles(source, as_net(net), date_order, decimal)


def as_net(source: NetSource, **reading: Any) -> pandapowerNet:
    """Return the net that `source` is or names. One that is loaded here remembers its name."""
    if isinstance(source, pandapowerNet):
        return source
    if not isinstance(source, str | os.PathLike):
        raise OptionError(
            f"Expected a pandapower net, a file or a built-in name, not a {type(source).__name__}."
        )
    net = load_net(source, **reading)
    net[SOURCE_ENTRY] = os.fspath(source)
    return net
