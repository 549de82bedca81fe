"""Voltage control for the fast solver: pandapower's control loop, over many time steps at once.

As in `pandapower.control.run_control`, the controllers of one level all act on the same power flow,
which is then repeated until none of them acts. Every step starts afresh from its settings.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

# pandapower gives up after as many rounds of one level.
_MOST_ROUNDS = 30
# A polynomial through so many whole tap positions is exact to about 1e-10 between them.
INTERPOLATION_NODES = 6
# `numpy.allclose`, by which pandapower judges an inverter, also allows this share of its power.
_SETTLED_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class Regulators:
    """Tap changers and switched shunts. Each moves its setting until a voltage is within a band.

    Attributes:
        terminals: Where each measures the voltage; -1 if that is not part of the circuit.
        band_pu: The lowest and highest voltage at which it rests.
        stored: The setting that it starts from, and `ends` its lowest and highest.
        raising_step: The change of setting with which it raises the voltage; 0 if it is stepless.
        steps_per_pu: A stepless one moves by this for each pu that the voltage is above `set_pu`.
        controllers: The regulators of one controller act together.
        levels: Lower levels settle first.
        tap_rows: Its transformer's row in the reading "tap_pos"; -1 for a shunt.
        shunt_per_step: The admittance that one step adds at its terminal; 0 for a tap changer.
    """

    terminals: np.ndarray
    band_pu: np.ndarray
    stored: np.ndarray
    ends: np.ndarray
    raising_step: np.ndarray
    steps_per_pu: np.ndarray
    set_pu: np.ndarray
    controllers: np.ndarray
    levels: np.ndarray
    tap_rows: np.ndarray
    shunt_per_step: np.ndarray

    def moved(self, settings: np.ndarray, vm_pu: np.ndarray, level: float) -> np.ndarray:
        """Return the settings after one round of `level`, with a column per time step."""
        shortfall = (vm_pu < self.band_pu[:, :1]).astype(int) - (vm_pu > self.band_pu[:, 1:])
        wanted = self.raising_step[:, None] * shortfall
        wanted += np.nan_to_num(self.steps_per_pu[:, None] * (vm_pu - self.set_pu[:, None]))
        moved = np.clip(settings + wanted, self.ends[:, :1], self.ends[:, 1:])
        acts = (shortfall != 0) & (moved != settings) & (self.levels == level)[:, None]
        if self.steps_per_pu.any():
            acts = (self.controllers[:, None] == self.controllers) @ acts
        return np.where(acts, moved, settings)


@dataclass(frozen=True, eq=False)
class TapTables:
    """The branches whose admittance follows a tap changer. A three-winding transformer has three.

    Attributes:
        branches: The branch of each row; -1 if it is not part of the circuit.
        regulators: The regulator that sets it.
        admittance: Its 2 x 2 matrix at each whole step from the position `first` upwards.
    """

    branches: np.ndarray
    regulators: np.ndarray
    first: np.ndarray
    admittance: np.ndarray

    def at(self, settings: np.ndarray) -> np.ndarray:
        """Return each row's admittance, by Lagrange interpolation between whole steps."""
        rows, place = np.arange(len(self.first)), settings[self.regulators] - self.first
        if (place == place.round()).all():
            return self.admittance[rows, place.astype(int)]
        count, offsets = INTERPOLATION_NODES, np.arange(INTERPOLATION_NODES)
        nodes = np.clip(place.astype(int) - 2, 0, self.admittance.shape[1] - count)[:, None]
        nodes, is_own = nodes + offsets, np.eye(count, dtype=bool)
        factors = (place[:, None] - nodes)[:, None, :] / (offsets[:, None] - offsets + is_own)
        weights = np.where(is_own, 1, factors).prod(axis=2)
        return np.einsum("rn,rnij->rij", weights, self.admittance[rows[:, None], nodes])


class Inverters(NamedTuple):
    """The generators of one controller, whose power follows a curve such as Q(V).

    Attributes:
        rows: Their rows in `Circuit.inverter_mva`.
        target_mva: Maps their powers and voltages, a column per step, to the powers of the curve.
        damping: Each round moves them by the way to the target, divided by this.
        tolerance_mva: They rest once a move is smaller than this, as P + j Q.
    """

    rows: slice
    target_mva: Callable[[np.ndarray, np.ndarray], np.ndarray]
    damping: float
    tolerance_mva: complex
    level: float

    def moved(self, power_mva: np.ndarray, vm_pu: np.ndarray) -> np.ndarray:
        target_mva = self.target_mva(power_mva, np.nan_to_num(vm_pu, nan=1.0))
        move = (target_mva - power_mva) / self.damping
        rests = np.ones(power_mva.shape[1], bool)
        for part in (np.real, np.imag):
            allowed = part(self.tolerance_mva) + _SETTLED_SHARE * np.abs(part(power_mva))
            rests &= (np.abs(part(move)) <= allowed).all(axis=0)
        return np.where(rests, power_mva, power_mva + move)


# Runs the power flow of some steps with their settings and inverter powers, and returns the size
# of each terminal's voltage. A last row of NaN answers for terminal -1.
Flow = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Controls:
    """The controllers that the fast solver runs itself.

    Attributes:
        transformer_count: The number of rows of the reading "tap_pos".
        inverter_terminals: The terminal of each row of `Circuit.inverter_mva`, or -1.
    """

    regulators: Regulators
    tap_tables: TapTables
    transformer_count: int
    inverters: tuple[Inverters, ...]
    inverter_terminals: np.ndarray

    @cached_property
    def levels(self) -> list[float]:
        return sorted({*self.regulators.levels.tolist(), *(each.level for each in self.inverters)})

    def settle(
        self, flow: Flow, inverter_mva: np.ndarray, starts: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run the control loop. Return the settings, and the steps at which it does not end."""
        everything, power_mva = np.arange(inverter_mva.shape[1]), inverter_mva.copy()
        settings = np.repeat(self.regulators.stored[:, None], len(everything), axis=1)
        settings = settings if starts is None else starts.copy()
        watched = np.append(self.regulators.terminals, self.inverter_terminals)
        vm_pu, hunts = flow(everything, settings, power_mva)[watched], np.zeros(0, int)
        regulated_pu, inverter_pu = vm_pu[: len(settings)], vm_pu[len(settings) :]
        for level in self.levels:
            steps = everything
            for _ in range(_MOST_ROUNDS + 1):
                moved = self.regulators.moved(settings[:, steps], regulated_pu[:, steps], level)
                moved_mva = power_mva[:, steps]
                for each in (each for each in self.inverters if each.level == level):
                    own_pu = inverter_pu[each.rows, steps]
                    moved_mva[each.rows] = each.moved(moved_mva[each.rows], own_pu)
                acts = (moved != settings[:, steps]).any(axis=0)
                acts |= (moved_mva != power_mva[:, steps]).any(axis=0)
                settings[:, steps], power_mva[:, steps] = moved, moved_mva
                if not len(steps := steps[acts]):
                    break
                vm_pu[:, steps] = flow(steps, settings[:, steps], power_mva[:, steps])[watched]
            hunts = np.union1d(hunts, steps)
        return settings, hunts

    def tap_positions(self, settings: np.ndarray) -> np.ndarray:
        """Return the reading "tap_pos": a row per transformer, NaN unless it is regulated here."""
        regulators = self.regulators
        positions = np.full((self.transformer_count, settings.shape[1]), np.nan)
        is_tap = (regulators.tap_rows >= 0) & (regulators.terminals >= 0)
        positions[regulators.tap_rows[is_tap]] = settings[is_tap]
        return positions

    def renumbered(self, terminals: np.ndarray, branches: np.ndarray) -> Controls:
        """Return the controls of a part. The arrays give each new number, or -1, and end in -1."""
        return replace(
            self,
            regulators=replace(self.regulators, terminals=terminals[self.regulators.terminals]),
            tap_tables=replace(self.tap_tables, branches=branches[self.tap_tables.branches]),
            inverter_terminals=terminals[self.inverter_terminals],
        )
