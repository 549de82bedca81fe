"""Cases, harm and hosting capacity, worked out with pandapower alone."""

import copy

import numpy as np
import pandapower as pp

from tests import truth
from tests.small_grids import RING, all_solved, excess_points, three_feeders, with_open

CASES = {
    "peak": {"load": 1.6, "sgen": 0, "ext_grid.vm_pu": 1.03},
    "sun": {"load": 0.2, "sgen": 2.5, "ext_grid.vm_pu": 1.0},
}


def planned_net(seed, has_tap_control=False):
    """Three feeders with generation, whose limits are just kept today in `CASES`."""
    random, net = np.random.default_rng(seed), three_feeders()
    net.line["length_km"] = random.uniform(2, 9, len(RING))
    net.load["p_mw"] = random.uniform(0.1, 2, len(net.load))
    pp.create_sgens(net, random.choice(5, 2, replace=False) + 1, random.uniform(0.5, 2, 2))
    net.sgen["type"] = ["PV", "WP"]
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV")
    if has_tap_control:
        pp.control.DiscreteTapControl(net, 0, 1.005, 1.025)
    today = [solved(net, case) for case in ({}, *CASES.values())]
    peak_ka = np.max([each.res_line.i_ka for each in today], axis=0)
    net.line["max_i_ka"] = np.fmax(
        peak_ka * random.uniform(0.97, 1.5, len(RING)), peak_ka.max() / 3
    )
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.06
    return net


def solved(net, case, plant=None):
    """Return a solved copy of `net` in `case`, with a `plant` of (bus, MW fed in)."""
    net = copy.deepcopy(net)
    for key, value in case.items():
        table, _, column = key.partition(".")
        net[table][column or "scaling"] = value if column else value * net[table].scaling
    if plant:
        pp.create_sgen(net, *plant)
    pp.runpp(net, **truth.QUICKLY, run_control=not net.controller.empty)
    return net


def radial_states():
    return list(all_solved(three_feeders()))


class HarmJudge:
    """Harm is a new violation, or one that is more than a point deeper than today in that case."""

    def __init__(self, net, cases):
        self.net, self.cases = net, [{}, *cases.values()]
        today = [np.concatenate(excess_points(solved(net, case))) for case in self.cases]
        self.allowed = [np.where(points > 0, points + 1, 1e-6) for points in today]
        self.is_clean_today = not np.any(today)

    def accepts(self, opened, plant=None):
        net = with_open(self.net, opened)
        return all(
            (np.concatenate(excess_points(solved(net, case, plant))) <= allowed).all()
            for case, allowed in zip(self.cases, self.allowed, strict=True)
        )
