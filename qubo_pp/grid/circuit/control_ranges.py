"""How far the controls of a circuit can move it. Bounds on voltages and losses rest on these."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qubo_pp.grid.circuit.branches import Branches
from qubo_pp.grid.circuit.circuit import Circuit

# An inverter's curve is piecewise linear, and flat beyond these voltages.
_CURVE_VM_PU = np.linspace(0.7, 1.3, 601)


def branches_at_tap_end(circuit: Circuit, raising: bool) -> Branches:
    """Return the branches with every regulated tap at the end that raises, or lowers, its bus."""
    branches, controls = circuit.branches, circuit.controls
    if controls is None or not len(controls.tap_tables.branches):
        return branches
    regulators, taps = controls.regulators, controls.tap_tables
    rises_with_setting = (regulators.raising_step > 0) | (regulators.steps_per_pu < 0)
    settings = np.where(rises_with_setting == raising, *regulators.ends.T[::-1])
    own, admittance = taps.branches[taps.branches >= 0], branches.admittance.copy()
    admittance[own] = taps.at(settings)[taps.branches >= 0]
    # A tap on the low side also changes the voltage to which the impedance is referred.
    growth = np.ones(len(admittance))
    growth[own] = np.abs(branches.admittance[own, 1, 1] / admittance[own, 1, 1])
    return replace(
        branches,
        admittance=admittance,
        impedance_pu=branches.impedance_pu * growth,
        shunt=branches.shunt / growth[:, None],
    )


def regulated_bands_pu(circuit: Circuit) -> dict[int, tuple[float, float]]:
    """Return, for each branch with a regulated tap, the band within which it holds its to end.

    It leaves the band only with its tap at an end. One that watches another bus has no band.
    """
    if (controls := circuit.controls) is None:
        return {}
    regulators, taps = controls.regulators, controls.tap_tables
    return {
        branch: tuple(regulators.band_pu[own])
        if regulators.terminals[own] == circuit.branches.ends[branch, 1]
        else (0.0, np.inf)
        for branch, own in zip(taps.branches.tolist(), taps.regulators.tolist(), strict=True)
        if branch >= 0
    }


def most_relief_mva(circuit: Circuit, highest_vm_pu: np.ndarray) -> np.ndarray:
    """Return the most by which inverters and switched shunts can lower each terminal's demand."""
    relief = np.zeros(len(circuit.shunt) + 1, complex)
    if (controls := circuit.controls) is None:
        return relief[:-1]
    regulators = controls.regulators
    steps = regulators.ends - regulators.stored[:, None]
    drawn = regulators.shunt_per_step.conj()[:, None] * steps
    drawn *= highest_vm_pu[regulators.terminals, None] ** 2
    np.add.at(relief, regulators.terminals, _most_negative(drawn))
    for each in controls.inverters:
        stored_mva = circuit.inverter_mva[each.rows, :1].repeat(len(_CURVE_VM_PU), axis=1)
        target_mva = each.target_mva(stored_mva, np.tile(_CURVE_VM_PU, (len(stored_mva), 1)))
        drawn = (target_mva - stored_mva) * circuit.inverter_draw[each.rows, :1]
        np.add.at(relief, controls.inverter_terminals[each.rows], _most_negative(drawn))
    return relief[:-1]


def _most_negative(power: np.ndarray) -> np.ndarray:
    return -power.real.min(axis=1, initial=0) - 1j * power.imag.min(axis=1, initial=0)
