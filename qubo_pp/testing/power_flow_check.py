"""Check a power flow against its contract."""

from __future__ import annotations

import copy
from typing import Any

import cloudpickle
import numpy as np

from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.powerflow.agreement import agree
from qubo_pp.options import Options
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.nets import load_net
from qubo_pp.search.study import open_grid
from qubo_pp.topology.graph import Configuration, links_in

_TRIED_LINKS = 4
# No grid in operation is outside this range, unless the voltages are in another unit.
_PLAUSIBLE_PU = 0.5, 1.5


def check_power_flow(power_flow: Any, net: Any = "case33bw", plugins: Any = ()) -> None:
    """Assert that `power_flow` follows the switches of `net`, and remembers no earlier state.

    Args:
        power_flow: A name, a class or an object.
        net: A radial net that it can solve, or a file or name of one.

    >>> check_power_flow("runpp")
    """
    given = load_net(net, plugins=plugins) if not isinstance(net, dict) else copy.deepcopy(net)
    grid, reference = open_grid(given, Options(power_flow=power_flow), Registry(plugins))

    def run(open_links: Configuration) -> Readings:
        return reference.run(grid.actions(open_links), grid.cases)[0]

    network, today = grid.network, grid.network.open_today
    first = run(today)
    assert first.converged[0], f"It does not solve today's state: {first.unsolved[0].cause}"
    lowest_pu, highest_pu = np.nanmin(first.bus_vm_pu), np.nanmax(first["highest_vm_pu"])
    assert _PLAUSIBLE_PU[0] < lowest_pu <= highest_pu < _PLAUSIBLE_PU[1], (
        f"The voltages, {lowest_pu:g} to {highest_pu:g}, are not per unit."
    )
    assert 0 <= first.line_loss_kw[0] <= first.loss_kw[0] * (1 + 1e-9), (
        f"The lines lose {first.line_loss_kw[0]:g} kW of {first.loss_kw[0]:g} kW."
    )
    for link in sorted(links_in(network.switchable) - today)[-_TRIED_LINKS:]:
        tree, flow = network.tree(today | {link}), run(today | {link})
        is_cut_off = (tree.depth < 0)[grid.circuit.terminal_nodes][grid.circuit.bus_terminals]
        live = grid.buses[is_cut_off & np.isfinite(flow.bus_vm_pu[:, 0])]
        assert not len(live), f"With {network.describe(link)} open, bus {live[0]} has a voltage."
    again = run(today)
    assert agree(first.loss_kw[0], again.loss_kw[0]), (
        f"It remembers earlier states: {first.loss_kw[0]:g} kW, and then {again.loss_kw[0]:g} kW."
    )
    sent = cloudpickle.loads(cloudpickle.dumps(reference)).run((), grid.cases)[0]
    assert agree(first.loss_kw[0], sent.loss_kw[0]), "It gives another loss after pickling."
