"""The feeders of a grid before and after: their figures, and a colour for each."""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from qubo_pp.grid.circuit.readings import RATED_TABLES
from qubo_pp.grid.model.failure_data import FailureData
from qubo_pp.report.palette import FEEDER_COLOURS
from qubo_pp.report.wiring import wiring_of
from qubo_pp.results.element import Element
from qubo_pp.studies.reconfiguration.evidence import Evidence

_SUMS = {"load_mw": "sum", "customers": "sum", "length_km": "sum"}
_EXTREMES = {"loading_percent": "max", "vm_pu": "min"}


class Feeder(NamedTuple):
    """All behind the line `head`. A state in which it is no feeder has None for each figure."""

    head: Element
    stroke: str
    before: dict[str, float | None]
    after: dict[str, float | None]


class Feeders(NamedTuple):
    """`strokes` holds, for each of the two states, the stroke of each branch of the wiring."""

    rows: list[Feeder]
    strokes: list[list[str]]
    has_customers: bool


def feeders_of(evidence: Evidence) -> Feeders:
    grid, protection = evidence.grid, evidence.grid.protection
    data = FailureData(grid, None, None, evidence.customers_column)
    nodes = pd.DataFrame({"load_mw": data.load_mw(), "length_km": data.line_km()})
    nodes["customers"], has_customers = data.customers_or_loads
    bus_nodes = protection.nodes("bus", grid.buses)
    end_nodes = bus_nodes[wiring_of(grid).ends]
    rated_nodes = np.concatenate([protection.nodes(t, grid.net[t].index) for t in RATED_TABLES])
    states, figures, by_branch = (grid.network.open_today, evidence.answer), [], []
    for state, vm_pu, loading in zip(
        states, evidence.bus_vm_pu, evidence.loading_percent, strict=True
    ):
        heads = protection.feeders(state)
        readings = nodes.assign(
            vm_pu=pd.Series(vm_pu, bus_nodes), loading_percent=pd.Series(loading, rated_nodes)
        )
        figures.append(readings.groupby(heads).agg(_SUMS | _EXTREMES).drop(-1, errors="ignore"))
        by_branch.append(heads[end_nodes])

    touching = nx.Graph([pair for pair in np.vstack(by_branch).tolist() if pair[0] != pair[1]])
    touching.add_nodes_from(heads := figures[0].index.union(figures[1].index).tolist())
    strokes = _coloured(touching, heads)
    rows = []
    for head in heads:
        before, after = (
            {
                name: None if pd.isna(cell) else cell
                for name, cell in each.reindex([head]).iloc[0].items()
            }
            for each in figures
        )
        line = protection.line_at(head)
        rows.append(
            Feeder(Element("line", line, grid.name_of("line", line)), strokes[head], before, after)
        )
    by_state = [
        [strokes.get(head, "wire") for head in ends.max(axis=1).tolist()] for ends in by_branch
    ]
    return Feeders(rows, by_state, has_customers)


def _coloured(touching: nx.Graph, heads: list[int]) -> dict[int, str]:
    """Take the colours in turn, and skip those that a neighbour has."""
    colours: dict[int, int] = {}
    for number, head in enumerate(heads):
        taken = [colours.get(other) for other in touching[head]]
        in_turn = ((number + step) % len(FEEDER_COLOURS) for step in range(len(FEEDER_COLOURS)))
        colours[head] = min(in_turn, key=taken.count)
    return {head: f"feeder-{colour}" for head, colour in colours.items()}
