"""Small feeders of the parts that utilities use, against every switch state in plain OpenDSS."""

import os
import random
from itertools import product

import networkx as nx
import numpy as np
import pytest

SEEDS = range(3 * int(os.environ.get("QUBO_PP_TEST_EFFORT", "1")))
SYSTEMS = ("wye", "delta", "four-wire")
SHORT = "r1=1e-3 x1=0 r0=1e-3 x0=0 c1=0 c0=0"
FOUR_WIRES = """nphases=4 cmatrix=[0|0 0|0 0 0|0 0 0 0]
~ rmatrix=[0.37|0.05 0.37|0.05 0.05 0.37|0.05 0.05 0.05 0.37]
~ xmatrix=[0.75|0.5 0.75|0.48 0.5 0.75|0.5 0.48 0.5 0.75]"""


class Feeder:
    """Two feeders with a switch each, and ties of several kinds between them.

    Attributes:
        switches: By name, the two buses, the lines, whether it is closed, and if it may change.
    """

    def __init__(self, seed):
        self.random, self.system = random.Random(seed), SYSTEMS[seed % 3]
        self.nodes = ".1.2.3.4" if self.system == "four-wire" else ".1.2.3"
        self.text, self.switches, self.fixed, self.ratings = [], {}, [], {}
        self.add_source()
        self.add_regulator()
        for side, km in (("a", 3), ("b", 1)):
            self.add_line(f"{side}1", "r" if side == "a" else "s", f"{side}1", km)
            self.add_switch(f"sw{side}", f"{side}1", f"{side}2", is_closed=True)
            self.add_line(f"{side}2", f"{side}2", f"{side}3", km)
            for bus in (f"{side}1", f"{side}3"):
                self.add_loads(bus, 200 * km)
        if self.random.random() < 0.5:
            self.add_switch("tie", "a3", "b3")
        else:  # a spare cable, open at both ends
            self.add_switch("tie", "a3", "x")
            self.add_line("spare", "x", "y", self.random.choice([0.2, 30]))
            self.add_switch("far end", "y", "b3")
        self.add_switch("edge", "b1", "neighbour")
        self.add_switch("locked", "a2", "b1", is_locked=True)

    def add_source(self):
        if self.system == "delta":
            self.text += [
                "New Circuit.t basekv=69 bus1=hv pu=1.02",
                "New Transformer.t buses=[hv s] conns=[delta delta] kvs=[69 12.47] xhl=3",
                "~ kvas=[20000 20000]",
            ]
        else:
            for name, node in (("Circuit.t", 1), ("Vsource.b", 2), ("Vsource.c", 3)):
                voltage = (
                    f"basekv=7.2 pu={self.random.uniform(1.02, 1.03)} angle={120 - 120 * node}"
                )
                self.text.append(f"New {name} phases=1 bus1=s.{node} {voltage} r1=0.02 x1=0.2")
        wires = FOUR_WIRES if self.system == "four-wire" else "r1=0.3 x1=0.35 r0=0.7 x0=1.1"
        self.text.append(f"New LineCode.c units=km {wires}")
        if self.system == "four-wire":
            self.text.append("New Reactor.earth phases=1 bus1=s.4 bus2=s.0 r=0.01 x=0")

    def add_regulator(self):
        """An open delta with its jumper, or one regulated phase and jumpers for the others."""
        units, jumpers, kv = (
            (("1.2", "3.2"), "2", 12.47) if self.system == "delta" else ("1", "23", 7.2)
        )
        for n, nodes in enumerate(units):
            self.text += [
                f"New Transformer.r{n} phases=1 buses=[s.{nodes} r.{nodes}] kvs=[{kv} {kv}]",
                "~ kvas=[5000 5000] xhl=0.01 %loadloss=0.001",
                f"New RegControl.r{n} transformer=r{n} winding=2 vreg=123 ptratio={kv / 0.12}",
            ]
        for node in jumpers + "4" * (self.system == "four-wire"):
            self.text.append(f"New Line.j{node} phases=1 bus1=s.{node} bus2=r.{node} {SHORT}")
        self.fixed.append(("s", "r"))

    def add_line(self, name, start, end, km):
        buses = f"bus1={start}{self.nodes} bus2={end}{self.nodes}"
        self.text.append(f"New Line.{name} {buses} linecode=c length={km} units=km")
        if name == "b1" and self.random.random() < 0.4:
            self.ratings[f"Line.{name}"] = 45
            self.text.append("~ normamps=45")
        self.fixed.append((start, end))

    def add_switch(self, name, start, end, is_closed=False, is_locked=False):
        is_ganged = self.random.random() < 0.5
        poles = [self.nodes] if is_ganged else [f".{n}" for n in self.nodes[1::2]]
        lines = [f"Line.{name}{'' if is_ganged else nodes[1]}" for nodes in poles]
        kind = (
            "locked"
            if is_locked
            else self.random.choice(["command", "disabled", "control", "recloser"])
        )
        for line, nodes in zip(lines, poles, strict=True):
            buses = f"phases={len(nodes) // 2} bus1={start}{nodes} bus2={end}{nodes}"
            self.text.append(f'New "{line}" {buses} switch=yes')
            state, own = "closed" if is_closed else "open", line.partition(".")[2]
            if kind in ("control", "locked"):
                control = f'"SwtControl.{own}" switchedobj="{line}" state={state} lock={is_locked}'
                self.text.append(f"New {control}")
            elif kind == "recloser":
                trips = "phasetrip=2000 groundtrip=2000"
                self.text.append(
                    f'New "Recloser.{own}" monitoredobj="{line}" {trips} state={state}'
                )
            elif not is_closed:
                self.text.append(f'Open "{line}" 1' if kind == "command" else f'Disable "{line}"')
        self.switches[name] = (start, end), lines, is_closed, is_locked

    def add_loads(self, bus, kw):
        ends = {"wye": ("1.0", "2.0", "3.0"), "four-wire": ("1.4", "2.4", "3.4")}
        for nodes in ends.get(self.system, ("1.2", "2.3", "3.1")):
            kv, power = 7.2 if self.system in ends else 12.47, kw * self.random.uniform(0.3, 0.7)
            name = f"Load.{bus}_{nodes[0]}"
            self.text.append(f"New {name} phases=1 bus1={bus}.{nodes} kv={kv} kw={power} pf=0.95")

    def radial_states(self):
        """Yield the closed switches of each radial state that feeds all loads, and nothing else."""
        free = [name for name, (*_, is_locked) in self.switches.items() if not is_locked]
        for flags in product((False, True), repeat=len(free)):
            closed = [name for name, flag in zip(free, flags, strict=True) if flag]
            graph = nx.MultiGraph([*self.fixed, *(self.switches[name][0] for name in closed)])
            fed = nx.node_connected_component(graph, "s")
            is_idle = "edge" in closed or (
                ("tie" in closed) != ("far end" in closed) and "x" in graph
            )
            if nx.is_forest(graph) and {"a3", "b3"} <= fed and not is_idle:
                yield closed

    def commands(self, closed):
        yield "disable SwtControl.*\ndisable Recloser.*"
        for name, (_, lines, was_closed, _) in self.switches.items():
            for line in lines if (name in closed) != was_closed else ():
                yield f'enable "{line}"\n{"close" if name in closed else "open"} "{line}" 1'


def customer_pu(engine):
    values = []
    for load in engine.Loads:
        first, second = np.asarray(engine.CktElement.Voltages()).view(complex)
        values.append(abs(first - second) / load.kV() / 1000)
    return np.array(values)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_answer_is_the_best_state_that_opendss_shows_within_the_limits(models, seed):
    feeder, allowed = Feeder(seed), []
    models.write(body="\n".join([*feeder.text, ""]), bases="69 12.47")
    for closed in feeder.radial_states():
        loss_kw, engine = models.loss_kw(*feeder.commands(closed)), models.engine
        amperes = dict(
            zip(engine.PDElements.AllNames(), engine.PDElements.AllMaxCurrents(), strict=True)
        )
        is_cool = all(amperes[name] <= rating for name, rating in feeder.ratings.items())
        if is_cool and np.abs(customer_pu(engine) - 1).max() < 0.05:
            allowed.append(loss_kw)

    result, changes = models.answer()
    assert result.before.loss_kw == pytest.approx(models.loss_kw(), rel=1e-9)
    assert result.after.loss_kw == pytest.approx(min(allowed), rel=2e-4)
    assert result.after.ok
    assert result.after.loss_kw == pytest.approx(models.loss_kw(changes), rel=1e-9)
    assert result.after.min_vm_pu == pytest.approx(customer_pu(models.engine).min(), abs=1e-3)
    assert not any(name in changes for name in ("edge", "locked", "Line.j"))
    later_kw = models.loss_kw(changes, "set mode=daily number=1")
    assert later_kw == pytest.approx(result.after.loss_kw, rel=1e-3)
