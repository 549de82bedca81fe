"""The constrained and Ising forms, and what other tools send back."""

import json
from itertools import product

import dimod
import numpy as np
import pyscipopt
import pytest

import qubo_pp
from qubo_pp.encoders import FlowEncoder, MeshEncoder, PaperEncoder, WindingEncoder, winding_blocks
from qubo_pp.errors import InvalidSampleError, OptionError
from qubo_pp.problem.rules import change_cost, max_changes
from qubo_pp.qubo.constrained import constrained_model
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.qubo.hardware import hardware_needs
from qubo_pp.testing.graphs import SHAPES, network_of, plain_problem, tree_losses_kw
from tests.conftest import fresh_grid

BEST, WORSE = [5, 6, 7], [1, 5, 6]


class ByHand(MeshEncoder):
    """Has a constraint that needs auxiliary variables, and one that is only a polynomial."""

    def encode(self, component):
        encoding = super().encode(component)
        bits = [qubo_pp.Linear({label: 1}) for label in encoding.labels]
        encoding.penalty("not three").not_all(bits[:3])
        encoding.penalty("by hand").add_product(bits[0], bits[-1])
        return encoding


@pytest.mark.parametrize(
    ("encoder", "shape"),
    [
        (WindingEncoder(), "complete graph"),
        ("winding without faces", "complete graph"),
        (FlowEncoder(), "two components"),
        (PaperEncoder(), "two components"),
        (MeshEncoder(), "ring away from the root"),
        (ByHand(), "ring away from the root"),
    ],
)
def test_feasible_states_are_those_without_penalty_and_cost_their_loss(encoder, shape, monkeypatch):
    if isinstance(encoder, str):
        monkeypatch.setattr(winding_blocks, "find_faces", lambda *_: None)
        encoder = WindingEncoder()
    network = network_of(SHAPES[shape], 4)
    problem = plain_problem(network, [max_changes(network, 2), change_cost(network, 0.3)])
    qubo = Formulation(problem, encoder)
    cqm, labels = constrained_model([qubo]), qubo.labels
    assert list(cqm.variables) == labels
    states = np.array(list(product((0, 1), repeat=len(labels))), np.int8), labels
    is_feasible = np.ones(len(states[0]), bool)
    for constraint in cqm.constraints.values():
        excess = constraint.lhs.energies(states) - constraint.rhs
        is_feasible &= {"==": abs(excess), "<=": excess, ">=": -excess}[
            constraint.sense.value
        ] < 1e-9
        assert constraint.lhs.is_linear() or isinstance(encoder, ByHand)
    penalties = sum(family.energies(states) for family in qubo.families.values())
    assert is_feasible.tolist() == (penalties < 1e-9).tolist()
    assert is_feasible.sum() > 1
    losses_kw = tree_losses_kw(network)
    for row in states[0][is_feasible]:
        tree = qubo.configuration(sample := dict(zip(labels, row, strict=True)))
        expected_kw = losses_kw[tree] + 0.3 * len(tree ^ network.open_today)
        energy = cqm.objective.energy(sample) + problem.parts.unmeshed_loss_kw
        assert energy == pytest.approx(expected_kw)


@pytest.fixture(scope="module")
def qubo():
    return qubo_pp.build_qubo(fresh_grid("ladder"), scale=0.5)


@pytest.fixture(scope="module")
def files(qubo, tmp_path_factory):
    paths = qubo.export(tmp_path_factory.mktemp("forms") / "m", forms=["cqm", "ising"])
    return {path.name.removeprefix("m."): path for path in paths}


def test_scip_solves_the_lp_with_real_constraints(qubo, files, tmp_path):
    assert list(files) == ["cqm", "cqm.lp", "ising.json", "variables.json"]
    with files["cqm"].open("rb") as stream:
        stored = dimod.CQM.from_file(stream)
    assert stored.is_equal(qubo.to_cqm())
    assert {label.partition(".")[0] for label in stored.constraints} == {"c0_exit"}
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(files["cqm.lp"]))
    model.optimize()
    model.writeBestSol(str(tmp_path / "found.sol"))
    assert qubo_pp.decode_sample(files["variables.json"], tmp_path / "found.sol").open_lines == BEST
    assert model.getObjVal() == pytest.approx(qubo.bqm.energy(qubo.encode(BEST)), rel=1e-5)


def test_the_ising_file_has_the_qubos_energies_in_spins_and_in_paulis(qubo, files):
    stored = json.loads(files["ising.json"].read_text())
    bits = np.random.default_rng(0).integers(2, size=(20, len(qubo.bqm)))
    expected = qubo.bqm.energies((bits, stored["variables"])) - stored["offset"]
    spins, z = 2 * bits - 1, 1 - 2 * bits
    coupling = sum(bias * spins[:, i] * spins[:, j] for i, j, bias in stored["J"])
    assert spins @ stored["h"] + coupling == pytest.approx(expected)
    paulis = (bias * z[:, qubits].prod(axis=1) for _, qubits, bias in stored["paulis"])
    assert sum(paulis) == pytest.approx(expected)


def text(bits):
    return "".join(map(str, bits))


@pytest.mark.parametrize(
    ("form", "bit_order"),
    [
        (lambda best, worse, labels: best, None),
        (lambda best, worse, labels: 2 * np.array(best) - 1, None),
        (
            lambda best, worse, labels: {v: 2 * b - 1 for v, b in zip(labels, best, strict=True)},
            None,
        ),
        (lambda best, worse, labels: [worse, [1] * len(best), best], None),
        (lambda best, worse, labels: text(best), "big"),
        (lambda best, worse, labels: [text(worse)[::-1], text(best)[::-1]], "little"),
        (lambda best, worse, labels: {text(worse): 90, text(best): 1, "1" * len(best): 99}, "big"),
        (lambda best, worse, labels: {text(best)[:4:-1] + " " + text(best)[4::-1]: 1}, "little"),
    ],
)
def test_the_best_valid_sample_is_decoded_from_memory_and_from_json(
    form, bit_order, qubo, files, tmp_path
):
    best, worse = (list(qubo.encode(lines).values()) for lines in (BEST, WORSE))
    given = form(best, worse, list(qubo.bqm.variables))
    (tmp_path / "s.json").write_text(json.dumps(given, default=np.ndarray.tolist))
    assert qubo.decode(given, bit_order=bit_order).open_lines == BEST
    for sample in (given, tmp_path / "s.json"):
        decoded = qubo_pp.decode_sample(files["variables.json"], sample, bit_order=bit_order)
        assert decoded.open_lines == BEST


def test_a_sample_set_of_the_ising_form_and_counts_of_integers_decode(qubo):
    ising, best = qubo.to_ising(), list(qubo.encode(BEST).values())
    spins = dimod.SampleSet.from_samples(2 * np.array([[1] * len(best), best]) - 1, "SPIN", 0)
    assert set(spins.variables) == set(ising.h)
    assert qubo.decode(spins).open_lines == BEST
    assert qubo.decode({int(text(best)[::-1], 2): 0.5}, bit_order="little").open_lines == BEST


@pytest.mark.parametrize(
    ("sample", "bit_order", "cause"),
    [
        (lambda n: "0" * n, None, "needs its bit order"),
        (lambda n: {"01": 5}, "big", "2 values for"),
        (lambda n: [-1, 0] + [1] * (n - 2), None, "-1, not 0 or 1"),
        (lambda n: {"1" * n: "many"}, "big", "a number"),
        (lambda n: ["10" * (n // 2), "01" * (n // 2)], "big", "None of 2 samples is valid"),
        (lambda n: [], None, "no sample"),
        (lambda n: None, None, "not None"),
    ],
)
def test_a_faulty_sample_is_explained(sample, bit_order, cause, qubo):
    with pytest.raises(InvalidSampleError, match=cause):
        qubo.decode(sample(len(qubo.bqm)), bit_order=bit_order)


def test_unknown_forms_and_bit_orders_are_refused(qubo, tmp_path):
    with pytest.raises(OptionError, match="Choices: cqm, ising, qubo"):
        qubo.export(tmp_path / "m", forms=["qubo", "qasm"])
    assert not list(tmp_path.iterdir())
    with pytest.raises(OptionError, match="Choices: big, little"):
        qubo.decode("0", bit_order="left")


def test_hardware_needs(qubo, grid):
    needs, ising = qubo.hardware(), qubo.to_ising()
    sizes = [abs(bias) for *_, bias in ising.paulis]
    assert needs["two_qubit_terms_per_qaoa_layer"] == len(ising.J) == qubo.bqm.num_interactions
    assert (needs["smallest_coefficient"], needs["largest_coefficient"]) == (min(sizes), max(sizes))
    for chip in (needs["pegasus"], needs["zephyr"]):
        assert len(qubo.bqm) <= chip["least_physical_qubits"] <= chip["physical_qubits"] < 100
    large = qubo_pp.build_qubo(grid("case33bw"), encoder="mesh").hardware()
    assert (large["logical_qubits"], large["zephyr"]["physical_qubits"]) == (225, None)


def test_a_clique_of_six_fits_zephyr():
    needs = hardware_needs(dimod.generators.ran_r(1, 6, seed=0))
    assert 6 <= needs["zephyr"]["physical_qubits"] <= 14
