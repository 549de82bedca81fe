"""Profiles from a mapping of DataFrames."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qubo_pp.errors import OptionError
from qubo_pp.files.faults import ContentError, handling
from qubo_pp.files.tables import NumberedRow
from qubo_pp.files.tables.numerals import find_decimal_mark, parse_row
from qubo_pp.grid.cases.cases import Quantity
from qubo_pp.grid.cases.profiles.elements import parse_quantity
from qubo_pp.grid.cases.profiles.sheet import Sheet
from qubo_pp.grid.cases.profiles.simbench_net import simbench_times
from qubo_pp.grid.cases.quantities import check_size

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def read_frames(
    frames: Mapping[Any, pd.DataFrame], net: pandapowerNet, decimal: str | None
) -> tuple[dict[Quantity, Sheet], list[str]]:
    """Return a sheet for each frame that has columns, and a note if the net gave the times."""
    net_times = simbench_times(net)
    sheets: dict[Quantity, Sheet] = {}
    notes = []
    for key, frame in frames.items():
        name = ".".join(map(str, key)) if isinstance(key, tuple) else str(key)
        quantity = parse_quantity(name)
        if not isinstance(frame, pd.DataFrame):
            raise OptionError(f"Profile {name}: expected a DataFrame, not {type(frame).__name__}.")
        if frame.columns.empty:  # SimBench gives these for tables without elements.
            continue

        check_size(len(frame), len(net.bus))
        header = NumberedRow(0, [str(label).strip() for label in frame.columns])
        with handling(title := f"Profile {name}", kind=OptionError):
            if quantity in sheets:
                raise ContentError("it is given twice")
            if frame.index.empty:
                raise ContentError("the frame has no rows")
            if frame.index.nlevels > 1:
                raise ContentError("the index must have one level, the time")
            values = _as_floats(frame, header, decimal)
        if frame.index.equals(pd.RangeIndex(len(net_times))):
            times = net_times
            notes = ["The times of the steps are taken from the net's SimBench profiles."]
        else:
            times = _as_text(frame.index)
        sheets[quantity] = Sheet(title, OptionError, header, range(len(frame)), times, values)

    if not sheets:
        raise OptionError("The profiles are empty; expected, for example, {'load.p_mw': frame}.")
    return sheets, notes


def _as_text(index: pd.Index) -> tuple[str, ...]:
    """Spell the index as a file would, so that both are held to the same rules."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    texts = [str(time).strip() for time in index]
    return tuple("" if gone else text for text, gone in zip(texts, index.isna(), strict=True))


def _as_floats(frame: pd.DataFrame, header: NumberedRow, decimal: str | None) -> np.ndarray:
    numbers = frame.copy(deep=False)
    for column in np.flatnonzero([dtype.kind not in "iuf" for dtype in frame.dtypes]).tolist():
        cells, name = frame.iloc[:, column].tolist(), [header.cells[column]]
        # Only text has a decimal mark to find. The rest is a number, or fails as its own spelling.
        texts = [
            NumberedRow(n, [str(c).strip()])
            for n, c in enumerate(cells)
            if not isinstance(c, float)
        ]
        mark = decimal or find_decimal_mark(texts, name)
        for row in texts:
            [cells[row.number]] = parse_row(row, name, mark)
        numbers.isetitem(column, cells)
    return numbers.to_numpy(dtype=float, copy=True, na_value=np.nan)
