import json

import dimod
import pytest
from dwave.samplers import TabuSampler

import qubo_pp
from qubo_pp.encoders import FlowEncoder
from qubo_pp.errors import InvalidSampleError, OptionError, UnsupportedError
from qubo_pp.testing import check_encoder
from tests.samplers.test_samplers import OPTIMUM, RAW

WARM, TODAY = {"warm_start": True}, [32, 33, 34, 35, 36]


@pytest.mark.parametrize("max_variables", [30, 2000])
@pytest.mark.parametrize("prune", [False, True])
def test_a_sampler_that_returns_its_starts_finds_nothing(max_variables, prune, grid):
    options = WARM | {"num_reads": 6, "max_variables": max_variables}
    result = qubo_pp.reconfigure(
        grid("case33bw"),
        sampler=dimod.IdentitySampler(),
        sampler_options=options,
        prune=prune,
        **RAW,
    )
    assert (result.open_lines, result.found_by) == (TODAY, "today")
    assert result.sampler.details["unmoved_reads"] > 0
    assert (result.sampler.share_valid, result.sampler.share_at_best) == (1, 0)


def test_compare_counts_a_returned_start_as_no_find(grid):
    samplers = {"idle": qubo_pp.BqmSampler(dimod.IdentitySampler(), num_reads=50, **WARM)}
    (row,) = qubo_pp.compare(
        grid("ladder"), encoders=["winding"], samplers=samplers, seconds_per_seed=0
    ).rows
    assert (row.warm_start, row.share_unmoved, row.share_optimal) == (True, 1, 0)
    assert row.best_loss_kw is None


def test_compare_is_cold_unless_asked(grid):
    arguments = {"encoders": ["winding"], "samplers": ["tabu", "sa"], "seconds_per_seed": 0}
    rows = qubo_pp.compare(grid("ladder"), sampler_options={"sa": WARM}, **arguments).rows
    assert [row.warm_start for row in rows] == [False, True]


def test_tabu_starts_a_large_whole_qubo_warm_and_solves_it(grid):
    options = {"max_variables": 2000}
    result = qubo_pp.reconfigure(grid("case33bw"), sampler="tabu", sampler_options=options, **RAW)
    assert (result.open_lines, result.found_by) == (OPTIMUM, "tabu")
    assert (result.sampler.details["windows"], result.sampler.details["warm_start"]) == (0, True)


def test_a_sampler_without_initial_states_cannot_start_warm(grid):
    with pytest.raises(OptionError, match="initial_states"):
        qubo_pp.reconfigure(grid("ladder"), sampler=dimod.RandomSampler(), sampler_options=WARM)


def test_todays_sample_is_exported_and_decodes_by_the_loaded_description(grid, tmp_path):
    qubo = qubo_pp.build_qubo(grid("case33bw"))
    description = json.loads(qubo.export(tmp_path / "model")[-1].read_text())
    assert description["today_sample"] == qubo.today_sample() == qubo.encode(TODAY)
    first = dimod.SampleSet.from_samples_bqm(qubo.today_sample(), qubo.bqm).first
    assert qubo_pp.decode_sample(description, first).open_lines == TODAY


def test_a_state_that_breaks_a_rule_has_no_sample(grid, tmp_path):
    qubo = qubo_pp.build_qubo(grid("case33bw"), keep_closed=[33])
    assert json.loads(qubo.export(tmp_path / "model")[-1].read_text())["today_sample"] is None
    with pytest.raises(InvalidSampleError, match="Today's state has no sample"):
        qubo.today_sample()


def test_check_encoder_says_how_many_graphs_it_skipped(caplog):
    class OneLoop(FlowEncoder):
        def encode(self, component):
            if component.loop_count > 1:
                raise UnsupportedError("Too many loops.")
            return super().encode(component)

    check_encoder(OneLoop(), random_graphs=0)
    assert "skipped" in caplog.text
    assert "Too many loops" in caplog.text


def test_the_users_own_initial_states_are_kept(grid):
    best = qubo_pp.build_qubo(grid("case33bw")).encode(OPTIMUM)
    options = {"max_variables": 200, "initial_states": best, "num_reads": 1}
    result = qubo_pp.reconfigure(grid("case33bw"), sampler="tabu", sampler_options=options, **RAW)
    assert (result.open_lines, result.sampler.details["warm_start"]) == (OPTIMUM, False)


def test_a_sampler_with_its_own_warm_start_gets_the_value(grid):
    given = set()

    class Own:
        parameters = ("warm_start",)

        def sample(self, bqm, warm_start):
            given.add(warm_start)
            return TabuSampler().sample(bqm, seed=0, timeout=None, num_restarts=0)

    qubo_pp.reconfigure(grid("ladder"), sampler=Own(), sampler_options={"warm_start": 3}, **RAW)
    assert given == {3}
