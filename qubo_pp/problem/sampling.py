"""What a sampler is told, and what it returns."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qubo_pp._utils.control import Control
from qubo_pp._utils.serialization import to_json
from qubo_pp.problem.problem import Problem
from qubo_pp.topology.graph import Configuration


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Run:
    """What a sampler is told besides the problem.

    Attributes:
        seed: The only source of randomness.
        control: Has `expired`, `seconds_left` and `report(task, done, total)`.
        encoder: The chosen encoder, for samplers that build a QUBO.
        encoder_penalty: Zero for a spanning tree that the encoder admits, else positive.
        unpruned: If bounds have pruned the problem, the problem as it was before.
        refining: Whether the problem's start is the answer to an earlier, similar problem.
        on_found: May be told of each good tree on the way, with the number of calls so far.
    """

    seed: int
    control: Control
    encoder: Any
    encoder_penalty: Callable[[Configuration], float]
    unpruned: Problem | None = None
    refining: bool = False
    on_found: Callable[[Configuration, int], None] = _ignore


@dataclass(frozen=True)
class Samples:
    """What a sampler found. The pipeline checks every configuration before it uses one.

    Attributes:
        configurations: Sets of open links, numbered as in the network.
        reads: How many samples were drawn. By default, one per configuration.
        valid_reads: How many of them had no penalty.
        best_reads: How many of them had the best energy of their QUBO.
        lower_bound_kw: A proven bound on the problem's objective, if there is one.
        details: Further figures, as JSON values.
        warnings: Sentences for the user, such as that the search was cut short.
    """

    configurations: Sequence[Configuration]
    reads: int | None = None
    valid_reads: int | None = None
    best_reads: int | None = None
    lower_bound_kw: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()


def checked_samples(samples: object) -> Samples:
    """Return `samples` with plain JSON values as details, or raise what is wrong with them."""
    if not isinstance(samples, Samples):
        raise TypeError(f"`search` returned a {type(samples).__name__}, not Samples")
    reads = len(samples.configurations) if samples.reads is None else samples.reads
    if max(samples.valid_reads or 0, samples.best_reads or 0) > reads:
        raise ValueError(f"valid_reads and best_reads cannot be more than the {reads} reads")
    return replace(samples, details=json.loads(to_json(dict(samples.details))))
