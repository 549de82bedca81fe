"""Run OpenDSS in a context of our own, and read its solution into the rows of the map.

Each state is compiled afresh. Regulators, capacitors and inverters remember the last solution, and
only so are the figures those of running the master, the switch commands and `solve`.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from qubo_pp import PowerFlowResult
from qubo_pp.errors import FileError, NoSolutionError
from qubo_pp_opendss.library import DSSException, dss
from qubo_pp_opendss.model import ELEMENTS, Model
from qubo_pp_opendss.script import Script

LIVE_PU = 0.5
_LEAST_ITERATIONS, _LEAST_CONTROL_ITERATIONS = 100, 200
_ROTATIONS = np.exp(2j * np.pi / 3 * np.arange(3))
_local, _permission_lock = threading.local(), threading.Lock()


@contextmanager
def compiled(script: Script, is_first: bool = False) -> Iterator[Any]:
    """Give OpenDSS with `script` run. The first time, an error names its file and line."""
    # A context keeps some options, such as the frequency, from one circuit to the next.
    if is_first or getattr(_local, "master", None) != script.master:
        _local.master, _local.engine = script.master, _new_context()
    engine = _local.engine
    with TemporaryDirectory() as folder:
        with _staying_in_the_folder():
            engine.Basic.DataPath(folder)  # meters and traces write there
        engine.Text.Command("clear")
        if not is_first:
            engine.Text.Commands("\n".join(c.text for c in script.commands if not c.is_drawing))
        for command in script.commands if is_first else ():
            try:
                engine.Text.Command(command.text)
            except DSSException as error:
                raise FileError(f"{command.place}: {message_of(error)}.") from None
        yield engine


def run_solution(engine: Any, commands: Sequence[str]) -> None:
    solution = engine.Solution
    solution.MaxIterations(max(solution.MaxIterations(), _LEAST_ITERATIONS))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _LEAST_CONTROL_ITERATIONS))
    try:
        engine.Text.Commands("\n".join([*commands, "solve"]))
    except DSSException as error:
        raise NoSolutionError(message_of(error)) from None
    if not solution.Converged():
        raise NoSolutionError(f"OpenDSS does not converge in {solution.MaxIterations()} iterations")


def message_of(error: DSSException) -> str:
    return "OpenDSS says: " + " ".join(str(error.args[-1]).split()).rstrip(".")


def node_volts(engine: Any) -> pd.Series:
    volts = np.asarray(engine.Circuit.AllBusVolts(), float).view(complex)
    return pd.Series(volts, engine.Circuit.AllNodeNames())


def solve(model: Model, net: Any) -> PowerFlowResult:
    with compiled(model.script) as engine:
        run_solution(engine, [*model.setup, *model.commands(net)])
        nodes = model.nodes
        node_pu = node_volts(engine).reindex(nodes.index, fill_value=0) / nodes.base_v
        voltages = np.full((len(net.bus), max(3, nodes.column.max() + 1)), np.nan, complex)
        voltages[nodes.bus, nodes.column] = node_pu
        voltages[(np.abs(voltages) < LIVE_PU).any(axis=1)] = np.nan
        sequences = np.abs([voltages[:, :3] @ _ROTATIONS, voltages[:, :3] @ _ROTATIONS**2])
        names = [name.lower() for name in engine.PDElements.AllNames()]
        percent = pd.Series(engine.PDElements.AllPctNorm(), names)
        return PowerFlowResult(
            loss_kw=engine.Circuit.Losses()[0] / 1000,
            line_loss_kw=engine.Circuit.LineLosses()[0],
            vm_pu=np.abs(voltages),
            va_degree=np.degrees(np.angle(voltages)),
            loading_percent={table: _loading(net[table], percent) for table in ("line", "trafo")},
            tap_pos={"trafo": _tap_positions(engine, model, len(net.trafo))},
            unbalance_percent=100 * sequences.min(axis=0) / sequences.max(axis=0),
        )


def _loading(rows: pd.DataFrame, percent: pd.Series) -> np.ndarray:
    if not len(rows):
        return np.zeros(0)
    rated = rows[ELEMENTS][rows.is_rated]
    names = rated.str.lower().str.split().explode()
    highest = percent.reindex(names).set_axis(names.index).groupby(level=0).max()
    return highest.reindex(rows.index).to_numpy(float)


def _tap_positions(engine: Any, model: Model, count: int) -> np.ndarray:
    """Of a bank of regulators, give the tap that is furthest from neutral."""
    positions = np.full(count, np.nan)
    for row, names in model.regulators.items():
        taps = []
        for name in names:
            engine.RegControls.Name(name)
            taps.append(engine.RegControls.TapNumber())
        positions[row] = max(taps, key=abs)
    return positions


def _new_context() -> Any:
    with _staying_in_the_folder():
        return dss.NewContext()


@contextmanager
def _staying_in_the_folder() -> Iterator[None]:
    """The permission to change the working folder is shared with the user's own OpenDSS."""
    with _permission_lock:
        was_allowed = dss.Basic.AllowChangeDir()
        dss.Basic.AllowChangeDir(False)
        try:
            yield
        finally:
            dss.Basic.AllowChangeDir(was_allowed)
