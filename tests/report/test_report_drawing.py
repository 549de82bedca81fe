import json
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from qubo_pp.report.drawing import drawing_of
from qubo_pp.report.feeder_diagram import feeder_diagram
from qubo_pp.report.geodata import read_geodata
from qubo_pp.report.positions import WIDTH
from qubo_pp.report.voltage import voltage_profile
from qubo_pp.report.wiring import Wiring, wiring_of
from tests.modelling import modelled_grid


def drawn(result):
    return drawing_of(result._evidence.grid, result.before, result.after)


def geodata_of(net):
    grid = modelled_grid(net)
    return read_geodata(grid, wiring_of(grid))


def marked(panel, kind):
    return [mark.description.split(" (")[0] for mark in panel.marks if mark.kind == kind]


def geojson(coordinates):
    return json.dumps({"coordinates": coordinates})


def test_open_points_and_changes_are_marked(case33):
    before, after = drawn(case33).panels
    assert marked(before, "to_close") == marked(after, "closed")
    assert marked(after, "closed") == ["line 32", "line 33", "line 34", "line 35"]
    assert marked(after, "opened") == ["line 6", "line 8", "line 13", "line 31"]
    assert marked(after, "stays_open") == ["line 36"]
    assert sum(bool(mark.label) for mark in after.marks) == 8


def test_a_bus_bus_switch_and_the_lines_that_turn_round_are_marked(hostile):
    _, after = drawn(hostile).panels
    assert marked(after, "closed") == ["switch 7"]
    assert "S7" in [mark.label for mark in after.marks]
    assert len(after.strokes["rerouted"]) == 6 - hostile.open_lines[0]


def test_the_voltage_profile_follows_the_feeders(case33):
    before, after = voltage_profile(case33, case33._evidence).states
    assert before.points[17] == pytest.approx([17, 0.9131], abs=1e-4)
    assert after.points[:, 1].min() == pytest.approx(case33.after.min_vm_pu)
    assert len(after.segments) == 32


def test_unreadable_coordinates_are_estimated(ring, solve):
    result = solve(ring(located=True))
    faults = [None, np.nan, "", "{", "null", "[]", 7, '{"type": "Point"}', geojson([1])]
    faults += [geojson(xy) for xy in (["a", "b"], [None, 1], [1e300, 0], [[1, 2], [3]], [9e5, 0])]
    for fault in faults:
        result._evidence.grid.net.bus.at[3, "geo"] = fault
        drawing = drawn(result).canvas
        assert "estimated for 1 bus" in drawing.basis, fault
        assert drawing.bus_xy[3] == pytest.approx(drawing.bus_xy[[2, 4]].mean(axis=0), abs=8)


@pytest.mark.parametrize("cell", [None, geojson([3, 3])])
def test_buses_without_distinct_coordinates_are_laid_out(ring, solve, cell):
    net = ring()
    net.bus["geo"] = cell
    drawing = drawn(solve(net)).canvas
    assert drawing.basis.startswith("Schematic")
    assert pdist(drawing.bus_xy).min() > 50
    assert ((drawing.bus_xy > 0) & (drawing.bus_xy < [WIDTH, drawing.height])).all()


def test_longitudes_shrink_with_latitude_and_schematics_do_not(ring):
    net = ring(located=True)
    square = geodata_of(net).bus_xy
    assert np.ptp(square, axis=0) == pytest.approx([2, 2])
    net.bus["geo"] = [geojson([10 + x / 100, 59.99 + y / 100]) for x, y in square]
    assert np.ptp(geodata_of(net).bus_xy, axis=0) == pytest.approx([0.01, 0.02], rel=1e-3)


def test_routes_are_turned_to_fit_and_dropped_if_they_lie_elsewhere(ring):
    net = ring(located=True)
    net.line.at[0, "geo"] = geojson([[1, 0], [0.5, -0.5], [0, 0]])
    net.line.at[1, "geo"] = geojson([[50, 50], [51, 50]])
    routes = geodata_of(net).routes
    assert list(routes) == [0]
    assert routes[0][1:-1].tolist() == [[0, 0], [0.5, -0.5], [1, 0]]


@settings(max_examples=25)
@given(st.integers(5, 400), st.integers(1, 60), st.integers(0, 99))
def test_a_feeder_diagram_has_no_crossing_and_a_stub_for_each_tie(count, reach, seed):
    """From one long feeder to a bush, with two sources, ties and an island."""
    random, buses = np.random.default_rng(seed), np.arange(2, count)
    parents = np.maximum(0, buses - random.integers(1, reach + 1, len(buses)))
    ties = [random.choice(count, 2, replace=False) for _ in range(3)]
    ends = np.vstack([*ties, np.column_stack([parents, buses]), [count, count + 1]])
    elements = [("line", index) for index in range(len(ends))]
    wiring = Wiring(count + 2, elements, ends, np.ones(len(ends)), [0, 1])
    bus_xy, routes, stubs = feeder_diagram(wiring, {0, 1, 2})
    assert pdist(bus_xy).min() > 0.99
    assert {0, 1, 2} <= set(stubs)
    meeting = defaultdict(list)
    for branch, route in routes.items():
        assert {*map(tuple, route[[0, -1]])} == {*map(tuple, bus_xy[ends[branch]])}
        for start, end in pairwise(route.round(1) * 10 if branch not in stubs else ()):
            for point in np.linspace(start, end, round(np.abs(end - start).max()) + 1).round():
                meeting[tuple(point)].append(set(ends[branch]))
    assert all(set.intersection(*branches) for branches in meeting.values())
