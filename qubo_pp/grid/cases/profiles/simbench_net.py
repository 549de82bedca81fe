"""The relative profiles that a SimBench net carries in `net.profiles`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.errors import OptionError
from qubo_pp.files.tables import NumberedRow
from qubo_pp.grid.cases.cases import ColumnProfile, Quantity
from qubo_pp.grid.cases.profiles.sheet import Sheet
from qubo_pp.grid.cases.quantities import check_size

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_PLANTS = ("powerplants", "renewables")
# The tables of `net.profiles` that hold each quantity's shapes, and how their names end.
_SHAPES = {
    ("load", "p_mw"): (("load",), "_pload"),
    ("load", "q_mvar"): (("load",), "_qload"),
    ("sgen", "p_mw"): (_PLANTS, ""),
    ("gen", "p_mw"): (_PLANTS, ""),
    ("storage", "p_mw"): (("storage",), ""),
}


def simbench_times(net: pandapowerNet) -> tuple[str, ...]:
    """Return the times of the net's profiles, or nothing if it has none."""
    profiles = net.get("profiles")
    load = profiles.get("load") if isinstance(profiles, Mapping) else None
    if not isinstance(load, pd.DataFrame) or "time" not in load:
        return ()
    # SimBench puts the day first. The ISO form keeps that clear when the year is cut short.
    times = load["time"].astype(str)
    return tuple(times.str.replace(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", regex=True))


def read_simbench(
    net: pandapowerNet,
) -> tuple[dict[Quantity, Sheet], dict[Quantity, ColumnProfile]]:
    """Return the shapes in use, and how each element that names one scales it by its own power."""
    if not (times := simbench_times(net)):
        raise OptionError("The net carries no SimBench profiles, and no folder is named simbench.")
    check_size(len(times), len(net.bus))
    sheets, columns = {}, {}
    for (table, column), (sources, ending) in _SHAPES.items():
        named = net[table].get("profile", pd.Series()).dropna()
        if named.empty:
            continue
        shape_of, names = pd.factorize(named.astype(str) + ending)
        shapes = _shapes(net, sources, names).to_numpy(float)
        title, header = f"SimBench profile {table}.{column}", NumberedRow(0, list(names))
        sheets[table, column] = Sheet(title, OptionError, header, range(len(times)), times, shapes)
        factors = net[table].loc[named.index, column].fillna(0).to_numpy(float)
        columns[table, column] = ColumnProfile(named.index, shapes, shape_of, factors)
    if not sheets:
        raise OptionError("No element of the net names a SimBench profile.")
    return sheets, columns


def _shapes(net: pandapowerNet, sources: tuple[str, ...], names: pd.Index) -> pd.DataFrame:
    times = net.profiles["load"]["time"].to_numpy()
    shapes = {}
    for source in sources:
        table = net.profiles.get(source, pd.DataFrame())
        for name in names.intersection(table.columns):
            shapes[name] = table[name].to_numpy()
        if names.isin(table.columns).any() and list(table.get("time", ())) != list(times):
            raise OptionError(f"The net's SimBench profiles of {source} and load differ in time.")
    if missing := [name for name in names if name not in shapes]:
        raise OptionError(f"The net's SimBench profiles lack {listing(missing)}.")
    return pd.DataFrame({name: shapes[name] for name in names})
