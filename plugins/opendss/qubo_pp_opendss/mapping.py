"""Build the map of an OpenDSS model: a pandapower net with its buses, branches and customers."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from qubo_pp.errors import FileError
from qubo_pp_opendss import MODEL_ENTRY
from qubo_pp_opendss.commands import Commands
from qubo_pp_opendss.conductors import Conductors, Supply
from qubo_pp_opendss.model import ACTIVE_COLUMNS, REACTIVE_COLUMNS, Model, rating_a
from qubo_pp_opendss.one_line import Branch, OneLine
from qubo_pp_opendss.periods import HOUR_COLUMNS, STEP_COLUMN, own_profiles
from qubo_pp_opendss.process import borrowed_worker
from qubo_pp_opendss.records import Element, Inventory, Line, Shunt, Source, Transformer
from qubo_pp_opendss.switchgear import Switchgear
from qubo_pp_opendss.voltages import BusVoltages
from qubo_pp_opendss.wording import listed

# qubo_pp takes a transformer of this size as unrated.
_UNRATED_MVA = 1e5
# The map only steers the search, and its balanced flow needs some reactance in every branch.
_LEAST_OHM, _LEAST_PERCENT, _LEAST_KM = 1e-4, 0.01, 1e-6


def read_map(master: Path) -> tuple[pp.pandapowerNet, list[str]]:
    """Return the map, and notes on what it assumes."""
    with borrowed_worker() as worker:
        worker.model_key = None
        inventory = worker.call("read", master.absolute(), master)
    if not any(isinstance(each, Source) and each.is_on for each in inventory.elements):
        raise FileError(f"{master}: no Vsource of the model is in service.")
    builder = _MapBuilder(inventory, master.stem)
    return builder.net, builder.notes


class _MapBuilder:
    def __init__(self, inventory: Inventory, name: str) -> None:
        self._inventory, self._conductors = inventory, Conductors(inventory)
        self._diagram = diagram = OneLine(inventory, self._conductors)
        self._gear = gear = Switchgear(inventory, self._conductors, diagram)
        lines = [each for each in diagram.branches if each.is_line]
        self._levels = diagram.levels(line for line in lines if line not in gear.crossed)
        supply = Supply(self._conductors)
        self._voltages = BusVoltages(inventory, self._conductors, diagram, supply, self._levels)
        nodes = self._voltages.nodes
        today = inventory.today
        today = today._replace(volts=np.pad(today.volts, (0, len(nodes) - len(today.volts))))
        self._is_fed = supply.is_fed({})
        self._supply = supply
        self._vm_pu, self._va_degree, _ = self._voltages.read(today.volts, self._is_fed)
        self.notes = [*inventory.script.notes, *gear.notes]
        self.net = net = pp.create_empty_network(name=name, f_hz=inventory.frequency_hz)
        self._elements: dict[str, list[list[Element]]] = {}
        self._shares: dict[str, list[float]] = {}
        self._index_of: dict[Branch, int] = {}
        self._add_buses()
        self._add_lines(lines)
        self._add_transformers([each for each in diagram.branches if not each.is_line])
        self._add_switches()
        self._add_sources()
        self._add_shunts()
        self._note_what_is_left_out()
        probes = inventory.probes._replace(nodes=nodes)
        model = Model(
            *(inventory.script, self._elements, probes, Commands(inventory)),
            *(supply, self._voltages, today, self._shares),
        )
        model.remember(net)
        self._note_overloads(model.result(today, self._is_fed).loading_percent)
        net[MODEL_ENTRY], net["_saves_only_as"] = model, ".dss"
        net["_own_profiles"] = own_profiles(model)

    def _add_buses(self) -> None:
        diagram, voltages, inventory = self._diagram, self._voltages, self._inventory
        points = [inventory.coordinates.get(nodes[0][0]) for nodes in diagram.bus_nodes]
        usable = (each for each in diagram.branches if each.is_on or each in self._gear.operable)
        in_loops = diagram.in_loops(usable)
        self._rerouted = {each for branch in in_loops for each in branch.elements}
        looped = {bus for branch in in_loops for bus in branch.buses}
        primary = {bus for level in self._levels if not looped.isdisjoint(level) for bus in level}
        protected = diagram.behind(each.branch for each in self._gear.switches if each.kind)
        pp.create_buses(self.net, len(points), voltages.kv, name=diagram.bus_names)
        self.net.bus = self.net.bus.assign(
            in_service=~voltages.is_stranded,
            geo=[at and json.dumps({"coordinates": at, "type": "Point"}) for at in points],
            min_vm_pu=inventory.limits_pu[0],
            max_vm_pu=inventory.limits_pu[1],
            phase_letters=list(map(self._conductors.letters, voltages.needed_nodes)),
            is_secondary=(voltages.kv < 1) & ~self.net.bus.index.isin(primary),
            is_protected=protected & ~diagram.behind(()),
        )

    def _add_lines(self, lines: list[Branch]) -> None:
        has_switch = {each.branch for each in self._gear.switches}
        rows = [
            self._line_cells(line)
            | {
                "in_service": line.is_on or (line in has_switch and line in self._gear.operable),
                "is_operable": line in self._gear.operable,
                "unavailable": line in self._gear.held,
            }
            for line in lines
        ]
        if lines:
            ends = np.array([line.buses for line in lines]).T
            index = self._indices(lines)
            pp.create_lines_from_parameters(self.net, *ends, 1.0, 0.0, 0.0, 0.0, 1.0, index=index)
        self._fill("line", lines, rows)

    def _line_cells(self, line: Branch) -> dict[str, Any]:
        first = line.elements[0]
        assert isinstance(first, Line)
        own = [c.position for c in line.conductors if c.element is first][:3]
        ohm = first.ohm
        # With fewer than three phases, the self impedance gives each phase's loss.
        alone, total = (
            sum(ohm[n][n] for n in own) / len(own),
            sum(ohm[m][n] for m in own for n in own),
        )
        mutual = (total - 3 * alone) / 6 if len(own) == 3 else 0
        positive, zero = alone - mutual, alone + 2 * mutual
        letters, km = self._conductors.letters(line.nodes(0)), max(first.length_km, _LEAST_KM)
        # The two legs behind a centre tap share the current of one phase.
        legs = max(1, len(line.nodes(0)) // len(letters))
        return {
            "length_km": km,
            "r_ohm_per_km": max(positive.real, 0) / km / legs,
            "x_ohm_per_km": max(positive.imag, _LEAST_OHM) / km / legs,
            "r0_ohm_per_km": max(zero.real, 0) / km / legs,
            "max_i_ka": _least(map(rating_a, line.elements)) / 1000,
            "phase_letters": letters,
        }

    def _add_transformers(self, trafos: list[Branch]) -> None:
        if trafos:
            ends = np.array([each.buses for each in trafos]).T
            high_kv, low_kv = self._voltages.kv[ends]
            pp.create_transformers_from_parameters(
                *(self.net, *ends, 1.0, high_kv, low_kv, 1.0, 2.0, 0.0, 0.0),
                index=self._indices(trafos),
            )
        self._fill("trafo", trafos, list(map(self._transformer_cells, trafos)))

    def _transformer_cells(self, bank: Branch) -> dict[str, Any]:
        units = [each for each in bank.elements if isinstance(each, Transformer)]
        first, steps = units[0], max(each.tap_steps for each in units) or np.nan
        # The map's transformers have three phases, and the size at which they are fully loaded.
        mva = max(first.kva, 1e-3) * 3 / min(first.phases, 3) / 1000
        size = first.normal_kva / first.kva if rating_a(first) > 0 else _UNRATED_MVA / mva
        impedance = np.hypot(first.resistance_percent, max(first.reactance_percent, _LEAST_PERCENT))
        lag_degree = -np.diff(self._va_degree[list(bank.buses)])[0]
        has_shift = min(len(bank.nodes(0)), len(bank.nodes(1))) >= 3 and np.isfinite(lag_degree)
        return {
            "sn_mva": mva * size,
            "vkr_percent": first.resistance_percent * size,
            "vk_percent": impedance * size,
            "vector_group": "Dyn" if any(first.is_delta) else "YNyn",
            "shift_degree": 30.0 * round(((lag_degree + 180) % 360 - 180) / 30)
            if has_shift
            else 0.0,
            "tap_min": -steps,
            "tap_max": steps,
            "in_service": bank.is_on,
        }

    def _indices(self, branches: list[Branch]) -> list[int]:
        """Count from 0, but skip a number that is the name of an element, and so means that one."""
        names = {name.partition(".")[2] for each in branches for name in each.names}
        indices = list(islice((n for n in count() if str(n) not in names), len(branches)))
        self._index_of |= zip(branches, indices, strict=True)
        return indices

    def _fill(self, table: str, branches: list[Branch], rows: list[dict[str, Any]]) -> None:
        self._elements[table] = [list(each.elements) for each in branches]
        for row, branch in zip(rows, branches, strict=True):
            own = branch.elements
            failing = [each for each in own if each.failures_per_year >= 0]
            rate = sum(each.failures_per_year for each in failing) if failing else np.nan
            hours = sum(each.failures_per_year * each.repair_hours for each in failing)
            row |= _name_cells(own) | {
                "max_loading_percent_nminus1": _least(
                    100 * e.emergency_a / rating_a(e) for e in own
                ),
                "failures_per_year": rate,
                "repair_hours": hours / rate if rate > 0 else own[0].repair_hours,
            }
        frame = pd.DataFrame(rows, self.net[table].index).dropna(axis=1, how="all")
        unrated = {"max_i_ka": np.nan} if table == "line" else {}
        self.net[table] = self.net[table].assign(**unrated).assign(**frame)

    def _add_switches(self) -> None:
        if not (switches := self._gear.switches):
            return
        branches = [each.branch for each in switches]
        pp.create_switches(
            self.net,
            [each.bus for each in switches],
            [self._index_of[branch] for branch in branches],
            ["l" if branch.is_line else "t" for branch in branches],
            [branch.is_on for branch in branches],
        )
        self.net.switch = self.net.switch.assign(
            name=[_name_cells(branch.elements)["name"] for branch in branches],
            type=[each.kind for each in switches],
        )

    def _add_sources(self) -> None:
        """Sources on one bus, such as one for each phase, are one external grid."""
        banks = defaultdict[tuple[int, bool], list[Source]](list)
        for each in self._inventory.elements:
            if isinstance(each, Source) and (nodes := self._conductors.phases(each.terminals[0])):
                banks[self._diagram.bus_of[nodes[0]], each.is_on].append(each)
        rows = []
        for (bus, is_on), sources in banks.items():
            first = self._conductors.feeds[self._conductors.phases(sources[0].terminals[0])[0]]
            rows.append(
                {
                    "bus": bus,
                    "in_service": is_on,
                    "vm_pu": np.mean([each.vm_pu for each in sources]),
                    "va_degree": sources[0].angle_degree + 120 * first.phase,
                    "slack_weight": 1.0,
                    **dict.fromkeys([*HOUR_COLUMNS.values(), STEP_COLUMN], np.nan),
                }
            )
        self._add_rows("ext_grid", [list(sources) for sources in banks.values()], rows)

    def _add_shunts(self) -> None:
        tables: dict[str, list[tuple[Shunt, dict[str, Any]]]]
        tables = {"asymmetric_load": [], "asymmetric_sgen": [], "shunt": []}
        for each in self._inventory.elements:
            if isinstance(each, Shunt) and (nodes := self._conductors.phases(each.terminals[0])):
                bus = self._diagram.bus_of[nodes[0]]
                table = "asymmetric_load" if each.kind == "load" else "asymmetric_sgen"
                cells = (
                    self._customer_cells(each) if each.is_customer else self._shunt_cells(each, bus)
                )
                cells |= {"bus": bus, "in_service": each.is_on}
                tables[table if each.is_customer else "shunt"].append((each, cells))
        for table, rows in tables.items():
            self._add_rows(table, [[each] for each, _ in rows], [cells for _, cells in rows])

    def _shunt_cells(self, shunt: Shunt, bus: int) -> dict[str, Any]:
        steps = {"step": 1, "max_step": 1, "step_dependency_table": False}
        power_mva = shunt.drawn_kva / 1000
        return {
            "p_mw": power_mva.real,
            "q_mvar": power_mva.imag,
            "vn_kv": self._voltages.kv[bus],
        } | steps

    def _customer_cells(self, customer: Shunt) -> dict[str, Any]:
        nodes = self._conductors.phases(customer.terminals[0])
        has_supply = all(self._is_fed[self._supply.position_of[node]] for node in nodes)
        kva = customer.drawn_kva
        if not (has_supply and customer.is_on) and customer.kind == "load":
            kva = customer.nominal_kva
        phases = sorted({self._conductors.feeds[node].phase for node in nodes})
        is_delta = len(phases) == 2 and (customer.is_delta or customer.phases == 1)
        if is_delta:  # pandapower names a load between two phases by the one that leads
            phases = [2 if phases == [0, 2] else phases[0]]
        shares = self._shares[customer.name] = [(n in phases) / len(phases) for n in range(3)]
        power_mva = np.multiply(shares, kva / (1000 if customer.kind == "load" else -1000)) + 0.0
        return {
            "scaling": 1.0,
            "type": "delta" if is_delta else "wye",
            "customers": customer.customers,
            **dict(zip(ACTIVE_COLUMNS, power_mva.real.tolist(), strict=True)),
            **dict(zip(REACTIVE_COLUMNS, power_mva.imag.tolist(), strict=True)),
        }

    def _add_rows(
        self, table: str, elements: list[list[Element]], rows: list[dict[str, Any]]
    ) -> None:
        self._elements[table] = elements
        if rows:
            frame = pd.DataFrame(
                [r | _name_cells(own) for r, own in zip(rows, elements, strict=True)]
            )
            if "customers" in frame and frame.customers.isna().all():
                del frame["customers"]
            self.net[table] = self.net[table].reindex(frame.index).assign(**frame)

    def _note_overloads(self, loading_percent: Mapping[str, np.ndarray]) -> None:
        over = [
            (-percent[row], self._elements[table][row][0].name)
            for table, percent in loading_percent.items()
            for row in np.flatnonzero(percent > 100)
            if self._elements[table][row][0] not in self._rerouted
        ]
        if names := listed(name for _, name in sorted(over)):
            self.notes.append(f"Overloaded today, by load that no switch can move: {names}.")

    def _note_what_is_left_out(self) -> None:
        names, voltages = self._diagram.bus_names, self._voltages
        mapped = {each for rows in self._elements.values() for own in rows for each in own}
        unmapped = [
            each.name
            for each in self._inventory.elements
            if each.is_enabled
            and each not in mapped
            and (not isinstance(each, Shunt) or each.is_customer)
        ]
        unlisted = [names[bus] for bus in sorted(voltages.unlisted)]
        if not any(self._inventory.base_v.values()):
            self.notes.append("The model sets no voltage bases, so its rated voltages are taken.")
            unlisted = []
        sentences = {
            "VoltageBases lacks their level, so their rating is taken": unlisted,
            "Connected but dead today, and left out": np.array(names)[
                voltages.is_stranded
            ].tolist(),
            "Solved, but neither switched nor rated, as they carry no phase of a source": unmapped,
        }
        self.notes += [f"{text}: {listed(own)}." for text, own in sentences.items() if own]


def _least(values: Any) -> float:
    return min((value for value in values if value > 0), default=np.nan)


def _name_cells(elements: Sequence[Element]) -> dict[str, Any]:
    short = [each.name.partition(".")[2] for each in elements]
    return {
        "name": "+".join(short),
        "name_aliases": "\n".join([*(each.name.lower() for each in elements), *short, ""]),
        "dss_elements": " ".join(each.name for each in elements),
    }
