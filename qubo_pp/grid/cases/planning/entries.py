"""What an entry of a case means: a factor on a table's power, or the values of a column."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.errors import unknown_choice
from qubo_pp.files.faults import ContentError, quote
from qubo_pp.files.tables.numerals import whole_number
from qubo_pp.grid.cases.cases import Cases, ColumnProfile, Quantity
from qubo_pp.grid.cases.quantities import QUANTITIES, SCALED_TABLES, first_impossible

if TYPE_CHECKING:
    from pandapower import pandapowerNet

HOURS, NAME_HEADERS = "hours", ("case", "name")
_REMARK_HEADERS = ("comment", "description", "note", "remark")
# Every state is run in each. More are a period, which profiles hold compactly.
MOST_CASES = 200
_ASYMMETRIC = {"load": "asymmetric_load", "sgen": "asymmetric_sgen"}


class CaseRow(NamedTuple):
    """One case as it was given, with its row if that was in a file."""

    name: str
    entries: Mapping[Any, Any]
    number: int | None = None

    def fault(self, cause: str, key: str | None = None) -> ContentError:
        if self.number is not None:
            return ContentError(cause, self.number, key)
        return ContentError(f"case {quote(self.name)}{f', {quote(key)}' if key else ''}: {cause}")


class _Entry(NamedTuple):
    """The new values, or the factors, of the chosen rows of one column."""

    quantity: Quantity
    rows: np.ndarray
    values: np.ndarray | float
    is_factor: bool


def is_remark(header: object) -> bool:
    return str(header).strip().lower().removesuffix("s") in _REMARK_HEADERS


def as_cases(rows: Sequence[CaseRow], net: pandapowerNet) -> Cases | None:
    """Check `rows` against `net`, and return them with a value for each element that any sets."""
    if len(rows) > MOST_CASES:
        raise ContentError(f"{len(rows):,} cases are more than {MOST_CASES}. Give them as profiles")
    cells: dict[Quantity, np.ndarray] = {}
    labels, hours, scaled = list[str](), np.zeros(len(rows)), set[str]()
    for case, row in enumerate(rows):
        if not (name := row.name.strip()) or name in labels:
            raise row.fault(f"the name {quote(name)} is repeated" if name else "it has no name")
        labels.append(name)
        factors: dict[Quantity, np.ndarray] = {}
        for key, value in _general_first(row):
            if key.lower() == HOURS:
                hours[case] = _number(row, key, value, least=0)
                continue
            quantity, chosen, values, is_factor = _entry(row, key, value, net)
            stored = net[quantity[0]].reindex(columns=[quantity[1]]).to_numpy(float).T
            own = cells.setdefault(quantity, stored.repeat(len(rows), axis=0))[case]
            if is_factor:
                own = factors.setdefault(quantity, np.ones(len(own)))
            own[chosen] = values
            scaled.add(quantity[0])
        for quantity, factor in factors.items():
            cells[quantity][case] *= factor
    columns = {
        key: ColumnProfile.of(net[key[0]].index, own) for key, own in cells.items() if own.size
    }
    notes = [
        f"No case names the table {other}, so it stays as stored while {table} changes."
        for table, other in _ASYMMETRIC.items()
        if table in scaled and other not in scaled and len(net[other])
    ]
    return Cases(columns, tuple(labels), hours, tuple(notes)) if rows else None


def _general_first(row: CaseRow) -> Iterator[tuple[str, Any]]:
    """Yield the entries, with those for a type or an element last, so that they prevail."""
    keys = [".".join(k) if isinstance(k, tuple) else str(k).strip() for k in row.entries]
    yield from sorted(zip(keys, row.entries.values(), strict=True), key=lambda e: ":" in e[0])


def _entry(row: CaseRow, key: str, value: Any, net: pandapowerNet) -> _Entry:
    name, has_choice, choice = (part.strip() for part in key.partition(":"))
    if (name := name.lower()) in SCALED_TABLES:
        table = name if len(net[name]) else _ASYMMETRIC.get(name, name)
        chosen = np.ones(len(net[table]), bool)
        if has_choice:
            types = net[table].reindex(columns=["type"])["type"].dropna().astype(str).str.strip()
            if not (chosen := net[table].index.isin(types.index[types == choice])).any():
                known = listing(sorted(set(types) - {""})) or "none"
                raise row.fault(f"no {name} has the type {quote(choice)}. Its types: {known}", key)
        return _Entry((table, "scaling"), chosen, _number(row, key, value, least=0), True)
    if name not in QUANTITIES:
        error = unknown_choice("table or column", name, [*SCALED_TABLES, *QUANTITIES, HOURS])
        raise row.fault(str(error).rstrip("."), key)
    (table, column), index = QUANTITIES[name], net[QUANTITIES[name][0]].index
    if has_choice:
        value = {choice if whole_number(choice) is None else whole_number(choice): value}
    least = 0 if column == "scaling" else -math.inf
    if isinstance(value, Mapping | pd.Series):
        elements = pd.Index([element for element, _ in value.items()])
        if (missing := ~elements.isin(index) | elements.duplicated()).any():
            cause = f"the net has no {table} {listing(elements[missing])}, or it is given twice"
            raise row.fault(cause, key)
        values = np.array([_number(row, key, each, least) for _, each in value.items()])
    else:
        elements, values = index, np.full(len(index), _number(row, key, value, least))
    if impossible := first_impossible(net, (table, column), elements, values[None]):
        raise row.fault(impossible[2], key)
    return _Entry((table, column), index.get_indexer(elements), values, False)


def _number(row: CaseRow, key: str, value: Any, least: float) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        raise row.fault(f"{quote(value)} is not a number", key)
    if value < least:
        raise row.fault(f"{float(value):g} is negative", key)
    return float(value)
