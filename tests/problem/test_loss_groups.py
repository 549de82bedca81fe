"""A loss of several groups of currents, against the sum of each group's loss on every tree."""

from dataclasses import replace

import numpy as np
import pytest

import qubo_pp
from qubo_pp import LossTerms
from qubo_pp._utils.control import Control
from qubo_pp.bounds.meshed_flow import prune
from qubo_pp.encoders import FlowEncoder, MeshEncoder, PaperEncoder, SmallestEncoder, WindingEncoder
from qubo_pp.errors import PluginError, UnsupportedError
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.selection import choose
from qubo_pp.problem.exchange import BranchExchange
from qubo_pp.problem.loss import check_terms
from qubo_pp.problem.sampling import Run
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.samplers.window_state import TreeState
from qubo_pp.testing.encoder_check import check_formulation
from qubo_pp.testing.graphs import SHAPES, grouped_problem, network_of, random_ends


@pytest.fixture(scope="module")
def examples():
    networks = [network_of(random_ends(n, 8, 3), n, 0.3, 1 + 2 * (n % 2)) for n in range(7)]
    networks.append(network_of(SHAPES["two components"], 1))
    found = [grouped_problem(network, seed) for seed, network in enumerate(networks)]
    return [(problem, truth) for problem, truth in found if problem.components]


def test_components_exchanges_windows_and_pruning_see_every_group(examples):
    for problem, truth in examples:
        exchange, start_kw = BranchExchange.of(problem), truth[problem.start]
        state = TreeState(problem, problem.start)
        links = [link for link in state.loop(0).tolist() if problem.may_open[link]]
        (window,) = state.window([0], links, merges=True).components
        for tree, loss_kw in truth.items():
            condensed = [component.condensed for component in problem.components]
            by_parts = sum(part.loss_kw(part.from_network(tree)) + kw for part, kw in condensed)
            assert problem.loss_kw(tree) == pytest.approx(loss_kw)
            assert by_parts + problem.parts.unmeshed_loss_kw == pytest.approx(loss_kw)
            for change_kw, closed, opened in exchange.exchanges(tree):
                assert loss_kw + change_kw == pytest.approx(truth[tree ^ {closed, opened}])
        for link in links:
            tree = problem.start - {links[0]} | {link}
            change_kw = window.loss_kw(window.from_network(tree)) - window.loss_kw(window.start)
            assert start_kw + change_kw == pytest.approx(truth[tree])
        best, runner_up = [*sorted(truth, key=truth.get)][:2]
        assert prune(problem.starting_at(runner_up)).allows(best)


@pytest.mark.parametrize(
    "encoder", [WindingEncoder, MeshEncoder, FlowEncoder, PaperEncoder, SmallestEncoder]
)
def test_the_energy_is_the_loss_of_all_groups_and_nothing_undercuts_it(encoder, examples):
    for problem, truth in examples[::2]:
        formulation = Formulation(problem, encoder())
        assert check_formulation(formulation, truth) == len(truth)
        biases = np.abs([*formulation.bqm.linear.values(), *formulation.bqm.quadratic.values()])
        assert biases[biases > 0].min() > 1e-100


@pytest.mark.parametrize("name", ["tree", "exhaustive", "exact", "scip"])
def test_samplers_find_the_optimum_of_the_sum(name, examples):
    if name == "scip":
        pytest.importorskip("pyscipopt")
    options = {"warm_start": False} if name in ("exact", "scip") else {}
    sampler = choose(Registry(()), "sampler", name, options).instance
    assert any(
        min(truth, key=truth.get) != min(truth, key=replace(problem, further_groups=()).loss_kw)
        for problem, truth in examples
    )
    for problem, truth in examples:
        samples = sampler.search(problem, Run(0, Control(), WindingEncoder(), lambda _: 0.0))
        assert truth[samples.configurations[0]] == pytest.approx(min(truth.values()))
        if name != "tree":
            assert samples.lower_bound_kw == pytest.approx(min(truth.values()), rel=1e-4)


def test_an_encoder_whose_variables_follow_the_weights_is_refused(examples):
    class ByWeight:
        def encode(self, component):
            encoding = WindingEncoder().encode(component)
            encoding.variable(f"x_{round(component.weights_kw.sum())}", lambda tree: False)
            return encoding

    with pytest.raises(UnsupportedError, match="several groups"):
        Formulation(examples[0][0], ByWeight()).encoding("c0_")


def test_every_group_is_checked():
    network = network_of(SHAPES["ring"], 0, step_count=3)
    good = LossTerms(np.ones(3), network.power_mva)
    assert len(check_terms(good + LossTerms(np.ones(3), np.ones(3)), network, "m").by_group()) == 2
    with pytest.raises(PluginError, match="negative"):
        check_terms(good + LossTerms(-np.ones(3), network.power_mva), network, "m")


def test_a_loss_model_with_groups_is_exported_and_decoded(grid, tmp_path):
    class Halves:
        def terms(self, network):
            weights_kw, is_odd = 1000 * network.resistance_pu, np.arange(network.link_count) % 2
            odd, even = weights_kw * is_odd, weights_kw * (1 - is_odd)
            return LossTerms(odd, network.power_mva) + LossTerms(even, network.power_mva)

    whole = qubo_pp.build_qubo(grid("case33bw"))
    halves = qubo_pp.build_qubo(grid("case33bw"), loss_model=Halves())
    best, other = [6, 8, 13, 31, 36], [32, 33, 34, 35, 36]
    for lines in (best, other):
        energies = [qubo.bqm.energy(qubo.encode(lines)) / qubo.scale for qubo in (whole, halves)]
        assert energies[0] + whole.unmeshed_loss_kw == pytest.approx(
            energies[1] + halves.unmeshed_loss_kw
        )
    samples = [halves.encode(other), halves.encode(best)]
    assert qubo_pp.decode_sample(halves.export(tmp_path / "q")[-1], samples).open_lines == best
