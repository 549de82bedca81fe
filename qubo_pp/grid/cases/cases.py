"""Operating cases: the loads, generation, source voltages and taps at which a state is judged.

The stored load, a year of profiles, a winter peak and the minutes after a fault are all `Cases`.
They have two translations: `Cases.write` into a pandapower net, and `CaseModel.circuit` into the
fast solver's circuit.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import counted, listing
from qubo_pp.errors import OptionError

Quantity = tuple[str, str]
"""A table of the net and one of its columns, such as ("load", "p_mw")."""
SOURCE_VOLTAGE, TAP_POSITION = ("ext_grid", "vm_pu"), ("trafo", "tap_pos")
STORED_LOAD = ""
"""The label of the case that changes nothing."""
PLANT = "new plant"
"""The table, in `Cases.columns`, of a generator that the net does not have yet."""


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    """One column of a net's table, case by case.

    Element i has the values `factors[i] * shapes[:, shape_of[i]]`.

    Attributes:
        elements: The indices of the elements that it covers.
        shapes: A row per case and a column per shape. Many elements may share one shape.
    """

    elements: pd.Index
    shapes: np.ndarray
    shape_of: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, elements: pd.Index, values: np.ndarray) -> ColumnProfile:
        """Return the profile in which each element has its own column of `values`."""
        return cls(elements, values, np.arange(len(elements)), np.ones(len(elements)))

    def at(self, cases: int | slice) -> np.ndarray:
        return self.shapes[cases][..., self.shape_of] * self.factors


@dataclass(frozen=True, eq=False)
class Cases:
    """A sequence of cases. Each replaces some values of the net, and leaves the rest as stored.

    Attributes:
        columns: The values of each (table, column) that the cases set.
        labels: The name of each case, or the ISO time of each step of a period. Local times
            without an offset repeat where daylight saving ends.
        hours: How long each lasts, which is its weight in the loss.
        notes: Sentences that tell the user what was assumed or passed over.
        steps: If the cases are steps of a period, the number of each in it.
        planning: Further cases in which the limits must hold, and which add nothing to the loss.
            Harm is measured in each of these apart, and over all the others together.
    """

    columns: Mapping[Quantity, ColumnProfile]
    labels: tuple[str, ...]
    hours: np.ndarray
    notes: tuple[str, ...] = ()
    steps: np.ndarray | None = None
    planning: Cases | None = None

    @classmethod
    def stored(cls) -> Cases:
        return cls({}, (STORED_LOAD,), np.ones(1))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def parts(self) -> list[Cases]:
        """These cases, and then any planning cases."""
        return [self] if self.planning is None else [self, self.planning]

    @property
    def total_count(self) -> int:
        return sum(map(len, self.parts))

    @property
    def quantities(self) -> set[Quantity]:
        return {quantity for part in self.parts for quantity in part.columns}

    def __str__(self) -> str:
        """Say at what load a state is judged, as in "the stored load and the case peak"."""
        labels = [label for part in self.parts if part.steps is None for label in part.labels]
        names = list(dict.fromkeys(filter(None, labels)))
        parts = ["the stored load"] * (STORED_LOAD in labels)
        if self.steps is not None:
            first, last = (self.labels[n] for n in (self.steps.argmin(), self.steps.argmax()))
            span = first if first == last else f"{first} to {last}"
            parts.append(f"{counted(len(self), 'step')} of the profiles ({span})")
        return " and ".join(
            parts + [f"the case{'s' * (len(names) > 1)} {listing(names)}"] * bool(names)
        )

    @cached_property
    def values(self) -> dict[Quantity, pd.DataFrame]:
        """For each (table, column), a row per case from 0 and a column per element index."""
        return {
            key: pd.DataFrame(profile.at(slice(None)), columns=profile.elements)
            for key, profile in self.columns.items()
        }

    def at(self, chosen: Sequence[int] | np.ndarray | slice) -> Cases:
        """Return the `chosen` cases, without the planning cases."""
        rows = chosen if isinstance(chosen, slice) else np.asarray(chosen, int)
        return Cases(
            {key: replace(each, shapes=each.shapes[rows]) for key, each in self.columns.items()},
            self.labels[rows] if isinstance(rows, slice) else tuple(self.labels[n] for n in rows),
            self.hours[rows],
            steps=None if self.steps is None else self.steps[rows],
        )

    def beside(self, planning: Cases | None) -> Cases:
        """Return these cases with those planning cases."""
        return self if planning is self.planning else replace(self, planning=planning)

    def column(self, quantity: Quantity, index: pd.Index, stored: np.ndarray) -> np.ndarray:
        """Return a row for each element of `index` and a column per case, planning cases last."""
        cells, first = stored.astype(float)[:, None].repeat(self.total_count, axis=1), 0
        for part in self.parts:
            if (own := part.columns.get(quantity)) is not None:
                rows = slice(None) if own.elements is index else index.get_indexer(own.elements)
                values = own.shapes.T[own.shape_of] * own.factors[:, None]
                cells[rows, first : first + len(part)] = values
            first += len(part)
        return cells

    def with_column(self, quantity: Quantity, index: pd.Index, cells: np.ndarray) -> Cases:
        """Return these cases with `cells`, which are laid out as `column` gives them."""
        own = ColumnProfile.of(index, cells[:, : len(self)].T)
        rest = self.planning and self.planning.with_column(quantity, index, cells[:, len(self) :])
        return replace(self, columns={**self.columns, quantity: own}, planning=rest)

    def with_plant(self, buses: np.ndarray, fed_in_mva: np.ndarray) -> Cases:
        """Return these cases with a new generator in each. One case is repeated for each bus."""
        cases, own = self.at(np.arange(len(buses)) % len(self)), pd.RangeIndex(1)
        values = {"bus": buses, "p_mw": fed_in_mva.real, "q_mvar": fed_in_mva.imag}
        plant = {(PLANT, name): ColumnProfile.of(own, v[:, None]) for name, v in values.items()}
        return replace(cases, columns={**cases.columns, **plant})

    @property
    def plant(self) -> dict[str, np.ndarray]:
        """The "bus", "p_mw" and "q_mvar" of a new generator in each case. Empty without one."""
        own = ((name, each) for (table, name), each in self.columns.items() if table == PLANT)
        return {name: each.shapes[:, 0] for name, each in own}

    def write(self, net: Any, case: int = 0) -> None:
        """Put the values of one case into the pandapower `net`."""
        for quantity, profile in self.columns.items():
            if quantity[0] != PLANT:
                _write(net, quantity, profile.elements, profile.at(case))
        plant = {name: values[case] for name, values in self.plant.items()}
        if plant and plant["p_mw"]:
            _add_plant(net, plant)

    def write_step(self, net: Any, step: int) -> None:
        """The earlier name of `write`."""
        self.write(net, step)

    def check_fits(self, net: Any) -> None:
        """Raise an `OptionError` if `net` lacks an element that these cases set."""
        for (table, column), profile in self.columns.items():
            if len(missing := profile.elements.difference(net[table].index)):
                raise OptionError(
                    f"The profile {table}.{column} was loaded for another net: "
                    f"this one has no {table} {listing(missing)}."
                )

    def write_mean(self, net: Any) -> None:
        """Put the mean over the cases into `net`."""
        for quantity, profile in self.columns.items():
            means = np.average(profile.shapes, axis=0, weights=self.hours)
            _write(net, quantity, profile.elements, means[profile.shape_of] * profile.factors)

    def fingerprint(self, case: int) -> bytes:
        """Return a key that cases with the same values share, whatever their names."""
        digest = hashlib.blake2b(digest_size=16)
        for quantity, profile in self.columns.items():
            digest.update(repr(quantity).encode() + profile.at(case).tobytes())
            digest.update(profile.elements.to_numpy(np.int64).tobytes())
        return digest.digest()

    @cached_property
    def translations(self) -> dict[object, Any]:
        """The circuit that each model has made of these cases, since a search asks for it often."""
        return {}


def voltage_dependent_buses(net: Any) -> np.ndarray:
    """Return the buses with a load whose power depends on the voltage."""
    shares = net.load.filter(regex="^const_[zi]_").fillna(0)
    return net.load.bus[net.load.in_service & shares.any(axis=1)].unique()


def _add_plant(net: Any, plant: dict[str, Any]) -> None:
    table = "sgen"
    # pandapower would give a generator the voltage dependence of the loads at its bus.
    if plant["bus"] in voltage_dependent_buses(net):
        table, plant = "load", plant | {name: -plant[name] for name in ("p_mw", "q_mvar")}
        plant |= dict.fromkeys(net.load.filter(regex="^const_[zi]_"), 0.0)
    rows, usual = net[table], {"name": PLANT, "scaling": 1.0, "in_service": True, "type": "wye"}
    flags = dict.fromkeys(rows.select_dtypes(bool).columns, False)
    row = pd.DataFrame(flags | usual | plant, [max(rows.index, default=-1) + 1])
    columns = rows.columns.union(row.columns, sort=False)
    net[table] = pd.concat([rows, row]) if len(rows) else row.reindex(columns=columns)


def _write(net: Any, quantity: Quantity, elements: pd.Index, values: np.ndarray) -> None:
    table, column = quantity
    cells = net[table][column].to_numpy(bool if column == "in_service" else float, copy=True)
    cells[net[table].index.get_indexer(elements)] = values
    net[table][column] = cells
