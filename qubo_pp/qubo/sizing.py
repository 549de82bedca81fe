"""The size of a QUBO, known before it is built."""

from __future__ import annotations

from qubo_pp.errors import TooLargeError
from qubo_pp.problem.component import Component
from qubo_pp.problem.problem import Problem
from qubo_pp.qubo.encoding import Encoder, Size, admits_every_tree, encoded
from qubo_pp.qubo.expressions import combined

# At these limits a build takes about half a minute and 2 GB.
LIMIT = Size(variables=200_000, interactions=20_000_000)
# An encoder that gives no estimate is tried on components of up to this many links.
MOST_LINKS_UNESTIMATED = 400
_WINDOWS_ADVICE = (
    "Try --prune, or solve it in windows: `solve --sampler tabu`, or any other dimod sampler, "
    "does that on a grid of any size."
)


def as_encoded(component: Component, encoder: Encoder) -> tuple[Component, float]:
    """Return the component that `encoder` is given, and the constant loss left out of it."""
    # An encoder that forbids more than loops may count nodes, so it has to see them all.
    return component.condensed if admits_every_tree(encoder) else (component, 0.0)


def estimate(problem: Problem, encoder: Encoder) -> Size:
    sizes = [_size(as_encoded(part, encoder)[0], encoder) for part in problem.components]
    return Size(sum(size.variables for size in sizes), sum(size.interactions for size in sizes))


def refuse_if_too_large(size: Size, advice: str = _WINDOWS_ADVICE) -> None:
    if size.variables > LIMIT.variables or size.interactions > LIMIT.interactions:
        raise TooLargeError(
            f"This QUBO would have up to {size.variables:,} variables and "
            f"{size.interactions:,} interactions. The limit is {LIMIT.variables:,} and "
            f"{LIMIT.interactions:,}. {advice}"
        )


def _size(component: Component, encoder: Encoder) -> Size:
    if hasattr(encoder, "size"):
        return Size(*encoder.size(component))
    if component.link_count > MOST_LINKS_UNESTIMATED:
        raise TooLargeError(
            f"The encoder has no `size` method, so it is limited to components of "
            f"{MOST_LINKS_UNESTIMATED} links. This one has {component.link_count:,}."
        )
    encoding = encoded(component, encoder)
    whole = combined((terms, 1.0, "") for terms in (encoding.loss, *encoding.penalties.values()))
    return Size(len(encoding.labels), whole.num_interactions)
