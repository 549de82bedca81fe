"""MATPOWER's branch model in pandapower's elements.

A branch is an ideal transformer at its from bus, followed by a pi section (MATPOWER User's Manual,
section 3.2). Whatever the branch in row n becomes has the index n - 1 in its table.

- A closed branch between voltage levels is a transformer, with a shunt at each end for its
  charging.
- A ratio or shift on an open branch, or within one level, is a transformer and a line in series, so
  that it can be switched. Parallel closed branches stay transformers.
- A transformer with negative r or x is a transformer and an impedance in series.
- A rateA of 0 is no rating, written as 99999 kA or MVA.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from qubo_pp.grid.formats.matpower.case_format import COLUMNS

_UNRATED = 99999.0  # in kA or MVA, as pandapower's own converter marks it
_LEAST_X_PU = 1e-9  # pandapower divides by a reactance


def add_branches(net: pp.pandapowerNet, matrix: np.ndarray, names: list[Any]) -> None:
    """Add the branches, whose ends are given as indices of `net.bus`."""
    columns = [name.lower() for name in COLUMNS["branch"]]
    rows = pd.DataFrame(matrix[:, : len(columns)], columns=columns)
    rows = rows.astype({"f_bus": np.int64, "t_bus": np.int64, "br_status": bool})
    given = dict(enumerate(names))
    rows["label"] = [given.get(index) or f"branch {index + 1}" for index in rows.index]
    rows["tap"] = rows.tap.replace(0, 1)
    rows["is_rated"] = (rows.rate_a > 0) & np.isfinite(rows.rate_a)
    rows["rate_a"] = rows.rate_a.where(rows.is_rated, _UNRATED)

    is_one_level = _kv(net, rows.f_bus) == _kv(net, rows.t_bus)
    has_ratio = ~is_one_level | (rows.tap != 1) | (rows["shift"] != 0)
    # Only a line can be switched, so a tie and a regulator within a feeder must hold one.
    is_line = ~has_ratio | ~rows.br_status | (is_one_level & ~_has_closed_twin(rows))
    # pandapower's transformer cannot be the negative leg of a three-winding one's star.
    is_impedance = ~is_line & ((rows.br_r < 0) | (rows.br_x < 0))
    is_split = has_ratio & (is_line | is_impedance)

    ratios, series = _split(net, rows[is_split])
    _add_transformers(net, pd.concat([rows[has_ratio & ~is_split], ratios]).sort_index())
    series = pd.concat([rows[~has_ratio], series]).sort_index()
    _add_lines(net, series[is_line[series.index]])
    _add_impedances(net, series[is_impedance[series.index]])


def _kv(net: pp.pandapowerNet, buses: pd.Series) -> np.ndarray:
    return net.bus.vn_kv.loc[buses].to_numpy()


def _has_closed_twin(rows: pd.DataFrame) -> pd.Series:
    """Find parallel transformers, of which a radial grid need not give one up."""
    ends = np.sort(rows[["f_bus", "t_bus"]].to_numpy(), axis=1)
    return rows.br_status.groupby([ends[:, 0], ends[:, 1]]).transform("sum") > 1


def _split(net: pp.pandapowerNet, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each branch's transformer and its pi section, with a new bus between them."""
    if rows.empty:
        return rows, rows
    is_live = net.bus.in_service.loc[rows.f_bus].to_numpy()
    names = [f"within {label}" for label in rows.label]
    inner = pp.create_buses(net, len(rows), _kv(net, rows.t_bus), name=names, in_service=is_live)
    # Newton's method diverges from a flat start unless the ratio lies behind some impedance, so
    # the transformer takes over a part of the reactance.
    x_pu = np.maximum(rows.br_x.abs() / 2, rows.br_r.abs() / 8).clip(lower=_LEAST_X_PU)
    # That puts half of the charging behind this reactance, where it acts as a further ratio.
    ratio = 1 - x_pu * rows.br_b / 2
    no_losses = {"br_r": 0.0, "br_b": 0.0, "br_status": True}
    return (
        rows.assign(t_bus=inner, br_x=x_pu, tap=rows.tap / ratio, **no_losses),
        rows.assign(f_bus=inner, br_x=rows.br_x.replace(0, _LEAST_X_PU) - x_pu / ratio),
    )


def _common(rows: pd.DataFrame) -> dict[str, Any]:
    values = {"index": rows.index, "name": rows.label, "in_service": rows.br_status}
    return {key: column.to_numpy() for key, column in values.items()}


def _add_lines(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    kv = _kv(net, rows.t_bus)
    base_ohm = kv**2 / net.sn_mva
    pp.create_lines_from_parameters(
        net,
        rows.f_bus.to_numpy(),
        rows.t_bus.to_numpy(),
        length_km=1,
        r_ohm_per_km=rows.br_r.to_numpy() * base_ohm,
        x_ohm_per_km=rows.br_x.to_numpy() * base_ohm,
        c_nf_per_km=rows.br_b.to_numpy() / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
        max_i_ka=np.where(rows.is_rated, rows.rate_a / kv / np.sqrt(3), _UNRATED),
        type="ol",
        max_loading_percent=100,
        **_common(rows),
    )


def _add_transformers(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    if rows.empty:
        return
    from_kv, to_kv = _kv(net, rows.f_bus), _kv(net, rows.t_bus)
    steps_down = from_kv >= to_kv
    from_kv = from_kv * rows.tap.to_numpy()  # the ratio, as that winding's rated voltage
    percent = 100 * rows.rate_a.to_numpy() / net.sn_mva
    r_pu = rows.br_r.to_numpy()
    x_pu = rows.br_x.replace(0, _LEAST_X_PU).to_numpy()
    pp.create_transformers_from_parameters(
        net,
        hv_buses=np.where(steps_down, rows.f_bus, rows.t_bus),
        lv_buses=np.where(steps_down, rows.t_bus, rows.f_bus),
        vn_hv_kv=np.where(steps_down, from_kv, to_kv),
        vn_lv_kv=np.where(steps_down, to_kv, from_kv),
        shift_degree=np.where(steps_down, rows["shift"], 0.0 - rows["shift"]),
        sn_mva=rows.rate_a.to_numpy(),
        vk_percent=np.hypot(r_pu, x_pu) * percent,
        vkr_percent=r_pu * percent,
        pfe_kw=0,
        i0_percent=0,
        max_loading_percent=100,
        **_common(rows),
    )
    # A transformer's own magnetising branch is always inductive, and sits in its middle.
    charged = rows[rows.br_b != 0]
    for buses, ratio in ((charged.f_bus, charged.tap), (charged.t_bus, 1)) if len(charged) else ():
        q_mvar = (-charged.br_b / 2 / ratio**2 * net.sn_mva).to_numpy()
        names = [f"charging of {label}" for label in charged.label]
        pp.create_shunts(net, buses.to_numpy(), q_mvar, vn_kv=_kv(net, buses), name=names)


def _add_impedances(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    if not rows.empty:
        ends = rows.f_bus.to_numpy(), rows.t_bus.to_numpy()
        r_pu, x_pu, b_pu = rows[["br_r", "br_x", "br_b"]].to_numpy().T
        shunts = {"bf_pu": b_pu / 2, "bt_pu": b_pu / 2, "gf_pu": 0.0, "gt_pu": 0.0}
        pp.create_impedances(net, *ends, r_pu, x_pu, net.sn_mva, **shunts, **_common(rows))
