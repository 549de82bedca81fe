"""Read what has changed in a net since it was modelled, without converting it again."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np
import pandas as pd

from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.cases.quantities import DRAWS
from qubo_pp.grid.model.controllers import regulating
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.model.network import nominal_power_mva
from qubo_pp.results.records import Action
from qubo_pp.topology.graph import Configuration

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_STATES = (("line", "in_service"), ("switch", "closed"))
_HARMLESS_TABLES = ("res_", "_", "controller", "output_writer", "measurement", "group")


class LiveNet:
    """Follows the powers of a net's loads and generators, and the switching that it is told of."""

    def __init__(self, net: pandapowerNet, grid: Grid) -> None:
        """`grid` is the model of `net` as it is now."""
        self._grid, self._followed = grid, [table for table in DRAWS if len(net[table])]
        self._fixed = _fingerprint(net, self._followed)
        self._states = {_switch_states(net): grid.network.open_today}

    def read(self, net: pandapowerNet, cases_of: Callable[[pandapowerNet], Cases]) -> Grid | None:
        """Return the grid with the present powers and switches, or None if more has changed.

        `cases_of` gives the cases of a net, which count from its present powers.
        """
        state, fixed = self._states.get(_switch_states(net)), _fingerprint(net, self._followed)
        if state is None or fixed != self._fixed:
            return None
        try:
            present = {
                (table, column): net[table][column].to_numpy(float)
                for table in self._followed
                for column in (*DRAWS[table], "scaling")
            }
        except (TypeError, ValueError):  # modelling the net again names the cell
            return None
        if not all(np.isfinite(values).all() for values in present.values()):
            return None
        grid, cases = self._grid, cases_of(net)
        for quantity, values in present.items():
            index = grid.case_model.tables[quantity[0]].index
            cases = cases.with_column(quantity, index, cases.column(quantity, index, values))
        circuit = grid.case_model.circuit(cases.beside(None))
        network = replace(
            grid.network,
            closed=~grid.network.mask(state),
            power_mva=nominal_power_mva(circuit, grid.network.node_count),
        )
        return replace(grid, network=network, circuit=circuit, cases=cases)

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
