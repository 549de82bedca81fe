"""What a loss model returns, and the contract it keeps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, cast, runtime_checkable

import numpy as np

from qubo_pp.errors import PluginError
from qubo_pp.grid.circuit.readings import AcFlow
from qubo_pp.topology.graph import Tree
from qubo_pp.topology.network import Network

# Directions of the Gram matrix this far below the largest are rounding noise.
_NOISE = 1e-14


@dataclass(frozen=True, eq=False)
class LossTerms:
    """The loss is the sum over links of weight x |current through the link|^2.

    Currents that meet different weights, as symmetrical components do, are a sum of groups:
    `LossTerms(r1, positive) + LossTerms(r1, negative) + LossTerms(r0, zero)`.

    Attributes:
        weights_kw: A weight per link, zero or more. For plain losses, 1000 x `resistance_pu`.
        currents_pu: The complex current that each node draws, with a column per time step of
            the network. The loss is averaged over the steps by their duration. On a snapshot,
            several columns count as equally likely scenarios.
        further_groups: What was added with `+`. In a period, such a group may have one column,
            which then holds at every step.
    """

    weights_kw: np.ndarray
    currents_pu: np.ndarray
    further_groups: tuple[LossTerms, ...] = ()

    def __add__(self, other: LossTerms) -> LossTerms:
        return replace(self, further_groups=(*self.further_groups, *other.by_group()))

    def times(self, factor: float) -> LossTerms:
        further = tuple(group.times(factor) for group in self.further_groups)
        return LossTerms(factor * self.weights_kw, self.currents_pu, further)

    def by_group(self) -> list[LossTerms]:
        further = (group for terms in self.further_groups for group in terms.by_group())
        return [replace(self, further_groups=()), *further]


class LossGroup(NamedTuple):
    """Columns of real currents, a row per node, with the weight that each link has for them."""

    weights_kw: np.ndarray
    currents: np.ndarray


class LossModel(Protocol):
    """Gives each link a weight and each node a current.

    With `approximates_ac_loss = True` in its own class, the AC loss ranks its candidates.
    """

    def terms(self, network: Network) -> LossTerms: ...


@runtime_checkable
class RevisingLossModel(LossModel, Protocol):
    """Also takes new terms from the AC solution of the best configuration."""

    def revise(self, network: Network, flow: AcFlow) -> LossTerms: ...


def check_terms(terms: object, network: Network, name: str, kind: str = "Loss model") -> LossTerms:
    """Return `terms` as arrays of the right shape, or say what is wrong with them."""
    source = f"{kind} '{name}'"
    checked = _checked_group(terms, network, source, may_be_constant=kind != "Loss model")
    for group in cast(LossTerms, terms).by_group()[1:]:
        checked += _checked_group(group, network, source, may_be_constant=True)
    return checked


def _checked_group(
    terms: object, network: Network, source: str, may_be_constant: bool
) -> LossTerms:
    def fault(cause: str) -> PluginError:
        return PluginError(f"{source} returned {cause}.")

    if not isinstance(terms, LossTerms):
        raise fault(f"a {type(terms).__name__}, not LossTerms")
    weights, currents = np.asarray(terms.weights_kw), np.asarray(terms.currents_pu, complex)
    if weights.shape != (network.link_count,):
        raise fault(f"weights of shape {weights.shape} for {network.link_count} links")
    if currents.ndim not in (1, 2) or len(currents) != network.node_count or not currents.size:
        raise fault(f"currents of shape {currents.shape} for {network.node_count} nodes")
    currents = currents.reshape(network.node_count, -1)
    is_constant = may_be_constant and currents.shape[1] == 1
    if (steps := len(network.step_hours)) not in (1, currents.shape[1]) and not is_constant:
        raise fault(f"currents for {currents.shape[1]} time steps, and there are {steps}")
    if np.iscomplexobj(weights) or not np.isfinite(weights).all() or (weights < 0).any():
        raise fault("a weight that is negative, complex or not finite")
    if not np.isfinite(currents).all():
        raise fault("a current that is not finite")
    return LossTerms(weights.astype(float), currents)


def real_groups(terms: LossTerms, step_hours: np.ndarray) -> list[LossGroup]:
    """Return each group of `terms` with the real currents that give its mean loss."""
    return [
        LossGroup(group.weights_kw, real_factor(group.currents_pu, step_hours))
        for group in terms.by_group()
    ]


def link_losses_kw(tree: Tree, groups: Iterable[LossGroup]) -> np.ndarray:
    """Return the loss of each link of `tree`, summed over `groups`."""
    losses_kw = np.zeros(tree.graph.link_count)
    for weights_kw, currents in groups:
        flows = tree.link_flows(currents)
        losses_kw += weights_kw * np.einsum("ij,ij->i", flows, flows)
    return losses_kw


def real_factor(currents_pu: np.ndarray, step_hours: np.ndarray) -> np.ndarray:
    """Return real currents F, a row per node, whose squares give the mean loss over the steps.

    The loss depends on the currents only through their Gram matrix, which is F F'. So F needs
    no more columns than that matrix has rank, however many steps there are.
    """
    hours = step_hours if len(step_hours) == currents_pu.shape[1] else np.ones(currents_pu.shape[1])
    root_shares = np.sqrt(hours / hours.sum())
    factor = np.hstack([currents_pu.real * root_shares, currents_pu.imag * root_shares])
    return factor if factor.shape[1] == 2 else principal_columns(factor)


def principal_columns(factor: np.ndarray, most: int | None = None) -> np.ndarray:
    """Return the fewest columns with the Gram matrix of `factor`, or the `most` largest."""
    is_wide = factor.shape[1] > factor.shape[0]
    sizes, directions = np.linalg.eigh(factor @ factor.T if is_wide else factor.T @ factor)
    rank = max(1, int((sizes > _NOISE * sizes[-1]).sum()))
    kept = slice(-min(rank, most or rank), None)
    if is_wide:
        return np.ascontiguousarray(directions[:, kept] * np.sqrt(sizes[kept].clip(0)))
    return factor @ directions[:, kept]
