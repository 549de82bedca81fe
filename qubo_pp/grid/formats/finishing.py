"""The first and the last step for a net from one of pandapower's own formats."""

from __future__ import annotations

import math
import pickle
import re
from functools import cache

import pandapower
import pandas as pd
from pandapower import convert_format, create_empty_network, pandapowerNet

from qubo_pp._utils.wording import listing
from qubo_pp.files.faults import ContentError, located
from qubo_pp.grid.formats.columns import to_number
from qubo_pp.grid.model.net_checks import NUMBER_COLUMNS

_RENAMED = {
    "imax_ka": "max_i_ka",
    "qmin_mvar": "min_q_mvar",
    "qmax_mvar": "max_q_mvar",
    "id_q_capability_curve_characteristic": "id_q_capability_characteristic",
}
# pandapower saves no entry that starts with an underscore.
NOTES_ENTRY = "_qubo_pp_notes"


def add_note(net: pandapowerNet, note: str) -> None:
    """Record what a reader assumed or passed over, for the notes of each result."""
    net.setdefault(NOTES_ENTRY, []).append(note)


@cache
def _pickled_empty_net() -> bytes:
    return pickle.dumps(create_empty_network())


def empty_net() -> pandapowerNet:
    """pandapower takes a third of a second to make one, and a tenth of that to unpickle it."""
    return pickle.loads(_pickled_empty_net())


@cache
def standard_dtypes() -> dict[str, dict[str, str]]:
    """Return the columns of each table of an empty net, with their types."""
    tables = {name: table for name, table in empty_net().items() if isinstance(table, pd.DataFrame)}
    return {name: table.dtypes.astype(str).to_dict() for name, table in tables.items()}


def finish_net(net: pandapowerNet) -> pandapowerNet:
    """Check the base values, and bring a net of an earlier version into today's form."""
    for name in ("f_hz", "sn_mva"):
        if name not in net:  # an old pickle, to which the conversion adds it
            continue
        with located(name):
            if not isinstance(net[name], int | float):
                net[name] = to_number(net[name])
            if not 0 < net[name] < math.inf:
                raise ContentError(f"{net[name]} is not a positive number")
    # Patch releases have raised the number of the format, but share one layout of the tables.
    is_same_minor = _numbers(net.version)[:2] == _numbers(pandapower.__version__)[:2]
    if is_same_minor and _numbers(net.get("format_version", net.version)) >= [3, 1]:
        net.format_version = pandapower.__format_version__
    with located(f"cannot convert from pandapower {net.version}"):
        _drop_leftover_columns(net)
        if _numbers(net.get("format_version", net.version)) < [3]:
            _tidy_geodata(net)
        net = convert_format(net, drop_invalid_geodata=True)
    _note_lost_curves(net)
    return net


def _note_lost_curves(net: pandapowerNet) -> None:
    lost = [
        index
        for index, controller in net.get("controller", {}).get("object", {}).items()
        if any(isinstance(getattr(controller, part, None), str) for part in ("q_model", "pqv_area"))
    ]
    if lost:
        add_note(
            net,
            f"The file lacks the Q model or PQV area of controller {listing(lost)}. pandapower "
            "saves only its name, whereas qubo_pp's save_net keeps it.",
        )


def _tidy_geodata(net: pandapowerNet) -> None:
    """Keep version 2's coordinates of existing elements. The conversion stumbles over any more."""
    for table, columns in (("bus", ["x", "y"]), ("line", ["coords"])):
        if isinstance(places := net.get(f"{table}_geodata"), pd.DataFrame):
            places = pd.DataFrame(places).reindex(columns=columns).dropna()
            net[f"{table}_geodata"] = places[places.index.isin(net[table].index)]


def _drop_leftover_columns(net: pandapowerNet) -> None:
    """Drop each column that stayed beside its successor, which renaming would make a twin."""
    if _numbers(net.get("format_version", net.version)) >= _numbers(pandapower.__format_version__):
        return
    is_version_1 = _numbers(net.version) < [2]
    load = net.get("load", pd.DataFrame())
    if {"const_z_percent", "const_i_percent", "const_z_p_percent"} <= set(load):
        has_split_shares = _numbers(net.version) >= [3, 1]
        unused = "^const_[zi]_percent" if has_split_shares else "^const_[zi]_[pq]_percent"
        net.load = load.drop(columns=load.filter(regex=unused).columns)
    for name in (name for name in NUMBER_COLUMNS if name in net):
        table = net[name]
        successors = {column: _successor(str(column)) for column in table}
        for old, new in successors.items():
            if old != new and new in table:
                # Whichever the version that saved the file computed with holds the values.
                dropped = new if is_version_1 else old
                del table[dropped]
                if len(table):
                    add_note(
                        net, f"Table {name} has both {old} and {new}, and {dropped} is unused."
                    )


def _successor(column: str) -> str:
    """Return the name that `convert_format` gives a column."""
    if column.startswith(("tp", "vsc")):
        for old, new in {"tp_": "tap_", "_st_": "_step_", "_mid": "_neutral", "vsc": "vk"}.items():
            column = column.replace(old, new)
    return _RENAMED.get(column, column)


def _numbers(version: object) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", str(version))]
