"""Does a loss model keep its contract?"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from qubo_pp._utils.promises import promises
from qubo_pp.grid.circuit.readings import AcFlow
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.selection import choose
from qubo_pp.problem.construction import build_problem
from qubo_pp.problem.loss import LossTerms, RevisingLossModel, check_terms
from qubo_pp.testing.graphs import SHAPES, failure, network_of, tree_losses_kw
from qubo_pp.topology.network import Network

_AC_TOLERANCE = 0.25


def check_loss_model(loss_model: Any, *, seed: int = 0, plugins: Iterable[Any] = ()) -> None:
    """Check a loss model, given as an object, a class or a registered name.

    `terms`, and `revise` if it has one, must give finite currents and weights of zero or more, in
    the right shapes, for one time step and for several, and the same ones every time. A model that
    sets `approximates_ac_loss` must come near the ohmic loss.

    >>> check_loss_model("constant-current")
    """
    chosen = choose(Registry(plugins), "loss model", loss_model)
    model = chosen.instance
    for number, ends in enumerate(SHAPES.values()):
        for step_count in (1, 3):
            network = network_of(ends, seed + number, 0.3, step_count)
            calls = [partial(model.terms, network)]
            if isinstance(model, RevisingLossModel):
                calls.append(partial(model.revise, network, _flow_at_nominal_voltage(network)))
            for call in calls:
                terms = _repeatable_terms(call, network, chosen.name)
                if promises(model, "approximates_ac_loss"):
                    _check_near_ohmic(terms, network)


def _repeatable_terms(call: Callable[[], LossTerms], network: Network, name: str) -> LossTerms:
    try:
        first, second = (check_terms(call(), network, name) for _ in range(2))
    except Exception as error:
        raise failure(network, f"{type(error).__name__}: {error}") from error
    if _numbers(first) != _numbers(second):
        raise failure(network, "Two calls with the same arguments gave different terms.")
    return first


def _numbers(terms: LossTerms) -> list[Any]:
    return [(group.weights_kw.tolist(), group.currents_pu.tolist()) for group in terms.by_group()]


def _check_near_ohmic(terms: LossTerms, network: Network) -> None:
    problem = build_problem(network, terms)
    for tree, ohmic_kw in tree_losses_kw(network).items():
        if abs((model_kw := problem.loss_kw(tree)) - ohmic_kw) > _AC_TOLERANCE * ohmic_kw + 1e-9:
            raise failure(
                network,
                f"The model sets approximates_ac_loss, but gives {model_kw:.4g} kW where the ohmic "
                f"loss is {ohmic_kw:.4g} kW. Ranking by AC loss would override its objective.",
                f"links {sorted(tree)} open",
            )


def _flow_at_nominal_voltage(network: Network) -> AcFlow:
    currents, tree = network.power_mva.conj(), network.tree(network.open_today)
    sizes = np.hypot(tree.link_flows(currents.real), tree.link_flows(currents.imag))
    loss_kw = 1000 * network.resistance_pu @ sizes**2
    return AcFlow(
        loss_kw=loss_kw,
        line_loss_kw=loss_kw,
        bus_vm_pu=np.ones(currents.shape),
        loading_percent=20 * sizes,
        node_currents_pu=currents,
        link_loading_percent=20 * sizes,
    )
