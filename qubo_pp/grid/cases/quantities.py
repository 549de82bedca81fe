"""The columns of a net that a case may set, and the values that they may take."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp.errors import TooLargeError
from qubo_pp.grid.cases.cases import SOURCE_VOLTAGE, TAP_POSITION

if TYPE_CHECKING:
    from pandapower import pandapowerNet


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
SCALED_TABLES = (*DRAWS, "motor")
_POWERS = [(table, column) for table in DRAWS for column in (*DRAWS[table], "scaling")]
QUANTITIES = {".".join(each): each for each in (*_POWERS, SOURCE_VOLTAGE, TAP_POSITION)}
"""What a profile or a case may set, under its name."""
# No source runs outside this range. Such a value is in kV, or a percentage.
_PLAUSIBLE_SOURCE_PU = 0.5, 1.5


def check_size(step_count: int, bus_count: int) -> None:
    if step_count * bus_count > MOST_BUS_STEPS:
        raise TooLargeError(
            f"{step_count:,} steps of {bus_count:,} buses exceed the limit of "
            f"{MOST_BUS_STEPS:,} bus-steps. Use longer steps or a shorter period."
        )


def first_impossible(
    net: pandapowerNet, quantity: tuple[str, str], elements: pd.Index, values: np.ndarray
) -> tuple[int, int, str] | None:
    """Return the row and column of the first of `values` that cannot be set, and the cause."""
    if quantity == SOURCE_VOLTAGE:
        ends = np.tile(_PLAUSIBLE_SOURCE_PU, (len(elements), 1))
    elif quantity == TAP_POSITION:
        ends = net.trafo.reindex(elements, columns=["tap_min", "tap_max"]).to_numpy(float)
    else:
        return None
    for row, column in np.argwhere((values < ends[:, 0]) | (values > ends[:, 1]))[:1].tolist():
        least, most = ends[column]
        what = "a voltage in pu" if quantity == SOURCE_VOLTAGE else "a position of its tap"
        cause = f"{values[row, column]:g} is not {what}, between {least:g} and {most:g}"
        return row, column, f"for {quantity[0]} {elements[column]}, {cause}"
    return None
