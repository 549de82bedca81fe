"""A net in per unit, with every switchable element closed.

pandapower's own conversion supplies the numbers, so taps, ZIP shares and three-winding
transformers mean here what they mean there.
"""

from __future__ import annotations

import copy
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors

from qubo_pp._utils.quiet import quiet
from qubo_pp.errors import InvalidNetError, NetProblem
from qubo_pp.grid.circuit.branches import Branches
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.readings import RATED_TABLES
from qubo_pp.grid.model.net_checks import BUS_COLUMNS
from qubo_pp.grid.model.working_copy import (
    RESULT_OPTIONS,
    rated_switches,
    scratch_copy,
    shorten_coupler_chains,
)
from qubo_pp.topology.graph import Graph

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# An ideal switch that may open needs a branch. Its reactance is this share of a typical one.
_IDEAL_SWITCH_SHARE = 1e-5
_CHANGED_TABLES = ("line", "switch", "gen")


def to_circuit(net: pandapowerNet, lines: Collection[int], switches: Collection[int]) -> Circuit:
    """Convert what can be supplied, with `lines` and bus-bus `switches` as closed branches.

    Every branch is a link, until `model_net` has merged those in fixed loops.
    """
    closed = _all_closed(net, lines, switches)
    case = _convert(closed)
    bus, gen = case["bus"].real, case["gen"].real
    lookup = closed._pd2ppc_lookups["bus"]
    kv = bus[:, idx_bus.BASE_KV]

    spans = dict(closed._pd2ppc_lookups["branch"])
    tables, indices = np.full(len(case["branch"]), "", "U9"), np.zeros(len(case["branch"]), int)
    for table, (first, stop) in spans.items():
        index = closed[table].index
        index = index[closed._impedance_bb_switches] if table == "switch" else index
        tables[first:stop], indices[first:stop] = table, np.resize(index, stop - first)
    ideal = [index for index in sorted(switches) if not net.switch.z_ohm.at[index] > 0]
    branch = np.vstack([case["branch"].real, _ideal_switches(net, ideal, lookup, case["branch"])])
    tables, indices = np.append(tables, ["switch"] * len(ideal)), np.append(indices, ideal)

    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64)
    is_usable = bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE
    is_usable[ends[len(case["branch"]) :]] = True
    charging = branch[:, idx_brch.BR_G] + 1j * branch[:, idx_brch.BR_B]
    asymmetry = branch[:, idx_brch.BR_G_ASYM] + 1j * branch[:, idx_brch.BR_B_ASYM]

    gen = gen[gen[:, idx_gen.GEN_STATUS] > 0]
    gen_terminals = gen[:, idx_gen.GEN_BUS].astype(int)
    set_vm_pu = np.zeros(len(bus))
    set_vm_pu[gen_terminals] = gen[:, idx_gen.VG]
    is_source = bus[:, idx_bus.BUS_TYPE] == idx_bus.REF
    is_on = (branch[:, idx_brch.BR_STATUS] > 0) & is_usable[ends].all(axis=1)
    terminals, nodes = _suppliable_terminals(is_source, ends[is_on])
    number = np.full(len(bus), -1)
    number[terminals] = np.arange(len(terminals))
    used = np.flatnonzero(is_on & (number[ends] >= 0).all(axis=1))
    tables, indices = tables[used], indices[used].astype(np.int64)
    branches = Branches(
        tables=tables,
        indices=indices,
        ends=number[ends[used]],
        kv=kv[ends[used, 1]],
        impedance_pu=branch[used, idx_brch.BR_R] + 1j * branch[used, idx_brch.BR_X],
        shift_degree=branch[used, idx_brch.SHIFT],
        admittance=_admittance(branch)[used],
        shunt=np.stack([charging, charging + asymmetry], axis=1)[used] / 2,
        rating_pu=_ratings_pu(net, spans, kv[ends])[used],
        rated_rows=_rated_rows(net, tables, indices),
    )
    generation_mw = np.bincount(gen_terminals, gen[:, idx_gen.PG], len(bus))[terminals]
    q_range_mvar = np.full((len(bus), 2), [-np.inf, np.inf])
    if net.user_pf_options.get("enforce_q_lims"):
        q_range_mvar[gen_terminals] = 0
        np.add.at(q_range_mvar, gen_terminals, gen[:, [idx_gen.QMIN, idx_gen.QMAX]])
    # pandapower writes the shares of each loaded bus in this order, so the last of a group stays.
    share_rank, loaded = np.full(len(bus), -1), set(net.load.bus[net.load.in_service])
    in_order = [each for each in set(net.load.bus) if each in loaded]
    share_rank[lookup[in_order]] = np.arange(len(in_order))
    switch_branches, switch_rating_pu = _switch_ratings(net, branches, kv[ends[used]])
    bus, is_source, set_vm_pu = bus[terminals], is_source[terminals], set_vm_pu[terminals]
    return Circuit(
        branches=branches,
        link_branches=np.arange(len(used)),
        open_admittance=np.zeros_like(branches.admittance),
        terminal_nodes=nodes,
        bus_terminals=number[lookup[net.bus.index[net.bus.in_service]]],
        rated_count=sum(len(net[table]) for table in RATED_TABLES),
        source_voltage=is_source * set_vm_pu * np.exp(1j * np.radians(bus[:, idx_bus.VA])),
        held_vm_pu=~is_source * set_vm_pu,
        shunt=bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS],
        demand_mva=bus[:, [idx_bus.PD]] + 1j * bus[:, [idx_bus.QD]],
        current_share=bus[:, idx_bus.CID_P] + 1j * bus[:, idx_bus.CID_Q],
        impedance_share=bus[:, idx_bus.CZD_P] + 1j * bus[:, idx_bus.CZD_Q],
        generation_mw=generation_mw[:, None],
        q_range_mvar=q_range_mvar[terminals],
        share_rank=share_rank[terminals],
        switch_branches=switch_branches,
        switch_rating_pu=switch_rating_pu,
    )


def admittance_by_position(
    net: pandapowerNet, table: str, indices: list[int], positions: np.ndarray
) -> np.ndarray:
    """Return the admittance matrices of transformers, by transformer, winding and tap position.

    They come from one conversion of a net that has a copy of each transformer at each position.
    """
    bench = scratch_copy(net)
    for other in BUS_COLUMNS.keys() - {"ext_grid"}:
        bench[other] = bench[other].iloc[:0]
    rows = net[table].loc[np.repeat(indices, positions.shape[1])].reset_index(drop=True)
    bench[table] = rows = rows.assign(tap_pos=positions.ravel())
    bench["sn_mva"], steps = 1.0, net.get("trafo_characteristic_table")
    if isinstance(steps, pd.DataFrame) and "id_characteristic_table" in rows:
        # pandapower keeps one position for each characteristic, so every copy needs its own.
        own = rows.id_characteristic_table.dropna().rename("id_characteristic").reset_index()
        steps = steps.merge(own.astype(int)).drop(columns="id_characteristic")
        bench["trafo_characteristic_table"] = steps.rename(columns={"index": "id_characteristic"})
        rows["id_characteristic_table"] = rows.index.astype("Int64")
    matrices = _admittance(_convert(bench)["branch"].real)
    return matrices.reshape(-1, *positions.shape, 2, 2).swapaxes(0, 1)


def _admittance(branch: np.ndarray) -> np.ndarray:
    y_tt, y_ff, y_ft, y_tf = branch_vectors(branch, len(branch))
    return np.stack([y_ff, y_ft, y_tf, y_tt], axis=1).reshape(-1, 2, 2)


def _switch_ratings(
    net: pandapowerNet, branches: Branches, end_kv: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the branch of each rated switch, and its rating where pandapower takes its current."""
    if not len(rated := rated_switches(net)):
        return np.zeros(0, int), np.zeros((0, 2))
    own, is_measured = np.full(len(rated), -1), np.ones((len(rated), 2), bool)
    for kind, table in (("l", "line"), ("t", "trafo"), ("b", "switch")):
        rows, numbers = (rated.et == kind).to_numpy(), np.flatnonzero(branches.tables == table)
        elements = rated.index[rows] if kind == "b" else rated.element[rows]
        own[rows] = np.append(numbers, -1)[
            pd.Index(branches.indices[numbers]).get_indexer(elements)
        ]
        if kind == "t":
            sides = net.trafo.loc[elements, ["hv_bus", "lv_bus"]].to_numpy()
            is_measured[rows] = sides == rated.bus[rows].to_numpy()[:, None]
    rating_pu = np.sqrt(3) * rated[["in_ka"]].to_numpy() * np.vstack([end_kv, [1, 1]])[own]
    return own, np.where(is_measured, rating_pu, np.nan)


def _suppliable_terminals(is_source: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the terminals that some state connects to a source, and the node of each."""
    merged = np.where(is_source, 0, np.arange(len(is_source)) + 1)
    is_reached = Graph(len(merged) + 1, merged[ends], np.zeros(len(ends), bool)).tree(()).depth >= 0
    terminals = np.flatnonzero(is_reached[merged])
    return terminals, (np.cumsum(is_reached) - 1)[merged[terminals]]


def _rated_rows(net: pandapowerNet, tables: np.ndarray, indices: np.ndarray) -> np.ndarray:
    rows, first = np.full(len(tables), -1), 0
    for table in RATED_TABLES:
        rows[tables == table] = first + net[table].index.get_indexer(indices[tables == table])
        first += len(net[table])
    return rows


def _all_closed(
    net: pandapowerNet, lines: Collection[int], switches: Collection[int]
) -> pandapowerNet:
    closed = copy.copy(net)
    for table in _CHANGED_TABLES:
        closed[table] = net[table].copy()
    closed["sn_mva"] = 1.0
    switch = closed.switch
    closed.line.loc[list(lines), "in_service"] = True
    switch.loc[(switch.et == "l") & switch.element.isin(lines), "closed"] = True
    # A closed ideal switch would fuse its buses for good.
    switch.loc[list(switches), "closed"] = switch.z_ohm[list(switches)] > 0
    shorten_coupler_chains(closed)
    return closed


def _convert(net: pandapowerNet) -> dict[str, np.ndarray]:
    options = {
        "calculate_voltage_angles": True,
        "trafo_model": "t",
        "trafo_loading": "current",
        "enforce_p_lims": False,
        "enforce_q_lims": False,
        "voltage_depend_loads": True,
    }
    options |= {
        name: net.user_pf_options[name] for name in net.user_pf_options.keys() & RESULT_OPTIONS
    }
    # Neither changes the branches, and each would stop a conversion that is not to be solved.
    options |= {"distributed_slack": False, "tdpf": False}
    try:
        with quiet():
            _init_runpp_options(
                net,
                algorithm="nr",
                init="flat",
                max_iteration=1,
                tolerance_mva=1e-8,
                check_connectivity=False,
                numba=False,
                **options,
            )
            _add_auxiliary_elements(net)
            net["_pd2ppc_lookups"] = {"bus": None, "ext_grid": None, "gen": None, "branch": {}}
            return _pd2ppc(net)[0]
    except Exception as error:  # pandapower raises many types, UserWarning among them
        cause = f"pandapower cannot model it: {' '.join(str(error).split()) or repr(error)}"
        raise InvalidNetError([NetProblem("net", None, None, cause)]) from error


def _ideal_switches(
    net: pandapowerNet, switches: list[int], lookup: np.ndarray, branch: np.ndarray
) -> np.ndarray:
    sizes = np.abs(branch[:, idx_brch.BR_R] + 1j * branch[:, idx_brch.BR_X])
    rows = np.zeros((len(switches), branch.shape[1]))
    buses = net.switch.loc[switches, ["bus", "element"]].to_numpy(np.int64)
    rows[:, [idx_brch.F_BUS, idx_brch.T_BUS]] = lookup[buses]
    rows[:, idx_brch.BR_X] = _IDEAL_SWITCH_SHARE * (np.median(sizes) if len(sizes) else 1.0)
    rows[:, [idx_brch.BR_STATUS, idx_brch.TAP]] = 1
    return rows


def _ratings_pu(
    net: pandapowerNet, spans: dict[str, tuple[int, int]], end_kv: np.ndarray
) -> np.ndarray:
    """Return the current at each end of each branch that pandapower calls 100% loading."""
    mva_per_kv = np.full(end_kv.shape, np.nan)
    if "line" in spans:
        rated_ka = net.line.max_i_ka * net.line.df * net.line.parallel
        mva_per_kv[slice(*spans["line"])] = np.sqrt(3) * rated_ka.to_numpy()[:, None]
    if "trafo" in spans:
        rated_mva = (net.trafo.sn_mva * net.trafo.parallel * net.trafo.df).to_numpy()
        rated_kv = net.trafo[["vn_hv_kv", "vn_lv_kv"]].to_numpy()
        mva_per_kv[slice(*spans["trafo"])] = rated_mva[:, None] / rated_kv
    if "trafo3w" in spans:
        windings = np.arange(*spans["trafo3w"]).reshape(3, -1)
        for rows, side, end in zip(windings, ("hv", "mv", "lv"), (0, 1, 1), strict=True):
            mva_per_kv[rows, end] = net.trafo3w[f"sn_{side}_mva"] / net.trafo3w[f"vn_{side}_kv"]
    return np.where(mva_per_kv > 0, mva_per_kv * end_kv, np.nan)
