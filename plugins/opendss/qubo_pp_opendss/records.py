"""What passes between qubo_pp and the worker process that runs OpenDSS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

Node = tuple[str, int]
"""A bus and one of its node numbers. Node 0 is earth."""
CUSTOMER_KINDS = ("load", "generator", "pvsystem", "storage", "indmach012", "isource", "vccs")


class Block(NamedTuple):
    """Commands that run in one call, with the file and line of the last."""

    text: str
    place: str
    may_warn: bool = False


@dataclass(eq=False)
class Script:
    """A master file and all that it redirects to, as commands that only build and solve.

    Attributes:
        files: All that the model reads.
        encoding: That of its text, in which OpenDSS must later be given its names.
        allowed_s: The processor time that one command may take, which grows with the model.
        mode: The solution mode in which the master ends, such as "snap" or "daily".
        hour: The time at which its loads are taken, if that mode follows the load shapes.
        step_hours: The master's step size, and `step_count` its number of steps.
    """

    master: Path
    blocks: list[Block] = field(default_factory=list)
    files: set[Path] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    encoding: str = "utf-8"
    allowed_s: float = 0.0
    mode: str = "snap"
    hour: float | None = None
    step_hours: float = 1.0
    step_count: int = 1


class Terminal(NamedTuple):
    """One end of an element, with a node for each conductor."""

    bus: str
    numbers: tuple[int, ...]

    @property
    def nodes(self) -> list[Node]:
        return [(self.bus, number) for number in self.numbers]


@dataclass(eq=False, kw_only=True)
class Element:
    """Anything that is connected to a bus.

    Attributes:
        name: With its class, as in "Line.sw1".
        open_conductors: The positions, from 0, that are open at any terminal.
    """

    name: str
    terminals: list[Terminal]
    phases: int
    is_enabled: bool
    open_conductors: frozenset[int] = frozenset()

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0].lower()

    @property
    def is_on(self) -> bool:
        """A switch with one open phase still carries the others."""
        is_cut = bool(self.open_conductors) and self.open_conductors >= set(range(self.phases))
        return self.is_enabled and not is_cut


@dataclass(eq=False, kw_only=True)
class Carrier(Element):
    """An element that carries power from bus to bus. What the model does not state is NaN."""

    normal_a: float = np.nan
    emergency_a: float = np.nan
    failures_per_year: float = np.nan
    repair_hours: float = np.nan


@dataclass(eq=False, kw_only=True)
class Line(Carrier):
    """A line, or a reactor or capacitor in series. `ohm` has a row and column per conductor."""

    is_switch: bool = False
    length_km: float = 1.0
    ohm: list[list[complex]] = field(default_factory=list)


@dataclass(eq=False, kw_only=True)
class Transformer(Carrier):
    """`kv` and `is_delta` have an entry per winding. `normal_kva` is what counts as 100%."""

    kv: list[float]
    is_delta: list[bool]
    kva: float
    normal_kva: float
    resistance_percent: float
    reactance_percent: float
    regulators: list[str] = field(default_factory=list)
    tap_steps: int = 0


@dataclass(eq=False, kw_only=True)
class Source(Element):
    kv: float
    vm_pu: float
    angle_degree: float
    shapes: dict[str, str]


@dataclass(eq=False, kw_only=True)
class Shunt(Element):
    """A load, a generator of any kind, or a capacitor or reactor to neutral.

    Attributes:
        drawn_kva: What it draws in today's solution.
        base_kva: What its load shapes multiply, with the circuit's multiplier and growth.
        nominal_kva: What it would draw at the master's hour, at its rated voltage.
        shapes: The name of its load shape in each mode, such as "daily", in which it has one.
    """

    kv: float = 0.0
    is_delta: bool = False
    drawn_kva: complex = 0
    base_kva: complex = 0
    nominal_kva: complex = 0
    shapes: dict[str, str] = field(default_factory=dict)
    customers: float = np.nan

    @property
    def is_customer(self) -> bool:
        return self.kind in CUSTOMER_KINDS


class Device(NamedTuple):
    """A fuse, recloser, relay or switch control, and the terminal, from 1, that it opens."""

    name: str
    element: str
    terminal: int
    is_normally_open: bool
    is_locked: bool

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0].lower()


class Shape(NamedTuple):
    """A load shape. Its values are in kW and kvar if `is_actual`, and otherwise multipliers.

    Attributes:
        interval_hours: The time between its points, or 0 if `hours` gives each one's.
    """

    p: np.ndarray
    q: np.ndarray | None
    interval_hours: float
    hours: np.ndarray
    is_actual: bool

    def at(self, hours: np.ndarray, is_reactive: bool) -> np.ndarray:
        """Return its values at these times, as OpenDSS looks them up."""
        values = self.q if is_reactive and self.q is not None else self.p
        if self.interval_hours:
            return values[(np.round(hours / self.interval_hours).astype(int) - 1) % len(values)]
        last = self.hours[-1] or np.inf
        return np.interp(np.where(hours > last, hours % last, hours), self.hours, values)

    def factors(self, customer: Shunt) -> complex:
        """Return what multiplies its active and reactive values, to give the kW and kvar drawn."""
        base, sign = customer.base_kva, 1 if customer.kind == "load" else -1
        if not self.is_actual or customer.kind == "pvsystem":
            return base
        return sign * complex(1, 1 if self.q is not None else base.imag / (base.real or np.inf))


class Probes(NamedTuple):
    """What a solution reports on: node names such as "n1.2", carriers, and RegControls.

    Attributes:
        devices: Those that must not open anything during a solution.
    """

    nodes: list[str]
    carriers: list[str]
    regulators: list[str]
    devices: list[Device]


class Solution(NamedTuple):
    """The arrays follow the lists of `Probes`. What is not in the circuit has 0."""

    loss_kw: float
    line_loss_kw: float
    volts: np.ndarray
    amperes: np.ndarray
    taps: np.ndarray


class Moment(NamedTuple):
    """One solution to run.

    Attributes:
        hour: Its time, in a mode that follows the load shapes.
        factors: By element, what multiplies its active and its reactive power.
        source_pu: By Vsource, its voltage.
        is_wanted: False if it only leads up to a later one, so that nothing is read of it.
    """

    hour: float | None
    factors: Mapping[str, tuple[float, float]]
    source_pu: Mapping[str, float]
    is_wanted: bool = True


@dataclass(eq=False)
class Inventory:
    """A model as its master leaves it, and solved.

    Attributes:
        base_v: By bus, in OpenDSS's order, its base voltage to neutral; 0 if it has none.
        self_operated: The devices that open or close something in today's solution.
        today: Today's solution, at `probes`.
    """

    script: Script
    elements: list[Element]
    devices: list[Device]
    self_operated: list[Device]
    base_v: dict[str, float]
    coordinates: dict[str, tuple[float, float]]
    limits_pu: tuple[float, float]
    frequency_hz: float
    probes: Probes
    today: Solution
