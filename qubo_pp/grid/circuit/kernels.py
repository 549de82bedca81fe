"""Compiled parts of the AC power flow. The last axis of an array is the time step."""

from __future__ import annotations

import math

import numpy as np

from qubo_pp._utils.compiled import compiled
from qubo_pp.grid.circuit.sparse_lu import Factors, substitute

# A terminal without supply has no voltage to divide by.
_TINY = 1e-300


@compiled
def iterate(
    factors: Factors,
    no_load: np.ndarray,
    power: np.ndarray,
    voltage: np.ndarray,
    drop: np.ndarray,
    change: np.ndarray,
) -> None:
    """Lower `voltage` from `no_load` by the currents that `power` draws at its present value.

    `no_load` has one column, or one per step. `change` gets the square of each step's largest
    change. `drop` is scratch space.
    """
    places, (size, steps) = factors.pattern.places, voltage.shape
    stride = int(no_load.shape[1] > 1)
    for terminal in range(size):
        for step in range(steps):
            v = voltage[terminal, step]
            scale = 1 / (v.real**2 + v.imag**2 + _TINY)
            drop[places[terminal], step] = power[terminal, step].conjugate() * v * scale
    substitute(factors, drop)
    for step in range(steps):
        change[step] = 0.0
    for terminal in range(size):
        for step in range(steps):
            new = no_load[terminal, step * stride] - drop[places[terminal], step]
            moved, voltage[terminal, step] = new - voltage[terminal, step], new
            square = moved.real**2 + moved.imag**2
            if square > change[step] or math.isnan(square):
                change[step] = square


@compiled
def read_branches(
    ends: np.ndarray,
    admittance: np.ndarray,
    percent_per_pu: np.ndarray,
    voltage: np.ndarray,
    loss_pu: np.ndarray,
    loading_percent: np.ndarray,
) -> None:
    """Fill in each branch's loss, and its loading at the worse of its rated ends, or NaN."""
    for branch in range(len(ends)):
        y = admittance[branch]
        for step in range(voltage.shape[1]):
            near, far = voltage[ends[branch, 0], step], voltage[ends[branch, 1], step]
            entering, returning = y[0, 0] * near + y[0, 1] * far, y[1, 0] * near + y[1, 1] * far
            power = near * entering.conjugate() + far * returning.conjugate()
            first = (entering.real**2 + entering.imag**2) * percent_per_pu[branch, 0] ** 2
            second = (returning.real**2 + returning.imag**2) * percent_per_pu[branch, 1] ** 2
            worse = second if math.isnan(first) or second > first else first
            loss_pu[branch, step], loading_percent[branch, step] = power.real, math.sqrt(worse)
