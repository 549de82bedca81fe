"""From a net in per unit to the graph that is searched and the circuit that ranks candidates."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.branches import Branches, live_end_admittance
from qubo_pp.grid.circuit.case_model import CaseModel
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.model.control_model import with_controls
from qubo_pp.grid.model.per_unit import to_circuit
from qubo_pp.grid.model.phases import phases_of
from qubo_pp.grid.model.power_tables import case_model
from qubo_pp.grid.model.switchgear import Switchgear
from qubo_pp.topology.fixed_loops import reduce_fixed_loops
from qubo_pp.topology.graph import Graph
from qubo_pp.topology.network import Network

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# Vector groups differ by multiples of 30 degrees. Less than this is an ordinary load angle.
_PHASE_MISMATCH_DEGREE = 10
# Steps with this many times the median power are tested for a solution, the largest first.
_SUSPECT_STEP, _MOST_SUSPECTS = 2.0, 500


def model_net(
    net: pandapowerNet,
    switchgear: Switchgear,
    lines: Collection[int],
    switches: Collection[int],
    cases: Cases,
    most_bus_steps: int,
) -> tuple[Network, Circuit, CaseModel, np.ndarray, list[str]]:
    """Model `net`, on typical steps if the period has more than `most_bus_steps`.

    Return the graph, the circuit, the model of any case, the steps of `cases` that the first two
    hold, and the elements in loops that nothing can open.
    """
    circuit = to_circuit(net, lines, switches)
    branches, nodes = circuit.branches, circuit.terminal_nodes
    tables, indices = branches.tables, branches.indices

    def among(line_indices: Collection[int], switch_indices: Collection[int]) -> np.ndarray:
        is_line = branches.is_line & np.isin(indices, list(line_indices))
        return is_line | ((tables == "switch") & np.isin(indices, list(switch_indices)))

    graph = Graph(int(nodes.max()) + 1, nodes[branches.ends], among(lines, switches))
    is_open = graph.switchable & among(switchgear.open_lines, switchgear.open_bus_switches)
    is_link, resistance_pu, is_meshed = reduce_fixed_loops(graph, branches.impedance_pu)
    links = np.flatnonzero(is_link)
    open_admittance = _open_admittance(branches, graph.switchable, switchgear)[links]
    open_admittance *= not net.user_pf_options.get("neglect_open_switch_branches")
    circuit = replace(circuit, link_branches=links, open_admittance=open_admittance)
    model = with_controls(case_model(circuit, net), net, cases)
    steps, hours = model.representative(cases, most_bus_steps)
    circuit = model.circuit(modelled := cases.at(steps))

    node_buses = np.full(graph.node_count, -1)
    is_supplied = circuit.bus_terminals >= 0
    buses = net.bus.index[net.bus.in_service].to_numpy()[is_supplied]
    node_buses[nodes[circuit.bus_terminals[is_supplied]][::-1]] = buses[::-1]
    network = Network(
        node_count=graph.node_count,
        ends=graph.ends[links],
        switchable=graph.switchable[links],
        closed=~is_open[links],
        link_tables=tables[links],
        link_indices=indices[links],
        link_kv=branches.kv[links],
        # The star equivalent of a three-winding transformer can have a negative leg.
        resistance_pu=(resistance_pu * branches.loses).clip(0)[links],
        node_buses=node_buses,
        power_mva=nominal_power_mva(circuit, graph.node_count),
        step_hours=hours,
    )
    network = replace(network, phases=phases_of(net, model, modelled, network))
    meshed = dict.fromkeys(map("{} {}".format, tables[is_meshed], indices[is_meshed]))
    return _without_hopeless_steps(network, circuit), circuit, model, steps, list(meshed)


def _open_admittance(
    branches: Branches, switchable: np.ndarray, switchgear: Switchgear
) -> np.ndarray:
    left = np.zeros_like(branches.admittance)
    for branch in np.flatnonzero(switchable & branches.is_line & branches.shunt.any(axis=1)):
        if (live := switchgear.live_end(int(branches.indices[branch]))) is not None:
            left[branch] = live_end_admittance(branches, int(branch), live)
    return left


def nominal_power_mva(circuit: Circuit, node_count: int) -> np.ndarray:
    shunt = circuit.shunt.copy()
    np.add.at(shunt, circuit.branches.ends, circuit.branches.shunt)
    power_mva = np.zeros((node_count, circuit.step_count), complex)
    drawn_mva = circuit.demand_mva - circuit.generation_mw + shunt.conj()[:, None]
    power_mva[circuit.terminal_nodes] = drawn_mva
    power_mva[0] = 0
    return power_mva


def _without_hopeless_steps(network: Network, circuit: Circuit) -> Network:
    """Give no weight to steps that even the fully closed grid cannot carry.

    One absurd step would otherwise decide the answer for the whole period.
    """
    sizes = np.abs(network.power_mva).sum(axis=0)
    suspects = np.flatnonzero(sizes > _SUSPECT_STEP * np.median(sizes))
    if not len(suspects):
        return network
    suspects = suspects[np.argsort(-sizes[suspects])][:_MOST_SUSPECTS]
    flow = circuit.at_steps(suspects).solve(network.tree(mismatched_links(network, circuit)))
    hours = network.step_hours.copy()
    hours[suspects[~flow.converged]] = 0
    return replace(network, step_hours=hours)


def mismatched_links(network: Network, circuit: Circuit) -> list[int]:
    """Return the links round whose loop the phase shifts of transformers do not cancel."""
    branches, links = circuit.branches, circuit.link_branches
    source_degree = np.degrees(np.angle(circuit.source_voltage))[branches.ends[links]]
    lag_degree = branches.shift_degree[links] - source_degree[:, 0] + source_degree[:, 1]
    if not lag_degree.any():
        return []
    rank = network.switchable.astype(int) + ~network.closed
    tree = network.tree(network.open_links_by_preference(rank))
    angle = np.zeros(network.node_count)
    for node in tree.order[1:].tolist():
        link = tree.parent_link[node]
        lag = lag_degree[link] if network.ends[link, 1] == node else -lag_degree[link]
        angle[node] = angle[tree.parent[node]] - lag
    gap = angle[network.ends[:, 0]] - lag_degree - angle[network.ends[:, 1]]
    return np.flatnonzero(np.abs((gap + 180) % 360 - 180) >= _PHASE_MISMATCH_DEGREE).tolist()
