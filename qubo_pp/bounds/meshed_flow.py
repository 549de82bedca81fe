"""Lower bounds on the loss, from the flow with every link closed, and pruning by them.

With the loop matrix B and Z = B R B', opening link l costs at least the all-closed loss plus
|I_l|^2 / (B_l' Z^-1 B_l), where I_l is its all-closed current. Links in a loop without resistance
are never pruned.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qubo_pp.problem.component import Component
from qubo_pp.problem.problem import Problem

# Loop resistances this far below the largest count as none.
_SINGULAR = 1e-11
_ROUNDING_MARGIN = 1e-7


@dataclass(frozen=True)
class MeshedFlow:
    """The flow with the least loss of all, trees or not.

    Any flow in which link l differs from this one by d loses at least `|d|^2 / slack[l]` more.
    """

    loss_kw: float
    flows: np.ndarray
    slack: np.ndarray

    @property
    def opening_rise_kw(self) -> np.ndarray:
        """The least that opening each link adds to `loss_kw`."""
        return (self.flows**2).sum(axis=1) / self.slack


def meshed_flow(component: Component) -> MeshedFlow:
    tree = component.tree(component.start)
    loops = tree.loop_matrix()
    weighted = loops * component.weights_kw
    resistances, modes = np.linalg.eigh(weighted @ loops.T)
    resists = resistances > _SINGULAR * resistances[-1]
    shapes = modes.T @ loops
    unit_shapes = shapes[resists] / np.sqrt(resistances[resists])[:, None]

    flows = tree.link_flows(component.currents)
    flows -= unit_shapes.T @ ((unit_shapes * component.weights_kw) @ flows)
    # Current circulates for free in a loop without resistance, so its links bound nothing.
    is_free = (shapes[~resists] ** 2).sum(axis=0) > _SINGULAR
    slack = np.where(is_free, np.inf, (unit_shapes**2).sum(axis=0))
    return MeshedFlow(float(component.weights_kw @ (flows**2).sum(axis=1)), flows, slack)


def headroom_kw(problem: Problem, meshed: list[MeshedFlow], apart: bool) -> list[float]:
    """Return how far above its meshed loss each component can be, if the start is to be matched.

    With `apart`, each component must match the start on its own. That holds for an optimum only
    when no rule or limit ties the components together.
    """
    gaps = []
    for component, flow in zip(problem.components, meshed, strict=True):
        costs_kw = problem.open_costs_kw[component.network_links]
        known_kw = component.loss_kw(component.start) + costs_kw[list(component.start)].sum()
        floor_kw = flow.loss_kw + costs_kw[component.switchable].clip(max=0).sum()
        gaps.append(max(0.0, known_kw - floor_kw) + _ROUNDING_MARGIN * abs(flow.loss_kw))
    return gaps if apart else [sum(gaps)] * len(gaps)


def prune(problem: Problem, apart: bool = False) -> Problem:
    """Fix the links whose opening alone costs more than the start, which must obey all rules."""
    meshed = [meshed_flow(component) for component in problem.components]
    gaps_kw = headroom_kw(problem, meshed, apart and not problem.rules)
    may_open = problem.may_open.copy()
    for component, flow, gap_kw in zip(problem.components, meshed, gaps_kw, strict=True):
        may_open[component.network_links[flow.opening_rise_kw > gap_kw]] = False
    return problem.narrowed(problem.start, may_open)
