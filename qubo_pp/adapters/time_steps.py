"""Profiles: a net's powers step by step, and how they change the demand of the per-unit circuit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from qubo_pp._utils.wording import listing
from qubo_pp.circuit.period import Injection, LoadPeriod, Series
from qubo_pp.errors import OptionError, TooLargeError

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.circuit.circuit import Circuit

# Time sets this limit, not memory: two cores check so many in about half an hour.
MOST_BUS_STEPS = 5_000_000_000
_PHASES = {f"p_{phase}_mw": 1 + 0j for phase in "abc"} | {f"q_{phase}_mvar": 1j for phase in "abc"}
# What one unit of each column draws, as a complex power. A balanced flow sums the phases.
DRAWS: dict[str, dict[str, complex]] = {
    "load": {"p_mw": 1, "q_mvar": 1j},
    "storage": {"p_mw": 1, "q_mvar": 1j},
    "sgen": {"p_mw": -1, "q_mvar": -1j},
    "gen": {"p_mw": -1},
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": {column: -draw for column, draw in _PHASES.items()},
}


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    """One column of a net's table over time. Element i has `factors[i] * shapes[:, shape_of[i]]`.

    Attributes:
        elements: The indices of the elements that it covers.
        shapes: A row per step, in time order, and a column per shape.
    """

    elements: pd.Index
    shapes: np.ndarray
    shape_of: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame) -> ColumnProfile:
        """Return the profile in which each element has its own column of `frame`."""
        count = frame.shape[1]
        return cls(frame.columns, frame.to_numpy(float), np.arange(count), np.ones(count))

    def at(self, steps: int | slice) -> np.ndarray:
        return self.shapes[steps][..., self.shape_of] * self.factors


@dataclass(frozen=True)
class Profiles:
    """Values that replace columns of a net's tables, step by step.

    Attributes:
        columns: The profile of each (table, column).
        labels: The ISO time of each step, or its own label. Local times without an offset repeat
            where daylight saving ends.
        hours: The duration of each step.
        notes: Sentences that tell the user what was assumed or passed over.
    """

    columns: Mapping[tuple[str, str], ColumnProfile]
    labels: tuple[str, ...]
    hours: np.ndarray
    notes: tuple[str, ...]

    @cached_property
    def values(self) -> dict[tuple[str, str], pd.DataFrame]:
        """For each (table, column), a row per step from 0 and a column per element index."""
        return {
            key: pd.DataFrame(profile.at(slice(None)), columns=profile.elements)
            for key, profile in self.columns.items()
        }

    def check_fits(self, net: pandapowerNet) -> None:
        for (table, column), profile in self.columns.items():
            if len(missing := profile.elements.difference(net[table].index)):
                raise OptionError(
                    f"The profile {table}.{column} was loaded for another net: "
                    f"this one has no {table} {listing(missing)}."
                )

    def write_step(self, net: pandapowerNet, step: int) -> None:
        """Put the values of one step into `net`."""
        for (table, column), profile in self.columns.items():
            net[table].loc[profile.elements, column] = profile.at(step)

    def write_mean(self, net: pandapowerNet) -> None:
        """Put the mean over the period into `net`."""
        for (table, column), profile in self.columns.items():
            means = np.average(profile.shapes, axis=0, weights=self.hours)
            net[table].loc[profile.elements, column] = means[profile.shape_of] * profile.factors


def check_size(step_count: int, bus_count: int) -> None:
    if step_count * bus_count > MOST_BUS_STEPS:
        raise TooLargeError(
            f"{step_count:,} steps of {bus_count:,} buses exceed the limit of "
            f"{MOST_BUS_STEPS:,} bus-steps. Use longer steps or a shorter period."
        )


def load_period(snapshot: Circuit, net: pandapowerNet, profiles: Profiles | None) -> LoadPeriod:
    """Return how `profiles` change the powers of `snapshot`. Without any, it is one step."""
    if profiles is None:
        return LoadPeriod(snapshot, (), np.ones(1))
    check_size(len(profiles.hours), len(snapshot.shunt))
    injections = []
    for table in dict.fromkeys(table for table, _ in profiles.columns):
        rows, scaling = net[table], series_of(net, profiles, table, "scaling")
        placed = to_terminals(snapshot, net, table)
        for column, draw in DRAWS[table].items():
            power = series_of(net, profiles, table, column)
            bounds = enforced_bounds(net, table, column)
            stored = np.clip(rows[[column]].to_numpy(), *bounds or (-np.inf, np.inf))[:, 0]
            stored = stored * rows.scaling.to_numpy()
            injections.append(
                Injection(draw * placed, power, scaling, stored, table == "gen", bounds)
            )
    return LoadPeriod(snapshot, tuple(injections), np.array(profiles.hours, float))


def enforced_bounds(
    net: pandapowerNet, table: str, column: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the columns of limits to which the net's options cut a generator's power, if any."""
    if table not in ("sgen", "gen") or not net.user_pf_options.get(f"enforce_{column[0]}_lims"):
        return None
    limits = net[table].reindex(columns=[f"min_{column}", f"max_{column}"]).to_numpy(float)
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    return limits[:, :1], limits[:, 1:]


def to_terminals(circuit: Circuit, net: pandapowerNet, table: str) -> sparse.csr_array:
    """Return a row per terminal, with a 1 for each element of `table` that is in service there."""
    rows = net[table]
    bus_terminals = pd.Series(circuit.bus_terminals, net.bus.index[net.bus.in_service])
    terminals = bus_terminals.reindex(rows.bus, fill_value=-1).to_numpy()
    active = np.flatnonzero(rows.in_service.to_numpy() & (terminals >= 0))
    shape = len(circuit.shunt), len(rows)
    return sparse.csr_array((np.ones(len(active)), (terminals[active], active)), shape)


def series_of(net: pandapowerNet, profiles: Profiles | None, table: str, column: str) -> Series:
    """Return one column of a table over time."""
    constants = net[table][column].to_numpy(float, copy=True)
    if profiles is None or (profile := profiles.columns.get((table, column))) is None:
        no_shapes = np.zeros((0, len(profiles.hours) if profiles else 1))
        return Series(sparse.csr_array((len(constants), 0)), no_shapes, constants)
    rows = net[table].index.get_indexer(profile.elements)
    constants[rows] = 0
    shape = len(constants), profile.shapes.shape[1]
    factors = sparse.csr_array((profile.factors, (rows, profile.shape_of)), shape)
    return Series(factors, profile.shapes.T, constants)
