"""Encoders by samplers, over seeds, on raw samples: no polishing and no AC ranking."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from qubo_pp._utils.control import Control, Progress
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp.api.build_qubo import pruned_by_descent
from qubo_pp.errors import (
    OptionError,
    QuboPPError,
    TooLargeError,
    UnsupportedError,
    blaming,
    check_number,
    unknown_choice,
)
from qubo_pp.io.sources import NetSource
from qubo_pp.problem.options import FIXED_LOSS_MODEL, Options, PluginOptions, Policy
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, checked_samples
from qubo_pp.qubo.encoding import admits_every_tree
from qubo_pp.qubo.formulation import Formulation, penalty_check
from qubo_pp.registry.discovery import Registry
from qubo_pp.registry.selection import Chosen, choose
from qubo_pp.samplers.bqm import BqmSampler
from qubo_pp.samplers.calls import Tally
from qubo_pp.samplers.contract import CappedSampler
from qubo_pp.samplers.exact import ExactSampler
from qubo_pp.samplers.exhaustive import ExhaustiveSampler
from qubo_pp.samplers.leap import LeapSampler
from qubo_pp.samplers.tree import TreeSampler
from qubo_pp.search.study import build_study
from qubo_pp.topology.graph import Configuration

CONFIDENCE = 0.99
# What the reference may cost: seconds for its proof, or trees to list if an encoder forbids some.
_PROOF_SECONDS, _MOST_TREES = 20.0, 300_000
_PROOF_GAP = 1e-6
_SAME_LOSS = 1e-7
# A whole search gets this many times as long as the reads of a bare QUBO.
_RUN_TIME_FACTOR = 30


@dataclass(frozen=True)
class Row:
    """One encoder with one sampler.

    Attributes:
        unit: What the shares count. A "read" is one sample of the bare, whole QUBO. A "run" is a
            whole search, by windows or by a sampler that uses the problem's structure.
        share_optimal: The share that reached `reference_loss_kw`.
        reference_loss_kw: The comparison's, unless the encoder forbids that tree: then its own.
        time_to_solution_s: The time to reach it with 99% confidence; None if it never was.
        error: Why this pair does not work, or ended early.
        share_unmoved: After a `warm_start`, the share that only returned its start. These are
            valid, and never optimal or best.
    """

    encoder: str
    sampler: str
    variables: int | None = None
    interactions: int | None = None
    unit: str | None = None
    tries: int = 0
    share_valid: float | None = None
    share_optimal: float | None = None
    best_loss_kw: float | None = None
    reference_loss_kw: float | None = None
    seconds_per_try: float | None = None
    time_to_solution_s: float | None = None
    error: str | None = None
    warm_start: bool = False
    share_unmoved: float | None = None


@dataclass(frozen=True)
class Comparison:
    """`reference_loss_kw` is the optimum of the loss model if `is_proven`, else the best seen."""

    grid: str
    loss_model: str
    pruned: bool
    reference_loss_kw: float
    is_proven: bool
    rows: list[Row]
    objective: str = "loss"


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


@keeping_filters()
def compare(
    net: NetSource,
    *,
    encoders: Sequence[Any] | Mapping[str, Any] = ("paper", "flow", "mesh"),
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
) -> Comparison:
    """Measure each encoder with each sampler on `net`.

    A dimod sampler draws reads of the bare QUBO for `seconds_per_seed`. A search gets one run per
    seed, and is stopped after 30 times as long. A pair that does not work gets a row that says why.
    A sampler's `max_calls` holds for each pair. Dictionaries give the rows names of your own.
    The rules are those of `reconfigure`. With an `objective`, each loss is the energy of
    `build_qubo`, which includes it. `sampler_options` go to every sampler, except that a
    dictionary under a sampler's name goes to that one: `{"sa": {"num_sweeps": 1000}}`.

    >>> (row,) = compare("case33bw", encoders=["winding"], samplers=["tree"], seeds=1).rows
    >>> row.variables, row.share_optimal, round(row.best_loss_kw, 3)
    (155, 1.0, 127.361)
    """
    check_number("seeds", seeds, least=1, whole=True)
    check_number("seconds_per_seed", seconds_per_seed)
    plugins = list(plugins) if isinstance(plugins, Iterator) else plugins
    registry = Registry(plugins)
    chosen_encoders = _choose_all(registry, "encoder", encoders)
    pairs = list(
        product(chosen_encoders, _choose_all(registry, "sampler", samplers, sampler_options))
    )
    options = replace(Options.among(locals()), sampler_options=None)
    study = build_study(net, options, chosen_encoders)
    problem, priced = study.priced_problem()
    if not problem.components:
        raise OptionError(study.notes[-1])
    reference_kw, is_proven = reference_loss_kw(problem)

    trials = []
    for done, (encoder, sampler) in enumerate(pairs):
        Control(progress=progress).report("Pairs", done, len(pairs))
        trials.append(trial := _Trial(encoder, sampler))
        try:
            with blaming(f"{encoder} with the sampler '{sampler.name}'"):
                _measure(trial, problem, prune, seeds, seconds_per_seed)
        except QuboPPError as error:
            trial.error = str(error)
    reference_kw = min([reference_kw, *(loss for trial in trials for loss in trial.losses_kw)])
    rows = []
    for encoder in chosen_encoders:
        own = [trial for trial in trials if trial.encoder is encoder]
        own_kw = [loss_kw for trial in own for loss_kw in trial.losses_kw]
        optimum_kw = reference_kw
        if own_kw and not admits_every_tree(encoder.instance):
            penalty = penalty_check(problem, encoder.instance)
            optimum_kw = min(_admitted_optimum_kw(problem, penalty), *own_kw)
        rows += [_row(trial, optimum_kw) for trial in own]
    names = study.grid.name, study.loss_model.name
    return Comparison(*names, prune, reference_kw, is_proven, rows, priced.get("objective", "loss"))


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
    named = given.items() if isinstance(given, Mapping) else [(None, choice) for choice in given]
    own = {key: value for key, value in (options or {}).items() if isinstance(value, Mapping)}
    shared = {key: value for key, value in (options or {}).items() if key not in own}
    chosen = []
    for name, choice in named:
        name = name or _name_of(choice)
        try:
            made = choose(registry, kind, choice, shared | dict(own.get(name, {})))
        except OptionError as error:
            if not (shared and len(given) > 1):
                raise
            hint = "An option goes to every sampler, unless it is given under the name of one."
            raise OptionError(f"{name}: {error} {hint}") from None
        chosen.append(replace(made, name=name))
    for name in own.keys() - (names := {each.name for each in chosen}):
        raise unknown_choice("sampler with options", name, names)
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
        started = time.perf_counter()
        answers = checked_samples(engine.search(sampled, run))
        trial.seconds += time.perf_counter() - started
        losses_kw = (loss_kw(frozenset(answer)) for answer in answers.configurations)
        trial.losses_kw.append(min(losses_kw, default=math.inf))
        trial.is_warm |= bool(answers.details.get("warm_start"))
        if trial.is_warm and trial.losses_kw[-1] == problem.objective_kw(problem.start):
            trial.losses_kw.pop()
            trial.unmoved += 1
        if isinstance(engine, CappedSampler) and engine.max_calls:
            engine.max_calls -= answers.details.get("calls", 0)
            if engine.max_calls <= 0:
                return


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
        with sampler.calls(Run(seed, Control(), qubo.encoder, lambda _: 0.0), tally) as calls:
            while drawn := calls.sample([[qubo]], {qubo: start}):
                trial.seconds, trial.error = tally.sample_s, tally.failure
                trial.is_warm, trial.unmoved = tally.warm_start, tally.unmoved_reads
                trial.losses_kw += [math.inf] * drawn[0].invalid
                for tree, count in drawn[0].found.items():
                    trial.losses_kw += [loss_kw(tree)] * count
                if trial.seconds >= (seed + 1) * seconds:
                    break


def _row(trial: _Trial, reference_kw: float) -> Row:
    tries = len(trial.losses_kw) + trial.unmoved
    if not tries:
        error = trial.error or "The sampler returned no reads."
        return Row(trial.encoder.name, trial.sampler.name, *trial.size, error=error)
    valid = [loss for loss in trial.losses_kw if math.isfinite(loss)]
    optimal = sum(loss <= reference_kw + _SAME_LOSS * abs(reference_kw) for loss in valid)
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
    )
