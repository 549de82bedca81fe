"""power-grid-model's output as qubo_pp's results, with the loadings as pandapower defines them."""

from __future__ import annotations

from typing import Any

import numpy as np
from power_grid_model import ComponentType

from qubo_pp import PowerFlowResult
from qubo_pp_power_grid_model.equipment import COMPONENTS
from qubo_pp_power_grid_model.tables import ENDS, SWITCH_KINDS, numbers

PHASE_TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))
_SIDES = {"line": ("from", "to"), "trafo": ("from", "to"), "trafo3w": ("1", "2", "3")}


def wanted_outputs(net: Any, has_branches: bool) -> dict[ComponentType, Any]:
    wanted = {ComponentType.node: ["u_pu", "u_angle"]}
    for table in _branch_tables(net) if has_branches else ():
        quantities = "pi" if table == "line" else "pis"
        wanted[COMPONENTS[table]] = [f"{q}_{side}" for q in quantities for side in _SIDES[table]]
    return wanted


def results_of(net: Any, output: Any) -> list[PowerFlowResult]:
    """Return a result for each case of the batch. That of a case that failed means nothing."""
    nodes = output[ComponentType.node]
    flows = {table: output[COMPONENTS[table]] for table in _branch_tables(net)}
    with np.errstate(all="ignore"):
        vm_pu = np.where(nodes["u_pu"] > 0, nodes["u_pu"], np.nan)
        voltages = vm_pu * np.exp(1j * nodes["u_angle"])
        unbalance = 100 * np.abs(voltages @ PHASE_TURNS) / np.abs(voltages @ PHASE_TURNS.conj())
        va_degree = np.where(vm_pu > 0, np.degrees(nodes["u_angle"]), np.nan)
        losses_kw: dict[str, Any] = {
            table: sum(flow[f"p_{side}"].sum(axis=(1, 2)) for side in _SIDES[table]) / 1000
            for table, flow in flows.items()
        }
        loadings = {table: _loading_percent(net, table, flow) for table, flow in flows.items()}
    switch_ka = _switch_ka(net, flows, len(vm_pu))
    return [
        PowerFlowResult(
            loss_kw=sum(each[case] for each in losses_kw.values()),
            line_loss_kw=losses_kw["line"][case] if "line" in flows else 0.0,
            vm_pu=vm_pu[case],
            va_degree=va_degree[case],
            loading_percent={table: each[case] for table, each in loadings.items()},
            switch_ka=None if switch_ka is None else switch_ka[case],
            unbalance_percent=unbalance[case],
        )
        for case in range(len(vm_pu))
    ]


def _branch_tables(net: Any) -> list[str]:
    return [table for table in ENDS if len(net[table])]


def _loading_percent(net: Any, table: str, flow: Any) -> np.ndarray:
    """Return the loading of the worst phase and end, by case and row."""
    rows, shares = net[table], []
    derating = numbers(rows, "df", 1 if table == "trafo3w" else np.nan)
    for side, end in zip(_SIDES[table], ENDS[table], strict=True):
        winding = end.removesuffix("_bus")
        rated_mva = numbers(rows, "sn_mva" if table == "trafo" else f"sn_{winding}_mva")
        if table == "line":
            quantity, rated = "i", 1e3 * numbers(rows, "max_i_ka")
        elif net.user_pf_options.get("trafo_loading") == "power":
            quantity, rated = "s", 1e6 * rated_mva / 3
        else:
            quantity, rated = "i", 1e3 * rated_mva / np.sqrt(3) / numbers(rows, f"vn_{winding}_kv")
        shares.append(_worst_phase(flow[f"{quantity}_{side}"]) / rated)
    return 100 * np.maximum.reduce(shares) / (derating * numbers(rows, "parallel", 1))


def _switch_ka(net: Any, flows: dict[str, Any], count: int) -> np.ndarray | None:
    """Return the current of the branch at each switch, or None if no switch has a rating."""
    if not (numbers(switch := net.switch, "in_ka") > 0).any():
        return None
    currents_ka = np.full((count, len(switch)), np.nan)
    for table, flow in flows.items():
        own = np.flatnonzero(switch.et.to_numpy() == SWITCH_KINDS[table])
        branches = net[table].index.get_indexer(switch.element.to_numpy()[own])
        for side, end in zip(_SIDES[table], ENDS[table], strict=True):
            is_here = net[table][end].to_numpy()[branches] == switch.bus.to_numpy()[own]
            amperes = _worst_phase(flow[f"i_{side}"][:, branches[is_here]])
            currents_ka[:, own[is_here]] = amperes / 1000
    return currents_ka


def _worst_phase(values: np.ndarray) -> np.ndarray:
    """This is ten times as fast as a maximum along so short an axis."""
    return np.maximum(np.maximum(values[..., 0], values[..., 1]), values[..., 2])
