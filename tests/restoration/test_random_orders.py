"""Replay every step of random switching orders in pandapower."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pytest

import qubo_pp
from tests import truth
from tests.small_grids import LOADS_MW, RING, add_line, empty


def random_grid(seed):
    """Three feeders whose lines have breakers, disconnectors or whole bays, with generation."""
    random, net = np.random.default_rng(seed), empty()
    pp.create_buses(net, 6, 20.0)
    pp.create_ext_grid(net, 0)
    for line, (tail, head, km) in enumerate(RING):
        is_closed = line < 5
        if random.random() < 0.4:
            near, far = pp.create_buses(net, 2, 20.0)
            pp.create_switch(net, tail, near, "b", is_closed, type="DS")
            pp.create_switch(net, near, far, "b", is_closed, type="CB")
            add_line(net, far, head, km, random.uniform(0.15, 0.4))
            pp.create_switch(net, far, line, "l", is_closed, type="DS")
        else:
            add_line(net, tail, head, km, random.uniform(0.15, 0.4))
            kind = "CB" if tail == 0 else random.choice(["LBS", "DS"])
            pp.create_switch(net, tail, line, "l", is_closed, type=kind)
        pp.create_switch(net, head, line, "l", type=random.choice(["LBS", "LBS", "DS"]))
    pp.create_loads(net, list(LOADS_MW), random.uniform(0.2, 1.5, 5), 0.1)
    pp.create_sgen(net, int(random.integers(1, 6)), random.uniform(0.1, 1))
    return net, random


def supply(net):
    """Return the live buses, and the number of loops among them."""
    graph = pp.topology.create_nxgraph(net)
    live = graph.subgraph(nx.node_connected_component(graph, 0))
    return set(live), live.number_of_edges() - len(live) + 1


def is_live(net, line):
    opened = net.switch[(net.switch.et == "l") & (net.switch.element == line) & ~net.switch.closed]
    ends = set(net.line.loc[line, ["from_bus", "to_bus"]]) - set(opened.bus)
    return bool(net.line.in_service[line] and ends & supply(net)[0])


def replay(net, steps, faulted=None):
    customers = {*net.load.bus, *net.sgen.bus}
    for step in steps:
        is_isolating, at_first = getattr(step, "stage", "") == "isolate", supply(net)[0]
        for action in step.actions:
            live, loops = supply(net)
            column = "closed" if action.table == "switch" else "in_service"
            net[action.table].loc[action.index, column] = action.operation == "close"
            now_live, now_loops = supply(net)
            has_current = loops != now_loops or (live ^ now_live) & customers
            if action.is_disconnector and has_current and not is_isolating:
                assert step.flagged
                assert step.by_disconnector
            if faulted is not None and not is_isolating:
                assert not is_live(net, faulted)
        if is_isolating:
            continue
        assert step.flagged or not (at_first - supply(net)[0]) & customers
        shown = copy.deepcopy(net)
        shown.sgen.loc[[each.index for each in step.generation_off], "in_service"] = False
        solved = truth.run(shown)
        assert step.loss_kw == pytest.approx(truth.loss_kw(solved), abs=1e-3)
        assert step.min_vm_pu == pytest.approx(solved.res_bus.vm_pu.min())
        most_percent = solved.res_line.loading_percent.max()
        assert step.max_loading_percent == pytest.approx(most_percent, abs=0.01)
        assert step.flagged or most_percent <= 100.01


@pytest.mark.parametrize("seed", range(4))
def test_every_step_is_as_pandapower_finds_it(seed):
    net, random = random_grid(seed)
    switchable = "switched-lines,bus-switches"
    replay(copy.deepcopy(net), qubo_pp.reconfigure(net, switchable=switchable).switching_order)

    fault = int(random.choice([0, 2, 4]))
    if seed % 2:  # its breaker has tripped already
        far = net.line.from_bus[fault]
        is_own = (net.switch.et == "l") & (net.switch.element == fault) & (net.switch.bus == far)
        is_own |= (net.switch.et == "b") & (net.switch.element == far)
        net.switch.loc[is_own & (net.switch.type == "CB"), "closed"] = False
    plan = qubo_pp.restore(net, [fault], switchable=switchable)
    replay(net, plan.switching_order, fault)
    assert not is_live(net, fault)
    assert plan.unserved_mw == pytest.approx(
        net.load.p_mw[~net.load.bus.isin(supply(net)[0])].sum()
    )
    replay(net, plan.return_order)
    live, loops = supply(net)
    assert (set(net.load.bus) - live, loops) == (set(), 0)
