"""Solve a built circuit, and read its solution."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from qubo_pp.errors import NoSolutionError
from qubo_pp_opendss.library import DSSException
from qubo_pp_opendss.records import Device, Probes, Solution

_LEAST_ITERATIONS, _LEAST_CONTROL_ITERATIONS = 100, 200


def message_of(error: DSSException) -> str:
    return "OpenDSS says: " + " ".join(str(error.args[-1]).split())[:400].rstrip(".")


def is_warning(error: DSSException) -> bool:
    """The library raises for every message, also for those after which OpenDSS goes on."""
    return str(error.args[-1]).lstrip().lower().startswith("warning")


def solve(engine: Any, hour: float | None) -> None:
    """Solve once: as a snapshot, or as the time step that ends at `hour`."""
    solution = engine.Solution
    solution.MaxIterations(max(solution.MaxIterations(), _LEAST_ITERATIONS))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _LEAST_CONTROL_ITERATIONS))
    if hour is not None:
        solution.Number(1)
        if abs((start := hour - solution.StepSize() / 3600) - solution.DblHour()) > 1e-6:
            solution.DblHour(start)
    try:
        engine.Text.Command("solve")
    except DSSException as error:
        raise NoSolutionError(message_of(error)) from None
    if not solution.Converged() or not np.isfinite(engine.Circuit.TotalPower()).all():
        raise NoSolutionError(f"OpenDSS does not converge in {solution.MaxIterations()} iterations")


def open_phases(engine: Any, devices: Iterable[Device]) -> dict[Device, set[int]]:
    """Return the phases, from 1, that are open at the terminal of each device."""
    found, element = {}, engine.CktElement
    for device in devices:
        engine.Circuit.SetActiveElement(device.element)
        phases = range(1, 1 + element.NumPhases() * element.IsOpen(device.terminal, 0))
        found[device] = {phase for phase in phases if element.IsOpen(device.terminal, phase)}
    return found


class SolutionReader:
    """Reads the solutions of one switch state. OpenDSS numbers the nodes anew for each."""

    def __init__(self, engine: Any, probes: Probes) -> None:
        self._engine, self._regulators = engine, probes.regulators
        self._nodes = _positions(probes.nodes, engine.Circuit.AllNodeNames())
        self._carriers = _positions(probes.carriers, engine.PDElements.AllNames())

    def read(self) -> Solution:
        engine, taps = self._engine, []
        for name in self._regulators:
            engine.RegControls.Name(name)
            taps.append(engine.RegControls.TapNumber())
        volts = np.asarray(engine.Circuit.AllBusVolts(), float).view(complex)
        return Solution(
            loss_kw=engine.Circuit.Losses()[0] / 1000,
            line_loss_kw=engine.Circuit.LineLosses()[0],
            volts=np.append(volts, 0)[self._nodes],
            amperes=np.append(engine.PDElements.AllMaxCurrents(), 0)[self._carriers],
            taps=np.array(taps, float),
        )


def _positions(wanted: list[str], names: list[str]) -> np.ndarray:
    position_of = {name: position for position, name in enumerate(names)}
    return np.array([position_of.get(name, -1) for name in wanted], int)
