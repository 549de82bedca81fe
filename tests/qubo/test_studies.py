"""What a researcher needs without code of their own: weights, comparisons, grids and hardware."""

import pickle

import dimod
import networkx as nx
import numpy as np
import pandapower.topology
import pandas as pd
import pytest

import qubo_pp
from qubo_pp.errors import OptionError
from tests import truth
from tests.small_grids import three_feeders


@pytest.mark.parametrize("encoder", ["mesh", "winding"])
@pytest.mark.parametrize("factor", [0.01, 5])
def test_the_penalty_factor_sets_the_weight_exactly(encoder, factor, grid):
    options = {"penalty_factor": factor}
    qubo = qubo_pp.build_qubo(grid("ladder"), encoder=encoder, encoder_options=options)
    weights_kw, safe_kw = (qubo.metrics()[f"{kind}_weights_kw"] for kind in ("penalty", "safe"))
    assert weights_kw == pytest.approx([factor * kw for kw in safe_kw])
    assert any("times the safe one" in note for note in qubo.notes) == (factor < 1)


def test_a_subclass_keeps_its_low_margin(grid):
    class Weak(qubo_pp.encoders.WindingEncoder):
        def encode(self, component):
            encoding = super().encode(component)
            encoding.penalty_margin = 0.1
            return encoding

    metrics = qubo_pp.build_qubo(grid("ladder"), encoder=Weak()).metrics()
    assert metrics["penalty_weights_kw"][0] == pytest.approx(0.1 * metrics["safe_weights_kw"][0])
    assert any("0.1 times the safe one" in note for note in metrics["notes"])


def test_samples_keep_their_labels_in_any_container(grid, tmp_path):
    qubo = pickle.loads(pickle.dumps(qubo_pp.build_qubo(grid("ladder"), encoder="mesh")))
    reads = dimod.SampleSet.from_samples_bqm([qubo.encode([5, 6, 7])], qubo.bqm)
    frame = reads.to_pandas_dataframe().iloc[:, ::-1]
    frame.iloc[0][list(reads.variables)].to_json(path := tmp_path / "sample.json")
    for sample in (frame, frame.iloc[0], reads.to_serializable(), path):
        assert qubo.decode(sample).open_lines == [5, 6, 7]


def test_buses_without_load_leave_no_rounding_residue(grid):
    net = grid("case33bw")
    net.load.loc[[1, 2], ["p_mw", "q_mvar"]] = 0.0
    assert min(map(abs, qubo_pp.build_qubo(net, encoder="flow").bqm.quadratic.values())) > 1e-12


def test_the_tolerated_error_is_one_deviation_of_the_nearest_rival():
    net = three_feeders(switches=False)
    qubo = qubo_pp.build_qubo(net, encoder="winding")
    needs = qubo.hardware(embedding_timeout_s=0.01)
    scaled = qubo.bqm.spin.copy()
    scaled.normalize((-4, 4), (-2, 1))
    trees = [{v: 2 * x - 1 for v, x in qubo.encode(t).items()} for t in truth.radial_states(net)]
    trees.sort(key=scaled.energy)
    signs = [[*s.values(), *(s[u] * s[v] for u, v in scaled.quadratic)] for s in trees]
    errors = np.random.default_rng(0).normal(0, needs["tolerated_error"], (len(signs[0]), 4000))
    energies = scaled.energies(trees)[:, None] + np.array(signs) @ errors
    assert (energies[1:] < energies[0]).mean(axis=1).max() == pytest.approx(0.159, abs=0.02)
    assert (
        2.0 ** -needs["optimum_bits"]
        <= needs["tolerated_error"]
        < 2.0 ** (1 - needs["optimum_bits"])
    )


@pytest.mark.parametrize("loops", [0, 15])
def test_no_precision_is_given_without_a_choice_or_with_too_many_trees(loops):
    qubo = qubo_pp.build_qubo(qubo_pp.generate_grid(20, loops), encoder="winding")
    assert qubo.hardware()["optimum_bits"] is None


def test_a_real_embedding_is_searched_only_on_request(grid):
    qubo = qubo_pp.build_qubo(grid("case33bw"), encoder="exchanges")
    assert qubo.hardware()["pegasus"]["embedded_qubits"] is None
    assert qubo.hardware(embedding_timeout_s=30)["pegasus"]["embedded_qubits"] == 3


@pytest.mark.parametrize(("buses", "loops"), [(3, 1), (30, 0), (30, 25), (450, 60)])
def test_a_generated_grid_is_radial_and_has_the_size_asked_for(buses, loops):
    net = qubo_pp.generate_grid(buses, loops, seed=3)
    graph = pandapower.topology.create_nxgraph(net)
    assert nx.is_forest(graph)
    assert (len(graph), nx.number_connected_components(graph)) == (buses, len(net.ext_grid))
    assert (~net.line.in_service).sum() == loops
    assert truth.run(net).res_bus.vm_pu.min() > 0.9


def test_the_seed_decides_a_generated_grid():
    first, same, other = (qubo_pp.generate_grid(20, 3, seed=seed) for seed in (1, 1, 2))
    assert truth.same_tables(first, same)
    assert not truth.same_tables(first, other)


@pytest.mark.parametrize("sizes", [(2, 1), (10, 100), (10.5, 1), (10, -1), (10**9, 1), (None, 1)])
def test_impossible_sizes_are_refused(sizes):
    with pytest.raises(OptionError, match=r"buses|loops"):
        qubo_pp.generate_grid(*sizes)


def test_compare_takes_grids_and_encoder_options(grid, tmp_path):
    found = qubo_pp.compare(
        {"=ladder": grid("ladder"), "feeders": three_feeders()},
        encoders={"weak": "winding", "safe": "winding", "exchanges": "exchanges"},
        encoder_options={"weak": {"penalty_factor": 0.01}},
        samplers=["descent"],
        seeds=2,
        seconds_per_seed=0.05,
    )
    table = found.table.set_index(["grid", "encoder"])
    weak, safe, windows = (table.loc["=ladder", name] for name in ("weak", "safe", "exchanges"))
    assert weak.share_valid_high < safe.share_valid_low
    assert "0.01 times the safe one" in weak.notes
    assert list(table.window_variables.notna()) == [False, False, True] * 2
    # Wilson's interval for two of two is from 2 / (2 + 1.96 ** 2).
    assert (windows.share_optimal_low, windows.share_optimal_high) == pytest.approx(
        (0.3424, 1), 1e-3
    )
    assert safe.time_to_solution_low_s <= safe.time_to_solution_s <= safe.time_to_solution_high_s

    for (name, encoder, *_), steps in found.history.groupby(["grid", "encoder", "seed"]):
        assert steps.loss_kw.is_monotonic_decreasing
        assert steps.calls.is_monotonic_increasing
        assert steps.loss_kw.iloc[-1] == pytest.approx(table.best_loss_kw[name, encoder])
    found.write_table(tmp_path / "rows.csv")
    assert "<NA>" not in (tmp_path / "rows.csv").read_text()
    assert len(set(found.rows)) == 6
    written = pd.read_csv(tmp_path / "rows.csv")
    assert (list(written.tries), written.grid[0]) == (list(table.tries), "'=ladder")
