"""Translate cases into the powers, source voltages and taps of a circuit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from qubo_pp.grid.cases.cases import SOURCE_VOLTAGE, TAP_POSITION, Cases
from qubo_pp.grid.circuit.circuit import Circuit, Configured
from qubo_pp.grid.circuit.controls import Controls
from qubo_pp.grid.circuit.readings import AcFlow, Envelope
from qubo_pp.topology.graph import Tree

# The arrays of a chunk then stay within the processor's cache.
BUS_STEPS_PER_CHUNK = 100_000
# Fewer would weigh the seasons of a year too coarsely.
_FEWEST_TYPICAL_STEPS = 384


@dataclass(frozen=True, eq=False)
class PowerTable:
    """A table of the net whose elements draw or feed in power, such as the loads.

    Attributes:
        terminals: The terminal of each element; -1 if it is out of service or out of reach.
        draws: What one unit of each column of powers draws, as a complex power.
        stored: The values of those columns in the net, and of "scaling".
        bounds: The least and the most of each column, where pandapower enforces them.
        is_source: Whether each element is a slack generator, and so no customer.
    """

    name: str
    index: pd.Index
    buses: np.ndarray
    terminals: np.ndarray
    terminal_count: int
    draws: Mapping[str, complex]
    stored: Mapping[str, np.ndarray]
    bounds: Mapping[str, tuple[np.ndarray, np.ndarray]]
    is_source: np.ndarray

    @cached_property
    def to_terminals(self) -> sparse.csr_array:
        """A row per terminal, with a 1 for each element that is there."""
        active, shape = np.flatnonzero(self.terminals >= 0), (self.terminal_count, len(self.index))
        return sparse.csr_array((np.ones(len(active)), (self.terminals[active], active)), shape)

    def column(self, cases: Cases, name: str) -> np.ndarray:
        return cases.column((self.name, name), self.index, self.stored[name])

    def powers(self, cases: Cases) -> Iterator[tuple[complex, np.ndarray]]:
        """Yield what one unit of each column draws, and its scaled values in `cases`."""
        is_scaled = (self.name, "scaling") in cases.quantities
        scaling = self.column(cases, "scaling") if is_scaled else self.stored["scaling"][:, None]
        for name, draw in self.draws.items():
            power = self.column(cases, name)
            yield draw, (power.clip(*self.bounds[name]) if name in self.bounds else power) * scaling

    def drawn_mva(self, cases: Cases) -> np.ndarray:
        """Return what each element draws in each case."""
        return np.asarray(sum(draw * power for draw, power in self.powers(cases)), complex)

    def change_mva(self, cases: Cases) -> np.ndarray:
        """Return what each terminal draws in each case beyond what is stored."""
        drawn = sum(draw * (self.to_terminals @ power) for draw, power in self.powers(cases))
        return drawn - self._stored_mva

    @cached_property
    def _stored_mva(self) -> np.ndarray:
        return self.to_terminals @ self.drawn_mva(Cases.stored())


class Settings(NamedTuple):
    """A column that cases may set, and the row of the circuit's array that each element has."""

    index: pd.Index
    stored: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class CaseModel:
    """The circuit of a net as it is stored, and how cases change it.

    Attributes:
        sources: The voltages of the external grids, with their terminals.
        inverters: The table and position of each generator that a controller sets.
        taps: The tap positions, with their regulators in `tap_controls`.
        tap_controls: The snapshot's controls, and a regulator that never moves for each further
            tap that a case sets.
    """

    snapshot: Circuit
    tables: Mapping[str, PowerTable]
    sources: Settings
    bus_terminals: pd.Series
    inverters: list[tuple[str, int]] = field(default_factory=list)
    taps: Settings | None = None
    tap_controls: Controls | None = None

    def circuit(self, cases: Cases) -> Circuit:
        """Return the circuit with a column for each case."""
        if self not in cases.translations:
            cases.translations[self] = self._translated(cases)
        return cases.translations[self]

    def chunks(self, cases: Cases, bus_steps: int = BUS_STEPS_PER_CHUNK) -> Iterator[Cases]:
        """Yield consecutive parts of about `bus_steps` each."""
        size = max(1, bus_steps // len(self.snapshot.shunt))
        return (cases.at(slice(first, first + size)) for first in range(0, len(cases), size))

    def flows(self, cases: Cases, state: Tree) -> Iterator[AcFlow]:
        """Yield the power flows of `state`, a chunk of cases at a time."""
        configured = None
        for circuit in map(self._translated, self.chunks(cases)):
            configured = configured or Configured(circuit, state)
            yield configured.solve(circuit)

    def envelope(self, cases: Cases, state: Tree) -> Envelope:
        return Envelope.over(self.flows(cases, state))

    def demand_mw(self, cases: Cases) -> np.ndarray:
        """Return what all loads draw in each case, less what all generators feed in."""
        totals = [np.zeros(len(chunk)) for chunk in self.chunks(cases)]
        for total, chunk in zip(totals, self.chunks(cases), strict=True):
            for table in self.tables.values():
                total += (table.terminals >= 0) @ table.drawn_mva(chunk).real
        return np.concatenate(totals)

    def representative(self, cases: Cases, bus_steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return steps that fit in about `bus_steps`, all if possible, and the hours of each."""
        count = max(_FEWEST_TYPICAL_STEPS, bus_steps // len(self.snapshot.shunt))
        if count >= len(cases):
            return np.arange(len(cases)), np.array(cases.hours, float)
        typical = typical_steps(self.demand_mw(cases), cases.hours, count)
        return np.array([*typical]), np.array([*typical.values()])

    def without_generation(
        self, cases: Cases, buses: np.ndarray | None = None
    ) -> tuple[Cases, list[tuple[str, int]]]:
        """Return `cases` with all that feeds in at `buses` switched off, and those elements."""
        stopped = []
        for name, table in self.tables.items():
            is_there = (table.terminals >= 0) & ~table.is_source
            if buses is not None:
                is_there &= np.isin(table.buses, buses)
            if not is_there.any():
                continue
            drawn_mva = table.drawn_mva(cases)
            feeds_in = drawn_mva != 0 if name.endswith("sgen") else drawn_mva.real < 0
            if (is_off := is_there[:, None] & (feeds_in | (name == "gen"))).any():
                scaling = table.column(cases, "scaling") * ~is_off
                cases = cases.with_column((name, "scaling"), table.index, scaling)
                if name == "gen":  # it would go on holding its voltage
                    off = table.index[is_there]
                    cases = cases.with_column((name, "in_service"), off, 0 * scaling[is_there])
                stopped += [(name, int(index)) for index in table.index[is_off.any(axis=1)]]
        return cases, stopped

    def _translated(self, cases: Cases) -> Circuit:
        snapshot, count, quantities = self.snapshot, cases.total_count, cases.quantities
        demand_mva = np.repeat(snapshot.demand_mva, count, axis=1)
        generation_mw = np.repeat(snapshot.generation_mw, count, axis=1)
        for name in sorted({table for table, _ in quantities} & self.tables.keys()):
            if name == "gen":
                generation_mw -= self.tables[name].change_mva(cases).real
            else:
                demand_mva += self.tables[name].change_mva(cases)
        if plant := cases.plant:
            terminals = self.bus_terminals.loc[plant["bus"]].to_numpy()
            demand_mva[terminals, np.arange(count)] -= plant["p_mw"] + 1j * plant["q_mvar"]
        circuit = replace(
            snapshot,
            demand_mva=demand_mva,
            generation_mw=generation_mw,
            planning_count=count - len(cases),
            **self._inverter_powers(cases),
        )
        if (off := cases.columns.get(("gen", "in_service"))) is not None:
            gen, held_vm_pu = self.tables["gen"], circuit.held_vm_pu.copy()
            held_vm_pu[gen.terminals[gen.index.get_indexer(off.elements)]] = 0
            circuit = replace(circuit, held_vm_pu=held_vm_pu)
        if SOURCE_VOLTAGE in quantities:
            (index, stored, terminals), gain = self.sources, np.ones((len(demand_mva) + 1, count))
            gain[terminals] = cases.column(SOURCE_VOLTAGE, index, stored) / stored[:, None]
            circuit = replace(circuit, source_gain=gain[:-1])
        if TAP_POSITION in quantities and self.taps and self.tap_controls:
            index, stored, regulators = self.taps
            starts = np.append(self.tap_controls.regulators.stored, 0)[:, None].repeat(count, 1)
            starts[regulators] = cases.column(TAP_POSITION, index, stored)
            circuit = replace(circuit, controls=self.tap_controls, start_settings=starts[:-1])
        return circuit

    def _inverter_powers(self, cases: Cases) -> dict[str, Any]:
        if not self.inverters:
            return {}
        power_mva, draw = {}, {}
        for name in {name for name, _ in self.inverters}:
            table = self.tables[name]
            power_mva[name] = table.column(cases, "p_mw") + 1j * table.column(cases, "q_mvar")
            signs = table.draws["p_mw"].real * (table.terminals >= 0)
            draw[name] = signs[:, None] * table.column(cases, "scaling")
        return {
            "inverter_mva": np.array([power_mva[name][row] for name, row in self.inverters]),
            "inverter_draw": np.array([draw[name][row] for name, row in self.inverters]),
        }


def strata(demand_mw: np.ndarray, hours: np.ndarray, count: int) -> dict[int, np.ndarray]:
    """Split the steps into `count` groups of like demand. Return each under its middle step."""
    order = np.argsort(demand_mw, kind="stable")
    groups = np.array_split(order[hours[order] > 0], count)
    return {int(each[len(each) // 2]): each for each in groups if len(each)}


def typical_steps(demand_mw: np.ndarray, hours: np.ndarray, count: int) -> dict[int, float]:
    """Return steps spread evenly over the range of demand, with the hours each stands for."""
    return {step: float(hours[own].sum()) for step, own in strata(demand_mw, hours, count).items()}
