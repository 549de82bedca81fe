"""The classical model of an annealer, and which samplers get the encoder `exchanges`."""

import dimod
import pytest

import qubo_pp
from qubo_pp.errors import OptionError
from qubo_pp.samplers.simulated_qpu import SimulatedQpuSampler

RAW = {"polish": False, "prove": False}


def test_it_improves_a_grid_repeatably_and_says_what_it_is(grid):
    options = {"size": 2, "max_calls": 10}
    first, second = (
        qubo_pp.reconfigure(
            grid("case33bw"), sampler="simulated-qpu", sampler_options=options, **RAW
        )
        for _ in range(2)
    )
    assert (first.qubo.encoder, first.open_lines) == ("exchanges", [6, 8, 13, 31, 36])
    assert first.sampler.share_at_best == second.sampler.share_at_best < 1
    assert any("classical model" in warning for warning in first.warnings)


@pytest.mark.parametrize(
    ("error", "temperature", "resolves"), [(0, 1e-4, True), (0.05, 1e-4, False), (0, 0.164, False)]
)
def test_errors_and_heat_each_hide_a_small_bias(error, temperature, resolves):
    with SimulatedQpuSampler(size=2, error=error, temperature=temperature).opened() as chip:
        strong, weak = chip.nodelist[:2]
        bqm = dimod.BQM.from_ising({strong: 1000, weak: 1}, {})
        reads = [chip.sample(bqm, num_reads=1, seed=seed).first.sample for seed in range(20)]
    assert {read[strong] for read in reads} == {-1}
    assert ({read[weak] for read in reads} == {-1}) == resolves


@pytest.mark.parametrize(
    "options",
    [{"temperature": 0}, {"error": -1}, {"topology": "ring"}, {"size": 99}, {"solver": "x"}],
)
def test_bad_options_are_named(options, grid):
    with pytest.raises(OptionError, match=next(iter(options))):
        qubo_pp.reconfigure(grid("ladder"), sampler="simulated-qpu", sampler_options=options)


@pytest.mark.parametrize("sampler", ["tree", "descent", "random"])
def test_auto_keeps_the_whole_qubo_for_other_samplers(sampler, grid):
    result = qubo_pp.reconfigure(grid("ladder"), sampler=sampler, **RAW)
    assert (result.qubo.encoder, result.qubo.built) == ("auto", True)


def test_a_plugin_keeps_a_name_that_a_built_in_sampler_took_later(grid):
    class Mine:
        @qubo_pp.hookimpl
        def qubo_pp_samplers(self):
            return {"descent": dimod.ExactSolver}

    result = qubo_pp.reconfigure(
        grid("ladder"), plugins=[Mine()], sampler="descent", encoder="exchanges", **RAW
    )
    assert result.sampler.reads < 100  # one call of the built-in one draws so many
