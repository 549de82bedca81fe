"""A seeded generator of medium-voltage grids, for studies of scaling."""

from __future__ import annotations

import numpy as np
import pandapower as pp
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import Delaunay, KDTree

from qubo_pp.errors import OptionError, check_number

_BUSES_PER_SUBSTATION = 200
_BUSES_PER_TIE = 40
_STATIONS_PER_CABLE = 130
_SPACING_KM = 0.6
_MEAN_LOAD_MW = 0.1
_MOST_BUSES = 1_000_000


def generate_grid(buses: int, loops: int | None = None, *, seed: int = 0) -> pp.pandapowerNet:
    """Return a radial 20 kV grid with open ties between its feeders.

    Stations are scattered over a plane. Feeders grow from the substations along roughly the
    shortest routes, with thick cable on the trunks. One station in ten has generation.

    Args:
        loops: The number of open ties. By default there is one for every 40 buses.

    >>> net = generate_grid(100, loops=8, seed=1)
    >>> len(net.bus), int((~net.line.in_service).sum())
    (100, 8)
    """
    for name, value, least in (("buses", buses or 0, 3), ("loops", loops, 0), ("seed", seed, 0)):
        check_number(name, value, least=least, whole=True)
    if buses > _MOST_BUSES:
        raise OptionError(f"buses must be {_MOST_BUSES:,} at most, not {buses:,}.")
    random = np.random.default_rng(seed)
    side_km = _SPACING_KM * np.sqrt(buses)
    places = random.uniform(0, side_km, (buses, 2))
    sources = _substations(places, side_km)

    corners = Delaunay(places).simplices
    routes = np.unique(np.sort(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    effort = _lengths_km(places, routes) * random.lognormal(0, 0.7, len(routes))
    graph = sparse.csr_matrix((effort, tuple(routes.T)), (buses, buses))
    distance, parent, _ = dijkstra(graph, False, sources, return_predecessors=True, min_only=True)
    parent = parent.clip(min=-1)
    fed = np.flatnonzero(parent >= 0)
    served = np.ones(buses)
    for bus in fed[np.argsort(-distance[fed])]:
        served[parent[bus]] += served[bus]
    ties = _ties(routes, parent, places, random)
    loops = max(1, buses // _BUSES_PER_TIE) if loops is None else loops
    if loops > len(ties):
        raise OptionError(f"These {buses:,} buses have routes for {len(ties):,} loops at most.")
    ties = ties[:loops]

    net = pp.create_empty_network(name=f"generated {buses}")
    pp.create_buses(net, buses, 20)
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
        parallel=np.ceil(stations / _STATIONS_PER_CABLE).astype(int),
        in_service=np.arange(len(lines)) < len(fed),
    )
    load_mw = _MEAN_LOAD_MW * random.gamma(2, 0.5, len(fed))
    pp.create_loads(net, fed, load_mw, load_mw * random.uniform(0.2, 0.45, len(fed)))
    generating = fed[random.random(len(fed)) < 0.1]
    pp.create_sgens(net, generating, 2 * _MEAN_LOAD_MW * random.random(len(generating)))
    return net


def _substations(places: np.ndarray, side_km: float) -> np.ndarray:
    per_side = max(1, round(np.sqrt(len(places) / _BUSES_PER_SUBSTATION) + 0.3))
    centres = (np.arange(per_side) + 0.5) * side_km / per_side
    lattice = np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2)
    return np.unique(KDTree(places).query(lattice)[1])


def _ties(
    routes: np.ndarray, parent: np.ndarray, places: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return the unused routes in a random order, first the short ones between two feeders."""
    inner = np.flatnonzero((parent >= 0) & (parent[parent] >= 0))
    within = sparse.csr_matrix((np.ones(len(inner)), (inner, parent[inner])), (len(parent),) * 2)
    feeder = connected_components(within, directed=False)[1]
    is_between = (feeder[routes[:, 0]] != feeder[routes[:, 1]]) & (parent[routes] >= 0).all(axis=1)
    is_best = is_between & (_lengths_km(places, routes) < 2 * _SPACING_KM)
    is_unused = (parent[routes] != routes[:, ::-1]).all(axis=1) & (parent[routes] >= 0).any(axis=1)
    others = random.spawn(1)[0].permutation(routes[is_unused & ~is_best])
    return np.vstack([random.permutation(routes[is_best]), others])


def _lengths_km(places: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
