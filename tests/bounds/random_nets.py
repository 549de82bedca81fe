"""Small random nets with every supported element, and all their radial states in pandapower."""

import os
from itertools import combinations
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandapower as pp

import qubo_pp
from qubo_pp.bounds.ac.ac_problem import AcProblem
from qubo_pp.options import Options
from qubo_pp.search.study import build_study
from tests import truth

# 30 runs thirty times as many random cases, and larger ones.
EFFORT = int(os.environ.get("QUBO_PP_TEST_EFFORT", 1))
FEATURES = [
    "transformer",
    "second_source",
    "parallel_transformer",
    "unequal_taps",
    "three_windings",
    "charging",
    "generation",
    "held_voltage",
    "shunts",
    "zip_loads",
    "fixed_loop",
    "parallel_line",
    "ideal_switch",
    "lossy_switch",
    "lossless_line",
    "series_capacitor",
    "impedance",
    "xward",
    "low_voltage_lateral",
    "source_feeder",
]
SEED_COUNT = len(FEATURES) // 2
# The relaxation of a single configuration is exact unless the net has one of these.
INEXACT = {"unequal_taps", "zip_loads", "fixed_loop", "held_voltage", "xward", "lossless_line"}
INEXACT |= {"three_windings"}  # a negative resistance rewards a current that is too high


class StaysPut:
    """A sampler that finds nothing, so that the proof has to."""

    def search(self, problem, run):
        return qubo_pp.Samples([problem.start])


def case_of(net, **options):
    study = build_study(net, Options(**options))
    links = np.arange(study.problem.network.link_count)
    return AcProblem(study.problem, study.grid.circuit, study.limits, links)


class State(NamedTuple):
    """A radial state. `opened` holds ("line", index) and ("switch", index)."""

    opened: frozenset
    loss_kw: float
    lowest_pu: float
    highest_pu: float
    loading_percent: float


class RandomNet:
    """Each seed has two features for sure, and each other with a chance of one in five."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.features = {each for each in FEATURES if random.random() < 0.2}
        self.features.update(sure := FEATURES[seed % SEED_COUNT :: SEED_COUNT])
        if {"ideal_switch", "zip_loads"} <= self.features:  # together they have no certificate
            self.features.remove("ideal_switch" if "zip_loads" in sure else "zip_loads")
        self.net = net = pp.create_empty_network()
        self.choices = []
        self._uses_line_switches = random.random() < 0.5
        self.buses = buses = [self._substation(1.02)]
        for _ in range(random.integers(4, 8)):
            buses.append(self._station(random.choice(buses[-3:])))
        for _ in range(2):
            self._line(*random.choice(buses, 2, replace=False), is_switchable=True)
        for feature in FEATURES:
            if feature in self.features and hasattr(self, f"_add_{feature}"):
                getattr(self, f"_add_{feature}")(*random.choice(buses[1:], 2, replace=False))
        self._fix_lines(most_states=8 if EFFORT == 1 else 40)
        self.switchable = [f"switch:{i}" if kind == "switch" else i for kind, i in self.choices]
        net.line["max_i_ka"] = random.uniform(0.5, 0.9, len(net.line))

    def switch_to(self, opened):
        net = self.net
        for table, index in self.choices:
            is_closed = (table, index) not in opened
            if table == "switch":
                net.switch.loc[index, "closed"] = is_closed
            elif self._uses_line_switches:
                net.switch.loc[(net.switch.et == "l") & (net.switch.element == index), "closed"] = (
                    is_closed
                )
            else:
                net.line.loc[index, "in_service"] = is_closed

    def states(self):
        """Return every radial state that has an AC solution."""
        net, states = self.net, []
        for opened in self._radial_states():
            self.switch_to(opened)
            try:
                pp.runpp(net, tolerance_mva=1e-9, **truth.QUICKLY)
            except pp.LoadflowNotConverged:
                continue
            loading = max(
                np.fmax.reduce(net[f"res_{table}"].loading_percent.to_numpy(), initial=0)
                for table in ("line", "trafo", "trafo3w")
            )
            vm_pu = net.res_bus.vm_pu
            states.append(State(opened, truth.loss_kw(net), vm_pu.min(), vm_pu.max(), loading))
        return states

    def _fix_lines(self, most_states):
        while len(states := list(self._radial_states())) > most_states:
            closed = [each for each in self.choices if each[0] == "line" and each not in states[0]]
            if not closed:
                return
            self.choices.remove(closed[self.random.integers(len(closed))])

    def _radial_states(self):
        net, joined = self.net, nx.utils.UnionFind(self.net.bus.index)
        ends = {("line", i): pair for i, *pair in net.line[["from_bus", "to_bus"]].itertuples()}
        couplers = net.switch[net.switch.et == "b"][["bus", "element"]]
        ends |= {("switch", i): pair for i, *pair in couplers.itertuples()}
        fixed = [pair for element, pair in ends.items() if element not in self.choices]
        fixed += [net.ext_grid.bus, *net.trafo[["hv_bus", "lv_bus"]].to_numpy()]
        fixed += [*net.trafo3w[["hv_bus", "mv_bus", "lv_bus"]].to_numpy()]
        for group in (*fixed, *net.impedance[["from_bus", "to_bus"]].to_numpy()):
            joined.union(*group)
        groups = {joined[bus] for bus in net.bus.index}
        for closed in combinations(self.choices, len(groups) - 1):
            graph = nx.MultiGraph([[joined[bus] for bus in ends[each]] for each in closed])
            graph.add_nodes_from(groups)
            if nx.is_tree(graph):
                yield frozenset(self.choices).difference(closed)

    def _substation(self, vm_pu):
        net, random, features = self.net, self.random, self.features
        busbar = pp.create_bus(net, 20)
        if not features & {"transformer", "parallel_transformer", "unequal_taps", "three_windings"}:
            pp.create_ext_grid(net, busbar, vm_pu)
            return busbar
        pp.create_ext_grid(net, high := pp.create_bus(net, 110), vm_pu)
        if "three_windings" in features:
            tertiary = pp.create_bus(net, 10)
            pp.create_load(net, tertiary, 2, 1)
            kind = "63/25/38 MVA 110/20/10 kV"
            pp.create_transformer3w(net, high, busbar, tertiary, kind, tap_pos=random.integers(3))
            # Unequal windings give the star equivalent a negative leg.
            net.trafo3w[["vk_hv_percent", "vkr_hv_percent"]] = 4.0, 0.05
            net.trafo3w[["vk_mv_percent", "vkr_mv_percent"]] = 4.0, 0.05
            return busbar
        taps = [random.integers(-3, 3)] * (1 + ("parallel_transformer" in features))
        for tap in taps + [taps[0] + 1] * ("unequal_taps" in features):
            pp.create_transformer(net, high, busbar, "25 MVA 110/20 kV", tap_pos=tap)
        net.trafo["shift_degree"] = 0.0
        return busbar

    def _loaded_bus(self):
        net, random = self.net, self.random
        bus = pp.create_bus(net, 20)
        if random.random() < 0.85:
            pp.create_load(net, bus, random.uniform(0.2, 2), random.uniform(-0.2, 1))
        if "generation" in self.features and random.random() < 0.5:
            pp.create_sgen(net, bus, random.uniform(1, 5), random.uniform(-0.5, 1.5))
        return bus

    def _station(self, feeder, is_switchable=None):
        bus = self._loaded_bus()
        self._line(
            feeder, bus, self.random.random() < 0.7 if is_switchable is None else is_switchable
        )
        return bus

    def _line(self, one, other, is_switchable, **changes):
        net, random, is_cable = self.net, self.random, "charging" in self.features
        ends = random.permutation([one, other])
        values = {
            "length_km": random.uniform(0.5, 4),
            "r_ohm_per_km": random.uniform(0.1, 0.5),
            "x_ohm_per_km": random.uniform(0.1, 0.4),
            "c_nf_per_km": random.uniform(200, 2000) * is_cable,
            "g_us_per_km": random.uniform(0, 2) * is_cable,
        }
        line = pp.create_line_from_parameters(net, *ends, max_i_ka=1, **values | changes)
        if is_switchable:
            self.choices.append(("line", int(line)))
            if self._uses_line_switches:
                pp.create_switch(net, random.choice(ends), line, "l")

    def _coupler(self, bus, other, z_ohm):
        new = self._loaded_bus()
        self.choices.append(("switch", int(pp.create_switch(self.net, bus, new, "b", z_ohm=z_ohm))))
        self._line(new, other, is_switchable=True)

    def _add_second_source(self, bus, _):
        self._line(self._station(self._substation(self.random.uniform(1, 1.04))), bus, True)

    def _add_source_feeder(self, *_):
        """A ring that shares only the busbar with the rest."""
        self._line(self._station(self.buses[0], True), self.buses[0], True)

    def _add_held_voltage(self, bus, _):
        at = bus if self.random.random() < 0.5 else self._station(bus, False)
        pp.create_gen(self.net, at, self.random.uniform(0, 3), self.random.uniform(1, 1.02))

    def _add_shunts(self, bus, other):
        pp.create_shunt(self.net, bus, self.random.uniform(-3, 1), 0.02)
        pp.create_ward(self.net, other, 0.3, 0.1, 0.4, -0.2)
        pp.create_storage(self.net, other, -0.5, 1)

    def _add_zip_loads(self, *_):
        for column in ("z_p", "i_p", "z_q", "i_q"):
            shares = self.random.choice([0, 50], len(self.net.load))
            self.net.load[f"const_{column}_percent"] = shares.astype(float)

    def _add_fixed_loop(self, bus, other):
        first = self._station(bus, False)
        second = self._station(first, False)
        self._line(second, bus, is_switchable=False)
        self._line(first, other, is_switchable=True)

    def _add_parallel_line(self, bus, other):
        new = self._station(bus, False)
        self._line(new, bus, is_switchable=False)
        if self.random.random() < 0.5:
            self._line(new, other, is_switchable=True)

    def _add_ideal_switch(self, bus, other):
        self._coupler(self.random.choice([bus, self.buses[0]]), other, 0.0)

    def _add_lossy_switch(self, bus, other):
        self._coupler(bus, other, 0.3)

    def _add_lossless_line(self, *_):
        self.net.line.loc[self.random.choice(self.net.line.index), "r_ohm_per_km"] = 0.0

    def _add_series_capacitor(self, *_):
        self.net.line.loc[self.random.choice(self.net.line.index), "x_ohm_per_km"] = -0.1

    def _add_impedance(self, bus, other):
        pp.create_impedance(self.net, bus, new := self._loaded_bus(), 0.02, 0.03, 10, bf_pu=0.004)
        if self.random.random() < 0.5:
            self._line(new, other, is_switchable=True)

    def _add_xward(self, bus, _):
        pp.create_xward(self.net, bus, 0.3, 0.1, 0.1, 0.1, r_ohm=1, x_ohm=20, vm_pu=1.01)

    def _add_low_voltage_lateral(self, bus, _):
        net, low = self.net, pp.create_bus(self.net, 0.4)
        tap = self.random.integers(-2, 3)
        pp.create_transformer(
            net, self._station(bus, False), low, "0.63 MVA 20/0.4 kV", tap_pos=tap
        )
        pp.create_load(net, low, self.random.uniform(-0.4, 0.4), 0.1)
