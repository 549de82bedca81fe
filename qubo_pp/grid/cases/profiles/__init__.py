"""Load and generation over time, from CSV files, DataFrames or a SimBench net.

Each source gives one `Sheet` per profiled column of the net. The sheets are then checked against
the net and against each other in the same way, whatever they came from.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qubo_pp.errors import OptionError, unknown_choice
from qubo_pp.files.tables.numerals import check_decimal_mark
from qubo_pp.grid.cases.cases import Cases, ColumnProfile, Quantity
from qubo_pp.grid.cases.profiles.dates import DATE_ORDERS
from qubo_pp.grid.cases.profiles.elements import coverage_notes, element_indices, name_notes
from qubo_pp.grid.cases.profiles.folder import read_folder
from qubo_pp.grid.cases.profiles.frames import read_frames
from qubo_pp.grid.cases.profiles.simbench_net import read_simbench
from qubo_pp.grid.cases.profiles.time_column import align
from qubo_pp.grid.cases.quantities import check_size, first_impossible

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# A reader may put here, by name, functions that make profiles of its net from the model's own data.
OWN_PROFILES_ENTRY = "_own_profiles"


def read_profiles(
    source: Any, net: pandapowerNet, date_order: str | None = None, decimal: str | None = None
) -> Cases:
    """Read profiles and check them against `net`. `load_profiles` describes the arguments."""
    if isinstance(source, Cases):
        source.check_fits(net)
        check_size(len(source), len(net.bus))
        return source
    if date_order is not None and date_order not in DATE_ORDERS:
        raise unknown_choice("date order", str(date_order), DATE_ORDERS)
    check_decimal_mark(decimal)

    own = net.get(OWN_PROFILES_ENTRY, {})
    if isinstance(source, str) and source in own and not Path(source).is_dir():
        return read_profiles(own[source](net), net)
    columns: dict[Quantity, ColumnProfile] = {}
    notes: list[str] = []
    if isinstance(source, str) and source == "simbench" and not Path(source).is_dir():
        sheets, columns = read_simbench(net)
    elif isinstance(source, Mapping):
        sheets, notes = read_frames(source, net, decimal)
    elif isinstance(source, str | os.PathLike):
        sheets, notes = read_folder(Path(source), len(net.bus), decimal)
    else:
        raise OptionError(
            "Profiles must be a folder, 'simbench' or a mapping such as {'load.p_mw': frame}, "
            f"not a {type(source).__name__}."
        )

    sheets = {_as_held(key, net): sheet.without_totals(notes) for key, sheet in sheets.items()}
    for key, sheet in sheets.items():
        if key not in columns:
            elements = element_indices(sheet, key[0], net)
            notes += name_notes(key, elements, net)
            columns[key] = ColumnProfile.of(pd.Index(elements), sheet.values)
            if impossible := first_impossible(net, key, pd.Index(elements), sheet.values):
                row, column, cause = impossible
                raise sheet.fault(cause, row, sheet.header.cells[column])
    timelines = align(list(sheets.values()), date_order)
    for key, timeline in zip(sheets, timelines, strict=True):
        if (np.diff(timeline.rows) < 0).any():
            columns[key] = replace(columns[key], shapes=columns[key].shapes[timeline.rows])
    timeline = timelines[0]
    covered = {key: profile.elements for key, profile in columns.items()}
    notes = [*timeline.notes, *notes, *coverage_notes(covered, net)]
    steps = np.arange(len(timeline.labels))
    return Cases(columns, timeline.labels, timeline.hours, tuple(notes), steps)


def _as_held(quantity: Quantity, net: pandapowerNet) -> Quantity:
    """A scaling of "load" or "sgen" means the asymmetric ones, in a net that has only those."""
    table, column = quantity
    other = f"asymmetric_{table}"
    is_meant = column == "scaling" and not len(net[table]) and len(net.get(other, ()))
    return (other, column) if is_meant else quantity
