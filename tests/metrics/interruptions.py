"""Random nets with failure data, and their indices by following each fault through networkx."""

import networkx as nx
import numpy as np
import pandapower as pp

from tests.small_grids import add_line, empty


def net_with_failures(seed, buses=7, ties=2, kinds=("LBS",), share_switched=1.0):
    """A tree with ties. Every line has a switch at its first bus, and some at their second."""
    random, net = np.random.default_rng(seed), empty()
    pp.create_buses(net, buses, 20.0)
    pp.create_ext_grid(net, 0)
    pairs = [(0, 1), (0, 2), *((int(random.integers(1, bus)), bus) for bus in range(3, buses))]
    while len(pairs) < buses - 1 + ties:
        if (pair := tuple(sorted(random.choice(buses, 2, replace=False).tolist()))) not in pairs:
            pairs.append(pair)
    for line, (tail, head) in enumerate(pairs):
        add_line(net, tail, head, random.uniform(0.5, 4))
        is_tie = line >= buses - 1
        if is_tie or random.random() < share_switched:
            pp.create_switch(net, tail, line, "l", not is_tie, random.choice(kinds))
        if random.random() < 0.5:
            pp.create_switch(net, head, line, "l", True, random.choice(kinds))
    net.line["failures_per_year"] = random.uniform(0.01, 0.4, len(pairs))
    net.line["repair_hours"] = random.uniform(2, 12, len(pairs))
    pp.create_loads(net, range(1, buses), random.uniform(0.1, 1.5, buses - 1), 0.05)
    net.load["customers"] = random.integers(1, 500, buses - 1)
    return net


def indices(net, switching_hours=1.0):
    """For lines and one source at bus 0, where each line has a breaker."""
    terminals = nx.Graph()
    for line in net.line.itertuples():
        for bus in (line.from_bus, line.to_bus):
            own = net.switch[(net.switch.element == line.Index) & (net.switch.bus == bus)]
            trips = bus == 0 or own.type.isin(["CB", "fuse"]).any()
            states = {"closed": own.closed.all(), "parts": trips or len(own), "trips": trips}
            terminals.add_edge(bus, f"line {line.Index}", **states)

    def where(test):
        return nx.subgraph_view(terminals, filter_edge=lambda a, b: test(terminals[a][b]))

    paths = nx.shortest_path(where(lambda edge: edge["closed"]), 0)
    totals = np.zeros(3)
    for line in net.line.itertuples():
        if (path := paths.get(f"line {line.Index}")) is None:
            continue
        tripped = [far for near, far in nx.utils.pairwise(path) if terminals[near][far]["trips"]]
        zone = nx.node_connected_component(where(lambda edge: not edge["parts"]), path[-1])
        spared = nx.node_connected_component(terminals.subgraph(terminals.nodes - zone), 0)
        for load in net.load.itertuples():
            if tripped[-1] in paths[load.bus]:
                hours = switching_hours if load.bus in spared else line.repair_hours
                each = [load.customers, load.customers * hours, load.p_mw * hours]
                totals += line.failures_per_year * np.array(each)
    customers = net.load.customers.sum()
    return {"saifi": totals[0] / customers, "saidi": totals[1] / customers, "eens": totals[2]}
