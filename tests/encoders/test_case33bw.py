"""The paper's own grid, over all its spanning trees."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from pandapower.networks import case33bw

import qubo_pp

OPTIMUM = [6, 8, 13, 31, 36]
COMMON_LINE_KW = 10.982401220148303


@cache
def every_tree():
    """Return the open lines and loss of each tree, by linear algebra on the net's own tables."""
    net = case33bw()
    incidence = np.zeros((33, 37))
    incidence[net.line.from_bus, range(37)], incidence[net.line.to_bus, range(37)] = -1, 1
    demand = np.zeros(33, complex)
    demand[net.load.bus] = net.load.p_mw - 1j * net.load.q_mvar
    meshed = np.linalg.lstsq(incidence[1:], demand[1:] / 12.66, rcond=None)[0]
    loops = np.linalg.svd(incidence)[2][32:].T
    opened = np.array(list(combinations(range(37), 5)))
    opened = opened[np.abs(np.linalg.det(loops[opened])) > 1e-9]
    currents = meshed - (loops @ np.linalg.solve(loops[opened], meshed[opened][..., None]))[..., 0]
    resistance_ohm = (net.line.r_ohm_per_km * net.line.length_km).to_numpy()
    return opened, 1000 * np.abs(currents) ** 2 @ resistance_ohm


def test_the_truth_itself_matches_the_paper():
    opened, losses_kw = every_tree()
    assert len(opened) == 50_751
    assert opened[losses_kw.argmin()].tolist() == OPTIMUM
    assert losses_kw.min() == pytest.approx(127.361, abs=1e-3)


@pytest.mark.parametrize("encoder", ["paper", "flow", "mesh"])
def test_energy_equals_the_loss_on_every_tree(encoder, grid):
    qubo = qubo_pp.build_qubo(grid("case33bw"), encoder=encoder)
    opened, losses_kw = every_tree()
    labels = list(qubo.encode(OPTIMUM))
    samples = np.array(
        [bytearray(qubo.encode(lines).values()) for lines in opened.tolist()], np.int8
    )
    energies = qubo.bqm.energies((samples, labels))
    assert np.abs(energies + COMMON_LINE_KW - losses_kw).max() < 1e-7


def test_paper_model_has_the_papers_size_and_energy(grid):
    qubo = qubo_pp.build_qubo(grid("case33bw"), encoder="paper", scale=0.01)
    metrics = qubo.metrics()
    assert metrics["variables_by_class"] == {
        "e": 24,
        "d": 4,
        "p": 23,
        "z": 577,
        "y": 434,
        "aux": 12,
    }
    assert metrics["interactions"] == 10_160
    assert metrics["interactions_by_family"]["loss"] == 6997
    assert metrics["spanning_trees"] == 50_751
    assert metrics["penalty_weights_kw"] == [200]
    assert qubo.bqm.energy(qubo.encode(OPTIMUM)) == pytest.approx(1.16379, abs=1e-5)
    assert qubo.decode(qubo.encode(OPTIMUM)).open_lines == OPTIMUM


@pytest.mark.parametrize(("encoder", "variables"), [("flow", 624), ("mesh", 225), ("auto", 225)])
def test_smaller_models(encoder, variables, grid):
    assert len(qubo_pp.build_qubo(grid("case33bw"), encoder=encoder).bqm) == variables
