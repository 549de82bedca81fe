"""What a profile may set, and which elements of the net it covers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from qubo_pp._utils.wording import listing
from qubo_pp.errors import unknown_choice
from qubo_pp.files.tables.numerals import whole_number
from qubo_pp.grid.cases.cases import Quantity
from qubo_pp.grid.cases.profiles.sheet import Sheet
from qubo_pp.grid.cases.quantities import DRAWS, QUANTITIES

if TYPE_CHECKING:
    from pandapower import pandapowerNet

COLUMNS = {table: (*powers, "scaling") for table, powers in DRAWS.items()}


def parse_quantity(name: str) -> Quantity:
    """Split a name such as "load.p_mw", in any letter case, or raise an OptionError."""
    if name.lower() not in QUANTITIES:
        raise unknown_choice("profile", name, QUANTITIES)
    return QUANTITIES[name.lower()]


def element_indices(sheet: Sheet, table: str, net: pandapowerNet) -> list[int]:
    """Return the index in `net[table]` that each header of the sheet names."""
    known = net[table].index
    indices: dict[int, None] = {}
    for header in sheet.header.cells:
        index = whole_number(header)
        if index is None or index not in known:
            cause = f"the net has no {table} with this index (it has {listing(known)})"
            if known.empty:
                cause = f"the net has no {table}"
            raise sheet.fault(cause, column=header)
        if index in indices:
            raise sheet.fault(f"{table} {index} has two columns", column=header)
        indices[index] = None
    return list(indices)


def name_notes(quantity: Quantity, indices: list[int], net: pandapowerNet) -> list[str]:
    """Say so if the headers, which are indices, could all be the names of other elements."""
    names = net[quantity[0]].reindex(columns=["name"])["name"].astype(str).str.strip()
    headers = list(map(str, indices))
    if not set(headers) <= set(names) or headers == names.loc[indices].tolist():
        return []
    return [
        f"The headers of {'.'.join(quantity)} are taken as indices, though they are also the "
        f"names of other rows of net.{quantity[0]}."
    ]


def coverage_notes(elements: Mapping[Quantity, Iterable[int]], net: pandapowerNet) -> list[str]:
    """Say where the net's own values still act on the result."""
    notes = []
    for table, columns in COLUMNS.items():
        if not len(net[table]):
            continue
        active = net[table][net[table]["in_service"].astype(bool)]
        covered = {
            column: active.index.isin(elements.get((table, column), [])) for column in columns
        }
        scaled = covered.pop("scaling")
        powered = np.any(list(covered.values()), axis=0)

        findings = {"No profile for {}: the net's values apply at every step.": ~powered & ~scaled}
        for column, has_profile in covered.items():
            note = f"No {column} profile for {{}}: the net's {column} applies at every step."
            findings[note] = powered & ~has_profile & (active[column] != 0)
        note = "The net's scaling is not 1 for {}, and multiplies the profile."
        findings[note] = powered & ~scaled & (active["scaling"] != 1)

        notes += [
            note.format(f"{table} {listing(active.index[concerned])}")
            for note, concerned in findings.items()
            if concerned.any()
        ]
    return notes
