"""A seeded generator of medium-voltage grids: python -m benchmarks.feeders 10000 grid.json"""

from __future__ import annotations

import sys

import numpy as np
import pandapower as pp
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import Delaunay, KDTree

BUSES_PER_SUBSTATION = 200
BUSES_PER_TIE = 40
STATIONS_PER_CABLE = 130
SPACING_KM = 0.6
MEAN_LOAD_MW = 0.1


def generate(bus_count: int, seed: int = 0) -> pp.pandapowerNet:
    """Return a radial 20 kV grid with open ties between its feeders.

    Stations are scattered over a plane. Feeders grow from the substations along roughly the
    shortest routes, with thick cable on the trunks. One station in ten has generation.
    """
    random = np.random.default_rng(seed)
    side_km = SPACING_KM * np.sqrt(bus_count)
    places = random.uniform(0, side_km, (bus_count, 2))
    sources = _substations(places, side_km)

    corners = Delaunay(places).simplices
    routes = np.unique(np.sort(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    effort = _lengths_km(places, routes) * random.lognormal(0, 0.7, len(routes))
    graph = sparse.csr_matrix((effort, tuple(routes.T)), (bus_count, bus_count))
    distance, parent, _ = dijkstra(graph, False, sources, return_predecessors=True, min_only=True)
    parent = parent.clip(min=-1)
    fed = np.flatnonzero(parent >= 0)
    served = np.ones(bus_count)
    for bus in fed[np.argsort(-distance[fed])]:
        served[parent[bus]] += served[bus]
    ties = _ties(routes, parent, places, random)

    net = pp.create_empty_network(name=f"generated {bus_count}")
    pp.create_buses(net, bus_count, 20)
    for source in sources:
        pp.create_ext_grid(net, source, vm_pu=1.02)
    lines = np.vstack([np.column_stack([parent[fed], fed]), ties])
    stations = np.append(served[fed], np.ones(len(ties)))
    is_trunk = stations > 15
    pp.create_lines_from_parameters(
        net,
        lines[:, 0],
        lines[:, 1],
        length_km=_lengths_km(places, lines) + 0.05,
        r_ohm_per_km=np.where(is_trunk, 0.08, 0.31),
        x_ohm_per_km=0.12,
        c_nf_per_km=0,
        max_i_ka=np.where(is_trunk, 0.65, 0.25),
        parallel=np.ceil(stations / STATIONS_PER_CABLE).astype(int),
        in_service=np.arange(len(lines)) < len(fed),
    )
    load_mw = MEAN_LOAD_MW * random.gamma(2, 0.5, len(fed))
    pp.create_loads(net, fed, load_mw, load_mw * random.uniform(0.2, 0.45, len(fed)))
    generating = fed[random.random(len(fed)) < 0.1]
    pp.create_sgens(net, generating, 2 * MEAN_LOAD_MW * random.random(len(generating)))
    return net


def _substations(places: np.ndarray, side_km: float) -> np.ndarray:
    per_side = max(1, round(np.sqrt(len(places) / BUSES_PER_SUBSTATION) + 0.3))
    centres = (np.arange(per_side) + 0.5) * side_km / per_side
    lattice = np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2)
    return np.unique(KDTree(places).query(lattice)[1])


def _ties(
    routes: np.ndarray, parent: np.ndarray, places: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Choose short routes between different feeders."""
    inner = np.flatnonzero((parent >= 0) & (parent[parent] >= 0))
    within = sparse.csr_matrix((np.ones(len(inner)), (inner, parent[inner])), (len(parent),) * 2)
    feeder = connected_components(within, directed=False)[1]
    is_between = (feeder[routes[:, 0]] != feeder[routes[:, 1]]) & (parent[routes] >= 0).all(axis=1)
    choices = routes[is_between & (_lengths_km(places, routes) < 2 * SPACING_KM)]
    return random.permutation(choices)[: max(1, len(parent) // BUSES_PER_TIE)]


def _lengths_km(places: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)


if __name__ == "__main__":
    pp.to_json(generate(int(sys.argv[1])), sys.argv[2])
