"""What ties a map to its OpenDSS model, and the commands that carry its switch states over."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from qubo_pp_opendss.script import Script

# The column of a map's tables that names the OpenDSS elements of each row, parted by spaces.
ELEMENTS = "dss_elements"
_PHASE_POWERS = [f"{kind}_{p}_{unit}" for kind, unit in (("p", "mw"), ("q", "mvar")) for p in "abc"]
# What a user might edit in the map, to no effect on OpenDSS.
_WATCHED = {
    "line": ["from_bus", "to_bus", "length_km", "r_ohm_per_km", "max_i_ka", "parallel"],
    "trafo": ["sn_mva", "tap_pos"],
    "ext_grid": ["vm_pu"],
    "shunt": ["q_mvar"],
    **{table: [*_PHASE_POWERS, "scaling"] for table in ("asymmetric_load", "asymmetric_sgen")},
    **{table: ["bus"] for table in ("load", "sgen", "gen", "storage", "motor", "controller")},
}


@dataclass(eq=False)
class Model:
    """Kept in the map, and shared by all its copies.

    Attributes:
        setup: Commands that follow the script before each solution.
        nodes: By name, each node that must stay live: the row of its `bus`, its `column` among
            that bus's nodes, and its `base_v`.
        switch_controls: The SwtControl of each line that has one.
        regulators: The RegControls of each row of net.trafo that has any.
        is_on: By table, whether each row is closed and in service as the master leaves it.
    """

    script: Script
    setup: list[str]
    nodes: pd.DataFrame
    switch_controls: dict[str, str]
    regulators: dict[int, list[str]]
    is_on: dict[str, pd.Series] = field(default_factory=dict)
    _stored: dict[str, np.ndarray] = field(default_factory=dict)

    def __deepcopy__(self, memo: dict[int, Any]) -> Model:
        return self

    def remember(self, net: Any) -> None:
        self.is_on = {table: _is_on(net, table) for table in _WATCHED if ELEMENTS in net[table]}
        self._stored = {table: _watched(net, table) for table in _WATCHED}

    def edits_beyond_switching(self, net: Any) -> list[str]:
        return [
            f"a change to net.{table}, which belongs in the .dss files"
            for table, stored in self._stored.items()
            if not np.array_equal(stored, _watched(net, table), equal_nan=True)
        ]

    def commands(self, net: Any) -> list[str]:
        """Return what turns the master's state into that of `net`, closings first."""
        closings, openings = [], []
        for table, was_on in self.is_on.items():
            is_on = _is_on(net, table)
            for index in is_on.index[is_on != was_on]:
                for name in net[table].at[index, ELEMENTS].split():
                    if is_on[index]:
                        closings += self._closing(name, table)
                    else:
                        openings += self._opening(name, table)
        return closings + openings

    def _closing(self, name: str, table: str) -> list[str]:
        terminals = (1, 2) if table in ("line", "trafo") else (1,)
        return [f"enable {name}", *self._held(name), *(f"close {name} {n}" for n in terminals)]

    def _opening(self, name: str, table: str) -> list[str]:
        if table == "line":
            return [*self._held(name), f"open {name} 1"]
        if table == "trafo":  # open at one side only, its regulator would run to its end
            return [f"open {name} 1", f"open {name} 2"]
        return [f"disable {name}"]

    def _held(self, name: str) -> list[str]:
        """A SwtControl would put its switch back at the next solution."""
        control = self.switch_controls.get(name)
        return [f"disable SwtControl.{control}"] if control else []


def _is_on(net: Any, table: str) -> pd.Series:
    is_on = net[table].in_service.astype(bool)
    if table == "line":
        is_on &= ~is_on.index.isin(net.switch.element[~net.switch.closed.astype(bool)])
    if table == "asymmetric_sgen":  # without supply it trips, and OpenDSS would diverge on it
        is_on &= _is_supplied(net)[net[table].bus.to_numpy(int)]
    return is_on


def _is_supplied(net: Any) -> np.ndarray:
    """Return whether each bus is joined to a source. The map numbers its buses from 0."""
    lines = net.line[["from_bus", "to_bus"]][_is_on(net, "line")]
    trafos = net.trafo[["hv_bus", "lv_bus"]][_is_on(net, "trafo")]
    ends = np.vstack([lines, trafos]).astype(int).T
    graph = coo_matrix((np.ones(ends.shape[1]), tuple(ends)), (len(net.bus),) * 2)
    _, parts = connected_components(graph, directed=False)
    return np.isin(parts, parts[net.ext_grid.bus[_is_on(net, "ext_grid")].to_numpy(int)])


def _watched(net: Any, table: str) -> np.ndarray:
    return net[table].reindex(columns=_WATCHED[table]).to_numpy(float, copy=True)
