"""Is an encoder exact?"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Mapping
from typing import Any

import dimod
from dwave.samplers import SimulatedAnnealingSampler, TreeDecompositionSolver
from dwave.samplers.tree.utilities import min_fill_heuristic

from qubo_pp.errors import UnsupportedError
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.selection import choose
from qubo_pp.qubo.encoding import admits_every_tree
from qubo_pp.qubo.formulation import PENALTY_TOLERANCE, Formulation
from qubo_pp.testing.graphs import failure, plain_problem, small_networks, tree_losses_kw
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.network import Network

logger = logging.getLogger(__name__)

# Either exact method then takes milliseconds.
_MOST_VARIABLES_LISTED, _WIDEST_SOLVED_EXACTLY = 12, 16
# A tree can have several states without penalty, and they must not crowd out a wrong one.
_STATES_PER_TREE, _ANNEALED_READS = 8, 200


def check_encoder(
    encoder: Any,
    *,
    forbids_trees: bool = False,
    random_graphs: int = 20,
    seed: int = 0,
    plugins: Iterable[Any] = (),
) -> None:
    """Check an encoder, given as an object, a class or a registered name.

    - Every spanning tree has zero penalty, its loss as energy, and decodes to itself.
    - Nothing else has zero penalty, and no invalid state has less energy than the optimum.

    States are searched exactly, by tree decomposition, where the QUBO allows it, else by annealing.
    Graphs on which the encoder raises `UnsupportedError` are passed over, and a warning says
    how many.

    Args:
        forbids_trees: The encoder is meant to penalise some spanning trees.

    >>> check_encoder("mesh", random_graphs=0)
    """
    instance = choose(Registry(plugins), "encoder", encoder).instance
    if forbids_trees and admits_every_tree(instance):
        raise AssertionError("An encoder that forbids trees must not set admits_every_tree.")
    checked, refusals, networks = 0, [], list(small_networks(random_graphs, seed))
    for network in networks:
        try:
            checked += check_on(network, instance, forbids_trees)
        except UnsupportedError as error:
            refusals.append(error)
        except AssertionError:
            raise
        except Exception as error:
            raise failure(network, f"The encoder raised {error!r}.") from error
    if not checked:
        raise AssertionError("The encoder admits no tree of any graph, so nothing was checked.")
    if refusals:
        logger.warning(
            "check_encoder skipped %d of %d graphs. On the first, the encoder said: %s",
            *(len(refusals), len(networks), refusals[0]),
        )


def check_on(network: Network, encoder: Any, forbids_trees: bool = False) -> int:
    """Check `encoder` on one network, and return the number of trees that it admits."""
    formulation = Formulation(plain_problem(network), encoder)
    return check_formulation(formulation, tree_losses_kw(network), forbids_trees)


def check_formulation(
    formulation: Formulation, losses_kw: Mapping[Configuration, float], forbids_trees: bool = False
) -> int:
    """Check a QUBO against the loss of every tree, and return the number that it admits."""
    if not formulation.components:
        return 0
    network, unmeshed_kw = formulation.problem.network, formulation.problem.parts.unmeshed_loss_kw
    energies = {tree: loss_kw - unmeshed_kw for tree, loss_kw in losses_kw.items()}
    penalty = formulation.penalty.copy()
    penalty.add_linear_from((label, 0) for label in formulation.labels)

    def fault(cause: str, sample: Mapping[str, int]) -> AssertionError:
        ones = [label for label, value in sample.items() if value]
        return failure(network, cause, f"1 for {ones}, 0 for the rest")

    admitted: dict[Configuration, float] = {}
    for tree, energy in energies.items():
        sample = formulation.sample(tree)
        if abs(penalty.energy(sample)) > PENALTY_TOLERANCE:
            if forbids_trees and penalty.energy(sample) > 0:
                continue
            broken = [name for name, bqm in formulation.families.items() if bqm.energy(sample)]
            raise fault(
                f"The tree with links {sorted(tree)} open is penalised by {broken}.", sample
            )
        if (decoded := formulation.configuration(sample)) != tree:
            raise fault(f"Open links {sorted(tree)} decode as {sorted(decoded)}.", sample)
        admitted[tree] = energy

    samples = [formulation.sample(tree) for tree in admitted]
    samples += _lowest_states(penalty, _STATES_PER_TREE * len(energies))
    for sample in samples:
        if penalty.energy(sample) < -PENALTY_TOLERANCE:
            raise fault("A state has a negative penalty.", sample)
        if penalty.energy(sample) > PENALTY_TOLERANCE:
            continue
        tree, energy = formulation.configuration(sample), formulation.bqm.energy(sample)
        if tree not in admitted:
            cause = f"A state without penalty opens links {sorted(tree)}: that is no valid tree."
            raise fault(cause, sample)
        if not math.isclose(energy, admitted[tree], rel_tol=1e-7, abs_tol=1e-6):
            cause = f"With links {sorted(tree)} open the energy is {energy}, not {admitted[tree]}."
            raise fault(cause, sample)

    (ground, *_) = _lowest_states(formulation.bqm, 1)
    if admitted and formulation.bqm.energy(ground) < min(admitted.values()) - 1e-6:
        cause = "An invalid state undercuts the optimum. Check the penalty gap and loss_floor_kw."
        raise fault(cause, ground)
    for prefix in formulation.components:
        _check_claims(network, formulation, prefix)
    return len(admitted)


def _check_claims(network: Network, formulation: Formulation, prefix: str) -> None:
    """The penalty weight relies on the floor, and the size of a window on the estimate."""
    encoding = formulation.encoding(prefix)
    loss, floor_kw = encoding.loss.to_bqm(), encoding.loss_floor_kw
    if floor_kw is not None and len(loss):
        lowest_kw = loss.energy(_lowest_states(loss, 1)[0])
        if lowest_kw < floor_kw - 1e-6:
            raise failure(network, f"A loss of {lowest_kw} undercuts loss_floor_kw, {floor_kw}.")
    size, variables = formulation.encoder.size(formulation.components[prefix]), len(encoding.labels)
    if size is not None and size[0] < variables / 2:
        raise failure(network, f"`size` gives under half of the {variables} variables.")


def _lowest_states(bqm: dimod.BinaryQuadraticModel, count: int) -> list[dict[str, int]]:
    width, order = min_fill_heuristic(bqm)
    if len(bqm) <= _MOST_VARIABLES_LISTED:
        samples = dimod.ExactSolver().sample(bqm).truncate(count)
    elif width <= _WIDEST_SOLVED_EXACTLY - math.log2(count) / 2:
        samples = TreeDecompositionSolver().sample(bqm, num_reads=count, elimination_order=order)
    else:
        samples = SimulatedAnnealingSampler().sample(bqm, num_reads=_ANNEALED_READS, seed=0)
    return [{label: int(value) for label, value in each.items()} for each in samples.samples()]
