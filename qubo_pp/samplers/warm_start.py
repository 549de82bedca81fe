"""Start a dimod sampler from valid states: initial states, or reverse annealing on a chip.

A local search from one tree ends in one minimum, since moving an open point past a junction flips
many bits at once. So only one read starts from the best tree. The others start from that tree
after a few random branch exchanges, which are drawn without regard to the loss.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import dimod
import numpy as np

from qubo_pp.errors import OptionError
from qubo_pp.qubo.formulation import Formulation
from qubo_pp.samplers.embedding import SPIN_REVERSALS
from qubo_pp.samplers.service import Service
from qubo_pp.topology.graph import Configuration

# What dimod, a chip and dwave-hybrid call the start.
STATE_PARAMETERS = ("initial_states", "initial_state", "initial_sample")
# After each random exchange, the chance that it is the last.
_LAST_EXCHANGE = 0.5
# The first and last temperature, as shares of the penalty weight. An annealer's own first
# temperature would erase the start.
_HOT, _COLD = 0.2, 1e-3
# The anneal fraction at which reverse annealing pauses: the usual choice, not tuned on hardware.
_TURNING_POINT = 0.45
_BATCHES = "ReverseBatchStatesComposite"


def check_warm_start(
    name: str, accepted: Collection[str], parameters: Mapping[str, Any], service: Service | None
) -> None:
    """Raise `OptionError` unless the sampler `name` can start warm with `parameters`."""
    if not any(each in accepted for each in STATE_PARAMETERS):
        raise OptionError(
            f"`warm_start` needs a sampler with the parameter `initial_states`, or a chip. "
            f"{name} has no such parameter."
        )
    if any(parameters.get(each) is not None for each in STATE_PARAMETERS):
        raise OptionError("`warm_start` sets the initial states. Turn it off to give your own.")
    outermost = type(service.layers[0]).__name__ if service else ""
    if service and service.has_layer(_BATCHES) and "Embedding" in outermost:
        raise OptionError(
            f"`warm_start` needs {_BATCHES} outside {outermost}, which does not embed "
            "`initial_states`."
        )
    is_wrapped = service is not None and service.has_layer("SpinReversalTransformComposite")
    if parameters.get(SPIN_REVERSALS, is_wrapped):
        raise OptionError(
            "`warm_start` does not go with spin reversal transforms: Ocean leaves the initial "
            "state untransformed."
        )


def starting_trees(
    qubo: Formulation, best: Configuration, count: int, random: np.random.Generator
) -> list[Configuration]:
    """Return `best`, and then trees near it that obey the rules: `count` in all."""
    components, trees = list(qubo.components.values()), [best]
    while len(trees) < count:
        tree = best
        for _ in range(random.geometric(_LAST_EXCHANGE)):
            component = components[random.integers(len(components))]
            ties = sorted(component.from_network(tree))
            tie = ties[random.integers(len(ties))]
            loop = component.tree(ties).loop(tie)
            links = [link for link, _ in loop if link != tie and component.switchable[link]]
            links = links or [tie]
            opened = links[random.integers(len(links))]
            moved = tree - component.to_network(frozenset([tie]))
            moved |= component.to_network(frozenset([opened]))
            tree = tree if any(rule.excess(moved) for rule in qubo.problem.rules) else moved
        trees.append(tree)
    return trees


def warm_parameters(
    pack: Sequence[Formulation],
    starts: Sequence[Sequence[Configuration]],
    accepted: Collection[str],
    parameters: Mapping[str, Any],
    service: Service | None,
) -> dict[str, Any]:
    """Return `parameters` for a call whose reads start from `starts`, a list for each QUBO."""
    labels = [label for qubo in pack for label in qubo.labels]
    bits = np.hstack([*map(_bits, pack, starts)])
    warm = dict(parameters)
    name = next(each for each in STATE_PARAMETERS if each in accepted)
    is_many = name == "initial_states"
    warm[name] = (bits, labels) if is_many else dict(zip(labels, bits[0].tolist(), strict=True))
    if service is not None and service.is_chip and "anneal_schedule" in accepted:
        duration_us = warm.pop("annealing_time", None)  # a chip takes this or a schedule
        if warm.get("anneal_schedule") is None:
            warm["anneal_schedule"] = reverse_schedule(service.solver.properties, duration_us)
        if service.has_layer("ReverseAdvanceComposite"):  # it takes a list in its place
            warm.setdefault("anneal_schedules", [warm.pop("anneal_schedule")])
        warm.setdefault("reinitialize_state", True)
    elif "beta_range" in accepted and not warm.keys() & {"beta_range", "beta_schedule"}:
        weight_kw = max(max(qubo.penalty_weights_kw) for qubo in pack)
        warm["beta_range"] = (1 / (_HOT * weight_kw), 1 / (_COLD * weight_kw))
    return warm


def warm_model(bqm: dimod.BinaryQuadraticModel, service: Service | None) -> Any:
    """Ocean's batches sort each start by label, and then read it in the order of the model."""
    if service is None or not service.has_layer(_BATCHES):
        return bqm
    ordered = dimod.BQM(dict.fromkeys(sorted(bqm.variables), 0.0), {}, 0.0, bqm.vartype)
    ordered.update(bqm)
    return ordered


def reverse_schedule(properties: Mapping[str, Any], duration_us: float | None) -> list[list[float]]:
    """Return (microseconds, anneal fraction) points down, along and up, that the chip allows.

    >>> reverse_schedule({"annealing_time_range": [0.5, 2000]}, 20)
    [[0.0, 1.0], [5.0, 0.45], [15.0, 0.45], [20.0, 1.0]]
    """
    shortest_us, longest_us = properties.get("annealing_time_range", (1.0, 2000.0))
    most_points = properties.get("max_anneal_schedule_points", 4)
    # No slope may be steeper than that of the shortest forward anneal.
    least_ramp_us = (1 - _TURNING_POINT) * shortest_us
    if most_points < 3 or longest_us < 2 * least_ramp_us:
        raise OptionError("`warm_start` needs reverse annealing, and this chip allows no schedule.")
    wanted_us = duration_us or properties.get("default_annealing_time", 20)
    total_us = float(min(max(wanted_us, 2 * shortest_us), longest_us))
    if most_points < 4 or total_us / 4 <= least_ramp_us:
        return [[0.0, 1.0], [total_us / 2, _TURNING_POINT], [total_us, 1.0]]
    pause = [[share * total_us, _TURNING_POINT] for share in (0.25, 0.75)]
    return [[0.0, 1.0], *pause, [total_us, 1.0]]


def _bits(qubo: Formulation, trees: Sequence[Configuration]) -> np.ndarray:
    samples = {tree: qubo.sample(tree) for tree in dict.fromkeys(trees)}
    return np.array([[samples[tree][label] for label in qubo.labels] for tree in trees], np.int8)
