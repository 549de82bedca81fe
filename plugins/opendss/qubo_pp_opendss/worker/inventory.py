"""List the elements of a built circuit as plain records, with today's solution."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from qubo_pp_opendss.beacon import Beacon
from qubo_pp_opendss.library import DSSException
from qubo_pp_opendss.limits import STATE_PATIENCE
from qubo_pp_opendss.records import (
    CUSTOMER_KINDS,
    Carrier,
    Device,
    Element,
    Inventory,
    Line,
    Probes,
    Shape,
    Shunt,
    Source,
    Terminal,
    Transformer,
)
from qubo_pp_opendss.wording import listed
from qubo_pp_opendss.worker.master import MasterReader
from qubo_pp_opendss.worker.solving import SolutionReader, open_phases, solve
from qubo_pp_opendss.worker.stated import Stated

_SERIES_OR_SHUNT = ("reactor", "capacitor", "upfc", "gicline")
_KINDS = {"line", "transformer", "autotrans", "vsource", *_SERIES_OR_SHUNT, *CUSTOMER_KINDS}
_KM_PER_UNIT = {"mi": 1.609344, "kft": 0.3048, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5, "cm": 1e-5}
_SHAPE_OF_MODE = {"daily": "Daily", "yearly": "Yearly", "dutycycle": "Duty"}


def take_inventory(engine: Any, master: MasterReader, beacon: Beacon) -> Inventory:
    """Solve today's state and list the circuit. This spoils it for any further use."""
    script = master.script
    beacon.announce(f"{master.place}, and the solution after it", script.allowed_s)
    devices = list(_devices(engine))
    before = open_phases(engine, devices)
    solve(engine, script.hour)
    beacon.announce(script.master.name, STATE_PATIENCE * script.allowed_s)
    operated = [d for d, now in open_phases(engine, devices).items() if now != before[d]]
    regulators = defaultdict[str, list[str]](list)
    for control in engine.RegControls:
        regulators[control.Transformer().lower()].append(control.Name())
    probes = Probes(
        nodes=engine.Circuit.AllNodeNames(),
        carriers=engine.PDElements.AllNames(),
        regulators=[name for names in regulators.values() for name in names],
        devices=[each for each in devices if each.kind != "swtcontrol" and each not in operated],
    )
    today, base_v, coordinates = SolutionReader(engine, probes).read(), {}, {}
    for row, bus in enumerate(engine.Circuit.AllBusNames()):
        engine.Circuit.SetActiveBusi(row)
        base_v[bus] = 1000 * engine.Bus.kVBase()
        if engine.Bus.Coorddefined():
            coordinates[bus] = engine.Bus.X(), engine.Bus.Y()
    elements = _ElementReader(engine, regulators, master).read(master.removed)
    limits_pu = engine.Settings.NormVminpu(), engine.Settings.NormVmaxpu()
    return Inventory(
        *(script, elements, devices, operated, base_v, coordinates, limits_pu),
        *(engine.Solution.Frequency(), probes, today),
    )


def read_shape(engine: Any, name: str) -> Shape:
    shapes = engine.LoadShape
    shapes.Name(name)
    p = np.array(shapes.PMult(), float) if shapes.Npts() else np.ones(1)
    q, hours = np.array(shapes.QMult(), float), np.array(shapes.TimeArray(), float)
    interval_hours = shapes.HrInterval() or float(len(hours) != len(p))
    return Shape(p, q if q.any() else None, interval_hours, hours, bool(shapes.UseActual()))


def _devices(engine: Any) -> Iterator[Device]:
    for kind in (engine.Fuses, engine.Reclosers, engine.Relays, engine.SwtControls):
        for each in kind:
            name, terminal, value = (
                engine.Element.Name(),
                each.SwitchedTerm(),
                engine.Properties.Value,
            )
            is_open = "open" in (normal := value("normal").lower()) and "close" not in normal
            is_locked = kind is engine.SwtControls and bool(each.IsLocked())
            yield Device(name, value("switchedobj"), terminal, is_open, is_locked)


class _ElementReader:
    def __init__(self, engine: Any, regulators: dict[str, list[str]], master: MasterReader) -> None:
        script = master.script
        self._engine, self._element, self._regulators = engine, engine.CktElement, regulators
        self._value, self._stated, self._notes = (
            engine.Properties.Value,
            Stated(engine, master.restated),
            script.notes,
        )
        self._script, self._shape = script, cache(partial(read_shape, engine))
        self._assumed = defaultdict[str, list[str]](list)
        solution = engine.Solution
        self._growth = (1 + solution.PctGrowth() / 100) ** max(0, solution.Year() - 1)

    def read(self, removed: set[str]) -> list[Element]:
        engine, elements = self._engine, list[Element]()
        # The usual tolerance leaves a constant load a little off its own power.
        engine.Solution.Convergence(1e-9)
        engine.Solution.MaxIterations(50)
        with suppress(DSSException):
            engine.Solution.SolveNoControl()
        for name in engine.Circuit.AllElementNames():
            if name.partition(".")[0].lower() in _KINDS and name not in removed:
                elements.append(self._read(name))
        self._add_impedances([each for each in elements if isinstance(each, Line)])
        self._complete_reliability(elements)
        return elements

    def _read(self, name: str) -> Element:
        stated, element = self._stated.of(name), self._element
        self._engine.Circuit.SetActiveElement(name)
        kind, phases, count = (
            name.partition(".")[0].lower(),
            element.NumPhases(),
            element.NumConductors(),
        )
        terminals = [_terminal(bus, phases, count) for bus in element.BusNames()]
        opened = frozenset(
            position
            for end in range(1, len(terminals) + 1)
            if element.IsOpen(end, 0)
            for position in range(count)
            if element.IsOpen(end, position + 1)
        )
        common = {"name": name, "terminals": terminals, "phases": phases}
        common |= {"is_enabled": element.Enabled(), "open_conductors": opened}
        if kind == "vsource":
            kv, vm_pu, angle = (float(self._value(each)) for each in ("basekv", "pu", "angle"))
            return Source(
                **common, kv=kv, vm_pu=vm_pu, angle_degree=angle, shapes=_shapes(kind, stated)
            )
        if kind in ("transformer", "autotrans"):
            return self._transformer(common, stated)
        if kind == "line" or (kind in _SERIES_OR_SHUNT and self._is_in_series(terminals)):
            return self._line(common, stated)
        return self._shunt(common, stated, kind)

    def _is_in_series(self, terminals: list[Terminal]) -> bool:
        """A capacitor or reactor is in series if its two ends have about the same voltage."""
        if len(terminals) < 2 or not any(terminals[1].numbers):
            return False
        if self._element.Enabled() and not self._element.IsOpen(1, 0):
            near, far = np.asarray(self._element.Voltages(), float).view(complex).reshape(2, -1)
            if np.abs(near).max() > 1 and np.abs(far).max() > 1e-3:
                return bool(np.abs(near - far).max() < 0.5 * np.abs(near).max())
        return terminals[0].bus != terminals[1].bus

    def _line(self, common: dict[str, Any], stated: dict[str, Any]) -> Line:
        name, length = common["name"], 1.0
        line = Line(**common, is_switch=bool(stated.get("Switch")))
        if line.kind == "line":
            length = stated.get("Length", 1.0)
            line.length_km = length * _KM_PER_UNIT.get(str(stated.get("Units")).lower(), 1.0)
        line.normal_a, line.emergency_a = (
            self._stated.line_rating_a(name, column, stated.get(column, 0))
            for column in ("NormAmps", "EmergAmps")
        )
        self._add_failures(line, stated, length)
        return line

    def _transformer(self, common: dict[str, Any], stated: dict[str, Any]) -> Transformer:
        name, is_auto = common["name"], common["name"].lower().startswith("auto")
        kv, kva, percent, connections = (
            self._value(column).strip("[]() ").replace(",", " ").lower().split()
            for column in ("kvs", "kvas", "%rs", "conns")
        )
        transformer = Transformer(
            **common,
            kv=list(map(float, kv)),
            is_delta=[each == "delta" for each in connections],
            kva=float(kva[0]),
            normal_kva=float(self._value("normhkva")),
            resistance_percent=sum(abs(float(each)) for each in percent[:2]),
            reactance_percent=float(self._value("xhx" if is_auto else "xhl")),
            regulators=self._regulators.get(name.partition(".")[2], []),
        )
        normal_a, emergency_a = self._element.NormalAmps(), self._element.EmergAmps()
        transformer.tap_steps = int(self._value("numtaps")) // 2 if transformer.regulators else 0
        given = self._stated.of_transformer(name)
        if given & {"kVA", "NormHkVA"} and normal_a > 0:
            transformer.normal_a = normal_a
        if "EmergHkVA" in given and emergency_a > 0:
            transformer.emergency_a = emergency_a
        self._add_failures(transformer, stated, 1.0)
        return transformer

    def _shunt(self, common: dict[str, Any], stated: dict[str, Any], kind: str) -> Shunt:
        engine, shunt = self._engine, Shunt(**common, customers=stated.get("NumCust", np.nan))
        shunt.kv, shunt.is_delta = stated.get("kV") or 12.47, stated.get("Conn") == "delta"
        if shunt.is_on:
            shunt.drawn_kva = complex(*(round(each, 6) for each in self._element.TotalPowers()[:2]))
        shunt.base_kva = shunt.drawn_kva
        if kind == "load":
            engine.Loads.Name(shunt.name.partition(".")[2])
            follows = stated.get("Status", "Variable") == "Variable"
            factor = self._growth * (engine.Solution.LoadMult() if follows else 1)
            shunt.base_kva = factor * complex(engine.Loads.kW(), engine.Loads.kvar())
        elif kind == "generator":
            power_kva = complex(float(self._value("kw")), float(self._value("kvar")))
            shunt.base_kva = -engine.Solution.GenMult() * power_kva
        elif kind == "pvsystem":
            shunt.base_kva = -float(self._value("pmpp")) * float(self._value("irradiance"))
        if shunt.is_customer and stated.get("Status") != "Fixed":
            shunt.shapes = _shapes(kind, stated)
        shunt.nominal_kva = shunt.base_kva
        if kind == "load" and (name := shunt.shapes.get(self._script.mode)):
            shape, hours = self._shape(name), np.array([self._script.hour])
            factors, p, q = shape.factors(shunt), shape.at(hours, False), shape.at(hours, True)
            shunt.nominal_kva = complex(factors.real * p[0], factors.imag * q[0])
        return shunt

    def _add_failures(self, carrier: Carrier, stated: dict[str, Any], length: float) -> None:
        """As in RelCalc, only the permanent faults count, and a line's rate is per unit length."""
        carrier.repair_hours = stated.get("Repair", np.nan)
        if "FaultRate" in stated:
            self._engine.Circuit.SetActiveElement(carrier.name)
            permanent = float(self._value("pctperm")) / 100
            carrier.failures_per_year = stated["FaultRate"] * permanent * length
            self._assumed["pctperm"] += [carrier.name] * ("pctPerm" not in stated)

    def _complete_reliability(self, elements: list[Element]) -> None:
        """Where a model states a value for some elements, the others have it as in RelCalc."""
        failing = [e for e in elements if isinstance(e, Carrier) and e.failures_per_year > 0]
        if any(each.repair_hours >= 0 for each in failing):
            for each in (each for each in failing if np.isnan(each.repair_hours)):
                self._engine.Circuit.SetActiveElement(each.name)
                each.repair_hours = float(self._value("repair"))
                self._assumed["repair"].append(each.name)
        loads = [each for each in elements if isinstance(each, Shunt) and each.kind == "load"]
        if any(load.customers >= 0 for load in loads):
            for load in (load for load in loads if np.isnan(load.customers)):
                load.customers = 1
                self._assumed["NumCust"] += [load.name] * bool(failing)
        self._notes += [
            f"As in RelCalc, OpenDSS's default for {column} completes the data of {listed(names)}."
            for column, names in self._assumed.items()
            if names
        ]

    def _add_impedances(self, lines: list[Line]) -> None:
        """OpenDSS works out no matrix for an element that is disabled, so each is enabled."""
        engine, element = self._engine, self._element
        if disabled := [line for line in lines if not line.is_enabled]:
            for line in disabled:
                engine.Circuit.SetActiveElement(line.name)
                element.Enabled(True)
            with suppress(DSSException):
                engine.Solution.BuildYMatrix(2, True)
        for line in lines:
            size = len(line.terminals[0].numbers)
            ohm = np.zeros((size, size), complex)
            if line.kind == "line":
                engine.Lines.Name(line.name.partition(".")[2])
                cells = np.add(engine.Lines.RMatrix(), np.multiply(1j, engine.Lines.XMatrix()))
                ohm += (
                    engine.Lines.Length() * cells.reshape(size, size)
                    if cells.size == size**2
                    else 0
                )
            elif line.is_on:
                engine.Circuit.SetActiveElement(line.name)
                siemens = complex(*element.YPrim()[:2])
                ohm += np.eye(size) / (siemens or np.inf)
            line.ohm = ohm.tolist() if np.isfinite(ohm).all() else [[0j] * size] * size


def _shapes(kind: str, stated: dict[str, Any]) -> dict[str, str]:
    """In OpenDSS, all but a Generator repeat their day in a mode for which they have no shape."""
    usual = stated.get("Daily") if kind != "generator" else None
    return {
        mode: name for mode, key in _SHAPE_OF_MODE.items() if (name := stated.get(key) or usual)
    }


def _terminal(text: str, phases: int, count: int) -> Terminal:
    """Without numbers, the phases are on the nodes from 1, and further conductors are earthed."""
    bus, *given = text.split(".")
    numbers = [int(each) if each.strip().isdecimal() else 0 for each in given[:count]]
    numbers += [n + 1 if n < phases else 0 for n in range(len(numbers), count)]
    return Terminal(bus.lower(), tuple(numbers))
