"""Powers over time, kept as shapes times factors, and their power flows in chunks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qubo_pp.circuit.circuit import Circuit, Configured
from qubo_pp.circuit.readings import AcFlow, Envelope
from qubo_pp.topology.graph import Tree

# The arrays of a chunk then stay within the processor's cache.
BUS_STEPS_PER_CHUNK = 100_000
# Fewer would weigh the seasons of a year too coarsely.
_FEWEST_TYPICAL_STEPS = 384
Steps = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Series:
    """A value per element and step: `factors @ shapes + constants`.

    Attributes:
        factors: A sparse row per element, with a column per shape.
        shapes: A row per shape, with a column per step. Many elements may share one.
        constants: The value of each element that follows no shape, and else 0.
    """

    factors: sparse.csr_array
    shapes: np.ndarray
    constants: np.ndarray

    def at_steps(self, steps: Steps) -> Series:
        return replace(self, shapes=self.shapes[:, steps])

    @classmethod
    def stacked(cls, parts: list[Series]) -> Series:
        """Return the elements of `parts`, one below the other."""
        factors = sparse.csr_array(sparse.block_diag([part.factors for part in parts]))
        shapes = np.vstack([part.shapes for part in parts])
        return cls(factors, shapes, np.concatenate([part.constants for part in parts]))

    def taken(self, rows: list[int], multipliers: np.ndarray) -> Series:
        factors = sparse.csr_array(self.factors[rows].multiply(multipliers[:, None]))
        return Series(factors, self.shapes, self.constants[rows] * multipliers)

    def values(self) -> np.ndarray:
        """Return a column per step, or a single one if nothing changes."""
        constants = self.constants[:, None]
        return self.factors @ self.shapes + constants if len(self.shapes) else constants


@dataclass(frozen=True, eq=False)
class Injection:
    """One column of one table of the net, such as the loads' `p_mw`, over time.

    Attributes:
        to_terminals: What one unit of each element draws at each terminal, as a complex power.
        power: The column's values, and `scaling` what they are multiplied by.
        stored: The product of the two in the net as it is stored.
        holds_voltage: Whether the elements are generators that hold their voltage.
        bounds: The least and the most power of each element, if pandapower enforces them.
    """

    to_terminals: sparse.csr_array
    power: Series
    scaling: Series
    stored: np.ndarray
    holds_voltage: bool
    bounds: tuple[np.ndarray, np.ndarray] | None = None

    def at_steps(self, steps: Steps) -> Injection:
        return replace(self, power=self.power.at_steps(steps), scaling=self.scaling.at_steps(steps))

    def change_mva(self) -> np.ndarray:
        """Return what each terminal draws at each step beyond what is stored."""
        power = self.power.values()
        scaled = (np.clip(power, *self.bounds) if self.bounds else power) * self.scaling.values()
        return self.to_terminals @ (scaled - self.stored[:, None])


@dataclass(frozen=True, eq=False)
class LoadPeriod:
    """A snapshot circuit, and how its powers change from step to step.

    Attributes:
        inverters: The P, the Q and the draw of the snapshot's inverters, if it has any.
    """

    snapshot: Circuit
    injections: tuple[Injection, ...]
    hours: np.ndarray
    inverters: tuple[Series, ...] = ()

    def at_steps(self, steps: Steps) -> LoadPeriod:
        injections = tuple(injection.at_steps(steps) for injection in self.injections)
        inverters = tuple(series.at_steps(steps) for series in self.inverters)
        return LoadPeriod(self.snapshot, injections, self.hours[steps], inverters)

    def circuit(self) -> Circuit:
        """Return the circuit with a column of powers for each step."""
        demand_mva = np.repeat(self.snapshot.demand_mva, len(self.hours), axis=1)
        generation_mw = np.repeat(self.snapshot.generation_mw, len(self.hours), axis=1)
        for injection in self.injections:
            if injection.holds_voltage:
                generation_mw -= injection.change_mva().real
            else:
                demand_mva += injection.change_mva()
        circuit = replace(self.snapshot, demand_mva=demand_mva, generation_mw=generation_mw)
        if not self.inverters:
            return circuit
        p_mw, q_mvar, draw = (each.values() + 0 * self.hours for each in self.inverters)
        return replace(circuit, inverter_mva=p_mw + 1j * q_mvar, inverter_draw=draw)

    def chunks(self, bus_steps: int = BUS_STEPS_PER_CHUNK) -> Iterator[LoadPeriod]:
        """Yield consecutive parts of about `bus_steps` each."""
        size = max(1, bus_steps // len(self.snapshot.shunt))
        return (self.at_steps(slice(at, at + size)) for at in range(0, len(self.hours), size))

    def flows(self, state: Tree) -> Iterator[AcFlow]:
        """Yield the power flows of `state`, a chunk of steps at a time."""
        configured = Configured(self.snapshot, state)
        return (configured.solve(chunk.circuit()) for chunk in self.chunks())

    def envelope(self, state: Tree) -> Envelope:
        return Envelope.over(self.flows(state))

    def representative(self, bus_steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return steps that fit in about `bus_steps`, all if possible, and the hours of each."""
        count = max(_FEWEST_TYPICAL_STEPS, bus_steps // len(self.snapshot.shunt))
        if count >= len(self.hours):
            return np.arange(len(self.hours)), self.hours.copy()
        totals = tuple(
            replace(each, to_terminals=sparse.csr_array(each.to_terminals.sum(axis=0)[None]))
            for each in self.injections
        )
        demand_mw = [
            sum(each.change_mva()[0].real for each in chunk.injections)
            for chunk in replace(self, injections=totals).chunks()
        ]
        typical = typical_steps(np.hstack(demand_mw), self.hours, count)
        return np.array([*typical]), np.array([*typical.values()])


def typical_steps(demand_mw: np.ndarray, hours: np.ndarray, count: int) -> dict[int, float]:
    """Return steps spread evenly over the range of demand, with the hours each stands for."""
    order = np.argsort(demand_mw, kind="stable")
    strata = np.array_split(order[hours[order] > 0], count)
    return {int(each[len(each) // 2]): float(hours[each].sum()) for each in strata if len(each)}
