"""Find every fault of a net at once, before anything is computed from it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp.errors import InvalidNetError, NetProblem

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SIDES = ("hv", "mv", "lv")
_PHASE_POWERS = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling"
_WARD = "ps_mw qs_mvar pz_mw qz_mvar"
_ZIP = "const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent"

BUS_COLUMNS = {
    **dict.fromkeys(["line", "impedance", "dcline"], ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    **dict.fromkeys(["ext_grid", "gen", "load", "sgen", "storage", "motor", "shunt"], ("bus",)),
    **dict.fromkeys(["ward", "xward", "asymmetric_load", "asymmetric_sgen", "switch"], ("bus",)),
}
# Each column must be a number. A trailing "+" means above zero, and ">" zero or more.
NUMBER_COLUMNS = {
    "bus": "vn_kv+",
    "line": "length_km> r_ohm_per_km> x_ohm_per_km c_nf_per_km g_us_per_km parallel+",
    "trafo": "sn_mva+ vn_hv_kv+ vn_lv_kv+ vk_percent+ vkr_percent> pfe_kw i0_percent "
    "shift_degree parallel+ df+",
    "trafo3w": "pfe_kw i0_percent shift_mv_degree shift_lv_degree "
    + " ".join(f"sn_{s}_mva+ vn_{s}_kv+ vk_{s}_percent+ vkr_{s}_percent>" for s in _SIDES),
    "impedance": "rft_pu xft_pu rtf_pu xtf_pu sn_mva+",
    "ext_grid": "vm_pu+ va_degree",
    "gen": "p_mw vm_pu+ scaling",
    "load": f"p_mw q_mvar scaling {_ZIP}",
    "sgen": "p_mw q_mvar scaling",
    "storage": "p_mw q_mvar scaling",
    "motor": "pn_mech_mw cos_phi+ efficiency_percent+ loading_percent scaling",
    "shunt": "p_mw q_mvar step",
    "ward": _WARD,
    "xward": f"{_WARD} r_ohm x_ohm vm_pu+",
    "asymmetric_load": _PHASE_POWERS,
    "asymmetric_sgen": _PHASE_POWERS,
    "dcline": "p_mw loss_percent loss_mw vm_from_pu+ vm_to_pu+",
    "switch": "",
}
OPTIONAL_NUMBERS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_i_ka", "df", "max_loading_percent"),
    "trafo": ("max_loading_percent",),
    "trafo3w": ("max_loading_percent",),
    "switch": ("z_ohm", "in_ka"),
}
UNSUPPORTED_TABLES = (
    *("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("bus_dc", "line_dc", "source_dc", "load_dc"),
)
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def flag_columns(table: str) -> tuple[str, ...]:
    return {"switch": ("closed",), "gen": ("in_service", "slack")}.get(table, ("in_service",))


def number_columns(table: str) -> list[str]:
    return [column.rstrip("+>") for column in NUMBER_COLUMNS[table].split()]


def check_net(net: pandapowerNet) -> None:
    """Raise `InvalidNetError` with all that keeps `net` from being modelled."""
    problems = list(_structure_problems(net))
    broken = {problem.table for problem in problems}
    if "bus" not in broken:
        for table in (table for table in NUMBER_COLUMNS if table not in broken):
            if len(net[table]):
                problems += _cell_problems(net, table)
        if not broken & {"switch", *SWITCHED_TABLES.values()} and len(net.switch):
            problems += _switch_problems(net)
        if not broken & {"ext_grid", "gen"}:
            problems += _source_problems(net)
    problems += _unsupported_problems(net)
    if problems:
        raise InvalidNetError(problems)


def _structure_problems(net: pandapowerNet) -> Iterator[NetProblem]:
    for table in NUMBER_COLUMNS:
        frame = net.get(table)
        if not isinstance(frame, pd.DataFrame):
            yield NetProblem(table, None, None, "the table is missing")
            continue
        if not len(frame):
            if table == "bus":
                yield NetProblem(table, None, None, "the net has no buses")
            continue
        needed = [*BUS_COLUMNS.get(table, ()), *flag_columns(table), *number_columns(table)]
        for column in needed + (["et", "element"] if table == "switch" else []):
            if column not in frame:
                yield NetProblem(table, None, column, "the column is missing")
        if not pd.api.types.is_integer_dtype(frame.index) or frame.index.min() < 0:
            yield NetProblem(table, None, None, "the index must be whole numbers from 0 up")
            continue
        for index in frame.index[frame.index.duplicated()].unique():
            yield NetProblem(table, int(index), None, "the index occurs more than once")
    if not _numbers(pd.Series([net.get("sn_mva"), net.get("f_hz")])).gt(0).all():
        yield NetProblem("net", None, "sn_mva, f_hz", "both must be numbers above zero")


def _cell_problems(net: pandapowerNet, table: str) -> Iterator[NetProblem]:
    frame = net[table]
    for column in BUS_COLUMNS.get(table, ()):
        is_unknown = ~_numbers(frame[column]).isin(net.bus.index)
        yield from _at(table, frame[column][is_unknown], "there is no bus {}")
    for column in flag_columns(table):
        is_odd = ~frame[column].isin([True, False])
        yield from _at(table, frame[column][is_odd], "{} is neither True nor False")
    for column in (column for column in OPTIONAL_NUMBERS.get(table, ()) if column in frame):
        is_text = frame[column].notna() & _numbers(frame[column]).isna()
        yield from _at(table, frame[column][is_text], "{} is not a number")

    # A line that is out of service may be closed, so its values matter too.
    if table not in ("line", "bus", "switch"):
        frame = frame[frame.in_service.isin([True])]
    for rule in NUMBER_COLUMNS[table].split():
        cells = frame[rule.rstrip("+>")]
        values = _numbers(cells)
        is_finite = np.isfinite(values)
        yield from _at(table, cells[~is_finite], "{} is not a finite number")
        if rule.endswith("+"):
            yield from _at(table, cells[is_finite & (values <= 0)], "{} must be above zero")
        elif rule.endswith(">"):
            yield from _at(table, cells[is_finite & (values < 0)], "{} must not be negative")
    yield from _relation_problems(table, frame)


def _relation_problems(table: str, frame: pd.DataFrame) -> Iterator[NetProblem]:
    for side in {"trafo": [""], "trafo3w": [f"_{side}" for side in _SIDES]}.get(table, []):
        real, whole = frame[f"vkr{side}_percent"], frame[f"vk{side}_percent"]
        exceeds = _numbers(real) > _numbers(whole)
        yield from _at(table, real[exceeds], f"{{}} exceeds {whole.name}")
    for power in "pq" if table == "load" else "":
        z_share, i_share = frame[f"const_z_{power}_percent"], frame[f"const_i_{power}_percent"]
        exceeds = _numbers(z_share) + _numbers(i_share) > 100
        yield from _at(table, z_share[exceeds], f"{{}} and {i_share.name} add up to over 100")
    if table == "motor":
        yield from _at(table, frame.cos_phi[_numbers(frame.cos_phi) > 1], "{} exceeds 1")
    if table == "impedance":
        is_zero = (_numbers(frame.rft_pu) == 0) & (_numbers(frame.xft_pu) == 0)
        yield from _at(table, frame.xft_pu[is_zero], "no impedance; use a bus-bus switch")


def _switch_problems(net: pandapowerNet) -> Iterator[NetProblem]:
    switch = net.switch
    is_unknown = ~switch.et.isin(list(SWITCHED_TABLES))
    yield from _at("switch", switch.et[is_unknown], "{} is none of b, l, t and t3")
    for kind, table in SWITCHED_TABLES.items():
        rows = switch[switch.et == kind]
        exists = _numbers(rows.element).isin(net[table].index)
        yield from _at("switch", rows.element[~exists], f"there is no {table} {{}}")
        rows = rows[exists & _numbers(rows.bus).isin(net.bus.index)]
        if table != "bus" and len(rows):
            ends = net[table].loc[_numbers(rows.element), list(BUS_COLUMNS[table])]
            at_an_end = (_numbers(rows.bus).to_numpy() == ends.apply(_numbers).to_numpy().T).any(0)
            yield from _at("switch", rows.bus[~at_an_end], f"bus {{}} is not an end of its {table}")


def _source_problems(net: pandapowerNet) -> Iterator[NetProblem]:
    live_buses = net.bus.index[net.bus.in_service.isin([True])]
    sources = [net.ext_grid, net.gen[net.gen.slack.isin([True])] if len(net.gen) else net.gen]
    if not any(
        (rows.in_service.isin([True]) & _numbers(rows.bus).isin(live_buses)).any()
        for rows in sources
        if len(rows)
    ):
        cause = "the net has no source: no ext_grid or slack gen in service on a bus in service"
        yield NetProblem("ext_grid", None, None, cause)


def _unsupported_problems(net: pandapowerNet) -> Iterator[NetProblem]:
    for table in UNSUPPORTED_TABLES:
        frame = net.get(table)
        if isinstance(frame, pd.DataFrame) and len(frame) and "in_service" in frame:
            cause = f"{table} elements are not modelled; set in_service to False to do without it"
            yield from _at(table, frame.in_service[~frame.in_service.isin([False])], cause)


def _numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").astype(float)


def _at(table: str, cells: pd.Series, cause: str) -> Iterator[NetProblem]:
    for index, value in cells.items():
        shown = repr(value) if isinstance(value, str) else "NaN" if pd.isna(value) else value
        yield NetProblem(table, index, str(cells.name), cause.format(shown))
