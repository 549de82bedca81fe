"""The open switches behind which a spare supply waits, or which a fault may have tripped."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower.topology import unsupplied_buses

from qubo_pp.grid.model.bus_graph import branch_table, connected_groups
from qubo_pp.grid.model.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from qubo_pp.grid.model.switchable import POLICIES, without_removals
from qubo_pp.grid.model.switchgear import is_breaker, is_locked, is_unavailable

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def standby_switches(
    net: pandapowerNet, policy: Sequence[str], customer_buses: Collection[int]
) -> pd.DataFrame:
    """Return the rows of `net.switch` that are open, and that a restoration may close.

    They are the switches of transformers in service, and the bus-bus switches at a part of the net
    that has a transformer or source but no customer. So are the breakers at a dead part, which may
    have tripped. A policy that only names elements has none.
    """
    opened = net.switch[~net.switch.closed]
    if not set(policy) & set(POLICIES) or not (opened.et != "l").any():
        return opened[:0]
    is_chosen = _is_at_idle_supply(net, opened, customer_buses) | _may_have_tripped(net, opened)
    chosen = opened.index[is_chosen].tolist()
    for kind in ("t", "t3"):
        transformers, own = net[SWITCHED_TABLES[kind]], opened[opened.et == kind]
        chosen += own.index[own.element.isin(transformers.index[transformers.in_service])].tolist()
    free = {("switch", index) for index in set(chosen) - set(net.switch.index[is_locked(net)])}
    allowed = opened.index.isin([index for _, index in without_removals(net, policy, free)])
    # A transformer closes with all its switches, so one that may not close holds the others.
    held = set(zip(opened.et[~allowed], opened.element[~allowed], strict=True))
    is_held = [
        kind != "b" and (kind, element) in held
        for kind, element in zip(opened.et, opened.element, strict=True)
    ]
    return opened[allowed & ~np.array(is_held)]


def _may_have_tripped(net: pandapowerNet, opened: pd.DataFrame) -> np.ndarray:
    is_coupler = (opened.et == "b") & is_breaker(opened)
    dead = list(unsupplied_buses(net)) if is_coupler.any() else []
    return (is_coupler & (opened.bus.isin(dead) | opened.element.isin(dead))).to_numpy(bool)


def _is_at_idle_supply(
    net: pandapowerNet, opened: pd.DataFrame, customer_buses: Collection[int]
) -> np.ndarray:
    branches, place = branch_table(net), net.bus.index.get_indexer
    ends = np.column_stack([place(branches["tail"]), place(branches["head"])])
    is_coupler, is_closed = (branches.table == "switch").to_numpy(), branches.closed.to_numpy()
    joins = is_closed & (is_coupler | (branches.table == "line").to_numpy())
    parts = connected_groups(ends[joins], len(net.bus))
    is_idle = ~np.isin(parts, parts[place(list(customer_buses))])
    # The buses inside a bay count with the part that the bay leads to.
    parts = connected_groups(ends[joins | (is_coupler & is_idle[ends].all(axis=1))], len(net.bus))
    supplies = {table: net[table] for table in ("trafo", "trafo3w", "ext_grid")}
    supplies["gen"] = net.gen[net.gen.slack.astype(bool)]
    supply_buses = [
        bus
        for table, rows in supplies.items()
        for column in BUS_COLUMNS[table]
        for bus in rows[column][rows.in_service.astype(bool) & ~is_unavailable(rows)]
    ]
    is_spare = is_idle & np.isin(parts, parts[place(supply_buses)])
    return opened.index.isin(branches.row[is_coupler & is_spare[ends].any(axis=1)])
