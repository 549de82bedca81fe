import json

import dimod
import pandapower as pp
import pyscipopt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qubo_pp
from qubo_pp.encoders import FlowEncoder, MeshEncoder, PaperEncoder, WindingEncoder
from qubo_pp.errors import FileError, InvalidSampleError, TooLargeError, UnsupportedError
from qubo_pp.grid.formats.finishing import empty_net
from qubo_pp.problem.rules import change_cost, max_changes
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.testing.graphs import SHAPES, network_of, plain_problem, tree_losses_kw

OPTIMUM = [6, 8, 13, 31, 36]
ENCODERS = [WindingEncoder(), MeshEncoder(), FlowEncoder(), PaperEncoder()]


@given(st.integers(0, 10**6), st.sampled_from(ENCODERS))
@settings(max_examples=20)
def test_ground_state_obeys_rules_and_costs_across_components(seed, encoder):
    network = network_of(SHAPES["two components"], seed)
    pair = qubo_pp.Rule("pair", {1: 1, 4: 2, 5: -1}, at_least=-1, at_most=2)
    rules = [max_changes(network, 2), pair]
    problem = plain_problem(network, [*rules, change_cost(network, 0.3)])
    objectives = {
        tree: loss_kw + 0.3 * len(tree ^ network.open_today)
        for tree, loss_kw in tree_losses_kw(network).items()
        if not any(rule.excess(tree) for rule in rules)
    }
    formulation = Formulation(problem, encoder)
    states = dimod.ExactSolver().sample(formulation.bqm)
    energies = states.record.energy + problem.parts.unmeshed_loss_kw
    decoded = zip(formulation.decode_all(states), energies, strict=True)
    assert {tree: kw for tree, kw in decoded if tree} == pytest.approx(objectives)
    assert energies.min() == pytest.approx(min(objectives.values()))
    for tree, objective_kw in objectives.items():
        energy = formulation.bqm.energy(formulation.sample(tree))
        assert energy + problem.parts.unmeshed_loss_kw == pytest.approx(objective_kw)


def test_a_pruned_model_is_small_says_so_and_keeps_the_optimum(grid):
    qubo = qubo_pp.build_qubo(grid("case33bw"), encoder="mesh", prune=True)
    assert len(qubo.bqm) <= 140
    assert "classical bound" in qubo.notes[-1]
    assert qubo.decode(qubo.encode(OPTIMUM)).open_lines == OPTIMUM


def test_an_invalid_sample_names_what_it_violates(grid):
    qubo = qubo_pp.build_qubo(grid("ladder"), encoder="paper")
    sample = qubo.encode([5, 6, 7])
    with pytest.raises(InvalidSampleError, match="violates: vertex"):
        qubo.decode(dict.fromkeys(sample, 0))
    with pytest.raises(InvalidSampleError, match="no value for"):
        qubo.decode({})
    with pytest.raises(InvalidSampleError, match="2, not 0 or 1"):
        qubo.decode({label: 2 * value for label, value in sample.items()})


@pytest.mark.parametrize(
    ("open_lines", "cause"),
    [
        ([6, 7], "1 loop closed"),
        ([2, 5, 6], "cuts off bus 3"),
        ([6, 7, 99], "no line 99"),
        ([0, 7, 8], "line 0 cannot open"),
        ([1, 2, 4], "cuts off"),
        ([1, 5, 6], "max-changes 2"),
    ],
)
def test_encode_says_why_a_configuration_is_invalid(grid, open_lines, cause):
    qubo = qubo_pp.build_qubo(grid("ladder"), keep_closed=[0], max_changes=2)
    with pytest.raises(InvalidSampleError, match=cause):
        qubo.encode(open_lines)


def lattice(side):
    net = empty_net()
    buses = pp.create_buses(net, side**2, 20)
    pairs = [(b, b + 1) for b in buses if (b + 1) % side] + [(b, b + side) for b in buses[:-side]]
    pp.create_lines_from_parameters(net, *zip(*pairs, strict=True), 1, 0.2, 0.1, 0, 0.3)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, buses, 0.01)
    return net


@pytest.mark.parametrize("encoder", ["auto", "paper"])
def test_a_huge_qubo_is_refused_and_windows_are_offered(encoder):
    with pytest.raises(TooLargeError, match="windows"):
        qubo_pp.build_qubo(lattice(25), encoder=encoder)


def test_mesh_explains_a_graph_that_is_not_planar_and_auto_takes_winding():
    net = lattice(3)
    for start, end in ((0, 8), (2, 6)):
        pp.create_line_from_parameters(net, start, end, 1, 0.2, 0.1, 0, 0.3)
    with pytest.raises(UnsupportedError, match="planar"):
        qubo_pp.build_qubo(net, encoder="mesh")
    assert "w" in qubo_pp.build_qubo(net).metrics()["variables_by_class"]


@pytest.fixture
def exported(grid, tmp_path):
    qubo = qubo_pp.build_qubo(grid("two_substations"))
    return qubo, *qubo.export(tmp_path / "model")


def test_scip_solves_the_exported_lp_and_its_solution_file_decodes(exported, grid, tmp_path):
    qubo, bqm_file, lp_file, description = exported
    with bqm_file.open("rb") as stream:
        assert dimod.BQM.from_file(stream) == qubo.bqm
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(lp_file))
    model.optimize()
    model.writeBestSol(str(tmp_path / "found.sol"))
    exact = qubo_pp.reconfigure(grid("two_substations"), sampler="exhaustive", polish=False)
    assert qubo_pp.decode_sample(description, tmp_path / "found.sol").open_lines == exact.open_lines
    assert model.getObjVal() == pytest.approx(exact.model.meshed_after_kw, rel=1e-5)


@pytest.mark.parametrize(
    "spell",
    [
        json.dumps,
        lambda s: json.dumps(list(s.values())),
        lambda s: json.dumps(dimod.SampleSet.from_samples(s, "BINARY", 0).to_serializable()),
        lambda s: "# Objective value = 3\r\n" + "".join(f"{k} {v}\r\n" for k, v in s.items()),
        lambda s: "".join(f'<variable name="{k}" index="1" value="{v}"/>\n' for k, v in s.items()),
        lambda s: "label;value\n" + "".join(f"{k};{v},0\n" for k, v in s.items()),
    ],
)
def test_solution_files_of_other_solvers_decode(exported, tmp_path, spell):
    qubo, *_, description = exported
    (tmp_path / "sample").write_text(spell(qubo.encode([101, 105, 108])))
    assert qubo_pp.decode_sample(description, tmp_path / "sample").open_lines == [101, 105, 108]


def test_wrong_files_are_named(exported, tmp_path):
    *_, description = exported
    (sample := tmp_path / "sample.sol").write_text("c7_x_1 1")
    with pytest.raises(FileError, match="c7_x_1 is not a variable"):
        qubo_pp.decode_sample(description, sample)
    description.write_text(
        description.read_text().replace('"format_version": 2', '"format_version": 3')
    )
    with pytest.raises(FileError, match="format version 3"):
        qubo_pp.decode_sample(description, sample)


def test_a_stored_description_of_format_version_1_still_decodes(tmp_path):
    stored = {
        "format": "qubo_pp.variables",
        "format_version": 1,
        "variables": ["c0_a", "c0_b"],
        "always_open": [{"table": "switch", "index": 4}],
        "is_open": [
            {"table": "line", "index": 7, "constant": 0.0, "linear": {"c0_a": 1.0}},
            {"table": "line", "index": 8, "constant": 1.0, "linear": {"c0_b": -1.0}},
        ],
        "penalties": {
            "same": {
                "offset": 0.0,
                "linear": {"c0_a": 1, "c0_b": 1},
                "quadratic": [["c0_a", "c0_b", -2]],
            }
        },
    }
    (file := tmp_path / "old.variables.json").write_text(json.dumps(stored))
    decoded = qubo_pp.decode_sample(file, {"c0_a": 0, "c0_b": 0})
    assert (decoded.open_lines, decoded.open_bus_switches) == ([8], [4])
