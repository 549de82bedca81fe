"""The graph of a net's buses, straight from its tables, for deciding what may be switched."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qubo_pp.grid.model.net_checks import BUS_COLUMNS
from qubo_pp.grid.model.switchgear import is_disconnector
from qubo_pp.topology.graph import Graph

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Element = tuple[str, int]
_BRANCHES = (
    ("line", "from_bus", "to_bus"),
    ("switch", "bus", "element"),
    ("impedance", "from_bus", "to_bus"),
    ("trafo", "hv_bus", "lv_bus"),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
)
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def branch_table(net: pandapowerNet) -> pd.DataFrame:
    """Return a row per branch between live buses, bus-bus switches included.

    The columns are `table`, `row`, the buses `tail` and `head`, the lower of their voltages `kv`,
    `in_service`, and `closed`, which is whether it carries power today.
    """
    parts, switch = [], net.switch
    for table, tail, head in _BRANCHES:
        if not len(rows := switch[switch.et == "b"] if table == "switch" else net[table]):
            continue
        in_service = np.ones(len(rows), bool) if table == "switch" else rows.in_service.to_numpy()
        opened = switch.element[
            ~switch.closed.astype(bool) & (switch.et == _SWITCH_KINDS.get(table))
        ]
        closed = rows.closed.to_numpy() if table == "switch" else ~rows.index.isin(opened)
        ends = {"tail": rows[tail].to_numpy(), "head": rows[head].to_numpy()}
        states = {"in_service": in_service, "closed": closed & in_service}
        parts.append(pd.DataFrame({"table": table, "row": rows.index, **ends, **states}))
    columns = {
        "table": str,
        "row": int,
        "tail": int,
        "head": int,
        "in_service": bool,
        "closed": bool,
    }
    branches = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=[*columns])
    branches, live_kv = branches.astype(columns), net.bus.vn_kv[net.bus.in_service]
    ends_kv = [live_kv.reindex(branches[end]).to_numpy() for end in ("tail", "head")]
    return branches.assign(kv=np.minimum(*ends_kv)).dropna()


def loop_labels(net: pandapowerNet, branches: pd.DataFrame) -> pd.Series:
    """Label the `branches` that lie in a loop by their biconnected component. Sources are one."""
    slack = net.gen.bus[net.gen.in_service & net.gen.slack] if len(net.gen) else []
    is_source = net.bus.index.isin([*net.ext_grid.bus[net.ext_grid.in_service], *slack])
    nodes = np.where(is_source, 0, np.arange(len(net.bus)) + 1)
    ends = nodes[
        np.column_stack([net.bus.index.get_indexer(branches[e]) for e in ("tail", "head")])
    ]
    # Each island hangs on the root by a link of its own, which lies in no loop.
    islands = np.unique(connected_groups(ends, len(nodes) + 1), return_index=True)[1][1:]
    ends = np.vstack([ends, np.column_stack([np.zeros_like(islands), islands])]).astype(np.int64)
    graph = Graph(len(nodes) + 1, ends, np.ones(len(ends), bool))
    ties = graph.open_links_by_preference(np.zeros(len(ends)))
    blocks = graph.tree(ties).blocks(ties)
    labels = pd.Series(blocks[: len(branches)], branches.index)
    return labels[labels.isin(blocks[list(ties)])]


def connected_groups(ends: np.ndarray, node_count: int) -> np.ndarray:
    """Label each node by the group that the links with these `ends` join it to."""
    adjacency = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), (node_count, node_count))
    return connected_components(adjacency, directed=False)[1]


def fused_groups(net: pandapowerNet) -> tuple[pd.DataFrame, pd.Series]:
    """Return the closed ideal bus-bus switches, and for each live bus the group they put it in."""
    switch, live = net.switch, net.bus.index[net.bus.in_service]
    is_ideal = (switch.et == "b") & switch.closed.astype(bool) & ~(switch.z_ohm > 0)
    fusing = switch[is_ideal & switch.bus.isin(live) & switch.element.isin(live)]
    ends = np.column_stack([live.get_indexer(fusing[end]) for end in ("bus", "element")])
    return fusing, pd.Series(connected_groups(ends, len(live)), live)


def couplers_between_set_points(net: pandapowerNet) -> list[int]:
    """Return the closed ideal switches among buses whose voltages are set to different values."""
    held = [
        rows.loc[rows.in_service, ["bus", "vm_pu"]] for rows in (net.ext_grid, net.gen) if len(rows)
    ]
    set_points = pd.concat(held)
    if set_points.vm_pu.nunique() < 2 or not len(net.switch):
        return []
    fusing, groups = fused_groups(net)
    counts = set_points.vm_pu.round(6).groupby(groups.reindex(set_points.bus).to_numpy()).nunique()
    return fusing.index[groups[fusing.bus].isin(counts.index[counts > 1]).to_numpy()].tolist()


def breakers_in_series(
    net: pandapowerNet, switchable: set[Element]
) -> dict[Element, list[Element]]:
    """For each closed element that only a disconnector opens, list those that do the same.

    They can break a load current, and nothing but lines and switches lies between the two.
    """
    switch, is_weak = net.switch, is_disconnector(net.switch)
    if not is_weak.any():
        return {}
    strong = _operated_by(switch[~is_weak])
    weak = _operated_by(switch[is_weak]) - strong
    branches = branch_table(net)
    elements = list(zip(branches.table, branches.row.tolist(), strict=True))
    closed = {each for each, is_closed in zip(elements, branches.closed, strict=True) if is_closed}
    graph = nx.MultiGraph()
    for element, tail, head in zip(elements, branches["tail"], branches["head"], strict=True):
        if element[0] in ("line", "switch") and (element in closed or element in switchable):
            graph.add_edge(tail, head, element)
    is_bare = set(graph).difference(_connection_points(net)).__contains__
    # A spur without load, such as that of an earthing switch, does not make a junction.
    leaves = [bus for bus in graph if graph.degree(bus) == 1 and is_bare(bus)]
    while leaves:
        neighbours = list(graph[bus := leaves.pop()])
        graph.remove_node(bus)
        leaves += [other for other in neighbours if graph.degree(other) == 1 and is_bare(other)]
    in_series = nx.utils.UnionFind()
    for bus in graph:
        if graph.degree(bus) == 2 and is_bare(bus):
            in_series.union(*(element for *_, element in graph.edges(bus, keys=True)))
    return {
        element: sorted(group & strong, key=lambda each: (each not in closed, each))
        for group in in_series.to_sets()
        for element in group & weak & closed
        if group & strong
    }


def _operated_by(switches: pd.DataFrame) -> set[Element]:
    lines = {("line", line) for line in switches.element[switches.et == "l"].tolist()}
    return lines | {("switch", index) for index in switches.index[switches.et == "b"].tolist()}


def _connection_points(net: pandapowerNet) -> Iterable[int]:
    """Yield the buses with anything in service on them but lines and switches."""
    for table, columns in BUS_COLUMNS.items():
        if table not in ("line", "switch") and len(rows := net[table]):
            yield from rows.loc[rows.in_service, list(columns)].to_numpy().ravel().tolist()
