"""Read what has changed in a net since it was modelled, without converting it again."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import cloudpickle
import numpy as np
import pandas as pd

from qubo_pp.adapters.controllers import regulating
from qubo_pp.adapters.grid import Grid
from qubo_pp.adapters.network import nominal_power_mva
from qubo_pp.adapters.time_steps import DRAWS, enforced_bounds, to_terminals
from qubo_pp.powerflow.reference import Reference
from qubo_pp.results.records import Action
from qubo_pp.topology.graph import Configuration

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_STATES = (("line", "in_service"), ("switch", "closed"))
_HARMLESS_TABLES = ("res_", "_", "controller", "output_writer", "measurement", "group")


class OutdatedModelError(Exception):
    """The reference is needed, and the model's own copy of the net has older powers."""


class _OutdatedReference(Reference):
    def run(self, *_: Any, **__: Any) -> NoReturn:
        raise OutdatedModelError


class LiveNet:
    """Follows the powers of a net's loads and generators, and the switching that it is told of."""

    def __init__(self, net: pandapowerNet, grid: Grid) -> None:
        """`grid` is the model of `net` as it is now."""
        self._grid, followed = grid, _followed(net, grid)
        self._fixed = _fingerprint(net, followed)
        self._states = {_switch_states(net): grid.network.open_today}
        self._placed = {table: to_terminals(grid.circuit, grid.net, table) for table in followed}
        self._stored_mva = {table: _drawn_mva(grid.net, table) for table in self._placed}

    def read(self, net: pandapowerNet) -> Grid | None:
        """Return the grid with the present powers and switches, or None if more has changed.

        Its reference raises `OutdatedModelError`.
        """
        state, fixed = self._states.get(_switch_states(net)), _fingerprint(net, self._placed)
        if state is None or fixed != self._fixed:
            return None
        grid, circuit = self._grid, self._grid.circuit
        demand_mva, generation_mw = circuit.demand_mva.copy(), circuit.generation_mw.copy()
        for table, placed in self._placed.items():
            change_mva = placed @ (_drawn_mva(net, table) - self._stored_mva[table])
            if not np.isfinite(change_mva).all():  # modelling the net again names the cell
                return None
            if table == "gen":
                generation_mw[:, 0] -= change_mva.real
            else:
                demand_mva[:, 0] += change_mva
        circuit = replace(circuit, demand_mva=demand_mva, generation_mw=generation_mw)
        network = replace(
            grid.network,
            closed=~grid.network.mask(state),
            power_mva=nominal_power_mva(circuit, grid.network.node_count),
        )
        period = replace(grid.period, snapshot=circuit)
        reference = _OutdatedReference(grid.reference.name, grid.reference.engine)
        return replace(grid, network=network, circuit=circuit, period=period, reference=reference)

    def plan(self, net: pandapowerNet, target: Configuration) -> list[Action]:
        """Return the edits from the state of `net` to `target`, and expect to read either next."""
        present = self._states[seen := _switch_states(net)]
        modelled, actions = self._grid.network.open_today, []
        for link in sorted(present ^ target):
            flips, operation = self._grid.link_actions(link), "open" if link in target else "close"
            is_back = (link in target) == (link in modelled)
            actions += [
                replace(each, operation=operation) for each in (flips[::-1] if is_back else flips)
            ]
        columns = {table: net[table][column].to_numpy(bool, copy=True) for table, column in _STATES}
        for action in actions:
            row = net[action.table].index.get_loc(action.index)
            columns[action.table][row] = action.operation == "close"
        self._states = {seen: present, b"".join(map(bytes, columns.values())): target}
        return sorted(actions, key=lambda action: action.operation)


def _switch_states(net: pandapowerNet) -> bytes:
    return b"".join(bytes(net[table][column].to_numpy(bool)) for table, column in _STATES)


def _drawn_mva(net: pandapowerNet, table: str) -> np.ndarray:
    rows = net[table]
    try:
        power = sum(draw * rows[name].to_numpy(float) for name, draw in DRAWS[table].items())
        return power * rows.scaling.to_numpy(float)
    except (TypeError, ValueError):
        return np.full(len(rows), np.nan)


def _followed(net: pandapowerNet, grid: Grid) -> list[str]:
    """Return the tables whose powers enter the circuit as they are, and so can be followed."""
    is_controlled = bool(len(grid.circuit.inverter_mva))
    return [
        table
        for table in DRAWS
        if len(net[table])
        and not (is_controlled and table in ("sgen", "storage", "load"))
        and not any(enforced_bounds(grid.net, table, column) for column in DRAWS[table])
    ]


def _fingerprint(net: pandapowerNet, followed: Collection[str]) -> list[object]:
    """Return everything in `net` but the followed powers, the switch states and the harmless."""
    parts: list[object] = [net.sn_mva, net.f_hz, dict(net.user_pf_options)]
    for table, rows in net.items():
        if not isinstance(rows, pd.DataFrame) or table.startswith(_HARMLESS_TABLES) or rows.empty:
            continue
        skipped = {"geo", dict(_STATES).get(table)}
        skipped |= {"scaling", *DRAWS[table]} if table in followed else set()
        columns = {name: cells.values for name, cells in rows.items() if name not in skipped}
        parts += [table, [*columns], *map(_contents, (rows.index.values, *columns.values()))]
    return [*parts, *map(_settings, regulating(net).itertuples())]


def _contents(cells: Any) -> object:
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        return cells.tobytes()
    return repr(cells.tolist())  # unlike the values, their text compares equal where it is NaN


def _settings(row: Any) -> object:
    settings = {name: each for name, each in vars(row.object).items() if name != "data_source"}
    try:
        return cloudpickle.dumps((row.Index, id(row.object), row.order, row.level, settings))
    except Exception:  # what cannot be compared counts as changed
        return object()
