"""A net's buses, branches, shunts and sources as power-grid-model's input, converted only once."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from power_grid_model import ComponentType, DatasetType, initialize_array
from power_grid_model_io.converters import PandaPowerConverter

from qubo_pp_power_grid_model import transformers
from qubo_pp_power_grid_model.tables import ENDS, SWITCH_KINDS, bus_rows, is_in_use, numbers

COMPONENTS = {
    "line": ComponentType.line,
    "trafo": ComponentType.transformer,
    "trafo3w": ComponentType.three_winding_transformer,
}
_STATUSES = {2: ("from_status", "to_status"), 3: ("status_1", "status_2", "status_3")}
_CONVERTED = ("bus", *ENDS, "ext_grid", "shunt")
# The converter needs these tables. It gets them empty, and `customers` reads them.
_WITHHELD = (
    "load sgen asymmetric_load asymmetric_sgen ward motor storage impedance xward gen dcline"
)
_BEARS_ON_FLOW = re.compile(
    r"(bus|_km|_kv|_kw|_mw|_mvar|_mva|_pu|_ohm|_percent|_degree|_celsius|_max|_rx|_partial)$"
    r"|^(tap|parallel|step|alpha|vector_group)"
)
# IEC 60909's voltage factor, by which `runpp_3ph` raises the impedance of an external grid.
_VOLTAGE_FACTOR = 1.1
# A source's own zero-sequence impedance is made so many times larger, and a shunt replaces it.
_NO_ZERO_SEQUENCE = 1e12
# The short-circuit power of the earth that a winding without one is given.
_EARTHING_VA = 1e9
# What pandapower takes for a line without the column alpha: the rise of resistance per kelvin.
_USUAL_ALPHA = 4e-3

Input = dict[ComponentType, np.ndarray]


def switched_equipment(net: Any) -> Input:
    """Return `net` without its customers. Each component has the order of its table."""
    arrays = {kind: rows.copy() for kind, rows in _converted(_Equipment.of(net)).items()}
    switch = net.switch
    kinds, is_open = switch.et.to_numpy(), ~switch.closed.to_numpy(bool)
    buses, elements = switch.bus.to_numpy(), switch.element.to_numpy()
    for table in (table for table in ENDS if len(net[table])):
        opened = is_open & (kinds == SWITCH_KINDS[table])
        cut, is_used = net[table].index.get_indexer(elements[opened]), is_in_use(net, table)
        if net.user_pf_options.get("neglect_open_switch_branches") and table != "trafo3w":
            is_used[cut] = False
        for end, status in zip(ENDS[table], _STATUSES[len(ENDS[table])], strict=True):
            statuses = arrays[COMPONENTS[table]][status]
            statuses[:] = is_used
            statuses[cut[net[table][end].to_numpy()[cut] == buses[opened]]] = 0

    is_live, is_coupler = net.bus.in_service.to_numpy(bool), (kinds == "b") & ~is_open
    ends = np.array([net.bus.index.get_indexer(each[is_coupler]) for each in (buses, elements)])
    ends = ends[:, is_live[ends].all(axis=0) & (ends[0] != ends[1])]
    links = append(arrays, ComponentType.link, ends.shape[1])
    links["from_node"], links["to_node"] = ends
    links["from_status"] = links["to_status"] = 1

    is_source, is_shunt = is_in_use(net, "ext_grid"), is_in_use(net, "shunt")
    arrays[ComponentType.source]["status"] = is_source
    arrays[ComponentType.shunt]["status"] = [*is_shunt, *is_source]
    _earth_floating_windings(arrays, net)
    return arrays


def append(arrays: Input, kind: ComponentType, count: int) -> np.ndarray:
    """Add `count` blank components with ids of their own, and return them."""
    added = initialize_array(DatasetType.input, kind, count)
    added["id"] = sum(map(len, arrays.values())) + np.arange(count)
    arrays[kind] = np.concatenate([arrays.get(kind, added[:0]), added], dtype=added.dtype)
    return arrays[kind][len(arrays[kind]) - count :]


@dataclass(frozen=True)
class _Equipment:
    """A net that equals every other with the same equipment, whatever is switched."""

    values: tuple[object, ...]
    net: Any = field(compare=False)

    @classmethod
    def of(cls, net: Any) -> _Equipment:
        values: list[object] = [net.f_hz, repr(net.user_pf_options)]
        for rows in (net[table] for table in _CONVERTED):
            values.append(rows.index.to_numpy().tobytes())
            for column in filter(_BEARS_ON_FLOW.search, map(str, rows)) if len(rows) else ():
                cells = rows[column].to_numpy()
                values += [
                    column,
                    repr(cells.tolist()) if cells.dtype == object else cells.tobytes(),
                ]
        return cls(tuple(values), net)


@lru_cache(maxsize=8)
@np.errstate(all="ignore")  # what is out of service, or does not apply, may be blank
def _converted(equipment: _Equipment) -> Input:
    net = equipment.net
    tables = dict.fromkeys(_WITHHELD.split(), pd.DataFrame())
    tables |= {"bus": net.bus, "switch": net.switch.iloc[:0], "line": _warmed(net)}
    tables["ext_grid"] = net.ext_grid[["bus", "vm_pu", "va_degree"]]
    tables["shunt"] = _plain_shunts(net)
    tables["trafo"] = transformers.for_converter(net.trafo, ("hv", "lv"))
    tables["trafo3w"] = transformers.for_converter(net.trafo3w, ("hv", "mv", "lv"))
    converter = PandaPowerConverter(system_frequency=net.f_hz)
    arrays: Any = converter.load_input_data(tables, make_extra_info=False)[0]
    if len(net.line):
        _complete_lines(arrays[ComponentType.line], net)
    if len(net.trafo):
        is_t_model = net.user_pf_options.get("trafo_model", "t") == "t"
        transformers.complete_two_windings(arrays[COMPONENTS["trafo"]], net.trafo, is_t_model)
    if len(net.trafo3w):
        transformers.complete_three_windings(arrays[COMPONENTS["trafo3w"]], net.trafo3w)
    _complete_sources(arrays, net)
    return arrays


def _warmed(net: Any) -> pd.DataFrame:
    line = net.line.filter(regex="_bus$|_km$|^parallel$")
    if not net.user_pf_options.get("consider_line_temperature"):
        return line
    alpha = numbers(net.line, "alpha", 0) if "alpha" in net.line else _USUAL_ALPHA
    warming = 1 + alpha * (numbers(net.line, "temperature_degree_celsius", 20) - 20)
    return line.assign(**{r: numbers(line, r) * warming for r in ("r_ohm_per_km", "r0_ohm_per_km")})


def _plain_shunts(net: Any) -> pd.DataFrame:
    """The converter rounds the step, and needs a rated voltage."""
    shunt, step = net.shunt, numbers(net.shunt, "step", 1)
    vn_kv = shunt.vn_kv.fillna(shunt.bus.map(net.bus.vn_kv))
    return shunt[["bus"]].assign(p_mw=shunt.p_mw * step, q_mvar=shunt.q_mvar * step, vn_kv=vn_kv)


def _complete_lines(lines: np.ndarray, net: Any) -> None:
    """A conductance is stated as a share of the susceptance, which therefore must not be zero."""
    km = numbers(net.line, "length_km") * numbers(net.line, "parallel", 1)
    for sequence, column in (("1", "g_us_per_km"), ("0", "g0_us_per_km")):
        farad = lines[f"c{sequence}"] = np.where(given := lines[f"c{sequence}"], given, 1e-30)
        siemens = 1e-6 * numbers(net.line, column, 0) * km
        lines[f"tan{sequence}"] = siemens / (2 * np.pi * net.f_hz * farad)


def _earth_floating_windings(arrays: Input, net: Any) -> None:
    """Loads are modelled against earth, so without one the neutral would drift anywhere."""
    for table in (table for table in ("trafo", "trafo3w") if len(net[table])):
        rows, statuses = net[table], _STATUSES[len(ENDS[table])]
        floating = transformers.floating_windings(rows)
        for end, status, is_floating in zip(ENDS[table][1:], statuses[1:], floating, strict=True):
            if (is_earthed := is_floating & (arrays[COMPONENTS[table]][status] == 1)).any():
                earths = append(arrays, ComponentType.shunt, int(is_earthed.sum()))
                earths["node"], earths["status"] = bus_rows(net, rows[end])[is_earthed], 1
                earths["g1"] = earths["b1"] = earths["g0"] = 0
                rated_v = arrays[ComponentType.node]["u_rated"][earths["node"]]
                earths["b0"] = -_EARTHING_VA / rated_v**2


def _complete_sources(arrays: Input, net: Any) -> None:
    """The converter ignores an external grid's zero sequence, so a shunt stands for it."""
    sources, grids = arrays[ComponentType.source], net.ext_grid
    # One that is out of service may have no data.
    sources["sk"] = 1e6 * numbers(grids, "s_sc_max_mva", 1) / _VOLTAGE_FACTOR
    sources["rx_ratio"], sources["z01_ratio"] = numbers(grids, "rx_max", 0), _NO_ZERO_SEQUENCE
    rated_v = arrays[ComponentType.node]["u_rated"][bus_rows(net, grids.bus)]
    x_ohm = rated_v**2 / sources["sk"] / np.hypot(sources["rx_ratio"], 1)
    zero_ohm = x_ohm * numbers(grids, "x0x_max", 1) * (numbers(grids, "r0x0_max", 0) + 1j)
    earths = append(arrays, ComponentType.shunt, len(grids))
    earths["node"], earths["g1"], earths["b1"] = sources["node"], 0, 0
    earths["g0"], earths["b0"] = (1 / zero_ohm).real, (1 / zero_ohm).imag
