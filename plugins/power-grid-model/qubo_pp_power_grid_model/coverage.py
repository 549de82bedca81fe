"""What power-grid-model cannot model in a net, and what is assumed about the rest."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from qubo_pp_power_grid_model import transformers
from qubo_pp_power_grid_model.customers import CONNECTED_TABLES
from qubo_pp_power_grid_model.tables import (
    bus_rows,
    is_at_live_buses,
    is_in_use,
    numbers,
    words,
)

_UNMODELLED = ("gen", "xward", "dcline", "impedance")
_ZERO_SEQUENCE = {
    "ext_grid": "s_sc_max_mva rx_max x0x_max r0x0_max",
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km",
    "trafo": "vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial",
}
_SHIFTS = {"trafo": ("shift_degree",), "trafo3w": ("shift_mv_degree", "shift_lv_degree")}
_MOST_NAMED = 3


def obstacles(net: Any) -> list[str]:
    found = [
        what.format(f"{table} {_listed(net[table].index[is_hit])}")
        for what, table, is_hit in _obstacles(net)
        if is_hit.any()
    ]
    options = net.user_pf_options
    found += [name for name in ("tdpf", "distributed_slack") if options.get(name)]
    is_shifted = any(numbers(net[t], column, 0).any() for t in _SHIFTS for column in _SHIFTS[t])
    if is_shifted and not options.get("calculate_voltage_angles", True):
        found.append("calculate_voltage_angles=False")
    return found


def assumptions(net: Any) -> list[str]:
    notes = []

    def note(what: str, rows: dict[str, Any]) -> None:
        meant = {table: net[table].index[is_in_use(net, table) & rows[table]] for table in rows}
        if names := [f"{table} {index}" for table in meant for index in meant[table]]:
            notes.append(f"{what}: {_listed(names)}.")

    note(
        "Taken as wye, since the type is neither wye nor delta",
        {t: ~np.isin(words(net[t], "type"), ["wye", "delta"]) for t in CONNECTED_TABLES},
    )
    note("Taken as balanced and wye", dict.fromkeys(("storage", "motor", "ward"), True))
    note("Taken to have its positive-sequence impedances in the zero sequence", {"trafo3w": True})
    note(
        "Without a vector group, taken as earthed wye, and as delta behind an odd phase shift",
        {"trafo3w": np.array([len(w) != 3 for w in transformers.windings(net.trafo3w)], bool)},
    )
    note(
        "Given an earth below a winding that has none, which misplaces the current of any "
        "unbalanced wye load there",
        {t: transformers.floating_windings(net[t]).any(axis=0) for t in _SHIFTS},
    )
    if net.user_pf_options.get("consider_line_temperature"):
        notes.append("The line temperature raises the zero-sequence resistance too.")
    return notes


def _obstacles(net: Any) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield a phrase with a place for some rows, their table, and which rows they are."""
    for table in _UNMODELLED:
        yield "{}", table, net[table].in_service.to_numpy(bool)
    yield "{}", "controller", np.ones(len(net.controller), bool)
    is_coupler = words(net.switch, "et") == "b"
    yield "an impedance ({})", "switch", is_coupler & (numbers(net.switch, "z_ohm") > 0)
    vn_kv, line = numbers(net.bus, "vn_kv"), net.line
    steps = vn_kv[bus_rows(net, line.from_bus)] != vn_kv[bus_rows(net, line.to_bus)]
    yield "a line between two voltage levels ({})", "line", steps
    yield "a line from a bus to itself ({})", "line", (line.from_bus == line.to_bus).to_numpy()
    for table, columns in _ZERO_SEQUENCE.items():
        # A line that is out of service may be a tie.
        counts = is_at_live_buses(net, table) if table == "line" else is_in_use(net, table)
        for column in columns.split():
            yield f"a blank {column} ({{}})", table, counts & np.isnan(numbers(net[table], column))
    is_zip = net.load.filter(like="const_").any(axis=1).to_numpy(bool) & is_in_use(net, "load")
    yield "ZIP shares in delta ({})", "load", is_zip & (words(net.load, "type") == "delta")
    for power, unit in (("p", "mw"), ("q", "mvar")):
        if net.user_pf_options.get(f"enforce_{power}_lims"):
            bounds = [numbers(net.sgen, f"{end}_{power}_{unit}") for end in ("min", "max")]
            yield f"enforce_{power}_lims ({{}})", "sgen", np.isfinite(np.fmax(*bounds))
    has_table = numbers(net.shunt, "step_dependency_table", 0) > 0
    yield "a table of steps ({})", "shunt", has_table & is_in_use(net, "shunt")
    for table in _SHIFTS:
        for what, is_hit in _of_transformers(net[table], _SHIFTS[table]):
            yield what + " ({})", table, is_hit & is_in_use(net, table)


def _of_transformers(rows: Any, shifts: tuple[str, ...]) -> Iterator[tuple[str, np.ndarray]]:
    for tap in ("tap", "tap2"):
        kinds = words(rows, f"{tap}_changer_type")
        turns = (kinds == "ideal") | ((kinds != "") & (numbers(rows, f"{tap}_step_degree", 0) != 0))
        yield "a tap that shifts the phase", turns
    for column in ("tap_dependency_table", "tap_dependent_impedance", "tap_at_star_point"):
        yield column, numbers(rows, column, 0) > 0
    clocks = np.array([numbers(rows, column, 0) / 30 for column in shifts])
    yield "a phase shift that is no multiple of 30 degrees", (clocks % 1 != 0).any(axis=0)
    is_impossible = np.zeros(len(rows), bool)
    for row, stated in enumerate(transformers.windings(rows)):
        if len(stated) == len(shifts) + 1 and (len(stated) == 3 or stated == ["yn", "yn"]):
            is_impossible[row] = not transformers.suits_shifts(stated, clocks[:, row])
    yield "a phase shift that its vector group cannot have", is_impossible
    if len(shifts) == 1:
        is_other = ~np.isin(transformers.groups(rows), transformers.TWO_WINDING_GROUPS)
        yield "a blank or unknown vector group", is_other


def _listed(names: Iterable[object]) -> str:
    shown = list(map(str, names))
    more = len(shown) - _MOST_NAMED
    return ", ".join(shown[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
