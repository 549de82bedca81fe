"""The calls of a dimod sampler in one run: their budget, their reads and their figures."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import dimod
import numpy as np

from qubo_pp.errors import QuboPPError
from qubo_pp.problem.sampling import Run
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.samplers.metering import Meter
from qubo_pp.topology.graph import Configuration

logger = logging.getLogger(__name__)

_SAME_ENERGY = 1e-9
# If fewer of a chip's reads than this are valid, the next QUBOs are smaller by that factor.
_LEAST_VALID_SHARE, _SHRINKAGE, _SMALLEST_SHRUNK = 0.05, 0.6, 10
# The QUBOs that go into one call. They share no variable.
Pack = Sequence[Formulation]


class SamplerCall(NamedTuple):
    """One call of a dimod sampler, ready to be made.

    Attributes:
        sample: Makes the call, with the meter that counts what is paid for.
        starts: For each QUBO of the pack, the trees from which reads start. None if cold.
    """

    sample: Callable[[Meter], dimod.SampleSet]
    starts: Sequence[Sequence[Configuration]] | None


@dataclass
class Reads:
    """What one call gave for one QUBO.

    Attributes:
        found: The number of valid reads of each tree, best first, without those that are `unmoved`.
        unmoved: The valid reads that may only have returned their own start.
    """

    found: dict[Configuration, int] = field(default_factory=dict)
    invalid: int = 0
    unmoved: int = 0


@dataclass
class Tally:
    """What has been sampled since the run began.

    Attributes:
        requests: The calls of the sampler. On D-Wave's service, `calls` are those that reached it.
        least_charge: The fewest `calls` that a request has made.
        most_variables: The size to which invalid reads have shrunk a chip's QUBOs.
        is_cut_short: Whether the cap fell within a request that makes several calls.
        failure: What ended a paid sampler's calls.
    """

    calls: int = 0
    requests: int = 0
    least_charge: int | None = None
    windows: int = 0
    largest_qubo_variables: int = 0
    most_variables: int | None = None
    build_s: float = 0.0
    sample_s: float = 0.0
    chain_breaks: list[float] = field(default_factory=list)
    warm_start: bool = False
    unmoved_reads: int = 0
    has_valid_read: bool = False
    is_cut_short: bool = False
    failure: str | None = None

    def details(self) -> dict[str, Any]:
        names = ["calls", "windows", "largest_qubo_variables", "build_s", "sample_s", "warm_start"]
        details = {name: getattr(self, name) for name in names}
        if self.warm_start:
            details["unmoved_reads"] = self.unmoved_reads
        if self.is_cut_short:
            details["cut_short"] = True
        if self.most_variables is not None:
            details["shrunk_to_variables"] = self.most_variables
        if self.chain_breaks:
            details["mean_chain_break_fraction"] = float(np.mean(self.chain_breaks))
            details["reads_with_broken_chains"] = int(np.count_nonzero(self.chain_breaks))
        return details


@dataclass
class Calls:
    """Makes the calls of one round.

    Attributes:
        prepare: Builds the request for a pack, from a seed and the best tree of each QUBO.
        is_paid: A failure then ends the calls, and does not lose the samples so far.
        workers: If given, samples there while the next model is built.
        counts: The reads: "all", "valid", and of those "unmoved" or else the "best" of their QUBO.
    """

    run: Run
    tally: Tally
    prepare: Callable[[Pack, tuple[int, ...], Sequence[Configuration | None]], SamplerCall]
    max_calls: float
    is_warm: bool
    is_paid: bool
    is_chip: bool
    workers: Executor | None
    counts: Counter[str] = field(default_factory=Counter)
    was_capped: bool = False

    @property
    def can_afford_a_call(self) -> bool:
        tally = self.tally
        return max(tally.calls + (tally.least_charge or 1), tally.requests + 1) <= self.max_calls

    def is_spent(self) -> bool:
        """Return whether the time or call budget is spent. Ask only while there is work left."""
        self.was_capped |= not self.can_afford_a_call
        return self.was_capped or self.run.control.expired or self.tally.failure is not None

    def sample(
        self, packs: Iterable[Pack], starts: Mapping[Formulation, Configuration | None] = {}
    ) -> list[Reads]:
        """Return the reads of each QUBO, until the budget is spent.

        A warm call starts from the start of each QUBO's problem, or from what `starts` has for it.
        """
        tally, started = self.tally, time.perf_counter()
        pending: list[tuple[Pack, SamplerCall, Future[dimod.SampleSet | None]]] = []
        for pack in packs:
            if self.is_spent():
                break
            best = [starts.get(q, q.problem.start if self.is_warm else None) for q in pack]
            request = self.prepare(pack, (self.run.seed, tally.requests), best)
            tally.requests += 1
            tally.calls += not self.is_paid
            tally.warm_start |= request.starts is not None
            size = sum(len(each.labels) for each in pack)
            tally.largest_qubo_variables = max(tally.largest_qubo_variables, size)
            tally.build_s += time.perf_counter() - started
            pending.append((pack, request, self._submit(request)))
            started = time.perf_counter()
        return [
            self._decode(qubo, future.result(), request.starts[number] if request.starts else ())
            for pack, request, future in pending
            for number, qubo in enumerate(pack)
        ]

    def _submit(self, request: SamplerCall) -> Future[dimod.SampleSet | None]:
        if self.workers:
            return self.workers.submit(self._draw, request)
        future: Future[dimod.SampleSet | None] = Future()
        future.set_result(self._draw(request))
        return future

    def _draw(self, request: SamplerCall) -> dimod.SampleSet | None:
        tally, started = self.tally, time.perf_counter()
        meter = Meter(self.max_calls - tally.calls)
        try:
            return request.sample(meter)
        except Exception as error:
            if not (meter.has_refused or (self.is_paid and tally.has_valid_read)):
                raise
            if not meter.has_refused:
                kind = "" if isinstance(error, QuboPPError) else f"{type(error).__name__}: "
                tally.failure = f"{kind}{error}"
                logger.warning("Call %d failed: %s", tally.requests, tally.failure)
            return None
        finally:
            tally.sample_s += time.perf_counter() - started
            self.was_capped |= meter.has_refused
            tally.is_cut_short |= meter.has_refused or 1 < meter.calls == meter.most
            if meter.calls:
                tally.calls += meter.calls
                tally.least_charge = min(meter.calls, tally.least_charge or meter.calls)

    def _decode(
        self, qubo: Formulation, samples: dimod.SampleSet | None, starts: Sequence[Configuration]
    ) -> Reads:
        if not samples:
            return Reads()
        occurrences = samples.record.num_occurrences
        if "chain_break_fraction" in samples.record.dtype.names:
            breaks = np.repeat(samples.record.chain_break_fraction, occurrences)
            self.tally.chain_breaks += breaks.tolist()
        trees, energies = qubo.decode_all(samples), qubo.bqm.energies(samples)
        counts: Counter[Configuration] = Counter()
        energy_of: dict[Configuration, float] = {}
        for row in np.argsort(energies, kind="stable"):
            if (tree := trees[row]) is not None:
                counts[tree] += int(occurrences[row])
                energy_of.setdefault(tree, energies[row])
        # A sampler may reorder its reads. So a tree is found only as often as it is read beyond
        # the number of reads that began there.
        total = int(occurrences.sum())
        found = counts - Counter([*starts] * -(-total // max(1, len(starts))))
        reads = Reads(found, total - counts.total(), counts.total() - found.total())
        least = min(energy_of.values(), default=0.0)
        at_best = (n for t, n in found.items() if energy_of[t] <= least + _SAME_ENERGY * abs(least))
        self.counts.update(
            all=total, valid=counts.total(), best=sum(at_best), unmoved=reads.unmoved
        )
        self.tally.unmoved_reads += reads.unmoved
        self.tally.has_valid_read |= bool(counts)
        if self.is_chip and counts.total() < _LEAST_VALID_SHARE * total:
            self._shrink(len(qubo.labels))
        return reads

    def _shrink(self, variables: int) -> None:
        if variables > _SMALLEST_SHRUNK:
            smaller = max(_SMALLEST_SHRUNK, int(_SHRINKAGE * variables))
            self.tally.most_variables = min(smaller, self.tally.most_variables or smaller)
