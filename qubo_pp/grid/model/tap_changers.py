"""Tap changers that the net describes but does not control, and taps that have no effect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import pandas as pd
from pandapower.control import DiscreteTapControl
from pandapower.control.controller.trafo_control import TrafoController
from pandapower.topology import create_nxgraph

from qubo_pp._utils.quiet import quiet
from qubo_pp._utils.wording import listing
from qubo_pp.errors import OptionError
from qubo_pp.grid.circuit.readings import TAPPED_TABLES
from qubo_pp.grid.model.net_checks import numbers_in

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# The dead band reaches this share of a step to each side. A band of one step or less can hunt.
_BAND_STEPS = 2 / 3
_TAP_NUMBERS = ["tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"]
_LOWEST_SET_PU, _HIGHEST_SET_PU = 0.8, 1.2
_CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")


def tap_notes(net: pandapowerNet, names_automatic: bool) -> list[str]:
    """Name the automatic tap changers without a controller, and the positions without effect."""
    automatic, idle = [], []
    for table in (table for table in TAPPED_TABLES if len(net[table])):
        rows = net[table][net[table].in_service.astype(bool)]
        if names_automatic and "autoTap" in rows:
            automatic += [f"{table} {i}" for i in _uncontrolled(net, table).index]
        numbers = _numbers(rows)
        is_set = numbers.tap_pos.notna() & (numbers.tap_pos != numbers.tap_neutral.fillna(0))
        idle += [f"{table} {i} ({why})" for i in rows.index[is_set] if (why := _lack(rows.loc[i]))]
    notes = [f"The tap position has no effect in pandapower at {listing(idle)}."] if idle else []
    if automatic:
        notes.append(
            f"No controller works the automatic tap changer of {listing(automatic)}, so it stays "
            "as stored. `tap_set_point` regulates it."
        )
    return notes


def regulate_taps(net: pandapowerNet, set_point: float | str) -> list[str]:
    """Add a controller for each automatic tap changer without one, and return a note on them.

    These are the ones flagged in SimBench's column `autoTap`, or all if there is no such column.
    `set_point` is in pu, or "net" for each transformer's `autoTapSetp`.
    """
    bands: dict[str, list[str]] = {}
    levels, powerless = _transformers_from_a_source(net), []
    for table in TAPPED_TABLES:
        rows = _uncontrolled(net, table)
        for index, tap in _numbers(rows).iterrows():
            row, name = rows.loc[index], f"{table} {index}"
            if (side := _regulated_side(row, levels)) is None:
                powerless.append(name)
                continue
            set_pu = _set_pu(row.get("autoTapSetp") if set_point == "net" else set_point, name)
            if "tap_changer_type" not in row or pd.isna(row.tap_changer_type):
                net[table].loc[index, "tap_changer_type"] = "Ratio"
            if np.isnan(tap.tap_pos):
                net[table].loc[index, "tap_pos"] = tap.tap_neutral
            reach_pu = _BAND_STEPS * abs(tap.tap_step_percent) / 100
            band = round(set_pu - reach_pu, 5), round(set_pu + reach_pu, 5)
            with quiet():
                DiscreteTapControl(net, int(index), *band, side=side, element=table)
            bands.setdefault("between {:g} and {:g} pu".format(*band), []).append(name)
    held = "; ".join(f"{listing(names)} {band}" for band, names in bands.items())
    notes = [f"Tap controllers are added, also to the written net. They hold {held}."] * bool(held)
    if powerless:
        notes.append(
            f"The tap of {listing(powerless)} stays as stored: it does not move the voltage of the "
            "side that it would regulate."
        )
    return notes or ["`tap_set_point` is not used: no tap changer is without a controller."]


def check_added_controllers_run(net: pandapowerNet, added: list[TrafoController]) -> None:
    """Refuse controllers that the working copy has had to drop: the written net would not run."""
    running = set(map(id, net.controller.object))
    if held := [f"{c.element} {c.element_index}" for c in added if id(c) not in running]:
        raise OptionError(
            f"With `tap_set_point`, the controllers do not settle at {listing(held)}. If one of "
            "yours regulates it already, put 0 there, and 1 elsewhere, in a column autoTap."
        )


def _regulated_side(row: pd.Series, levels: dict[int, int]) -> str | None:
    """Return the side whose voltage a tap is to hold, or None if it cannot move that voltage."""
    sides = [side for side in ("hv", "mv", "lv") if f"{side}_bus" in row]
    if (side := str(row.get("autoTapSide")).lower()) not in sides:
        side = sides[1] if row.tap_side not in sides[1:] else row.tap_side
    level = {each: levels.get(int(row[f"{each}_bus"]), np.inf) for each in sides}
    supplied_from = [each for each in sides if level[each] == min(level.values())]
    is_moved = row.tap_side in (side, *supplied_from)
    return side if is_moved and supplied_from != [side] else None


def _transformers_from_a_source(net: pandapowerNet) -> dict[int, int]:
    """Count, for each bus that could be supplied, the fewest transformers on the way to it."""
    graph = create_nxgraph(net, respect_switches=False, include_out_of_service=True)
    sources = {*net.ext_grid.bus[net.ext_grid.in_service.astype(bool)]}
    sources |= {*net.gen.bus[net.gen.in_service.astype(bool) & net.gen.slack.astype(bool)]}

    def crossings(_: int, __: int, edges: dict[tuple[str, int], dict]) -> int:
        return min(table.startswith("trafo") for table, _ in edges)

    return nx.multi_source_dijkstra_path_length(
        graph, sources & graph.nodes.keys(), weight=crossings
    )


def _set_pu(value: object, name: str) -> float:
    set_pu = float(pd.to_numeric(pd.Series([value], dtype=object), errors="coerce").iloc[0])
    if np.isnan(set_pu):
        raise OptionError(
            f"{name} has no set point in the column autoTapSetp. Give `tap_set_point` in pu."
        )
    if not _LOWEST_SET_PU <= set_pu <= _HIGHEST_SET_PU:
        raise OptionError(f"A tap's set point is per unit, as in 1.02, and {name} has {set_pu:g}.")
    return set_pu


def _uncontrolled(net: pandapowerNet, table: str) -> pd.DataFrame:
    """Return the transformers in service whose tap changer could be regulated, and is not."""
    rows, controllers = net[table], net.controller[net.controller.in_service.astype(bool)].object
    controlled = [
        index
        for each in controllers
        if isinstance(each, TrafoController) and each.element == table
        for index in np.atleast_1d(each.element_index)
    ]
    numbers, given = _numbers(rows), rows.reindex(columns=["tap_side", "tap_changer_type"])
    can_move = numbers.drop(columns="tap_pos").notna().all(axis=1) & (numbers.tap_step_percent != 0)
    can_move &= given.tap_side.isin(["hv", "mv", "lv"]) & ~given.tap_changer_type.isin(["Ideal"])
    can_move &= numbers.tap_min < numbers.tap_max
    if "autoTap" in rows:
        can_move &= numbers_in(rows.autoTap) > 0
    return rows[can_move & rows.in_service.astype(bool) & ~rows.index.isin(controlled)]


def _numbers(rows: pd.DataFrame) -> pd.DataFrame:
    given = rows.reindex(columns=_TAP_NUMBERS)
    return pd.DataFrame({n: pd.to_numeric(given[n], errors="coerce") for n in given}, dtype=float)


def _lack(row: pd.Series) -> str | None:
    """Say what keeps pandapower from applying the tap position of a transformer."""
    if str(row.get("tap_side")) not in ("hv", "mv", "lv"):
        return f"its tap_side is {row.get('tap_side')}"
    if str(row.get("tap_dependency_table")) == "True":
        return None
    if "tap_changer_type" in row and str(row.tap_changer_type) not in _CHANGER_TYPES:
        return f"its tap_changer_type is {row.tap_changer_type}"
    if pd.isna(row.get("tap_neutral")):
        return "it has no tap_neutral"
    steps = (row.get(name) for name in ("tap_step_percent", "tap_step_degree"))
    return None if any(pd.notna(step) and step for step in steps) else "it has no step size"
