"""The encoder `exchanges`, by brute force over its bit strings and over all spanning trees."""

import json
from itertools import product

import dimod
import numpy as np
import pytest

import qubo_pp
from qubo_pp.encoders.exchanges import ExchangesEncoder
from qubo_pp.errors import InvalidSampleError
from qubo_pp.problem.rules import Rule, change_cost, max_changes
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.testing import graphs

# With generation, fixed links and periods. The last ones have room for several exchanges at once.
LADDER = [(0, 1), *((n, n + 2) for n in range(8)), (2, 3), (4, 5), (6, 7), (8, 9), (4, 5)]
NETWORKS = graphs.small_networks(0, seed=0) + [
    graphs.network_of(LADDER, n, 0.3, step_count=1 + n % 2) for n in range(3)
]
RAW = {"polish": False, "prove": False}


def energies_by_tree(problem, seed=None):
    random = None if seed is None else np.random.default_rng(seed)
    part = ExchangesEncoder().neighbourhood(problem, random=random)
    qubo = Formulation(part, ExchangesEncoder())
    strings = product((0, 1), repeat=len(qubo.labels))
    samples = [dict(zip(qubo.labels, bits, strict=True)) for bits in strings]
    assert all(qubo.sample(qubo.configuration(each)) == each for each in samples)
    assert not qubo.families
    return {
        qubo.configuration(s): qubo.bqm.energy(s) + part.parts.unmeshed_loss_kw for s in samples
    }


@pytest.mark.parametrize("has_groups", [False, True])
def test_every_bit_string_is_a_spanning_tree_and_its_energy_is_the_loss(has_groups):
    sizes = set()
    for seed, network in enumerate(NETWORKS):
        if has_groups:
            problem, truth_kw = graphs.grouped_problem(network, seed)
        else:
            problem, truth_kw = graphs.plain_problem(network), graphs.tree_losses_kw(network)
        for each in (None, seed) if problem.components else ():
            energies = energies_by_tree(problem, each)
            assert energies == pytest.approx({tree: truth_kw[tree] for tree in energies})
            sizes.add(len(energies))
    assert sizes >= {2, 4, 8}


@pytest.mark.parametrize("most", [2, 4])
def test_every_bit_string_obeys_the_rules_and_pays_the_costs(most):
    for network in NETWORKS[-3:]:
        items = [max_changes(network, most), change_cost(network, 0.7)]
        energies = energies_by_tree(graphs.plain_problem(network, items))
        truth_kw = graphs.tree_losses_kw(network)
        for tree, energy in energies.items():
            assert (changes := len(tree ^ network.open_today)) <= most
            assert energy == pytest.approx(truth_kw[tree] + 0.7 * changes)


def test_a_rule_that_allows_no_single_exchange_becomes_a_penalty():
    network = graphs.network_of([(0, 1), (1, 2), (2, 0), (0, 3), (3, 4), (4, 0)], 0)
    first, second = sorted(network.open_today)
    problem = graphs.plain_problem(network, [Rule("both or none", {first: 1, second: -1}, 0, 0)])
    qubo = Formulation(ExchangesEncoder().neighbourhood(problem), ExchangesEncoder())
    (penalty,) = qubo.families.values()
    assert [penalty.energy({qubo.labels[0]: bit}) for bit in (0, 1)] == [0, 1]


@pytest.mark.parametrize("sampler", ["random", "descent", "tabu", "sa"])
def test_samplers_reach_the_optimum_with_their_own_samples(sampler, grid):
    result = qubo_pp.reconfigure(grid("case33bw"), encoder="exchanges", sampler=sampler, **RAW)
    assert (result.open_lines, result.found_by) == ([6, 8, 13, 31, 36], sampler)
    assert result.sampler.share_valid == 1
    assert result.sampler.details["largest_qubo_variables"] <= 5


def test_only_samples_move_the_answer(grid):
    class Idle:
        def sample(self, bqm):
            return dimod.SampleSet.from_samples_bqm(dict.fromkeys(bqm.variables, 0), bqm)

    result = qubo_pp.reconfigure(grid("case33bw"), encoder="exchanges", sampler=Idle(), **RAW)
    assert result.changes == 0


def test_no_call_is_spent_on_exchanges_that_the_rules_forbid(grid):
    options = {"encoder": "exchanges", "sampler": "descent", "loss_model": "constant-current"}
    result = qubo_pp.reconfigure(grid("case33bw"), max_changes=0, **options, **RAW)
    assert (result.changes, result.sampler.details["calls"]) == (0, 1)


def test_its_qubo_says_that_it_is_one_neighbourhood(grid, tmp_path):
    qubo = qubo_pp.build_qubo(grid("case33bw"), encoder="exchanges")
    assert any("not the whole problem" in note for note in qubo.notes)
    assert (len(qubo.bqm), qubo.metrics()["penalty_weights_kw"]) == (3, [])
    assert set(qubo.today_sample().values()) == {0}
    description = qubo.export(tmp_path / "part")[-1]
    assert json.loads(description.read_text())["is_whole_problem"] is False
    opened = qubo_pp.decode_sample(description, [1] * 3).open_lines
    assert set(qubo.encode(opened).values()) == {1}
    with pytest.raises(InvalidSampleError, match="outside the neighbourhood"):
        qubo.encode([6, 8, 13, 31, 36])
