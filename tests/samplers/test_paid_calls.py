"""The cap and the count hold at the chip, however a sampler reaches it. Mocks only."""

from functools import partial
from types import ModuleType

import dimod
import hybrid
import pytest
from dwave.preprocessing import SpinReversalTransformComposite
from dwave.samplers import SimulatedAnnealingSampler
from dwave.system import (
    AutoEmbeddingComposite,
    EmbeddingComposite,
    ReverseAdvanceComposite,
    ReverseBatchStatesComposite,
)
from dwave.system.testing import MockDWaveSampler

import qubo_pp
from qubo_pp.errors import OptionError
from tests.samplers.test_samplers import RAW

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Chip(MockDWaveSampler):
    def __init__(self, size=3):
        super().__init__(
            topology_type="pegasus",
            topology_shape=[size],
            substitute_sampler=SimulatedAnnealingSampler(),
            substitute_kwargs={"num_sweeps": 100, "seed": 1},
        )
        self.seen = []

    def sample(self, bqm, **parameters):
        samples = super().sample(bqm, **parameters)  # a model that does not fit is never sent
        self.seen.append(parameters)
        return samples


class Twice:
    def __init__(self, sample):
        self.draw = sample

    def sample(self, bqm):
        return dimod.concatenate([self.draw(bqm, num_reads=20) for _ in range(2)])


def by_closure(device):
    inner = EmbeddingComposite(device)
    return Twice(lambda bqm, **parameters: inner.sample(bqm, **parameters))


settings = ModuleType("settings")


def by_module(device):
    settings.inner = EmbeddingComposite(device)
    return Twice(lambda bqm, **parameters: settings.inner.sample(bqm, **parameters))


def by_workflow(device):
    on_chip = hybrid.QPUSubproblemAutoEmbeddingSampler(num_reads=20, qpu_sampler=device)
    step = hybrid.EnergyImpactDecomposer(size=20) | on_chip | hybrid.SplatComposer()
    return hybrid.HybridSampler(hybrid.Loop(step | hybrid.TabuProblemSampler(), max_iter=9))


@pytest.mark.parametrize(
    ("wrap", "options"),
    [
        (lambda device: Twice(EmbeddingComposite(device).sample), {}),
        (lambda device: Twice(partial(EmbeddingComposite(device).sample, chain_strength=90)), {}),
        (by_closure, {}),
        (by_module, {}),
        (AutoEmbeddingComposite, {"num_reads": 20}),
        (
            lambda device: ReverseAdvanceComposite(EmbeddingComposite(device)),
            {"num_reads": 20, "warm_start": True},
        ),
        (by_workflow, {}),
        (
            lambda device: ReverseBatchStatesComposite(EmbeddingComposite(device)),
            {"num_reads": 20, "anneal_schedule": [[0, 1], [5, 0.5], [10, 1]]},
        ),
        (
            lambda device: SpinReversalTransformComposite(EmbeddingComposite(device)),
            {"num_reads": 20, "num_spin_reversal_transforms": 2},
        ),
        (lambda device: device, {"num_reads": 20, "num_spin_reversal_transforms": 2}),
    ],
)
def test_the_calls_that_reach_the_chip_are_capped_and_reported(wrap, options, grid):
    sampler = wrap(device := Chip())
    options = options | {"max_calls": 5, "max_variables": 15}  # so that minorminer always succeeds
    result = qubo_pp.reconfigure(grid("case33bw"), sampler=sampler, sampler_options=options, **RAW)
    assert 4 <= len(device.seen) == result.sampler.details["calls"] <= 5
    assert "sample" not in vars(device)


def test_a_local_wrapper_has_no_cap(grid):
    sampler = Twice(partial(SimulatedAnnealingSampler().sample, num_sweeps=30, seed=0))
    options = {"max_variables": 20}
    result = qubo_pp.reconfigure(grid("case33bw"), sampler=sampler, sampler_options=options, **RAW)
    assert result.sampler.details["calls"] > 50


def test_a_chip_anneals_in_reverse_only_when_asked(grid):
    for is_warm in (False, True):
        options = {"solver": (device := Chip()), "num_reads": 20, "max_calls": 2}
        options |= {"warm_start": True} if is_warm else {}
        result = qubo_pp.reconfigure(grid("ladder"), sampler="qpu", sampler_options=options, **RAW)
        assert (
            result.sampler.details["warm_start"] == is_warm == ("initial_state" in device.seen[0])
        )
    times_us, fractions = zip(*device.seen[0]["anneal_schedule"], strict=True)
    assert fractions[0] == fractions[-1] == 1 > min(fractions)
    assert len(times_us) <= device.properties["max_anneal_schedule_points"]
    assert times_us[-1] <= device.properties["annealing_time_range"][1]


def test_a_warm_start_refuses_spin_reversals(grid):
    options = {"solver": Chip(), "warm_start": True, "num_spin_reversal_transforms": 2}
    with pytest.raises(OptionError, match="spin reversal"):
        qubo_pp.reconfigure(grid("ladder"), sampler="qpu", sampler_options=options)


def test_a_schedule_and_a_time_exclude_each_other(grid):
    options = {"solver": Chip(), "annealing_time": 10, "anneal_schedule": [[0, 0], [20, 1]]}
    with pytest.raises(OptionError, match="not both"):
        qubo_pp.reconfigure(grid("ladder"), sampler="qpu", sampler_options=options)


def test_batches_of_warm_starts_reach_the_chip_as_trees(grid):
    class Unmoving(Chip):
        def sample(self, bqm, initial_state, **_):
            return dimod.SampleSet.from_samples_bqm(
                {v: initial_state[v] for v in bqm.variables}, bqm
            )

    batches = ReverseBatchStatesComposite(EmbeddingComposite(Unmoving(4)))
    sampler = qubo_pp.BqmSampler(batches, warm_start=True, num_reads=3, max_calls=3)
    result = qubo_pp.reconfigure(grid("ladder"), encoder="flow", sampler=sampler, **RAW)
    assert result.sampler.share_valid == 1


def test_windows_shrink_while_a_chips_reads_are_invalid(grid):
    device = MockDWaveSampler(topology_type="pegasus", topology_shape=[6])
    options = {"solver": device, "num_reads": 50, "max_calls": 12, "max_variables": 60}
    result = qubo_pp.reconfigure(
        grid("case33bw"), encoder="winding", sampler="qpu", sampler_options=options, **RAW
    )
    assert result.sampler.details["shrunk_to_variables"] < 40
    assert result.ac_loss_after_kw < result.ac_loss_before_kw


def test_compare_counts_a_chips_reads(grid):
    options = {"solver": Chip(4), "num_reads": 30, "max_calls": 2}
    arguments = {"encoders": ["winding"], "samplers": ["qpu"], "sampler_options": options}
    (row,) = qubo_pp.compare(grid("ladder"), **arguments).rows
    assert (row.unit, row.tries) == ("read", 60)
    assert row.share_valid < 1


def test_a_restoration_says_that_its_sampler_was_capped():
    options = {"solver": Chip(), "num_reads": 50, "max_calls": 2, "window_variables": 10}
    plan = qubo_pp.restore("case33bw", [5], sampler="qpu", sampler_options=options)
    assert any("max_calls=2" in warning for warning in plan.warnings)


def test_a_cap_that_lets_no_sample_through_is_named_and_polishing_goes_on():
    sampler = Twice(EmbeddingComposite(Chip()).sample)
    result = qubo_pp.reconfigure(
        "case33bw",
        sampler=sampler,
        sampler_options={"max_calls": 1, "max_variables": 15},
        prove=False,
    )
    assert (result.found_by, result.open_lines) == ("polish", [6, 8, 13, 31, 36])
    assert any("No sample came back" in warning for warning in result.warnings)
