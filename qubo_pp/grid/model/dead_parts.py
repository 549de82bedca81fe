"""Parts of a net that are dead today and have no customers, such as a tie to a neighbouring grid.

A spanning tree would energise them. That is worth a switching only if power then flows through.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import pandas as pd

from qubo_pp.grid.model.bus_graph import Element, branch_table, connected_groups
from qubo_pp.grid.model.net_checks import BUS_COLUMNS

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_REST = -1
_PASSIVE = ("line", "switch", "impedance", "trafo", "trafo3w", "shunt")


def idle_buses(net: pandapowerNet) -> set[int]:
    """Return the buses in service that are dead today, and have no customer and no source."""
    branches, place = branch_table(net), net.bus.index.get_indexer
    ends = np.column_stack([place(branches[end][branches.closed]) for end in ("tail", "head")])
    parts = connected_groups(ends, len(net.bus))
    sources = [
        *net.ext_grid.bus[net.ext_grid.in_service],
        *net.gen.bus[net.gen.in_service & net.gen.slack],
    ]
    used = [*net.ext_grid.bus]
    for table in (t for t in BUS_COLUMNS if len(net[t]) and t not in _PASSIVE):
        rows = net[table][net[table].in_service.astype(bool)]
        used += rows[list(BUS_COLUMNS[table])].to_numpy().ravel().tolist()
    is_idle = ~np.isin(parts, parts[place(sources)]) & ~net.bus.index.isin(used)
    return set(net.bus.index[is_idle & net.bus.in_service].tolist())


def dead_ends(net: pandapowerNet) -> set[Element]:
    """Return the open branches that could only ever supply idle buses."""
    if not (idle := idle_buses(net)):
        return set()
    branches = branch_table(net)
    ends = branches[["tail", "head"]].where(lambda buses: buses.isin(idle), _REST)
    graph = nx.Graph(ends.to_numpy().tolist())
    is_doubled = pd.DataFrame(np.sort(ends)).duplicated(keep=False).to_numpy()
    graph.add_node(_REST)
    # A bus can pass power on if a way leads through it from the rest of the net and back.
    through = {_REST}.union(
        *(b for b in nx.biconnected_components(graph) if _REST in b and len(b) > 2),
        *ends[is_doubled & (ends == _REST).any(axis=1)].to_numpy().tolist(),
    )
    dead = branches[~branches.closed & ~ends.isin(through).all(axis=1)]
    return set(zip(dead.table, dead.row.tolist(), strict=True))
