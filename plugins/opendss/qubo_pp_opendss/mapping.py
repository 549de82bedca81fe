"""Build the map of an OpenDSS model: a pandapower net with its buses, branches and customers."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from qubo_pp.errors import FileError, NoSolutionError
from qubo_pp_opendss import MODEL_ENTRY, topology
from qubo_pp_opendss.elements import Branch, Shunt, protective_devices, read_elements
from qubo_pp_opendss.model import ELEMENTS, Model
from qubo_pp_opendss.script import Script, read_script
from qubo_pp_opendss.solving import LIVE_PU, compiled, node_volts, run_solution

_MOST_NAMED, _UNRATED_MVA, _NEAR_RATED = 5, 1e5, 0.15
# Phases are 120° apart. qubo_pp itself refuses the 30° of a transformer's shift.
_OTHER_PHASE_DEGREE = 45


def read_map(master: Path) -> tuple[pp.pandapowerNet, list[str]]:
    """Return the map, and notes on what it assumes."""
    script = read_script(master)
    with compiled(script, is_first=True) as engine:
        if not engine.Basic.NumCircuits():
            raise FileError(f"{master}: it defines no circuit. Give the model's master file.")
        setup, notes = _setup(engine, script)
        try:
            run_solution(engine, setup)
        except NoSolutionError as error:
            raise FileError(f"{script.commands[-1].place}: after this line, {error}.") from None
        builder = _MapBuilder(engine, notes)
        net = builder.net(master.stem)
        model = Model(
            script, setup, builder.nodes, builder.switch_controls, builder.regulators(net)
        )
    model.remember(net)
    net[MODEL_ENTRY], net["_saves_only_as"] = model, ".dss"
    return net, notes


def _setup(engine: Any, script: Script) -> tuple[list[str], list[str]]:
    """Return the commands that make the script's circuit a snapshot in per unit, and notes."""
    commands, notes = [], list(script.warnings)
    if script.skipped:
        notes.append(f"These commands of the model are not run: {_named(sorted(script.skipped))}.")
    if engine.Solution.Mode():
        commands.append("set mode=snapshot")
        notes.append(f"The model is solved as a snapshot, not in {engine.Solution.ModeID()} mode.")
    engine.Circuit.SetActiveBusi(0)
    if not (engine.Circuit.NumBuses() and engine.Bus.kVBase()):
        commands += [f"set voltagebases={_rated_kv(engine)}", "calcvoltagebases"]
        notes.append("The model sets no voltage bases, so its rated voltages are taken.")
    return commands, notes


def _rated_kv(engine: Any) -> list[float]:
    """Return the voltages between phases of all sources and windings."""
    levels_kv = {source.BasekV() for source in engine.Vsources}
    for transformer in engine.Transformers:
        for winding in range(1, transformer.NumWindings() + 1):
            transformer.Wdg(winding)
            is_to_earth = engine.CktElement.NumPhases() == 1 and not transformer.IsDelta()
            levels_kv.add(round(transformer.kV() * (np.sqrt(3) if is_to_earth else 1), 3))
    return sorted(map(float, levels_kv))


class _MapBuilder:
    def __init__(self, engine: Any, notes: list[str]) -> None:
        self._engine, self._notes, self._volts = engine, notes, node_volts(engine)
        self._branches, self._shunts = read_elements(engine)
        self._sources = [s.terminal for s in self._shunts if s.table == "ext_grid" and s.is_on]
        self._phases = topology.primary_phases(self._branches, self._sources)
        terminals = [
            *(end for b in self._branches for end in b.ends),
            *(s.terminal for s in self._shunts),
        ]
        buses = dict.fromkeys([*engine.Circuit.AllBusNames(), *(each.bus for each in terminals)])
        self._row_of = {bus: row for row, bus in enumerate(buses)}

        base_v, self._geo = {}, {}
        for row, bus in enumerate(engine.Circuit.AllBusNames()):
            engine.Circuit.SetActiveBusi(row)
            base_v[bus] = 1000 * engine.Bus.kVBase() or np.nan
            if engine.Bus.Coorddefined():
                point = {"coordinates": [engine.Bus.X(), engine.Bus.Y()], "type": "Point"}
                self._geo[bus] = json.dumps(point)
        self._connected = topology.connected(self._branches, self._sources)
        base_v |= self._missing_bases(base_v)
        self._live: dict[str, list[int]] = {}
        for node, volts in self._volts.abs().items():
            bus, _, number = str(node).rpartition(".")
            if volts > LIVE_PU * base_v[bus]:
                self._live.setdefault(bus, []).append(int(number))
        if not self._live:
            raise NoSolutionError("No node of the model has a voltage.")
        known_kv = {bus: round(base_v[bus] * np.sqrt(3) / 1000, 4) for bus in self._live}
        self._kv = topology.level_kv(self._branches, known_kv, buses)
        rows = {
            f"{bus}.{node}": (
                row,
                column,
                base_v[bus] if bus in self._live else self._kv[bus] * 1000 / np.sqrt(3),
            )
            for bus, row in self._row_of.items()
            for column, node in enumerate(self._needed(bus))
        }
        self.nodes = pd.DataFrame.from_dict(rows, "index", columns=["bus", "column", "base_v"])
        self.switch_controls, self._locked = {}, set()
        for control in engine.SwtControls:
            self.switch_controls[line := control.SwitchedObj().lower().capitalize()] = (
                control.Name()
            )
            self._locked |= {line} if control.IsLocked() else set()

    def _missing_bases(self, base_v: dict[str, float]) -> dict[str, float]:
        """OpenDSS gives a level that `VoltageBases` leaves out the base of another."""
        rated_v, found = np.array(_rated_kv(self._engine)) * 1000 / np.sqrt(3), dict[str, float]()
        highest_v = self._volts.abs().groupby(lambda node: node.rpartition(".")[0]).max()
        for bus, volts in highest_v.items():
            if bus in self._connected and not abs(volts / base_v[bus] - 1) < 1 - LIVE_PU:
                errors = np.abs(volts / rated_v - 1)
                found |= {bus: rated_v[errors.argmin()]} if errors.min() < _NEAR_RATED else {}
        if found:
            self._notes.append(
                f"VoltageBases lacks their level, so their rating is taken: {_named([*found])}."
            )
        return found

    def net(self, name: str) -> pp.pandapowerNet:
        net = pp.create_empty_network(name=name, f_hz=self._engine.Solution.Frequency())
        buses, settings = list(self._row_of), self._engine.Settings
        stranded = [bus for bus in buses if bus in self._connected and bus not in self._live]
        if stranded:
            self._notes.append(f"Connected but dead today, and left out: {_named(stranded)}.")
        pp.create_buses(net, len(buses), [self._kv[bus] for bus in buses], name=buses)
        net.bus = net.bus.assign(
            in_service=~net.bus.name.isin(stranded),
            geo=[self._geo.get(bus) for bus in buses],
            min_vm_pu=settings.NormVminpu(),
            max_vm_pu=settings.NormVmaxpu(),
            phase_letters=[self._letters(bus, self._live.get(bus, ())) for bus in buses],
        )
        # A rating binds where switching can redirect the current.
        usable = [each for each in self._branches if each.is_on or each.is_switch]
        rated = topology.in_loops(usable, self._sources)
        primary = topology.primary_buses(self._branches, rated)
        net.bus["is_secondary"] = [bus not in primary and self._kv[bus] < 1 for bus in buses]
        self._add_lines(net, [each for each in self._branches if each.table == "line"], rated)
        self._add_transformers(
            net, [each for each in self._branches if each.table == "trafo"], rated
        )
        for table in ("asymmetric_load", "asymmetric_sgen", "shunt", "ext_grid"):
            self._add_shunts(net, table, [each for each in self._shunts if each.table == table])
        self._note_overloads({name.lower() for each in rated for name in each.names})
        return net

    def regulators(self, net: pp.pandapowerNet) -> dict[int, list[str]]:
        """Return the RegControls of each transformer, and give it the range of their taps."""
        engine, found = self._engine, dict[int, list[str]]()
        names = net.trafo.get(ELEMENTS, pd.Series(dtype=str)).str.lower().str.split()
        row_of = {name: row for row, own in names.items() for name in own}
        for name, transformer in [(c.Name(), c.Transformer()) for c in engine.RegControls]:
            if (row := row_of.get(f"transformer.{transformer.lower()}")) is not None:
                found.setdefault(row, []).append(name)
                engine.Transformers.Name(transformer)
                steps = engine.Transformers.NumTaps() // 2
                net.trafo.loc[row, ["tap_min", "tap_max"]] = -steps, steps
        return found

    def _needed(self, bus: str) -> list[int]:
        return sorted(self._live.get(bus) or self._phases.get(bus) or [1])

    def _letters(self, bus: str, nodes: Iterable[int]) -> str:
        phases = self._phases.get(bus, {})
        return "".join(sorted({"abc"[phases[node]] for node in nodes if node in phases}))

    def _add_lines(self, net: pp.pandapowerNet, lines: list[Branch], rated: set[Branch]) -> None:
        if not lines:
            return
        columns, ends = self._columns(lines, rated)
        columns["max_i_ka"] = columns.max_i_ka.where(columns.is_rated)
        columns["is_rated"] = columns.max_i_ka.notna()
        letters = [self._letters(*line.ends[0]) for line in lines]
        # The two legs behind a centre tap share the current of one phase.
        legs = [
            len(line.ends[0].nodes) // max(1, len(own)) or 1
            for line, own in zip(lines, letters, strict=True)
        ]
        impedances = ["r_ohm_per_km", "x_ohm_per_km", "r0_ohm_per_km"]
        columns[impedances] = columns[impedances].div(legs, axis=0)
        pp.create_lines_from_parameters(net, *ends, 1.0, 0.0, 0.0, 0.0, 1.0)
        net.line = net.line.assign(
            **columns,
            in_service=[line.is_on or line.is_switch for line in lines],
            phase_letters=letters,
            unavailable=[not line.is_on and self._crosses_phases(line) for line in lines],
        )
        if crossed := net.line.name[net.line.unavailable].tolist():
            self._notes.append(f"Left open, as it would join different phases: {_named(crossed)}.")
        self._add_switches(net, lines, rated)

    def _crosses_phases(self, line: Branch) -> bool:
        """Go by the voltages on its two sides, or by the wiring where one side is dead."""
        for ends in line.conductors:
            if all(node in self._live.get(bus, ()) for bus, node in ends):
                near, far = (self._volts[f"{bus}.{node}"] for bus, node in ends)
                if abs(np.angle(near / far, deg=True)) > _OTHER_PHASE_DEGREE:
                    return True
            elif len({self._phases.get(bus, {}).get(node) for bus, node in ends} - {None}) > 1:
                return True
        return False

    def _add_switches(self, net: pp.pandapowerNet, lines: list[Branch], rated: set[Branch]) -> None:
        closed = [each for each in self._branches if each.is_on]
        stuck = topology.in_loops(closed, self._sources)
        stuck -= topology.in_loops_of_a_phase(closed, self._sources) if stuck else set()
        if named := [
            name for each in lines if each in stuck and each.is_switch for name in each.names
        ]:
            self._notes.append(f"Left closed, as other phases run beside it: {_named(named)}.")
        if not any(line.is_switch for line in lines):
            self._notes.append("No line has switch=yes, so any line may open.")
            return
        # A fuse or recloser isolates a fault. In a loop, a switch for it would become a choice.
        devices, switches, unplaced = protective_devices(self._engine), [], []
        for row, line in enumerate(lines):
            kind, end = next((devices[n] for n in line.names if n in devices), (None, 0))
            if line.is_switch or (kind and line.is_on and line not in rated):
                is_held = line in stuck or not self._locked.isdisjoint(line.names)
                bus = self._row_of[line.buses[0 if line.is_switch else end]]
                switches.append((bus, row, line.is_on, kind, is_held))
            elif kind:
                unplaced += line.names
        buses, rows, is_closed, kinds, are_held = map(list, zip(*switches, strict=True))
        pp.create_switches(net, buses, rows, "l", is_closed)
        names = net.line["name"][rows].to_numpy()
        net.switch = net.switch.assign(name=names, type=kinds, unavailable=are_held)
        if unplaced:
            self._notes.append(
                f"A fuse, recloser or relay in a loop counts only on a line with switch=yes, so "
                f"not on {_named(unplaced)}."
            )

    def _add_transformers(
        self, net: pp.pandapowerNet, trafos: list[Branch], rated: set[Branch]
    ) -> None:
        if not trafos:
            return
        columns, ends = self._columns(trafos, rated)
        columns["sn_mva"] *= [3 / max(1, len(each.ends[0].nodes)) for each in trafos]
        high_kv, low_kv = net.bus.vn_kv.to_numpy()[ends]
        pp.create_transformers_from_parameters(net, *ends, 1.0, high_kv, low_kv, 1.0, 2.0, 0.0, 0.0)
        net.trafo = net.trafo.assign(
            **columns,
            in_service=[each.is_on for each in trafos],
            shift_degree=list(map(self._shift_degree, trafos)),
        )
        # qubo_pp takes a transformer of this size as unrated. The impedance stays the same.
        scale = np.where(columns.is_rated, 1.0, _UNRATED_MVA / columns.sn_mva)
        net.trafo[["sn_mva", "vk_percent", "vkr_percent"]] *= scale[:, None]

    def _columns(
        self, branches: list[Branch], rated: set[Branch]
    ) -> tuple[pd.DataFrame, np.ndarray]:
        ends = np.array([[self._row_of[bus] for bus in each.buses] for each in branches]).T
        columns = pd.DataFrame([each.columns for each in branches])
        return columns.assign(
            **_name_columns([b.names for b in branches]), is_rated=[b in rated for b in branches]
        ), ends

    def _shift_degree(self, trafo: Branch) -> float:
        if any(len(end.nodes) < 3 or end.bus not in self._live for end in trafo.ends):
            return 0.0
        high, low = (self._volts[f"{bus}.1"] for bus in trafo.buses)
        return 30.0 * round(np.degrees(np.angle(high * np.conj(low))) / 30)

    def _add_shunts(self, net: pp.pandapowerNet, table: str, shunts: list[Shunt]) -> None:
        rows = [
            {"bus": self._row_of[each.terminal.bus], "in_service": each.is_on} | self._cells(each)
            for each in shunts
        ]
        if rows:
            frame = pd.DataFrame(rows).assign(**_name_columns([[each.name] for each in shunts]))
            blank = net[table].reindex(frame.index)
            net[table] = blank.assign(**frame)

    def _cells(self, shunt: Shunt) -> dict[str, Any]:
        (bus, nodes), power_mva = shunt.terminal, shunt.power_mva
        if shunt.table == "ext_grid":
            if shunt.is_on:
                self._engine.Vsources.Name(shunt.name.partition(".")[2])
            source = self._engine.Vsources
            return {"vm_pu": source.PU(), "va_degree": source.AngleDeg(), "slack_weight": 1.0}
        if shunt.table == "shunt":
            steps = {"step": 1, "max_step": 1, "step_dependency_table": False}
            return {
                "p_mw": power_mva.real,
                "q_mvar": power_mva.imag,
                "vn_kv": self._kv[bus],
                **steps,
            }
        phases = sorted({self._phases.get(bus, {}).get(node, 0) for node in nodes} or {0})
        is_delta = shunt.is_delta and len(phases) == 2
        if is_delta:  # pandapower names a load between two phases by the one that leads
            phases = [2 if phases == [0, 2] else phases[0]]
        share = power_mva / len(phases) * (-1 if shunt.table == "asymmetric_sgen" else 1)
        cells: dict[str, Any] = {"scaling": 1.0, "type": "delta" if is_delta else "wye"}
        for phase, letter in enumerate("abc"):
            own = share * (phase in phases)
            cells |= {f"p_{letter}_mw": own.real, f"q_{letter}_mvar": own.imag}
        return cells

    def _note_overloads(self, rated: set[str]) -> None:
        elements = self._engine.PDElements
        percent = pd.Series(elements.AllPctNorm(), elements.AllNames()).sort_values(ascending=False)
        is_branch = percent.index.str.startswith(("Line.", "Transformer."))
        if over := [
            name for name in percent.index[(percent > 100) & is_branch] if name.lower() not in rated
        ]:
            self._notes.append(
                f"Overloaded today, and not counted, as no switch moves its load: {_named(over)}."
            )


def _name_columns(names: list[list[str]]) -> dict[str, list[str]]:
    short = [[name.partition(".")[2] for name in own] for own in names]
    return {
        "name": ["+".join(own) for own in short],
        "name_aliases": [" ".join([*a, *b]).lower() for a, b in zip(names, short, strict=True)],
        ELEMENTS: [" ".join(own) for own in names],
    }


def _named(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
