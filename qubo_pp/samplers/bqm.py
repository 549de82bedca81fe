"""Let any dimod sampler search a problem, whole or in windows."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import islice
from typing import Any

import dimod
import numpy as np

from qubo_pp._utils.parallel import core_count
from qubo_pp._utils.wording import counted
from qubo_pp.errors import (
    NoSolutionError,
    OptionError,
    UnsupportedError,
    check_number,
    unknown_choice,
)
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples
from qubo_pp.qubo.constrained import constrained_model
from qubo_pp.qubo.deadline import OutOfTimeError
from qubo_pp.qubo.encoding import Size, as_encoder
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.samplers.calls import Calls, Pack, SamplerCall, Tally
from qubo_pp.samplers.contract import DimodSampler
from qubo_pp.samplers.embedding import SPIN_REVERSALS
from qubo_pp.samplers.metering import Meter
from qubo_pp.samplers.service import Service
from qubo_pp.samplers.warm_start import (
    check_warm_start,
    starting_trees,
    warm_model,
    warm_parameters,
)
from qubo_pp.samplers.windows import Windows
from qubo_pp.topology.graph import Configuration

_LIMITS = ("max_variables", "window_variables", "max_calls")
_MAX_VARIABLES = 2000
# Few samplers find the optimum of a larger window. A paid one has few calls, so its are larger.
_WINDOW_VARIABLES, _PAID_WINDOW_VARIABLES = 100, 1000
# Samplers keep a dense matrix, which would not fit beyond this.
_MOST_BARE_VARIABLES = 5000
_KEPT_PER_COMPONENT = 10
# A warm sampler starts again from its best tree, until so many calls in a row bring nothing.
_IDLE_WARM_CALLS, _IDLE_PAID_WARM_CALLS = 8, 1
_ONE_READ = "The sampler drew one read a call. Give it more with the sampler option `num_reads`."
# The ties of the start in one part of the grid, and what the sampler would put in their place.
Choice = tuple[Configuration, list[Configuration]]


class BqmSampler:
    """A dimod sampler with its parameters, and the size of QUBO that it can take.

    Args:
        sampler: Any object with dimod's `sample(bqm, ...)`, or else with `sample_cqm(cqm, ...)`.
        max_variables: A QUBO up to this size is sampled whole, and a larger one in windows. On
            D-Wave's service the default is what the solver can take.
        window_variables: The size of a window. By default `max_variables`, up to 100.
        max_calls: The most calls of `sampler` in one run. On D-Wave's service there is always one,
            and it counts the calls that reach the solver.
        warm_start: Start the reads from the best tree so far, at first today's, and from trees near
            it. It takes a sampler with `initial_states`; on a chip it is reverse annealing. A
            sampler that has a parameter of this name gets the value instead.
        parameters: Passed to every call. A `seed` is added if the sampler takes one.

    >>> BqmSampler(dimod.RandomSampler(), num_reads=20).options["num_reads"]
    20
    """

    def __init__(
        self,
        sampler: dimod.Sampler,
        *,
        max_variables: int | None = _MAX_VARIABLES,
        window_variables: int | None = None,
        max_calls: int | None = None,
        warm_start: bool | None = None,
        **parameters: Any,
    ) -> None:
        self.max_variables, self.window_variables = max_variables, window_variables
        self.max_calls, self.warm_start = max_calls, False
        self.parameters: dict[str, Any] = {}
        self._service: Service | None = None
        self._tally = Tally()
        self.connect(sampler)
        self.set_options(**parameters, **({} if warm_start is None else {"warm_start": warm_start}))

    def connect(self, sampler: dimod.Sampler) -> None:
        """Use `sampler` from now on. The count of calls goes on."""
        self.sampler, was_local = sampler, self._service is None
        self._service = Service.behind(sampler, self.parameters)
        self._accepted = set(getattr(sampler, "parameters", ()))
        if "spin_reversal_variables" in self._accepted:  # Ocean lists this in its place
            self._accepted.add(SPIN_REVERSALS)
        if self._service is not None and was_local and self.max_variables == _MAX_VARIABLES:
            self.max_variables = None

    @property
    def options(self) -> dict[str, Any]:
        """Every option with its value. None leaves the choice to the sampler."""
        own = {name: getattr(self, name) for name in self._own_options}
        return dict.fromkeys(sorted(self._accepted)) | self.parameters | own

    @property
    def auto_encoder(self) -> str | None:
        """The encoder that "auto" stands for, if the dimod sampler names one."""
        return getattr(self.sampler, "auto_encoder", None)

    def set_options(self, **options: Any) -> None:
        # dimod samplers ignore a misspelt keyword without a word.
        for name, value in options.items():
            if name not in self.options:
                raise unknown_choice("sampler option", name, self.options)
            if name in self._own_options:
                setattr(self, name, value)
            else:
                self.parameters[name] = value
        for name in _LIMITS:
            check_number(name, getattr(self, name), least=1, whole=True)
        if self._service is None and options:  # a parameter may be the solver
            self.connect(self.sampler)
        if self._service is not None and self.max_calls is None:
            self.max_calls = self._service.most_calls
        if self.parameters.get("annealing_time") and self.parameters.get("anneal_schedule"):
            raise OptionError("A chip takes `annealing_time` or `anneal_schedule`, and not both.")
        if self.warm_start not in (True, False):
            raise OptionError(f"`warm_start` must be true or false, not {self.warm_start!r}.")
        if self.warm_start:
            name = type(self.sampler).__name__
            check_warm_start(name, self._accepted, self.parameters, self._service)

    def search(self, problem: Problem, run: Run) -> Samples:
        if not run.refining:
            self._tally = Tally()
        unpruned, requests_before = run.unpruned or problem, self._tally.requests
        choices: list[Choice] = []
        with self.calls(run, self._tally) as calls, suppress(OutOfTimeError):
            ties_of, windowed_ties = self._divide(problem, unpruned, run)
            for qubo, trees in self._sample_whole(list(ties_of), unpruned.start, calls).items():
                if not trees and calls.is_chip and len(qubo.labels) > self._window_size():
                    windowed_ties |= ties_of[qubo]
                else:
                    choices.append((ties_of[qubo], [t - qubo.problem.kept_open for t in trees]))
            if windowed_ties and not calls.is_spent():
                rest = unpruned.narrowed(windowed_ties, unpruned.may_open)
                states = Windows(rest, calls, self._window_size).search()[:_KEPT_PER_COMPONENT]
                choices.append((windowed_ties, [s - rest.parts.always_open for s in states]))
        return Samples(
            _combinations(unpruned.start, choices),
            reads=calls.counts["all"],
            valid_reads=calls.counts["valid"],
            best_reads=calls.counts["best"],
            details=self._tally.details(),
            warnings=list(self._warnings(calls, choices, self._tally.requests - requests_before)),
        )

    @contextmanager
    def calls(self, run: Run, tally: Tally) -> Iterator[Calls]:
        """Return what makes this sampler's calls, and counts them in `tally`."""
        # These release the interpreter while they work. Others may not be safe in threads.
        is_parallel = (
            type(self.sampler).__module__.startswith("dwave.samplers") and core_count() > 1
        )
        with ThreadPoolExecutor(core_count()) if is_parallel else nullcontext() as workers:
            yield Calls(
                run,
                tally,
                self._request,
                max_calls=self.max_calls or math.inf,
                is_warm=self.warm_start,
                is_paid=self._service is not None,
                is_chip=self._service is not None and self._service.is_chip,
                workers=workers,
            )

    def call(self, bqm: dimod.BinaryQuadraticModel, seed: tuple[int, ...]) -> dimod.SampleSet:
        """Call the dimod sampler once, cold."""
        return self._call(bqm, self._seeded(seed), Meter(self.max_calls or math.inf))

    def model_of(self, pack: Pack) -> Any:
        """Return what `call` takes to sample the QUBOs of `pack` at once."""
        if not isinstance(self.sampler, DimodSampler):
            return constrained_model(pack)
        return pack[0].bqm if len(pack) == 1 else dimod.quicksum(each.bqm for each in pack)

    @property
    def charge(self) -> int:
        """The paid calls that one `call` makes at least."""
        return (self.parameters.get(SPIN_REVERSALS) or 1) if self._service else 1

    def for_bare_reads(self) -> BqmSampler:
        """Return a copy that draws the reads by which `compare` measures a whole QUBO."""
        sampler = copy.copy(self)
        sampler.parameters = dict(self.parameters)
        return sampler

    def takes_bare(self, qubo: Formulation) -> bool:
        """Return whether the sampler can be measured on `qubo` whole, however badly it does."""
        most = dict(getattr(self.sampler, "properties", ())).get(
            "max_variables", _MOST_BARE_VARIABLES
        )
        if self._service or isinstance(self.sampler, dimod.ExactSolver | dimod.ExactCQMSolver):
            most = self._whole_size()
        return bool(len(qubo.labels) <= most)

    def _request(
        self, pack: Pack, seed: tuple[int, ...], best: Sequence[Configuration | None]
    ) -> SamplerCall:
        model, parameters, starts = self.model_of(pack), self._seeded(seed), None
        trees = [tree for tree in best if tree is not None]
        if len(trees) == len(pack):
            random = np.random.default_rng(seed)
            count = (parameters.get("num_reads") or 1) if "initial_states" in self._accepted else 1
            starts = [
                starting_trees(*each, count, random) for each in zip(pack, trees, strict=True)
            ]
            parameters = warm_parameters(pack, starts, self._accepted, parameters, self._service)
            model = warm_model(model, self._service)
        return SamplerCall(partial(self._call, model, parameters), starts)

    def _seeded(self, seed: tuple[int, ...]) -> dict[str, Any]:
        if "seed" not in self._accepted:
            return dict(self.parameters)
        random = np.random.default_rng((self.parameters.get("seed") or 0, *seed))
        return self.parameters | {"seed": int(random.integers(2**31))}

    def _call(self, model: Any, parameters: dict[str, Any], meter: Meter) -> dimod.SampleSet:
        sample = partial(_binary_samples, self.sampler, model)
        if self._service is None:
            return sample(parameters)
        return self._service.call(sample, model, parameters, meter)

    @property
    def _own_options(self) -> tuple[str, ...]:
        return _LIMITS if "warm_start" in self._accepted else (*_LIMITS, "warm_start")

    @property
    def _warms_whole_qubos(self) -> bool:
        return self.warm_start

    def _whole_size(self) -> int:
        if self.max_variables is None and self._service is not None:
            return self._shrunk(self._service.most_variables)
        return self._shrunk(self.max_variables or _MAX_VARIABLES)

    def _window_size(self) -> int:
        usual = _WINDOW_VARIABLES if self._service is None else _PAID_WINDOW_VARIABLES
        return self._shrunk(self.window_variables or min(self._whole_size(), usual))

    def _shrunk(self, variables: int) -> int:
        return min(variables, self._tally.most_variables or variables)

    def _divide(
        self, problem: Problem, unpruned: Problem, run: Run
    ) -> tuple[dict[Formulation, Configuration], Configuration]:
        """Return the QUBOs that fit whole, each with its ties, and the ties left for windows."""
        if not as_encoder(run.encoder).is_whole:
            return {}, unpruned.movable_ties
        whole: dict[Formulation, Configuration] = {}
        windowed = frozenset[int]()
        for part in unpruned.independent_parts():
            pruned = part
            if problem is not unpruned:
                links = {int(link) for own in part.components for link in own.network_links}
                start = (part.start - links) | (problem.start & links)
                pruned = part.starting_at(start).narrowed(start & links, problem.may_open)
            qubo = Formulation(
                pruned,
                run.encoder,
                control=run.control,
                first_component=sum(len(qubo.components) for qubo in whole),
                is_warm=self._warms_whole_qubos,
            )
            if pruned.components and self._fits(qubo):
                whole[qubo] = part.movable_ties
            else:
                windowed |= part.movable_ties
        return whole, windowed

    def _sample_whole(
        self, qubos: list[Formulation], start: Configuration, calls: Calls
    ) -> dict[Formulation, list[Configuration]]:
        """Return the best trees of each QUBO that the budget reaches."""
        # After pruning, a QUBO's own start is a classical answer, which no read may be given.
        is_warm = self._warms_whole_qubos
        starts = {q: start if is_warm and q.problem.obeys_rules(start) else None for q in qubos}
        found: dict[Formulation, list[Configuration]] = {}
        most_idle = _IDLE_PAID_WARM_CALLS if calls.is_paid else _IDLE_WARM_CALLS
        idle = dict.fromkeys(qubos, 0)
        while qubos:
            # One call at a time, so that a later failure finds the earlier samples counted.
            for pack in self._packed(qubos):
                if pack[0] in found and not calls.can_afford_a_call:
                    return found
                for qubo, reads in zip(pack, calls.sample([pack], starts), strict=False):
                    problem, known = qubo.problem, found.get(qubo, [])
                    trees = [*filter(problem.allows, islice(reads.found, _KEPT_PER_COMPONENT))]
                    if is_warm:
                        before = starts[qubo]
                        stays = [before] if reads.unmoved and before is not None else []
                        trees = sorted(
                            dict.fromkeys(known + stays + trees), key=problem.objective_kw
                        )
                        starts[qubo] = trees[0] if trees else before
                        idle[qubo] = idle[qubo] + 1 if starts[qubo] == before else 0
                    found[qubo] = trees[:_KEPT_PER_COMPONENT]
            goes_on = is_warm and calls.can_afford_a_call and not calls.is_spent()
            qubos = [
                qubo for qubo in qubos if goes_on and found.get(qubo) and idle[qubo] < most_idle
            ]
        return found

    def _fits(self, qubo: Formulation) -> bool:
        try:
            return qubo.size.variables <= self._whole_size() and not qubo.size.is_too_large
        except OutOfTimeError:
            raise
        except UnsupportedError:  # its windows may still be planar, and small
            return False

    def _packed(self, qubos: list[Formulation]) -> list[list[Formulation]]:
        """Where calls are paid for, put as many QUBOs into each as fit."""
        packs: list[list[Formulation]] = []
        for qubo in qubos:
            size = Size.total(each.size for each in (qubo, *(packs[-1] if packs else ())))
            fits = size.variables <= self._whole_size() and not size.is_too_large
            if packs and fits and self._service is not None:
                packs[-1].append(qubo)
            else:
                packs.append([qubo])
        return packs

    def _warnings(self, calls: Calls, choices: list[Choice], call_count: int) -> Iterator[str]:
        reads, tally = calls.counts, self._tally
        if tally.failure is not None:
            yield f"Sampling ended early, and the samples until then are kept. {tally.failure}"
        if calls.was_capped and not reads["all"] and not calls.run.refining:
            yield (
                f"No sample came back: the sampler was stopped at max_calls={self.max_calls}, "
                "and needs more for a single answer."
            )
        elif calls.was_capped:
            yield (
                f"The sampler stopped at max_calls={self.max_calls}, with work left. "
                "More calls may find a lower loss."
            )
        if 0 < reads["unmoved"] == reads["valid"] and not calls.run.refining:
            yield "The sampler found nothing: every valid read only returned its warm start."
        missed = sum(not samples for _, samples in choices)
        if missed and not calls.run.refining and reads["valid"]:
            yield f"No sample was valid for {counted(missed, 'part')} of the grid, left as it was."
        is_single = "num_reads" in self._accepted and "num_reads" not in self.parameters
        if (
            is_single
            and missed
            and not tally.is_cut_short
            and 0 < reads["all"] <= call_count * len(choices)
        ):
            if not tally.has_valid_read:
                name = type(self.sampler).__name__
                raise NoSolutionError(f"The sampler '{name}' returned no valid sample. {_ONE_READ}")
            yield _ONE_READ


def _binary_samples(sampler: Any, model: Any, parameters: dict[str, Any]) -> dimod.SampleSet:
    if isinstance(model, dimod.ConstrainedQuadraticModel):  # built for this call alone
        found = sampler.sample_cqm(model, **parameters)
        values = found.record.sample.round().astype(np.int8), found.variables
        counts = found.record.num_occurrences
        return dimod.SampleSet.from_samples(
            values, dimod.BINARY, found.record.energy, num_occurrences=counts
        )
    # A copy, so that the sampler cannot change what judges it.
    samples = sampler.sample(model.copy(), **parameters)
    samples.resolve()
    is_binary = samples.vartype is dimod.BINARY
    return samples if is_binary else samples.change_vartype(dimod.BINARY, inplace=False)


def _combinations(start: Configuration, choices: list[Choice]) -> list[Configuration]:
    """Join each part's best, then vary one part at a time. A part without a sample stays."""
    if not (choices := [choice for choice in choices if choice[1]]):
        return []
    best = start
    for ties, samples in choices:
        best = (best - ties) | samples[0]
    others = [(best - samples[0]) | other for _, samples in choices for other in samples[1:]]
    return [best, *others]
