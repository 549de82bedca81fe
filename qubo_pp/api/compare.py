"""Encoders by samplers, over seeds, on raw samples: no polishing and no AC ranking."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from itertools import groupby, product
from typing import Any

from pandapower import pandapowerNet
from scipy.stats import binomtest

from qubo_pp._utils.control import Control, Progress
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp.api.build_qubo import pruned_by_descent
from qubo_pp.api.comparison import Comparison, Improvement, Row
from qubo_pp.errors import (
    OptionError,
    QuboPPError,
    TooLargeError,
    UnsupportedError,
    blaming,
    check_number,
    unknown_choice,
)
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.options import FIXED_LOSS_MODEL, Options, PluginOptions, Policy
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.selection import Chosen, choose, choose_encoder
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples, checked_samples
from qubo_pp.qubo.encoding import admits_every_tree, as_encoder
from qubo_pp.qubo.formulation import Formulation, penalty_check
from qubo_pp.samplers.bqm import BqmSampler
from qubo_pp.samplers.calls import Tally
from qubo_pp.samplers.contract import CappedSampler
from qubo_pp.samplers.exact import ExactSampler
from qubo_pp.samplers.exhaustive import ExhaustiveSampler
from qubo_pp.samplers.leap import LeapSampler
from qubo_pp.samplers.simulated_qpu import CAVEAT, SimulatedQpuSampler
from qubo_pp.samplers.tree import TreeSampler
from qubo_pp.search.study import Study, build_study
from qubo_pp.topology.graph import Configuration

CONFIDENCE = 0.99
# What the reference may cost: seconds for its proof, or trees to list if an encoder forbids some.
_PROOF_SECONDS, _MOST_TREES = 20.0, 300_000
_PROOF_GAP = 1e-6
_SAME_LOSS = 1e-7
# A whole search gets this many times as long as the reads of a bare QUBO.
_RUN_TIME_FACTOR = 30


@dataclass
class _Trial:
    encoder: Chosen
    sampler: Chosen
    size: tuple[int | None, int | None] = (None, None)
    unit: str = "run"
    seconds: float = 0.0
    losses_kw: list[float] = field(default_factory=list)  # infinite for an invalid try
    is_warm: bool = False
    unmoved: int = 0
    error: str | None = None
    window_variables: int | None = None
    history: list[Improvement] = field(default_factory=list)

    def record(self, step: Improvement, is_last: bool = False) -> None:
        """Add `step` to the history if it improves on its seed, or ends it."""
        last = self.history[-1] if self.history else None
        best_kw = last.loss_kw if last and last.seed == step.seed else math.inf
        if step.loss_kw < best_kw or (is_last and math.isfinite(best_kw)):
            step = step._replace(loss_kw=min(best_kw, step.loss_kw))
            self.history += [step] * (step != last)


@keeping_filters()
def compare(
    net: NetSource | Sequence[NetSource] | Mapping[str, NetSource],
    *,
    encoders: Sequence[Any] | Mapping[str, Any] = ("paper", "flow", "mesh", "winding"),
    samplers: Sequence[Any] | Mapping[str, Any] = ("sa", "tabu", "tree"),
    seeds: int = 3,
    seconds_per_seed: float = 1.0,
    prune: bool = False,
    loss_model: Any = FIXED_LOSS_MODEL,
    switchable: Policy = "auto",
    plugins: Iterable[Any] = (),
    sampler_options: PluginOptions = None,
    progress: Progress | None = None,
    keep_open: Iterable[int | str] = (),
    keep_closed: Iterable[int | str] = (),
    max_changes: int | None = None,
    change_cost_kw: float = 0.0,
    allow_phase_mismatch: bool = False,
    objective: Any = "loss",
    price_per_mwh: float | None = None,
    failure_rate: str | None = None,
    repair_time: str | None = None,
    customers: str | None = None,
    switching_time: float = 1.0,
    lost_load_per_mwh: float | None = None,
    loss_hours: float | None = None,
    encoder_options: PluginOptions = None,
) -> Comparison:
    """Measure each encoder with each sampler on `net`, or on each of several.

    A dimod sampler draws reads of the bare QUBO for `seconds_per_seed`. A search gets one run per
    seed, and is stopped after 30 times as long. A pair that does not work gets a row that says why.
    A sampler's `max_calls` holds for each pair. Dictionaries give the rows names of your own.
    The rules are those of `reconfigure`. With an `objective`, each loss is the energy of
    `build_qubo`, which includes it. `sampler_options` go to every sampler, except that a
    dictionary under a sampler's name goes to that one: `{"sa": {"num_sweeps": 1000}}`.
    `encoder_options` work in the same way.

    >>> (row,) = compare("case33bw", encoders=["winding"], samplers=["tree"], seeds=1).rows
    >>> row.variables, row.share_optimal, round(row.best_loss_kw, 3)
    (155, 1.0, 127.361)
    """
    check_number("seeds", seeds, least=1, whole=True)
    check_number("seconds_per_seed", seconds_per_seed)
    plugins = list(plugins) if isinstance(plugins, Iterator) else plugins
    registry = Registry(plugins)
    options = replace(
        Options.among(locals()), sampler_options=None, encoder_options=None
    ).reusable()
    chosen_encoders = _choose_all(registry, "encoder", encoders, encoder_options)
    chosen_samplers = _choose_all(registry, "sampler", samplers, sampler_options)
    pairs = list(product(chosen_encoders, chosen_samplers))
    # Every grid is read first, so that a bad one costs no sampling.
    studies: dict[str, Study] = {}
    for name, source in _named_grids(net):
        study = build_study(source, options, chosen_encoders)
        name = str(name or study.grid.name)
        if not study.problem.components:
            raise OptionError(f"{name}: {study.notes[-1]}")
        studies[f"{name} ({len(studies) + 1})" if name in studies else name] = study

    rows: list[Row] = []
    for name, study in studies.items():
        problem, priced = study.priced_problem()
        reference_kw, is_proven = reference_loss_kw(problem)
        trials = [_Trial(_encoder_for(registry, *pair), pair[1]) for pair in pairs]
        for done, trial in enumerate(trials, len(rows)):
            Control(progress=progress).report("Pairs", done, len(pairs) * len(studies))
            try:
                with blaming(f"{trial.encoder} with the sampler '{trial.sampler.name}'"):
                    _measure(trial, problem, prune, seeds, seconds_per_seed)
            except QuboPPError as error:
                trial.error = str(error)
        reference_kw = min([reference_kw, *(kw for trial in trials for kw in trial.losses_kw)])
        for encoder, group in groupby(trials, lambda trial: trial.encoder):
            own = list(group)
            own_kw = [loss_kw for trial in own for loss_kw in trial.losses_kw]
            optimum_kw = reference_kw
            if own_kw and not admits_every_tree(encoder.instance):
                penalty = penalty_check(problem, encoder.instance)
                optimum_kw = min(_admitted_optimum_kw(problem, penalty), *own_kw)
            rows += [replace(_row(t, optimum_kw), grid=name, proven_optimal=is_proven) for t in own]
    return Comparison(
        *(", ".join(studies), study.loss_model.name, prune),
        reference_kw if len(studies) == 1 else None,
        *(all(row.proven_optimal for row in rows), rows, priced.get("objective", "loss")),
    )


def _named_grids(given: Any) -> list[tuple[str | None, NetSource]]:
    if isinstance(given, pandapowerNet | str) or not isinstance(given, Iterable):
        return [(None, given)]
    if not (named := _named(given)):
        raise OptionError("There is no grid to compare on.")
    return named


def _named(given: Iterable[Any]) -> list[tuple[str | None, Any]]:
    return [*given.items()] if isinstance(given, Mapping) else [(None, each) for each in given]


def _encoder_for(registry: Registry, encoder: Chosen, sampler: Chosen) -> Chosen:
    """Let the sampler say what "auto" means, as it does in a run."""
    if encoder.name == "auto" and getattr(sampler.instance, "auto_encoder", None):
        return choose_encoder(registry, "auto", None, sampler)
    return encoder


def time_to_solution_s(share: float, seconds_per_try: float) -> float | None:
    """Return how long tries take until one has succeeded with 99% confidence."""
    if share == 0:
        return None
    tries = 1.0 if share >= CONFIDENCE else math.log(1 - CONFIDENCE) / math.log(1 - share)
    return tries * seconds_per_try


def _choose_all(
    registry: Registry,
    kind: str,
    given: Sequence[Any] | Mapping[str, Any],
    options: PluginOptions = None,
) -> list[Chosen]:
    if isinstance(given, str):
        raise OptionError("encoders and samplers take lists of names or objects.")
    own = {key: value for key, value in (options or {}).items() if isinstance(value, Mapping)}
    shared = {key: value for key, value in (options or {}).items() if key not in own}
    chosen = []
    for name, choice in _named(given):
        name = name or _name_of(choice)
        try:
            made = choose(registry, kind, choice, shared | dict(own.get(name, {})))
        except OptionError as error:
            if not (shared and len(given) > 1):
                raise
            hint = f"An option goes to every {kind}, unless it is given under the name of one."
            raise OptionError(f"{name}: {error} {hint}") from None
        chosen.append(replace(made, name=name))
    for name in own.keys() - (names := {each.name for each in chosen}):
        raise unknown_choice(f"{kind} with options", name, names)
    return chosen


def _name_of(choice: Any) -> str:
    named = choice.sampler if isinstance(choice, BqmSampler) else choice
    return named if isinstance(named, str) else getattr(named, "__name__", type(named).__name__)


def reference_loss_kw(problem: Problem) -> tuple[float, bool]:
    """Return the least objective that the sampler `exact` finds, and whether it is proven."""
    samples = ExactSampler(_PROOF_SECONDS).search(problem, Run(0, Control(), None, lambda _: 0.0))
    least_kw, bound_kw = problem.objective_kw(samples.configurations[0]), samples.lower_bound_kw
    return least_kw, bound_kw is not None and least_kw - bound_kw <= _PROOF_GAP * abs(least_kw)


def _admitted_optimum_kw(problem: Problem, penalty: Callable[[Configuration], float]) -> float:
    run = Run(0, Control(), None, penalty)
    try:
        samples = ExhaustiveSampler(_MOST_TREES).search(problem, run)
    except TooLargeError:
        samples = TreeSampler().search(problem, run)
    return min(map(problem.objective_kw, samples.configurations), default=math.inf)


def _measure(trial: _Trial, problem: Problem, prunes: bool, seeds: int, seconds: float) -> None:
    encoder = trial.encoder
    penalty = penalty_check(problem, encoder.instance)
    sampled = pruned_by_descent(problem, encoder)[0] if prunes else problem
    sampled = sampled if sampled.components else problem
    formulation = None
    with suppress(UnsupportedError):  # windows may still apply
        whole = Formulation(sampled, encoder.instance)
        whole.size.refuse_if_too_large()
        formulation, trial.size = whole, whole.bqm.shape

    def loss_kw(found: Configuration | None) -> float:
        is_valid = found is not None and problem.allows(found) and not penalty(found)
        return problem.objective_kw(found) if found is not None and is_valid else math.inf

    engine = copy.copy(trial.sampler.instance)
    with engine.connected() if isinstance(engine, LeapSampler) else nullcontext(engine) as reader:
        if isinstance(reader, BqmSampler) and formulation and reader.takes_bare(formulation):
            reader = reader.for_bare_reads()
            start = None
            if reader.warm_start and sampled.obeys_rules(problem.start):
                formulation = Formulation(sampled, encoder.instance, is_warm=True)
                start = problem.start
            _read(trial, reader, formulation, start, loss_kw, seeds, seconds)
            return
    for seed in range(seeds):
        control = Control.starting(time.time(), _RUN_TIME_FACTOR * seconds, None, None)
        run = Run(seed, control, encoder.instance, penalty, None if sampled is problem else problem)
        details = _search(trial, engine, sampled, run, loss_kw).details
        if details.get("windows"):
            largest = details.get("largest_qubo_variables", 0)
            trial.window_variables = max(largest, trial.window_variables or 0)
        trial.is_warm |= bool(details.get("warm_start"))
        if trial.is_warm and trial.losses_kw[-1] == problem.objective_kw(problem.start):
            trial.losses_kw.pop()
            trial.unmoved += 1
        if isinstance(engine, CappedSampler) and engine.max_calls:
            engine.max_calls -= details.get("calls", 0)
            if engine.max_calls <= 0:
                return


def _search(
    trial: _Trial,
    engine: Any,
    problem: Problem,
    run: Run,
    loss_kw: Callable[[Configuration], float],
) -> Samples:
    """Make one run, and record its best loss and the way there."""
    way, started = [], time.perf_counter()

    def note(tree: Configuration, calls: int) -> None:
        way.append((calls, time.perf_counter() - started, tree))

    answers = checked_samples(engine.search(problem, replace(run, on_found=note)))
    trial.seconds += (seconds := time.perf_counter() - started)
    best_kw = min((loss_kw(frozenset(tree)) for tree in answers.configurations), default=math.inf)
    trial.losses_kw.append(best_kw)
    for calls, found_s, tree in way:
        trial.record(Improvement(run.seed, calls, found_s, loss_kw(tree)))
    trial.record(Improvement(run.seed, answers.details.get("calls", 1), seconds, best_kw), True)
    return answers


def _read(
    trial: _Trial,
    sampler: BqmSampler,
    qubo: Formulation,
    start: Configuration | None,
    loss_kw: Callable[[Configuration], float],
    seeds: int,
    seconds: float,
) -> None:
    """Draw reads of `qubo`: at least one call per seed, and never more than the sampler's cap."""
    trial.unit, tally = "read", Tally()
    for seed in range(seeds):
        calls_before, seconds_before = tally.calls, tally.sample_s
        with sampler.calls(Run(seed, Control(), qubo.encoder, lambda _: 0.0), tally) as calls:
            while drawn := calls.sample([[qubo]], {qubo: start}):
                trial.seconds, trial.error = tally.sample_s, tally.failure
                trial.is_warm, trial.unmoved = tally.warm_start, tally.unmoved_reads
                trial.losses_kw += [math.inf] * drawn[0].invalid
                found_kw = [kw for t, n in drawn[0].found.items() for kw in [loss_kw(t)] * n]
                trial.losses_kw += found_kw
                spent = tally.calls - calls_before, tally.sample_s - seconds_before
                is_last = trial.seconds >= (seed + 1) * seconds or not calls.can_afford_a_call
                trial.record(Improvement(seed, *spent, min(found_kw, default=math.inf)), is_last)
                if is_last:
                    break


def _row(trial: _Trial, reference_kw: float) -> Row:
    tries = len(trial.losses_kw) + trial.unmoved
    if not tries:
        error = trial.error or "The sampler returned no reads."
        return Row(trial.encoder.name, trial.sampler.name, *trial.size, error=error)
    valid = [loss for loss in trial.losses_kw if math.isfinite(loss)]
    optimal = sum(loss <= reference_kw + _SAME_LOSS * abs(reference_kw) for loss in valid)
    valid_low, valid_high = _interval(len(valid) + trial.unmoved, tries)
    optimal_low, optimal_high = _interval(optimal, tries)
    notes = as_encoder(trial.encoder.instance).notes
    notes += [CAVEAT] * isinstance(trial.sampler.instance, SimulatedQpuSampler)
    return Row(
        trial.encoder.name,
        trial.sampler.name,
        *trial.size,
        unit=trial.unit,
        tries=tries,
        share_valid=(len(valid) + trial.unmoved) / tries,
        share_optimal=optimal / tries,
        best_loss_kw=min(valid, default=None),
        reference_loss_kw=reference_kw if math.isfinite(reference_kw) else None,
        seconds_per_try=trial.seconds / tries,
        time_to_solution_s=time_to_solution_s(optimal / tries, trial.seconds / tries),
        error=trial.error,
        warm_start=trial.is_warm,
        share_unmoved=trial.unmoved / tries if trial.is_warm else None,
        share_valid_low=valid_low,
        share_valid_high=valid_high,
        share_optimal_low=optimal_low,
        share_optimal_high=optimal_high,
        time_to_solution_low_s=time_to_solution_s(optimal_high, trial.seconds / tries),
        time_to_solution_high_s=time_to_solution_s(optimal_low, trial.seconds / tries),
        window_variables=trial.window_variables,
        notes=tuple(notes),
        history=tuple(trial.history),
    )


def _interval(successes: int, tries: int) -> tuple[float, float]:
    low, high = binomtest(successes, tries).proportion_ci(method="wilson")
    return float(low), float(high)
