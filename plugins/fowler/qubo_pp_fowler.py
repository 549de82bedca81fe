"""The paper's encoder, with Fowler's vertex order in place of its cycle constraints."""

from collections.abc import Callable
from itertools import combinations

import qubo_pp
from qubo_pp.encoders import ArcModel, PaperEncoder


def vertex_order(model: ArcModel) -> None:
    """Put the junctions in one total order. Arcs that follow an order close no cycle.

    The paper's edge constraints already make each arc follow the direction of its junctions.
    """
    for first, second in combinations(model.junctions, 2):
        model.direction(first, second)
    for a, b, c in combinations(model.junctions, 3):
        round_trip = model.direction(a, b), model.direction(b, c), model.direction(c, a)
        model.encoding.penalty("transitivity").not_all_equal(*round_trip)


class FowlerEncoder(PaperEncoder):
    """One order variable per pair of junctions, with transitivity penalties."""

    admits_every_tree = True

    def __init__(self) -> None:
        super().__init__(cycle=vertex_order)

    def size(self, component: qubo_pp.Component) -> tuple[int, int]:
        variables, interactions = super().size(component)
        junctions = len({chain.end for chain in component.chains})
        return variables + junctions**2 // 2, interactions + junctions**3 // 2


@qubo_pp.hookimpl
def qubo_pp_encoders() -> dict[str, Callable[[], FowlerEncoder]]:
    return {"fowler": FowlerEncoder}
