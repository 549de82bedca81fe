"""What an AC power flow shows, whichever solver ran it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.outcome import UNTRIED, Failure

# The tables whose rows follow each other in the readings of loadings, and of taps.
RATED_TABLES = ("line", "trafo", "trafo3w")
TAPPED_TABLES = ("trafo", "trafo3w")
# Only these readings matter at their lowest too.
_TWO_SIDED = ("bus_vm_pu", "tap_pos")


@dataclass(frozen=True, eq=False)
class Readings:
    """The last axis of each array is the case or time step. One that was not solved holds NaN.

    Attributes:
        loss_kw: The loss of all branches.
        line_loss_kw: The part of it in lines.
        bus_vm_pu: A row per bus in service, with its lowest phase; NaN where it has no supply.
        loading_percent: A row per line and transformer; NaN where it has no rating.
        further: What only some grids have, by name. "highest_vm_pu" and "unbalance_percent" have
            a row per bus, "switch_loading_percent" per rated switch and "tap_pos" per transformer.
        planning: The readings in the planning cases, if there are any.
        cases: The cases that were run, where the solver gave the readings.
        failures: Why the reference did not solve a case, by its number.
        va_degree: The angle at each bus in the first case, if the reference ran that.
    """

    loss_kw: np.ndarray
    line_loss_kw: np.ndarray
    bus_vm_pu: np.ndarray
    loading_percent: np.ndarray
    further: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    planning: Readings | None = field(default=None, kw_only=True)
    cases: Cases | None = field(default=None, kw_only=True)
    failures: Mapping[int, Failure] = field(default_factory=dict, kw_only=True)
    va_degree: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def converged(self) -> np.ndarray:
        return np.isfinite(self.loss_kw)

    @property
    def parts(self) -> list[Readings]:
        """These readings, and then those of any planning cases."""
        return [self] if self.planning is None else [self, self.planning]

    @property
    def in_cases(self) -> dict[str, Readings]:
        """The readings in each planning case, by its name."""
        if self.planning is None or self.planning.cases is None:
            return {}
        labels = enumerate(self.planning.cases.labels)
        return {name: self.planning.at(slice(case, case + 1)) for case, name in labels}

    @property
    def unsolved(self) -> list[Failure]:
        """How each case that was not solved has ended, the planning cases included."""
        return [
            part.failures.get(case, UNTRIED)
            for part in self.parts
            for case in np.flatnonzero(~part.converged).tolist()
        ]

    @property
    def by_name(self) -> dict[str, np.ndarray]:
        """Every reading that has a row per element."""
        own = {"bus_vm_pu": self.bus_vm_pu, "loading_percent": self.loading_percent}
        return own | dict(self.further)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.by_name[self._stored_as(name)]

    @classmethod
    def joined(cls, parts: Sequence[Self], order: np.ndarray | slice = slice(None)) -> Self:
        """Return the steps of `parts`, one after the other or else in the given `order`."""
        if len(parts) == 1:
            return parts[0]

        def join(arrays: Iterable[np.ndarray]) -> np.ndarray:
            return np.concatenate(list(arrays), -1)[..., order]

        further = [name for name in parts[0].further if all(name in p.further for p in parts)]
        return cls(
            *(join(getattr(part, name) for part in parts) for name in cls._array_names()),
            further={name: join(part[name] for part in parts) for name in further},
        )

    def at(self, columns: slice) -> Self:
        """Return some of the cases, without the planning cases."""
        kept = range(len(self.loss_kw))[columns]
        return type(self)(
            *(getattr(self, name)[..., columns] for name in self._array_names()),
            further={name: rows[:, columns] for name, rows in self.further.items()},
            cases=self.cases and self.cases.at(columns),
            failures={kept.index(n): each for n, each in self.failures.items() if n in kept},
        )

    def blanked(self) -> Readings:
        """Return readings of the same shape, without any value."""
        arrays = (getattr(self, name) * np.nan for name in Readings._array_names())
        return Readings(*arrays, further={n: rows * np.nan for n, rows in self.further.items()})

    def with_planning_apart(self, count: int) -> Self:
        """Return these readings with their last `count` columns as the planning cases."""
        if not count:
            return self
        return replace(self.at(slice(-count)), planning=self.at(slice(-count, None)))

    def across_cases(self, name: str) -> np.ndarray:
        """Return the reading `name`, with the columns of any planning cases last."""
        if self.planning is None:
            return self[name]
        if name not in self._across_cases:
            self._across_cases[name] = np.hstack([self[name], self.planning[name]])
        return self._across_cases[name]

    @cached_property
    def _across_cases(self) -> dict[str, np.ndarray]:
        return {}

    @classmethod
    def _array_names(cls) -> list[str]:
        return [each.name for each in fields(cls) if not each.kw_only]

    def with_steps(self, solved: Mapping[int, Readings]) -> Readings:
        """Return these readings with some steps taken from `solved`, which has one in each."""
        losses_kw = np.stack([self.loss_kw, self.line_loss_kw])
        cells = {name: rows.copy() for name, rows in self.by_name.items()}
        for step, other in solved.items():
            losses_kw[:, step] = other.loss_kw[0], other.line_loss_kw[0]
            for name in cells.keys() & other.by_name.keys():
                cells[name][:, step] = other[name][:, 0]
        voltages, loadings = cells.pop("bus_vm_pu"), cells.pop("loading_percent")
        return Readings(
            *(losses_kw[0], losses_kw[1], voltages, loadings),
            further=cells,
            failures=_failures_of(solved),
            va_degree=solved[0].va_degree if 0 in solved else None,
        )

    def mean_loss_kw(self, step_hours: np.ndarray, of_lines: bool = False) -> float:
        """Return the mean over the steps that converged, or NaN if none did."""
        solved = self.converged
        if not step_hours[solved].any():
            return float("nan")
        loss_kw = self.line_loss_kw if of_lines else self.loss_kw
        return float(np.average(loss_kw[solved], weights=step_hours[solved]))

    def worst_steps(self) -> dict[str, int]:
        """Return the step at which each extreme occurs."""
        extremes = {
            "lowest voltage": ("bus_vm_pu", np.nanargmin),
            "highest voltage": ("highest_vm_pu", np.nanargmax),
            "highest loading": ("loading_percent", np.nanargmax),
        }
        steps = {"highest loss": self.peak_step} if self.converged.any() else {}
        for title, (name, find) in extremes.items():
            if np.isfinite(cells := self[name]).any():
                steps[title] = self.step_at(name, *divmod(int(find(cells)), cells.shape[1]))
        return steps

    @property
    def peak_step(self) -> int:
        """The step of the highest loss; 0 if none converged."""
        return int(np.nanargmax(self.loss_kw)) if self.converged.any() else 0

    def step_at(self, name: str, row: int, column: int) -> int:
        """Return the time step of a cell of the reading `name`."""
        return int(self.steps_of(name)[row, column])

    def steps_of(self, name: str) -> np.ndarray:
        return np.broadcast_to(np.arange(self[name].shape[1]), self[name].shape)

    def _stored_as(self, name: str) -> str:
        """A balanced flow has one voltage per bus, which is its lowest and its highest."""
        return "bus_vm_pu" if name == "highest_vm_pu" and name not in self.further else name


@dataclass(frozen=True, eq=False)
class Envelope(Readings):
    """The readings of a long period, in memory that does not grow with buses times steps.

    The losses have every step. Voltages and tap positions have two columns, each element's lowest
    and highest, and the other readings one, the highest. `steps` says when each occurs.
    """

    steps: Mapping[str, np.ndarray]

    @classmethod
    def over(cls, parts: Iterable[Readings]) -> Envelope:
        """Return the envelope of `parts`, which follow each other in time."""
        extremes, losses_kw, failures, first = _Extremes(), [], dict[int, Failure](), 0
        for part in parts:
            extremes.add(part, first)
            failures |= {first + step: each for step, each in part.failures.items()}
            losses_kw.append(np.stack([part.loss_kw, part.line_loss_kw]))
            first += len(part.loss_kw)
        return replace(extremes.envelope(*np.hstack(losses_kw)), failures=failures)

    def with_steps(self, solved: Mapping[int, Readings]) -> Envelope:
        extremes, losses_kw = _Extremes(), np.stack([self.loss_kw, self.line_loss_kw])
        extremes.add(self, 0)
        for step, other in solved.items():
            known = {name: other[name] for name in other.further.keys() & self.further.keys()}
            extremes.add(replace(other, further=known), step)
            losses_kw[:, step] = other.loss_kw[0], other.line_loss_kw[0]
        return replace(extremes.envelope(*losses_kw), failures=_failures_of(solved))

    def steps_of(self, name: str) -> np.ndarray:
        return self.steps[self._stored_as(name)]


def _failures_of(steps: Mapping[int, Readings]) -> dict[int, Failure]:
    return {step: each.failures[0] for step, each in steps.items() if each.failures}


class _Extremes:
    """The running extremes of each reading, and their steps. The lowest is kept negated."""

    def __init__(self) -> None:
        self._peaks: dict[str, np.ndarray] = {}
        self._steps: dict[str, np.ndarray] = {}

    def add(self, part: Readings, first_step: int) -> None:
        for name, cells in part.by_name.items():
            sides = [-cells, cells] if name in _TWO_SIDED else [cells]
            peaks = self._peaks.setdefault(name, np.full((len(cells), len(sides)), -np.inf))
            steps = self._steps.setdefault(name, np.zeros(peaks.shape, int))
            for side, rows in enumerate(sides):
                higher = np.flatnonzero(np.fmax.reduce(rows, axis=1) > peaks[:, side])
                columns = np.nanargmax(rows[higher], axis=1)
                peaks[higher, side] = rows[higher, columns]
                steps[higher, side] = first_step + part.steps_of(name)[higher, columns]

    def envelope(self, loss_kw: np.ndarray, line_loss_kw: np.ndarray) -> Envelope:
        cells = {
            name: np.where(np.isinf(peaks), np.nan, peaks) * [-1, 1][-peaks.shape[1] :]
            for name, peaks in self._peaks.items()
        }
        voltages, loadings = cells.pop("bus_vm_pu"), cells.pop("loading_percent")
        return Envelope(loss_kw, line_loss_kw, voltages, loadings, self._steps, further=cells)


@dataclass(frozen=True, eq=False)
class AcFlow(Readings):
    """The AC solution of one configuration, with a column per time step.

    Attributes:
        node_currents_pu: The complex current that each node of the network draws, with cable
            charging and iron losses, and without the phase shift of transformers.
        link_loading_percent: The loading of each link of the network; NaN if it has no rating.
    """

    node_currents_pu: np.ndarray
    link_loading_percent: np.ndarray

    def step_of(self, of_voltage: bool, row: int, column: int) -> int:
        """Return the time step of a cell of `bus_vm_pu`, or else of `loading_percent`."""
        return self.step_at("bus_vm_pu" if of_voltage else "loading_percent", row, column)
