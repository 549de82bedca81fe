"""Whether a closing joins two supplies, which then drive a circulating current round the loop."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.model.net_checks import BUS_COLUMNS
from qubo_pp.results.element import Element
from qubo_pp.results.records import Paralleling
from qubo_pp.topology.graph import Tree


def joined_supplies(grid: Grid, circuit: Circuit, tree: Tree, tie: int) -> list[Element]:
    """Return the transformer or source nearest to each end of `tie`, within the loop it closes.

    The list is empty if both ends are fed from one busbar, or if one has no supply. It has one
    entry if the loop passes through a transformer on one side only.
    """
    ends = tree.graph.ends
    if (tree.depth[ends[tie]] < 0).any():
        return []
    loop = {link for link, _ in tree.loop(tie)}
    paths = [_path_in_loop(tree, node, loop) for node in ends[tie].tolist()]
    sources = [_source_terminal(circuit, tie, end, path) for end, path in enumerate(paths)]
    supplies = []
    for path, source in zip(paths, sources, strict=True):
        own = circuit.link_branches[path]
        tables, indices = circuit.branches.tables[own], circuit.branches.indices[own]
        elements = zip(tables.tolist(), indices.tolist(), strict=True)
        if transformers := [each for each in elements if _is_transformer(grid, *each)]:
            supplies.append(transformers[0])
        elif sources[0] != sources[1]:
            supplies += _sources_at(grid, grid.buses[circuit.bus_terminals == source])[:1]
    return [Element(*key, grid.name_of(*key)) for key in dict.fromkeys(supplies)]


def paralleling(supplies: list[Element], voltages_pu: np.ndarray, vn_kv: float) -> Paralleling:
    """`voltages_pu` are the phasors on the two sides of the open point."""
    first, second = voltages_pu
    if np.isnan(first + second):
        return Paralleling(supplies, None, None, None)
    return Paralleling(
        supplies=supplies,
        angle_degree=float(np.angle(first / second, deg=True)),
        vm_difference_pu=float(abs(first) - abs(second)),
        voltage_kv=float(abs(first - second) * vn_kv),
    )


def open_circuit_voltage(
    grid: Grid, circuit: Circuit, element: tuple[str, int], bus: int, voltages_pu: pd.Series
) -> complex:
    """Return the voltage of a source or transformer behind its open switch at `bus`.

    A transformer is energised from its other live bus of the highest voltage. `voltages_pu` holds
    the phasor of each bus.
    """
    terminal_of, branches = pd.Series(circuit.bus_terminals, grid.buses), circuit.branches
    own = np.flatnonzero((branches.tables == element[0]) & (branches.indices == element[1]))
    if not len(own):
        return complex(circuit.source_voltage[terminal_of[bus]])
    buses = grid.net[element[0]].loc[element[1], list(BUS_COLUMNS[element[0]])]
    if not len(live := voltages_pu.reindex(buses[buses != bus].astype(int)).dropna()):
        return complex(np.nan)
    terminals = np.unique(branches.ends[own])
    matrix = np.zeros((len(terminals),) * 2, complex)
    for branch in own:
        ends = np.searchsorted(terminals, branches.ends[branch])
        matrix[np.ix_(ends, ends)] += branches.admittance[branch]
    # No current flows at any terminal but the fed one, whose voltage is given.
    is_fed = terminals == terminal_of[live.index[0]]
    matrix[is_fed] = is_fed
    found = np.linalg.solve(matrix, live.iloc[0] * is_fed)
    return complex(found[terminals == terminal_of[bus]][0])


def _path_in_loop(tree: Tree, node: int, loop: set[int]) -> list[int]:
    path = []
    while (link := int(tree.parent_link[node])) in loop:
        path.append(link)
        node = tree.parent[node]
    return path


def _source_terminal(circuit: Circuit, tie: int, end: int, path: list[int]) -> int | None:
    """Return the source at which `path` ends, if at one. The graph has one node for them all."""
    terminals = circuit.branches.ends[circuit.link_branches[path[-1] if path else tie]]
    reached = terminals.tolist() if path else [int(terminals[end])]
    return next((terminal for terminal in reached if circuit.source_voltage[terminal]), None)


def _sources_at(grid: Grid, buses: np.ndarray) -> list[tuple[str, int]]:
    frames = {table: grid.net[table] for table in ("ext_grid", "gen")}
    return [
        (table, int(index))
        for table, frame in frames.items()
        for index in frame.index[frame.in_service & frame.bus.isin(buses)]
    ]


def _is_transformer(grid: Grid, table: str, index: int) -> bool:
    if table == "impedance":  # converters write a transformer without a tap as one
        buses = grid.net.impedance.loc[index, ["from_bus", "to_bus"]]
        return grid.net.bus.vn_kv.loc[buses].nunique() > 1
    return table.startswith("trafo")
