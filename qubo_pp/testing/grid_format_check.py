"""The check of a grid format, on a file that its author supplies."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle

from qubo_pp.grid.formats.json_writer import encode_net
from qubo_pp.options import Options
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.nets import load_net, save_net
from qubo_pp.search.study import open_grid


def check_grid_format(
    file: str | os.PathLike[str], *, plugins: Iterable[Any] = (), writes: bool = True
) -> None:
    """Check the format that reads `file`, a grid with a switch or a line.

    Reading must give the same valid net each time, which can be sent to a worker, and must leave
    the file's folder and the working folder alone. Unless `writes` is false, saving must leave the
    net alone, and the saved file must change when a switch does.
    """
    path, plugins = Path(file).resolve(), list(plugins)
    surroundings = _surroundings(path)
    net = load_net(path, plugins=plugins)
    tables = encode_net(net)
    _require(encode_net(load_net(path, plugins=plugins)) == tables, "reads two different nets")
    open_grid(cloudpickle.loads(cloudpickle.dumps(net)), Options(), Registry(plugins))
    if writes:
        with TemporaryDirectory() as folder:
            save_net(net, saved := Path(folder, path.name), plugins=plugins)
            _require(encode_net(net) == tables, "changes the net while saving it")
            unswitched = saved.read_bytes()
            table, state = ("switch", "closed") if len(net.switch) else ("line", "in_service")
            net[table][state] = ~net[table][state]
            save_net(net, saved, plugins=plugins)
            _require(saved.read_bytes() != unswitched, f"saves no change of {table}.{state}")
    _require(_surroundings(path) == surroundings, "changes the file's folder or the working folder")


def _surroundings(path: Path) -> tuple[Path, dict[Path, int]]:
    return Path.cwd(), {each: each.stat().st_mtime_ns for each in path.parent.iterdir()}


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise AssertionError(f"The grid format {fault}.")
