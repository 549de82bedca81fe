"""The D-Wave samplers on Ocean's mocks. No test here opens a connection."""

from unittest import mock

import dimod
import pytest
from dwave.cloud.exceptions import SolverFailureError, SolverNotFoundError
from dwave.samplers import SimulatedAnnealingSampler, TabuSampler
from dwave.system import (
    DWaveCliqueSampler,
    EmbeddingComposite,
    LazyFixedEmbeddingComposite,
    LeapHybridSampler,
)
from dwave.system.exceptions import FailoverCondition
from dwave.system.testing import MockDWaveSampler, MockLeapHybridSolver

import qubo_pp
from qubo_pp.errors import SolverServiceError, TooLargeError
from tests.samplers.test_samplers import RAW, two_components

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def chip(family="pegasus", shape=(3,)):
    return MockDWaveSampler(
        topology_type=family,
        topology_shape=list(shape),
        substitute_sampler=SimulatedAnnealingSampler(),
        substitute_kwargs={"num_sweeps": 200, "seed": 1},
    )


@pytest.mark.parametrize(("family", "shape"), [("pegasus", (3,)), ("zephyr", (2, 4))])
def test_qpu_sizes_windows_to_the_chip_and_stops_at_the_cap(family, shape, grid):
    device = chip(family, shape)
    device.sample = mock.Mock(wraps=device.sample)
    options = {"max_calls": 6, "num_reads": 20}
    with mock.patch("dwave.system.DWaveSampler", return_value=device) as connect:
        result = qubo_pp.reconfigure(
            grid("case33bw"),
            encoder="winding",
            sampler="qpu",
            sampler_options=options,
            polish=False,
            prove=False,
        )
    details = result.sampler.details
    assert connect.call_args.kwargs == {"failover": True}
    assert device.sample.call_count == details["calls"] == 6
    assert 10 < details["largest_qubo_variables"] <= 24
    assert 0 <= details["mean_chain_break_fraction"] < 1
    assert result.found_by == "qpu"
    assert result.ac_loss_after_kw < result.ac_loss_before_kw


@pytest.mark.parametrize("wrap", [lambda device: device, EmbeddingComposite])
def test_a_chip_can_be_passed_as_an_object(wrap, grid):
    options = {"num_reads": 30, "max_calls": 3}
    result = qubo_pp.reconfigure(
        grid("ladder"), sampler=wrap(chip(shape=(2,))), sampler_options=options
    )
    assert "mean_chain_break_fraction" in result.sampler.details


def test_a_failed_embedding_is_explained(grid):
    options = {"solver": chip(shape=(2,)), "window_variables": 300, "embedding_timeout_s": 0.1}
    with pytest.raises(TooLargeError, match="No embedding of 155 variables"):
        qubo_pp.reconfigure(
            grid("case33bw"), encoder="winding", sampler="qpu", sampler_options=options
        )


def test_hybrid_keeps_to_the_minimum_time_and_the_cap(grid):
    limits = []

    class Solver(MockLeapHybridSolver):
        def sample_bqm(self, problem, time_limit, **_):
            limits.append(time_limit)
            return mock.Mock(
                sampleset=SimulatedAnnealingSampler().sample(problem, num_reads=50, seed=1)
            )

    with mock.patch("dwave.system.samplers.leap_hybrid_sampler.Client") as client:
        client.from_config.return_value.get_solver.return_value = Solver()
        options = {"time_limit_s": 0.1, "max_calls": 1}
        result = qubo_pp.reconfigure(
            grid("ladder"), sampler="hybrid", sampler_options=options, polish=False, prove=False
        )
    assert limits == [1.0]
    assert (result.found_by, result.open_lines) == ("hybrid", [5, 6, 7])


@pytest.mark.parametrize("sampler", ["qpu", "hybrid"])
@pytest.mark.parametrize(
    ("error", "message"),
    [
        (ValueError("API token not defined"), "DWAVE_API_TOKEN"),
        (SolverNotFoundError("x"), "NotFound"),
    ],
)
def test_service_failures_are_one_clear_message(sampler, error, message, grid):
    with (
        mock.patch("dwave.cloud.Client.from_config", side_effect=error),
        pytest.raises(SolverServiceError, match=message),
    ):
        qubo_pp.reconfigure(grid("ladder"), sampler=sampler)


def sampled(model, **_):
    effort = {"timeout": None, "num_restarts": 2, "lower_bound_z": 1, "coefficient_z_first": 2000}
    return TabuSampler().sample(model, num_reads=4, seed=1, **effort)


@pytest.fixture
def hybrid_solver():
    """Leap's client, with a solver whose `sample_bqm` is a mock."""
    solver = MockLeapHybridSolver()
    solver.sample_bqm = mock.Mock(side_effect=lambda bqm, **_: mock.Mock(sampleset=sampled(bqm)))
    with mock.patch("dwave.system.samplers.leap_hybrid_sampler.Client") as client:
        client.from_config.return_value.get_solver.return_value = solver
        yield solver


class Wrapper:
    def __init__(self, inner):
        self.sample, self._inner = inner.sample, inner


@pytest.mark.parametrize(
    "wrap",
    [lambda s: s, lambda s: dimod.TruncateComposite(s, 5), Wrapper, qubo_pp.BqmSampler],
)
def test_a_hybrid_sampler_is_capped_however_it_is_passed(wrap, hybrid_solver, grid):
    sampler, options = wrap(LeapHybridSampler()), {"max_variables": 12}
    result = qubo_pp.reconfigure(grid("case33bw"), sampler=sampler, sampler_options=options, **RAW)
    assert hybrid_solver.sample_bqm.call_count == 10
    assert any("max_calls=10" in warning for warning in result.warnings)


def test_hybrid_sends_a_model_whole_and_its_components_together(hybrid_solver, grid):
    qubo_pp.reconfigure(grid("case33bw"), sampler="hybrid", encoder="winding", **RAW)
    assert qubo_pp.reconfigure(two_components(), sampler="hybrid", **RAW).open_lines == [1, 2, 4]
    assert [len(call.args[0]) for call in hybrid_solver.sample_bqm.call_args_list] == [155, 3]


def test_an_invalid_sample_of_one_component_keeps_that_of_the_other(hybrid_solver):
    def spoilt(bqm, **_):
        sample = dict(sampled(bqm).first.sample)
        sample |= {label: 0 for label in sample if label.startswith("c0")}
        return mock.Mock(sampleset=dimod.SampleSet.from_samples_bqm(sample, bqm))

    hybrid_solver.sample_bqm.side_effect = spoilt
    result = qubo_pp.reconfigure(two_components(), sampler="hybrid", encoder="mesh", **RAW)
    assert result.open_lines == [1, 2, 4]
    assert "No sample was valid for 1 part" in result.warnings[0]


@pytest.mark.parametrize(("options", "paid"), [({"max_variables": 20}, 4), ({}, 1)])
def test_a_service_error_keeps_what_was_paid_for(options, paid, hybrid_solver, grid):
    answer = hybrid_solver.sample_bqm.side_effect

    def until_the_quota_ends(bqm, **_):
        if hybrid_solver.sample_bqm.call_count > paid:
            raise SolverFailureError("quota")
        return answer(bqm)

    hybrid_solver.sample_bqm.side_effect = until_the_quota_ends
    result = qubo_pp.reconfigure(
        grid("case33bw"), sampler="hybrid", sampler_options=options, polish=False, prove=False
    )
    assert hybrid_solver.sample_bqm.call_count == paid + 1
    assert (result.found_by, "quota" in result.warnings[0]) == ("hybrid", True)
    assert result.ac_loss_after_kw < result.ac_loss_before_kw


def test_leaps_cqm_solver_gets_constraints_and_the_cap(hybrid_solver, grid):
    limits = ("variables", "constraints", "biases", "quadratic_variables")
    factors = ["variables", "biases", "constraints", "biases_multiplier"]
    hybrid_solver.properties = {
        "category": "hybrid",
        "parameters": {"time_limit": ""},
        "minimum_time_limit_s": 5,
        **{f"maximum_number_of_{name}": 10**5 for name in limits},
        **{f"num_{name}_multiplier": 0 for name in factors},
    }
    hybrid_solver.supported_problem_types = ["cqm"]
    hybrid_solver.sample_cqm = mock.Mock(
        side_effect=lambda cqm, **_: mock.Mock(sampleset=dimod.ExactCQMSolver().sample_cqm(cqm))
    )
    hybrid_solver.upload_problem = lambda file, **_: mock.Mock(
        result=mock.Mock(return_value=dimod.CQM.from_file(file.seek(0) or file))
    )
    options = {"max_variables": 8, "time_limit_s": 1}
    result = qubo_pp.reconfigure(
        grid("case33bw"), sampler="hybrid-cqm", sampler_options=options, **RAW
    )
    calls = hybrid_solver.sample_cqm.call_args_list
    assert [call.kwargs["time_limit"] for call in calls] == [5] * 10
    assert all(call.args[0].constraints for call in calls[:3])
    assert result.ac_loss_after_kw < 0.85 * result.ac_loss_before_kw


def clique_sampler(device):
    with mock.patch("dwave.system.samplers.clique.DWaveSampler", return_value=device):
        return DWaveCliqueSampler()


@pytest.mark.parametrize("wrap", [clique_sampler, LazyFixedEmbeddingComposite])
def test_samplers_that_embed_by_themselves_get_a_cap_and_windows_that_fit(wrap, grid):
    device = chip(shape=(2,))
    device.sample = mock.Mock(wraps=device.sample)
    assert qubo_pp.BqmSampler(wrap(device)).max_calls == 50
    options = {"num_reads": 10, "max_calls": 4}
    result = qubo_pp.reconfigure(
        grid("case33bw"), sampler=wrap(device), sampler_options=options, **RAW
    )
    assert device.sample.call_count == 4
    assert result.sampler.details["largest_qubo_variables"] <= 10


def test_reads_fit_the_chips_longest_run(grid):
    device = chip(shape=(2,))
    device.properties["problem_run_duration_range"] = [0, 100_000]
    device.sample = mock.Mock(wraps=device.sample)
    options = {"annealing_time": 2000, "num_reads": 500, "max_calls": 1}
    qubo_pp.reconfigure(grid("ladder"), sampler=device, sampler_options=options)
    assert 10 < device.sample.call_args.kwargs["num_reads"] < 100_000 / 2000


def test_another_chip_in_a_later_round_gets_its_own_embedding(grid):
    first, second = chip(shape=(3,)), chip("zephyr", (2, 4))
    second.sample = mock.Mock(wraps=second.sample)
    with mock.patch("dwave.system.DWaveSampler", side_effect=[first, *[second] * 20]):
        result = qubo_pp.reconfigure(
            grid("ladder"), sampler="qpu", sampler_options={"num_reads": 20}
        )
    assert second.sample.called
    assert [text for text in result.warnings if "hardly worth" not in text] == []


@pytest.mark.parametrize("wrap", [lambda device: device, EmbeddingComposite])
def test_a_failover_is_triggered_and_the_model_embedded_again(wrap, grid):
    class Failing(MockDWaveSampler):
        failovers = 0

        def sample(self, *args, **kwargs):
            if not self.failovers:
                raise FailoverCondition
            return super().sample(*args, **kwargs)

        def trigger_failover(self):
            vars(self).update(vars(chip("zephyr", (2, 4))), failovers=self.failovers + 1)

    device = Failing(topology_type="pegasus", topology_shape=[3])
    result = qubo_pp.reconfigure(
        grid("ladder"), sampler=wrap(device), sampler_options={"num_reads": 20}, **RAW
    )
    assert device.failovers == 1
    assert result.sampler.share_valid > 0
