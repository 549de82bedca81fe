import itertools
import signal
import threading
import time

import dimod
import pandapower as pp
import pytest
from dwave.samplers import SimulatedAnnealingSampler

import qubo_pp
from qubo_pp._utils.control import Control
from qubo_pp.encoders import MeshEncoder
from qubo_pp.errors import (
    InvalidSampleError,
    NoSolutionError,
    OptionError,
    PluginError,
    TooLargeError,
    UnsupportedError,
)
from qubo_pp.grid.formats.finishing import empty_net
from qubo_pp.qubo.deadline import Deadline, OutOfTimeError
from tests.qubo.test_qubo import lattice

OPTIMUM = [6, 8, 13, 31, 36]
RAW = {"loss_model": "constant-current", "polish": False, "prove": False}
SHORT_TABU = {"sampler": "tabu", "sampler_options": {"max_calls": 60}, **RAW}


@pytest.mark.parametrize("sampler", ["exhaustive", "exact"])
def test_exact_samplers_prove_the_papers_optimum(sampler, grid):
    result = qubo_pp.reconfigure(grid("case33bw"), sampler=sampler)
    assert (result.open_lines, result.status) == (OPTIMUM, "model_optimal")
    assert result.sampler.lower_bound_kw == pytest.approx(127.361, abs=1e-3)
    assert any("not AC" in note for note in result.notes)


def test_scip_finds_the_optimum_without_a_start_and_admits_a_gap_without_time(grid):
    cold = {"sampler": "scip", "polish": False, "prove": False}
    found = qubo_pp.reconfigure(grid("case33bw"), sampler_options={"warm_start": False}, **cold)
    assert found.open_lines == OPTIMUM
    hurried = qubo_pp.reconfigure(grid("case33bw"), sampler_options={"max_seconds": 0}, **cold)
    assert not hurried.sampler.proven_optimal
    assert hurried.status == "best_found"
    assert hurried.sampler.lower_bound_kw < 127.361
    assert hurried.sampler.gap > 0


def test_exhaustive_counts_first_and_refuses_a_hopeless_number():
    with pytest.raises(TooLargeError, match=r"about 3\.3e13 spanning trees"):
        qubo_pp.reconfigure(lattice(6), sampler="exhaustive")


@pytest.mark.parametrize(
    ("encoder", "prune"), [("winding", False), ("mesh", True), ("flow", False), ("paper", True)]
)
def test_windows_reach_the_optimum_by_raw_samples_alone(encoder, prune, grid):
    result = qubo_pp.reconfigure(grid("case33bw"), encoder=encoder, prune=prune, **SHORT_TABU)
    assert result.open_lines == result.sampler.raw_open_lines == OPTIMUM
    assert (result.found_by, result.polish.changes) == ("tabu", 0)
    assert result.sampler.details["windows"] > 0
    assert result.sampler.details["largest_qubo_variables"] <= 60
    assert result.sampler.used_classical_bound == prune
    assert 0 < result.sampler.share_at_best <= result.sampler.share_valid <= 1


@pytest.mark.parametrize("sampler", [dimod.ExactSolver(), SimulatedAnnealingSampler])
def test_any_dimod_sampler_works(sampler, grid):
    options = {} if isinstance(sampler, dimod.ExactSolver) else {"num_reads": 100}
    result = qubo_pp.reconfigure(grid("ladder"), sampler=sampler, sampler_options=options, **RAW)
    assert result.open_lines == [5, 6, 7]


class AllZeros(dimod.Sampler):
    parameters = properties = ()

    def sample(self, bqm):
        return dimod.SampleSet.from_samples_bqm(dict.fromkeys(bqm.variables, 0), bqm)


@pytest.mark.parametrize("options", [{}, {"max_variables": 20}])
@pytest.mark.parametrize("prune", [False, True])
def test_no_valid_sample_is_a_failure_and_not_the_start(options, prune, grid):
    with pytest.raises(NoSolutionError, match="'AllZeros' returned no valid sample"):
        qubo_pp.reconfigure(
            grid("case33bw"),
            encoder="mesh",
            sampler=AllZeros(),
            sampler_options=options,
            prune=prune,
        )


def test_a_poor_sample_is_kept_apart_from_its_polished_form(grid):
    class Poor:
        def search(self, problem, run):
            return qubo_pp.Samples([{1, 32, 33, 35, 36}, {0}, {99}])

    raw = qubo_pp.reconfigure(grid("case33bw"), sampler=Poor(), **RAW)
    assert (raw.found_by, raw.changes) == ("today", 0)
    assert raw.sampler.share_valid == pytest.approx(1 / 3)
    polished = qubo_pp.reconfigure(grid("case33bw"), sampler=Poor(), prove=False)
    assert polished.found_by == "polish"
    assert polished.sampler.raw_open_lines == [1, 32, 33, 35, 36] != polished.open_lines


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sampler": "tabo"}, "Did you mean 'tabu'.*Choices: descent, exact, exhaustive, hybrid"),
        ({"encoder": "papr"}, "Choices: auto, exchanges, flow, mesh, paper, winding"),
        ({"loss_model": "x"}, "Choices: constant-current, three-phase, voltage-corrected"),
        ({"sampler": "sa", "sampler_options": {"num_read": 1}}, "Did you mean 'num_reads'"),
        ({"sampler_options": {"sweep": 1}}, "Choices: restarts, sweeps"),
        ({"sampler_options": {"restarts": 0}}, "restarts must be a whole number of 1"),
        ({"encoder_options": {"x": 1}}, "Choices: penalty_factor"),
        ({"encoder_options": {"penalty_factor": 0}}, "penalty_factor must be above 0"),
        ({"loss_model_options": {"x": 1}}, "takes no options"),
        ({"seed": -1}, "seed must be"),
        ({"time_limit_s": float("nan")}, "time_limit_s must be"),
    ],
)
def test_misspelt_names_and_options_list_the_choices(arguments, message, grid):
    with pytest.raises(OptionError, match=message):
        qubo_pp.reconfigure(grid("ladder"), **arguments)


class KeepsLinesClosed(MeshEncoder):
    def __init__(self, lines=()):
        self.lines = lines

    def encode(self, component):
        encoding = super().encode(component)
        for link, is_open in encoding.is_open.items():
            if component.network.link_indices[component.network_links[link]] in self.lines:
                encoding.penalty("kept closed").is_zero(is_open)
        return encoding


@pytest.mark.parametrize(
    ("sampler", "prune"),
    [("tree", False), ("tree", True), ("exhaustive", True), ("tabu", False), ("tabu", True)],
)
def test_no_sampler_returns_what_the_encoder_penalises(sampler, prune, grid):
    encoder = KeepsLinesClosed([6, 8])
    chosen = {"encoder": encoder, "sampler": sampler, "loss_model": "constant-current"}
    result = qubo_pp.reconfigure(grid("case33bw"), prune=prune, prove=False, **chosen)
    assert result.open_lines == [10, 27, 31, 32, 33]


def test_an_encoder_that_forbids_today_and_nearly_everything_else(grid, monkeypatch):
    monkeypatch.setattr("qubo_pp.samplers.admitted._TREES_BY_LOSS", 20)
    monkeypatch.setattr("qubo_pp.samplers.admitted._TREES_BY_PENALTY", 600)
    wanted = [3, 9, 14, 26, 32]
    encoder = KeepsLinesClosed(set(range(37)) - set(wanted))
    assert qubo_pp.reconfigure(grid("case33bw"), encoder=encoder, **RAW).open_lines == wanted


def test_scip_refuses_an_encoder_that_it_cannot_honour(grid):
    with pytest.raises(UnsupportedError, match="does not read the encoder's penalties"):
        qubo_pp.reconfigure(grid("ladder"), encoder=KeepsLinesClosed(range(9)), sampler="scip")


class NotBothOpen(MeshEncoder):
    def encode(self, component):
        encoding = super().encode(component)
        lines = component.network.link_indices[component.network_links]
        both = [is_open for link, is_open in encoding.is_open.items() if lines[link] in (5, 6)]
        if len(both) == 2:
            encoding.penalty("not both").not_all(both)
        return encoding


@pytest.mark.parametrize("sampler", ["tree", "exhaustive", "tabu"])
def test_a_kept_open_line_does_not_escape_the_encoders_penalties(sampler, grid):
    chosen = {"encoder": NotBothOpen(), "keep_open": [6]}
    result = qubo_pp.reconfigure(grid("ladder"), sampler=sampler, **chosen)
    assert {5, 6} & set(result.open_lines) == {6}
    with pytest.raises(InvalidSampleError, match="not both"):
        qubo_pp.build_qubo(grid("ladder"), **chosen).encode([5, 6, 7])


def test_compare_holds_an_encoder_to_the_optimum_that_it_admits(grid):
    encoders = {"free": "mesh", "bound": NotBothOpen()}
    free, bound = qubo_pp.compare(grid("ladder"), encoders=encoders, samplers=["tree"]).rows
    assert (free.encoder, free.share_optimal, bound.share_optimal) == ("free", 1, 1)
    assert bound.reference_loss_kw > free.reference_loss_kw


def two_components():
    net = empty_net()
    pp.create_buses(net, 3, 10)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], 1.0)
    ends, r_ohm = ([0] * 5, [1, 1, 2, 2, 2]), [0.2, 0.9, 1.2, 0.9, 1.1]
    pp.create_lines_from_parameters(net, *ends, 1, r_ohm, 0.1, 0, 1)
    net.line["in_service"] = [True, False, True, False, False]
    return net


def test_a_component_that_pruning_settles_does_not_spoil_the_others():
    result = qubo_pp.reconfigure(two_components(), sampler="tabu", prune=True, polish=False)
    assert result.open_lines == [1, 2, 4]


def test_reaching_the_cap_on_calls_is_reported():
    def warnings(calls):
        options = {"sampler_options": {"max_calls": calls}, "loss_model": "constant-current"}
        return qubo_pp.reconfigure(two_components(), sampler="tabu", **options).warnings

    assert "max_calls=1" in warnings(1)[0]
    assert warnings(2) == []


@pytest.mark.parametrize(
    ("claims", "message"),
    [({"lower_bound_kw": 1e6}, "gives the lower bound"), ({"valid_reads": 5}, "cannot be more")],
)
def test_a_claim_that_the_samples_disprove_is_refused(claims, message, grid):
    class Boastful:
        def search(self, problem, run):
            return qubo_pp.Samples([problem.start], **claims)

    with pytest.raises(PluginError, match=message):
        qubo_pp.reconfigure(grid("ladder"), sampler=Boastful())


def test_an_encoders_fault_is_not_put_down_to_the_sampler(grid):
    class Multiplies(MeshEncoder):
        admits_every_tree = True

        def encode(self, component):
            return qubo_pp.Linear() * qubo_pp.Linear()

    with pytest.raises(PluginError, match=r"encoder Multiplies.*add_product.*test_samplers"):
        qubo_pp.reconfigure(grid("ladder"), encoder=Multiplies(), sampler="tabu")


def test_any_cqm_sampler_works_whole_and_in_windows(grid):
    chosen = {"sampler": dimod.ExactCQMSolver(), **RAW}
    assert qubo_pp.reconfigure(two_components(), **chosen).open_lines == [1, 2, 4]
    result = qubo_pp.reconfigure(grid("ladder"), sampler_options={"max_variables": 6}, **chosen)
    assert (result.open_lines, result.sampler.details["windows"] > 0) == ([5, 6, 7], True)


def test_a_single_invalid_read_is_told_about_num_reads(grid):
    class OneRead(AllZeros):
        parameters = ("num_reads",)

    with pytest.raises(NoSolutionError, match=r"one read a call.*num_reads"):
        qubo_pp.reconfigure(grid("ladder"), encoder="mesh", sampler=OneRead())


def test_compare_takes_rules_and_options_for_each_sampler(grid):
    options = {"sa": {"num_reads": 3, "num_sweeps": 50}, "num_reads": 2}
    table = qubo_pp.compare(
        grid("case33bw"),
        encoders=["winding"],
        samplers=["sa", "tabu"],
        seeds=1,
        seconds_per_seed=0,
        max_changes=2,
        sampler_options=options,
    )
    assert [row.tries for row in table.rows] == [3, 2]
    best = qubo_pp.reconfigure(grid("case33bw"), sampler="exhaustive", max_changes=2, polish=False)
    assert table.is_proven
    assert table.reference_loss_kw == pytest.approx(best.model.after_kw)
    with pytest.raises(OptionError, match="'as'"):
        qubo_pp.compare(grid("ladder"), samplers=["sa"], sampler_options={"as": {"num_reads": 3}})


@pytest.mark.parametrize(
    ("status", "admits_every_tree", "sampler"),
    [
        ("time_limit", True, "tabu"),
        ("time_limit", False, "tree"),
        ("time_limit", False, "exhaustive"),
        ("interrupted", True, "tabu"),
        ("interrupted", False, "tabu"),
    ],
)
def test_an_encoder_that_never_ends_is_stopped(status, admits_every_tree, sampler, grid):
    threads = set()

    class Endless:
        def encode(self, component):
            if status == "interrupted" and not self.__dict__.setdefault("pressed", False):
                self.pressed = True
                signal.raise_signal(signal.SIGINT)
            threads.add(threading.current_thread())
            encoding = qubo_pp.Encoding()
            for number in itertools.count():
                encoding.variable(f"x_{number}", bool)
                time.sleep(0.005)

    (encoder := Endless()).admits_every_tree = admits_every_tree
    limit_s = 0.3 if status == "time_limit" else None
    result = qubo_pp.reconfigure(
        grid("ladder"), encoder=encoder, sampler=sampler, time_limit_s=limit_s
    )
    assert (result.status, result.sampler.reads) == (status, 0)
    assert any("Nothing was sampled" in note for note in result.notes)
    assert threads <= {threading.current_thread()}


@pytest.mark.parametrize(
    "work",
    [
        lambda encoding, x, family: encoding.variable("y", bool),
        lambda encoding, x, family: encoding.penalty("other"),
        lambda encoding, x, family: encoding.loss.add(x),
        lambda encoding, x, family: encoding.loss.add_square(x),
        lambda encoding, x, family: encoding.loss.add_form(["x"], [[1.0]]),
        lambda encoding, x, family: family.exactly_one([x]),
    ],
)
def test_every_way_to_add_to_an_encoding_checks_the_deadline(work):
    encoding, control = qubo_pp.Encoding(), Control()
    arguments = encoding, encoding.variable("x", bool), encoding.penalty("family")
    with Deadline(control, grace_s=1e-9).in_force():
        control.interrupted.set()
        with pytest.raises(OutOfTimeError):
            work(*arguments)
    work(*arguments)
