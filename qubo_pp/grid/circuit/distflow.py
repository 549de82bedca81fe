"""A feeder's power flow at its most favourable, which rules states out in microseconds.

The DistFlow equations (Baran and Wu, 1989) are iterated from no loss at all. Every iterate
underestimates the power and current in each branch and overestimates each voltage, so a limit that
one of them breaks is broken in AC as well. On a tree of lines and loads they converge to the AC
solution. Whatever they cannot follow, such as a mesh, is given the benefit of the doubt. A
regulated tap lifts its bus to the top of its band, and other controls feed in the most that they
can.

Voltages and currents are squared here. A slot is one end of a branch: 2 x branch + end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from qubo_pp._utils.compiled import compiled
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.control_ranges import (
    branches_at_tap_end,
    most_relief_mva,
    regulated_bands_pu,
)
from qubo_pp.grid.circuit.limits import Limit, current_caps_pu

# Where a bus has no upper limit, states that lift it above this are not considered.
HIGHEST_VM_PU = 1.2
# Keeps the bound on the safe side of the AC check's tolerance.
_MARGIN = 1e-4
# Stands for a power that can be anything, such as that of a generator which holds its voltage.
_ANY_POWER_PU = 1e6
_COLLAPSED_PU2 = 1e-4
_TOLERANCE_PU2, _MOST_SWEEPS = 1e-5, 30


# The kernel reads records: compiled code would count references to each of so many arrays.
_TERMINAL = [
    ("least_draw", complex),  # the least power that it draws, apart from the next
    ("capacitance", float),  # the reactive power that it feeds in at 1 pu
    ("lowest", float),  # its voltage limits
    ("highest", float),
    ("source_voltage", float),
]
_SLOT = [
    ("terminal", np.int64),
    ("impedance", complex),
    ("charging", float),  # the reactive power that it feeds in at 1 pu while closed
    ("gain", float),  # the voltage behind its tap, as a multiple of its terminal's
    ("regulated", float),  # the most voltage to which its tap raises its terminal
    ("most_current", float),
    ("conductance", float),  # the iron loss at this end at 1 pu
    ("is_plain", bool),  # whether the equations hold for its branch
]
FEEDER_ROW = np.dtype((np.record, np.dtype([
    ("terminal", np.int64),
    ("slot", np.int64),  # the slot through which it is fed
    ("parent", np.int64),  # the row that feeds it, which comes earlier; -1 for a source
    ("charging", float),  # the reactive power that its other branches feed in at 1 pu
    ("voltage", float),  # this and the next three are worked out
    ("current", float),
    ("below", complex),
    ("series", complex),
    ("is_meshed", bool),  # whether the branch that feeds it lies in a loop
    ("is_certain", bool),  # whether it is sure to be connected; else only what it feeds in counts
], align=True)))  # fmt: skip


class FlowBounds(NamedTuple):
    """A circuit and its limits, as `least_flow` reads them: a record per terminal and per slot."""

    terminals: np.ndarray
    slots: np.ndarray

    @property
    def has_injection(self) -> bool:
        """Whether anything feeds power in, so that connecting more could ease a limit."""
        draw, terminals = self.terminals["least_draw"], self.terminals
        fed_in = (-draw.real, -draw.imag, terminals["capacitance"], self.slots["charging"])
        return any((each > 0).any() for each in fed_in)


def flow_bounds(circuit: Circuit, limits: tuple[Limit, ...]) -> FlowBounds:
    """Return the bounds of the circuit's first step."""
    branches = branches_at_tap_end(circuit, raising=False)
    source_gain = 1.0 if circuit.source_gain is None else circuit.source_gain[:, 0]
    values = {limit.kind: limit.values for limit in limits}
    terminal_count, has_terminal = len(circuit.shunt), circuit.bus_terminals >= 0
    lowest, highest = np.zeros(terminal_count), np.full(terminal_count, np.nan)
    np.fmax.at(lowest, circuit.bus_terminals[has_terminal], values["min_vm_pu"][has_terminal])
    np.fmin.at(highest, circuit.bus_terminals[has_terminal], values["max_vm_pu"][has_terminal])
    is_held = circuit.held_vm_pu > 0
    highest = np.where(is_held & np.isinf(circuit.q_range_mvar[:, 0]), circuit.held_vm_pu, highest)
    lowest = lowest * (1 - _MARGIN)
    highest = np.nan_to_num(highest, nan=HIGHEST_VM_PU) * (1 + _MARGIN)

    impedance = branches.impedance_pu
    forward, backward = (np.abs(branches.admittance[:, end, 1 - end]) for end in (0, 1))
    is_plain = (impedance.real >= 0) & (impedance.imag >= 0) & branches.loses
    is_plain &= np.isclose(forward, backward)
    gain = np.stack([(forward * np.abs(impedance)) ** 2, np.ones(len(impedance))], axis=1)
    most_current = current_caps_pu(circuit, limits) * (1 + _MARGIN)
    regulated, is_followed = np.zeros_like(gain), np.column_stack([is_plain, is_plain])
    for branch, (_, top_pu) in regulated_bands_pu(circuit).items():
        regulated[branch, 1], is_followed[branch, 0] = (top_pu * (1 + _MARGIN)) ** 2, False

    least_draw = _least_draw(circuit, lowest, highest) - most_relief_mva(circuit, highest)
    least_draw[is_held] -= 1j * circuit.q_range_mvar[is_held, 1].clip(max=_ANY_POWER_PU)
    least_draw[branches.ends[~is_plain]] -= (1 + 1j) * _ANY_POWER_PU
    return FlowBounds(
        _records(
            _TERMINAL,
            least_draw=least_draw,
            capacitance=circuit.shunt.imag.clip(0),
            lowest=np.maximum(lowest**2, _COLLAPSED_PU2),
            highest=highest**2,
            source_voltage=np.abs(circuit.source_voltage * source_gain) ** 2,
        ),
        _records(
            _SLOT,
            terminal=branches.ends,
            impedance=impedance.repeat(2),
            charging=gain * branches.shunt.imag.clip(0),
            gain=gain,
            regulated=regulated,
            conductance=gain * branches.shunt.real.clip(0),
            most_current=np.nan_to_num(most_current**2, nan=np.inf),
            is_plain=is_followed,
        ),
    )


def _records(fields: list, **columns: np.ndarray) -> np.ndarray:
    arrays = [columns[name].ravel() for name, _ in fields]
    return np.asarray(np.rec.fromarrays(arrays, np.dtype(fields, align=True)))


def _least_draw(circuit: Circuit, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Return the least power that each terminal draws at any voltage within its limits."""
    demand, shunt = circuit.demand_mva[:, 0], circuit.shunt
    parts = []
    for part, by_shunt in ((np.real, shunt.real), (np.imag, (-shunt.imag).clip(0))):
        by_current = part(demand) * part(circuit.current_share)
        by_impedance = part(demand) * part(circuit.impedance_share)
        least = part(demand) - by_current - by_impedance
        for factor, exponent in ((by_current, 1), (by_impedance + by_shunt, 2)):
            least = least + factor * np.where(factor > 0, lowest, highest) ** exponent
        parts.append(least)
    is_source = circuit.source_voltage != 0
    return parts[0] - circuit.generation_mw[:, 0] * ~is_source + 1j * parts[1]


@compiled
def least_flow(
    bounds: FlowBounds, open_charging: np.ndarray, feeder: np.ndarray
) -> tuple[int, float]:
    """Return a row of `feeder` at which a limit must break, or -1; and the least loss.

    Args:
        open_charging: The reactive power that each slot feeds in at 1 pu while its branch is open.
        feeder: A `FEEDER_ROW` for each supplied terminal.
    """
    terminals, slots = bounds
    for at in range(len(feeder)):
        feeder[at].voltage = terminals[feeder[at].terminal].highest
    loss = 0.0
    for _ in range(_MOST_SWEEPS):
        worst, worst_ratio, loss, change = -1, 1.0, 0.0, 0.0
        for at in range(len(feeder)):
            feeder[at].below = 0
        for at in range(len(feeder) - 1, -1, -1):  # powers, towards the sources
            row = feeder[at]
            terminal, near, far = terminals[row.terminal], slots[row.slot], slots[row.slot ^ 1]
            feeding = terminals[far.terminal]
            upstream = feeding.source_voltage if row.parent < 0 else feeder[row.parent].voltage
            drawn = terminal.least_draw - 1j * (terminal.capacitance + row.charging) * row.voltage
            near_charging, far_charging = near.charging, far.charging
            if not row.is_certain:
                drawn = complex(min(drawn.real, 0.0), min(drawn.imag, 0.0))
                near_charging = max(near_charging, open_charging[row.slot])
                far_charging = max(far_charging, open_charging[row.slot ^ 1])
            is_followed = row.is_certain and near.is_plain and not row.is_meshed
            received = row.below + drawn
            row.series = received - 1j * near_charging * row.voltage
            row.current = is_followed * _drawn_size(row.series) / (near.gain * row.voltage)
            sent = row.series + near.impedance * row.current - 1j * far_charging * upstream
            loss += near.impedance.real * row.current + near.conductance * terminal.lowest
            loss += far.conductance * (upstream if row.parent < 0 else feeding.lowest)
            if row.parent >= 0:
                feeder[row.parent].below += sent
            ratio = max(
                _drawn_size(received) / (row.voltage * near.most_current),
                _drawn_size(sent) / (upstream * far.most_current),
            )
            if is_followed and ratio > worst_ratio:
                worst, worst_ratio = at, ratio
        if worst >= 0:
            return worst, loss

        for at in range(len(feeder)):  # voltages, away from the sources
            row = feeder[at]
            terminal, near, far = terminals[row.terminal], slots[row.slot], slots[row.slot ^ 1]
            if near.is_plain and not row.is_meshed:
                feeding = terminals[far.terminal]
                upstream = feeding.source_voltage if row.parent < 0 else feeder[row.parent].voltage
                drop = 2 * (near.impedance.conjugate() * row.series).real
                drop += _drawn_size(near.impedance) * row.current
                reached = (far.gain * upstream - drop) / near.gain
                reached = max(reached, near.regulated, _COLLAPSED_PU2 / 2)
                change, row.voltage = max(change, row.voltage - reached), min(row.voltage, reached)
            if row.is_certain and terminal.lowest > worst_ratio * row.voltage:
                worst, worst_ratio = at, terminal.lowest / row.voltage
        if worst >= 0 or change < _TOLERANCE_PU2:
            return worst, loss
    return -1, loss


@register_jitable
def _drawn_size(least: complex) -> float:
    """Return the least squared size of a power whose two parts are at least those of `least`."""
    real, imaginary = max(least.real, 0.0), max(least.imag, 0.0)
    return real * real + imaginary * imaginary
