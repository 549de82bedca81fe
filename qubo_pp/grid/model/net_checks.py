"""Find every fault of a net at once, before anything is computed from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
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
_TAPS = "tap_pos tap_neutral tap_min tap_max tap_step_percent tap_step_degree"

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
# These columns may be blank or absent.
OPTIONAL_NUMBERS = {
    "bus": "min_vm_pu> max_vm_pu>",
    "line": "max_i_ka> df> max_loading_percent>",
    "trafo": f"max_loading_percent> {_TAPS}",
    "trafo3w": f"max_loading_percent> {_TAPS}",
    "gen": "min_q_mvar max_q_mvar",
    "switch": "z_ohm> in_ka>",
}
# These are read only where phases are unbalanced, and where the net's options warm the lines.
ZERO_SEQUENCE_NUMBERS = {
    "ext_grid": "s_sc_max_mva+ rx_max> x0x_max+ r0x0_max>",
    "line": "r0_ohm_per_km> x0_ohm_per_km c0_nf_per_km",
    "trafo": "vk0_percent> vkr0_percent> mag0_percent> mag0_rx> si0_hv_partial>",
}
TEMPERATURE_NUMBERS = {"line": "temperature_degree_celsius alpha"}
OPTIONAL_FLAGS = ("unavailable", "is_secondary")
UNSUPPORTED_TABLES = (
    *("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("bus_dc", "line_dc", "source_dc", "load_dc"),
)
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def flag_columns(table: str) -> tuple[str, ...]:
    return {"switch": ("closed",), "gen": ("in_service", "slack")}.get(table, ("in_service",))


def number_columns(table: str, rules: Mapping[str, str] = NUMBER_COLUMNS) -> list[str]:
    return [column.rstrip("+>") for column in rules.get(table, "").split()]


def numbers_in(cells: pd.Series) -> pd.Series:
    """Return the cells as floats: NaN for a blank, and for what is no number."""
    return pd.to_numeric(cells, errors="coerce").astype(float)


def filled(cells: pd.Series) -> pd.Series:
    cells = cells.dropna()
    return cells if cells.dtype.kind in "biuf" else cells[cells.astype(str).str.strip() != ""]


def number_problems(
    table: str, cells: pd.Series, sign: str = "", may_be_infinite: bool = False
) -> Iterator[NetProblem]:
    """Yield each cell that is no number, or lacks the `sign`: "+" above zero, ">" zero or more."""
    values = numbers_in(cells)
    is_number = values.notna() if may_be_infinite else np.isfinite(values)
    kind = "number" if may_be_infinite else "finite number"
    yield from _at(table, cells[~is_number], f"{{}} is not a {kind}")
    if sign == "+":
        yield from _at(table, cells[is_number & (values <= 0)], "{} must be above zero")
    elif sign == ">":
        yield from _at(table, cells[is_number & (values < 0)], "{} must not be negative")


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
    if not numbers_in(pd.Series([net.get("sn_mva"), net.get("f_hz")])).gt(0).all():
        yield NetProblem("net", None, "sn_mva, f_hz", "both must be numbers above zero")


def _cell_problems(net: pandapowerNet, table: str) -> Iterator[NetProblem]:
    frame = net[table]
    for column in BUS_COLUMNS.get(table, ()):
        is_unknown = ~numbers_in(frame[column]).isin(net.bus.index)
        yield from _at(table, frame[column][is_unknown], "there is no bus {}")
    flags = [frame[column] for column in flag_columns(table)]
    for cells in flags + [filled(frame[column]) for column in OPTIONAL_FLAGS if column in frame]:
        yield from _at(table, cells[~cells.isin([True, False])], "{} is neither True nor False")
    yield from _optional_problems(table, frame, OPTIONAL_NUMBERS, may_be_infinite=True)
    if table == "line" and (net.get("user_pf_options") or {}).get("consider_line_temperature"):
        yield from _optional_problems(table, frame, TEMPERATURE_NUMBERS)
        if (cells := frame.get("temperature_degree_celsius")) is not None:
            cause = "it is blank, and the net's options set consider_line_temperature"
            yield from _at(table, cells[~cells.index.isin(filled(cells).index)], cause)

    # A line that is out of service may be closed, so its values matter too.
    if table not in ("line", "bus", "switch"):
        frame = frame[frame.in_service.isin([True])]
    for rule, column in zip(NUMBER_COLUMNS[table].split(), number_columns(table), strict=True):
        yield from number_problems(table, frame[column], rule.removeprefix(column))
    if table in ZERO_SEQUENCE_NUMBERS and _is_unbalanced(net):
        yield from _optional_problems(table, frame, ZERO_SEQUENCE_NUMBERS)
    yield from _relation_problems(table, frame)


def _optional_problems(
    table: str, frame: pd.DataFrame, rules: Mapping[str, str], may_be_infinite: bool = False
) -> Iterator[NetProblem]:
    for rule in rules.get(table, "").split():
        if (column := rule.rstrip("+>")) in frame:
            sign = rule.removeprefix(column)
            yield from number_problems(table, filled(frame[column]), sign, may_be_infinite)


def _is_unbalanced(net: pandapowerNet) -> bool:
    tables = (net.get(table) for table in ("asymmetric_load", "asymmetric_sgen"))
    return any(
        rows is not None and "in_service" in rows and rows.in_service.isin([True]).any()
        for rows in tables
    )


def _relation_problems(table: str, frame: pd.DataFrame) -> Iterator[NetProblem]:
    for side in {"trafo": [""], "trafo3w": [f"_{side}" for side in _SIDES]}.get(table, []):
        real, whole = frame[f"vkr{side}_percent"], frame[f"vk{side}_percent"]
        exceeds = numbers_in(real) > numbers_in(whole)
        yield from _at(table, real[exceeds], f"{{}} exceeds {whole.name}")
    for power in "pq" if table == "load" else "":
        z_share, i_share = frame[f"const_z_{power}_percent"], frame[f"const_i_{power}_percent"]
        exceeds = numbers_in(z_share) + numbers_in(i_share) > 100
        yield from _at(table, z_share[exceeds], f"{{}} and {i_share.name} add up to over 100")
    if table == "motor":
        yield from _at(table, frame.cos_phi[numbers_in(frame.cos_phi) > 1], "{} exceeds 1")
    if table == "impedance":
        is_zero = (numbers_in(frame.rft_pu) == 0) & (numbers_in(frame.xft_pu) == 0)
        yield from _at(table, frame.xft_pu[is_zero], "no impedance; use a bus-bus switch")


def _switch_problems(net: pandapowerNet) -> Iterator[NetProblem]:
    switch = net.switch
    is_unknown = ~switch.et.isin(list(SWITCHED_TABLES))
    yield from _at("switch", switch.et[is_unknown], "{} is none of b, l, t and t3")
    for kind, table in SWITCHED_TABLES.items():
        rows = switch[switch.et == kind]
        exists = numbers_in(rows.element).isin(net[table].index)
        yield from _at("switch", rows.element[~exists], f"there is no {table} {{}}")
        rows = rows[exists & numbers_in(rows.bus).isin(net.bus.index)]
        if table != "bus" and len(rows):
            ends = net[table].loc[numbers_in(rows.element), list(BUS_COLUMNS[table])]
            at_an_end = (
                numbers_in(rows.bus).to_numpy() == ends.apply(numbers_in).to_numpy().T
            ).any(0)
            yield from _at("switch", rows.bus[~at_an_end], f"bus {{}} is not an end of its {table}")


def _source_problems(net: pandapowerNet) -> Iterator[NetProblem]:
    live_buses = net.bus.index[net.bus.in_service.isin([True])]
    sources = [net.ext_grid, net.gen[net.gen.slack.isin([True])] if len(net.gen) else net.gen]
    if not any(
        (rows.in_service.isin([True]) & numbers_in(rows.bus).isin(live_buses)).any()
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


def _at(table: str, cells: pd.Series, cause: str) -> Iterator[NetProblem]:
    for index, value in cells.items():
        shown = repr(value) if isinstance(value, str) else "NaN" if pd.isna(value) else value
        yield NetProblem(table, index, str(cells.name), cause.format(shown))
