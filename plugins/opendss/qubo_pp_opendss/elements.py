"""The branches and the customers of a solved OpenDSS circuit, as plain records."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

_GENERATORS = ("generator", "pvsystem", "storage", "indmach012", "isource", "windgen")
_KINDS = (
    "line",
    "transformer",
    "autotrans",
    "reactor",
    "capacitor",
    "load",
    "vsource",
    *_GENERATORS,
)
_KM_PER_UNIT = {"mi": 1.609344, "kft": 0.3048, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5, "cm": 1e-5}
# The map only steers the search, and its balanced flow needs some reactance in every branch.
_LEAST_OHM, _LEAST_PERCENT = 1e-4, 0.01


class Terminal(NamedTuple):
    """`nodes` leaves out earth and the neutral."""

    bus: str
    nodes: tuple[int, ...]


@dataclass(eq=False)
class Branch:
    """A line, a series element or two windings; or several side by side on different phases.

    Attributes:
        table: "line" or "trafo".
        columns: Its cells in that table of the map.
    """

    table: str
    names: list[str]
    ends: tuple[Terminal, Terminal]
    is_on: bool
    is_switch: bool = False
    columns: dict[str, Any] = field(default_factory=dict)

    @property
    def buses(self) -> tuple[str, str]:
        return self.ends[0].bus, self.ends[1].bus

    @property
    def conductors(self) -> list[tuple[tuple[str, int], tuple[str, int]]]:
        """Pairs of nodes. One phase of a transformer may feed several nodes."""
        near, far = self.ends
        pairs = zip(np.resize(near.nodes, len(far.nodes)).tolist(), far.nodes, strict=True)
        return [((near.bus, first), (far.bus, second)) for first, second in pairs]


class Shunt(NamedTuple):
    """A load, generator, capacitor or source, with the power that it draws."""

    table: str
    name: str
    terminal: Terminal
    is_on: bool
    power_mva: complex = 0
    is_delta: bool = False


def read_elements(engine: Any) -> tuple[list[Branch], list[Shunt]]:
    branches, shunts, element = list[Branch](), list[Shunt](), engine.CktElement
    for name in engine.Circuit.AllElementNames():
        kind = name.lower().partition(".")[0]
        engine.Circuit.SetActiveElement(name)
        if kind not in _KINDS:
            continue
        phases, buses = element.NumPhases(), element.BusNames()
        ends = [_terminal(bus, phases) for bus in buses]
        # A switch with one open phase still carries the others.
        is_cut = (
            element.IsOpen(end, 0) and all(element.IsOpen(end, n + 1) for n in range(phases))
            for end in range(1, len(ends) + 1)
        )
        is_on = element.Enabled() and not any(is_cut)
        if kind in ("transformer", "autotrans"):
            branches += _windings(engine, name, ends, is_on)
        elif kind == "line":
            branches.append(_line(engine, name, (ends[0], ends[1]), is_on))
        elif kind in ("reactor", "capacitor") and ends[-1].bus != ends[0].bus:
            columns = _line_columns(*_series_ohm(element), 1.0, element.NormalAmps())
            branches.append(Branch("line", [name], (ends[0], ends[1]), is_on, columns=columns))
        elif kind == "vsource":
            shunts.append(Shunt("ext_grid", name, ends[0], is_on))
        elif kind == "load":
            kw, kvar, connection = map(engine.Properties.Value, ("kw", "kvar", "conn"))
            power_mva = engine.Solution.LoadMult() * complex(float(kw), float(kvar)) / 1000
            is_delta = connection.lower() == "delta"
            shunts.append(Shunt("asymmetric_load", name, ends[0], is_on, power_mva, is_delta))
        else:
            power_mva = complex(*element.TotalPowers()[:2]) / 1000 if is_on else 0
            table = "asymmetric_sgen" if kind in _GENERATORS else "shunt"
            shunts.append(Shunt(table, name, ends[0], is_on, power_mva))
    return _banks(branches), shunts


def protective_devices(engine: Any) -> dict[str, tuple[str, int]]:
    """Return pandapower's type of switch and the end, from 0, for each element that one opens."""
    kinds = (("fuse", engine.Fuses), ("CB", engine.Reclosers), ("CB", engine.Relays))
    return {
        device.SwitchedObj().lower().capitalize(): (kind, min(device.SwitchedTerm(), 2) - 1)
        for kind, devices in kinds
        for device in devices
    }


def _terminal(text: str, phases: int) -> Terminal:
    bus, *given = text.lower().split(".")
    nodes = [*map(int, filter(str.isdecimal, given)), *range(len(given) + 1, phases + 1)]
    return Terminal(bus, tuple(dict.fromkeys(node for node in nodes if 1 <= node <= 3)))


def _line(engine: Any, name: str, ends: tuple[Terminal, Terminal], is_on: bool) -> Branch:
    value = engine.Properties.Value
    is_switch, length = value("switch").lower() in ("yes", "true"), float(value("length"))
    amperes = engine.CktElement.NormalAmps()
    if engine.CktElement.Enabled():
        engine.Lines.Name(name.partition(".")[2])
        lines, size = engine.Lines, engine.CktElement.NumPhases()
        per_length = np.array(lines.RMatrix()) + 1j * np.array(lines.XMatrix())
        matrix = length * per_length.reshape(round(per_length.size**0.5), -1)[:size, :size]
        positive, zero = _sequences(matrix)
    else:  # OpenDSS works out no matrix for it
        positive, zero = (
            length * _number(value(f"r{n}")) + 1j * length * _number(value(f"x{n}")) for n in "10"
        )
    km = length * _KM_PER_UNIT.get(value("units").lower(), 1.0)
    return Branch(
        "line", [name], ends, is_on, is_switch, _line_columns(positive, zero, km, amperes)
    )


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return 0.0


def _sequences(matrix: np.ndarray) -> tuple[complex, complex]:
    """With fewer than three phases, both are the self impedance, which gives each phase's loss."""
    own = np.trace(matrix) / len(matrix)
    mutual = (matrix.sum() - np.trace(matrix)) / 6 if len(matrix) == 3 else 0
    return own - mutual, own + 2 * mutual


def _series_ohm(element: Any) -> tuple[complex, complex]:
    admittance = np.asarray(element.YPrim(), float).view(complex) if element.Enabled() else [0]
    impedance = 1 / admittance[0] if admittance[0] else 0
    return impedance, impedance


def _line_columns(positive: complex, zero: complex, km: float, amperes: float) -> dict[str, float]:
    km = max(km, 1e-6)
    return {
        "length_km": km,
        "r_ohm_per_km": max(positive.real, 0) / km,
        "x_ohm_per_km": max(positive.imag, _LEAST_OHM) / km,
        "r0_ohm_per_km": max(zero.real, 0) / km,
        "max_i_ka": amperes / 1000 or np.nan,
    }


def _windings(engine: Any, name: str, ends: list[Terminal], is_on: bool) -> Iterator[Branch]:
    """Yield a branch from the first winding to each other bus."""
    kva, percent, connections = (
        engine.Properties.Value(column).strip("[]() ").replace(",", " ").lower().split()
        for column in ("kvas", "%rs", "conns")
    )
    reactance = _number(engine.Properties.Value("xhl" if name.startswith("T") else "xhx"))
    resistance = abs(float(percent[0])) + abs(float(percent[1]))
    columns = {
        "sn_mva": float(kva[0]) / 1000,
        "vkr_percent": resistance,
        "vk_percent": np.hypot(resistance, max(reactance, _LEAST_PERCENT)),
        "vector_group": "Dyn" if "delta" in connections else "YNyn",
    }
    for bus in dict.fromkeys(end.bus for end in ends[1:] if end.bus != ends[0].bus):
        nodes = tuple(dict.fromkeys(n for end in ends if end.bus == bus for n in end.nodes))
        yield Branch("trafo", [name], (ends[0], Terminal(bus, nodes)), is_on, columns=dict(columns))


def _banks(branches: list[Branch]) -> list[Branch]:
    """Join the branches that stand side by side on different phases, and so are no loop."""
    banks: dict[tuple[Any, ...], list[Branch]] = {}
    for branch in branches:
        alike = banks.setdefault(
            (branch.table, *sorted(branch.buses), branch.is_on, branch.is_switch), []
        )
        for bank in alike:
            ends = branch.ends if branch.buses == bank.buses else branch.ends[::-1]
            if not set(ends[1].nodes) & set(bank.ends[1].nodes):
                first, second = (
                    Terminal(a.bus, a.nodes + b.nodes) for a, b in zip(bank.ends, ends, strict=True)
                )
                bank.names, bank.ends = bank.names + branch.names, (first, second)
                if bank.table == "trafo":
                    bank.columns["sn_mva"] += branch.columns["sn_mva"]
                break
        else:
            alike.append(branch)
    kept = {bank for alike in banks.values() for bank in alike}
    return [branch for branch in branches if branch in kept]
