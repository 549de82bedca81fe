import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qubo_pp.testing.graphs import SHAPES, network_of, plain_problem, random_ends, tree_losses_kw
from qubo_pp.topology.fixed_loops import reduce_fixed_loops
from qubo_pp.topology.graph import Graph
from qubo_pp.topology.spanning import all_trees, exact_count, log10_tree_count, spell_count

seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from([0.0, 0.4]))
@settings(max_examples=40)
def test_trees_are_listed_once_each_and_counted(seed, fixed_share):
    network = network_of(random_ends(seed, 8, 4), seed, fixed_share)
    listed = list(all_trees(network, network.open_today))
    assert sorted(map(sorted, listed)) == sorted(map(sorted, tree_losses_kw(network)))
    assert exact_count(log10_tree_count(network)) == len(listed)


@given(seeds)
@settings(max_examples=40)
def test_components_are_the_biconnected_ones(seed):
    network = network_of(random_ends(seed, 14, 4), seed)
    halved = nx.Graph()
    for link, (tail, head) in enumerate(network.ends.tolist()):
        nx.add_path(halved, [tail, f"{link}", head])
    expected = [
        sorted(int(node) for node in block if isinstance(node, str))
        for block in nx.biconnected_components(halved)
        if len(block) > 2
    ]
    found = [part.network_links.tolist() for part in plain_problem(network).components]
    assert sorted(found) == sorted(expected)


@pytest.mark.parametrize("shape", SHAPES)
def test_faces_obey_euler_and_chains_cover_every_link(shape):
    for component in plain_problem(network_of(SHAPES[shape], 0)).components:
        links = sorted(link for chain in component.chains for link in chain.links)
        assert links == list(range(component.link_count))
        if shape == "not planar":
            assert component.faces is None
        else:
            assert len(np.unique(component.faces)) == component.loop_count + 1


def test_parallel_fixed_links_become_one_with_their_joint_resistance():
    graph = Graph(3, np.array([[0, 1], [1, 0], [1, 2]]), np.zeros(3, bool))
    keep, resistance, is_meshed = reduce_fixed_loops(graph, np.array([1 + 4j, 2 + 5j, 3 + 1j]))
    assert keep.tolist() == [True, False, True]
    assert is_meshed.tolist() == [True, True, False]
    assert resistance[keep] == pytest.approx([(1 / (1 / (1 + 4j) + 1 / (2 + 5j))).real, 3])


def test_counts_too_large_to_be_exact_are_not_spelt_as_if_they_were():
    assert spell_count(np.log10(50751)) == "50,751"
    assert spell_count(np.log10(4.46e15)) == "about 4.5e15"
